"""Dates in their usual spellings, for any year.

Cells are grouped by shape (31/01/2024 has the shape 99/99/9999). A regular expression finds the fields once for each
shape, and arithmetic on the digits does the rest.
"""

import functools
import re

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxhydro.common.dates import as_times
from jaxhydro.records.parsing.cells import Cells, factorize, groups
from jaxhydro.records.parsing.numbers import to_number
from jaxhydro.records.record import MOST_YEARS

Days = Shaped[np.ndarray, "row"]
Whole = Int[np.ndarray, "row"]

_ENGLISH = "january february march april may june july august september october november december"
MONTHS = {name[:size]: number for number, name in enumerate(_ENGLISH.split(), 1) for size in (3, 4, 9)}
_CLOCK = r"(?:(?:t|,? +)9{1,2}:99(?::99(?:\.9+)?)? ?(?:[ap]m)? ?(?:z|utc|gmt|[+-]99(?::?99)?)?)?"
_NAME = rf"(?P<name>{'|'.join(MONTHS)})\.?"
_DAY = r"(?P<day>9{1,2})(?:st|nd|rd|th)?"
_SPELLINGS = [
    re.compile(rf"[\s\"']*(?:{spelling}){_CLOCK}[\s\"]*")
    for spelling in (
        r"(?P<year>9{3,6})[-/._ ](?P<month>9{1,2})[-/._ ](?P<day>9{1,2})",
        r"(?P<left>9{1,2})(?P<mark>[-/. ]) ?(?P<right>9{1,2})(?P=mark) ?(?P<year>9999|99)",
        r"(?P<year>9999)(?P<month>99)(?P<day>99)?(?:\.9)?",
        r"(?P<year>9999)(?P<month>99)(?P<day>99)[t ]?99(?::?99){0,2}z?",
        r"(?P<year>9{4,6})[-/_m ](?P<month>9{1,2})",
        r"(?P<year>9999)\.(?P<month>99)",
        r"(?P<month>9{1,2})[-/.](?P<year>9999)",
        r"(?P<year>9999)[-/](?P<until>9999)",
        rf"(?:[a-z]{{3,9}},? )?{_DAY}[-/. ]*{_NAME}[-/, ]*(?P<year>9999|99)",
        rf"(?:[a-z]{{3,9}},? )?{_NAME}[-/ ]*{_DAY}[-/, ]+(?P<year>9999|99)",
        rf"{_NAME}[-/, ]*(?P<year>9999|99)",
        rf"(?P<year>9999)[-/ ]*{_NAME}(?:[-/ ]*{_DAY})?",
    )
]
_NINES = bytes.maketrans(b"012345678", b"999999999")
_NAT = np.datetime64("NaT", "D")
_LAST_YEAR = MOST_YEARS + 9999


@functools.lru_cache(maxsize=1024)
def _spelling(shape: bytes) -> re.Match[str] | None:
    # Latin-1 keeps one character to a byte, so that a match's places are places in the cell.
    text = shape.replace(b"\xc2\xa0", b"  ").decode("latin-1").lower()
    return next(filter(None, (spelling.fullmatch(text) for spelling in _SPELLINGS)), None)


def is_date(text: str) -> bool:
    """Whether a cell is spelt as a date and cannot be taken for a number."""
    return len(text) < 50 and _spelling(text.encode().translate(_NINES)) is not None and to_number(text, ".") is None


def to_dates(year: Whole, month: Whole, day: Whole) -> Days:
    """Dates on the proleptic Gregorian calendar, with NaT where there is no such day."""
    valid = (year >= 0) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    if not valid.any():
        return np.full(len(year), _NAT)
    months = year * 12 + month
    real = months if valid.all() else months[valid]
    least, most = int(real.min()), int(real.max())
    # Converting each month once is far quicker than converting each row.
    firsts = as_times(np.arange(least, most + 2) - 1, "D").view(np.int64)
    months = np.subtract(months, least, dtype=np.intp)
    valid &= day <= np.diff(firsts).astype(np.int32).take(months, mode="clip")
    days = (firsts - 1).take(months, mode="clip")
    days += day
    days[~valid] = _NAT.view(np.int64)
    return days.view("datetime64[D]")


def whole_numbers(cells: Cells, column: int) -> Whole:
    """A column of years, months or days, with -1 where a cell is neither a whole number nor a month's name."""
    codes, rows = factorize(raw := cells.raw(column))
    try:
        return raw[rows].astype(np.int64)[codes]
    except (ValueError, OverflowError):
        texts = [cells.cell(row, column).lower() for row in rows.tolist()]
    found = [MONTHS.get(text.rstrip(".")) or to_number(text, ".") or to_number(text, ",") for text in texts]
    whole = [int(value) if value is not None and value % 1 == 0 and abs(value) < 1e9 else -1 for value in found]
    return np.array(whole, np.int64)[codes]


def by_shape(raw: np.ndarray) -> tuple[Int[np.ndarray, "row place"], list[tuple[Whole, bytes]]]:
    """The digits of some cells, and the rows that have each shape."""
    # Bytes below "0" wrap round, so that only digits are left below 10.
    digits = raw.view(np.uint8) - 48
    shapes = np.maximum(digits, np.full_like(digits, 9)).view(raw.dtype)
    uniform = np.array_equal(shapes[1:].view("<u8"), shapes[:-1].view("<u8"))
    alike = [np.arange(len(raw))] if uniform else groups(factorize(shapes)[0])
    return digits.reshape(len(raw), raw.itemsize), [(rows, bytes(raw[rows[0]]).translate(_NINES)) for rows in alike]


def parse_dates(cells: Cells, column: int, dayfirst: bool | None) -> tuple[Days, str]:
    """A column of dates, with NaT where a cell is not one, and whether they name a "day", "month" or "year"."""
    raw = cells.raw(column)
    if (run := _unbroken_run(raw)) is not None:
        return run, "day"
    digits, alike = by_shape(raw)
    fields = {name: np.full(len(raw), -1, np.int32) for name in ("year", "month", "day", "left", "right", "until")}
    dotted = False
    for rows, shape in alike:
        match = _spelling(shape)
        if match is None:
            continue
        if len(match["year"]) == 2:
            problem = (
                f"the date '{cells.cell(rows[0], column)}' does not say its century. Save the years with four digits."
            )
            raise cells.error(rows[0], problem)
        where: slice | np.ndarray = slice(None) if len(alike) == 1 else rows
        for name, text in match.groupdict().items():
            if name == "name":
                fields["month"][where] = MONTHS[text]
            elif name == "mark":
                dotted = text == "."
            elif text is not None:
                fields[name][where] = from_digits(digits[where, slice(*match.span(name))])
    year, month, day, left, right, until = fields.values()
    if (unsettled := left >= 0).any():
        if dayfirst is None:
            dayfirst = _day_comes_first(cells, column, year, left, right, unsettled, dotted)
        day, month = (
            np.where(unsettled, left if dayfirst else right, day),
            np.where(unsettled, right if dayfirst else left, month),
        )
    if (day > 0).any():
        return to_dates(year, month, day), "day"
    ones, found = np.ones_like(year), year >= 0
    # 1911-12 is a month, unless every row is such a pair of consecutive years.
    if (spans := (until == year + 1) | (month == (year + 1) % 100))[found].all() and spans.sum() > 1:
        return to_dates(year, ones, ones), "year"
    return to_dates(year, month, ones), "month"


@functools.cache
def _iso_calendar() -> tuple[Days, np.ndarray]:
    days = np.arange("1800", "2100", dtype="datetime64[D]")
    return days, days.astype("S16")


def _unbroken_run(raw: np.ndarray) -> Days | None:
    """Most long columns are every day in order, in ISO form. Comparing with the calendar is quicker than parsing."""
    if len(raw) < 5000 or raw.itemsize != 16:
        return None
    days, spelt = _iso_calendar()
    start = int(np.searchsorted(spelt, raw[0]))
    run = slice(start, start + len(raw))
    return days[run].copy() if np.array_equal(spelt[run].view("<u8"), raw.view("<u8")) else None


def serial_dates(serials: Float[np.ndarray, "row"]) -> Days:
    """Dates from a spreadsheet's day numbers, which count a 29 February 1900 that never was."""
    days = np.datetime64("1899-12-30") + (serials + (serials < 60)).astype("timedelta64[D]")
    return np.where(serials > 0, days, _NAT)


def from_digits(digits: Int[np.ndarray, "row place"]) -> Whole:
    """The number that each row of digits spells."""
    value = digits[:, 0].astype(np.int32)
    for place in range(1, digits.shape[1]):
        value *= 10
        value += digits[:, place]
    return value


def _day_comes_first(
    cells: Cells, column: int, year: Whole, left: Whole, right: Whole, rows: Bool[np.ndarray, "row"], dotted: bool
) -> bool:
    # The majority decides, so that one mistyped date is reported on its own line.
    for_days, for_months = np.count_nonzero(left > 12), np.count_nonzero(right > 12)
    if for_days or for_months:
        return bool(for_days >= for_months)
    if dotted or (left == right).all():
        return True
    # Over several years, a field that never changes is the day of a monthly record.
    fixed_left, fixed_right = np.ptp(left[rows]) == 0, np.ptp(right[rows]) == 0
    if fixed_left != fixed_right and np.ptp(year[rows]) > 0:
        return bool(fixed_left)
    row = int(np.argmax(left != right))
    names = _ENGLISH.title().split()
    raise cells.error(
        row,
        f"'{cells.cell(row, column)}' could be in {names[right[row] - 1]} or in {names[left[row] - 1]}, and no "
        "other date settles it. Say which with dayfirst=True or dayfirst=False (--dayfirst, --monthfirst).",
    )
