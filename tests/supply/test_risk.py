"""The fused reservoir against plain loops over `fit.generate`."""

import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from known import TABLES, KnownFit, months, plain_inflow, plain_reservoir, system

import jaxhydro as jh
from jaxhydro.report.supply import performance_section
from jaxhydro.supply.answers import Yield

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
FIT = KnownFit(doubt=20.0)
PATTERN = np.array([14, 12, 10, 8, 6, 4, 4, 5, 7, 9, 10, 11])
SYDNEY = [
    {"name": "reliability", "below": 0.55, "at_most": 0.03},
    {"name": "robustness", "below": 0.55, "at_most": 0.1, "per": "year"},
    {"name": "security", "below": 0.05, "at_most": 0.00001},
]


def assert_same_counts(found, expected):
    """Rounding may put one step on the other side of a level, which then changes a few after it."""
    assert expected.sum() > 0
    assert (np.rint(found) != expected).mean() <= 0.02
    assert np.abs(found - expected).max() <= 5


@given(
    capacity=st.floats(200, 2000),
    triggers=st.lists(st.integers(5, 95), min_size=2, max_size=2, unique=True),
    cuts=st.lists(st.floats(0, 0.4), min_size=2, max_size=2),
    years=st.integers(61, 130),
    seed=st.integers(0, 2**32 - 1),
)
def test_annual_droughts_match_a_plain_loop(capacity, triggers, cuts, years, seed):
    levels = [{"below": trigger / 100, "cut": cut} for trigger, cut in zip(triggers, cuts, strict=True)]
    supply, demands = system(capacity=capacity, restrictions=levels), np.linspace(250, 800, 11)
    risk = jh.drought_risk(FIT, supply, demands, years=years, replicates=5, seed=seed)
    inflow = plain_inflow(FIT.generate(years, 5, seed)["rain"], supply.catchment)
    storage = np.array([[plain_reservoir(each, supply.reservoir, [d] * years)[0] for each in inflow] for d in demands])
    assert risk["probability"].dims == ("criterion", "demand", "replicate")
    expected = np.array([(storage < level * capacity).sum(2) for level in (0.55, 0.05)])
    assert_same_counts(risk["probability"].values * years, expected)
    np.testing.assert_allclose(risk["mean_inflow"], inflow.mean(1), rtol=1e-5)


def test_many_criteria_many_demands_and_no_restrictions():
    levels = np.linspace(0.1, 1.0, 8)
    supply = system(restrictions=[], criteria=[{"name": f"c{x}", "below": x, "at_most": 0.1} for x in levels])
    demands = np.linspace(200, 700, 600)
    risk = jh.drought_risk(FIT, supply, demands, years=50, replicates=1)
    [inflow] = plain_inflow(FIT.generate(50)["rain"], supply.catchment)
    storage = np.array([plain_reservoir(inflow, supply.reservoir, [demand] * 50)[0] for demand in demands])
    assert_same_counts(risk["probability"].values[..., 0] * 50, (storage < 1000 * levels[:, None, None]).sum(2))


def test_demands_in_one_large_group_count_as_in_small_ones():
    demands = np.linspace(300, 900, 30)
    large, small = (jh.drought_risk(FIT, system(), each, years=60, replicates=5) for each in (demands, demands[:20]))
    assert small["probability"].max() > 0
    np.testing.assert_array_equal(large["probability"][:, :20], small["probability"])


@pytest.mark.slow
def test_the_monthly_reservoir_matches_a_plain_loop_with_a_seasonal_demand_and_a_water_year():
    fit = KnownFit(start_month=4).with_months(months())
    supply = system(criteria=SYDNEY, step="month", demand_pattern=PATTERN.tolist())
    risk = jh.drought_risk(fit, supply, [480, 560, 700], years=70, replicates=6, seed=1)
    rain = fit.generate(70, 6, seed=1)["rain"]
    shares = PATTERN[rain["time"].dt.month.values - 1] / 100
    inflow = plain_inflow(rain, supply.catchment, 12)
    storage = np.array([[plain_reservoir(q, supply.reservoir, d * shares)[0] for q in inflow] for d in (480, 560, 700)])
    expected = [(storage < 550).sum(2), (storage < 550).reshape(3, 6, 70, 12).any(3).sum(2), (storage < 50).sum(2)]
    assert_same_counts(risk["probability"].values * np.array([840, 70, 840])[:, None, None], np.array(expected))


def test_runoff_noise_has_the_stated_size():
    noisy = system(TABLES["catchment"] | {"intercept": 0.0, "noise": 50.0})
    risk = jh.drought_risk(FIT, noisy, [100], years=1, replicates=4000)
    scatter = risk["mean_inflow"] - 1.5 * risk["mean_rain"]
    assert abs(scatter.mean()) < 4 * 50 / np.sqrt(4000)
    assert abs(scatter.std() - 50) < 4 * 50 / np.sqrt(8000)


def test_performance_matches_a_plain_loop():
    supply, demand = system(), 500.0
    found = jh.performance(FIT, supply, demand, years=230, replicates=8)
    inflow = plain_inflow(FIT.generate(230, 8)["rain"], supply.catchment)
    _, supplied, cuts = np.array([plain_reservoir(q, supply.reservoir, [demand] * 230) for q in inflow]).swapaxes(0, 1)
    short = 1 - supplied / demand
    worst = [max(spell) for row in short for failed, spell in itertools.groupby(row, lambda x: x > 0) if failed]
    runs = [[(cut, len(list(spell))) for cut, spell in itertools.groupby(row > 0)][:-1] for row in cuts]
    assert found["reliability"] == pytest.approx((short == 0).mean())
    assert found["volumetric_reliability"] == pytest.approx(1 - short.mean())
    assert found["resilience"] == pytest.approx((short[:, 1:][short[:, :-1] > 0] == 0).mean())
    assert found["vulnerability"] == pytest.approx(np.mean(worst), rel=1e-5)
    lengths = [length for row in runs for cut, length in row if cut]
    np.testing.assert_array_equal(found["restrictions"], np.bincount(lengths)[1:])


@pytest.mark.parametrize("demand", [3.0, 41.0, 47.0, 55.0])
def test_a_demand_that_is_always_met_has_no_failures(demand):
    with pytest.warns(jh.Notice, match="always met"):
        assert jh.performance(FIT, system(), demand, years=230, replicates=8)["reliability"] == 1


def test_the_historical_trace_and_sequent_peak_match_plain_loops():
    supply = system(step="month", demand_pattern=PATTERN.tolist())
    found = jh.historical_storage(months(), supply, 420)
    [inflow] = plain_inflow(months()["rain"].expand_dims("replicate"), supply.catchment, 12)
    demands = np.tile(4.2 * PATTERN, 60)
    storage, supplied, _ = plain_reservoir(inflow, supply.reservoir, demands)
    np.testing.assert_allclose(found["storage"], storage, atol=1e-6)
    np.testing.assert_allclose(found["supplied"], supplied)
    deficits = itertools.accumulate(demands - inflow, lambda deficit, net: max(deficit + net, 0), initial=0)
    assert found["sequent_peak"] == pytest.approx(max(deficits))


def test_the_historical_trace_does_not_join_across_a_gap():
    record = jh.annual(months())
    record["rain"][20, 0] = np.nan
    with pytest.warns(jh.Notice, match="1971 to 2009"):
        assert jh.historical_storage(record, system(), 300)["year"].values.tolist() == list(range(1971, 2010))


@pytest.mark.parametrize("demands", [[], [-1], [np.nan], "many", [[1, 2]]])
def test_bad_demands_are_refused(demands):
    with pytest.raises(jh.InputError, match="Demands must be"):
        jh.drought_risk(FIT, system(), demands)


def test_a_demand_beyond_float32_is_refused():
    with pytest.raises(jh.InputError, match="Demands"):
        jh.performance(FIT, system(), 1e40)


def test_a_supply_that_never_recovers_has_no_resilience():
    assert jh.performance(FIT, system(), 1e5, years=1, replicates=3)["resilience"] == 0


def test_a_supply_that_sometimes_fails_is_not_shown_as_wholly_reliable():
    measures = jh.performance(FIT, system(), 1e5, years=1, replicates=3).assign(reliability=0.99996)
    found = Yield(300.0, "security", 1.0, "GL", None, "", "", None, (), None, None)
    assert performance_section(measures, system(), found, None).items[0].frame["value"]["reliability"] == "99.996%"


def test_annual_totals_are_not_traced_as_if_they_started_in_another_month():
    with pytest.raises(jh.InputError, match="start in month 7"):
        jh.historical_storage(KnownFit(7), system(), 300, start_month=1)


def test_drought_curves_pair_criteria_by_name():
    risk = jh.drought_risk(FIT, system(), [400, 500], years=40, replicates=3)
    figure = jh.plot.drought_curves({"one": risk, "reversed": risk.isel(criterion=[1, 0])})
    np.testing.assert_array_equal(*(line.get_ydata() for line in figure.axes[0].lines[1:]))
    with pytest.raises(jh.InputError, match="those of other differ"):
        jh.plot.drought_curves({"one": risk, "other": risk.assign_coords(below=risk["below"] / 2)})
