"""Figures and report sections for the checks of months, and of days of flow."""

import calendar

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.common.errors import InputError
from jaxhydro.evaluation.flows import FlowChecks
from jaxhydro.report.page import Callout, Folded, Item, Picture, Section, Table
from jaxhydro.report.sites import Chosen, choose
from jaxhydro.report.style import COLOURS, OBSERVED, legend, literal, panels, with_unit

# Each panel's title, its statistics, and whether it is in the variable's own unit.
_PANELS = {
    "month": (
        ("Mean", ["mean"], True),
        ("Standard deviation", ["sd"], True),
        ("Correlation with the month before", ["join", "lag1"], False),
        ("Correlation with other sites", ["between sites"], False),
        ("Lowest total", ["lowest total"], True),
        ("Drought length (months)", ["drought length"], False),
        ("Drought depth", ["drought depth"], True),
    ),
    "day": (
        ("Exceeded on this share of days", ["flow duration"], True),
        ("7-day low", ["7-day low"], True),
        ("Annual maximum", ["annual maximum"], True),
        ("Daily change in the logarithm", ["daily change"], False),
    ),
}
_LOGARITHMIC = ("lowest total", "flow duration")
_NAMES = {
    "mean": "Monthly means",
    "sd": "Monthly standard deviations",
    "join": "Correlation across the join between years",
    "lag1": "Correlation with the step before",
    "between sites": "Correlation with other sites, by month",
    "pair of sites": "Correlation of each pair of sites",
}
_MEANINGS = {
    "month": "Correlations are of logarithms. A drought is a run of months below the record's median for their "
    "calendar month, and its depth is the sum of those shortfalls.",
    "day": "Correlations and daily changes are of logarithms. A jump at a join would show as a larger change between "
    "months or years than the record's.",
}
_ENOUGH = 0.85
_MOST_SHOWN = 6


def flow_statistics(checks: FlowChecks, *, sites: Chosen = None, variable: str | None = None) -> Figure:
    """The record's monthly or daily statistics, against each model's mean and 90% band.

    Args:
        checks: from `jh.evaluate(fit, step="month")`, or from evaluating days of flow.
        sites: those to draw. By default, the one with the most misses.
        variable: by default, the first that was checked.

    Returns:
        A Figure with a panel for each statistic at each site.

    Example:
        >>> jh.plot.flow_statistics(flow_checks, sites=["Wattle"])
    """
    if not isinstance(checks, FlowChecks):
        raise InputError("flow_statistics needs checks of months or of daily flow, from jh.evaluate.")
    table = checks.summary().reset_index()
    (variable,) = choose("variable", variable or table["variable"].iloc[0], list(table["variable"].unique()))
    table, found = table[table["variable"] == variable], checks.statistics
    worst = [site for _, site in _worst_first(table)]
    unit = found["units"].values[found["variable"].values == variable][0]
    drawn = [
        (site, title, rows, with_unit(variable, unit) if measured else "")
        for site in choose("site", sites or worst[0], worst)
        for title, names, measured in _PANELS[found.attrs["step"]]
        if len(rows := table[(table["site"] == site) & table["statistic"].isin(names)])
    ]
    figure, grid = panels(len(drawn), 3 if found.attrs["step"] == "month" else 2, 2.5)
    for axes, (site, title, rows, label) in zip(grid, drawn, strict=True):
        _draw(axes, rows)
        axes.set_title(f"{literal(site)}\n{title}", fontsize=9)
        axes.set_ylabel(label, fontsize=9)
    legend(figure)
    return figure


def _draw(axes: Axes, rows: pd.DataFrame) -> None:
    models = rows.groupby("model", sort=False)
    for index, (model, own) in enumerate(models):
        place = np.arange(len(own)) + 0.6 * ((index + 0.5) / len(models) - 0.5)
        colour, label = COLOURS[index % len(COLOURS)], f"{literal(model)}: mean and 90% band"
        axes.vlines(place, own["5%"], own["95%"], colour, linewidth=5 / len(models) ** 0.5, alpha=0.4)
        axes.plot(place, own["mean"], "_", color=colour, markersize=9, markeredgewidth=2, label=label)
    axes.plot(own["observed"].to_numpy(), "o", color=OBSERVED, markersize=3.5, label="Record")
    by_month = own["at"].isin(list(calendar.month_abbr)).all()
    axes.set_xticks(
        range(len(own)), [at[0] if by_month else at.replace(" ", "\n", at.count(" ") == 1) for at in own["at"]]
    )
    axes.set_xlim(-0.6, len(own) - 0.4)
    if own["statistic"].iloc[0] in _LOGARITHMIC and (rows[["observed", "5%"]] > 0).all(axis=None):
        axes.set_yscale("log")


def _worst_first(table: pd.DataFrame) -> list[tuple[str, str]]:
    """Each variable and site, from the most misses to the fewest."""
    return list(table.groupby(["variable", "site"], sort=False)["inside"].mean().sort_values(kind="stable").index)


def sections(checks: FlowChecks) -> list[Section]:
    """The checks, for a report. The tables cover every site."""
    table, about = checks.summary().reset_index(), checks.statistics.attrs
    shares = checks.coverage()
    held = "; ".join(f"{share:.0%} for {model}" for model, share in shares["all"].items())
    items: list[Item] = [
        f"Each replicate is as long as the record, with the record's gaps, in years that start in "
        f"{calendar.month_name[about['start_month']]}. Of {checks.statistics.sizes['row']:,} statistics of the record, "
        f"the share inside the replicates' 90% band is {held}. A correct model holds about nine in ten, and more of "
        "those that it was fitted to."
    ]
    items += [
        Callout(
            f"The {about['step']}s of {model} do not match the record well.",
            "warning",
        )
        for model in shares.index[shares["all"] < _ENOUGH]
    ]
    units = dict(zip(checks.statistics["variable"].values, checks.statistics["units"].values, strict=True))
    measured = "".join(f" {variable.capitalize()} is in {unit}." for variable, unit in units.items() if unit)
    caption = f"Each statistic, averaged over the sites and any months.{measured} {_MEANINGS[about['step']]}"
    items.append(Table(_overview(table), caption))
    series = _worst_first(table)
    if len(series) > _MOST_SHOWN:
        items.append(f"The figures show the {_MOST_SHOWN} series with the most misses, of {len(series)}.")
    for index, (variable, site) in enumerate(series[:_MOST_SHOWN]):
        words = f"{variable.capitalize()} at {site}"
        picture = Picture(flow_statistics(checks, sites=[site], variable=variable), f"{words}, against the record.")
        items.append(Folded(words, [picture]) if index else picture)
    if len(misses := table[~table["inside"]]):
        columns = ["model", "variable", "site", "statistic", "at", "observed", "5%", "mean", "95%"]
        shown = misses[columns].rename(columns={"observed": "record"}).rename(columns=str.capitalize)
        items.append(Folded(f"Outside the band: {len(misses):,}", [Table(shown.reset_index(drop=True))]))
    return [Section(f"{about['step'].capitalize()}s against the record", items)]


def _overview(table: pd.DataFrame) -> pd.DataFrame:
    own_row = table["statistic"].str.capitalize() + ": " + table["at"]
    names = table["statistic"].map(_NAMES).fillna(own_row)
    if table["variable"].nunique() > 1:
        names += " (" + table["variable"] + ")"
    columns: dict[str, pd.Series] = {}
    for model, rows in table.groupby("model", sort=False):
        means = rows.groupby(names.rename("Statistic"), sort=False)[["observed", "mean", "inside"]].mean()
        columns |= {"Record": means["observed"], f"Mean of {model}": means["mean"]}
        columns[f"Inside the band of {model}"] = means["inside"].map("{:.0%}".format)
    return pd.DataFrame(columns)
