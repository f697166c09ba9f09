"""Daily values from the US Geological Survey, in its tab-separated RDB format."""

import itertools
import re

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.records.choices import NotChosenError, chosen_values, names_values, say_taken
from jaxhydro.records.parsing.cells import groups
from jaxhydro.records.parsing.layout import Table, find_table
from jaxhydro.records.parsing.numbers import numbers
from jaxhydro.records.parsing.timeline import timed_rows
from jaxhydro.records.series import UNCHECKED, Place, Reading, Series

# Parameter and statistic codes: mean discharge, and total precipitation.
_CODES = {"00060_00003": ("flow", "ft3/s"), "30208_00003": ("flow", "m3/s"), "00045_00006": ("rain", "in")}
# With no statistic, the readings are instantaneous.
_CODES |= {code[:5]: meaning for code, meaning in _CODES.items()}
_UNITS = {code: unit for code, (_, unit) in _CODES.items()}
_SERIES = re.compile(r"(?:.*?_)??(\d{5}_000[0-2]\d|(?<=_)\d{5})")
_HEADER = re.compile(r'(?im)^"?agency_cd\b')
_NO_VALUE = r"ice|eqp|ssn|dis|bkw|rat|mnt|fld|pr|tst|dry|\*\*\*"


def read_rdb(text: str, file: str, reading: Reading) -> list[Series] | None:
    """The series in an RDB file, or None if this is not one. Each site has its own header."""
    if "agency_cd" not in text[:100_000].lower():
        return None
    starts = [match.start() for match in _HEADER.finditer(text)]
    if not starts:
        return None
    names = dict(re.findall(r"(?m)^#\s+USGS (\d+) (.*)", text[: starts[0]]))
    found, line = [], text.count("\n", 0, starts[0]) + 1
    for start, end in itertools.pairwise([*starts, len(text)]):
        block = text[start:end]
        if re.search(r"\t\d+[-/.\t]|[,;\"]\d", block):
            found += read_usgs_table(find_table(block, file, line), names, reading)
        line += block.count("\n")
    if not found and names_values(reading):
        raise NotChosenError(file, text[starts[0] :].partition("\n")[0].split(), reading)
    if not found:
        raise InputError(f"{file} is a USGS file with no daily mean discharge (00060) or daily precipitation (00045).")
    return found


def _columns(table: Table, reading: Reading) -> tuple[dict[str, tuple[int, str]], list[str]]:
    """Each variable's column and unit, and the series left out. Of two for one variable, the fuller is read."""
    codes = {at: match[1] for at, label in enumerate(table.header) if (match := _SERIES.fullmatch(label))}
    known = {at: _CODES[code] for at, code in codes.items() if code in _CODES}
    if names_values(reading):
        own = chosen_values(table.header, reading).items()
        known = {at: (name, unit or _UNITS.get(codes.get(at, "")[:5], "")) for at, (_, name, unit) in own}
    places = list(known)
    if len({name for name, _ in known.values()}) < len(known):
        places.sort(key=lambda at: -table.cells.matches(at, r"[\d.,]+").sum())
    columns: dict[str, tuple[int, str]] = {}
    for at in places:
        columns.setdefault(known[at][0], (at, known[at][1]))
    taken = {at for at, _ in columns.values()}
    return columns, [table.header[at] for at in codes if at not in taken]


def read_usgs_table(table: Table, names: dict[str, str], reading: Reading) -> list[Series]:
    """The series in a table whose columns have the USGS's codes, if it has any. `names` are the stations'."""
    station = table.column("site_no")
    if station is None or not any(map(_SERIES.fullmatch, table.header)):
        return []
    columns, left_out = _columns(table, reading)
    if not columns:
        return []
    wanted = [at for at, _ in columns.values()]
    (cells, _, days), seconds = timed_rows(table, wanted, reading, optional=len(table.header))
    taken = {table.header[at]: f"{variable} in {unit}" for variable, (at, unit) in columns.items()}
    say_taken(cells.file, taken, left_out, reading)
    codes, sites = cells.distinct(station)
    found = []
    for (site, rows), (variable, (at, unit)) in itertools.product(
        zip(sites, groups(codes), strict=True), columns.items()
    ):
        part = cells.take(rows)
        worded, dry = part.matches(at, _NO_VALUE), part.matches(at, "zfl")
        values = np.where(dry, 0.0, np.nan)
        measured = np.flatnonzero(~worded & ~dry)
        values[measured] = numbers(part.take(measured), {at: table.header[at]}, reading.decimal)[0]
        place = Place(names.get(site, "").strip())
        series = Series(
            site.zfill(8), variable, "day", days[rows], values, unit, cells.file, "USGS RDB", part.lines, place
        )
        series.column, series.left_out = table.header[at], tuple(left_out)
        series.seconds = None if seconds is None else seconds[rows]
        series.count("days with a code such as Ice for a value (missing)", worded)
        series.reject(values < 0, "days of reverse flow (now missing)")
        if (quality := table.column(f"{table.header[at].lower()}_cd")) is not None:
            series.count(UNCHECKED, part.matches(quality, r"P\b.*") & (series.values >= 0))
        found.append(series)
    return found
