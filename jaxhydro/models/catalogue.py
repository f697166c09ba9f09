"""The models by name, and the three ways to get a fit."""

import importlib
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, Unpack, overload

import xarray as xr

from jaxhydro.common import store
from jaxhydro.common.errors import Caution, InputError, collect_notices, unknown, whole_number
from jaxhydro.common.files import PathLike
from jaxhydro.models.fit import Fit
from jaxhydro.models.options import (
    BAYESIAN,
    BayesianName,
    BayesianOptions,
    DailyOptions,
    HsmOptions,
    MomentsOptions,
    TpmOptions,
    check_options,
    show_options,
)
from jaxhydro.records.record import as_record
from jaxhydro.runoff.fit import RUNOFF_MODELS, RunoffFit
from jaxhydro.transforms.overlays import Scenario

if TYPE_CHECKING:
    from jaxhydro.models.bayesian.fit import BayesianFit
    from jaxhydro.models.daily.fit import DailyFit
    from jaxhydro.models.hsm.fit import HsmFit
    from jaxhydro.models.moments.fit import MomentsFit
    from jaxhydro.models.tpm.fit import TpmFit

# A module is imported only when its model is asked for, since some samplers are slow to import.
_CLASSES = dict.fromkeys(BAYESIAN, "bayesian.fit.BayesianFit") | {
    "ar1-moments": "moments.fit.MomentsFit",
    "hsm": "hsm.fit.HsmFit",
    "latent": "latent.fit.LatentFit",
    "multiscale": "multiscale.fit.MultiscaleFit",
    "tpm": "tpm.fit.TpmFit",
}
_STORED = _CLASSES | {"mixture": "bayesian.mixture.Mixture"}


def fit_class(model: str, among: Mapping[str, str] = _CLASSES) -> type[Fit]:
    if isinstance(model, str) and model in RUNOFF_MODELS:
        raise InputError(f"'{model}' turns weather into flow, and generates none. Fit it with jh.fit_runoff.")
    if not isinstance(model, str) or model not in among:
        raise unknown("model", model, among)
    module, name = among[model].rsplit(".", 1)
    return getattr(importlib.import_module(f"jaxhydro.models.{module}"), name)


@overload
def fit(
    record: Any, model: BayesianName = "ar1", *, seed: int = 0, **options: Unpack[BayesianOptions]
) -> "BayesianFit": ...
@overload
def fit(
    record: Any, model: Literal["ar1-moments"], *, seed: int = 0, **options: Unpack[MomentsOptions]
) -> "MomentsFit": ...
@overload
def fit(record: Any, model: Literal["hsm"], *, seed: int = 0, **options: Unpack[HsmOptions]) -> "HsmFit": ...
@overload
def fit(
    record: Any, model: Literal["multiscale", "latent"], *, seed: int = 0, **options: Unpack[DailyOptions]
) -> "DailyFit": ...
@overload
def fit(record: Any, model: Literal["tpm"], *, seed: int = 0, **options: Unpack[TpmOptions]) -> "TpmFit": ...
@overload
def fit(record: Any, model: str, *, seed: int = 0, **options: Any) -> Fit: ...
def fit(record: Any, model: str = "ar1", *, seed: int = 0, **options: Any) -> Fit:
    """Fit a model to a record. Each option belongs to the models named beside it, which have their own defaults.

    Args:
        record: from `read` or `annual`, or a DataFrame with a column per site.
        model: annual, multi-site and Bayesian: "ar1", "hmm", and variants such as "ar1-onebcphi". Annual, site by
            site: "ar1-moments", "hsm". Daily: "multiscale", "latent", "tpm".
        seed: a whole number from 0.
        variable: (annual) which to fit: by default rain, or else flow.
        start_month: (annual) the month in which years start. `hsm` also takes "best".
        tolerance: (Bayesian, hsm) the share of a year that may be missing.
        priors: (Bayesian, hsm) a dictionary, such as {"phi_sd": 0.3}.
        chains, warmup: (Bayesian, hsm) the sampler's sizes.
        draws: (Bayesian, hsm, multiscale, latent) how many sets of parameters to keep, from each chain if there are
            chains. A daily model has none by default. With 200, say, its replicates carry the record's sampling error.
        correlation: (Bayesian) "distance", "nugget" or "free".
        sampler: (Bayesian) "nuts", "am" or "smc".
        particles, moves: (Bayesian) the sizes of "smc".
        dependent, skewed: (ar1-moments) whether to keep the lag-one correlation and the skew.
        water_years: (hsm) whether to fit all twelve starting months too.
        log: (hsm) whether to fit the logarithms.
        thin: (hsm) the sweeps between kept draws.
        exact: (hsm) whether the switching probabilities allow for the first year's state.
        period: (multiscale, latent) the first and last years to fit, for all variables or by variable.
        regime: (multiscale, latent) "none", "instrumental" or "paleo" climate phases.
        phases, dwell, smoothing: (multiscale, latent) your own phases or index, the mean and sd of their lengths, and
            the years over which to smooth an index.
        unmarked_totals: (daily) whether to look for weekend totals that were never marked, and spread them.
        observed_only: (daily) whether to leave out interpolated rain.
        limits, states: (tpm) the rain that parts the states, and how many states to use.
        A, F: (tpm) the tail's shape and the annual factor, where they are not to be calibrated.
        design_rain, design_interval: (tpm) a daily rain and its recurrence interval in years, to calibrate A to, or a
            list of each.

    Returns:
        A fit, which generates, saves and feeds a reservoir. A Bayesian or `hsm` fit also has a `posterior`.

    Example:
        >>> jh.fit(record, "ar1-moments", skewed=False).summary()
    """
    kind = fit_class(model)
    check_options(kind.estimate, options, model)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    with collect_notices() as notices:
        fitted = kind.estimate(as_record(record), model, seed, **options)
    fitted.notices = tuple(notices)
    return fitted


show_options(fit, BayesianOptions, MomentsOptions, HsmOptions, DailyOptions, TpmOptions)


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
    from jaxhydro.models.bayesian.mixture import compare

    return compare(record, names, seed=seed, **options)


@overload
def from_parameters(model: Literal["gr4j", "awbm"], parameters: Any, *, area: Any = None) -> RunoffFit: ...  # type: ignore[overload-overlap]
@overload
def from_parameters(model: str, parameters: Any, **options: Any) -> Fit: ...
def from_parameters(model: str, parameters: Any, **options: Any) -> Fit | RunoffFit:
    """Build a model from given parameters, such as a published table, with no record.

    Args:
        model: "ar1-moments", "hsm" or "tpm"; or the runoff models "gr4j" and "awbm".
        parameters: a dictionary, or a DataFrame with a row for each site. Each model has its own names.
        **options: for the annual models, `variable`, `unit` and `start_month`; and `dependent`, `skewed` or `log` as
            for `fit`. For the runoff models, `area` in km².

    Returns:
        A fit whose record has sites and a unit, but no dates. For "gr4j" and "awbm", a runoff model.

    Example:
        >>> moments = {"mean": 657, "sd": 120, "skew": 0.47, "lag1": 0.08}
        >>> jh.from_parameters("ar1-moments", moments).generate(years=100)
    """
    if not isinstance(model, str) or model not in {*_CLASSES, *RUNOFF_MODELS}:
        raise unknown("model", model, [*_CLASSES, *RUNOFF_MODELS])
    kind = RunoffFit if model in RUNOFF_MODELS else fit_class(model)
    check_options(kind.from_parameters, options, model)
    return kind.from_parameters(model, parameters, **options)


def load(path: PathLike) -> Any:
    """Read what `save` wrote, in this release or an earlier one.

    Args:
        path: the NetCDF file.

    Returns:
        The fit, mixture or runoff model, with its record and any months, runoff and scenario. It generates what it
        did when it was saved.

    Example:
        >>> fit.save("fit.nc")
        >>> jh.load("fit.nc").generate(years=100, replicates=50)
    """
    groups, about = store.load(path, "fit")
    try:
        return _restored(groups, about)
    except (KeyError, TypeError) as error:
        raise InputError(f"{path} is damaged: part of the fit is missing ({error}).") from error


def load_generator(path: PathLike) -> Fit:
    """`load`, for a command that needs a fit which generates."""
    if isinstance(fitted := load(path), RunoffFit):
        raise InputError(f"{path} holds a runoff model alone. Join it to a daily fit with fit.with_runoff(runoff).")
    return fitted


def _restored(groups: Mapping[str, xr.Dataset], about: Mapping[str, Any], folder: str = "") -> Any:
    fitted: Fit | RunoffFit
    if "runoff" in about:
        from jaxhydro.models.river.fit import RiverFit

        weather, runoff = (_restored(groups, about[name], f"{name}/") for name in ("weather", "runoff"))
        fitted = RiverFit(weather, runoff, about["settings"])
    else:
        parts = {name: groups[f"{folder}parts/{name}"] for name in about["parts"]}
        kind = RunoffFit if about["model"] in RUNOFF_MODELS else fit_class(about["model"], _STORED)
        fitted = kind(about["model"], groups[f"{folder}record"], parts, about["settings"])
    fitted.notices = tuple(Caution(each) if each in about.get("cautions", ()) else each for each in about["notices"])
    if isinstance(fitted, RunoffFit):
        return fitted
    scenario = about.get("scenario") and Scenario().times(**about["scenario"])
    fitted = fitted.with_overlays(groups.get(f"{folder}months"), scenario)
    fitted.days = groups.get(f"{folder}days")
    return fitted.with_overlays(fitted.months, scenario)  # which hands the days to a mixture's models
