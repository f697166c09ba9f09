"""Print the figures of docs/results/daily.md and flood.md: python scripts/daily_validation.py [PART ...]

downs, split, trentino, bureau, weekends, silo, flood: real records that may not be redistributed. Set
JAXHYDRO_TEST_DATA to their folder.
winter: synthetic records.
unseen: the sample weather files of AquaCrop-OSPy. Run `pip install --no-deps aquacrop==3.1.0` first.
"""

import importlib.util
import os
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import jaxhydro as jh
from jaxhydro.records.inventory import SHARES, inventory

ROOT = Path(__file__).resolve().parent.parent
sys.path.insert(0, str(ROOT / "tests"))
DATA = Path(os.environ.get("JAXHYDRO_TEST_DATA", ROOT.parent / "shared" / "data")) / "daily"
AQUACROP = importlib.util.find_spec("aquacrop")
MODELS = ("latent", "multiscale")
PERIOD = {"rain": (1910, 2004), "evap": (1970, 2004)}
HALVES = {
    "first": {"rain": (1910, 1957), "evap": (1970, 1987)},
    "second": {"rain": (1958, 2004), "evap": (1988, 2004)},
}


def show(title, table, decimals=0):
    print(f"\n{title}\n{table.to_string(float_format=f'{{:.{decimals}f}}'.format, na_rep='')}", flush=True)


def by_fit(table, column):
    """A column for each fit, with the rows in their own order."""
    fits = table.index.unique("fit")
    return pd.concat({fit: table.xs(fit, level="fit")[column] for fit in fits}, axis=1, sort=False)


def report(name, grades):
    show(f"{name}: sites graded Good, %", by_fit(grades.summary(), "good"))
    between = grades.between_sites()
    table = by_fit(between, "generated")
    table.insert(0, "record", by_fit(between, "record").iloc[:, 0])
    show(f"{name}: between sites", table, 3)


def rain_with_evaporation(record):
    """The mean over sites of the correlation of rain with evaporation, within calendar months and from year to year."""
    record = record.dropna("time").reset_coords(drop=True)
    anomaly, annual = record.groupby("time.month") - record.groupby("time.month").mean(), jh.annual(record)
    pairs = {"daily": (anomaly, "time"), "annual": (annual, "year")}
    for name, days in (("the next row's rain", -1), ("the row before's rain", 1)):
        pairs[name] = anomaly.assign(rain=anomaly["rain"].shift(time=days)), "time"
    return {name: xr.corr(each["rain"], each["evap"], dim).mean().item() for name, (each, dim) in pairs.items()}


def downs():
    record = jh.read(DATA / "darling-downs")
    fits = {model: jh.fit(record, model, period=PERIOD) for model in MODELS}
    paleo = {f"{model}, paleo": jh.fit(record, model, period=PERIOD, regime="paleo") for model in MODELS}
    grades = jh.evaluate(fits | paleo)
    report("Darling Downs", grades)

    runs = {model: fit.generate(1000).isel(replicate=0) for model, fit in fits.items()}
    links = {name: rain_with_evaporation(each) for name, each in ({"record": fits["latent"].record} | runs).items()}
    show("Darling Downs: correlation of rain with evaporation", pd.DataFrame(links), 2)

    tail = pd.DataFrame({"record": grades.statistics["observed_wettest_day"].to_series().dropna()})
    for model in MODELS:
        tail[model] = grades.statistics["wettest_day"].sel(fit=model).to_series()
        tail[f"{model} / record"] = tail[model] / tail["record"]
    tail["shape"] = fits["multiscale"].summary().loc["rain"]["tail_shape"].groupby("site").first()
    show("Darling Downs: the wettest day in the record and in 10,000 years, mm", tail, 2)


def split():
    record, good, overlapping = jh.read(DATA / "darling-downs"), {}, {}
    fits = {half: {model: jh.fit(record, model, period=years) for model in MODELS} for half, years in HALVES.items()}
    for fitted, held_back in (("first", "second"), ("second", "first")):
        summary = jh.evaluate(fits[fitted], record=fits[held_back]["latent"].record).summary()
        good[f"fitted to {fitted}"] = by_fit(summary, "good")
        overlapping[f"fitted to {fitted}"] = 100 - by_fit(summary, "poor")
    show("Darling Downs, graded on the other half: sites graded Good, %", pd.concat(good, axis=1))
    show("Darling Downs, graded on the other half: sites graded Good or Fair, %", pd.concat(overlapping, axis=1))
    means = {half: jh.annual(each["latent"].record)["rain"].mean().item() for half, each in fits.items()}
    show("Mean annual rain of each half, mm", pd.Series(means))


def trentino_gauges():
    record = jh.read(DATA / "trentino" / "rain.csv", sites=DATA / "trentino" / "sites.csv")
    return record, record.isel(site=np.sort(np.argsort(-record["rain"].count("time").values, kind="stable")[:22]))


def downs_rain():
    return jh.read(DATA / "darling-downs")[["rain"]].sel(time=slice("1910", "2004"))


def trentino():
    record, fullest = trentino_gauges()
    for name, gauges in (("the 22 fullest gauges", fullest), ("all gauges", record)):
        report(f"Trentino, {name}", jh.evaluate({model: jh.fit(gauges, model) for model in MODELS}))


def bureau():
    """Each gauge is fitted alone."""
    record, means, good = jh.read(DATA / "bureau"), {}, {}
    for site in record["site"].values:
        gauge = record.sel(site=[site])
        fits = {model: jh.fit(gauge, model) for model in (*MODELS, "tpm")}
        means[site] = {"record": jh.annual(gauge)["rain"].mean().item()}
        means[site] |= {name: fit.generate(50_000, step="year")["rain"].mean().item() for name, fit in fits.items()}
        good[site] = by_fit(jh.evaluate(fits).summary(), "good")
    show("Bureau: mean annual rain of the complete years, and of 50,000 generated ones, mm", pd.DataFrame(means).T, 1)
    show("Bureau: gauges graded Good, %", pd.concat(good).groupby("statistic", sort=False).mean())


def weekends():
    """60% of wet weekends become Monday totals. The fits are compared with the fit to the complete record."""
    from models.daily.observers import changes, generated_measures, with_weekend_totals

    rows = {}
    for name, record in (("Darling Downs", downs_rain()), ("Trentino, 22", trentino_gauges()[1])):
        for model in (*MODELS, "tpm"):
            complete = generated_measures(record, model)
            for kind, marked in (("marked", True), ("unmarked", False)):
                found = changes(complete, generated_measures(with_weekend_totals(record, marked), model))
                rows[name, model, kind] = {
                    (measure, word): value
                    for measure, each in found.items()
                    for word, value in (("mean", each.mean()), ("worst", each[np.abs(each).argmax()]))
                }
    show("The change over all sites or pairs: a share, or for correlations a difference", pd.DataFrame(rows).T, 3)


def silo():
    from models.daily.observers import generated_measures

    record = downs_rain()
    table = inventory(record).set_index("site")[list(SHARES)] * 100
    for name, options in (("all days", {}), ("observed only", {"observed_only": True})):
        found = generated_measures(record, "multiscale", **options)
        table[f"mean, {name}"], table[f"wet days, {name}"] = found["mean"] * 365.2425, found["wet-day share"] * 365.2425
        table[f"maximum, {name}"] = found["mean annual maximum"]
    show("Darling Downs: sources of the rain, %, and multiscale's mean year", table, 1)
    report("Darling Downs, observed only", jh.evaluate(jh.fit(record, "multiscale", observed_only=True)))


def flood():
    record = downs_rain()
    fit = jh.fit(record, "tpm")
    months = fit.generate(50_000, seed=1, step="month")["rain"].isel(replicate=0).astype(float)
    years, recorded = fit.annual_maxima(50_000, seed=1).isel(replicate=0), jh.annual(record)["rain"]
    plain = jh.from_parameters("tpm", fit.parameters.assign(F=xr.ones_like(fit.parameters["F"])))
    by_month = months.groupby("time.month").mean() / jh.monthly(record)["rain"].groupby("time.month").mean()
    ratios = {
        "worst monthly mean": 1 + abs(by_month - 1).max("month"),
        "annual mean": years["total"].astype(float).mean("year") / recorded.mean("year"),
        "annual sd": years["total"].std("year") / recorded.std("year", ddof=1),
        "with F = 1": plain.annual_maxima(50_000, seed=1)["total"][0].std("year") / recorded.std("year", ddof=1),
        "mean maximum": years["maximum"].mean("year") / record["rain"].groupby("time.year").max().mean("year"),
    }
    table = pd.DataFrame({name: 100 * (each.to_series() - 1) for name, each in ratios.items()})
    show("Darling Downs, tpm: generated against recorded, %", table.assign(F=fit.summary()["F"]), 2)
    show("Darling Downs, tpm: overall grades", by_fit(jh.evaluate(fit).summary(), "overall"))


def winter():
    from models.daily.climates import wheatbelt_climate, winter_climate

    for name, record in (("winter", winter_climate(seed=10, summer=0.01)), ("wheatbelt", wheatbelt_climate(seed=20))):
        report(f"Synthetic {name} rain", jh.evaluate({model: jh.fit(record, model) for model in MODELS}))


def unseen():
    """Each place is fitted alone. One with under 20 years is left out, as some of its statistics cannot be graded."""
    good = {}
    for path in sorted(Path(AQUACROP.origin).parent.glob("data/*_climate.txt")):
        record = jh.read(path)
        if jh.annual(record).sizes["year"] >= 20:
            grades = jh.evaluate({model: jh.fit(record, model) for model in MODELS})
            good[path.stem.removesuffix("_climate")] = by_fit(grades.summary(), "good")
    good = pd.concat(good, names=["place"])
    show("AquaCrop: places graded Good, %", good.groupby(["variable", "statistic"], sort=False).mean())
    show("AquaCrop: where multiscale is not Good", good[good["multiscale"] < 100])


PARTS = {part.__name__: part for part in (downs, split, trentino, bureau, weekends, silo, flood, winter, unseen)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jh.Notice)
    chosen = sys.argv[1:] or list(PARTS)
    ready = dict.fromkeys(PARTS, DATA.is_dir()) | {"winter": True, "unseen": AQUACROP is not None}
    if not all(ready.get(name) for name in chosen):
        sys.exit(__doc__)
    for name in chosen:
        PARTS[name]()
