"""NOAA's daily CSV, from Climate Data Online or the GHCN-Daily archive, with a column or a row for each element."""

import re
from dataclasses import replace

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.records.choices import chosen_values, names_values
from jaxhydro.records.formats.ghcn import ELEMENTS, TENTHS, Element, station_series
from jaxhydro.records.parsing.cells import Cells, groups, split_cells
from jaxhydro.records.parsing.labels import squash
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.numbers import is_number, numbers
from jaxhydro.records.parsing.timeline import timeline
from jaxhydro.records.series import Place, Reading, Series
from jaxhydro.records.sources import stem

# A country, a network and eight characters, which may be letters of either case.
_STATION = r"(?:GHCND:)?[A-Z]{2}(?:[A-Z][A-Z0-9_-]{5}\d{3}|(?:[A-Z]\d|\d\w)[A-Za-z0-9_-]{7})"
_LONG = re.compile(rf"(?i:(ID,DATE,ELEMENT,.*\n))?(?:{_STATION}),\d{{8}},[A-Z0-9]{{4}},")
_FORMAT = "NOAA CSV"
_OWN_MEANINGS = {("prcp", "", "rain", ""), ("evap", "", "evap", "")}


def read_noaa(table: Table, reading: Reading) -> list[Series] | None:
    """The series in a table with a column for each element, or None if this is not one."""
    station = table.column("station")
    columns = {name: at for name in ELEMENTS if (at := table.column(name.lower())) is not None}
    if table.column("date") is None or not columns:
        return None
    numbered = station is not None and re.fullmatch(_STATION, table.cells.cell(0, station))
    if table.column("prcp_attributes") is None and not numbered:
        return None
    if names_values(reading):
        own = chosen_values(table.header, reading)
        # Any other choice than NOAA's own meanings is left to the table reader.
        if not own or not {(table.words[at], *label) for at, label in own.items()} <= _OWN_MEANINGS:
            return None
        parts = {"PRCP": ("PRCP", "MDPR", "DAPR"), "EVAP": ("EVAP", "MDEV")}
        columns = {name: columns[name] for at in own for name in parts[table.words[at].upper()] if name in columns}
    cells, step, days = timeline(table, columns.values(), reading)
    values = dict(
        zip(columns, numbers(cells, {at: name for name, at in columns.items()}, reading.decimal), strict=True)
    )
    unit = reading.unit_for("rain") or _unit(cells, [at for name, at in columns.items() if name != "DAPR"], reading)
    flags = {name: _flags(replace(table, cells=cells), name, values[name], step == "day") for name in columns}
    codes, stations = (np.zeros(len(cells), int), [stem(cells.file)]) if station is None else cells.distinct(station)
    found = []
    for name, rows in zip(stations, groups(codes), strict=True):
        elements = {}
        for element, (failed, presumed) in flags.items():
            kept = rows if element == "PRCP" else rows[~np.isnan(values[element][rows])]
            elements[element] = Element(
                days[kept], values[element][kept], failed[kept], presumed[kept], cells.lines[kept]
            )
        place = _place(table, cells.take(rows[-1:]), reading)
        found += station_series(name.removeprefix("GHCND:"), elements, step, unit, cells.file, _FORMAT, place)
    return found


def read_noaa_long(text: str, file: str, reading: Reading) -> list[Series] | None:
    """The series in the archive's CSV with a row for each station, date and element, or None if this is not one."""
    match = _LONG.match(text)
    if match is None:
        return None
    cells = split_cells(text, ",", file)
    cells = cells.take(np.flatnonzero(cells.matches(2, "|".join(ELEMENTS))))
    if len(cells) == 0:
        raise InputError(f"{file} is a GHCN-Daily file with no precipitation (PRCP) or evaporation (EVAP).")
    cells, _, days = timeline(
        Table(["station", "date", "element", "value", *[""] * 4], cells, "", [], []), [3], reading
    )
    columns = (days, numbers(cells, {3: "value"}, ".")[0], ~cells.matches(5, ""), cells.matches(4, "P"), cells.lines)
    (codes, stations), (kinds, names) = cells.distinct(0), cells.distinct(2)
    found = []
    for station, rows in zip(stations, groups(codes), strict=True):
        parts = {name: rows[kinds[rows] == kind] for kind, name in enumerate(names)}
        elements = {name: Element(*(column[part] for column in columns)) for name, part in parts.items()}
        found += station_series(station, elements, "day", TENTHS, file, _FORMAT, Place())
    return found


def _unit(cells: Cells, columns: list[int], reading: Reading) -> str:
    """The file does not state its unit, but NOAA writes inches with two decimals, mm with one and tenths with none."""
    texts = [text for column in columns for text in cells.distinct(column)[1] if not text.startswith("-")]
    if any("e" in text.lower() for text in texts if is_number(text)):
        raise InputError(f"{cells.file} has lost the decimals that tell NOAA's unit. Give it with unit= (--unit).")
    decimals = max((len(match[1]) for text in texts if (match := re.search(r"[.,](\d+)$", text))), default=0)
    unit, words = [(TENTHS, "tenths of a millimetre"), ("mm", "millimetres"), ("in", "inches")][min(decimals, 2)]
    reading.doubt(
        cells.file,
        f"NOAA's CSV states no unit. From its decimals it was read as {words}; unit= (--unit) overrides that",
    )
    return unit


def _flags(table: Table, element: str, values: np.ndarray, daily: bool) -> tuple[np.ndarray, np.ndarray]:
    """Which values failed a check, and which are presumed zero. Attributes read "measurement,quality,source,time"."""
    cells, column = table.cells, table.column(f"{element.lower()}_attributes")
    none = np.zeros(len(cells), bool)
    if table.column("frshtt") is not None:
        # The Global Summary of the Day has its own marks for a day with no complete report.
        return (values == 99.99) | (none if column is None else cells.matches(column, "[HI]")), none
    if column is None:
        # Older downloads give each flag a column of its own, after the element's.
        at = (table.column(element) or 0) + 1
        if list(map(squash, table.header[at : at + 2])) == ["measurementflag", "qualityflag"]:
            return ~cells.matches(at + 1, ""), cells.matches(at, "P")
        return none, none
    before_quality = "[^,]*," * (1 if daily else 2)
    return cells.matches(column, rf"{before_quality} *[A-Z].*"), cells.matches(column, "P,.*")


def _place(table: Table, row: Cells, reading: Reading) -> Place:
    name, lat, lon = table.with_role("name"), table.with_role("lat"), table.with_role("lon")
    place = Place("" if name is None else row.cell(0, name))
    if lat is None or lon is None or row.cell(0, lat).lower() == "unknown":
        return place
    north, east = numbers(row, {lat: "LATITUDE", lon: "LONGITUDE"}, reading.decimal)
    return Place(place.name, float(north[0]), float(east[0]))
