"""The windows of observed days that `Days` borrows. A stored fit keeps the days, so these rules must not change."""

import calendar
from dataclasses import replace

import numpy as np
import xarray as xr
from jaxtyping import Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxhydro.common.errors import InputError, listed
from jaxhydro.core.calendar import MONTH_DAYS
from jaxhydro.engine.simulator import Simulator
from jaxhydro.records.record import ACCUMULATED, unit
from jaxhydro.records.totals import total_unit
from jaxhydro.records.units import daily_volume
from jaxhydro.transforms.days import CLASSES, LONGEST, Days

_SHIFT = 7  # days by which a window may start before or after its month
_LEAST_WINDOWS = 5 * (2 * _SHIFT + 1)
_OFFSET = 0.01  # of the mean day
# The weights of a window's total, the day before it and the month after it, when it is matched to a month.
_IMPORTANCE = {True: (1.0, 1.0, 0.5), False: (1.0, 0.01, 0.0)}  # for flow, and for weather


def daily_model(simulator: Simulator, days: xr.Dataset) -> Days:
    """A monthly simulator's model, with the windows that it takes its days from."""
    values = np.column_stack([_read_daily(days, name, site) for name, site in simulator.series]).clip(0)
    flows = np.array([name == "flow" for name, _ in simulator.series])
    usual = np.nansum(values, 0) / np.maximum(np.isfinite(values).sum(0), 1)
    usual = np.where(usual > 0, usual, 1)
    times = days["time"].values.astype("datetime64[D]")
    firsts = np.arange(times[0].astype("datetime64[M]"), times[-1].astype("datetime64[M]") + np.timedelta64(1, "M"))
    padded = np.pad(values, [(0, 2 * LONGEST + 1), (0, 0)], constant_values=np.nan)
    whole = np.isfinite(sliding_window_view(padded.sum(1), LONGEST + 1).sum(1))[: len(values)]

    pools = []
    for month in np.roll(np.arange(12), 1 - simulator.start_month).tolist():
        starts = (firsts[firsts.astype(int) % 12 == month].astype("datetime64[D]") - times[0]).astype(int)
        before = (starts[:, None] - 1 + np.arange(-_SHIFT, _SHIFT + 1)).ravel()
        before = before[np.isin(before, np.flatnonzero(whole))]
        if len(before) < _LEAST_WINDOWS:
            gaps = np.isnan(values).sum(0)
            worst = listed((simulator.series[at][1] for at in np.argsort(-gaps) if gaps[at] > gaps.min()), most=3)
            raise InputError(
                f"Days are borrowed from months that were read daily at every site, and "
                f"{calendar.month_name[month + 1]} has under 5 of those."
                f"{f' The most gaps and multi-day totals are at {worst}.' if worst else ''}"
            )
        pools.append(_pool(padded, before, MONTH_DAYS[month], usual))
    # Gaps leave some months fewer windows, which are repeated evenly to fill the table.
    count = max(len(pool[0]) for pool in pools)
    before, traits, wetness = (
        np.stack([each[np.arange(count) * len(each) // count] for each in column])
        for column in zip(*pools, strict=True)
    )
    edges = np.quantile(wetness, np.arange(1, CLASSES) / CLASSES, axis=1).T
    importance = np.transpose([_IMPORTANCE[flow] for flow in flows])
    per_day = np.array([(daily_volume(unit(days, name)) or ("", 1.0))[1] for name, _ in simulator.series])
    observed, *tables, per_day = (
        each.astype(np.float32)
        for each in (np.nan_to_num(values), traits, importance, usual, _OFFSET * usual, edges, per_day)
    )
    return Days(simulator.model, observed, before.astype(np.int32), *tables, flows, per_day, int(simulator.start_month))  # type: ignore[call-arg, arg-type]


def in_daily_units(simulator: Simulator, days: xr.Dataset) -> Simulator:
    """Totals are volumes, and days are in the unit that they were recorded in."""
    record = simulator.record.copy()
    for name in simulator.variables:
        totals, given = unit(record, name), total_unit(days, name)
        if totals and given and totals != given:
            raise InputError(f"The fit has {name} in {totals}, and these days add up to {given}. Convert one of them.")
        record[name] = record[name].assign_attrs(units=unit(days, name) or totals)
    return replace(simulator, record=record)


def _read_daily(days: xr.Dataset, name: str, site: str) -> Float[np.ndarray, "day"]:
    """A multi-day total of rain is no day's pattern."""
    own = days.sel(site=site)
    values = own[name].values.astype(float)
    return np.where(own[ACCUMULATED].values, np.nan, values) if name == "rain" and ACCUMULATED in own.coords else values


def _pool(
    values: Float[np.ndarray, "day series"],
    before: Int[np.ndarray, "window"],
    length: int,
    usual: Float[np.ndarray, "series"],
) -> tuple[Int[np.ndarray, "window"], Float[np.ndarray, "window 3 series"], Float[np.ndarray, "window"]]:
    """One calendar month's windows, their traits and their wetness, from dry to wet."""
    mean, following = (values[before[:, None] + first + np.arange(length)].mean(1) for first in (1, 1 + length))
    following = np.where(np.isnan(following), mean, following)
    level, *others = (np.log2(each + _OFFSET * usual) for each in (mean, values[before], following))
    traits, wetness = np.stack([level, *(each - level for each in others)], 1), (mean / usual).mean(1)
    # A window that is dry everywhere has no pattern to lend.
    order = np.argsort(wetness, kind="stable")[(wetness == 0).sum() * wetness.any() :]
    return before[order], traits[order], wetness[order]
