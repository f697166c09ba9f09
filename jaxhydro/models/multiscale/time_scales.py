"""How each driver's variance is shared among time scales, so that its value varies as the record's does.

Each driver has 26 unknowns: for each month a daily φ and the share of its variance that is slow; the part of that which
outlasts "weeks"; and the part of this which goes to "decades".
They are fitted by weighted least squares to each month's lag-1 correlation and variance, and to the variance of sums
over 1, 2, 5 and 10 years. A weak pull toward the region's average settles what a site's own record leaves open.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpy.lib.stride_tricks import sliding_window_view

from jaxhydro.core.calendar import LEAP_DAY, MONTH_DAYS, MONTH_EDGES, MONTH_OF_DAY
from jaxhydro.models.daily.pairwise import PairSums, ratio
from jaxhydro.models.multiscale.hermite import Expansion, power_series
from jaxhydro.models.multiscale.model import COMPONENTS, storm_correlation

DAYS = MONTH_DAYS - 0.7575 * (np.arange(12) == 1)
LAGS = np.arange(1, 31)
# How many ordered pairs of days in each month are each lag apart.
DAY_PAIRS = 2 * np.maximum(DAYS - LAGS[:, None], 0)
SPANS = np.array([1, 2, 5, 10])
_YEARS_APART = 48

_LOWEST = np.repeat([-0.4, 2e-3, 0.02, 0.02], [12, 12, 1, 1])
_HIGHEST = np.repeat([0.9, 0.8, 0.95, 0.95], [12, 12, 1, 1])
# The record's variances count as this much surer than they are, because a synthetic series is judged against them.
_SURE_LAG, _SURE_MONTH, _SURE_SPAN = 3.0, 2.5, np.array([5.0, 2.0, 2.0, 1.5])
# The last steps are short, to settle where a bound or a kink makes whole ones swing.
_STEPS = (0.7, 0.7, 1.0, 1.0, 1.0, 0.5, 0.5)


class Scales(NamedTuple):
    """Arrays may have further axes in front."""

    phi: Float[np.ndarray, "12 driver"]
    storms: Float[np.ndarray, "12 driver"]  # the share of the variance
    share: Float[np.ndarray, "component 12 driver"]

    @property
    def daily_share(self) -> Float[np.ndarray, "12 driver"]:
        return 1 - self.storms - self.share.sum(-3)

    def of(self, drivers: slice) -> "Scales":
        return Scales(*(each[..., drivers] for each in self))

    def slow_correlation(self) -> Float[np.ndarray, "lag 12 driver"]:
        """What the slow components add to the correlation of two days of one month."""
        return np.einsum("cl,...cmd->...lmd", within_month(), self.share, optimize=True)

    def fading(self) -> Float[np.ndarray, "lag 12 driver"]:
        """φ to the power of each lag."""
        phi = self.phi[..., None, :, :]
        return np.cumprod(np.broadcast_to(phi, (*phi.shape[:-3], len(LAGS), *phi.shape[-2:])), axis=-3)

    def fast_correlation(self, fading: Float[np.ndarray, "lag 12 driver"]) -> Float[np.ndarray, "lag 12 driver"]:
        """What the storms add, and a daily part that fades like this."""
        storms = self.storms[..., None, :, :] * storm_correlation(LAGS)[:, None, None]
        return self.daily_share[..., None, :, :] * fading + storms

    def correlation(self) -> Float[np.ndarray, "lag 12 driver"]:
        """The autocorrelation of a driver that has one daily part."""
        return self.fast_correlation(self.fading()) + self.slow_correlation()


class Variability(NamedTuple):
    """A record's statistics for each driver's value, and their standard errors: relative ones, for the variances."""

    lag1: Float[np.ndarray, "12 driver"]
    lag1_error: Float[np.ndarray, "12 driver"]
    all_year_lag1: Float[np.ndarray, "driver"]
    monthly: Float[np.ndarray, "12 driver"]
    monthly_error: Float[np.ndarray, "12 driver"]
    spans: Float[np.ndarray, "span driver"]
    spans_error: Float[np.ndarray, "span driver"]
    years: Float[np.ndarray, "driver"]

    def of(self, drivers: slice) -> "Variability":
        return Variability(*(each[..., drivers] for each in self))


@cache
def within_month() -> Float[np.ndarray, "component lag"]:
    rows = []
    for component in COMPONENTS.values():
        days = component.basis()[: MONTH_EDGES[1]]
        correlation = days @ component.knot_correlation(0) @ days.T
        rows.append([np.diagonal(correlation, lag).mean() for lag in LAGS])
    return np.array(rows)


@cache
def month_covariance() -> Float[np.ndarray, "component years_apart 12 12"]:
    """The covariance of each slow component's sums over two months."""
    weight = np.eye(12)[:, MONTH_OF_DAY] * np.where(np.arange(366) == LEAP_DAY, 0.2425, 1)
    sums = [(weight @ component.basis(), component) for component in COMPONENTS.values()]
    return np.array([[s @ each.knot_correlation(gap) @ s.T for gap in range(_YEARS_APART)] for s, each in sums])


def variability(lagged: PairSums, events: np.ndarray, monthly: np.ndarray, annual: np.ndarray) -> Variability:
    """From each day and the one before, each month's number of days above zero, and sums of anomalies."""

    def spread(values: np.ndarray, less: int) -> tuple[np.ndarray, np.ndarray]:
        count = np.isfinite(values).sum(0)
        return ratio(np.nansum(values**2, 0), count - less), count

    def centred(values: np.ndarray) -> np.ndarray:
        return values - ratio(np.nansum(values, 0), np.isfinite(values).sum(0))

    def error(variance: np.ndarray, cases: np.ndarray) -> np.ndarray:
        return np.sqrt(ratio(np.array(2.0), cases * (variance > 0), np.inf))

    by_month, months = spread(centred(monthly), 1)
    padded = np.pad(centred(annual), ((0, SPANS[-1]), (0, 0)), constant_values=np.nan)
    by_span, windows = np.stack([spread(sliding_window_view(padded, n, axis=0).sum(-1), 0) for n in SPANS], axis=1)
    # Overlapping sums are worth fewer independent ones.
    independent = (windows - SPANS[:, None]) * (3 * SPANS / (2 * SPANS**2 + 1))[:, None]
    # A month's variance is less sure when it rests on few wet days.
    cases = ratio((months - 1) * events, events + 3 * (months - 1.0))
    lag1_error = np.sqrt(ratio(np.ones_like(events), np.minimum(lagged.count / 2, 2 * events), np.inf))
    years = np.maximum(windows[0], 2)
    return Variability(
        lagged.correlation(),
        lag1_error,
        lagged.all_year().correlation(),
        by_month,
        error(by_month, cases),
        by_span,
        error(by_span, independent),
        years,
    )


# From trial scales to the value's autocorrelation, and the fast part of the driver's.
Autocorrelation = Callable[[Scales], tuple[np.ndarray, np.ndarray]]


def fit_single(expansion: Expansion, record: Variability, stormy: Float[np.ndarray, "12 driver"]) -> Scales:
    """The scales of drivers that alone decide their value: wet days, or evaporation.

    `stormy` is the storms' share in the variance that is not slow.
    """
    energy = expansion.terms[:, 0] ** 2

    def autocorrelation(scales: Scales) -> tuple[np.ndarray, np.ndarray]:
        fast = scales.fast_correlation(scales.fading())
        return power_series(energy, fast + scales.slow_correlation()), fast

    return _fit(autocorrelation, expansion, record, stormy)


class Links(NamedTuple):
    """The correlations between a gauge's two drivers in the storms and in each slow component."""

    storms: Float[np.ndarray, "12 gauge"]
    slow: Float[np.ndarray, "component gauge"]

    def covariance(self, wet: Scales, total: Scales) -> Float[np.ndarray, "12 gauge"]:
        slow = (np.sqrt(wet.share * total.share) * self.slow[:, None]).sum(-3)
        return slow + np.sqrt(wet.storms * total.storms) * self.storms

    def daily(self, expansion: Expansion, wet: Scales, total: Scales) -> Float[np.ndarray, "12 gauge"]:
        """The correlation that this leaves for the daily parts."""
        left = expansion.wetness - self.covariance(wet, total)
        return np.clip(left / np.sqrt(wet.daily_share * total.daily_share), 0, 0.98)


def fit_totals(expansion: Expansion, record: Variability, stormy: np.ndarray, wet: Scales, links: Links) -> Scales:
    """The scales of the drivers of rain totals, given those of wet days. φ is that of the amounts' own daily part."""
    of_wetness, fading, inherited = wet.correlation(), wet.fading(), expansion.wetness**2
    energy = power_series(expansion.terms[:, :, None] ** 2, of_wetness)

    def autocorrelation(scales: Scales) -> tuple[np.ndarray, np.ndarray]:
        link = links.daily(expansion, wet, scales)[..., None, :, :] ** 2
        fast = scales.fast_correlation(link * fading + (1 - link) * scales.fading())
        own = (fast + scales.slow_correlation() - inherited * of_wetness) / (1 - inherited)
        return power_series(energy, np.clip(own, -1, 1)), fast

    return _fit(autocorrelation, expansion, record, stormy)


def _unpacked(x: Float[np.ndarray, "... 26 driver"], stormy: Float[np.ndarray, "12 driver"]) -> Scales:
    slow, longer, decades = x[..., 12:24, :], x[..., 24:25, :], x[..., 25:, :]
    share = slow[..., None, :, :] * np.stack([1 - longer, longer * (1 - decades), longer * decades], axis=-3)
    return Scales(x[..., :12, :], stormy * (1 - share.sum(-3)), share)


def _fit(autocorrelation: Autocorrelation, expansion: Expansion, record: Variability, stormy: np.ndarray) -> Scales:
    """Gauss-Newton steps within bounds, for all drivers at once."""
    gain, covariance = expansion.sd * expansion.slope, month_covariance()
    across_months = covariance[:, 0] * (1 - np.eye(12))
    # A sum's mean square about the record's own mean falls short of its variance by the variance of that mean.
    apart, span = np.arange(_YEARS_APART)[:, None], SPANS[:, None, None]
    expected = np.maximum(span - apart, 0) - (span / record.years) ** 2 * np.maximum(record.years - apart, 0)
    between_years = 2 * np.einsum("syd,cymn->dscmn", expected[:, 1:], covariance[:, 1:], optimize=True)
    season = DAYS[:, None] * expansion.sd**2 / (DAYS @ expansion.sd**2)
    sure_all_year = _SURE_LAG / np.sqrt(((season * np.minimum(record.lag1_error, 10)) ** 2).sum(0))

    def misfit(x: Float[np.ndarray, "trial 26 driver"]) -> Float[np.ndarray, "trial statistic driver"]:
        scales = _unpacked(x, stormy)
        correlation, fast = autocorrelation(scales)
        monthly = expansion.sd**2 * (DAYS[:, None] + np.einsum("lm,tlmd->tmd", DAY_PAIRS, correlation))
        slow = gain * np.sqrt(scales.share)
        over_month_ends = 2 * gain * np.roll(gain, 1, 0) * np.einsum("l,tlmd->tmd", LAGS, fast)
        annual = (monthly + over_month_ends).sum(1) + (slow * (across_months @ slow)).sum((1, 2))
        spans = expected[:, 0] * annual[:, None] + np.einsum(
            "tcmd,dscmn,tcnd->tsd", slow, between_years, slow, optimize=True
        )
        return np.concatenate(
            [
                (correlation[:, 0] - record.lag1) / record.lag1_error,
                ((season * correlation[:, :1]).sum(2) - record.all_year_lag1) * sure_all_year,
                _steeper(_log_ratio(monthly, record.monthly) / record.monthly_error) * _SURE_MONTH,
                _log_ratio(spans, record.spans) / record.spans_error * _SURE_SPAN[:, None],
            ],
            axis=1,
        )

    x = np.repeat([0.1, 0.05, 0.4, 0.4], [12, 12, 1, 1])[:, None] * np.ones(gain.shape[1])
    nudge = 1e-5 * np.eye(27, 26, -1)[..., None]
    for length in _STEPS:
        trials = misfit(x + nudge)
        slopes = (trials[1:] - trials[0]).transpose(2, 0, 1) / 1e-5
        regional = x.mean(1, keepdims=True)
        pull = np.concatenate([np.full(12, 0.25), regional[12:24, 0] + 0.02, np.full(2, 0.25)]) ** -2
        downhill = -np.einsum("dps,sd->dp", slopes, trials[0]) - pull * (x - regional).T
        curvature = slopes @ np.swapaxes(slopes, 1, 2) + np.diag(pull)
        step = bounded_step(curvature, downhill, _LOWEST - x.T, _HIGHEST - x.T)
        x += step.T * length
    return _unpacked(x, stormy)


def _log_ratio(model: np.ndarray, record: np.ndarray) -> np.ndarray:
    return np.log(np.maximum(ratio(model, record, 1.0), 1e-6))


def _steeper(errors: np.ndarray) -> np.ndarray:
    """Several months a little out are better than one that no replicate would show. The extra weight levels off."""
    return errors * (1 + errors**2 / (2 + errors**2))


def bounded_step(curvature: np.ndarray, downhill: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Lower each driver's quadratic within its bounds: what passes a bound is held there, and the rest solved again."""
    step, held = np.zeros_like(downhill), ((low >= 0) & (downhill < 0)) | ((high <= 0) & (downhill > 0))
    for _ in range(6):
        system = np.where(held[..., None], np.eye(step.shape[1]), curvature)
        step = np.linalg.solve(system, np.where(held, step, downhill)[..., None])[..., 0]
        held |= (step < low) | (step > high)
        step = np.clip(step, low, high)
    return step
