"""Keeping the record's mean and spread: a generated value y becomes a·y^b, with a and b set for each site.

A transformed model is fitted to the body of a skewed record, and its mean and sd then rest on a tail that the record
barely shows. Doubt about that tail is lopsided, so it adds water. A power of a Box-Cox variable is another Box-Cox
variable, and it leaves zero years, persistence and the rank correlation between sites as they were.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy.optimize import brentq

from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.models.annual.limits import CAP_OVER_HIGHEST
from jaxhydro.models.bayesian.inputs import LEAST_YEARS
from jaxhydro.models.bayesian.model import Draws, box_cox

_REPLICATES, _MOST_YEARS, _MOST_VALUES = 8192, 100, 2e7
_POWERS = (0.5, 2.0)
# Replicates as long as the record have this share of its sd, on average. A sample's sd runs a little low, and doubt
# about the parameters rightly adds a little.
_LEAST_SD, _MOST_SD = 0.95, 1.02
# Where a few vast floods take the root mean square of those sds beyond this, the cap comes down, a step at a time.
_MOST_RMS_SD, _CAP_STEP, _LEAST_CAP_OVER_HIGHEST = 1.12, 1.3, 2.0
_CAP_DEVIATIONS = 4.0  # of the logarithms, above the highest year

Values = Float[np.ndarray, "year site"]
Replicates = Float[np.ndarray, "replicate year"]


class Adjustment(NamedTuple):
    factor: Float[np.ndarray, "site"]
    power: Float[np.ndarray, "site"]
    cap: Float[np.ndarray, "site"]


def unadjusted(values: Values) -> Adjustment:
    """Only the cap: far above the highest year for a series so variable, and at most tenfold."""
    spread = np.nanstd(np.log(np.where(values > 0, values, np.nan)), axis=0, ddof=1)
    cap = np.nanmax(values, axis=0) * np.exp(np.minimum(_CAP_DEVIATIONS * spread, np.log(CAP_OVER_HIGHEST)))
    return Adjustment(np.ones_like(cap), np.ones_like(cap), cap)


def adjusted(draws: Draws, by: Adjustment, mean: Float[np.ndarray, "site"]) -> Draws:
    """The draws that generate factor · mean · (y / mean)^power, where these generate y."""
    growth = by.factor * (draws.m / mean) ** (by.power - 1)
    return draws._replace(m=growth * draws.m, s=growth * by.power * draws.s, lam=draws.lam / by.power)


def adjustment_for(draws: Draws, values: Values, transformed: bool) -> Adjustment:
    """What gives each site the record's mean and spread. A model with no transform gets no power."""
    mean, years = np.nanmean(values, axis=0), np.isfinite(values).sum(0)
    longest = min(years.max(), _MOST_YEARS)
    run = runner.Run(longest, min(_REPLICATES, int(_MOST_VALUES / longest / len(mean))))
    sample = runner.collect(box_cox([draws], [1.0], np.full(len(mean), np.inf)), Keep(), run).output[0][:, :, 0]
    sd, highest = np.nanstd(values, axis=0, ddof=1), np.nanmax(values, axis=0)
    wanted = np.column_stack([extended_means(values), sd, highest, unadjusted(values).cap]) / mean[:, None]
    found = [
        _solve(sample[:, :count, site] / np.float32(mean[site]), transformed, *wanted[site].tolist())
        for site, count in enumerate(years)
    ]
    factor, power, cap = np.transpose(found)
    return Adjustment(factor, power, cap * mean)


def _solve(
    sample: Replicates, transformed: bool, mean: float, sd: float, highest: float, cap: float
) -> tuple[float, float, float]:
    """One site's factor, power and cap. The power stays as near to 1, and the cap as high, as the sd allows."""

    def scaled(power: float) -> tuple[float, Float[np.ndarray, "replicate"]]:
        raised, factor = sample**power, 1.0
        for _ in range(4):  # the cap moves with the factor, though it holds very few values
            factor *= mean / float(np.minimum(factor * raised, cap).mean(dtype=float))
        return factor, np.minimum(factor * raised, cap).std(1, ddof=1) / sd

    def nearest_power() -> float:
        found = scaled(1.0)[1].mean()
        target, end = np.clip(found, _LEAST_SD, _MOST_SD), _POWERS[int(found < _LEAST_SD)]
        if target == found:
            return 1.0
        if (scaled(end)[1].mean() - target) * (found - target) > 0:
            return end
        return brentq(lambda power: scaled(power)[1].mean() - target, 1.0, end, xtol=1e-3)

    while True:
        power = nearest_power() if transformed else 1.0
        factor, sds = scaled(power)
        if not transformed or (sds**2).mean() <= _MOST_RMS_SD**2 or cap / _CAP_STEP < _LEAST_CAP_OVER_HIGHEST * highest:
            return factor, power, cap
        cap /= _CAP_STEP


def extended_means(values: Values) -> Float[np.ndarray, "site"]:
    """Each site's mean, with its gaps filled by regression on the site that tells most about them."""
    seen, means = np.isfinite(values), np.nanmean(values, 0)
    correlation = np.nan_to_num(pd.DataFrame(values).corr(min_periods=LEAST_YEARS).to_numpy())
    told = correlation**2 * ((~seen).T.astype(float) @ seen)
    for site in np.flatnonzero(told.max(1) > 0):
        other = told[site].argmax()
        both, filled = seen[:, site] & seen[:, other], ~seen[:, site] & seen[:, other]
        estimates = np.polyval(np.polyfit(values[both, other], values[both, site], 1), values[filled, other])
        means[site] = np.append(values[seen[:, site], site], np.maximum(estimates, 0)).mean()
    return means
