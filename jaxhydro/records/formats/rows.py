"""The rows of a long table, grouped by site and variable, and where each site is."""

import re
from collections.abc import Iterator

import numpy as np

from jaxhydro.records.choices import chosen_values, meaning, names_values
from jaxhydro.records.formats.description import PLAIN, Description
from jaxhydro.records.parsing.cells import Cells, Rows, groups
from jaxhydro.records.parsing.labels import UNSAID, Label, parse_label, role
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.notes import fact
from jaxhydro.records.parsing.numbers import numbers, to_number
from jaxhydro.records.parsing.quantities import other_kind
from jaxhydro.records.series import Place, Reading


def kind_columns(table: Table, form: Description) -> list[int]:
    """The columns that say what each row of a long table holds."""
    found = map(table.column, form.kind_by.split()) if form.kind_by else [table.with_role("variable")]
    return [at for at in found if at is not None]


def row_groups(
    table: Table, cells: Cells, site_column: int | None, reading: Reading, form: Description, left_out: list[str]
) -> Iterator[tuple[Rows | slice, Label, Place]]:
    """The rows of each site, variable and unit in a long table. A wide table is one part."""
    kind_by, unit_column = kind_columns(table, form), table.with_role("unit")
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
            label = next(iter(chosen_values([kind, rival], reading, numbered=False).values()), UNSAID)
            unit = label.unit or unit
        elif form.kinds:
            # A spreadsheet drops a code's leading zeros.
            code = re.sub(r"\b0+|\.0\b", "", kind)
            label = meaning(next((word for sign, word in form.kinds.items() if re.fullmatch(sign, code)), ""))
        else:
            label = UNSAID if other_kind(kind) else parse_label(kind)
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


def column_place(table: Table, column: int, place: Place) -> Place:
    """A described format may give each column's coordinates in rows under the header."""
    rows = {role(row[0]): row[column] for row in table.below if column < len(row)} if table.meanings else {}
    return _at(place.name, rows["lat"], rows["lon"]) if {"lat", "lon"} <= set(rows) else place
