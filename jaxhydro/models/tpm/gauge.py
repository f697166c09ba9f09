"""One gauge's transition probability matrix model: its parameters, what follows from them, and their estimation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxhydro.core.calendar import LEAP_DAY, LEAP_SHARE, MONTH_OF_DAY
from jaxhydro.models.tpm.log_boughton import LogBoughton
from jaxhydro.models.tpm.model import SPIN_UP, Tpm

FEWEST_TOP_DAYS = 20
MONTHS = np.arange(12)
LEAST_SPREAD = 0.01  # of the top state, as its sd over its mean
_TRACE = 1e-6  # the least rain of a top state that starts from zero


@dataclass(frozen=True, eq=False)
class Gauge:
    """States count from 0, which is dry. A month with fewer states has zeros in the columns that it does not use."""

    above: Float[np.ndarray, "state"]  # each wet state holds rain above this; 0 for the dry state too
    states: Int[np.ndarray, "12"]
    transition: Float[np.ndarray, "12 state state"]  # into a day of this month
    mean: Float[np.ndarray, "12 state"]
    scale: Float[np.ndarray, "12"]
    annual_mean: float
    shape: float = 10.0  # A
    factor: float = 1.0  # F
    recorded_sd: Float[np.ndarray, "12"] | None = None  # of the top state, while the gauge is being fitted

    def with_shape(self, shape: float) -> Self:
        """The gauge under another A, with the same mean and sd in its top state."""
        last, sd = self.states - 1, self.top.sd if self.recorded_sd is None else self.recorded_sd
        scale = LogBoughton.with_moments(self.above[last], self.mean[MONTHS, last], sd, shape).scale
        return replace(self, shape=shape, scale=scale, recorded_sd=sd)

    @cached_property
    def top(self) -> LogBoughton:
        last = self.states - 1
        return LogBoughton.with_mean(self.above[last], self.mean[MONTHS, last], self.scale, self.shape)

    @cached_property
    def occupancy(self) -> Float[np.ndarray, "366 state"]:
        """The long-run chance of each state on each day."""
        size = len(self.above)
        steps = self.transition[MONTH_OF_DAY]
        steps[LEAP_DAY] = LEAP_SHARE * steps[LEAP_DAY] + (1 - LEAP_SHARE) * np.eye(size)
        since_new_year = np.empty_like(steps)
        year = np.eye(size)
        for day, step in enumerate(steps):
            year = since_new_year[day] = year @ step
        # Half a chance of standing still changes no long-run share, and settles even a chain that cycles.
        return np.linalg.matrix_power((year + np.eye(size)) / 2, 2**16)[0] @ since_new_year

    @property
    def days(self) -> Float[np.ndarray, "12 state"]:
        """The mean number of days a year in each month and state."""
        weight = np.where(np.arange(366) == LEAP_DAY, LEAP_SHARE, 1)
        return ((MONTHS[:, None] == MONTH_OF_DAY) * weight) @ self.occupancy

    @property
    def unjoined(self) -> float:
        """The chance that a year's spin-up ends in a different state from the year before, though they share noise."""
        high = self.transition[-1].cumsum(1)
        low = high - self.transition[-1]
        joint = np.maximum(np.minimum.outer(high, high) - np.maximum.outer(low, low), 0)
        pair = np.outer(*2 * [self.occupancy[-SPIN_UP - 1]])
        for _ in range(SPIN_UP):
            pair = np.einsum("ik,ijkl->jl", pair, joint)
        return float(1 - np.trace(pair))


def _exponential_rate(position: np.ndarray) -> np.ndarray:
    """The rate of an exponential on (0, 1) whose mean is `position`. It is negative for a mean above a half."""
    low, high = np.full(position.shape, -60.0), np.full(position.shape, 61.0)  # lopsided, so never 0 in the middle
    for _ in range(30):
        rate = (low + high) / 2
        gentle = 1 / rate - 1 / np.expm1(rate) > position
        low, high = np.where(gentle, rate, low), np.where(gentle, high, rate)
    return np.where(np.abs(rate) < 1e-4, 1e-4, rate)


def _edges(chances: np.ndarray) -> Int[np.ndarray, "..."]:
    return (np.round(np.minimum(chances.cumsum(-1)[..., :-1], 1) * 2**31) - 1).astype(np.int32)


def _tables(gauge: Gauge) -> dict[str, np.ndarray]:
    lower, top = gauge.above[1:], gauge.top
    width = np.append(np.diff(lower), 1)
    rate = _exponential_rate((gauge.mean[:, 1:] - lower) / width)
    is_top = np.arange(2, len(lower) + 2) == gauge.states[:, None]
    monthly = {
        "offset": np.where(is_top, top.location[:, None], lower),
        "slope": np.where(is_top, top.scale[:, None], width / rate),
        "reach": np.where(is_top, top.reach[:, None], -np.expm1(-rate)),
        "least": np.maximum(top.limit * (1 + 1e-6), _TRACE),
    }
    numbers = {name: table[MONTH_OF_DAY] for name, table in monthly.items()}
    numbers |= {name: getattr(gauge, name) for name in ("shape", "factor", "annual_mean")}
    return {name: np.asarray(table, np.float32) for name, table in numbers.items()} | {
        "edges": _edges(gauge.transition),
        "start_edges": _edges(gauge.occupancy[-SPIN_UP - 1]),
        "top": (gauge.states[MONTH_OF_DAY] - 1).astype(np.int32),
    }


def as_model(gauges: Sequence[Gauge]) -> Tpm:
    """The gauges, which share their state limits, in the form that the engine runs."""
    tables = [_tables(gauge) for gauge in gauges]
    return Tpm(**{name: np.stack([each[name] for each in tables], axis=-1) for name in tables[0]})


class Counts(NamedTuple):
    """Each calendar year's pairs of consecutive days; and each state's days, their rain and its squares."""

    pairs: Float[np.ndarray, "year 12 state next_state"]
    days: Float[np.ndarray, "year 12 state"]
    rain: Float[np.ndarray, "year 12 state"]
    squares: Float[np.ndarray, "year 12 state"]


def _states_of(rain: Float[np.ndarray, "day"], above: Float[np.ndarray, "state"]) -> Int[np.ndarray, "day"]:
    # A reading of 2.9 kept in float32 is a little over 2.9, and still belongs below that limit.
    return np.searchsorted(above[1:] * (1 + 5e-7), np.where(np.isnan(rain), 0, rain))


def count_days(
    rain: Float[np.ndarray, "day"],
    month: Int[np.ndarray, "day"],
    above: Float[np.ndarray, "state"],
    states: Int[np.ndarray, "12"],
) -> Counts:
    """Count consecutive days, in which NaN is a gap. A pair belongs to the month of its second day."""
    read, top = ~np.isnan(rain), states[month] - 1
    state, year = np.minimum(_states_of(rain, above), top), np.cumsum(np.diff(month, prepend=0) < 0)
    shape, paired = (year[-1] + 1, 12, len(above)), read[:-1] & read[1:]
    moves = year[1:], month[1:], np.minimum(state[:-1], top[1:]), state[1:]
    pairs = _tally(tuple(each[paired] for each in moves), (*shape, len(above)))
    days = year[read], month[read], state[read]
    return Counts(pairs, *(_tally(days, shape, weights) for weights in (None, rain[read], rain[read] ** 2)))


def estimate(
    rain: Float[np.ndarray, "day"],
    month: Int[np.ndarray, "day"],
    above: Float[np.ndarray, "state"],
    states: Int[np.ndarray, "12"],
    annual_mean: float,
    shape: float,
) -> Gauge:
    """Count transitions and average the amounts, over consecutive days in which NaN is a gap.

    Every month must have been observed, and some day must be wet. `states` is the most that each month may have.
    """
    size, read = len(above), ~np.isnan(rain)
    state = _states_of(rain, above)
    at_least = _tally((month[read], state[read]), (12, size))[:, ::-1].cumsum(1)[:, ::-1]
    states = np.clip((at_least >= FEWEST_TOP_DAYS).sum(1), 2, states)
    state = np.minimum(state, states[month] - 1)

    counts, days, sums, _ = (each.sum(0) for each in count_days(rain, month, above, states))
    # A state that was never seen to be left is followed as the month's days are on the whole.
    counts = np.where(counts.any(2, keepdims=True), counts, counts.sum(1, keepdims=True))
    # The month before may hand over a state higher than this month's top.
    counts = np.take_along_axis(counts, np.minimum(np.arange(size), states[:, None] - 1)[:, :, None], axis=1)

    # A state with no days is never reached, and takes a mean that is merely valid.
    mean = np.where(days > 0, sums / np.maximum(days, 1), (above + np.append(above[1:], above[-1] + 2)) / 2)
    spread = np.empty(12)
    for each in MONTHS:
        heavy = rain[read & (month == each) & (state == states[each] - 1)]
        if len(heavy) < 2:
            heavy = rain[rain > 0]
        spread[each] = max(heavy.std(ddof=1) / heavy.mean() if len(heavy) > 1 else 0, LEAST_SPREAD)
    mean = np.where(np.arange(size) < states[:, None], mean, 0)
    transition, sd = counts / counts.sum(2, keepdims=True), spread * mean[MONTHS, states - 1]
    return Gauge(above, states, transition, mean, spread, annual_mean, recorded_sd=sd).with_shape(shape)


def _tally(index: tuple[np.ndarray, ...], shape: tuple[int, ...], weights: np.ndarray | None = None) -> np.ndarray:
    return np.bincount(np.ravel_multi_index(index, shape), weights, int(np.prod(shape))).reshape(shape)
