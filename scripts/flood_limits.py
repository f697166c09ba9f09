"""How often the 90% limits on `tpm`'s frequency curve hold the truth, on synthetic records from known parameters.

python scripts/flood_limits.py [CASE ...]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import jaxhydro as jh

INTERVALS = [2, 10, 100, 1000]
DESIGN_INTERVAL = 10_000
# The true F, the record's years, whether A is calibrated, and the number of records.
CASES = {
    "century": (1.1, 100, False, 100),
    "short": (1.1, 30, False, 100),
    "design": (1.1, 60, True, 50),
    "large-F": (1.4, 100, False, 50),
}


def true_model(factor):
    """The seasons and amounts of the synthetic gauge Upland."""
    record = jh.read(Path(__file__).parent.parent / "configs/data/synthetic-daily.csv").sel(site=["Upland"])
    return jh.fit(record, "tpm", F=factor)


def coverage(factor, years, designed, records):
    truth = true_model(factor)
    depths = truth.frequency_curve(500_000, 2, intervals=[*INTERVALS, DESIGN_INTERVAL])["rain"].values[:, 0]
    options = {"design_rain": depths[-1], "design_interval": DESIGN_INTERVAL} if designed else {}
    curves = []
    for seed in range(1, records + 1):
        record = truth.generate(years, seed=seed, start_year=1901).isel(replicate=0, drop=True)
        fit = jh.fit(record, "tpm", seed=seed, **options)
        curve = fit.frequency_curve(10_000, 4, seed=records + seed, intervals=INTERVALS)
        curves.append([curve[name].values[:, 0] for name in ("rain", "low", "high", "run_low", "run_high")])
    rain, low, high, run_low, run_high = np.swapaxes(curves, 0, 1) / depths[:-1]
    columns = {
        "held": ((low <= 1) & (high >= 1)).mean(0),
        "too high": (low > 1).mean(0),
        "too low": (high < 1).mean(0),
        "held by the runs' limits": ((run_low <= 1) & (run_high >= 1)).mean(0),
        "bias": rain.mean(0) - 1,
        "sd": rain.std(0),
        "half width": (high - low).mean(0) / 2,
    }
    return pd.DataFrame(columns, pd.Index(INTERVALS, name="interval"))


if __name__ == "__main__":
    warnings.simplefilter("ignore", jh.Notice)
    for name in sys.argv[1:] or CASES:
        print(name, coverage(*CASES[name]).round(3).to_string(), sep="\n", flush=True)
