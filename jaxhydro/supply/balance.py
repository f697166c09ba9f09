"""The water balance in pure JAX: catchment rain, inflow, and many reservoirs run side by side on it."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.model import ANNUAL_LANES, ANNUAL_STRIDE, Block, Wrapper, pytree, static
from jaxhydro.core.noise import Purpose, Stream

# Cases run in groups of this many. The number of groups is data, so it can change without a recompilation.
GROUP = 8


@pytree
class CatchmentRain(Wrapper):
    """A weighted sum of a model's series."""

    weights: Float[ArrayLike, "gauge"]
    columns: tuple[int, ...] = static()

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        state, block = self.inner.advance(state, stream, year)
        weights = jnp.asarray(self.weights)
        rain = sum(weights[gauge] * block.values[:, :, column, None] for gauge, column in enumerate(self.columns))
        return state, Block(jnp.asarray(rain), {}, block.counts)


@pytree
class Replay:
    """Catchment rain that was generated earlier, for models so slow that a search should not run them twice."""

    rain: Float[Array | np.ndarray, "step year replicate"]  # years are padded to a multiple of the stride

    stride = ANNUAL_STRIDE
    lanes = ANNUAL_LANES
    memoryless = True

    def start(self, stream: Stream) -> None:
        return None

    def advance(self, state: None, stream: Stream, year: Int[Array, ""]) -> tuple[None, Block]:
        years = lax.dynamic_slice_in_dim(self.rain, year, self.stride, axis=1)
        return None, Block(jnp.take(years, stream.replicate, axis=2, mode="clip")[:, :, None], {}, {})


class Runoff(NamedTuple):
    """The line from a year's catchment rain to its inflow, and the sd of the scatter about it."""

    intercept: Float[ArrayLike, ""]
    slope: Float[ArrayLike, ""]
    noise: Float[ArrayLike, ""]
    least: Float[ArrayLike, ""]  # a year's inflow is at least this: 0, or -inf where the record has negative years


def inflows(
    rain: Float[Array, "step year lane"], runoff: Runoff, stream: Stream, first: Int[Array, ""]
) -> Float[Array, "step year lane"]:
    """The line sets each year's inflow, which is spread over its months in proportion to their rain.

    A negative month of flow stays as it is, and the rest of the year is spread over the others.
    """
    steps, years, _ = rain.shape
    total = rain.sum(0)
    scatter = lax.cond(
        jnp.asarray(runoff.noise) > 0,
        lambda: runoff.noise * stream.normal_pair(Purpose.RUNOFF, first + jnp.arange(years))[0].astype(total.dtype),
        lambda: jnp.zeros_like(total),
    )
    yearly = jnp.maximum(runoff.intercept + runoff.slope * total + scatter, runoff.least)
    if steps == 1:
        return yearly[None]
    gains, losses = jnp.maximum(rain, 0), runoff.slope * jnp.minimum(rain, 0)
    gained, rest = gains.sum(0), yearly - losses.sum(0)
    return losses + jnp.where(gained[None] > 0, gains * (rest / gained)[None], rest[None] / steps)


class Cases(NamedTuple):
    """Reservoirs with their demands, in units of volume. Levels run from the highest trigger down."""

    capacity: Float[ArrayLike, "... case"]
    trigger: Float[ArrayLike, "... level case"]
    draft: Float[ArrayLike, "... level+1 case"]  # a year's demand with no restriction, then at each level
    threshold: Float[ArrayLike, "... criterion case"]


def draft_at(storage: Array, cases: Any) -> Array:
    """The yearly rate of supply that the restrictions allow at this opening storage."""
    draft = cases.draft[0]
    for trigger, restricted in zip(cases.trigger, cases.draft[1:], strict=True):
        draft = jnp.where(storage < trigger, restricted, draft)
    return draft


def closing_storage(storage: Array, inflow: Array, draft: Array, capacity: Array) -> Array:
    unbounded = storage + inflow - draft
    # jnp.clip spends several instructions on NaN, which cannot arise here.
    return jnp.where(unbounded > capacity, capacity, jnp.where(unbounded > 0, unbounded, 0))


class Droughts(NamedTuple):
    storage: Float[Array, "group case lane"]
    below: Int[Array, "group criterion case lane"]
    means: Float[Array, "2 lane"]  # of a year's catchment rain and inflow


@pytree
class DroughtCounter:
    """The consumer that runs every case on the same inflows, and counts the steps that end below each threshold."""

    runoff: Runoff
    cases: Cases  # with a leading axis of groups
    groups: Int[ArrayLike, ""]  # how many of them are in use
    pattern: Float[ArrayLike, "step"]  # each step's share of a year's demand
    most_a_year: Int[ArrayLike, "criterion"]  # 1 if a criterion counts years, and 12 if it counts months

    def start(self, lanes: int) -> Droughts:
        capacity, threshold = jnp.asarray(self.cases.capacity), jnp.asarray(self.cases.threshold)
        full = jnp.broadcast_to(capacity[..., None], (*capacity.shape, lanes))
        return Droughts(full, jnp.zeros((*threshold.shape, lanes), jnp.int32), jnp.zeros((2, lanes), jnp.float32))

    def take(
        self, tally: Droughts, block: Block, stream: Stream, year: Int[Array, ""], wanted: Bool[Array, "year"]
    ) -> tuple[Droughts, None]:
        rain = block.values[:, :, 0]
        inflow = inflows(rain, self.runoff, stream, year)
        # Years past the end of the run fill the reservoir, so they count for nothing.
        flooded = jnp.where(wanted[None, :, None], inflow, jnp.inf)

        def run_group(group: Array, running: tuple[Array, Array]) -> tuple[Array, Array]:
            storage, below = running
            opening, before, cases = jax.tree.map(
                lambda each: lax.dynamic_index_in_dim(each, group, keepdims=False), (storage, below, self.cases)
            )
            closing, counts = self._operate(opening, jax.tree.map(lambda each: each[..., None], cases), flooded)
            put = partial(lax.dynamic_update_index_in_dim, index=group, axis=0)
            return put(storage, closing), put(below, before + counts)

        storage, below = lax.fori_loop(jnp.int32(0), self.groups, run_group, (tally.storage, tally.below))
        # A running mean keeps its precision in float32, where a sum over millions of years would not.
        years = wanted.sum(dtype=jnp.int32)
        sums = jnp.stack(
            [jnp.dot(wanted.astype(jnp.float32), each.sum(0), precision="highest") for each in (rain, inflow)]
        )
        means = tally.means + (sums - years * tally.means) / jnp.maximum(year + years, 1).astype(jnp.float32)
        return Droughts(storage, below, means), None

    def _operate(
        self, storage: Float[Array, "case lane"], cases: Any, inflow: Float[Array, "step year lane"]
    ) -> tuple[Float[Array, "case lane"], Int[Array, "criterion case lane"]]:
        """One block of years for one group of cases."""
        if len(inflow) == 1:
            return _run_steps(storage, cases, inflow[0], None)

        def one_year(running: tuple[Array, Array], months: Array) -> tuple[Any, None]:
            storage, counts = _run_steps(running[0], cases, months, jnp.asarray(self.pattern))
            return (storage, running[1] + jnp.minimum(counts, jnp.asarray(self.most_a_year)[:, None, None])), None

        none = jnp.zeros((len(cases.threshold), *storage.shape), jnp.int32)
        return lax.scan(one_year, (storage, none), jnp.swapaxes(inflow, 0, 1))[0]


def _run_steps(
    storage: Float[Array, "case lane"],
    cases: Any,
    inflow: Float[Array, "step lane"],
    shares: Float[Array, "step"] | None,
) -> tuple[Float[Array, "case lane"], Int[Array, "criterion case lane"]]:
    """The closing storage, and how many steps ended below each threshold.

    XLA on a CPU makes a pass for each array that a loop carries, so the counts share the bits of one integer.
    """
    bits = len(inflow).bit_length()
    places = [divmod(criterion, 31 // bits) for criterion in range(len(cases.threshold))]

    def count(storage: Array, packed: list[Array]) -> list[Array]:
        for (word, digit), threshold in zip(places, cases.threshold, strict=True):
            packed[word] += jnp.where(storage < threshold, jnp.int32(1 << bits * digit), 0)
        return packed

    def step(running: tuple[Array, list[Array]], given: tuple[Array, Array | None]) -> tuple[Any, None]:
        (storage, packed), (inflow, share) = running, given
        draft = draft_at(storage, cases) * (1 if share is None else share)
        storage = closing_storage(storage, inflow[None], draft, cases.capacity)
        return (storage, count(storage, packed)), None

    none = [jnp.zeros(storage.shape, jnp.int32)] * (places[-1][0] + 1)
    (storage, packed), _ = lax.scan(step, (storage, none), (inflow, shares))
    return storage, jnp.stack([(packed[word] >> bits * digit) & (2**bits - 1) for word, digit in places])
