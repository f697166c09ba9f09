"""The daily study: fit daily models, grade them side by side, and stream an ensemble to disk."""

import inspect
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr
from pydantic import Field

from jaxhydro.common.errors import InputError, listed, notify, unknown
from jaxhydro.common.files import beside
from jaxhydro.common.progress import progress
from jaxhydro.common.settings import Count, Names, Settings
from jaxhydro.evaluation.daily import grade
from jaxhydro.evaluation.diagnose import Diagnostics, diagnose
from jaxhydro.exports.export import export
from jaxhydro.exports.text_files import LAST_YEAR, dated, first_year
from jaxhydro.models.catalogue import fit, fit_class
from jaxhydro.models.daily.fit import DailyFit
from jaxhydro.models.daily.regimes import choose_regime
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import step
from jaxhydro.report import daily_diagnostics, daily_grades, daily_phases, daily_record
from jaxhydro.report.fitted import record_in_words
from jaxhydro.report.page import Callout, Folded, Item, Section, Table
from jaxhydro.study.base import Outcome, Study

_REGIME_OPTIONS = ("phases", "dwell", "smoothing")


class DailyModels(Settings):
    """The [model] table. Every model is fitted under every regime, and gets those of the options that it takes."""

    names: Names = Field(default=["multiscale"], min_length=1)
    regimes: Names | None = Field(default=None, min_length=1)
    options: dict[str, Any] = Field(default_factory=dict)


class GradingTable(Settings):
    """The [grading] table. Years that the `period` option kept from the fit make a test on unseen data."""

    replicates: int | None = Field(default=None, ge=2)
    first_year: int | None = None
    last_year: int | None = None


class EnsembleTable(Settings):
    """The [simulation] table, whose keys are those of `export`."""

    fit: str | None = None  # the first by default
    years: Count = 10_000
    replicates: Count = 1
    format: Literal["netcdf", "csv", "csv-by-site", "csv-by-replicate", "sdt", "none"] = "netcdf"
    step: Literal["day", "month", "year"] = "day"
    start_year: int | None = Field(default=None, ge=0)
    split_years: Count | None = None
    decimals: int | None = Field(default=None, ge=0, le=12)


def daily_record_of(study: Study, folder: Path) -> xr.Dataset:
    """A study's record, which must be daily and in calendar years."""
    if study.record.start_month != 1 or study.record.tolerance:
        raise InputError("Daily models use calendar years, gaps and all. Leave out start_month and tolerance.")
    record = study.record.load(folder)
    if step(record) != "day":
        raise InputError(
            f"A {study.kind} study needs a daily record, and this one has a value for each {step(record)}."
        )
    return record


class DailyStudy(Study):
    title: str = "Daily rain and evaporation"
    model: DailyModels = DailyModels()
    grading: GradingTable = GradingTable()
    simulation: EnsembleTable = EnsembleTable()

    def inputs(self, folder: Path) -> list[Path]:
        index = self.model.options.get("phases")
        return super().inputs(folder) + ([beside(folder, index)] if isinstance(index, str) else [])

    def run(self, folder: Path, out: Path) -> Outcome:
        plans = self._plans(folder)
        chosen = self._check_simulation(list(plans))
        record = daily_record_of(self, folder)
        held_out = self._years_to_grade(record)
        fits = {name: fit(record, model, seed=self.seed, **options) for name, (model, options) in plans.items()}
        written = self._export(fits[chosen], chosen, out)
        grades = grade(fits, held_out, self.grading.replicates, self.seed)
        diagnostics = _diagnostics(fits, self.seed)

        phases = next((f.phases for f in fits.values() if isinstance(f, DailyFit) and f.phases is not None), None)
        with progress("Drawing the report"):
            sections = [*daily_grades.sections(grades), daily_record.section(record, fits)]
            sections += [*daily_phases.sections(record, phases)]
            sections += [daily_diagnostics.section(diagnostics)] if diagnostics else []
            sections.append(_model_section(fits))
        answer = daily_grades.verdict(grades)
        judged = (
            "The grades use the years that were fitted, so they show what a model can reproduce, not what it predicts."
            if held_out is None
            else "The grades use the years {first_year} to {last_year}.".format(**grades.statistics.attrs)
        )
        others = [f"Beside it: {listed(name for name in fits if name != chosen)}."] * (len(fits) > 1)
        lead: list[Item] = [Callout(answer, "answer"), record_in_words(fits[chosen]), *others, judged, *written]
        tables = {
            "grades": grades.summary(),
            "grades-by-site": grades.grades,
            "between-sites": grades.between_sites(),
            "wettest-days": daily_grades.wettest_day_table(grades),
        }
        results = {"grades": grades.statistics}
        if diagnostics:
            tables["evaporation-correlations"], results["diagnostics"] = diagnostics.summary(), diagnostics.statistics
        tables |= {f"parameters-{name}": each.summary() for name, each in fits.items()}
        return Outcome(
            lead,
            sections,
            " ".join([answer, *written]),
            daily_grades.traffic_lights(grades),
            {name: table for name, table in tables.items() if len(table)},
            results,
            {f"fit-{name}": each for name, each in fits.items()},
        )

    def _plans(self, folder: Path) -> dict[str, tuple[str, dict[str, Any]]]:
        """Each fit's model and options, by name."""
        given, takes = dict(self.model.options), {}
        for model in self.model.names:
            if fit_class(model).step != "day":
                raise InputError(f"A daily study needs daily models: multiscale, latent or tpm, and not '{model}'.")
            parameters = inspect.signature(fit_class(model).estimate).parameters.values()
            takes[model] = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
        known = dict.fromkeys(option for options in takes.values() for option in options)
        for option in [*given, *["regime"] * bool(self.model.regimes)]:
            if option not in known:
                raise unknown(f"option for {listed(takes)}:", option, known)
        if self.model.regimes and "regime" in given:
            raise InputError("The regime is given twice. Keep [model] regimes, and leave it out of the options.")
        if isinstance(given.get("phases"), str):
            given["phases"] = beside(folder, given["phases"])

        plans = {}
        for model, allowed in takes.items():
            own = {option: value for option, value in given.items() if option in allowed}
            regimes = self.model.regimes if self.model.regimes and "regime" in allowed else [None]
            for regime in regimes:
                options = own if regime is None else _under(regime, own, mixed=len(regimes) > 1)
                choose_regime(*(options.get(option) for option in ("regime", *_REGIME_OPTIONS)))
                plans[f"{model}-{regime}" if len(regimes) > 1 else model] = model, options
        return plans

    def _check_simulation(self, names: list[str]) -> str:
        """The fit whose ensemble is written. Dates that text files cannot hold are refused before the fitting."""
        wanted = self.simulation
        if wanted.fit is not None and wanted.fit not in names:
            raise unknown("fit in [simulation]:", wanted.fit, names)
        years = min(wanted.years, wanted.split_years or wanted.years)
        first = first_year(wanted.format, wanted.step, years) if wanted.start_year is None else wanted.start_year
        if wanted.format != "none" and dated(wanted.format, wanted.step) and (last := first + years - 1) > LAST_YEAR:
            raise InputError(
                f"The ensemble would end in year {last:,}, and text files hold years to {LAST_YEAR}. In [simulation], "
                'set split_years = 2000 to cut the run into replicates, or use format = "netcdf".'
            )
        return wanted.fit or names[0]

    def _years_to_grade(self, record: xr.Dataset) -> xr.Dataset | None:
        first, last = self.grading.first_year, self.grading.last_year
        if first is None and last is None:
            return None
        years = record["time"].dt.year.values
        first, last = years[0] if first is None else first, years[-1] if last is None else last
        if not (chosen := (first <= years) & (years <= last)).any():
            raise InputError(f"[grading] asks for {first} to {last}, and the record covers {years[0]} to {years[-1]}.")
        return record.isel(time=chosen)

    def _export(self, source: Fit, name: str, out: Path) -> list[str]:
        """Write the ensemble, and say so."""
        wanted = self.simulation
        if wanted.format == "none":
            return []
        target = "ensemble.nc" if wanted.format == "netcdf" else "ensemble"
        export(source, out / target, seed=self.seed, **wanted.model_dump(exclude={"fit"}))
        size = f"{wanted.replicates:,} replicates of " * (wanted.replicates > 1) + f"{wanted.years:,} synthetic years"
        return [f"The output's {target} holds {size} from {name}."]


def _diagnostics(fits: dict[str, Fit], seed: int) -> Diagnostics | None:
    """On the fitted years, since they show how each model is built. None, if the record is too thin for them."""
    try:
        return diagnose(fits, seed=seed)
    except InputError as error:
        notify(f"The report has no diagnostics. {error}")
        return None


def _under(regime: str, options: dict[str, Any], mixed: bool) -> dict[str, Any]:
    """The options for one regime. Among several regimes, each is spared those that it has no use for."""
    unused = () if not mixed or regime == "own" else _REGIME_OPTIONS if regime == "none" else ("dwell",)
    return {option: value for option, value in options.items() if option not in unused} | {"regime": regime}


def _model_section(fits: dict[str, Fit]) -> Section:
    items: list[Item] = ["Each fit's parameters are in a CSV file beside this report, and the fit itself in NetCDF."]
    for name, each in fits.items():
        if isinstance(each, DailyFit):
            words = (
                "Correlations estimated pair by pair need not fit together. This is how far each matrix was moved to "
                "make it valid. Each site's own distribution is unchanged."
            )
            items.append(Folded(f"{name}: repairs to the correlations", [Table(each.repairs.round(4), words)]))
            if isinstance(each.dwell, pd.DataFrame):
                items.append(Folded(f"{name}: how long a phase lasts", [Table(each.dwell, "In years.")]))
    return Section("The fitted models", items)
