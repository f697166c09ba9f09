"""When each row of a table was measured, and which rows are not data at all."""

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.records.parsing.cells import COMMENT_MARKS, Cells
from jaxhydro.records.parsing.clock import Seconds, local_times
from jaxhydro.records.parsing.dates import MONTHS, Days, is_date, parse_dates, serial_dates, to_dates, whole_numbers
from jaxhydro.records.parsing.labels import role, squash
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.numbers import MISSING_WORDS, is_number
from jaxhydro.records.record import Step, first_months, infer_step
from jaxhydro.records.series import Reading
from jaxhydro.records.text import UnrecognisedError

_SUMMARY = re.compile(
    r"(?i)\W*$|.*\b(totals?|sum|mean|average|avg|median|min|max|minimum|maximum|std?|sd|count|lowest|highest)\b"
)
_WATER_YEAR = re.compile("wy|water|hydro")


class Timeline(NamedTuple):
    """The rows that have a date, and the first day of the period that each stands for."""

    cells: Cells
    step: Step
    days: Days


def time_columns(table: Table) -> dict[str, int]:
    """The columns that date a row: "date" alone, or "year" with any of "month", "day" and "doy"."""
    first = table.cells.row(0) + [""] * len(table.header)
    found = {name: at for name in ("year", "month", "day", "doy") if (at := table.with_role(name)) is not None}
    date = table.with_role("date")
    if "month" not in found and (month := table.column("mm")) is not None and table.column("yyyy", "dd") is not None:
        found["month"] = month
    # Whatever it is called, what lies between the year and the day is the month.
    between = found.get("year", -9) + 1
    if "month" not in found and found.get("day") == between + 1 and re.fullmatch(r"0?[1-9]|1[012]", first[between]):
        found["month"] = between
    if "year" in found and len(found) > 1:
        years = [at for at, name in enumerate(table.roles) if name == "year"]
        found["year"] = min(years, key=lambda at: _WATER_YEAR.match(squash(table.header[at])) is not None)
    if date is not None and {"year", "month"} <= set(found) and len(first[date]) <= 2:
        return found | {"day": date}
    if date is not None:
        return {"date": date}
    if "day" in found and "month" not in found:
        found["doy"] = found.pop("day")
    spelt = [at for at in range(len(table.header)) if is_date(first[at])]
    if "year" in found and not any(table.roles[at] in ("time", "month", "day") for at in spelt):
        return {name: at for name, at in found.items() if name != "doy" or "month" not in found}
    named = table.with_role("time", "month", "day")
    if not spelt and named is None and role(table.header[0]) in ("site", "name", "id"):
        raise UnrecognisedError(f"{table.cells.file} has no column of dates or years. Give each date a row of its own.")
    return {"date": spelt[0] if spelt else named or 0}


def check_one_date_to_a_row(table: Table) -> None:
    """Refuse a table whose columns of values are not all for their row's date, as each would pass for a site."""
    cells, columns = table.cells, time_columns(table)
    words = table.words
    if table.with_role("day") is not None and len({MONTHS[word] for word in words if word in MONTHS}) == 12:
        raise InputError(
            f"{cells.file} has a column for each month of a daily record. "
            "Give each date a row of its own. If the columns are sites, name them."
        )
    for first in columns.values():
        name = words[first].rstrip("0123456789")
        for at in (at for at, word in enumerate(words) if at > first and name and word.rstrip("0123456789") == name):
            # A second spelling of the same dates may follow the first, or end the row.
            between = set(range(first + 1, at)) - set(columns.values())
            if not between or at == len(words) - 1 or not (words[at] == name or is_date(cells.cell(0, at))):
                continue
            own, other = (np.array(texts)[codes] for codes, texts in map(cells.distinct, (first, at)))
            if (differs := (own != other) & (other != "")).any():
                raise cells.error(
                    differs.argmax(),
                    f"columns {first + 1} and {at + 1} give different dates. Put the series against one column of "
                    "dates, or save each as its own file or sheet.",
                )


def timeline(table: Table, values: Collection[int], reading: Reading, *, optional: int = 0) -> Timeline:
    """Date the rows of a table whose numbers are in the columns `values`. Its last `optional` cells may be absent."""
    return timed_rows(table, values, reading, optional=optional)[0]


def timed_rows(
    table: Table, values: Collection[int], reading: Reading, *, optional: int = 0
) -> tuple[Timeline, Seconds | None]:
    """The `timeline`, and each row's time of day if there may be several readings in a day."""
    cells, columns = table.cells, time_columns(table)
    days, precision = _dates(table, columns, reading)
    undated = np.isnat(days)
    if undated.any():
        _check_undated(table, columns, values, undated, reading)
        cells, days = cells.take(np.flatnonzero(~undated)), days[~undated]
    _check_widths(cells, table.header, optional, reading)
    seconds = None
    if precision == "day":
        days, seconds = local_times(table, cells, columns.get("date"), days, reading)
    step: Step = "year" if precision == "year" else infer_step(days)
    if precision == "month" and (step == "day" or "month" in columns):
        step = "month"
    if step == "year" and precision == "day":
        days = first_months(days).astype("datetime64[D]")
    return Timeline(cells, step, days), seconds


def _dates(table: Table, columns: dict[str, int], reading: Reading) -> tuple[Days, str]:
    cells = table.cells
    if len(columns) > 1:
        parts = {name: whole_numbers(cells, column) for name, column in columns.items()}
        year, ones = parts["year"], np.ones(len(cells), np.int64)
        if _WATER_YEAR.match(squash(label := table.header[columns["year"]])):
            raise InputError(
                f"{cells.file}: '{label}' does not say in which calendar year each month or day falls. Add a column "
                "of dates, or one of calendar years headed 'year'."
            )
        _check_century(cells, columns["year"], year)
        if "doy" in parts:
            days = to_dates(year, ones, ones) + (parts["doy"] - 1)
            return np.where(
                (parts["doy"] > 0) & (days < to_dates(year + 1, ones, ones)), days, np.datetime64("NaT", "D")
            ), "day"
        return to_dates(year, parts["month"], parts.get("day", ones)), "day" if "day" in parts else "month"
    ((name, column),) = columns.items()
    if not re.fullmatch(r"\d{1,5}([.,]0)?|\d,\d{3}" if name == "date" else r"[\d,. ]+", cells.cell(0, column)):
        return parse_dates(cells, column, reading.dayfirst)
    whole = whole_numbers(cells, column)
    if table.header[column].upper() == "@DATE":
        raise cells.error(0, "DSSAT's dates do not say their century. Give a column of years and one of days.")
    if name == "date" and whole.max() > 3000 and (squash(table.header[column]) == "date" or whole[0] > 3000):
        reading.doubt(cells.file, "The dates are plain numbers, and were read as a spreadsheet's days since 1900")
        return serial_dates(whole), "day"
    if role(table.header[column]) in ("month", "day"):
        raise UnrecognisedError(
            f"{cells.file} numbers its rows by '{table.header[column]}', but gives no year. Add a column of years or "
            "dates, and give each date a row of its own."
        )
    _check_century(cells, column, whole)
    return to_dates(whole, np.ones_like(whole), np.ones_like(whole)), "year"


def _check_century(cells: Cells, column: int, years: np.ndarray) -> None:
    """Generated years may count from 0 or 1, but 99 followed by 00 is the turn of a century."""
    if years.max() == 99 and len(turn := np.flatnonzero((years[:-1] == 99) & (years[1:] == 0))):
        row = turn[0] + 1
        if len(np.unique(years[years >= 0])) < 100 or cells.cell(row, column) == "00":
            raise cells.error(row, "the year does not say its century. Save the years with four digits.")


def _check_undated(
    table: Table, columns: dict[str, int], values: Collection[int], undated: np.ndarray, reading: Reading
) -> None:
    """Let comments, repeated headers and footers pass. Any other row without a date is a mistake."""
    cells = table.cells
    last = len(cells) if undated.all() else np.flatnonzero(~undated)[-1]
    for index in np.flatnonzero(undated).tolist():
        row = cells.row(index)
        if (
            not any(row) or row[0].startswith(COMMENT_MARKS) or row == table.header or row in table.below
        ) and last < len(cells):
            continue
        row += [""] * len(table.header)
        date = " ".join(row[column] for column in sorted(columns.values())).strip()
        empty = all(row[column].lower() in MISSING_WORDS for column in values)
        # Some tables give every month 31 rows.
        padding = len(columns) == 3 and empty and all(row[column].isdigit() for column in columns.values())
        footnote = index > last and not date[:1].isdigit() and not any(is_number(row[column]) for column in values)
        if last < len(cells) and (padding or footnote or (empty and not date and cells.widths[index] > 1)):
            continue
        if index > last and _SUMMARY.match(date):
            reading.doubt(cells.file, "Rows of totals or averages below the table were left out")
            continue
        problem = f"'{date[:40]}' is not a date" if date else "the row has no date"
        raise cells.error(index, f"{problem}. Write dates as 2024-01-31, 31/01/2024, 2024-01 or 2024.")


def _check_widths(cells: Cells, header: list[str], optional: int, reading: Reading) -> None:
    width = len(header)
    wide = np.flatnonzero(cells.widths > width)
    if len(wide) and cells.widths.max() <= width + 8:
        extras = [cells.take(wide).raw(column) != b"" for column in range(width, cells.widths.max())]
        wide = wide[np.any(extras, axis=0)]
    for index in wide.tolist():
        extra = "".join(cells.row(index)[width:])
        if extra and not extra.startswith(COMMENT_MARKS):
            hint = " A number with a comma in it needs quotes." if cells.separator == "," else ""
            raise cells.error(
                index, f"the row has {cells.widths[index]} cells, but the table has {width} columns.{hint}"
            )
    named = max((at + 1 for at, label in enumerate(header) if label and role(label) != "remark"), default=width)
    short = np.flatnonzero(cells.widths < named - optional)
    if len(short) and cells.separator == " " and width > 2:
        problem = f"the row has {cells.widths[short[0]]} cells, but the table has {width} columns. Write NA in a gap."
        raise cells.error(short[0], problem)
    if len(short):
        where = f"{cells.file} (first on line {cells.lines[short[0]]})"
        reading.doubt(where, "Some rows have too few cells, and those at the end were taken as missing")
