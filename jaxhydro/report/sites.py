"""What the figures of annual records share: which sites get a panel, and the words on their axes."""

import calendar
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.report.page import Folded, Item, Table
from jaxhydro.report.style import literal, panels, with_unit

MOST_PANELS = 6
_MOST_OPEN_ROWS = 20
Chosen = str | Sequence[str] | None


def choose(what: str, given: Chosen, known: Any, most: int = MOST_PANELS) -> list[str]:
    """The names that the user gave, checked, or else the first `most` of those known."""
    names = [str(name) for name in known]
    if given is None:
        return names[:most]
    chosen = [str(name) for name in given] if np.iterable(given) and not isinstance(given, str) else [str(given)]
    if not chosen:
        raise InputError(f"Name at least one {what} to draw.")
    for name in chosen:
        if name not in names:
            raise unknown(what, name, names)
    return chosen


def site_panels(
    sites: Sequence[str], x: str, y: str, columns: int = 3, height: float = 2.4
) -> tuple[Figure, list[tuple[str, Axes]]]:
    """A titled panel for each site. The outer panels carry the axis labels."""
    columns = 2 if len(sites) == 4 and columns == 3 else min(columns, len(sites))
    figure, grid = panels(len(sites), columns, height if len(sites) > 1 else max(height, 3.0))
    fix_layout(figure)
    for index, (site, axes) in enumerate(zip(sites, grid, strict=True)):
        heading(axes, site)
        axes.locator_params(nbins=4)  # ticks are most of the time that a panel takes to draw
        axes.set_xlabel(x if index >= len(sites) - columns else "")
        axes.set_ylabel("" if index % columns else y)
    return figure, list(zip(sites, grid, strict=True))


def fix_layout(figure: Figure, left: float = 0.85, across: float = 0.6, down: float = 0.58, top: float = 0.3) -> None:
    """Set a grid's margins and gaps in inches. Having matplotlib measure them doubles the time to draw."""
    rows, columns = figure.axes[0].get_gridspec().get_geometry()  # type: ignore[union-attr]
    (width, height), right, bottom = figure.get_size_inches(), 0.15, 0.92  # room for an axis label and a legend
    wide, tall = (width - left - right + across) / columns - across, (height - top - bottom + down) / rows - down
    figure.set_layout_engine(None)
    figure.subplots_adjust(
        left / width, bottom / height, 1 - right / width, 1 - top / height, across / wide, down / tall
    )


def heading(axes: Axes, text: object, side: Literal["left", "center"] = "center") -> None:
    # A fixed height spares matplotlib from measuring the panel again at every draw.
    axes.set_title(literal(text), fontsize=10, loc=side, y=1.0)


def amount_label(attrs: Mapping[Any, Any], prefix: str = "Annual") -> str:
    return with_unit(f"{prefix} {attrs['variable']}", attrs["units"])


def year_label(attrs: Mapping[Any, Any]) -> str:
    month = int(attrs.get("start_month", 1))
    return "Year" if month == 1 else f"Year, from {calendar.month_name[month]}"


def site_table(frame: pd.DataFrame, title: str, words: str = "", digits: int = 3) -> Item:
    """A table, folded away if it is long."""
    if len(frame) <= _MOST_OPEN_ROWS:
        return Table(frame, f"{title}. {words}".strip(), digits)
    return Folded(title, [Table(frame, words, digits)])
