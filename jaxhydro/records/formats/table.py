"""Tables that people make: a column per site, a row per site and date, or a row per year with twelve months."""

import re
from collections.abc import Iterator, Sequence

import numpy as np

from jaxhydro.common.errors import InputError, listed
from jaxhydro.records.parsing.cells import Cells, Rows, factorize, groups
from jaxhydro.records.parsing.dates import MONTHS, Days, whole_numbers
from jaxhydro.records.parsing.labels import SYMBOLS, Label, parse_label, role, split_unit, squash, unit_in, variable_in
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.numbers import Values, is_number, is_text, numbers
from jaxhydro.records.parsing.timeline import check_one_date_to_a_row, time_columns, timeline
from jaxhydro.records.series import Place, Reading, Series
from jaxhydro.records.sources import stem
from jaxhydro.records.text import UnrecognisedError
from jaxhydro.records.units import flow_unit, is_unit, millimetres

_OTHER_QUANTITY = re.compile(
    r"t(max|min|avg|mean)|(max|min|mean)(t|temp|temperature)|temp(erature)?(max|min|avg|mean)?|radn|radiation|vp"
    r"|wind|humidity|(elev|elevation|altitude)(m|ft)?|(rain|rainy|wet)days"
)
# The months by their initials, or in German, French, Spanish, Portuguese or Italian.
_MONTH_WORDS = re.compile(
    r"j f m a m j j a s o n d|(jan|ene|gen)\w* fe[bv]\w* ma\w+ a[bpv]r\w* ma\w+ \w+ \w+ a\w+ se\w+ o\w+ nov\w* d\w+"
)
_PERIOD = re.compile(r"period(overwhich.*)?|(accumulation|accumulated)days|days(ofaccumulation|accumulated)")


def read_table(table: Table, reading: Reading) -> list[Series]:
    """The series in any table with dates."""
    file = table.cells.file
    if table.with_role("replicate") is not None:
        raise InputError(
            f"{file} has a column of replicates, and a record has only one. Keep the rows of one replicate."
        )
    check_one_date_to_a_row(table)
    months = month_columns(table, reading)
    site_column = _site_column(table)
    columns = list(months) or _value_columns(table, site_column, reading)
    labels = {columns[0]: Label("", "", "")} if months else _labels(table, columns, reading)
    columns = list(months or labels)
    cells, step, days = timeline(table, columns, reading)
    values = numbers(cells, {at: table.header[at] or str(at + 1) for at in columns}, reading.decimal)
    periods = {at: label for at, label in enumerate(table.header) if _PERIOD.fullmatch(squash(label))}
    periods = {at: label for at, label in periods.items() if at not in time_columns(table).values()}
    lengths = numbers(cells, periods, reading.decimal) if step == "day" and periods else []
    layout = "year-by-month table" if months else "table" if site_column is None else "long table"
    found = []
    for rows, stated, place in _parts(table, cells, site_column, reading):
        for index, label in enumerate(labels.values()):
            if months:
                data = unstack_months(
                    days[rows], [column[rows] for column in values], list(months.values()), cells.lines[rows]
                )
            else:
                data = days[rows], values[index][rows], cells.lines[rows]
            site = " ".join(filter(None, [stated.site, label.site if len(labels) > 1 or not stated.site else ""]))
            variable, unit = _meaning(table, stated.variable or label.variable, stated.unit or label.unit, reading)
            site = site or _site_of_file(file, reading)
            found.append(
                Series(site, variable, "month" if months else step, *data[:2], unit, file, layout, data[2], place)
            )
            if lengths and variable == "rain":
                found[-1].spread(lengths[0][rows])
    return found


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


def _site_column(table: Table) -> int | None:
    """The column that names each row's site, in a long table."""
    cells, dating = table.cells, time_columns(table).values()
    named = table.with_role("site", "name")
    others = [at for at, label in enumerate(table.header) if at not in dating and role(label) in (None, "id")]
    if named is not None and others:
        texts = cells.distinct(named)[1]
        # A wide table may have a site called Catchment, whose values are nothing like station numbers.
        measured = len(texts) > max(len(cells) / 2, 1) and all(map(is_number, filter(None, texts)))
        return None if measured and not _dates_repeat(table) else named
    # Under any other heading, it shows itself by dates that come more than once.
    for column in others if 1 < len(others) < 8 else []:
        worded = role(table.header[column]) == "id" or is_text(cells, column)
        if worded and (_dates_repeat(table) or (column == 0 and len(cells.distinct(0)[1]) == 1)):
            return column
    return None


def _dates_repeat(table: Table) -> bool:
    dates = np.column_stack([factorize(table.cells.raw(at))[0] for at in time_columns(table).values()])
    return len(np.unique(dates, axis=0)) < 0.75 * len(dates)


def _value_columns(table: Table, site_column: int | None, reading: Reading) -> list[int]:
    cells, taken = table.cells, {*time_columns(table).values(), site_column}
    columns = []
    for at, label in enumerate(table.header):
        word = squash(label)
        if _PERIOD.fullmatch(word) or (variable_in(label) and word.endswith(("source", "code", "attributes"))):
            continue
        # Beside a column of years, WY is a site.
        coded = len(label) == 2 and role(label) == "year" and "year" in time_columns(table)
        # So is Long, if there is no Lat.
        coded |= role(label) in ("lat", "lon") and None in (table.with_role("lat"), table.with_role("lon"))
        if at in taken or not (coded or role(label) in (None, "id") or (role(label) == "site" and site_column is None)):
            continue
        if table.headed and (not label or role(label) == "id"):
            counts_rows = len(cells) > 2 and (np.diff(whole_numbers(cells, at)[:50]) == 1).all()
            if counts_rows or (not label and cells.matches(at, "").all()):
                continue
        columns.append(at)
    # A column headed "Rain (mm)" holds values, however they are written.
    unsure = [at for at in columns if not (head := parse_label(table.header[at])).variable or head.site]
    words = [at for at in unsure if is_text(cells, at) or _OTHER_QUANTITY.fullmatch(squash(table.header[at]))]
    if not columns:
        raise UnrecognisedError(
            f"{cells.file} has dates but no column of values. Its columns are: {listed(table.header)}."
        )
    # If nothing is a number, reading on reports the first cell at fault.
    return _without(table, columns, words, reading) if len(words) < len(columns) else columns


def _without(table: Table, columns: list[int], unwanted: list[int], reading: Reading) -> list[int]:
    if unwanted:
        names = listed(f"'{table.header[at] or at + 1}'" for at in unwanted)
        reading.doubt(table.cells.file, f"Columns that are not rain, evaporation or flow were left out ({names})")
    dropped = set(unwanted)
    return [at for at in columns if at not in dropped]


def _labels(table: Table, columns: list[int], reading: Reading) -> dict[int, Label]:
    """The site, variable and unit that the header gives each column of values."""
    labels = _header_labels(table, columns, reading)
    # A merged cell over several columns is saved as one name and some blanks.
    above = list(table.above)
    for at in range(1, len(above)):
        above[at] = above[at] or above[at - 1]
    for at, (site, variable, unit) in labels.items():
        extra = [row[at].strip("()[]") for row in table.below if at < len(row) and role(row[0]) not in ("lat", "lon")]
        group = parse_label(above[at]) if any(table.above[1:]) else Label("", "", "")
        unit = unit or next(filter(is_unit, extra), "") or group.unit
        variable = variable or next(filter(None, map(variable_in, extra)), "") or ("" if group.site else group.variable)
        if not site and table.header.count(table.header[at]) > 1 and table.headed:
            site = group.site or next((cell for cell in extra if cell and not is_unit(cell)), "")
        if not site and not variable and len(labels) > 1:
            site = table.header[at] or f"{stem(table.cells.file)}_{list(labels).index(at) + 1}"
        labels[at] = Label(site, variable, unit)
    seen: dict[tuple[str, str], int] = {}
    for at, label in labels.items():
        if (other := seen.setdefault(label[:2], at)) != at:
            raise InputError(
                f"{table.cells.file}: columns {other + 1} and {at + 1} ('{table.header[other]}' and "
                f"'{table.header[at]}') name the same series. Rename or remove one."
            )
    return labels


def _header_labels(table: Table, columns: list[int], reading: Reading) -> dict[int, Label]:
    """Read the header as a whole: are its names variables, or sites that happen to sound like them?"""
    names = {at: table.header[at] for at in columns}
    labels = {at: parse_label(name) for at, name in names.items()}
    named = [at for at, label in labels.items() if label.variable]
    bare = [at for at in named if not labels[at].site and names[at].lower() not in SYMBOLS]
    if not bare and len(named) <= len(columns) / 2:
        literal = [at for at, label in labels.items() if label.variable or (not label.site and len(columns) > 1)]
        return labels | {at: _as_site(names[at]) for at in literal}
    kinds = {labels[at].variable for at in named}
    if not bare and len(kinds) == 1:
        return {at: label._replace(variable=min(kinds)) for at, label in labels.items()}
    for at, name in names.items():
        if name.lower() in SYMBOLS and SYMBOLS[name.lower()] not in kinds:
            labels[at] = Label("", SYMBOLS[name.lower()], "")
        # Beside a plain "rain", "evap_tank" is a kind of evaporation, not a place called Tank.
        elif bare and labels[at].site and re.fullmatch(r"evap_[a-z0-9_]+", name):
            labels[at] = Label("", f"evap_{labels[at].site}", labels[at].unit)
    return {
        at: labels[at] for at in _without(table, columns, [at for at in columns if not labels[at].variable], reading)
    }


def _as_site(label: str) -> Label:
    """A name such as "Rain Creek (in)", taken as a site's whatever its words."""
    name, unit = split_unit(label)
    return Label(name, "", unit) if variable_in(name) else Label(label, "", "")


def _parts(
    table: Table, cells: Cells, site_column: int | None, reading: Reading
) -> Iterator[tuple[Rows | slice, Label, Place]]:
    """The rows of each site, variable and unit in a long table. A wide table is one part."""
    keys = [site_column, table.with_role("variable"), table.with_role("unit")]
    parts: list = [slice(None)]
    if any(column is not None for column in keys):
        codes = np.zeros(len(cells), np.int64)
        for column in keys:
            if column is not None:
                more, texts = cells.distinct(column)
                codes = codes * len(texts) + more
        parts = groups(codes if keys[1:] == [None, None] else np.unique(codes, return_inverse=True)[1])
    for rows in parts:
        first = cells.take(np.arange(1) if isinstance(rows, slice) else rows[:1])
        site, variable, unit = ("" if column is None else first.cell(0, column) for column in keys)
        if site_column is not None and not site:
            raise first.error(
                0, f"the row has nothing in column '{table.header[site_column]}'. Give every row its site."
            )
        label = parse_label(variable)
        if variable and not label.variable:
            reading.doubt(cells.file, f"Rows of '{variable}' were left out, as it is not rain, evaporation or flow")
            continue
        name, lat, lon = table.with_role("name"), table.with_role("lat"), table.with_role("lon")
        place = Place("" if name is None else first.cell(0, name))
        if lat is not None and lon is not None:
            place = Place(
                place.name, *(float(value[0]) for value in numbers(first, {lat: "lat", lon: "lon"}, reading.decimal))
            )
        yield rows, Label(site, label.variable, unit or label.unit), place


def _meaning(table: Table, variable: str, unit: str, reading: Reading) -> tuple[str, str]:
    """A series' variable and unit: from its own column if that says, then from the user, then from titles and names."""
    file = table.cells.file
    # A unit that merely ends a site's name, as in FNF_AF, does not say what was measured.
    in_name = bool(unit) and not variable and any(label.endswith((f"_{unit}", f" {unit}")) for label in table.header)
    if variable == "evap" and (reading.variable or "").startswith("evap_"):
        variable = ""
    variable = variable or reading.variable or ""
    if not variable:
        stated = unit or unit_in(table.preamble) or reading.unit or ""
        by_unit = "flow" if flow_unit(stated) not in (None, "mm/d") and not in_name else ""
        variable = (
            by_unit or variable_in(table.preamble) or (variable_in(stem(file)) if reading.several else "") or "rain"
        )
        reading.doubt(
            file,
            f"Columns that do not say what they hold were read as {variable} (set variable= or --variable to change)",
        )
    if in_name and (reading.unit or (variable != "flow" and not millimetres(unit))):
        unit = ""
    return variable, unit or reading.unit_for(variable) or unit_in(table.preamble, variable)


def _site_of_file(file: str, reading: Reading) -> str:
    """A lone series is named after its file. Read together, dalby_rain.csv and dalby_evap.csv are one site."""
    return (
        parse_label(stem(file).replace("-", " ")).site if reading.several and variable_in(stem(file)) else ""
    ) or stem(file)
