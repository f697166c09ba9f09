"""A small made-up file in each agency's format."""

import gzip
import io
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.records.inventory import inventory
from jaxhydro.records.record import for_fitting
from jaxhydro.records.totals import monthly

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
nan = np.nan

SILO_NOTES = """"19970526" 365 -99.9 999 9999.9 999 999.9 999 26/05/1997"
""
" * Patched Point data for station: 1234 DRY CREEK          Lat: -30.5000 Long:  140.2500"
" "
"""
SILO = {
    "standard": SILO_NOTES
    + """Date Day Rain Srn Evap Sev Date2
(yyyymmdd) () (mm) () (mm) () (ddmmyyyy)
20000228 59 1.5 0 4.0 25 28/02/2000
20000229 60 0.0 0 5.0 25 29/02/2000
20000301 61 2.0 0 0.0 255 1/03/2000
""",
    "alldata": SILO_NOTES
    + """Date Day Date2 T.Max Smx Rain Srn Evap Sev FAO56 Mlake
(yyyymmdd) () (ddmmyyyy) (oC) () (mm) () (mm) () (mm) (mm)
20000228 59 28-02-2000 30.0 0 1.5 0 4.0 25 3.0 3.5
20000229 60 29-02-2000 30.0 0 0.0 0 5.0 25 3.1 3.6
20000301 61  1-03-2000 30.0 0 2.0 0 0.0 25 3.2 3.7
""",
    "CSV": """station,YYYY-MM-DD,daily_rain,daily_rain_source,evap_pan,evap_pan_source,et_short_crop,metadata
1234,2000-02-28,    1.5,0,  4.0,25,  3.0,"name=DRY CREEK     "
1234,2000-02-29,    0.0,0,  5.0,25,  3.1,"latitude= -30.5000"
1234,2000-03-01,    2.0,0,  0.0,25,  3.2,"longitude= 140.2500"
1234,,,,,,,"Please read the notes, and the codes"
""",
    "APSIM": """[weather.met.weather]
!station number = 001234
!station name =  DRY CREEK
latitude = -30.5  (DECIMAL DEGREES)
longitude = 140.25  (DECIMAL DEGREES)
!Evaporation has been shifted to the day before
year  day radn  rain  pan  code
 ()   () (MJ/m^2) (mm) (mm) ()
2000  59  20.0  1.5  4.0 222222
2000  60  20.0  0.0  5.0 2t2tr2 ! logger
2000  61  20.0  2.0  0.0
""",
    "p51": """-30.50 140.25 syn pan pre 70   1234DRY CREEK
// extracted on some date
  date    jday  tmax  rain  evap
 20000228   59  30.0   1.5   4.0
 20000229   60  30.0   0.0   5.0
 20000301   61  30.0   2.0   0.0
""",
}


def values(record, name="rain"):
    return record[name].values[:, 0]


@pytest.mark.parametrize("kind", SILO)
def test_silo(read, kind):
    record = read(SILO[kind], "download.txt")
    np.testing.assert_array_equal(record["time"], np.arange("2000-02-28", "2000-03-02", dtype="M8[D]"))
    np.testing.assert_array_equal([values(record), values(record, "evap")], [[1.5, 0, 2], [4, 5, 0]])
    np.testing.assert_array_equal(values(for_fitting(record), "evap"), [4, 5, nan])
    row = inventory(record).iloc[1]
    assert row[["site", "name", "lat", "lon", "format"]].tolist() == [
        "001234",
        "DRY CREEK",
        -30.5,
        140.25,
        f"SILO {kind}",
    ]
    assert "false final zero on 2000-03-01" in row["findings"]
    if kind in ("alldata", "CSV"):
        np.testing.assert_array_equal(values(record, "evap_fao56"), [3, 3.1, 3.2])


def test_a_silo_grid_cell_is_named_by_its_position(read):
    text = (
        "latitude,longitude,YYYY-MM-DD,daily_rain,daily_rain_source,metadata\n -27.8500, 150.0500,2021-06-01,3.0,25,\n"
    )
    drill = SILO["standard"].replace(
        SILO_NOTES.splitlines()[2], '" * Data Drill for Lat, Long: -27.85 150.05 (DECIMAL DEGREES)"'
    )
    for record in (read(text), read(drill)):
        assert (record["site"].item(), record["lat"].item(), record["lon"].item()) == ("-27.85_150.05", -27.85, 150.05)


def test_a_later_download_replaces_the_false_zero(write):
    later = SILO["p51"].replace("2.0   0.0", "2.0   6.0") + " 20000302 62 30.0 0.0 7.0\n"
    record = jh.read([write(SILO["APSIM"], "old.met"), write(later, "new.p51")])
    np.testing.assert_array_equal(values(for_fitting(record), "evap"), [4, 5, 6, 7])


@pytest.mark.parametrize("by", ["date", "day of year"])
def test_the_repeated_average_is_kept_marked_and_never_fitted(read, tmp_path, by):
    days = pd.date_range("1962-03-01", "1974-12-31")
    place = days.day_of_year if by == "day of year" else days.month * 31 + days.day
    observed = days >= "1970-06-01"
    evap = np.where(observed, np.random.default_rng(0).uniform(9, 12, len(days)), 5 + 3 * np.cos(place / 9)).round(1)
    record = read(pd.DataFrame({"rain": 0.0, "evap": evap}, days).to_csv(index_label="date"))
    np.testing.assert_array_equal(values(record, "evap"), evap)
    record.to_netcdf(tmp_path / "saved.nc", engine="h5netcdf")
    for copy in (record, record[["evap"]].sel(site="table"), jh.read(tmp_path / "saved.nc")):
        with pytest.warns(jh.Notice, match="Left out of the fit"):
            np.testing.assert_array_equal(np.isfinite(values(for_fitting(copy), "evap")), observed)
    assert for_fitting(jh.annual(record))["evap"].dropna("year")["year"].values.tolist() == [1971, 1972, 1973, 1974]
    assert "repeated average from 1962-03-01 to 1970-05-31" in inventory(record)["findings"][1]


def test_one_early_year_is_known_by_its_source_code(read):
    early = SILO["standard"].replace("2000", "1960").replace("4.0 25", "4.0 75")
    assert values(read(early), "suspect_evap").tolist() == [True, False, True]


def bom_daily(**days):
    header = (
        "Product code,Bureau of Meteorology station number,Year,Month,Day,Rainfall amount (millimetres),"
        "Period over which rainfall was measured (days),Quality\n"
    )
    dates = pd.date_range("2001-01-01", "2002-12-31")
    return header + "".join(
        f"IDCJAC0009,001234,{day:%Y,%m,%d},{days.get(f'd{day:%y%m%d}', '1.0,1,Y')}\n" for day in dates
    )


def test_bureau_multi_day_totals(read):
    inside = {"d010110": ",,", "d010111": ",,", "d010112": "9.0,3,Y"}
    back_to_back = {"d010227": ",,", "d010228": "2.0,2,Y", "d010301": ",,", "d010302": "2.0,2,N"}
    across_months = {"d010430": ",,", "d010501": "2.0,2,Y"}
    dry = {"d010630": ",,", "d010701": "0.0,2,Y"}
    record = read(bom_daily(**inside, **back_to_back, **across_months, **dry, d020505=",,"))
    np.testing.assert_array_equal(values(record)[8:13], [1, 0, 0, 9, 1])
    assert record["accumulated"].dims == ("time", "site") and record["accumulated"].sum() == 9
    np.testing.assert_array_equal(values(monthly(record))[:8], [37, 28, 31, nan, nan, 29, 30, 31])
    assert values(jh.annual(record[["rain"]].sel(site="001234"))).tolist() == [365 + 6 - 2]
    assert np.isnan(values(jh.annual(record, 5))).all()
    # Cutting the record inside a total leaves January unknown, whatever the tolerance would have made of a 0.
    assert monthly(record.sel(time=slice("2001-01-12", None)), tolerance=0.5)["rain"][0, 0] == pytest.approx(31)


def test_a_total_that_began_before_the_file(read):
    record = read(bom_daily(d010101="5.0,3,Y"))
    assert record["time"][0] == pd.Timestamp("2000-12-30")
    assert jh.annual(record)["year"].values.tolist() == [2002]


NOTE = """Notes for Daily Rainfall Data
Bureau of Meteorology station number: 1234
Station name: DRY CREEK
Latitude (decimal degrees, south negative): -30.50
Longitude (decimal degrees, east positive): 140.25
"""


def test_bureau_zip_and_its_note(read, write):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as members:
        members.writestr("IDCJAC0009_001234_1800_Data.csv", bom_daily())
        members.writestr("IDCJAC0009_001234_1800_Note.txt", NOTE)
    record = read(archive.getvalue(), "IDCJAC0009_001234_1800.zip")
    assert (record["lat"].item(), record["rain"].sum(), inventory(record)["name"][0]) == (-30.5, 730, "DRY CREEK")
    write(NOTE, "IDCJAC0009_001234_1800_Note.txt")
    xr.testing.assert_identical(read(bom_daily(), "IDCJAC0009_001234_1800_Data.csv"), record)


def test_bureau_monthly_layouts_agree(read, write):
    rows = (
        "Product code,Station number,Year,Month,Monthly Precipitation Total (millimetres),Quality\n"
        "IDCJAC0001,001234,2001,11,1.5,Y\nIDCJAC0001,001234,2002,01,3.0,N\n"
    )
    years = (
        "Product code,Station Number,Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Annual\n"
        f"IDCJAC0001,1234,2001,{'null,' * 10}1.5,null,null\nIDCJAC0001,1234,2002,3.0{',null' * 12}\n"
    )
    np.testing.assert_array_equal(values(read(rows)), [1.5, nan, 3])
    xr.testing.assert_identical(read(rows), read(years))
    xr.testing.assert_identical(read(rows), jh.read([write(rows, "1.csv"), write(years, "12.csv")]))


def test_bureau_temperature_is_refused(read):
    with pytest.raises(jh.InputError, match=r"IDCJAC0010.*not rainfall"):
        read(bom_daily().replace("IDCJAC0009", "IDCJAC0010").replace("Rainfall amount", "Maximum temperature"))


GHCN = {
    "PRCP": {1: "254", 2: "999 X", 3: "0", 6: "3", 9: "0"},
    "MDPR": {5: "127", 8: "10"},
    "DAPR": {5: "2"},
    "TMAX": {1: "-50"},
}
GHCN_RAIN = [25.4, nan, 0, 0, 12.7, 0.3, 0, 1, 0]


def dly():
    def slot(text):
        value, _, flag = text.partition(" ")
        return f"{value:>5} {flag:1}0"

    return "".join(
        f"USC00001234200002{name}{''.join(slot(days.get(day, '-9999')) for day in range(1, 32))}\n"
        for name, days in GHCN.items()
    )


def test_ghcn_daily(write):
    with pytest.warns(jh.Notice, match=r"failed quality control.*1 at USC00001234"):
        record = jh.read(write(dly(), "x.dly"))
    np.testing.assert_array_equal(values(record), GHCN_RAIN)
    assert record["time"].dt.day[values(record, "accumulated")].values.tolist() == [4, 5, 7, 8]
    with pytest.raises(jh.InputError, match="line 1: the line is damaged"):
        jh.read(write(dly()[:100], "x.dly"))


def test_noaa_with_a_row_for_each_element(read):
    rows = [(day, name, *f"{text} ".split(" ")[:2]) for name, days in GHCN.items() for day, text in days.items()]
    text = "".join(
        f"USC00001234,2000020{day},{name},{value},,{flag},0,0700\n" for day, name, value, flag in sorted(rows)
    )
    xr.testing.assert_identical(read(gzip.compress(text.encode()), "x.csv.gz"), read(dly()))


@pytest.mark.parametrize("cells", [("  254", "  999", "  127"), ("25.4", "99.9", "12.7"), ("1.00", "3.93", "0.50")])
def test_noaa_csv_in_tenths_millimetres_and_inches(read, cells):
    rows = [(1, cells[0], ",,0", "", ""), (2, cells[1], ",X,0", "", ""), (4, "", "", cells[2], "2")]
    text = '"STATION","NAME","LATITUDE","LONGITUDE","DATE","PRCP","PRCP_ATTRIBUTES","MDPR","DAPR"\n' + "".join(
        '"USC00001234","DRY CREEK, AZ US","34.5","-111.5","2000-02-0{}","{}","{}","{}","{}"\n'.format(*row)
        for row in rows
    )
    record = read(text)
    np.testing.assert_array_equal(values(record), [25.4, nan, 0, 12.7])
    assert (record["site"].item(), record["lon"].item(), record["accumulated"].sum()) == ("USC00001234", -111.5, 2)


def test_a_users_own_prcp_column_is_not_taken_for_tenths(read):
    assert values(read("station,date,prcp\nOakey,2000-01-01,12\nOakey,2000-01-02,3\n")).tolist() == [12, 3]


def test_usgs_sites_codes_and_volumes(read):
    def block(site, days):
        rows = "".join(f"USGS\t{site}\t2001-02-{day:02d}\t{days.get(day, '100')}\tP\n" for day in range(1, 29))
        header = "agency_cd\tsite_no\tdatetime\t7_00060_00003\t7_00060_00003_cd"
        return f"# Data for {site}\n{header}\n5s\t15s\t20d\t14n\t10s\n{rows}"

    text = "#    USGS 00001234 DRY CREEK, AZ\n" + block("00001234", {}) + block("00005678", {3: "Ice", 4: ""})
    record = read(text)
    assert (record["site"].values.tolist(), record["flow"].units) == (["00001234", "00005678"], "ft3/s")
    assert inventory(record)["missing"].tolist() == [0, 2]
    totals = monthly(record)["flow"]
    assert totals.units == "acre-ft"
    np.testing.assert_allclose(totals[0], [100 * 28 * 1.983471, nan], rtol=1e-6)
    with pytest.raises(jh.InputError, match="line 38: 'lots'"):
        read(text.replace("Ice", "lots"))


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_cf_station_netcdf(tmp_path, engine):
    xr.Dataset(
        {
            "pr": (("station", "t"), np.array([[1, 2, 3], [4, nan, 6]]) / 86_400, {"units": "kg m-2 s-1"}),
            "tas": (("station", "t"), np.zeros((2, 3))),
            "wmo": ("station", np.array([b"007", b"012"]), {"cf_role": "timeseries_id"}),
            "latitude": ("station", [1.0, 2.0]),
            "longitude": ("station", [3.0, 4.0]),
        },
        {"t": ("t", [0.5, 1.5, 2.5], {"units": "days since 1650-01-01", "calendar": "standard"})},
    ).to_netcdf(tmp_path / "x.nc", engine=engine)
    record = jh.read(tmp_path / "x.nc")
    np.testing.assert_allclose(record["rain"].T, [[1, 2, 3], [4, nan, 6]])
    assert (record["site"].values.tolist(), record["lon"].values.tolist()) == (["007", "012"], [3, 4])
    assert record["time"].values[0] == np.datetime64("1650-01-01")


def test_a_small_grid_gives_a_site_for_each_cell_with_data(tmp_path):
    grid = np.broadcast_to([[1, 2], [3, nan]], (2, 2, 2))
    coords = {"time": pd.date_range("2000-01-01", periods=2), "lat": [-27.0, -27.5], "lon": [150.0, 150.5]}
    xr.Dataset({"daily_rain": (("time", "lat", "lon"), grid)}, coords).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    assert jh.read(tmp_path / "x.nc")["rain"][0].to_series().to_dict() == {"-27_150": 1, "-27_150.5": 2, "-27.5_150": 3}


def test_records_survive_netcdf(read, tmp_path):
    daily = read(bom_daily(d010110=",,", d010111="9.0,2,Y"))
    for record in (daily, monthly(daily), jh.annual(daily, 4)):
        record.to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
        xr.testing.assert_identical(jh.read(tmp_path / "x.nc"), record)


def test_netcdf_that_is_no_record(read, tmp_path):
    xr.Dataset({"x": ("draw", [1.0])}).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
    with pytest.raises(jh.InputError, match="not a record"):
        jh.read(tmp_path / "x.nc")
    with pytest.raises(jh.InputError, match="damaged"):
        read((tmp_path / "x.nc").read_bytes()[:500])
