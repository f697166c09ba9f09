import numpy as np
import pytest
from known import TABLES, KnownFit, system

import jaxhydro as jh
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import compiled
from jaxhydro.report import sensitivity
from jaxhydro.supply.sweep import tidy

FIT = KnownFit(doubt=20.0)
SIZE = {"years": 1100, "replicates": 60, "seed": 5}


@pytest.fixture(scope="module")
def swept():
    factors = {"capacity": [600, 1000, 1500], "trigger": [0.55, 0.66], "rainfall": [0.9, 1.0]}
    return jh.sweep(FIT, system(), factors, demands=[300, 400], **SIZE)


def test_each_point_equals_the_single_run(swept):
    for (capacity, trigger, rainfall), row in swept[["yield", "error", "binding"]].to_dataframe().iterrows():
        levels = [{"below": trigger, "cut": 0.1}, {"below": 0.3 * trigger / 0.55, "cut": 0.4}]
        fit, supply = FIT.with_scenario(mean=rainfall), system(capacity=capacity, restrictions=levels)
        best = jh.reservoir_yield(fit, supply, **SIZE)
        assert (row["yield"], row["binding"]) == (best.value, best.binding)
        assert row["error"] == pytest.approx(best.error)
        risk = jh.drought_risk(fit, supply, [300, 400], **SIZE)["probability"].mean("replicate")
        np.testing.assert_allclose(
            swept["probability"].sel(capacity=capacity, trigger=trigger, rainfall=rainfall), risk
        )


def test_the_other_factors_equal_single_runs_too():
    factors = {"slope": [1.4], "noise": [30], "cut_2": [0.6], "security_at_most": [0.004], "variability": [1.2]}
    found = jh.sweep({"wet": KnownFit(m=800.0), "dry": FIT}, system(), factors | {"uncertainty": ["mode"]}, **SIZE)
    supply = system(
        TABLES["catchment"] | {"slope": 1.4, "noise": 30},
        [TABLES["criteria"][0], TABLES["criteria"][1] | {"at_most": 0.004}],
        restrictions=[{"below": 0.55, "cut": 0.1}, {"below": 0.3, "cut": 0.6}],
    )
    single = jh.reservoir_yield(FIT.with_scenario(variability=1.2), supply, uncertainty="mode", **SIZE)
    assert found["yield"].sel(model="dry").item() == single.value < found["yield"].sel(model="wet").item()


def test_yield_rises_with_capacity_and_with_rain(swept):
    assert (swept["yield"].diff("capacity") > 0).all()
    assert (swept["yield"].diff("rainfall") > 0).all()
    assert (
        swept["yield"].sel(capacity=1000, trigger=0.55, rainfall=1) == jh.reservoir_yield(FIT, system(), **SIZE).value
    )


def test_new_values_compile_nothing(swept):
    before = compiled("cpu")[1].jitted._cache_size()
    jh.sweep(FIT, system(), {"capacity": [700, 900], "cut": [0.2], "rainfall": [1.1], "intercept": [-500]}, **SIZE)
    assert compiled("cpu")[1].jitted._cache_size() == before


def test_a_point_with_no_yield_is_marked_and_the_rest_carry_on():
    with pytest.warns(jh.Notice, match="No demand meets the criteria at 3 of the sweep's 4"):
        found = jh.sweep(FIT, system(), {"security_below": [0.05, 1.0], "intercept": [-600, -1e6]}, **SIZE)
    assert found["feasible"].values.tolist() == [[True, False], [False, False]]
    assert (found["yield"].notnull() == found["feasible"]).all()
    assert found["binding"][1, 0] == "security"
    assert sensitivity.ranking(found)["range"].tolist() == [found["yield"][0, 0]] * 2
    assert "At 3 of the combinations" in sensitivity.answer_in_words(found)
    assert [
        text.get_text() for text in sensitivity.yield_map(found, "intercept", "security_below").axes[0].texts
    ].count("×") == 3


def test_the_tables_are_tidy_and_the_ranking_holds_the_other_factors_at_the_system(swept):
    assert list(tidy(swept)["sweep"]) == ["capacity", "trigger", "rainfall", "yield", "error", "binding", "feasible"]
    assert len(tidy(swept)["sweep-probability"]) == 12 * 2 * 2
    ranking = sensitivity.ranking(swept)
    assert ranking["range"].is_monotonic_decreasing
    assert ranking["range"]["capacity"] == np.ptp(swept["yield"].sel(trigger=0.55, rainfall=1).values)


@pytest.mark.parametrize(
    ("factors", "words"),
    [
        ({"capacty": [1]}, "Did you mean 'capacity'"),
        ({"capacity": []}, "'capacity' has no values"),
        ({}, "needs factors"),
        ({"capacity": [500, -1]}, "impossible at capacity = -1"),
        ({"capacity": ["big"]}, "must be numbers"),
        ({"trigger_1": [0.5, 0.2]}, "out of order"),
        ({"cut": [0.3]}, "impossible at cut = 0.3"),
        ({"slope": [0]}, "impossible at slope = 0"),
        ({"rainfall": [1, -0.1]}, "'rainfall' must be factors from 0 to 20"),
        ({"model": ["known", "hmm"]}, "Unknown model 'hmm'"),
        ({"uncertainty": ["mode", "all"]}, "Unknown uncertainty"),
    ],
)
def test_a_mistake_is_named_before_any_work(factors, words, monkeypatch):
    monkeypatch.setattr(runner, "pieces", lambda *_: pytest.fail("work began"))
    with pytest.raises(jh.InputError, match=words):
        jh.sweep(FIT, system(), factors, **SIZE)


def test_a_sweep_keeps_the_scenario_of_its_fit():
    found = jh.sweep(FIT.with_scenario(mean=0.9), system(), {"rainfall": [1.0]}, **SIZE)
    assert "mean × 0.9" in found.attrs["scenario"]
    assert "mean × 0.9" in sensitivity.answer_in_words(found)
