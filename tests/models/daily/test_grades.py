"""Both models on real records, and multiscale on climates unlike either."""

import numpy as np
import pytest
from models.daily.climates import wheatbelt_climate, winter_climate

import jaxhydro as jh
from jaxhydro.evaluation.daily import EVAPORATION, RAIN
from jaxhydro.evaluation.daily_samples import SPELLS

pytestmark = [pytest.mark.validation, pytest.mark.filterwarnings("ignore::jaxhydro.Notice")]

SD = "sd of all-site annual rain"


@pytest.fixture(scope="module")
def downs(data, quiet_fit):
    record, period = jh.read(data / "daily" / "darling-downs"), {"rain": (1910, 2004), "evap": (1970, 2004)}
    fits = {model: quiet_fit(record, model, period=period) for model in ("latent", "multiscale")}
    return jh.evaluate(fits | {"paleo": quiet_fit(record, "multiscale", period=period, regime="paleo")})


@pytest.fixture(scope="module")
def trentino(data):
    folder = data / "daily" / "trentino"
    return jh.read(folder / "rain.csv", sites=folder / "sites.csv")


def test_latent_has_the_reports_pattern(downs):
    overall = downs.summary().loc["latent", "rain"]["overall"]
    assert (overall[[*RAIN[:5], "monthly wet-day share, mean"]] == "Good").all()
    assert overall["annual wet-day share"] == "Poor"


@pytest.mark.parametrize("fit", ["multiscale", "paleo"])
def test_multiscale_is_good_on_the_darling_downs(downs, fit):
    summary = downs.summary()
    rain = summary.loc[fit, "rain"]
    assert (rain.loc[list(RAIN), "good"] >= 80).all()
    assert (summary.loc[fit, "evap"].loc[list(EVAPORATION), "overall"] == "Good").all()
    spells, latent = rain.loc[list(SPELLS)], summary.loc["latent", "rain"].loc[list(SPELLS)]
    assert (spells["good"] >= latent["good"]).all()
    assert (spells["poor"] <= latent["poor"]).all()
    assert rain.loc["all-site 5-year totals", "overall"] == "Good"
    between = downs.between_sites().loc[fit]
    assert between.loc[SD, "ratio"] == pytest.approx(1, abs=0.05)
    for name in ("daily occurrence", "daily amounts", "annual totals"):
        assert abs(between.loc[f"correlation of {name}", "difference"]) < 0.07


def test_the_wettest_day_in_ten_thousand_years_is_believable(downs):
    statistics = downs.statistics
    times = (statistics["wettest_day"].sel(fit="multiscale") / statistics["observed_wettest_day"]).dropna("site")
    assert len(times) == 10
    assert ((times > 1) & (times < 4)).all()


def test_multiscale_is_good_on_trentinos_fullest_gauges(trentino, quiet_fit):
    fullest = np.argsort(-trentino["rain"].count("time").values, kind="stable")[:22]
    summary = jh.evaluate(quiet_fit(trentino.isel(site=np.sort(fullest)), "multiscale")).summary()
    assert (summary.loc["multiscale", "rain"].loc[list(RAIN), "overall"] == "Good").all()


def test_all_of_trentino_with_its_gaps(trentino, quiet_fit, model):
    rain = quiet_fit(trentino, model).generate(1000, step="year")["rain"]
    usual = trentino["rain"].groupby("time.month").mean().mean("month") * 365.25
    np.testing.assert_allclose(rain.mean(["replicate", "year"]), usual, rtol=0.04)


@pytest.mark.parametrize(
    ("climate", "options"),
    [
        (winter_climate, {"seed": 10, "summer": 0.01}),
        (winter_climate, {"seed": 11, "summer": 0.04}),
        (wheatbelt_climate, {"seed": 20}),
    ],
)
def test_multiscale_is_good_where_rain_falls_in_winter(quiet_fit, climate, options):
    grades = jh.evaluate(quiet_fit(climate(**options), "multiscale"))
    assert (grades.summary().loc["multiscale", "rain"].loc[list(RAIN), "good"] >= 75).all()
    assert grades.between_sites().loc["multiscale"].loc[SD, "ratio"] == pytest.approx(1, abs=0.1)
