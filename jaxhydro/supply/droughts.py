"""Many reservoirs run side by side on the same inflows, counting the steps that end in drought."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.model import Block, Consumer
from jaxhydro.core.noise import Stream
from jaxhydro.runoff.line import INFLOW, RAIN
from jaxhydro.supply.balance import Cases, balance

# Cases run in groups of this many. The number of groups is data, so it can change without a recompilation.
GROUP = 8
LARGE_GROUP = 32  # a fifth faster for each case


class Droughts(NamedTuple):
    storage: Any  # on [group, case, lane]; for several reservoirs, their whole state
    below: Int[Array, "group criterion case lane"]
    means: Float[Array, "2 lane"]  # of a year's catchment rain and inflow


class DroughtCounter(Consumer):
    """The consumer that runs every case on the same inflows, and counts the steps that end below each threshold."""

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
        # Years past the end of the run fill the reservoir, so they count for nothing.
        flooded = jnp.where(wanted[None, :, None], block.values[:, :, INFLOW], jnp.inf)

        def run_group(running: tuple[Array, Array], cases: Cases) -> tuple[Array, Array]:
            closing, counts = self._operate(running[0], jax.tree.map(lambda each: each[..., None], cases), flooded)
            return closing, running[1] + counts

        storage, below = each_group(run_group, (tally.storage, tally.below), self.cases, self.groups, stream.wide)
        return Droughts(storage, below, running_means(tally.means, block, year, wanted)), None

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


def each_group(run: Callable[[Any, Any], Any], running: Any, cases: Any, used: Int[ArrayLike, ""], wide: bool) -> Any:
    """Update every group of cases: on a GPU all at once, and on a CPU those in use, one at a time in its cache."""
    if wide:
        return jax.vmap(run)(running, cases)

    def one(group: Array, running: Any) -> Any:
        own = jax.tree.map(lambda each: lax.dynamic_index_in_dim(each, group, keepdims=False), (running, cases))
        return jax.tree.map(partial(lax.dynamic_update_index_in_dim, index=group, axis=0), running, run(*own))

    return lax.fori_loop(jnp.int32(0), used, one, running)


def _run_steps(
    storage: Float[Array, "case lane"],
    cases: Any,
    inflow: Float[Array, "step lane"],
    shares: Float[Array, "step"] | None,
) -> tuple[Float[Array, "case lane"], Int[Array, "criterion case lane"]]:
    """The closing storage, and how many steps ended below each threshold."""
    counts = PackedCounts(len(inflow), len(cases.threshold))

    def step(running: tuple[Array, list[Array]], given: tuple[Array, Array | None]) -> tuple[Any, None]:
        (storage, packed), (inflow, share) = running, given
        storage = balance(storage, inflow[None], 1 if share is None else share, cases).storage
        return (storage, counts.add(packed, [storage < threshold for threshold in cases.threshold])), None

    (storage, packed), _ = lax.scan(step, (storage, counts.none(storage.shape)), (inflow, shares))
    return storage, counts.unpacked(packed)


class PackedCounts:
    """Several small counts in the bits of one integer, since XLA on a CPU makes a pass for each array of a loop."""

    def __init__(self, most: int, counts: int) -> None:
        self.bits = most.bit_length()
        self.places = [divmod(count, 31 // self.bits) for count in range(counts)]

    def none(self, shape: tuple[int, ...]) -> list[Array]:
        return [jnp.zeros(shape, jnp.int32)] * (self.places[-1][0] + 1)

    def add(self, packed: list[Array], happened: list[Array]) -> list[Array]:
        for (word, digit), each in zip(self.places, happened, strict=True):
            packed[word] += jnp.where(each, jnp.int32(1 << self.bits * digit), 0)
        return packed

    def unpacked(self, packed: list[Array]) -> Int[Array, "count ..."]:
        return jnp.stack([(packed[word] >> self.bits * digit) & (2**self.bits - 1) for word, digit in self.places])


def running_means(
    means: Float[Array, "2 lane"], block: Block, year: Int[Array, ""], wanted: Bool[Array, "year"]
) -> Float[Array, "2 lane"]:
    """A running mean keeps its precision in float32, where a sum over millions of years would not."""
    years, weights = wanted.sum(dtype=jnp.int32), wanted.astype(jnp.float32)
    sums = jnp.stack(
        [jnp.dot(weights, block.values[:, :, each].sum(0), precision="highest") for each in (RAIN, INFLOW)]
    )
    return means + (sums - years * means) / jnp.maximum(year + years, 1).astype(jnp.float32)
