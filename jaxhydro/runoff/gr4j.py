"""GR4J (Perrin, Michel and Andréassian 2003). Store levels are shares of their capacities."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int
from scipy.special import binom

from jaxhydro.core.pytree import static
from jaxhydro.runoff.stores import Fluxes, Range, RunoffModel, between, mornings, spread_over

ROUTED = 0.9  # the share of runoff that passes through the routing store
_LONGEST_LAG = 10


class Stores(NamedTuple):
    soil: Float[Array, "..."]
    routing: Float[Array, "..."]
    recent: Float[Array, "day ..."]  # the runoff that may still be on its way, oldest first


class GR4J(RunoffModel):
    x1: Float[ArrayLike, "..."]  # soil capacity, mm
    x2: Float[ArrayLike, "..."]  # exchange with groundwater, mm a day
    x3: Float[ArrayLike, "..."]  # routing capacity, mm
    x4: Float[ArrayLike, "..."]  # lag, days
    longest_lag: int = static(default=_LONGEST_LAG)  # sets the delay lines. A larger x4 gives NaN

    ranges: ClassVar = {
        "x1": Range(0.01, 1e5, 1.0, 5000.0),
        "x2": Range(-1000.0, 1000.0, -50.0, 10.0),
        "x3": Range(0.001, 1e5, 0.02, 5000.0),
        "x4": Range(0.5, 50.0, 0.5, _LONGEST_LAG),
    }
    generations, generations_apart, niches = 64, 44, ("x3", "x4")

    @classmethod
    def from_unit_cube(cls, point: Float[Array, "4 ..."]) -> Self:
        x1, x2, x3, x4 = cls.ranges.values()

        def geometric(span: Range, share: Array) -> Array:
            return jnp.exp(between(math.log(span.low), math.log(span.high), share))

        # Arid catchments turn on an exchange of hundredths of a millimetre, and others on tens.
        exchange = 0.1 * jnp.sinh(between(math.asinh(10 * x2.low), math.asinh(10 * x2.high), point[1]))
        lag = jnp.clip(geometric(x4, point[3]), x4.low, x4.high)
        return cls(geometric(x1, point[0]), exchange, geometric(x3, point[2]), lag)

    @classmethod
    def of(cls, parameters: Mapping[str, Any], fixed: bool = False) -> Self:
        needed = math.floor(np.max(parameters["x4"])) + 1
        return cls(**parameters, longest_lag=needed if fixed else max(needed, _LONGEST_LAG))

    def start(self, like: Float[Array, "..."]) -> Stores:
        recent = jnp.zeros((2 * self.longest_lag - 1, *like.shape), like.dtype)
        return Stores(jnp.full_like(like, 0.3), jnp.full_like(like, 0.5), recent)

    def run(
        self, stores: Stores, net: Float[Array, "day ..."], days: Int[ArrayLike, ""] | None = None
    ) -> tuple[Stores, Fluxes]:
        x1, x2, x3, x4 = spread_over(stores.soil, self.x1, self.x2, self.x3, self.x4)
        x3 = jnp.where(x4 <= self.longest_lag, x3, jnp.nan)
        wetting = jnp.tanh(net * (1 / x1)[None])
        soil, level = mornings(_next_soil, stores.soil, wetting, days)
        gain = _soil_gain(level, wetting)
        runoff = jnp.where(net > 0, jnp.maximum(net - x1[None] * gain, 0), 0) + x1[None] * _seepage(level + gain)

        queue = jnp.concatenate([stores.recent, runoff])
        slow, quick = (jnp.diff(curve, axis=0) for curve in _arrived(x4, self.longest_lag))
        routed = _delayed(queue, slow * (ROUTED / x3)[None], len(net))
        direct = _delayed(queue, quick * (1 - ROUTED), len(net))
        recent = lax.dynamic_slice_in_dim(queue, len(net) if days is None else days, len(stores.recent))

        leak = x2 / x3

        def next_routing(level: Array, inflow: Array) -> Array:
            filled = jnp.maximum(level + inflow + leak * _power_3_5(level), 0)
            return filled / jnp.sqrt(jnp.sqrt(1 + filled**4))

        routing, level = mornings(next_routing, stores.routing, routed, days)
        offered = leak[None] * _power_3_5(level)
        filled = jnp.maximum(level + routed + offered, 0)
        bypass = jnp.maximum(direct + x3[None] * offered, 0)
        exchange = x3[None] * jnp.maximum(offered, -level - routed) + bypass - direct
        fluxes = Fluxes(x3[None] * _release(filled) + bypass, x1[None] * jnp.maximum(-gain, 0), exchange)
        return Stores(soil, routing, recent), fluxes

    def held(self, stores: Stores) -> Float[Array, "..."]:
        x1, x3, x4 = spread_over(stores.soil, self.x1, self.x3, self.x4)
        slow, quick = _arrived(x4, self.longest_lag)
        newest = stores.recent[::-1]
        delayed = ROUTED * (newest[: len(slow) - 1] * (1 - slow[1:])).sum(0)
        delayed += (1 - ROUTED) * (newest * (1 - quick[1:-1])).sum(0)
        return x1 * stores.soil + x3 * stores.routing + delayed


def _soil_gain(level: Array, wetting: Array) -> Array:
    """`wetting` is tanh(net rain / x1), with its sign, so that wet and dry days share one division."""
    wet = wetting > 0
    room = jnp.where(wet, 1 - level * level, level * (2 - level))
    return room * wetting / (1 + jnp.where(wet, level, level - 1) * wetting)


def _seepage(level: Array) -> Array:
    """level × (1 - (1 + y)^-¼) by its series. y is under 0.04, where the closed form cancels."""
    y = (4 / 9 * level) ** 4
    total = jnp.zeros_like(y)
    for term in range(11 if y.dtype == jnp.float64 else 5, 0, -1):
        total = total * y - float(binom(-0.25, term))
    return level * y * total


def _next_soil(level: Array, wetting: Array) -> Array:
    level = level + _soil_gain(level, wetting)
    return level - _seepage(level)


def _power_3_5(level: Array) -> Array:
    """The root is kept off zero, where its gradient is infinite."""
    return level**3 * jnp.sqrt(jnp.maximum(level, 1e-12))


def _release(level: Array) -> Array:
    """level × (1 - (1 + level⁴)^-¼), in a form that keeps its digits in a drought."""
    square = jnp.sqrt(1 + level**4)
    root = jnp.sqrt(square)
    return level * (level**4 / (root * (root + 1) * (square + 1)))


def _arrived(x4: Float[Array, "..."], longest: int) -> tuple[Float[Array, "day ..."], Float[Array, "day ..."]]:
    """The share of a day's runoff that each delay line has passed on after 0, 1, 2... days."""
    lags = jnp.expand_dims(jnp.arange(2 * longest + 1, dtype=x4.dtype), range(1, x4.ndim + 1)) / x4[None]
    rising, falling = jnp.minimum(lags, 1) ** 2.5, jnp.clip(2 - lags, 0, 1) ** 2.5
    return rising[: longest + 1], jnp.where(lags < 1, rising / 2, 1 - falling / 2)


def _delayed(queue: Float[Array, "past ..."], weights: Float[Array, "lag ..."], days: int) -> Float[Array, "day ..."]:
    first = len(queue) - days
    return jnp.asarray(sum(weights[lag][None] * queue[first - lag :][:days] for lag in range(len(weights))))
