"""The yield study: from a record to the demand that a reservoir can promise."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr
from pydantic import Field

from jaxhydro.common.errors import silenced, unknown
from jaxhydro.common.progress import progress
from jaxhydro.common.settings import Count, Settings
from jaxhydro.evaluation.evaluate import evaluate
from jaxhydro.models.fit import Fit
from jaxhydro.models.river.fit import RiverFit
from jaxhydro.report import inflow, network, supply
from jaxhydro.report.fitted import check_sections, fit_sections, record_in_words
from jaxhydro.report.page import Section
from jaxhydro.study.base import Outcome
from jaxhydro.study.supply import SupplyStudy, if_possible, monthly_checks
from jaxhydro.supply.answers import Yield
from jaxhydro.supply.capacity import required_capacity
from jaxhydro.supply.catchment import Gauged
from jaxhydro.supply.historical import historical_storage
from jaxhydro.supply.observed_years import over_observed_years
from jaxhydro.supply.outlook import outlook
from jaxhydro.supply.performance import performance
from jaxhydro.supply.starting_point import opening_storage
from jaxhydro.supply.system import System
from jaxhydro.supply.yields import reservoir_yield


def kinds_of_uncertainty(fit: Fit) -> dict[str, tuple[Fit, str]]:
    """The fit and the `uncertainty` behind each yield, from the fewest doubts admitted to the most."""
    if not fit.has_posterior:
        return {supply.FIXED: (fit, "mode")}
    best = getattr(fit, "best", fit)
    kinds = {supply.AT_MODE: (best, "mode"), supply.WITH_PARAMETERS: (best, "posterior")}
    return kinds if best is fit else kinds | {supply.WITH_MODELS: (fit, "posterior")}


def uncertainty_costs(
    fit: Fit, system: System, catchment: Gauged, yields: dict[str, Yield], size: dict[str, Any]
) -> tuple[dict[str, Yield], list[str]]:
    """The yield as each source of uncertainty is added, and the sources that are not counted."""
    fixed, *others = yields.values()
    best, steps = getattr(fit, "best", fit), {inflow.CERTAIN: fixed}
    sources, left_out = ["The weather model's parameters", "The choice of model"], []
    river = fit if isinstance(fit, RiverFit) and catchment.variable == "flow" else None
    with silenced():
        if river and river.settings["error"]:
            plain = reservoir_yield(river.without_error(), system, uncertainty="mode", **size)
            steps, doubt = (
                {inflow.CERTAIN: plain, "The runoff model's error": fixed},
                "Doubt about the size of that error",
            )
            if river.weather.has_posterior:
                steps[doubt] = reservoir_yield(river.without_draws(), system, **size)
            else:
                sources = [doubt]
        elif catchment.noise:
            exact = system.with_catchments(lambda _: {"noise": False})
            plain = reservoir_yield(best, exact, uncertainty="mode", **size)
            steps = {inflow.CERTAIN: plain, "Scatter about the runoff line": fixed}
        elif river or catchment.variable != "flow":
            left_out.append("error in the step from rain to inflow")
    if not (river.weather if river else fit).has_posterior:
        left_out.append("doubt about the weather model's parameters")
    if best is fit:
        left_out.append("the choice of model")
    return steps | dict(zip(sources, others, strict=False)), [
        *left_out,
        "errors in the record",
        "any change in the climate",
    ]


class OutlookTable(Settings):
    storage: Any
    months: Count = 36
    start: Any = None
    in_force: Any = None
    replicates: Count = 2000


class YieldStudy(SupplyStudy):
    title: str = "Reservoir yield"
    demand: float | None = Field(default=None, gt=0)  # judge the supply at this demand, and find the capacity for it
    resize: str | None = None  # of several reservoirs, the one whose capacity is found
    outlook: OutlookTable | None = None

    def run(self, folder: Path, out: Path) -> Outcome:
        system = self.load_system(folder)
        if self.resize not in (None, *(names := [dam.name for dam in system.dams])):
            raise unknown("reservoir to resize:", self.resize, names)
        if self.outlook:  # a mistake should not wait for the fit
            opening_storage(system, self.outlook.storage)
        fit, record, feeds = self.prepare(folder, system)
        catchment, ahead = feeds.wholes[0], self._outlook(fit, system, self.demand)
        yields = {
            label: reservoir_yield(each, system, uncertainty=uncertainty, **self.size)
            for label, (each, uncertainty) in kinds_of_uncertainty(fit).items()
        }
        final = list(yields.values())[-1]
        demand = self.demand or final.value
        ahead = self._outlook(fit, system, demand) if ahead is None else ahead
        measures = performance(fit, system, demand, **self.size)
        capacity = None
        if self.demand:
            capacity = if_possible(
                "required capacity", lambda: required_capacity(fit, system, demand, reservoir=self.resize, **self.size)
            )
        month = fit.record.attrs.get("start_month", 1)
        history = if_possible("storage trace", lambda: historical_storage(record, system, demand, start_month=month))
        checks = evaluate(fit.with_overlays(None, None), seed=self.seed)
        by_month = monthly_checks(fit, system, self.seed)

        steps, left_out = uncertainty_costs(fit, system, catchment, yields, self.size)
        as_one = system.alone(next(dam for dam in system.dams if dam.source))
        observed = if_possible(
            "yield over the observed years", lambda: over_observed_years(fit, record, as_one, catchment, self.seed)
        )
        weather = (
            if_possible("check of the weather", lambda: fit.weather_check(seed=self.seed))
            if isinstance(fit, RiverFit)
            else None
        )

        with progress("Drawing the report"):
            sections: list[Section] = [
                supply.risk_section(yields),
                inflow.cost_section(steps, left_out),
                *supply.ensemble_section(final),
                *([] if observed is None else [inflow.observed_section(observed, system, final.unit)]),
                *([] if weather is None else [inflow.weather_section(weather)]),
                supply.performance_section(measures, system, final, capacity),
                *([] if system.plain else [network.balance_section(measures, history)]),
                *([] if ahead is None else [network.outlook_section(ahead)]),
                *([] if history is None else [supply.history_section(history, system, final)]),
                supply.system_section(system, feeds, fit.record),
                *fit_sections(fit),
                *check_sections(checks),
                *([] if by_month is None else check_sections(by_month)),
            ]
        summary = supply.yield_table(yields)
        results = {f"risk-{label.lower().replace(' ', '-')}": each.risk for label, each in yields.items()}
        results |= {"performance": measures} | ({} if history is None else {"history": history})
        curves = {label: each.risk["probability"].mean("replicate").to_series() for label, each in yields.items()}
        tables = {
            "yield": summary,
            "drought-probability": pd.concat(curves, names=["uncertainty"]).reset_index(),
            "performance": supply.performance_table(measures),
            "restriction-spells": measures["restrictions"].to_series().to_frame(),
            "parameters": getattr(fit, "best", fit).summary(),
            "checks": checks.summary(),
            "ensemble-checks": final.checks,
            "uncertainties": inflow.cost_table(steps),
        }
        tables |= {} if by_month is None else {"monthly-checks": by_month.summary()}
        tables |= {} if observed is None else {"observed-years": observed.table}
        tables |= {} if weather is None else {"weather-check": weather}
        tables |= {"models": fit.table} if hasattr(fit, "table") else {}
        tables |= {} if capacity is None else {"capacity": capacity.criteria}
        tables |= {} if system.plain else {"water-balance": network.balance_table(measures, history)}
        if ahead is not None:
            results["outlook"], tables["outlook"] = ahead, network.outlook_table(ahead)
        lead = [*supply.lead(yields, system), record_in_words(fit)]
        answer = supply.answer_in_words(yields)
        return Outcome(lead, sections, answer, summary, tables, results, {"fit": fit}, final.warnings)

    def _outlook(self, fit: Fit, system: System, demand: float | None) -> xr.Dataset | None:
        if self.outlook is None or demand is None:
            return None
        return outlook(fit, system, demand, seed=self.seed, **self.outlook.model_dump())
