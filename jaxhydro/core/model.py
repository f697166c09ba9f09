"""What the engine asks of a model, and of a consumer of its blocks."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxhydro.core.calendar import real_steps
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import Pytree

# An annual model draws this many years of noise at once, for this many replicates: a block that fits a core's cache.
ANNUAL_STRIDE = 20
ANNUAL_LANES = 128
NOT_FINITE = "not finite"  # the count that stops a run


class Block(NamedTuple):
    """A few whole years of a few replicates (the lanes), as a model makes them and a consumer takes them.

    Args:
        values: 1, 12 or 366 steps a year. Daily step 59 is 29 February, and holds 0 in a common year.
        labels: what else a user should see of each year, such as a climate phase. It becomes a coordinate.
        counts: corrections that a user should hear about, such as {"capped": ...}. They are added up over the run.
        real: false on 29 February of a common year. A model leaves it out, and the engine fills it in.

    Example:
        >>> jh.Block(jnp.ones((1, 20, 3, 128)))  # twenty years at three sites
    """

    values: Float[Array, "step year series lane"]
    labels: Mapping[str, Int[Array, "year lane"]] = {}
    counts: Mapping[str, Int[Array, "year lane"]] = {}
    real: Bool[Array, "step year"] = None  # type: ignore[assignment]


class Model(Pytree):
    """An immutable pytree of parameters, and two pure functions. Subclass it, and annotate each parameter.

    `stride` is the years in a block. It is fixed, so that no result depends on how a run is cut up. `lanes` is the
    replicates in a block on a CPU, though any number must work. `memoryless` promises that `advance` leaves the state
    as it is, which lets the blocks of one long replicate be made side by side.

    Example:
        >>> class Independent(jh.Model):
        ...     mean: jax.Array
        ...     def advance(self, state, stream, year):
        ...         noise = stream.normal("rain", year + jnp.arange(self.stride))
        ...         return state, jh.Block(self.mean * jnp.exp(0.2 * noise)[None, :, None])
        >>> jh.simulate(Independent(700.0), years=100, replicates=8)["rain"].shape
        (8, 100, 1)
    """

    @property
    def stride(self) -> int:
        return ANNUAL_STRIDE

    @property
    def lanes(self) -> int:
        return ANNUAL_LANES

    @property
    def memoryless(self) -> bool:
        return False

    @property
    def user_code(self) -> bool:
        """Whether it runs code from outside the package, which may rely on how NaN behaves."""
        return False

    @property
    def opening_month(self) -> int:
        """The month in which a year of days begins. Only an annual model's days can begin after January."""
        return 1

    def start(self, stream: Stream) -> Any:
        """Each lane's own parameters, and a stationary state for the time before year 0. Lanes go on the last axis.

        Args:
            stream: the block's random numbers.

        Returns:
            The state, as any pytree of arrays. By default, None.

        Example:
            >>> def start(self, stream):
            ...     return stream.normal("shock", -1)  # the year before the first
        """
        return None

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        """Generate the next block of `stride` years.

        Args:
            state: from `start`, or from the block before.
            stream: the block's random numbers.
            year: the block's first. It counts from 0, and is a multiple of `stride`.

        Returns:
            The new state, and a `jh.Block`.

        Example:
            >>> def advance(self, state, stream, year):
            ...     noise = stream.normal("rain", year + jnp.arange(self.stride))  # (year, lane)
            ...     return state, jh.Block(700 * jnp.exp(0.2 * noise)[None, :, None])
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method advance(state, stream, year)")


def next_block(model: Model, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
    """`advance`, with the block's `real` filled in."""
    state, block = model.advance(state, stream, year)
    steps, years = block.values.shape[:2]
    calendar_years = stream.start_year + year + jnp.arange(years, dtype=jnp.int32)
    return state, block._replace(real=real_steps(steps, calendar_years, model.opening_month))


class Wrapper(Model):
    """A model that reworks each block of another. It is taken to have a state of its own."""

    inner: Model

    @property
    def stride(self) -> int:
        return self.inner.stride

    @property
    def lanes(self) -> int:
        return self.inner.lanes

    @property
    def user_code(self) -> bool:
        return self.inner.user_code

    @property
    def opening_month(self) -> int:
        return self.inner.opening_month

    def start(self, stream: Stream) -> Any:
        return self.inner.start(stream)


class Rework(Wrapper):
    """A wrapper that sees one block at a time and never the state, and so is as memoryless as the model inside."""

    @property
    def memoryless(self) -> bool:
        return self.inner.memoryless and type(self).advance is Rework.advance

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        state, block = next_block(self.inner, state, stream, year)
        return state, self.rework(block, stream, year)

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        raise NotImplementedError


def innermost(model: Model) -> Model:
    """The model beneath any wrappers."""
    return innermost(model.inner) if isinstance(model, Wrapper) else model


class Consumer(Pytree):
    """An immutable pytree that takes each block as it is made, so that the ensemble is never held whole.

    Subclass it where a whole block at once is faster than a step at a time, and pass it to `jh.scan`.

    Example:
        >>> class Wettest(jh.Consumer):
        ...     def start(self, lanes):
        ...         return jnp.zeros(lanes)
        ...     def take(self, tally, block, stream, year, wanted):
        ...         values = jnp.where(wanted[None, :, None, None], block.values, 0)
        ...         return jnp.maximum(tally, values.max((0, 1, 2))), None
        >>> jh.scan(fit, Wettest(), years=1000, replicates=100)
    """

    user_code = False

    def start(self, lanes: int) -> Any:
        """The running tally before the first block.

        Without a tally, the years of a memoryless model can be shared out among workers.

        Args:
            lanes: the number of replicates in a block.

        Returns:
            The tally, with lanes on the last axis of every array; None if there is none.

        Example:
            >>> def start(self, lanes):
            ...     return jnp.zeros(lanes)
        """
        return None

    def take(
        self, tally: Any, block: Block, stream: Stream, year: Int[Array, ""], wanted: Bool[Array, "year"]
    ) -> tuple[Any, Any]:
        """Take one block.

        Args:
            tally: from `start`, or from the block before.
            block: a `jh.Block`.
            stream: the block's random numbers.
            year: the block's first, counted from 0.
            wanted: false for years past the end of the run. The engine drops their output; a tally must skip them.

        Returns:
            The new tally, and an output (or None) whose arrays are [year, ..., lane].

        Example:
            >>> def take(self, tally, block, stream, year, wanted):
            ...     return tally + (block.values * wanted[None, :, None, None]).sum((0, 1, 2)), None
        """
        raise NotImplementedError(f"{type(self).__name__} needs a method take(tally, block, stream, year, wanted)")
