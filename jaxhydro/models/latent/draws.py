"""Draws of the latent-variable model's parameters: steps 1, 2, 4 and 5 of its calibration, on re-weighted years."""

from functools import cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import ndimage, special

from jaxhydro.core.calendar import MONTH_DAYS, MONTH_EDGES
from jaxhydro.models.daily.bootstrap import Bootstrap, Part, balanced
from jaxhydro.models.daily.model import MOST_PHI, single
from jaxhydro.models.daily.pairwise import PairSums, ratio, reach, solve
from jaxhydro.models.daily.record import LEAST_WET_DAYS, year_month_sums
from jaxhydro.models.latent.calibrate import LEAST_PAIRS, POWERS, excess_moment, truncated_correlation
from jaxhydro.models.latent.model import HARMONIC, LatentDraw, split_normal_shift

_RETURN_YEARS = 100
_STEP, _LOWEST = 0.05, -4.0  # of the table of moments
# The sd of φ before the record is seen. A month with few wet days in a row would otherwise draw any φ at all.
_PHI_RANGE = 0.2
_TRIAL = 0.03  # a share of β, to see how the 100-year day follows it


class Margins(NamedTuple):
    """A day's value is max(mu + sigma z, 0) ^ beta, with sigma_below where z < 0, and z is AR(1) with phi."""

    mu: Float[np.ndarray, "... series"]
    sigma: Float[np.ndarray, "... series"]
    sigma_below: Float[np.ndarray, "... series"]
    beta: Float[np.ndarray, "... series"]
    phi: Float[np.ndarray, "... series"]

    def by_month(self) -> "Margins":
        """From [phase, day, series]."""
        return Margins(*(np.add.reduceat(each, MONTH_EDGES[:-1], axis=1) / MONTH_DAYS[:, None] for each in self))

    def changes_from(self, fitted: "Margins") -> LatentDraw:
        """Draws on [draw, phase, 12, series], as the engine takes them."""
        tables = self.mu - fitted.mu, self.sigma / fitted.sigma, self.beta / fitted.beta, self.phi - fitted.phi
        return LatentDraw(*single(*(np.moveaxis(each, 0, -1) for each in tables)))


def draw(by_day: Margins, bootstrap: Bootstrap) -> tuple[Margins, Float[np.ndarray, "draw phase 12 series"]]:
    """The draws on [draw, phase, 12, series], and their factors on each month's mean total."""
    gauges, fitted, levels = bootstrap.daily.gauges, by_day.by_month(), bootstrap.levels
    rain, evap = (Margins(*(each[..., part] for each in fitted)) for part in (slice(gauges), slice(gauges, None)))
    days = [Margins(*each) for each in zip(*by_day, strict=True)]
    found = [_errors(part, own) for part, own in zip(bootstrap.parts, days, strict=True)]
    squares, variance, lag = (np.stack(each, axis=1) for each in zip(*found, strict=True))
    share = levels.shares(special.ndtr(rain.mu / rain.sigma))
    mu, sigma, beta = _rain(rain, share, levels.total[..., :gauges], squares[..., :gauges])

    mean = evap.mu + split_normal_shift(evap.sigma, evap.sigma_below)
    shift = _harmonic(mean * (levels.total[..., gauges:] - 1))
    spread = balanced(np.exp(_harmonic(np.log(variance[..., gauges:]) / 2)))
    centre = mean + shift - spread * (mean - evap.mu)
    of_evap = centre, evap.sigma * spread, evap.sigma_below * spread, np.ones_like(centre)
    joined = [np.concatenate(each, axis=-1) for each in zip((mu, sigma, sigma, beta), of_evap, strict=True)]
    phi = np.clip(fitted.phi + lag - lag.mean(0), -MOST_PHI, MOST_PHI)
    return Margins._make([*joined, phi]), np.concatenate([levels.total[..., :gauges], 1 + ratio(shift, mean)], axis=-1)


def _errors(part: Part, own: Margins) -> tuple[Float[np.ndarray, "draw 12 series"], ...]:
    """Factors on the amounts' mean square over their squared mean, and on z's variance; and what to add to φ."""
    values, gauges = part.daily.values, part.daily.gauges
    wet, totals, squares = map(year_month_sums, (values > 0, values, values**2))
    spread = part.change(squares, wet, LEAST_WET_DAYS) / part.change(totals, wet, LEAST_WET_DAYS) ** 2
    mu, above, below, root = single(own.mu, own.sigma, own.sigma_below, 1 / own.beta)
    score = np.where(values > 0, values, np.nan) ** root - mu
    score /= np.where(score > 0, above, below)
    variance = part.change(year_month_sums(score**2), wet, LEAST_WET_DAYS)

    before = part.daily.yesterday(score)
    known = np.isfinite(score + before)
    x, y = np.where(known, score, 0), np.where(known, before, 0)
    sums = [year_month_sums(each) for each in (known, x, y, x * x, y * y, x * y)]
    radius = reach(sums[0].sum(0), LEAST_PAIRS)
    moments = PairSums(*(part.summed(each, radius) for each in sums))
    seen, enough = moments.correlation(), moments.count[0] >= LEAST_PAIRS
    # Among wet days alone, the correlation moves less than φ does.
    threshold, phi = (each[MONTH_EDGES[:-1]] for each in (np.clip(-own.mu / own.sigma, -3, 3), own.phi))
    slope = np.subtract(*(truncated_correlation(threshold, threshold, phi + step) for step in (0.01, -0.01))) / 0.02
    slope[:, gauges:] = 1
    errors = ratio((seen[1:] - seen[0]) * part.widening * enough, np.nan_to_num(slope))
    for kind in (np.s_[..., :gauges], np.s_[..., gauges:]):
        errors[kind] = ratio(errors[kind].sum(-1, keepdims=True), enough[kind].sum(-1, keepdims=True))
    return spread, variance, errors * _PHI_RANGE / np.hypot(_PHI_RANGE, errors.std(0))


def _rain(
    fitted: Margins,
    share: Float[np.ndarray, "draw phase 12 gauge"],
    total: Float[np.ndarray, "draw phase 12 gauge"],
    squares: Float[np.ndarray, "draw phase 12 gauge"],
) -> tuple[Float[np.ndarray, "draw phase 12 gauge"], ...]:
    """μ, σ and β, from each draw's wet share and its factors on the total and on the amounts' spread."""
    before, threshold = -fitted.mu / fitted.sigma, -special.ndtri(share)
    log_mean = np.log(total * special.ndtr(-before) / share) + fitted.beta * np.log(fitted.sigma)
    log_mean += _log_moment(before, fitted.beta)

    def spread(threshold: np.ndarray, beta: np.ndarray) -> np.ndarray:
        return _log_moment(threshold, 2 * beta) - 2 * _log_moment(threshold, beta)

    def margins(beta: np.ndarray) -> tuple[np.ndarray, ...]:
        sigma = np.exp((log_mean - _log_moment(threshold, beta)) / beta)
        return -threshold * sigma, sigma, beta

    wanted = spread(before, fitted.beta) + np.log(squares) - np.log(squares).mean(0)
    beta = solve(lambda beta: spread(threshold, beta) - wanted, np.full_like(wanted, POWERS[0]), POWERS[1], 7)
    # The rarest days come from whichever month's tail errs upward. So twelve noisy tails overstate the 100-year day,
    # and the draws overstate it as much again. The second excess measures the first, and both are taken off.
    drawn, heavier = (_log_rare_day(*margins(beta * factor)).mean(0) for factor in (1, np.exp(_TRIAL)))
    excess = drawn - _log_rare_day(fitted.mu[None], fitted.sigma[None], fitted.beta[None])[0]
    return margins(np.clip(beta * np.exp(-2 * _TRIAL * ratio(excess, heavier - drawn)), *POWERS))


def _log_rare_day(mu: np.ndarray, sigma: np.ndarray, beta: np.ndarray) -> Float[np.ndarray, "draw gauge"]:
    """The depth that is passed once in 100 years, from parameters on [draw, phase, 12, gauge]."""

    def too_rare(log_depth: np.ndarray) -> np.ndarray:
        chance = special.ndtr((mu - np.exp(log_depth[:, None, None] / beta)) / sigma).mean(1)
        return -np.log(_RETURN_YEARS * MONTH_DAYS @ chance + 1e-300)

    wettest = (beta * np.log(np.maximum(mu + 3 * sigma, 1e-30))).max((1, 2))
    return wettest + solve(lambda more: too_rare(wettest + more), np.full_like(wettest, -1.0), 3.0, 5)


@cache
def _moment_table() -> Float[np.ndarray, "threshold power"]:
    moment = excess_moment(np.arange(_LOWEST, 6, _STEP))
    return np.log([moment(np.array(power)) for power in np.arange(0, 2 * POWERS[1] + 2 * _STEP, _STEP)]).T


def _log_moment(threshold: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Of the excess over the threshold, on wet days. The table is a hundred times as fast as the integral."""
    return ndimage.map_coordinates(
        _moment_table(), [(threshold - _LOWEST) / _STEP, power / _STEP], order=1, mode="nearest"
    )


def _harmonic(by_month: Float[np.ndarray, "... 12 evap"]) -> Float[np.ndarray, "... 12 evap"]:
    """The part that one harmonic can follow, as evaporation's parameters do."""
    terms = np.add.reduceat(HARMONIC, MONTH_EDGES[:-1]) / MONTH_DAYS[:, None]
    return terms @ np.linalg.pinv(terms) @ by_month
