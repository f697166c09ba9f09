"""Draws of the daily models' parameters."""

import jax
import numpy as np
import pytest
import xarray as xr
from models.daily.climates import as_dataset, dates, red_noise, winter_climate
from scipy import stats

import jaxhydro as jh
from jaxhydro.core.noise import stream_for
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.models.daily.bootstrap import Bootstrap, year_weights
from jaxhydro.models.daily.record import daily_record, fitting_record

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.Notice")]
GR4J = {"x1": 350, "x2": -0.5, "x3": 90, "x4": 1.7}


def bootstrap_of(record, draws=2000):
    return Bootstrap.of(daily_record(fitting_record(record, "latent", None, 0, False, False)[0]), None, draws, 0)


def showers(years, seed, phi=0.0):
    """Two gauges whose annual factors are correlated, and follow an AR(1)."""
    rng, days = np.random.default_rng(seed), dates(years)
    factor = 1 + 0.2 * red_noise(rng, (years, 2), phi) @ np.linalg.cholesky([[1, 0.7], [0.7, 1]]).T
    rain = (rng.random((len(days), 2)) < 0.5) * rng.gamma(8, 0.5, (len(days), 2))
    year = days.astype("datetime64[Y]").astype(int)
    return as_dataset(days, [-32.0, -33.0], [116.0, 117.0], rain=rain * np.maximum(factor, 0.1)[year - year[0]])


@pytest.fixture(scope="module")
def drawn(winter, quiet_fit):
    return {model: quiet_fit(winter, model, draws=200) for model in ("latent", "multiscale")}


@pytest.fixture(scope="module")
def in_phases(quiet_fit):
    record = winter_climate(sites=1, years=80)
    return {model: quiet_fit(record, model, draws=8, regime="paleo") for model in ("latent", "multiscale")}


@pytest.mark.parametrize(("draws", "years"), [(200, 50), (200, 400), (2, 30), (50, 2)])
def test_weights_are_positive_and_average_one(draws, years):
    weights = year_weights(draws, years, 3)
    assert weights.min() > 0
    np.testing.assert_allclose(weights.mean(0), 1)
    if weights.size > 1000:
        assert stats.kstest(weights.ravel(), "expon").pvalue > 0.001


def test_the_error_of_a_mean_is_students_and_sites_share_it():
    record = showers(20, seed=0, phi=-0.5)
    annual, factors = jh.annual(record)["rain"].values, bootstrap_of(record).levels.total.mean((1, 2))
    student = stats.t(19, scale=stats.sem(annual) / annual.mean(0)).std()
    np.testing.assert_allclose(factors.std(0), student, rtol=0.05)
    assert np.corrcoef(factors.T)[0, 1] == pytest.approx(np.corrcoef(annual.T)[0, 1], abs=0.05)


def test_persistent_years_leave_the_mean_less_sure():
    record = showers(300, seed=1, phi=0.5)
    annual, factors = jh.annual(record)["rain"].values, bootstrap_of(record).levels.total.mean((1, 2))
    # The estimate of φ has a standard error of 0.045, which is 6% of this ratio.
    np.testing.assert_allclose(factors.std(0) / (stats.sem(annual) / annual.mean(0)), np.sqrt(3), rtol=0.18)


def test_a_gauge_with_a_quarter_of_the_years_is_twice_as_unsure():
    record = showers(160, seed=2)
    record["rain"][:, 1] = record["rain"][:, 0].where(record["time.year"] % 4 == 0)
    whole, gappy = bootstrap_of(record).levels.total.mean((1, 2)).std(0)
    assert gappy / whole == pytest.approx(2, rel=0.3)


def test_the_mode_is_the_fit_without_draws(drawn, fits, long_runs, model):
    fit, plain = drawn[model], fits[model]
    assert (fit.has_posterior, plain.has_posterior, plain.draws) == (True, False, None)
    xr.testing.assert_identical(fit.parameters, plain.parameters)
    xr.testing.assert_equal(fit.generate(1024, seed=1, uncertainty="mode").isel(replicate=0), long_runs[model])


def test_the_draws_are_centred_and_as_wide_as_the_records_error(drawn, winter, model):
    fit, annual = drawn[model], jh.annual(winter)["rain"].values
    totals, summary = fit.draws["annual_total"], fit.summary()
    np.testing.assert_allclose(totals.mean("draw"), fit.parts["means"]["model"], rtol=1e-4)
    assert (np.abs(totals.std("draw")[:3] / stats.sem(annual) - 1.15) < 0.3).all()
    assert ((summary["total_5%"] < summary["total"]) & (summary["total"] < summary["total_95%"])).all()
    assert "200 draws" in repr(fit)


def test_save_and_load_keep_the_draws(drawn, model, tmp_path):
    drawn[model].save(tmp_path / "fit.nc")
    loaded = jh.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.draws, drawn[model].draws)
    jax.tree.map(np.testing.assert_array_equal, loaded.simulator().model, drawn[model].simulator().model)


def test_replicates_take_every_draw_before_any_comes_twice(drawn):
    model = drawn["latent"].simulator().model
    chosen = [jax.jit(type(model).start)(model, stream_for(seed, 0, 400))[0].centre_shift[0, 6, 0] for seed in (0, 1)]
    np.testing.assert_array_equal(np.sort(chosen[0][:200]), np.sort(model.changes.centre_shift[0, 6, 0]))
    np.testing.assert_array_equal(chosen[0][:200], chosen[0][200:])
    assert chosen[0][0] != chosen[1][0]


@pytest.mark.parametrize("draws", [1, -5, 2.5, True, "200", 10**6])
def test_a_bad_number_of_draws_is_refused(winter, draws):
    with pytest.raises(jh.InputError, match="draw"):
        jh.fit(winter, "latent", draws=draws)


def test_few_years_or_draws_are_announced(quiet_fit):
    fit = quiet_fit(showers(3, seed=3), "latent", draws=10)
    assert any("may understate" in each for each in fit.cautions())
    assert any("10 draws" in each for each in fit.notices)


def test_each_replicate_generates_the_means_of_its_draw(drawn, model):
    fit = drawn[model]
    run = fit.generate(1024, 6, step="year").astype(float)
    mode = fit.generate(1024, 6, step="year", uncertainty="mode").astype(float)
    found = np.hstack([(run[name].mean("year") / mode[name].mean("year")).values for name in ("rain", "evap")])
    stated = (fit.draws["annual_total"] / fit.draws["annual_total"].mean("draw")).values
    first = np.abs(stated - found[0]).max(1).argmin()
    # Both runs have the same random numbers. The chance that is left in their ratio lasts for decades.
    change = ((run - mode) / mode.mean("year")).coarsen(year=32).mean()
    error = np.hstack([stats.sem(change[name].values, axis=1) for name in ("rain", "evap")])
    np.testing.assert_array_less(np.abs(found - np.roll(stated, -first, 0)[:6]), 4 * error)
    assert np.abs(found - 1).max() > 0.02


@pytest.mark.validation
def test_both_layouts_and_any_lanes_give_the_same_days(in_phases, model):
    fit, run = in_phases[model], runner.Run(20, 3, seed=1, start_year=1895)
    usual, narrow = fit.simulator().model, fit.in_order().model
    (expected, phases), (found, labels) = (runner.collect(each, Keep(), run).output for each in (usual, narrow))
    np.testing.assert_allclose(found, expected, atol=2e-3)
    np.testing.assert_equal(labels, phases)
    block = jax.jit(lambda model, stream: model.advance(model.start(stream), stream, np.int32(0))[1].values)
    side_by_side = block(usual, stream_for(1, 0, 3, 1895))
    np.testing.assert_allclose(np.transpose(side_by_side, (3, 1, 0, 2)), expected[:, :16], atol=2e-3)
    with jax.enable_x64(True):
        assert "xf64>" not in jax.export.export(block, platforms=["cuda"])(usual, stream_for(0, 0, 4)).mlir_module()


@pytest.mark.validation
def test_draws_reach_rivers_scenarios_jax_exports_and_grades(in_phases, tmp_path):
    fit, size = in_phases["latent"], {"years": 16, "replicates": 3}
    rain = fit.generate(**size)["rain"]
    assert not np.allclose(rain, fit.generate(**size, uncertainty="mode")["rain"], atol=0.1)
    fit.with_runoff(jh.from_parameters("gr4j", GR4J), error=False).with_scenario(mean=0.9).save(tmp_path / "river.nc")
    river = jh.load(tmp_path / "river.nc")
    assert river.has_posterior
    np.testing.assert_allclose(river.generate(**size)["rain"], 0.9 * rain, atol=2e-3)
    np.testing.assert_allclose(jh.simulate(fit.to_jax(), **size)["rain"], rain, atol=2e-3)
    jh.export(fit, tmp_path / "run.nc", **size)
    np.testing.assert_allclose(jh.read(tmp_path / "run.nc")["rain"], rain, atol=0.06)
    with pytest.warns(jh.Notice, match="flatters"):
        jh.evaluate(fit, replicates=8)


@pytest.mark.validation
def test_the_command_takes_draws(command, workspace):
    assert command("fit", "configs/data/synthetic-daily.csv", "--model", "latent", "--option", "draws=60")[0] == 0
    assert jh.load("fit.nc").draws.sizes["draw"] == 60
