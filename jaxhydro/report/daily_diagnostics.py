"""Figures and a report section for `diagnose`: persistence, evaporation's residuals, and correlation in space."""

import calendar
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from scipy.special import ndtri

from jaxhydro.common.errors import InputError, whole_number
from jaxhydro.core.calendar import MONTH_EDGES
from jaxhydro.evaluation.diagnose import RECORD, Diagnostics
from jaxhydro.report.page import Folded, Item, Picture, Section, Table
from jaxhydro.report.sites import MOST_PANELS, choose, heading
from jaxhydro.report.style import COLOURS, GREY, LINES, OBSERVED, legend, literal, panels, with_unit

_MIDDLES = (MONTH_EDGES[:-1] + MONTH_EDGES[1:]) / 2
_MOST_PAIRS = 3000
_BINS = 12


def _statistics(diagnostics: Diagnostics, evaporation: bool = False) -> xr.Dataset:
    if not isinstance(diagnostics, Diagnostics):
        raise InputError("This figure needs the result of diagnose.")
    if evaporation and not diagnostics.statistics.sizes["evap_series"]:
        raise InputError("This figure needs evaporation, in both the record and a fit.")
    return diagnostics.statistics


def _fits(values: xr.DataArray) -> Iterator[tuple[int, xr.DataArray, dict[str, Any]]]:
    """Each fit that has these values, with its place and its look."""
    for index, name in enumerate(values["source"].values[1:]):
        if (own := values.sel(source=name)).notnull().any():
            yield index, own, {"color": COLOURS[index % len(COLOURS)], "label": literal(name)}


def _kinds(found: xr.Dataset) -> dict[str, np.ndarray]:
    rain = found["series_variable"].values == "rain"
    return {name: chosen for name, chosen in {"rain": rain, "evaporation": ~rain}.items() if chosen.any()}


def phi_by_site(diagnostics: Diagnostics) -> Figure:
    """Each site's day-to-day persistence φ by month, in the record and as generated. `latent` gives all sites one.

    Args:
        diagnostics: from `jh.diagnose`.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.phi_by_site(diagnostics)
    """
    found = _statistics(diagnostics)
    kinds, width = _kinds(found), 0.7 / found.sizes["source"]
    figure, grid = panels(len(kinds), 2, 3.0)
    for (kind, chosen), axes in zip(kinds.items(), grid, strict=True):
        phi = found["phi"].isel(series=chosen)
        record = -1, phi.sel(source=RECORD), {"color": OBSERVED, "label": "Record: each site, and their mean"}
        for index, own, look in (record, *_fits(phi)):
            x = np.arange(12) + (index + 1.5) * width - 0.35
            axes.plot(np.repeat(x, chosen.sum()), own.values.ravel(), "o", ms=2.6, mew=0, alpha=0.7, **look)
            axes.plot(x, own.mean("series"), "_", color=look["color"], ms=8)
        heading(axes, kind.capitalize())
        axes.set_xticks(range(12), "JFMAMJJASOND")
        axes.set(xlabel="Month", ylabel="Lag-1 correlation φ")
    legend(figure)
    return figure


def evaporation_residuals(diagnostics: Diagnostics, *, series: str | None = None) -> Figure:
    """One series' seasonal mean and spread against their harmonics, and its standardised residuals.

    Args:
        diagnostics: from `jh.diagnose`.
        series: a name such as "evap at 041522". By default, the first.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.evaporation_residuals(diagnostics)
    """
    found = _statistics(diagnostics, evaporation=True)
    name = choose("series", series, found["evap_series"].values)[0]
    own, unit = found.sel(evap_series=name), found["units"].sel(series=name).item()
    record, scores = own.sel(source=RECORD), ndtri(found["quantile"].values)
    figure, (mean, above, below, spread, memory) = panels(5, 3, 2.5)
    drawn = [(mean, _MIDDLES, own["evap_mean"])]
    drawn += [
        (axes, _MIDDLES, half) for axes, half in zip((above, below), own["evap_sd"].transpose("half", ...), strict=True)
    ]
    drawn += [(spread, scores, own["residual_quantile"]), (memory, own["lag"], own["residual_autocorrelation"])]
    for axes, x, values in drawn:
        axes.plot(x, values.sel(source=RECORD), "o", color=OBSERVED, ms=3, label="Record", zorder=3)
        for index, generated, look in _fits(values):
            axes.plot(x, generated, LINES[index % len(LINES)], lw=1.3, **look)
    harmonics = {
        "Mean": record["mean_harmonic"],
        "Sd above": record["sd_harmonic"][0],
        "Sd below": record["sd_harmonic"][1],
    }
    guide: dict[str, Any] = {"color": GREY, "lw": 3, "alpha": 0.4, "zorder": 1, "label": "The form that latent assumes"}
    for (label, harmonic), axes in zip(harmonics.items(), (mean, above, below), strict=True):
        axes.plot(harmonic, **guide)
        axes.set_xticks(_MIDDLES, "JFMAMJJASOND")
        axes.set_ylabel(with_unit(label, unit))
    spread.plot(scores, scores, **guide)
    spread.set(xlabel="Normal score", ylabel="Standardised residual")
    memory.plot(own["lag"], record["residual_autocorrelation"].values[0] ** own["lag"], **guide)
    memory.set(xlabel="Lag (days)", ylabel="Autocorrelation")
    figure.suptitle(literal(name), fontsize=11)
    legend(figure)
    return figure


def _pairs(found: xr.Dataset) -> dict[str, np.ndarray]:
    """The pairs of series of each kind, as a mask."""
    kinds = _kinds(found)
    masks = {
        f"{first} with {second}".capitalize(): np.triu(np.outer(kinds[first], kinds[second]), 1)
        for first, second in (("rain", "rain"), ("evaporation", "evaporation"), ("rain", "evaporation"))
        if first in kinds and second in kinds
    }
    known = found["correlation"].sel(source=RECORD).notnull().any("month").values
    return {name: mask & known for name, mask in masks.items() if (mask & known).any()}


def correlation_by_distance(diagnostics: Diagnostics, *, month: int | None = None) -> Figure:
    """The same-day correlation of each pair of series against their distance: in one month, or averaged over all.

    Args:
        diagnostics: from `jh.diagnose`, for sites that have coordinates.
        month: from 1 to 12. By default, the average of all.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.correlation_by_distance(diagnostics, month=1)
    """
    found = _statistics(diagnostics)
    if "distance_km" not in found.coords or not (pairs := _pairs(found)):
        raise InputError("This figure needs two or more series with days in common, and lat and lon for every site.")
    months = list(range(1, 13)) if month is None else [whole_number("month", month, 1, 12)]
    correlation = found["correlation"].sel(month=months).mean("month")
    figure, grid = panels(len(pairs), 3, 3.0)
    for (name, mask), axes in zip(pairs.items(), grid, strict=True):
        km, few = found["distance_km"].values[mask], mask.sum() <= 2 * _BINS
        some, record = slice(None, None, len(km) // _MOST_PAIRS + 1), correlation.sel(source=RECORD).values[mask]
        axes.plot(km[some], record[some], "o", color=OBSERVED if few else GREY, ms=4 if few else 2, label="Record")
        for index, own, look in _fits(correlation.where(mask)):
            values = own.values[mask]
            if few:
                axes.plot(km, values, "x+1234"[index % 6], ms=7, **look)
                continue
            known = np.flatnonzero(np.isfinite(values))
            groups = np.array_split(known[np.argsort(km[known])], min(_BINS, len(known)))
            axes.plot(*([each[at].mean() for at in groups] for each in (km, values)), LINES[index % len(LINES)], **look)
        heading(axes, name + ("" if month is None else f", {calendar.month_abbr[month]}"))
        axes.axhline(0, color=GREY, lw=0.8)  # keeps zero in view, so that slight differences look slight
        axes.set_xlabel("Distance (km)")
    grid[0].set_ylabel("Correlation of the latent variables")
    legend(figure)
    return figure


def correlation_matrices(diagnostics: Diagnostics) -> Figure:
    """The same-day correlation of every series with every other, averaged over the months: recorded and generated.

    Args:
        diagnostics: from `jh.diagnose`.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.correlation_matrices(diagnostics)
    """
    found = _statistics(diagnostics)
    if not _pairs(found):
        raise InputError("This figure needs two or more series with days in common.")
    correlation, kinds = found["correlation"].mean("month"), _kinds(found)
    figure, grid = panels(found.sizes["source"], 3, 3.0)
    for own, axes in zip(correlation, grid, strict=True):
        image = axes.imshow(own, cmap="RdBu", vmin=-1, vmax=1, origin="lower", interpolation="nearest")
        heading(axes, "Record" if own["source"] == RECORD else own["source"].item())
        ticks = [np.flatnonzero(chosen).mean() for chosen in kinds.values()]
        axes.set_xticks(ticks, list(kinds))
        axes.set_yticks(ticks, list(kinds), rotation=90, va="center")
        axes.grid(False)
    figure.colorbar(image, ax=grid, label="Correlation")
    return figure


def section(diagnostics: Diagnostics) -> Section:
    """Every figure that the record allows, and the checks of evaporation."""
    found, table = diagnostics.statistics, diagnostics.summary()
    items: list[Item] = [
        "The record and generated years are measured in the same way, on the scale of the published model: rain as a "
        "censored normal variable, and evaporation as standardised residuals about its seasons.",
        Picture(
            phi_by_site(diagnostics),
            "Each site's persistence from day to day, in the record and in one replicate. "
            "latent gives all sites one φ in each month, so its scatter is that of chance.",
        ),
    ]
    if _pairs(found):
        if "distance_km" in found.coords:
            caption = (
                "Correlation against distance, averaged over the months. With many pairs, a line gives a fit's mean."
            )
            items.append(Picture(correlation_by_distance(diagnostics), caption))
        items.append(Picture(correlation_matrices(diagnostics), "The correlation of each series with each other."))
    if names := [str(name) for name in found["evap_series"].values[:MOST_PANELS]]:
        caption = "Evaporation's mean, the sd of its residuals on either side, and their distribution and memory."
        first, *rest = (Picture(evaporation_residuals(diagnostics, series=name), caption) for name in names)
        items += [first, *[Folded("The same for other series", list(rest))] * bool(rest)]
    if len(table):
        words = (
            "The correlation of evaporation with the nearest gauge's rain, with its own past, and between series. Each "
            f"is of departures from the season, averaged over series. The band is from {found.attrs['replicates']} "
            "replicates. It is narrow for daily values, so weigh the size of a miss too."
        )
        shown = table.assign(**{name: table[name].map("{:z.2f}".format) for name in table.columns[:-1]})
        items.append(Table(shown.rename_axis(["fit", "evaporation"]), words))
    return Section("Persistence and correlation", items)
