"""A user's model, held to what the engine's consumers take for granted."""

from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.core.model import NOT_FINITE, Block, Rework
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static


class Guarded(Rework):
    """Values in float32, zero on a 29 February that does not exist, and none negative unless the record's are."""

    least: Float[ArrayLike, "series"]
    # Of the user's code. With it in the structure, an edit recompiles, and a checkpoint sees other inputs.
    program: str = static()

    user_code = True

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        values = jnp.where(block.real[:, :, None, None], block.values.astype(jnp.float32), 0)
        least = jnp.asarray(self.least)[None, None, :, None]
        faults = {"negative": values < least, NOT_FINITE: ~jnp.isfinite(values)}
        counts: dict[str, Any] = dict(block.counts)
        counts |= {name: counts.get(name, 0) + each.sum((0, 2), dtype=jnp.int32) for name, each in faults.items()}
        return Block(jnp.maximum(values, least), dict(block.labels), counts)
