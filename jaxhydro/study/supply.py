"""What yield studies and sweeps share: a model, a system and the size of the ensemble."""

from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import Field

from jaxhydro.common.errors import InputError
from jaxhydro.common.files import beside
from jaxhydro.common.settings import Count, Names, Settings, checked
from jaxhydro.models.catalogue import fit_class, fit_or_compare, model_names
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import step
from jaxhydro.records.totals import annual
from jaxhydro.study.base import Study
from jaxhydro.study.runoff import RunoffTable, weather_of
from jaxhydro.supply.catchment import Gauged, gauge, require_dependence
from jaxhydro.supply.system import Catchment, Criterion, Reservoir, System
from jaxhydro.transforms.overlays import Scenario


class ModelTable(Settings):
    names: Names = Field(default=["ar1"], min_length=1)  # several are averaged by their probabilities
    options: dict[str, Any] = Field(default_factory=dict)


class SimulationTable(Settings):
    years: Count = 10_000
    replicates: Count = 1000


class ScenarioTable(Settings):
    mean: Any = 1.0
    evaporation: Any = 1.0
    variability: float | None = None


class SupplyStudy(Study):
    model: ModelTable = ModelTable()
    runoff: RunoffTable | None = None
    simulation: SimulationTable = SimulationTable()
    scenario: ScenarioTable | None = None
    system: str | None = None  # a system file, in place of the next three
    catchment: Catchment | None = None
    reservoir: Reservoir | None = None
    criteria: list[Criterion] | None = None

    def inputs(self, folder: Path) -> list[Path]:
        system_file = [] if self.system is None else [beside(folder, self.system)]
        return super().inputs(folder) + system_file + self.load_system(folder).files()

    def load_system(self, folder: Path) -> System:
        tables = self.model_dump(include=set(System.model_fields), exclude_none=True)
        if (self.system is None) != bool(tables):
            raise InputError(
                'Give the study either system = "FILE", or [catchment], [reservoir] and [[criteria]] tables.'
            )
        if self.system is None:
            return checked(System, tables, "The study file").rooted(folder)
        return System.from_toml(beside(folder, self.system))

    @property
    def size(self) -> dict[str, Any]:
        return self.simulation.model_dump() | {"seed": self.seed}

    def prepare(self, folder: Path, system: System) -> tuple[Fit, xr.Dataset, Gauged]:
        """The fit, the record at its own step, and the catchment. Whatever can be checked before fitting is."""
        record, names = self.record.load(folder), self.model.names
        if self.runoff is not None:
            return self._with_runoff(record, self.runoff, system)
        record = record if system.catchment.variable else self.record.narrowed(record)
        kind = fit_class(model_names(names)[0])
        source = self.record.for_model(record, kind.step, self.model.options)
        month = self.model.options.get("start_month")
        yearly = annual(record, month) if isinstance(month, int) else self.record.annual(record)
        catchment = gauge(system, yearly, yearly.attrs["start_month"])
        require_dependence(kind, names[0], catchment)
        scenario = Scenario().times(**(self.scenario or ScenarioTable()).model_dump())
        needs_months = kind.step == "year" and (system.reservoir.step == "month" or scenario.by_month)
        if needs_months and step(record) == "year":
            raise InputError("A monthly step or scenario needs a monthly or daily record, and this one is annual.")
        fit = fit_or_compare(source[[catchment.variable]], names, self.seed, self.model.options)
        # A model's options can choose other years or another period, and a fitted runoff line follows them.
        catchment = gauge(system, fit.record, fit.simulator().start_month)
        fit = fit.with_months(record) if needs_months else fit
        return fit.with_scenario(**self.scenario.model_dump()) if self.scenario else fit, record, catchment

    def _with_runoff(self, record: xr.Dataset, table: RunoffTable, system: System) -> tuple[Fit, xr.Dataset, Gauged]:
        names, options = model_names(self.model.names), self.model.options
        if len(names) > 1 or fit_class(names[0]).step != "day":
            raise InputError(
                'A study with [runoff] needs one daily model of the weather: [model] names = "multiscale".'
            )
        scenario = (self.scenario or ScenarioTable()).model_dump()
        Scenario().times(**scenario)
        weather = weather_of(self.record.for_model(record, "day", options))
        runoff = table.fit(record, self.seed)
        fit = fit_or_compare(weather, names, self.seed, options).with_runoff(runoff, error=table.error)
        return fit.with_scenario(**scenario) if self.scenario else fit, fit.record, gauge(system, fit.record, 1)
