"""ERA5 and CF conventions, on made-up files."""

import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
HOURS = pd.date_range("2001-01-01 01:00", periods=96, freq="h")
METRES = np.random.default_rng(0).gamma(0.5, 0.001, 96)


@pytest.fixture
def saved(tmp_path):
    def saved(dataset, name="x.nc", **encoding):
        dataset.to_netcdf(tmp_path / name, engine="h5netcdf", encoding=encoding)
        return tmp_path / name

    return saved


def era5(times, **values):
    dims = ("valid_time", "latitude", "longitude")
    return xr.Dataset(
        {name: (dims, np.reshape(each, (-1, 1, 1)), {"units": "m"}) for name, each in values.items()},
        {
            "valid_time": times,
            "latitude": [50.0],
            "longitude": [8.25],
            "number": ((), 0, {"standard_name": "realization"}),
        },
        {"institution": "European Centre for Medium-Range Weather Forecasts"},
    )


@pytest.mark.parametrize("land", [False, True])
def test_hours_of_era5_and_running_totals_of_era5_land(saved, land):
    values = METRES.reshape(4, 24).cumsum(axis=1) if land else METRES
    record = jh.read(saved(era5(HOURS, cp=values / 4, tp=values, e=-values / 2)))
    assert (record["site"].item(), record["time"][0]) == ("50_8.25", pd.Timestamp("2001-01-01"))
    np.testing.assert_allclose(record["rain"][:, 0], 1000 * METRES.reshape(4, 24).sum(axis=1))
    np.testing.assert_allclose(record["evap"], record["rain"] / 2)
    local = jh.read(saved(era5(HOURS, tp=values)), utc_offset=10)["rain"][1:4, 0]
    np.testing.assert_allclose(local, 1000 * METRES[14:86].reshape(3, 24).sum(axis=1))


def test_monthly_means_in_a_zip_with_other_variables(saved, tmp_path):
    months = pd.date_range("2001", periods=2, freq="MS")
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.write(saved(era5(months, tp=[0.002, 0.002])), "data_stream-moda_stepType-avgad.nc")
        archive.write(saved(era5(months, t2m=[280, 281])), "data_stream-moda_stepType-avgua.nc")
    assert jh.read(tmp_path / "a.zip")["rain"][:, 0].values.tolist() == [62, 56]


def test_final_and_recent_values_are_joined(saved):
    months = pd.date_range("2001", periods=2, freq="MS")
    both = xr.concat([era5(months, tp=[0.001, np.nan]), era5(months, tp=[np.nan, 0.002])], "expver")
    assert jh.read(saved(both))["rain"][:, 0].values.tolist() == [31, 56]


@pytest.mark.parametrize(("hours", "expected"), [(24, [1, 2, 3, 4]), (12, [3, 7])])
def test_days_are_dated_by_their_bounds(saved, hours, expected):
    edges = np.arange(5) * hours
    time = ("time", edges[1:], {"units": "hours since 2001-01-01", "bounds": "edges"})
    data = {"pr": ("time", [1.0, 2, 3, 4]), "edges": (("time", "end"), np.c_[edges[:-1], edges[1:]])}
    record = jh.read(saved(xr.Dataset(data, {"time": time})))
    assert (record["time"][0], record["rain"][:, 0].values.tolist()) == (pd.Timestamp("2001-01-01"), expected)


@pytest.mark.parametrize(
    ("attrs", "encoding"),
    [
        ({"valid_range": [0.0, 500.0]}, {}),
        ({"valid_max": 500}, {}),
        ({"valid_range": np.int16([0, 5000])}, {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1}),
    ],
)
def test_values_outside_the_valid_range_are_gaps(saved, attrs, encoding):
    dataset = xr.Dataset({"pr": ("time", [0, 500.0, 600], attrs)}, {"time": pd.date_range("2001", periods=3)})
    np.testing.assert_allclose(jh.read(saved(dataset, pr=encoding))["rain"][:, 0], [0, 500, np.nan])


def test_a_models_output_with_rounding_and_one_named_basin(saved):
    data = {
        "precip": ("time", [2.0, -1e-5], {"units": "mm d**-1"}),
        "q_obs": (("time", "basin"), [[1.0], [2]], {"units": "m**3 s**-1"}),
        "q_sim": (("time", "basin"), [[5.0], [6]], {"units": "m**3 s**-1"}),
    }
    path = saved(xr.Dataset(data, {"time": pd.date_range("2001", periods=2), "basin": ["top"]}))
    assert jh.read(path).sel(site="top").to_dataarray().values.tolist() == [[2, 0], [1, 2]]
    assert jh.read(path, columns={"q_sim": "flow"})["flow"][:, 0].values.tolist() == [5, 6]


def test_a_file_named_after_one_of_its_sites(saved):
    dataset = xr.Dataset({"rain": (("year", "site"), [[500.0, 600]])}, {"year": [2001], "site": ["a", "b"]})
    assert jh.read(saved(dataset, "a.nc"))["site"].values.tolist() == ["a", "b"]
