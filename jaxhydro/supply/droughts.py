"""Many reservoirs run side by side on the same inflows, counting the steps that end in drought."""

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


class Droughts(NamedTuple):
    storage: Float[Array, "group case lane"]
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
        rain, inflow = block.values[:, :, RAIN], block.values[:, :, INFLOW]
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
        storage = balance(storage, inflow[None], 1 if share is None else share, cases).storage
        return (storage, count(storage, packed)), None

    none = [jnp.zeros(storage.shape, jnp.int32)] * (places[-1][0] + 1)
    (storage, packed), _ = lax.scan(step, (storage, none), (inflow, shares))
    return storage, jnp.stack([(packed[word] >> bits * digit) & (2**bits - 1) for word, digit in places])
