import datetime

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from jaxhydro.exports.digits import columns_text, date_stamps, rows_text, year_stamps
from jaxhydro.exports.tables import write_table


def plain(value, decimals):
    if np.isnan(value):
        return ""
    text = f"{value:.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text


@pytest.mark.parametrize("decimals", [0, 3, 6])
@pytest.mark.parametrize("elements", [st.floats(0, 999, width=32), st.floats(0, 2.0**30, width=32) | st.just(np.nan)])
@given(data=st.data())
def test_rows_agree_with_pythons_formatting(decimals, elements, data):
    values = np.abs(data.draw(arrays(np.float32, array_shapes(min_dims=2, max_dims=2, max_side=5), elements=elements)))
    dates = data.draw(st.lists(st.dates(), min_size=len(values), max_size=len(values)))
    text = rows_text(date_stamps(np.array(dates, "M8[D]"), b"-", b","), values, decimals).tobytes().decode()
    rows = zip(map(datetime.date.isoformat, dates), values.tolist(), strict=True)
    assert text == "".join(",".join([date, *(plain(value, decimals) for value in row)]) + "\n" for date, row in rows)
    stamps = date_stamps(np.array(dates, "M8[D]"), b"-", b",")
    for column, text in zip(values.T.tolist(), columns_text(stamps, values, decimals), strict=True):
        lines = (f"{date},{plain(value, decimals)}\n" for date, value in zip(dates, column, strict=True))
        assert text.tobytes().decode() == "".join(lines)


def test_years_signs_and_a_missing_code():
    text = rows_text(year_stamps(np.array([9, 10, 10_000])), np.array([[-1.5], [np.nan], [0.0004]]), 3, b"-9999")
    assert text.tobytes() == b"9,-1.5\n10,-9999\n10000,0\n"


def test_tables_hold_no_formula(tmp_path):
    frame = pd.DataFrame({"=sum": [-1.5, 2], "note": ["@x", "a-b"]}, pd.Index(["+61", "007"], name="site"))
    write_table(frame, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().splitlines() == ["site,'=sum,note", "'+61,-1.5,'@x", "007,2.0,a-b"]
    write_table(pd.DataFrame({"a": [1]}), tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text().split() == ["a", "1"]
