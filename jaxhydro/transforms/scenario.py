"""A user's what-ifs, laid over any model."""

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.core.model import Block, Rework
from jaxhydro.core.noise import Stream


class Scaled(Rework):
    """Every value times a factor."""

    factor: Float[ArrayLike, "step series"]

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        return block._replace(values=block.values * jnp.asarray(self.factor)[:, None, :, None])


class Stretched(Rework):
    """Annual departures from the mean times a factor."""

    mean: Float[ArrayLike, "series"]
    factor: Float[ArrayLike, ""]
    least: Float[ArrayLike, "series"]  # 0, or -inf where flows can be negative

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        # In this form a factor of 1 changes nothing, even in the last bit.
        values = block.values + (self.factor - jnp.float32(1)) * (
            block.values - jnp.asarray(self.mean)[None, None, :, None]
        )
        least = jnp.asarray(self.least)[None, None, :, None]
        negative = block.counts.get("negative", 0) + (values < least).sum((0, 2), dtype=jnp.int32)
        return Block(jnp.maximum(values, least), block.labels, {**block.counts} | {"negative": negative})
