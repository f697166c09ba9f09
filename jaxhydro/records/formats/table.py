"""The one table reader: a column per site, a row per site and date, or a column for each month or day."""

import re
from collections.abc import Mapping

import numpy as np

from jaxhydro.common.errors import InputError, listed
from jaxhydro.records.choices import chosen_values, how_to_choose, say_taken
from jaxhydro.records.formats.across import day_columns, month_columns, unstack_days, unstack_months
from jaxhydro.records.formats.columns import PERIOD, captions, site_column_of, value_columns
from jaxhydro.records.formats.description import PLAIN, Description
from jaxhydro.records.formats.era5 import as_amounts
from jaxhydro.records.formats.named import named_columns, with_roles
from jaxhydro.records.formats.rows import column_place, row_groups
from jaxhydro.records.parsing.cells import Cells
from jaxhydro.records.parsing.labels import Label, parse_label, unit_in, variable_in
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.notes import fact, gap_codes
from jaxhydro.records.parsing.numbers import numbers
from jaxhydro.records.parsing.quantities import other_kind, other_subject
from jaxhydro.records.parsing.timeline import check_one_date_to_a_row, time_columns, timed_rows
from jaxhydro.records.sense import check_guesses
from jaxhydro.records.series import Reading, Series
from jaxhydro.records.sources import stem
from jaxhydro.records.text import UnrecognisedError
from jaxhydro.records.units import flow_unit, millimetres


def read_table(table: Table, reading: Reading, form: Description = PLAIN) -> list[Series]:
    """The series in any table with dates. `form` gives what is known of an agency's."""
    file = table.cells.file
    table = with_roles(table, reading, form)
    if table.with_role("replicate") is not None:
        raise InputError(
            f"{file} has a column of replicates, and a record has only one. Keep the rows of one replicate."
        )
    check_one_date_to_a_row(table)
    months = month_columns(table, reading)
    days_across, word = ([], "") if months else day_columns(table, reading)
    across, site_column = list(months) or days_across, site_column_of(table)
    if across:
        own = list(chosen_values(table.header, reading).values())
        if other_kind(word) and not own:
            raise UnrecognisedError(
                f"{file} holds '{table.header[across[0]]}', which is not rain, evaporation or flow."
            )
        labels = {across[0]: own[0] if own else Label("", parse_label(word).variable, "")}
    else:
        labels = named_columns(table, site_column, reading, form) or value_columns(table, site_column, reading)
        _check_distinct(table, labels)
    columns = across or list(labels)
    (cells, step, days), seconds = timed_rows(table, columns, reading, optional=3 * bool(days_across))
    # An agency's 2.500 is never thousands.
    decimal = reading.decimal or ("." if form is not PLAIN and b"," not in cells.data else None)
    values = numbers(cells, {at: table.header[at] or str(at + 1) for at in columns}, decimal)
    for code in gap_codes(table.preamble) if table.preamble else []:
        values = [np.where(column == code, np.nan, column) for column in values]
    dating = time_columns(table).values()
    periods = {
        at: table.header[at] for at, word in enumerate(table.words) if PERIOD.fullmatch(word) and at not in dating
    }
    lengths = numbers(cells, periods, reading.decimal) if step == "day" and periods else []
    layout = "year-by-month table" if months else "table" if site_column is None else "long table"
    layout = form.name or ("month-by-day table" if days_across else layout)
    step = "month" if months else "day" if days_across else step
    one_year = site_column is not None and step == "year" and len(days) > 2 and (days == days[0]).all()
    found, left_out = [], _left_out(table, {*columns, *dating, *periods, site_column})
    for rows, stated, place in row_groups(table, cells, site_column, reading, form, left_out):
        for index, (at, label) in enumerate(labels.items()):
            if months:
                own_rows = [column[rows] for column in values]
                data = unstack_months(days[rows], own_rows, list(months.values()), cells.lines[rows])
            elif days_across:
                data = unstack_days(days[rows], [column[rows] for column in values], cells.lines[rows])
            else:
                data = days[rows], values[index][rows], cells.lines[rows]
            site = " ".join(filter(None, [stated.site, label.site if len(labels) > 1 or not stated.site else ""]))
            variable, unit = stated.variable or label.variable, stated.unit or label.unit
            if reading.columns and label.unit:
                unit = label.unit
            variable, unit, guessed = _meaning(table, variable, unit, reading)
            unit = unit or _unit_elsewhere(table, cells, variable, reading)
            site = site or _site_in_notes(table, form) or _site_of_file(file, reading)
            series = Series(
                site, variable, step, *data[:2], unit, file, layout, data[2], column_place(table, at, place)
            )
            series.column = " to ".join(table.header[one] or str(one + 1) for one in (at, *across[-1:]))
            series.guessed = guessed
            if seconds is not None and not across:
                series.seconds, series.stamped = seconds[rows], form.stamped
            if form is not PLAIN and not across:
                _as_described(series, table, cells.take(np.arange(len(cells))[rows]), form, reading)
            if lengths and variable == "rain":
                series.spread(lengths[0][rows])
            found.append(series)
    if not found:
        raise UnrecognisedError(
            f"{file} has no rows of rain, evaporation or flow, only {listed(left_out[::-1])}. "
            "In a long table, the keys of columns= (--column) may name the rows' variable."
        )
    if one_year and labels[columns[0]].site and all(series.guessed for series in found):
        raise UnrecognisedError(
            f"{file} looks like a list of stations: its rows are all for one year, and nothing says that "
            f"'{table.header[columns[0]]}' is rain, evaporation or flow."
        )
    check_guesses(found)
    for series in found:
        series.left_out = tuple(left_out)
    taken = {one.column: one.variable + f" in {one.unit}" * bool(one.unit) for one in found}
    say_taken(file, taken, left_out, reading)
    return found


def _check_distinct(table: Table, labels: Mapping[int, Label]) -> None:
    seen: dict[tuple[str, str], int] = {}
    for at, label in labels.items():
        if (other := seen.setdefault(label[:2], at)) != at:
            raise InputError(
                f"{table.cells.file}: columns {other + 1} and {at + 1} ('{table.header[other]}' and "
                f"'{table.header[at]}') name the same series. Rename or remove one. {how_to_choose(table.header[at])}"
            )


def _left_out(table: Table, used: set[int | None]) -> list[str]:
    """The columns that hold something and were not read, other than those that date or place the rows."""
    return [
        name or f"column {at + 1}"
        for at, (name, kind) in enumerate(zip(table.header, table.roles, strict=True))
        if at not in used
        and (kind in (None, "id", "remark") and at not in table.given)
        and not (kind == "remark" and table.words[at] == "flag" and not table.cells.cell(0, at))
        and (name or (at and not table.cells.matches(at, "").all()))
    ]


def _as_described(series: Series, table: Table, cells: Cells, form: Description, reading: Reading) -> None:
    if form.trace is not None:
        series.values = np.where(series.values == form.trace, 0.0, series.values)
    if form.failed and series.step == "day" and (column := table.column(form.failed[0])) is not None:
        series.reject(cells.matches(column, form.failed[1]))
    if form.era5:
        as_amounts(series, reading)


def _meaning(table: Table, variable: str, unit: str, reading: Reading) -> tuple[str, str, bool]:
    """A series' variable and unit, and whether that is a guess. The column comes first, then the user, then titles."""
    file = table.cells.file
    # A unit that merely ends a site's name, as in FNF_AF, does not say what was measured.
    in_name = bool(unit) and not variable and any(label.endswith((f"_{unit}", f" {unit}")) for label in table.header)
    if variable == "evap" and (reading.variable or "").startswith("evap_"):
        variable = ""
    variable, guessed = variable or reading.variable or "", False
    if not variable:
        stated = unit or unit_in(table.preamble) or reading.unit or ""
        by_unit = "flow" if flow_unit(stated) not in (None, "mm/d") and not in_name else ""
        variable = by_unit or variable_in(table.preamble) or (variable_in(stem(file)) if reading.several else "")
        if not variable and (subject := other_subject(table.preamble)):
            raise UnrecognisedError(f"{file} speaks of {subject.lower()}, and not of rain, evaporation or flow.")
        variable = variable or variable_in(captions(table))
        variable, guessed = variable or "rain", not variable
        reading.doubt(
            file,
            f"Columns that do not say what they hold were read as {variable} (set variable= or --variable to change)",
        )
    if in_name and (reading.unit or (variable != "flow" and not millimetres(unit))):
        unit = ""
    return variable, unit or reading.unit_for(variable) or unit_in(table.preamble, variable), guessed


def _unit_elsewhere(table: Table, dated: Cells, variable: str, reading: Reading) -> str:
    """A unit in a note below the table, or in a name such as flow_cfs.csv."""
    cells, name = table.cells, parse_label(stem(table.cells.file))
    below = range(max(int(np.searchsorted(cells.lines, dated.lines[-1], "right")), len(cells) - 10), len(cells))
    unit = unit_in("\n".join(", ".join(filter(None, cells.row(row))) for row in below), variable)
    # rain_in.csv may be a model's input.
    if unit or name.variable != variable or name.unit.lower() in ("", "in", "m", "mm"):
        return unit
    reading.doubt(cells.file, "The unit was taken from the file's name (set unit= or --unit to change)")
    return name.unit


def _site_in_notes(table: Table, form: Description) -> str:
    match = re.search(form.site_in_name, stem(table.cells.file)) if form.site_in_name else None
    return match[1] if match else fact(table.preamble, *form.site.split("|")) if form.site else ""


def _site_of_file(file: str, reading: Reading) -> str:
    """A lone series is named after its file. Read together, dalby_rain.csv and dalby_evap.csv are one site."""
    return (
        parse_label(stem(file).replace("-", " ")).site if reading.several and variable_in(stem(file)) else ""
    ) or stem(file)
