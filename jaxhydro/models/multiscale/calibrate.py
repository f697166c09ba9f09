"""Calibration of the multiscale model: amounts, then time scales, then correlations between sites."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxhydro.common.errors import listed, notify
from jaxhydro.core.calendar import MONTH_DAYS
from jaxhydro.models.daily import pairwise
from jaxhydro.models.daily.pairwise import PairSums, outer, ratio, reach
from jaxhydro.models.daily.phases import Phases
from jaxhydro.models.daily.record import DailyRecord, anomaly_sums, month_sums
from jaxhydro.models.multiscale.amounts import ALWAYS, Amounts, fit_amounts
from jaxhydro.models.multiscale.hermite import Expansion, expand, power_series
from jaxhydro.models.multiscale.parameters import MultiscaleParameters
from jaxhydro.models.multiscale.space import (
    Space,
    Together,
    driver_correlation,
    fit_space,
    fit_storms,
    links,
    slow_covariance,
    wetness_correlation,
)
from jaxhydro.models.multiscale.tail import generated_maxima, tuned
from jaxhydro.models.multiscale.time_scales import Scales, Variability, fit_single, fit_totals, variability
from jaxhydro.numerics.correlation import nearest_correlation

SHORT_YEARS = 20
_LINKS = np.array([0.3, 0.65, 0.85])
_TURNS = 2
# Factors on annual variance: see `_dependence`.
_MOST_LIFT, _TOLERATED = 1.2, 1.08
# A pair's own correlation is taken whole from this many days, months or years in common.
_SURE_DAYS, _SURE_MONTHS, _SURE_YEARS = 300, 60, 20
_LEAST_EVENTS = 100


class _Statistics(NamedTuple):
    in_time: Variability
    in_space: Together


class _Pass(NamedTuple):
    parameters: MultiscaleParameters
    lift: float


def calibrate(
    daily: DailyRecord, phase: Int[np.ndarray, "year"] | None, phases: Phases | None, seed: int
) -> MultiscaleParameters:
    """The slow components are fitted to departures from each phase's own means, so a regime adds nothing twice."""
    amounts = fit_amounts(daily, phase)
    record = _statistics(daily, amounts, phase)
    link = _amount_link(amounts, record.in_space, daily.gauges)
    first = _dependence(amounts, link, record, daily.gauges, None)
    amounts, change = tuned(amounts, daily, generated_maxima(first.parameters.model(phases), daily, seed))
    record.in_time.lag1[:, -daily.gauges :] += change
    record.in_time.all_year_lag1[-daily.gauges :] += change
    return _dependence(amounts, link, record, daily.gauges, first).parameters


def expanded(amounts: Amounts, link: float, gauges: int) -> tuple[Expansion, Float[np.ndarray, "12 gauge"]]:
    """The expansion and the thresholds of the average phase. Phases differ too little to need one each."""
    share = special.ndtr(-amounts.threshold)
    threshold, mean = np.maximum(-special.ndtri(share.mean(0)), ALWAYS), (share * amounts.mean).sum(0) / share.sum(0)
    each = np.where(np.arange(mean.shape[1]) < gauges, link, 1.0)
    return expand(amounts.table(threshold, each), threshold, each, mean, gauges), threshold[:, :gauges]


def _amount_link(amounts: Amounts, record: Together, gauges: int) -> float:
    """How closely amounts follow wetness, from how much more rain falls on days next to a wet day."""
    wet, total = np.arange(gauges), np.arange(-gauges, 0)
    trials = [expanded(amounts, link, gauges) for link in _LINKS]
    threshold = trials[0][1]
    persistence = wetness_correlation(threshold, threshold, record.next_day[:, wet, wet])
    excess = []
    for expansion, _ in trials:
        model = power_series(expansion.terms[:, 0][..., wet] * expansion.terms[:, 0][..., total], persistence)
        excess.append(((model - record.next_day[:, wet, total]) * expansion.sd[:, wet] ** 2).sum())
    return float(np.interp(0, np.maximum.accumulate(excess), _LINKS))


def _dependence(amounts: Amounts, link: float, record: _Statistics, gauges: int, start: _Pass | None) -> _Pass:
    """Fit storms, time scales and correlations in turn, since each depends a little on the others.

    Where the gauges' own variances leave too little for their correlations to work on, the region's annual rain would
    vary too little. So `lift` scales every gauge's annual variance until that of their sum is the record's.
    """
    in_time, in_space = record
    drivers = len(in_space.annual)
    wet, evap, total = slice(gauges), slice(gauges, drivers - gauges), slice(drivers - gauges, None)
    expansion, threshold = expanded(amounts, link, gauges)
    same_day, next_day = (driver_correlation(expansion, threshold, each) for each in in_space[:2])
    same_day[:, np.eye(drivers, dtype=bool)] = 1
    annual_sd = np.sqrt(in_time.spans[0] * in_time.years / (in_time.years - 1))[total]
    if start is None:
        shares, slow, lift = (
            np.zeros((3, 12, drivers)),
            np.array([nearest_correlation(in_space.annual)] * 3),
            1.0,
        )
    else:
        shares, slow, lift = start.parameters.scales.share, start.parameters.correlations.slow, start.lift
    for _ in range(_TURNS):
        lasting = slow_covariance(shares, slow)
        stormy, factors = fit_storms(same_day - lasting, next_day - lasting)
        linked, lifted = links(factors, slow, gauges), in_time.of(total)
        lifted = lifted._replace(spans=lifted.spans * lift)
        parts = [
            fit_single(expansion[each], in_time.of(each), stormy[:, each])
            for each in (wet, evap)
            if stormy[:, each].size
        ]
        parts.append(fit_totals(expansion[total], lifted, stormy[:, total], parts[0], linked))
        scales = Scales(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
        space = Space(expansion, scales, factors, linked.daily(expansion[total], parts[0], parts[-1]))
        correlations, annual = fit_space(space, same_day, in_space, slow)
        shares, slow = scales.share, correlations.slow
        wanted, got = in_space.annual[total, total] * outer(annual_sd), annual[total, total] * outer(annual_sd > 0)
        short = float(ratio(wanted.sum(), got.sum(), 1.0))
        # Lowering it costs persistence from day to day, so a little too much is let stand.
        lift = float(np.clip(max(lift * short, min(lift * short * _TOLERATED, 1)), 1 / _MOST_LIFT, _MOST_LIFT))
    daily_link = links(factors, slow, gauges).daily(expansion[total], parts[0], parts[-1])
    parameters = MultiscaleParameters(
        amounts, scales, factors, correlations, link, expansion[total].wetness, daily_link
    )
    return _Pass(parameters, lift)


def _statistics(daily: DailyRecord, amounts: Amounts, phase: Int[np.ndarray, "year"] | None) -> _Statistics:
    """What the record says of each driver's value, from its departures from the usual value for the day and phase."""
    gauges, series = daily.gauges, len(daily.series)
    share = special.ndtr(-amounts.threshold).repeat(MONTH_DAYS, axis=1)
    mean = share * amounts.mean_by_day(gauges)
    usual = np.concatenate([share[..., :gauges], mean[..., gauges:], mean[..., :gauges]], axis=-1).astype(np.float32)
    anomaly = np.concatenate([np.sign(daily.rain), daily.evap, daily.rain], axis=-1)
    events = month_sums(anomaly > 0)
    anomaly -= usual if phase is None else usual[phase]
    monthly, annual = anomaly_sums(daily, anomaly)
    short = np.isfinite(annual[:, :series]).sum(0) < SHORT_YEARS
    if short.any():
        notify(
            f"Under {SHORT_YEARS} nearly complete years say little about variation from year to year, so it leans on "
            f"the other sites, if any, for: {listed(daily.labels[short])}."
        )
    days, lagged = pairwise.between_by_month(anomaly), pairwise.between_by_month(anomaly, daily.yesterday(anomaly))
    on_itself = PairSums(*(np.diagonal(sums, axis1=1, axis2=2) for sums in lagged))

    source = np.arange(series + gauges) % series
    km, kind = daily.km[source[:, None], source], np.repeat(np.arange(3), [gauges, series - gauges, gauges])

    def blended(correlation: np.ndarray, count: np.ndarray, sure: int) -> np.ndarray:
        trust = np.clip((np.minimum(count, count.T) - 2) / (sure - 2), 0, 1)
        return pairwise.filled((correlation + correlation.T) / 2, trust, km, kind)

    frequency = ratio(events, np.diagonal(days.count, axis1=1, axis2=2))
    radius = reach(days.count * np.minimum(frequency[:, :, None], frequency[:, None, :]), _LEAST_EVENTS)
    pairwise.announce_filling(days.count.sum(0)[:series, :series] < _SURE_DAYS, daily.labels)
    variance = np.diagonal(days.pooled(reach(days.count, 2)).covariance(), axis1=1, axis2=2)
    season = outer(np.sqrt(np.maximum(ratio(variance, variance.sum(0)), 0)))

    def by_month(moments: PairSums) -> Float[np.ndarray, "12 driver driver"]:
        """Each month takes in its neighbours, as a few storms would decide it. The whole year's is then restored."""
        near, year = moments.pooled(np.maximum(radius, 1)), moments.all_year()
        each = np.array([blended(*month, _SURE_DAYS) for month in zip(near.correlation(), near.count, strict=True)])
        short = blended(year.correlation(), year.count, _SURE_DAYS) - (season * each).sum(0)
        return np.clip(each + ratio(short, season.sum(0)), -1, 1)

    months, years = pairwise.between(monthly), pairwise.between(annual)
    of_sums = (
        blended(months.correlation(), months.count, _SURE_MONTHS),
        blended(years.correlation(), years.count, _SURE_YEARS),
    )
    return _Statistics(
        variability(on_itself, events, monthly, annual), Together(by_month(days), by_month(lagged), *of_sums)
    )
