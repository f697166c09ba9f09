"""Running the balance through time: for a trace of every step, and to count each criterion's events."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.model import Block, Consumer
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.numerics.fusion import own_pass
from jaxhydro.supply.droughts import Droughts, PackedCounts, each_group, running_means
from jaxhydro.supply.network.balance import Flows, State, balance, events
from jaxhydro.supply.network.cases import Shape


class Trace(NamedTuple):
    storage: Float[Array, "time reservoir lane"]  # at the close
    switches: Int[Array, "time lane"]
    flows: Flows  # each on [time, lane]


def full(shape: Shape, table: Float[ArrayLike, "step number ..."], lanes: int) -> State:
    """Every reservoir full and every rule off, with lanes after any further axes of the table."""
    lakes = shape.numbers(jnp.asarray(table)[0]).lakes
    storage = tuple(jnp.broadcast_to(lake.capacity[..., None], (*lake.capacity.shape, lanes)) for lake in lakes)
    return State(storage, jnp.zeros(storage[0].shape, jnp.int32))


@partial(jax.jit, static_argnames="shape")
def trace(
    state: State,
    series: Float[Array, "time series lane"],
    table: Float[Array, "time number"],
    shape: Shape,
    runtime_true: Bool[ArrayLike, ""] = True,
) -> tuple[State, Trace]:
    """One system through some steps."""
    kept = partial(own_pass, runtime_true=runtime_true)

    def step(state: State, given: tuple[Array, Array]) -> tuple[State, Trace]:
        state, flows = balance(state, list(given[0]), shape.numbers(given[1]), shape.wiring, kept)
        return state, Trace(jnp.stack(state.storage), state.switches, flows)

    return lax.scan(step, state, (series, table))


class EventCounter(Consumer):
    """The consumer that runs every case on the same inflows, and counts the steps that go against each criterion."""

    tables: Float[ArrayLike, "group step number case"]
    groups: Int[ArrayLike, ""]  # how many of them are in use
    most_a_year: Int[ArrayLike, "criterion"]  # 1 if a criterion counts years, and 12 if it counts months
    shape: Shape = static()

    def start(self, lanes: int) -> Droughts:
        tables = jnp.asarray(self.tables)
        below = jnp.zeros((len(tables), len(self.shape.wiring.criteria), tables.shape[-1], lanes), jnp.int32)
        return Droughts(full(self.shape, jnp.moveaxis(tables, 0, 2), lanes), below, jnp.zeros((2, lanes), jnp.float32))

    def take(
        self, tally: Droughts, block: Block, stream: Stream, year: Int[Array, ""], wanted: Bool[Array, "year"]
    ) -> tuple[Droughts, None]:
        kept = partial(own_pass, runtime_true=stream.runtime_true)
        years = jnp.swapaxes(block.values, 0, 1), wanted

        def run_group(running: Any, table: Array) -> Any:
            return lax.scan(partial(self._one_year, table, kept), running, years)[0]

        state, below = each_group(run_group, (tally.storage, tally.below), self.tables, self.groups, stream.wide)
        return Droughts(state, below, running_means(tally.means, block, year, wanted)), None

    def _one_year(
        self,
        table: Float[Array, "step number case"],
        kept: Callable[..., Array],
        running: tuple[State, Array],
        given: tuple[Float[Array, "step series lane"], Bool[Array, ""]],
    ) -> tuple[tuple[State, Array], None]:
        (state, below), (series, wanted), wiring = running, given, self.shape.wiring
        counts = PackedCounts(len(table), len(wiring.criteria))

        def step(running: tuple[State, list[Array]], given: tuple[Array, Array]) -> tuple[Any, None]:
            series, row = given
            numbers = self.shape.numbers(row[..., None])
            state, flows = balance(running[0], list(series[:, None]), numbers, wiring, kept)
            return (state, counts.add(running[1], events(state, flows, numbers, wiring))), None

        (state, packed), _ = lax.scan(step, (state, counts.none(state.switches.shape)), (series, table))
        most = jnp.where(wanted, jnp.asarray(self.most_a_year), 0)[:, None, None]
        return (state, below + jnp.minimum(counts.unpacked(packed), most)), None
