"""The patterns of `Months`: a regression on the record, then tuned on the annual model's own years."""

import operator
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy.special import ndtri

from jaxhydro.records.seasonal import correlation, logarithms, mean_and_sd, month_before, ranks, with_other_sites
from jaxhydro.transforms.months import CLASSES, Patterns, Scale, mixed

_POWERS = np.array([0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.7, 1.0])
_BY_SD, _BY_LOG_SD = 0.12, 0.75  # one spread serves both, and the logarithms' decides the low flows
_RIDGE = 0.01
_BASE_FLOWS = (0.0, 0.3, 0.5, 0.7, 0.9)  # the floors to try, as shares of a month's lowest on record
_BELOW_RECORD = 1.5  # a month that has been negative may lose this many times its worst
_TUNING_YEARS = (2000,) * 7 + (8000,) * 4  # in each round. The early steps are large, and need no precision
_LONGEST_STEP = 0.15  # in one round, so that a target out of reach bends the patterns only so far


class Moments(NamedTuple):
    """What tuning looks at. A correlation is the mean of that of logarithms and that of ranks."""

    mean: Float[np.ndarray, "12 series"]
    sd: Float[np.ndarray, "12 series"]
    log_sd: Float[np.ndarray, "12 series"]
    lag1: Float[np.ndarray, "12 series"]  # with the month before, so the first is the join
    between: Float[np.ndarray, "12 series"]  # the mean correlation with the other series


def fitted_patterns(
    values: Float[np.ndarray, "year 12 series"],
    years: Int[np.ndarray, "year"],
    lends: Bool[np.ndarray, "year"],
    flows: Bool[np.ndarray, "series"],
    totals: Float[np.ndarray, "year series lane"],
) -> tuple[Patterns, Moments, Moments]:
    """The patterns for an annual model that generates `totals`, with the record's moments and the generated ones."""
    patterns = _regressed(values, years, lends, flows, totals)
    recorded, totals = _moments(values[None], values), totals[: lends.sum() + 2]
    chances = np.random.default_rng(0).random((4, len(totals), totals.shape[2]))

    def trial(patterns: Patterns, length: int) -> Moments:
        lanes = slice(length // len(totals))
        return _moments(_generated(patterns, totals[..., lanes], chances[..., lanes]), values)

    for length in _TUNING_YEARS:
        patterns = _tuned(patterns, recorded, trial(patterns, length))
    return patterns, recorded, trial(patterns, _TUNING_YEARS[-1])


def _scale(
    values: Float[np.ndarray, "year ... series"], flows: Bool[np.ndarray, "series"]
) -> tuple[Scale, Float[np.ndarray, "year ... series"]]:
    """Each series' power, and each month's floor, that make it most nearly normal; and the record's scores."""
    least, usual = np.nanmin(values, 0), np.nanmean(values, 0)
    # Rain has no base flow, and a short record says little of how low a river's can go.
    trust = flows * (1 - 2 / np.isfinite(values).sum(0))
    floors = np.array([np.where(least < 0, _BELOW_RECORD, share * trust) * least for share in _BASE_FLOWS])
    normal = ndtri((ranks(values, 0) - 0.5) / np.isfinite(values).sum(0))
    straightness = np.nan_to_num(
        [[correlation((values - floor) ** power, normal, 0) for floor in floors] for power in _POWERS]
    )
    best = straightness.max(1).reshape(len(_POWERS), -1, values.shape[-1]).mean(1).argmax(0)
    best = np.broadcast_to(best, least.shape)
    chosen = np.take_along_axis(straightness, best[None, None], 0).argmax(1)
    power, floor = _POWERS[best], np.take_along_axis(floors, chosen, 0)[0]
    unit = np.where(usual > floor, usual - floor, 1e-9 * (np.abs(usual).max() or 1))
    relative = (values - floor) / unit
    raised = relative**power
    # A zero stands for any score below the floor's. Left at the floor, half of all zeros would become trickles.
    raised = np.where((relative == 0) & (floor == 0), -0.5 * mean_and_sd(raised, 0)[1], raised)
    mean, sd = mean_and_sd(raised, 0)
    sd = np.maximum(sd, 1e-3)
    level = np.where(usual > floor, mean, -1)  # a month that has always been dry stays so
    return Scale(*(each[..., None] for each in (floor, unit, power, level, sd))), (raised - mean) / sd


def _slopes(causes: Float[np.ndarray, "year cause"], effects: Float[np.ndarray, "year effect"]) -> np.ndarray:
    """Least squares on scores, over the years that have them all. The ridge keeps a constant cause harmless."""
    known = np.isfinite(causes.sum(1) + effects.sum(1))
    causes, effects = causes[known], effects[known]
    return np.linalg.solve(
        causes.T @ causes + (_RIDGE * len(causes) + 0.1) * np.eye(causes.shape[1]), causes.T @ effects
    )


def _filled(wanted: Float[np.ndarray, "year"], given: Float[np.ndarray, "year"]) -> Float[np.ndarray, "year"]:
    """A year beside a gap still lends its pattern, with its neighbour at the value to be expected."""
    return np.where(np.isnan(wanted), given * _slopes(given[:, None], wanted[:, None])[0, 0], wanted)


def _regressed(
    values: Float[np.ndarray, "year 12 series"],
    years: Int[np.ndarray, "year"],
    lends: Bool[np.ndarray, "year"],
    flows: Bool[np.ndarray, "series"],
    totals: Float[np.ndarray, "year series lane"],
) -> Patterns:
    (month, scores), year = _scale(values, flows), _scale(values.sum(1), flows)[0]
    this = year.score(values.sum(1)[..., None])[..., 0]
    before = month_before(month.score(values[..., None])[..., 0])[:, 0]
    following = np.concatenate([this[1:], np.full_like(this[:1], np.nan)])
    count = values.shape[2]
    for series in range(count):
        before[:, series] = _filled(before[:, series], scores[:, 0, series])
        following[:, series] = _filled(following[:, series], scores[:, -1, series])
    own = np.stack([before, this, following], 1)
    regional = mean_and_sd(own, 2)[0]
    slopes, give, first_slope = np.empty((6, 12, count)), np.empty((12, count)), np.empty(count)
    for series in range(count):
        months, causes = scores[..., series], own[..., series]
        # The region enters as its departure from the site, so the ridge pulls towards the site's own regression.
        on_own, on_departure = np.split(_slopes(np.hstack([causes, regional - causes]), months), 2)
        slopes[..., series] = np.concatenate([on_own - on_departure, on_departure])
        first_slope[series] = _slopes(causes[:, 1:2], causes[:, :1])[0, 0]
        give[:, series] = _slopes(causes[:, :2], months)[1]
        scores[..., series] -= np.hstack([causes, regional]) @ slopes[..., series]
    give = np.maximum(give * (month.sd / month.power / np.maximum(month.mean, month.sd))[..., 0], 0) + 1e-3  # type: ignore[operator]
    give = np.maximum(give / give.max(0), 0.05)

    size = np.abs(values[lends]).sum(1).mean(0)
    weights = np.divide(1 / count, size, out=np.zeros(count), where=size > 0)
    donors = np.flatnonzero(lends)[np.argsort(values[lends].sum(1) @ weights, kind="stable")]
    # A year is ranked among the model's own years, so that every donor is drawn on equally.
    wetness = np.einsum("ysl,s->yl", totals, weights)
    edges = np.quantile(wetness[wetness != 0] if wetness.any() else 0, np.arange(1, CLASSES) / CLASSES)
    first = (before - first_slope * this)[donors]
    return Patterns(
        month, year, slopes[..., None], scores[donors], give[..., None], first_slope[:, None], first, weights, edges,
        years[donors],
    )  # fmt: skip


def _generated(
    patterns: Any, totals: Float[np.ndarray, "year series lane"], chances: Float[np.ndarray, "4 year lane"]
) -> np.ndarray:
    """What `Months` makes of these totals, as [lane, year, 12, series]. The first year only spins it up."""
    scores, donors, made = patterns.year_scores(totals), patterns.donors(totals, chances), []
    before = patterns.first_slope * scores[0]
    for year, (first, second, weight) in enumerate(zip(*(each[:-1] for each in donors), strict=True)):
        residual = mixed(patterns.residuals[first], patterns.residuals[second], weight[:, None, None])
        before, months = patterns.months(
            before, totals[year], scores[year : year + 2], np.moveaxis(residual, 0, -1), operator.call
        )
        made.append(months)
    return np.moveaxis(np.array(made[1:]), -1, 0)


def _moments(values: Float[np.ndarray, "lane year 12 series"], record: Float[np.ndarray, "year 12 series"]) -> Moments:
    """The mean over the lanes of each one's own statistics, which then share the bias of a record's."""
    logs = logarithms(values, record)
    mean, sd = mean_and_sd(values, 1)
    both = np.concatenate([logs, ranks(values)])
    each = mean, sd, mean_and_sd(logs, 1)[1], correlation(month_before(both), both, 1), with_other_sites(both)
    return Moments(*(mean_and_sd(statistic, 0)[0] for statistic in each))


def _step(change: np.ndarray, longest: float = _LONGEST_STEP) -> Float[np.ndarray, "12 series"]:
    return np.nan_to_num(change, posinf=0, neginf=0).clip(-longest, longest)


def _tuned(patterns: Any, recorded: Moments, found: Moments) -> Patterns:
    """One step towards the record's moments, which adding up to the annual model's years has disturbed."""
    month, slopes, residuals = patterns.month, patterns.slopes[..., 0], patterns.residuals
    with np.errstate(invalid="ignore", divide="ignore"):
        # The annual model sets the mean of the year, so a month aims for its share of that.
        floor = month.floor[..., 0]
        wanted, made = recorded.mean - floor, found.mean - floor
        level = _step(np.log(wanted / wanted.sum(0) / (made / made.sum(0))), 0.5)
        spread = _step(
            _BY_SD * np.log(recorded.sd / found.sd * made / wanted)
            + _BY_LOG_SD * np.log(recorded.log_sd / found.log_sd)
        )
        lag = _step(0.6 * (np.arctanh(recorded.lag1) - np.arctanh(found.lag1)))
        common = _step(0.6 * (np.arctanh(recorded.between) - np.arctanh(found.between)))

    # Adding a little of the month before raises the correlation with it. For the first month, that is the join.
    earlier_slopes, earlier = np.roll(slopes, 1, 1), np.roll(residuals, 1, 1)
    earlier_slopes[:, 0], earlier[:, 0] = np.eye(6)[0, :, None], 0
    size = np.sqrt(1 + 2 * lag * np.nan_to_num(found.lag1) + lag**2)
    slopes, residuals = (slopes + lag * earlier_slopes) / size, (residuals + lag * earlier) / size
    # Likewise, adding a little of the region's month raises the correlation between sites.
    count = residuals.shape[2]
    regional = np.concatenate([np.zeros_like(slopes[:3]), slopes[:3] + slopes[3:]]).mean(2, keepdims=True)
    shared = (1 + (count - 1) * np.nan_to_num(found.between).clip(0)) / count  # about the region's variance
    size = np.sqrt(1 + (2 * common + common**2) * shared)
    slopes = (slopes + common * regional) / size
    residuals = (residuals + common * residuals.mean(2, keepdims=True)) / size
    month = month._replace(unit=month.unit * np.exp(level)[..., None], sd=month.sd * np.exp(spread)[..., None])
    return patterns._replace(month=month, slopes=slopes[..., None], residuals=residuals)
