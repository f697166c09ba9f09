"""Figures of a supply with several reservoirs: its diagram, its worst droughts, and an outlook."""

import calendar
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import FancyArrowPatch
from matplotlib.ticker import PercentFormatter

from jaxhydro.common.dates import months_of
from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.words import as_given, short_volume
from jaxhydro.report.style import (
    BLUE,
    COLOURS,
    GREEN,
    GREY,
    LINES,
    OBSERVED,
    VERMILION,
    legend,
    literal,
    panels,
    with_unit,
)
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Dam, twelve

_INFLOW, _BOX, _HALF_BOX, _DEMAND = 0.2, 0.47, 0.13, 0.9  # places across the diagram
_MOST_LETTERS = 26


def _short(text: str) -> str:
    return literal(text if len(text) <= _MOST_LETTERS else f"{text[: _MOST_LETTERS - 9]}…{text[-8:]}")


def _limit(value: float | tuple[float, ...]) -> str:
    low, high = (short_volume(each, 3) for each in (twelve(value).min(), twelve(value).max()))
    return high if low == high else f"{low} to {high}"


def _river_by_river(dams: tuple[Dam, ...], below: str | None = None) -> list[Dam]:
    """Each reservoir directly after those that flow into it."""
    return [each for dam in dams if dam.downstream == below for each in (*_river_by_river(dams, dam.name), dam)]


def system_diagram(system: System) -> Figure:
    """The reservoirs, with what feeds them, what joins them and what they supply.

    Args:
        system: any system.

    Returns:
        A Figure with a row for each reservoir and backup source.

    Example:
        >>> jh.plot.system_diagram(network)
    """
    if not isinstance(system, System):
        raise InputError("system_diagram takes a jh.System, such as jh.System.from_toml(path).")
    dams, unit = _river_by_river(system.dams), system.rules.unit or ""
    rows, count = {dam.name: row for row, dam in enumerate(dams)}, len(dams) + len(system.backups)
    figure, [axes] = panels(height=0.2 + 0.85 * count)
    axes.set(xlim=(0, 1), ylim=(count - 0.45, -0.55))
    axes.axis("off")
    left, right = _BOX - _HALF_BOX, _BOX + _HALF_BOX

    def arrow(
        start: tuple[float, float], end: tuple[float, float], colour: str, bend: float = 0, style: str = "-"
    ) -> None:
        look: dict[str, Any] = {"arrowstyle": "-|>", "mutation_scale": 11, "shrinkA": 0, "shrinkB": 0, "linewidth": 1.3}
        axes.add_patch(
            FancyArrowPatch(start, end, connectionstyle=f"arc3,rad={bend}", color=colour, linestyle=style, **look)
        )

    def source(row: int, name: str, size: str, limit: Any, fill: str) -> None:
        axes.fill_between([left, right], row - 0.29, row + 0.29, facecolor=fill, edgecolor=GREY, linewidth=0.8)
        axes.text(_BOX, row, f"{_short(name)}\n{literal(size)}", ha="center", va="center", fontsize=9)
        if limit is None or twelve(limit).any():
            arrow((right, row), (_DEMAND, row), OBSERVED)
            words = "" if limit is None else f"at most {_limit(limit)} a {system.rules.step}"
            axes.text(_DEMAND - 0.015, row - 0.05, words, ha="right", va="bottom", fontsize=8)

    for row, dam in enumerate(dams):
        source(row, dam.name, as_given(dam.capacity, unit), dam.outlet, "#dcecf6")
        if dam.source is not None:
            sites = listed([site for site, weight in (dam.source.weights or {}).items() if weight], 2) or "Catchment"
            axes.text(_INFLOW - 0.01, row, _short(sites), ha="right", va="center", fontsize=9)
            arrow((_INFLOW, row), (left, row), GREEN)
        if (below := rows.get(dam.downstream or "")) == row + 1:
            arrow((_BOX, row + 0.29), (_BOX, below - 0.29), BLUE)
        elif below is not None:
            arrow((left, row + 0.18), (left, below - 0.18), BLUE, 0.9 / (below - row))
    for count_so_far, each in enumerate(system.transfers):
        giver, receiver = rows[each.giver], rows[each.to]
        side = np.sign(receiver - giver)
        bend = -(0.8 + 0.5 * (count_so_far % 4)) / abs(receiver - giver) * side  # each its own, so that they part
        arrow((right, giver + 0.15 * side), (right, receiver - 0.15 * side), VERMILION, bend, "--")
    for row, backup in enumerate(system.backups, len(dams)):
        source(row, backup.name, "backup", backup.capacity, "#fbeccd")
    axes.fill_between([_DEMAND, 0.96], -0.29, count - 0.71, facecolor="#eeeeee", edgecolor=GREY, linewidth=0.8)
    axes.text(0.93, (count - 1) / 2, "Demand", rotation=90, ha="center", va="center", fontsize=9)
    kinds = {"Inflow": (GREEN, "-", True), "Release and spill": (BLUE, "-", any(dam.downstream for dam in dams))}
    kinds |= {"Transfer": (VERMILION, "--", bool(system.transfers)), "Supply": (OBSERVED, "-", True)}
    for label, (colour, style, shown) in kinds.items():
        axes.plot([], [], style, color=colour, label=label if shown else None)
    legend(figure)
    return figure


def worst_droughts(measures: xr.Dataset) -> Figure:
    """Each reservoir's storage through the worst generated droughts.

    Args:
        measures: from `performance`, for a system that is more than one plain reservoir.

    Returns:
        A Figure with a panel for each drought.

    Example:
        >>> measures = jh.performance(seasonal, network, 80_000, years=1000, replicates=512)
        >>> jh.plot.worst_droughts(measures)
    """
    if "worst_droughts" not in measures:
        raise InputError(
            "Only the performance of a system with [[reservoirs]] or other extras keeps its worst droughts."
        )
    droughts, names = measures["worst_droughts"], [literal(name) for name in measures["reservoir"].values]
    figure, grid = panels(len(droughts), sharey=True)
    colours = COLOURS if len(names) <= len(COLOURS) else colormaps["viridis"](np.linspace(0, 1, len(names)))
    for axes, drought in zip(grid, droughts, strict=True):
        axes.stackplot(drought["elapsed"], drought.values.T, labels=names, colors=colours, edgecolor="white", lw=0.3)
        axes.axhline(measures["capacity"].sum().item(), color=OBSERVED, linewidth=1, label="Capacity")
        axes.set_title(
            f"Replicate {drought['replicate'].item()}, from year {drought['first_year'].item():,}", fontsize=10
        )
        axes.set(xlabel="Years")
        axes.margins(x=0)
    grid[0].set_ylabel(with_unit("Storage", droughts.attrs["units"]))
    legend(figure, columns=6)
    return figure


def fan_chart(outlook: xr.Dataset) -> Figure:
    """The range of total storage ahead, and the chance that each trouble has come by then.

    Args:
        outlook: from `jh.outlook`.

    Returns:
        A Figure of two panels.

    Example:
        >>> today = {"Highland": 31_000, "Gorge": 7_000, "Plains": 40_000}
        >>> jh.plot.fan_chart(jh.outlook(seasonal, network, 66_000, today, in_force=[]))
    """
    figure, (fan, chances) = panels(2, columns=1, height=2.6, sharex=True)
    months = months_of(outlook["time"].values)
    years = np.append(months, months[-1] + (1 if outlook.attrs["step"] == "month" else 12)) / 12
    bands = np.insert(outlook["bands"].values, 0, outlook["opening"].sum(), axis=1)
    fan.fill_between(years, bands[0], bands[4], color=BLUE, alpha=0.18, linewidth=0, label="Nine in ten")
    fan.fill_between(years, bands[1], bands[3], color=BLUE, alpha=0.35, linewidth=0, label="Half")
    fan.plot(years, bands[2], color=BLUE, label="Median")
    for level in outlook["trigger"].values.T:
        fan.stairs(level, years, baseline=None, color=GREY, linestyle="--", linewidth=0.9, label="Restriction levels")
    fan.set(
        ylabel=with_unit("Total storage", outlook["bands"].attrs["units"]), ylim=(0, 1.03 * outlook["capacity"].sum())
    )
    _chances(chances, years, outlook)
    legend(figure)
    return figure


def chances_by_then(outlook: xr.Dataset) -> dict[str, np.ndarray]:
    found = {f"Restriction {each['level'].item()}": each.values for each in outlook["p_restriction_by"].T}
    found |= {f"{each['backup'].item()} on": each.values for each in outlook["p_backup_by"].T}
    return found | {"Any shortfall": outlook["p_shortfall_by"].values, "Running dry": outlook["p_dry_by"].values}


def _chances(axes: Axes, years: np.ndarray, outlook: xr.Dataset) -> None:
    for index, (label, chance) in enumerate(chances_by_then(outlook).items()):
        axes.plot(years[1:], chance, LINES[index % 4], color=COLOURS[1 + index % 6], label=literal(label))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.set(ylabel="Chance by then", xlabel="Year", ylim=(0, None), xlim=(years[0], years[-1]))
    if years[-1] - years[0] <= 6:
        months = np.rint(12 * years).astype(int)
        stride = 3 if len(months) <= 25 and outlook.attrs["step"] == "month" else 6
        ticks = [month for month in range(months[0], months[-1] + 1) if month % stride == months[0] % stride]
        axes.set_xticks(np.array(ticks) / 12, [f"{calendar.month_abbr[each % 12 + 1]}\n{each // 12}" for each in ticks])
        axes.set_xlabel("")
