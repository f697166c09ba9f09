"""Days from an annual model."""

import jax
import numpy as np
import pytest
from streams import RiverYears, river

import jaxhydro as jh

RECORD = river()
YEARS = RiverYears(RECORD, 10)
SIZE = {"years": 45, "replicates": 16, "start_year": 1880}  # over a block's end, and 1900, which is no leap year


@pytest.fixture(scope="module")
def fit():
    return YEARS.with_days(RECORD)


@pytest.fixture(scope="module")
def days(fit):
    return fit.generate(**SIZE)


@pytest.mark.slow
def test_days_add_up_to_the_fits_own_years_in_the_records_unit(days):
    assert days["flow"].attrs["units"] == "m3/s"
    assert [str(day)[:10] for day in days["time"].values[[0, -1]]] == ["1880-10-01", "1925-09-30"]
    assert days["flow"].min() > 0
    np.testing.assert_allclose(jh.annual(days, 10)["flow"], YEARS.generate(**SIZE)["flow"], rtol=2e-5)


@pytest.mark.slow
def test_flow_has_no_jump_at_a_join(days):
    def change(flow):
        return abs(np.log(flow).diff("time"))

    made, observed = change(days["flow"]), change(RECORD["flow"])
    first, dates = made["time"].dt.day == 1, observed["time"].dt
    around_october = abs(dates.dayofyear - 274) <= 7
    for joins, like in ((first, dates.day > 0), (first & (made["time"].dt.month == 10), around_october)):
        # The sites share their storms, so only the days count towards each mean's error.
        samples = made.sel(time=joins), observed.sel(time=like)
        error = np.hypot(*(float(each.std()) / np.sqrt(each.size / 3) for each in samples))
        assert abs(samples[0].mean() - samples[1].mean()) < 3 * error


def test_a_record_that_cannot_lend_days_is_named():
    with pytest.raises(jh.InputError, match=r"by month\. Use with_months"):
        YEARS.with_days(jh.monthly(RECORD))
    with pytest.raises(jh.InputError, match="no flow at c"):
        YEARS.with_days(RECORD.sel(site=["a", "b"]))
    with pytest.raises(jh.InputError, match="has under 5 of those"):
        YEARS.with_days(RECORD.isel(time=slice(1000)))
    with pytest.raises(jh.InputError, match="these days add up to mm"):
        YEARS.with_days(RECORD.assign(flow=RECORD["flow"].assign_attrs(units="mm/d")))
    with pytest.raises(jh.InputError, match=r"with_days\(record\)"):
        YEARS.generate(step="day")


@pytest.mark.slow
def test_days_add_up_to_the_fits_own_months_under_a_scenario_too(fit, days):
    factors = np.linspace(0.5, 1.6, 12)
    changed = fit.with_scenario(mean=factors)
    made = changed.generate(**SIZE)
    np.testing.assert_allclose(made["flow"], days["flow"] * factors[days["time"].dt.month - 1, None], rtol=1e-4)
    np.testing.assert_allclose(jh.monthly(made)["flow"], changed.generate(**SIZE, step="month")["flow"], rtol=1e-4)


@pytest.mark.validation
def test_days_are_graded_on_flow_duration_lows_and_maxima(fit):
    checks = jh.evaluate(fit)
    assert {"flow duration", "7-day low", "annual maximum"} <= set(checks.coverage())
    assert checks.coverage()["all"].item() >= 0.85


@pytest.mark.validation
def test_the_jax_core_keeps_the_water_years_leap_days(fit, days):
    made = jh.simulate(fit.to_jax(), seed=0, **SIZE)["flow"]
    assert np.isclose(made, days["flow"], rtol=1e-3).mean() > 0.999  # rounding can tip a rare choice of window
    lowered = jax.export.export(jax.jit(lambda model: jh.simulate(model, 2)), platforms=["cuda"])(fit.to_jax())
    assert "f64" not in lowered.mlir_module().replace("0xf64", "")


@pytest.mark.validation
@pytest.mark.parametrize("start_month", [2, 3])  # 29 February falls in the year's first month, and in its last
def test_rain_keeps_its_dry_days_and_a_saved_fit_its_ensemble(start_month, tmp_path):
    record = jh.read("configs/data/synthetic-daily.csv")[["rain"]].isel(site=[0])
    fit = jh.fit(jh.annual(record, start_month), "ar1-moments").with_days(record)
    days = fit.generate(40, 16)
    np.testing.assert_allclose(jh.monthly(days)["rain"], fit.generate(40, 16, step="month")["rain"], 1e-4, 1e-5)
    dry = (record["rain"] == 0).groupby("time.year").mean()
    assert abs((days["rain"] == 0).mean() - dry.mean()) < 3 * dry.std() / np.sqrt(len(dry))
    fit.save(tmp_path / "fit.nc")
    assert jh.load(tmp_path / "fit.nc").generate(40, 16).identical(days)
    assert fit.with_months(record).days is None
