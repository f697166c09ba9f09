"""The parts of a yield report on how weather becomes inflow, and on what each uncertainty costs."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from jaxhydro.common.words import as_given, number, percent
from jaxhydro.report.page import Item, Picture, Section, Table
from jaxhydro.report.sites import choose, fix_layout, heading, site_table
from jaxhydro.report.style import BLUE, OBSERVED, legend, panels
from jaxhydro.supply.answers import Yield, as_found
from jaxhydro.supply.observed_years import ObservedYears
from jaxhydro.supply.system import System

CERTAIN = "No uncertainty"


def _signed(change: float) -> str:
    return "–" if np.isnan(change) else f"{100 * change:+.1f}%"


def cost_table(steps: Mapping[str, Yield]) -> pd.DataFrame:
    """The yield as each source of uncertainty is added to those before it."""
    table = pd.DataFrame([(each.value, each.error) for each in steps.values()], list(steps), ["yield", "error"])
    return table.assign(change=table["yield"].pct_change()).rename_axis("uncertainty added")


def cost_section(steps: Mapping[str, Yield], left_out: list[str]) -> Section:
    table, unit = cost_table(steps), next(iter(steps.values())).unit
    shown = {"Yield": list(map(as_found, table["yield"], table["error"])), "Change": table["change"].map(_signed)}
    caption = (
        f"Yields in {unit or 'the unit of the capacity'} a year. Each row adds one source of uncertainty to those "
        "above it, on the same random numbers. A runoff model's error also corrects its bias, so it can raise the "
        "yield."
    )
    items: list[Item] = [Table(pd.DataFrame(shown, table.index).rename_axis("Uncertainty added"), caption)]
    return Section("What each uncertainty costs", [*items, f"Not counted: {'; '.join(left_out)}."])


def observed_section(found: ObservedYears, system: System, unit: str) -> Section:
    table = found.table.assign(change=found.table["change"].map(_signed))
    words = (
        f"Over the {found.years} years in which inflow is both observed and modelled, joined end to end, these are the "
        f"largest demands that a reservoir of {as_given(system.capacity, unit)} would have met in full, from "
        f"full, with no restriction and a balance each {found.step}. The model was fitted to these same years."
    )
    if (change := found.table["change"].iloc[-1]) > 0.05:
        words += f" Its yield is {percent(change, 2)} too high over them, and the headline may be too."
    caption = f"Yields in {unit or 'the unit of the capacity'} a year. With the error, the median of many replicates."
    shown = table.rename(columns=str.capitalize).rename_axis("From")
    return Section("Observed against modelled inflow", [words, Table(shown, caption)])


def weather_flows(check: pd.DataFrame) -> Figure:
    """Flow from generated weather, as a share of that from observed weather."""
    sites = choose("site", None, check.index.unique("site"))
    figure, grid = panels(len(sites), 3, 2.2, sharey=True)
    fix_layout(figure, left=1.3, across=0.3)
    for site, axes in zip(sites, grid, strict=True):
        rows = check.xs(site, level="site")
        shares = rows[["5%", "50%", "95%"]].div(rows["observed"].where(rows["observed"] > 0), axis=0)
        axes.hlines(rows.index, shares["5%"], shares["95%"], color=BLUE, lw=2)
        axes.plot(shares["50%"], rows.index, "o", color=BLUE, label="Generated weather: median and 90% band")
        axes.axvline(1, color=OBSERVED, lw=1, label="Observed weather")
        axes.set(xlabel="Flow, over that from observed weather", ylim=(len(rows) - 0.5, -0.5))
        heading(axes, site)
    legend(figure)
    return figure


def weather_section(check: pd.DataFrame) -> Section:
    words = (
        "Observed and generated weather were put through the same runoff model, without its error. Any difference is "
        f"the weather model's. The replicates' 90% band holds {check['inside'].sum()} of the {len(check)} statistics."
    )
    shown = check.assign(change=check["change"].map(_signed), observed=check["observed"].map(number))
    table = site_table(shown.rename(columns=str.capitalize), "Flow in mm a year", "Change is that of the median.")
    picture = Picture(weather_flows(check), "Calendar years, in replicates as long as the record.")
    return Section("The weather, judged by its flow", [words, picture, table])
