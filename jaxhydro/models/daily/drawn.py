"""A daily model in which each replicate has its own draw of the parameters."""

from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxhydro.core.model import Block, Wrapper
from jaxhydro.core.noise import Stream
from jaxhydro.models.daily.model import Daily
from jaxhydro.models.daily.narrow import Narrow

_PURPOSE = "daily.draw"


class Drawn(Wrapper):
    """A draw is a few small tables of changes to the fitted model, so hundreds take less room than its matrices.

    The weather's random numbers are those of the fitted model, which makes the two ensembles easy to compare.
    """

    inner: Daily | Narrow
    changes: Any  # the model's own kind of draw. Each array has the draws last, or one entry there for them all

    @property
    def memoryless(self) -> bool:
        return self.inner.memoryless

    def start(self, stream: Stream) -> tuple[Any, Any]:
        count = max(each.shape[-1] for each in jax.tree.leaves(self.changes))
        # Replicates take the draws in turn, from one that the seed picks, so none comes twice before all have come.
        first = stream._replace(replicate=jnp.zeros(1, jnp.uint32)).words(_PURPOSE, 0)[0] % count
        chosen = ((first + stream.replicate) % count).astype(jnp.int32)
        draw = jax.tree.map(lambda each: jnp.take(each, chosen, axis=-1, mode="clip"), self.changes)
        return draw, self.inner.under(draw).start(stream)

    def advance(self, state: tuple[Any, Any], stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        draw, inside = state
        inside, block = self.inner.under(draw).advance(inside, stream, year)
        return (draw, inside), block
