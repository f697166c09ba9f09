"""Figures and report sections for the grades of daily models."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.common.errors import InputError, listed
from jaxhydro.evaluation.daily import ALL_SITE, RAIN
from jaxhydro.evaluation.grades import ALL_SITES, Grades
from jaxhydro.evaluation.traffic_lights import GOOD, GRADES
from jaxhydro.report.grade_curves import Curve, curves
from jaxhydro.report.grade_sheet import sheet
from jaxhydro.report.page import Callout, Folded, Item, Picture, Section, Table
from jaxhydro.report.sites import Chosen, choose, heading, site_panels, site_table
from jaxhydro.report.style import COLOURS, GREY, LINES, OBSERVED, legend, literal, panels, with_unit

_MARKERS = "o^sDvP"
_MOST_PAIRS = 3000
_RULE = (
    "A statistic is Good at a site if over 90% of the record's sorted values, or 11 of its 12 months, lie between the "
    "replicates' 5% and 95% points. Otherwise it is Fair if as many of those bands overlap the record's own 90% "
    "sampling band, and otherwise Poor. The overall grade is the one that over half the sites hold, or else a blend."
)


def _fits(grades: Grades) -> list[str]:
    return [str(name) for name in grades.statistics["fit"].values]


def _draw(axes: Axes, curve: Curve, fits: list[str]) -> None:
    for index, (fit, (low, median, high)) in enumerate(zip(fits, curve.bands, strict=True)):
        if curve.grades[index]:
            colour, line = COLOURS[index % len(COLOURS)], LINES[index % len(LINES)]
            axes.fill_between(curve.x, low, high, color=colour, alpha=0.2, lw=0)
            axes.plot(curve.x, median, line, color=colour, lw=1.3, label=f"{literal(fit)}: median and 90% band")
    axes.plot(curve.x, curve.observed, "o", color=OBSERVED, ms=2.4, label="Record")
    axes.set_xticks(*curve.ticks)


def _x_label(curve: Curve) -> str:
    return "Month" if curve.by_month else "Probability of less"


def graded_statistic(grades: Grades, statistic: str, *, variable: str = "rain", sites: Chosen = None) -> Figure:
    """One statistic against the replicates: at the sites given, or else at the six where it fares worst.

    Args:
        grades: from `jh.evaluate`, for daily models.
        statistic: its name, as in the columns of `grades.grades`.
        variable: "rain", or a kind of evaporation.
        sites: those to draw.

    Returns:
        A Figure with a panel for each site.

    Example:
        >>> jh.plot.graded_statistic(grades, "1-year totals")
    """
    found = grades.statistics
    inside = found["inside"].sel(variable=choose("variable", variable, found["variable"].values)[0])
    shares = pd.DataFrame(inside.mean("fit").to_pandas()).dropna(how="all")
    worst = shares.loc[choose("statistic", statistic, shares.index)[0]].dropna().sort_values(kind="stable")
    chosen = {site: curves(found, variable, site)[statistic] for site in choose("site", sites, worst.index)}
    any_curve = next(iter(chosen.values()))
    figure, grid = site_panels(list(chosen), _x_label(any_curve), with_unit(statistic, any_curve.unit))
    for site, axes in grid:
        _draw(axes, chosen[site], _fits(grades))
        heading(axes, f"{site}: {', '.join(grade or '–' for grade in chosen[site].grades)}")
    legend(figure, 2)
    return figure


def all_site_average(grades: Grades) -> Figure:
    """The totals and the wettest days of the average over all sites, which show whether they coincide.

    Args:
        grades: from `jh.evaluate`, for daily models.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.all_site_average(grades)
    """
    found = curves(grades.statistics, "rain", ALL_SITES) if ALL_SITES in grades.statistics["site"] else {}
    if not found:
        raise InputError("The all-site average needs two or more sites, with five complete years in common.")
    figure, grid = panels(len(found), 3, 3.0)
    for curve, axes in zip(found.values(), grid, strict=True):
        _draw(axes, curve, _fits(grades))
        heading(axes, curve.statistic)
        axes.set(xlabel=_x_label(curve), ylabel=with_unit("Rain", curve.unit))
    legend(figure, 2)
    return figure


def _against_record(axes: Axes, record: np.ndarray, generated: np.ndarray, fits: list[str]) -> None:
    size = float(np.clip(30 / np.sqrt(len(record)), 1, 5))
    for index, (fit, values) in enumerate(zip(fits, generated, strict=True)):
        marker, colour = _MARKERS[index % len(_MARKERS)], COLOURS[index % len(COLOURS)]
        axes.plot(record, values, marker, color=colour, ms=size, mew=0, alpha=0.75)
        axes.plot([], [], marker, color=colour, ms=5, label=literal(fit))  # the legend's marker stays legible


def pair_correlations(grades: Grades) -> Figure:
    """The correlation of each pair of sites, generated against recorded.

    Args:
        grades: from `jh.evaluate`, for daily models.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.pair_correlations(grades)
    """
    found = grades.statistics
    if "pair" not in found.dims or found["observed_correlation"].isnull().all():
        raise InputError("Correlation between sites needs two sites with a year of days in common.")
    found = found[["observed_correlation", "correlation"]].dropna("correlated", how="all")
    found = found.isel(pair=slice(None, None, found.sizes["pair"] // _MOST_PAIRS + 1))
    figure, grid = panels(found.sizes["correlated"], 4, 2.6, sharex=True, sharey=True)
    for index, axes in enumerate(grid):
        own = found.isel(correlated=index)
        _against_record(axes, own["observed_correlation"].values, own["correlation"].values, _fits(grades))
        axes.plot([0, 1], [0, 1], color=GREY, lw=0.8, label="Equal")
        heading(axes, own["correlated"].item())
        axes.set_xlabel("Record's correlation")
    grid[0].set_ylabel("Generated correlation")
    legend(figure)
    return figure


def wettest_day_table(grades: Grades) -> pd.DataFrame:
    """Each site's wettest day in the record, the wettest generated, and their ratio."""
    record = grades.statistics["observed_wettest_day"].to_series().dropna().astype(float)
    table = record.to_frame("record")
    for fit, generated in grades.statistics["wettest_day"].sel(site=record.index).to_pandas().iterrows():
        table[f"{fit}, generated"] = generated.astype(float)
        table[f"{fit}, ratio"] = generated / record.where(record > 0)
    return table


def wettest_days(grades: Grades) -> Figure:
    """The wettest day of 10,000 generated years against the record's, at each site.

    Args:
        grades: from `jh.evaluate`, for daily models.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.wettest_days(grades)
    """
    found = grades.statistics
    if "rain" not in found["variable"]:
        raise InputError("These grades have no rain.")
    record, generated = found["observed_wettest_day"].values, found["wettest_day"].values
    unit = found["units"].sel(variable="rain").item()
    figure, (axes,) = panels(1, 1, 3.4)
    _against_record(axes, record, generated, _fits(grades))
    ends = np.array([0, 1.1 * np.nanmax([*record, 1])])
    for times, line in zip((1, 2, 3), LINES, strict=False):
        axes.plot(ends, times * ends, line, color=GREY, lw=0.8, label=f"{times} × the record")
    years = found["wettest_day"].attrs["years"]
    axes.set(xlabel=with_unit("Wettest day in the record", unit), xlim=ends)
    axes.set(ylabel=with_unit(f"Wettest day in {years:,} years", unit), ylim=(0, None))
    legend(figure, 5)
    return figure


def traffic_lights(grades: Grades) -> pd.DataFrame:
    """The overall grades, with the fits side by side."""
    summary = grades.summary()
    shares = summary[[grade.lower() for grade in GRADES]].round().astype(int).astype(str)
    if len(_fits(grades)) == 1:
        columns = [summary["sites"], (shares + "%").set_axis(GRADES, axis=1), summary["overall"].rename("Overall")]
        return pd.concat(columns, axis=1).droplevel("fit")
    rows = summary.index.droplevel("fit").unique()
    cells = {}
    for fit in summary.index.unique("fit"):
        cells[str(fit)] = summary["overall"][fit].reindex(rows)
        cells[f"{fit}, % Good"] = shares["good"][fit].reindex(rows)
    return pd.DataFrame(cells).fillna("–")


def verdict(grades: Grades) -> str:
    """How each fit fares on the published statistics, in words."""
    overall = grades.summary()["overall"]
    published = overall[overall.index.get_level_values("statistic").isin(RAIN)]
    sentences = []
    for fit, own in published.groupby("fit", sort=False):
        counts = [
            f"{(part == GOOD).sum()} of {len(part)} {variable} statistics"
            for variable, part in own.groupby("variable", sort=False)
        ]
        sentences.append(f"{fit} is Good overall on {' and '.join(counts)}.")
    return " ".join(sentences)


def _grade_section(grades: Grades) -> Section:
    attrs, by_site = grades.statistics.attrs, grades.grades.drop(columns=list(ALL_SITE), errors="ignore")
    words = (
        f"The record, {attrs['first_year']} to {attrs['last_year']}, is set against {attrs['replicates']:,} replicates "
        "that have its length and its gaps. The spells and the all-site average go beyond the published method."
    )
    items: list[Item] = [words, _RULE]
    for variable, lights in traffic_lights(grades).groupby("variable", sort=False):
        items.append(Table(lights.droplevel("variable").rename_axis(f"statistic of {variable}")))
    for (fit, variable), own in by_site.groupby(["fit", "variable"], sort=False):
        own = own.droplevel(["fit", "variable"]).loc[(own != "").any(axis=1).values, (own != "").any(axis=0)]
        items.append(Folded(f"Grades at each site: {fit}, {variable}", [Table(own.replace("", "–"))]))
    return Section("Grades", items)


def _between_section(grades: Grades) -> list[Section]:
    table, found = grades.between_sites(), grades.statistics
    if table.empty:
        return []
    unit = found["units"].sel(variable="rain").item() or "the record's unit"
    words = f"The sd is in {unit}. Correlations are Pearson's, averaged over all pairs of sites."
    items: list[Item] = [
        "A reservoir fails when all its gauges are dry together, and floods when all are wet together.",
        Table(table.map(lambda value: f"{value:,.{1 if abs(value) >= 10 else 3}f}", "ignore"), words),
    ]
    if (found["grade"].sel(site=ALL_SITES) != "").any():
        items.append(Picture(all_site_average(grades), "The average of all sites' rain, sorted."))
    if found["observed_correlation"].notnull().any():
        items.append(Picture(pair_correlations(grades), "The correlation of rain between each pair of sites."))
    return [Section("Between sites", items)]


def _tail_section(grades: Grades) -> list[Section]:
    table = wettest_day_table(grades)
    if table.empty:
        return []
    years, unit = grades.statistics["wettest_day"].attrs["years"], grades.statistics["units"].values[0]
    words = (
        f"The wettest day in {years:,} generated years is one draw from the model's far tail, which the record cannot "
        "confirm. It should be above the record's wettest day, and below the probable maximum precipitation."
    )
    picture = Picture(wettest_days(grades), "Each point is a site.")
    doubt = grades.statistics["wettest_day"].attrs.get("notice")
    items: list[Item] = [words, *[Callout(f"tpm: {doubt}", "warning")] * bool(doubt), picture]
    return [Section("The wettest day", [*items, site_table(table, with_unit("Wettest days", unit))])]


def _site_section(grades: Grades) -> Section:
    found, fits = grades.statistics, _fits(grades)
    items: list[Item] = ["Open a series to see each of its statistics. Ranked values are on normal-probability axes."]
    for variable in map(str, found["variable"].values):
        sheets = []
        for site in map(str, found["site"].values):
            if site != ALL_SITES and (own := list(curves(found, variable, site).values())):
                good = np.sum([np.array(curve.grades) == GOOD for curve in own], axis=0)
                tally = listed((f"{count} ({fit})" for count, fit in zip(good, fits, strict=True)), len(fits))
                years = found["years"].sel(variable=variable, site=site).item()
                caption = f"{variable} at {site}, with {years} complete years."
                picture = Picture(sheet(own, fits), caption)
                sheets.append(Folded(f"{site}: of {len(own)} statistics, Good on {tally}", [picture]))
        items.append(Folded(f"{variable}: {len(sheets)} series", sheets))
    return Section("Each site and statistic", items)


def sections(grades: Grades) -> list[Section]:
    """The traffic lights, the links between sites, the tail, and a sheet of plots for each series."""
    return [_grade_section(grades), *_between_section(grades), *_tail_section(grades), _site_section(grades)]
