"""Stochastic hydrology in JAX, from station files to drought yield.

The names below are the whole public interface. They load on first use, so that `jaxhydro --help` need not wait for JAX.
"""

import importlib
from typing import Any

from jaxhydro.common.errors import InputError, Notice
from jaxhydro.common.progress import show_progress
from jaxhydro.common.version import __version__

_HOMES = {
    "read": "records.reading",
    "annual": "records.totals",
    "describe": "records.statistics",
    "fit": "fits.catalogue",
    "from_parameters": "fits.catalogue",
    "load": "fits.catalogue",
    "compare": "fits.mixture",
    "evaluate": "evaluation.evaluate",
    "System": "reservoir.system",
    "drought_risk": "reservoir.risk",
    "reservoir_yield": "reservoir.yields",
    "export": "exports.export",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'jaxhydro' has no attribute '{name}'")
    return getattr(importlib.import_module(f"jaxhydro.{_HOMES[name]}"), name)
