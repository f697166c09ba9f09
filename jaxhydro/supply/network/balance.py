"""One step of the water balance of several reservoirs, in pure JAX.

Reservoirs are numbered from upstream down. Each has arrays of its own, so the work is in proportion to their number.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Int

from jaxhydro.supply.network.drawdown import Source, Values, drawn, level_for, total


class Lake(NamedTuple):
    """A reservoir's numbers in one step. None stands for what it lacks, which then costs nothing."""

    capacity: Values
    dead: Values
    release: Values | None
    outlet: Values | None
    depth: Values | None  # of net evaporation in mm, unless that is generated
    surface: Values | None  # the volume of 1 mm on the empty lake
    bends: tuple[tuple[Values, Values], ...]  # each storage at which that volume's slope changes, and by how much


class Switch(NamedTuple):
    """A restriction or a backup source. Its levels are volumes of total storage."""

    below: Values
    lifted: Values
    size: Values  # the cut, or the most that the source gives


class Numbers(NamedTuple):
    """All that a sweep can vary, in one step."""

    demand: Values
    lakes: tuple[Lake, ...]
    restrictions: tuple[Switch, ...]
    backups: tuple[Switch, ...]
    transfers: tuple[tuple[Values, Values], ...]  # the receiver's storage under which each runs, and its limit
    thresholds: tuple[Values | None, ...]  # of the criteria on storage


class Wiring(NamedTuple):
    """The shape of a system, which is compiled in."""

    downstream: tuple[int | None, ...]
    transfers: tuple[tuple[int, int], ...]  # giver and receiver
    inflow: tuple[int | None, ...]  # each reservoir's row among the generated series
    depth: tuple[int | None, ...]  # the same for its net evaporation
    criteria: tuple[tuple[str, int | None], ...]  # what each is on, and its reservoir or restriction level
    largest_cut: bool  # or else the lowest level's, as in a [reservoir] table

    def above(self, reservoir: int) -> list[int]:
        return [each for each, below in enumerate(self.downstream) if below == reservoir]


class State(NamedTuple):
    storage: tuple[Values, ...]
    switches: Int[Array, "..."]  # a bit for each restriction that is on, and then for each backup


class Flows(NamedTuple):
    """Where a step's water went. What a caller does not use is never computed."""

    inflow: Values
    supplied: Values  # from reservoirs and backups
    backup: Values
    evaporation: Values
    release: Values  # that leaves the system
    spill: Values  # likewise
    transferred: Values
    cut: Values  # demand that restrictions removed
    shortfall: Values  # of the restricted demand
    outlet_shortfall: Values  # the part of that for which there was water


Pass = Callable[[Callable[[], Array]], Array]


def balance(
    state: State, series: Sequence[Values], numbers: Numbers, wiring: Wiring, kept: Pass
) -> tuple[State, Flows]:
    """From the opening state. `kept` computes an array once, where XLA would repeat it for each of its users."""
    opening, lakes = state.storage, numbers.lakes
    switches = kept(partial(_switched, state, numbers))
    wanted, cut = _restricted(switches, numbers, wiring)
    from_backups = jnp.minimum(wanted, _backup_capacity(switches, numbers))
    need = kept(lambda: wanted - from_backups)

    releases: list[Values] = []
    water, inflows, losses = [], [], []
    for index, (lake, storage) in enumerate(zip(lakes, opening, strict=True)):
        held = total([storage, *(releases[each] for each in wiring.above(index))])
        row, depth = wiring.inflow[index], wiring.depth[index]
        # A negative inflow cannot take more than there is.
        filled = held if row is None else jnp.maximum(held + series[row], 0)
        loss = _evaporation(lake, storage, lake.depth if depth is None else series[depth])
        left = kept(partial(jnp.maximum, filled - loss, 0))
        release = 0 * left if lake.release is None else jnp.minimum(jnp.maximum(left - lake.dead, 0), lake.release)
        water.append(left - release)
        releases.append(release)
        inflows.append(filled - held)
        losses.append(filled - left)

    moved = [0 * need]
    for (giver, receiver), (below, most) in zip(wiring.transfers, numbers.transfers, strict=True):
        possible = jnp.minimum(water[giver] - lakes[giver].dead, lakes[receiver].capacity - water[receiver])
        moved.append(jnp.where(opening[receiver] < below, jnp.maximum(jnp.minimum(possible, most), 0), 0))
        water[giver], water[receiver] = water[giver] - moved[-1], water[receiver] + moved[-1]

    sources = [
        Source(each - lake.dead, lake.capacity - lake.dead, lake.outlet)
        for each, lake in zip(water, lakes, strict=True)
    ]
    level = kept(partial(level_for, sources, need))
    shortfall = jnp.maximum(need - drawn(sources, 0), 0)
    no_water = jnp.maximum(need - total([jnp.maximum(each.live, 0) for each in sources]), 0)

    spills: list[Values] = []
    closing = []
    for index, (lake, source) in enumerate(zip(lakes, sources, strict=True)):
        left = total([water[index] - source.draw(level), *(spills[each] for each in wiring.above(index))])
        closing.append(jnp.minimum(left, lake.capacity))
        spills.append(left - closing[-1])

    outfalls = [index for index, below in enumerate(wiring.downstream) if below is None]
    return State(tuple(closing), switches), Flows(
        inflow=total(inflows),
        supplied=wanted - shortfall,
        backup=from_backups,
        evaporation=total(losses),
        release=total([releases[each] for each in outfalls]),
        spill=total([spills[each] for each in outfalls]),
        transferred=total(moved),
        cut=cut,
        shortfall=shortfall,
        outlet_shortfall=shortfall - no_water,
    )


def _is_on(switches: Int[Array, "..."], bit: int) -> Array:
    return switches & (1 << bit) != 0


def _switched(state: State, numbers: Numbers) -> Int[Array, "..."]:
    stored, switches = total(state.storage), jnp.zeros_like(state.switches)
    for bit, rule in enumerate((*numbers.restrictions, *numbers.backups)):
        on = stored < jnp.where(_is_on(state.switches, bit), rule.lifted, rule.below)
        switches |= jnp.where(on, jnp.int32(1 << bit), 0)
    return switches


def _restricted(switches: Int[Array, "..."], numbers: Numbers, wiring: Wiring) -> tuple[Values, Values]:
    """The demand that is left, and that which is cut."""
    share = jnp.zeros(switches.shape, numbers.demand.dtype)
    for bit, rule in enumerate(numbers.restrictions):
        share = jnp.where(
            _is_on(switches, bit), jnp.maximum(share, rule.size) if wiring.largest_cut else rule.size, share
        )
    return numbers.demand * (1 - share), numbers.demand * share


def _backup_capacity(switches: Int[Array, "..."], numbers: Numbers) -> Values | float:
    first = len(numbers.restrictions)
    return sum(jnp.where(_is_on(switches, bit), rule.size, 0) for bit, rule in enumerate(numbers.backups, first))


def _evaporation(lake: Lake, storage: Values, depth: Values | None) -> Values | float:
    if depth is None or lake.surface is None:
        return 0.0
    return depth * total([lake.surface, *(change * jnp.maximum(storage - at, 0) for at, change in lake.bends)])


def restriction_level(switches: Int[Array, "..."], levels: int) -> Int[Array, "..."]:
    """The deepest restriction that is on, counted from 1; 0 if there is none."""
    level = jnp.zeros_like(switches)
    for bit in range(levels):
        level = jnp.where(_is_on(switches, bit), bit + 1, level)
    return level


def events(closed: State, flows: Flows, numbers: Numbers, wiring: Wiring) -> list[Array]:
    """For each criterion, whether this step counts against it."""

    def happened(on: str, which: int | None, threshold: Any) -> Array:
        if on == "restriction":
            return closed.switches & ((1 << len(numbers.restrictions)) - (1 << (which or 1) - 1)) != 0
        if on == "shortfall":
            return flows.shortfall > 0
        return (total(closed.storage) if which is None else closed.storage[which]) < threshold

    return [happened(*rule, threshold) for rule, threshold in zip(wiring.criteria, numbers.thresholds, strict=True)]
