"""Real gauges and rivers, against the results of independent code."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from models.bayesian import oracles

import jaxhydro as jh

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("ignore::jaxhydro.Notice")]

LOG_EVIDENCE = {
    "ar1-nobc": -3103.5,
    "ar1": -3101.7,
    "ar1-onephi": -3095.2,
    "ar1-onebc": -3097.9,
    "ar1-onebcphi": -3091.3,
}
LOG_EVIDENCE |= {
    "hmm-nobc": -3095.1,
    "hmm": -3094.4,
    "hmm-mean": -3091.5,
    "hmm-onebc": -3090.9,
    "hmm-meanonebc": -3088.8,
}


def gauges(data, name):
    return jh.annual(jh.read(data / "monthly" / name, sites=data / "monthly/murray-darling-sites.csv"), start_month=4)


@pytest.fixture(scope="module")
def condamine(data):
    return gauges(data, "condamine-rain.csv")


def test_a_sites_own_states_come_from_the_same_model_fitted_to_it_alone(condamine):
    """As in Figure 2 of Frost et al. The tolerances are three or four Monte Carlo errors."""
    priors = {"m_mean": {"041013": 600}}
    own = jh.fit(condamine.sel(site=["041013", "041024"]), "hmm", priors=priors).p_wet["own"].sel(site="041024")
    alone = jh.fit(condamine.sel(site=["041024"]), "hmm", seed=1).p_wet
    assert abs(own - alone["regional"]).max() < 0.08 and abs(own - alone["regional"]).mean() < 0.03
    np.testing.assert_array_equal(alone["own"][:, 0], alone["regional"])


@pytest.mark.parametrize("seed", [0, 1])
def test_all_ten_evidences(condamine, seed):
    mixture = jh.compare(condamine, seed=seed)
    assert mixture.converged
    for model, expected in LOG_EVIDENCE.items():
        assert mixture.table.loc[model, "log_evidence"] == pytest.approx(expected, abs=0.3 if "ar1" in model else 1.0)


def test_three_samplers_and_two_estimators_agree_on_ar1(condamine):
    fits = [jh.fit(condamine, "ar1", sampler=sampler) for sampler in ("nuts", "am", "smc")]
    for fit in fits:
        assert fit.converged
        means, errors = fit.summary()["mean"], fit.summary()["sd"] / np.sqrt(fit.summary()["ess"])
        expected = [0.40, 0.31, 0.94, 0.54, 0.13, 0.06, 0.03, 0.08, 0.00, -0.01]
        # The published figures are rounded, and have sampling error of their own.
        assert (abs(means.iloc[10:20] - expected) < 0.015 + 4 * errors.iloc[10:20]).all()
        assert means["omega"] == pytest.approx(280, abs=1 + 4 * errors["omega"])
    for other in fits[1:]:
        assert oracles.standard_errors(fits[0], other).max() < 4
        np.testing.assert_allclose(other.summary()["sd"], fits[0].summary()["sd"], rtol=0.12)
        error = np.hypot(fits[0].log_evidence_error, other.log_evidence_error)
        assert other.log_evidence == pytest.approx(fits[0].log_evidence, abs=4 * error)


def test_nuts_finds_a_hidden_markov_evidence_and_says_what_it_can_miss(condamine):
    fit = jh.fit(condamine, "hmm-mean", sampler="nuts")
    assert fit.log_evidence == pytest.approx(LOG_EVIDENCE["hmm-mean"], abs=0.3)
    assert "can miss some modes of hmm-mean" in fit.notices[-1]


@pytest.mark.parametrize("model", ["ar1", "hmm"])
def test_ephemeral_rivers_generate_zero_years_at_the_observed_rates(data, model):
    record = jh.read(data / "annual/cyprus-flow.csv", variable="flow")
    fit = jh.fit(record, model)
    assert fit.converged
    generated = fit.generate(100, 1000)["flow"]
    years = record["flow"].count("year")
    observed, rate = (record["flow"] == 0).sum("year") / years, (generated == 0).mean(("replicate", "year"))
    assert np.isfinite(generated).all()
    assert (abs(rate - observed) <= 2 * np.sqrt(rate * (1 - rate) / years) + 1e-3).all()


def test_twenty_gauges_with_gaps_converge(data):
    record = gauges(data, "murray-darling-rain.csv").isel(site=slice(20))
    assert record["rain"].isnull().sum() > 50
    assert jh.fit(record, "ar1").converged


def test_the_guide_leaves_twenty_gauges_evidence_as_it_was(data, monkeypatch):
    record = gauges(data, "murray-darling-rain.csv").isel(site=slice(20))
    guided = jh.fit(record, "hmm", particles=250)
    monkeypatch.setattr("jaxhydro.models.bayesian.guide.suits", lambda target: False)
    exact = jh.fit(record, "hmm", particles=250)
    assert guided.log_evidence != exact.log_evidence
    error = np.hypot(guided.log_evidence_error, exact.log_evidence_error)
    assert guided.log_evidence == pytest.approx(exact.log_evidence, abs=4 * error)


def test_ten_nested_rivers_converge(data):
    record = jh.read(data / "annual/colorado-flow.csv", variable="flow").isel(site=slice(10))
    fit = jh.fit(record, "ar1-onebcphi")
    assert fit.converged
    generated = fit.generate(115, 100)["flow"].values.reshape(-1, 10)
    np.testing.assert_allclose(generated.mean(0), record["flow"].mean("year"), rtol=0.05)


def test_almost_collinear_rivers_are_named_when_chains_fall_short(data):
    record = jh.read(data / "annual/colorado-flow.csv", variable="flow")
    fit = jh.fit(record, "ar1-onebcphi", chains=2, draws=32, warmup=20)
    assert not fit.converged
    assert "almost collinear with the others: Hoover, Parker" in fit.notices[-1]


@pytest.mark.parametrize(("model", "correlation"), [("ar1", "distance"), ("hmm", "distance"), ("ar1", "free")])
def test_calibration_ranks_are_uniform(model, correlation):
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts/calibration_ranks.py"))
    p_values = script["p_values"](script["ranks"](model, records=40, correlation=correlation))
    assert p_values.min() > 0.01 / len(p_values)
