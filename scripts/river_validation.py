"""How well the Bayesian annual models keep rivers' means, spreads and correlations, and what that does to a yield.

    python scripts/river_validation.py correlation|margins|sums [--model ar1] [--data FOLDER]

correlation  Synthetic Gaussian sites, from 8 over 20 years to 30 over 100, and two unrelated groups.
margins      Every river in FOLDER/catchments with 28 whole water years, and synthetic ones with a cv of about 1.8.
sums         The yield from groups of neighbours, against that from their sum fitted as one series.
"""

import argparse
import os
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import signal, special, stats

import jaxhydro as jh

SIZES = ((8, 20), (15, 60), (30, 100))
COLORADO = ["Cameo", "GrandJunction", "CiscoDolores", "Greendale", "Maybell", "Watson", "Bluff"]
# From a standard normal to a flow that is zero in about one year in seven.
EPHEMERAL = {
    "gamma": lambda z: np.maximum(stats.gamma.ppf(special.ndtr(z), 0.3) - 0.002, 0),
    "lognormal": lambda z: np.maximum(np.exp(1.25 * z) - 0.27, 0),
}
RESTRICTIONS = [{"below": 0.55, "cut": 0.07}, {"below": 0.4, "cut": 0.2}, {"below": 0.25, "cut": 0.5}]
CRITERIA = [{"name": "robustness", "below": 0.55, "at_most": 0.1}, {"name": "security", "below": 0.05, "at_most": 1e-4}]


def as_flow(values):
    coords = {"year": 1900 + np.arange(len(values)), "site": [f"site {each}" for each in range(values.shape[1])]}
    return xr.Dataset({"flow": (("year", "site"), values)}, coords)


def replicates(fit, count):
    """As long as the record, with its gaps."""
    values = fit.generate(fit.record.sizes["year"], count, seed=1)["flow"].values.astype(float)
    return values[:, fit.record["flow"].notnull().all("site").values]


def gaussian_sites(sites, years, correlation, groups=1, seed=0):
    rng, group = np.random.default_rng(seed), np.arange(sites) * groups // sites
    shared, own = rng.standard_normal((years, groups))[:, group], rng.standard_normal((years, sites))
    return as_flow(1000 + 180 * (np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)), group


def correlation_row(record, group, model, **options):
    fit, observed = jh.fit(record, model, **options), record["flow"].values
    generated = replicates(fit, 1000)
    pooled, same = generated.reshape(-1, len(group)), (group[:, None] == group) & ~np.eye(len(group), dtype=bool)
    both = {"record": np.corrcoef(observed.T), "generated": np.corrcoef(pooled.T)}
    row = {name: each[same].mean() for name, each in both.items()}
    row |= {f"{name} across": each[group[:, None] != group].mean() for name, each in both.items() if group.any()}
    sd = observed.sum(1).std(ddof=1)
    row |= {"total's sd": generated.sum(2).std(1, ddof=1).mean() / sd, "pooled": pooled.sum(1).std() / sd}
    return row | {"converged": fit.converged}


def correlation(model, _):
    cases = [(*size, each, 1) for size in SIZES for each in (0, 0.3, 0.6, 0.9)] + [(16, 60, 0.6, 2), (16, 60, 0.9, 2)]
    rows = {case: correlation_row(*gaussian_sites(*case, seed=seed), model) for seed, case in enumerate(cases)}
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis(["sites", "years", "true", "groups"])


def water_years(days):
    """From the month of lowest mean flow. Up to ten days of a year may be missing."""
    month = jh.monthly(days)["flow"].sum("site", skipna=False).groupby("time.month").mean().idxmin().item()
    return jh.annual(days, int(month), tolerance=0.03)


def rivers(data):
    """Each catchment's daily flow in GL, and the table of sites."""
    sites = pd.read_csv(data / "catchments/sites.csv", index_col="site")
    flows = {}
    for site, area in sites["area_km2"].items():
        depth = jh.read(data / f"catchments/{site}.csv")["flow"].assign_coords(site=[site])
        flows[site] = (depth * area / 1000).assign_attrs(units="GL/d").to_dataset(name="flow")
    return flows, sites


def ephemeral_rivers(each=3, years=43):
    """The first few synthetic records of each kind whose cv is from 1.7 to 1.9."""
    rng, found = np.random.default_rng(0), {}
    for name, flow in EPHEMERAL.items():
        scores = signal.lfilter([np.sqrt(1 - 0.2**2)], [1, -0.2], rng.standard_normal((400, years)))
        skewed = [row for row in flow(scores) if 1.7 < row.std(ddof=1) / row.mean() < 1.9]
        found |= {f"synthetic {name} {index + 1}": as_flow(row[:, None]) for index, row in enumerate(skewed[:each])}
    return found


def margin_row(record, model):
    fit, observed = jh.fit(record, model), record["flow"].dropna("year").values[:, 0]
    generated = replicates(fit, 4000)[..., 0]
    low, high = np.quantile(np.quantile(generated, 0.1, axis=1), [0.05, 0.95])
    return {
        "cv": observed.std(ddof=1) / observed.mean(),
        "mean": generated.mean() / observed.mean(),
        "sd": generated.std() / observed.std(ddof=1),
        "10th percentile inside": low <= np.quantile(observed, 0.1) <= high,
        "zero": np.mean(observed == 0),
        "zero generated": np.mean(generated == 0),
        "highest": generated.max() / observed.max(),
        "factor": fit.adjustment["factor"][0].item(),
        "power": fit.adjustment["power"][0].item(),
        "converged": fit.converged,
    }


def margins(model, data):
    records = {site: water_years(days) for site, days in rivers(data)[0].items()}
    records = {site: each for site, each in records.items() if each["flow"].count() >= 28} | ephemeral_rivers()
    return pd.DataFrame.from_dict({site: margin_row(each, model) for site, each in records.items()}, orient="index")


def groups(data):
    flows, sites = rivers(data)
    found = {"colorado": jh.read(data / "annual/colorado-flow.csv", variable="flow").sel(site=COLORADO)}
    for name, members in sites.groupby("group").groups.items():
        if len(members) > 1:
            totals = water_years(xr.concat([flows[site] for site in members], "site", join="inner"))
            found[name] = totals.where(totals["flow"].notnull().all("site"))
    return found


def yields(fit, capacity, uncertainty="posterior"):
    weights = dict.fromkeys(fit.record["site"].values.tolist(), 1.0)
    reservoir = {"capacity": capacity, "restrictions": RESTRICTIONS}
    system = jh.System(catchment={"weights": weights}, reservoir=reservoir, criteria=CRITERIA)
    return jh.reservoir_yield(fit, system, years=2500, replicates=4000, uncertainty=uncertainty).criteria["yield"]


def of_total(fit):
    """The sd over parameter draws of the total's lag-one correlation, and its 1-in-10,000 year over its mean."""
    total = fit.generate(2000, 1000)["flow"].sum("site").values.astype(float)
    lag1 = [np.corrcoef(each[1:], each[:-1])[0, 1] for each in total]
    return {"lag1 sd": np.std(lag1), "driest": np.quantile(total, 1e-4) / total.mean()}


def sum_row(record, model):
    """The yield from the sites over that from their sum, with a reservoir of two mean annual flows."""
    total = as_flow(record["flow"].sum("site", skipna=False).values[:, None])
    capacity, fits = 2 * total["flow"].mean().item(), [jh.fit(each, model) for each in (record, total)]
    row = dict(yields(fits[0], capacity) / yields(fits[1], capacity))
    # The same again with no doubt about persistence or skew, both being held at the sum's own.
    phi, power = (fits[1].posterior[name].mean().item() for name in ("phi", "lambda"))
    priors = {"phi_mean": phi, "phi_sd": 0.005, "lambda_range": (power, power)}
    held = [yields(jh.fit(each, model, priors=priors), capacity)["security"] for each in (record, total)]
    row |= {"security, held": held[0] / held[1], "years": total["flow"].count().item()}
    for source, fit in zip(("sites", "sum"), fits, strict=True):
        row |= {f"{name}, {source}": value for name, value in of_total(fit).items()}
    return row


def sums(model, data):
    return pd.DataFrame.from_dict({name: sum_row(each, model) for name, each in groups(data).items()}, orient="index")


def main():
    parts = {each.__name__: each for each in (correlation, margins, sums)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--model", default="ar1")
    parser.add_argument("--data", type=Path, default=os.environ.get("JAXHYDRO_TEST_DATA"))
    given = parser.parse_args()
    if given.part != "correlation" and given.data is None:
        parser.error("give the folder of real records with --data or JAXHYDRO_TEST_DATA")
    if given.part == "sums" and not given.model.startswith("ar1"):
        parser.error("sums compares the AR(1) models")
    warnings.simplefilter("ignore", jh.Notice)
    print(parts[given.part](given.model, given.data).to_string(float_format="{:.3f}".format))


if __name__ == "__main__":
    main()
