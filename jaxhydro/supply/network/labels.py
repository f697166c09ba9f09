"""The names and meanings of a balance's series, for the Datasets that users get."""

from typing import Any

import numpy as np
from jaxtyping import Float

from jaxhydro.supply.system import System

MEANINGS = {
    "inflow": "inflow from the catchments",
    "supplied": "supplied to the demand, from reservoirs and backups",
    "backup": "the part of that from backups",
    "evaporation": "net evaporation from the lakes",
    "release": "releases that leave the system",
    "spill": "spills that leave the system",
    "transferred": "moved by transfers",
    "cut": "demand that restrictions removed",
    "shortfall": "restricted demand that was not met",
    "outlet_shortfall": "the part of that which an outlet's limit caused",
}


def in_file_order(system: System, values: Float[np.ndarray, "... reservoir"]) -> Float[np.ndarray, "... reservoir"]:
    """From the balance's order, which is upstream first."""
    names = [dam.name for dam in system.upstream_first]
    return values[..., [names.index(dam.name) for dam in system.dams]]


def reservoir_coords(system: System, unit: str) -> dict[str, Any]:
    capacity = "reservoir", [dam.capacity for dam in system.dams], {"units": unit}
    return {"reservoir": [dam.name for dam in system.dams], "capacity": capacity}


def described(name: str, unit: str) -> dict[str, str]:
    return {"units": unit, "long_name": MEANINGS[name]}
