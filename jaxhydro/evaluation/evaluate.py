"""`evaluate`: the checks that suit a fit."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

from jaxhydro.common.errors import InputError
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import as_record, axis
from jaxhydro.runoff.fit import RunoffFit

if TYPE_CHECKING:
    from jaxhydro.evaluation.annual import AnnualChecks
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

Fits = Fit | Sequence[Fit] | Mapping[str, Fit]


@overload
def evaluate(
    fit: "Annual | Sequence[Annual] | Mapping[str, Annual]",
    *,
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
) -> "AnnualChecks": ...
@overload
def evaluate(
    fit: "Daily | Sequence[Daily] | Mapping[str, Daily]",
    *,
    record: Any = None,
    replicates: int | None = None,
    seed: int = 0,
) -> "Grades": ...
@overload
def evaluate(fit: RunoffFit, *, record: Any = None, replicates: int | None = None, seed: int = 0) -> "RunoffChecks": ...
@overload
def evaluate(
    fit: Fits, *, record: Any = None, replicates: int | None = None, seed: int = 0
) -> "AnnualChecks | Grades": ...
def evaluate(
    fit: Fits | RunoffFit, *, record: Any = None, replicates: int | None = None, seed: int = 0
) -> "AnnualChecks | Grades | RunoffChecks":
    """Compare replicates as long as the record with the record itself.

    Args:
        fit: a fit, or several in a list or by name, to set side by side. Or one runoff model.
        record: in place of the one that the fit keeps, such as years that were held back from it.
        replicates: how many. By default, up to 1,000 for an annual model, and at least 100 for a daily one.
        seed: a whole number from 0.

    Returns:
        Predictive checks for annual models, grades for daily ones, and for a runoff model its flow against the observed
        flow. Each has a `summary()` table, and every number behind it in `statistics`.

    Example:
        >>> jh.evaluate(fit).summary()
    """
    if isinstance(fit, RunoffFit):
        from jaxhydro.evaluation.runoff import check_runoff

        return check_runoff(fit, record, replicates, seed)
    fits = _by_name(fit)
    steps = {each.step == "day" for each in fits.values()}
    if len(steps) > 1:
        raise InputError("Annual and daily models are judged on different statistics. Evaluate them separately.")
    record = None if record is None else as_record(record)
    for name, each in fits.items():
        if record is None and not each.record.sizes.get(axis(each.record)):
            raise InputError(f"'{name}' was built from parameters and keeps no record. Pass one as record=.")
    if steps == {True}:
        from jaxhydro.evaluation.daily import grade

        return grade(fits, record, replicates, seed)
    from jaxhydro.evaluation.annual import check

    return check(fits, record, replicates, seed)


def _by_name(given: Any) -> dict[str, Fit]:
    fits = list(given.values()) if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
    if not fits or not all(isinstance(each, Fit) for each in fits):
        raise InputError("evaluate needs a fit, or a list or dictionary of fits. Runoff models go one at a time.")
    if isinstance(given, Mapping):
        return {str(name): each for name, each in given.items()}
    models = [each.model for each in fits]
    names = [
        name if models.count(name) == 1 else f"{name} ({models[: i + 1].count(name)})" for i, name in enumerate(models)
    ]
    return dict(zip(names, fits, strict=True))
