"""What every format's reader is given, and what it hands back."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int, Shaped

from jaxhydro.common.errors import InputError
from jaxhydro.records.record import MONTH, Step
from jaxhydro.records.units import daily_millimetres, flow_unit, is_depth, millimetres, stated_period

FAILED = "values that failed quality control (now missing)"
UNCHECKED = "values not yet checked by the agency (kept)"
_UNPLACED = "multi-day totals of unknown length (now missing)"


class Place(NamedTuple):
    """What is known of a site besides its values."""

    name: str = ""
    lat: float = np.nan
    lon: float = np.nan


@dataclass
class Reading:
    """The user's options for one call of `read`, and the doubts raised along the way."""

    variable: str | None = None
    unit: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    day_start: float | None = None
    utc_offset: float | None = None
    matched: set[str] = field(default_factory=set)
    """The keys of `columns` that some file has had."""
    several: bool = False
    """Whether more than one file or sheet is being read, so that their names must tell them apart."""
    doubts: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def unit_for(self, variable: str) -> str:
        """The user's unit, unless it is for the flow that is being read beside this rain or evaporation."""
        unit = self.unit or ""
        for_flow = flow_unit(unit) and not is_depth(unit) and self.variable in (None, "flow")
        return "" if for_flow and variable != "flow" else unit

    def doubt(self, where: str, message: str) -> None:
        """Keep a notice for the end, so that 150 files with one quirk give one notice."""
        if where not in self.doubts[message][-1:]:
            self.doubts[message].append(where)


@dataclass
class Series:
    """One variable at one site from one file, in the file's order and with its duplicates."""

    site: str
    variable: str
    step: Step
    days: Shaped[np.ndarray, "row"]
    """A datetime64[D] in each period. For annual values, it is in the year's first month."""
    values: Float[np.ndarray, "row"]
    unit: str
    file: str
    format: str
    lines: Int[np.ndarray, "row"] | None = None
    place: Place = field(default_factory=Place)
    replicate: int | None = None
    accumulated: Bool[np.ndarray, "row"] | None = None
    suspect: Bool[np.ndarray, "row"] | None = None
    source: Int[np.ndarray, "row"] | None = None
    """Each value's `ValueSource`, where the file gives one."""
    findings: dict[str, int] = field(default_factory=dict)
    position: int = 0
    """The site's place in an export, whose files would otherwise come in the order of their names."""
    seconds: Int[np.ndarray, "row"] | None = None
    """Each row's time of day, where readings may come more often than daily."""
    stamped: str = ""
    """Whether a time marks the "start" or the "end" of its reading, if the format says."""
    column: str = ""
    left_out: tuple[str, ...] = ()
    """The file's other columns, which were not read."""
    guessed: bool = False
    """Whether nothing said what the values are."""

    def where(self, row: int | np.integer) -> str:
        """The file and line of one value, for a message."""
        return self.file if self.lines is None or self.lines[row] == 0 else f"{self.file}, line {self.lines[row]}"

    def count(self, finding: str, rows: Bool[np.ndarray, "row"]) -> None:
        """Record that a finding holds for some values."""
        if rows.any():
            self.findings[finding] = self.findings.get(finding, 0) + int(rows.sum())

    def reject(self, rows: Bool[np.ndarray, "row"], finding: str = FAILED) -> None:
        """Make some values missing, and count them."""
        self.count(finding, rows & ~np.isnan(self.values))
        self.values = np.where(rows, np.nan, self.values)

    def keep(self, rows: np.ndarray) -> None:
        """Keep only some rows."""
        for name in ("days", "values", "lines", "accumulated", "suspect", "source", "seconds"):
            if getattr(self, name) is not None:
                setattr(self, name, getattr(self, name)[rows])

    def standardise(self) -> None:
        """Convert a depth to millimetres. A flow keeps its unit, in the standard spelling."""
        if (period := stated_period(self.unit)) and period != self.step:
            self.values = self.values * (
                12 if self.step == "year" else self._days_in(self.step) / self._days_in(period)
            )
            self.count(f"rates in {self.unit}, converted to amounts for each {self.step}", ~np.isnan(self.values))
        if self.variable == "flow":
            self.unit = flow_unit(self.unit) or self.unit
            return
        size: float | np.ndarray | None = millimetres(self.unit or "mm")
        if size is None and (rate := daily_millimetres(self.unit)):
            size = rate * self._days_in(self.step)
        if size is None:
            raise InputError(
                f"{self.file}: '{self.unit}' is not a unit of {self.variable}. Use a depth, such as mm or in. If these "
                f"are flows, say so with columns={{'{self.column or 'NAME'}': 'flow'}} (--column)."
            )
        if np.any(size != 1):
            # Rounding makes 3 tenths equal to a typed 0.3.
            self.values = (self.values * size).round(9)
        self.unit = "mm"

    def _days_in(self, period: str) -> Int[np.ndarray, "row"] | int:
        """The length of the day, month or year that each row lies in."""
        if period == "day":
            return 1
        whole = "datetime64[Y]" if period == "year" != self.step else "datetime64[M]"
        starts = self.days.astype(whole).astype("datetime64[M]")
        ends = starts + (12 if period == "year" else 1) * MONTH
        return (ends.astype("datetime64[D]") - starts.astype("datetime64[D]")).astype(int)

    def spread(self, periods: Float[np.ndarray, "row"]) -> None:
        """Given the days that each value covers, put 0 on the days before a multi-day total, and mark them all."""
        totals = np.flatnonzero((periods > 1) & ~np.isnan(self.values))
        if len(totals) == 0:
            return
        self.reject(periods > 366, _UNPLACED)
        covered: set[int] = set()
        dry: set[int] = set()
        days = self.days.astype(np.int64)
        wet = set(days[self.values > 0].tolist())
        for row in totals[periods[totals] <= 366].tolist():
            # A reading inside the stated period means that the gauge was emptied then.
            day = last = int(days[row])
            while day > last - periods[row] + 1 and day - 1 not in wet:
                day -= 1
            dry.update(range(day, last))
            # A total of nothing is known day by day, and so is one that the reading before cuts to a single day.
            covered.update(range(day, last + 1) if self.values[row] > 0 and day < last else ())
        added = np.setdiff1d(np.array(list(dry), np.int64), days)
        days = np.concatenate([days, added])
        self.days = days.astype("datetime64[D]")
        self.values = np.where(np.isin(days, list(dry)), 0.0, np.concatenate([self.values, np.zeros(len(added))]))
        self.lines = None if self.lines is None else np.pad(self.lines, (0, len(added)))
        self.seconds = None if self.seconds is None else np.pad(self.seconds, (0, len(added)))
        self.accumulated = np.isin(days, list(covered))
