"""Readings more often than daily, made into days. Amounts are added and rates averaged; a part of a day is a gap."""

import numpy as np
from jaxtyping import Bool, Float, Int

from jaxhydro.common.errors import InputError
from jaxhydro.records.parsing.clock import HOUR, WHOLE_DAY
from jaxhydro.records.series import Reading, Series
from jaxhydro.records.units import daily_volume

# A river changes slowly enough for a reading to stand for this long.
_LONGEST_HOLD = 3 * HOUR
Times = Int[np.ndarray, "row"]


def make_daily(series: Series, reading: Reading) -> None:
    """Replace the readings by one value for each day, dated by the day's start."""
    if series.seconds is None:
        return
    times, series.seconds = series.days.view(np.int64) * WHOLE_DAY + series.seconds, None
    order = np.argsort(times, kind="stable")
    gaps = np.diff(times[order])
    if not gaps.any():
        return
    interval = int(np.quantile(gaps[gaps > 0], 0.5, method="lower"))
    if interval > 20 * HOUR:
        _check_one_a_day(series, order, gaps)
        return
    series.keep(order)
    times = _without_repeats(series, times[order])
    start = round((reading.day_start or 0) * HOUR)
    # A file that is cut at whole days shows which end of its interval a time marks.
    ends = any(
        times[0] % WHOLE_DAY == (edge + interval) % WHOLE_DAY != 0 and times[-1] % WHOLE_DAY == edge
        for edge in (0, start)
    )
    stamped = series.stamped or ("end" if ends else "start")
    # Mirrored, times that end their intervals start them.
    sign = -1 if stamped == "end" else 1
    known = ~np.isnan(series.values)
    ticks, values = (sign * (times[known] - start))[::sign], series.values[known][::sign]
    if len(ticks) == 0:
        return
    rate = daily_volume(series.unit) is not None or (series.variable == "flow" and not series.unit)
    days, values, whole = _by_day(ticks, values, interval, rate, rate and series.variable == "flow")
    every = f"{interval / HOUR:g} h" if interval >= HOUR else f"{interval / 60:g} min"
    if not whole.any() and len(days) > 0:
        raise InputError(
            f"{series.file}: site '{series.site}' has readings about every {every}, but no day has them all. If a "
            "missing row means that nothing fell, add the readings up to days first."
        )
    series.days = (days if sign == 1 else -1 - days).astype("datetime64[D]")[::sign]
    series.values, series.step = values[::sign], "day"
    series.lines = series.accumulated = series.suspect = series.source = None
    series.reject(~whole[::sign], "days with only some of their readings (now missing)")
    later = " If it marks the end, start the days one interval later." * (not series.stamped and not ends)
    reading.doubt(
        series.file,
        f"Readings of {series.variable} every {every} were {'averaged over' if rate else 'added up to'} days that "
        f"start at {start // HOUR:02d}:{start % HOUR // 60:02d}, and each time was taken as the {stamped} of its "
        f"interval.{later} The option is day_start= (--day-start)",
    )


def _check_one_a_day(series: Series, order: Times, gaps: Times) -> None:
    """Two tips of a bucket on one day would otherwise pass for one row written twice."""
    days, values = series.days[order], series.values[order]
    twice = (gaps > 0) & (days[1:] == days[:-1]) & (values[1:] > 0) & (values[:-1] > 0)
    if twice.any() and not daily_volume(series.unit):
        raise InputError(
            f"{series.where(order[1:][twice][0])}: site '{series.site}' has two readings on {days[1:][twice][0]}, but "
            "keeps to no regular interval. Add the readings up to days first."
        )


def _without_repeats(series: Series, times: Times) -> Times:
    """A time may come twice where downloads overlap, or with another value in the hour when the clocks go back."""
    repeat = np.append(False, times[1:] == times[:-1])
    clash = repeat & (np.abs(np.diff(series.values, prepend=0)) > 0)
    if len(np.unique(times[clash] // WHOLE_DAY)) > 1 + np.ptp(times) // (360 * WHOLE_DAY) or clash.mean() > 0.2:
        row = int(clash.argmax())
        raise InputError(
            f"{series.where(row)}: site '{series.site}' has conflicting {series.variable} for the duplicate time "
            f"{times[row].astype('datetime64[s]')}: {series.values[row - 1]:g} and {series.values[row]:g}. Remove one."
        )
    series.values = np.where(np.isin(times, times[clash]), np.nan, series.values)
    series.keep(~repeat)
    return times[~repeat]


def _by_day(
    ticks: Times, values: Float[np.ndarray, "row"], interval: int, rate: bool, held: bool
) -> tuple[Int[np.ndarray, "day"], Float[np.ndarray, "day"], Bool[np.ndarray, "day"]]:
    """Each day that has a reading, its total or mean, and whether its readings cover it."""
    day = ticks // WHOLE_DAY
    first = np.flatnonzero(np.diff(day, prepend=day[0] - 1))
    # A reading lasts until the next. The day's last also stands for the time before its first.
    until = np.append(ticks[1:], 0)
    until[np.append(first[1:], len(ticks)) - 1] = ticks[first] + WHOLE_DAY
    lasts = until - ticks
    longest, shortest = np.maximum.reduceat(lasts, first), np.minimum.reduceat(lasts, first)
    whole = (
        longest <= max(interval, _LONGEST_HOLD) if held else (longest <= 1.1 * interval) & (longest < 1.5 * shortest)
    )
    return day[first], np.add.reduceat(values * lasts / WHOLE_DAY if rate else values, first), whole
