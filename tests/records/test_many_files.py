"""Folders, lists and archives, and the limits on them."""

import gzip
import io
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.records.text import MOST_BYTES, read_text

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
nan = np.nan


def test_a_folder_merges_periods_formats_and_its_sites_table(write, tmp_path):
    write("date,a,b\n2000-01-01,1,2\n2000-01-02,3,4\n", "rain.csv")
    write("Date;Station;Rain\n02.01.2000;a;3,0\n04.01.2000;a;5,5\n", "later/more.txt")
    write("date,b\n2000-01-01,7\n2000-01-02,8\n", "evap.csv")
    write("site,lat,lon\na,1,2\nb,3,4\n", "sites.csv")
    for name in ("README.md", "notes.txt", ".hidden.csv", "~$book.xlsx"):
        write("Nothing to read here", name)
    with pytest.warns(jh.Notice, match=r"passed over.*notes.txt"):
        record = jh.read(tmp_path).sel(site=["a", "b"])
    np.testing.assert_array_equal(record["rain"].T, [[1, 3, nan, 5.5], [2, 4, nan, nan]])
    np.testing.assert_array_equal(record["evap"].T, [[nan] * 4, [7, 8, nan, nan]])
    assert record["lat"].values.tolist() == [1, 3]


def test_a_pattern_and_files_named_for_their_variable(write, tmp_path):
    write("2000-01-01,1\n2000-01-02,2\n", "dalby_rain.csv")
    write("2000-01-01,3\n2000-01-02,4\n", "dalby_evap.csv")
    record = jh.read(str(tmp_path / "dalby*.csv"))
    np.testing.assert_array_equal(record.sel(site="dalby").to_dataarray(), [[1, 2], [3, 4]])


def test_daily_files_are_added_up_to_match_monthly_ones(write):
    daily = write("date,a\n" + "".join(f"{day:%F},1\n" for day in pd.date_range("2000-01-01", "2000-03-05")), "d.csv")
    with pytest.warns(jh.Notice, match="added up by the month"):
        record = jh.read([daily, write("date,a,b\n2000-02,30,5\n2000-04,,6\n", "m.csv")])
    np.testing.assert_array_equal(record["rain"].T, [[31, 30, nan, nan], [nan, 5, nan, 6]])


def test_files_that_disagree(write):
    first = write("date,Weir flow (cfs)\n2000-01-01,1\n", "one.csv")
    with pytest.raises(jh.InputError, match=r"one.csv, line 2\) and 2 \(.*two.csv, line 2"):
        jh.read([first, write("date,Weir flow (cfs)\n2000-01-01,2\n", "two.csv")])
    with pytest.raises(jh.InputError, match=r"ft3/s.*ML/d"):
        jh.read([first, write("date,Dam flow (ML/d)\n2000-01-01,2\n", "two.csv")])


def test_what_is_not_there(tmp_path):
    for source, message in [
        (tmp_path / "x.csv", "does not exist"),
        (tmp_path, "no data files"),
        ([], "No file"),
        (3, "not int"),
    ]:
        with pytest.raises(jh.InputError, match=message):
            jh.read(source)


def zipped(content, name="a.csv"):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as members:
        members.writestr(name, content)
    return archive.getvalue()


def test_archives_and_their_limits(read):
    text = "year,a\n2000,1\n2001,2\n"
    xr.testing.assert_identical(read(zipped(zipped(text), "inner.zip")), read(text))
    blanks = b" " * 25_000_000
    for content, message in [
        (zipped(blanks), "would expand to 25 MB"),
        (zipped(blanks, "xl/workbook.xml"), "would expand to 25 MB"),
        (gzip.compress(blanks, 9), "expands to more than the limit"),
        (zipped(zipped(zipped(zipped(text), "3.zip"), "2.zip"), "1.zip"), "nested"),
        (zipped(text)[:60], "damaged"),
        (zipped("<x", "xl/workbook.xml"), "damaged workbook"),
    ]:
        with pytest.raises(jh.InputError, match=message):
            read(content)


def test_a_huge_file_is_refused_unread(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    with pytest.raises(jh.InputError, match="above the limit of 500 MB"):
        jh.read(tmp_path / "huge.csv")


def test_read_text_mends_a_stray_windows_byte(write):
    assert read_text(write("é = 1\r\n".encode() + "ü = 2".encode("cp1252"))) == "é = 1\nü = 2"


def test_reading_does_not_import_jax(write):
    code = "import sys, jaxhydro as jh; jh.annual(jh.read(sys.argv[1])); sys.exit('jax' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, write("year,rain\n2000,1\n")], check=True)
