"""Figures and sections for a sweep."""

from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib import colormaps
from matplotlib.figure import Figure

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.common.words import quantity, short_volume
from jaxhydro.report.drought import a_year
from jaxhydro.report.page import Callout, Folded, Item, Picture, Section, Table
from jaxhydro.report.style import BLUE, COLOURS, LINES, OBSERVED, legend, literal, panels, with_unit
from jaxhydro.supply.answers import as_found
from jaxhydro.supply.sweep import tidy

_MOST_LABELLED_CELLS = 12
_MOST_ROWS = 500
_MOST_MAPS = 10


def _text(value: Any) -> str:
    return literal(value if isinstance(value, str) else f"{value:,.6g}" if abs(value) < 1e6 else f"{value:,.0f}")


def _title(result: xr.Dataset, factor: str) -> str:
    about = result[factor].attrs
    return with_unit(factor, "what-if factor" if "long_name" in about else about.get("units", ""))


def _varied(result: xr.Dataset) -> list[str]:
    return [str(factor) for factor, size in result["yield"].sizes.items() if size > 1]


def base_point(result: xr.Dataset) -> dict[str, int]:
    """Where the other factors are held: at the value nearest the system's own, or at the first name."""
    return {
        str(factor): int(np.abs(result[factor].values - own).argmin())
        if (own := result[factor].attrs.get("unchanged")) is not None
        else 0
        for factor in result["yield"].dims
    }


def _section_through(result: xr.Dataset, *factors: str) -> xr.DataArray:
    base = base_point(result)
    for factor in factors:
        if factor not in base:
            raise unknown("factor", factor, base)
    if len(set(factors)) < len(factors):
        raise InputError("Choose two different factors.")
    yields = result["yield"].isel({name: index for name, index in base.items() if name not in factors})
    ordered = [factor for factor in factors if result[factor].dtype.kind == "f"]
    return (yields.sortby(ordered) if ordered else yields).transpose(*factors).where(np.isfinite)


def ranking(result: xr.Dataset) -> pd.DataFrame:
    """How far the yield moves as each factor alone runs through its values, the largest first."""
    rows = []
    for factor in _varied(result):
        # A factor that leaves no yield at all has mattered most.
        line = _section_through(result.assign({"yield": result["yield"].fillna(0)}), factor)
        if len(line := line.dropna(factor)):
            low, high = line[int(line.values.argmin())], line[int(line.values.argmax())]
            rows.append((factor, low.item(), low[factor].item(), high.item(), high[factor].item(), (high - low).item()))
    table = pd.DataFrame(rows, columns=["factor", "lowest yield", "lowest at", "highest yield", "highest at", "range"])
    return table.set_index("factor").sort_values("range", ascending=False)


def factor_ranking(result: xr.Dataset) -> Figure:
    """Which factor matters most: the range of yield over each factor's values, with the others held.

    Args:
        result: from `jh.sweep`.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.factor_ranking(swept)
    """
    table = ranking(result)[::-1]
    figure, [axes] = panels(height=0.9 + 0.45 * len(table))
    labels = [_title(result, factor) for factor in table.index]
    axes.barh(labels, table["range"], left=table["lowest yield"], height=0.55, color=BLUE)
    for row, (_, each) in enumerate(table.iterrows()):
        for end, side, gap in (("lowest", "right", -4), ("highest", "left", 4)):
            place: Any = {"xytext": (gap, 0), "textcoords": "offset points", "ha": side, "va": "center", "fontsize": 9}
            axes.annotate(_text(each[f"{end} at"]), (each[f"{end} yield"], row), **place)
    if np.isfinite(base := result["yield"].isel(base_point(result)).item()):
        axes.axvline(base, color=OBSERVED, linewidth=1)
    axes.use_sticky_edges = False
    axes.margins(x=0.15)
    axes.set_xlabel(a_year("Yield", result["yield"].attrs["units"]))
    return figure


def yield_curves(result: xr.Dataset, along: str = "capacity", by: str | None = None) -> Figure:
    """Yield against one factor of a sweep, with a line for each value of another: by default, storage-yield curves.

    Args:
        result: from `jh.sweep`.
        along: the factor on the horizontal axis.
        by: the factor that has a line for each value.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.yield_curves(swept, "capacity", by="rainfall")
    """
    figure, [axes] = panels(height=3.6)
    lines = _section_through(result, by, along) if by else _section_through(result, along).expand_dims("line")
    x = lines[along].values if lines[along].dtype.kind == "f" else [_text(name) for name in lines[along].values]
    for index, line in enumerate(lines):
        ordered = by is not None and line[by].dtype.kind == "f"
        colour = colormaps["viridis"](0.72 * index / max(len(lines) - 1, 1)) if ordered else COLOURS[index % 7]
        label = f"{literal(by)} {_text(line[by].item())}" if by else None
        axes.plot(x, line, LINES[index % 4], marker="o", markersize=3.5, color=colour, label=label)
    axes.set(xlabel=_title(result, along), ylabel=a_year("Yield", result["yield"].attrs["units"]))
    if by:
        legend(figure, columns=5)
    return figure


def yield_map(result: xr.Dataset, across: str, up: str) -> Figure:
    """A heat map of yield over any two factors of a sweep. A cross marks a point with no yield.

    Args:
        result: from `jh.sweep`.
        across, up: the factors on the horizontal and the vertical axis.

    Returns:
        A Figure.

    Example:
        >>> jh.plot.yield_map(swept, "capacity", "rainfall")
    """
    yields = _section_through(result, up, across)
    figure, [axes] = panels(height=min(1.6 + 0.36 * len(yields), 5.5))
    image = axes.imshow(yields, origin="lower", aspect="auto", cmap=colormaps["viridis"].with_extremes(bad="#dddddd"))
    figure.colorbar(image, label=a_year("Yield", result["yield"].attrs["units"]))
    for ticks, factor in ((axes.set_xticks, across), (axes.set_yticks, up)):
        places = range(0, yields.sizes[factor], -(-yields.sizes[factor] // 8))
        ticks(places, [_text(yields[factor][place].item()) for place in places])
    for (row, column), value in np.ndenumerate(yields.values):
        if np.isnan(value) or max(yields.shape) <= _MOST_LABELLED_CELLS:
            text, dark = (
                ("×", False) if np.isnan(value) else (short_volume(value, 3), bool(np.less(image.norm(value), 0.6)))
            )
            axes.text(column, row, text, ha="center", va="center", fontsize=8, color="white" if dark else "black")
    axes.set(xlabel=_title(result, across), ylabel=_title(result, up))
    axes.grid(False)
    return figure


def answer_in_words(result: xr.Dataset) -> str:
    yields, unit = result["yield"].values[np.isfinite(result["yield"].values)], result["yield"].attrs["units"]
    if not len(yields):
        return "No point of this sweep has a yield: either no demand meets the criteria, or every demand does."
    errors = result["error"].values[np.isfinite(result["yield"].values)]
    low, high = (as_found(yields[at], errors[at]) for at in (yields.argmin(), yields.argmax()))
    words = (
        f"Over {result['yield'].size:,} combinations, the yield runs from {low} to {f'{high} {unit}'.strip()} a year."
    )
    if len(table := ranking(result)) > 1:
        words += (
            f" Over the ranges tried, {table.index[0]} matters most: it moves the yield by "
            f"{quantity(table['range'].iloc[0], unit)}."
        )
    if missed := int((~result["feasible"]).sum()):
        words += f" At {missed} of the combinations no demand meets the criteria."
    if any("long_name" in result[factor].attrs for factor in result["yield"].dims):
        words += " Changes to the weather are what-ifs, not climate projections."
    words += f" All are under a scenario ({result.attrs['scenario']})." if "scenario" in result.attrs else ""
    return f"{words} {result.attrs.get('basis', '')}".strip()


def lead(result: xr.Dataset) -> list[Item]:
    base = ", ".join(f"{factor} {_plain(result[factor][index].item())}" for factor, index in base_point(result).items())
    return [
        Callout(answer_in_words(result), "answer"),
        f"Every combination was run on the same {result.attrs['replicates']:,} synthetic histories of "
        f"{result.attrs['years']:,} years, so the differences between them are far more exact than the yields "
        f"themselves. A factor that a figure does not show is held at: {base}.",
    ]


def _plain(value: Any) -> str:
    return value if isinstance(value, str) else _text(value)


def sections(result: xr.Dataset) -> list[Section]:
    ranked = list(ranking(result).index)
    found = []
    if len(ranked) > 1:
        caption = "The range of yield as each factor alone runs through its values, which label the ends of its bar."
        found.append(Section("What matters most", [Picture(factor_ranking(result), caption)]))
    if ranked:
        along = "capacity" if "capacity" in ranked else ranked[0]
        curves = [
            Picture(yield_curves(result, along, by), f"Yield against {along}" + (f", for each {by}." if by else "."))
            for by in [factor for factor in ranked if factor != along] or [None]
        ]
        found.append(Section("Storage and yield" if along == "capacity" else f"Yield against {along}", curves))
    maps: list[Item] = [
        Picture(yield_map(result, across, up), f"Yield by {across} and {up}.")
        for across, up in list(combinations(ranked, 2))[:_MOST_MAPS]
    ]
    if maps:
        found.append(Section("Two factors at once", maps[:1] + ([Folded("Other pairs", maps[1:])] if maps[1:] else [])))
    table = tidy(result)["sweep"]
    table = table.assign(**{str(factor): table[factor].map(_plain) for factor in result["yield"].dims})
    caption = "The error is the Monte Carlo standard error." + " sweep.csv has the other rows." * (
        len(table) > _MOST_ROWS
    )
    return [*found, Section("Every combination", [Folded("The table", [Table(table[:_MOST_ROWS], caption)])])]
