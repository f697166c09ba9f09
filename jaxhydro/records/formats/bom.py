"""The Bureau of Meteorology's rainfall downloads: daily (IDCJAC0009), monthly (IDCJAC0001) and their notes."""

import re

from jaxhydro.common.errors import InputError
from jaxhydro.records.choices import NotChosenError, chosen_values, names_values
from jaxhydro.records.formats.across import month_columns, unstack_months
from jaxhydro.records.parsing.cells import groups
from jaxhydro.records.parsing.labels import squash
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.numbers import numbers
from jaxhydro.records.parsing.timeline import timeline
from jaxhydro.records.series import UNCHECKED, Place, Reading, Series


def read_bom(table: Table, reading: Reading) -> list[Series] | None:
    """The series in a Bureau file, or None if this is not one."""
    header = [squash(label) for label in table.header]
    station = table.with_role("site")
    if station is None or not {"productcode", "bureauofmeteorologystationnumber"} & set(header):
        return None
    product = "".join(re.findall(r"IDCJ[A-Z]{2}\d{4}", " ".join(table.cells.row(0)).upper())[:1])
    months = month_columns(table)
    amounts = months or [at for at, label in enumerate(header) if re.match("rainfallamount|monthlyprecip", label)]
    if not amounts or product not in ("", "IDCJAC0001", "IDCJAC0009"):
        raise InputError(
            f"{table.cells.file} is the Bureau's product {product or 'for another element'}, which is not rainfall. "
            "Download daily (IDCJAC0009) or monthly (IDCJAC0001) rainfall."
        )
    if names_values(reading) and not set(chosen_values(table.header, reading)) & set(amounts):
        raise NotChosenError(table.cells.file, table.header, reading)
    cells, step, days = timeline(table, amounts, reading)
    values = numbers(cells, {at: table.header[at] for at in amounts}, reading.decimal)
    periods = {at: table.header[at] for at, label in enumerate(header) if label.startswith("periodoverwhich")}
    codes, stations = cells.distinct(station)
    found = []
    for number, rows in zip(stations, groups(codes), strict=True):
        site, part = number.zfill(6), cells.take(rows)
        if months:
            dates, rain, lines = unstack_months(
                days[rows], [column[rows] for column in values], list(months.values()), part.lines
            )
            found.append(Series(site, "rain", "month", dates, rain, "mm", cells.file, "BoM monthly", lines))
            continue
        step = "day" if "day" in header else "month"
        name = "BoM daily" if step == "day" else "BoM monthly"
        series = Series(site, "rain", step, days[rows], values[0][rows], "mm", cells.file, name, part.lines)
        if (quality := table.column("quality")) is not None:
            series.count(UNCHECKED, part.matches(quality, "N") & (series.values >= 0))
            series.reject(part.matches(quality, "[WSI]"))
        if periods:
            series.spread(numbers(part, periods, reading.decimal)[0])
        series.column = table.header[min(amounts)]
        found.append(series)
    return found


def read_note(text: str) -> dict[str, Place] | None:
    """The station described by the Note.txt that comes in a download, or None if this is not one."""
    number = re.search(r"(?im)^ *Bureau of Meteorology station number: *(\d+)", text) if len(text) < 20_000 else None
    if number is None:
        return None
    name = re.search(r"(?im)^\s*Station name: *(.*)", text)
    lat, lon = (re.search(rf"(?im)^\s*{word}[^:\n]*: *(-?\d+\.?\d*)", text) for word in ("Latitude", "Longitude"))
    place = Place(name[1].strip() if name else "", float(lat[1] if lat else "nan"), float(lon[1] if lon else "nan"))
    return {number[1].zfill(6): place}
