"""Months from any annual model, each year leading on from the last at every site.

On a scale that makes them about normal, a site's months are a regression on the month before the year, the year's
total and the next year's total, at the site and over the region. What the regression leaves over is borrowed from two
observed years of like wetness, at all sites together. The months are then made to add up to the annual model's total.

The arithmetic of one year runs on NumPy arrays too, so that calibration needs no compiling. A stored fit keeps its
`Patterns`, so calibration may change, and this file's arithmetic may not.
"""

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.core.model import Block, Wrapper
from jaxhydro.core.noise import Stream, unit_interval
from jaxhydro.numerics import powers
from jaxhydro.numerics.fusion import own_pass

CLASSES = 16  # of a year's regional wetness
_REACH = 0.15  # how far a donor's rank may lie from the year's, as a share of all the donors
_MOST_MIXED = 0.6  # the second donor's weight is uniform within this of zero
_FARTHEST = 4.0  # standard deviations, beyond which the regression is not followed
_MOST_BASE = 0.8  # of a year's total. In a drier year than that allows, the months' floors are lowered
_TRACE = 1e-9  # of a usual month, so that a year with any water has somewhere to put it


class Scale(NamedTuple):
    """Values above `floor` as a power, less its mean and over its sd. Scores below that of the floor give the floor."""

    floor: Float[ArrayLike, "... series 1"]
    unit: Float[ArrayLike, "... series 1"]
    power: Float[ArrayLike, "... series 1"]
    mean: Float[ArrayLike, "... series 1"]
    sd: Float[ArrayLike, "... series 1"]

    def score(self, values: Any) -> Any:
        return (_power((values - self.floor) / self.unit, self.power) - self.mean) / self.sd

    def above_floor(self, scores: Any) -> Any:
        return self.unit * _power(self.mean + self.sd * scores, 1 / self.power)  # type: ignore[operator]


def _power(base: Any, exponent: Any) -> Any:
    return np.maximum(base, 0) ** exponent if isinstance(base, np.ndarray) else powers.power(base, exponent)


class Patterns(NamedTuple):
    """All that calibration finds. Donors are in order of regional wetness."""

    month: Scale  # on [12, series, 1]
    year: Scale  # on [series, 1]
    # On the month before, this year and the next: the site's, then the region's.
    slopes: Float[ArrayLike, "6 12 series 1"]
    residuals: Float[ArrayLike, "donor 12 series"]
    give: Float[ArrayLike, "12 series 1"]  # how much of a shortfall in the year's total each month takes up
    # The month before a replicate begins: a slope on the first year's score, and each donor's residual.
    first_slope: Float[ArrayLike, "series 1"]
    first_residuals: Float[ArrayLike, "donor series"]
    weights: Float[ArrayLike, "series"]  # a year's regional wetness is the weighted sum of its totals
    edges: Float[ArrayLike, "classes-1"]
    donor_year: Int[ArrayLike, "donor"]

    def year_scores(self, totals: Any) -> Any:
        """Of totals on [year, series, lane]."""
        return Scale(*(each[None] for each in self.year)).score(totals).clip(-_FARTHEST, _FARTHEST)  # type: ignore[index]

    def donors(self, totals: Any, chances: Any) -> tuple[Any, Any, Any]:
        """Two donors for each year, and the second's weight, from four uniform numbers. All are used equally."""
        weights, edges = self.weights[None, :, None], self.edges[:, None, None]  # type: ignore[index]
        count = np.shape(self.residuals)[0]
        wetness: Any = (weights * totals).sum(1)
        place = ((wetness[None] > edges).sum(0, dtype="float32") + chances[0]) / CLASSES
        nearby = (reflected(place + _REACH * (2 * chance - 1)) for chance in chances[1:3])
        first, second = ((each * count).astype("int32").clip(0, count - 1) for each in nearby)
        return first, second, _MOST_MIXED * (2 * chances[3] - 1)

    def months(
        self, before: Any, total: Any, scores: Any, residual: Any, in_full: Callable[[Callable[[], Any]], Any]
    ) -> tuple[Any, Any]:
        """The score of one year's last month, and its months as [12, series, lane].

        `before` is the last year's result, and `scores` those of this year's total and the next year's.
        `in_full` does a piece of work that XLA would otherwise repeat for each use of it.
        """
        slopes: Any = self.slopes
        month: Any = self.month
        own = [before, *scores]
        regional = [each.mean(0, keepdims=True) for each in own]
        expected = sum(slopes[index] * cause[None] for index, cause in enumerate(own + regional))
        values = in_full(lambda: month.above_floor(expected + residual))
        trace = _TRACE * month.unit
        values = values + trace * (_sum(values) < _sum(trace))[None]
        base, losses = month.floor.clip(0), month.floor.clip(None, 0)
        shrunk = (_MOST_BASE * total.clip(0) / (_sum(base) + _sum(trace))).clip(None, 1)
        floor = losses + base * shrunk[None]
        wanted = total - _sum(losses) - _sum(base) * shrunk
        # Scaling every month alike would break the join, so those that vary most with the total go first.
        gap = (wanted.clip(0) - _sum(values)) / _sum(self.give * values)
        values = values * (1 + self.give * gap.clip(0)[None]) / (1 - self.give * gap.clip(None, 0)[None])
        values = floor + values * (wanted / _sum(values))[None]
        return Scale(*(each[-1] for each in month)).score(values[-1]).clip(-_FARTHEST, _FARTHEST), values


def _sum(months: Any) -> Any:
    """XLA vectorises a chain of additions on a CPU, and not a reduction."""
    halves = months[:6] + months[6:]
    quarters = halves[:3] + halves[3:]
    return quarters[0] + quarters[1] + quarters[2]


def reflected(place: Any) -> Any:
    """Folded back into 0 to 1, so that the driest and wettest donors are used as often as the rest."""
    return 1 - abs(1 - abs(place))


def mixed(first: Any, second: Any, weight: Any) -> Any:
    """The squares of the weights add to 1, which keeps every variance and correlation of the residuals."""
    return (1 - weight * weight) ** 0.5 * first + weight * second


def as_text(patterns: Patterns) -> str:
    """JSON, for a fit to keep. Seven digits are all that float32 holds."""

    def plain(table: Any) -> Any:
        if isinstance(table, Scale):
            return {name: plain(each) for name, each in table._asdict().items()}
        return table.tolist() if table.dtype.kind == "i" else np.char.mod("%.7g", table).astype(float).tolist()

    return json.dumps({name: plain(each) for name, each in patterns._asdict().items()}, separators=(",", ":"))


def from_text(text: str) -> Patterns:
    def table(plain: Any) -> Any:
        if isinstance(plain, dict):
            return Scale(**{name: table(each) for name, each in plain.items()})
        return np.array(plain, np.int32 if isinstance(plain[0], int) else np.float32)

    return Patterns(**{name: table(each) for name, each in json.loads(text).items()})


class Months(Wrapper):
    """A year's last months lead into the next year, so the annual model is kept one block ahead."""

    patterns: Patterns

    def start(self, stream: Stream) -> tuple[Any, Block, Float[Array, "series lane"]]:
        inner, block = self.inner.advance(self.inner.start(stream), stream, jnp.int32(0))
        residuals = jnp.asarray(self.patterns.first_residuals)
        donor = (stream.uniform("months.first", 0) * len(residuals)).astype(jnp.int32)
        expected = self.patterns.first_slope * self.patterns.year_scores(block.values[0, :1])[0]
        return inner, block, expected + jnp.take(residuals, donor, 0, mode="clip").T

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        inner, block, before = state
        inner, ahead = self.inner.advance(inner, stream, year + self.stride)
        patterns, totals = self.patterns, block.values[0]
        scores = patterns.year_scores(jnp.concatenate([totals, ahead.values[0, :1]]))
        words = stream.words("months.donors", year + jnp.arange(self.stride))
        chances = [unit_interval(half) for word in words for half in (word, word << 16)]
        first, second, weight = patterns.donors(totals, chances)
        in_full = partial(own_pass, runtime_true=stream.runtime_true)

        def one_year(before: Array, given: tuple[Array, ...]) -> tuple[Array, Array]:
            total, this, following, first, second, weight = given
            rows = (jnp.take(jnp.asarray(patterns.residuals), each, 0, mode="clip") for each in (first, second))
            residual = jnp.moveaxis(mixed(next(rows), next(rows), weight[:, None, None]), 0, -1)
            return patterns.months(before, total, (this, following), residual, in_full)

        before, months = lax.scan(one_year, before, (totals, scores[:-1], scores[1:], first, second, weight))
        labels = {**block.labels} | {"donor_year": jnp.asarray(patterns.donor_year)[first]}
        return (inner, ahead, before), Block(jnp.swapaxes(months, 0, 1), labels, block.counts)
