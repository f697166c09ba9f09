"""GHCN-Daily's fixed-width .dly files, and the meaning of its elements and flags, which NOAA's CSV shares."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxhydro.common.errors import InputError
from jaxhydro.records.parsing.dates import to_dates
from jaxhydro.records.record import Step
from jaxhydro.records.series import Place, Series

ELEMENTS = ("PRCP", "MDPR", "DAPR", "EVAP", "MDEV")
TENTHS = "0.1 mm"
_LINE = re.compile(r"\s*[A-Z]{2}[A-Za-z0-9_-]{9}\d{6}[A-Z0-9*]{4}[ \d-]{4}\d")
_WIDTH = 269
_LONGEST_INFERRED = 7


class Element(NamedTuple):
    """One element's values at one station."""

    days: Shaped[np.ndarray, "row"]
    values: Float[np.ndarray, "row"]
    failed: Bool[np.ndarray, "row"]
    presumed: Bool[np.ndarray, "row"]
    lines: Int[np.ndarray, "row"]


def read_dly(text: str, file: str) -> list[Series] | None:
    """The series in a .dly file, or None if this is not one."""
    if not _LINE.match(text):
        return None
    wanted: dict[str, dict[str, list[tuple[int, str]]]] = {}
    for number, line in enumerate(text.split("\n"), 1):
        if line.strip() and not _LINE.match(line):
            raise InputError(f"{file}, line {number}: this is not a line of GHCN-Daily. Download the file again.")
        if line[17:21] in ELEMENTS:
            wanted.setdefault(line[:11], {}).setdefault(line[17:21], []).append((number, line))
    found = []
    for station, lines in wanted.items():
        elements = {name: _element(rows, file) for name, rows in lines.items()}
        found += station_series(station, elements, "day", TENTHS, file, "GHCN-Daily", Place())
    if not found:
        raise InputError(f"{file} is a GHCN-Daily file with no precipitation (PRCP) or evaporation (EVAP).")
    return found


def _element(rows: list[tuple[int, str]], file: str) -> Element:
    chars = np.array([line.ljust(_WIDTH).encode("ascii", "replace") for _, line in rows], f"S{_WIDTH}")
    slots = chars.view(np.uint8).reshape(-1, _WIDTH)[:, 21:].reshape(-1, 8)
    lines = np.repeat([number for number, _ in rows], 31)
    months = np.repeat([int(line[11:17]) for _, line in rows], 31)
    texts, codes = np.unique(slots[:, :5].copy().view("S5")[:, 0], return_inverse=True)
    bad = np.array([re.fullmatch(rb" *-?\d+", text) is None for text in texts.tolist()])[codes]
    bad |= (months % 100 < 1) | (months % 100 > 12)
    if bad.any():
        raise InputError(f"{file}, line {lines[bad][0]}: the line is damaged or cut short. Download the file again.")
    values = texts.astype(float)[codes]
    days = to_dates(months // 100, months % 100, np.tile(np.arange(1, 32), len(rows)))
    kept = (values != -9999) & ~np.isnat(days)
    return Element(days[kept], values[kept], slots[kept, 6] != ord(" "), slots[kept, 5] == ord("P"), lines[kept])


def station_series(
    station: str, elements: Mapping[str, Element], step: Step, unit: str, file: str, format: str, place: Place
) -> list[Series]:
    """A station's rain and evaporation, with failed values removed and multi-day totals laid out."""
    found = []
    for variable, daily, multiday in (("rain", "PRCP", "MDPR"), ("evap", "EVAP", "MDEV")):
        parts = [elements[name] for name in (daily, multiday) if name in elements]
        if daily not in elements and (variable == "evap" or not parts):
            continue
        days, values, failed, presumed, lines = (np.concatenate(column) for column in zip(*parts, strict=True))
        total = np.arange(len(days)) >= (len(elements[daily].days) if daily in elements else 0)
        series = Series(station, variable, step, days, values, unit, file, format, lines, place)
        series.column = daily
        series.reject(failed | (values < 0))
        series.count("gaps that NOAA presumes to be zero (kept)", presumed)
        if variable == "evap":
            series.reject(total, "multi-day totals (now missing)")
        elif total.any():
            _place_totals(series, total, elements.get("DAPR"))
        found.append(series)
    return found


def _place_totals(series: Series, total: Bool[np.ndarray, "row"], lengths: Element | None) -> None:
    """MDPR holds a multi-day total, and DAPR on the same date holds its length."""
    known = (
        {}
        if lengths is None
        else dict(zip(lengths.days[~lengths.failed].astype(int), lengths.values[~lengths.failed], strict=True))
    )
    periods = np.ones(len(total))
    readings = np.sort(series.days[~np.isnan(series.values)].astype(int))
    for row in np.flatnonzero(total):
        day = series.days[row].astype(int)
        # With no DAPR, a total that closes a short gap covers that gap.
        earlier = readings[: np.searchsorted(readings, day)]
        gap = day - earlier[-1] if len(earlier) else np.inf
        periods[row] = known.get(day, gap if 1 < gap <= _LONGEST_INFERRED else np.inf)
    # The total stands in for any single day's value on its own date.
    kept = total | ~np.isin(series.days, series.days[total & (series.values >= 0) & np.isfinite(periods)])
    series.keep(kept)
    series.spread(periods[kept])
