"""`with_runoff`: flow inside the engine, and on into a reservoir."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.report import runoff as figures
from jaxhydro.report.page import Report
from jaxhydro.runoff.water_years import water_years
from jaxhydro.supply.catchment import gauge

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
GR4J = {"x1": 350, "x2": -0.5, "x3": 90, "x4": 1.7}
AWBM = {"c1": 10, "c2": 60, "c3": 140, "bfi": 0.4, "kb": 0.97, "ks": 0.5}


class Showers(jh.Model):
    """Independent days of rain and steady evaporation at one site, and a count of blocks as its state."""

    stride, lanes = 4, 3

    def start(self, stream):
        return jax.numpy.zeros(stream.lanes)

    def advance(self, state, stream, year):
        years = year + jax.numpy.arange(self.stride)
        rain = 20 * stream.uniform("rain", years[None], jax.numpy.arange(366)[:, None]) ** 6 + 0.01 * state[None, None]
        return state + 1, jh.Block(jax.numpy.stack([rain, 0 * rain + 2.5], axis=2))


def system(unit="GL", **catchment):
    rule = {"name": "security", "below": 0.1, "at_most": 0.05}
    return jh.System(catchment=catchment, reservoir={"capacity": 20, "unit": unit, "step": "month"}, criteria=[rule])


@pytest.fixture(scope="module")
def showers(record):
    return jh.from_jax(Showers(), like=record[["rain", "evap"]])


@pytest.mark.parametrize(("model", "parameters"), [("gr4j", GR4J), pytest.param("awbm", AWBM, marks=pytest.mark.slow)])
def test_generated_flow_is_that_of_the_generated_weather_from_warm_stores(showers, model, parameters):
    runoff, size = jh.from_parameters(model, parameters), {"years": 14, "replicates": 60, "start_year": 1895}
    found = showers.with_runoff(runoff).generate(**size)
    xr.testing.assert_allclose(found["rain"], showers.generate(**size)["rain"])
    one = found.isel(replicate=4, drop=True)
    np.testing.assert_allclose(one["flow"][1500:], runoff.simulate(one)["flow"][1500:], rtol=1e-3, atol=1e-5)
    first, later = found["flow"][:, :30].mean("time"), found["flow"][:, 730:760].mean("time")
    assert abs(first.mean() - later.mean()) < 4 * (first - later).std() / 60**0.5 + 0.05 * later.mean()


@pytest.mark.slow
def test_the_error_scales_whole_water_years_across_blocks(weather, runoff):
    rivers = [weather.with_runoff(runoff, error=error) for error in (False, True)]
    plain, erring = (river.generate(40, 2, start_year=1901) for river in rivers)
    # Under a runoff model the days are laid out another way, and so round differently in float32.
    alone = weather.generate(40, 2, start_year=1901)["rain"]
    xr.testing.assert_allclose(erring["rain"].sel(site=weather.record["site"]), alone, atol=1e-4)
    assert (rivers[0].has_posterior, rivers[1].has_posterior) == (False, True)
    for site, row in runoff.summary().iterrows():
        ratio = pd.Series((erring["flow"] / plain["flow"]).sel(site=site)[1])
        by_year = ratio.groupby(water_years(plain["time"].values, int(row["start_month"]) - 1))
        assert (by_year.max() - by_year.min()).max() < 1e-3 < by_year.mean().std()
        # The regression, worked out again from the generated totals, is the one that was fitted.
        totals = [
            jh.annual(each[["flow"]].sel(site=[site]), int(row["start_month"]))["flow"].values[0, :, 0]
            for each in (plain, rivers[1].generate(40, start_year=1901, uncertainty="mode"))
        ]
        error = runoff.parts["error"].isel(site=runoff.sites.index(site))
        x, y = np.sqrt(np.add(totals, error["offset"].item()))
        intercept, slope, carry, sd, phi = error["mode"].values
        left = y[1:] - intercept - slope * x[1:] - carry * (x[:-1] - error["usual"].item())
        assert abs(left.mean()) < 4 * sd * ((1 + phi) / (1 - phi) / len(left)) ** 0.5
        assert left.std() == pytest.approx(sd, rel=0.5)


@pytest.mark.slow
def test_gauges_are_weighted_and_a_scenario_acts_on_the_weather(weather):
    runoff, weights = jh.from_parameters("gr4j", GR4J), {"Upland": 0.7, "Midland": 0.3}
    river = weather.with_runoff(runoff, weights=weights).with_scenario(mean=0.9, evaporation=1.1)
    found = river.generate(20, start_year=1901).isel(replicate=0, drop=True)
    base = weather.generate(20, start_year=1901).isel(replicate=0, drop=True)
    rain = 0.9 * sum(share * base["rain"].sel(site=site, drop=True) for site, share in weights.items())
    expected = runoff.simulate(xr.Dataset({"rain": rain, "evap": 1.1 * base["evap"].sel(site="Midland", drop=True)}))
    np.testing.assert_allclose(found["flow"].sel(site="catchment")[3000:], expected["flow"][3000:, 0], rtol=2e-3)
    before = weather.with_scenario(mean=0.9, evaporation=1.1).with_runoff(runoff, weights=weights)
    assert before.generate(20, start_year=1901).isel(replicate=0, drop=True).identical(found)


@pytest.mark.validation
def test_a_river_exports_is_graded_and_fills_a_reservoir_in_its_unit(weather, runoff, tmp_path):
    weather.with_runoff(runoff).save(tmp_path / "river.nc")
    river, size = jh.load(tmp_path / "river.nc"), {"years": 20, "replicates": 2}
    months = river.generate(**size, step="month")["flow"]
    jh.export(river, tmp_path / "months.nc", **size, step="month")
    assert months.attrs["units"] == jh.read(tmp_path / "months.nc")["flow"].attrs["units"] == "mm"
    risk = jh.drought_risk(river, system(weights={"Upper": 1, "Lower": 0.5}), [5], **size)
    depths = months.sum("time") / 20
    expected = (150 * depths.sel(site="Upper") + 200 * depths.sel(site="Lower")) / 1000
    np.testing.assert_allclose(risk["mean_inflow"], expected, rtol=1e-4)
    assert risk["mean_rain"].attrs["units"] == "mm"
    assert ("flow", "5-year totals") in jh.evaluate(river, replicates=10).summary().droplevel("fit").index


@pytest.mark.parametrize(
    ("unit", "catchment", "inflow", "label"),
    [
        ("GL", {"weights": {"Upper": 1}}, 0.15, "GL"),
        ("acre-ft", {"weights": {"Upper": 1, "Lower": 1}}, 550 / 1.2334818, "acre-ft"),
        ("mm", {"weights": {"Upper": 1, "Lower": 0.5}}, 350 / 550, "mm"),
        (None, {"weights": {"Lower": 1}}, 1, "mm"),
        ("ML", {"weights": {"Upper": 150, "Lower": 400}}, 550, "ML"),
        ("GL", {"weights": {"Upper": 1}, "variable": "flow", "slope": 0.15}, 0.15, "GL"),
    ],
)
def test_a_millimetre_of_flow_counts_its_area_once(weather, runoff, unit, catchment, inflow, label):
    found = gauge(system(unit, **catchment), weather.with_runoff(runoff).record, 1)
    assert (found.variable, found.volume_unit) == ("flow", label)
    assert found.line.slope * sum(found.weights.values()) == pytest.approx(inflow)


def test_a_system_that_does_not_suit_a_river_is_named(weather, runoff):
    record = weather.with_runoff(runoff).record
    with pytest.warns(jh.Notice, match=r"though the area gives 0\.15"):
        gauge(system(weights={"Upper": 1}, variable="flow", slope=150), record, 1)
    with pytest.raises(jh.InputError, match="weights of rain gauges belong in with_runoff"):
        gauge(system(weights={"Upland": 1}), record, 1)
    with pytest.raises(jh.InputError, match="Say which the slope multiplies"):
        gauge(system(weights={"Upper": 1}, slope=2), record, 1)
    with pytest.raises(jh.InputError, match="needs its area"):
        gauge(system(), weather.with_runoff(jh.from_parameters("gr4j", GR4J), weights={"Midland": 1}).record, 1)
    assert gauge(system(weights={"Upland": 1}, slope=1, intercept=-300), record, 1).variable == "rain"


def test_weather_that_does_not_suit_the_runoff_model_is_named(weather, runoff, showers):
    with pytest.raises(jh.InputError, match="no evaporation for 'Upland'"):
        weather.with_runoff(jh.from_parameters("gr4j", GR4J))
    with pytest.raises(jh.InputError, match="no rain at Lower, Upper"):
        showers.with_runoff(runoff)
    with pytest.raises(jh.InputError, match="needs daily weather"):
        jh.from_parameters("ar1-moments", {"mean": 657, "sd": 120, "skew": 0.4, "lag1": 0.1}).with_runoff(runoff)
    with pytest.raises(jh.InputError, match="fit_runoff"):
        jh.fit(runoff.record, "gr4j")
    doubts = weather.with_runoff(runoff, weights={"Upper": {"Midland": 1}}).cautions()
    assert any("less than what gr4j was fitted on at 'Upper'" in each for each in doubts)


@pytest.mark.validation
def test_evaporation_that_only_repeats_an_average_year_is_repeated(data):
    record = jh.read(data / "catchments" / "us-03451500.csv")
    river = jh.fit(record, "latent").with_runoff(jh.fit_runoff(record)).with_scenario(evaporation=1.1)
    evap = river.generate(4, step="year")["evap"].mean().item()
    assert evap == pytest.approx(1.1 * jh.annual(record)["evap"].mean().item(), rel=0.01)


@pytest.mark.validation
def test_the_checks_hold_back_the_driest_years_and_draw(fitted):
    checks = jh.evaluate(fitted, replicates=50)
    annual, held = (
        checks.statistics[name].sel(site="Creek", source="observed").to_series() for name in ("annual", "held_back")
    )
    expected = jh.annual(fitted.record[["flow"]], fitted.summary()["start_month"].item())["flow"][:, 0].to_series()
    expected = expected.loc[1977:].dropna()
    np.testing.assert_allclose(annual[expected.index], expected, rtol=1e-5)
    assert held.count() == annual.count() // 3 and held.idxmin() == annual.idxmin()
    lowest = checks.statistics["driest"].sel(site="Creek", source="observed", span=2).item()
    assert lowest == pytest.approx(annual.reindex(range(1975, 1991)).rolling(2).sum().min())
    assert checks.summary()["kge"].item() == pytest.approx(fitted.summary()["kge"].item(), abs=1e-5)
    assert Report("Creek", [], figures.sections(fitted, checks)).html().count("<img") == 5


def test_given_parameters_are_checked_against_a_given_record(record):
    runoff = jh.from_parameters("gr4j", GR4J, area=150)
    with pytest.raises(jh.InputError, match="record="):
        jh.evaluate(runoff)
    row = jh.evaluate(runoff, record=record).summary().loc["Creek"]
    ours, theirs = runoff.simulate(record)["flow"][730:], record["flow"][730:] / 150
    assert row["bias"] == pytest.approx(float(ours.where(theirs.notnull()).mean() / theirs.mean()) - 1, abs=1e-4)
    assert np.isnan(row[["inside", "held_back_kge"]]).all()
