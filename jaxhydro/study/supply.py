"""What yield studies and sweeps share: a model, a system and the size of the ensemble."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import xarray as xr
from pydantic import Field

from jaxhydro.common.errors import InputError, Unavailable, listed, notify
from jaxhydro.common.files import beside
from jaxhydro.common.settings import Count, Names, Settings, checked
from jaxhydro.evaluation.flows import checked_months
from jaxhydro.models.catalogue import fit_class, fit_or_compare, model_names
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import step
from jaxhydro.records.totals import annual
from jaxhydro.study.base import Study
from jaxhydro.study.runoff import RunoffTable, weather_of
from jaxhydro.supply.catchment import require_dependence
from jaxhydro.supply.network.feeds import Feeds, settle
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Backup, Catchment, Criterion, Dam, LakeWeather, Reservoir, Rules, Transfer
from jaxhydro.transforms.overlays import Scenario

T = TypeVar("T")
_DRAWS = 200


def if_possible(what: str, work: Callable[[], T]) -> T | None:
    """A side question with no answer should not cost the study its results."""
    try:
        return work()
    except Unavailable:
        raise
    except InputError as error:
        notify(f"There is no {what}. {error}")
        return None


def monthly_checks(fit: Fit, system: System, seed: int) -> Any:
    """None on a yearly step."""
    return (
        if_possible("check of the months", lambda: checked_months(fit, seed)) if system.rules.step == "month" else None
    )


class ModelTable(Settings):
    names: Names = Field(default=["ar1"], min_length=1)  # several are averaged by their probabilities
    options: dict[str, Any] = Field(default_factory=dict)

    @property
    def with_draws(self) -> dict[str, Any]:
        """A yield that takes a daily model's parameters as certain would be too high, so a study draws them."""
        return ({"draws": _DRAWS} if model_names(self.names)[0] in ("multiscale", "latent") else {}) | self.options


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
    system: str | None = None  # a system file, in place of the tables below
    catchment: Catchment | None = None
    reservoir: Reservoir | None = None
    supply: Rules | None = None
    reservoirs: list[Dam] | None = None
    transfers: list[Transfer] | None = None
    backups: list[Backup] | None = None
    criteria: list[Criterion] | None = None

    def inputs(self, folder: Path) -> list[Path]:
        system_file = [] if self.system is None else [beside(folder, self.system)]
        return super().inputs(folder) + system_file + self.load_system(folder).files()

    def load_system(self, folder: Path) -> System:
        tables = self.model_dump(include=set(System.model_fields), exclude_none=True)
        if (self.system is None) != bool(tables):
            raise InputError(
                'Give the study either system = "FILE", or its tables, such as [reservoir] and [[criteria]].'
            )
        if self.system is None:
            return checked(System, tables, "The study file").rooted(folder)
        return System.from_toml(beside(folder, self.system))

    @property
    def size(self) -> dict[str, Any]:
        return self.simulation.model_dump() | {"seed": self.seed}

    def prepare(self, folder: Path, system: System) -> tuple[Fit, xr.Dataset, Feeds]:
        """The fit, the record at its own step, and what it feeds. Whatever can be checked before fitting is."""
        record, names = self.record.load(folder), self.model.names
        if self.runoff is not None:
            return self._with_runoff(record, self.runoff, system)
        named = any(
            (dam.source and dam.source.variable) or isinstance(dam.evaporation, LakeWeather) for dam in system.dams
        )
        record = record if named else self.record.narrowed(record)
        kind = fit_class(model_names(names)[0])
        source = self.record.for_model(record, kind.step, self.model.options)
        month = self.model.options.get("start_month")
        yearly = annual(record, month) if isinstance(month, int) else self.record.annual(record)
        feeds = settle(system, yearly, yearly.attrs["start_month"])
        for whole in feeds.wholes:
            require_dependence(kind, names[0], whole)
        used = list(dict.fromkeys(variable for each in feeds.sums for variable, _ in each))
        if len(used) > 1 and kind.step != "day":
            raise InputError(
                f"The system needs {listed(used)}, and '{names[0]}' generates one variable. Use a daily model, or give "
                "evaporation as twelve depths and every reservoir the same kind of inflow."
            )
        scenario = Scenario().times(**(self.scenario or ScenarioTable()).model_dump())
        needs_months = kind.step == "year" and (system.rules.step == "month" or scenario.by_month)
        if needs_months and step(record) == "year":
            raise InputError("A monthly step or scenario needs a monthly or daily record, and this one is annual.")
        fit = fit_or_compare(source[used], names, self.seed, self.model.with_draws)
        # A model's options can choose other years or another period, and a fitted runoff line follows them.
        feeds = settle(system, fit.record, fit.simulator().start_month)
        fit = fit.with_months(record) if needs_months else fit
        return fit.with_scenario(**self.scenario.model_dump()) if self.scenario else fit, record, feeds

    def _with_runoff(self, record: xr.Dataset, table: RunoffTable, system: System) -> tuple[Fit, xr.Dataset, Feeds]:
        names, options = model_names(self.model.names), self.model.with_draws
        if len(names) > 1 or fit_class(names[0]).step != "day":
            raise InputError(
                'A study with [runoff] needs one daily model of the weather: [model] names = "multiscale".'
            )
        scenario = (self.scenario or ScenarioTable()).model_dump()
        Scenario().times(**scenario)
        weather = weather_of(self.record.for_model(record, "day", options))
        runoff = table.fit(record, self.seed)
        fit = fit_or_compare(weather, names, self.seed, options).with_runoff(runoff, error=table.error)
        return fit.with_scenario(**scenario) if self.scenario else fit, fit.record, settle(system, fit.record, 1)
