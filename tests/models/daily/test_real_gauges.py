"""Fits to records as observers wrote them, and what each fit says about itself."""

import numpy as np
import pytest
from models.daily.observers import changes, generated_measures, with_weekend_totals
from scipy import integrate, stats

import jaxhydro as jh
from jaxhydro.evaluation.daily import RAIN
from jaxhydro.models.daily.long_run_mean import compare_means
from jaxhydro.models.latent.calibrate import mean_value

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
MODELS = ("latent", "multiscale", "tpm")
MEAN = "annual mean differs"


def said(fit, words):
    return any(words in notice for notice in fit.notices)


def test_the_long_run_mean_is_the_one_generated(winter, fits, long_runs, model):
    means = fits[model].parts["means"].to_dataframe()
    generated, recorded = (
        np.hstack([jh.annual(each)[name] for name in ("rain", "evap")]) for each in (long_runs[model], winter)
    )
    # Decades-long swings make a run's years worth about a quarter as many independent ones.
    assert (np.abs(means["model"] - generated.mean(0)) < 3.3 * generated.std(0) / np.sqrt(len(generated) / 4)).all()
    np.testing.assert_allclose(means["record"], recorded.mean(0), rtol=1e-3)
    np.testing.assert_allclose(means["standard_error"], stats.sem(recorded), rtol=0.02)
    assert not said(fits[model], MEAN)


@pytest.mark.parametrize(
    ("mu", "above", "below", "beta"), [(-2, 4, 4, 1.7), (1, 2, 2, 0.6), (0.5, 1, 3, 1), (9, 1, 2, 1)]
)
def test_latents_mean_matches_scipy(mu, above, below, beta):
    def value(z):
        return max(mu + (above if z > 0 else below) * z, 0) ** beta * stats.norm.pdf(z)

    expected = integrate.quad(value, -10, 10, points=[0, -mu / below])[0]
    assert mean_value(*np.array([[mu], [above], [below], [beta]], float)) == pytest.approx(expected, rel=1e-5)


def test_only_a_mean_beyond_sampling_error_is_announced(winter):
    totals = jh.annual(winter)["rain"].values
    generated = np.ones((12, 1)) * (totals.mean(0) + np.array([0.8, -1.3, 0]) * stats.sem(totals)) / 12
    with pytest.warns(jh.Notice, match=r"by -\d\.\d% for rain at 001 \(standard error \d\.\d%\)\. Why"):
        compare_means(winter, [("rain", site) for site in winter["site"].values], generated, "Why")


def test_a_regime_that_moves_the_mean_says_so(winter, quiet_fit):
    wetter = winter.assign(rain=winter["rain"] * (1 + (winter["time"].dt.year > 1965)))
    fit = quiet_fit(wetter, "latent", phases={"negative": [(1901, 1965)], "positive": [(1966, 1980)]}, dwell=(15, 10))
    assert said(fit, MEAN) and said(fit, "The regime generates")
    np.testing.assert_allclose(fit.parts["means"]["model"][:3], 1.5 * jh.annual(winter)["rain"].mean("year"), rtol=0.1)


def test_a_repair_is_announced_with_its_size(fits):
    fit = fits["multiscale"]
    largest = fit.repairs["largest_change"]
    assert said(fit, f"{largest.max():.2f} at most ({largest.idxmax()})")


def test_evaporation_that_was_moved_back_a_day_is_announced(winter, fits, quiet_fit):
    assert not said(fits["latent"], "moved back")
    assert said(quiet_fit(winter.assign(evap=winter["evap"].shift(time=-1)), "latent"), "moved back a day")


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("option", ["unmarked_totals", "observed_only"])
def test_a_switch_must_be_true_or_false(winter, model, option):
    with pytest.raises(jh.InputError, match=f"{option} must be true or false, not 'no'"):
        jh.fit(winter, model, **{option: "no"})


def test_a_fit_keeps_the_record_as_written_and_can_take_it_at_its_word(winter, fits, quiet_fit, tmp_path):
    written = with_weekend_totals(winter, marked=False)
    spread, literal = (quiet_fit(written, "latent", unmarked_totals=switch) for switch in (True, False))
    np.testing.assert_array_equal(spread.record["rain"], written["rain"])

    def wet_share(fit):
        return stats.norm.cdf(fit.parameters["mu"] / fit.parameters["sigma"]).mean()

    assert wet_share(spread) == pytest.approx(wet_share(fits["latent"]), rel=0.03)
    assert wet_share(literal) == pytest.approx((written["rain"] > 0).mean().item(), rel=0.01)
    spread.save(tmp_path / "fit.nc")
    assert jh.load(tmp_path / "fit.nc").settings["unmarked_totals"]


@pytest.mark.validation
@pytest.mark.parametrize("site", ["023741", "056002", "068052", "090008"])
def test_bureau_gauges_keep_their_mean_and_multiscale_is_good(data, site):
    record = jh.read(data / "daily" / "bureau" / f"*{site}*")
    fits = {model: jh.fit(record, model) for model in MODELS}
    for fit in fits.values():
        generated = fit.generate(10_000, step="year")["rain"].mean().item()
        assert generated == pytest.approx(jh.annual(record)["rain"].mean().item(), rel=0.02)
        assert not said(fit, MEAN)
    grades = jh.evaluate(fits["multiscale"]).grades.iloc[0]
    assert (grades[list(RAIN[:6])] == "Good").all()
    assert (grades[list(RAIN)] != "Poor").all()


@pytest.mark.validation
@pytest.mark.parametrize("model", MODELS)
def test_weekend_totals_hardly_change_a_fit(data, model):
    record = jh.read(data / "daily" / "darling-downs" / "04[01][45][23]*")[["rain"]].sel(time=slice("1910", "2004"))
    complete = generated_measures(record, model, 2000)
    limits = {"mean": 0.01, "wet-day share": 0.03, "mean annual maximum": 0.04, "correlation": 0.03}
    for marked in (True, False):
        for name, change in changes(
            complete, generated_measures(with_weekend_totals(record, marked), model, 2000)
        ).items():
            assert np.abs(change).max() < limits[name], (name, marked)
