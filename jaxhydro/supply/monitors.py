"""The consumers that follow one system at one demand, and sum up its failures and restrictions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.model import Block, Consumer
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.runoff.line import INFLOW
from jaxhydro.supply.balance import Cases, balance
from jaxhydro.supply.network.balance import Flows, restriction_level
from jaxhydro.supply.network.cases import Shape
from jaxhydro.supply.network.operate import full, trace


class Sums(NamedTuple):
    failures: Int[Array, "lane"]  # steps with less than full supply
    onsets: Int[Array, "lane"]
    recoveries: Int[Array, "lane"]
    worsts: Float[Array, "lane"]  # summed over spells of failure
    unsupplied: Float[Array, "lane"]  # in years of demand


class Account(NamedTuple):
    """What a system of several reservoirs adds."""

    flows: Flows  # summed over the steps
    dry: Int[Array, "lane"]  # steps that fell short for lack of water
    outlet_limited: Int[Array, "lane"]  # those that fell short though there was water


class Tally(NamedTuple):
    state: Any
    restricted_for: Int[Array, "lane"]  # steps so far in the present restriction
    worst: Float[Array, "lane"]  # the largest shortfall so far in the present failure; 0 when supply is full
    sums: Sums
    account: Account | None


class Output(NamedTuple):
    ended: Int[Array, "year step lane"]  # the length of each restriction, where it ends
    storage: Float[Array, "year step reservoir lane"] | None


class Monitor(Consumer):
    """Follows a plain system."""

    case: Cases
    pattern: Float[ArrayLike, "step"]

    def start(self, lanes: int) -> Tally:
        return _blank(jnp.zeros(lanes, jnp.float32) + self.case.capacity, lanes)

    def take(
        self, tally: Tally, block: Block, stream: Stream, year: Int[Array, ""], wanted: Bool[Array, "year"]
    ) -> tuple[Tally, Output]:
        inflow, case = _in_order(block)[:, INFLOW], jax.tree.map(jnp.asarray, self.case)
        share = jnp.tile(self.pattern, len(wanted))[:, None]
        storage, opening = _follow(
            lambda held, more, part: balance(held, more, part, case).storage, tally.state, inflow, share
        )
        short = balance(opening, inflow, share, case).shortfall
        restricted = opening < (case.trigger[0] if len(case.trigger) else 0)
        tally, ended = _failures(tally._replace(state=storage), short, case.draft[0], share, restricted, wanted)
        return tally, Output(ended, None)


class NetworkMonitor(Consumer):
    """Follows any other system, and keeps its water balance too."""

    table: Float[ArrayLike, "step number"]
    shape: Shape = static()

    def start(self, lanes: int) -> Tally:
        count, amount = jnp.zeros(lanes, jnp.int32), jnp.zeros(lanes, jnp.float32)
        account = Account(Flows._make([amount] * len(Flows._fields)), count, count)
        return _blank(full(self.shape, self.table, lanes), lanes)._replace(account=account)

    def take(
        self, tally: Tally, block: Block, stream: Stream, year: Int[Array, ""], wanted: Bool[Array, "year"]
    ) -> tuple[Tally, Output]:
        table = jnp.tile(self.table, (len(wanted), 1))
        state, (storage, switches, flows) = trace(tally.state, _in_order(block), table, self.shape, stream.runtime_true)
        numbers = self.shape.numbers(table.T)
        dry = flows.shortfall > flows.outlet_shortfall
        account = _added(tally.account, Account(flows, dry, (flows.shortfall > 0) & ~dry), wanted)
        demand, restricted = (
            numbers.demand[: len(block.values)].sum(),
            restriction_level(switches, len(numbers.restrictions)) > 0,
        )
        short, share = flows.cut + flows.shortfall, numbers.demand[:, None] / demand
        tally, ended = _failures(tally._replace(state=state, account=account), short, demand, share, restricted, wanted)
        return tally, Output(ended, storage.reshape(len(wanted), -1, *storage.shape[1:]))


def _in_order(block: Block) -> Float[Array, "time series lane"]:
    return jnp.swapaxes(block.values, 0, 1).reshape(-1, *block.values.shape[2:])


def _blank(state: Any, lanes: int) -> Tally:
    count, amount = jnp.zeros(lanes, jnp.int32), jnp.zeros(lanes, jnp.float32)
    return Tally(state, count, amount, Sums(count, count, count, amount, amount), None)


def _failures(
    tally: Tally,
    short: Float[Array, "time lane"],
    demand: Float[Array, ""],
    share: Float[Array, "time 1"],
    restricted: Bool[Array, "time lane"],
    wanted: Bool[Array, "year"],
) -> tuple[Tally, Int[Array, "year step lane"]]:
    failed, depth = short > 0, jnp.where(short > 0, short / (demand * share), 0)
    worst, so_far = _follow(lambda worst, new: jnp.where(new > 0, jnp.maximum(worst, new), 0), tally.worst, depth)
    length, lengths = _follow(lambda length, on: jnp.where(on, length + 1, 0), tally.restricted_for, restricted)
    new = Sums(failed, failed & (so_far == 0), ~failed & (so_far > 0), jnp.maximum(depth - so_far, 0), short / demand)
    ended = jnp.where(restricted, 0, lengths).reshape(len(wanted), -1, short.shape[-1])
    return tally._replace(restricted_for=length, worst=worst, sums=_added(tally.sums, new, wanted)), ended


def _added(totals: Any, new: Any, wanted: Bool[Array, "year"]) -> Any:
    """Totals on [lane], with more on [time, lane]."""

    def add(total: Array, more: Array) -> Array:
        counted = jnp.repeat(wanted, len(more) // len(wanted)).astype(jnp.float32)
        return total + jnp.dot(counted, more.astype(jnp.float32), precision="highest").astype(total.dtype)

    return jax.tree.map(add, totals, new)


def _follow(rule: Callable[..., Array], start: Array, *series: Array) -> tuple[Array, Array]:
    """One recursion: its last value, and its value before each step. Several small scans beat one large one."""
    return lax.scan(lambda value, given: (rule(value, *given), value), start, series)
