"""The words and tables of a yield report."""

import math
from collections.abc import Mapping

import pandas as pd
import xarray as xr

from jaxhydro.common.words import number, percent, quantity
from jaxhydro.report import drought
from jaxhydro.report.page import Callout, Item, Picture, Section, Table
from jaxhydro.reservoir.catchment import Gauged
from jaxhydro.reservoir.system import Criterion, System
from jaxhydro.reservoir.yields import Answer, Yield

AT_MODE, WITH_PARAMETERS, WITH_MODELS = "At the mode", "Parameter uncertainty", "Parameter and model uncertainty"
FIXED = "Fixed parameters"


def rule_in_words(system: System, rule: Criterion) -> str:
    return (
        f"storage may end below {percent(rule.below)} of capacity in at most {percent(rule.at_most)} of "
        f"{system._per(rule)}s"
    )


def answer_in_words(yields: Mapping[str, Yield]) -> str:
    """The yields run from the fewest doubts admitted to the most. The last is the answer."""
    label, final = list(yields.items())[-1]
    words = (
        f"This system can promise {quantity(final.value, final.unit, 4)} a year. The criterion that binds is "
        f"{final.binding}."
    )
    words = f"Under a scenario ({final.scenario}), t{words[1:]}" if final.scenario else words
    if label == FIXED:
        return f"{words} This model treats its parameters as certain, which tends to overstate the yield."
    mode = yields[AT_MODE]
    change = final.value / mode.value - 1
    effect = (
        f"{'lowers' if change < 0 else 'raises'} the yield by {abs(100 * change):.1f}%" if change else "changes nothing"
    )
    return (
        f"{words} Treating the best-fitting parameters as certain would give {quantity(mode.value, mode.unit, 4)}, "
        f"so admitting that the record is short {effect}."
    )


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
        "The last columns are percentiles of the yield that each history gives on its own."
    )
    return [
        Callout(answer_in_words(yields), "answer"),
        f"The yield is the largest steady demand that meets every criterion: {rules}.",
        Table(
            yield_table(yields)
            .drop(columns="scenario", errors="ignore")  # the answer names it
            .assign(error=[number(each.error, 2) for each in yields.values()])
            .rename(columns=lambda name: name[0].upper() + name[1:])
            .rename_axis(""),
            caption,
            4,
        ),
    ]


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
    if label != FIXED and len(rain) >= 4:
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


def performance_section(measures: xr.Dataset, volume_unit: str, capacity: Answer | None) -> Section:
    demand, table = quantity(measures["demand"].item(), volume_unit, 4), performance_table(measures)
    items: list[Item] = [
        Table(table.assign(value=table["value"].map(_short_of_all)), f"At a demand of {demand} a year.")
    ]
    if capacity is not None:
        needed = quantity(capacity.value, volume_unit)
        items.insert(
            0, f"To meet every criterion at {demand} a year, the capacity must be {needed} ({capacity.binding} binds)."
        )
    if measures["restrictions"].sum():
        items.append(Picture(drought.restriction_spells(measures), "How long restrictions last, once they begin."))
    return Section("How the supply behaves", items)


def history_section(history: xr.Dataset, system: System) -> Section:
    unit, lowest = history["storage"].attrs["units"], history["storage"].min().item() / system.reservoir.capacity
    return Section(
        "The record's own answer",
        [
            f"Run through the record as it was observed, at {quantity(history['demand'].item(), unit, 4)} a year, the "
            f"reservoir falls at worst to {percent(lowest, 2)} of its capacity. To supply that demand in full "
            f"throughout, with no restriction, it would have needed {quantity(history['sequent_peak'].item(), unit)} "
            "(the sequent-peak storage). The record is one history of many that could have happened.",
            Picture(drought.storage_trace(history, system), "Storage through the record, starting full."),
        ],
    )


def system_section(system: System, catchment: Gauged, record: xr.Dataset) -> Section:
    reservoir, unit = system.reservoir, catchment.volume_unit
    line = f"{catchment.slope:,.4g} × catchment {catchment.variable}"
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
    spread = f" It is spread over the months in proportion to their catchment {catchment.variable}."
    cuts = ", ".join(f"by {percent(each.cut)} below {percent(each.below)}" for each in reservoir.restrictions)
    source = (
        "Thiessen weights from the catchment's outline."
        if system.catchment.outline
        else "Each site's weight in the catchment."
    )
    items: list[Item] = [
        f"A year's inflow is {line}, and never below zero.{spread * (reservoir.step == 'month')}",
        f"The reservoir holds {quantity(reservoir.capacity, unit)}, starts full, and is balanced once a "
        f"{reservoir.step}. "
        + (
            f"Supply is cut {cuts} of capacity, judged on the opening storage."
            if cuts
            else "There are no restrictions."
        )
        + " Evaporation from the lake and environmental releases are not modelled apart from the demand.",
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
