"""The closest open tools, each generating from a two-state hidden Markov model of five sites.

Install them to get these rows: `pip install synhydro hmmlearn`. Both fit one set of parameters by maximum likelihood,
which is a far smaller job than sampling a posterior, so their fits are listed for scale and are not a race.
"""

import importlib.util
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, measure, seconds

import jaxhydro as jh

DATA = Path(__file__).parents[2] / "configs" / "data"
REPLICATES, YEARS = 256, 200  # SynHydro dates its years, and older pandas stops at 2262


def synhydro_hmm(rain):
    from synhydro import MultiSiteHMMGenerator

    frame = rain.to_pandas().set_axis(pd.date_range("1883", periods=len(rain), freq="YS"))
    model = MultiSiteHMMGenerator()
    return lambda: model.fit(frame), lambda: model.generate(n_realizations=REPLICATES, n_years=YEARS, seed=0)


def hmmlearn_hmm(rain):
    from hmmlearn.hmm import GaussianHMM

    model = GaussianHMM(2, covariance_type="full", n_iter=1000, random_state=0)
    return lambda: model.fit(np.log(rain.values)), lambda: np.exp(model.sample(REPLICATES * YEARS)[0])


def peers():
    warnings.simplefilter("ignore")
    record = jh.read(DATA / "synthetic-warragamba.csv", sites=DATA / "synthetic-warragamba-sites.csv")
    fits = []
    rows = [
        Row("Fit `hmm`: 5 sites, 111 years, full posterior", cold=seconds(lambda: fits.append(jh.fit(record, "hmm"))))
    ]
    workload = f"Generate from `hmm`: {REPLICATES} × {YEARS} years, 5 sites"
    ours = measure(workload, lambda: fits[0].generate(YEARS, REPLICATES))
    for name, prepare in (("synhydro", synhydro_hmm), ("hmmlearn", hmmlearn_hmm)):
        if importlib.util.find_spec(name) is None:
            rows.append(Row(workload, note=f"skipped: {name} is not installed"))
            continue
        fit, generate = prepare(record["rain"])
        note = f"its maximum-likelihood fit takes {seconds(fit):.2g} s"
        rows.append(Row(workload, ours.warm, ours.cold, baseline=seconds(generate, 3), against=name, note=note))
    return rows


CASES = {"peers": peers}
