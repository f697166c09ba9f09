"""Monthly and annual totals, in which a gap is never counted as zero."""

import numbers
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.common.dates import calendar_months
from jaxhydro.common.errors import InputError, notify, whole_number
from jaxhydro.records.multi_day import marked_totals
from jaxhydro.records.record import (
    ACCUMULATED,
    RESOLUTION,
    as_record,
    starting_in,
    step,
    suspect_flag,
    time_axis,
    unit,
    variables,
)
from jaxhydro.records.units import cubic_metres, daily_volume, flow_unit, is_depth


def annual(record: Any, start_month: int = 1, *, tolerance: float = 0.0) -> xr.Dataset:
    """Annual totals, each labelled by the year in which it begins.

    A flow rate becomes a volume. An annual record is returned as it is, and an ensemble keeps its `replicate` axis.

    Args:
        record: from `read`, an ensemble, or a DataFrame with a column per site.
        start_month: the month in which years start, from 1 to 12.
        tolerance: the share of a year, from 0 to 1, that may be missing. Such a gap is filled with the site's mean for
            that calendar month. A year with a larger gap is missing.

    Returns:
        A Dataset on (year, site).

    Example:
        >>> jh.annual(months, start_month=7, tolerance=0.1)["rain"]
    """
    start_month = whole_number("start_month", start_month, 1, 12)
    record = as_record(record, replicates=True)
    if step(record) == "year":
        stated = record.attrs.get("start_month", start_month)
        if start_month not in (1, stated):
            raise InputError(
                f"These annual totals start in month {stated}, and cannot be cut again at month {start_month}."
            )
        return starting_in(record, int(stated))
    totals, months = _totals(record, 12, start_month - 1, tolerance)
    totals = starting_in(totals.rename(time="year").assign_coords(year=months // 12 + 1970), start_month)
    found = [totals[name].notnull().any([dim for dim in totals.dims if dim != "year"]) for name in variables(totals)]
    kept = np.flatnonzero(np.any(found, axis=0))
    if len(kept) == 0:
        notify(f"The record has no complete year that starts in month {start_month}. A tolerance would allow gaps.")
        return totals
    return totals.isel(year=slice(kept[0], kept[-1] + 1))


def monthly(record: Any, *, tolerance: float = 0.0) -> xr.Dataset:
    """Monthly totals. A flow rate becomes a volume.

    Args:
        record: a daily or monthly record, or an ensemble.
        tolerance: the share of a month that may be missing. Gaps are treated as in `annual`.

    Returns:
        A Dataset on (time, site), dated on the first of each month.

    Example:
        >>> jh.monthly(days)["rain"]
    """
    record = as_record(record, replicates=True)
    if step(record) == "year":
        raise InputError("Monthly totals need a daily or monthly record, and this one is annual.")
    totals, months = _totals(record, 1, 0, tolerance)
    return totals.assign_coords(time=time_axis(months, "month"))


def total_unit(record: xr.Dataset, variable: str) -> str:
    """The unit of a variable's yearly values: mm for daily mm/d. An annual record's is its own."""
    stated = unit(record, variable)
    return rate[0] if "time" in record.dims and (rate := daily_volume(stated)) else stated


def check_flow_unit(record: xr.Dataset) -> None:
    """Give a notice if nothing says whether the flow is a rate, whose totals would be wrong by a large factor."""
    stated = unit(record, "flow")
    if not stated:
        notify(
            "The flow has no unit, so it is added up as an amount. If it is a rate such as m3/s, its totals are "
            "wrong: give unit= (--unit) when reading it."
        )
    elif not (is_depth(stated) or flow_unit(stated) or daily_volume(stated) or cubic_metres(stated)):
        notify(f"The flow's unit, '{stated}', is not one that jaxhydro knows. It is added up as an amount, not a rate.")


def _totals(
    record: xr.Dataset, length: int, offset: int, tolerance: float
) -> tuple[xr.Dataset, Int[np.ndarray, "period"]]:
    """Totals over periods of `length` months, and each period's first month counted from January 1970."""
    if isinstance(tolerance, bool) or not isinstance(tolerance, numbers.Real) or not 0 <= float(tolerance) < 1:
        raise InputError(
            f"tolerance is the share of a period that may be missing, from 0 to below 1, not {tolerance!r}."
        )
    if "flow" in record and (length > 1 or step(record) == "day"):
        check_flow_unit(record)
    resolution = RESOLUTION[step(record)]
    times = record["time"].values.astype(resolution)
    months = times.astype("datetime64[M]").astype(np.int64)
    edges = np.arange((months[0] - offset) // length, (months[-1] - offset) // length + 2) * length + offset
    # Pad to whole periods, so that a record's ragged ends are gaps like any other.
    bounds = edges.astype("datetime64[M]").astype(resolution)
    whole = np.arange(bounds[0], bounds[-1])
    starts = (bounds[:-1] - bounds[0]).astype(np.int64)
    padding = (int((times[0] - whole[0]).astype(int)), int((whole[-1] - times[-1]).astype(int)))
    days = np.diff(np.append(whole, bounds[-1]).astype("datetime64[D]")).astype(np.int64)
    calendar_month = calendar_months(whole)

    totals = record.drop_dims("time")
    for name in variables(record):
        array = record[name]
        values = np.pad(array.values, [*[(0, 0)] * (array.ndim - 2), padding, (0, 0)], constant_values=np.nan)
        attrs = dict(array.attrs)
        if rate := daily_volume(unit(record, name)):
            attrs["units"] = rate[0]
            values = values * (rate[1] * days[:, None])
        if name == "rain" and ACCUMULATED in record.coords and step(record) == "day":
            values[..., _split(values, np.pad(record[ACCUMULATED].values, [padding, (0, 0)]), starts)] = np.nan
        sums = _add(values, starts, calendar_month, tolerance)
        totals[name] = (array.dims, sums.astype(array.dtype), attrs)
        if suspect_flag(name) in record.coords:
            marked = np.pad(record[suspect_flag(name)].values, [padding, (0, 0)])
            totals.coords[suspect_flag(name)] = (("time", "site"), np.logical_or.reduceat(marked, starts))
    return totals, edges[:-1]


def _split(
    rain: Float[np.ndarray, "day site"], accumulated: Bool[np.ndarray, "day site"], starts: Int[np.ndarray, "period"]
) -> Bool[np.ndarray, "day site"]:
    """The days of multi-day totals that no single period contains, or that the record has only part of."""
    split = np.zeros_like(accumulated)
    period = np.searchsorted(starts, np.arange(len(rain)), side="right")
    for site in np.flatnonzero(accumulated.any(axis=0)):
        totals = marked_totals(rain[:, site], accumulated[:, site])
        broken = (period[totals.first] != period[totals.last]) | ~totals.whole(rain[:, site])
        split[totals.only(broken).rows(), site] = True
    return split


def _add(
    values: Float[np.ndarray, "*replicate time site"],
    starts: Int[np.ndarray, "period"],
    calendar_month: Int[np.ndarray, "time"],
    tolerance: float,
) -> Float[np.ndarray, "*replicate period site"]:
    if tolerance == 0:
        return np.add.reduceat(values, starts, axis=-2, dtype=np.float64)
    gaps = np.isnan(values)
    known = np.where(gaps, 0.0, values)
    filled = known.astype(np.float64)
    with np.errstate(invalid="ignore"):
        overall = known.sum(-2, keepdims=True) / (~gaps).sum(-2, keepdims=True)
        for month in range(12):
            rows = calendar_month == month
            usual = known[..., rows, :].sum(-2, keepdims=True) / (~gaps[..., rows, :]).sum(-2, keepdims=True)
            filled[..., rows, :] += np.where(gaps[..., rows, :], np.where(np.isnan(usual), overall, usual), 0.0)
    share = np.add.reduceat(gaps, starts, axis=-2, dtype=np.int64) / np.diff(starts, append=values.shape[-2])[:, None]
    return np.where(share <= tolerance, np.add.reduceat(filled, starts, axis=-2), np.nan)
