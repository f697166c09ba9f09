"""Each series' own distribution in the multiscale model: how often it is wet, and how much falls or evaporates."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxhydro.core.calendar import MONTH_DAYS, MONTH_EDGES, MONTH_OF_DAY
from jaxhydro.models.daily import pairwise
from jaxhydro.models.daily.pairwise import pooled, ratio, reach
from jaxhydro.models.daily.record import LEAST_WET_DAYS, DailyRecord, month_sums
from jaxhydro.models.latent.calibrate import wet_threshold
from jaxhydro.models.multiscale.model import SCORES

TAIL = 0.1
PROBABILITIES = np.linspace(0, 1 - TAIL, 37)
# Rain has no upper bound, and evaporation has.
RAIN_SHAPES, EVAP_SHAPES = (0.0, 0.15), (-0.5, 0.0)
# A century of rain holds about this many days of the tail. Further out, where a heavy shape would give falls that no
# storm can, the tail carries on as an exponential.
TRUSTED_RARITY = 500
ALWAYS = -8.0  # the threshold of a series that is never dry
_LEAST_AMOUNTS = 60
_BORROWED_DAYS = 5
# The regional tail shape counts as this many of a site's own exceedances.
_REGIONAL_EXCEEDANCES = 300


class Amounts(NamedTuple):
    """Quantiles are multiples of the mean, which for rain is the mean of wet days."""

    threshold: Float[np.ndarray, "phase 12 series"]
    mean: Float[np.ndarray, "phase 12 series"]
    quantile: Float[np.ndarray, "12 series probability"]
    tail_scale: Float[np.ndarray, "12 series"]
    tail_shape: Float[np.ndarray, "series"]

    def mean_by_day(self, gauges: int) -> Float[np.ndarray, "phase 366 series"]:
        """Rain's mean steps from month to month. Evaporation's is a broken line that keeps each month's mean."""
        middles, day = (MONTH_EDGES[:-1] + MONTH_EDGES[1:]) / 2, np.arange(366) + 0.5
        line = np.stack([np.interp(day, middles, unit, period=366) for unit in np.eye(12)], axis=1)
        average = np.eye(12)[:, MONTH_OF_DAY] / MONTH_DAYS[:, None]
        steps = self.mean[:, MONTH_OF_DAY]
        smooth = np.clip(line @ np.linalg.inv(average @ line) @ self.mean, steps / 2, steps * 2)
        smooth *= ratio(self.mean, average @ smooth)[:, MONTH_OF_DAY]
        return np.concatenate([steps[..., :gauges], smooth[..., gauges:]], axis=-1)

    def table(self, threshold: np.ndarray, link: np.ndarray) -> Float[np.ndarray, "... 12 series score"]:
        """The amount at each score, as a multiple of the mean, when the score has correlation `link` with wetness.

        Wet days have high scores, so a score is ranked among wet days alone. The amounts then keep their distribution.
        """
        threshold, link = threshold[..., None], np.minimum(link, 1 - 1e-9)[..., None]
        beyond = np.clip(pairwise.both_above(threshold, SCORES, link) / special.ndtr(-threshold), 1e-12, 1)
        beyond = np.minimum.accumulate(beyond, axis=-1)
        place = np.minimum((1 - beyond) / PROBABILITIES[1], len(PROBABILITIES) - 1)
        step = np.minimum(place.astype(int), len(PROBABILITIES) - 2)
        quantile = np.broadcast_to(self.quantile, (*beyond.shape[:-1], len(PROBABILITIES)))
        low, high = np.take_along_axis(quantile, step, -1), np.take_along_axis(quantile, step + 1, -1)
        rarity, shape = np.maximum(TAIL / beyond, 1), self.tail_shape[:, None]
        trusted = np.where(shape > 0, np.minimum(rarity, TRUSTED_RARITY), rarity)
        pareto = special.boxcox(trusted, shape) + trusted**shape * np.log(rarity / trusted)
        table = low + (high - low) * (place - step) + self.tail_scale[..., None] * pareto
        mean = table[..., :1] + (np.diff(table) * (beyond[..., 1:] + beyond[..., :-1]) / 2).sum(-1, keepdims=True)
        return ratio(table, mean, 1.0)


def counted(daily: DailyRecord) -> Float[np.ndarray, "year 366 series"]:
    """The values that amounts are fitted to: rain on wet days, and evaporation on all."""
    return np.concatenate([np.where(daily.rain > 0, daily.rain, np.nan), daily.evap], axis=-1)


def fit_amounts(daily: DailyRecord, phase: Int[np.ndarray, "year"] | None) -> Amounts:
    """Each phase has its own wet share and mean. The shape of the distribution is common to both."""
    values = counted(daily)
    count = month_sums(np.isfinite(values))
    radius = reach(count, _LEAST_AMOUNTS)
    pairwise.announce_pooling(f"under {_LEAST_AMOUNTS} days above zero", radius > 0, daily.labels)
    usual = pooled(month_sums(values), radius) / pooled(count, radius)
    thresholds, means = [], []
    for part in daily.by_phase(phase):
        own = counted(part)
        count = month_sums(np.isfinite(own))
        borrowed = _BORROWED_DAYS * np.maximum(1 - count / LEAST_WET_DAYS, 0)
        means.append((month_sums(own) + borrowed * usual) / (count + borrowed))
        thresholds.append(np.concatenate([wet_threshold(part), np.full((12, daily.evap.shape[-1]), ALWAYS)], axis=1))
    level = Amounts(np.array(thresholds), np.array(means), *[np.empty(0)] * 3)
    mean = np.maximum(level.mean_by_day(daily.gauges), 1e-30).astype(np.float32)
    multiples = values / (mean if phase is None else mean[phase])
    return Amounts(level.threshold, level.mean, *_distribution(multiples, radius, daily.gauges))


def _distribution(
    multiples: Float[np.ndarray, "year 366 series"], radius: Int[np.ndarray, "12 series"], gauges: int
) -> tuple[np.ndarray, ...]:
    """Empirical quantiles, and a generalised Pareto tail whose shape is pooled over months, by L-moments."""
    quantiles, excesses, scaled = [], [], []
    for month in range(12):
        apart = np.abs((MONTH_OF_DAY - month + 6) % 12 - 6)
        days = apart <= radius[month].max()
        near = np.where(apart[days, None] <= radius[month], multiples[:, days], np.nan)
        ordered = np.sort(np.concatenate(near).T, axis=1).astype(float)
        count = np.isfinite(ordered).sum(1, keepdims=True)
        place = np.clip(PROBABILITIES * count - 0.5, 0, count - 1)
        low, high = (np.take_along_axis(ordered, side(place).astype(int), 1) for side in (np.floor, np.ceil))
        quantiles.append(low + (high - low) * (place % 1))
        start = quantiles[-1][:, -1]
        excesses.append(np.fmax(ordered - start[:, None], 0).sum(1) / (TAIL * count[:, 0]))
        own = np.concatenate(multiples[:, month == MONTH_OF_DAY]) - start
        scaled.append(np.where(own > 0, ratio(own, excesses[-1], np.nan), np.nan).astype(np.float32))
    ordered = np.sort(np.concatenate(scaled).T, axis=1)
    count = np.isfinite(ordered).sum(1)
    ordered = np.nan_to_num(ordered[:, : count.max()])
    spread = ratio((ordered * (2 * np.arange(count.max()) + 1 - count[:, None])).sum(1), count - 1.0)
    shape = np.clip(2 - ratio(ordered.sum(1), spread, 2.0), -1, 1)
    for kind, limits in ((slice(gauges), RAIN_SHAPES), (slice(gauges, None), EVAP_SHAPES)):
        regional = ratio((shape * count)[kind].sum(), count[kind].sum())
        own = count[kind] / (count[kind] + _REGIONAL_EXCEEDANCES)
        shape[kind] = np.clip(own * shape[kind] + (1 - own) * regional, *limits)
    return np.array(quantiles), np.array(excesses) * (1 - shape), shape
