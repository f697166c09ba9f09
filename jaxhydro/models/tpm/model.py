"""Boughton's (1999) daily rain: a Markov chain of rain states, with each year rescaled to widen the annual totals."""

from collections.abc import Callable, Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from jaxhydro.core.calendar import LEAP_DAY, MONTH_OF_DAY, is_leap
from jaxhydro.core.model import Block, Consumer, Model
from jaxhydro.core.noise import Stream, unit_interval
from jaxhydro.numerics.fusion import together
from jaxhydro.numerics.powers import LN2, exp2, log2

MEDIAN_SHIFT = 0.3665  # -ln ln 2, as the paper rounds it: K is 0 at the median
LEAST_RATIO = 0.01  # the adjustment never leaves a year with less than this share of its rain
SPIN_UP = 30  # days of the December before
FLOORED = "annual totals that F would have taken below zero, and keep a hundredth of their rain instead"

_DAYS, _YEAR = "tpm.days", "tpm.year"
_PAIRS = 183
_STEPS = np.r_[366 - SPIN_UP : 366, :366]


def _choose(state: Int[Array, "..."], options: Sequence[Array]) -> Array:
    """Each state's option, or the first for a lower state. Selects are much faster than a gather on a CPU."""
    chosen = options[0]
    for index, option in enumerate(options[1:], 1):
        chosen = jnp.where(state >= index, option, chosen)
    return chosen


def amount_chance(word: UInt32[Array, "..."], coarse: UInt32[Array, "..."], fine: UInt32[Array, "..."]) -> Array:
    """A uniform number in (0, 1) with 47 bits near zero, from the word whose high bits chose the day's state.

    `coarse` and `fine` are drawn once a year. Adding them makes the result exactly uniform and independent of the
    state, and the word's low bits set each day apart from the others. So a day costs 32 random bits instead of 80.
    """
    leading = ((word + coarse) & 0xFFFF).astype(jnp.int32).astype(jnp.float32)
    return jnp.minimum((leading + unit_interval(word + fine)) * 2.0**-16, 1 - 2.0**-24)


class Tpm(Model):
    """Independent gauges. Years are the vector axis: each spins its chain up over the December before."""

    # A state is reached by the 31-bit numbers above its edge.
    edges: Int[ArrayLike, "12 state next_state series"]
    start_edges: Int[ArrayLike, "next_state series"]  # the chain's long-run distribution when the spin-up begins
    # For each wet state, t = -ln(1 - reach · chance). A middle state's rain is offset + slope · t; the top state's log
    # rain is offset + slope · K(ln t).
    offset: Float[ArrayLike, "366 wet_state series"]
    slope: Float[ArrayLike, "366 wet_state series"]
    reach: Float[ArrayLike, "366 wet_state series"]
    top: Int[ArrayLike, "366 series"]
    least: Float[ArrayLike, "366 series"]  # the least rain of the top state
    shape: Float[ArrayLike, "series"]  # A
    factor: Float[ArrayLike, "series"]  # F
    annual_mean: Float[ArrayLike, "series"]

    lanes = 1
    memoryless = True

    @property
    def stride(self) -> int:
        return max(256 >> (np.size(self.shape) - 1).bit_length(), 32)

    def advance(self, state: None, stream: Stream, year: Int[Array, ""]) -> tuple[None, Block]:
        years = year + jnp.arange(self.stride, dtype=jnp.int32)
        series = jnp.arange(np.size(self.shape), dtype=jnp.int32)[:, None]
        leap = is_leap(stream.start_year + years)[None, :, None]
        words = _daily_words(stream, years, series)
        states = self._states(words, stream.words(_YEAR, years[None], 2 * series)[0], leap)
        coarse, fine = stream.words(_YEAR, years[None, None], 2 * series[None] + 1)
        rain = self.rain(states, lambda: amount_chance(words[SPIN_UP:], coarse, fine), stream.runtime_true)

        total, mean, factor = rain.sum(0), _each(self.annual_mean), _each(self.factor)
        ratio = factor - (factor - 1) * mean / jnp.maximum(total, 1e-20)
        floored = ((ratio < LEAST_RATIO) & (total > 0)).sum(0, dtype=jnp.int32)
        # The select keeps XLA from folding the product into a later sum, which on a CPU is several times slower.
        rain = jnp.where(rain > 0, rain * jnp.maximum(ratio, LEAST_RATIO)[None], 0)
        return None, Block(jnp.swapaxes(rain, 1, 2), {}, {FLOORED: floored})

    def _states(self, words: Array, first: Array, leap: Array) -> Int[Array, "366 series year lane"]:
        def pick(word: Array, edges: Sequence[Array]) -> Array:
            number = (word >> 1).astype(jnp.int32)
            return sum(((number > edge).astype(jnp.int32) for edge in edges), jnp.int32(0))

        def day(state: Array, today: Any) -> tuple[Array, Array]:
            word, month, leap_day = today
            rows = _each(jnp.asarray(self.edges)[month])
            following = pick(word, [_choose(state, list(rows[:, edge])) for edge in range(rows.shape[1])])
            absent = leap_day & ~leap
            state = jnp.where(absent, state, following)
            return state, jnp.where(absent, 0, state)

        days = words, MONTH_OF_DAY[_STEPS].astype(np.int32), _STEPS == LEAP_DAY
        return lax.scan(day, pick(first, list(_each(self.start_edges))), days)[1][SPIN_UP:]

    def rain(
        self, states: Int[Array, "366 series year lane"], chance: Callable[[], Array], runtime_true: ArrayLike
    ) -> Array:
        """Each day's rain before the annual adjustment. `chance()` gives uniforms, and the wettest days are near 0."""

        def of_state(table: ArrayLike) -> Array:
            return _choose(states - 1, list(jnp.swapaxes(_each(table), 0, 1)))

        def exponential() -> tuple[Array, Array]:
            cut = of_state(self.reach) * chance()
            slope = jnp.broadcast_to(of_state(self.slope), cut.shape)  # one wet state needs no select
            series = cut * (1 + cut * (1 / 2 + cut * (1 / 3)))  # jnp.log1p does not vectorise on a CPU
            return jnp.where(jnp.abs(cut) < 2.0**-6, series, -LN2 * log2(1 - cut)), slope

        # In two passes, since one long chain of logarithms leaves a core waiting on each result.
        t, slope = together(exponential, runtime_true)
        offset, g = of_state(self.offset), LN2 * log2(t)
        # K = A + C / (G - A), without its cancellation. Rounding must not carry G across the pole at A.
        k = -(g + MEDIAN_SHIFT) / jnp.maximum(1 - g * _each(1 / jnp.asarray(self.shape))[None], 1e-6)
        top = jnp.maximum(exp2(jnp.minimum(offset + slope * k, 30) * (1 / LN2)), _each(self.least))
        return jnp.where(states == _each(self.top), top, jnp.where(states == 0, 0, offset + slope * t))


def _each(table: ArrayLike) -> Array:
    """A table whose last axis is the series, with axes added for the years and lanes."""
    return jnp.asarray(table)[..., None, None]


def _daily_words(stream: Stream, years: Array, series: Array) -> UInt32[Array, "step series year lane"]:
    """A word for each day of the spin-up, which are those that the year before ended on, and of the year."""
    pair = jnp.arange(-SPIN_UP // 2, _PAIRS, dtype=jnp.int32)[:, None, None]
    before = (pair < 0).astype(jnp.int32)

    def as_floats() -> Any:
        words = stream.words(_DAYS, years[None, None] - before, series[None] * _PAIRS + pair + before * _PAIRS)
        return tuple(lax.bitcast_convert_type(word, jnp.float32) for word in words)

    words = jnp.stack(
        [lax.bitcast_convert_type(word, jnp.uint32) for word in together(as_floats, stream.runtime_true)], axis=1
    )
    return words.reshape(len(_STEPS), *words.shape[2:])


class TotalAndWettest(Consumer):
    """The consumer that keeps each year's total and its wettest day, as [year, series, lane]."""

    def take(self, tally: None, block: Block, stream: Stream, year: Array, wanted: Array) -> tuple[None, Any]:
        return None, (block.values.sum(0), block.values.max(0))
