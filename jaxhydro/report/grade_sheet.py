"""Every statistic of one series on one small SVG sheet. Matplotlib would take minutes over two hundred of them."""

import math
from collections.abc import Sequence
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from matplotlib.ticker import MaxNLocator

from jaxhydro.report.grade_curves import Curve
from jaxhydro.report.style import COLOURS, OBSERVED

# Lengths are in half pixels, so that whole numbers are fine enough.
_COLUMNS, _CELL_WIDTH, _CELL_HEIGHT = 4, 460, 380
_LEFT, _TOP, _WIDTH, _HEIGHT = 90, 75, 350, 245
_KEY_WIDTH, _KEY_HEIGHT = 2 * _CELL_WIDTH, 40
_BAND_POINTS = 24
_DASHES = ("none", "10 6", "3 5", "14 5 3 5")
_LEVELS = MaxNLocator(4, steps=[1, 2, 5, 10])


def _add(parent: Element, tag: str, text: str | None = None, **attributes: Any) -> Element:
    child = SubElement(parent, tag, {name.replace("_", "-"): str(value) for name, value in attributes.items()})
    child.text = text
    return child


def _steps(x: np.ndarray, y: np.ndarray) -> list[str]:
    """Each point as a move from the one before, which takes half the room."""
    moves = np.diff(np.round([x, y]).astype(int), prepend=0).T.tolist()
    return [f"{across} {down}" for across, down in moves]


def _band_style(fit: int) -> dict[str, Any]:
    colour, dashes = COLOURS[fit % len(COLOURS)], _DASHES[fit % len(_DASHES)]
    return {"fill": colour, "fill_opacity": 0.16, "stroke": colour, "stroke_width": 2, "stroke_dasharray": dashes}


def _dots(parent: Element, x: np.ndarray, y: np.ndarray) -> None:
    path = "".join(f"m{step}h0" for step in _steps(x, y))
    _add(parent, "path", d=path, stroke=OBSERVED, stroke_width=9 if len(x) <= 12 else 6, stroke_linecap="round")


def _panel(parent: Element, curve: Curve) -> None:
    values = np.concatenate([curve.observed, curve.bands.ravel()])
    least, most = float(np.nanmin(values)), float(np.nanmax(values))
    margin = 0.04 * (most - least) or 1.0
    least, most = least - margin, most + margin
    places, labels = curve.ticks
    first, last = min(curve.x[0], places[0]) - 0.2, max(curve.x[-1], places[-1]) + 0.2

    def across(x: np.ndarray) -> np.ndarray:
        return (x - first) / (last - first) * _WIDTH

    def down(y: np.ndarray) -> np.ndarray:
        return (most - y) / (most - least) * _HEIGHT

    title = curve.statistic + (f" ({curve.unit})" if curve.unit else "")
    _add(parent, "text", title, y=-44, font_size=23, font_weight="bold")
    verdicts = _add(parent, "text", y=-14)
    levels = np.array([level for level in _LEVELS.tick_values(least, most) if least <= level <= most])
    grid = "".join(f"M0 {y:.0f}H{_WIDTH}" for y in down(levels))
    _add(parent, "path", d=grid + "".join(f"M{x:.0f} 0V{_HEIGHT}" for x in across(places)), stroke="#ddd")
    beside, below = _add(parent, "g", text_anchor="end"), _add(parent, "text", text_anchor="middle", y=_HEIGHT + 26)
    for level, y in zip(levels, down(levels), strict=True):
        _add(beside, "text", f"{level + 0:,g}", x=-8, y=round(y + 7))
    for label, x in zip(labels, across(places), strict=True):
        _add(below, "tspan", label, x=round(x))

    # A band is smooth, so points spread evenly along the axis trace it; the tails keep every rank.
    kept = np.unique(np.searchsorted(curve.x, np.linspace(curve.x[0], curve.x[-1], _BAND_POINTS)))
    x = across(curve.x[kept])
    for fit, (grade, (low, _, high)) in enumerate(zip(curve.grades, curve.bands[..., kept], strict=True)):
        _add(verdicts, "tspan", grade or "–", fill=COLOURS[fit % len(COLOURS)], dx=16 * (fit > 0))
        if grade:
            outline = _steps(np.r_[x, x[::-1]], down(np.r_[low, high[::-1]]))
            _add(parent, "path", d=f"m{' '.join(outline)}z", **_band_style(fit))
    _dots(parent, across(curve.x), down(curve.observed))


def sheet(curves: Sequence[Curve], fits: Sequence[str]) -> str:
    """The record as dots, and each fit's 90% band and grade, in a panel for each statistic."""
    plots = math.ceil(len(curves) / _COLUMNS) * _CELL_HEIGHT
    height = plots + math.ceil((len(fits) + 1) / 2) * _KEY_HEIGHT + 10
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {_COLUMNS * _CELL_WIDTH} {height}")
    page = _add(svg, "g", font_family="Helvetica, Arial, sans-serif", font_size=21, fill="#222")
    for index, curve in enumerate(curves):
        row, column = divmod(index, _COLUMNS)
        _panel(
            _add(page, "g", transform=f"translate({column * _CELL_WIDTH + _LEFT} {row * _CELL_HEIGHT + _TOP})"), curve
        )
    for index, label in enumerate(["Record", *(f"{fit}: 5% to 95% of replicates" for fit in fits)]):
        row, column = divmod(index, 2)
        key = _add(page, "g", transform=f"translate({column * _KEY_WIDTH + _LEFT} {plots + row * _KEY_HEIGHT})")
        # XML has no way to write a control character.
        _add(key, "text", "".join(each if each.isprintable() else " " for each in label), x=62, y=22, font_size=24)
        if index:
            _add(key, "rect", width=50, height=26, **_band_style(index - 1))
        else:
            _dots(key, np.array([10, 25, 40]), np.full(3, 13))
    return tostring(svg, "unicode")
