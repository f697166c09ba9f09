"""The frequency curve's limits, and A calibrated to several design rainfalls."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from models.tpm import boggy
from scipy import stats

import jaxhydro as jh
from jaxhydro.models.tpm import sampling_error
from jaxhydro.report import flood

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")
RUNS = {"years": 5000, "replicates": 4, "intervals": [2, 100, 1000]}


@pytest.fixture(scope="module")
def record():
    return boggy.record_of(boggy.build(F=1.2), 50)


@pytest.fixture(scope="module")
def fit(record):
    return jh.fit(record, "tpm")


@pytest.fixture(scope="module")
def curve(fit):
    return fit.frequency_curve(**RUNS)


def width(curve, interval, prefix=""):
    own = curve.sel(interval=interval)
    return ((own[f"{prefix}high"] - own[f"{prefix}low"]) / own["rain"]).item()


def test_the_limits_hold_those_of_the_runs_and_survive_saving(fit, curve, tmp_path):
    assert (curve["low"] <= curve["run_low"]).all() and (curve["run_high"] <= curve["high"]).all()
    assert width(curve, 2) > 5 * width(curve, 2, "run_") and "sampling error" in curve.attrs["limits"]
    fit.save(tmp_path / "fit.nc")
    assert jh.load(tmp_path / "fit.nc").frequency_curve(**RUNS).identical(curve)


def test_a_fit_without_its_years_has_only_the_limits_of_the_runs(fit):
    earlier = type(fit)("tpm", fit.record, {"parameters": fit.parts["parameters"]}, {"design": {"site": [400, 1e4]}})
    assert earlier.design_rainfalls == {"site": [(400, 1e4)]}
    with pytest.warns(jh.Notice, match="leave out the record's sampling error"):
        curves = [each.frequency_curve(100, 2) for each in (earlier, boggy.build())]
    assert all(each["high"].equals(each["run_high"]) and "record" not in each.attrs["limits"] for each in curves)


def test_the_closed_form_follows_generated_years(fit, curve):
    gauge, years = fit.gauges["site"], fit.parts["years"].isel(site=0).sum("year")
    own = sampling_error._Record(
        *(years[name].values[None] for name in ("pairs", "days", "rain", "squares")), np.ones(1)
    )
    chains = sampling_error._chains(gauge, own)
    # 20,000 years fix the sd to 0.5%, and the 100-year day to about 1.5%.
    assert gauge.factor * chains.sd[0] == pytest.approx(fit.annual_maxima(20_000)["total"].std().item(), rel=0.02)
    depths = np.exp(sampling_error._log_depths(chains, gauge.top, np.array([2.0, 100])))
    np.testing.assert_allclose(depths[0], curve["rain"][:2, 0], rtol=0.05)


@pytest.mark.validation
def test_the_limits_hold_the_true_hundred_year_day_about_nine_times_in_ten():
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "flood_limits.py"))
    found = script["coverage"](1.1, 30, False, 12).loc[100]
    assert found["held"] >= stats.binom.ppf(0.005, 12, 0.9) / 12 > found["held by the runs' limits"]
    assert 0.5 < found["half width"] / (1.645 * found["sd"]) < 2


@pytest.mark.slow
def test_a_desert_with_months_of_one_storm_or_none_has_finite_limits(record):
    short = record.isel(time=slice(0, 2200))
    desert = short.where((short["time"].dt.month < 3) & (short["rain"] > 30), 0)
    curve = jh.fit(desert, "tpm").frequency_curve(**RUNS)
    assert np.isfinite(curve[["low", "high"]].to_array()).all() and width(curve, 100) > 0.3


@pytest.mark.validation
def test_gaps_widen_the_limits_and_a_design_rainfall_pins_them(record, curve):
    broken = record.where(record["time"].dt.year % 4 == 0)
    assert width(jh.fit(broken, "tpm").frequency_curve(**RUNS), 2) > 1.4 * width(curve, 2)
    designed = jh.fit(record, "tpm", design_rain=curve["rain"].values[2, 0], design_interval=1000)
    pinned = designed.frequency_curve(**RUNS)
    assert width(pinned, 1000) < 1.3 * width(pinned, 1000, "run_") and width(pinned, 2) > 0.5 * width(curve, 2)


@pytest.mark.validation
def test_several_design_rainfalls_recover_a_known_a_and_a_misfit_is_named(record):
    intervals = [100, 500, 2000]
    depths = jh.fit(record, "tpm", A=4).frequency_curve(200_000, 2, 5, intervals=intervals)["rain"].values[:, 0]
    found = jh.fit(record, "tpm", design_rain={"site": depths[::-1]}, design_interval=intervals[::-1])
    assert found.summary()["A"].item() == pytest.approx(4, rel=0.15) and "No one A" not in " ".join(found.notices)

    wanted = depths * [1.12, 1, 0.92]
    torn = jh.fit(record, "tpm", design_rain=wanted, design_interval=intervals)
    assert "No one A meets all the design rainfalls at site" in " ".join(torn.notices)
    ratios = flood.design_table(torn, torn.frequency_curve(50_000, 2, intervals=intervals))["ratio"]
    assert ratios["site", 100] < 0.95 and ratios["site", 2000] > 1


@pytest.mark.parametrize(
    ("rain", "interval", "message"),
    [
        ([150, 200], 100, "design_rain has 2 and design_interval 1"),
        ([200, 150], [100, 1000], "must rise with their intervals"),
        ([150, 200], [100, 100], "none repeated"),
        ([], [], "design_rain must be a number"),
        ({"site": [150, "200"]}, [100, 1000], "design_rain at 'site' must be a number"),
    ],
)
def test_mistaken_design_rainfalls_are_named(record, rain, interval, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(record, "tpm", design_rain=rain, design_interval=interval)
