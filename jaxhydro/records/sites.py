"""The sites table, which gives each site its latitude and longitude."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from jaxhydro.common.errors import InputError, listed
from jaxhydro.records.formats.spreadsheet import sheets
from jaxhydro.records.parsing.cells import COMMENT_MARKS, Cells
from jaxhydro.records.parsing.labels import parse_label, role
from jaxhydro.records.parsing.layout import find_places
from jaxhydro.records.parsing.numbers import MISSING_WORDS, to_number
from jaxhydro.records.series import Place
from jaxhydro.records.sources import source_at, unpack
from jaxhydro.records.text import UnrecognisedError, decode

_DEGREES = re.compile(
    r"""(?i)([NSEW])? *([-−]?)([\d.,]+) *[°º:d ]? *(?:([\d.,]+) *['′’:m ]? *(?:([\d.,]+) *(?:"|″|'')?)?)? *([NSEW])?"""
)


def read_sites(sites: Any) -> dict[str, Place]:
    """The places in a sites table, which is a text file, a workbook or a DataFrame."""
    if isinstance(sites, pd.DataFrame):
        labelled = any(role(str(name)) in ("site", "id") for name in sites) or isinstance(sites.index, pd.RangeIndex)
        frame = sites if labelled else sites.rename_axis("site").reset_index()
        return parse_sites(frame.to_csv(index=False, lineterminator="\n"), "The sites table")
    if not isinstance(sites, str | os.PathLike):
        raise InputError(
            f"sites must be the path of a table of site, lat and lon, or a DataFrame, not {type(sites).__name__}."
        )
    whole = source_at(os.fspath(sites))
    file = whole.name
    failure = UnrecognisedError(f"{file} is not a table of site, lat and lon.")
    for source, data in unpack(whole):
        if data is not None:
            for text in sheets(data, file).values() if data.startswith(b"PK\x03") else [decode(data, source.name)]:
                try:
                    return parse_sites(text, source.name)
                except UnrecognisedError as error:
                    failure = error
    raise failure


def parse_sites(text: str, file: str) -> dict[str, Place]:
    """The places in the text of a sites table."""
    table = find_places(text, file)
    cells, lat, lon, name = table.cells, table.with_role("lat"), table.with_role("lon"), table.with_role("name")
    assert lat is not None and lon is not None
    site = table.with_role("site", "id", "name")
    site = 0 if site is None else site
    if site in (lat, lon):
        raise InputError(f"{file} has no column that names the sites. Head one 'site'.")
    # The hemisphere may be given once, as in "Latitude (°S)".
    south = re.search(r"(?i)[\W_º](s|south)\W*$", table.header[lat])
    west = re.search(r"(?i)[\W_º](w|west)\W*$", table.header[lon])
    places: dict[str, Place] = {}
    for row in range(len(cells)):
        label = cells.cell(row, site)
        blank = all(cells.cell(row, column).lower() in MISSING_WORDS for column in (lat, lon))
        if blank or cells.cell(row, 0).startswith(COMMENT_MARKS[1:]) or cells.row(row) == table.header:
            continue
        if re.match(r"# |(?i:totals?$)", cells.cell(row, 0)):
            continue
        if any(cells.row(row)[len(table.header) :]):
            problem = f"the row has {cells.widths[row]} cells, but the table has {len(table.header)} columns."
            raise cells.error(row, f"{problem} Put quotes around a cell that holds the separator.")
        north, east = _degrees(cells, row, lat, label, "latitude"), _degrees(cells, row, lon, label, "longitude")
        north, east = -abs(north) if south else north, -abs(east) if west else east
        place = Place("" if name is None else cells.cell(row, name), north, east)
        if places.setdefault(label, place)[1:] != place[1:]:
            raise cells.error(row, f"site '{label}' is listed twice, with different coordinates. Remove one.")
    return places


def _degrees(cells: Cells, row: int, column: int, site: str, what: str) -> float:
    text = cells.cell(row, column)
    value = to_number(text, "," if "," in text else ".")
    if value is None and (match := _DEGREES.fullmatch(text)):
        parts = [to_number((part or "0").replace(",", "."), ".") for part in match.group(3, 4, 5)]
        if None not in parts and max(filter(None, parts[1:]), default=0) < 60:
            sign = -1 if match[2] or (match[1] or match[6] or "").upper() in ("S", "W") else 1
            value = sign * sum((part or 0) / 60**place for place, part in enumerate(parts))
    least, most = (-90, 90) if what == "latitude" else (-180, 360)
    if value is None or not least <= value <= most:
        raise cells.error(
            row,
            f"the {what} of site '{site}' is '{text[:40]}'. It must be in degrees from {least} to {most}, with "
            "south and west negative. Check that lat and lon are not swapped.",
        )
    return value


def match_sites(names: Sequence[str], places: Mapping[str, Place]) -> dict[str, Place]:
    """The place of each site that is listed, allowing for letter case, lost zeros, or a name for a number."""
    loose: dict[str, set[str]] = {}
    for label, place in places.items():
        for key in {_loose(label), _loose(place.name), _loose(parse_label(label).site)} - {""}:
            loose.setdefault(key, set()).add(label)
    found = {}
    for name in names:
        labels = [name] if name in places else sorted(loose.get(_loose(name), set()) - set(names))
        if len(labels) > 1:
            raise InputError(
                f"Site '{name}' could be any of {listed(labels)} in the sites table. Spell it as one of them."
            )
        if labels and np.isfinite(places[labels[0]].lat):
            found[name] = places[labels[0]]
    return found


def _loose(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.casefold()).removesuffix(".0").lstrip("0")
