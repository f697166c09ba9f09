"""What the engine asks of a model."""

import dataclasses
from collections.abc import Iterable
from typing import Any, NamedTuple, Protocol, TypeVar, dataclass_transform

import jax
from jaxtyping import Array, Float, Int

from jaxhydro.core.noise import Stream

T = TypeVar("T")

# An annual model draws this many years of noise at once, for this many replicates: a block that fits a core's cache.
ANNUAL_STRIDE = 20
ANNUAL_LANES = 128


def static(**options: Any) -> Any:
    """Mark a field of a `pytree` as part of the compiled program. A new value recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
def pytree(cls: type[T]) -> type[T]:
    """Make a class an immutable dataclass that JAX can pass through `jit`."""
    made: Any = dataclasses.dataclass(frozen=True, eq=False)(cls)
    fixed = [field.name for field in dataclasses.fields(made) if field.metadata.get("static")]
    traced = [field.name for field in dataclasses.fields(made) if field.name not in fixed]

    def flatten(node: T) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        children = [(jax.tree_util.GetAttrKey(name), getattr(node, name)) for name in traced]
        return children, tuple(getattr(node, name) for name in fixed)

    def unflatten(settings: tuple[Any, ...], children: Iterable[Any]) -> T:
        return made(**dict(zip([*fixed, *traced], [*settings, *children], strict=True)))

    # Not `register_dataclass`: under it, two classes with like fields have equal tree structures,
    # and `jit` now and then runs the program of one for the other.
    jax.tree_util.register_pytree_with_keys(made, flatten, unflatten)
    return made


class Block(NamedTuple):
    """A few whole years of a few replicates (the lanes)."""

    # 1, 12 or 366 steps a year. Daily step 59 is 29 February, and holds 0 in a common year.
    values: Float[Array, "step year series lane"]
    # What else a user should see of each year, such as the climate phase. It joins the ensemble as a coordinate.
    labels: dict[str, Int[Array, "year lane"]]
    # Corrections that a user should hear about, such as values capped. The engine adds them up over the run.
    counts: dict[str, Int[Array, "year lane"]]


class Model(Protocol):
    """An immutable pytree of parameters, and two pure functions."""

    @property
    def stride(self) -> int:
        """Years in each block. Fixed for the model, so that no result depends on how a run is cut up."""

    @property
    def lanes(self) -> int:
        """Replicates in each block on a CPU. Any number of lanes must work: a GPU takes many more."""

    @property
    def memoryless(self) -> bool:
        """Whether `advance` leaves the state as it is, and spins up from the noise of earlier years instead.

        The engine can then compute the blocks of one long replicate side by side.
        """

    def start(self, stream: Stream) -> Any:
        """Each lane's own parameters, and a stationary state for the time before year 0."""

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        """The `stride` years from `year`, which counts from 0 and is a multiple of `stride`."""


@pytree
class Wrapper:
    """A model that reworks each block of another."""

    inner: Model

    @property
    def stride(self) -> int:
        return self.inner.stride

    @property
    def lanes(self) -> int:
        return self.inner.lanes

    @property
    def memoryless(self) -> bool:
        return self.inner.memoryless

    def start(self, stream: Stream) -> Any:
        return self.inner.start(stream)


def innermost(model: Model) -> Model:
    """The model beneath any wrappers."""
    return innermost(model.inner) if isinstance(model, Wrapper) else model
