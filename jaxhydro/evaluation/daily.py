"""Grading daily models against a record, statistic by statistic (Leonard, Westra and Bennett, section 2.5)."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxhydro.common.errors import InputError, listed, notify, whole_number
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator
from jaxhydro.evaluation import between_sites
from jaxhydro.evaluation.daily_samples import MAXIMA, SPELLS, TOTAL, WET_SHARE, ObservedDays, Sample, Series, simulate
from jaxhydro.evaluation.grades import ALL_SITES, Grades
from jaxhydro.evaluation.traffic_lights import FEWEST_VALUES, Comparison, compare_months, compare_ranks
from jaxhydro.models.fit import Fit
from jaxhydro.models.tpm.fit import TpmFit
from jaxhydro.records.record import step, unit, variables

FEWEST_REPLICATES = 77
TAIL_YEARS = 10_000
_SPANS = {f"{years}-year totals": years for years in (1, 2, 5, 10)}
EVAPORATION = (*_SPANS, "monthly totals, mean", "monthly totals, sd")
RAIN = (*EVAPORATION, "annual wet-day share", "monthly wet-day share, mean", "monthly wet-day share, sd", *MAXIMA)
ALL_SITE = ("all-site 1-year totals", "all-site 5-year totals", "all-site 1-day maxima")
STATISTICS = (*RAIN, *SPELLS, *ALL_SITE)


def grade(
    fits: Mapping[str, Fit],
    record: xr.Dataset | None,
    replicates: int | None,
    seed: int,
    uncertainty: str = "posterior",
) -> Grades:
    """Grade each fit on replicates that have the record's own length, leap years and gaps."""
    if record is None:
        record = _shared_record(fits)
        if drawn := [name for name, fit in fits.items() if "draws" in fit.parts]:
            notify(
                f"The draws of {listed(drawn)} widen the bands, which flatters a grade on the fitted years. "
                "A fit without draws is the stricter test."
            )
    if step(record) != "day":
        raise InputError(f"Daily models are graded against a daily record, and this one has {step(record)}s.")
    simulators = {name: fit.simulator(uncertainty, "day") for name, fit in fits.items()}
    unmarked_totals = any(fit.settings.get("unmarked_totals") for fit in fits.values())
    observed = ObservedDays(record, _series(simulators, record), unmarked_totals)
    years = len(observed.years)
    if replicates is None:
        replicates = max(100, math.ceil(TAIL_YEARS / years))
    run = Run(years, whole_number("replicates", replicates, least=2), seed, int(observed.years[0]))
    _check_length(observed, run)

    statistics = _blank(list(fits), observed, record).assign_attrs(replicates=run.replicates, seed=run.seed)
    several = observed.rain.sum() > 1
    if several:
        statistics.update(_between_sites(list(fits), observed))
    for index, (name, simulator) in enumerate(simulators.items()):
        daily = between_sites.generated_daily(simulator, observed, run) if several else {}
        sample, columns = simulate(simulator, observed, run, f"Grading {name}")
        _enter_grades(statistics, index, sample, columns, observed)
        _enter_tail(statistics, index, sample, columns, observed)
        if several:
            _enter_between_sites(statistics, index, sample, columns, observed, daily)
        if isinstance(fit := fits[name], TpmFit) and (doubt := fit.calibration_warning(TAIL_YEARS)):
            notify(doubt)
            statistics["wettest_day"].attrs["notice"] = doubt
        del sample  # before the next is made
    return Grades(statistics)


def _shared_record(fits: Mapping[str, Fit]) -> xr.Dataset:
    """Fits that stand side by side face one record: the fullest that any of them keeps."""
    chosen = max(fits, key=lambda name: sum(int(fits[name].record[v].count()) for v in variables(fits[name].record)))
    record = fits[chosen].record
    for name, fit in fits.items():
        if name != chosen and not all(
            each in record and fit.record[each].reset_coords(drop=True).equals(record[each].reset_coords(drop=True))
            for each in variables(fit.record)
        ):
            notify(f"'{name}' was fitted to a different record from '{chosen}', whose record grades them both.")
    return record


def _series(simulators: Mapping[str, Simulator], record: xr.Dataset) -> list[Series]:
    """The series to grade. A fit may lack a variable, but rain is compared at the sites that every fit has."""
    held = [
        (variable, str(site))
        for variable in variables(record)
        for site in record["site"].values[record[variable].notnull().any("time").values]
    ]
    made = {name: set(simulator.series) for name, simulator in simulators.items()}
    series = [key for key in held if (all if key[0] == "rain" else any)(key in each for each in made.values())]
    for name, simulator in simulators.items():
        if made[name].isdisjoint(series):
            raise InputError(
                f"'{name}' has no series in common with the record and any other fits. It has "
                f"{listed(simulator.variables)} at {listed(simulator.record['site'].values)}, and the record has "
                f"{listed(variables(record))} at {listed(record['site'].values)}."
            )
        if absent := sorted(made[name].difference(series)):
            names = listed(f"{variable} at {site}" for variable, site in absent)
            notify(f"Not graded for '{name}', since the record or another fit lacks them: {names}.")
        for variable in set(simulator.variables).intersection(variables(record)):
            fitted, given = unit(simulator.record, variable), unit(record, variable)
            if fitted and given and fitted != given:
                raise InputError(f"'{name}' has {variable} in {fitted}, and the record has it in {given}. Convert one.")
    return series


def _check_length(observed: ObservedDays, run: Run) -> None:
    if not (observed.months[TOTAL].sum(0).min(0) >= FEWEST_VALUES).any():
        raise InputError(
            f"The record is too short or broken to grade: no series has every calendar month complete in "
            f"{FEWEST_VALUES} years. Give a longer record."
        )
    if run.replicates < FEWEST_REPLICATES:
        notify(f"The grades rest on {run.replicates} replicates, and the method asks for {FEWEST_REPLICATES} or more.")
    longest = _running(np.where(observed.whole_years, 0.0, np.nan).T, max(_SPANS.values()))
    fewest = np.minimum(np.isfinite(longest).sum(1), observed.unbroken_years.sum(0))
    if short := [f"{key[0]} at {key[1]}" for key, n in zip(observed.series, fewest, strict=True) if n < FEWEST_VALUES]:
        notify(
            f"A statistic needs {FEWEST_VALUES} values from complete years to be graded, so some are left blank for "
            f"{listed(short)}."
        )


def _running(totals: Float[np.ndarray, "row year"], years: int) -> Float[np.ndarray, "row window"]:
    """Overlapping totals, which are NaN if they span a missing year."""
    return sliding_window_view(totals, years, axis=1).sum(-1) if totals.shape[1] >= years else totals[:, :0]


def _ranked(name: str, record: np.ndarray, replicates: np.ndarray) -> Iterator[tuple[str, Comparison]]:
    """Compare the values that the record has with the replicates' values for the same years."""
    usable = np.isfinite(record[0])
    if usable.sum() >= FEWEST_VALUES:
        yield name, compare_ranks(record[0, usable], replicates[:, usable])


def _moments(sums: Float[np.ndarray, "2 replicate 12"], count: np.ndarray) -> Float[np.ndarray, "2 replicate 12"]:
    mean = sums[0] / count
    sd = np.sqrt(np.maximum(sums[1] - count * mean**2, 0) / (count - 1))
    # Rounded, so that equal counts of wet days tie in whatever order they were added.
    return np.stack([mean, sd]).astype(np.float32).astype(float)


def _at_site(sample: Sample, column: int, observed: ObservedDays, series: int) -> Iterator[tuple[str, Comparison]]:
    def both(key: str, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        record = np.where(usable[:, series], observed.sample.yearly[key][:, :, series], np.nan)
        return record, np.ascontiguousarray(sample.yearly[key][:, :, column])

    totals = both(TOTAL, observed.whole_years)
    for name, years in _SPANS.items():
        yield from _ranked(name, _running(totals[0], years), _running(totals[1], years))
    for key in (TOTAL, WET_SHARE) if observed.rain[series] else (TOTAL,):
        count = observed.months[key][:, :, series].sum(0)
        if count.min() >= FEWEST_VALUES:
            mean, sd = _moments(observed.sample.monthly[key][..., series], count)[:, 0]
            means, sds = _moments(sample.monthly[key][..., column], count)
            yield f"monthly {key}, mean", compare_months(mean, sd / np.sqrt(count), means)
            yield f"monthly {key}, sd", compare_months(sd, sd / np.sqrt(2 * count), sds)
    for key in (WET_SHARE, *MAXIMA, *SPELLS) if observed.rain[series] else ():
        usable = observed.unbroken_years if key in SPELLS else observed.daily_years
        yield from _ranked(f"annual {key}" if key == WET_SHARE else key, *both(key, usable))


def _all_site(sample: Sample, columns: list[int], observed: ObservedDays) -> Iterator[tuple[str, Comparison]]:
    record, replicates = _record_average(observed), between_sites.all_site_totals(sample, columns, observed)
    yield from _ranked(ALL_SITE[0], record, replicates)
    yield from _ranked(ALL_SITE[1], _running(record, 5), _running(replicates, 5))
    highest = np.where(observed.daily_weights.any(1), observed.sample.highest_average, np.nan)
    yield from _ranked(ALL_SITE[2], highest, sample.highest_average)


def _record_average(observed: ObservedDays) -> Float[np.ndarray, "1 year"]:
    return between_sites.all_site_totals(observed.sample, list(range(len(observed.series))), observed)


def _blank(fits: list[str], observed: ObservedDays, record: xr.Dataset) -> xr.Dataset:
    """The Dataset of every number, with the record's own entered."""
    kinds, sites = (list(dict.fromkeys(part)) for part in zip(*observed.series, strict=True))
    if ALL_SITES in sites:
        raise InputError(f"A site is called '{ALL_SITES}', which the grades use for the average of all. Rename it.")
    sites += [ALL_SITES] * int(observed.rain.sum() > 1)
    axes: dict[str, Any] = {"fit": fits, "variable": kinds, "statistic": list(STATISTICS), "site": sites}
    axes["rank"] = np.arange(1, max(len(observed.years), 12) + 1)

    def empty(*dims: str, fill: Any = np.nan, dtype: Any = np.float32) -> tuple[Any, ...]:
        return dims, np.full([len(axes[dim]) for dim in dims], fill, dtype)

    each = "variable", "statistic", "site"
    fields = {name: empty(*["fit"] * ("observed" not in name), *each, "rank") for name in Comparison._fields}
    fields |= {name: empty("fit", *each) for name in ("inside", "overlapping")}
    fields |= {"grade": empty("fit", *each, fill="", dtype="U4"), "years": empty("variable", "site", fill=0, dtype=int)}
    fields |= {"observed_wettest_day": empty("site"), "wettest_day": empty("fit", "site")}
    statistics = xr.Dataset(fields, axes | {"units": ("variable", [unit(record, name) for name in kinds])})
    for index, (variable, site) in enumerate(observed.series):
        statistics["years"].values[kinds.index(variable), sites.index(site)] = observed.whole_years[:, index].sum()
    gauges = [sites.index(site) for site in _gauges(observed)]
    statistics["observed_wettest_day"].values[gauges] = observed.wettest_day
    if ALL_SITES in sites:
        statistics["years"].values[0, -1] = observed.total_weights.any(1).sum()
    return statistics.assign_attrs(first_year=int(observed.years[0]), last_year=int(observed.years[-1]))


def _enter_grades(statistics: xr.Dataset, fit: int, sample: Sample, columns: list[int], observed: ObservedDays) -> None:
    found = {observed.series[series]: _at_site(sample, at, observed, series) for at, series in enumerate(columns)}
    if observed.rain.sum() > 1:
        found["rain", ALL_SITES] = _all_site(sample, columns, observed)
    arrays = {name: array.values for name, array in statistics.data_vars.items()}
    kinds, sites = statistics.indexes["variable"], statistics.indexes["site"]
    for (variable, site), comparisons in found.items():
        for name, comparison in comparisons:
            place = kinds.get_loc(variable), STATISTICS.index(name), sites.get_loc(site)
            for field, values in comparison._asdict().items():
                (arrays[field] if "observed" in field else arrays[field][fit])[place][: len(values)] = values
            for field in ("inside", "overlapping", "grade"):
                arrays[field][fit][place] = getattr(comparison, field)


def _enter_tail(statistics: xr.Dataset, fit: int, sample: Sample, columns: list[int], observed: ObservedDays) -> None:
    """The wettest day of the first 10,000 generated years."""
    maxima = sample.yearly[MAXIMA[0]].reshape(-1, len(columns))[:TAIL_YEARS, observed.rain[columns]]
    sites = statistics.indexes["site"].get_indexer(_gauges(observed))
    statistics["wettest_day"].values[fit, sites] = maxima.max(0)
    statistics["wettest_day"].attrs["years"] = len(maxima)


def _gauges(observed: ObservedDays) -> list[str]:
    return [site for variable, site in observed.series if variable == "rain"]


def _sd(totals: Float[np.ndarray, "replicate year"]) -> Float[np.ndarray, "replicate"]:
    usable = np.isfinite(totals[0])
    return totals[:, usable].std(1, ddof=1) if usable.sum() >= FEWEST_VALUES else np.full(len(totals), np.nan)


def _between_sites(fits: list[str], observed: ObservedDays) -> xr.Dataset:
    """Room for the measures of how sites move together, with the record's own entered."""
    annual = between_sites.annual_correlations(observed.sample, list(range(len(observed.series))), observed)
    matrices = between_sites.observed_daily(observed) | annual
    first, second = np.triu_indices(observed.rain.sum(), 1)
    gauges = np.array(_gauges(observed))
    pairs = np.array([each[first, second] for each in matrices.values()], np.float32)
    means = xr.DataArray(pairs, dims=("correlated", "pair")).mean("pair").values
    return xr.Dataset(
        {
            "observed_correlation": (("correlated", "pair"), pairs),
            "correlation": (("fit", "correlated", "pair"), np.full((len(fits), *pairs.shape), np.nan, np.float32)),
            "observed_between_sites": ("measure", [*_sd(_record_average(observed)), *means]),
            "between_sites": (("fit", "measure"), np.full((len(fits), len(means) + 1), np.nan)),
        },
        {
            "correlated": list(matrices),
            "measure": [between_sites.ALL_SITE_SD, *(f"correlation of {name}" for name in matrices)],
            "first_site": ("pair", gauges[first]),
            "second_site": ("pair", gauges[second]),
        },
    )


def _enter_between_sites(
    statistics: xr.Dataset, fit: int, sample: Sample, columns: list[int], observed: ObservedDays, daily: dict[str, Any]
) -> None:
    annual = between_sites.annual_correlations(sample, columns, observed)
    pairs = np.array([each[np.triu_indices(len(each), 1)] for each in (daily | annual).values()])
    pairs[statistics["observed_correlation"].isnull().values] = np.nan
    statistics["correlation"].values[fit] = pairs
    sd = _sd(between_sites.all_site_totals(sample, columns, observed)).mean()
    statistics["between_sites"].values[fit] = [sd, *statistics["correlation"][fit].mean("pair").values]
