"""A daily record as one array on the 366-step calendar, checked and cut to each variable's fitting period."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.common.dates import calendar_years
from jaxhydro.common.errors import InputError, listed, notify, unknown, whole_number
from jaxhydro.common.geo import distances_km
from jaxhydro.core.calendar import LEAP_DAY, MONTH_DAYS, MONTH_EDGES, day_steps, is_leap
from jaxhydro.models.daily.phases import PHASES
from jaxhydro.records.daily_rain import UNREAD, rain_to_fit
from jaxhydro.records.record import ACCUMULATED, for_fitting, step, suspect_flag, variables

LEAST_DAYS = 730
LEAST_WET_DAYS = 30
LEAST_MONTHS = 9
LEAST_OBSERVED = 28  # days, for a month to have a wet share of its own
_MISSING_DAYS, _MISSING_MONTHS = 2, 1
# Stands in for the distance between two places when either has no coordinates.
_NOMINAL_KM = 100.0


@dataclass(frozen=True, eq=False)
class DailyRecord:
    """Rain series come first. NaN marks a gap, and 29 February in a common year."""

    values: Float[np.ndarray, "year 366 series"]
    years: Int[np.ndarray, "year"]
    series: tuple[tuple[str, str], ...]  # variable and site
    km: Float[np.ndarray, "series series"]
    located: bool  # whether every distance is a real one
    unread: Bool[np.ndarray, "year 366 gauge"]  # the days that may be shares of a multi-day total

    @property
    def gauges(self) -> int:
        """The number of rain series."""
        return sum(variable == "rain" for variable, _ in self.series)

    @property
    def rain(self) -> Float[np.ndarray, "year 366 gauge"]:
        return self.values[..., : self.gauges]

    @property
    def evap(self) -> Float[np.ndarray, "year 366 evap"]:
        return self.values[..., self.gauges :]

    @property
    def labels(self) -> np.ndarray:
        """A name for each series, such as "rain at 041522"."""
        return np.array([f"{variable} at {site}" for variable, site in self.series])

    def yesterday(self, values: Float[np.ndarray, "year 366 n"]) -> Float[np.ndarray, "year 366 n"]:
        """The value on the day before each day."""
        before = np.roll(np.concatenate(values), 1, axis=0).reshape(values.shape)
        before[np.diff(self.years, prepend=self.years[0]) != 1, 0] = np.nan
        common = ~is_leap(self.years)
        before[common, LEAP_DAY + 1] = before[common, LEAP_DAY]
        return before

    def only(self, years: Bool[np.ndarray, "year"]) -> "DailyRecord":
        return replace(self, values=self.values[years], years=self.years[years], unread=self.unread[years])

    def shortfalls(self) -> dict[int, str]:
        """What each series lacks, for those with too little data to fit."""
        days, wet = month_sums(np.isfinite(self.values)), (self.values > 0).sum((0, 1))
        found = {}
        for index, (count, months) in enumerate(zip(days.sum(0), (days > 0).sum(0), strict=True)):
            if count < LEAST_DAYS:
                found[index] = f"{count:.0f} days, and needs {LEAST_DAYS}"
            elif wet[index] < LEAST_WET_DAYS:
                found[index] = f"{wet[index]} days above zero, and needs {LEAST_WET_DAYS}"
            elif months < LEAST_MONTHS:
                found[index] = f"values in {months} of the calendar months, and needs {LEAST_MONTHS}"
        return found

    def by_phase(self, phase: Int[np.ndarray, "year"] | None) -> list["DailyRecord"]:
        """The record of each phase. A series with too little data in a phase keeps all its years there."""
        if phase is None:
            return [self]
        parts = []
        for index, name in enumerate(PHASES):
            part = self.only(phase == index)
            short = list(part.shortfalls())
            if len(short) == len(self.series):
                raise InputError(
                    f"The record ({self.years[0]}-{self.years[-1]}) has too little data in the {name} phase to fit "
                    "a regime. Use a longer record, other phases, or regime='none'."
                )
            if short:
                notify(
                    f"Too little data in the {name} phase, so all years stand in for it: {listed(self.labels[short])}."
                )
                kept = (phase == index)[:, None] | np.isin(np.arange(len(self.series)), short)
                part = replace(self, values=np.where(kept[:, None], self.values, np.nan))
            parts.append(part)
        return parts


def month_sums(values: Float[np.ndarray, "year 366 n"]) -> Float[np.ndarray, "12 n"]:
    """Sums over all years for each calendar month, skipping gaps."""
    return np.add.reduceat(np.nansum(values, axis=0, dtype=float), MONTH_EDGES[:-1])


def year_month_sums(values: Float[np.ndarray, "year 366 n"]) -> Float[np.ndarray, "year 12 n"]:
    """The same for each year on its own."""
    return np.stack([np.nansum(values[:, first:end], 1, float) for first, end in pairwise(MONTH_EDGES)], axis=1)


def anomaly_sums(
    daily: DailyRecord, anomaly: Float[np.ndarray, "year 366 n"]
) -> tuple[Float[np.ndarray, "year 12 n"], Float[np.ndarray, "year n"]]:
    """Monthly and annual sums on an unbroken run of years. A small gap counts as usual weather, and a larger is NaN."""
    known = np.add.reduceat(np.isfinite(anomaly), MONTH_EDGES[:-1], axis=1, dtype=np.int16)
    length = MONTH_DAYS - np.outer(~is_leap(daily.years), np.arange(12) == 1)
    sums = np.add.reduceat(np.nan_to_num(anomaly), MONTH_EDGES[:-1], axis=1)
    monthly = np.full((np.ptp(daily.years) + 1, *sums.shape[1:]), np.nan)
    monthly[daily.years - daily.years[0]] = np.where(length[..., None] - known <= _MISSING_DAYS, sums, np.nan)
    return monthly, np.where(np.isnan(monthly).sum(1) <= _MISSING_MONTHS, np.nansum(monthly, 1), np.nan)


def fitting_record(
    record: xr.Dataset, model: str, period: Any, seed: int, unmarked_totals: Any, observed_only: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """The rain and evaporation that a daily model may learn from, and the record that its fit keeps.

    Multi-day totals are spread in the first, and as they were written in the second.
    """
    if step(record) != "day":
        raise InputError(f"'{model}' needs a daily record, and this one has a value for each {step(record)}.")
    if "rain" not in record:
        raise InputError(f"'{model}' needs rain, and the record has only {listed(variables(record))}.")
    if "flow" in record:
        notify(f"'{model}' models rain and evaporation. The record's flow is left out.")
        record = record.drop_vars("flow")
    year = calendar_years(record["time"].values)
    periods = _periods(period, variables(record))
    record = record.copy()
    for name, (first, last) in periods.items():
        inside = (first <= year) & (year <= last)
        if record[name][inside].isnull().all():
            raise InputError(f"The record has no {name} from {first} to {last}. It covers {year[0]} to {year[-1]}.")
        record[name] = record[name].copy(data=np.where(inside[:, None], record[name].values, np.nan))
        flag = ACCUMULATED if name == "rain" else suspect_flag(name)
        if flag in record.coords:
            record.coords[flag] = (record[flag].dims, record[flag].values & inside[:, None])
    record = for_fitting(record)
    for name in variables(record):
        if record[name].isnull().all():
            if name == "rain" or name in periods:
                raise InputError(f"The record has no observed {name} to fit. Choose another period or record.")
            notify(f"The record has no observed {name}, so the fit has none.")
            record = record.drop_vars(name)
    return rain_to_fit(_trimmed(record), seed, unmarked_totals, observed_only)


def daily_record(record: xr.Dataset) -> DailyRecord:
    """The array for a record from `fitting_record`."""
    sites, names = record["site"].values, variables(record)
    present = np.array([record[name].notnull().any("time").values for name in names])
    if not present.any(0).all():
        raise InputError(f"No data to fit at {listed(sites[~present.any(0)])}. Leave out each such site.")
    if not present[0].all():
        notify(f"No rain to fit at {listed(sites[~present[0]])}: only evaporation will be generated there.")
    year, day = calendar_years(record["time"].values), day_steps(record["time"].values)
    values = np.full((year[-1] - year[0] + 1, 366, present.sum()), np.nan, np.float32)
    columns = [record[name].values[:, has] for name, has in zip(names, present, strict=True)]
    values[year - year[0], day] = np.concatenate(columns, axis=1, dtype=np.float32)
    unread = np.zeros((*values.shape[:2], present[0].sum()), bool)
    unread[year - year[0], day] = record[UNREAD].values[:, present[0]]
    variable, site = np.nonzero(present)
    lat, lon = (record[key].values[site] if key in record.coords else site * np.nan for key in ("lat", "lon"))
    km = np.where(site[:, None] == site, 0, distances_km(lat, lon))
    series = tuple((names[v], str(sites[s])) for v, s in zip(variable, site, strict=True))
    years = np.arange(year[0], year[-1] + 1)
    return DailyRecord(values, years, series, np.nan_to_num(km, nan=_NOMINAL_KM), bool(np.isfinite(km).all()), unread)


def require_enough(daily: DailyRecord) -> None:
    """Name every series that cannot be fitted."""
    if short := daily.shortfalls():
        lacks = listed((f"{daily.labels[index]} has {lack}" for index, lack in short.items()), most=20)
        raise InputError(f"Too little data to fit: {lacks}. Leave out each such site, or widen the period.")


def _trimmed(record: xr.Dataset) -> xr.Dataset:
    """The record from its first value to its last."""
    filled = np.flatnonzero(np.any([record[name].notnull().any("site") for name in variables(record)], axis=0))
    return record.isel(time=slice(filled[0], filled[-1] + 1)) if len(filled) > 1 else record


def _periods(period: Any, names: list[str]) -> dict[str, tuple[int, int]]:
    """Each variable's first and last year. "evap" also speaks for any evap_<kind> that has no period of its own."""
    if period is None:
        return {}
    given = dict(period) if isinstance(period, Mapping) else dict.fromkeys(names, period)
    for name in given:
        if name not in names and not (name == "evap" and len(names) > 1):
            raise unknown("variable in period:", name, names)
    spans = {name: given.get(name, given.get(name.split("_")[0])) for name in names}
    return {name: year_span(f"The period of {name}", span) for name, span in spans.items() if span is not None}


def year_span(what: str, span: Any) -> tuple[int, int]:
    """Check a first and a last year."""
    if not isinstance(span, list | tuple | np.ndarray) or len(span) != 2:
        raise InputError(f"{what} must be a first and a last year, such as (1970, 2004), not {span!r}.")
    first, last = (whole_number(f"{what}: each year", year, 0, 10**6) for year in span)
    if first > last:
        raise InputError(f"{what} ends ({last}) before it starts ({first}).")
    return first, last
