"""The consumer that runs a user's step function, for every replicate and every time step."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxhydro.common.errors import InputError
from jaxhydro.core.model import Block, Consumer, Model
from jaxhydro.core.named import Layout
from jaxhydro.core.noise import Stream, stream_for
from jaxhydro.core.pytree import static
from jaxhydro.core.user_code import check_consumer, consumed, digest, explained, require_alike

Step = Callable[[Any, dict[str, Float[Array, "site"]]], Any]


@dataclass(frozen=True)
class _Function:
    """Equal to any other that makes the same program. So an edit recompiles, and a checkpoint sees other inputs."""

    program: str
    call: Step = field(compare=False, repr=False)


class Stepper(Consumer):
    init: Any
    step: _Function = static()
    layout: Layout = static()

    user_code = True

    def start(self, lanes: int) -> Any:
        return jax.tree.map(lambda each: jnp.broadcast_to(each[..., None], (*each.shape, lanes)), self.init)

    def take(
        self, tally: Any, block: Block, stream: Stream, year: Int[Array, ""], wanted: Bool[Array, "year"]
    ) -> tuple[Any, None]:
        def for_one(state: Any, values: Float[Array, "series"]) -> Any:
            return self.step.call(state, self.layout.split(values))

        def one_step(state: Any, given: tuple[Array, Array]) -> tuple[Any, None]:
            values, counts = given
            new = jax.vmap(for_one, -1, -1)(state, values)
            return jax.tree.map(lambda new, old: jnp.where(counts, new.astype(old.dtype), old), new, state), None

        values = jnp.swapaxes(block.values, 0, 1).reshape(-1, *block.values.shape[2:])
        return lax.scan(one_step, tally, (values, (block.real & wanted[None]).T.ravel()))[0], None


class _Guarded(Consumer):
    """A user's own consumer, with a digest of its code."""

    inner: Consumer
    program: str = static()

    user_code = True

    def start(self, lanes: int) -> Any:
        return self.inner.start(lanes)

    def take(self, tally: Any, block: Block, stream: Stream, year: Array, wanted: Array) -> tuple[Any, Any]:
        return self.inner.take(tally, block, stream, year, wanted)


def guarded(consumer: Consumer, model: Model) -> Consumer:
    """A user's own consumer, checked."""
    check_consumer(model, consumer)
    return _Guarded(consumer, digest(consumed, model, consumer, stream_for(0, 0, model.lanes), np.int32(0)))


def stepper(step: Step, init: Any, layout: Layout) -> Stepper:
    """A user's step function, checked."""
    if not callable(step):
        raise InputError(f"step must be a function of (state, values), not {step!r}.")
    with explained("The initial state"):
        state = jax.tree.map(jnp.asarray, init)
    if not jax.tree.leaves(state):
        raise InputError("scan needs an initial state: a number or an array, or a tuple or dictionary of them.")
    values = jax.eval_shape(layout.split, jax.ShapeDtypeStruct((len(layout.series),), np.float32))
    with explained(f"The step function, given {', '.join(values)} at {len(layout.sites)} sites,"):
        # A start of 0 suits a sum of rain as well as a count, so the state takes the types that the step gives it.
        for _ in range(len(jax.tree.leaves(state)) + 1):
            after = jax.eval_shape(lambda *given: step(*given), state, values)
            require_alike(state, after, "The step function", dtypes=False)
            wider = jax.tree.map(lambda old, new: old.astype(jnp.promote_types(old.dtype, new.dtype)), state, after)
            settled = all(
                a.dtype == b.dtype for a, b in zip(jax.tree.leaves(state), jax.tree.leaves(wider), strict=True)
            )
            state = wider
            if settled:
                break
        program = digest(step, state, values)
    return Stepper(jax.tree.map(np.asarray, state), _Function(program, step), layout)
