"""Exports of ensembles that are already generated."""

import errno
import json
import shutil
import subprocess
import sys

import bulum.io
import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.exports import feed, netcdf
from jaxhydro.exports.export import FORMATS

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "ignore::xarray.SerializationWarning")
SITES = ["007", "=1+1", "../a/b", "Mérida, MX", "MÉRIDA, mx", "date"]


def ensemble(step="day", years=4, replicates=3, start_year=1, sites=SITES, start_month=1):
    first = np.datetime64(12 * (start_year - 1970) + start_month - 1, "M")
    edges = np.array([first, first + np.timedelta64(12 * years, "M")]).astype("M8[D]" if step == "day" else "M8[M]")
    dim, times = (
        ("year", start_year + np.arange(years)) if step == "year" else ("time", np.arange(*edges).astype("M8[s]"))
    )
    shape = (replicates, len(times), len(sites))
    rain, evap = np.random.default_rng(0).gamma(0.5, 300 if step == "year" else 9, (2, *shape)).astype(np.float32)
    evap[..., 1:] = np.nan
    dims = ("replicate", dim, "site")
    coords = {"replicate": np.arange(replicates), dim: times, "site": sites}
    coords |= {"lat": ("site", -27.0 - np.arange(len(sites))), "lon": ("site", 150.0 + np.arange(len(sites)))}
    coords |= {"phase": (dims[:2], np.where(rain[..., 0] > 1, 1, -1)), "model": ("replicate", ["ar1"] * replicates)}
    attrs = {"seed": 0} | ({"start_month": start_month} if step == "year" else {})
    return xr.Dataset(
        {"rain": (dims, rain, {"units": "mm"}), "evap_fao56": (dims, evap, {"units": "mm"})}, coords, attrs
    )


def target(tmp_path, format):
    return tmp_path / ("out.nc" if format == "netcdf" else "out")


def check(found, expected):
    found = found.sel(site=expected["site"].values)
    xr.testing.assert_allclose(found, expected.drop_vars(["phase", "model"]), atol=5.01e-4, rtol=1e-7)


@pytest.fixture
def small_chunks(monkeypatch):
    monkeypatch.setattr(feed, "CHUNK_VALUES", 9000)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize("step", ["day", "month", "year"])
def test_every_export_reads_back(tmp_path, small_chunks, format, step):
    source = ensemble(step, start_month=1 if step == "day" else 4)
    source["rain"][1, 2, 3] = np.nan
    found = jh.read(jh.export(source, target(tmp_path, format), format=format))
    check(found, source)
    assert found["rain"].units == "mm" and found.attrs.get("start_month") == source.attrs.get("start_month")
    assert [path.name for path in tmp_path.iterdir()] == [target(tmp_path, format).name]


@pytest.mark.parametrize("format", FORMATS)
def test_netcdf_converts_to_the_same_files(tmp_path, small_chunks, format):
    direct = jh.export(ensemble(), target(tmp_path / "a", format), format=format)
    converted = jh.export(jh.export(ensemble(), tmp_path / "first.nc"), target(tmp_path / "b", format), format=format)
    xr.testing.assert_identical(jh.read(converted), jh.read(direct))


@pytest.mark.parametrize("format", ["csv", "csv-by-site", "csv-by-replicate", "sdt"])
def test_a_file_alone_reads_with_or_without_its_manifest(tmp_path, format):
    source = ensemble(replicates=1, sites=["007"])
    (file,) = jh.export(source, tmp_path / "out", format=format).glob("rain*")
    for path in (file, shutil.copy(file, tmp_path)):
        record = jh.read(path)
        np.testing.assert_array_equal(record["time"], source["time"])
        np.testing.assert_allclose(record["rain"], source["rain"][0], atol=5.01e-4)


@pytest.mark.parametrize("start_year", [1, 9996])
def test_bulum_reads_the_csv(tmp_path, start_year):
    source = ensemble(start_year=start_year, sites=["007", "Oakey"])
    for format, name, expected in [
        ("csv", "rain_007_r2.csv", source["rain"][2, :, :1]),
        ("csv-by-site", "rain_r1.csv", source["rain"][1]),
        ("csv-by-replicate", "rain_Oakey.csv", source["rain"][:, :, 1].T),
    ]:
        frame = bulum.io.read_ts_csv(jh.export(source, tmp_path / format, format=format) / name)
        assert (frame.index[0], frame.index[-1]) == (f"{start_year:04d}-01-01", f"{start_year + 3:04d}-12-31")
        np.testing.assert_allclose(frame, expected, atol=5.01e-4)


def test_the_text_itself(tmp_path):
    source = ensemble(replicates=1, sites=["007"])
    source["rain"][0, :2, 0] = [0, 12.25]
    csv, sdt = (jh.export(source, tmp_path / format, format=format) for format in ("csv", "sdt"))
    assert (csv / "rain_007.csv").read_text().startswith("date,007\n0001-01-01,0\n0001-01-02,12.25\n")
    assert (sdt / "rain_007.sdt").read_text().startswith("0001 01 01 0\n0001 01 02 12.25\n")
    np.testing.assert_array_equal(pd.read_csv(csv / "phase.csv")["phase"], source["phase"][0])
    assert json.loads((csv / "jaxhydro-export.json").read_text())["replicates"] == {"model": ["ar1"]}


def test_names_stay_text(tmp_path):
    folder = jh.export(ensemble(replicates=1), tmp_path / "out")
    assert len({path.name.casefold() for path in folder.glob("rain*")}) == len(SITES)
    assert {path.parent for path in tmp_path.rglob("*.csv")} == {folder}
    header = pd.read_csv(
        jh.export(ensemble(replicates=1), tmp_path / "wide", format="csv-by-site") / "rain.csv",
        header=None,
        nrows=1,
        dtype=str,
    )
    assert header.iloc[0].tolist() == ["date", "007", "'=1+1", *SITES[2:]]


@pytest.mark.parametrize("start_year", [1, 2000, 2260, 9998])
def test_plain_xarray_opens_the_netcdf(tmp_path, start_year):
    source = ensemble(start_year=start_year)
    with xr.open_dataset(jh.export(source, tmp_path / "out.nc")) as found:
        assert (found["time"].dt.year[-1], found["time"].dt.dayofyear[59]) == (start_year + 3, 60)
        xr.testing.assert_equal(found.drop_vars("time"), source.drop_vars("time"))
        assert found["rain"].encoding["chunksizes"] and found["time"].encoding["calendar"] == "proleptic_gregorian"
        assert (found.attrs["jaxhydro_format"], found.attrs["seed"]) == (3, 0)
        # As CF 1.8 asks.
        assert (found["replicate"].dtype, found["replicate"].attrs["units"]) == (np.int32, "1")
        assert found.attrs["title"] and found.attrs["history"]


@pytest.mark.validation
def test_ten_thousand_daily_years(tmp_path):
    source = ensemble(years=10_000, replicates=1, sites=["a"])
    with xr.open_dataset(jh.export(source, tmp_path / "out.nc")) as found:
        assert found["time"].values[-1].isoformat() == "10000-12-31T00:00:00"
    found = jh.read(jh.export(tmp_path / "out.nc", tmp_path / "out", split_years=2000))
    np.testing.assert_allclose(found["rain"].values.ravel(), source["rain"].values.ravel(), atol=5.01e-4)


@pytest.mark.parametrize("format", ["csv", "sdt"])
def test_the_year_zero_is_a_leap_year_that_numpy_reads_and_bulum_does_not(tmp_path, format):
    source = ensemble(start_year=0, replicates=1, sites=["007"])
    with pytest.warns(jh.Notice, match="start in the year 0000"):
        (file,) = jh.export(source, tmp_path / "out", format=format).glob("rain*")
    np.testing.assert_array_equal(jh.read(file)["time"], source["time"])
    if format == "csv":
        dates = pd.read_csv(file)["date"]
        assert dates[59] == "0000-02-29" and (np.array(dates, "M8[D]") == source["time"].values).all()
        with pytest.raises(ValueError, match="0000-01-01"):
            bulum.io.read_ts_csv(file)


def test_dates_beyond_9999_are_refused_with_the_way_out(tmp_path):
    with pytest.raises(jh.InputError, match=r"10,001.*split_years"):
        jh.export(ensemble(start_year=9998), tmp_path / "out")
    assert not any(tmp_path.iterdir())
    source = ensemble("year", start_year=9998)
    check(jh.read(jh.export(source, tmp_path / "out")), source)


@pytest.mark.parametrize("format", FORMATS)
@pytest.mark.parametrize(("step", "length"), [("day", 1461), ("month", 48), ("year", 4)])
def test_splitting_cuts_each_replicate_in_order(tmp_path, small_chunks, format, step, length):
    source = ensemble(step, years=12, replicates=2, sites=["a", "b"])
    found = jh.read(jh.export(source, target(tmp_path, format), format=format, split_years=4))
    np.testing.assert_allclose(found["rain"], source["rain"].values.reshape(6, length, 2), atol=5.01e-4)


@pytest.mark.parametrize("start_year", [1999, 2000])
def test_splitting_keeps_every_value_on_its_day_of_the_year(tmp_path, small_chunks, start_year):
    source = ensemble(years=9, replicates=1, start_year=1896)
    with pytest.warns(jh.Notice, match="29 February"):
        found = jh.read(jh.export(source, tmp_path / "out.nc", split_years=3, start_year=start_year))
    original = source["rain"][0].to_pandas()
    for piece in range(3):
        dates = found.indexes["time"] - pd.DateOffset(years=start_year - 1896 - 3 * piece)
        np.testing.assert_array_equal(found["rain"][piece], original.loc[dates])


def test_earlier_results_are_replaced_only_when_asked(tmp_path):
    folder = jh.export(ensemble(), tmp_path / "out")
    (folder / "notes.md").write_text("mine")
    with pytest.raises(jh.InputError, match="already exists"):
        jh.export(ensemble(replicates=2), folder)
    check(jh.read(jh.export(ensemble(replicates=2), folder, overwrite=True)), ensemble(replicates=2))
    assert (folder / "notes.md").exists() and not list(folder.glob("*_r2.csv"))


def test_a_record_exports_too(tmp_path):
    record = pd.DataFrame({"a": [0.0437184, np.nan, 2e7]}, [1990, 1991, 1992])
    record = jh.annual(record).rename(rain="flow")
    found = jh.read(jh.export(record, tmp_path / "out"))
    xr.testing.assert_allclose(found, record, atol=5e-7)


def test_too_little_disk_is_refused_at_once(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: shutil._ntuple_diskusage(1, 1, 1000))
    with pytest.raises(jh.InputError, match="needs about"):
        jh.export(ensemble(), tmp_path / "out.nc")


@pytest.mark.skipif(sys.platform == "win32", reason="needs a limit on file size")
def test_a_write_that_fails_leaves_earlier_results_whole(tmp_path):
    """A limit on file size stands in for a full disk. Converting must not need JAX either."""
    source = jh.export(ensemble(years=40), tmp_path / "source.nc")
    earlier = [jh.export(ensemble(), tmp_path / name) for name in ("out.nc", "out")]
    before = sorted(tmp_path.rglob("*"))
    code = f"""
import resource, sys, jaxhydro as jh
for limit in (100, 20_000, 150_000):
    resource.setrlimit(resource.RLIMIT_FSIZE, (limit, resource.RLIM_INFINITY))
    for format, path in zip(("netcdf", "csv", "csv-by-replicate"), {[str(earlier[at]) for at in (0, 1, 1)]}):
        try:
            jh.export({str(source)!r}, path, format=format, overwrite=True)
        except jh.InputError as error:
            print(error)
sys.exit("jax" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (result.returncode, result.stderr, result.stdout.count("Cannot write")) == (0, "", 9)
    assert sorted(tmp_path.rglob("*")) == before
    for path in earlier:
        check(jh.read(path), ensemble())


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("out", {"format": "cvs"}, "Did you mean 'csv'"),
        ("out.csv", {}, "writes a folder"),
        ("out.nc", {"split_years": 3}, "must divide"),
        ("out.nc", {"years": 3}, "Only a fit takes years"),
        ("out", {"decimals": -1}, "decimals"),
    ],
)
def test_mistakes(tmp_path, name, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.export(ensemble(), tmp_path / name, **options)
    assert not any(tmp_path.iterdir())


def test_an_export_that_was_changed_and_saved_again_is_checked_afresh(tmp_path):
    with xr.open_dataset(jh.export(ensemble(start_year=2000, years=1), tmp_path / "first.nc")) as opened:
        first = opened[["rain"]].drop_vars("phase").load().drop_encoding()

    def again(changed):
        changed.assign_attrs(first.attrs).to_netcdf(tmp_path / "changed.nc", engine="h5netcdf")
        return jh.read(jh.export(tmp_path / "changed.nc", tmp_path / "out.nc", overwrite=True))

    month_ends = first.resample(time="ME").sum()
    np.testing.assert_array_equal(again(month_ends)["time"], pd.date_range("2000-01", periods=12, freq="MS"))
    np.testing.assert_array_equal(again(first.astype(int))["rain"], first["rain"].astype(int))
    for changed, message in [(first.rename(rain="pr"), "Rename one"), (first * np.nan, "every value is missing")]:
        with pytest.raises(jh.InputError, match=message):
            again(changed)


def test_the_last_of_a_million_years_is_read_back(tmp_path):
    last = ensemble("year", years=2, start_year=999_999)
    check(jh.read(jh.export(last, tmp_path / "out")), last)


def test_hdf5_reads_back_what_a_full_disk_refused(tmp_path):
    with netcdf._ForgivingFile(tmp_path / "full.nc") as stream, h5py.File(stream, "w") as file:
        file["rain"] = np.arange(50_000.0)
        file.flush()
        stream.failure = OSError(errno.ENOSPC, "full")
        file["rain"][20_000:] = -1
        file["evap"] = np.arange(30_000.0)
        file.flush()
        np.testing.assert_array_equal(file["rain"], np.r_[:20_000, [-1] * 30_000])
        np.testing.assert_array_equal(file["evap"], np.arange(30_000))
    assert np.float64(-1).tobytes() * 100 not in (tmp_path / "full.nc").read_bytes()
