"""The sweep study: what would change the yield, and by how much."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import xarray as xr
from pydantic import Field

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.common.progress import progress
from jaxhydro.common.settings import Settings, checked
from jaxhydro.models.catalogue import model_names
from jaxhydro.models.fit import Fit
from jaxhydro.report import sensitivity, supply
from jaxhydro.report.fitted import check_sections, record_in_words
from jaxhydro.study.base import Outcome
from jaxhydro.study.supply import SupplyStudy, monthly_checks
from jaxhydro.supply.factors import checked_factors, points_of
from jaxhydro.supply.sweep import sweep, tidy
from jaxhydro.supply.tables import NotNegative


class Span(Settings):
    """Evenly spaced values, with both ends."""

    first: float
    last: float
    count: int = Field(ge=1, le=100_000)


def values_of(name: str, given: Any) -> Any:
    if not isinstance(given, dict):
        return given
    span = checked(Span, given, f"The range of {name}")
    if span.count == 1 and span.first != span.last:
        raise InputError(f"The range of {name} needs a count of 2 or more, to hold both ends. It is not a step size.")
    # Rounded, so that 0.1 to 0.5 gives 0.3 and not 0.30000000000000004.
    return [float(f"{value:.12g}") for value in np.linspace(span.first, span.last, span.count)]


def _flat(table: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads Plains.capacity as a table inside a table."""
    for name, given in table.items():
        if isinstance(given, dict) and given and not {key.lower() for key in given} & set(Span.model_fields):
            yield from _flat(given, f"{prefix}{name}.")
        else:
            yield prefix + name, given


def outcome_of(result: xr.Dataset, fit: Fit) -> Outcome:
    with progress("Drawing the report"):
        sections = sensitivity.sections(result)
    tables = tidy(result) | {"ranking": sensitivity.ranking(result)}
    answer = sensitivity.answer_in_words(result)
    lead = [*sensitivity.lead(result), record_in_words(fit)]
    return Outcome(
        lead,
        sections,
        answer,
        tables["sweep"],
        tables,
        {"sweep": result},
        warnings=result.attrs["warnings"].splitlines(),
    )


class SweepStudy(SupplyStudy):
    title: str = "Sensitivity of the yield"
    uncertainty: Literal["posterior", "mode"] = "posterior"
    demands: list[NotNegative] | None = Field(default=None, min_length=1)
    sweep: dict[str, Any]

    def run(self, folder: Path, out: Path) -> Outcome:
        system = self.load_system(folder)
        grid = checked_factors(system, {name: values_of(name, given) for name, given in _flat(self.sweep)})
        points_of(system, grid)  # a mistake should not wait for the fit
        fitted = model_names(self.model.names)
        for name in grid.get("model", []):
            if name not in (known := [*fitted, *["mixture"] * (len(fitted) > 1)]):
                raise unknown("model", name, known)
        fit, _, feeds = self.prepare(folder, system)
        found = outcome_of(
            sweep(fit, system, grid, demands=self.demands, uncertainty=self.uncertainty, **self.size), fit
        )
        sections, tables = [*found.sections, supply.system_section(system, feeds, fit.record)], found.tables
        if (by_month := monthly_checks(fit, system, self.seed)) is not None:
            sections, tables = [*sections, *check_sections(by_month)], tables | {"monthly-checks": by_month.summary()}
        return replace(found, sections=sections, tables=tables, fits={"fit": fit})
