"""Tuning each gauge's tail to the record's annual 1-, 2- and 3-day maxima.

Maxima over several days have no closed form, so the model is run once. How a change of tail moves them is worked out
from the generalised Pareto formula, and the change is a weighted least-squares fit to the record's sorted maxima.
"""

import numpy as np
from jaxtyping import Bool, Float
from scipy import special

from jaxhydro.core.calendar import LEAP_DAY, is_leap
from jaxhydro.core.model import Model
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.models.daily.pairwise import ratio
from jaxhydro.models.daily.record import DailyRecord
from jaxhydro.models.multiscale.amounts import PROBABILITIES, RAIN_SHAPES, TAIL, Amounts
from jaxhydro.models.multiscale.time_scales import DAYS, bounded_step

# The run is as long as this many records, so that its own noise is small. Many series keep it nearer the least.
_RECORDS, _LEAST_YEARS, _SERIES_YEARS = 80, 3200, 250_000
_MISSING_DAYS = 5
# The changes are to the log of the tail's mean excess, to its shape, to the depth at which it starts (as a share of
# that depth), and to the lag-1 correlation of daily rain.
_USUAL_CHANGE = np.array([0.15, 0.07, 0.06, 0.1])
_MOST_STRETCH, _MOST_SHIFT, _MOST_LAG1 = 0.3, 0.15, 0.06
# The quantiles from the 75th percentile lead up to the tail's new start.
_RAMP = np.interp(PROBABILITIES, [0.75, 1 - TAIL], [0, 1])
# The relative rise in median 1-, 2- and 3-day maxima for a unit of lag-1 correlation. Simulations give 0.5 to 1, and
# a rise that is about in proportion to the depth.
_WITH_LAG1 = np.array([0, 0.75, 0.7])
# Ranks are far from independent: all of one duration's count as this many.
_WORTH = 3.0
_STEPS = 8


def annual_maxima(rain: Float[np.ndarray, "year 366 gauge"], leap: np.ndarray) -> Float[np.ndarray, "3 year gauge"]:
    """The most rain in 1, 2 and 3 days running within each year. A gap counts as dry."""
    rain = np.fmax(rain, 0)
    rain[~leap, 1 : LEAP_DAY + 1] = rain[~leap, :LEAP_DAY]
    rain[~leap, 0] = 0
    two = rain[:, 1:] + rain[:, :-1]
    return np.array([each.max(1) for each in (rain, two, two[:, 1:] + rain[:, :-2])])


def generated_maxima(model: Model, daily: DailyRecord, seed: int) -> Float[np.ndarray, "sample 3 year gauge"]:
    """Of every day, and also, if the record has multi-day totals, of the days that it read singly."""
    years = max(min(_RECORDS * len(daily.years), _SERIES_YEARS // len(daily.series)), _LEAST_YEARS)
    whole, found = _whole_years(daily), []
    # Each gauge's generated years take the unread days of its own recorded years in turn.
    order, count = np.argsort(~whole, axis=0, kind="stable"), np.maximum(whole.sum(0), 1)
    gauges, lumped = np.arange(daily.gauges), daily.unread.any()
    for piece in runner.pieces(model, Keep(), runner.Run(years, 1, seed)):
        rain, year = piece.output[0][0, :, :, : daily.gauges], np.array(piece.years)
        samples = [rain]
        if lumped:
            samples.append(rain * ~daily.unread[order[year[:, None] % count, gauges], :, gauges].swapaxes(1, 2))
        found.append([annual_maxima(each, is_leap(1 + year)) for each in samples])
    return np.concatenate(found, axis=2)


def _whole_years(daily: DailyRecord) -> Bool[np.ndarray, "year gauge"]:
    return np.isnan(daily.rain).sum(1) <= _MISSING_DAYS + ~is_leap(daily.years)[:, None]


def tuned(
    amounts: Amounts, daily: DailyRecord, samples: Float[np.ndarray, "sample 3 year gauge"]
) -> tuple[Amounts, Float[np.ndarray, "gauge"]]:
    """The amounts with a new tail for each gauge, and what to add to its lag-1 correlation.

    Maxima of spread totals are partly borrowed, and those of single readings miss some storms, so each counts for half.
    """
    whole, leap = _whole_years(daily), is_leap(daily.years)
    recorded = [annual_maxima(each, leap) for each in (daily.rain, daily.rain * ~daily.unread)[: len(samples)]]
    observed = np.sort(np.where(whole, np.concatenate(recorded), np.nan), axis=1)
    count, rank = whole.sum(0), np.arange(1, len(whole) + 1)[:, None]
    generated = np.sort(np.concatenate(samples), axis=1)

    def quantile(level: float) -> Float[np.ndarray, "duration rank gauge"]:
        """A point of each rank's distribution, among records as long as this one."""
        place = special.betaincinv(rank, np.maximum(count + 1 - rank, 1), level) * (generated.shape[1] - 1)
        return np.take_along_axis(generated, np.round(place).astype(int)[None], axis=1).astype(float)

    low, middle, high = map(quantile, (0.05, 0.5, 0.95))
    medians = generated[:, generated.shape[1] // 2, None]
    by_sample = zip(np.split(middle, len(samples)), np.split(medians, len(samples)), strict=True)
    slopes = np.concatenate([_slopes(amounts, *each) for each in by_sample], axis=1)
    worth = _WORTH / len(samples)
    shape = amounts.tail_shape[: daily.gauges]
    least, most = (
        np.column_stack(np.broadcast_arrays(side * _MOST_STRETCH, limit - shape, side * _MOST_SHIFT, side * _MOST_LAG1))
        for side, limit in zip((-1, 1), RAIN_SHAPES, strict=True)
    )
    change = np.zeros_like(least)
    for _ in range(_STEPS):
        moved = middle + np.einsum("pkrg,gp->krg", slopes, change)
        miss = np.nan_to_num(observed - moved)
        # Half the band on the side where the record lies: the top ranks are skewed.
        error = np.where(miss > 0, high - middle, middle - low) / 1.645 * ratio(moved, middle)
        # A rank far from the model's counts for more, since a run of those is what no replicate would show.
        weight = ratio(worth * (rank <= count) * (1 + np.minimum(ratio(miss, error) ** 2, 9)), count * error**2)
        curvature = np.einsum("pkrg,qkrg->gpq", slopes * weight, slopes) + np.diag(_USUAL_CHANGE**-2)
        downhill = np.einsum("pkrg,krg->gp", slopes, miss * weight) - change * _USUAL_CHANGE**-2
        change += bounded_step(curvature, downhill, least - change, most - change) / 2
    return _changed(amounts, *change.T[:3]), change[:, 3]


def _slopes(
    amounts: Amounts, middle: Float[np.ndarray, "3 rank gauge"], median: Float[np.ndarray, "3 1 gauge"]
) -> Float[np.ndarray, "change 3 rank gauge"]:
    of_tail = _sensitivity(amounts, middle[0])[:, None] * np.sqrt(ratio(middle, middle[:1]))
    return np.array([*of_tail, middle * ratio(middle, median) * _WITH_LAG1[:, None, None]])


def _changed(amounts: Amounts, log_scale: np.ndarray, bend: np.ndarray, shift: np.ndarray) -> Amounts:
    quantile, scale, shape = amounts.quantile.copy(), amounts.tail_scale.copy(), amounts.tail_shape.copy()
    rain = slice(len(log_scale))
    quantile[:, rain] = np.maximum.accumulate(quantile[:, rain] * (1 + shift[:, None] * _RAMP), axis=-1)
    scale[:, rain] *= np.exp(log_scale) * (1 - shape[rain] - bend) / (1 - shape[rain])
    shape[rain] = np.clip(shape[rain] + bend, *RAIN_SHAPES)
    return amounts._replace(quantile=quantile, tail_scale=scale, tail_shape=shape)


def _sensitivity(amounts: Amounts, depth: Float[np.ndarray, "rank gauge"]) -> Float[np.ndarray, "3 rank gauge"]:
    """How a daily depth of fixed rarity moves with the log of the tail's mean excess, its shape and its start."""
    rain = np.s_[..., : depth.shape[1]]
    mean, shape = amounts.mean.mean(0)[rain][:, None], np.maximum(amounts.tail_shape[rain], 1e-4)
    start, scale = amounts.quantile[..., -1][rain][:, None] * mean, amounts.tail_scale[rain][:, None] * mean
    excess = ratio(np.maximum(depth - start, 0), scale)
    rarity = np.log1p(shape * excess) / shape
    # Months count by how often they give this depth.
    wet_days = (special.ndtr(-amounts.threshold).mean(0)[rain] * DAYS[:, None])[:, None]
    density = ratio(wet_days * np.exp(-(1 + shape) * rarity), scale)
    # The month's mean is fixed, so a heavier tail takes a little from every day.
    log_scale = scale * (excess - depth / mean * TAIL / (1 - shape))
    bend = scale * ((rarity * (1 + shape * excess) - excess) / shape - excess / (1 - shape))
    body = amounts.quantile[:, : depth.shape[1]]
    taken = np.trapezoid(body * _RAMP, PROBABILITIES) + TAIL * body[..., -1]
    foot = body[..., np.flatnonzero(_RAMP)[0] - 1][:, None] * mean
    shift = start * np.clip(ratio(depth - foot, start - foot, 1.0), 0, 1) - depth * taken[:, None]
    return ratio((density * np.array([log_scale, bend, shift])).sum(1), density.sum(0))
