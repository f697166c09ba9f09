import jax
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

import jaxhydro as jh
from jaxhydro.models.moments.model import wilson_hilferty

GIVEN = {"mean": 1000.0, "sd": 200.0, "skew": 0.5, "lag1": 0.2}


def sites(**columns):
    return pd.DataFrame(GIVEN | columns)


def noise(skew, eta):
    cubic, floor = wilson_hilferty(skew)
    return np.polyval(cubic, np.maximum(eta, floor))


@given(st.floats(-40, 40))
def test_the_noise_has_exactly_three_moments(skew):
    eta = np.linspace(-12, 12, 200_001)
    found = [integrate.simpson(noise(skew, eta) ** power * stats.norm.pdf(eta), x=eta) for power in (1, 2, 3)]
    assert found == pytest.approx([0, 1, skew], abs=2e-4)


def test_at_a_small_skew_the_noise_is_the_textbook_transform():
    eta, skew = np.linspace(-3, 3, 13), 0.4
    textbook = 2 / skew * ((1 + skew * eta / 6 - skew**2 / 36) ** 3 - 1)
    np.testing.assert_allclose(noise(skew, eta), textbook, atol=2e-3)


@pytest.mark.slow
def test_moments_hold_to_a_skew_of_four_from_the_first_year():
    table = sites(sd=50.0, skew=[4, 4, 4, -1.5, 0], lag1=[0, 0.6, -0.4, 0.3, 0.95])
    made = jh.from_parameters("ar1-moments", table).generate(20, 200_000)["rain"].values.astype(float)
    standard = (made - 1000) / 50
    for year in (0, 18):
        now, later = standard[:, year], standard[:, year + 1]
        for terms, wanted in ((now, 0), (now**2, 1), (now**3, table["skew"]), (now * later, table["lag1"])):
            assert (np.abs(terms.mean(0) - wanted) < 4 * stats.sem(terms)).all()


def test_the_form_is_chosen_by_the_thresholds_and_can_be_overridden():
    table = sites(skew=[0.09, 0.11, -0.11, 0.09, 1], lag1=[0.04, 0.04, -0.06, 0.06, 0.5])
    forms = ["independent Gaussian", "independent gamma", "dependent gamma", "dependent Gaussian", "dependent gamma"]
    assert list(jh.from_parameters("ar1-moments", table).summary()["form"]) == forms
    forced = jh.from_parameters("ar1-moments", table, dependent=True, skewed=False).summary()
    assert set(forced["form"]) == {"dependent Gaussian"}
    assert list(forced["lag1"]) == list(table["lag1"])


def test_negative_values_become_zero_and_are_counted():
    with pytest.warns(jh.Notice, match="were negative"):
        made = jh.from_parameters("ar1-moments", sites(sd=1000.0, skew=[0] * 5, lag1=0)).generate(20, 1000)
    assert made.attrs["negative"] == (made["rain"] == 0).sum()
    assert made.attrs["negative"] / 1e5 == pytest.approx(stats.norm.cdf(-1), abs=0.005)


def test_gaps_do_not_weaken_the_fitted_persistence():
    made = jh.from_parameters("ar1-moments", sites(lag1=[0.6] * 5)).generate(20_000).isel(replicate=0)
    gappy = made.where(np.random.default_rng(0).random((20_000, 5)) > 0.3)
    np.testing.assert_allclose(jh.fit(gappy, "ar1-moments").summary()["lag1"], 0.6, atol=0.03)


def test_a_fit_is_its_statistics_and_survives_saving(gauges, tmp_path):
    record = gauges.sel(site=["clear"])
    fit, built = jh.fit(record, "ar1-moments"), jh.from_parameters("ar1-moments", jh.describe(record))
    for each in (fit, built):
        each.save(tmp_path / "fit.nc")
        loaded = jh.load(tmp_path / "fit.nc")
        pd.testing.assert_frame_equal(loaded.summary(), fit.summary())
        np.testing.assert_array_equal(loaded.generate(30, 3)["rain"], fit.generate(70, 200)["rain"][:3, :30])


def test_it_stays_float32_when_the_user_turns_on_x64():
    fit = jh.from_parameters("ar1-moments", GIVEN)
    model = fit.simulator().model
    with jax.enable_x64(True):
        assert fit.generate(20, 2)["rain"].dtype == model.mean.dtype == np.float32


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        (GIVEN | {"sd": 0}, "sd must be positive"),
        (GIVEN | {"lag1": 1}, "lag1 must be from"),
        (GIVEN | {"mean": "wet"}, "mean must be a finite number, but is wet"),
        (GIVEN | {"skew": np.nan}, "skew must be a finite number"),
        (GIVEN | {"skw": 1}, "Did you mean 'skew'"),
        (GIVEN | {"skew": 30, "lag1": 0.9}, "need noise with a skew over"),
        (GIVEN | {"mean": [1, 2], "sd": [1, 2, 3]}, "one number for each site"),
        ({"mean": 1, "sd": 1}, "lack skew, lag1"),
        ([1, 2, 3, 4], "as a dictionary"),
    ],
)
def test_bad_parameters_are_named(parameters, message):
    with pytest.raises(jh.InputError, match=message):
        jh.from_parameters("ar1-moments", parameters)


@pytest.mark.parametrize("model", ["ar1-moments", "hsm"])
@pytest.mark.parametrize(("values", "message"), [([5.0] * 10, "same total at b"), ([1, 2, *[None] * 8], "fewer at b")])
def test_a_site_that_cannot_be_fitted_is_named(model, values, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(pd.DataFrame({"a": range(10), "b": values}, range(2000, 2010), dtype=float), model)
