"""Balanced drawdown: the level to which the reservoirs are drawn, so that they are left equally full."""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

# Trying every corner costs reservoirs × corners. Past this many, halving is cheaper, and grows only with reservoirs.
_MOST_CORNERS = 16

Values = Float[Array, "..."]


def total(parts: Sequence[Values]) -> Values:
    return reduce(jnp.add, parts)


class Source(NamedTuple):
    """A reservoir as the demand sees it."""

    live: Values  # water above dead storage; negative if the lake has dried below that
    size: Values  # capacity above dead storage
    outlet: Values | None

    def draw(self, level: Values | float) -> Values:
        above = jnp.maximum(self.live - level * self.size, 0)
        return above if self.outlet is None else jnp.minimum(above, self.outlet)


def drawn(sources: Sequence[Source], level: Values | float) -> Values:
    return total([each.draw(level) for each in sources])


def level_for(sources: Sequence[Source], need: Values) -> Values:
    """The share of live capacity at which the draws add up to `need`; 0 if they cannot.

    The sum is piecewise linear in the level. It has a corner where a draw ends, or leaves its outlet's limit.
    """
    ends = [each.live * (1 / each.size) for each in sources]
    corners = ends + [(each.live - each.outlet) * (1 / each.size) for each in sources if each.outlet is not None]
    top = jnp.maximum(reduce(jnp.maximum, ends), 0)
    if len(corners) > _MOST_CORNERS:
        low, high = _by_halving(sources, need, top)
    else:
        low, high = jnp.zeros_like(top), top
        for corner in corners:
            enough = drawn(sources, corner) >= need
            low = jnp.maximum(low, jnp.where(enough, corner, 0))
            high = jnp.minimum(high, jnp.where(enough, top, corner))
    at_low, at_high = drawn(sources, low), drawn(sources, high)
    part = jnp.where(at_low > jnp.maximum(need, at_high), (at_low - need) / (at_low - at_high), 0)
    return low + part * (high - low)


def _by_halving(sources: Sequence[Source], need: Values, top: Values) -> tuple[Values, Values]:
    """A bracket so narrow that a corner inside it matters no more than rounding does."""

    def level(share: Values) -> Values:
        """Halving this share keeps the bracket narrow at ordinary levels, even while a small weir is in flood."""
        return jnp.minimum(share / (1 - share), top)

    def halve(low: Values, step: Values) -> tuple[Values, None]:
        """Twice in one pass over the reservoirs, since reading them costs more than the arithmetic."""
        enough = [drawn(sources, level(low + quarter * step)) >= need for quarter in (1, 2, 3)]
        return low + total([jnp.where(each, step, 0) for each in enough]), None

    steps = 0.25 ** jnp.arange(1, (jnp.finfo(top.dtype).nmant - 3) // 2, dtype=top.dtype)
    low = lax.scan(halve, jnp.zeros_like(top), steps)[0]
    return level(low), level(low + steps[-1])
