"""Every real file, against totals worked out line by line in plain Python or by pandas."""

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.records.record import for_fitting
from jaxhydro.records.totals import monthly

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")


def column(path, place, separator=None, starts=("18", "19", "20")):
    rows = [line.strip().split(separator) for line in path.read_text().splitlines() if line.strip().startswith(starts)]
    return [float(row[place]) for row in rows if len(row) > place and row[place] not in ("", "null")]


def check(array, values):
    assert array.count() == len(values)
    assert array.sum() == pytest.approx(sum(values), rel=1e-12)


def test_darling_downs(data):
    folder = data / "daily" / "darling-downs"
    record = jh.read(folder)
    assert record.sizes["site"] == 10 and np.isfinite(record["lat"] + record["lon"]).all()
    for path in folder.iterdir():
        rain = 5 if path.suffix == ".met" else 4
        check(record["rain"].sel(site=path.name[:6]), column(path, rain))
        check(record["evap"].sel(site=path.name[:6]), column(path, rain + 1))
    means = jh.annual(record)["rain"].sel(year=slice(1910, 2004)).mean("year")
    assert means.sel(site=["041522", "041359"]).round(1).values.tolist() == [641.3, 639.8]
    evap = for_fitting(record)["evap"]
    repeated = evap["site"][evap.sel(time=slice(None, "1969")).isnull().all("time")]
    assert repeated.values.tolist() == ["040436", "041038", "041522", "042022", "042023"]
    assert evap.sel(time=slice("1970", "2004")).notnull().all()
    assert all(evap.sel(site=site).dropna("time")[-1] > 0 for site in evap["site"])


@pytest.mark.parametrize(
    "name",
    [
        *("annual/colorado-flow", "annual/cyprus-flow", "monthly/oroville-flow", "daily/trentino/rain"),
        *("monthly/condamine-rain", "monthly/murray-darling-rain", "monthly/sydney-melbourne-rain"),
    ],
)
def test_tables(data, name):
    frame = pd.read_csv(data / f"{name}.csv", index_col=0)
    record = jh.read(data / f"{name}.csv", variable=name[-4:])
    assert record["site"].values.tolist() == frame.columns.tolist()
    np.testing.assert_allclose(record[name[-4:]], frame, rtol=1e-14)


def test_sites_table(data):
    record = jh.read(data / "monthly/condamine-rain.csv", sites=data / "monthly/murray-darling-sites.csv")
    sites = pd.read_csv(data / "monthly/murray-darling-sites.csv", dtype={"site": str}).set_index("site")
    np.testing.assert_allclose(record["lat"], sites["lat"][record["site"].values])


@pytest.mark.parametrize(
    ("name", "variable", "place", "separator", "starts"),
    [
        ("silo-apsim.met", "rain", 5, None, "20"),
        ("silo-apsim.met", "evap", 6, None, "20"),
        ("silo-standard.txt", "rain", 6, None, "20"),
        ("silo-standard.txt", "evap", 8, None, "20"),
        ("silo-point.csv", "rain", 2, ",", "8137"),
        ("silo-point.csv", "evap_fao56", 26, ",", "8137"),
        ("silo-grid.csv", "evap", 13, ",", "-27"),
        ("usgs-09506000.rdb", "flow", 3, "\t", "USGS"),
        ("IDCJAC0001_099999_Data1.csv", "rain", 4, ",", "IDC"),
    ],
)
def test_agency_files(data, name, variable, place, separator, starts):
    path = data / "formats" / name
    check(jh.read(path)[variable], column(path, place, separator, starts))


def test_bureau_files(data):
    rows, years, daily = sorted((data / "formats").glob("IDCJAC*"))
    assert jh.read(rows).identical(jh.read(years))
    assert jh.annual(jh.read(years))["rain"].dropna("year").values.ravel() == pytest.approx(
        column(years, 15, ",", "IDC")
    )
    record = jh.read(daily)
    assert record["rain"].sum() == pytest.approx(sum(column(daily, 5, ",", "IDC")))
    months = monthly(record)["rain"][:, 0].to_series()
    assert months[["2003-06-01", "2004-07-01", "2004-08-01"]].isna().tolist() == [False, True, True]
    assert months["2003-06-01"] == pytest.approx(sum(column(daily, 5, ",", "IDCJAC0009,099999,2003,06")))


def test_ghcn(data):
    path = data / "formats" / "CA006105978.dly"
    lines = [line for line in path.read_text().splitlines() if line[17:21] in ("PRCP", "MDPR")]
    slots = [line[at : at + 8] for line in lines for at in range(21, 269, 8)]
    total = sum(int(slot[:5]) for slot in slots if slot[:5] != "-9999" and slot[6] == " ") / 10
    assert jh.read(path)["rain"].sum() == pytest.approx(total)


def test_synthetic_pan_evaporation_is_announced(data):
    with pytest.warns(jh.Notice, match="SILO's synthetic series.*041359"):
        jh.read(data / "daily" / "darling-downs" / "041359_Oakey.p51")
