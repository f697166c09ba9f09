import numpy as np
import pytest
from models.daily.climates import month_of
from scipy import optimize, stats

import jaxhydro as jh
from jaxhydro.models.multiscale.amounts import PROBABILITIES, RAIN_SHAPES, Amounts
from jaxhydro.models.multiscale.hermite import expand, power_series
from jaxhydro.models.multiscale.model import SCORES
from jaxhydro.models.multiscale.tail import _changed, _sensitivity, annual_maxima
from jaxhydro.models.multiscale.time_scales import bounded_step


@pytest.fixture(scope="module")
def exponential():
    """Amounts that are exponential on the 30% of days that are wet."""
    threshold, link = np.full((12, 1), stats.norm.isf(0.3)), np.array([0.8])
    quantile = np.tile(stats.expon.ppf(PROBABILITIES), (12, 1, 1))
    table = Amounts(threshold, np.ones((12, 1)), quantile, np.ones((12, 1)), np.zeros(1)).table(threshold, link)
    return table, threshold, link


def rain_from(exponential, w, v):
    table, threshold, link = exponential
    return (w > threshold[0]) * np.interp(link * w + np.sqrt(1 - link**2) * v, SCORES, table[0, 0])


def test_amounts_keep_their_distribution_although_they_follow_wetness(exponential):
    rain = rain_from(exponential, *np.random.default_rng(0).standard_normal((2, 200_000)))
    assert stats.kstest(rain[rain > 0], "expon").pvalue > 0.001


def test_the_tail_is_generalised_pareto_and_then_exponential():
    quantile, threshold = np.tile(PROBABILITIES, (12, 1, 1)), np.full((12, 1), -8.0)
    amounts = Amounts(threshold, np.ones((12, 1)), quantile, np.ones((12, 1)), np.array([0.15]))
    table, beyond = amounts.table(threshold, np.ones(1))[0, 0], stats.norm.sf(SCORES) / 0.1
    table = table * 0.5 / np.interp(0, SCORES, table)
    near, far = (beyond < 1) & (beyond > 1 / 500), (beyond < 1 / 500) & (SCORES < 6)
    np.testing.assert_allclose(table[near], 0.9 + stats.genpareto(0.15).isf(beyond[near]), rtol=1e-3)
    np.testing.assert_allclose(np.diff(table[far]) / -np.diff(np.log(beyond[far])), 500**0.15, rtol=1e-3)


@pytest.mark.parametrize("lever", range(3), ids=["log_scale", "bend", "shift"])
def test_a_change_of_tail_moves_rare_depths_as_predicted(lever):
    threshold, rain = np.full((1, 12, 1), stats.norm.isf(0.3)), stats.genpareto(0.08, scale=0.92)
    quantile, scale = np.tile(rain.ppf(PROBABILITIES), (12, 1, 1)), np.full((12, 1), 0.92 + 0.08 * rain.isf(0.1))
    amounts = Amounts(threshold, np.full((1, 12, 1), 5.0), quantile, scale, np.array([0.08]))
    changed = _changed(amounts, *0.01 * np.eye(3)[lever, :, None])
    rare = (SCORES > 2.2) & (SCORES < 3.7)
    before, after = (5 * each.table(threshold[0], np.ones(1))[0, 0, rare] for each in (amounts, changed))
    predicted = _sensitivity(amounts, before[:, None])[lever, :, 0]
    np.testing.assert_allclose((after - before) / 0.01, predicted, atol=0.05 * np.abs(predicted).max())


def test_closed_form_covariance_against_sampling(exponential):
    expansion = expand(*exponential, np.ones((12, 1)), 1)
    assert expansion.sd[0] == pytest.approx([np.sqrt(0.3 * 0.7), np.sqrt(0.3 * 2 - 0.3**2)], rel=0.005)
    rho = np.array([0.7, 0.3])
    first, other = np.random.default_rng(0).standard_normal((2, 2, 1_000_000))
    second = rho[:, None] * first + np.sqrt(1 - rho**2)[:, None] * other
    pair = rain_from(exponential, *first), rain_from(exponential, *second)
    closed = power_series(power_series(expansion.terms[:, :, 0] ** 2, rho[0]), rho[1])
    sampled = np.corrcoef(pair[0] > 0, pair[1] > 0)[0, 1], np.corrcoef(*pair)[0, 1]
    np.testing.assert_allclose(closed, sampled, atol=0.006)


def test_bounded_steps_reach_scipys_solution():
    rng = np.random.default_rng(0)
    design, target = rng.standard_normal((5, 12, 6)), 2 * rng.standard_normal((5, 12))
    curvature, x = design.mT @ design, np.zeros((5, 6))
    for _ in range(6):
        downhill = np.einsum("dsp,ds->dp", design, target) - np.einsum("dpq,dq->dp", curvature, x)
        x += bounded_step(curvature, downhill, -0.3 - x, 0.3 - x)
    expected = [optimize.lsq_linear(*each, (-0.3, 0.3), "bvls").x for each in zip(design, target, strict=True)]
    np.testing.assert_allclose(x, expected, atol=1e-8)


def test_maxima_run_over_the_missing_leap_day():
    rain = np.zeros((2, 366, 1))
    rain[:, 58], rain[:, 60], rain[0, 59] = 5, 7, np.nan
    assert annual_maxima(rain, np.array([False, True]))[..., 0].tolist() == [[7, 7], [12, 7], [12, 12]]


def anomalies(record):
    """Wet days, rain and evaporation, less their monthly means."""
    values, month = np.hstack([record["rain"] > 0, record["rain"], record["evap"]]), month_of(record["time"].values)
    return values - np.array([values[month == each].mean(0, dtype=float) for each in range(12)])[month]


def test_daily_correlations_are_the_records(winter, long_runs):
    seen, made = (
        np.corrcoef(np.hstack([each[1:], each[:-1]]).T) for each in map(anomalies, (winter, long_runs["multiscale"]))
    )
    wet, rain, evap = np.s_[:3], np.s_[3:6], np.s_[6:9]
    for rows, columns in ((wet, wet), (rain, rain), (evap, evap), (rain, evap)):
        np.testing.assert_allclose(made[rows, columns], seen[rows, columns], atol=0.05)
    np.testing.assert_allclose(made[:9, 9:].diagonal(), seen[:9, 9:].diagonal(), atol=0.06)
    assert (made[rain, evap] < -0.1).all()


def test_annual_variability_and_correlations_are_the_records(winter, long_runs):
    def sums(record):
        totals, wet = jh.annual(record), jh.annual(np.sign(record[["rain"]]))
        return np.hstack([wet["rain"], totals["rain"], totals["evap"]]).T

    seen, made = sums(winter), sums(long_runs["multiscale"])
    # The sd of 1,024 persistent years has a standard error of 3 to 4%.
    np.testing.assert_allclose(made.std(1), seen.std(1), rtol=0.15)
    assert made[3:6].mean(0).std() == pytest.approx(seen[3:6].mean(0).std(), rel=0.08)
    seen, made = np.corrcoef(seen), np.corrcoef(made)
    assert made[3:6, 3:6].mean() == pytest.approx(seen[3:6, 3:6].mean(), abs=0.07)
    assert made[3:6, 6:].mean() == pytest.approx(seen[3:6, 6:].mean(), abs=0.12)
    assert (made[3:6, 6:] < 0).all()


def test_the_shares_add_up_and_the_tail_is_within_its_range(fits):
    table = fits["multiscale"].summary()
    np.testing.assert_allclose(table[["daily", "storms", "weeks", "seasons", "decades"]].sum(axis=1), 1)
    assert table.loc["rain", "tail_shape"].between(*RAIN_SHAPES).all()
    assert (table.loc["evap", "tail_shape"] <= 0).all()
