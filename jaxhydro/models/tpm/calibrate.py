"""Calibrating F and A on one fixed set of generated years.

A million-year rainfall cannot be read off a short run, but its chance can. Given the rest of a year, the chance that
one top-state day is the year's wettest and passes a depth is known in closed form, and the sum over those days is an
unbiased estimate with a small error at any depth (Asmussen and Kroese's estimator).
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np
from jaxtyping import Float, Int
from scipy.optimize import brentq, minimize_scalar

from jaxhydro.common.errors import InputError
from jaxhydro.core.calendar import MONTH_OF_DAY
from jaxhydro.engine.runner import Run
from jaxhydro.models.daily.days import generated_days
from jaxhydro.models.tpm.gauge import MONTHS, Gauge, as_model
from jaxhydro.models.tpm.log_boughton import LogBoughton
from jaxhydro.models.tpm.model import LEAST_RATIO

SHAPES = (0.1, 100.0)
FACTORS = (0.05, 20.0)
_MOST_TOP_DAYS = 1_500_000  # bounds the time and memory at a very wet gauge
_FEWEST_YEARS = 4000
_YEARS_FOR_DEPTHS = 20_000

Values = np.ndarray | float


def unadjusted_rain(depth: Values, rest: Values, factor: Values, annual_mean: Values) -> np.ndarray:
    """The day's rain r that the adjustment takes to `depth`. It solves r (F - (F - 1) mean / (rest + r)) = depth."""
    linear = factor * rest - (factor - 1) * annual_mean - depth
    return np.minimum((np.sqrt(linear**2 + 4 * factor * depth * rest) - linear) / (2 * factor), depth / LEAST_RATIO)


@dataclass(frozen=True, eq=False)
class FixedYears:
    """Generated years, with each top-state day kept as its random number, so that A and F can change afterwards."""

    gauge: Gauge
    lighter_total: Float[np.ndarray, "year"]  # of the days below the top state
    lighter_most: Float[np.ndarray, "year"]
    year: Int[np.ndarray, "top_day"]
    month: Int[np.ndarray, "top_day"]
    chance: Float[np.ndarray, "top_day"]

    @classmethod
    def generate(cls, gauge: Gauge, years: int, seed: int) -> Self:
        # Any smooth top state gives back the same random numbers.
        plain = replace(gauge.with_shape(10.0), factor=1.0)
        top_days = plain.days[MONTHS, plain.states - 1].sum()
        years = min(years, max(int(_MOST_TOP_DAYS / max(top_days, 1)), _FEWEST_YEARS))
        limit = plain.top.limit[MONTH_OF_DAY].astype(np.float32)
        parts, done = [], 0
        for days in generated_days(as_model([plain]), Run(years, seed=seed)):
            rain = days[..., 0]
            heavy = rain > limit
            year, day = np.divmod(np.flatnonzero(heavy), 366)
            lighter, month = rain * ~heavy, MONTH_OF_DAY[day]
            chance = plain.top.chance(rain[year, day].astype(float), month)
            parts.append((lighter.sum(1).astype(float), lighter.max(1), year + done, month, chance))
            done += len(rain)
        return cls(gauge, *map(np.concatenate, zip(*parts, strict=True)))

    def first(self, years: int) -> Self:
        days = slice(int(np.searchsorted(self.year, years)))
        lighter = self.lighter_total[:years], self.lighter_most[:years]
        return type(self)(self.gauge, *lighter, self.year[days], self.month[days], self.chance[days])

    def at(self, shape: float) -> "ShapedYears":
        return ShapedYears(self, (self.gauge if shape == self.gauge.shape else self.gauge.with_shape(shape)).top)


@dataclass(frozen=True, eq=False)
class ShapedYears:
    """The fixed years under one value of A."""

    fixed: FixedYears
    top: LogBoughton

    @cached_property
    def _rain(self) -> Float[np.ndarray, "top_day"]:
        return self.top.rain(self.fixed.chance, self.fixed.month)

    @cached_property
    def _totals(self) -> Float[np.ndarray, "year"]:
        return self.fixed.lighter_total + np.bincount(self.fixed.year, self._rain, len(self.fixed.lighter_total))

    @cached_property
    def _rivals(self) -> tuple[Float[np.ndarray, "top_day"], Float[np.ndarray, "year"]]:
        """Each top-state day's chance of beating its year's other days, and any lighter day that beats them all."""
        fixed = self.fixed
        first, second = fixed.lighter_most.astype(float), fixed.lighter_most.astype(float)
        np.maximum.at(first, fixed.year, self._rain)
        leads = self._rain == first[fixed.year]
        np.maximum.at(second, fixed.year, np.where(leads, 0, self._rain))
        rival = np.where(leads, second[fixed.year], first[fixed.year])
        return self.top.chance(rival, fixed.month), np.where(first == fixed.lighter_most, first, 0)

    def _ratio(self, factor: float) -> Float[np.ndarray, "year"]:
        wanted = factor - (factor - 1) * self.fixed.gauge.annual_mean / np.maximum(self._totals, 1e-20)
        return np.maximum(wanted, LEAST_RATIO)

    def totals(self, factor: float) -> Float[np.ndarray, "year"]:
        """Annual totals after the adjustment."""
        return self._totals * self._ratio(factor)

    def monthly_means(self, factor: float) -> Float[np.ndarray, "12"]:
        """The chain's own, times what the adjustment does to the mean. So the years' noise all but cancels."""
        gauge = self.fixed.gauge
        months = (gauge.days * gauge.mean).sum(1)
        unfloored = factor * self._totals - (factor - 1) * gauge.annual_mean
        year = factor * months.sum() - (factor - 1) * gauge.annual_mean + (self.totals(factor) - unfloored).mean()
        return months * year / months.sum()

    def factor_for(self, sd: float) -> float:
        """The F that gives annual totals this sd, or the end of F's range that comes nearest."""

        def excess(factor: float, years: ShapedYears) -> float:
            return float(years.totals(factor).std()) - sd

        low, high = FACTORS
        if excess(low, self) >= 0 or excess(high, self) <= 0:
            return low if excess(low, self) >= 0 else high
        # brentq holds its function until the garbage is next collected, so the years must not be part of it.
        return brentq(excess, low, high, args=(self,), xtol=1e-6)

    def sd_error(self, factor: float) -> float:
        """The standard error of these years' sd, as a share of it. It is large when a few storms make up the sd."""
        totals = self.totals(factor)
        squares = (totals - totals.mean()) ** 2
        return float(squares.std() / (2 * squares.mean() * math.sqrt(len(totals)))) if squares.any() else 0.0

    def exceedance(self, depth: float, factor: float) -> float:
        """The chance that a year's wettest day, after the adjustment, is over `depth`."""
        rest = np.maximum(self._totals[self.fixed.year] - self._rain, 0)
        needed = unadjusted_rain(depth, rest, factor, self.fixed.gauge.annual_mean)
        wins, lighter = self._rivals
        passes = self.top.chance(needed, self.fixed.month)
        return (np.minimum(passes, wins).sum() + (lighter * self._ratio(factor) > depth).sum()) / len(lighter)

    def shortfall(self, depth: float, interval: float, factor: float) -> float:
        """Positive if `depth` is rarer than once in `interval` years. The root keeps it smooth near no chance."""
        return 1 - (interval * self.exceedance(depth, factor)) ** 0.1

    def depth(self, interval: float, factor: float) -> float:
        """The annual maximum that is exceeded once in `interval` years."""

        def shortfall(log_depth: float) -> float:
            return self.shortfall(math.exp(log_depth), interval, factor)

        low = high = math.log(self.top.rain(np.full(12, 1 / interval), MONTHS).max())
        while shortfall(high) < 0:
            low, high = high, high + 0.5
        while low == high or shortfall(low) > 0:
            if low < -14:  # most years have no rain
                return 0.0
            low, high = low - 0.5, low
        return math.exp(brentq(shortfall, low, high, xtol=1e-4))


def shape_for(
    fixed: FixedYears, depth: float, interval: float, factor: float | None, sd: float, site: str, unit: str
) -> float:
    """The A that gives a design rainfall. Unless F is given, it is calibrated to `sd` afresh at every trial of A."""

    def under(log_shape: float) -> tuple[ShapedYears, float]:
        years = fixed.at(math.exp(log_shape))
        return years, years.factor_for(sd) if factor is None else factor

    tried: dict[float, float] = {}

    def shortfall(log_shape: float) -> float:
        if log_shape not in tried:
            years, its_factor = under(log_shape)
            tried[log_shape] = years.shortfall(depth, interval, its_factor)
        return tried[log_shape]

    # The usual values first. At short intervals the depth rises and then falls with A, so the ends alone will not do.
    grid = np.log([5, 20, 10, 2, 50, 0.7, *SHAPES]).tolist()
    for count, newest in enumerate(grid):
        across = [other for other in grid[:count] if shortfall(other) * shortfall(newest) <= 0]
        if across:
            nearest = min(across, key=lambda other: abs(other - newest))
            return math.exp(brentq(shortfall, *sorted((nearest, newest)), xtol=1e-3))
    fixed = fixed.first(_YEARS_FOR_DEPTHS)
    depths = [years.depth(interval, its_factor) for years, its_factor in map(under, grid)]
    raise InputError(
        f"No A gives site '{site}' a design rainfall of {depth:,g} {unit} at 1 in {interval:,.0f} years. With A from "
        f"{SHAPES[0]:g} to {SHAPES[1]:g} the model reaches {min(depths):,.0f} to {max(depths):,.0f} {unit}. "
        "Check the design rainfall and its interval."
    )


def shape_for_several(
    fixed: FixedYears, designs: Sequence[tuple[float, float]], factor: float | None, sd: float
) -> tuple[float, Float[np.ndarray, "design"]]:
    """The A that comes nearest to several (depth, interval) pairs, by least squares on the depths' logarithms.

    Also gives the depths that it reaches. F is treated as in `shape_for`.
    """
    wanted, few = np.log([depth for depth, _ in designs]), fixed.first(_YEARS_FOR_DEPTHS // 2)

    @cache
    def reached(log_shape: float) -> Float[np.ndarray, "design"]:
        years = fixed.at(math.exp(log_shape))
        its_factor, shaped = years.factor_for(sd) if factor is None else factor, ShapedYears(few, years.top)
        return np.array([shaped.depth(interval, its_factor) for _, interval in designs])

    def misfit(log_shape: float) -> float:
        return float(((np.log(np.maximum(reached(log_shape), 1e-6)) - wanted) ** 2).sum())

    # At short intervals the depth rises and then falls with A, so look over the whole range first.
    grid = np.log([SHAPES[0], 0.7, 2, 5, 10, 25, SHAPES[1]]).tolist()
    at = int(np.argmin([misfit(each) for each in grid]))
    bounds = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
    best = min(grid[at], minimize_scalar(misfit, bounds=bounds, options={"xatol": 5e-3}).x, key=misfit)
    return float(np.clip(math.exp(best), *SHAPES)), reached(best)
