"""CSV and .sdt for river models: a folder of files, and a manifest that says what each holds."""

import csv
import functools
import io
import json
import re
import unicodedata
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from jaxhydro.common.dates import calendar_years
from jaxhydro.common.errors import InputError, notify
from jaxhydro.common.machine import cores
from jaxhydro.common.store import plain_or_text, stamp
from jaxhydro.exports.digits import Chars, columns_text, date_stamps, rows_text, year_stamps
from jaxhydro.exports.feed import Chunk, Feed, labels_of
from jaxhydro.records.formats.exported import MANIFEST
from jaxhydro.records.record import unit
from jaxhydro.records.sources import MOST_FILES
from jaxhydro.records.text import guard_cell

LAST_YEAR = 9999
# Enough values for NumPy's overhead to vanish, and few enough to stay in the cache.
_BLOCK_VALUES = 2**18
_SITES_AT_ONCE = 16


class _Sheet(NamedTuple):
    """One file: a variable at some sites for some replicates. A label such as the phase has no sites."""

    file: str
    variable: str
    sites: list[int]
    replicates: range


def dated(format: str, step: str) -> bool:
    """Whether the files have dates with four-digit years."""
    return format == "sdt" or (format != "netcdf" and step != "year")


def first_year(format: str, step: str, years: int) -> int:
    """Where a generated run starts by default: in year 1, unless only year 0 lets its dates fit."""
    return 0 if dated(format, step) and years == LAST_YEAR + 1 else 1


def check_text(feed: Feed, format: str) -> None:
    """Refuse, before any work is done, what text files cannot hold."""
    first, last = feed.year(0), feed.year(feed.length - 1)
    if dated(format, feed.step) and not 0 <= first <= last <= LAST_YEAR:
        advice = "choose another start_year" if last - first < LAST_YEAR else "set start_year to 0"
        raise InputError(
            f"The dates run from year {first:,} to {last:,}, but text files hold only 0000 to {LAST_YEAR}. Cut the run "
            "into replicates with split_years (--split-years 2000, say), "
            + f"{advice}, " * (last - first <= LAST_YEAR)
            + "or use NetCDF."
        )
    if (files := _count_files(feed, format)) > MOST_FILES:
        raise InputError(
            f"That makes {files:,} files, and the limit is {MOST_FILES:,}. Use format 'csv-by-replicate' or 'netcdf'."
        )


def announce_year_zero(feed: Feed, format: str) -> None:
    if dated(format, feed.step) and feed.year(0) == 0:
        notify(
            "The dates start in the year 0000, a leap year, so that 10,000 years fit in four digits. Some programs "
            "have no such year, Python's datetime and bulum among them. For those use 9,999 years, or split_years."
        )


def text_size(feed: Feed, format: str, decimals: int | None) -> float:
    """About how many bytes the files will take."""
    values = sum(map(len, feed.series.values())) * len(feed.replicates)
    cell = (9 if "flow" in feed.series else 3 if feed.step == "day" else 6) + (3 if decimals is None else decimals)
    return values * feed.length * cell + _count_files(feed, format) * (feed.length * 11 + 4096)


def _count_files(feed: Feed, format: str) -> int:
    series = len(feed.series) if format == "csv-by-site" else sum(map(len, feed.series.values()))
    return series * (1 if format == "csv-by-replicate" else len(feed.replicates))


def write_text(feed: Feed, folder: Path, format: str, decimals: int | None) -> list[str]:
    """Write the files, and return their names. "csv-by-replicate" needs chunks that hold every replicate."""
    sheets: list[_Sheet] = []
    by_replicate: dict[int, list[_Sheet]] = {}
    manifest: dict[str, Any] = {}
    with ThreadPoolExecutor(min(cores(), 8)) as pool:
        for chunk in feed.chunks():
            if not sheets:
                sheets = list(_sheets(feed, format, labels_of(chunk.data)))
                manifest = _manifest(feed, chunk.data, sheets)
                for sheet in sheets:
                    (folder / sheet.file).write_bytes(b"" if format == "sdt" else _header(feed, sheet, format))
                    by_replicate.setdefault(sheet.replicates.start, []).append(sheet)
            for name, found in manifest["replicates"].items():
                found[chunk.replicates] = chunk.data[name].values.tolist()
            times = feed.times(chunk.start, chunk.start + chunk.data.sizes[feed.dim])
            if format == "sdt":
                stamps = date_stamps(times, b" ", b" ")
            else:
                stamps = year_stamps(calendar_years(times)) if feed.step == "year" else date_stamps(times, b"-", b",")
            write = functools.partial(_append, folder, stamps, decimals, b"-9999" if format == "sdt" else b"")
            # Taking every result raises the first error, and cancels the rest.
            list(pool.map(write, _batches(chunk, by_replicate, len(feed.replicates), format)))
    (folder / MANIFEST).write_text(json.dumps(manifest, default=plain_or_text), encoding="utf-8")
    return [sheet.file for sheet in sheets]


def _sheets(feed: Feed, format: str, labels: list[str]) -> Iterator[_Sheet]:
    count = len(feed.replicates)
    names = [f"_r{number}" if count > 1 else "" for number in _replicate_names(feed)]
    groups = (
        [("", range(count))]
        if format == "csv-by-replicate"
        else [(names[at], range(at, at + 1)) for at in range(count)]
    )
    taken: set[str] = set()
    for variable, sites in [*feed.series.items(), *((label, []) for label in labels)]:
        if variable in feed.series and not sites:
            continue
        apart = format != "csv-by-site" and bool(sites)
        for columns in [[site] for site in sites] if apart else [sites]:
            stem = _safe_stem(f"{variable}_{feed.sites[columns[0]]}" if apart else variable, taken)
            for suffix, replicates in groups:
                yield _Sheet(f"{stem}{suffix}.{format[:3]}", variable, columns, replicates)


def _replicate_names(feed: Feed) -> list[str]:
    numbered = feed.replicates.dtype.kind in "iu" and len(set(feed.replicates)) == len(feed.replicates)
    numbers = feed.replicates if numbered else np.arange(len(feed.replicates))
    width = len(str(numbers.max()))
    return [str(number).zfill(width) for number in numbers]


def _safe_stem(name: str, taken: set[str]) -> str:
    """A name that any file system accepts, and that differs from those taken even where letter case does not count."""
    base = (
        re.sub(r"[^\w.-]+", "_", unicodedata.normalize("NFKC", name)).encode()[:100].decode(errors="ignore").strip("._")
    )
    stem, copies = base, 1
    while stem.casefold() in taken:
        copies += 1
        stem = f"{base}~{copies}"
    taken.add(stem.casefold())
    return stem


def _header(feed: Feed, sheet: _Sheet, format: str) -> bytes:
    if format == "csv-by-replicate":
        names = [f"r{number}" for number in _replicate_names(feed)]
    else:
        names = [feed.sites[site] for site in sheet.sites] or [sheet.variable]
    line = io.StringIO()
    cells = [guard_cell(" ".join(name.split())) for name in names]
    # Quoting keeps a semicolon from starting a new cell where it is the spreadsheet's separator.
    quoting: Any = csv.QUOTE_ALL if any(";" in cell for cell in cells) else csv.QUOTE_MINIMAL
    csv.writer(line, lineterminator="\n", quoting=quoting).writerow(["year" if feed.step == "year" else "date", *cells])
    return line.getvalue().encode()


def _manifest(feed: Feed, data: xr.Dataset, sheets: list[_Sheet]) -> dict[str, Any]:
    degrees = [
        data[axis].values if axis in data.coords else np.full(len(feed.sites), np.nan) for axis in ("lat", "lon")
    ]
    numbers = list(map(int, _replicate_names(feed)))
    own = [name for name, coord in data.coords.items() if coord.dims == ("replicate",) and name != "replicate"]
    return stamp("ensemble") | {
        "about": {key: value for key, value in data.attrs.items() if not key.startswith("jaxhydro_")},
        "step": feed.step,
        "start_month": feed.start_month,
        "units": {name: unit(data, name) for name in feed.series},
        "sites": {
            site: [None if np.isnan(axis[at]) else axis[at] for axis in degrees] for at, site in enumerate(feed.sites)
        },
        "labels": {name: data[name].attrs for name in labels_of(data)},
        "replicates": {name: [None] * len(numbers) for name in own},
        "files": {
            sheet.file: [
                [sheet.variable, site, numbers[replicate]]
                for site in [feed.sites[at] for at in sheet.sites] or [""]
                for replicate in sheet.replicates
            ]
            for sheet in sheets
        },
    }


def _batches(
    chunk: Chunk, by_replicate: dict[int, list[_Sheet]], count: int, format: str
) -> Iterator[tuple[list[_Sheet], np.ndarray]]:
    """A chunk's files in small batches, each with its variable as [replicate, time, site]."""
    arrays = {name: chunk.data[name].values for name in {sheet.variable for sheet in by_replicate[0]}}
    for at, replicate in enumerate(range(count)[chunk.replicates]):
        for name, array in arrays.items():
            sheets = [sheet for sheet in by_replicate.get(replicate, []) if sheet.variable == name]
            values = array if format == "csv-by-replicate" else array[at : at + 1]
            for start in range(0, len(sheets), _SITES_AT_ONCE):
                yield sheets[start : start + _SITES_AT_ONCE], np.atleast_3d(values)


def _append(
    folder: Path, stamps: Chars, decimals: int | None, missing: bytes, batch: tuple[list[_Sheet], np.ndarray]
) -> None:
    sheets, values = batch
    if decimals is None:
        decimals = 6 if sheets[0].variable == "flow" else 3
    with ExitStack() as stack:
        files = [stack.enter_context((folder / sheet.file).open("ab")) for sheet in sheets]
        sites = [site for sheet in sheets for site in sheet.sites or [0]]
        # Neighbouring sites are taken together, since a lone column would fetch a cache line for every value.
        columns = slice(sites[0], sites[-1] + 1) if sites[-1] - sites[0] == len(sites) - 1 else sites
        rows = max(_BLOCK_VALUES // (len(values) * len(sites)), 1)
        for start in range(0, len(stamps), rows):
            dates, block = stamps[start : start + rows], values[:, start : start + rows][:, :, columns]
            if len(values) == 1 and len(sheets) == len(sites):
                texts = columns_text(dates, block[0], decimals, missing)
            else:
                tables = block if len(values) == 1 else block.T
                texts = (rows_text(dates, table, decimals, missing) for table in tables)
            for file, text in zip(files, texts, strict=True):
                file.write(text.data)
