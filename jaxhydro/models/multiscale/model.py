"""The multiscale model of daily rain and evaporation.

Standard normal *drivers* are each the sum of a daily AR(1), of storms that last a few days and cover the region, and of
three slow components. A gauge has two drivers: one decides whether a day is wet, and the other moves its total.
An evaporation series has one. Drivers are ordered: wet days, evaporation, totals.

Saved fits rely on STORM_PHI and COMPONENTS, so a change to either needs a new format version.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Complex, Float, Int

from jaxhydro.core.calendar import MONTH_DAYS, MONTH_EDGES, MONTH_OF_DAY
from jaxhydro.core.noise import Stream
from jaxhydro.models.daily.model import Daily, Field, Years, mixed, product
from jaxhydro.numerics.fusion import own_pass

# The normal scores at which amounts are tabulated.
SCORES = np.linspace(-4, 7, 128)
# A storm factor is an AR(1) added over two days, as a reading at a fixed hour splits a storm between two of them.
STORM_PHI = 0.25
FIRST, SECOND, STORM = "multiscale.first", "multiscale.second", "multiscale.storms"


def storm_correlation(lag: np.ndarray) -> np.ndarray:
    """The autocorrelation of a storm factor, from lag 1."""
    return (1 + STORM_PHI) / 2 * STORM_PHI ** (lag - 1.0)


class Component(NamedTuple):
    """A slow standard normal process: an AR(1) at evenly spaced knots, joined smoothly from day to day."""

    knots: int  # in a year
    persistence: float  # from knot to knot
    look_back: int  # the years of noise that a knot remembers, after which under 0.1% of its sd is left

    def basis(self) -> Float[np.ndarray, "366 knot"]:
        """Each day's weights on its year's knots and the next year's first, scaled so that its variance is 1."""
        within = (np.arange(366) - MONTH_EDGES[MONTH_OF_DAY] + 0.5) / MONTH_DAYS[MONTH_OF_DAY]
        place = (MONTH_OF_DAY + within) * self.knots / 12
        weights = np.maximum(1 - np.abs(place[:, None] - np.arange(self.knots + 1)), 0)
        return weights / np.sqrt((weights @ self.knot_correlation(0) * weights).sum(1, keepdims=True))

    def windows(self) -> tuple[Int[np.ndarray, "6 term"], Int[np.ndarray, "6 term"], Float[np.ndarray, "6 61 term"]]:
        """The basis in six equal parts of the year, which each touch few knots: each term's month, knot and weights.

        The sd changes by month, so each month has its own term for a knot.
        """
        terms = (np.eye(12)[MONTH_OF_DAY, :, None] * self.basis()[:, None]).reshape(6, 61, -1)
        touched = terms.any(1)
        used = np.argsort(~touched, axis=1, kind="stable")[:, : touched.sum(1).max()]
        month, knot = np.divmod(used.astype(np.int32), self.knots + 1)
        return month, knot, np.take_along_axis(terms, used[:, None], 2).astype(np.float32)

    def knot_correlation(self, years_apart: int) -> Float[np.ndarray, "knot knot"]:
        index = np.arange(self.knots + 1)
        return self.persistence ** np.abs(index[:, None] - index - years_apart * self.knots)

    def draw(self, stream: Stream, purpose: str, years: Years, drivers: int) -> Float[Array, "knot year lane driver"]:
        """Independent values at each year's knots. A knot is the same moving sum of noise in whichever block it is."""
        count, back = len(years.number), self.look_back * self.knots
        first = years.number[0] - self.look_back
        place = jnp.arange(back + count * self.knots + 1, dtype=jnp.int32)[:, None]
        slot = place % self.knots * drivers + jnp.arange((drivers + 1) // 2)[None, :]
        pair = stream.normal_pair(purpose, first + place // self.knots, slot)
        noise = jnp.swapaxes(jnp.concatenate(pair, axis=1)[:, :drivers], 1, 2)
        if back:
            age = np.arange(back, len(noise))[:, None] - np.arange(len(noise))
            weights = np.where((age >= 0) & (age <= back), self.persistence ** np.abs(age), 0)
            noise = product((weights / np.linalg.norm(weights[0])).astype(np.float32), noise)
        return noise[np.arange(self.knots + 1)[:, None] + self.knots * np.arange(count)]


COMPONENTS = {"weeks": Component(24, 0.0, 0), "seasons": Component(4, 0.5, 3), "decades": Component(1, 0.8, 32)}


class MultiscaleDraw(NamedTuple):
    """Each lane's changes to the fitted parameters."""

    slow_factor: Float[ArrayLike, "component driver lane"]  # on the sd
    threshold_shift: Float[ArrayLike, "phase 12 gauge lane"]
    score_factor: Float[ArrayLike, "1 12 series lane"]  # makes an amount's score standard again
    amount_factor: Float[ArrayLike, "phase 12 series lane"]
    tail_start: Float[ArrayLike, "1 12 series lane"]
    tail_knee: Float[ArrayLike, "1 12 series lane"]
    tail_factor: Float[ArrayLike, "1 1 series lane"]
    far_tail_factor: Float[ArrayLike, "1 1 series lane"]

    def amount(self, fitted: Array, drawn: Callable[[ArrayLike], Array]) -> Array:
        """From the fitted table's amount. A factor that grows with the excess is a heavier shape of tail."""
        excess, near = jnp.maximum(fitted - drawn(self.tail_start), 0), drawn(self.tail_factor)
        stretch = near + (drawn(self.far_tail_factor) - near) * excess / (excess + drawn(self.tail_knee))
        return drawn(self.amount_factor) * (fitted + (stretch - 1) * excess)


class Multiscale(Daily):
    amounts: Complex[ArrayLike, "phase 12 place series"]  # multiples of the mean, from `look_up_table`
    first: Field  # the daily part of the drivers of wet days and of evaporation
    second: Field  # what the daily part of a gauge's total has of its own
    storms: Field  # independent factors
    storm_weights: Float[ArrayLike, "factor 1 366 driver"]  # of their two-day sums
    slow_mixing: Float[ArrayLike, "component driver driver"]
    slow_sd: Float[ArrayLike, "component 12 driver"]
    daily_sd: Float[ArrayLike, "1 366 series"]
    threshold: Float[ArrayLike, "phase 366 gauge"]
    # An amount's score is a blend of the wet-day driver, the two daily fields and the slow part of the total's driver.
    blend: Float[ArrayLike, "4 1 366 gauge"]
    mean: Float[ArrayLike, "phase 366 series"]
    draw: MultiscaleDraw | None = None

    def under(self, draw: MultiscaleDraw) -> Self:
        return replace(self, draw=draw)

    def days(self, stream: Stream, years: Years) -> Float[Array, "366 year lane series"]:
        own = years.own()
        first, second = self.first.draw(stream, FIRST, years), self.second.draw(stream, SECOND, years)
        series, gauges = first.shape[-1], second.shape[-1]
        storms, slow = self.storms.two_day_sums(stream, STORM, years), self._slow(stream, own)

        def lasting(part: slice) -> Array:
            """All but the daily part of some drivers. With so few factors, a sum beats a matrix product."""
            weights = jnp.asarray(self.storm_weights)[..., part]
            return sum((storms[..., k, None] * own.pick(each) for k, each in enumerate(weights)), slow[..., part])

        def driver(part: slice) -> Array:
            return own.pick(self.daily_sd)[..., part] * first[..., part] + lasting(part)

        wetness = driver(slice(gauges))
        parts = wetness, first[..., :gauges], second, lasting(slice(series, None))
        score = sum(own.pick(weight) * part for weight, part in zip(jnp.asarray(self.blend), parts, strict=True))
        threshold, evap = own.pick(self.threshold), driver(slice(gauges, series))
        drawn = partial(own.drawn_by_day, stream=stream)
        if self.draw is not None:
            threshold, factor = threshold + drawn(self.draw.threshold_shift), drawn(self.draw.score_factor)
            score, evap = score * factor[..., :gauges], evap * factor[..., gauges:]
        rain = jnp.where(wetness > threshold, table_place(jnp.asarray(score)), 0)
        amounts = interpolated(self.amounts, own.pick, jnp.concatenate([rain, table_place(evap)], axis=-1), stream)
        return own.pick(self.mean) * (amounts if self.draw is None else self.draw.amount(amounts, drawn))

    def knots(self, index: int, stream: Stream, years: Years) -> Float[Array, "knot year lane driver"]:
        """One slow component's values, before each month's sd."""
        (name, component), mixing = list(COMPONENTS.items())[index], jnp.asarray(self.slow_mixing)[index]
        knots = mixed(component.draw(stream, f"multiscale.{name}", years, len(mixing)), mixing)
        return knots if self.draw is None else knots * jnp.asarray(self.draw.slow_factor)[index].T[None, None]

    def _slow(self, stream: Stream, years: Years) -> Float[Array, "366 year lane driver"]:
        sd, weights, values = jnp.asarray(self.slow_sd), [], []
        for index, component in enumerate(COMPONENTS.values()):
            knots = self.knots(index, stream, years)
            month, knot, weight = component.windows()
            weights.append(weight)
            values.append(knots[knot] * sd[index][month][:, :, None, None])
        slow = jnp.einsum("wdk,wkyls->wdyls", np.dstack(weights), jnp.hstack(values), precision="highest")
        return slow.reshape(366, *slow.shape[2:])


def interpolated(
    amounts: Complex[ArrayLike, "phase 12 place series"],
    pick: Callable[[np.ndarray], Array],
    place: Array,
    stream: Stream,
) -> Float[Array, "..."]:
    """In each day's table. `pick` lays an array on [phase, day, series] out as `place` is."""
    table = jnp.asarray(amounts)
    starts = np.arange(table.size, dtype=np.int32).reshape(table.shape)[:, MONTH_OF_DAY, 0]
    # A CPU looks up one value at a time, and would work out each index that way too.
    index = own_pass(lambda: pick(starts) + place.astype(jnp.int32) * table.shape[-1], stream.runtime_true)
    entry = table.ravel().at[index].get(mode="promise_in_bounds", wrap_negative_indices=False)
    return entry.real + entry.imag * (place - place.astype(jnp.int32).astype(jnp.float32))


def look_up_table(amounts: Float[np.ndarray, "phase 12 series score"]) -> Complex[np.ndarray, "phase 12 place series"]:
    """Amounts laid out for a CPU, where a look-up is slow. Place 0 is a dry day.

    Each entry and its slope travel as one complex number. With the series last, dry days share a few cache lines.
    """
    table = np.swapaxes(np.insert(amounts, 0, 0, axis=-1), -1, -2)
    return np.ascontiguousarray(table[..., :-1, :] + 1j * np.diff(table, axis=-2), np.complex64)


def table_place(score: Float[Array, "..."]) -> Float[Array, "..."]:
    """Where a score lies in a table of amounts, past its first entry."""
    return 1 + jnp.clip((score - float(SCORES[0])) / float(SCORES[1] - SCORES[0]), 0, len(SCORES) - 1.001)
