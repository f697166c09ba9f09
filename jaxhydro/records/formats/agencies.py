"""Formats that are ordinary tables once a few facts are known. Each is a `Description` for the one table reader."""

import re
from dataclasses import replace

from jaxhydro.records.formats.description import PLAIN, Description
from jaxhydro.records.parsing.cells import split_cells
from jaxhydro.records.parsing.labels import parse_label, squash
from jaxhydro.records.parsing.layout import Table, find_table
from jaxhydro.records.parsing.notes import fact
from jaxhydro.records.parsing.quantities import other_kind
from jaxhydro.records.text import UnrecognisedError

_DATED = r"(?m)^[ \t\"]*(\d{4}[-/.]\d|\d\d?[-/. ]\w{1,9}[-/. ]\d{4}|\d{8}\b)"
_TENTHS = "rain (0.1 mm)"
_CAMELS_SITE = r"(?i)^(?:camels\w*?_|(?=\d{5,}_))((?:DE\w)?\d+|[A-Z]\d{9})(?:_|$)"


def _rows_from(start: str, text: str, file: str, header: list[str], separator: str = "") -> Table:
    """The rows that begin where a pattern first matches, under a header that the file lacks."""
    if (match := re.search(start, text)) is None:
        raise UnrecognisedError(f"{file} has its notes, but no rows that begin with a date such as 2024-01-31.")
    notes, body = text[: match.start()], text[match.start() :]
    separator = separator or next((mark for mark in "\t;|," if mark in body.partition("\n")[0]), " ")
    return Table(header, split_cells(body, separator, file, notes.count("\n") + 1), notes, [], [])


def _nrfa(text: str, file: str) -> Table:
    name = f"{fact(text[:5000], 'dataType parameter')} ({fact(text[:5000], 'dataType units')})"
    if re.match(r"(?i)amax|pot", kind := fact(text[:5000], "dataType id")):
        raise UnrecognisedError(f"{file} holds NRFA's flood peaks ({kind}). Download daily or monthly values.")
    return _rows_from(_DATED, text, file, ["date", name, "flag", "flag"])


def _camels_flow(text: str, file: str) -> Table:
    return _rows_from(r"\S", text, file, ["site", "year", "month", "day", "flow (ft3/s)", "flag"])


def _met_office(text: str, file: str) -> Table:
    """Estimates are starred, and the last rows may end in "Provisional"."""
    start = text.lower().index("yyyy")
    marks = r"(?im)(?<=[\d-])[*#$]*[ \t]+[a-z].*|(?<=[\d-])[*#$]+|^ *site closed.*"
    return find_table(text[:start] + re.sub(marks, "", text[start:]), file)


def _swat(text: str, file: str) -> Table:
    """After four lines of notes, a year, a day of the year and each gauge's rain, in fields of fixed width."""
    *notes, body = text.lstrip("\n").split("\n", 4)
    body = re.sub(
        r"(?m)^(\d{4})([ \d]{3})(.*?) *$", lambda row: f"{row[1]},{row[2]}" + re.sub(".{5}", r",\g<0>", row[3]), body
    )
    count = body.partition("\n")[0].count(",") - 1
    names = re.findall(r"[^,\s][^,]*", notes[0][7:].strip())
    names = names if len(set(names)) == count else [f"gauge {at + 1}" for at in range(count)]
    table = _rows_from(r"(?m)^\d{4},", "\n".join([*notes, body]), file, ["year", "doy", *names], ",")
    lat, lon = (["", "", *re.findall(".{5}", line[7:])] for line in notes[1:3])
    return replace(
        table,
        below=[["lat", *lat[1:]], ["lon", *lon[1:]]],
        meanings={at + 2: f"{name} rain (mm)" for at, name in enumerate(names)},
    )


def _swat_plus(text: str, file: str) -> Table:
    if not re.search(r"(?i)\.pcp|precip", file + text.partition("\n")[0]):
        raise UnrecognisedError(f"{file} is SWAT+ weather, but not its rain, whose name ends in .pcp.")
    return _rows_from(r"(?m)^ *\d{4}\s+\d+\s+\S+ *$", text, file, ["year", "doy", "rain (mm)"], " ")


def _source(text: str, file: str) -> Table:
    """A table of fields, between the marks EOM and EOH, gives each column's site, quantity and unit."""
    table = _rows_from(r"(?m)(?<=\n)" + _DATED[4:], text, file, [])
    notes = split_cells(table.preamble, table.cells.separator, file)
    rows = [notes.row(at) for at in range(len(notes))]
    keys = next((list(map(squash, row)) for row in rows if squash(row[0]) == "field"), [])
    fields = [dict(zip(keys, row, strict=False)) for row in rows if row[0].isdigit() and any(row[1:])]
    header, meanings = ["date"], {}
    for at, own in enumerate(fields, 1):
        site, element = own.get("site", ""), own.get("elementname") or own.get("name", "")
        header.append(own.get("name") or f"{site}: {element}")
        label = parse_label(re.sub(r"(?i)^downstream (flow)( volume)?$", r"\1", element))
        if label.variable and not (other_kind(element) and label.site):
            meanings[at] = f"{site} {label.site} {label.variable} ({own.get('units', '')})"
    return replace(table, header=header, meanings=meanings)


DESCRIPTIONS = (
    Description(
        "USGS Water Data",
        "monitoringlocationid parametercode value",
        {"value": ""},
        roles={"time": "date", "x": "lon", "y": "lat"},
        kind_by="parametercode statisticid",
        kinds={"(60|30208)( 3| 11)?": "flow", "45( 6)?": "rain"},
        rivals_by="timeseriesid",
    ),
    Description("ECA&D", "souid date", {"rr": _TENTHS}, failed=("qrr", "[19]")),
    Description(
        "KNMI", "stn yyyymmdd", {"rd": _TENTHS, "rh": _TENTHS, "ev24": "evap (0.1 mm)"}, trace=-1, stamped="end"
    ),
    Description(
        "DWD",
        "stationsid eor",
        dict.fromkeys(("rsk", "rs", "r1", "rws10", "morr", "mors", "jarr", "jars"), "rain (mm)"),
        stamped="end",
    ),
    Description(
        "Met Office",
        columns={"rain": "rain (mm)"},
        place=r"Lat:? *(?P<lat>-?[\d.]+),? *Lon:? *(?P<lon>-?[\d.]+)",
        opening=re.compile(r"(?im)^ *yyyy +mm +tmax +tmin +af +rain"),
        table=_met_office,
    ),
    Description("NRFA", site="station id", opening=re.compile(r"(?im)^\W*dataType\W+parameter\W"), table=_nrfa),
    Description(
        "GRDC",
        "yyyymmdd hhmm",
        dict.fromkeys(("value", "original", "calculated"), "flow"),
        notes="(?i)GRDC|discharge",
        site="GRDC No|station",
        failed=("flag", r"99([.,]0*)?"),
    ),
    Description(
        "Water Data Online",
        "timestamp value qualitycode",
        {"value": ""},
        site="station no|station number|station name",
    ),
    Description(
        "CAMELS",
        "year mnth day hr",
        {"prcp": "rain (mm/d)"},
        site_in_name=_CAMELS_SITE,
    ),
    Description(
        "CAMELS",
        opening=re.compile(r"\A\s*\d{8}[ \t]+\d{4}[ \t]+\d\d?[ \t]+\d\d?[ \t]+-?\d+\.\d+[ \t]+[AMP]\b"),
        table=_camels_flow,
    ),
    *(
        Description(
            "CAMELS",
            f"date {flow}",
            dict.fromkeys(("precipitation", "precipitationmean"), "rain (mm)")
            | {"pet": "evap (mm)", flow: "flow (m3/s)"},
            site_in_name=_CAMELS_SITE,
        )
        for flow in ("dischargevol", "dischargevolobs")
    ),
    Description(
        "Caravan",
        "date totalprecipitationsum streamflow",
        {"totalprecipitationsum": "rain (mm)", "streamflow": "flow (mm/d)"}
        | dict.fromkeys(("potentialevaporationsumfaopenmanmonteith", "potentialevaporationsum"), "evap (mm)"),
    ),
    Description(
        "Water Survey of Canada", "id param value sym", {"value": ""}, {"id": "site"}, {"1": "flow (m3/s)"}, "param"
    ),
    Description("Environment Canada", "climateid totalprecip", {"totalprecip": "rain (mm)"}, {"climateid": "site"}),
    Description(
        "Environment Agency",
        "measure datetime value",
        {"value": ""},
        kinds={".*-flow-[mi]-.*m3.?s.*": "flow (m3/s)", ".*-rainfall-.*-mm.*": "rain (mm)"},
        kind_by="measure",
    ),
    Description("ERA5", "validtime tp", {"tp": "rain (m)"}, stamped="end", era5=True),
    Description("Source results", opening=re.compile(r"(?ims)^\W*File version\W.*\bEOM\b"), table=_source),
    Description("SWAT", opening=re.compile(r"(?i)\A\s*\S.*\nLati.*\nLong.*\nElev.*\n\d{4}[ \d]{3}"), table=_swat),
    Description(
        "SWAT+",
        place=r"(?i)elev\s+\S+\s+\S+\s+(?P<lat>-?[\d.]+)\s+(?P<lon>-?[\d.]+)",
        opening=re.compile(r"(?im)^\s*nbyr\s+tstep\s+lat\s+lon\s+elev"),
        table=_swat_plus,
    ),
)


def described_text(text: str, file: str) -> tuple[Table, Description] | None:
    """The table and its description, if the text opens as one of the formats with no ordinary header does."""
    opening = text[:1500]
    for each in DESCRIPTIONS:
        if each.opening and each.table and each.opening.search(opening):
            return each.table(text, file), each
    return None


def described(table: Table) -> Description:
    """The description that suits a table's header, or that of a plain table."""
    words = set(table.words)
    for each in DESCRIPTIONS:
        if each.header and words.issuperset(each.header.split()) and re.search(each.notes, table.preamble):
            named = {word for word, label in zip(table.words, table.header, strict=True) if parse_label(label).variable}
            # Beside a column called rain, RH is humidity and the table is someone's own.
            if not named or named & set(each.columns):
                return each
    return PLAIN
