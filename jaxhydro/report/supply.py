"""The words and tables of a yield report."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd
import xarray as xr

from jaxhydro.common.words import as_given, number, percent, quantity, rounded
from jaxhydro.records.record import unit as unit_of
from jaxhydro.report import drought, network
from jaxhydro.report.page import Callout, Item, Picture, Section, Table
from jaxhydro.runoff.inputs import CATCHMENTS
from jaxhydro.supply.answers import Answer, Yield, as_found
from jaxhydro.supply.network.feeds import Feeds
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Criterion

AT_MODE, WITH_PARAMETERS, WITH_MODELS = "At the mode", "Parameter uncertainty", "Parameter and model uncertainty"
FIXED = "Fixed parameters"


def rule_in_words(system: System, rule: Criterion) -> str:
    if rule.on == "storage":
        event = f"{rule.reservoir or 'storage'} may end below {percent(rule.below or 0)} of capacity"
    else:
        event = rule.event.replace(" is ", " may be ").replace(" falls ", " may fall ")
    return f"{event} in at most {percent(rule.at_most)} of {system.counted_per(rule)}s"


def _only_the_runoff_is_in_doubt(final: Yield) -> bool:
    return "runoff_error" in final.risk.attrs and "weather_draws" not in final.risk.attrs


def answer_in_words(yields: Mapping[str, Yield]) -> str:
    """The yields run from the fewest doubts admitted to the most. The last is the answer."""
    label, final = list(yields.items())[-1]
    words = f"This system can promise {final.figure} a year. The criterion that binds is {final.binding}."
    words = f"Under a scenario ({final.scenario}), t{words[1:]}" if final.scenario else words
    if label == FIXED:
        return f"{words} {final.basis} This model treats its parameters as certain, which tends to overstate the yield."
    if _only_the_runoff_is_in_doubt(final):
        return f"{words} {final.basis} It counts the runoff model's error, and takes the weather model as certain."
    mode = yields[AT_MODE]
    change, noise = final.value / mode.value - 1, 2 * math.hypot(final.error, mode.error) / mode.value
    words += f" {final.basis} Treating the best-fitting parameters as certain would give {mode.figure}"
    if not abs(change) > max(noise, 0.001):
        return f"{words}, which this run is too small to tell apart from it."
    size = f"{rounded(100 * abs(change), 100 * max(noise / 2, 0.001))}%"
    if change < 0:
        return f"{words}, so admitting that the record is short lowers the yield by {size}."
    # Doubt cannot add water: the single best fit is a drier climate than most of those that the record allows.
    return f"{words}, which is {size} less. A short record adds no water, so prefer that figure until you know why."


def yield_table(yields: Mapping[str, Yield]) -> pd.DataFrame:
    rows = {
        label: {"yield": each.value, "error": each.error, "binding": each.binding}
        | {f"{name} alone": value for name, value in each.criteria["yield"].items()}
        | {f"replicates {name}": value for name, value in each.spread.items()}
        | ({"scenario": each.scenario} if each.scenario else {})
        for label, each in yields.items()
    }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("uncertainty")


def lead(yields: Mapping[str, Yield], system: System) -> list[Item]:
    final = list(yields.values())[-1]
    rules = "; ".join(f"{rule.name}, that {rule_in_words(system, rule)}" for rule in system.criteria)
    caption = (
        f"Yields in {final.unit or 'the unit of the capacity'} a year, each from {final.risk.attrs['replicates']:,} "
        f"synthetic histories of {final.risk.attrs['years']:,} years. The error is the Monte Carlo standard error. "
        "The last rows are percentiles of the yield that each history gives on its own."
    )
    table = yield_table(yields).drop(columns="scenario", errors="ignore")  # the answer names it
    # A column for each kind of uncertainty, so that neither long volumes nor many criteria make the table too wide.
    cells = {
        label: [_cell(str(name), value, row["error"]) for name, value in row.items()] for label, row in table.iterrows()
    }
    shown = pd.DataFrame(cells, pd.Index([name[0].upper() + name[1:] for name in table], name=""))
    return [
        Callout(answer_in_words(yields), "answer"),
        f"The yield is the largest steady demand that meets every criterion: {rules}.",
        Table(shown, caption),
    ]


def _cell(name: str, value: Any, error: float) -> str:
    return value if name == "binding" else rounded(error, error) if name == "error" else as_found(value, error)


def ensemble_section(final: Yield) -> list[Section]:
    if final.checks.empty:
        return []
    table = final.checks.rename(columns={"miss": "a miss that matters"}).rename(columns=str.capitalize)
    caption = (
        "The catchment's annual total in the record, and in replicates as long as the record, with its gaps and "
        "without any scenario. Generated is their average, and 5% and 95% bound nine in ten of them."
    )
    verdict = "departs from the record: see the warnings above" if final.checks["miss"].any() else "keeps to the record"
    items: list[Item] = [f"The ensemble behind the yield {verdict}.", Table(table.rename_axis(""), caption)]
    return [Section("The ensemble against the record", items)]


def risk_section(yields: Mapping[str, Yield]) -> Section:
    label, final = list(yields.items())[-1]
    rain = final.risk["mean_rain"]
    items: list[Item] = [
        Picture(
            drought.drought_curves(yields),
            "Drought probability against demand. A dot marks the demand at which a curve reaches the "
            "criterion's limit.",
        )
    ]
    if label != FIXED and len(rain) >= 4 and not _only_the_runoff_is_in_doubt(final):
        spreads = [
            quantity(each.risk["mean_rain"].std().item(), rain.attrs["units"], 2) for each in (yields[AT_MODE], final)
        ]
        items += [
            f"A short record leaves the long-term mean in doubt. Mean {rain.attrs['long_name']} differs between "
            f"histories by {spreads[0]} (one standard deviation) when the parameters are fixed, and by {spreads[1]} "
            "when each history draws its own.",
            Picture(
                drought.drought_by_climate(final),
                f"Drought probability under {label.lower()}, with the histories split into quarters by their mean "
                f"{rain.attrs['long_name']}.",
            ),
        ]
    caption = (
        "The yield that each history gives on its own. Dots mark the yields above. With fixed parameters the spread is "
        "chance alone; any further spread comes from doubt about the model."
    )
    return Section("Drought risk", [*items, Picture(drought.yield_spread(yields), caption)])


def performance_table(measures: xr.Dataset) -> pd.DataFrame:
    step = measures["length"].attrs["step"]
    meanings = {
        "reliability": f"{step}s in which the whole demand is supplied",
        "volumetric_reliability": "the share of all demand that is supplied",
        "resilience": f"the chance that a {step} of short supply is followed by a full one",
        "vulnerability": "the largest shortfall in a spell of short supply, on average",
    }
    rows = {name.replace("_", " "): (measures[name].item(), meaning) for name, meaning in meanings.items()}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["value", "meaning"]).rename_axis("measure")


def _short_of_all(share: float) -> str:
    """A percentage with digits enough that a supply which sometimes fails is never shown as 100% reliable."""
    return percent(share, 3 if share >= 1 else max(3, 1 - math.floor(math.log10(1 - share))))


def demand_in_words(demand: float, final: Yield) -> str:
    """The yield as the headline gives it, or the user's own demand."""
    return final.figure if demand == final.value else as_given(demand, final.unit)


def performance_section(measures: xr.Dataset, system: System, final: Yield, capacity: Answer | None) -> Section:
    demand, table = demand_in_words(measures["demand"].item(), final), performance_table(measures)
    present = as_given(system.capacity, final.unit)
    caption = f"At a demand of {demand} a year, with the present capacity of {present}."
    items: list[Item] = [Table(table.assign(value=table["value"].map(_short_of_all)), caption)]
    if capacity is not None:
        needed = f"To meet every criterion at {demand} a year, the capacity{capacity.whose} must be {capacity.figure}"
        doubts = [Callout(each, "warning") for each in capacity.warnings if each not in final.warnings]
        items[:0] = [f"{needed} ({capacity.binding} binds). All other figures assume the present {present}.", *doubts]
    if measures["restrictions"].sum():
        items.append(Picture(drought.restriction_spells(measures), "How long restrictions last, once they begin."))
    return Section("How the supply behaves", items)


def history_section(history: xr.Dataset, system: System, final: Yield) -> Section:
    demand = demand_in_words(history["demand"].item(), final)
    if not system.plain:
        return network.history_section(history, system, demand)
    unit, lowest = history["storage"].attrs["units"], history["storage"].min().item() / system.capacity
    return Section(
        "The record's own answer",
        [
            f"Run through the record as it was observed, at {demand} a year, the "
            f"reservoir falls at worst to {percent(lowest, 2)} of its present capacity. To supply that demand in full "
            f"throughout, with no restriction, it would have needed {quantity(history['sequent_peak'].item(), unit)} "
            "(the sequent-peak storage). The record is one history of many that could have happened.",
            Picture(drought.storage_trace(history, system), "Storage through the record, starting full."),
        ],
    )


def system_section(system: System, feeds: Feeds, record: xr.Dataset) -> Section:
    if not system.plain:
        return network.system_section(system, feeds)
    [catchment] = feeds.wholes
    reservoir, unit = system.rules, catchment.volume_unit
    line = f"{catchment.line.slope:,.4g} × " * (catchment.line.slope != 1) + f"catchment {catchment.variable}"
    line += (
        f" {'−' if catchment.intercept < 0 else '+'} {number(abs(catchment.intercept), 4)}"
        if catchment.intercept
        else ""
    )
    line += (
        f", plus normal scatter with a standard deviation of {quantity(catchment.noise, unit)}"
        if catchment.noise
        else ""
    )
    bound = "can be negative, as in the record" if catchment.negative else "never below zero"
    converted = f" That converts the record's {unit_of(record, catchment.variable)} to {unit}." * (
        catchment.conversion != 1
    )
    spread = f" It is spread over the months in proportion to their catchment {catchment.variable}."
    cuts = ", ".join(f"by {percent(each.cut)} below {percent(each.below)}" for each in reservoir.restrictions)
    source = (
        "Thiessen weights from the catchment's outline."
        if system.catchment.outline
        else "Each site's weight in the catchment."
    )
    inflow = f"A year's inflow is {line}, and {bound}.{converted}{spread * (reservoir.step == 'month')}"
    if CATCHMENTS in record.attrs and catchment.variable == "flow":
        inflow = f"Generated rain and evaporation become flow day by day. The inflow is {line}, with flow in mm."
    items: list[Item] = [
        inflow,
        f"The reservoir holds {as_given(system.capacity, unit)}, starts full, and is balanced once a "
        f"{reservoir.step}. "
        + (
            f"Supply is cut {cuts} of capacity, judged on the opening storage."
            if cuts
            else "There are no restrictions."
        )
        + " The system has no lake evaporation or environmental release, so the demand must stand for those too.",
        Table(pd.Series(catchment.weights, name="weight").map("{:.3g}".format).rename_axis("site").to_frame(), source),
    ]
    if reservoir.demand_pattern:
        shares = ", ".join(percent(each / math.fsum(reservoir.demand_pattern)) for each in reservoir.demand_pattern)
        items.append(f"From January to December the months take these shares of a year's demand: {shares}.")
    if catchment.observed is not None:
        figure = drought.runoff_line(record, system)
        items.append(
            Picture(figure, "The runoff line, fitted by least squares. Its own uncertainty is not in the yield.")
        )
    return Section("The system", items)
