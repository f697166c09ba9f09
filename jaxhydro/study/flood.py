"""The flood study: fit Boughton's daily model, and follow its annual maxima out to the design rainfall."""

from pathlib import Path
from typing import Any, Literal, cast

import pandas as pd
from pydantic import Field

from jaxhydro.common.errors import notify
from jaxhydro.common.progress import progress
from jaxhydro.common.settings import Count, Settings
from jaxhydro.evaluation.daily import grade
from jaxhydro.models.catalogue import fit
from jaxhydro.models.tpm.fit import TpmFit
from jaxhydro.models.tpm.maxima import usual_intervals
from jaxhydro.records.record import unit
from jaxhydro.report import daily_grades, daily_record, flood
from jaxhydro.report.fitted import record_in_words
from jaxhydro.report.page import Callout, Item
from jaxhydro.report.sites import site_table
from jaxhydro.study.base import Outcome, Study
from jaxhydro.study.daily import daily_record_of

_INDEPENDENT = (
    "Each gauge is generated on its own, so storms at different gauges do not coincide. Do not add or average them. "
    "For a catchment, fit this model to the catchment's average rain, or use the multi-site model multiscale."
)


class TpmTable(Settings):
    """The [model] table. The options are those of `fit`."""

    names: Literal["tpm"] | list[Literal["tpm"]] = "tpm"
    options: dict[str, Any] = Field(default_factory=dict)


class RunsTable(Settings):
    """The [simulation] table."""

    years: Count = Field(default=1_000_000, ge=2, le=10**9)
    replicates: int = Field(default=10, ge=2)


class FloodStudy(Study):
    title: str = "Design rainfall"
    model: TpmTable = TpmTable()
    simulation: RunsTable = RunsTable()

    def run(self, folder: Path, out: Path) -> Outcome:
        options = {{"a": "A", "f": "F"}.get(name, name): value for name, value in self.model.options.items()}
        record = daily_record_of(self, folder)
        fitted = cast(TpmFit, fit(record, "tpm", seed=self.seed, **options))
        # Other random numbers than the calibration's, so that meeting the design rainfall is a real check.
        seed, years = (self.seed + 1) % 2**32, self.simulation.years
        designed = {interval for pairs in fitted.design_rainfalls.values() for _, interval in pairs}
        if max(designed, default=0) > years:
            notify(f"Runs of {years:,} years stop short of the design interval, so the curve does not reach it.")
        grades = grade({"tpm": fitted}, None, None, seed)
        intervals = [*usual_intervals(years), *(interval for interval in designed if interval <= years)]
        curve = fitted.frequency_curve(years, self.simulation.replicates, seed, intervals=intervals)

        checks = flood.gauge_checks(fitted, list(fitted.gauges), seed)
        with progress("Drawing the report"):
            sections = [*flood.sections(fitted, curve, checks), daily_record.section(record[["rain"]], {"tpm": fitted})]
            sections += daily_grades.sections(grades)
        answer, summary = flood.verdict(fitted, curve), flood.headline_table(fitted, curve)
        words = f"Depths are in {unit(fitted.record, 'rain') or 'the unit of the record'}, and intervals in years."
        words += f" low and high are 90% limits, for {curve.attrs['limits']}."
        lead: list[Item] = [Callout(answer, "answer"), *flood.doubt_about_a(curve)]
        lead += [site_table(summary, "The wettest day of the year", words)]
        lead += [record_in_words(fitted), daily_grades.verdict(grades), *[Callout(_INDEPENDENT)] * (len(checks) > 1)]

        varied = {
            (site, name): table.rename_axis(columns="value").unstack().rename("rain")
            for site, each in checks.items()
            for name, table in each.sensitivity.items()
        }
        parameters = fitted.parameters
        tables = {
            "design-rainfall": summary,
            "frequency-curve": curve[list(flood.DEPTHS)].reset_coords(drop=True).to_dataframe(["site", "interval"]),
            "means": pd.concat({site: each.means for site, each in checks.items()}, names=["site"]),
            "spells": pd.concat({site: each.spell_table() for site, each in checks.items()}, names=["site"]),
            "sensitivity": pd.concat(varied, names=["site", "parameter"]).to_frame(),
            "transitions": parameters["transition"].to_series().unstack("next_state").add_prefix("to state "),
            "grades": grades.summary(),
        }
        if len(designs := flood.design_table(fitted, curve)):
            tables["design-rainfalls-met"] = designs
        results = {"frequency-curve": curve, "grades": grades.statistics}
        return Outcome(lead, sections, answer, summary, tables, results, {"fit": fitted})
