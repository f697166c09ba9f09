"""Daily values from the US Geological Survey, in its tab-separated RDB format."""

import itertools
import re

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.records.parsing.cells import groups
from jaxhydro.records.parsing.layout import Table, find_table
from jaxhydro.records.parsing.numbers import numbers
from jaxhydro.records.parsing.timeline import timeline
from jaxhydro.records.series import UNCHECKED, Place, Reading, Series

# Parameter and statistic codes: mean discharge, and total precipitation.
_CODES = {"00060_00003": ("flow", "ft3/s"), "30208_00003": ("flow", "m3/s"), "00045_00006": ("rain", "in")}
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
        if re.search(r"\t\d{4}-|[,;\"]\d", block):
            found += _block(find_table(block, file, line), names, reading)
        line += block.count("\n")
    if not found:
        raise InputError(f"{file} is a USGS file with no daily mean discharge (00060) or daily precipitation (00045).")
    return found


def _block(table: Table, names: dict[str, str], reading: Reading) -> list[Series]:
    columns: dict[str, tuple[int, str]] = {}
    for at, label in enumerate(table.header):
        if label[-11:] in _CODES:
            variable, unit = _CODES[label[-11:]]
            if columns.setdefault(variable, (at, unit))[0] != at:
                reading.doubt(
                    table.cells.file, f"A site has more than one series of {variable}, and the first was read"
                )
    station = table.column("site_no")
    if not columns or station is None:
        return []
    cells, _, days = timeline(table, [at for at, _ in columns.values()], reading, optional=len(table.header))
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
        series.count("days with a code such as Ice for a value (missing)", worded)
        series.reject(values < 0, "days of reverse flow (now missing)")
        if (quality := table.column(f"{table.header[at].lower()}_cd")) is not None:
            series.count(UNCHECKED, part.matches(quality, r"P\b.*") & (series.values >= 0))
        found.append(series)
    return found
