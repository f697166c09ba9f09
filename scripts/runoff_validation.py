"""The runoff models on 30 real catchments: how well they calibrate, and the yield of years that were held back.

    python scripts/runoff_validation.py [kge] [yield] [generated] [weather]

It needs the real records, in the folder that JAXHYDRO_TEST_DATA names. For speed, see `scripts/benchmark.py runoff`.
"""

import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import jaxhydro as jh
from jaxhydro.supply.observed_years import steady_yield

DATA = Path(os.environ.get("JAXHYDRO_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
WARM_UP_DAYS, LEAST_DAYS, LEAST_YEARS, REPLICATES = 730, 355, 28, 300


def catchments():
    return jh.read(sorted((DATA / "catchments").glob("??-*.csv")))


def calibration():
    """Each model's KGE against the best that airGR or an independent global search reached."""
    record, best = catchments(), pd.read_csv(DATA.parent / "reference" / "best-kge.csv", index_col="site")
    for model in ("gr4j", "awbm"):
        found = jh.fit_runoff(record, model, objective="kge").summary()["kge"]
        lead = found - best.filter(like=model).max(axis=1)
        print(
            f"{model}: within 0.01 at {(lead >= -0.01).sum()} of {len(lead)} catchments, and ahead by more at "
            f"{(lead > 0.01).sum()}. Furthest behind: {lead.min():+.3f} at {lead.idxmin()}."
        )


def draft(months, capacity):
    """The largest draft a month that never empties a reservoir, from full, for inflows on (..., month)."""
    return steady_yield(months.reshape(-1, months.shape[-1], 1), capacity, np.ones(1)).reshape(months.shape[:-1])


def halves(record):
    """Each long enough catchment twice, with the flow of one half of its water years, and the days of the other."""
    made, tests = [], {}
    for site in record["site"].values:
        own = record.sel(site=site, drop=True)
        flow = own["flow"].where(own["evap"].notnull().cumsum() > WARM_UP_DAYS).to_series()
        year = (flow.index.year - (flow.index.month < flow.groupby(flow.index.month).mean().idxmin())).to_numpy()
        counts = flow.groupby(year).count()
        whole = counts.index[counts >= LEAST_DAYS]
        if len(whole) >= LEAST_YEARS:
            parts = [np.isin(year, part) for part in (whole[: len(whole) // 2], whole[len(whole) // 2 :])]
            for name, (fitted, held) in {f"{site} early": parts, f"{site} late": parts[::-1]}.items():
                made.append(own.assign(flow=own["flow"].where(fitted)).expand_dims(site=[name]))
                tests[name] = flow.where(held), flow[parts[0] | parts[1]].mean() * 365.25
    return xr.concat(made, "site", coords="all"), tests


def joined_months(flows, observed):
    """Monthly totals over the days that were observed, end to end."""
    days = observed.index[observed.notna()]
    return np.add.reduceat(flows[..., observed.notna()], np.flatnonzero(np.diff(days.month, prepend=0)), -1, float)


def yields(runoff, record, tests):
    rows = {}
    for name, (observed, capacity) in tests.items():
        own = record.sel(site=[name])
        flows = observed.to_numpy(), runoff.simulate(own)["flow"].values[..., 0]
        truth, plain = (draft(joined_months(each, observed), capacity) for each in flows)
        many = runoff.simulate(own, REPLICATES)["flow"].values[..., 0]
        low, median, high = np.quantile(draft(joined_months(many, observed), capacity), [0.05, 0.5, 0.95])
        rows[name] = plain / truth - 1, median / truth - 1, low <= truth <= high
    return pd.DataFrame.from_dict(rows, orient="index", columns=["alone", "with its error", "inside"])


def held_back():
    """Fit on half of the years, and compare yields on the other half, for a reservoir of one mean annual flow."""
    record, tests = halves(catchments())
    print(f"{len(tests) // 2} catchments, each half in turn\n")
    print("| inflow from | median error | median absolute error | inside the 90% interval |\n|---|---|---|---|")
    for model in ("gr4j", "awbm"):
        table = yields(jh.fit_runoff(record, model), record, tests)
        for name in ("alone", "with its error"):
            inside = "" if name == "alone" else f"{table['inside'].mean():.0%}"
            print(f"| `{model}` {name} | {table[name].median():+.1%} | {table[name].abs().median():.1%} | {inside} |")


def generated():
    """Annual flow with the error against the record's, on observed weather: mean, sd, and the sd of a region."""
    record = catchments()
    runoff = jh.fit_runoff(record, "gr4j")
    groups = pd.read_csv(DATA / "catchments" / "sites.csv", index_col="site")["group"].dropna()
    regions = {site: [site] for site in runoff.sites}
    regions |= {name: list(sites) for name, sites in groups.groupby(groups).groups.items() if len(sites) > 1}
    rows = {}
    for name, sites in regions.items():
        own = record.sel(site=sites).dropna("time", how="all", subset=["evap"])
        observed = jh.annual(own[["flow"]].isel(time=slice(WARM_UP_DAYS, None)), tolerance=0.03)["flow"]
        observed = observed.sum("site", skipna=False).dropna("year")
        totals = jh.annual(runoff.simulate(own, 100))["flow"].sum("site").sel(year=observed["year"])
        rows[name] = float(totals.mean() / observed.mean()), float(totals.std("year").mean() / observed.std())
    table = pd.DataFrame.from_dict(rows, orient="index", columns=["mean", "sd"])
    print("Generated over observed, at single catchments:", table[: len(runoff.sites)].describe().round(2), sep="\n")
    print("For the total of neighbours:", table[len(runoff.sites) :].round(2), sep="\n")


def weather():
    """Flow from `multiscale`'s weather against that from observed weather, through each catchment's own `gr4j`."""
    runoff, checks = jh.fit_runoff(catchments(), "gr4j"), []
    for site in runoff.sites:
        record = jh.read(DATA / "catchments" / f"{site}.csv")[["rain", "evap"]].assign_coords(site=[site])
        checks.append(jh.fit(record, "multiscale").with_runoff(runoff).weather_check(128))
    table = pd.concat(checks)
    groups = table.groupby([table.index.get_level_values("site").str[:2], "statistic"], sort=False)
    print("The median change, by country:", groups["change"].median().unstack().round(2), sep="\n")
    print("The share inside the 90% band:", groups["inside"].mean().unstack().round(2), sep="\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jh.Notice)
    STEPS = {"kge": calibration, "yield": held_back, "generated": generated, "weather": weather}
    for step in sys.argv[1:] or STEPS:
        STEPS[step]()
