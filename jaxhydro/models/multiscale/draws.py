"""Draws of the multiscale model's parameters, each matched to the statistics of one re-weighting of the record.

A draw takes its wet shares and means from the bootstrap. Its tail is then set to give the re-weighted record's rarest
days, and its slow components to give that record's variation from month to month and from year to year. Each step
allows for what those before it have done, so no error is counted twice.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxhydro.models.daily.bootstrap import Bootstrap, Part, balanced
from jaxhydro.models.daily.model import single
from jaxhydro.models.daily.pairwise import density, ratio, solve
from jaxhydro.models.multiscale.amounts import TRUSTED_RARITY
from jaxhydro.models.multiscale.calibrate import expanded
from jaxhydro.models.multiscale.model import SCORES, MultiscaleDraw
from jaxhydro.models.multiscale.parameters import MultiscaleParameters
from jaxhydro.models.multiscale.slow_draws import slow_factors
from jaxhydro.models.multiscale.time_scales import DAYS

_PEAKS_A_YEAR, _RETURN_YEARS = 5, 100
# The fit restrains the tail's shape, and so the draws do, by a prior with this variance. It was chosen so that their
# 100-year days spread as widely as the fit's own do over synthetic records.
_SHAPE_VARIANCE = 0.1**2
# The mean of rain to this power comes mostly from days near the 100-year one, and so stands for it in closed form.
_POWER = 7
_MOST_STRETCH = 1.0  # of the tail, as a logarithm


class Draws(NamedTuple):
    wet_share: Float[np.ndarray, "draw phase 12 gauge"]
    amount_factor: Float[np.ndarray, "draw phase 12 series"]  # on each day's amount, after the tail's factors
    slow_factor: Float[np.ndarray, "draw component driver"]  # on each sd, before the driver is made standard again
    tail_factor: Float[np.ndarray, "draw gauge"]  # on the excess over the tail's start
    far_tail_factor: Float[np.ndarray, "draw gauge"]  # what that factor tends to, far out

    def tables(self, own: MultiscaleParameters) -> MultiscaleDraw:
        """As the engine takes them."""
        wet_sd, score_sd, _ = _spreads(own, self.slow_factor)
        shift = -special.ndtri(self.wet_share) * wet_sd[:, None] - own.amounts.threshold[..., : own.gauges]
        evap = ((0, 0), (0, score_sd.shape[-1] - own.gauges))
        near, far = (np.pad(each, evap, constant_values=1)[:, None, None] for each in self[3:])
        start, knee = (each[None, None] for each in _tail_marks(own))
        tables = self.slow_factor, shift, 1 / score_sd[:, None], self.amount_factor, start, knee, near, far
        return MultiscaleDraw(*single(*(np.moveaxis(each, 0, -1) for each in tables)))


class _Moments(NamedTuple):
    """Of a day's rain, dry days included, in three parts: up to the tail's start, and the near and the far excess."""

    mean: Float[np.ndarray, "draw phase 12 gauge 3"]
    square: Float[np.ndarray, "draw phase 12 gauge 3 3"]
    high: Float[np.ndarray, "draw phase 12 gauge"]  # the mean of their sum to the _POWER
    rare: Float[np.ndarray, "draw phase 12 gauge 3"]  # each part's share in the days that make up `high`


def draw(own: MultiscaleParameters, bootstrap: Bootstrap) -> Draws:
    gauges, amounts, levels = own.gauges, own.amounts, bootstrap.levels
    fitted_share, mean = special.ndtr(-amounts.threshold[..., :gauges]), amounts.mean[..., :gauges]
    share, link = levels.shares(fitted_share), own.blend()[1]
    parts = _parts(own)
    fitted, drawn = _moments(parts, fitted_share[None], link[None]), _moments(parts, share, link[None])
    total = levels.total[..., :gauges] * fitted.mean.sum(-1)
    rarest, bend = _rare_days(bootstrap.whole, amounts.tail_shape[:gauges])

    def stretches(near: Float[np.ndarray, "draw gauge"]) -> Float[np.ndarray, "draw 1 1 gauge 3"]:
        return np.stack([np.ones_like(near), near, near * TRUSTED_RARITY**bend], axis=-1)[:, None, None]

    def scale(moments: _Moments, stretch: np.ndarray) -> Float[np.ndarray, "draw phase 12 gauge"]:
        """What gives each month the draw's total."""
        return ratio(total, (moments.mean * stretch).sum(-1), 1.0)

    def rare_day(moments: _Moments, factor: np.ndarray | float) -> Float[np.ndarray, "draw gauge"]:
        return (DAYS @ (moments.high * (mean * factor) ** _POWER).sum(1)) ** (1 / _POWER)

    def too_heavy(log_near: np.ndarray) -> np.ndarray:
        stretch = stretches(np.exp(log_near))
        return np.log(rare_day(drawn, scale(drawn, stretch) * (drawn.rare * stretch).sum(-1)) / wanted)

    wanted = rarest * rare_day(fitted, 1.0)
    stretch = stretches(np.exp(solve(too_heavy, np.full_like(bend, -_MOST_STRETCH), _MOST_STRETCH, 5)))

    square = np.einsum("...i,...ij,...j->...", stretch, drawn.square, stretch) * scale(drawn, stretch) ** 2
    variance = fitted.square.sum((-2, -1)) - fitted.mean.sum(-1) ** 2
    of_rain = ratio(((square - total**2) * mean**2).sum(1), (variance * mean**2).sum(1), 1.0)
    of_wet_days = (share * (1 - share)).sum(1) / (fitted_share * (1 - fitted_share)).sum(0)
    on_wet_days = density(special.ndtri(share)).sum(1) / density(special.ndtri(fitted_share)).sum(0)
    on_rain, on_evap = np.split(levels.total.mean(1), [gauges], axis=-1)
    slow = slow_factors(
        bootstrap,
        own.scales,
        expanded(amounts, own.amount_link, gauges)[0],
        np.concatenate([of_wet_days, on_evap**2, of_rain], axis=-1),
        np.concatenate([on_wet_days, on_evap, on_rain], axis=-1),
    )
    # The slow components move the link between amount and wetness a little, and the totals must still hold.
    final = scale(_moments(parts, share, _spreads(own, slow)[2]), stretch)
    factor = np.concatenate([final, levels.total[..., gauges:]], axis=-1)
    return Draws(share, factor, slow, stretch[:, 0, 0, :, 1], stretch[:, 0, 0, :, 2])


def _rare_days(record: Part, shape: Float[np.ndarray, "gauge"]) -> tuple[Float[np.ndarray, "draw gauge"], ...]:
    """Each draw's factor on the 100-year day, and its change in the tail's shape, from the wettest days' L-moments."""
    daily, weights = record.daily, np.vstack([np.ones(len(record.daily.years)), record.weights])
    factors, bends = np.ones((2, len(record.weights), daily.gauges))
    for gauge, widening in enumerate(record.widening[: daily.gauges]):
        rain = daily.rain[..., gauge]
        years = weights @ np.isfinite(rain).sum(1) / DAYS.sum()
        count = int(min(_PEAKS_A_YEAR * years[0], (rain > 0).sum() / 2))
        order = np.argsort(np.nan_to_num(rain), axis=None, kind="stable")[-count - 1 :]
        start, weight = float(rain.flat[order[0]]), weights[:, order[1:] // 366]
        excess = rain.flat[order[1:]].astype(float) - start
        peaks = weight.sum(1)
        mean = weight @ excess / peaks
        # The second L-moment is half the mean distance between two peaks.
        apart = weight @ np.abs(excess[:, None] - excess).mean(1) / peaks
        bend = ratio(mean[0], apart[0] / 2) * (ratio(apart - apart[0], apart[0] / 2) - ratio(mean - mean[0], mean[0]))
        bend *= np.sqrt(_SHAPE_VARIANCE / (_SHAPE_VARIANCE + bend[1:].var()))
        bent = shape[gauge] + bend
        level = start + mean * (1 - bent) * special.boxcox(_RETURN_YEARS * peaks / years, bent)
        factors[:, gauge], bends[:, gauge] = (level[1:] / level[0]) ** widening, bend[1:]
    return balanced(factors), bends


def _tail_marks(own: MultiscaleParameters) -> tuple[Float[np.ndarray, "12 series"], Float[np.ndarray, "12 series"]]:
    """Where the tail starts, and the excess at which a draw's factor is halfway from its near to its far value."""
    amounts = own.amounts
    knee = amounts.tail_scale * special.boxcox(TRUSTED_RARITY, amounts.tail_shape)
    return amounts.quantile[..., -1], np.maximum(knee, 1e-6)


def _parts(own: MultiscaleParameters) -> Float[np.ndarray, "phase 12 gauge score 3"]:
    """The table of amounts, split as `MultiscaleDraw.amount` splits it."""
    table = own.table()[:, :, : own.gauges]
    start, knee = (each[:, : own.gauges, None] for each in _tail_marks(own))
    excess = np.maximum(table - start, 0)
    far = excess**2 / (excess + knee)
    return np.stack([table - excess, excess - far, far], axis=-1)


def _moments(
    parts: Float[np.ndarray, "phase 12 gauge score 3"],
    share: Float[np.ndarray, "draw phase 12 gauge"],
    link: Float[np.ndarray, "#draw 12 gauge"],
) -> _Moments:
    """By summing over the table's scores, each with the chance that it comes and that its day is wet."""
    table = parts.sum(-1, keepdims=True)
    products = (parts[..., None] * parts[..., None, :]).reshape(*table.shape[:-1], 9)
    terms = np.concatenate([parts, products, parts * table ** (_POWER - 1)], axis=-1)
    terms *= (density(SCORES) * (SCORES[1] - SCORES[0]))[:, None]
    sums = np.empty((*share.shape, terms.shape[-1]))
    for gauge in range(share.shape[-1]):  # one at a time, to spare memory
        own = link[:, None, :, gauge, None]
        wet = special.ndtr((own * SCORES + special.ndtri(share[..., gauge, None])) / np.sqrt(1 - own**2))
        sums[..., gauge, :] = np.moveaxis(np.moveaxis(wet, 0, 2) @ terms[:, :, gauge], 2, 0)
    mean, square, high = np.split(sums, [3, 12], axis=-1)
    return _Moments(mean, square.reshape(*share.shape, 3, 3), high.sum(-1), ratio(high, high.sum(-1, keepdims=True)))


def _spreads(own: MultiscaleParameters, slow: Float[np.ndarray, "draw component driver"]) -> tuple[np.ndarray, ...]:
    """With the slow components scaled, on [draw, 12, ...]: the sd of wetness, that of each score, and their link."""
    gauges, (weights, link) = own.gauges, own.blend()
    before = np.sqrt(own.scales.share)
    after = before * slow[:, :, None].astype(float)
    wet, evap, total = slice(gauges), slice(gauges, -gauges), slice(-gauges, None)

    def added(first: slice, second: slice, correlation: np.ndarray | float = 1.0) -> np.ndarray:
        return (correlation * (after[..., first] * after[..., second] - before[..., first] * before[..., second])).sum(
            1
        )

    of_wet = added(wet, wet)
    between = added(wet, total, np.diagonal(own.correlations.slow[:, wet, total], axis1=1, axis2=2)[:, None])
    on_wet, on_total = weights[0], weights[3]
    wet_sd = np.sqrt(1 + of_wet)
    score_sd = np.sqrt(1 + on_wet**2 * of_wet + 2 * on_wet * on_total * between + on_total**2 * added(total, total))
    link = np.clip((link + on_wet * of_wet + on_total * between) / (wet_sd * score_sd), -0.999, 0.999)
    return wet_sd, np.concatenate([score_sd, np.sqrt(1 + added(evap, evap))], axis=-1), link
