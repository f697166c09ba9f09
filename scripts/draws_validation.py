"""Print the figures of docs/results/draws.md: python scripts/draws_validation.py [PART ...]

The parts are coverage, regional, split, yields and persistence. All use real records that may not be redistributed.
Set JAXHYDRO_TEST_DATA to their folder.
"""

import sys
import warnings
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from daily_validation import DATA, HALVES, MODELS, ROOT, by_fit, downs_rain, show, trentino_gauges
from models.daily.climates import winter_climate

import jaxhydro as jh
from jaxhydro.core.calendar import monthly_totals
from jaxhydro.core.noise import stream_for
from jaxhydro.engine.devices import cpu_options
from jaxhydro.models.fit import UNCERTAINTIES

DRAWS = 200
RECORDS = 102
RUN_DRAWS = 100  # those of each record's draws that are run
LONG_RUN, SHORT_RUN, TRUE_RUNS = 6400, 400, 10
compiled = partial(jax.jit, compiler_options=cpu_options(jax.default_backend(), xla_cpu_prefer_vector_width=512))


def months_and_maxima(model, stream, years):
    """Each month's total and then the wettest day, on [lane, year, 13, series]."""

    def block(state, year):
        state, (days, *_) = model.advance(state, stream, year)
        return state, jnp.concatenate([monthly_totals(days), days.max(0)[None]]).swapaxes(0, 1)

    blocks = jax.lax.scan(block, model.start(stream), jnp.arange(0, years, model.stride, dtype=jnp.int32))[1]
    return jnp.moveaxis(blocks.reshape(years, *blocks.shape[2:]), -1, 0)


_run = compiled(months_and_maxima, static_argnames="years")


def at_the_mode(fit, seed, years):
    return _run(fit.generator, stream_for(seed, 0, 1), years=years)[0]


def under_each_draw(fit, seed):
    """All on the random numbers of the first replicate."""
    drawn, stream = fit.in_order().model, stream_for(seed, 0, 1)
    model = drawn.inner.under(jax.tree.map(lambda each: each[..., :RUN_DRAWS], drawn.changes))
    return _run(model, stream._replace(replicate=stream.replicate.repeat(RUN_DRAWS)), years=SHORT_RUN)


def measures(years, short=False):
    """From [..., year, 13, series]. In a short run, the mean of the top 2.5% of maxima is the 100-year day."""
    years = np.asarray(years, float)
    annual, maxima = years[..., :12, :].sum(-2), np.sort(years[..., 12, :], axis=-2)
    return {
        "long-run mean": annual.mean(-2),
        "monthly means": years[..., :12, :].mean(-3),
        "sd of annual totals": annual.std(-2),
        "100-year day": maxima[..., -SHORT_RUN // 40 :, :].mean(-2) if short else np.quantile(maxima, 0.99, axis=-2),
    }


def places_of_truth(fit, true, seed):
    """For each measure and series, the share of the draws that lie below the truth, and how the draws compare with it.

    All comes from generated days. A draw's measure is that of a long run at the mode, times the ratio of the draw's to
    the mode's in a shorter run on the same random numbers.
    """
    run = at_the_mode(fit, seed, LONG_RUN)
    long, short = measures(run), measures(run[:SHORT_RUN], short=True)
    drawn, rows = measures(under_each_draw(fit, seed), short=True), []
    variables = fit.parameters["series_variable"].values
    for name, truth in true.items():
        ratios = drawn[name] / short[name] * long[name] / truth
        columns = {"variable": np.broadcast_to(variables, truth.shape), "place": (ratios < 1).mean(0)}
        columns |= {"error": np.log(np.median(ratios, axis=0)), "spread": np.log(ratios).std(0)}
        rows.append(pd.DataFrame({key: each.ravel() for key, each in columns.items()}).assign(measure=name))
    return pd.concat(rows).query("variable == 'rain' or measure != '100-year day'")


def three_gauges():
    return {
        "Darling Downs, 3": downs_rain().isel(site=[0, 4, 7]),
        "Trentino, 3": trentino_gauges()[1].isel(site=[0, 8, 16]),
    }


def climates():
    """What the true parameters are fitted to, and the years in each record that is made from them."""
    sources = {"winter": winter_climate(sites=2, years=80)} | three_gauges()
    return {name: (source, years) for (name, source), years in zip(sources.items(), (40, 60, 50), strict=True)}


def show_coverage(model, found):
    found = found.assign(held=100.0 * found["place"].between(0.05, 0.95))
    groups = found.groupby(["variable", "measure"], sort=False)
    by_record = found.groupby(["variable", "measure", "climate", "record"], sort=False)["held"].mean()
    table = pd.DataFrame(
        {
            "held": groups["held"].mean(),
            "standard error": by_record.groupby(["variable", "measure"]).sem(),
            "truth below": 100 * groups["place"].agg(lambda place: (place < 0.05).mean()),
            "truth above": 100 * groups["place"].agg(lambda place: (place > 0.95).mean()),
            "bias": 100 * groups["error"].mean(),
            "sd of errors": 100 * groups["error"].std(),
            "sd of draws": 100 * groups["spread"].mean(),
        }
    )
    by_climate = by_record.groupby(["variable", "measure", "climate"]).mean().unstack()
    show(f"{model}: 90% intervals that hold the truth, %", table.join(by_climate), 1)


def trials(model):
    """A table for each synthetic record. The climates take turns."""
    truths = []
    for climate, (source, years) in climates().items():
        truth = jh.fit(source, model)
        runs = [at_the_mode(truth, 10**6 + run, LONG_RUN) for run in range(TRUE_RUNS)]
        truths.append((climate, years, truth, measures(np.concatenate(runs))))
    for seed in range(RECORDS):
        climate, years, truth, true = truths[seed % len(truths)]
        record = truth.generate(years, seed=1000 + seed, start_year=1901).isel(replicate=0, drop=True)
        fit = jh.fit(record, model, draws=DRAWS, seed=seed)
        yield places_of_truth(fit, true, 2000 + seed).assign(climate=climate, record=seed)


def coverage():
    for model in MODELS:
        show_coverage(model, pd.concat(trials(model), ignore_index=True))


def sd_of_long_run_means(fit, years, replicates):
    """Of the regional mean, without chance.

    Taking away the run at the mode removes most of that. The halves of a replicate share none of what is left, so their
    covariance is that of the parameters alone.
    """
    drawn, fixed = (fit.generate(years, replicates, step="year", uncertainty=each)["rain"] for each in UNCERTAINTIES)
    regional = (drawn - fixed).astype(float).mean("site").values
    return np.sqrt(np.cov(regional.reshape(replicates, 2, -1).mean(2).T)[0, 1])


def regional():
    downs, trentino = downs_rain(), trentino_gauges()[1]
    regions = {"Darling Downs, 10": downs, "Trentino, 22": trentino} | three_gauges()
    catchments = DATA.parent / "catchments"
    for group, sites in pd.read_csv(catchments / "sites.csv", index_col="site").groupby("group"):
        if len(sites) > 1:
            rain = [jh.read(catchments / f"{site}.csv")["rain"].assign_coords(site=[site]) for site in sites.index]
            places = {name: ("site", sites[name].to_numpy()) for name in ("lat", "lon")}
            regions[f"{group}, {len(sites)}"] = xr.concat(rain, "site", join="outer").assign_coords(places).to_dataset()
    for name, record in regions.items():
        row = {"ar1-onebcphi": sd_of_long_run_means(jh.fit(jh.annual(record), "ar1-onebcphi"), 2000, 2000)}
        for model in MODELS:
            row[model] = sd_of_long_run_means(jh.fit(record, model, draws=DRAWS), 32, DRAWS)
            row[f"{model}, %"] = 100 * (row[model] / row["ar1-onebcphi"] - 1)
        show("The sd of the long-run regional mean, mm", pd.DataFrame([row], [name]), 1)


def with_and_without(record, period):
    kinds = {"": 0, ", draws": DRAWS}
    return {
        f"{m}{kind}": jh.fit(record, m, period=period, draws=count) for m in MODELS for kind, count in kinds.items()
    }


def split():
    record, inside, good = jh.read(DATA / "darling-downs"), {}, {}
    trentino = trentino_gauges()[1]
    cases = {"Darling Downs": (record, HALVES), "Trentino": (trentino, {"first": (1958, 1982), "second": (1983, 2007)})}
    for name, (record, halves) in cases.items():
        fits = {half: with_and_without(record, years) for half, years in halves.items()}
        for fitted, held_back in (("first", "second"), ("second", "first")):
            grades = jh.evaluate(fits[fitted], record=fits[held_back]["latent"].record, replicates=DRAWS)
            good[name, fitted] = by_fit(grades.summary(), "good")
            shares = grades.statistics["inside"].sel(statistic="monthly totals, mean").mean("site")
            inside[name, fitted] = 100 * shares.to_series()
    inside = pd.concat(inside, names=["region", "fitted to"]).unstack("fit")
    show("Monthly means of the other half that lie in their 90% bands, %", inside, 1)
    show("The same, over both halves", inside.groupby(["region", "variable"]).mean(), 1)
    both = pd.concat(good, names=["region", "fitted to"]).groupby(["region", "variable", "statistic"], sort=False)
    show("Graded on the other half: sites graded Good, %, over both halves", both.mean())


def example_system(record):
    """The reservoir of configs/reservoir.toml, on a line that gives 1,000 GL a year with an sd of 600."""
    example, sites = jh.System.from_toml(ROOT / "configs" / "reservoir.toml"), record["site"].values
    annual = catchment_rain(record)
    slope = 600 / annual.std(ddof=1)
    line = {"weights": dict.fromkeys(sites, 1 / len(sites)), "slope": slope, "intercept": 1000 - slope * annual.mean()}
    return jh.System(catchment=line, reservoir=example.reservoir, criteria=example.criteria)


def catchment_rain(record):
    return jh.annual(record)["rain"].mean("site", skipna=False).dropna("year").values


def yield_of(fit, system, uncertainty="posterior"):
    return jh.reservoir_yield(fit, system, years=1600, replicates=DRAWS, uncertainty=uncertainty)


def yields():
    rows = {}
    for name, record in three_gauges().items():
        system, rows[name, "record"] = example_system(record), annual_measures(catchment_rain(record)[None])
        fits = {"ar1-onebcphi": jh.fit(jh.annual(record), "ar1-onebcphi")}
        fits |= {model: jh.fit(record, model, draws=DRAWS) for model in MODELS}
        for model, fit in fits.items():
            found = {each: yield_of(fit, system, each) for each in UNCERTAINTIES}
            rows[name, model] = {key: each.value for key, each in found.items()} | {"error": found["posterior"].error}
            rows[name, model] |= annual_measures(fit.generate(160, DRAWS, step="year")["rain"].mean("site").values)
    show("Yield in GL a year, and the catchment's annual rain with draws", pd.DataFrame(rows).T, 2)


def persistence():
    """The same yields with no doubt about persistence: φ is held at 0, and the slow components as fitted."""
    for name, record in three_gauges().items():
        daily = jh.fit(record, "multiscale", draws=DRAWS)
        daily.parts["draws"]["slow_factor"][:] = 1
        annual = jh.fit(jh.annual(record), "ar1-onebcphi", priors={"phi_sd": 0.01})
        found = {fit.model: yield_of(fit, example_system(record)) for fit in (annual, daily)}
        table = pd.DataFrame({model: {"yield": each.value, "error": each.error} for model, each in found.items()})
        show(f"{name}: yield with persistence fixed, GL a year", table.T)


def annual_measures(rain):
    """From [replicate, year]."""
    anomaly = rain - rain.mean(1, keepdims=True)
    scores = anomaly / anomaly.std(1, keepdims=True)
    found = {"mean": rain.mean(), "sd": anomaly.std(1, ddof=1).mean(), "skew": (scores**3).mean()}
    return found | {"lag 1": (scores[:, 1:] * scores[:, :-1]).mean()}


PARTS = {part.__name__: part for part in (coverage, regional, split, yields, persistence)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jh.Notice)
    chosen = sys.argv[1:] or list(PARTS)
    if not DATA.is_dir() or not set(chosen) <= set(PARTS):
        sys.exit(__doc__)
    for name in chosen:
        PARTS[name]()
