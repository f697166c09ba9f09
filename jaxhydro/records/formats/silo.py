"""SILO's downloads: standard, alldata, CSV for a station or a grid cell, APSIM .met and .p51."""

import re
from dataclasses import replace

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.records.choices import NotChosenError, chosen_values, names_values
from jaxhydro.records.parsing.labels import squash
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.numbers import numbers
from jaxhydro.records.parsing.timeline import timeline
from jaxhydro.records.record import ValueSource
from jaxhydro.records.series import Place, Reading, Series
from jaxhydro.records.sources import stem

_VARIABLES = {
    "rain": ("rain", "daily_rain"),
    "evap": ("evap", "pan", "evap_pan"),
    "evap_syn": ("span", "evap_syn"),
    "evap_comb": ("evsp", "evap_comb"),
    "evap_fao56": ("fao56", "et_short_crop"),
    "evap_asce": ("ascepm", "et_tall_crop"),
    "evap_morton_lake": ("mlake", "evap_morton_lake"),
    "evap_morton_potential": ("mpot", "et_morton_potential"),
    "evap_morton_actual": ("mact", "et_morton_actual"),
    "evap_morton_wet": ("mwet", "et_morton_wet"),
}
_NUMBER = r"([+-]?\d+(?:\.\d*)?)"
_P51 = re.compile(rf"\s*{_NUMBER}[ \t,]+{_NUMBER}[ \t,]*(?:syn pan pre \d\d)? *(\d{{4,6}})?(.*)")
_SYNTHETIC = "days of SILO's synthetic pan evaporation (kept)"
_LAST_AVERAGE = np.datetime64("1976-01-01")
# Each variable's column of source codes, and its place from the end of a .met code, which covers six columns.
_CODES = {"rain": (("srn", "daily_rain_source"), 3), "evap": (("sev", "evap_pan_source"), 2)}
# By a code's first digit: 13 and 15 are spread totals; 23 is a nearby station; 25, 35 and 75 are interpolated from
# daily values, anomalies and long-term averages; 26 and 6 are synthetic.
_SOURCES = {"0": ValueSource.OBSERVED, "1": ValueSource.SPREAD} | dict.fromkeys("234567", ValueSource.INTERPOLATED)


def read_silo(table: Table, reading: Reading) -> list[Series] | None:
    """The series in a SILO file, or None if this is not one."""
    kind = _kind(table)
    if kind is None:
        return None
    columns = {name: at for name, labels in _VARIABLES.items() if (at := table.column(*labels)) is not None}
    if names_values(reading):
        columns = {label.variable: at for at, label in chosen_values(table.header, reading).items()}
        if not columns:
            raise NotChosenError(table.cells.file, table.header, reading)
    if not columns:
        raise InputError(
            f"{table.cells.file} is a SILO file with no column of rain or evaporation. Download it with one."
        )
    site, place = _station(table, kind)
    cells, step, days = timeline(table, columns.values(), reading, optional=table.header[-1].lower() == "code")
    values = numbers(cells, {at: table.header[at] for at in columns.values()}, reading.decimal)
    found, used = [], set(columns.values())
    for variable, column in zip(columns, values, strict=True):
        series = Series(site, variable, step, days, column, "mm", cells.file, f"SILO {kind}", cells.lines, place)
        series.column = table.header[columns[variable]]
        series.left_out = tuple(name for at, name in enumerate(table.header) if at not in used and not table.roles[at])
        series.values[(column == 9999.9) | ((column == 999.9) & (variable != "rain"))] = np.nan
        if variable != "rain":
            series.reject(column < 0, "negative values (now missing)")
        if variable in _CODES and columns[variable] == table.column(*_VARIABLES[variable]):
            _mark_sources(series, replace(table, cells=cells))
        found.append(series)
    return found


def _kind(table: Table) -> str | None:
    header = set(map(squash, table.header))
    if "yyyymmdd" in header and ("metadata" in header or any(label.endswith("source") for label in header)):
        return "CSV"
    if (
        {"year", "day"} <= header
        and "month" not in header
        and re.search(r"(?im)^\W*(weather\.met|latitude *=)", table.preamble)
    ):
        return "APSIM"
    if {"date", "jday"} <= header and _P51.match(table.preamble):
        return "p51"
    if "date" in header and ({"srn", "sev"} & header or re.search(r"(?i)patched point|data drill", table.preamble)):
        return "alldata" if "mlake" in header else "standard"
    return None


def _station(table: Table, kind: str) -> tuple[str, Place]:
    """The station's number, with the Bureau's leading zeros, and where it is."""
    notes = table.preamble
    if kind == "p51" and (match := _P51.match(notes)):
        lat, lon, number, name = match.groups()
    else:
        if kind == "CSV":
            notes = _csv_notes(table)
        number = _search(r"station(?: number)? *[=:] *(\d+)", notes)
        name = _search(r"name *= *(.*)", notes) or _search(r"station: *\d+(.*?)Lat:", notes)
        lat = _search(rf"\blat(?:itude|, long)? *[=:] *{_NUMBER}", notes)
        lon = _search(rf"lat, long: *\S+ +{_NUMBER}", notes) or _search(rf"\blong(?:itude)? *[=:] *{_NUMBER}", notes)
    place = Place(" ".join(name.strip(' ",').split()), float(lat or "nan"), float(lon or "nan"))
    if number and int(number):
        return number.zfill(6), place
    gridded = kind == "CSV" or re.search(r"(?i)data drill for", notes)
    return f"{place.lat:.2f}_{place.lon:.2f}" if gridded and lat and lon else stem(table.cells.file), place


def _csv_notes(table: Table) -> str:
    """The CSV keeps the station in its first columns and the rest in its last, one fact to a row."""
    notes = []
    for label in ("station", "latitude", "longitude"):
        if (column := table.column(label)) is not None:
            texts = [text for text in table.cells.distinct(column)[1] if re.fullmatch(r"[-\d., ]+", text)]
            if len(texts) > 1:
                raise InputError(f"{table.cells.file} joins several SILO stations. Keep each download as its own file.")
            plain = [re.sub(r"\.0$|\D", "", text) if label == "station" else text.replace(",", ".") for text in texts]
            notes += [f"{label}={text}" for text in plain]
    column = table.column("metadata")
    return "\n".join(notes + ([] if column is None else table.cells.distinct(column)[1]))


def _search(pattern: str, text: str) -> str:
    match = re.search(pattern, text, re.IGNORECASE)
    return match[1] if match else ""


def _mark_sources(series: Series, table: Table) -> None:
    """Read the source codes. For pan evaporation they also tell a long-term average, and the synthetic series."""
    labels, place = _CODES[series.variable]
    rows, codes = np.zeros(len(series.days), int), [""]
    if (column := table.column(*labels)) is not None:
        rows, texts = table.cells.distinct(column)
        codes = [_whole(text) for text in texts]
    elif (column := table.column("code")) is not None:
        rows, texts = table.cells.distinct(column)
        # A spreadsheet drops a code's leading zeros.
        codes = [text and _whole(text).zfill(6)[-place] for text in texts]
    known = [_SOURCES.get(code[:1], ValueSource.UNSTATED) if len(code) <= 2 else ValueSource.UNSTATED for code in codes]
    series.source = np.array(known, np.int8)[rows]
    if series.variable == "evap":
        series.suspect = np.isin(codes, ["7", "75"])[rows] & (series.days < _LAST_AVERAGE)
        early = ("syn pan pre 70" in table.preamble) & (series.days < np.datetime64("1970-01-01"))
        series.count(_SYNTHETIC, early if column is None else np.isin(codes, ["6"])[rows])


def _whole(code: str) -> str:
    """A code that a spreadsheet may have written as 25.0."""
    return re.sub(r"[.,]0*$", "", code.strip())
