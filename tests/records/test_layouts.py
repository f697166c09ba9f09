"""Agencies' and models' layouts give their right values or the true cause, and `columns=` settles any doubt."""

import numpy as np
import pandas as pd
import pytest
from records.layouts import LAYOUTS, REFUSED
from records.test_agency_formats import SILO, bom_daily, dly

import jaxhydro as jh
from jaxhydro.records.inventory import inventory

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
nan = np.nan


def series(record):
    return {
        (name, site): record[name].sel(site=site).values.round(9).tolist()
        for name in record
        for site in record["site"].values.tolist()
    }


@pytest.mark.parametrize("name", LAYOUTS)
def test_each_layout_gives_its_values(read, name):
    layout = LAYOUTS[name]
    record = read(layout.text, layout.name)
    np.testing.assert_equal(series(record), layout.series)
    assert record["time"][0] == pd.Timestamp(layout.start)
    assert record.get("flow", record.get("rain")).units == layout.unit


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusal_names_the_cause_and_the_way_out(read, name):
    text, cause = REFUSED[name]
    with pytest.raises(jh.InputError, match=f"(?i){cause}.*columns="):
        read(text)


@pytest.mark.parametrize(
    ("name", "place"),
    [("GRDC daily", (3.5, -70.25)), ("Met Office", (51.5, -1.25)), ("SWAT", (10.5, 100)), ("SWAT+", (10.5, 100))],
)
def test_coordinates_in_the_notes(read, name, place):
    record = read(LAYOUTS[name].text, LAYOUTS[name].name)
    assert (record["lat"][0], record["lon"][0]) == place


def test_what_was_taken_and_left_out_is_said(write):
    with pytest.warns(jh.Notice, match="Took 'RS' as rain in mm, and left out 'QN_6', 'RSF'.*table.csv"):
        row = inventory(jh.read(write(LAYOUTS["DWD daily"].text))).iloc[0]
    assert (row["format"], row["column"], row["left_out"]) == ("DWD", "RS", "QN_6, RSF, SH_TAG, eor")


ROWS = "\n2001-01-13,1,2,3\n2001-01-14,4,5,6\n"


@pytest.mark.parametrize(
    ("text", "columns", "expected"),
    [
        ("date,TX,TN,NS" + ROWS, {"ns": "rain (cm)"}, {("rain", "table"): [30, 60]}),
        ("date,A,B,C" + ROWS, {"B": "rain"}, {("rain", "B"): [2, 5]}),
        ("date,A,B,C" + ROWS, {"A": "flow", "C": "flow"}, {("flow", "A"): [1, 4], ("flow", "C"): [3, 6]}),
        (
            "date,A,B,C" + ROWS,
            {"A": "rain", "B": "evap_tank"},
            {("rain", "table"): [1, 4], ("evap_tank", "table"): [2, 5]},
        ),
        ("date,A,B (in),C" + ROWS, {"B": "Oakey rain"}, {("rain", "Oakey"): [50.8, 127]}),
        ("date,rain,level,x" + ROWS, {"level": "rain"}, {("rain", "table"): [2, 5]}),
        (ROWS, {3: "Oakey flow"}, {("flow", "Oakey"): [2, 5]}),
        (
            "a,b,c,d\n7,2001,13,1\n7,2001,14,2\n",
            {"a": "site", "b": "year", "c": "doy", "d": "rain"},
            {("rain", "7"): [1, 2]},
        ),
        ("date,site,element,value\n2001-01-13,a,RR,1\n2001-01-13,a,TX,9\n", {"RR": "rain"}, {("rain", "a"): [1]}),
        (LAYOUTS["KNMI weather station"].text, {"RH": "rain"}, {("rain", "901"): [0, 3.2]}),
        (LAYOUTS["RDB with two series"].text, {"1_00060_00003": "flow"}, {("flow", "09900100"): [10, nan]}),
        (LAYOUTS["USGS Water Data"].text, {"old": "flow"}, {("flow", "09900100"): [5]}),
        (LAYOUTS["NOAA, with letters in the station"].text, {"PRCP": "rain"}, {("rain", "USS0001a01S"): [0, 12.7]}),
    ],
    ids=range(13),
)
def test_columns_says_what_to_read(read, text, columns, expected):
    np.testing.assert_equal(series(read(text, columns=columns)), expected)


def test_columns_narrows_an_agencys_file_and_keeps_its_flags(read):
    for text, name in [(SILO["standard"], "Rain"), (dly(), "PRCP"), (bom_daily(d010110="5.0,2,Y"), "Rainfall amount")]:
        chosen = read(text, columns={name: "rain"})
        assert list(chosen) == ["rain"]
        assert chosen["rain"].equals(read(text)["rain"].drop_vars(["suspect_evap", "source_evap"], errors="ignore"))


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"Z": "rain"}, "none of the values.*It has: date, A, B, C"),
        ({"A": "rain", "Z": "flow"}, "names 'Z', which is not in"),
        ({"A": "snow"}, "cannot call 'A' 'snow'"),
        (["A"], "columns must say"),
    ],
)
def test_mistakes_in_columns(read, columns, message):
    with pytest.raises(jh.InputError, match=message):
        read("date,A,B,C" + ROWS, columns=columns)


def test_the_inflow_is_picked_from_a_reservoirs_balance(read):
    record = read("date,inflow_ML,storage_ML,evap_ML" + ROWS, variable="flow")
    assert (series(record), record["flow"].units) == ({("flow", "table"): [1, 4]}, "ML")
    assert list(read("date,flow,evap\n2001-01-13,1,-2\n2001-01-14,4,5\n", variable="flow")) == ["flow"]


@pytest.mark.parametrize(
    "names", [["TX", "TN", "OK", "AR"], ["Wind River", "Diamond Head", "Speed", "Madrid", "Temple"]]
)
def test_places_that_sound_like_other_quantities_are_still_sites(read, names):
    assert read(f"date,{','.join(names)}\n2001-01-13{',1.5' * len(names)}\n")["site"].values.tolist() == names


def test_thirty_one_sites_are_not_the_days_of_a_month(read):
    values = np.random.default_rng(0).gamma(2, 30, (24, 31)).round(1)
    frame = pd.DataFrame(values, pd.date_range("2001", periods=24, freq="MS"), [f"S{at}" for at in range(1, 32)])
    np.testing.assert_array_equal(read(frame.to_csv(index_label="date"))["rain"], values)


def test_unnamed_columns_must_behave_like_rain(read):
    random, days = np.random.default_rng(0), pd.date_range("2001", periods=400, name="date")
    rain = random.gamma(0.7, 10, 400) * (random.random(400) < 0.3)
    frame = pd.DataFrame({"a": rain, "b": 15 + 8 * np.sin(np.arange(400) / 58) + random.normal(0, 1, 400)}, days)
    river = frame["a"].ewm(alpha=0.1).mean().where(days.month != 6, 0).to_frame("b")
    for table, cause in [(frame, "no dry days, though 'a' does"), (frame[["b"]], "never dry"), (river, "seldom")]:
        with pytest.raises(jh.InputError, match=f"column 'b'.*{cause}.*variable="):
            read(table.to_csv())
    assert read(frame[["b"]].to_csv(), variable="flow")["flow"].size == 400


AWKWARD = {
    **dict.fromkeys(["noaa-snotel-inches.csv", "noaa-snotel-tenths.csv"], 38.1),
    **dict.fromkeys(["ecad-71.txt", "ecad-72.txt", "knmi-rain.txt"], 4.2),
    **{
        "noaa-two-stations.csv": 60.96,
        "ghcn-mixed-case.dly": 5,
        "usgs-water-data.csv": 111,
        "usgs-two-series.rdb": 150,
    },
    **{"dwd-climate.txt": 4.5, "met-office.txt": 100, "nrfa.csv": 1.5, "water-data-online.csv": 7, "swat.pcp": 7},
    **{"camels-forcing.txt": 7, "camels-one-month.txt": 30, "camels-flow.txt": 30, "source.res.csv": 30},
    **{"stage-beside-flow.csv": 63, "side-summary.xlsx": 60, "side-note.xlsx": 60, "day-columns.txt": 59},
    **{"hourly.csv": 12, "monthly-9999.csv": 1150, "era5-monthly.nc": 1460, "era5-number.nc": 472, "raven.nc": 30},
    **{"era5-cp-and-tp.nc": 118, "era5-tp-and-e.nc": 118, "tiny-negatives.nc": 18, "cf-valid-range.nc": 58},
    **{"cf-mm-per-year.nc": 1460, "cf-mm-per-month.nc": 1440},
}


def test_the_awkward_files(data):
    for name, total in AWKWARD.items():
        record = jh.read(data / "awkward" / name)
        assert record.get("rain", record.get("flow")).sum() == pytest.approx(total), name
    for name, volume in [("grdc.txt", 15_768_000), ("unit-row-after-hash.csv", 63_072_000)]:
        assert jh.annual(jh.read(data / "awkward" / name))["flow"].item() == volume
    inflow = pd.read_csv(data / "folsom" / "daily.csv")["inflow_ML"]
    np.testing.assert_allclose(jh.read(data / "folsom" / "daily.csv", variable="flow")["flow"][:, 0], inflow)
