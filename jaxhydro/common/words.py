"""Numbers as a reader expects them."""

import math
import numbers
from typing import Any

import numpy as np
import pandas as pd


def number(value: Any, digits: int = 3) -> str:
    """A table cell: at least `digits` significant figures, thousands separated, and a dash for no value."""
    if value is None or value is pd.NA or value is pd.NaT:
        return "–"
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, numbers.Integral):
        return f"{value:,}" if abs(int(value)) >= 10_000 else str(value)  # a year takes no comma
    if not isinstance(value, numbers.Real):
        return str(value)
    size = abs(float(value))
    if not math.isfinite(size):
        return "–" if math.isnan(size) else "∞" if float(value) > 0 else "−∞"
    if size == 0 or size < 1e-6:
        return f"{value:.2g}"
    return f"{value:,.{max(digits - 1 - math.floor(math.log10(size)), 0)}f}"


def quantity(value: float, unit: str, digits: int = 3) -> str:
    """A number with its unit, if that is known."""
    return f"{number(float(value), digits)} {unit}".strip()


def as_given(value: float, unit: str) -> str:
    """A user's own quantity, with all its digits."""
    return f"{value:,.12g} {unit}".strip()


def short_volume(value: float, digits: int = 6) -> str:
    """For a tick or a cell of a figure: 250k or 2.5M."""
    value = float(f"{value:.{digits}g}")
    for least, size, suffix in ((1e9, 1e9, "bn"), (1e6, 1e6, "M"), (1e4, 1e3, "k")):
        if abs(value) >= least:
            return f"{value / size:,.6g}{suffix}"
    return f"{value:,.6g}"


def rounded(value: float, error: float) -> str:
    """A value to the place of its error's first digit, or to two figures if it has no error."""
    if not math.isfinite(value) or value == 0:
        return number(value)
    size = math.floor(math.log10(abs(value)))
    place = min(math.floor(math.log10(error)), size) if 0 < error < math.inf else size - 1
    return f"{round(value, -place):,.{max(-place, 0)}f}"


def percent(share: float, digits: int = 3) -> str:
    """A share as a percentage, however small."""
    return f"{np.format_float_positional(100 * share, precision=digits, fractional=False, trim='-')}%"
