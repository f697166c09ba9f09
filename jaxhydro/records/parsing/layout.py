"""Finding the table in a text file: its separator, its header and where its rows begin."""

import csv
import functools
import io
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.records.parsing.cells import COMMENT_MARKS, Cells, split_cells, tidy
from jaxhydro.records.parsing.dates import MONTHS, is_date
from jaxhydro.records.parsing.labels import role, squash
from jaxhydro.records.parsing.numbers import MISSING_WORDS, is_number
from jaxhydro.records.text import UnrecognisedError
from jaxhydro.records.units import is_unit

MOST_COLUMNS = 100_000
_SEPARATORS = "\t;|, "
_HEAD_LINES = 1000
_TIME_ROLES = ("date", "time", "year", "month", "day")
_SPACED_DATE = re.compile(r"(?m)^ *(\d{1,2}) ([A-Za-z]{3,9}) (\d{4})\b")
_SPACED_CLOCK = re.compile(r"(?<=\d) (?=\d\d?:\d\d)")


@dataclass(frozen=True)
class Table:
    """A table's rows, and what is written above them."""

    header: list[str]
    cells: Cells
    preamble: str
    above: list[str]
    """The row over the header, which may name groups of columns."""
    below: list[list[str]]
    """Rows between the header and the values, which may give units."""
    headed: bool = True
    given: Mapping[int, str | None] = field(default_factory=dict)
    """Roles that the user or a format's description gives to columns, whatever their names. None is for values."""
    meanings: Mapping[int, str] | None = None
    """What each column of values holds, written as in `columns=`, where the file's own notes say."""

    @functools.cached_property
    def roles(self) -> list[str | None]:
        """What each column is for, if not for values."""
        taken = set(self.given.values()) - {None}
        taken |= {"date"} if "year" in taken else set()
        own = ("remark" if found in taken else found for found in map(role, self.header))
        return [self.given.get(at, found) for at, found in enumerate(own)]

    @functools.cached_property
    def words(self) -> list[str]:
        """Each column's name without its case, brackets and punctuation."""
        return list(map(squash, self.header))

    def column(self, *names: str) -> int | None:
        """The place of the first of these columns that the table has, whatever its case and punctuation."""
        return next((self.words.index(name) for name in map(squash, names) if name in self.words), None)

    def with_role(self, *roles: str) -> int | None:
        """The place of the column that has the first of these roles that any has."""
        return next((self.roles.index(name) for name in roles if name in self.roles), None)


class _Row(NamedTuple):
    line: int
    cells: list[str]
    comment: bool


class _Layout(NamedTuple):
    header: _Row | None
    below: list[_Row]
    first: _Row


def find_table(text: str, file: str, first_line: int = 1) -> Table:
    """The table of dated rows in `text`."""
    return _find(text, file, first_line, (_by_header, _by_content), "a column of dates or years and a column of values")


def find_places(text: str, file: str) -> Table:
    """The table of sites and their coordinates in `text`."""
    return _find(text, file, 1, (_by_coordinates,), "columns headed site, lat and lon")


def _find(
    text: str, file: str, first_line: int, methods: tuple[Callable[[Iterator[_Row]], _Layout | None], ...], wanted: str
) -> Table:
    opening = text[:100_000] if text.count("\n", 0, 100_000) > _HEAD_LINES else text[:2_000_000]
    head = opening.split("\n", _HEAD_LINES)[:_HEAD_LINES]
    for method, separator in itertools.product(methods, _SEPARATORS):
        if separator != " " and separator not in opening:
            continue
        if layout := method(_rows(head, separator)):
            filled = [
                line for line in head[layout.first.line :][:20] if line.strip() and not line.startswith(COMMENT_MARKS)
            ]
            if separator == " " or 2 * sum(separator in line for line in filled) >= min(len(filled), 4):
                return _table(text, file, first_line, head, separator, layout)
    start = " ".join(text[:200].split())
    if start.lower().startswith(("<!doctype", "<html")):
        raise UnrecognisedError(f"{file} is a web page, not data. The download may have failed: try it again.")
    raise UnrecognisedError(
        f"{file} has no rows of data that jaxhydro recognises. It needs {wanted}. It begins: {start[:60]!r}."
    )


def _rows(head: list[str], separator: str) -> Iterator[_Row]:
    for line, text in enumerate(head):
        text = text.strip(" ")
        if not text.strip(separator):
            continue
        comment = text.startswith(COMMENT_MARKS)
        # A spreadsheet cell may hold a line break.
        if text.count('"') % 2 and not comment and line + 1 < len(head) and head[line + 1].count('"') % 2:
            text += " " + head[line + 1]
        elif line and text.count('"') % 2 and head[line - 1].count('"') % 2 and not text[:1].isdigit():
            continue
        text = text.lstrip("#!/ ") if comment else text
        if separator == " ":
            text = _join_dates(" ".join(text.split()))
        try:
            cells = [
                tidy(cell)
                for cell in next(csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True), [])
            ]
        except csv.Error:
            continue
        if any(cells):
            yield _Row(line, cells, comment)


def _join_dates(text: str) -> str:
    """Close up the spaces inside dates, for a table that spaces separate."""
    return _SPACED_CLOCK.sub("T", _SPACED_DATE.sub(r"\1-\2-\3", text))


def _by_header(rows: Iterator[_Row]) -> _Layout | None:
    """A header that names a date or a year, with values under that name."""
    header, column = None, 0
    below: list[_Row] = []
    for row in rows:
        if header and not row.comment and len(row.cells) > max(column, 1):
            cell = row.cells[column]
            # A mistyped first date is still data, and is reported later with its line.
            mistyped = any(map(str.isdigit, cell)) and any(map(is_number, row.cells))
            mistyped |= column > 0 and is_number(row.cells[0])
            if is_date(cell) or is_number(cell) or cell.lower() in MONTHS or mistyped:
                if not header.comment or len(header.cells) == len(row.cells):
                    return _Layout(header, below, row)
                header = None
        named = [at for at, cell in enumerate(row.cells) if role(cell) in _TIME_ROLES]
        is_format = header is not None and named and re.search("(?i)yy", row.cells[named[0]])
        if named and len(row.cells) > 1 and not is_format and not any(map(is_date, row.cells)):
            header, below = row, []
            column = min(named, key=lambda at: role(row.cells[at]) == "time")
        elif header and (not row.comment or (row.line == header.line + 1 and any(map(is_unit, row.cells)))):
            below.append(row)
            header = header if len(below) < 10 else None
        elif is_date(row.cells[0]) and row.line > 200:
            break
    return None


def _by_content(rows: Iterator[_Row]) -> _Layout | None:
    """No header, or one in words that we do not know: the first of several like rows that have a date or a year."""
    sample = list(itertools.islice((row for row in rows if not row.comment), 100))
    for at, row in enumerate(sample):
        if len(row.cells) < 2 or not (any(map(is_date, row.cells)) or re.fullmatch(r"\d+(\.0)?", row.cells[0])):
            continue
        following = sample[at + 1 : at + 3]
        if any(len(other.cells) > len(row.cells) or _kinds(other)[0] != _kinds(row)[0] for other in following[:1]):
            continue
        if "value" not in _kinds(row)[1:] and "value" not in _kinds(row)[: not row.cells[0].isdigit()]:
            continue
        before = sample[at - 1] if at else None
        headed = before is not None and len(before.cells) == len(row.cells) and _kinds(before) != _kinds(row)
        if headed and before is not None and re.match(r"\d{4}\b", before.cells[0]):
            return _Layout(None, [], before)
        return _Layout(before if headed else None, [], row)
    return None


def _kinds(row: _Row) -> list[str]:
    values = [is_number(cell) or cell.lower() in MISSING_WORDS for cell in row.cells]
    kinds = [
        "date" if is_date(cell) else "value" if value else "text" for cell, value in zip(row.cells, values, strict=True)
    ]
    return kinds if row.cells[0] else ["text", *kinds[1:]]


def _by_coordinates(rows: Iterator[_Row]) -> _Layout | None:
    for row in rows:
        if {"lat", "lon"} <= set(map(role, row.cells)):
            first = next((other for other in rows if re.search(r"\d", "".join(other.cells))), None)
            return first and _Layout(row, [], first)
    return None


def _table(text: str, file: str, first_line: int, head: list[str], separator: str, layout: _Layout) -> Table:
    start = layout.first.line
    body = text[sum(map(len, head[:start])) + start :]
    if separator == " " and _join_dates(head[start]) != head[start]:
        body = _join_dates(body)
    cells = split_cells(body, separator, file, first_line + start)
    if len(layout.first.cells) > MOST_COLUMNS:
        raise InputError(f"{file} has {len(layout.first.cells):,} columns, above the limit of {MOST_COLUMNS:,}.")
    if layout.header is None:
        return Table(_invented_header(cells), cells, "\n".join(head[:start]), [], [], headed=False)
    header = layout.header.cells
    if separator == " " and len(header) > len(layout.first.cells):
        header = re.split(r"\n(?![(\[])", "\n".join(header))
        header = [label.replace("\n", " ") for label in header]
        header = [label for label in header if role(label) != "time" or "T" not in "".join(layout.first.cells)]
    over = [row.cells for row in _rows(head[: layout.header.line][-1:], separator) if len(row.cells) == len(header)]
    preamble = "\n".join(head[: layout.header.line])
    # Between spaces, nothing holds the place of the dates in a row of units.
    below = [[""] * (len(header) - len(row.cells)) * (separator == " ") + row.cells for row in layout.below]
    return Table(header, cells, preamble, over[0] if over else [], below)


def _invented_header(cells: Cells) -> list[str]:
    """Names for the columns of a table that has none, from the whole numbers that lead its first rows."""
    width = int(cells.widths[0])
    rows = [row for row in map(cells.row, range(min(len(cells), 40))) if len(row) == width]
    leading = []
    for column in range(min(width - 1, 3)):
        if not all(row[column].isdigit() for row in rows):
            break
        leading.append(np.array([int(row[column][:9]) for row in rows]))
    most = [column.max() for column in leading]
    repeats = bool(leading) and len(set(leading[0])) < len(rows)
    names = []
    if len(most) == 3 and most[1] <= 12 and most[2] <= 31:
        names = ["year", "month", "day"]
    elif len(most) == 3 and most[0] <= 31 and most[1] <= 12 and leading[2].min() >= 1000:
        names = ["day", "month", "year"]
    elif len(most) > 1 and repeats and most[0] <= 9999:
        names = ["year", "month" if most[1] <= 12 else "doy"]
    return names + [""] * (width - len(names))
