"""The factors that a sweep can vary, and what each does to a system."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.common.settings import checked
from jaxhydro.models.fit import UNCERTAINTIES
from jaxhydro.supply.places import Place, places, rules_table, set_at, value_at
from jaxhydro.supply.system import System
from jaxhydro.transforms.overlays import MOST_FACTOR

RUNOFF = ("intercept", "slope", "noise")
CLIMATE = ("model", "uncertainty", "rainfall", "evaporation", "variability")
_MOST_POINTS = 100_000
_BY_NAME = ("model", "uncertainty")


def _own_name(name: str, known: Iterable[str]) -> str:
    """Upper.capacity may stand for Upper_capacity."""
    spelt = {each.replace(".", "_"): each for each in known}
    return name if name in known else spelt.get(str(name).replace(".", "_"), name)


def of_the_line(system: System) -> tuple[str, ...]:
    """The factors of the one catchment. With several reservoirs, each has its own."""
    return RUNOFF if system.reservoir else ()


def checked_factors(system: System, factors: Any) -> dict[str, list[Any]]:
    """Each factor's values as a list."""
    if not isinstance(factors, Mapping) or not factors:
        raise InputError('A sweep needs factors and their values, such as {"capacity": [800, 1000, 1200]}.')
    named, scaled = places(system), ("trigger", "cut") if system.rules.restrictions else ()
    known = ["capacity", *scaled, *CLIMATE, *of_the_line(system), *named]
    grid = {}
    for name, given in factors.items():
        if (own := _own_name(name, known)) not in known:
            raise unknown("factor", name, known)
        if named.get(own, ()) is None:
            raise InputError(f"Two numbers in the system would be called '{name}'. Rename one of their tables.")
        given = given.to_numpy() if isinstance(given, xr.DataArray) else given
        given = given.tolist() if isinstance(given, np.ndarray) else given
        values = list(given) if isinstance(given, Iterable) and not isinstance(given, str) else [given]
        if not values:
            raise InputError(f"The factor '{name}' has no values.")
        if name not in _BY_NAME:
            if not all(
                isinstance(v, numbers.Real) and not isinstance(v, bool) and np.isfinite(float(v)) for v in values
            ):
                raise InputError(f"The values of the factor '{name}' must be numbers, not {values}.")
            values = [float(value) for value in values]
        elif not all(isinstance(value, str) for value in values):
            raise InputError(f"The values of the factor '{name}' must be names.")
        if len(set(values)) < len(values):
            raise InputError(f"The factor '{name}' has the same value twice.")
        if name in ("rainfall", "evaporation", "variability") and not 0 <= min(values) <= max(values) <= MOST_FACTOR:
            raise InputError(
                f"The values of '{name}' must be factors from 0 to {MOST_FACTOR}, such as 0.9 for 10% less."
            )
        if name == "uncertainty" and (wrong := [value for value in values if value not in UNCERTAINTIES]):
            raise unknown("uncertainty", wrong[0], UNCERTAINTIES)
        if "/" in name:
            raise InputError(f"NetCDF cannot name an axis '{name}'. Rename its table or site, without '/'.")
        grid[name] = values
    if len({_own_name(name, known) for name in grid}) < len(grid):
        raise InputError("A factor is given twice, in different spellings.")
    return grid


def points_of(system: System, grid: dict[str, list[Any]]) -> list[tuple[dict[str, Any], System]]:
    """Every combination of the factors' values, with the system that it makes."""
    if (count := math.prod(map(len, grid.values()))) > _MOST_POINTS:
        raise InputError(f"The sweep has {count:,} points, and the limit is {_MOST_POINTS:,}.")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    named = places(system)
    chosen = {name: place for name in grid if (place := named.get(_own_name(name, named)))}
    return [(point, _system_at(system, point, chosen)) for point in points]


def _system_at(system: System, point: Mapping[str, Any], chosen: Mapping[str, Place]) -> System:
    """The system at one point of a sweep. The one catchment's line is checked here, but applied to its inflows."""
    tables = (system.resized(point["capacity"]) if "capacity" in point else system).model_dump(mode="json")
    where = "The sweep is impossible at " + ", ".join(f"{name} = {value}" for name, value in point.items())
    levels = (tables[rules_table(system)] or {}).get("restrictions", [])
    # These two set the first restriction, and move the deeper ones in proportion.
    for name, keys in (("trigger", ("below", "lifted")), ("cut", ("cut",))):
        if name in point:
            if not (first := np.mean(levels[0][keys[0]])):
                raise InputError(f"{where}: the first restriction has no cut to scale. Sweep cut_1 instead.")
            for level, key in itertools.product(levels, keys):
                if level[key] is not None:
                    level[key] = (point[name] * (np.array(level[key]) / first)).tolist()
    # All months, then one month, then a factor on them all.
    for name, place in sorted(chosen.items(), key=lambda item: (len(item[1]), item[1][-1] == "factor")):
        set_at(tables, place, point[name])
    triggers = [np.mean(level["below"]).item() for level in levels]
    if triggers != sorted(triggers, reverse=True):
        raise InputError(f"{where}: the restrictions would start at {triggers}, which is out of order.")
    checked(System, tables | {"catchment": {name: point[name] for name in RUNOFF if name in point}}, where)
    return checked(System, tables, where)


def own_values(system: System, names: Iterable[str]) -> dict[str, float]:
    """What some of the system's factors are before a sweep changes them. One that varies by month has its mean."""
    tables, named = system.model_dump(mode="json"), places(system)
    named |= {name: named.get(f"{name}_1") for name in ("trigger", "cut")}
    values = {name: value_at(tables, place) for name in names if (place := named.get(_own_name(name, named)))}
    return {name: float(np.mean(value)) for name, value in values.items() if value is not None} | {
        "capacity": system.capacity
    }
