"""The parts of a report that describe a fit of any kind."""

from typing import Any

from jaxhydro.common.errors import listed
from jaxhydro.evaluation.annual import AnnualChecks
from jaxhydro.evaluation.flows import FlowChecks
from jaxhydro.models.fit import Fit
from jaxhydro.models.options import BAYESIAN
from jaxhydro.models.river.fit import RiverFit
from jaxhydro.records.record import axis, variables, when
from jaxhydro.report import annual_checks, daily_grades, flow_checks, posterior, regimes, runoff
from jaxhydro.report.page import Callout, Folded, Item, Section, Table


def record_in_words(fit: Fit) -> str:
    record = fit.record
    if not record.sizes.get(axis(record)):
        return f"The model {fit.model} was built from given parameters."
    models = getattr(fit, "fits", [fit.model])
    fitted = f"The model {fit.model} was" if len(models) == 1 else f"The models {listed(models, most=10)} were"
    period = f"{when(record, 0)} to {when(record, record.sizes[axis(record)] - 1)}"
    return f"{fitted} fitted to {listed(variables(record))} at {listed(record['site'].values)}, from {period}."


def warnings_about(fit: Fit) -> list[Item]:
    """What a reader must know before trusting any number from this fit."""
    return [Callout(doubt, "warning") for doubt in fit.cautions()]


def fit_sections(fit: Any) -> list[Section]:
    if fit.model in (*BAYESIAN, "mixture"):
        return posterior.sections(fit)
    if isinstance(fit, RiverFit):
        return runoff.sections(fit.runoff)
    if fit.model == "hsm":
        return regimes.sections(fit)
    return [Section("The fitted model", [Folded(f"Parameters of {fit.model}", [Table(fit.summary())])])]


def check_sections(evaluation: Any) -> list[Section]:
    if isinstance(evaluation, FlowChecks):
        return flow_checks.sections(evaluation)
    return (annual_checks if isinstance(evaluation, AnnualChecks) else daily_grades).sections(evaluation)
