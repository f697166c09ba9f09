"""Series from any number of files, joined into one record."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import xarray as xr
from jaxtyping import Int

from jaxhydro.common.dates import calendar_months
from jaxhydro.common.errors import InputError, listed
from jaxhydro.records.record import (
    ACCUMULATED,
    RESOLUTION,
    Step,
    axis,
    check_size,
    source_flag,
    starting_in,
    suspect_flag,
    time_axis,
    unit,
)
from jaxhydro.records.series import Reading, Series
from jaxhydro.records.totals import annual, monthly

_STEPS: tuple[Step, ...] = ("day", "month", "year")
_LONG_GAP_YEARS = 100
_SPARSE_YEARS = 1000


def merge(found: Sequence[Series], reading: Reading) -> xr.Dataset:
    """One record at the longest time step among the series. Where they overlap, they must agree."""
    step = max((series.step for series in found), key=_STEPS.index)
    start_month = _start_month([series for series in found if series.step == "year"])
    native = [series for series in found if series.step == step]
    summed = []
    for finer in _STEPS[: _STEPS.index(step)]:
        if group := [series for series in found if series.step == finer]:
            for series in group:
                reading.doubt(
                    series.file, f"Values by the {finer} were added up by the {step}, to match the other files"
                )
            summed += _add_up(group, step, start_month, reading)
    sites = list(dict.fromkeys(series.site for series in sorted(found, key=lambda series: series.position)))
    record = _assemble(native, summed, sites, step, reading)
    return starting_in(record, start_month) if start_month > 1 else record


def _start_month(yearly: Sequence[Series]) -> int:
    months = {int(calendar_months(series.days[0]) + 1): series.file for series in yearly}
    if len(months) > 1:
        raise InputError(f"The years in {listed(months.values())} start in different months, so they cannot be joined.")
    return next(iter(months), 1)


def _add_up(group: list[Series], step: Step, start_month: int, reading: Reading) -> list[Series]:
    summed = []
    for site in dict.fromkeys(series.site for series in group):
        parts = [series for series in group if series.site == site]
        if any(series.replicate is not None for series in parts):
            raise InputError(
                f"{parts[0].file} holds generated replicates. Read it apart from files at another time step."
            )
        record = _assemble(parts, [], [site], parts[0].step, reading)
        totals = monthly(record) if step == "month" else annual(record, start_month)
        labels = totals[axis(totals)].values
        days = (labels if step == "month" else (labels - 1970).astype("datetime64[Y]")).astype("datetime64[D]")
        for name, series in {series.variable: series for series in parts}.items():
            flag = totals.coords.get(suspect_flag(name))
            suspect = None if flag is None else flag.values[:, 0]
            values = totals[name].values[:, 0]
            summed.append(
                replace(
                    series,
                    step=step,
                    days=days,
                    values=values,
                    unit=unit(totals, name),
                    lines=None,
                    accumulated=None,
                    suspect=suspect,
                    source=None,
                )
            )
    return summed


def _assemble(native: list[Series], summed: list[Series], sites: list[str], step: Step, reading: Reading) -> xr.Dataset:
    """Lay the series on one time axis. Totals that we `summed` only fill gaps, as an agency's own totals come first."""
    found = native + summed
    converted = {id(series.days): series.days for series in found}
    converted = {key: days.astype(RESOLUTION[step], copy=False).view(np.int64) for key, days in converted.items()}
    ticks = [converted[id(series.days)] for series in found]
    first, last = min(map(np.min, converted.values())), max(map(np.max, converted.values()))
    labels = {series.replicate for series in found}
    if None in labels and len(labels) > 1:
        files = {series.replicate is None: series.file for series in found}
        raise InputError(f"{files[False]} holds generated replicates and {files[True]} does not. Read them separately.")
    replicates = {label: at for at, label in enumerate(sorted(labels, key=lambda label: label or 0))}
    units = _units(found)
    _check_span(found, ticks, int(first), int(last), step, len(sites) * len(units) * len(replicates), reading)

    # Time runs last in memory, so that each series is one contiguous write.
    shape = (len(replicates), len(sites), last - first + 1)
    values = {name: np.full(shape, np.nan) for name in units}
    flags: dict[str, np.ndarray] = {}
    columns = {site: at for at, site in enumerate(sites)}
    shared: dict[tuple[str, str, int | None], list[int]] = {}
    for at, series in enumerate(found):
        shared.setdefault((series.variable, series.site, series.replicate), []).append(at)
    for (name, site, replicate), members in shared.items():
        parts = [found[at] for at in members]
        times, rows = _choose(parts, [ticks[at] for at in members], [at >= len(native) for at in members])
        whole_run = len(times) > 0 and times[-1] - times[0] == len(times) - 1
        place = slice(times[0] - first, times[-1] - first + 1) if whole_run else times - first
        values[name][replicates[replicate], columns[site], place] = _joined([series.values for series in parts])[rows]
        for flag, field in {
            ACCUMULATED: "accumulated",
            suspect_flag(name): "suspect",
            source_flag(name): "source",
        }.items():
            if all(getattr(series, field) is None for series in parts):
                continue
            marks = _marks(parts, field)[rows]
            if marks.any():
                if flag not in flags:
                    flags[flag] = np.zeros(shape[1:], marks.dtype)
                flags[flag][columns[site], place] = marks

    whole = np.arange(first, last + 1)
    dim = "year" if step == "year" else "time"
    coords: dict = {dim: whole + 1970 if step == "year" else time_axis(whole, step)}
    coords |= {"site": np.array(sites, str)} | {flag: ((dim, "site"), marks.T) for flag, marks in flags.items()}
    data = {
        name: (("replicate", dim, "site"), array.transpose(0, 2, 1), {"units": units[name]} if units[name] else {})
        for name, array in values.items()
    }
    record = xr.Dataset(data, coords)
    return record.assign_coords(replicate=list(replicates)) if len(replicates) > 1 else record.isel(replicate=0)


def _units(found: Sequence[Series]) -> dict[str, str]:
    first: dict[str, Series] = {}
    for series in found:
        other = first.setdefault(series.variable, series)
        if other.unit != series.unit:
            raise InputError(
                f"The {series.variable} at '{other.site}' ({other.file}) is in {other.unit or 'no known unit'}, but at "
                f"'{series.site}' ({series.file}) it is in {series.unit or 'no known unit'}. A record has one unit for "
                "each variable: convert one, state the missing one with unit= (--unit), or read them separately."
            )
    return {name: series.unit for name, series in first.items()}


def _check_span(
    found: Sequence[Series],
    ticks: Sequence[np.ndarray],
    first: int,
    last: int,
    step: Step,
    count: int,
    reading: Reading,
) -> None:
    """One mistyped year stretches the whole record, so say where its ends come from."""

    def end(tick: int) -> str:
        series, own = next((series, own) for series, own in zip(found, ticks, strict=True) if (own == tick).any())
        return f"{np.int64(tick).astype(RESOLUTION[step])} ({series.where(np.argmax(own == tick))})"

    per_year = {"day": 365.2425, "month": 12, "year": 1}[step]
    steps = last - first + 1
    longest = max(map(len, ticks))
    if steps - longest < _LONG_GAP_YEARS * per_year:
        check_size(steps, step, count, f"The record in {listed(dict.fromkeys(series.file for series in found), 2)}")
        return
    span = f"from {end(first)} to {end(last)}"
    check_size(steps, step, count, f"The record, {span},")
    present = np.unique(np.concatenate(list({id(own): own for own in ticks}.values())))
    if steps > _SPARSE_YEARS * per_year and len(present) < steps / 2:
        raise InputError(
            f"The dates run {span}, but most of that time has no rows. The limit for so sparse a record is "
            f"{_SPARSE_YEARS:,} years. Check those two dates."
        )
    if np.diff(present).max(initial=0) > _LONG_GAP_YEARS * per_year:
        reading.doubt(span, f"The record has no rows for more than {_LONG_GAP_YEARS} years on end. Check its dates")


def _joined(arrays: Sequence[np.ndarray]) -> np.ndarray:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _marks(parts: Sequence[Series], field: str) -> np.ndarray:
    marks = [getattr(series, field) for series in parts]
    return _joined(
        [np.zeros(len(series.days), bool) if own is None else own for series, own in zip(parts, marks, strict=True)]
    )


def _choose(
    parts: Sequence[Series], ticks: Sequence[np.ndarray], summed: Sequence[bool]
) -> tuple[Int[np.ndarray, "kept"], Int[np.ndarray, "kept"] | slice]:
    """The times of one site's variable, and the row to use for each. Repeats must agree, but stand-ins give way."""
    times = _joined(ticks)
    if (times[1:] > times[:-1]).all():
        return times, slice(None)
    values, sizes = _joined([series.values for series in parts]), list(map(len, ticks))
    weak = _marks(parts, "suspect") | np.repeat(summed, sizes)
    rows = np.lexsort((weak, times))
    rows = rows[~np.isnan(values[rows])]
    repeat = times[rows[1:]] == times[rows[:-1]]
    clash = repeat & ~weak[rows[1:]] & ~np.isclose(values[rows[1:]], values[rows[:-1]], rtol=1e-6, atol=1e-9)
    if clash.any():
        offsets = np.cumsum([0, *sizes])
        pair = rows[clash.argmax() :][:2]
        owners = np.searchsorted(offsets, pair, "right") - 1
        both = [f"{values[row]:g} ({parts[at].where(row - offsets[at])})" for row, at in zip(pair, owners, strict=True)]
        series = parts[owners[0]]
        raise InputError(
            f"Site '{series.site}' has conflicting {series.variable} for the duplicate date "
            f"{times[pair[0]].astype(RESOLUTION[series.step])}: {both[0]} and {both[1]}. Remove one. "
            "Readings more often than daily need their times, and rows for several sites need a column of sites."
        )
    rows = rows[np.append(True, ~repeat)[: len(rows)]]
    return times[rows], rows
