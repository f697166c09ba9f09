import numpy as np
import pandas as pd
import pytest
from known import TABLES, KnownFit, system
from scipy import stats

import jaxhydro as jh

FIT = KnownFit(doubt=20.0)
SIZE = {"years": 400, "replicates": 300}


def meets(supply, demand, **options):
    risk = jh.drought_risk(FIT, supply, [demand], **SIZE, **options)
    return (risk["probability"].mean("replicate")[:, 0] <= risk["at_most"]).values.tolist()


def test_the_yield_passes_and_a_tenth_of_a_percent_more_fails():
    best = jh.reservoir_yield(FIT, system(), **SIZE)
    assert best.value == best.criteria["yield"].min() == best.criteria["yield"][best.binding]
    for index, own in enumerate(best.criteria["yield"]):
        assert meets(system(), own)[index]
        assert not meets(system(), own * 1.001)[index]
    assert best.binding in repr(best)
    assert best.binding in best._repr_html_()


def test_the_yield_matches_a_closed_form():
    """A reservoir with next to no room is empty whenever the year's inflow is below the demand."""
    fit = KnownFit(m=1000.0, s=100.0, lam=1.0, phi=0.0)
    rule = [{"name": "empty", "below": 0.5, "at_most": 0.05}]
    best = jh.reservoir_yield(
        fit, system({"weights": {"a": 1}, "slope": 1}, rule, capacity=0.1, restrictions=[]), **SIZE
    )
    error = 100 * np.sqrt(0.05 * 0.95 / 120_000) / stats.norm.pdf(stats.norm.ppf(0.05))
    assert -4 * error - 0.001 * best.value < best.value - stats.norm.ppf(0.05, 1000, 100) < 4 * error
    assert best.error == pytest.approx(error, rel=0.25)


@pytest.mark.slow
def test_the_stated_error_is_the_scatter_between_seeds():
    runs = [jh.reservoir_yield(FIT, system(), seed=seed, **SIZE) for seed in range(24)]
    ratio = np.var([run.value for run in runs], ddof=1) / np.mean([run.error**2 for run in runs])
    assert stats.chi2.ppf(0.001, 23) < 23 * ratio < stats.chi2.ppf(0.999, 23)


def test_parameter_uncertainty_lowers_the_yield_and_widens_the_spread():
    uncertain, fixed = (
        jh.reservoir_yield(FIT, system(), uncertainty=u, years=3000, replicates=128) for u in ("posterior", "mode")
    )
    assert uncertain.value < fixed.value - 3 * np.hypot(uncertain.error, fixed.error)
    assert np.ptp(uncertain.spread) > 1.5 * np.ptp(fixed.spread)


def test_the_required_capacity_passes_and_a_tenth_of_a_percent_less_fails():
    needed = jh.required_capacity(FIT, system(), 350, **SIZE)
    assert all(meets(system(capacity=needed.value), 350))
    assert not all(meets(system(capacity=needed.value / 1.001), 350))


def test_a_run_too_small_for_a_rare_event_is_flagged():
    with pytest.warns(jh.Notice, match="too small to judge 'security'.*15,000"):
        jh.reservoir_yield(FIT, system(), years=100, replicates=20)


def test_a_criterion_that_no_demand_meets_is_named():
    with pytest.raises(jh.InputError, match="No demand meets the criterion 'brimful'"):
        jh.reservoir_yield(
            FIT, system(criteria=[TABLES["criteria"][0], {"name": "brimful", "below": 1, "at_most": 0.001}]), **SIZE
        )
    with pytest.raises(jh.InputError, match="gives no inflow"):
        jh.reservoir_yield(FIT, system(TABLES["catchment"] | {"intercept": -1e6}), **SIZE)


def test_independent_sites_cannot_make_a_catchment_but_one_of_them_can():
    fit = jh.from_parameters(
        "ar1-moments", pd.DataFrame({"mean": 700, "sd": 180, "skew": 0.5, "lag1": 0.1}, list("abc"))
    )
    with pytest.raises(jh.InputError, match=r"independent.*'ar1'"):
        jh.reservoir_yield(fit, system(), **SIZE)
    best = jh.reservoir_yield(fit, system(TABLES["catchment"] | {"weights": {"a": 0, "b": 1}}), **SIZE)
    assert best.risk["mean_rain"].mean() == pytest.approx(700, abs=4 * 200 / np.sqrt(120_000))


def test_a_yield_whose_curves_cannot_be_held_is_refused_before_the_search(monkeypatch):
    monkeypatch.setattr("jaxhydro.engine.runner.pieces", lambda *_: pytest.fail("work began"))
    with pytest.raises(jh.InputError, match=r"needs about 1\.0 TB"):
        jh.reservoir_yield(FIT, system(), replicates=10**9)
