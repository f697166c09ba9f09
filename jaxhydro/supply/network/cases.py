"""A system and a demand as the tables of numbers that the balance runs on."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.supply.network.balance import Lake, Numbers, Switch, Wiring
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Dam, LakeWeather, twelve


class Shape(NamedTuple):
    """What every case of a run shares."""

    wiring: Wiring
    tree: Any  # the structure of `Numbers`

    def numbers(self, row: Float[Array | np.ndarray, "number ..."]) -> Numbers:
        return jax.tree.unflatten(self.tree, list(row))


def demand_pattern(system: System, start_month: int) -> Float[np.ndarray, "step"]:
    """Each step's share of a year's demand, from the first month of the year."""
    pattern = np.array(system.rules.demand_pattern or [1.0] * STEPS_PER_YEAR[system.rules.step])
    return np.roll(pattern / pattern.sum(), 1 - start_month)


def in_a_year(limit: float | tuple[float, ...], system: System) -> float:
    return sum(limit) if isinstance(limit, tuple) else limit * STEPS_PER_YEAR[system.rules.step]


def wiring_of(system: System, inflows: Sequence[str], depths: Sequence[str], first_row: int) -> Wiring:
    """The generated series, from `first_row`, are the inflows of some reservoirs and the net evaporation of others."""
    dams = system.upstream_first
    place: dict[str | None, int] = {dam.name: index for index, dam in enumerate(dams)}
    rows = [
        {name: row for row, name in enumerate(names, first)}
        for names, first in ((inflows, first_row), (depths, first_row + len(inflows)))
    ]
    return Wiring(
        tuple(place.get(dam.downstream) for dam in dams),
        tuple((place[each.giver], place[each.to]) for each in system.transfers),
        tuple(rows[0].get(dam.name) for dam in dams),
        tuple(rows[1].get(dam.name) for dam in dams),
        tuple((each.on, place.get(each.reservoir, each.level)) for each in system.criteria),
        largest_cut=system.reservoir is None,
    )


def table_of(
    system: System, demand: float, start_month: int, millimetre: float, dtype: Any
) -> tuple[Float[np.ndarray, "step number"], Any]:
    """The numbers of each step of a year, and their structure. `millimetre` is the volume of 1 mm on 1 km²."""
    pattern, dams = demand_pattern(system, start_month), system.upstream_first
    in_steps = partial(_in_steps, steps=len(pattern), start_month=start_month)
    own: dict[str | None, float] = {dam.name: dam.capacity for dam in dams}
    # Added as the balance adds storages, so that a full system is never below 100%.
    whole = own[None] = float(sum(dtype(dam.capacity) for dam in dams))

    def switch(rule: Any, size: Any) -> Switch:
        return Switch(whole * in_steps(rule.below), whole * in_steps(rule.until), size)

    numbers: Any = Numbers._make(
        (
            demand * pattern,
            tuple(_lake(dam, in_steps, millimetre) for dam in dams),
            tuple(switch(each, each.cut) for each in system.rules.restrictions),
            tuple(switch(each, in_steps(each.capacity)) for each in system.backups),
            tuple((own[each.to] * in_steps(each.below), in_steps(each.most)) for each in system.transfers),
            tuple(each.below and each.below * own[each.reservoir] for each in system.criteria),
        )
    )
    leaves, tree = jax.tree.flatten(numbers)
    table = np.empty((len(pattern), len(leaves)), dtype)
    for column, values in enumerate(leaves):
        table[:, column] = values
    return table, tree


def _in_steps(value: Any, steps: int, start_month: int) -> Any:
    """One number is that of every step. A yearly step takes the sum of twelve."""
    if not isinstance(value, tuple):
        return value
    return np.roll(twelve(value), 1 - start_month) if steps == 12 else sum(value)


def _lake(dam: Dam, in_steps: Any, millimetre: float) -> Lake:
    surface = None
    bends: tuple[Any, ...] = ()
    if dam.evaporation is not None and dam.area is not None:
        storage, area = np.array(dam.area).T
        # Level before the first point, and along the last segment after the last.
        changes = np.diff(np.diff(area) / np.diff(storage), prepend=0) * millimetre
        surface, bends = area[0] * millimetre, tuple(zip(storage, changes, strict=False))
    depth = None if isinstance(dam.evaporation, LakeWeather) else in_steps(dam.evaporation)
    return Lake._make(
        (dam.capacity, dam.dead or 0.0, in_steps(dam.release), in_steps(dam.outlet), depth, surface, bends)
    )
