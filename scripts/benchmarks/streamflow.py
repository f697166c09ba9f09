"""Monthly and daily streamflow, beside SynHydro's Kirsch generator and Nowak's daily step.

Install it to get the baselines: `pip install synhydro`. Both sides give a whole labelled ensemble in memory.
"""

import importlib.util
import logging
import warnings

import pandas as pd
import xarray as xr
from harness import DATA, Row, measure, seconds

import jaxhydro as jh

SITES = ("us-01608500", "us-01643000", "us-01668000", "us-03054500")
SIZES = {"month": (1000, 100), "day": (32, 50)}  # replicates and years


def streamflow():
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    if not (DATA / "catchments").is_dir():
        return [Row("Generate streamflow", note="skipped: the Potomac records are absent")]
    read = {site: pd.read_csv(DATA / "catchments" / f"{site}.csv", index_col=0, parse_dates=True) for site in SITES}
    days = pd.concat({site: table["flow (mm/d)"] for site, table in read.items()}, axis=1, sort=True)["1948":"1999"]
    record = xr.Dataset(
        {"flow": (("time", "site"), days.values, {"units": "mm/d"})}, {"time": days.index.values, "site": list(SITES)}
    )
    annual = jh.fit(jh.annual(record, 10), "ar1")
    rows = [Row("`with_days`: 4 sites, 52 years", cold=seconds(lambda: annual.with_days(record)))]
    fit, theirs = annual.with_days(record), dict.fromkeys(SIZES)
    if importlib.util.find_spec("synhydro"):
        from synhydro import KirschGenerator, NowakDisaggregator

        kirsch, nowak = KirschGenerator(), NowakDisaggregator()
        kirsch.fit(jh.monthly(record)["flow"].to_pandas())
        nowak.fit(days)
        theirs["month"] = lambda: kirsch.generate(*SIZES["month"], seed=0)
        theirs["day"] = lambda: nowak.disaggregate(kirsch.generate(*SIZES["day"], seed=0), seed=0)
    for step, (replicates, years) in SIZES.items():
        row = measure(
            f"Generate {step}s of flow: {replicates:,} × {years} years, 4 sites",
            lambda step=step, size=(years, replicates): fit.generate(*size, step=step),
            against="SynHydro's Kirsch" + " and Nowak" * (step == "day"),
            target="50×" * (step == "month"),
            note="" if theirs[step] else "no baseline: synhydro is not installed",
        )
        row.baseline = theirs[step] and seconds(theirs[step], 3)
        rows.append(row)
    return rows


CASES = {"streamflow": streamflow}
