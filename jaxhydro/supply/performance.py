"""How a supply behaves at one demand: reliability, resilience, vulnerability and the length of restrictions."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.common.errors import notify
from jaxhydro.core.model import Block, Consumer
from jaxhydro.core.noise import Stream
from jaxhydro.engine.runner import Run
from jaxhydro.models.fit import Fit
from jaxhydro.runoff.line import INFLOW
from jaxhydro.supply.balance import Cases, balance
from jaxhydro.supply.risk import as_demand
from jaxhydro.supply.supply import Supply, as_case, demand_pattern
from jaxhydro.supply.system import System


class _Running(NamedTuple):
    storage: Float[Array, "lane"]
    restricted_for: Int[Array, "lane"]  # steps so far in the present restriction
    worst: Float[Array, "lane"]  # the largest shortfall so far in the present failure; 0 when supply is full


class _Sums(NamedTuple):
    failures: Int[Array, "lane"]  # steps with less than full supply
    onsets: Int[Array, "lane"]
    recoveries: Int[Array, "lane"]
    worsts: Float[Array, "lane"]  # summed over spells of failure
    unsupplied: Float[Array, "lane"]  # in years of demand


class _Monitor(Consumer):
    """The consumer that follows one reservoir. Its output is the length of each restriction, where it ends."""

    case: Cases
    pattern: Float[ArrayLike, "step"]

    def start(self, lanes: int) -> tuple[_Running, _Sums]:
        count, amount = jnp.zeros(lanes, jnp.int32), jnp.zeros(lanes, jnp.float32)
        return _Running(amount + self.case.capacity, count, amount), _Sums(count, count, count, amount, amount)

    def take(
        self, tally: Any, block: Block, stream: Stream, year: Int[Array, ""], wanted: Bool[Array, "year"]
    ) -> tuple[Any, Int[Array, "year step lane"]]:
        inflow = jnp.swapaxes(block.values[:, :, INFLOW], 0, 1)
        years, steps, lanes = inflow.shape
        before, case = tally[0], jax.tree.map(jnp.asarray, self.case)
        inflow, share = inflow.reshape(-1, lanes), jnp.tile(self.pattern, years)[:, None]

        def closing(storage: Array, inflow: Array, share: Array) -> Array:
            return balance(storage, inflow, share, case).storage

        storage, opening = _follow(closing, before.storage, inflow, share)
        short = balance(opening, inflow, share, case).shortfall
        failed, depth = short > 0, jnp.where(short > 0, short / (case.draft[0] * share), 0)
        worst, so_far = _follow(lambda worst, new: jnp.where(new > 0, jnp.maximum(worst, new), 0), before.worst, depth)
        restricted = opening < (case.trigger[0] if len(case.trigger) else 0)
        length, lengths = _follow(lambda length, on: jnp.where(on, length + 1, 0), before.restricted_for, restricted)

        new = (
            failed,
            failed & (so_far == 0),
            ~failed & (so_far > 0),
            jnp.maximum(depth - so_far, 0),
            short / case.draft[0],
        )
        counted = jnp.repeat(wanted, steps).astype(jnp.float32)
        sums = [jnp.dot(counted, each.astype(jnp.float32), precision="highest") for each in new]
        totals = _Sums(*(total + more.astype(total.dtype) for total, more in zip(tally[1], sums, strict=True)))
        ended = jnp.where(restricted, 0, lengths).reshape(years, steps, lanes)
        return (_Running(storage, length, worst), totals), ended


def _follow(rule: Callable[..., Array], start: Array, *series: Array) -> tuple[Array, Array]:
    """One recursion: its last value, and its value before each step. Several small scans beat one large one."""
    return lax.scan(lambda value, given: (rule(value, *given), value), start, series)


def performance(
    fit: Fit,
    system: System,
    demand: float,
    *,
    years: int = 10_000,
    replicates: int = 1000,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> xr.Dataset:
    """Hashimoto's measures at one demand, over the whole ensemble. A step fails if it supplies less than its demand.

    `reliability` is the share of steps that do not fail, and `volumetric_reliability` the share of demand supplied.
    `resilience` is the chance that a failed step is followed by a full one. `vulnerability` is the mean, over spells of
    failure, of the largest shortfall as a share of demand. `restrictions` counts spells of restriction by `length`.

    Args:
        fit, system, years, replicates, seed, uncertainty: as for `reservoir_yield`.
        demand: a volume a year, in the reservoir's unit.

    Returns:
        A Dataset of those five.

    Example:
        >>> jh.performance(fit, system, 550)["reliability"]
    """
    demand, supply = as_demand(demand), Supply.of(fit, system, Run(years, replicates, seed), uncertainty)
    pattern = demand_pattern(system, supply.start_month).astype(np.float32)
    case = Cases(*(np.asarray(each, np.float32) for each in as_case(system, demand)))
    spells, totals = np.zeros(2, np.int64), np.zeros(len(_Sums._fields))
    for piece in supply.pieces(_Monitor(case, pattern), "Performance", announced=True):
        lengths = np.bincount(piece.output[piece.output > 0], minlength=len(spells))
        spells = lengths + np.pad(spells, (0, len(lengths) - len(spells)))
        if piece.tally is not None:
            totals += [each.sum(dtype=np.float64) for each in piece.tally[1]]
    failures, onsets, recoveries, worsts, unsupplied = totals
    # A failure in a replicate's last step has no next step, so it says nothing of recovery.
    followed = failures - (onsets - recoveries)
    if not failures:
        notify(f"A demand of {demand:g} was always met in full, so resilience is given as 1 and vulnerability as 0.")
    all_years = supply.run.years * supply.run.replicates
    return xr.Dataset(
        {
            "reliability": 1 - failures / (all_years * len(pattern)),
            "volumetric_reliability": 1 - unsupplied / all_years,
            "resilience": recoveries / followed if followed else float(not failures),
            "vulnerability": worsts / onsets if onsets else 0.0,
            "restrictions": ("length", spells[1:]),
        },
        {"length": ("length", np.arange(1, len(spells)), {"step": system.reservoir.step}), "demand": demand},
        supply.attrs,
    )
