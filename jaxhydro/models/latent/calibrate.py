"""Calibration of the latent-variable model, in the steps of Leonard, Westra and Bennett (section 2.4).

Step 9, the regimes, is these eight on the years of each phase.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxhydro.common.errors import notify
from jaxhydro.core.calendar import MONTH_OF_DAY
from jaxhydro.models.daily import pairwise
from jaxhydro.models.daily.model import MOST_PHI
from jaxhydro.models.daily.pairwise import PairSums, both_above, density, pooled, ratio, reach, solve
from jaxhydro.models.daily.record import LEAST_OBSERVED, LEAST_WET_DAYS, DailyRecord, month_sums
from jaxhydro.models.latent.model import HARMONIC, split_normal_shift

LEAST_PAIRS = 20
POWERS = (0.2, 8.0)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(48)


class LatentParameters(NamedTuple):
    mu: Float[np.ndarray, "12 gauge"]
    sigma: Float[np.ndarray, "12 gauge"]
    beta: Float[np.ndarray, "12 gauge"]
    phi_rain: Float[np.ndarray, "12"]
    evap_mean: Float[np.ndarray, "3 evap"]
    evap_sd_above: Float[np.ndarray, "3 evap"]
    evap_sd_below: Float[np.ndarray, "3 evap"]
    phi_evap: Float[np.ndarray, "12"]
    rain_evap_scale: Float[np.ndarray, "12"]
    rain_evap_range: Float[np.ndarray, "12"]
    correlation: Float[np.ndarray, "12 series series"]  # as estimated
    innovation_correlation: Float[np.ndarray, "12 series series"]  # as repaired
    repair: Float[np.ndarray, "12 2"]


def calibrate(daily: DailyRecord) -> LatentParameters:
    """One set of parameters for a record, or for the years of one phase."""
    gauges = daily.gauges
    threshold, sigma, beta = rain_distribution(daily)
    # How far the standardised latent value passes its threshold: 0 on a dry day.
    excess = daily.rain ** (1 / beta[MONTH_OF_DAY]).astype(np.float32) / sigma[MONTH_OF_DAY].astype(np.float32)
    on_wet_days = np.where(excess > 0, excess, np.nan)
    mean, above, below, scores = evap_distribution(daily.evap)

    lagged = pairwise.from_day_to_day(daily, on_wet_days)
    phi_rain = _site_average(*_untruncated(lagged, threshold, threshold))
    phi_evap = _site_average(*_sample_correlation(pairwise.from_day_to_day(daily, scores)))

    correlation, known = np.zeros((12, *daily.km.shape)), np.ones((12, *daily.km.shape), bool)
    i, j = np.triu_indices(gauges, 1)
    pairs = PairSums(*(sums[:, i, j] for sums in pairwise.between_by_month(on_wet_days)))
    estimates = _untruncated(pairs, threshold[:, i], threshold[:, j])
    correlation[:, i, j], known[:, i, j] = correlation[:, j, i], known[:, j, i] = estimates
    scale, length = np.zeros(12), np.ones(12)
    if scores.size:
        joint = pairwise.between_by_month(np.concatenate([excess, scores], axis=-1))
        rain, evap = slice(gauges), slice(gauges, None)
        among = _sample_correlation(PairSums(*(sums[:, evap, evap] for sums in joint)))
        correlation[:, evap, evap], known[:, evap, evap] = among
        scale, length = _rain_against_evap(daily, PairSums(*(sums[:, rain, evap] for sums in joint)), threshold)
        correlation[:, rain, evap] = scale[:, None, None] * np.exp(-daily.km[rain, evap] / length[:, None, None])
        correlation[:, evap, rain] = np.swapaxes(correlation[:, rain, evap], 1, 2)
    correlation[:, np.eye(len(daily.series), dtype=bool)] = 1
    pairwise.announce_filling(np.asarray(~known.all(0)), daily.labels)
    is_evap = np.arange(len(daily.series)) >= gauges
    correlation = np.stack([pairwise.filled(correlation[m], 1.0 * known[m], daily.km, is_evap) for m in range(12)])

    phi = np.where(is_evap, phi_evap[:, None], phi_rain[:, None])
    innovations = pairwise.repaired_innovations(correlation, phi)
    repair = pairwise.repair_size(correlation * pairwise.innovation_gain(phi), innovations)
    rain_part, evap_part = (-threshold * sigma, sigma, beta, phi_rain), (mean, above, below, phi_evap)
    return LatentParameters(*rain_part, *evap_part, scale, length, correlation, innovations, repair)


def wet_threshold(daily: DailyRecord) -> Float[np.ndarray, "12 gauge"]:
    """The normal score that is passed as often as each month's days are wet."""
    days, wet = month_sums(np.isfinite(daily.rain)), month_sums(daily.rain > 0)
    radius = reach(days, LEAST_OBSERVED)
    pairwise.announce_pooling(f"under {LEAST_OBSERVED} days of record", radius > 0, daily.labels[: daily.gauges])
    return -special.ndtri(np.clip(pooled(wet, radius) / pooled(days, radius), 1e-6, 1 - 1e-4))


def rain_distribution(daily: DailyRecord) -> tuple[Float[np.ndarray, "12 gauge"], ...]:
    """Step 1: the threshold -μ/σ, σ and β that give each month's dry share and the mean and sd of its amounts."""
    threshold, wet = wet_threshold(daily), month_sums(daily.rain > 0)
    radius = reach(wet, LEAST_WET_DAYS)
    pairwise.announce_pooling(f"under {LEAST_WET_DAYS} wet days", radius > 0, daily.labels[: daily.gauges])
    mean, square = (pooled(month_sums(daily.rain.astype(float) ** k), radius) / pooled(wet, radius) for k in (1, 2))
    moment = excess_moment(threshold)
    # The coefficient of variation does not depend on σ.
    spread = np.log(square / mean**2)
    beta = solve(lambda b: np.log(moment(2 * b) / moment(b) ** 2) - spread, np.full_like(mean, POWERS[0]), POWERS[1])
    return threshold, (mean / moment(beta)) ** (1 / beta), beta


def excess_moment(threshold: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The mean of any power of a standard normal's excess over the threshold, among the cases that pass it."""
    # Integrating over the square root of the excess takes away the kink at the threshold.
    root = np.sqrt(10 - threshold)[..., None] * (_NODES + 1) / 2
    weight = _WEIGHTS * root * density(threshold[..., None] + root**2)
    return lambda power: (weight * root ** (2 * power[..., None])).sum(-1) / weight.sum(-1)


def mean_value(mu: np.ndarray, above: np.ndarray, below: np.ndarray, beta: np.ndarray) -> np.ndarray:
    """The mean of max(μ + σz, 0)^β, where σ is `above` for z > 0 and `below` otherwise."""
    mu, above, below, beta = (each[..., None] for each in (mu, above, below, beta))
    start = np.clip(ratio(-mu, np.where(mu < 0, above, below)), -8, 8)
    middle, place, mean = np.maximum(start, 0), (_NODES + 1) / 2, 0.0
    for low, high, sigma in ((start, middle, below), (middle, 10, above)):
        z = low + (high - low) * place**2  # the square takes away the kink where the value leaves zero
        mean += (_WEIGHTS * (high - low) * place * density(z) * np.maximum(mu + sigma * z, 0) ** beta).sum(-1)
    return np.asarray(mean)


def truncated_correlation(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The correlation of two standard normals among the cases where they pass h and k (Rosenbaum 1961)."""
    root, share = np.sqrt(1 - rho**2), np.maximum(both_above(h, k, rho), 1e-300)
    at_h = density(h) * special.ndtr((rho * h - k) / root) / share
    at_k = density(k) * special.ndtr((rho * k - h) / root) / share
    corner = root * density(h) * density((k - rho * h) / root) / share
    x, y = at_h + rho * at_k, at_k + rho * at_h
    xx = 1 + h * at_h + rho**2 * k * at_k + rho * corner
    yy = 1 + k * at_k + rho**2 * h * at_h + rho * corner
    xy = rho * (1 + h * at_h + k * at_k) + corner
    return (xy - x * y) / np.sqrt((xx - x**2) * (yy - y**2))


def _untruncated(moments: PairSums, h: np.ndarray, k: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Steps 2 and 3: the latent correlation behind the one seen on wet days, and whether there were enough days."""
    radius = reach(moments.count, LEAST_PAIRS)
    seen, enough = _sample_correlation(moments)
    count = pooled(moments.count, radius)
    # Beyond 3, the chance that both pass is lost in rounding.
    h, k = (np.clip(ratio(pooled(moments.count * each, radius), count), -3, 3) for each in (h, k))
    return solve(lambda rho: truncated_correlation(h, k, rho) - seen, np.full_like(seen, -0.3), 0.9999, 7), enough


def _sample_correlation(moments: PairSums) -> tuple[np.ndarray, np.ndarray]:
    """Steps 5 and 6."""
    moments = moments.pooled(reach(moments.count, LEAST_PAIRS))
    return moments.correlation(), moments.count >= LEAST_PAIRS


def _site_average(phi: Float[np.ndarray, "12 n"], enough: np.ndarray) -> Float[np.ndarray, "12"]:
    if phi.size and not enough.any():
        notify("Too few consecutive days to measure persistence, so days are generated as independent.")
    return np.clip(ratio((phi * enough).sum(1), enough.sum(1)), -MOST_PHI, MOST_PHI)


def evap_distribution(evap: Float[np.ndarray, "year 366 evap"]) -> tuple[np.ndarray, ...]:
    """Step 4: harmonics for the mean and for the sd of each half, and the standardised residuals.

    The halves join a little off the mean when their sds differ, so the residuals are split again until that settles.
    """

    def harmonic(sums: Float[np.ndarray, "366 evap"], count: Float[np.ndarray, "366 evap"]) -> np.ndarray:
        normal = np.einsum("ds,di,dj->sij", count, HARMONIC, HARMONIC) + 1e-9 * np.eye(3)
        return np.linalg.solve(normal, (sums.T @ HARMONIC)[..., None])[..., 0].T

    def half(size: Float[np.ndarray, "year 366 evap"]) -> np.ndarray:
        size = np.fmax(size, 0)
        count = (size > 0).sum(0)
        terms = harmonic(size.sum(0, dtype=float), count)
        terms[0] = np.maximum(terms[0], 1e-6 * mean[0])
        # An sd must stay positive all year.
        terms[1:] *= np.minimum(1, ratio(0.95 * terms[0], np.hypot(*terms[1:])))
        square = ((size**2).sum(0, dtype=float) / (HARMONIC @ terms) ** 2).sum(0)
        return terms * np.sqrt(ratio(square, count.sum(0), 1.0))

    mean = harmonic(np.nansum(evap, axis=0, dtype=float), np.isfinite(evap).sum(0))
    above = below = np.zeros_like(mean)
    for _ in range(6):
        residual = evap - (HARMONIC @ (mean - split_normal_shift(above, below))).astype(np.float32)
        above, below = half(residual), half(-residual)
    sd = np.where(residual > 0, (HARMONIC @ above).astype(np.float32), (HARMONIC @ below).astype(np.float32))
    return mean, above, below, residual / sd


def _rain_against_evap(
    daily: DailyRecord, moments: PairSums, threshold: Float[np.ndarray, "12 gauge"]
) -> tuple[Float[np.ndarray, "12"], Float[np.ndarray, "12"]]:
    """Step 7: C and α for each month.

    By Stein's lemma, the covariance of evaporation with rain's excess is the latent correlation times the wet share.
    """
    wet = moments.count * special.ndtr(-threshold)[..., None]
    radius = reach(wet, LEAST_PAIRS)
    wet = pooled(wet, radius)
    latent = ratio(pooled(moments.covariance() * moments.count, radius), wet)
    enough, km = wet >= LEAST_PAIRS, daily.km[: daily.gauges, daily.gauges :]
    if not enough.any():
        notify("Rain and evaporation have too few days in common, so they are generated as independent.")
    elif not daily.located:
        notify("Without lat and lon for every site, rain is linked to evaporation as if such sites were 100 km apart.")
    scale, length = np.array([pairwise.decay(latent[m][enough[m]], km[enough[m]]) for m in range(12)]).T
    return scale, length
