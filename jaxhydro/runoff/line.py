"""The straight line from catchment rain to inflow."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.core.model import Block, Rework
from jaxhydro.core.noise import Stream

RAIN, INFLOW = range(2)  # the series that `LineInflow` gives


class Line(NamedTuple):
    """The line from a year's catchment rain to its inflow, and the sd of the scatter about it."""

    intercept: Float[ArrayLike, ""]
    slope: Float[ArrayLike, ""]
    noise: Float[ArrayLike, ""]
    least: Float[ArrayLike, ""]  # a year's inflow is at least this: 0, or -inf where the record has negative years


def inflows(
    rain: Float[Array, "step year lane"], line: Line, scatter: Float[ArrayLike, "year lane"] = 0.0
) -> Float[Array, "step year lane"]:
    """The line sets each year's inflow, which is spread over its months in proportion to their rain.

    A negative month of flow stays as it is, and the rest of the year is spread over the others.
    """
    yearly = jnp.maximum(line.intercept + line.slope * rain.sum(0) + scatter, line.least)
    if len(rain) == 1:
        return yearly[None]
    gains, losses = jnp.maximum(rain, 0), line.slope * jnp.minimum(rain, 0)
    gained, rest = gains.sum(0), yearly - losses.sum(0)
    return losses + jnp.where(gained[None] > 0, gains * (rest / gained)[None], rest[None] / len(rain))


class LineInflow(Rework):
    """A catchment's rain, with the inflow that the line gives as a second series."""

    line: Line

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        rain = block.values[:, :, 0]
        scatter = lax.cond(
            jnp.asarray(self.line.noise) > 0,
            lambda: (
                self.line.noise * stream.normal("line.scatter", year + jnp.arange(rain.shape[1])).astype(rain.dtype)
            ),
            lambda: jnp.zeros_like(rain[0]),
        )
        return block._replace(values=jnp.stack([rain, inflows(rain, self.line, scatter)], axis=2))
