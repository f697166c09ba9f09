"""How often the regimes study finds regimes in synthetic records whose months are all independent.

python scripts/regime_false_alarms.py [GAUGES]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import jaxhydro as jh
from jaxhydro.report.regimes import findings

YEARS = 100

if __name__ == "__main__":
    warnings.simplefilter("ignore", jh.Notice)
    gauges = int(sys.argv[1]) if sys.argv[1:] else 100
    # Skewed months, which give annual totals a cv of 0.26 and a skew of 0.53.
    rain = np.random.default_rng(0).gamma(1.2, 60, (12 * YEARS, gauges))
    record = pd.DataFrame(rain, pd.date_range("1901-01-01", periods=len(rain), freq="MS"))
    fit = jh.fit(record, "hsm", water_years=True, chains=8, warmup=300, thin=10)
    table, years = fit.regimes(), fit.water_years
    passes = (years["log_bayes_factor"] >= np.log(3)) & (years["p_persistent"] >= 0.95)
    shares = {
        "January years, two states": findings(table, any_month=False)["two_states"],
        "January years, persistent too": findings(table, any_month=False)["persistent"],
        "one or more of the twelve, taken as it stands": passes.any("start_month"),
        "any month, allowing for twelve": findings(table, any_month=True)["persistent"],
    }
    for name, found in shares.items():
        print(f"{name}: {float(found.mean()):.1%}")
