"""Days from a monthly model: each month borrows a month-long window of observed days, at all sites together.

Of a few windows of like season and wetness, a month takes the one that best suits its total at each site, the day
before it and the month after it. Flow then starts from where the last month ended, and eases onto the window.
"""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.calendar import MONTH_DAYS, is_leap
from jaxhydro.core.model import Block, Wrapper
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.numerics.powers import LN2, exp2, log2, power
from jaxhydro.transforms.months import reflected

CLASSES = 32  # of a month's regional wetness
LONGEST = 31
_CANDIDATES = 32
_REACH = 0.1  # how far a window's rank may lie from the month's, as a share of all the windows
_SHARPENING = 0.25  # a window that is scaled by k is first raised to the power k ** 0.25
_EASING = 5.0  # days over which a mismatch at the join fades
_BELL = np.pi / 4 / LN2
_MOST_CARRIED = 0.7  # of a month's total, from the recession of the month before


class Days(Wrapper):
    """A month looks ahead to the next, so the monthly model is kept one block ahead. Tables begin at `first_month`."""

    observed: Float[ArrayLike, "day series"]
    before: Int[ArrayLike, "12 window"]  # the row of the day before each window, in order of regional wetness
    # Logarithms of a window's mean, and of the day before it and the next month's mean over that.
    traits: Float[ArrayLike, "12 window 3 series"]
    importance: Float[ArrayLike, "3 series"]
    usual: Float[ArrayLike, "series"]  # the mean day
    offset: Float[ArrayLike, "series"]  # which gives zero a logarithm
    edges: Float[ArrayLike, "12 classes-1"]
    flows: Bool[ArrayLike, "series"]  # rain has no recession to carry over
    per_day: Float[ArrayLike, "series"]  # a day's total in the months' unit, for a value of 1 in the days' unit
    first_month: int = static()

    @property
    def lanes(self) -> int:
        return 16  # a block of days is large, and a daily run often has one replicate

    @property
    def opening_month(self) -> int:
        return self.first_month

    def start(self, stream: Stream) -> tuple[Any, Block, Float[Array, "lane series"]]:
        inner, block = self.inner.advance(self.inner.start(stream), stream, jnp.int32(0))
        return inner, block, jnp.full(block.values.shape[:1:-1], -1, jnp.float32)  # no day came before

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        inner, block, last = state
        inner, ahead = self.inner.advance(inner, stream, year + self.stride)
        years, month = year + jnp.arange(self.stride), np.tile(np.arange(12), self.stride)
        longest = np.roll(MONTH_DAYS, 1 - self.first_month)
        common = ~is_leap(stream.start_year + years + (self.first_month > 2))
        length = (longest[None] - (common[:, None] & (longest == 29)[None])).ravel()

        # From here on, months are in order on the first axis, and series are on the last.
        totals = jnp.transpose(block.values, (1, 0, 3, 2)).reshape(len(month), stream.lanes, -1)
        following = jnp.concatenate([totals[1:], ahead.values[0, 0].T[None]]) / _each(self.per_day, 3)
        totals = totals / _each(self.per_day, 3)
        means = totals / length[:, None, None], following / jnp.roll(length, -1)[:, None, None]
        wetness = (means[0].clip(0) / _each(self.usual, 3)).mean(2)
        chances = stream.uniform("days.windows", years[:, None], jnp.arange(12 * _CANDIDATES)[None])
        rank = (wetness[..., None] > jnp.asarray(self.edges)[month, None]).sum(2)
        place = (rank[:, None] + 0.5) / CLASSES + _REACH * (2 * chances.reshape(len(month), _CANDIDATES, -1) - 1)
        count = np.shape(self.before)[1]
        windows = (reflected(place) * count).astype(jnp.int32).clip(0, count - 1)

        given = windows + count * month[:, None, None], totals, *map(self._logarithm, means), length
        last, days = lax.scan(self._one_month, last, given)
        slots = np.flatnonzero(np.arange(LONGEST) < longest[:, None])
        days = days.reshape(self.stride, 12 * LONGEST, *days.shape[2:])[:, slots]
        return (inner, ahead, last), Block(jnp.transpose(days, (1, 0, 3, 2)), block.labels, block.counts)

    def _logarithm(self, values: Float[Array, "... series"]) -> Float[Array, "... series"]:
        return log2(values.clip(0) + _each(self.offset, values.ndim))

    def _one_month(self, last: Array, given: tuple[Array, ...]) -> tuple[Array, Float[Array, "31 lane series"]]:
        windows, total, level, following, length = given
        wanted = jnp.stack([level, self._logarithm(last) - level, following - level], 1)
        traits = jnp.take(jnp.reshape(self.traits, (-1, *wanted.shape[1:])), windows, 0, mode="clip")
        counted = (last >= 0)[:, None] | (np.arange(3) != 1)[None, :, None]
        misfit = (jnp.where(counted, _each(self.importance, 3), 0)[None] * (traits - wanted[None]) ** 2).sum((2, 3))
        chosen = jnp.take_along_axis(windows, misfit.argmin(0)[None], 0)
        rows = jnp.take(jnp.ravel(self.before), chosen, mode="clip") + np.arange(LONGEST + 1)[:, None]
        days = self._fitted(jnp.take(jnp.asarray(self.observed), rows, 0, mode="clip"), last, total, length)
        return days[length - 1].clip(0), days

    def _fitted(
        self, window: Float[Array, "32 lane series"], last: Array, total: Array, length: Int[Array, ""]
    ) -> Float[Array, "31 lane series"]:
        """A window, whose first row is the day before, made to add up to `total` and to lead on from `last`."""
        day = np.arange(LONGEST + 1, dtype=np.float32)[:, None, None]
        within = (day <= length).astype(jnp.float32)
        # A site that was dry all through the window takes the region's pattern. A loss is spread evenly.
        window = window * within
        regional = (window / _each(self.usual, 3)).sum(2, keepdims=True)
        window = jnp.where(window[1:].sum(0, keepdims=True) > 0, window, regional)
        window = jnp.where((window[1:].sum(0, keepdims=True) > 0) & (total > 0)[None], window, within)
        # Base flow varies less than storms do, so a window is flattened for a drier month, and sharpened for a wetter.
        size = window[1:].sum(0)
        sharpness = exp2(_SHARPENING * log2(total.clip(0) / size).clip(-2, 2))
        window = jnp.where(_each(self.flows, 3), power(window / size[None], sharpness[None]), window)
        before, window = window[:1], window[1:]

        # The window's own recession from the day before is swapped for one from `last`. That is linear in the
        # window's factor, so the total is met with no second scaling, which would open the join again.
        joined = _each(self.flows, 2) & (total > 0) & (last >= 0)
        room, last = _MOST_CARRIED * total.clip(0), last.clip(0)
        span = jnp.minimum(room / jnp.where(last > 0, last, 1) + _EASING * (last == 0), _EASING)
        fading = exp2(-_BELL * (day[1:] / (span[None] + 0.5)) ** 2)  # it adds up to about `span`
        falling = jnp.where(before > 0, jnp.minimum(window / jnp.where(before > 0, before, 1), 1), within[1:])
        kept = fading * falling * joined[None]
        own = (window - before * kept).clip(0)
        carried = kept * jnp.minimum(last, room / kept.sum(0).clip(1e-6))[None]
        return carried + own * ((total - carried.sum(0)) / own.sum(0))[None]


def _each(by_series: ArrayLike, axes: int) -> Array:
    """A table with series on its last axis, given this many axes."""
    return jnp.expand_dims(by_series, range(axes - np.ndim(by_series)))
