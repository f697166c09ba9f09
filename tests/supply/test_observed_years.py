"""Yield over the observed years, the cost of each uncertainty, and the weather judged by its flow."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import KnownFit, months, plain_reservoir, system

import jaxhydro as jh
from jaxhydro.models.river.weather_check import compared, whole_years
from jaxhydro.study.yields import uncertainty_costs
from jaxhydro.supply.catchment import gauge
from jaxhydro.supply.observed_years import over_observed_years, steady_yield

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
SIZE = {"years": 400, "replicates": 300}


@given(st.integers(0, 10**6), st.floats(10, 1000))
def test_the_steady_yield_is_met_in_full_and_a_little_more_is_not(seed, capacity):
    inflow, pattern = np.random.default_rng(seed).gamma(0.5, 20, (1, 6, 12)), np.arange(1, 13) / 78
    reservoir, [found] = system(capacity=capacity, restrictions=[]).reservoir, steady_yield(inflow, capacity, pattern)
    for factor, met in ((1, True), (1.001, False)):
        demands = factor * found * np.tile(pattern, 6)
        assert np.allclose(plain_reservoir(inflow.ravel(), reservoir, demands)[1], demands, rtol=1e-9) == met


def line_to(tmp_path, scatter, step="year", **catchment):
    rain = months()["rain"].sel(site="a").to_series()
    noise = scatter * np.random.default_rng(0).standard_normal(60).repeat(12)
    (2 * rain * np.exp(noise)).rename("inflow (ML)").to_csv(tmp_path / "inflow.csv")
    return system({"weights": {"a": 1}, "inflow": tmp_path / "inflow.csv", **catchment}, step=step)


@pytest.mark.parametrize("step", ["year", "month"])
def test_a_perfect_line_gives_the_yield_of_the_observed_inflow(tmp_path, step):
    supply, fit = line_to(tmp_path, 0, step), KnownFit()
    found = over_observed_years(fit, months(), supply, gauge(supply, fit.record, 1), 0)
    assert (found.years, found.step) == (60, step)
    np.testing.assert_allclose(found.table["change"], [0, 0], atol=1e-6)


def test_a_fitted_line_without_its_scatter_is_flagged_and_the_scatter_has_a_cost(tmp_path):
    fit, supply = KnownFit(), line_to(tmp_path, 0.3, noise=True)
    plain, noisy = (
        jh.reservoir_yield(fit, each, uncertainty="mode", **SIZE) for each in (line_to(tmp_path, 0.3), supply)
    )
    assert [any("tends to overstate" in words for words in each.warnings) for each in (plain, noisy)] == [True, False]
    steps, _ = uncertainty_costs(fit, supply, gauge(supply, fit.record, 1), {"mode": noisy}, SIZE)
    assert [each.value for each in steps.values()] == [plain.value, noisy.value]
    assert noisy.value < plain.value


def test_evaporation_cannot_be_swept_without_a_model_of_it():
    with pytest.raises(jh.InputError, match=r"does not affect a line.*with_runoff"):
        jh.sweep(KnownFit(), system(), {"evaporation": [1, 1.1]}, **SIZE)


def test_flows_are_compared_over_whole_years_after_the_warm_up():
    days = pd.date_range("2000-01-01", "2014-06-30")
    observed = whole_years(days.values, (days.year.to_numpy() - 2000.0)[:, None])
    np.testing.assert_array_equal(observed[0], [(365 + (year % 4 == 0)) * year for year in range(2, 14)])
    table = compared(["a"], observed, 0.8 * np.repeat(observed[None], 5, 0))
    np.testing.assert_allclose(table["change"], -0.2)
    assert table.loc[("a", "driest 2 years"), "observed"] == 365 * 2.5
