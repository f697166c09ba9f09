"""Whatever the standard library writes, the parsers read; and whatever else they meet, they refuse cleanly."""

import csv
import datetime
import io
import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from records.test_agency_formats import SILO, bom_daily, dly
from records.test_tables import SAME

import jaxhydro as jh
from jaxhydro.records.parsing.cells import split_cells, tidy
from jaxhydro.records.parsing.dates import parse_dates
from jaxhydro.records.parsing.numbers import numbers
from jaxhydro.records.text import guard_cell, unguard_cell

SPELLINGS = (
    "{y:04d}-{m:02d}-{d:02d}",
    "{d}/{m}/{y:04d}",
    "{m}/{d}/{y:04d}",
    "{y:04d}{m:02d}{d:02d}",
    "{d} {name} {y:04d}",
)


@given(
    st.lists(st.lists(st.text('ab1 ,;"é\t', max_size=20), min_size=2, max_size=5), min_size=1, max_size=6),
    st.sampled_from(",;\t"),
)
def test_cells_agree_with_the_csv_module(rows, separator):
    rows = [["x", *row] for row in rows]
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator="\n").writerows(rows)
    cells = split_cells(text.getvalue(), separator, "file")
    assert [cells.row(at) for at in range(len(cells))] == [[" ".join(cell.split()) for cell in row] for row in rows]
    codes, texts = cells.distinct(2)
    assert [texts[code] for code in codes] == [tidy(f'"{row[2].replace(chr(34), chr(34) * 2)}"') for row in rows]


@settings(max_examples=200)
@given(st.integers(1, 4).flatmap(lambda n: st.lists(st.text("1 \n", min_size=n, max_size=n), min_size=1, max_size=4)))
def test_cells_between_blanks_agree_with_split(lines):
    text = "\n".join(lines)
    expected = {number: line.split() for number, line in enumerate(text.split("\n"), 1) if line.split()}
    cells = split_cells(text, " ", "file")
    assert {cells.lines[at]: cells.row(at) for at in range(len(cells))} == expected
    assert [cell.strip().decode() for cell in cells.raw(1)] == ["".join(row[1:2]) for row in expected.values()]


@given(st.lists(st.dates(), max_size=20), st.sampled_from(SPELLINGS))
def test_dates_of_any_year_in_any_spelling(dates, spelling):
    dates = [*dates, datetime.date(2000, 1, 31)]
    text = "\n".join(spelling.format(y=day.year, m=day.month, d=day.day, name=f"{day:%b}") for day in dates)
    assert parse_dates(split_cells(text, ",", "file"), 0, None)[0].tolist() == dates


@given(
    st.lists(st.floats(0, 1e12), max_size=20),
    st.sampled_from([("", "."), (",", "."), (".", ","), (" ", ","), ("'", ".")]),
)
def test_numbers_in_any_convention(values, marks):
    values = [*values, 0.5]
    text = "\n".join(f"{value:,.3f}".translate({ord(","): marks[0], ord("."): marks[1]}) for value in values)
    assert numbers(split_cells(text, ";", "file"), {0: "a"})[0].tolist() == [float(f"{value:.3f}") for value in values]


@given(st.lists(st.floats(0, 1e300), min_size=1, max_size=20))
def test_floats_come_back_to_the_last_bit(values):
    assert numbers(split_cells("\n".join(map(repr, values)), ",", "file"), {0: "a"})[0].tolist() == values


@given(st.text("'=+-@ \ta1", max_size=5))
def test_a_guarded_cell_is_no_formula_and_comes_back(text):
    assert not guard_cell(text).lstrip().startswith(("=", "+", "-", "@"))
    assert unguard_cell(guard_cell(text)) == text


SAMPLES = [
    *(text for text in SAME.values() if isinstance(text, str)),
    *SILO.values(),
    dly(),
    bom_daily(d010102="3,2,Y")[:400],
]


@settings(max_examples=300)
@given(
    st.sampled_from(SAMPLES),
    st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), st.text('09-.,;" \n\tx/', max_size=4)), max_size=3),
)
def test_a_damaged_file_gives_a_record_or_an_input_error(tmp_path_factory, text, edits):
    for share, length, new in edits:
        at = int(share * len(text))
        text = text[:at] + new + text[at + length :]
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_text(text, encoding="utf-8")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jh.Notice)
        try:
            values = jh.read(path).to_dataarray().values
        except jh.InputError:
            return
    assert np.isfinite(values).any() and not (values < 0).any()
