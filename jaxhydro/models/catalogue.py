"""The models by name, and the three ways to get a fit."""

import importlib
import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from jaxhydro.common import store
from jaxhydro.common.errors import Caution, InputError, collect_notices, unknown, whole_number
from jaxhydro.common.files import PathLike
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import as_record
from jaxhydro.transforms.overlays import Scenario

BAYESIAN = (
    *("ar1", "ar1-nobc", "ar1-onephi", "ar1-onebc", "ar1-onebcphi"),
    *("hmm", "hmm-nobc", "hmm-mean", "hmm-onebc", "hmm-meanonebc"),
)
# A module is imported only when its model is asked for, since some samplers are slow to import.
_CLASSES = dict.fromkeys(BAYESIAN, "bayesian.fit.BayesianFit") | {
    "ar1-moments": "moments.fit.MomentsFit",
    "hsm": "hsm.fit.HsmFit",
    "latent": "latent.fit.LatentFit",
    "multiscale": "multiscale.fit.MultiscaleFit",
    "tpm": "tpm.fit.TpmFit",
}
MODELS = tuple(_CLASSES)
_STORED = _CLASSES | {"mixture": "bayesian.mixture.Mixture"}


def fit_class(model: str, among: Mapping[str, str] = _CLASSES) -> type[Fit]:
    if not isinstance(model, str) or model not in among:
        raise unknown("model", model, among)
    module, name = among[model].rsplit(".", 1)
    return getattr(importlib.import_module(f"jaxhydro.models.{module}"), name)


def check_options(function: Callable[..., Any], options: Mapping[str, Any], model: str) -> None:
    """Refuse an option that `function` does not name."""
    parameters = inspect.signature(function).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    if not any(each.kind is each.VAR_KEYWORD for each in parameters):
        for option in options:
            if option not in known:
                raise unknown(f"option for {model}:", option, known)


def fit(record: Any, model: str = "ar1", *, seed: int = 0, **options: Any) -> Fit:
    """Fit a model to a record from `read` or `annual`, or to a DataFrame with a column per site.

    Annual, multi-site and Bayesian: "ar1", "hmm", and their variants such as "ar1-onebcphi".
    Annual, site by site: "ar1-moments", "hsm". Daily: "multiscale", "latent", "tpm".
    Each model's page in the manual lists its options.
    """
    kind = fit_class(model)
    check_options(kind.estimate, options, model)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    with collect_notices() as notices:
        fitted = kind.estimate(as_record(record), model, seed, **options)
    fitted.notices = tuple(notices)
    return fitted


def model_names(models: Sequence[str]) -> Sequence[str]:
    """Some models' names, checked. "all" stands for the ten Bayesian models."""
    for name in (names := BAYESIAN if list(models) == ["all"] else models):
        if name not in _CLASSES:
            raise unknown("model", name, _CLASSES)
    return names


def fit_or_compare(record: Any, models: Sequence[str], seed: int, options: Mapping[str, Any]) -> Fit:
    """One model's fit, or the mixture of several."""
    names = model_names(models)
    if clash := {"seed", "model", "models", "record"} & set(options):
        raise InputError(f"'{clash.pop()}' is not one of a model's options. It has a setting of its own.")
    if len(names) == 1:
        return fit(record, names[0], seed=seed, **options)
    return importlib.import_module("jaxhydro.models.bayesian.mixture").compare(record, names, seed=seed, **options)


def from_parameters(model: str, parameters: Any, **options: Any) -> Fit:
    """Build "ar1-moments", "hsm" or "tpm" from given parameters, such as a published table, with no record."""
    kind = fit_class(model)
    check_options(kind.from_parameters, options, model)
    return kind.from_parameters(model, parameters, **options)


def load(path: PathLike) -> Fit:
    """Read a fit or a mixture that `save` wrote."""
    groups, about = store.load(path, "fit")
    try:
        parts = {name: groups[f"parts/{name}"] for name in about["parts"]}
        fitted = fit_class(about["model"], _STORED)(about["model"], groups["record"], parts, about["settings"])
        fitted.notices = tuple(
            Caution(each) if each in about.get("cautions", ()) else each for each in about["notices"]
        )
        scenario = about.get("scenario") and Scenario().times(**about["scenario"])
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: part of the fit is missing ({error}).") from error
    return fitted.with_overlays(groups.get("months"), scenario)
