import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.records.record import as_record, step
from jaxhydro.records.totals import monthly

DAYS = pd.date_range("1897-03-15", "1906-10-20")
FRAME = pd.DataFrame(np.random.default_rng(0).gamma(0.3, 8, (len(DAYS), 2)), DAYS, ["a", "b"])


@pytest.mark.parametrize("start_month", range(1, 13))
def test_every_water_year_against_pandas(start_month):
    frame = FRAME.drop(pd.Timestamp("1901-06-30"))
    years = frame.groupby(frame.index.year - (frame.index.month < start_month))
    lengths = [
        (pd.Timestamp(year + 1, start_month, 1) - pd.Timestamp(year, start_month, 1)).days for year in years.groups
    ]
    expected = years.sum()[years.size() == lengths]
    for record in (frame, monthly(frame)):
        totals = jh.annual(record, start_month)
        assert totals.attrs["start_month"] == start_month
        assert totals["year"].values.tolist() == list(range(expected.index[0], expected.index[-1] + 1))
        np.testing.assert_allclose(totals["rain"], expected.reindex(totals["year"].values))


def test_a_tolerated_gap_is_filled_with_its_months_mean():
    months = pd.date_range("2000-01-01", periods=36, freq="MS")
    series = pd.Series(np.where(months.month == 7, 100.0, 1.0), months).drop(pd.Timestamp("2001-07-01"))
    np.testing.assert_array_equal(jh.annual(series, tolerance=0.08)["rain"][:, 0], [111, np.nan, 111])
    np.testing.assert_array_equal(jh.annual(series, tolerance=1 / 12)["rain"][:, 0], [111, 111, 111])


@pytest.mark.parametrize(
    ("unit", "total", "daily"), [("m3/s", "m3", 86_400), ("ML/d", "ML", 1), ("cfs", "acre-ft", 1.98347107)]
)
@pytest.mark.parametrize("frequency", ["D", "MS"])
def test_a_rate_adds_up_to_a_volume(unit, total, daily, frequency):
    record = as_record(pd.Series(2.0, pd.date_range("2000-01-01", "2001-12-31", freq=frequency), name="flow"))
    record["flow"].attrs["units"] = unit
    totals = jh.annual(record)["flow"]
    assert totals.units == total and record["flow"].units == unit
    np.testing.assert_allclose(totals[:, 0], [2 * 366 * daily, 2 * 365 * daily])


def test_ensembles_beyond_the_year_9999():
    days = np.arange("9999-01-01", "10002-01-01", dtype="M8[D]").astype("M8[s]")
    rain = np.ones((2, len(days), 1), np.float32)
    totals = jh.annual(xr.Dataset({"rain": (("replicate", "time", "site"), rain)}, {"time": days, "site": ["a"]}))
    assert totals["rain"].dims == ("replicate", "year", "site") and totals["rain"].dtype == np.float32
    assert totals["rain"][1, :, 0].to_series().to_dict() == {9999: 365, 10000: 366, 10001: 365}


def test_annual_totals_pass_through_but_cannot_be_cut_again():
    totals = jh.annual(FRAME, 4)
    xr.testing.assert_identical(jh.annual(totals), totals)
    with pytest.raises(jh.InputError, match="start in month 4"):
        jh.annual(totals, 7)
    with pytest.raises(jh.InputError, match="annual"):
        monthly(totals)


@pytest.mark.parametrize("options", [{"start_month": 0}, {"start_month": 13}, {"tolerance": 5}, {"tolerance": "some"}])
def test_bad_options(options):
    with pytest.raises(jh.InputError, match=next(iter(options))):
        jh.annual(FRAME, **options)


def test_as_record_restores_a_selected_site():
    record = as_record(FRAME).assign_coords(lat=("site", [1.0, 2.0]), lon=("site", [3.0, 4.0]))
    xr.testing.assert_identical(as_record(record.sel(site="b")), record.sel(site=["b"]))
    xr.testing.assert_identical(as_record(record["rain"].T), record)


def test_as_record_sorts_fills_and_names():
    record = as_record(pd.DataFrame({"year": [2003, 2000, 2001], 41013: [3, 1, 2]}))
    assert (step(record), record["site"].item()) == ("year", "41013")
    np.testing.assert_array_equal(record["rain"][:, 0], [1, 2, np.nan, 3])
    for totals, own in [(FRAME.resample("ME").sum(), "month"), (FRAME.resample("YE").sum(), "year")]:
        assert step(as_record(totals)) == step(as_record(totals.to_period())) == own


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (FRAME.assign(b=-FRAME["b"]), "Site 'b' has negative rain .* at 1897-03-15"),
        (FRAME.assign(b=np.inf), "Site 'b' has infinite rain"),
        (FRAME.assign(b="wet"), "Column 'b'"),
        (pd.concat([FRAME, FRAME[:1]]), "more than one row for 1897-03-15"),
        (FRAME.set_axis(["a", "a"], axis=1), "'a' appears twice"),
        (FRAME[:0], "empty"),
        (pd.Series([1.0, 2.0], [1900, 19_000_000]), "limits"),
        (xr.Dataset({"precip": ("year", [1.0])}), "no variable called rain"),
        ("rain.csv", "jh.read"),
    ],
)
def test_as_record_refuses(data, message):
    with pytest.raises(jh.InputError, match=message):
        as_record(data)


def test_the_water_year_survives_taking_one_variable():
    totals = jh.annual(FRAME, start_month=7)
    fit = jh.from_parameters("ar1-moments", {"mean": 600, "sd": 100, "skew": 0, "lag1": 0}, start_month=7)
    for bare in (totals["rain"], 0.9 * totals["rain"].isel(year=slice(1, None)), fit.generate(5)["rain"]):
        assert jh.annual(bare).attrs["start_month"] == 7
        with pytest.raises(jh.InputError, match="start in month 7"):
            jh.annual(bare, start_month=4)


def test_swapped_coordinates_are_refused():
    record = as_record(FRAME).assign_coords(lat=("site", [-27.0, 151.3]), lon=("site", [151.0, -27.2]))
    with pytest.raises(jh.InputError, match=r"'b' has lat 151\.3.*swapped"):
        jh.annual(record)
