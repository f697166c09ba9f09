"""Naturalised flows can be negative. Codes for a gap must not pass as such flows."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh


def table(tmp_path, values, header="inflow (GL)"):
    path = tmp_path / "inflow.csv"
    path.write_text(f"year,{header}\n" + "".join(f"{1990 + row},{value}\n" for row, value in enumerate(values)))
    return path


@pytest.mark.parametrize("values", [[120, -14, 300], [5, -1, -1, -1, -2, 9], [3, -40, 2], [50, -9.99, -3.2, 70]])
def test_negative_flows_are_kept_with_a_notice(tmp_path, values):
    with pytest.warns(jh.Notice, match="negative values, which were kept"):
        record = jh.read(table(tmp_path, values))
    assert record["flow"].values[:, 0].tolist() == values


@pytest.mark.parametrize("code", [-9.999, -9.99, -999999])
def test_a_code_of_nines_is_a_gap(tmp_path, code):
    with pytest.warns(jh.Notice, match="taken for a code"):
        record = jh.read(table(tmp_path, [120, code, 300]))
    np.testing.assert_array_equal(record["flow"].values[:, 0], [120, np.nan, 300])


@pytest.mark.parametrize("values", [[120, -1, -1, 80, -1], [120, -8888, -3, -8888, 80]])
def test_another_likely_code_is_refused(tmp_path, values):
    with pytest.raises(jh.InputError, match=r"line 3.*looks like a code for a gap"):
        jh.read(table(tmp_path, values))


def test_a_code_in_a_dataset_is_refused():
    record = xr.Dataset({"flow": ("year", [5.0, -999, 7])}, {"year": [1990, 1991, 1992]})
    with pytest.raises(jh.InputError, match=r"\(-999\) at 1991.*code for a gap"):
        jh.annual(record)


def test_negative_months_count_in_their_year():
    flows = np.array([-3.0, -1.5, *range(10)])
    months = pd.Series(flows, pd.date_range("2000-01", periods=12, freq="MS"), name="flow")
    assert jh.annual(months)["flow"].item() == flows.sum()
