"""From real station files to yield, against independent figures."""

import numpy as np
import pytest

import jaxhydro as jh

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
LEVELS = [{"below": 0.55, "cut": 0.07}, {"below": 0.40, "cut": 0.20}, {"below": 0.25, "cut": 0.50}]
ANNUAL = [{"name": "robustness", "below": 0.55, "at_most": 0.10}, {"name": "security", "below": 0.05, "at_most": 1e-4}]
MONTHLY = [
    {"name": "reliability", "below": 0.55, "at_most": 0.03},
    {"name": "robustness", "below": 0.55, "at_most": 0.10, "per": "year"},
    {"name": "security", "below": 0.05, "at_most": 1e-5},
]


@pytest.mark.slow
def test_condamine_yields_match_the_independent_figures(data):
    record = jh.read(data / "monthly" / "condamine-rain.csv", sites=data / "monthly" / "murray-darling-sites.csv")
    fit = jh.fit(jh.annual(record, 4), "ar1")
    weights = dict(zip(record["site"].values.tolist(), [0.30, 0.25, 0.15, 0.20, 0.10], strict=True))
    catchment = {"weights": weights, "intercept": -608, "slope": 1.6}
    system = jh.System(catchment=catchment, reservoir={"capacity": 1000, "restrictions": LEVELS}, criteria=ANNUAL)
    for uncertainty, yields, rain_sd in (("posterior", [390, 326], 14), ("mode", [398, 355], 1.4)):
        best = jh.reservoir_yield(fit, system, uncertainty=uncertainty)
        assert best.binding == "security"
        np.testing.assert_allclose(best.criteria["yield"], yields, rtol=0.02)
        # Two figures are printed, and the sd of 1,000 replicates has a standard error of 2.2%.
        assert best.risk["mean_rain"].std() == pytest.approx(rain_sd, rel=0.036 + 3 * 0.022)


@pytest.mark.validation
def test_colorado_flows_give_the_same_yield_in_acre_feet_and_in_gigalitres(data):
    sites = ["Cameo", "GrandJunction", "Greendale", "Maybell"]
    record = jh.read(data / "annual" / "colorado-flow.csv", variable="flow").sel(site=sites)
    yields = []
    for factor in (1.0, 1.23348e-3):
        reservoir = {"capacity": 2.5e7 * factor, "restrictions": LEVELS}
        system = jh.System(catchment={"weights": dict.fromkeys(sites, 1)}, reservoir=reservoir, criteria=ANNUAL)
        fit = jh.fit(record * factor, "ar1")
        assert fit.converged
        best = jh.reservoir_yield(fit, system)
        yields.append((best.value / factor, best.error / factor))
    (first, error), (second, other_error) = yields
    assert 0.7 < first / record["flow"].sum("site").mean() < 1
    assert abs(first - second) < 4 * np.hypot(error, other_error) + 0.001 * first


@pytest.fixture
def oroville(data):
    system = jh.System(reservoir={"capacity": 3.5e6, "step": "month", "restrictions": LEVELS}, criteria=MONTHLY)
    return jh.read(data / "monthly" / "oroville-flow.csv", variable="flow"), system


def test_oroville_needs_the_published_sequent_peak_storage(oroville):
    assert jh.historical_storage(*oroville, 12 * 200_000)["sequent_peak"] == pytest.approx(2_369_250, abs=0.01)


@pytest.mark.validation
def test_a_monthly_yield_study_runs_on_oroville(oroville):
    record, system = oroville
    best = jh.reservoir_yield(jh.fit(jh.annual(record, 10), "ar1").with_months(record), system)
    assert (best.criteria["probability"] <= best.criteria["at_most"]).all()
    assert jh.historical_storage(record, system, best.value)["storage"].min() > 0.05 * 3.5e6
    assert 0.2 < best.value / (12 * record["flow"].mean()) < 1
