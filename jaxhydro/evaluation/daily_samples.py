"""The record and the replicates, each boiled down to the same yearly values and monthly moments."""

from collections.abc import Sequence
from dataclasses import dataclass

import jax
import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.common.dates import calendar_years
from jaxhydro.core.calendar import LEAP_DAY, MONTH_EDGES, is_leap
from jaxhydro.engine import runner
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator
from jaxhydro.evaluation.day_counts import CountDays, YearCounts, count_read_days, highest_average
from jaxhydro.records.record import suspect_flag
from jaxhydro.records.totals import annual, monthly
from jaxhydro.records.weekends import gauge_readings

Series = tuple[str, str]  # variable and site

TOTAL, WET_SHARE = "totals", "wet-day share"
MAXIMA = ("1-day maxima", "2-day maxima", "3-day maxima")
SPELLS = ("longest wet spell", "longest dry spell", "mean wet spell", "mean dry spell")

# The days read singly that a month needs to be judged day by day. A year needs twelve times as many.
_FEWEST_READ = 10

_count_days, _highest_average = jax.jit(count_read_days), jax.jit(highest_average)


@dataclass(frozen=True)
class Sample:
    """One or many replicates of the record's years. The record itself is a sample of one."""

    yearly: dict[str, Float[np.ndarray, "replicate year series"]]
    # The sum and the sum of squares, over the months that the record has.
    monthly: dict[str, Float[np.ndarray, "2 replicate 12 series"]]
    highest_average: Float[np.ndarray, "replicate year"]


def _yearly(counts: YearCounts, read: Int[np.ndarray, "year 12 series"]) -> dict[str, np.ndarray]:
    """Each year's values, from counts that have replicates first, and the days that were read singly."""
    days = np.maximum(read.sum(1), 1)
    wet = counts.wet_days.sum(2, dtype=np.int32)
    spells = np.maximum(counts.spells, 1)
    lengths = counts.longest[:, :, 0], counts.longest[:, :, 1], wet / spells[:, :, 0], (days - wet) / spells[:, :, 1]
    found = {TOTAL: counts.totals.sum(2), WET_SHARE: wet / days}
    found |= dict(zip(MAXIMA + SPELLS, (*np.moveaxis(counts.maxima, 2, 0), *lengths), strict=True))
    return {name: values.astype(np.float32) for name, values in found.items()}


def _monthly(counts: YearCounts, read: np.ndarray, usable: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    shares = counts.wet_days * (usable[WET_SHARE] / np.maximum(read, 1))
    kept = {TOTAL: counts.totals * usable[TOTAL].astype(float), WET_SHARE: shares}
    return {name: np.stack([each.sum(1), np.einsum("ryms,ryms->rms", each, each)]) for name, each in kept.items()}


def all_site_weights(
    usable: Bool[np.ndarray, "year series"], usual: Float[np.ndarray, "series"]
) -> Float[np.ndarray, "year series"]:
    """Weights for the average of the series that have a `usual` total, and zeros in years that lack over half of them.

    Where some are absent, the rest are scaled by their usual totals, so that losing a wet site is not a drought.
    """
    member = np.isfinite(usual)
    present = usable & member
    level = present @ np.where(member, usual, 0)
    enough = (2 * present.sum(1) >= member.sum()) & (level > 0)
    scale = np.divide(np.nansum(usual) / max(member.sum(), 1), level, out=np.zeros_like(level), where=enough)
    return present * scale[:, None]


class ObservedDays:
    """The record as whole calendar years, with the months and years in which each series can be judged.

    Totals need every day accounted for, so a multi-day total that lies within the period counts. Wet days and maxima
    come from the days that were read singly, here and in the replicates. Spells need every day read singly.
    """

    def __init__(self, record: xr.Dataset, series: Sequence[Series], unmarked_totals: bool = False) -> None:
        self.series = tuple(series)
        self.rain = np.array([variable == "rain" for variable, _ in series])
        days = record["time"].values.astype("datetime64[D]")
        first, last = calendar_years(days[[0, -1]])
        self.years = np.arange(first, last + 1)
        values, lumped, unread = self._on_calendar(record, days, unmarked_totals)
        leap = is_leap(self.years)
        present = ~np.isnan(values)
        read = present & ~unread
        self.rain_days = np.where(read[..., self.rain], values[..., self.rain], np.nan)  # [366, year, gauge]
        self.wettest_day = np.fmax.reduce(np.where(lumped, np.nan, values)[..., self.rain], axis=(0, 1))
        self.read = ~unread if unread.any() else None
        self.read_days = np.add.reduceat(read, MONTH_EDGES[:-1], dtype=np.int16).swapaxes(0, 1)
        present[LEAP_DAY, ~leap] = True
        present = np.logical_and.reduceat(present, MONTH_EDGES[:-1]).swapaxes(0, 1)
        self.months = {TOTAL: present, WET_SHARE: present & (self.read_days >= _FEWEST_READ)}
        self.whole_years = np.asarray(present.all(1))
        self.daily_years = self.whole_years & (self.read_days.sum(1) >= 12 * _FEWEST_READ)
        self.unbroken_years = self.whole_years & ~unread.any(0)
        if lumped.any():
            self._drop_straddling(record)

        filled = jax.device_put(np.fmax(values, 0, out=values)[..., None])
        del values, lumped, unread
        counts = YearCounts(*(np.moveaxis(np.asarray(each), -1, 0) for each in _count_days(filled, leap, self.read)))
        yearly = _yearly(counts, self.read_days)
        with np.errstate(invalid="ignore"):
            usual = np.where(self.rain, (yearly[TOTAL][0] * self.whole_years).sum(0) / self.whole_years.sum(0), np.nan)
        self.total_weights = all_site_weights(self.whole_years, usual)
        self.daily_weights = all_site_weights(self.unbroken_years, usual).astype(np.float32)
        highest = np.asarray(_highest_average(filled, self.daily_weights)).T
        self.sample = Sample(yearly, _monthly(counts, self.read_days, self.months), highest)

    def _on_calendar(self, record: xr.Dataset, days: np.ndarray, unmarked_totals: bool) -> list[np.ndarray]:
        """On [366, year, series]: the values or NaN, the days of marked totals, and all that do not count singly."""
        months = days.astype("datetime64[M]")
        place = MONTH_EDGES[months.astype(int) % 12] + (days - months).astype(int), self._year_of(months)
        values = np.full((len(self.series), 366, len(self.years)), np.nan, np.float32)
        lumped, unread = np.zeros((2, *values.shape), bool)
        for index, (variable, site) in enumerate(self.series):
            column = record[variable].sel(site=site)
            suspect = column[suspect_flag(variable)].values if suspect_flag(variable) in column.coords else False
            values[index][place] = np.where(suspect, np.nan, column.values)
            if variable == "rain":
                (gauge,) = gauge_readings(record[["rain"]].sel(site=[site]), unmarked_totals)
                lumped[index][place], unread[index][place] = gauge.marked, ~gauge.read_daily & ~np.isnan(gauge.rain)
        return [np.ascontiguousarray(np.moveaxis(each, 0, -1)) for each in (values, lumped, unread)]

    def _year_of(self, months: np.ndarray) -> np.ndarray:
        return calendar_years(months) - self.years[0]

    def _drop_straddling(self, record: xr.Dataset) -> None:
        """Leave out the totals of months and years that share a multi-day total with a neighbour."""
        rain = record[["rain"]].sel(site=[site for variable, site in self.series if variable == "rain"])
        by_month = monthly(rain)["rain"]
        months = by_month["time"].values.astype("datetime64[M]")
        place = self._year_of(months)[:, None], (months.astype(int) % 12)[:, None], np.flatnonzero(self.rain)
        self.months[TOTAL][place] &= by_month.notnull().values
        self.whole_years[:, self.rain] &= annual(rain)["rain"].reindex(year=self.years).notnull().values


def simulate(simulator: Simulator, observed: ObservedDays, run: Run, label: str) -> tuple[Sample, list[int]]:
    """Run the replicates through the record's gaps. Also gives the record's series that the sample's columns are."""
    columns = [index for index, key in enumerate(observed.series) if key in simulator.series]
    own = [simulator.series.index(observed.series[index]) for index in columns]
    weights = np.zeros((run.years, len(simulator.series)), np.float32)
    weights[:, own] = observed.daily_weights[:, columns]
    read = None
    if observed.read is not None:
        read = np.ones((366, *weights.shape), bool)
        read[..., own] = observed.read[..., columns]
    shape = (run.replicates, run.years, len(own))
    size = 4 * len(observed.sample.yearly) * np.prod(shape, dtype=float)
    runner.require_memory(size, f"Grading {run.replicates:,} replicates", "Ask for fewer.")
    sample = Sample(
        {name: np.empty(shape, np.float32) for name in observed.sample.yearly},
        {name: np.zeros((2, run.replicates, 12, len(own))) for name in observed.months},
        np.empty(shape[:2], np.float32),
    )
    for piece in simulator.pieces(CountDays(weights, read), run, label):  # type: ignore[arg-type]
        rows, span = slice(piece.replicates.start, piece.replicates.stop), slice(piece.years.start, piece.years.stop)
        counts, sample.highest_average[rows, span] = piece.output
        counts, days = YearCounts(*(each[..., own] for each in counts)), observed.read_days[span][..., columns]
        for name, values in _yearly(counts, days).items():
            sample.yearly[name][rows, span] = values
        usable = {name: months[span][..., columns] for name, months in observed.months.items()}
        for name, sums in _monthly(counts, days, usable).items():
            sample.monthly[name][:, rows] += sums
    return sample, columns
