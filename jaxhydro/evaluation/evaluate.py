"""`evaluate`: the checks that suit a fit or an ensemble."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal, overload

import xarray as xr

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.evaluation.ensembles import Ensemble, is_ensemble
from jaxhydro.models.fit import UNCERTAINTIES, Fit
from jaxhydro.records.record import as_record, axis
from jaxhydro.runoff.fit import RunoffFit

if TYPE_CHECKING:
    from jaxhydro.evaluation.annual import AnnualChecks
    from jaxhydro.evaluation.flows import FlowChecks
    from jaxhydro.evaluation.grades import Grades
    from jaxhydro.evaluation.runoff import RunoffChecks
    from jaxhydro.models.bayesian.fit import BayesianFit
    from jaxhydro.models.bayesian.mixture import Mixture
    from jaxhydro.models.daily.fit import DailyFit
    from jaxhydro.models.hsm.fit import HsmFit
    from jaxhydro.models.moments.fit import MomentsFit
    from jaxhydro.models.river.fit import RiverFit
    from jaxhydro.models.tpm.fit import TpmFit

    Annual = BayesianFit | Mixture | HsmFit | MomentsFit
    Daily = DailyFit | TpmFit | RiverFit


@overload
def evaluate(
    fit: Any,
    *,
    step: Literal["month"],
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> "FlowChecks": ...
@overload
def evaluate(
    fit: Any,
    *,
    step: Literal["year"],
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> "AnnualChecks": ...
@overload
def evaluate(
    fit: "Annual | Sequence[Annual] | Mapping[str, Annual]",
    *,
    step: None = None,
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> "AnnualChecks": ...
@overload
def evaluate(
    fit: "Daily | Sequence[Daily] | Mapping[str, Daily]",
    *,
    step: Literal["day"] | None = None,
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> "Grades": ...
@overload
def evaluate(
    fit: RunoffFit,
    *,
    step: None = None,
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> "RunoffChecks": ...
@overload
def evaluate(
    fit: Any,
    *,
    step: str | None = None,
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> "AnnualChecks | Grades | FlowChecks": ...
def evaluate(
    fit: Any,
    *,
    step: str | None = None,
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> "AnnualChecks | Grades | FlowChecks | RunoffChecks":
    """Compare replicates as long as the record with the record itself.

    Args:
        fit: a fit or an ensemble, or several in a list or by name, to set side by side. Or one runoff model. An
            ensemble from any generator is a Dataset or DataArray on (replicate, time or year, site), its NetCDF file,
            or a list of DataFrames with a column for each site.
        step: "year", "month" or "day". By default the longest of the sources' own, which is "year" for a fit with
            months and "day" for one with days.
        record: in place of the one that the fit keeps, such as years that were held back from it. An ensemble needs it.
        replicates: how many. By default, up to 1,000 of years or months, at least 100 of days, and all of an ensemble.
        seed: a whole number from 0.
        uncertainty: "posterior" gives each replicate its own draw of the parameters; "mode" fixes them.

    Returns:
        Predictive checks of years, of months or of daily flow; grades for daily models; and for a runoff model its flow
        against the observed flow. Each has a `summary()` table, and every number behind it in `statistics`.

    Example:
        >>> jh.evaluate(fit, replicates=200).coverage()
        >>> theirs = seasonal.generate(years=80, replicates=50)  # or any generator's
        >>> jh.evaluate(theirs, record=inflows, step="month").coverage()
    """
    if uncertainty not in UNCERTAINTIES:
        raise unknown("uncertainty", uncertainty, UNCERTAINTIES)
    if step is not None and step not in tuple(STEPS_PER_YEAR):
        raise unknown("step", step, STEPS_PER_YEAR)
    if isinstance(fit, RunoffFit):
        from jaxhydro.evaluation.runoff import check_runoff

        if step is not None or uncertainty != "posterior":
            raise InputError("A runoff model is checked on the observed weather. Leave out step and uncertainty.")
        return check_runoff(fit, record, replicates, seed)
    record = None if record is None else as_record(record)
    sources = _by_name(fit, record)
    fits = {name: each for name, each in sources.items() if isinstance(each, Fit)}
    if step is None and len({each.step == "day" for each in fits.values()}) > 1:
        raise InputError(
            "Annual and daily models are judged on different statistics. Evaluate them separately, or name a step."
        )
    step = step or min(map(_own_step, sources.values()), key=STEPS_PER_YEAR.__getitem__)
    for name, each in fits.items():
        if record is None and not each.record.sizes.get(axis(each.record)) and (each.months is None or step == "year"):
            raise InputError(f"'{name}' was built from parameters and keeps no record. Pass one as record=.")
    if step == "year":
        from jaxhydro.evaluation.annual import check

        return check(sources, record, replicates, seed, uncertainty)
    if step == "day" and all(isinstance(each, Fit) and each.step == "day" for each in sources.values()):
        from jaxhydro.evaluation.daily import grade

        return grade(fits, record, replicates, seed, uncertainty)
    from jaxhydro.evaluation.flows import check_flows

    return check_flows(sources, record, step, replicates, seed, uncertainty)


def _own_step(source: Fit | Ensemble) -> str:
    if isinstance(source, Ensemble):
        return source.step
    return "day" if source.step == "day" or source.days is not None else "year"


def _by_name(given: Any, record: xr.Dataset | None) -> dict[str, Fit | Ensemble]:
    several = isinstance(given, list | tuple) and not is_ensemble(given)
    # A Dataset is a Mapping too.
    named = isinstance(given, Mapping) and not is_ensemble(given)
    found = list(given.values() if named else given if several else [given])
    if not found or not all(isinstance(each, Fit) or is_ensemble(each) for each in found):
        raise InputError(
            "evaluate needs a fit or an ensemble, or a list or dictionary of them. Runoff models go one at a time."
        )
    fits = [each for each in found if isinstance(each, Fit)]
    if len(fits) < len(found):
        if record is None and not fits:
            raise InputError("evaluate needs a fit, or an ensemble with the record to grade it against, as record=.")
        if record is None:
            record = next(each for each in (fits[0].days, fits[0].months, fits[0].record) if each is not None)
        found = [each if isinstance(each, Fit) else Ensemble.of(each, record) for each in found]
    if named:
        return dict(zip(map(str, given), found, strict=True))
    models = [each.model for each in found]
    names = [
        name if models.count(name) == 1 else f"{name} ({models[: i + 1].count(name)})" for i, name in enumerate(models)
    ]
    return dict(zip(names, found, strict=True))
