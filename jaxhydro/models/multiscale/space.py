"""The correlation between drivers at each time scale, so that sites move together as the record's do.

Storms match the record's correlations from one day to the next, the daily parts those on the same day, "weeks" those of
monthly sums, and the longer components those of annual sums. Each takes what the others leave.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxhydro.models.daily import pairwise
from jaxhydro.models.daily.pairwise import innovation_gain, outer, ratio, solve
from jaxhydro.models.multiscale.hermite import FIRST_DEGREE, Expansion, power_series
from jaxhydro.models.multiscale.model import storm_correlation
from jaxhydro.models.multiscale.time_scales import DAY_PAIRS, DAYS, LAGS, Links, Scales, month_covariance, within_month
from jaxhydro.numerics.correlation import nearest_correlation

Matrices = Float[np.ndarray, "12 n n"]

FACTORS = 4
# A pattern with less than this share of the variance is local. Storms in such patterns pull sites apart over months.
_REGIONAL = 0.08
# The most that storms may take of a pattern, and of a driver: the daily parts need something to work with.
_STORMIEST_PATTERN, _STORMIEST = 0.95, 0.9
# How much wet days, evaporation and totals count when their correlations cannot all hold.
_PRIORITY = np.array([0.7, 0.3, 1.0])
# The degree to which the Hermite series is summed at lags 0, 1, 2 and so on. After that only its first term is left.
_DEGREES = (FIRST_DEGREE, 6, 3, 2, 2)


class Together(NamedTuple):
    """The record's correlations between the drivers' values."""

    same_day: Float[np.ndarray, "12 driver driver"]
    next_day: Float[np.ndarray, "12 driver driver"]  # the mean of both directions
    monthly: Float[np.ndarray, "driver driver"]
    annual: Float[np.ndarray, "driver driver"]


class Correlations(NamedTuple):
    first: Float[np.ndarray, "12 series series"]  # of the innovations of the daily parts
    second: Float[np.ndarray, "12 gauge gauge"]
    slow: Float[np.ndarray, "component driver driver"]
    repair: Float[np.ndarray, "4 2"]


def links(factors: Float[np.ndarray, "12 driver factor"], slow: np.ndarray, gauges: int) -> Links:
    storms = (factors[:, :gauges] * factors[:, -gauges:]).sum(-1)
    return Links(storms, np.diagonal(slow[:, :gauges, -gauges:], axis1=1, axis2=2))


def wetness_correlation(h: np.ndarray, k: np.ndarray, of_wet_days: np.ndarray) -> np.ndarray:
    """The tetrachoric correlation: that of two normals, given that of their passing h and k."""
    p, q = special.ndtr(-h), special.ndtr(-k)
    both = p * q + of_wet_days * np.sqrt(p * (1 - p) * q * (1 - q))
    return solve(lambda rho: pairwise.both_above(h, k, rho) - both, np.full_like(both, -0.5), 0.9999, 6)


def driver_correlation(expansion: Expansion, threshold: Float[np.ndarray, "12 gauge"], record: Matrices) -> Matrices:
    """The correlation between drivers that gives `record` between their values."""
    gauges = threshold.shape[1]
    series = record.shape[-1] - gauges
    first, second = (np.empty((12, size, size)) for size in (series, gauges))
    terms = expansion.terms

    i, j = np.triu_indices(gauges)
    wet = wetness_correlation(threshold[:, i], threshold[:, j], record[:, i, j])
    first[:, i, j] = first[:, j, i] = wet

    on_v = np.array([power_series(each[..., series + i] * each[..., series + j], wet) for each in terms.swapaxes(0, 1)])
    amounts = record[:, series + i, series + j]
    own = solve(lambda rho: power_series(on_v, rho) - amounts, np.full_like(wet, -1.0), 1.0, 6)
    second[:, i, j] = second[:, j, i] = own

    # Evaporation is matched with the amount of rain, and not merely with whether it rained.
    i, j = (index[np.triu_indices(series)[1] >= gauges] for index in np.triu_indices(series))
    driver = np.where(i < gauges, series + i, i)
    on_w, values = terms[:, 0][..., driver] * terms[:, 0][..., j], record[:, driver, j]
    linked = solve(lambda rho: power_series(on_w, rho) - values, np.full_like(values, -0.9), 1.0, 6)
    first[:, i, j] = first[:, j, i] = linked

    source, wetness = np.arange(series + gauges) % series, expansion.wetness[:, series:]
    drivers = outer(np.hstack([np.ones((12, series)), wetness])) * first[:, source[:, None], source]
    drivers[:, series:, series:] += outer(np.sqrt(1 - wetness**2)) * second
    return drivers


def slow_covariance(share: Float[np.ndarray, "component 12 driver"], slow: np.ndarray) -> Matrices:
    """What the slow components add to the correlation between drivers."""
    return np.einsum("cmi,cmj,cij->mij", np.sqrt(share), np.sqrt(share), slow)


def fit_storms(same_day: Matrices, next_day: Matrices) -> tuple[Float[np.ndarray, "12 driver"], np.ndarray]:
    """Each driver's share of storms, and its unit vector of weights on their factors, from the fast covariances.

    One AR(1) for each site would make tomorrow's correlation between two sites a fraction of today's. In records it is
    nearly each site's own autocorrelation, because what persists is regional and what is local is brief. So the leading
    patterns are turned to be uncorrelated on both days, and each gives the storms the share that explains its lag 1.
    """

    def through(matrices: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        values, vectors = np.linalg.eigh(matrices)
        return (vectors * function(values)[..., None, :]) @ np.swapaxes(vectors, -1, -2)

    # The same patterns serve all year, and symmetric roots keep each factor's meaning over month ends.
    variance, patterns = (each[..., ::-1][..., :FACTORS] for each in np.linalg.eigh(same_day.mean(0)))
    patterns = patterns[:, variance >= min(_REGIONAL * np.trace(same_day.mean(0)), variance[0])]
    patterns = patterns * np.sign(patterns[np.abs(patterns).argmax(0), np.arange(patterns.shape[1])])
    root = through(patterns.T @ same_day @ patterns, lambda values: np.sqrt(np.maximum(values, 0.02)))
    whiten = np.linalg.solve(root, np.broadcast_to(patterns.T, (12, *patterns.T.shape)))
    persistence = whiten @ next_day @ np.swapaxes(whiten, 1, 2) / storm_correlation(np.array(1))
    storms = root @ through(persistence, lambda values: np.clip(values, 1e-6, _STORMIEST_PATTERN)) @ root
    weights = patterns @ through(storms, lambda values: np.sqrt(np.maximum(values, 0)))
    weights = np.pad(weights, ((0, 0), (0, 0), (0, FACTORS - patterns.shape[1])))
    size = np.linalg.norm(weights, axis=-1)
    stormy = np.minimum(size**2 / np.diagonal(same_day, axis1=1, axis2=2), _STORMIEST)
    return stormy, ratio(weights, size[..., None])


def _shared(each: Float[np.ndarray, "12 n"]) -> Matrices:
    return (each[:, :, None] + each[:, None, :]) / 2


@dataclass(frozen=True, eq=False)
class Space:
    """The covariances that given correlations imply, and the reverse."""

    expansion: Expansion
    scales: Scales
    factors: Float[np.ndarray, "12 driver factor"]
    link: Float[np.ndarray, "12 gauge"]  # between the daily parts of a gauge's two drivers

    @property
    def gauges(self) -> int:
        return self.link.shape[1]

    @property
    def series(self) -> int:
        return self.scales.phi.shape[1] - self.gauges

    @property
    def source(self) -> Int[np.ndarray, "driver"]:
        """The series of the first daily field that each driver draws on."""
        return np.arange(self.series + self.gauges) % self.series

    def _loadings(self) -> tuple[Float[np.ndarray, "12 driver"], Float[np.ndarray, "12 gauge"]]:
        """Each driver's weight on the first daily field, and each total's on the second."""
        sd = np.sqrt(self.scales.daily_share)
        on_first = np.concatenate([sd[:, : self.series], sd[:, self.series :] * self.link], axis=1)
        return on_first, sd[:, self.series :] * np.sqrt(1 - self.link**2)

    @cached_property
    def _storms(self) -> Matrices:
        weights = np.sqrt(self.scales.storms)[..., None] * self.factors
        return weights @ np.swapaxes(weights, 1, 2)

    def daily_parts(self, drivers: Matrices, slow: np.ndarray) -> tuple[Matrices, Matrices]:
        """The correlations that the two daily fields need, for the drivers to have these in all."""
        gauges, series = self.gauges, self.series
        on_first, on_second = self._loadings()
        left = drivers - self._storms - slow_covariance(self.scales.share, slow)
        needed = ratio(left, outer(on_first))
        first, with_evap = needed[:, :series, :series].copy(), needed[:, series:, gauges:series]
        first[:, :gauges, gauges:], first[:, gauges:, :gauges] = with_evap, np.swapaxes(with_evap, 1, 2)
        first = np.clip(first, -1, 1)
        totals = left[:, series:, series:] - outer(on_first[:, series:]) * first[:, :gauges, :gauges]
        return first, np.clip(totals / outer(on_second), -1, 1)

    def from_days(self, first: Matrices, second: Matrices, slow: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The covariance of monthly sums, added over the months, and of annual sums, less the slow linear terms."""
        series, source, scales = self.series, self.source, self.scales
        on_first, on_second = self._loadings()
        daily, own = outer(on_first) * first[:, source[:, None], source], outer(on_second) * second
        fading = np.concatenate([np.ones_like(scales.phi)[None], scales.fading()])
        of_storms, of_slow = np.append(1, storm_correlation(LAGS)), np.pad(within_month(), ((0, 0), (1, 0)), "edge")

        def fast(weight: Float[np.ndarray, "lag 12"]) -> Matrices:
            """A weighted sum over lags of the drivers' fast covariance."""
            faded = np.einsum("lm,lmd->md", weight, fading)
            total = daily * _shared(faded[:, source]) + self._storms * (of_storms @ weight)[:, None, None]
            total[:, series:, series:] += own * _shared(faded[:, series:])
            return total

        pairs, curved = np.concatenate([DAYS[None], DAY_PAIRS]), np.zeros(daily.shape[1:])
        for lag, degree in enumerate(_DEGREES):
            only = np.outer(np.arange(len(pairs)) == lag, np.ones(12))
            drivers = fast(only) + slow_covariance(scales.share * of_slow[:, lag, None, None], slow)
            curved += np.tensordot(pairs[lag], self._higher_terms(drivers, degree), 1)
        # A year also has the pairs of days that lie across a month's end.
        endless = np.append(1, np.full(len(LAGS), 2))[:, None] * DAYS
        gain = outer(self.expansion.sd * self.expansion.slope)
        return (gain * fast(pairs)).sum(0) + curved, (gain * fast(endless)).sum(0) + curved

    def _higher_terms(self, drivers: Matrices, degree: int) -> Matrices:
        """The covariance of two days' values, without its term of the first degree."""
        gauges, series, source = self.gauges, self.series, self.source
        terms, wetness = self.expansion.terms * self.expansion.sd, self.expansion.wetness[:, series:]
        terms[1, 0] = terms[0, 1] = 0
        of_w = drivers[:, source[:, None], source]
        of_v = (drivers[:, series:, series:] - outer(wetness) * of_w[:, :gauges, :gauges]) / outer(
            np.sqrt(1 - wetness**2)
        )
        of_v, total = np.clip(of_v, -1, 1), np.zeros_like(drivers)
        for j in range(degree, -1, -1):
            total *= of_w
            total += outer(terms[j, 0])
            if j < degree:
                total[:, series:, series:] += of_v * power_series(outer(terms[j, 1 : degree - j + 1, :, series:]), of_v)
        return total

    def slow_units(self) -> tuple[Float[np.ndarray, "component driver driver"], ...]:
        """What each slow component adds to the same two covariances where its correlation is 1."""
        weight = self.expansion.sd * self.expansion.slope * np.sqrt(self.scales.share)
        covariance = month_covariance()[:, 0]
        return tuple(np.swapaxes(weight, 1, 2) @ each @ weight for each in (covariance * np.eye(12), covariance))


def fit_space(space: Space, drivers: Matrices, record: Together, slow: np.ndarray) -> tuple[Correlations, np.ndarray]:
    """The daily matrices given the slow ones, then the slow ones given those, and the covariance of annual sums."""
    gauges, series, scales = space.gauges, space.series, space.scales
    phis = np.split(scales.phi, [series], axis=1)
    wanted = space.daily_parts(drivers, slow)
    innovations = [pairwise.repaired_innovations(*each) for each in zip(wanted, phis, strict=True)]
    first, second = (each / innovation_gain(phi) for each, phi in zip(innovations, phis, strict=True))
    repairs = [pairwise.repair_size(*each) for each in zip(wanted, (first, second), strict=True)]
    repairs = [np.array([each[:, 0].mean(), each[:, 1].max()]) for each in repairs]

    kind = np.repeat(np.arange(3), [gauges, series - gauges, gauges])
    (monthly, annual), (per_month, per_year) = space.from_days(first, second, slow), space.slow_units()
    weeks, repair = _remainder(record.monthly, monthly + per_month[1:].sum(0) * slow[1], per_month[0], kind)
    repairs.append(repair)
    rest, unit = annual + per_year[0] * weeks, per_year[1:].sum(0)
    longer, repair = _remainder(record.annual, rest, unit, kind)
    slow = np.array([weeks, longer, longer])
    return Correlations(innovations[0], innovations[1], slow, np.array([*repairs, repair])), rest + unit * longer


def _remainder(record: np.ndarray, rest: np.ndarray, unit: np.ndarray, kind: np.ndarray) -> tuple[np.ndarray, ...]:
    """The correlation matrix R that brings `rest + unit * R` nearest to the record's correlations, and how near.

    The nearest matrix loses some of what all gauges share, which is what matters in a drought. So the target for
    totals is raised, by the secant method, until their mean correlation is the record's or will rise no further.
    """
    scale = outer(np.sqrt(np.diag(rest + unit)))
    rest, unit = rest / scale, unit / scale
    totals, weight = outer(kind == 2) & ~np.eye(len(kind), dtype=bool), np.sqrt(np.diag(unit)) * _PRIORITY[kind]
    raised = step = before = 0.0
    for _ in range(4):
        matrix = nearest_correlation((record + raised * totals - rest) / unit, weight)
        short = (record - rest - unit * matrix)[totals].sum() / max(totals.sum(), 1)
        if abs(short) < 0.002:
            break
        step = short / np.clip((before - short) / step if step else 0.5, 0.15, 1)
        raised, before = raised + step, short
    return matrix, pairwise.repair_size(record, rest + unit * matrix)
