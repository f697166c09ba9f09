"""The compiled heart of the engine: one model and one consumer, fused, over a span of years."""

from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Int

from jaxhydro.core.model import Block, Consumer, Model, Wrapper, next_block
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.engine.devices import cpu_options
from jaxhydro.engine.programs import Program


class Keep(Consumer):
    """The consumer that keeps the values, as [year, step, series, lane], and the labels."""

    def take(self, tally: None, block: Block, stream: Stream, year: Array, wanted: Array) -> tuple[None, Any]:
        return None, (jnp.swapaxes(block.values, 0, 1), block.labels)


class SideBySide(Wrapper):
    """Several blocks of a memoryless model at once, which gives a GPU wide work from one long replicate."""

    blocks: int = static()

    @property
    def stride(self) -> int:
        return self.inner.stride * self.blocks

    @property
    def memoryless(self) -> bool:
        return True

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        years = year + self.inner.stride * jnp.arange(self.blocks, dtype=jnp.int32)
        axes: Any = Block._make((1, 0, 0, 1))
        block = jax.vmap(lambda first: next_block(self.inner, state, stream, first)[1], out_axes=axes)(years)
        values = block.values.reshape(len(block.values), self.stride, *block.values.shape[3:])
        labels, counts = jax.tree.map(lambda each: each.reshape(self.stride, -1), (block.labels, block.counts))
        return state, Block(values, labels, counts)


class Carry(NamedTuple):
    """What one span of years hands to the next."""

    state: Any
    tally: Any


def begin(model: Model, consumer: Consumer, stream: Stream) -> Carry:
    return Carry(model.start(stream), consumer.start(stream.lanes))


def one_block(
    model: Model, consumer: Consumer, stream: Stream, carry: Carry, year: Int[Array, ""], end: Int[Array, ""]
) -> tuple[Carry, Any, Block]:
    state, block = next_block(model, carry.state, stream, year)
    wanted = year + jnp.arange(model.stride, dtype=jnp.int32) < end
    tally, output = consumer.take(carry.tally, block, stream, year, wanted)
    counts = {name: jnp.where(wanted[:, None], count, 0).astype(jnp.int32) for name, count in block.counts.items()}
    return Carry(state, tally), output, block._replace(counts=counts)


def span(
    model: Model, consumer: Consumer, stream: Stream, carry: Carry, first: Array, end: Array, slots: int
) -> tuple[Carry, Any, dict[str, Int[Array, "lane"]]]:
    """Run from year `first` to `end`, with room for the output of `slots` blocks.

    The number of blocks is data, so runs of any length share one program.
    """
    # Tracing the block once, and calling that trace twice, halves the time before compilation.
    step = jax.jit(one_block, inline=True)
    _, output, block = step.eval_shape(model, consumer, stream, carry, first, end)
    # Made in their final shape, since a reshape after the loop would copy them.
    outputs = jax.tree.map(lambda each: jnp.zeros((slots * model.stride, *each.shape[1:]), each.dtype), output)
    counts = jax.tree.map(lambda each: jnp.zeros(each.shape, each.dtype), block.counts)

    def body(index: Array, loop: tuple[Carry, Any, Any]) -> tuple[Carry, Any, Any]:
        carry, outputs, counts = loop
        carry, output, block = step(model, consumer, stream, carry, first + index * model.stride, end)
        put = partial(lax.dynamic_update_slice_in_dim, start_index=index * model.stride, axis=0)
        outputs = jax.tree.map(put, outputs, output)
        return carry, outputs, jax.tree.map(jnp.add, counts, block.counts)

    blocks = (end - first + model.stride - 1) // model.stride
    carry, outputs, counts = lax.fori_loop(jnp.int32(0), blocks, body, (carry, outputs, counts))
    return carry, outputs, {name: count.sum(0) for name, count in counts.items()}


@cache
def compiled(platform: str, user_code: bool = False) -> tuple[Program, Program]:
    """`begin` and `span`, for one kind of device."""
    # Processors without 512-bit vectors ignore the preference. Fast min and max skip the checks for NaN,
    # which none of the package's own models or consumers makes.
    options = cpu_options(platform, xla_cpu_prefer_vector_width=512, xla_cpu_enable_fast_min_max=not user_code)
    return Program(begin), Program(span, "slots", compiler_options=options)
