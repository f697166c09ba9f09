"""How far the frequency curve would move on another record as long, by two bootstraps.

Records generated from the fit show the error's size, skew and bias if the model is right. Random weights on the real
years show whether it is larger, as when real storms crowd into some years. From each draw the matrices, the states'
amounts, F and a calibrated A are estimated again. Generating years for every draw's curve would take minutes, so that
comes from a closed form, which is used only as a ratio to the same form for the record itself.
"""

import itertools
import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.interpolate import PchipInterpolator
from scipy.special import gammaincinv

from jaxhydro.common.errors import silenced
from jaxhydro.core.calendar import LEAP_DAY, MONTH_EDGES, MONTH_OF_DAY
from jaxhydro.engine.runner import Run
from jaxhydro.models.daily.days import generated_days
from jaxhydro.models.daily.pairwise import solve
from jaxhydro.models.tpm.calibrate import FACTORS, SHAPES, unadjusted_rain
from jaxhydro.models.tpm.gauge import LEAST_SPREAD, MONTHS, Counts, Gauge, as_model, count_days
from jaxhydro.models.tpm.log_boughton import LogBoughton
from jaxhydro.models.tpm.model import SPIN_UP
from jaxhydro.models.tpm.record import GaugeRecord
from jaxhydro.records.statistics import ratio

DRAWS = 200  # of each kind
_REST = (np.arange(5) + 0.5) / 5  # the quantiles of the year's other rain over which the adjustment is averaged
_SHAPE_STEPS = 2.0 ** np.array([-3, -1.5, -0.6, 0, 0.8, 3])  # multiples of A, between which a draw's own is sought
_AXES = {
    "pairs": ("month", "state", "next_state"),
    "days": ("month", "state"),
    "rain": ("month", "state"),
    "squares": ("month", "state"),
}


def yearly_counts(gauges: Mapping[str, Gauge], observed: Mapping[str, GaugeRecord]) -> xr.Dataset:
    """All that the fit took from each year. `total` is NaN in the years that F does not rest on."""
    counts = [
        count_days(own.rain, own.month, gauges[site].above, gauges[site].states) for site, own in observed.items()
    ]
    fields = {
        name: (("site", "year", *axes), np.array([getattr(each, name) for each in counts]))
        for name, axes in _AXES.items()
    }
    return xr.Dataset(fields).assign(total=(("site", "year"), [own.totals for own in observed.values()]))


class _Chains(NamedTuple):
    """What the curve needs of each draw, none of which depends on A."""

    top_days: Float[np.ndarray, "draw 12"]
    top_mean: Float[np.ndarray, "draw 12"]
    top_sd: Float[np.ndarray, "draw 12"]
    mean: Float[np.ndarray, "draw"]  # of annual totals, before the adjustment
    sd: Float[np.ndarray, "draw"]
    factor: Float[np.ndarray, "draw"]


class _Record(NamedTuple):
    """All that the model is estimated from. With a leading axis, the same for many records."""

    pairs: Float[np.ndarray, "*draw 12 state next_state"]
    days: Float[np.ndarray, "*draw 12 state"]
    rain: Float[np.ndarray, "*draw 12 state"]
    squares: Float[np.ndarray, "*draw 12 state"]
    sd: Any  # of annual totals; NaN if F was given


def _weighted(counts: Counts, totals: Float[np.ndarray, "year"], weights: Float[np.ndarray, "year"]) -> _Record:
    known = np.isfinite(totals)
    sd = np.sqrt(np.cov(totals[known], aweights=weights[known], ddof=0)) if known.any() else np.nan
    return _Record._make([*(np.tensordot(weights, each, 1) for each in counts), sd])


def _regenerated(gauge: Gauge, counts: Counts, totals: Float[np.ndarray, "year"], seed: int) -> Iterator[_Record]:
    """Records from the fitted model. Each month of each year has as many days as the real one."""
    years = len(totals)
    kept = np.arange(366) - MONTH_EDGES[MONTH_OF_DAY] < counts.days.sum(-1)[:, MONTH_OF_DAY]
    kept[:, LEAP_DAY] = False
    month = np.tile(MONTH_OF_DAY, years)
    generated = itertools.chain.from_iterable(generated_days(as_model([gauge]), Run(years * DRAWS, seed=seed)))
    while batch := list(itertools.islice(generated, years)):
        rain = np.array(batch, float)[..., 0]
        own = count_days(np.where(kept, rain, np.nan).ravel(), month, gauge.above, gauge.states)
        yield _weighted(own, np.where(np.isnan(totals), np.nan, rain.sum(1)), np.ones(years))


def _chains(gauge: Gauge, records: _Record) -> _Chains:
    """Estimate the model from each record. The first is the real one."""
    pairs, days, rain, squares, _ = records
    left = pairs.sum(-1, keepdims=True)
    transition = np.where(left > 0, ratio(pairs, left), gauge.transition)
    mean = np.where(days > 0, ratio(rain, days), gauge.mean)
    variance = np.where(days > 0, np.maximum(ratio(squares, days) - mean**2, 0), 0)
    top = np.s_[:, MONTHS, gauge.states - 1]
    # The fit's own sd, moved as the record's moves. A month with one depth in its top state has nothing to move.
    spread = np.sqrt(variance[top])
    top_sd = gauge.top.sd * np.where(spread[0] > 1e-4 * mean[top][0], ratio(spread, spread[0]), 1)
    top_sd = np.maximum(top_sd, LEAST_SPREAD * mean[top])
    variance[top] = top_sd**2
    occupied, year_mean, year_sd = _annual_moments(gauge, transition, mean, variance)
    wanted = records.sd / year_sd
    factor = np.clip(gauge.factor * np.nan_to_num(ratio(wanted, wanted[0]), nan=1), *FACTORS)
    return _Chains(occupied[top], mean[top], top_sd, year_mean, year_sd, factor)


def _annual_moments(
    gauge: Gauge,
    transition: Float[np.ndarray, "draw 12 state state"],
    mean: Float[np.ndarray, "draw 12 state"],
    variance: Float[np.ndarray, "draw 12 state"],
) -> tuple[Float[np.ndarray, "draw 12 state"], Float[np.ndarray, "draw"], Float[np.ndarray, "draw"]]:
    """The days spent in each state in a common year, and the mean and sd of its total."""
    # For each state: its chance, and the total so far and its square, summed over the paths that end there.
    moments, days = np.zeros((len(mean), 3, mean.shape[-1])), np.zeros_like(mean)
    moments[:, 0] = gauge.occupancy[-SPIN_UP - 1]
    moments = moments @ np.linalg.matrix_power(transition[:, -1], SPIN_UP)
    for month in np.delete(MONTH_OF_DAY, LEAP_DAY):
        moments = moments @ transition[:, month]
        (chance, total, square), rain = moments.swapaxes(0, 1), mean[:, month]
        square += 2 * rain * total + (rain**2 + variance[:, month]) * chance
        total += rain * chance
        days[:, month] += chance
    _, total, square = moments.sum(-1).T
    total = np.maximum(total, 1e-6)  # a short record from a desert can have no rain
    return days, total, np.sqrt(np.maximum(square - total**2, 1e-12 * total**2))


@dataclass(frozen=True, eq=False)
class _RoughTop(LogBoughton):
    """The top state of thousands of months at once, solved to about one part in a thousand."""

    quadrature = np.polynomial.legendre.leggauss(48)

    @classmethod
    def with_mean(cls, limit: np.ndarray, mean: np.ndarray, scale: np.ndarray, shape: float) -> Self:
        low, high = cls.locations(limit, mean, scale, shape)
        above = solve(lambda step: cls(limit, low + step * (high - low), scale, shape).mean - mean, 0 * low, 1, 9)
        return cls(limit, low + above * (high - low), scale, shape)

    @classmethod
    def near(
        cls, fitted: LogBoughton, mean: Float[np.ndarray, "draw 12"], sd: Float[np.ndarray, "draw 12"]
    ) -> LogBoughton:
        limit, scale = np.tile(fitted.limit, len(mean)), np.tile(fitted.scale, len(mean))
        mean, sd = mean.ravel(), sd.ravel()

        def under(log_ratio: np.ndarray) -> LogBoughton:
            wanted = np.minimum(scale * np.exp(log_ratio), cls.widest(fitted.shape))
            return cls.with_mean(limit, mean, wanted, fitted.shape)

        def excess(log_ratio: np.ndarray) -> np.ndarray:
            trial = under(log_ratio)
            return np.where(np.abs(trial.mean / mean - 1) < 0.02, trial.sd / sd - 1, 1e9)

        return under(solve(excess, np.full(len(mean), -2.0), 2.0, 6))


def _log_depths(
    chains: _Chains, fitted: LogBoughton, intervals: Float[np.ndarray, "interval"]
) -> Float[np.ndarray, "draw interval"]:
    """Each draw's curve, if top-state days came independently and the rest of a year's rain were gamma."""
    top = _RoughTop.near(fitted, chains.top_mean, chains.top_sd)
    month = np.arange(chains.top_days.size).reshape(-1, 1, 1, 12)
    mean, sd, factor = (each[:, None, None] for each in (chains.mean, chains.sd, chains.factor))
    rest = gammaincinv((mean / sd) ** 2, _REST) * sd**2 / mean
    wanted = -np.log1p(-1 / intervals)

    def excess(log_depth: Float[np.ndarray, "draw interval"]) -> np.ndarray:
        needed = unadjusted_rain(np.exp(log_depth)[..., None], rest, factor, mean)
        days = np.vecdot(top.chance(needed[..., None], month).mean(2), chains.top_days[:, None])
        return 1 - (days / wanted) ** 0.1

    least = np.log(chains.top_mean[0].max()) - 4
    return solve(excess, np.full((len(mean), len(intervals)), least), least + 14, 9)


def _log_ratios(
    gauge: Gauge, chains: _Chains, designed: Sequence[float], intervals: Float[np.ndarray, "interval"]
) -> Float[np.ndarray, "draw interval"]:
    """The logarithm of each draw's depths over the fit's."""
    if not len(designed):
        depths = _log_depths(chains, gauge.top, intervals)
        return depths[1:] - depths[0]
    shapes = np.unique(np.clip(gauge.shape * _SHAPE_STEPS, *SHAPES))
    every = np.concatenate([designed, intervals])
    by_shape = PchipInterpolator(
        np.log(shapes), [_log_depths(chains, gauge.with_shape(shape).top, every) for shape in shapes]
    )
    own = np.log(gauge.shape)
    trials = np.log(np.geomspace(shapes[0], shapes[-1], 1000))
    best, least = np.full(len(chains.sd), own), np.full(len(chains.sd), np.inf)
    fitted = by_shape(own)[0]
    for trial in trials:
        # Where two values of A meet the design rainfall, the slight pull takes the nearer.
        misfit = ((by_shape(trial) - fitted)[:, : len(designed)] ** 2).sum(1) + 1e-6 * (trial - own) ** 2
        best, least = np.where(misfit < least, trial, best), np.minimum(misfit, least)
    found = np.array([by_shape(shape)[draw] for draw, shape in enumerate(best)])
    return (found[1:] - fitted)[:, len(designed) :]


def log_limits(
    gauge: Gauge, years: xr.Dataset, designed: Sequence[float], intervals: Float[np.ndarray, "interval"]
) -> Float[np.ndarray, "2 interval"]:
    """The logarithms of the 90% limits over the fit's depths, from one gauge's `yearly_counts`.

    `designed` holds the intervals that A was calibrated at.
    """
    years = years.isel(year=years["days"].sum(("month", "state")).values > 0)
    counts, totals = Counts(*(years[name].values for name in _AXES)), years["total"].values
    # From the record itself: a fit has one set of limits, and different gauges do not share the draws' luck.
    seed = zlib.crc32(counts.pairs.astype("<i4").tobytes())
    weights = np.ones(len(totals)), *np.random.default_rng(seed).exponential(size=(DRAWS, len(totals)))
    with silenced():
        records = [*(_weighted(counts, totals, each) for each in weights), *_regenerated(gauge, counts, totals, seed)]
    chains = _chains(gauge, _Record(*map(np.array, zip(*records, strict=True))))
    reweighted, regenerated = np.split(_log_ratios(gauge, chains, designed, intervals), 2)
    stretch, median = np.fmax(ratio(reweighted.std(0), regenerated.std(0)), 1), np.median(regenerated, 0)
    # Where estimates tend to come out high, the truth lies lower. The limits always hold the estimate.
    high, low = -(median + stretch * (np.quantile(regenerated, [0.05, 0.95], 0) - median))
    return np.array([np.minimum(low, 0), np.maximum(high, 0)])
