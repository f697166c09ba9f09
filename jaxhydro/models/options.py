"""Each model's options, for type checkers and for `help`, and the check that a user has given no other."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any, Literal, TypedDict, get_args

from jaxhydro.common.errors import unknown

BayesianName = Literal[
    "ar1", "ar1-nobc", "ar1-onephi", "ar1-onebc", "ar1-onebcphi",
    "hmm", "hmm-nobc", "hmm-mean", "hmm-onebc", "hmm-meanonebc",
]  # fmt: skip
BAYESIAN: tuple[str, ...] = get_args(BayesianName)
MODELS = (*BAYESIAN, "ar1-moments", "hsm", "latent", "multiscale", "tpm")


class BayesianOptions(TypedDict, total=False):
    variable: str | None
    start_month: int
    tolerance: float
    correlation: Literal["distance", "nugget", "free"] | None
    priors: Mapping[str, Any] | None
    sampler: Literal["nuts", "am", "smc"] | None
    chains: int | None
    draws: int | None
    warmup: int | None
    particles: int | None
    moves: int | None


class MomentsOptions(TypedDict, total=False):
    start_month: int
    variable: str | None
    dependent: bool | None
    skewed: bool | None


class HsmOptions(TypedDict, total=False):
    start_month: int | Literal["best"]
    water_years: bool
    variable: str | None
    tolerance: float
    log: bool
    priors: Mapping[str, float] | None
    chains: int
    warmup: int
    draws: int
    thin: int
    exact: bool


class DailyOptions(TypedDict, total=False):
    period: Any
    regime: str | None
    phases: Any
    dwell: tuple[float, float] | None
    smoothing: float | None
    unmarked_totals: bool
    observed_only: bool
    draws: int | None


class TpmOptions(TypedDict, total=False):
    limits: Any
    states: Any
    A: Any
    F: Any
    design_rain: Any
    design_interval: Any
    unmarked_totals: bool
    observed_only: bool


def check_options(function: Callable[..., Any], options: Mapping[str, Any], model: str) -> None:
    """Refuse an option that `function` does not name."""
    parameters = inspect.signature(function).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        for option in options:
            if option not in known:
                raise unknown(f"option for {model}:", option, known)


class _ModelsOwn:
    def __repr__(self) -> str:
        return "..."


def show_options(function: Any, *kinds: type) -> None:
    """Have `help` and an editor's completion list a function's `**options` by name."""
    signature = inspect.signature(function)
    named = [each for each in signature.parameters.values() if each.kind is not each.VAR_KEYWORD]
    names = dict.fromkeys(name for kind in kinds for name in kind.__annotations__)
    options = [inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=_ModelsOwn()) for name in names]
    function.__signature__ = signature.replace(parameters=named + options)
