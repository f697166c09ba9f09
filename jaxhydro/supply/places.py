"""A name for every number in a system's tables, for a sweep to vary."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Works

Place = tuple[Any, ...]  # the keys and positions that lead to a number
_LINE = ("intercept", "slope", "noise", "weights")


def places(system: System) -> dict[str, Place | None]:
    """Where each factor lives. A name that two numbers share has None."""
    found: dict[str, Place | None] = {}
    for name, place in _named(system.model_dump(mode="json")):
        found[name] = None if name in found else place
    return found


def rules_table(system: System) -> str:
    return "supply" if system.reservoir is None else "reservoir"


def value_at(tables: Any, place: Place) -> Any:
    for key in place:
        tables = 1.0 if key == "factor" and not isinstance(tables, dict) else tables[key]
    return tables


def set_at(tables: Any, place: Place, value: float) -> None:
    table = value_at(tables, place[:-2])
    if place[-1] == "factor" and not isinstance(table[place[-2]], dict):  # on given depths
        table[place[-2]] = (value * np.array(table[place[-2]])).tolist()
        return
    if isinstance(table[place[-2]], float):  # all months were set at once
        table[place[-2]] = [table[place[-2]]] * 12
    table[place[-2]][place[-1]] = value


def _named(tables: dict[str, Any]) -> Iterator[tuple[str, Place]]:
    def within(prefix: str, place: Place, keys: Any) -> Iterator[tuple[str, Place]]:
        for key in keys:
            yield from _numbers(f"{prefix}{key}", (*place, key), value_at(tables, (*place, key)))

    rules = "supply" if tables["reservoir"] is None else "reservoir"
    if tables["reservoir"]:
        yield from within("", ("reservoir",), [key for key in Works.model_fields if key != "evaporation"])
        yield from within("lake_", ("reservoir",), ["evaporation"])  # `evaporation` alone is a what-if on the weather
    yield from within("", ("catchment",), ["weights"])
    for index, dam in enumerate(tables["reservoirs"]):
        yield from within(f"{dam['name']}_", ("reservoirs", index), [*Works.model_fields, "inflow"])
        yield from within(f"{dam['name']}_", ("reservoirs", index, "catchment"), _LINE if dam["catchment"] else ())
    if tables[rules]:
        yield from within("", (rules,), ["demand_pattern"])
        for index, level in enumerate(tables[rules]["restrictions"]):
            for name, key in (("trigger", "below"), ("cut", "cut"), ("lifted", "lifted")):
                yield from _numbers(f"{name}_{index + 1}", (rules, "restrictions", index, key), level[key])
    for index in range(len(tables["transfers"])):
        yield from within(f"transfer_{index + 1}_", ("transfers", index), ["below", "most"])
    for index, backup in enumerate(tables["backups"]):
        yield from within(f"{backup['name']}_", ("backups", index), ["capacity", "below", "lifted"])
    for index, criterion in enumerate(tables["criteria"]):
        keys = ["below"] * (criterion["on"] == "storage") + ["at_most"]
        yield from within(f"{criterion['name']}_", ("criteria", index), keys)


def _numbers(name: str, place: Place, value: Any) -> Iterator[tuple[str, Place]]:
    """Lists are counted from 1. A limit or a level can be set for all months at once, even if the file has none."""
    if isinstance(value, Mapping):
        for key, each in value.items():
            if isinstance(each, float):
                yield f"{name}_{key}", (*place, key)
    elif place[-1] == "area":
        for index in range(len(value or ())):
            yield f"{name}_{index + 1}_storage", (*place, index, 0)
            yield f"{name}_{index + 1}", (*place, index, 1)
    else:
        if isinstance(value, float) or place[-1] not in ("evaporation", "inflow", "weights", "demand_pattern"):
            yield name, place
        if place[-1] == "evaporation" and value is not None:
            yield f"{name}_factor", (*place, "factor")
        if isinstance(value, list):
            yield from ((f"{name}_{index + 1}", (*place, index)) for index in range(len(value)))
