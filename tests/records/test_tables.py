"""Tables that people make: each must give the same record as the clean file, or one clear error."""

import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.records.record import step

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")

CLEAN = "date,007,Mérida\n2000-01-12,1.5,1234.5\n2000-01-13,,0\n2000-01-14,2,3.25\n"
EXPECTED = xr.Dataset(
    {"rain": (("time", "site"), [[1.5, 1234.5], [np.nan, 0], [2, 3.25]], {"units": "mm"})},
    {"time": np.arange("2000-01-12", "2000-01-15", dtype="M8[D]").astype("M8[s]"), "site": ["007", "Mérida"]},
)
HEADER, *ROWS = CLEAN.splitlines()
BODY = "\n".join(ROWS) + "\n"


def dated(spelling):
    return HEADER + "".join(f"\n{spelling.format(day=row[8:10])}{row[10:]}" for row in ROWS)


SAME = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")},
    "decomposed accent": CLEAN.replace("é", "e\u0301"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "ctrl-z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace(",,", ",NA,").replace(",", "   "),
    "spaces in dates": dated("{day} Jan 2000").replace(",,", ",NA,").replace(",", " "),
    "spaces and clock": dated("2000-01-{day} 09:00").replace(",,", ",NA,").replace(",", " "),
    "commented header": "# " + CLEAN.replace(",,", ",nan,").replace(",", " "),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").replace("1234", "1.234"),
    "decimal commas, code with a point": CLEAN.replace(",", ";").replace(".", ",").replace(";;", ";-99.9;"),
    "thousands": CLEAN.replace("1234.5", '"1,234.5"'),
    "thousands spaces": CLEAN.replace("1234.5", "1\u00a0234.5"),
    "exponent": CLEAN.replace("1234.5", "1.2345E+03"),
    "quoted": "\n".join(",".join(f'"{cell}"' for cell in line.split(",")) for line in CLEAN.splitlines()),
    "stray spaces": CLEAN.replace(",", " , "),
    "upper case": CLEAN.replace("date", "DATE"),
    "other language": CLEAN.replace("date", "päivä"),
    "blank corner": CLEAN.replace("date", ""),
    "titles": 'Gauges, 8" funnel\nExported,2024-05-01\nYear,2024\n\n' + CLEAN,
    "sep line": "sep=;\n" + CLEAN.replace(",", ";"),
    "units row": f"{HEADER}\nyyyy-mm-dd,mm,mm\n{BODY}",
    "units in names": f"date,007 (mm),Mérida [mm]\n{BODY}",
    "variable in names": f"date,rain_007,Mérida rainfall (mm)\n{BODY}",
    "empty rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "comments": CLEAN.replace("\n2000-01-14", "\n# gauge moved, 2000\n2000-01-14"),
    "repeated header": CLEAN + CLEAN,
    "footer": CLEAN + "Total,3.5,1237.75\nSource: the council\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "out of order": "\n".join([HEADER, ROWS[2], ROWS[0], ROWS[1]]),
    "row numbers": "\n".join(f"{at or ''},{line}" for at, line in enumerate(CLEAN.splitlines())),
    "date last": "\n".join(",".join([*line.split(",")[1:], line.split(",")[0]]) for line in CLEAN.splitlines()),
    "dittos in notes": f'{HEADER},notes\n{ROWS[0]},"\n{ROWS[1]},"\n{ROWS[2]},6" of hail\n',
    "line break in a note": f'{HEADER},observer\n{ROWS[0]},Ann\n{ROWS[1]},"Ann,\nthen Bo"\n{ROWS[2]},Bo\n',
    "three date columns": dated("2000,1,{day}").replace("date", "Year,Month,Day"),
    "day of year": dated("2000,{day}").replace("date", "year,doy"),
    "serial dates": CLEAN.replace("2000-01-12", "36537").replace("2000-01-13", "36538").replace("2000-01-14", "36539"),
    "long": "Station,Date,Value\n"
    + "".join(f"{site},{row[:10]},{row.split(',')[at]}\n" for row in ROWS for at, site in ((1, "007"), (2, "Mérida"))),
    "long, odd names": "date,ID,x\n"
    + "".join(f"{row[:10]},{site},{row.split(',')[at]}\n" for at, site in ((1, "007"), (2, "Mérida")) for row in ROWS),
    **{
        f"missing {mark}": CLEAN.replace(",,", f",{mark},") for mark in ("NA", "null", "-99.9", "-999", "-9999", "#N/A")
    },
    **{
        spelling: dated(spelling)
        for spelling in (
            *("{day}/01/2000", "1/{day}/2000", "{day}.01.2000", "2000/1/{day}", "200001{day}", "{day}-JAN-2000"),
            *('"January {day}, 2000"', "2000-01-{day}T09:00:00+10:00", "{day}/1/2000 9:00 AM"),
        )
    },
}


@pytest.mark.parametrize("name", SAME)
def test_each_spelling_gives_the_clean_record(read, name):
    record = read(SAME[name])
    xr.testing.assert_identical(record, EXPECTED)
    assert record["time"].dtype == "datetime64[s]"


def test_workbook_with_a_margin_notes_and_sites(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read every morning"])
    sheet = book.create_sheet("Data")
    for row in [["Our gauges"], [], ["Date", 7, "Mérida"]]:
        sheet.append([None, *row])
    sheet["C3"].number_format = "000"
    for day, values in zip((12, 13, 14), EXPECTED["rain"].values.tolist(), strict=True):
        sheet.append([None, datetime.datetime(2000, 1, day), *(None if np.isnan(value) else value for value in values)])
    sheet = book.create_sheet("Sites")
    for row in [["Site", "Latitude", "Longitude"], [7, -27.5, 151], ["Mérida", 21, -89.6]]:
        sheet.append(row)
    book.save(tmp_path / "book.xlsx")
    expected = EXPECTED.assign_coords(lat=("site", [-27.5, 21]), lon=("site", [151, -89.6]))
    xr.testing.assert_identical(jh.read(tmp_path / "book.xlsx"), expected)


@pytest.mark.parametrize(
    "text",
    [
        "date,a\n1600-11,1\n1600-12,2\n1601-02,4\n",
        "date,a\n1600-11-30,1\n1600-12-31,2\n1601-02-28,4\n",
        "date,a\n01/11/1600,1\n01/12/1600,2\n01/02/1601,4\n",
        "date,a\n11/1/1600,1\n12/1/1600,2\n2/1/1601,4\n",
        "Month,a\nNov 1600,1\nDec 1600,2\nFeb 1601,4\n",
        "date,a\n160011,1\n160012,2\n160102,4\n",
        "year,month,a\n1600,Nov,1\n1600,December,2\n1601,Feb,4\n",
        "1600-11,1\n1600-12,2\n1601-02,4\n",
        "1600 11 1\n1600 12 2\n1601 2 4\n",
        "1600 11 1 1\n1600 12 1 2\n1601 2 1 4\n",
        "Year,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep,Oct,Nov,Dec,Total\n1600,,,,,,,,,,,1,2,3\n1601,,4,,,,,,,,,,,4\nMean,1",
        "Year,Oct,Nov,Dec,Jan,Feb,Mar,Apr,May,Jun,Jul,Aug,Sep\n1600,,1,2,,4,,,,,,,\n",
        "Year,J,F,M,A,M,J,J,A,S,O,N,D\n1600,,,,,,,,,,,1,2\n1601,,4,,,,,,,,,,\n",
        "Jahr;Jan;Feb;Mär;Apr;Mai;Jun;Jul;Aug;Sep;Okt;Nov;Dez\n1600;;;;;;;;;;;1,0;2\n1601;;4;;;;;;;;;;\n",
        "Year,Nov,Dec,Jan,Feb,Mar,Apr\n1600-01,1,2,,4,,\n1601-02,,,,,,\n",
        "year,1,2,3,4,5,6,7,8,9,10,11,12\n1600,,,,,,,,,,,1,2\n1601,,4,,,,,,,,,,\n",
    ],
)
def test_monthly_tables_before_1678(read, text):
    record = read(text, "a.csv")
    assert record["site"].values.tolist() == ["a"]
    np.testing.assert_array_equal(record["time"], np.arange("1600-11", "1601-03", dtype="M8[M]"))
    np.testing.assert_array_equal(record["rain"][:, 0], [1, 2, np.nan, 4])


@pytest.mark.parametrize(
    ("text", "start_month"),
    [
        ("water_year,a\n1910,1\n1911,2\n1913,4\n", 1),
        ("year,a\n1910.0,1\n1911.0,2\n1913.0,4\n", 1),
        ("1910,1\n1911,2\n1913,4\n", 1),
        ("season,a\n1910-11,1\n1911-12,2\n1913-14,4\n", 1),
        ("year,a\n1910/1911,1\n1911/1912,2\n1913/1914,4\n", 1),
        ("date,a\n1910-12-31,1\n1911-12-31,2\n1913-12-31,4\n", 1),
        ("date,a\n1910-07-01,1\n1911-07-01,2\n1913-07-01,4\n", 7),
        ("date,a\n1911-06-30,1\n1912-06-30,2\n1914-06-30,4\n", 7),
    ],
)
def test_annual_tables(read, text, start_month):
    record = read(text, "a.csv")
    assert record["year"].values.tolist() == [1910, 1911, 1912, 1913]
    assert jh.annual(record).attrs["start_month"] == start_month
    np.testing.assert_array_equal(record["rain"].sel(site="a"), [1, 2, np.nan, 4])


@pytest.mark.parametrize(
    ("header", "options", "site", "variable", "unit", "value"),
    [
        ("date,value", {}, "dalby", "rain", "mm", 2),
        ("date,value", {"variable": "evap_fao56"}, "dalby", "evap_fao56", "mm", 2),
        ("date,value", {"unit": "in"}, "dalby", "rain", "mm", 50.8),
        ("date,Precipitation (inches)", {}, "dalby", "rain", "mm", 50.8),
        ("date,rain_in", {}, "dalby", "rain", "mm", 50.8),
        ("date,Rainfall (mm/day)", {}, "dalby", "rain", "mm", 2),
        ("Rainfall in inches\ndate,Oakey", {}, "Oakey", "rain", "mm", 50.8),
        ("Pan evaporation\ndate,Oakey", {}, "Oakey", "evap", "mm", 2),
        ("date,Oakey\n,(cm)", {}, "Oakey", "rain", "mm", 20),
        ("date,Flow (ML/day)", {}, "dalby", "flow", "ML/d", 2),
        ("date,Q (m³/s)", {}, "dalby", "flow", "m3/s", 2),
        ("date,discharge_cfs", {}, "dalby", "flow", "ft3/s", 2),
        ("date,Weir (ML)", {}, "Weir", "flow", "ML", 2),
        ("date,FNF_AF", {"variable": "flow"}, "FNF_AF", "flow", "acre-ft", 2),
        ("date,Yunta (Panaramitee)", {}, "Yunta (Panaramitee)", "rain", "mm", 2),
        ("date,Site M", {}, "Site M", "rain", "mm", 2),
        ("date,Gordon_IN", {}, "Gordon_IN", "rain", "mm", 2),
        ("date,Overflow", {}, "Overflow", "rain", "mm", 2),
        ("date,ReferenceET", {}, "dalby", "evap", "mm", 2),
        ("date,evap_fao56", {}, "dalby", "evap_fao56", "mm", 2),
        ("date,A", {}, "A", "rain", "mm", 2),
    ],
)
def test_headers_give_site_variable_and_unit(read, header, options, site, variable, unit, value):
    record = read(f"{header}\n2000-01-01,2\n2000-01-02,3\n", "dalby.csv", **options)
    assert (list(record), record["site"].item(), record[variable].units) == ([variable], site, unit)
    assert record[variable][0, 0] == value


@pytest.mark.parametrize(
    "names", [["A", "B", "M", "T"], ["ML", "WY", "IN", "NO"], ["Rain Valley", "Source", "Catchment", "Pan"]]
)
def test_site_names_that_look_like_other_things(read, names):
    record = read(f"year,{','.join(names)},Oakey\n2000,1,2,3,4,5\n2001,2,3,4,5,6\n")
    assert record["site"].values.tolist() == [*names, "Oakey"]
    np.testing.assert_array_equal(record["rain"][0], [1, 2, 3, 4, 5])


def test_several_variables_at_several_sites(read):
    rows = "2000-01-01,1,2,3,4\n2000-01-02,1,2,3,4\n"
    long = "date,site,variable,value\n" + "".join(
        f"2000-01-0{day},{cells}\n"
        for day in (1, 2)
        for cells in ("a,rain,1", "a,evap,2", "b,rain,3", "b,evap,4", "b,tmax,-3")
    )
    for text in ("date,a_rain,a_evap,b_rain,b_evap\n" + rows, ",a,,b,\ndate,rain,evap,rain,evap\n" + rows, long):
        np.testing.assert_array_equal(read(text).to_dataarray()[:, 0], [[1, 3], [2, 4]])


def test_a_long_table_under_any_heading(read):
    record = read("date,town,x\n2000-01,a,1\n2000-01,b,2\n2000-02,a,3\n2000-02,b,4\n")
    assert record["rain"].to_pandas().to_dict("list") == {"a": [1, 3], "b": [2, 4]}


def test_a_rainfall_runoff_modellers_letters(read):
    record = read("date,P,PET,Q,rain_source\n2000-01-01,1,2,3,25\n2000-01-02,1,2,3,25\n")
    assert {name: record[name].values[0].tolist() for name in record} == {"rain": [1], "evap": [2], "flow": [3]}


def test_other_weather_is_left_out_with_a_notice(write):
    with pytest.warns(jh.Notice, match="left out.*'tmin'"):
        record = jh.read(write("date,tmin,rain,evap,evap_tank\n2000-01-01,-3,1,2,3\n2000-01-02,-4,T,2,3\n"))
    assert list(record) == ["rain", "evap", "evap_tank"]
    assert record["rain"][1, 0] == 0


def test_an_unlabelled_table_says_that_it_was_read_as_rain(write):
    with pytest.warns(jh.Notice, match="read as rain"):
        jh.read(write(CLEAN))


def test_a_rate_of_rain_in_a_monthly_table_becomes_a_depth(read):
    assert read("date,rain (mm/day)\n2000-01,1\n2000-02,1\n")["rain"].values.ravel().tolist() == [31, 29]


def test_a_column_of_periods_marks_multi_day_totals(read):
    record = read("date,rain,period\n2000-01-01,1,1\n2000-01-02,,\n2000-01-03,8,2\n")
    assert record["rain"][:, 0].values.tolist() == [1, 0, 8]
    assert record["accumulated"][:, 0].values.tolist() == [False, True, True]


def test_a_long_daily_column_with_and_without_a_break(read):
    series = pd.Series(np.arange(6000) % 50.0, pd.date_range("1899-12-25", periods=6000), name="a")
    for written in (series, series.drop(series.index[3000]), series[::-1]):
        record = read(written.to_csv(index_label="date"))
        np.testing.assert_array_equal(record["time"], series.index)
        np.testing.assert_array_equal(record["rain"][:, 0], written.reindex(series.index))


def test_one_date_keeps_its_step(read):
    assert step(read("date,a\n2000-01-01,1\n")) == "day"
    assert step(read("date,a\n2000-01,1\n")) == "month"


def test_what_is_truly_ambiguous_names_the_option(read):
    dates = "date,a\n01/02/2000,1\n03/02/2000,2\n04/02/2000,2\n01/03/2000,2\n"
    with pytest.raises(jh.InputError, match=r"line 2.*February or in January.*dayfirst"):
        read(dates)
    assert read(dates, dayfirst=True)["time"][0] == pd.Timestamp("2000-02-01")
    assert read(dates, dayfirst=False)["time"][0] == pd.Timestamp("2000-01-02")
    numbers = "year;a\n2000;1.234\n2001;987\n"
    with pytest.raises(jh.InputError, match=r"line 2.*1.234 or 1234.*decimal"):
        read(numbers)
    assert [read(numbers, decimal=mark)["rain"][0, 0] for mark in ".,"] == [1.234, 1234]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("3.25", "3.2.5"), r"table.csv, line 4: '3.2.5' in column 'Mérida' is not a number"),
        ("Title\n\n" + CLEAN.replace("1.5", "about 2"), r"line 4: 'about 2'"),
        (CLEAN.replace("3.25", "inf"), "line 4: 'inf'"),
        (CLEAN.replace("3.25", "1_0"), "line 4: '1_0'"),
        (CLEAN.replace("3.25", "#DIV/0!"), "line 4: '#DIV/0!'"),
        (CLEAN.replace("3.25", '"3,25"'), "line 4: '3,25'.*decimal mark"),
        (CLEAN.replace("3.25", "3,25"), "line 4: the row has 4 cells"),
        (CLEAN.replace("3.25", "-3"), r"line 4: site 'Mérida' has negative rain \(-3\) at 2000-01-14"),
        (CLEAN.replace("01-12", "O1-12"), "line 2: '2000-O1-12' is not a date"),
        (CLEAN.replace("01-13", "02-30"), "line 3: '2000-02-30' is not a date"),
        (CLEAN.replace("2000-01-14", "yesterday"), "line 4: 'yesterday' is not a date"),
        (CLEAN.replace("2000-01-13", ""), "line 3: the row has no date"),
        (CLEAN + "2000-01-12,1.6,1234.5\n", r"'007'.*duplicate date 2000-01-12: 1.5 \(.*line 2\) and 1.6 \(.*line 5\)"),
        (CLEAN.replace("Mérida", "007"), "columns 2 and 3"),
        (CLEAN.replace("2000-01-14", "9000-01-14"), r"9000-01-14 \(.*line 4\).*limit"),
        (CLEAN.replace(",", " "), "line 3: the row has 2 cells"),
        (dated("{day}/01/00"), "line 2.*century"),
        ("date,rain (cfs)\n2000-01-01,1\n", "not a unit of rain"),
        ("date,a\n2000-01-01,\n2000-01-02,NA\n", "no values"),
        ("date,a\n2000-01-01,wet\n2000-01-02,dry\n", "line 2: 'wet'"),
        ("site,1990,1991\n41013,1,2\n41024,4,5\n", "no column of dates"),
        (HEADER, "no rows of data"),
        ("", "table.csv is empty"),
        ("\ufeff \n", "table.csv is empty"),
        (bytes(range(256)) * 9, "table.csv is a binary file"),
        (b"\xd0\xcf\x11\xe0" + bytes(99), "xls"),
        ("<!DOCTYPE html><html>Not found</html>", "web page"),
    ],
)
def test_mistakes_get_one_clear_error(read, text, message):
    with pytest.raises(jh.InputError, match=message):
        read(text)


def test_a_short_row_and_a_long_gap_get_notices(write):
    with pytest.warns(jh.Notice, match=r"too few cells.*line 4"):
        jh.read(write(CLEAN.replace(",3.25", "")))
    with pytest.warns(jh.Notice, match=r"100 years.*1200-01-12"):
        jh.read(write(CLEAN.replace("2000-01-12", "1200-01-12")))


@pytest.mark.parametrize(
    "option", [{"variable": "rian"}, {"decimal": ";"}, {"dayfirst": "yes"}, {"unit": 3}, {"sites": 3}]
)
def test_bad_options(read, option):
    with pytest.raises(jh.InputError, match=next(iter(option))):
        read(CLEAN, **option)


SITES = "site,name,lat,lon\n007,Oak,-27.5,151.25\nMérida,,21,-89.5\nother,,0,0\n"


@pytest.mark.parametrize(
    "sites",
    [
        SITES,
        SITES.encode("utf-16"),
        ("Our gauges\n\n" + SITES.replace(",", ";").replace(".", ",")).encode("cp1252"),
        SITES.replace("007", "7").replace("Mérida", "MÉRIDA ").replace("-", "−"),
        SITES.replace("site,name,lat,lon", "Station ID,Name,Latitude (°),LONG"),
        SITES.replace("-27.5", "27°30'S").replace("-89.5", "89.5 W"),
        SITES.replace("Mérida,", "9,Mérida"),
        "site lat lon\n007 -27.5 151.25\nMérida 21 -89.5\n",
        pd.DataFrame({"lat": [-27.5, 21], "lon": [151.25, -89.5]}, ["007", "Mérida"]),
    ],
    ids=range(9),
)
def test_sites_tables(read, write, sites):
    record = read(CLEAN, sites=sites if isinstance(sites, pd.DataFrame) else write(sites, "sites.csv"))
    assert (record["lat"].values.tolist(), record["lon"].values.tolist()) == ([-27.5, 21], [151.25, -89.5])


@pytest.mark.parametrize(
    ("sites", "message"),
    [
        (SITES.replace("007", "008"), "no coordinates for site '007'"),
        (SITES.replace("-27.5,151.25", "151.25,-27.5"), "line 2: the latitude of site '007'.*swapped"),
        (SITES.replace("-27.5", "south"), "line 2: the latitude"),
        (SITES + "007,,1,1\n", "line 5: site '007' is listed twice"),
        (SITES.replace("007", "07") + "7,,1,1\n", "could be any of 07, 7"),
        ("site,x,y\n007,1,2\n", "site, lat and lon"),
    ],
)
def test_mistakes_in_a_sites_table(read, write, sites, message):
    with pytest.raises(jh.InputError, match=message):
        read(CLEAN, sites=write(sites, "sites.csv"))
