"""Figures and report sections that describe an annual record."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.common.errors import listed
from jaxhydro.records.analysis import AVERAGE_YEARS, WINDOW_YEARS, Z95, analyse
from jaxhydro.records.statistics import annual_totals, describe
from jaxhydro.report.maps import has_places, maps
from jaxhydro.report.page import Item, Picture, Section
from jaxhydro.report.sites import Chosen, amount_label, choose, heading, site_table, year_label
from jaxhydro.report.style import BLUE, GREY, OBSERVED, VERMILION, legend, panels, with_unit

LEAST_MAPPED = 4  # sites


def _rows(
    record: Any, sites: Chosen, columns: int, x: str | None = None
) -> tuple[Figure, list[tuple[xr.Dataset, Any]]]:
    """A row of panels for each site, with that site's analysis."""
    found = analyse(record)
    chosen = choose("site", sites, found["site"].values)
    figure, grid = panels(columns * len(chosen), columns, 1.8 if len(chosen) > 1 else 2.6, sharex=True)
    for axes in grid[-columns:]:
        axes.set_xlabel(x or year_label(found.attrs))
    rows = [(found.sel(site=site), grid[i * columns : (i + 1) * columns]) for i, site in enumerate(chosen)]
    for site, (_, row) in zip(chosen, rows, strict=True):
        heading(row[0], site, "left")
    return figure, rows


def annual_series(record: Any, *, sites: Chosen = None) -> Figure:
    """The annual totals with their 5-year moving average, and the residual mass curve.

    Args:
        record: an annual record. A daily or monthly one is summed to calendar years.
        sites: those to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.annual_series(record)
    """
    figure, rows = _rows(record, sites, 2)
    for found, (left, right) in rows:
        years, units = found["year"].values, found.attrs["units"]
        left.plot(years, found["total"], ".-", color=GREY, lw=0.7, ms=2.5, label="Annual total")
        left.plot(years, found["moving_average"], color=BLUE, lw=1.6, label=f"{AVERAGE_YEARS}-year moving average")
        left.axhline(float(found["total"].mean()), color=OBSERVED, lw=0.8, ls="--", label="Mean")
        left.set_ylabel(amount_label(found.attrs), fontsize=9)
        right.plot(years, found["residual_mass"], color=BLUE)
        right.axhline(0, color=OBSERVED, lw=0.8, ls="--")
        right.set_ylabel(with_unit("Residual mass", units), fontsize=9)
    legend(figure)
    return figure


def moving_statistics(record: Any, *, sites: Chosen = None) -> Figure:
    """The 20-year moving mean, sd and cv, with the limits that hold 95% of windows if years are independent.

    Args:
        record: an annual record. A daily or monthly one is summed to calendar years.
        sites: those to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.moving_statistics(record, sites="Gauge A")
    """
    figure, rows = _rows(record, sites, 3)
    for found, row in rows:
        for name, axes in zip(("mean", "sd", "cv"), row, strict=True):
            axes.plot(found["year"], found[f"moving_{name}"], color=BLUE, label=f"{WINDOW_YEARS} years, centred")
            for limit in found[f"moving_{name}_limits"].dropna("limit").values:
                axes.axhline(limit, color=VERMILION, lw=0.9, ls="--", label="95% limits")
            axes.set_ylabel(with_unit(name, "" if name == "cv" else found.attrs["units"]), fontsize=9)
    legend(figure)
    return figure


def correlograms(record: Any, *, sites: Chosen = None) -> Figure:
    """Autocorrelation and partial autocorrelation to lag 20, with 1.96 standard errors on either side of zero.

    Args:
        record: an annual record. A daily or monthly one is summed to calendar years.
        sites: those to draw. By default, the first six.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.correlograms(record, sites=["Gauge A", "Gauge E"])
    """
    figure, rows = _rows(record, sites, 2, "Lag (years)")
    for found, row in rows:
        for name, axes in zip(("autocorrelation", "partial_autocorrelation"), row, strict=True):
            _correlogram(axes, found[name], found[f"{name}_error"].values)
    legend(figure)
    return figure


def _correlogram(axes: Axes, values: xr.DataArray, error: np.ndarray) -> None:
    axes.vlines(values["lag"], 0, values, color=BLUE, lw=4)
    for side in (-Z95, Z95):
        axes.plot(values["lag"], side * error, "--", color=VERMILION, lw=0.9, label="95% limits about zero")
    axes.set_xticks([1, 5, 10, 15, 20])
    axes.set_ylabel(str(values.name).replace("_", "\n").capitalize(), fontsize=9)


def tests(record: Any) -> pd.DataFrame:
    """Each site's skew and lag1, with their standard errors and whether they differ from zero at the 5% level."""
    names = [f"{name}{part}" for name in ("skew", "lag1") for part in ("", "_error", "_significant")]
    return analyse(record)[names].to_dataframe()[names]


def sections(record: Any, *, sites: Chosen = None, mapped: bool = True) -> list[Section]:
    """The analysis of an annual record. The tables cover every site, and the figures `sites` or the first six."""
    totals = annual_totals(record)
    table, tested = describe(totals), tests(totals)
    shown = choose("site", sites, table.index)
    found = analyse(totals.sel(site=shown))
    unit, count = found.attrs["units"], len(table)
    findings = [
        f"{words} differs from zero at {listed(tested.index[tested[f'{name}_significant']]) or 'no site'}"
        for name, words in {"skew": "skew", "lag1": "lag-one correlation"}.items()
    ]
    items: list[Item] = [
        f"At the 5% level, {findings[0]}, and {findings[1]}.",
        site_table(
            table,
            f"Statistics of annual {found.attrs['variable']}",
            f"{f'Mean and sd are in {unit}. ' * bool(unit)}From max onwards, each is divided by the mean: range is "
            "that of the residual mass curve, and low5 the lowest total of five consecutive years.",
        ),
        site_table(tested.rename(columns=lambda name: name.replace("_", " ")), "Tests against zero"),
    ]
    if mapped and count >= LEAST_MAPPED and has_places(totals):
        columns = {with_unit("Mean", unit): table["mean"], "cv": table["cv"], "Lag-one correlation": table["lag1"]}
        items.append(Picture(maps(totals, columns, diverging=["Lag-one correlation"]), "The sites, by position."))
    if len(shown) < count:
        items.append(f"The figures show {len(shown)} of the {count} sites. jaxhydro.plot draws any of the others.")
    caption = "The residual mass curve sums the departures from the mean: it falls through dry spells."
    items.append(Picture(annual_series(totals, sites=shown), caption))
    if found["moving_mean"].notnull().any():
        caption = "Moving statistics. The limits hold 95% of windows if the years are independent and Gaussian."
        items.append(Picture(moving_statistics(totals, sites=shown), caption))
    if found["autocorrelation"].notnull().any():
        items.append(Picture(correlograms(totals, sites=shown), "About one lag in twenty passes its limits by chance."))
    return [Section("The annual record", items)]
