"""What grading needs from each year of days, worked out in one pass as the ensemble streams by."""

import operator
from functools import reduce
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxhydro.core.calendar import MONTH_DAYS, MONTH_EDGES, is_leap
from jaxhydro.core.model import Block, Consumer
from jaxhydro.core.noise import Stream


class YearCounts(NamedTuple):
    """Each year on its own: no spell or multi-day window reaches into the year before."""

    totals: Any  # [year, month, series, lane]
    wet_days: Any  # [year, month, series, lane]
    maxima: Any  # [year, 1 to 3 days, series, lane]
    longest: Any  # [year, wet or dry, series, lane]: the longest spell, in days
    spells: Any  # [year, wet or dry, series, lane]: how many


class _Spells(NamedTuple):
    running: Int[Array, "..."]
    longest: Int[Array, "..."]
    number: Int[Array, "..."]


def _longest_run(bits: UInt32[Array, "..."]) -> UInt32[Array, "..."]:
    """The longest run of ones in a word, by bisection."""
    starts = {1: bits}  # where runs of at least each length start
    for length in (1, 2, 4, 8):
        starts[2 * length] = starts[length] & (starts[length] >> length)
    found, where = jnp.zeros_like(bits), ~jnp.zeros_like(bits)
    for length in (16, 8, 4, 2, 1):
        longer = where & (starts[length] >> found)
        found, where = jnp.where(longer != 0, found + length, found), jnp.where(longer != 0, longer, where)
    return found


def _extend(spells: _Spells, bits: UInt32[Array, "..."], days: UInt32[Array, "..."]) -> _Spells:
    """Carry the spells through one month, whose days are the bits of a word, lowest first."""
    opening = lax.population_count(bits & ~(bits + 1))
    closing = lax.clz(~(bits << (32 - days)))
    begun = bits & ~((bits << 1) | jnp.minimum(spells.running, 1))
    return _Spells(
        jnp.where(opening == days, spells.running + days, closing),
        jnp.maximum(spells.longest, jnp.maximum(spells.running + opening, _longest_run(bits))),
        spells.number + lax.population_count(begun),
    )


def count_days(values: Float[Array, "366 year series lane"], leap: Bool[Array, "year"]) -> YearCounts:
    """Monthly totals and wet days, annual maxima and spells. A month's wet days are one word, so spells cost little."""

    def month(carry: Any, index: Array) -> tuple[Any, Any]:
        before, maxima, spells = carry
        days = (jnp.asarray(MONTH_DAYS, jnp.uint32)[index] - ((index == 1) & ~leap))[:, None, None]
        window = lax.dynamic_slice_in_dim(values, jnp.asarray(MONTH_EDGES, jnp.int32)[index], 31)
        # Written out day by day, since on a CPU that is several times faster than a reduction.
        rain = [window[day] if day < 28 else jnp.where(day < days, window[day], 0) for day in range(31)]
        wet = reduce(
            operator.or_, (jnp.where(each > 0, np.uint32(1 << day), np.uint32(0)) for day, each in enumerate(rain))
        )
        joined = [*before, *rain]
        pairs = list(map(operator.add, joined[1:-1], rain))
        triples = map(operator.add, joined[:-2], pairs)
        maxima = [reduce(jnp.maximum, sums, most) for sums, most in zip((rain, pairs, triples), maxima, strict=True)]
        before = [jnp.select([days == n for n in (28, 29, 30)], rain[28 - k : 31 - k], rain[31 - k]) for k in (2, 1)]
        wet = lax.optimization_barrier(wet)
        spells = _extend(spells, jnp.stack([wet, ~wet & ((1 << days) - 1)]), days[None])
        return (before, maxima, spells), (reduce(operator.add, rain), lax.population_count(wet).astype(jnp.uint8))

    zero, none = jnp.zeros(values.shape[1:], values.dtype), jnp.zeros((2, *values.shape[1:]), jnp.uint32)
    start = [zero] * 2, [zero] * 3, _Spells(none, none, none)
    (_, maxima, spells), monthly = lax.scan(month, start, jnp.arange(12, dtype=jnp.int32))
    parts = *monthly, jnp.stack(maxima), spells.longest.astype(jnp.int16), spells.number.astype(jnp.int16)
    return YearCounts(*(jnp.swapaxes(part, 0, 1) for part in parts))


def count_read_days(
    values: Float[Array, "366 year series lane"], leap: Bool[Array, "year"], read: Bool[Array, "366 year series"] | None
) -> YearCounts:
    """The same, with wet days and maxima from the days that were `read` singly. Totals have every day."""
    if read is None:
        return count_days(values, leap)
    return count_days(jnp.where(read[..., None], values, 0), leap)._replace(totals=count_days(values, leap).totals)


def highest_average(
    values: Float[Array, "366 year series lane"], weights: Float[Array, "year series"]
) -> Float[Array, "year lane"]:
    """Each year's wettest day in a weighted average of the series."""
    return jnp.einsum("dysl,ys->dyl", values, weights, precision="highest").max(0)


class CountDays(Consumer):
    """The consumer that gives each year's `YearCounts`, and the wettest day of its all-site average."""

    weights: Float[Array, "year series"]
    read: Bool[Array, "366 year series"] | None  # the days that count singly, if some do not

    def take(self, tally: None, block: Block, stream: Stream, year: Array, wanted: Array) -> tuple[None, Any]:
        years = year + jnp.arange(len(wanted), dtype=jnp.int32)
        weights = jnp.take(self.weights, years, axis=0, mode="clip")
        read = None if self.read is None else jnp.take(self.read, years, axis=1, mode="clip")
        counts = count_read_days(block.values, is_leap(stream.start_year + years), read)
        return None, (counts, highest_average(block.values, weights))
