"""Tables whose dates run across as well as down: a column for each month, or for each day."""

import re
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.records.parsing.cells import Rows
from jaxhydro.records.parsing.dates import MONTHS, Days
from jaxhydro.records.parsing.labels import parse_label, role, squash
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.numbers import Values, is_number, numbers
from jaxhydro.records.parsing.timeline import time_columns, timeline
from jaxhydro.records.series import Reading

# The months by their initials, or in German, French, Spanish, Portuguese or Italian.
_MONTH_WORDS = re.compile(
    r"j f m a m j j a s o n d|(jan|ene|gen)\w* fe[bv]\w* ma\w+ a[bpv]r\w* ma\w+ \w+ \w+ a\w+ se\w+ o\w+ nov\w* d\w+"
)
_NUMBERED = re.compile(r"([a-z]*)(\d\d?)")


def month_columns(table: Table, reading: Reading | None = None) -> dict[int, int]:
    """For a table with a column per month, each column's months after January of its row's year. Otherwise empty."""
    if set(time_columns(table)) - {"year", "date"}:
        return {}
    words = [squash(label) for label in table.header]
    found = {at: MONTHS[word] for at, word in enumerate(words) if word in MONTHS}
    doubt = ""
    for start in range(1, min(len(words) - 11, 5)):
        twelve = words[start : start + 12]
        numbered = [word.lstrip("0") for word in twelve] == list(map(str, range(1, 13))) and "13" not in words
        unnamed = not table.headed and len(words) == 13 and table.cells.cell(0, 0).isdigit()
        if unnamed or (numbered and table.with_role("year") is not None):
            doubt = "Twelve columns with no names were read as January to December. If they are sites, name them"
        if doubt or _MONTH_WORDS.fullmatch(" ".join(twelve)):
            found = {start + month: month + 1 for month in range(12)}
            break
    if len(set(found.values())) < max(len(found), 6):
        return {}
    first = next(iter(found.values()))
    if first > 1 and list(found.values()) == [(first - 1 + step) % 12 + 1 for step in range(len(found))]:
        found = {at: month + 12 * (month < first) for at, month in found.items()}
        doubt = "The months do not start at January, so each row's year was taken as the year of its first month"
    if doubt and reading:
        reading.doubt(table.cells.file, doubt)
    return {at: month - 1 for at, month in found.items()}


def unstack_months(
    years: Days, columns: Sequence[Values], months: Sequence[int], lines: Rows
) -> tuple[Days, Values, Rows]:
    """A row for each month that has a value. The blanks that square off the first and last years are not gaps."""
    dates = (years.astype("datetime64[Y]").astype("datetime64[M]")[:, None] + np.array(months)).ravel()
    values = np.column_stack(columns).ravel()
    kept = ~np.isnan(values)
    return dates[kept].astype("datetime64[D]"), values[kept], np.repeat(lines, len(months))[kept]


def day_columns(table: Table, reading: Reading) -> tuple[list[int], str]:
    """For a table with a row for each month and a column for each day, those columns and the word in their names."""
    dating = time_columns(table)
    if len(table.header) < 32 or set(dating) not in ({"year", "month"}, {"date"}):
        return [], ""
    runs: dict[str, dict[int, int]] = defaultdict(dict)
    for at, word in enumerate(table.words):
        if match := _NUMBERED.fullmatch(word):
            runs[match[1]].setdefault(int(match[2]), at)
    if not table.headed and len(table.header) == 33 and "month" in dating:
        runs["unnamed"] = dict(enumerate(range(2, 33), 1))
    for word, run in runs.items():
        columns = [run.get(day, 0) for day in range(1, 32)]
        if sorted(run) != list(range(1, 32)) or not _has_numbers(table, columns):
            continue
        cells, step, months = timeline(table, columns, reading, optional=3)
        if step == "day" and len(cells) > 1:
            continue
        last = numbers(cells, {columns[-1]: table.header[columns[-1]]}, reading.decimal)[0]
        short = _lengths(months) < 31
        # Thirty-one sites have values in every month. A 31st day has only padding in the short ones.
        padded = len(np.unique(last[short & ~np.isnan(last)])) <= 1
        named = word in ("d", "value", "val") or role(word) == "day" or bool(parse_label(word).variable)
        if padded and (named or (not word and "month" in dating) or (short.sum() > 1 and _only_when(short, last))):
            return columns, word
        if role(word) == "day":
            raise InputError(f"{cells.file} has a column for each day, but has values on the 31st of shorter months.")
    return [], ""


def _has_numbers(table: Table, columns: list[int]) -> bool:
    return any(is_number(table.cells.cell(row, at)) for row in range(min(len(table.cells), 50)) for at in columns)


def _only_when(short: np.ndarray, last: Values) -> bool:
    """Whether the short months' value is not the usual one in the others."""
    pad = last[short][0]
    return bool((np.isnan(last[~short]) if np.isnan(pad) else last[~short] == pad).sum() < (~short).sum() / 2)


def _lengths(months: Days) -> Rows:
    firsts = months.astype("datetime64[M]")
    return ((firsts + np.timedelta64(1, "M")).astype("datetime64[D]") - firsts.astype("datetime64[D]")).astype(int)


def unstack_days(months: Days, columns: Sequence[Values], lines: Rows) -> tuple[Days, Values, Rows]:
    """A row for each day. What pads the short months is a gap wherever else it stands, unless it is 0."""
    values, real = np.column_stack(columns), np.arange(31) < _lengths(months)[:, None]
    pads = values[~real]
    values[np.isin(values, pads[(pads < 0) | (pads >= 99)])] = np.nan
    days = months.astype("datetime64[M]").astype("datetime64[D]")[:, None] + np.arange(31).astype("timedelta64[D]")
    return days[real], values[real], np.repeat(lines, real.sum(axis=1))
