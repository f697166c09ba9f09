"""The one table reader: a column per site, a row per site and date, or a column for each month or day."""

import re
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from jaxhydro.common.errors import InputError, listed
from jaxhydro.records.choices import (
    ROLES,
    NotChosenError,
    chosen,
    chosen_values,
    how_to_choose,
    meaning,
    names_values,
    say_taken,
)
from jaxhydro.records.formats.across import day_columns, month_columns, unstack_days, unstack_months
from jaxhydro.records.formats.columns import PERIOD, captions, site_column_of, value_columns
from jaxhydro.records.formats.description import PLAIN, Description
from jaxhydro.records.formats.era5 import as_amounts
from jaxhydro.records.parsing.cells import Cells, Rows, groups
from jaxhydro.records.parsing.labels import Label, parse_label, role, split_unit, unit_in, variable_in
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.notes import fact, gap_codes
from jaxhydro.records.parsing.numbers import numbers, to_number
from jaxhydro.records.parsing.quantities import other_kind, other_subject
from jaxhydro.records.parsing.timeline import check_one_date_to_a_row, time_columns, timed_rows
from jaxhydro.records.sense import check_guesses
from jaxhydro.records.series import Place, Reading, Series
from jaxhydro.records.sources import stem
from jaxhydro.records.text import UnrecognisedError
from jaxhydro.records.units import flow_unit, is_depth, is_unit, millimetres

_NOTHING = Label("", "", "")


def read_table(table: Table, reading: Reading, form: Description = PLAIN) -> list[Series]:
    """The series in any table with dates. `form` gives what is known of an agency's."""
    file = table.cells.file
    table = _with_roles(table, reading, form)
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
        labels = _named(table, site_column, reading, form) or value_columns(table, site_column, reading)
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
    found, left_out = [], _left_out(table, {*columns, *dating, *periods, site_column})
    for rows, stated, place in _parts(table, cells, site_column, reading, form, left_out):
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
            site = site or _site_in_notes(table, form) or _site_of_file(file, reading)
            series = Series(site, variable, step, *data[:2], unit, file, layout, data[2], _placed(table, at, place))
            series.column = f"{table.header[at]} to {table.header[across[-1]]}" if across else table.header[at]
            series.column, series.guessed = series.column if table.header[at] else str(at + 1), guessed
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
    check_guesses(found)
    for series in found:
        series.left_out = tuple(left_out)
    taken = {one.column: one.variable + f" in {one.unit}" * bool(one.unit) for one in found}
    say_taken(file, taken, left_out, reading)
    return found


def _with_roles(table: Table, reading: Reading, form: Description) -> Table:
    given: dict[int, str | None] = {at: form.roles[word] for at, word in enumerate(table.words) if word in form.roles}
    own = {at: word.lower() if word.lower() in ROLES else None for at, word in chosen(table.header, reading).items()}
    given = {at: kind for at, kind in given.items() if kind not in own.values()} | own
    return replace(table, given=given) if given else table


def _named(table: Table, site_column: int | None, reading: Reading, form: Description) -> dict[int, Label]:
    """The columns of values, if the user or the format's description names them."""
    file, known = table.cells.file, {at: meaning(word) for at, word in (table.meanings or {}).items()}
    for name, word in form.columns.items():
        label = meaning(word) if word else _NOTHING
        if (at := table.column(name)) is not None:
            known[at] = label
    if own := chosen_values(table.header, reading):
        return _chosen_labels(table, own, known, site_column is not None or form is not PLAIN)
    if names_values(reading) and not _kind_columns(table, form):
        raise NotChosenError(file, table.header, reading)
    if not known and (form.columns or table.meanings is not None):
        raise UnrecognisedError(
            f"{file} is {form.name} data with no rain, evaporation or flow. It has: {listed(table.header, 20)}."
        )
    if _NOTHING in known.values() and not _kind_columns(table, form):
        subject = fact(table.preamble, "parametertype name", "parameter type name", "parameter", "parameter name")
        if subject and not variable_in(subject):
            raise UnrecognisedError(f"{file} holds {subject}, which is not rain, evaporation or flow.")
        known = dict.fromkeys(known, Label("", variable_in(subject), ""))
    best: dict[tuple[str, str], int] = {}
    for at, label in known.items():
        # Evaporation from a lake may be given as a volume, which no record holds.
        if label.variable in ("flow", "") or not label.unit or is_depth(label.unit):
            other = best.setdefault(label[:2], at)
            if other != at and form.columns and _count(table, at) > _count(table, other):
                best[label[:2]] = at
    labels = {at: known[at] for at in best.values()}
    # A record has one unit of flow, and Source gives the same flows as rates and as volumes.
    unit = next((flow_unit(label.unit) for label in labels.values() if label.variable == "flow"), None)
    return {at: label for at, label in labels.items() if label.variable != "flow" or flow_unit(label.unit) == unit}


def _count(table: Table, column: int) -> int:
    return int((~table.cells.matches(column, r"|-9{2,}([.,]\d*)?")).sum())


def _chosen_labels(table: Table, own: dict[int, Label], known: dict[int, Label], one_site: bool) -> dict[int, Label]:
    """Fill in the site and unit that the user left unsaid. A name is a site's only among other sites."""
    kinds = [label.variable for label in own.values()]
    others = [name for name, kind in zip(table.header, table.roles, strict=True) if kind is None]
    wide = not one_site and len(set(kinds)) == 1 and not any(other_kind(name) == "quantity" for name in others)
    wide = wide and not any(parse_label(name).variable and not parse_label(name).site for name in others)
    labels = {}
    for at, (site, variable, unit) in own.items():
        head, name = known.get(at) or parse_label(table.header[at]), split_unit(table.header[at])[0]
        if not site and kinds.count(variable) > 1:
            site = head.site or name or f"{stem(table.cells.file)}_{at + 1}"
        elif not site and (
            wide
            or (at in known and not other_kind(name))
            or (head.variable and len(kinds) > 1 and not one_site and not other_kind(name))
        ):
            site = head.site
        below = (row[at].strip("()[]") for row in table.below if at < len(row))
        labels[at] = Label(site, variable, unit or head.unit or next(filter(is_unit, below), ""))
    return labels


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


def _kind_columns(table: Table, form: Description) -> list[int]:
    """The columns that say what each row of a long table holds."""
    found = map(table.column, form.kind_by.split()) if form.kind_by else [table.with_role("variable")]
    return [at for at in found if at is not None]


def _parts(
    table: Table, cells: Cells, site_column: int | None, reading: Reading, form: Description, left_out: list[str]
) -> Iterator[tuple[Rows | slice, Label, Place]]:
    """The rows of each site, variable and unit in a long table. A wide table is one part."""
    kind_by, unit_column = _kind_columns(table, form), table.with_role("unit")
    rivals_by = table.column(form.rivals_by) if form.rivals_by else None
    keys = [at for at in (site_column, *kind_by, unit_column, rivals_by) if at is not None]
    parts: list = [slice(None)]
    if keys:
        codes = cells.distinct(keys[0])[0]
        for column in keys[1:]:
            more, texts = cells.distinct(column)
            codes = np.unique(codes * len(texts) + more, return_inverse=True)[1]
        parts = groups(codes)
    found: dict[tuple[str, ...], tuple[Rows | slice, Label, Place, str]] = {}
    by_kind = names_values(reading) and not chosen_values(table.header, reading)
    for number, rows in enumerate(parts):
        first = cells.take(np.arange(1) if isinstance(rows, slice) else rows[:1])
        site, unit, rival = ("" if at is None else first.cell(0, at) for at in (site_column, unit_column, rivals_by))
        if site_column is not None and not site:
            raise first.error(
                0, f"the row has nothing in column '{table.header[site_column]}'. Give every row its site."
            )
        kind = " ".join(first.cell(0, at) for at in kind_by).strip()
        if by_kind:
            label = next(iter(chosen_values([kind, rival], reading, numbered=False).values()), _NOTHING)
            unit = label.unit or unit
        elif form.kinds:
            # A spreadsheet drops a code's leading zeros.
            code = re.sub(r"\b0+|\.0\b", "", kind)
            label = meaning(next((word for sign, word in form.kinds.items() if re.fullmatch(sign, code)), ""))
        else:
            label = _NOTHING if other_kind(kind) else parse_label(kind)
        if kind and not label.variable and (by_kind or not names_values(reading) or len(parts) > 1):
            left_out += [f"rows of {kind}"] * (f"rows of {kind}" not in left_out)
            continue
        key = (site, label.variable) if rival else (str(number),)
        part = rows, Label(site.removeprefix("USGS-") if form.kinds else site, label.variable, unit or label.unit)
        if key in found:
            shorter = len(rows) <= len(found[key][0])  # type: ignore[arg-type]
            left_out.append(f"rows of {rival if shorter else found[key][3]}")
            if shorter:
                continue
        found[key] = (*part, _place(table, first, reading, form), rival)
    return (part[:3] for part in found.values())


def _place(table: Table, first: Cells, reading: Reading, form: Description) -> Place:
    name, lat, lon = table.with_role("name"), table.with_role("lat"), table.with_role("lon")
    place = Place("" if name is None else first.cell(0, name))
    if lat is not None and lon is not None:
        north, east = numbers(first, {lat: "lat", lon: "lon"}, reading.decimal)
        return Place(place.name, float(north[0]), float(east[0]))
    if form is PLAIN:
        return place
    notes = table.preamble
    match = re.search(form.place, notes) if form.place else None
    texts = (
        match.group("lat", "lon")
        if match
        else [fact(notes, f"station {key}", key) for key in ("latitude", "longitude")]
    )
    return _at(place.name or fact(notes, "station name", "station"), *texts)


def _at(name: str, lat: str, lon: str) -> Place:
    north, east = to_number(lat.strip(), "."), to_number(lon.strip(), ".")
    if north is None or east is None or abs(north) > 90 or abs(east) > 360:
        return Place(name)
    return Place(name, north, east)


def _placed(table: Table, column: int, place: Place) -> Place:
    """A described format may give each column's coordinates in rows under the header."""
    rows = {role(row[0]): row[column] for row in table.below if column < len(row)} if table.meanings else {}
    return _at(place.name, rows["lat"], rows["lon"]) if {"lat", "lon"} <= set(rows) else place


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


def _site_in_notes(table: Table, form: Description) -> str:
    match = re.search(form.site_in_name, stem(table.cells.file)) if form.site_in_name else None
    return match[1] if match else fact(table.preamble, *form.site.split("|")) if form.site else ""


def _site_of_file(file: str, reading: Reading) -> str:
    """A lone series is named after its file. Read together, dalby_rain.csv and dalby_evap.csv are one site."""
    return (
        parse_label(stem(file).replace("-", " ")).site if reading.several and variable_in(stem(file)) else ""
    ) or stem(file)
