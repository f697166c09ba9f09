"""`evaluate`: the checks that suit a fit."""

from collections.abc import Mapping, Sequence
from typing import Any

from jaxhydro.common.errors import InputError
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import as_record, axis


def evaluate(
    fit: Fit | Sequence[Fit] | Mapping[str, Fit], *, record: Any = None, replicates: int | None = None, seed: int = 0
) -> Any:
    """Compare replicates as long as the record with the record itself.

    Annual models get predictive checks, and daily models get grades. Several fits, in a list or by name, are set side
    by side. `record` replaces the record that the fit keeps, such as with years that were held back from the fit.
    The result has a `summary()` table, and every number behind it in `statistics`.
    """
    fits = _by_name(fit)
    steps = {each.step for each in fits.values()}
    if len(steps) > 1:
        raise InputError("Annual and daily models are judged on different statistics. Evaluate them separately.")
    record = None if record is None else as_record(record)
    for name, each in fits.items():
        if record is None and not each.record.sizes.get(axis(each.record)):
            raise InputError(f"'{name}' was built from parameters and keeps no record. Pass one as record=.")
    if steps == {"day"}:
        from jaxhydro.evaluation.daily import grade

        return grade(fits, record, replicates, seed)
    from jaxhydro.evaluation.annual import check

    return check(fits, record, replicates, seed)


def _by_name(given: Any) -> dict[str, Fit]:
    fits = list(given.values()) if isinstance(given, Mapping) else given if isinstance(given, list | tuple) else [given]
    if not fits or not all(isinstance(each, Fit) for each in fits):
        raise InputError("evaluate needs a fit, or a list or dictionary of fits.")
    if isinstance(given, Mapping):
        return {str(name): each for name, each in given.items()}
    models = [each.model for each in fits]
    names = [
        name if models.count(name) == 1 else f"{name} ({models[: i + 1].count(name)})" for i, name in enumerate(models)
    ]
    return dict(zip(names, fits, strict=True))
