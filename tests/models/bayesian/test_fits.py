"""`fit` and `compare` as a user meets them, on three synthetic gauges."""

import os
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from models.bayesian import oracles

import jaxhydro as jh
from jaxhydro.engine.devices import compute
from jaxhydro.models.bayesian import sampling
from jaxhydro.models.bayesian.fit import prepare
from jaxhydro.report import posterior as report
from jaxhydro.report.page import Report
from jaxhydro.samplers.target import SamplingError

pytestmark = pytest.mark.slow
RAIN = oracles.as_annual(oracles.synthetic())
REGIMES = oracles.as_annual(oracles.synthetic(states=2))
QUICK = {"chains": 2, "draws": 300}


@pytest.fixture(scope="module")
def ar1():
    return jh.fit(RAIN, "ar1", **QUICK)


@pytest.fixture(scope="module")
def mixture():
    return jh.compare(REGIMES, ["ar1", "ar1-onebcphi", "hmm-meanonebc"], particles=150, **QUICK)


def test_ar1_recovers_its_parameters(ar1):
    assert ar1.converged
    assert not jax.config.jax_enable_x64
    truth = {"m": np.array([600, 800, 500]), "s": np.array([132, 176, 110]), "lambda": 0.4, "phi": 0.3, "omega": 150}
    for name, value in truth.items():
        draws = ar1.posterior[name]
        assert (abs(draws.mean(("chain", "draw")) - value) < 3.5 * draws.std(("chain", "draw"))).all()
    assert ar1.posterior["m"].dims == ("chain", "draw", "site")
    assert ar1.summary().notna().all().all()


def test_mode_is_the_peak_in_the_parameters_own_terms(ar1):
    values = RAIN["rain"].values

    def height(theta):
        m, s, lam, phi, omega = *theta[:12].reshape(4, 3), theta[12]
        prior = -((m - values.mean(0)) ** 2) / (2 * s**2) - 4 * np.log(s) - values.var(0, ddof=1) / s**2 - 2 * phi**2
        return oracles.ar1(values, m, s, lam, phi, np.exp(-oracles.KM[:3, :3] / omega)) + prior.sum() - omega / 500

    peak = np.hstack([ar1.mode[name].values for name in ("m", "s", "lambda", "phi", "omega")])
    slopes = [(height(peak + step) - height(peak - step)) / 0.02 for step in np.diag(0.01 * ar1.summary()["sd"])]
    assert np.abs(slopes).max() < 0.01  # so each is within a hundredth of a posterior sd of the peak


def test_the_unit_changes_only_the_scale(ar1):
    large = jh.fit(RAIN * 2.0**20, "ar1", **QUICK)
    assert large.log_evidence == pytest.approx(ar1.log_evidence - 180 * 20 * np.log(2), abs=1e-6)
    np.testing.assert_allclose(large.posterior["m"], ar1.posterior["m"] * 2**20)


def test_the_seed_alone_decides_the_draws(ar1, mixture):
    with compute(threads=1):
        xr.testing.assert_identical(jh.fit(RAIN, "ar1", **QUICK).posterior, ar1.posterior)
        alone = jh.fit(REGIMES, "hmm-meanonebc", particles=150, **QUICK)
    xr.testing.assert_identical(alone.posterior, mixture.fits["hmm-meanonebc"].posterior)
    assert not jh.fit(RAIN, "ar1", seed=1, **QUICK).posterior.equals(ar1.posterior)


def test_priors_can_be_set():
    fit = jh.fit(RAIN, "ar1", priors={"phi_mean": -0.5, "phi_sd": 0.005, "lambda_range": (0, 0)}, **QUICK)
    np.testing.assert_allclose(fit.posterior["phi"], -0.5, atol=0.03)
    assert (fit.posterior["lambda"] == 0).all()
    assert fit.converged


def test_wet_means_wet_and_the_true_family_wins(mixture):
    table, best = mixture.table, mixture.best
    assert best.model == "hmm-meanonebc"
    assert mixture.converged
    assert table["probability"].sum() == pytest.approx(1)
    np.testing.assert_allclose(np.diff(np.log(table["probability"])), np.diff(table["log_evidence"]))
    for parameters in (best.posterior, best.mode):
        assert (parameters["m"].mean("site").diff("state") > 0).all()
    wetness = (REGIMES["rain"] / REGIMES["rain"].mean("year")).mean("site")
    assert xr.corr(best.p_wet["regional"], wetness) > 0.8
    assert best.p_wet["own"].shape == (60, 3)


def test_a_mixture_saves_loads_and_picks_models_by_their_probability(mixture, tmp_path):
    mixture.save(tmp_path / "mixture.nc")
    loaded = jh.load(tmp_path / "mixture.nc")
    pd.testing.assert_frame_equal(loaded.summary(), mixture.summary())
    xr.testing.assert_identical(loaded.generate(20, 500), mixture.generate(20, 500))
    assert set(loaded.generate(20, 500, uncertainty="mode")["model"].values) == {"hmm-meanonebc"}
    loaded = jh.load(tmp_path / "mixture.nc")
    for fit, probability in zip(loaded.fits.values(), (0.2, 0.3, 0.5), strict=True):
        fit.settings["log_evidence"] = np.log(probability)
    shares = loaded.generate(20, 4000)["model"].to_series().value_counts(normalize=True)
    np.testing.assert_allclose(shares[list(loaded.fits)], (0.2, 0.3, 0.5), atol=4 * 0.5 / np.sqrt(4000))


def test_a_mixtures_own_fits_keep_its_scenario(mixture, tmp_path):
    drier = mixture.with_scenario(mean=0.5)
    drier.save(tmp_path / "drier.nc")
    for each in (drier, jh.load(tmp_path / "drier.nc")):
        np.testing.assert_allclose(each.best.generate(20, 500)["rain"], mixture.best.generate(20, 500)["rain"] / 2)


def test_the_table_of_draws_is_built_once_for_each_uncertainty(ar1, mixture):
    for fit in (ar1, mixture):
        first = fit.with_scenario(mean=0.9).bare_simulator("posterior").model
        assert fit.bare_simulator("posterior").model is first
        assert fit.bare_simulator("mode").model is not first


def test_short_chains_are_flagged_everywhere():
    with pytest.warns(jh.Notice, match="ar1 fit has not converged"):
        fit = jh.fit(RAIN, "ar1", chains=2, draws=32, warmup=20)
    assert not fit.converged
    assert "NOT CONVERGED" in repr(fit)
    assert "NOT converged" in report._convergence_section(fit).items[0].text
    with pytest.warns(jh.Notice, match="has not converged"):
        fit.simulator()
    with pytest.warns(jh.Notice), pytest.raises(jh.InputError, match=r"No model .* ar1 \(not converged\)"):
        jh.compare(RAIN, ["ar1"], chains=2, draws=32, warmup=20)


def test_models_that_fail_or_do_not_converge_are_named_and_get_no_weight(monkeypatch):
    run = sampling.run

    def troubled(model, *arguments):
        if model.states == 2:
            raise SamplingError("it broke")
        chains = run(model, *arguments)
        return chains._replace(divergences=100) if model.active.all() else chains

    monkeypatch.setattr(sampling, "run", troubled)
    with pytest.warns(jh.Notice):
        mixture = jh.compare(RAIN, ["ar1", "ar1-onephi", "hmm"], **QUICK)
    assert list(mixture.table["status"]) == ["not converged", "converged", "failed"]
    assert list(mixture.table["probability"]) == [0, 1, 0]
    assert not mixture.converged
    assert "no weight: ar1 (not converged), hmm (failed)" in mixture.notices[-1]
    assert "hmm (failed)" in report._model_section(mixture).items[1].text
    with pytest.raises(jh.InputError, match="hmm could not be fitted: it broke"):
        jh.fit(RAIN, "hmm")


def test_a_mode_that_every_run_missed_is_noticed(monkeypatch):
    run = sampling.run

    def blind(*arguments):
        chains = run(*arguments)
        return chains._replace(evidence=chains.evidence._replace(log=chains.evidence.log - 8))

    monkeypatch.setattr(sampling, "run", blind)
    with pytest.warns(jh.Notice, match="passed by a mode"):
        assert not jh.fit(REGIMES, "hmm-meanonebc", particles=150, **QUICK).converged


def test_report_has_the_model_table_and_every_figure(mixture):
    page = Report("Models", sections=report.sections(mixture)).html()
    assert page.count("<img") == 4
    assert all(name in page for name in mixture.fits)
    assert ">nan<" not in page


def changed(rows, site, value, placed=True):
    values = oracles.synthetic()
    values[rows, site] = value(values) if callable(value) else value
    return oracles.as_annual(values, placed)


EVERY = slice(None)
APART = changed(slice(30), 0, np.nan, placed=False).where(lambda each: (each["site"] != "B") | (each["year"] < 1935))


@pytest.mark.parametrize(
    ("record", "options", "message"),
    [
        (changed(EVERY, 1, 500), {}, "constant at B"),
        (changed(EVERY, 1, 0), {}, "constant at B"),
        (changed(slice(2, None), 1, 0), {}, "fewer than 3 different values above zero at B"),
        (changed(slice(6, None), 2, np.nan), {}, "'C' has 6, and each site needs at least 10"),
        (changed(EVERY, 2, lambda values: 2 * values[:, 0]), {}, "multiples of each other: 'A' and 'C'"),
        (changed(EVERY, 2, lambda values: values[:, :2].sum(1), placed=False), {}, "collinear.*[ABC], [ABC], [ABC]"),
        (changed(5, 1, 0), {"priors": {"lambda_range": (-1, 0)}}, "zero years at B.*lambda_range"),
        (RAIN.assign_coords(lat=("site", [1, 1, 2]), lon=("site", [3, 3, 3])), {}, "one place: 'A' and 'B'.*nugget"),
        (RAIN.assign_coords(lat=("site", [1, np.nan, 2])), {}, "none for B.*correlation='free'"),
        (RAIN.drop_vars(["lat", "lon"]), {"correlation": "nugget"}, "needs coordinates"),
        (oracles.as_annual(np.random.default_rng(0).random((14, 12)), False), {}, "at least 15 years, not 14"),
        (RAIN, {"correlation": "nuget"}, "Did you mean 'nugget'"),
        (RAIN, {"sampler": "gibbs"}, "Unknown sampler"),
        (RAIN, {"chain": 3}, "Did you mean 'chains'"),
        (RAIN, {"chains": 1}, "chains must be from 2"),
        (RAIN, {"chains": 1000, "draws": 10**6}, "memory"),
        (RAIN, {"particles": 100}, "particles does not apply to the sampler 'nuts'"),
        (RAIN, {"priors": {"omega": 100}}, "Did you mean 'omega_mean'"),
        (RAIN, {"priors": {"phi_sd": -1}}, "phi_sd"),
        (RAIN, {"priors": {"s_scale": -1}}, "in s_scale.*greater than 0"),
        (RAIN, {"priors": {"lambda_range": (1, 0)}}, "lowest, highest"),
        (RAIN, {"priors": {"m_mean": {"Z": 100}}}, "Unknown site in the prior m_mean: 'Z'"),
    ],
)
@pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
def test_bad_input_is_refused_by_name(record, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(record, "ar1", **options)
    with pytest.raises(jh.InputError, match=message):
        jh.compare(record, ["ar1", "ar1-onebc"], **options)


@pytest.mark.parametrize(
    ("record", "message"),
    [
        (changed(7, 1, 99999), r"far above all the others at B \(1907\)"),
        (changed(slice(35), 0, 0), "More than half the years are zero at A"),
        (APART, "share fewer than 10 years: 'A' and 'B'. Their"),
        (changed(slice(45), 2, np.nan), "fewer than 20 years at C"),
        (RAIN.assign_coords(lat=("site", [1, 1.001, 2]), lon=("site", [3, 3, 3])), "under 1 km apart: 'A' and 'B'"),
    ],
)
def test_doubtful_records_get_a_notice(record, message):
    with pytest.warns(jh.Notice, match=message):
        prepare(record, 0)


@pytest.mark.parametrize(
    ("models", "message"),
    [([], "no models"), (["ar1", "ar1"], "twice"), (["hsm"], "no evidence"), ("hmm-means", "Did you mean 'hmm-mean'")],
)
def test_bad_lists_of_models_are_refused(models, message):
    with pytest.raises(jh.InputError, match=message):
        jh.compare(RAIN, models)


@pytest.mark.validation
def test_two_gauges_at_one_place_fit_with_a_nugget():
    fit = jh.fit(RAIN.assign_coords(lat=("site", [1, 1, 2]), lon=("site", [3, 3, 3])), "ar1", correlation="nugget")
    observed = np.corrcoef(RAIN["rain"].values.T)[0, 1]
    assert fit.converged
    assert abs(fit.posterior["nugget"].mean() - (1 - observed)) < 2 * fit.posterior["nugget"].std()
    generated = fit.generate(2000)["rain"].values[0]
    assert np.corrcoef(generated.T)[0, 1] < 0.9


def test_one_site_from_a_dataframe_has_the_evidence_of_quadrature():
    values = oracles.synthetic()[:25, 0]
    fit = jh.fit(pd.DataFrame({"A": values}, index=range(1900, 1925)), "ar1-nobc")
    m, s, phi = np.meshgrid(np.linspace(100, 1100, 101), np.linspace(40, 600, 141), np.linspace(-0.99, 0.99, 100))
    normal, shocks = oracles.stats.norm, values[1:] - m[..., None] - phi[..., None] * (values[:-1] - m[..., None])
    joint = normal.logpdf(values[0], m, s) - (shocks**2).sum(-1) / (2 * s**2 * (1 - phi**2))
    joint -= 12 * np.log(2 * np.pi * s**2 * (1 - phi**2))
    joint += normal.logpdf(m, values.mean(), s) - normal.logcdf(values.mean() / s)
    joint += oracles.stats.invgamma.logpdf(s**2, 1, scale=values.var(ddof=1)) + np.log(2 * s)
    joint += oracles.stats.truncnorm.logpdf(phi, -2, 2, 0, 0.5)
    expected = oracles.special.logsumexp(joint) + np.log(10 * 4 * 0.02)
    assert fit.log_evidence == pytest.approx(expected, abs=4 * fit.log_evidence_error)
    assert fit.generate(10)["rain"].shape == (1, 10, 1)


@pytest.mark.validation
def test_draws_are_the_same_on_one_core_with_two_devices(mixture, tmp_path):
    mixture.save(tmp_path / "mixture.nc")
    script = f"""
import os
if hasattr(os, "sched_setaffinity"):
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import jax, jaxhydro as jh
assert jax.device_count() == 2
before = jh.load("mixture.nc")
after = jh.compare(before.record, ["ar1", "hmm-meanonebc"], particles=150, **{QUICK})
assert all(fit.posterior.equals(before.fits[name].posterior) for name, fit in after.fits.items())
"""
    flags = {"XLA_FLAGS": "--xla_force_host_platform_device_count=2", "JAX_PLATFORMS": "cpu"}
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=os.environ | flags, check=True)
