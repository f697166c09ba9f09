"""Figures of drought risk, yield and storage."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, NullFormatter

from jaxhydro.common.dates import months_of
from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.words import percent, quantity
from jaxhydro.records.record import axis, unit
from jaxhydro.report.style import (
    BLUE,
    COLOURS,
    GREY,
    LINES,
    OBSERVED,
    VERMILION,
    legend,
    literal,
    panels,
    percent_tick,
    with_unit,
)
from jaxhydro.supply.answers import Yield
from jaxhydro.supply.catchment import gauge
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import twelve

Risk = Yield | xr.Dataset
_QUARTERS = ("Driest quarter", "Second", "Third", "Wettest quarter")


def a_year(name: str, volume: str) -> str:
    return with_unit(name, f"{volume} a year" if volume else "a year")


def _dataset(risk: Risk) -> xr.Dataset:
    return (risk.risk if isinstance(risk, Yield) else risk).sortby("demand")


def _rules(risk: xr.Dataset) -> set[tuple[object, ...]]:
    keys = "criterion", "event" if "event" in risk.coords else "below", "at_most", "per"
    return set(zip(*(risk[key].values.tolist() for key in keys), strict=True))


def _criterion_panels(risk: xr.Dataset) -> tuple[Figure, list[Axes]]:
    count = risk.sizes["criterion"]
    figure, grid = panels(count, columns=2 if count == 4 else 3, height=3.6)
    for axes, rule in zip(grid, risk["criterion"], strict=True):
        axes.set_yscale("log")
        axes.yaxis.set_major_formatter(FuncFormatter(percent_tick))
        axes.yaxis.set_minor_formatter(NullFormatter())
        event = (
            f"\n{rule['event'].item()}" if "event" in rule.coords else f" below {percent(rule['below'].item())} full"
        )
        axes.set_title(literal(f"{rule.item()}:{event}"), fontsize=10)
        axes.set(
            xlabel=a_year("Demand", risk["demand"].attrs.get("units", "")), ylabel=f"Share of {rule['per'].item()}s"
        )
        axes.locator_params(axis="x", nbins=4 if count > 2 else 6)
        limit = rule["at_most"].item()
        axes.set_ylim(max(limit / 300, 1e-8), 1)
        if limit > 0:
            axes.axhline(limit, color=OBSERVED, linewidth=1, label="Limit")
    return figure, grid


def _curve(axes: Axes, shares: xr.DataArray, index: int, label: str) -> None:
    mean = shares.mean("replicate")
    axes.plot(mean["demand"], mean.where(mean > 0), LINES[index % 4], color=COLOURS[index % 7], label=literal(label))


def drought_curves(risks: Risk | Mapping[str, Risk]) -> Figure:
    """Drought probability against demand for each criterion, from one result or several by name.

    Args:
        risks: from `jh.reservoir_yield` or `jh.drought_risk`, or a dictionary of such results.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.drought_curves(jh.drought_risk(fit, system, [400, 500, 600]))
    """
    named = (
        risks if isinstance(risks, Mapping) and not isinstance(risks, xr.Dataset) else {"Drought probability": risks}
    )
    first = _dataset(next(iter(named.values())))
    if unlike := [label for label, risk in named.items() if _rules(_dataset(risk)) != _rules(first)]:
        raise InputError(f"Results drawn together must have the same criteria, and those of {listed(unlike)} differ.")
    figure, grid = _criterion_panels(first)
    for index, (label, risk) in enumerate(named.items()):
        for criterion, axes in zip(first["criterion"].values, grid, strict=True):
            _curve(axes, _dataset(risk)["probability"].sel(criterion=criterion), index, label)
            if isinstance(risk, Yield):
                own = risk.criteria.loc[criterion]
                axes.plot(own["yield"], own["at_most"], "o", color=COLOURS[index % 7], markersize=5)
    legend(figure)
    return figure


def drought_by_climate(risk: Risk) -> Figure:
    """Drought probability against demand, for each quarter of the replicates by their mean rain.

    Args:
        risk: from `jh.reservoir_yield` or `jh.drought_risk`.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.drought_by_climate(found)
    """
    risk = _dataset(risk)
    if risk.sizes["replicate"] < len(_QUARTERS):
        raise InputError("Splitting the replicates into quarters needs at least four of them.")
    figure, grid = _criterion_panels(risk)
    rain = risk["mean_rain"]
    for index, members in enumerate(np.array_split(np.argsort(rain.values), len(_QUARTERS))):
        label = f"{_QUARTERS[index]}: {quantity(rain.values[members].mean(), rain.attrs['units'], 4)}"
        for criterion, axes in enumerate(grid):
            _curve(axes, risk["probability"][criterion].isel(replicate=members), index, label)
    legend(figure, columns=3)
    return figure


def yield_spread(yields: Yield | Mapping[str, Yield]) -> Figure:
    """The distribution of the replicates' own yields, with the yield of the whole ensemble.

    Args:
        yields: from `jh.reservoir_yield`, or a dictionary of such results.

    Returns:
        A Figure.

    Example:
        >>> fixed = jh.reservoir_yield(fit, system, uncertainty="mode")
        >>> jh.plot.yield_spread({"uncertain": found, "fixed": fixed})
    """
    named = yields if isinstance(yields, Mapping) else {"Replicates": yields}
    figure, [axes] = panels()
    for index, (label, each) in enumerate(named.items()):
        own, colour = np.sort(each.risk["yield"].values), COLOURS[index % 7]
        below = 100 * (np.arange(len(own)) + 0.5) / len(own)
        axes.plot(own, below, LINES[index % 4], color=colour, label=literal(label))
        axes.plot(each.value, np.interp(each.value, own, below), "o", color=colour)
        axes.set(xlabel=a_year("A replicate's own yield", each.unit), ylabel="Replicates with less (%)")
    legend(figure)
    return figure


def storage_trace(history: xr.Dataset, system: System) -> Figure:
    """The storage through the record, with the restriction levels.

    Args:
        history: from `jh.historical_storage`.
        system: the same system.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.storage_trace(jh.historical_storage(record, system, 550), system)
    """
    storage, several = history["storage"], len(system.dams) > 1
    figure, [whole, *each] = panels(
        1 + several * len(system.dams), columns=1, height=1.5 if several else 2.8, sharex=True
    )
    times, by_month = history[axis(history)].values, axis(history) != "year"
    months = months_of(times) if by_month else 12 * times - 1
    years = (months + 1) / 12

    def draw(axes: Axes, values: np.ndarray, capacity: float, name: str) -> None:
        axes.plot(years, values, color=BLUE, linewidth=1.2, label="Closing storage")
        axes.set(ylabel=with_unit("Storage", storage.attrs["units"]), ylim=(0, 1.03 * capacity))
        axes.set_title(literal(name), loc="left", fontsize=10)

    draw(whole, storage.values.reshape(len(years), -1).sum(1), system.capacity, "All together" * several)
    for level in system.rules.restrictions:
        levels = twelve(level.below)[months % 12] * system.capacity
        whole.plot(years, levels, "--", color=VERMILION, linewidth=0.9, label="Restriction levels")
    for axes, dam in zip(each, system.dams, strict=False):
        draw(axes, storage.sel(reservoir=dam.name).values, dam.capacity, dam.name)
    figure.axes[-1].set_xlabel("Year")
    legend(figure)
    return figure


def restriction_spells(measures: xr.Dataset) -> Figure:
    """The share of restrictions that last at least each length.

    Args:
        measures: from `jh.performance`.

    Returns:
        A Figure.

    Example:
        >>> measures = jh.performance(fit, system, 550, years=2000, replicates=500)
        >>> jh.plot.restriction_spells(measures)
    """
    figure, [axes] = panels(height=2.6)
    at_least = measures["restrictions"].values[::-1].cumsum()[::-1]
    axes.set(xlabel=f"Length of a restriction ({measures['length'].attrs['step']}s)", ylabel="Share at least as long")
    if at_least[0]:
        axes.loglog(measures["length"], at_least / at_least[0], color=BLUE, marker=".", markersize=4)
        axes.yaxis.set_major_formatter(FuncFormatter(percent_tick))
        axes.set_xticks([n for n in (1, 2, 3, 5, 10, 20, 50, 100, 200, 500, 1000) if n <= len(at_least)])
        axes.xaxis.set_major_formatter("{x:g}")
        axes.tick_params(which="minor", labelbottom=False, labelleft=False)
    else:
        axes.text(0.5, 0.5, "There were no restrictions", ha="center", transform=axes.transAxes)
    return figure


def runoff_line(record: xr.Dataset, system: System) -> Figure:
    """Observed inflow against catchment rain, with the fitted line.

    Args:
        record: an annual record of rain, such as `fit.record`.
        system: one whose catchment has `inflow`, the observed inflows to fit the line to.

    Returns:
        A Figure.

    Example:
        >>> dam = jh.System(
        ...     catchment={"inflow": "configs/data/synthetic-catchment.csv"},
        ...     reservoir={"capacity": 20, "unit": "GL"},
        ...     criteria=system.criteria,
        ... )
        >>> jh.plot.runoff_line(jh.annual(catchment[["rain"]]), dam)
    """
    if system.reservoir is None:
        fitted = [dam for dam in system.dams if dam.catchment and dam.catchment.inflow]
        if len(fitted) != 1:
            raise InputError(f"This figure needs one fitted runoff line, and the system has {len(fitted)}.")
        system = system.alone(fitted[0])
    catchment = gauge(system, record, record.attrs.get("start_month", 1))
    if (observed := catchment.observed) is None:
        raise InputError("This system's runoff line is given, not fitted, so there are no observed inflows to draw.")
    rain_unit = unit(record, catchment.variable)
    figure, [axes] = panels()
    rain = np.linspace(observed["rain"].min().item(), observed["rain"].max().item(), 200)
    axes.plot(observed["rain"], observed["inflow"], "o", color=GREY, markersize=4, label="Observed years")
    line = np.maximum(catchment.intercept + catchment.slope * rain, catchment.line.least)
    axes.plot(rain, line, color=BLUE, label="Fitted line")
    axes.set(
        xlabel=a_year(f"Catchment {catchment.variable}", rain_unit), ylabel=a_year("Inflow", catchment.volume_unit)
    )
    legend(figure)
    return figure
