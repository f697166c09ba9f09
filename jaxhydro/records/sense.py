"""Whether what was read could be rain, evaporation or flow at all, and the likely cause if not."""

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.records.negatives import is_nines
from jaxhydro.records.parsing.numbers import Values
from jaxhydro.records.series import Reading, Series
from jaxhydro.records.units import daily_millimetres, millimetres

_PER_YEAR = {"day": 365, "month": 12, "year": 1}
# A little above the world records for rain, in mm.
_MOST_RAIN = {"day": 2000, "month": 10_000, "year": 27_000}
# Mean years in mm: the least that is believed, the least if no unit was stated, and the most.
_USUAL = {"rain": (5, 70, 13_000), "evap": (50, 150, 6000)}
_SAMPLE = 3000
_ROUNDING_MM = 0.005
_DEW_MM = {"day": 3, "month": 10, "year": 0}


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
    most = _DEW_MM[series.step] if dew else _ROUNDING_MM
    small = below & (series.values * _size(series) > -most)
    series.count(f"values just below zero, from {'condensation' if dew else 'rounding'} (now 0)", small)
    series.values = np.where(small, 0.0, series.values)


def check_sense(series: Series, stated: str, reading: Reading) -> None:
    """Give a notice for a series, now in mm, that is unlike any real one. Its unit in the file was `stated`."""
    values, name = series.values, series.variable
    if np.isnan(total := values.sum()):
        values = values[~np.isnan(values)]
        total = values.sum()
    if len(values) == 0:
        return
    least, most = values.min(), values.max()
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
    if series.guessed and series.step == "day" and len(values) >= 60 and 0 < least < most:
        reading.doubt(
            series.site, "What was read as rain has no dry day, so it is probably something else. Set variable="
        )
    elif series.step == "day" and most >= 500 and most > 10 * values[values < most].max(initial=0) > 0:
        series.count(f"values of {most:g}, ten times any other, which may be a code for a gap", values == most)
    year = total / len(values) * _PER_YEAR[series.step]
    low, low_if_unstated, high = _USUAL[name[:4]]
    # Part of a year may be truly dry, but cannot be wetter than the wettest whole one.
    if year > high and year * len(values) > high * _PER_YEAR[series.step]:
        cause, size = _why_too_much(series, values, year / high, stated)
    elif len(values) >= 0.95 * _PER_YEAR[series.step] and 0 < year < (low if stated else low_if_unstated):
        unit, word, size = ("m", "metres", 1000.0) if year < low else ("in", "inches", 25.4)
        cause = f'little. If it is in {word}, give unit="{unit}" (--unit {unit})'
        cause, size = (f"little. Check that it is in {stated}", 1) if stated else (cause, size)
    else:
        return
    amount = f"{year:.2g}" if year < 10 else f"{year:,.0f}"
    where = f"{amount} mm a year at {series.site}" + f" (it would be {year * size:,.0f})" * (size != 1)
    reading.doubt(where, f"The {name} is implausibly {cause}")


def _why_too_much(series: Series, values: Values, excess: float, stated: str) -> tuple[str, float]:
    """The likely cause, and the factor that mending it would bring."""
    changes = np.diff(values)
    if (changes > 0).sum() > 10 * (changes < 0).sum() and len(values) > 20:
        return "large, and seldom falls. If it is a running total, take its differences first", 1
    if stated:
        return f"large. Check that it is {series.variable}, and in {stated}", 1
    if excess < 3:
        return 'large. If it is in tenths, give unit="0.1 mm" (--unit)', 0.1
    return "large. If it is a flow, give variable='flow' (--variable flow)", 1


def check_guesses(found: list[Series]) -> None:
    """Refuse a table's columns that are taken for rain with no word to that effect, if they do not behave like it."""
    guessed = [one for one in found if one.guessed and one.step != "year" and len(one.values) >= 60]
    dry = [np.count_nonzero(one.values == 0) / len(one.values) for one in guessed]
    for one, share in zip(guessed, dry, strict=True):
        if share >= 0.3:
            continue
        rows = np.flatnonzero(~np.isnan(one.values))[:_SAMPLE]
        values = one.values[rows[np.argsort(one.days[rows], kind="stable")]]
        if len(values) < (200 if one.step == "day" else 60):
            continue
        if one.step == "day" and share < 0.002 and max(dry) > 0.2:
            cause = f"it has no dry days, though '{guessed[int(np.argmax(dry))].column}' does"
        elif _is_smooth(values, one.step):
            cause = f"it is seldom or never dry, and changes little from one {one.step} to the next"
        else:
            continue
        raise InputError(
            f"{one.file}: nothing says what column '{one.column}' holds, and it is unlike rain: {cause}. Say what "
            "the table holds with variable= (--variable)."
        )


def _is_smooth(values: Values, step: str) -> bool:
    """As temperature, level and flow are. Monthly rain can follow its seasons closely, but then it varies widely."""
    if step != "day" and values.std() >= 0.2 * values.mean():
        return False
    # Logarithms keep a few floods from hiding the recessions between them.
    logs = np.log(np.abs(values) + 0.05 * np.abs(values).mean() + 1e-12)
    changes = np.diff(logs)
    return bool((changes < 0).mean() > 0.25 and changes.std() < 0.7 * logs.std())
