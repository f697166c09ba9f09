"""Checks of monthly or daily flow: the record against replicates of its own length, with its own gaps."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from jaxhydro.common.dates import calendar_months
from jaxhydro.common.errors import InputError, listed, notify, whole_number
from jaxhydro.common.tables import row_index
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator
from jaxhydro.evaluation.annual import band
from jaxhydro.evaluation.ensembles import Ensemble, cut_like, usable_length
from jaxhydro.evaluation.flow_statistics import COMMON_MONTHS, of_days, of_months
from jaxhydro.models.fit import Fit
from jaxhydro.records import statistics
from jaxhydro.records.record import ACCUMULATED, for_fitting, unit, variables
from jaxhydro.records.record import step as step_of
from jaxhydro.records.totals import monthly, total_unit

LEVELS = ("variable", "statistic", "site", "at")
_COLUMNS = ("observed", "mean", "5%", "50%", "95%", "percentile", "inside")
_PER_YEAR = {"month": 12, "day": 365}
_MOST_REPLICATES, _FEWEST_REPLICATES, _USUAL_VALUES = {"month": 1000, "day": 200}, 100, 5 * 10**6
_FEWEST_YEARS = 5
_BATCH_VALUES = 2**21
_ROUNDING = 1e-6  # replicates are float32, so a value this near a band's edge is on it


@dataclass(frozen=True, eq=False, repr=False)
class FlowChecks:
    """What `evaluate` finds for months, and for days of flow. `statistics` holds every number, on (model, row)."""

    statistics: xr.Dataset

    def summary(self) -> pd.DataFrame:
        """Each statistic of the record against the replicates'.

        Returns:
            A row for each model, variable, statistic, site and `at`, such as the month. It has the record's value, the
            replicates' mean and band, and whether that 90% band holds the record, as `inside`.

        Example:
            >>> flow_checks.summary().query("not inside")
        """
        found = self.statistics
        labels = {level: found[level].values for level in LEVELS}
        keys = [(model, *row) for model in found["model"].values for row in zip(*labels.values(), strict=True)]
        columns = {name: found[name].broadcast_like(found["mean"]).values.ravel() for name in _COLUMNS}
        return pd.DataFrame(columns, row_index({"model": found["model"].values} | labels, keys))

    def coverage(self) -> pd.DataFrame:
        """The share of the record's values inside the replicates' 90% band.

        Returns:
            A row for each model, with the share in `all` and for each statistic.

        Example:
            >>> flow_checks.coverage()["all"]
        """
        inside = pd.DataFrame(self.statistics["inside"].to_pandas()).T
        shares = inside.groupby(self.statistics["statistic"].values, sort=False).mean().T
        return pd.concat([inside.mean().rename("all"), shares], axis=1)

    def headline(self) -> str:
        found = self.statistics
        kind, sites = "monthly" if found.attrs["step"] == "month" else "daily", len(set(found["site"].values))
        return (
            f"{kind} checks of {listed(found['model'].values)}: {listed(dict.fromkeys(found['replicates'].values))} "
            f"replicates of {found.attrs['years']:,} years at {sites} site{'s' * (sites != 1)}"
        )

    def __repr__(self) -> str:
        return f"<jaxhydro {self.headline()}>\n{self.coverage().T.to_string(float_format='{:.0%}'.format)}"

    def _repr_html_(self) -> str:
        table = self.coverage().to_html(float_format="{:.0%}".format)
        return f"<div><p><b>{escape(self.headline())}</b>. Share of the record inside the 90% band:</p>{table}</div>"


def check_flows(
    sources: Mapping[str, Fit | Ensemble],
    record: xr.Dataset | None,
    step: str,
    replicates: int | None,
    seed: int,
    uncertainty: str,
) -> FlowChecks:
    """Check each source against `record`, or against the record that the fits all keep."""
    replicates = None if replicates is None else whole_number("replicates", replicates, least=2)
    made = {
        name: each.simulator(uncertainty, step) if isinstance(each, Fit) else each.at(step)
        for name, each in sources.items()
    }
    record = _at_step(_kept_record(sources, step) if record is None else record, step)
    series, per_year = _series(made, record, step), _PER_YEAR[step]
    observed, slots = _on_grid(record, series, step)
    known = np.flatnonzero(np.isfinite(observed).any(1))
    observed, first = observed[known[0] : known[-1] + 1], slots[known[0]]
    given = {name: _from(first, each, series, step) for name, each in made.items() if isinstance(each, xr.Dataset)}
    observed = observed[: usable_length(len(observed), {name: each.shape[1] for name, each in given.items()}, per_year)]
    if (short := np.isfinite(observed).sum(0) < _FEWEST_YEARS * per_year).any():
        names = listed(f"{variable} at {site}" for variable, site in np.array(series)[short])
        raise InputError(f"Grading needs {_FEWEST_YEARS} years of record, and there are fewer of {names}.")

    # Years, and so the join, are those of the first source.
    leader, source = next(iter(sources.items()))
    start_month = source.start_month or 1 if isinstance(source, Ensemble) else made[leader].start_month
    opening = start_month - 1 if step == "month" else COMMON_MONTHS[: start_month - 1].sum()
    grid = _Grid(observed, series, step, start_month, (first - opening) % per_year)
    rows, truth = grid.recorded()
    usual = int(np.clip(_USUAL_VALUES // observed.size, _FEWEST_REPLICATES, _MOST_REPLICATES[step]))
    # Two spare years let a replicate start in the record's season.
    run = Run(len(observed) // per_year + 2, replicates or usual, seed)
    models = []
    for name, each in made.items():
        if isinstance(each, Simulator):
            values = _from(first, each.generate(run, f"Checking {name}"), series, step)[:, : len(observed)]
        else:
            values = cut_like(given[name], observed, per_year, name, replicates)
        models.append(_compared(truth[rows.index], grid.replicated(values, rows.index.to_numpy())))

    found = xr.concat(models, pd.Index(np.array(list(made), str), name="model"))
    found["observed"] = ("row", truth[rows.index])
    units = [unit(record, variable) for variable in rows["variable"]]
    labels = {level: ("row", np.array(rows[level], str)) for level in LEVELS} | {"units": ("row", np.array(units, str))}
    attrs = {"step": step, "start_month": start_month, "years": round(len(observed) / per_year), "seed": run.seed}
    return FlowChecks(found.assign_coords(labels).assign_attrs(attrs, uncertainty=uncertainty))


def checked_months(fit: Fit, seed: int) -> FlowChecks:
    """A study's check of its months. A scenario is meant to depart from the record, so it is left off."""
    return check_flows({fit.model: fit.with_overlays(fit.months, None)}, None, "month", None, seed, "posterior")


def _kept_record(sources: Mapping[str, Fit | Ensemble], step: str) -> xr.Dataset:
    """The days or months that the fits keep, which must be the same."""
    kept = {}
    for name, fit in sources.items():
        if isinstance(fit, Fit):
            finer = fit.days if step == "day" else fit.months
            kept[name] = fit.record if finer is None else finer
    (first, record), *others = kept.items()
    for name, other in others:
        one, another = (_at_step(each, step).reset_coords(drop=True).sortby("site") for each in (record, other))
        if not one.equals(another):
            raise InputError(
                f"'{first}' and '{name}' keep different records. Evaluate them separately, or pass the one to judge "
                "both against as record=."
            )
    return record


def _at_step(record: xr.Dataset, step: str) -> xr.Dataset:
    if step_of(record) not in ("day", step):
        raise InputError(
            f"The record is by {step_of(record)}, so it cannot grade {step}s. Pass a finer one as record=."
        )
    record = for_fitting(monthly(record) if step == "month" else record)
    if step == "day" and ACCUMULATED in record.coords and "rain" in record:
        record["rain"] = record["rain"].where(~record[ACCUMULATED])  # a multi-day total is no day's rain
    return record


def _series(made: Mapping[str, Simulator | xr.Dataset], record: xr.Dataset, step: str) -> list[tuple[str, str]]:
    """The series that the record and every source have, in the same units."""

    def held(data: xr.Dataset) -> list[tuple[str, str]]:
        present = {name: data[name].notnull().any(set(data[name].dims) - {"site"}).values for name in variables(data)}
        return [(name, str(site)) for name, has in present.items() for site in data["site"].values[has]]

    recorded = held(record)
    offered = {name: each.series if isinstance(each, Simulator) else held(each) for name, each in made.items()}
    series = [key for key in recorded if all(key in each for each in offered.values())]
    for name, each in made.items():
        if not series and (name == list(made)[-1] or set(offered[name]).isdisjoint(recorded)):
            has = (
                listed((f"{variable} at {site}" for variable, site in keys), most=4)
                for keys in (offered[name], recorded)
            )
            raise InputError(
                f"'{name}' has no series in common with the record and any other sources. It has {next(has)}, and the "
                f"record has {next(has) or 'no values'}. Give them the same names."
            )
        labelled = each.record if isinstance(each, Simulator) else each
        for variable in dict(series):
            own, wanted = (unit if step == "day" else total_unit)(labelled, variable), unit(record, variable)
            if own and wanted and own != wanted and {own, wanted} != {"mm", "mm/d"}:
                raise InputError(f"'{name}' has {variable} in {own}, and the record has it in {wanted}. Convert one.")
    if absent := sorted({key for keys in offered.values() for key in keys}.difference(series)):
        names = listed(f"{variable} at {site}" for variable, site in absent)
        notify(f"Not checked, since the record or another source lacks them: {names}.")
    return series


def _on_grid(
    data: xr.Dataset, series: list[tuple[str, str]], step: str
) -> tuple[Float[np.ndarray, "*replicate time series"], Int[np.ndarray, "time"]]:
    """The values without 29 February, so that any year can stand for any other, and each one's place in the year."""
    values = np.stack([data[name].sel(site=site).values for name, site in series], -1)
    days = data["time"].values.astype("datetime64[D]")
    month = calendar_months(days)
    if step == "month":
        return values, month
    day = (days - days.astype("datetime64[M]")).astype(int)
    kept = day < COMMON_MONTHS[month]
    return values[..., kept, :], (COMMON_MONTHS.cumsum()[month] - COMMON_MONTHS[month] + day)[kept]


def _from(
    slot: int, ensemble: xr.Dataset, series: list[tuple[str, str]], step: str
) -> Float[np.ndarray, "replicate time series"]:
    """An ensemble from the first time that it reaches a place in the year."""
    values, slots = _on_grid(ensemble, series, step)
    if step == "month" and np.isnan(values[:, 0]).all():  # days that began within a month
        values, slots = values[:, 1:], slots + 1
    if step == "month" and np.isnan(values[:, -1:]).all():
        values = values[:, :-1]
    return values[:, (slot - slots[0]) % _PER_YEAR[step] :]


@dataclass(frozen=True, eq=False)
class _Grid:
    """The record, and how it and its replicates are laid out as whole years."""

    observed: Float[np.ndarray, "time series"]
    series: list[tuple[str, str]]
    step: str
    start_month: int
    lead: int  # steps of the first year that come before the record

    def _years(self, values: Float[np.ndarray, "replicate time series"]) -> np.ndarray:
        per_year = _PER_YEAR[self.step]
        padding = [(0, 0), (self.lead, -(self.lead + values.shape[1]) % per_year), (0, 0)]
        values = np.pad(
            np.where(np.isnan(self.observed), np.nan, values.astype(float)), padding, constant_values=np.nan
        )
        return values.reshape(len(values), -1, per_year, len(self.series))

    def _found(self, values: np.ndarray) -> Iterator[tuple[list[tuple[str, ...]], Float[np.ndarray, "replicate row"]]]:
        values, record = self._years(values), self._years(self.observed[None])[0]
        for variable in dict(self.series):
            own = [index for index, key in enumerate(self.series) if key[0] == variable]
            sites = [self.series[index][1] for index in own]
            measure = of_months if self.step == "month" else of_days
            for name, at, found in measure(values[..., own], record[..., own], self.start_month, sites):
                yield [(variable, name, site, each) for site in sites for each in at], found.mT.reshape(len(found), -1)

    def recorded(self) -> tuple[pd.DataFrame, Float[np.ndarray, "statistic"]]:
        """The labels of the statistics that the record can give, indexed by their place among all its values."""
        labels, values = zip(*self._found(self.observed[None]), strict=True)
        found = np.concatenate(values, 1)[0]
        return pd.DataFrame([row for rows in labels for row in rows], columns=LEVELS)[np.isfinite(found)], found

    def replicated(self, values: np.ndarray, rows: Int[np.ndarray, "row"]) -> Float[np.ndarray, "replicate row"]:
        batch = max(_BATCH_VALUES // (self.observed.size + 12 * len(self.series) ** 2), 1)
        batches = (self._found(values[first : first + batch]) for first in range(0, len(values), batch))
        return np.concatenate([np.concatenate([found for _, found in each], 1)[:, rows] for each in batches])


def _compared(observed: Float[np.ndarray, "row"], replicated: Float[np.ndarray, "replicate row"]) -> xr.Dataset:
    low, median, high = band(replicated)
    slack = _ROUNDING * np.abs(observed)
    below = (replicated < observed - slack).sum(0) + (np.abs(replicated - observed) <= slack).sum(0) / 2
    columns = {
        "mean": statistics.mean(replicated.T),
        "5%": low,
        "50%": median,
        "95%": high,
        "percentile": 100 * statistics.ratio(below, np.isfinite(replicated).sum(0)),
        "inside": (low - slack <= observed) & (observed <= high + slack),
    }
    return xr.Dataset({name: ("row", each) for name, each in columns.items()} | {"replicates": len(replicated)})
