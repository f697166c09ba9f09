import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from statsmodels.tsa import stattools

import jaxhydro as jh
from jaxhydro.records import statistics

COLUMNS = "years mean sd cv skew lag1 max min range low2 low3 low5 low7 low10".split()  # noqa: SIM905


def frame(values):
    return pd.DataFrame({"a": values}, index=range(1900, 1900 + len(values)), dtype=float)


def test_melbourne_matches_the_published_row_to_every_digit(melbourne):
    row = jh.describe(melbourne).loc["Melbourne"]
    assert list(row.index) == COLUMNS
    assert list(row[["years", "mean", "sd"]].round(1)) == [145, 657.0, 120.4]
    assert list(row["cv":].round(3)) == [0.183, 0.474, 0.076, 1.524, 0.577, 2.170, 1.387, 2.314, 4.125, 6.063, 9.041]
    found = jh.analyse(melbourne).sel(site="Melbourne", lag=slice(1, 5))
    assert list(found["autocorrelation"].values.round(3)) == [0.076, 0.003, -0.038, -0.065, -0.042]
    assert list(found["partial_autocorrelation"].values.round(3)) == [0.076, -0.003, -0.038, -0.059, -0.033]
    assert found["skew_significant"] and not found["lag1_significant"]


def test_statistics_with_gaps_match_scipy_statsmodels_and_pandas(gauges):
    series, row = gauges["rain"].sel(site="gappy").to_series(), jh.describe(gauges).loc["gappy"]
    assert row["years"] == 130
    assert row["sd"] == pytest.approx(series.std())
    assert row["skew"] == pytest.approx(stats.skew(series.dropna(), bias=False))
    assert row["lag1"] == pytest.approx(stattools.acf(series, missing="conservative")[1])
    assert row["range"] == pytest.approx(np.ptp((series - series.mean()).dropna().cumsum()) / series.mean())
    assert row["low7"] == pytest.approx(series.rolling(7).sum().min() / series.mean())
    np.testing.assert_allclose(statistics.correlation(statistics.by_site(gauges)), gauges["rain"].to_pandas().corr())


def test_dry_years_on_either_side_of_a_gap_are_not_consecutive():
    row = jh.describe(frame([10, 10, 1, np.nan, 1, 10, 10])).loc["a"]
    assert row["low2"] * row["mean"] == pytest.approx(11)
    assert np.isnan(row["low5"])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("values", [[5.0], [5.0, 6.0], [0.1] * 12, [0.0] * 12, [1.0, np.nan, 2.0, np.nan, 4.0]])
def test_what_the_record_cannot_give_is_blank(values):
    row = jh.describe(frame(values)).loc["a"]
    assert row["mean"] == pytest.approx(np.nanmean(values))
    assert not np.isinf(row).any()
    assert np.isnan(row["lag1"]) == (len(values) != 2)
    assert not jh.analyse(frame(values))["skew_significant"].any()


@given(st.lists(st.integers(1, 5000), min_size=10, max_size=40, unique=True), st.floats(1e-3, 1e9))
def test_only_the_mean_and_sd_depend_on_the_unit_and_none_on_the_direction_of_time(values, factor):
    plain = statistics.statistics(np.array(values, float))
    for name, other in statistics.statistics(factor * np.array(values[::-1], float)).items():
        assert other == pytest.approx(plain[name] * (factor if name in ("mean", "sd") else 1), rel=1e-7, abs=1e-9)


def test_a_monthly_record_is_summed_and_a_variable_can_be_chosen(monthly):
    record = jh.annual(monthly, 7)
    pd.testing.assert_frame_equal(jh.describe(monthly, start_month=7), jh.describe(record))
    both = record.assign(evap=2 * record["rain"])
    assert jh.describe(both, variable="evap")["mean"].item() == pytest.approx(2 * jh.describe(both)["mean"].item())
    with pytest.raises(jh.InputError, match="Unknown variable 'flow'"):
        jh.describe(both, variable="flow")


def test_correlograms_match_statsmodels(gauges):
    found, values = jh.analyse(gauges).sel(site="clear"), gauges["rain"].sel(site="clear").values
    acf, limits = stattools.acf(values, nlags=20, alpha=0.05)[:2]
    np.testing.assert_allclose(found["autocorrelation"], acf[1:])
    np.testing.assert_allclose(found["autocorrelation_error"], np.ptp(limits[1:], axis=1) / 2 / stats.norm.ppf(0.975))
    np.testing.assert_allclose(found["partial_autocorrelation"], stattools.pacf(values, 20, method="ldb")[1:])
    assert found["moving_average"].sel(year=1853) == pytest.approx(values[:5].mean())
    assert found["moving_sd"].sel(year=1861) == pytest.approx(values[:20].std(ddof=1))
    assert found["residual_mass"][9] == pytest.approx((values[:10] - values.mean()).sum())


def test_limits_and_tests_hold_their_level_on_independent_gaussian_years():
    rng = np.random.default_rng(0)
    long = jh.analyse(frame(rng.normal(1000, 200, 80_000))).isel(site=0, year=slice(10, None, 20))
    for name in ("mean", "sd", "cv"):
        low, high = long[f"moving_{name}_limits"].values
        outside = (long[f"moving_{name}"] < low) | (long[f"moving_{name}"] > high)
        assert float(outside.mean()) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 4000))
    values = np.where(rng.random((120, 4000)) < 0.15, np.nan, rng.normal(1000, 100, (120, 4000)))
    many = jh.analyse(xr.DataArray(values, {"year": range(120), "site": range(4000)}, name="rain"))
    for name in ("skew", "lag1"):
        assert float(many[f"{name}_significant"].mean()) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 4000))
