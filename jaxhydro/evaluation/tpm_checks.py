"""Boughton's own checks of one gauge: its totals with and without the adjustment, its spells, and A and F varied."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from jaxhydro.core.calendar import LEAP_DAY, MONTH_EDGES, is_leap
from jaxhydro.engine.runner import Run
from jaxhydro.models.daily.days import generated_days
from jaxhydro.models.daily.pairwise import MONTHS
from jaxhydro.models.tpm.calibrate import FACTORS, SHAPES, FixedYears
from jaxhydro.models.tpm.gauge import Gauge, as_model
from jaxhydro.models.tpm.record import recorded_totals
from jaxhydro.records.multi_day import marked_totals
from jaxhydro.records.spreading import LONGEST
from jaxhydro.records.weekends import Readings, gauge_readings

RECORD, ADJUSTED, UNADJUSTED = "record", "generated", "generated with F = 1"
EXCEEDANCES = (0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99)
INTERVALS = (10, 100, 10_000, 1_000_000)
YEARS = 20_000
_DAILY_YEARS, _TAIL_YEARS = 2000, 3000


def spell_lengths(rain: Float[np.ndarray, "day"]) -> dict[str, Int[np.ndarray, "spell"]]:
    """The length of every wet and dry spell whose start and end were both seen."""
    kind = np.concatenate([[-1], np.where(np.isnan(rain), -1, rain > 0), [-1]])
    starts = np.flatnonzero(np.diff(kind)) + 1
    first, end = starts[:-1], starts[1:]
    seen = (kind[first - 1] >= 0) & (kind[end] >= 0)
    return {name: (end - first)[seen & (kind[first] == code)] for name, code in (("wet", 1), ("dry", 0))}


@dataclass(frozen=True, eq=False)
class GaugeChecks:
    gauge: Gauge
    record: xr.Dataset  # of this gauge alone
    seed: int
    unmarked_totals: bool = False

    @cached_property
    def _readings(self) -> Readings:
        return gauge_readings(self.record, self.unmarked_totals)[0]

    def _months(self, factor: float) -> Float[np.ndarray, "year 12"]:
        pieces = generated_days(as_model([replace(self.gauge, factor=factor)]), Run(YEARS, seed=self.seed))
        return np.concatenate([np.add.reduceat(each[..., 0], MONTH_EDGES[:-1], 1) for each in pieces])

    @cached_property
    def _generated(self) -> dict[str, Float[np.ndarray, "year 12"]]:
        return {ADJUSTED: self._months(self.gauge.factor).astype(float), UNADJUSTED: self._months(1).astype(float)}

    @cached_property
    def totals(self) -> dict[str, Float[np.ndarray, "year"]]:
        """Annual totals: the record's that F was calibrated to, and generated ones."""
        recorded = recorded_totals(self.record).values[:, 0]
        return {RECORD: recorded[np.isfinite(recorded)]} | {k: each.sum(1) for k, each in self._generated.items()}

    @cached_property
    def means(self) -> pd.DataFrame:
        """The mean of each month, and the mean and sd of the year."""
        totals = marked_totals(self._readings.rain, self._readings.marked)
        rain = self.record["rain"].isel(site=0).copy()
        rain[totals.only(totals.length > LONGEST).rows()] = np.nan  # such a total belongs to no one month
        days = rain["time"].dt.days_in_month
        months = {RECORD: (rain * days).groupby("time.month").mean().values}
        months |= {name: each.mean(0) for name, each in self._generated.items()}
        years = {name: pd.Series(each, dtype=float) for name, each in self.totals.items()}
        columns = {name: [*months[name], years[name].mean(), years[name].std()] for name in months}
        return pd.DataFrame(columns, pd.Index([*MONTHS, "Year", "Year, sd"], name="period"))

    @cached_property
    def spells(self) -> dict[str, dict[str, Int[np.ndarray, "spell"]]]:
        run = Run(_DAILY_YEARS, seed=self.seed)
        rain = np.concatenate(list(generated_days(as_model([self.gauge]), run)))[..., 0]
        real = (np.arange(366) != LEAP_DAY) | is_leap(run.start_year + np.arange(run.years))[:, None]
        recorded = np.where(self._readings.read_daily, self._readings.rain, np.nan)
        # A gap is likelier to fall in a long spell, so the generated years are given the record's gaps.
        read = np.flatnonzero(~np.isnan(recorded))
        span = slice(read[0], read[-1] + 1)
        dates = self.record["time"][span].dt
        year = dates.year.values - dates.year.values[0]
        gaps = np.zeros((year[-1] + 1, 366), bool)
        gaps[year, MONTH_EDGES[dates.month.values - 1] + dates.day.values - 1] = np.isnan(recorded[span])
        rain = np.where(np.resize(gaps, rain.shape), np.nan, rain)
        return {RECORD: spell_lengths(recorded), ADJUSTED: spell_lengths(rain[real])}

    def spell_table(self) -> pd.DataFrame:
        rows = {}
        for kind in ("wet", "dry"):
            for source, spells in self.spells.items():
                days = pd.Series(spells[kind], dtype=float)
                rows[kind, source] = {"mean": days.mean(), "sd": days.std(), "1 in 100": days.quantile(0.99)}
        return pd.DataFrame(rows).T.rename_axis(["spell", "source"])

    @cached_property
    def sensitivity(self) -> dict[str, pd.DataFrame]:
        """Annual totals and maxima as "A" or "F" alone varies, on the same random numbers."""
        fixed = FixedYears.generate(self.gauge, YEARS, self.seed)
        rows = [f"Annual total, exceeded in {chance:.0%} of years" for chance in EXCEEDANCES]
        rows += [f"Wettest day, 1 in {interval:,} years" for interval in INTERVALS]

        def column(shape: float = self.gauge.shape, factor: float = self.gauge.factor) -> list[float]:
            totals = np.quantile(fixed.at(shape).totals(factor), 1 - np.array(EXCEEDANCES))
            few = fixed.first(_TAIL_YEARS).at(shape)
            return [*totals, *(few.depth(interval, factor) for interval in INTERVALS)]

        shapes = np.unique(np.clip(self.gauge.shape * np.array([0.6, 0.8, 1, 1.2, 1.4]), *SHAPES))
        factors = np.unique([1, *np.clip(self.gauge.factor * np.array([0.9, 1, 1.1, 1.25]), *FACTORS)])
        tables = {"A": {a: column(shape=a) for a in shapes}, "F": {f: column(factor=f) for f in factors}}
        index = pd.Index(rows, name="quantity")
        return {name: pd.DataFrame(each, index).rename_axis(columns=name) for name, each in tables.items()}
