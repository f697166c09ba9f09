"""Files that could pass for something else: each gives the right numbers, or an error that says why not."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from records.test_agency_formats import bom_daily

import jaxhydro as jh
from jaxhydro.records.record import as_record
from jaxhydro.records.sites import read_sites
from jaxhydro.records.totals import monthly

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
nan = np.nan
ROWS = "\n2000-01-01,10,20\n2000-01-02,0,0\n"
MONTHS = "Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec"


@pytest.mark.parametrize(
    ("head", "unit", "expected"),
    [
        ("date,rain,flow", "ML/d", {"rain": (10, "mm"), "flow": (20, "ML/d")}),
        ("Rain (mm) and flow (ML/d)\ndate,rain,flow", None, {"rain": (10, "mm"), "flow": (20, "ML/d")}),
        ("Flow in cfs\ndate,rain,flow", None, {"rain": (10, "mm"), "flow": (20, "ft3/s")}),
        ("Rain (inches)\ndate,rain,flow", None, {"rain": (254, "mm"), "flow": (20, None)}),
        ("Rain (mm) and evaporation (inches)\ndate,rain,evap", None, {"rain": (10, "mm"), "evap": (508, "mm")}),
        ("Rain and evaporation (inches)\ndate,rain,evap", None, {"rain": (254, "mm"), "evap": (508, "mm")}),
        ("Rain in tenths of mm\ndate,rain,evap", None, {"rain": (1, "mm"), "evap": (2, "mm")}),
        ("# Elevation in metres: 344\ndate,rain,evap", None, {"rain": (10, "mm"), "evap": (20, "mm")}),
        ("Height 3 m; rain in inches\ndate,rain,evap", None, {"rain": (254, "mm"), "evap": (508, "mm")}),
        ("date,P_mm,Q m3/s", None, {"rain": (10, "mm"), "flow": (20, "m3/s")}),
        ("date,rain (1/100 in),flow (1000 AF)", None, {"rain": (2.54, "mm"), "flow": (20, "TAF")}),
        ("date,rain\uff08in\uff09,flow (100 cfs)", None, {"rain": (254, "mm"), "flow": (20, "100 cfs")}),
        ("date,rain,evap (ft)", None, {"rain": (10, "mm"), "evap": (6096, "mm")}),
        ("date,rain,rain days", None, {"rain": (10, "mm")}),
    ],
)
def test_each_variable_gets_its_own_unit(read, head, unit, expected):
    record = read(head + ROWS, unit=unit)
    assert {name: (array[0].item(), array.attrs.get("units")) for name, array in record.items()} == expected


def test_units_that_cannot_be_used_are_announced(write):
    with pytest.warns(jh.Notice, match="unit='ML/d' was not used"):
        jh.read(write("date,rain,evap" + ROWS), unit="ML/d")
    with pytest.warns(jh.Notice, match="'100 cfs', is not one that jaxhydro knows"):
        jh.read(write("date,rain,flow (100 cfs)" + ROWS))


def test_an_hourly_rate_adds_up_to_a_volume(read):
    totals = jh.annual(read("month,flow (m3/h)\n" + "".join(f"2001-{month:02d},1\n" for month in range(1, 13))))
    assert (totals["flow"].item(), totals["flow"].units) == (8760, "m3")


@pytest.mark.parametrize(
    ("header", "expected"),
    [
        ("date,Rain Creek (in),Dalby", {"Rain Creek": 254, "Dalby": 20}),
        ("date,Long,Dalby", {"Long": 10, "Dalby": 20}),
        ("date,Dalby (041522),Oakey (344 m)", {"Dalby (041522)": 10, "Oakey (344 m)": 20}),
    ],
)
def test_sites_whose_names_sound_like_something_else(read, header, expected):
    assert read(header + ROWS)["rain"][0].to_series().to_dict() == expected


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,rain (tenths),evap" + ROWS, "'tenths' is not a unit of rain"),
        ("date,rain,evap (mm/K)" + ROWS, "'mm/K' is not a unit of evap"),
        ("date,rain,evap\n2000-01-01,1 mm,2\n2000-01-02,3 mm,4\n", "line 2: '1 mm'"),
        (f"Year,Day,{MONTHS}\n2000,1{',1' * 12}\n2000,2{',1' * 12}\n", "a column for each month"),
        ("Month,2000,2001\n1,5,6\n2,7,8\n", "gives no year"),
        ("year,Einzugsgebiet (km²)\n2000,24.2\n2001,24.3\n", "no column of rain"),
        ("station,year,Seehöhe\nA,2017,182\nB,2017,711\nC,2017,473\n", "a list of stations"),
        ("Day,rain\n1,5\n2,7\n", "gives no year"),
        ("year,rain\n98,1\n99,2\n00,3\n", "line 4.*century"),
        ("year,month,rain\n99,12,1\n0,1,2\n", "line 3.*century"),
        ("water year,month,flow\n2001,12,1\n2001,1,2\n", "in which calendar year"),
        ("date,A,date,B\n2000-01-01,1,2000-01-01,5\n2000-01-02,2,2000-01-03,6\n", "line 3: columns 1 and 3"),
        ("date1,A,date2,B\n2000-01-01,1,2001-01-01,5\n2000-01-02,2,2001-01-02,6\n", "line 2: columns 1 and 3"),
        ("year,A,year,B\n2000,1,1950,5\n2001,2,1951,6\n", "line 2: columns 1 and 3"),
    ],
)
def test_what_would_be_misread_is_refused(read, text, message):
    with pytest.raises(jh.InputError, match=message):
        read(text)


def test_one_year_of_plain_values_is_no_list_of_stations(read):
    assert read("station,year,value\nA,2017,182\nB,2017,711\nC,2017,473\n")["rain"].sum() == 1366


def test_series_side_by_side_on_the_same_dates(read):
    record = read("date,A,date,B\n2000-01-01,1,2000-01-01,5\n2000-01-02,2,,\n")
    np.testing.assert_array_equal(record["rain"], [[1, 5], [2, nan]])


def test_months_are_dated_by_the_calendar_year_and_not_the_water_year(read):
    record = read("water_year,year,month,flow\n2001,2000,12,1\n2001,2001,1,2\n")
    assert record["flow"][:, 0].to_series().to_dict() == {pd.Timestamp("2000-12"): 1, pd.Timestamp("2001-01"): 2}


@pytest.mark.parametrize(
    "text",
    [
        "STATION,DATE,PRCP\nCA001234FF0,2000-01-01,25\nCA001234FF0,2000-01-02,\n",
        "CA001234FF0,20000101,PRCP,25,,,C,\nCA001234FF0,20000102,PRCP,999,,X,C,\n",
        'DATE,PRCP,PRCP_ATTRIBUTES\n2000-01-01,25,",,7"\n2000-01-02,999,",X,7"\n',
        "STATION,DATE,PRCP,Measurement Flag,Quality Flag\n"
        "GHCND:USC00001234,20000101,25, , \nGHCND:USC00001234,20000102,999, ,X\n",
    ],
)
def test_noaa_tenths_and_failed_values_in_its_other_layouts(read, text):
    np.testing.assert_array_equal(read(text)["rain"][:, 0], [2.5, nan])


def test_a_period_that_overlaps_the_reading_before_loses_no_month(read):
    assert monthly(read(bom_daily(d010110="5.0,2,Y")))["rain"][0, 0] == 30 + 5


def test_a_hemisphere_in_the_header_of_a_sites_table(write):
    for header, expected in [("Latitude (°S),Longitude (°W)", (-27.5, -70)), ("lat_N,lon (degrees)", (27.5, 70))]:
        assert read_sites(write(f"site,{header}\na,27.5,70\n"))["a"][1:] == expected


def test_the_columns_of_a_dataframe_are_sites_or_variables_but_not_both():
    days = pd.date_range("2000-01-01", periods=2)
    record = as_record(pd.DataFrame({"Rain": 1.0, "Evap": 2.0}, days))
    assert {name: array[0].item() for name, array in record.items()} == {"rain": 1, "evap": 2}
    assert list(as_record(pd.Series(1.0, days, name="Flow"))) == ["flow"]
    with pytest.raises(jh.InputError, match="all sites"):
        as_record(pd.DataFrame({"rain": 1.0, "evap": 2.0, "tmax": 30.0}, days))
    with pytest.raises(jh.InputError, match="20000101, which is no year"):
        as_record(pd.DataFrame({"date": [20000101, 20000102], "Dalby": 1.0}))


@pytest.fixture
def saved(tmp_path):
    def saved(variables, coords):
        xr.Dataset(variables, coords).to_netcdf(tmp_path / "x.nc", engine="h5netcdf")
        return jh.read(tmp_path / "x.nc")

    return saved


def test_netcdf_periods_are_dated_by_their_bounds(saved):
    def bounded(times, edges):
        time = ("time", times, {"units": "days since 2001-01-01", "bounds": "edges"})
        return saved({"rain": ("time", [1.0, 2]), "edges": (("time", "end"), [edges[:2], edges[1:]])}, {"time": time})

    assert bounded([31, 59], [-0.625, 30.375, 58.375])["time"].dt.month.values.tolist() == [1, 2]
    middles = bounded([182, 547], [0, 365, 730])
    assert middles["year"].values.tolist() == [2001, 2002] and "start_month" not in middles.attrs


def test_netcdf_gaps_that_the_file_does_not_declare(saved):
    flow = np.array([1, 9.96921e36, -999.9, 2], np.float32)
    record = saved({"flow": ("time", flow)}, {"time": pd.date_range("2000-01-01", periods=4)})
    np.testing.assert_array_equal(record["flow"][:, 0], [1, nan, nan, 2])


def test_netcdf_that_would_be_misread(saved):
    with pytest.raises(jh.InputError, match="both year and month"):
        saved({"rain": (("year", "month"), np.ones((2, 12)))}, {"year": [2000, 2001], "month": range(1, 13)})
    with pytest.raises(jh.InputError, match="blank on its 'year' axis"):
        saved({"rain": ("year", [1.0, 2])}, {"year": [2000, nan]})
    with pytest.warns(jh.Notice, match="left out 'evaporation'"):
        saved({"pet": ("year", [1.0]), "evaporation": ("year", [2.0])}, {"year": [2000]})
