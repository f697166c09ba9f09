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
from jaxhydro.supply.system import System
from jaxhydro.transforms.overlays import MOST_FACTOR

RUNOFF = ("intercept", "slope", "noise")
CLIMATE = ("model", "uncertainty", "rainfall", "evaporation", "variability")
_MOST_POINTS = 100_000
_BY_NAME = ("model", "uncertainty")


def _places(system: System) -> dict[str, tuple[Any, ...]]:
    """Where in the system's tables each factor of the reservoir and the criteria lives."""
    places: dict[str, tuple[Any, ...]] = {"capacity": ("reservoir", "capacity")}
    for index in range(len(system.reservoir.restrictions)):
        places[f"trigger_{index + 1}"] = "reservoir", "restrictions", index, "below"
        places[f"cut_{index + 1}"] = "reservoir", "restrictions", index, "cut"
    for index, criterion in enumerate(system.criteria):
        places |= {f"{criterion.name}_{key}": ("criteria", index, key) for key in ("below", "at_most")}
    return places


def checked_factors(system: System, factors: Any) -> dict[str, list[Any]]:
    """Each factor's values as a list."""
    if not isinstance(factors, Mapping) or not factors:
        raise InputError('A sweep needs factors and their values, such as {"capacity": [800, 1000, 1200]}.')
    known = [*_places(system), *(("trigger", "cut") if system.reservoir.restrictions else ()), *RUNOFF, *CLIMATE]
    grid = {}
    for name, given in factors.items():
        if name not in known:
            raise unknown("factor", name, known)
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
            raise InputError(f"NetCDF cannot name an axis '{name}'. Give the criterion a name without '/'.")
        grid[name] = values
    return grid


def points_of(system: System, grid: dict[str, list[Any]]) -> list[tuple[dict[str, Any], System]]:
    """Every combination of the factors' values, with the system that it makes."""
    if (count := math.prod(map(len, grid.values()))) > _MOST_POINTS:
        raise InputError(f"The sweep has {count:,} points, and the limit is {_MOST_POINTS:,}.")
    points = [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]
    return [(point, _system_at(system, point)) for point in points]


def _system_at(system: System, point: Mapping[str, Any]) -> System:
    """The system at one point of a sweep. The catchment's factors are checked here, but applied to its inflows."""
    tables = system.model_dump(mode="json")
    where = "The sweep is impossible at " + ", ".join(f"{name} = {value}" for name, value in point.items())
    levels = tables["reservoir"]["restrictions"]
    # These two set the first restriction, and move the deeper ones in proportion.
    for name, key in (("trigger", "below"), ("cut", "cut")):
        if name in point:
            if not (first := levels[0][key]):
                raise InputError(f"{where}: the first restriction has no cut to scale. Sweep cut_1 instead.")
            for level in levels:
                level[key] = point[name] * (level[key] / first)
    for name, (*path, key) in _places(system).items():
        if name in point:
            table = tables
            for part in path:
                table = table[part]
            table[key] = point[name]
    triggers = [level["below"] for level in levels]
    if triggers != sorted(triggers, reverse=True):
        raise InputError(f"{where}: the restrictions would start at {triggers}, which is out of order.")
    tables["catchment"] = {name: point[name] for name in RUNOFF if name in point}
    return checked(System, tables, where).model_copy(update={"catchment": system.catchment})


def own_values(system: System) -> dict[str, float]:
    """What each of the system's factors is before a sweep changes it."""
    tables, values = system.model_dump(), {}
    for name, path in _places(system).items():
        table: Any = tables
        for part in path:
            table = table[part]
        values[name] = table
    return values | {name: values[f"{name}_1"] for name in ("trigger", "cut") if f"{name}_1" in values}
