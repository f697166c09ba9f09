"""Draws of the size and persistence of the multiscale model's slow components.

Three statistics of each driver's value are re-weighted: the variance of monthly sums, that of annual sums, and the
covariance of a year with those before it. The model's own are nearly linear in the variances of the three components,
so a draw solves three equations.
"""

import numpy as np
from jaxtyping import Float

from jaxhydro.models.daily.bootstrap import Bootstrap
from jaxhydro.models.daily.pairwise import ratio
from jaxhydro.models.multiscale.hermite import Expansion, power_series
from jaxhydro.models.multiscale.model import COMPONENTS
from jaxhydro.models.multiscale.time_scales import DAY_PAIRS, DAYS, LAGS, Scales, month_covariance

# Earlier years count as "decades" remembers them, which makes the sharpest test for that component.
_MEMORY = COMPONENTS["decades"].persistence ** np.arange(10)
_LEAST_YEARS = 5
_LEAST_FACTOR, _MOST_SHARE = 0.02, 0.9


def slow_factors(
    bootstrap: Bootstrap,
    scales: Scales,
    expansion: Expansion,
    variance: Float[np.ndarray, "draw 12 driver"],
    response: Float[np.ndarray, "draw 12 driver"],
) -> Float[np.ndarray, "draw component driver"]:
    """Each draw's factors on the components' sds.

    A draw's means and tail have already multiplied each day's `variance`, and its `response` to the driver.
    """
    by_month, over_ends = _fast(scales, expansion)
    covariance = month_covariance()
    lagged = np.tensordot(_MEMORY, covariance[:, 1 : len(_MEMORY) + 1], (0, 1))
    forms = np.array([covariance[:, 0] * np.eye(12), covariance[:, 0], lagged])
    slow = expansion.sd * expansion.slope * np.sqrt(scales.share)

    def statistics(variance: np.ndarray, response: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """What the fast parts give, on [draw, driver, statistic], and what each component adds, on a last axis."""
        fast = np.einsum("smd,nmd->nds", np.array([by_month, by_month + over_ends, 0 * by_month]), variance)
        each = slow * response[:, None]
        return fast, np.array([(each * (form @ each)).sum(2) for form in forms]).transpose(1, 3, 0, 2)

    fast, units = statistics(*np.ones((2, 1, *by_month.shape)))
    monthly, annual, persistence = np.moveaxis(fast + units.sum(-1), -1, 0)
    on_monthly, on_annual, more_persistent = _errors(bootstrap)
    wanted = [monthly * on_monthly, annual * on_annual, (persistence + annual * more_persistent) * on_annual]
    fast, units = statistics(variance, response)
    factors = _matched(units, np.stack(wanted, axis=-1) - fast).swapaxes(1, 2)

    # The model makes each driver standard again, which would take back some of the change.
    share = np.einsum("cmd,md->cd", scales.share, expansion.sd**2 / (expansion.sd**2).sum(0))
    drawn = (factors * share).sum(1, keepdims=True)
    kept = np.minimum(drawn, _MOST_SHARE)
    return np.sqrt(factors * kept / drawn * (1 - share.sum(0)) / (1 - kept))


def _fast(scales: Scales, expansion: Expansion) -> tuple[Float[np.ndarray, "12 driver"], ...]:
    """What the days and storms give to the variance of each month's sum, and add to a year's across its ends."""
    first, second = expansion.terms.shape[:2]
    energy = np.zeros((first + second, *expansion.sd.shape))
    np.add.at(energy, np.add.outer(np.arange(first), np.arange(second)), expansion.terms**2)
    covariance = expansion.sd**2 * power_series(energy[:, None], scales.fast_correlation(scales.fading()))
    within = DAYS[:, None] * expansion.sd**2 + np.einsum("lm,lmd->md", DAY_PAIRS, covariance)
    return within, 2 * np.tensordot(LAGS, covariance, 1)


def _matched(
    units: Float[np.ndarray, "... statistic component"], wanted: Float[np.ndarray, "... statistic"]
) -> Float[np.ndarray, "... component"]:
    """Positive factors on the components' variances. Where not all can be met, the annual variance comes first."""
    decades = np.maximum(np.linalg.solve(units, wanted[..., None])[..., 2:, :], _LEAST_FACTOR)
    others = np.linalg.solve(units[..., :2, :2], wanted[..., :2, None] - units[..., :2, 2:] * decades)
    factors = np.concatenate([np.maximum(others, _LEAST_FACTOR), decades], axis=-2)[..., 0]
    return np.maximum(factors * (wanted[..., 1] / (units[..., 1, :] * factors).sum(-1))[..., None], _LEAST_FACTOR)


def _errors(bootstrap: Bootstrap) -> tuple[Float[np.ndarray, "draw driver"], ...]:
    """Factors on the monthly and the annual variance, and what to add to the correlation with earlier years."""
    gauges, series = bootstrap.daily.gauges, len(bootstrap.daily.series)
    drivers = np.r_[:gauges, 2 * gauges : gauges + series, gauges : 2 * gauges]
    kind = np.repeat(np.arange(3), [gauges, series - gauges, gauges])
    monthly, annual = (each[..., drivers] for each in bootstrap.anomalies)
    whole = np.isfinite(annual)
    years, annual = whole.sum(0), np.nan_to_num(annual)
    known = years >= _LEAST_YEARS

    def error(terms: Float[np.ndarray, "year driver"], size: np.ndarray, least: np.ndarray | float = 0.0) -> np.ndarray:
        """Of the terms' mean, as a share of `size`. A series with too few years errs as the others of its kind."""
        terms = whole * (terms - ratio((terms * whole).sum(0), years))
        found = ratio((bootstrap.weights - 1) @ terms, (size * whole).sum(0))
        found *= np.maximum(ratio(least * np.ones(len(kind)), found.std(0)), 1)
        alike = known[:, None] & (kind[:, None] == kind)
        return np.where(known, found, ratio(found @ alike, alike.sum(0)))

    squares, earlier = np.nansum(monthly**2, 1), np.zeros_like(annual)
    for lag, weight in enumerate(_MEMORY, 1):
        earlier[lag:] += weight * annual[:-lag]
    # A record that happens to lack an extreme year would seem surer of its variance than normal years allow.
    normal = np.sqrt(2 / np.maximum(years - 1, 1))
    on_variances = error(squares, squares), error(annual**2, annual**2, normal)
    return *(np.exp(each) for each in on_variances), error(annual * earlier, annual**2)
