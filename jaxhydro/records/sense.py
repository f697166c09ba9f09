"""Whether what was read could be rain, evaporation or flow at all, and the likely cause if not."""

import numpy as np

from jaxhydro.records.negatives import is_nines
from jaxhydro.records.series import Reading, Series
from jaxhydro.records.units import daily_millimetres, millimetres

_PER_YEAR = {"day": 365, "month": 12, "year": 1}
# A little above the world records for rain, in mm.
_MOST_RAIN = {"day": 2000, "month": 10_000, "year": 27_000}
# Mean years in mm: the least that is believed, the least if no unit was stated, and the most.
_USUAL = {"rain": (5, 70, 13_000), "evap": (50, 150, 6000)}
_ROUNDING_MM, _DEW_MM = 0.005, 3.0


def _size(series: Series) -> float:
    return millimetres(series.unit or "mm") or daily_millimetres(series.unit) or 1.0


def remove_high_codes(series: Series) -> None:
    """9999 and the like are gaps where they stand far above every other value."""
    flow = series.variable == "flow"
    highest = np.fmax.reduce(series.values, initial=0)
    if highest < 99 or not is_nines(-highest) or (highest < 9999 if flow else highest * _size(series) < 999):
        return
    codes = [value for value in np.unique(series.values[series.values >= 99]) if is_nines(-value)]
    rest = series.values[~np.isin(series.values, codes) & (series.values >= 0)].max(initial=-1)
    for code in codes if rest >= 0 else []:
        if code > (10 if flow else 3) * rest and (code >= 9999 if flow else code * _size(series) >= 999):
            series.reject(series.values == code, f"values of {code:g}, taken for a code (now missing)")
    if highest > rest:
        series.count(f"values of {highest:g}, its highest, which may be a code for a gap", series.values == highest)


def zero_small_negatives(series: Series, modelled: bool) -> None:
    """A model's rain can fall below zero by rounding, and its evaporation by dew."""
    if series.variable == "flow" or not (below := series.values < 0).any():
        return
    dew = modelled and series.variable != "rain" and below.sum() < (series.values > 0).sum()
    most = _DEW_MM * _PER_YEAR["day"] / _PER_YEAR[series.step] if dew else _ROUNDING_MM
    small = below & (series.values * _size(series) > -most)
    series.count(f"values just below zero, from {'condensation' if dew else 'rounding'} (now 0)", small)
    series.values = np.where(small, 0.0, series.values)


def check_sense(series: Series, stated: str, reading: Reading) -> None:
    """Give a notice for a series, now in mm, that is unlike any real one. Its unit in the file was `stated`."""
    gaps = np.isnan(series.values)
    values = series.values[~gaps] if gaps.any() else series.values
    if len(values) == 0:
        return
    least, most, name = values.min(), values.max(), series.variable
    if name == "rain" and most > _MOST_RAIN[series.step]:
        beyond = values > _MOST_RAIN[series.step]
        series.count("values above the world record (check the unit, and for a code that means a gap)", beyond)
    if least == most and len(values) >= (10 if most else _PER_YEAR[series.step] + 1):
        reading.doubt(
            f"{most:g} at {series.site}",
            f"The {name} never changes, so it may be an identifier, a code or filler. columns= (--column) says which "
            "columns to read",
        )
    if name == "flow":
        return
    if name == "rain" and series.guessed and series.step == "day" and len(values) >= 60 and 0 < least < most:
        reading.doubt(
            series.site, "What was read as rain has no dry day, so it is probably something else. Set variable="
        )
    elif series.step == "day" and most >= 500 and most > 10 * values[values < most].max(initial=0) > 0:
        series.count(f"values of {most:g}, ten times any other, which may be a code for a gap", values == most)
    year = values.mean() * _PER_YEAR[series.step]
    low, low_if_unstated, high = _USUAL[name[:4]]
    # Part of a year may be truly dry, but cannot be wetter than the wettest whole one.
    if values.sum() > high and year > high:
        cause = _why_too_much(series, values, year, stated)
    elif len(values) >= 0.95 * _PER_YEAR[series.step] and 0 < year < (low if stated else low_if_unstated):
        unit, size = ("m", 1000) if year < low else ("in", 25.4)
        cause = f'If the values are in {unit}, give unit="{unit}" (--unit {unit}), which makes it {year * size:,.0f} mm'
        cause = f"Check that the values are totals, and in {stated}" if stated else cause
    else:
        return
    amount = f"{year:.2g}" if year < 10 else f"{year:,.0f}"
    reading.doubt(series.site, f"The {name} averages {amount} mm a year, which is unlikely. {cause}")


def _why_too_much(series: Series, values: np.ndarray, year: float, stated: str) -> str:
    changes = np.diff(values)
    if (changes > 0).sum() > 10 * (changes < 0).sum():
        return "It seldom falls, so it may be a running total: take its differences first"
    if stated:
        return f"Check that the values are {series.variable}, and in {stated}"
    return (
        f'If the values are tenths, give unit="0.1 mm" (--unit), which makes it {year / 10:,.0f} mm. If they are '
        "flows, give variable='flow' (--variable flow)"
    )
