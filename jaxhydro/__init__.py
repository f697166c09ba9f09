"""Stochastic hydrology in JAX, from station files to drought yield.

The names in `__all__` are the whole public interface. Most load on first use, so that `jaxhydro --help` and reading a
file need not wait for JAX.
"""

import importlib as _importlib
import typing as _typing

from jaxhydro.common.errors import InputError, Notice
from jaxhydro.common.progress import show_progress
from jaxhydro.common.version import __version__

if _typing.TYPE_CHECKING:
    from jaxhydro.core import Block, Consumer, Model, Stream, simulate
    from jaxhydro.engine.devices import compute
    from jaxhydro.evaluation.diagnose import diagnose
    from jaxhydro.evaluation.evaluate import evaluate
    from jaxhydro.exports.export import export
    from jaxhydro.models.bayesian.mixture import compare
    from jaxhydro.models.catalogue import fit, from_parameters, load
    from jaxhydro.models.custom.fit import from_jax
    from jaxhydro.models.scanning import scan
    from jaxhydro.records.analysis import analyse
    from jaxhydro.records.reading import read
    from jaxhydro.records.statistics import describe
    from jaxhydro.records.totals import annual, monthly
    from jaxhydro.report import plot
    from jaxhydro.runoff.fit import fit_runoff
    from jaxhydro.supply.capacity import required_capacity
    from jaxhydro.supply.historical import historical_storage
    from jaxhydro.supply.outlook import outlook
    from jaxhydro.supply.performance import performance
    from jaxhydro.supply.risk import drought_risk
    from jaxhydro.supply.sweep import sweep
    from jaxhydro.supply.system import System
    from jaxhydro.supply.yields import reservoir_yield

__all__ = [
    "Block",
    "Consumer",
    "InputError",
    "Model",
    "Notice",
    "Stream",
    "System",
    "__version__",
    "analyse",
    "annual",
    "compare",
    "compute",
    "describe",
    "diagnose",
    "drought_risk",
    "evaluate",
    "export",
    "fit",
    "fit_runoff",
    "from_jax",
    "from_parameters",
    "historical_storage",
    "load",
    "monthly",
    "outlook",
    "performance",
    "plot",
    "read",
    "required_capacity",
    "reservoir_yield",
    "scan",
    "show_progress",
    "simulate",
    "sweep",
]

_HOMES = {
    "core": ["Block", "Consumer", "Model", "Stream", "simulate"],
    "engine.devices": ["compute"],
    "evaluation.diagnose": ["diagnose"],
    "evaluation.evaluate": ["evaluate"],
    "exports.export": ["export"],
    "models.catalogue": ["fit", "from_parameters", "load"],
    "models.bayesian.mixture": ["compare"],
    "models.custom.fit": ["from_jax"],
    "models.scanning": ["scan"],
    "records.analysis": ["analyse"],
    "records.reading": ["read"],
    "records.statistics": ["describe"],
    "records.totals": ["annual", "monthly"],
    "runoff.fit": ["fit_runoff"],
    "supply.capacity": ["required_capacity"],
    "supply.outlook": ["outlook"],
    "supply.historical": ["historical_storage"],
    "supply.performance": ["performance"],
    "supply.risk": ["drought_risk"],
    "supply.sweep": ["sweep"],
    "supply.system": ["System"],
    "supply.yields": ["reservoir_yield"],
}


def _load(name: str) -> _typing.Any:
    if name == "plot":
        return _importlib.import_module("jaxhydro.report.plot")
    for module, names in _HOMES.items():
        if name in names:
            return getattr(_importlib.import_module(f"jaxhydro.{module}"), name)
    raise AttributeError(f"module 'jaxhydro' has no attribute '{name}'")


if not _typing.TYPE_CHECKING:  # or a type checker would take any misspelt name for one of ours
    __getattr__ = _load


def __dir__() -> list[str]:
    return __all__
