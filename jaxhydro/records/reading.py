"""`jh.read`: work out what each file is from its content, and join them all into one record."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.common.errors import InputError, listed, notify, unknown
from jaxhydro.common.machine import cores
from jaxhydro.common.progress import progress
from jaxhydro.records.choices import NotChosenError, checked_columns, how_to_choose, only_chosen
from jaxhydro.records.evaporation import mark_false_zero, repeated_years
from jaxhydro.records.formats.agencies import described, described_text
from jaxhydro.records.formats.bom import read_bom, read_note
from jaxhydro.records.formats.exported import read_exported
from jaxhydro.records.formats.ghcn import read_dly
from jaxhydro.records.formats.netcdf import read_netcdf
from jaxhydro.records.formats.noaa import read_noaa, read_noaa_long
from jaxhydro.records.formats.silo import read_silo
from jaxhydro.records.formats.spreadsheet import sheets
from jaxhydro.records.formats.table import read_table
from jaxhydro.records.formats.usgs import read_rdb, read_usgs_table
from jaxhydro.records.inventory import ORIGINS, Origin
from jaxhydro.records.merge import merge
from jaxhydro.records.negatives import NEGATIVE_FLOWS, first_impossible, gap_code, is_nines
from jaxhydro.records.parsing.dates import is_date
from jaxhydro.records.parsing.layout import find_table
from jaxhydro.records.record import RESOLUTION, ValueSource, is_variable, step, suspect_flag, to_days, unit, variables
from jaxhydro.records.sense import check_sense, remove_high_codes, zero_small_negatives
from jaxhydro.records.series import Place, Reading, Series
from jaxhydro.records.sites import match_sites, parse_sites, read_sites
from jaxhydro.records.sources import Source, find_files, is_netcdf, stem, unpack
from jaxhydro.records.subdaily import make_daily
from jaxhydro.records.text import UnrecognisedError, decode
from jaxhydro.records.totals import check_flow_unit

_MOST_THREADS = 4
Contents = list[Series] | dict[str, Place]


def read(
    source: Any,
    *,
    sites: Any = None,
    variable: str | None = None,
    unit: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    columns: Mapping[str | int, str] | None = None,
    day_start: float | None = None,
    utc_offset: float | None = None,
) -> xr.Dataset:
    """Read a file, a folder or a list of them into a Dataset of rain, evap and flow on (time, site) or (year, site).

    Args:
        source: Agency downloads, tables, workbooks, NetCDF or archives of them, in any mixture. Each is a path or an
            http or https address.
        sites: A table of site, lat and lon, as a path or a DataFrame. It may list other sites too.
        variable: What a table holds if its columns do not say: "rain" (the default), "evap", "evap_<kind>" or "flow".
        unit: The unit of values whose file does not state one, such as "in" or "ML/d". Depths are converted to mm.
        dayfirst: Whether 01/02/2024 is in February. Needed only if no date in the column settles it.
        decimal: The decimal mark, "." or ",". Needed only if no number in the table settles it.
        columns: What some columns hold, as in {"RSK": "rain", "Q": "flow (m3/s)"}. Other values are left out. A column
            may also be "site", "date", "year", "month", "day", "doy" or "time". One with no name goes by its number.
        day_start: The hour at which a day starts, for readings more often than daily. By default, 0.
        utc_offset: The hours by which the site's standard time is ahead of UTC, for times that are in UTC.

    Returns:
        The record. Notices say what was left out, assumed or unlikely.

    Example:
        >>> places = "configs/data/synthetic-daily-sites.csv"
        >>> jh.read("configs/data/synthetic-daily.csv", sites=places)
        >>> jh.read("configs/data/synthetic-catchment.csv", columns={"rain": "rain"})
    """
    reading = _options(variable, unit, dayfirst, decimal)
    reading.columns = checked_columns(columns)
    reading.day_start = _hours("day_start", day_start, 0, 23.99)
    reading.utc_offset = _hours("utc_offset", utc_offset, -12, 14)
    files = find_files(source)
    listed_places = None if sites is None else read_sites(sites)
    reading.several = len(files) > 1
    found: list[Series] = []
    places: dict[str, Place] = {}

    def read_one(file: Source) -> tuple[list[Contents], Reading]:
        own = replace(reading, doubts=defaultdict(list))
        return [each if isinstance(each, dict) else _all_checked(each, own) for each in _read_file(file, own)], own

    workers = min(cores(), _MOST_THREADS)
    with (
        progress("Reading files" if len(files) > 9 else None, len(files)) as advance,
        ThreadPoolExecutor(workers) as pool,
    ):
        for contents, own in pool.map(read_one, files) if len(files) > 1 else [read_one(files[0])]:
            for each in contents:
                if isinstance(each, dict):
                    places |= each
                else:
                    found += each
            for message, where in own.doubts.items():
                reading.doubts[message] += where
            advance()
    if unused := [f"'{name}'" for name in reading.columns if name not in reading.matched]:
        had = dict.fromkeys(name for series in found for name in (series.column, *series.left_out) if name)
        raise InputError(
            f"columns= (--column) names {listed(unused)}, which is not in {listed((file.name for file in files), 3)}."
            + f" There is: {listed(had, 30)}." * bool(had)
        )
    found = _with_values(found, files, reading)
    with _showing_how():
        record = merge(found, reading)
    if list(record) != variables(record):
        record = record[variables(record)]
    record = _locate(record, found, places, listed_places, sites)
    if "replicate" not in record.dims:
        _mark_repeats(record)
    _report(record, found, match_sites(record["site"].values.tolist(), listed_places or places), reading)
    return record


def _options(variable: Any, unit: Any, dayfirst: Any, decimal: Any) -> Reading:
    if variable is not None and not is_variable(variable):
        raise unknown("variable", variable, ["rain", "evap", "evap_<kind>", "flow"])
    if unit is not None and not isinstance(unit, str):
        raise InputError(f"unit must be text such as 'in' or 'ML/d', not {unit!r}.")
    if dayfirst not in (None, True, False):
        raise InputError(f"dayfirst must be True or False, not {dayfirst!r}.")
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    return Reading(variable, unit, dayfirst, decimal)


def _hours(name: str, value: Any, least: float, most: float) -> float | None:
    if value is not None and (
        isinstance(value, bool) or not isinstance(value, Real) or not least <= float(value) <= most
    ):
        raise InputError(f"{name} must be a number of hours from {least} to {int(most)}, not {value!r}.")
    return None if value is None else float(value)


def _read_file(file: Source, reading: Reading) -> Iterator[Contents]:
    for member, data in unpack(file):
        reading.several |= member.name != file.name
        try:
            if data is None or is_netcdf(data):
                yield read_netcdf(member.name, data, reading)
            elif data.startswith(b"PK\x03"):
                yield from _read_workbook(data, member.name, reading)
            elif data.startswith(b"\xd0\xcf\x11\xe0"):
                raise UnrecognisedError(
                    f"{member.name} is an old binary .xls file, or has a password. Save it as xlsx or CSV."
                )
            else:
                yield _read_text(decode(data, member.name), member.name, reading)
        except NotChosenError:
            if not reading.several:
                raise
            reading.doubt(member.name, "Files that have none of the chosen columns were passed over")
        except UnrecognisedError:
            if not member.optional:
                raise
            reading.doubt(member.name, "Files that hold no record were passed over")


def _read_workbook(data: bytes, file: str, reading: Reading) -> Iterator[Contents]:
    texts = sheets(data, file)
    failures = []
    for title, text in texts.items():
        name = f"{file}, sheet '{title}'" if len(texts) > 1 else file
        reading.several |= len(texts) > 1
        try:
            yield _read_text(text, name, reading)
        except UnrecognisedError as error:
            failures.append(error)
            reading.doubt(stem(name), "Sheets that hold no record were passed over")
    if len(failures) == len(texts):
        raise failures[0]


def _read_text(text: str, file: str, reading: Reading) -> Contents:
    if (exported := read_exported(text, file, reading)) is not None:
        return exported
    if fixed := read_dly(text, file) or read_noaa_long(text, file, reading):
        return only_chosen(fixed, reading)
    with _showing_how():
        return read_rdb(text, file, reading) or read_note(text) or _read_table(text, file, reading)


@contextmanager
def _showing_how() -> Iterator[None]:
    """End a refusal with how to choose the columns, unless it has said that already."""
    try:
        yield
    except InputError as error:
        if "columns=" not in str(error) and "web page" not in str(error):
            error.args = (f"{error} {how_to_choose()}",)
        raise


def _read_table(text: str, file: str, reading: Reading) -> Contents:
    if known := described_text(text, file):
        return read_table(known[0], reading, known[1])
    try:
        table = find_table(text, file)
    except UnrecognisedError as error:
        try:
            return parse_sites(text, file)
        except UnrecognisedError:
            raise error from None
    dated = table.with_role("date", "time", "year", "month") is not None or "date" in reading.columns.values()
    if (lat := table.with_role("lat")) is not None and not dated:
        # A table of sites may have dates too, but gives each place once.
        repeats = len(table.cells.distinct(lat)[1]) <= len(table.cells) / 2
        if not (repeats and any(map(is_date, table.cells.row(0)))):
            return parse_sites(text, file)
    return (
        read_silo(table, reading)
        or read_bom(table, reading)
        or read_noaa(table, reading)
        or read_usgs_table(table, {}, reading)
        or read_table(table, reading, described(table))
    )


def _all_checked(found: list[Series], reading: Reading) -> list[Series]:
    """A fault in another variable does not stand in the way of the one that was asked for."""
    kept, asked = [], any(series.variable == reading.variable for series in found)
    for series in found:
        try:
            with _showing_how():
                kept.append(_checked(series, reading))
        except InputError as error:
            if not asked or series.variable == reading.variable:
                raise
            reading.doubt(str(error).split(". ")[0], f"The {series.variable} was left out")
    return kept


def _checked(series: Series, reading: Reading) -> Series:
    ours = series.replicate is not None or series.format == "jaxhydro export"
    generated, modelled = series.replicate is not None, series.format in ("NetCDF", "ERA5", "Caravan", "CAMELS")
    while (
        series.variable == "flow" and not generated and (code := gap_code(series.values)) is not None and is_nines(code)
    ):
        series.reject(series.values == code, f"values of {code:g}, taken for a code (now missing)")
    if not ours:
        remove_high_codes(series)
    if series.seconds is None and not modelled and re.search(r"(?i)(/|per )h|hr?\W*-1", series.unit):
        reading.doubt(series.file, f"Values in {series.unit} were taken as the mean over each whole {series.step}")
    if modelled and series.variable.startswith("evap"):
        # The night's dew belongs in the day's total.
        make_daily(series, reading)
    zero_small_negatives(series, modelled)
    if impossible := first_impossible(series.values, series.variable, generated):
        row, what, advice = impossible
        raise InputError(
            f"{series.where(row)}: site '{series.site}' has {what} ({series.values[row]:g}) at "
            f"{series.days[row].astype(RESOLUTION[series.step])}. {advice}"
        )
    make_daily(series, reading)
    if series.variable == "flow":
        series.count(NEGATIVE_FLOWS, series.values < 0)
    stated = series.unit
    series.standardise()
    if not ours:
        check_sense(series, stated, reading)
    if series.variable.startswith("evap") and not generated and series.format not in ("NetCDF", "ERA5"):
        mark_false_zero(series)
    return series


def _with_values(found: list[Series], files: Sequence[Source], reading: Reading) -> list[Series]:
    kept = [series for series in found if not np.isnan(series.values).all()]
    if not kept:
        raise InputError(
            f"Found no values of rain, evaporation or flow in {listed((file.name for file in files), 3)}. "
            + "".join(f"{doubt}. " for doubt in reading.doubts if not doubt.startswith("Columns"))
            + f"A table of coordinates goes in sites= (--sites). {how_to_choose()}"
        )
    sites = {series.site for series in kept}
    for series in found:
        if series.site not in sites:
            reading.doubt(series.site, "Sites with no values at all were left out")
    return kept


def _locate(
    record: xr.Dataset,
    found: Sequence[Series],
    beside: Mapping[str, Place],
    table: Mapping[str, Place] | None,
    source: Any,
) -> xr.Dataset:
    """Add lat and lon: from the user's sites table first, then from one among the files, then from the data's own."""
    names = record["site"].values.tolist()
    places = {series.site: series.place for series in found if np.isfinite(series.place.lat + series.place.lon)}
    places |= match_sites(names, beside) | match_sites(names, table or {})
    absent = [f"'{name}'" for name in names if name not in places]
    if absent and table is not None:
        where = "The sites table" if hasattr(source, "columns") else source
        raise InputError(f"{where} gives no coordinates for site {listed(absent)}. It lists: {listed(table)}.")
    if not places:
        return record
    lat, lon = np.array([places.get(name, Place())[1:] for name in names], float).T
    return record.assign_coords(lat=("site", lat), lon=("site", lon))


def _mark_repeats(record: xr.Dataset) -> None:
    for name in variables(record):
        if name.startswith("evap") and "time" in record.dims:
            marked = repeated_years(to_days(record["time"].values), record[name].values.T, step(record)).T
            if suspect_flag(name) in record.coords:
                marked |= record[suspect_flag(name)].values
            if marked.any():
                record.coords[suspect_flag(name)] = (("time", "site"), marked)


def _report(record: xr.Dataset, found: Sequence[Series], places: Mapping[str, Place], reading: Reading) -> None:
    """Say what was found, in a notice for each kind of finding, and keep each series' own for `inventory`."""
    parts: dict[tuple[str, str], list[Series]] = defaultdict(list)
    for series in found:
        parts[series.site, series.variable].append(series)
    origins = {}
    for (site, name), members in parts.items():
        counts = sum((Counter(series.findings) for series in members), Counter[str]())
        station = max(series.place.name for series in members) or places.get(site, Place()).name
        formats = ", ".join(dict.fromkeys(series.format for series in members))
        origins[site, name] = Origin(
            station,
            formats,
            tuple(f"{finding}: {count:,}" for finding, count in counts.items()),
            listed(dict.fromkeys(series.column for series in members)),
            listed(dict.fromkeys(name for series in members for name in series.left_out)),
        )
        if name == "rain" and all(series.source is not None for series in members):
            codes = np.concatenate([series.source[~np.isnan(series.values)] for series in members])  # type: ignore[index]
            if codes.all() and not (codes == ValueSource.OBSERVED).any() and members[0].site.isdigit():
                reading.doubt(site, "No day of the rain was observed at the gauge: SILO interpolated or spread it all")
        for finding, count in counts.items():
            if not finding.endswith("(kept)"):
                reading.doubt(f"{count:,} at {site}", f"The {name} has {finding}")
            elif "synthetic pan" in finding and reading.variable != "flow":
                reading.doubt(
                    site,
                    "Early evaporation is SILO's synthetic series, which a fit will use unless you give it "
                    "period={'evap': (1970, LAST_YEAR)}",
                )
    record.encoding[ORIGINS] = origins
    if reading.variable and reading.variable not in record:
        notify(
            f"variable='{reading.variable}' was not used, as the files say that they hold {listed(variables(record))}."
        )
    if reading.unit and not reading.unit_for("rain") and "flow" not in record:
        notify(f"unit='{reading.unit}' was not used, as it is for flow and the files hold none.")
    if "flow" in record and (unit(record, "flow") or step(record) != "year"):
        check_flow_unit(record)
    if reading.day_start and not any("day_start=" in message for message in reading.doubts):
        notify("day_start was not used, as the files have no readings more often than daily.")
    for message, where in reading.doubts.items():
        notify(f"{message}: {listed(where, 5)}.")
