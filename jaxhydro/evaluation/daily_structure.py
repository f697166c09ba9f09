"""How daily series depend on their own past and on each other, measured alike in a record and in a replicate."""

import numpy as np
from jaxtyping import Float
from scipy.special import ndtr

from jaxhydro.core.calendar import LEAP_DAY, MONTH_EDGES, MONTH_OF_DAY
from jaxhydro.models.daily.pairwise import PairSums, between, between_by_month, from_day_to_day, solve
from jaxhydro.models.daily.record import DailyRecord
from jaxhydro.models.latent.calibrate import LEAST_PAIRS, evap_distribution, rain_distribution, truncated_correlation
from jaxhydro.models.latent.model import HARMONIC, split_normal_shift
from jaxhydro.records.statistics import ratio

LAGS = np.arange(1, 41)
QUANTILES = np.array([0.001, 0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99, 0.999])
CHECKS = (
    "with rain, same day",
    "with rain, the day before's",
    "with rain, the day after's",
    "with rain, by month",
    "with rain, by year",
    "with itself, 1 day apart",
    "with itself, 10 days apart",
    "with itself, 30 days apart",
    "with itself, month to month",
    "between series, by day",
    "between series, by month",
    "between series, by year",
)
_FEWEST = 10  # months or years behind a correlation
_WHOLE = 0.9  # the share of its days that a month or a year needs

Days = Float[np.ndarray, "year 366 series"]


def _mean(values: np.ndarray, axis: int | tuple[int, ...] = 0, least: float = 1) -> np.ndarray:
    count = np.isfinite(values).sum(axis)
    return ratio(np.nansum(values, axis, dtype=float), np.where(count >= least, count, 0))


def _paired(x: Float[np.ndarray, "case series"], y: Float[np.ndarray, "case series"]) -> Float[np.ndarray, "series"]:
    """The correlation of each column of x with the same column of y."""
    known = np.isfinite(x + y)
    x, y = np.where(known, x, 0), np.where(known, y, 0)
    sums = PairSums(*(each.sum(0, dtype=float) for each in (known, x, y, x * x, y * y, x * y)))
    return np.where(sums.count >= _FEWEST, sums.correlation(), np.nan)


def _in_sequence(values: Days) -> Float[np.ndarray, "day series"]:
    """The days end to end. 29 February is left out, since a common year's blank would stretch the lags."""
    return np.concatenate(np.delete(values, LEAP_DAY, 1))


def _by_month(values: Days) -> list[Days]:
    return np.split(values, MONTH_EDGES[1:-1], axis=1)


def _latent_correlation(wet_days: PairSums, h: np.ndarray, k: np.ndarray) -> np.ndarray:
    """The correlation of two normals that would show this one where both pass their thresholds."""
    seen, h, k = wet_days.correlation(), np.clip(h, -3, 3), np.clip(k, -3, 3)
    found = solve(lambda rho: truncated_correlation(h, k, rho) - seen, np.full_like(seen, -0.3), 0.9999, 7)
    return np.where(wet_days.count >= LEAST_PAIRS, found, np.nan)


def _plain_correlation(sums: PairSums) -> np.ndarray:
    return np.where(sums.count >= LEAST_PAIRS, sums.correlation(), np.nan)


def latent_view(daily: DailyRecord) -> dict[str, np.ndarray]:
    """What `latent` would estimate, before it averages over sites, pools months or fits a curve. Series come last."""
    threshold, sigma, beta = rain_distribution(daily)
    excess = (daily.rain ** (1 / beta[MONTH_OF_DAY]) / sigma[MONTH_OF_DAY]).astype(np.float32)
    wet, count = np.where(excess > 0, excess, np.nan), len(daily.series)
    phi, correlation = np.full((12, count), np.nan), np.full((12, count, count), np.nan)
    rain, evap, (i, j) = slice(daily.gauges), slice(daily.gauges, None), np.triu_indices(daily.gauges, 1)
    phi[:, rain] = _latent_correlation(from_day_to_day(daily, wet), threshold, threshold)
    pairs = PairSums(*(sums[:, i, j] for sums in between_by_month(wet)))
    correlation[:, i, j] = correlation[:, j, i] = _latent_correlation(pairs, threshold[:, i], threshold[:, j])
    found = {"phi": phi, "correlation": correlation}
    if not daily.evap.size:
        return found

    mean, above, below, scores = evap_distribution(daily.evap)
    phi[:, evap] = _plain_correlation(from_day_to_day(daily, scores))
    among = _plain_correlation(between_by_month(scores))
    correlation[:, evap, evap] = np.where(np.eye(scores.shape[-1]), np.nan, among)
    # By Stein's lemma, the covariance with rain's excess is the latent correlation times the wet share.
    across, share = between_by_month(excess, scores), ndtr(-threshold)[..., None]
    correlation[:, rain, evap] = np.where(across.count * share >= LEAST_PAIRS, across.covariance() / share, np.nan)
    correlation[:, evap, rain] = correlation[:, rain, evap].swapaxes(1, 2)

    residual, days = daily.evap - HARMONIC @ (mean - split_normal_shift(above, below)), _in_sequence(scores)
    halves = [np.where(side, residual**2, np.nan) for side in (residual > 0, residual <= 0)]
    return found | {
        "evap_mean": np.array([_mean(month, (0, 1)) for month in _by_month(daily.evap)]),
        "evap_sd": np.sqrt([[_mean(month, (0, 1)) for month in _by_month(half)] for half in halves]),
        "mean_harmonic": HARMONIC @ mean,
        "sd_harmonic": HARMONIC @ np.stack([above, below]),
        "residual_quantile": np.nanquantile(days, QUANTILES, axis=0),
        "residual_autocorrelation": np.array([_paired(days[lag:], days[:-lag]) for lag in LAGS]),
    }


def _anomalies(values: Days) -> Days:
    """Departures from the mean of the 15 days about each date."""
    sums = np.stack([np.nansum(values, 0, dtype=float), np.isfinite(values).sum(0)])
    total, count = sum(np.roll(sums, shift, 1) for shift in range(-7, 8))  # type: ignore[misc]
    return values - ratio(total, count).astype(np.float32)


def evaporation_checks(daily: DailyRecord) -> Float[np.ndarray, "check"]:
    """Each of `CHECKS`: Pearson's correlation of departures from the season, averaged over series or pairs."""
    if not daily.evap.size:
        return np.full(len(CHECKS), np.nan)
    nearest = daily.km[: daily.gauges, daily.gauges :].argmin(0)
    both = _anomalies(daily.evap), _anomalies(daily.rain[..., nearest])
    days = [_in_sequence(each) for each in both]
    months = [
        np.concatenate(np.stack([_mean(month, 1, _WHOLE * month.shape[1]) for month in _by_month(each)], 1))
        for each in both
    ]
    years, (evap, rain) = [_mean(each, 1, _WHOLE * 366) for each in both], days
    found = [_paired(evap, rain), _paired(evap[1:], rain[:-1]), _paired(evap[:-1], rain[1:])]
    found += [_paired(*months), _paired(*years), *(_paired(evap[lag:], evap[:-lag]) for lag in (1, 10, 30))]
    found.append(_paired(months[0][1:], months[0][:-1]))
    for sums in (between(each[0]) for each in (days, months, years)):
        found.append(np.where(sums.count >= _FEWEST, sums.correlation(), np.nan)[np.triu_indices(evap.shape[1], 1)])
    return np.array([_mean(each) for each in found])
