"""What stands beside a yield: its checks, its unit, its rounding and what it assumes."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from known import plain_reservoir

import jaxhydro as jh
from jaxhydro.common.words import rounded
from jaxhydro.supply.volumes import conversion

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.Notice")]
RELEASED = Path(__file__).parent / "released"  # fits of synthetic records, saved by the first release
SIZE = {"years": 400, "replicates": 300}
RULE = [{"name": "robustness", "below": 0.55, "at_most": 0.1}]


def dam(capacity, unit=None, step="year", **catchment):
    return jh.System(catchment=catchment, reservoir={"capacity": capacity, "unit": unit, "step": step}, criteria=RULE)


def river(unit="", mean=3000.0, sd=900.0):
    flows = mean + sd * np.random.default_rng(0).standard_normal(60)
    return xr.Dataset({"flow": ("year", flows, {"units": unit})}, {"year": np.arange(1950, 2010)})


def test_sites_that_an_older_fit_pulled_apart_are_caught():
    fit = jh.load(RELEASED / "synthetic-neighbours.nc")
    supply = dam(16_000, weights=dict.fromkeys(fit.record["site"].values.tolist(), 1))
    found = jh.reservoir_yield(fit, supply, **SIZE)
    assert found.checks["miss"][["mean", "sd", "correlation between sites"]].tolist() == [False, True, True]
    assert found.checks.loc["sd", "record"] == pytest.approx(fit.record["flow"].sum("site").std(ddof=1))
    [warning] = found.warnings
    assert "likely to be too high" in warning
    assert "fit it again" in warning
    assert warning in repr(found)
    assert jh.required_capacity(fit, supply, 7000, **SIZE).warnings == found.warnings
    assert jh.sweep(fit, supply, {"rainfall": [0.9, 1]}, **SIZE).attrs["warnings"] == warning


def test_the_inflated_mean_of_an_older_fit_is_caught_in_the_terminal(command, tmp_path):
    (tmp_path / "dam.toml").write_text('[reservoir]\ncapacity = 300\n[[criteria]]\nname="r"\nbelow=0.55\nat_most=0.1')
    words = "yield", RELEASED / "synthetic-skewed-river.nc", tmp_path / "dam.toml", "--years", 400, "--replicates", 300
    answer, warning, *_ = command(*words)[1].splitlines()
    assert "a capacity of 300," in answer
    assert warning.startswith("Warning: The ensemble from ar1 does not match the record")
    assert json.loads(command(*words, "--json")[1])["checks"][0]["miss"]


def test_an_older_fit_generates_as_it_did_and_owns_up_to_what_it_does_not_cap():
    fit = jh.load(RELEASED / "synthetic-skewed-river.nc")
    with pytest.warns(jh.Notice, match="this older fit does not cap them"):
        flows = fit.generate(1000, 500, seed=1)["flow"].astype(float)
    assert flows.max() > 10.1 * fit.record["flow"].max()
    assert flows[:500, :100].mean() == pytest.approx(143.37076, rel=1e-5)  # as that release gives


def test_a_sound_fit_passes_under_any_scenario():
    fit = jh.fit(river(), "ar1-moments")
    for each in (fit, fit.with_scenario(mean=0.8, variability=1.3)):
        found = jh.reservoir_yield(each, dam(5000, intercept=-500), **SIZE)
        assert len(found.checks) == 6
        assert found.warnings == ()


def test_inflow_is_converted_to_the_reservoirs_unit():
    in_gl = jh.reservoir_yield(jh.fit(river("GL"), "ar1-moments"), dam(5000, "GL"), **SIZE)
    record = river("ML", 3e6, 9e5)
    with pytest.warns(jh.Notice, match=r"multiplied by 0\.001"):
        converted = jh.reservoir_yield(jh.fit(record, "ar1-moments"), dam(5000, "GL"), **SIZE)
    assert (converted.value, converted.unit) == (pytest.approx(in_gl.value, rel=0.0011), "GL")
    history = jh.historical_storage(record, dam(5000, "gigalitres"), 2000)
    np.testing.assert_allclose(history["inflow"], record["flow"] / 1000)


def test_a_line_is_fitted_in_the_reservoirs_unit(tmp_path):
    rain = river("mm", 900, 150).rename(flow="rain")
    (2000 * rain["rain"]).to_series().rename("inflow (ML)").to_csv(tmp_path / "inflow.csv")
    history = jh.historical_storage(rain, dam(5000, "GL", inflow=tmp_path / "inflow.csv"), 1000)
    np.testing.assert_allclose(history["inflow"], 2 * rain["rain"])


@pytest.mark.parametrize(
    ("stated", "wanted", "slope", "weight", "factor"),
    [
        ("acre-ft", "ML", 1, 1, 1.233482),
        ("TAF", "million m³", 1, 1, 1.233482),
        ("m3", "km3", 1, 1, 1e-9),
        ("m3/s", "GL", 1, 1, 31.5576),
        ("ML", "GL/yr", 0.9, 0.5, 0.001),
        ("ML", "GL", 0.001, 1, 1),  # the user's own slope or weight converts
        ("ML", "GL", 1, 0.001, 1),
        ("mm", "ML", 490, 1, 1),
        ("hm3", "GL", 1, 1, 1),
        ("", "GL", 1, 1, 1),
    ],
)
def test_conversions(stated, wanted, slope, weight, factor):
    assert conversion(stated, wanted, slope, [weight]) == pytest.approx(factor, rel=1e-6)


def test_units_that_cannot_be_converted_are_refused_or_stand_beside_the_answer():
    with pytest.raises(jh.InputError, match=r"in mm and the reservoir in GL.*follows from the area"):
        jh.reservoir_yield(jh.fit(river("mm"), "ar1-moments"), dam(5000, "GL"), **SIZE)
    found = jh.reservoir_yield(jh.fit(river("ML"), "ar1-moments"), dam(5000, "barrels"), **SIZE)
    assert "cannot convert" in found.warnings[0]


@pytest.mark.parametrize(
    ("value", "error", "text"),
    [(32_755, 140, "32,800"), (325.14, 1.5, "325"), (0.8137, 0.004, "0.814"), (1_140_557, np.nan, "1,100,000")],
)
def test_rounding(value, error, text):
    assert rounded(value, error) == text


@given(st.floats(1e-3, 1e9), st.floats(1e-4, 0.5))
def test_rounding_moves_a_value_by_less_than_its_error(value, share):
    assert abs(float(rounded(value, value * share).replace(",", "")) - value) <= 0.50001 * value * share


@pytest.fixture(scope="module")
def losing():
    """A synthetic monthly inflow that is negative in most summers, and in a few whole years."""
    rng = np.random.default_rng(0)
    season = np.tile(1 + np.cos(2 * np.pi * np.arange(12) / 12), 60)
    flows = season * rng.gamma(2, 10, 60).repeat(12) * rng.gamma(9, 1 / 9, 720) - rng.gamma(9, 0.7, 720)
    return pd.Series(flows, pd.date_range("1950-01", periods=720, freq="MS"), name="flow")


@pytest.mark.parametrize("step", ["year", "month"])
def test_negative_inflows_reach_the_historical_balance(losing, step):
    supply, inflow = dam(600, step=step), losing.values if step == "month" else losing.values.reshape(-1, 12).sum(1)
    history = jh.historical_storage(losing, supply, 150)
    assert inflow.min() < 0
    np.testing.assert_allclose(history["inflow"], inflow, atol=1e-9)
    storage, supplied, _ = plain_reservoir(inflow, supply.reservoir, np.full(len(inflow), 150 * 60 / len(inflow)))
    np.testing.assert_allclose(history["storage"], storage, atol=1e-9)
    np.testing.assert_allclose(history["supplied"], supplied, atol=1e-9)


@pytest.mark.validation
def test_negative_months_and_years_are_generated_and_reach_the_yield(losing, tmp_path):
    fit = jh.fit(jh.annual(losing), "ar1-moments").with_months(losing)
    shares = (losing < 0).groupby(losing.index.year).mean()
    assert (fit.generate(200, 20)["flow"] < 0).mean() == pytest.approx(shares.mean(), abs=2 * shares.sem())
    fit = fit.with_scenario(variability=1.2)
    months, years = (fit.generate(200, 20, step=step)["flow"] for step in ("month", "year"))
    np.testing.assert_allclose(months.values.reshape(20, -1, 12).sum(2), years[..., 0], atol=1e-3)
    assert years.min() < 0
    supply = dam(600, step="month")
    storage = np.array(
        [plain_reservoir(each, supply.reservoir, np.full(2400, 10))[0] for each in months[..., 0].values]
    )
    risk = jh.drought_risk(fit, supply, [120], years=200, replicates=20)["probability"]
    np.testing.assert_allclose(risk[0, 0], (storage < 330).mean(1), atol=1e-3)
    assert "January. The model generates years" in jh.reservoir_yield(fit, supply, **SIZE).basis
    jh.export(fit, tmp_path / "out", format="csv", years=200, replicates=2, decimals=3)
    np.testing.assert_allclose(jh.read(tmp_path / "out")["flow"], months[:2], atol=1e-3)


def test_a_logarithm_of_negative_flow_is_refused_with_advice(losing):
    with pytest.raises(jh.InputError, match=r"negative.*Fit without log, or use 'ar1'"):
        jh.fit(losing, "hsm", log=True)


@pytest.mark.validation
def test_a_study_puts_its_warnings_beside_the_answer(command, tmp_path):
    river("ML")["flow"].to_series().rename("inflow (ML)").to_csv(tmp_path / "inflow.csv")
    (tmp_path / "study.toml").write_text(
        '[record]\nfiles = ["inflow.csv"]\n[model]\nnames = ["ar1-moments"]\n[simulation]\nyears = 400\n'
        'replicates = 300\n[reservoir]\ncapacity = 5000\nunit = "<b>"\n[[criteria]]\nname="r"\nbelow=0.55\nat_most=0.1'
    )
    out = command("run", tmp_path / "study.toml", "--out", tmp_path / "out")[1]
    assert out.splitlines()[1].startswith("Warning: The inflow is in ML and the reservoir in <b>")
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert page.index("callout answer") < page.index("reservoir in &lt;b&gt;") < page.index("<table")
