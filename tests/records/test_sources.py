"""SILO's source codes. The small files are made up."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.records.daily_rain import rain_to_fit
from jaxhydro.records.inventory import SHARES, inventory
from jaxhydro.records.record import as_record

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
CODES = [0, 0, 15, 13, 25, 35, 75, 23]
SOURCES = [1, 1, 2, 2, 3, 3, 3, 3]
MET = "[weather.met.weather]\n!station number = 001234\nlatitude = -30.5\nyear day rain evap code\n"


def silo(codes, kind="CSV", start="2001-01-01"):
    rows = list(zip(pd.date_range(start, periods=len(codes)), codes, strict=True))
    if kind == "CSV":
        header = "station,YYYY-MM-DD,daily_rain,daily_rain_source,evap_pan,evap_pan_source\n"
        return header + "".join(f"1234,{day:%Y-%m-%d},1.5,{code},4.0,25\n" for day, code in rows)
    if kind == "standard":
        header = '" * Patched Point data for station: 1234 DRY CREEK Lat: -30.5 Long: 140.25"\nDate Rain Srn Evap Sev\n'
        return header + "".join(f"{day:%Y%m%d} 1.5 {code} 4.0 25\n" for day, code in rows)
    digits = [f"000{str(code)[0]}20" for code in codes]
    digits = digits if kind == "APSIM" else [int(each) for each in digits]
    return MET + "".join(f"{day:%Y %j} 1.5 4.0 {code}\n" for (day, _), code in zip(rows, digits, strict=True))


@pytest.mark.parametrize("kind", ["CSV", "standard", "APSIM", "APSIM without leading zeros"])
def test_each_format_gives_each_values_source(read, kind):
    record = read(silo(CODES, kind))
    assert record["source_rain"].values.ravel().tolist() == SOURCES
    assert inventory(record)[list(SHARES)].values.tolist() == [[0.25, 0.25, 0.5], [0, 0, 1]]


def test_a_code_that_is_not_silos_says_nothing(read):
    assert read(silo([0, "", 999, "x", "25.0"]))["source_rain"].values.ravel().tolist() == [1, 0, 0, 0, 3]
    assert inventory(read("date,rain\n2001-01-01,1\n2001-01-02,0\n"))[list(SHARES)].isna().all(axis=None)


def test_sources_survive_saving_joining_and_gaps(read, tmp_path):
    record = read(silo(CODES))
    record.to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    assert jh.read(tmp_path / "saved.nc")["source_rain"].values.ravel().tolist() == SOURCES
    later = read(silo([0, 25], start="2001-01-10")).assign_coords(site=["other"])
    joined = as_record(xr.concat([record, later], "site", join="outer", coords="different", compat="equals"))
    assert joined["source_rain"].values.T.tolist() == [[*SOURCES, 0, 0, 0], [0] * 9 + [1, 3]]


def test_describe_shows_the_shares(write, command):
    code, out, _ = command("describe", write(silo(CODES)), "--json")
    rain = json.loads(out)["series"][0]
    assert not code and [rain[name] for name in ("complete", *SHARES)] == [1, 0.25, 0.25, 0.5]


def test_observed_only_drops_long_interpolated_runs_and_keeps_the_rest(read):
    record = read(silo([0] * 5 + [25] * 8 + [0] + [25] * 7 + [15] * 9))
    with pytest.warns(jh.Notice, match=r"interpolated from other gauges, at 001234 \(50%\).*observed_only=True"):
        assert rain_to_fit(record, 0, True, False)[0]["rain"].notnull().all()
    with pytest.warns(jh.Notice, match="26.7% of days at 001234"):
        both = rain_to_fit(record, 0, True, True)
    for each in both:
        assert np.flatnonzero(each["rain"].isnull()).tolist() == list(range(5, 13))
    with pytest.raises(jh.InputError, match="All the rain at 001234 is interpolated"):
        jh.fit(read(silo([25] * 20)), "multiscale", observed_only=True)
    with pytest.warns(jh.Notice, match="changes nothing at 001234"):
        rain_to_fit(record.drop_vars("source_rain"), 0, True, True)


def test_dalby_is_mostly_interpolated(data):
    folder = data / "daily" / "darling-downs"
    record = jh.read([folder / "041522_Dalby.met", folder / "041359_Oakey.p51"]).sel(time=slice("1910", "2004"))
    rain = inventory(record).query("variable == 'rain'").set_index("site")
    assert rain.loc["041522", "interpolated"] == 29_964 / 34_699  # counted in the file
    assert np.isnan(rain.loc["041359", "observed"]) and "no source codes" in rain.loc["041359", "findings"]


def test_a_table_in_memory_is_told_how_to_be_read():
    with pytest.raises(jh.InputError, match=r"not DataFrame\. Write it with to_csv"):
        jh.read(pd.DataFrame({"Aswan": [112.0, 116.0]}, index=[1871, 1872]), variable="flow")
