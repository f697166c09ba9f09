"""A user's what-ifs, laid over any model."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.core.model import Block, Wrapper, pytree
from jaxhydro.core.noise import Stream


@pytree
class Scaled(Wrapper):
    """Every value times a factor."""

    factor: Float[ArrayLike, "step series"]

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        state, block = self.inner.advance(state, stream, year)
        return state, block._replace(values=block.values * jnp.asarray(self.factor)[:, None, :, None])


@pytree
class Stretched(Wrapper):
    """Annual departures from the mean times a factor."""

    mean: Float[ArrayLike, "series"]
    factor: Float[ArrayLike, ""]
    least: Float[ArrayLike, "series"]  # 0, or -inf where flows can be negative

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        state, block = self.inner.advance(state, stream, year)
        # In this form a factor of 1 changes nothing, even in the last bit.
        values = block.values + (self.factor - jnp.float32(1)) * (
            block.values - jnp.asarray(self.mean)[None, None, :, None]
        )
        least = jnp.asarray(self.least)[None, None, :, None]
        negative = block.counts.get("negative", 0) + (values < least).sum((0, 2), dtype=jnp.int32)
        return state, Block(jnp.maximum(values, least), block.labels, block.counts | {"negative": negative})
