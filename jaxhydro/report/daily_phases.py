"""The record's annual rain and evaporation in each climate phase."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from jaxhydro.common.errors import InputError
from jaxhydro.models.daily.phases import PHASES
from jaxhydro.models.daily.regimes import ipo_phases
from jaxhydro.records.record import suspect_flag, unit, variables
from jaxhydro.records.totals import annual
from jaxhydro.report.page import Item, Picture, Section
from jaxhydro.report.sites import heading, site_table
from jaxhydro.report.style import BLUE, GREY, OBSERVED, VERMILION, legend, literal, panels, with_unit

_LOOKS = dict(zip(PHASES, ((BLUE, "o"), (VERMILION, "^")), strict=True))
_FEWEST_YEARS = 3
_MOST_NAMED = 30


def _totals(record: Any, phases: pd.Series | None) -> tuple[xr.Dataset, dict[str, pd.DataFrame], pd.Series]:
    """The annual record, each variable's observed totals by year and site, and each year's phase."""
    yearly, tables = annual(record), {}
    for name in variables(yearly):
        flag = suspect_flag(name)
        totals = yearly[name].where(~yearly[flag]) if flag in yearly.coords else yearly[name]
        table = pd.DataFrame(totals.to_pandas())
        if table.notna().any(axis=None):
            tables[name] = table.dropna(axis=1, how="all").astype(float)
    if not tables:
        raise InputError("The record has no complete year to show by phase.")
    return yearly, tables, (ipo_phases() if phases is None else phases).reindex(yearly["year"].values)


def _average(table: pd.DataFrame) -> pd.Series:
    """The all-site average. Sites count by their departure from their own mean, so that one may be absent."""
    return (table - table.mean()).mean(axis=1) + table.mean().mean()


def phase_table(record: Any, *, phases: pd.Series | None = None) -> pd.DataFrame:
    """Each series' mean annual total in each phase, for those with three years in both."""
    _, tables, phase = _totals(record, phases)
    totals = pd.concat(tables, axis=1, names=["variable", "site"])
    columns = {f"{name} years": totals[phase == name].count() for name in PHASES}
    columns |= {f"{name} mean": totals[phase == name].mean() for name in PHASES}
    table = pd.DataFrame(columns)
    table = table[table.iloc[:, :2].min(axis=1) >= _FEWEST_YEARS]
    return table.assign(**{"positive / negative": table["positive mean"] / table["negative mean"].replace(0, np.nan)})


def phases_over_time(record: Any, *, phases: pd.Series | None = None) -> Figure:
    """The all-site average of each variable, year by year, over the phases: by default, those of the IPO.

    Args:
        record: a daily record.
        phases: "negative" or "positive" by year, such as `daily.phases`. By default, those of the IPO.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.phases_over_time(days)
    """
    yearly, tables, phase = _totals(record, phases)
    figure, grid = panels(len(tables), 1, 2.2, sharex=True)
    spells = phase.groupby((phase != phase.shift()).cumsum())
    for (name, table), axes in zip(tables.items(), grid, strict=True):
        average = _average(table)
        axes.plot(average, "o-", color=OBSERVED, lw=0.9, ms=2.2, label="Average of the sites")
        for _, years in spells:
            if (which := years.iloc[0]) in PHASES:
                ends, colour = (years.index[0] - 0.5, years.index[-1] + 0.5), _LOOKS[which][0]
                axes.axvspan(*ends, color=colour, alpha=0.12, lw=0)
                known, line = average[years.index].dropna(), "-" if which == PHASES[0] else "--"
                axes.plot(known * 0 + known.mean(), line, color=colour, lw=2, label=f"Mean of a {which} phase")
        axes.set_ylabel(with_unit(f"Annual {name}", unit(yearly, name)))
    grid[-1].set_xlabel("Year")
    legend(figure, 3)
    return figure


def phases_by_site(record: Any, *, phases: pd.Series | None = None) -> Figure:
    """Each site's annual totals in each phase: the median, and the 10% to 90% range.

    Args:
        record: a daily record.
        phases: "negative" or "positive" by year, such as `daily.phases`. By default, those of the IPO.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.phases_by_site(days, phases=daily.phases)
    """
    yearly, tables, phase = _totals(record, phases)
    figure, grid = panels(len(tables), 1, 2.6)
    for (name, table), axes in zip(tables.items(), grid, strict=True):
        table = table[table.mean().sort_values().index]
        named, places = table.shape[1] <= _MOST_NAMED, np.arange(table.shape[1])
        for shift, (which, (colour, marker)) in zip((-0.15, 0.15), _LOOKS.items(), strict=True):
            low, median, high = table[phase == which].quantile([0.1, 0.5, 0.9]).to_numpy()
            axes.vlines(places + shift, low, high, color=colour, lw=1.5 if named else 0.6)
            axes.plot(places + shift, median, marker, color=colour, ms=5 if named else 2, label=f"{which} phase")
        axes.set_xticks(places[: named * len(places)], map(literal, table.columns[: named * len(places)]))
        axes.tick_params(axis="x", labelrotation=90 * (len(places) > 10))
        axes.set(xlabel="Sites, from lowest to highest", ylabel=with_unit(f"Annual {name}", unit(yearly, name)))
        axes.set_xlim(-0.6, len(places) - 0.4)
    legend(figure, 2)
    return figure


def _against_rain(tables: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    others = [name for name in tables if name.startswith("evap") and "rain" in tables]
    pairs = {name: pd.concat([_average(tables["rain"]), _average(tables[name])], axis=1).dropna() for name in others}
    return {name: both for name, both in pairs.items() if len(both) >= _FEWEST_YEARS and both.std().min() > 0}


def rain_against_evaporation(record: Any, *, phases: pd.Series | None = None) -> Figure:
    """Each year's all-site evaporation against its rain, by phase.

    Args:
        record: a daily record.
        phases: "negative" or "positive" by year, such as `daily.phases`. By default, those of the IPO.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.rain_against_evaporation(days)
    """
    yearly, tables, phase = _totals(record, phases)
    if not (pairs := _against_rain(tables)):
        raise InputError(f"The record needs {_FEWEST_YEARS} complete years of both rain and evaporation.")
    figure, grid = panels(len(pairs), 3, 3.2)
    for (name, both), axes in zip(pairs.items(), grid, strict=True):
        for which, years in both.groupby(phase.fillna("unknown")):
            colour, marker = _LOOKS.get(str(which), (GREY, "s"))
            axes.plot(*years.to_numpy().T, marker, color=colour, ms=5, label=f"{which} phase")
        heading(axes, f"Correlation {both.corr().iloc[0, 1]:.2f}")
        axes.set_xlabel(with_unit("Annual rain", unit(yearly, "rain")))
        axes.set_ylabel(with_unit(f"Annual {name}", unit(yearly, name)))
    legend(figure, 3)
    return figure


def sections(record: xr.Dataset, phases: pd.Series | None = None) -> list[Section]:
    """Nothing, unless some series has three years in each phase."""
    try:
        table = phase_table(record, phases=phases)
    except InputError:
        return []
    if table.empty:
        return []
    source = "the Interdecadal Pacific Oscillation" if phases is None or phases.equals(ipo_phases()) else "your table"
    items: list[Item] = [
        f"The phases are those of {source}. A regime fits each phase separately, and is worth having only where the "
        "two differ. A record holds few phases, so a small difference may be chance.",
        Picture(phases_over_time(record, phases=phases), "The average of all sites, year by year."),
        Picture(phases_by_site(record, phases=phases), "Each site's median annual total, and its 10% to 90% range."),
    ]
    if _against_rain(_totals(record, phases)[1]):
        items.append(Picture(rain_against_evaporation(record, phases=phases), "Each point is a year, over all sites."))
    return [Section("The record by climate phase", [*items, site_table(table, "Mean annual totals by phase")])]
