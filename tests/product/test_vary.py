"""The values of `sweep --vary`, which commas part."""

import pytest

import jaxhydro as jh
from jaxhydro.cli.supply import _factor


@pytest.mark.parametrize("values", ["1,205,500", "1,205,000", "12,500", "120,500,130,500", "900,1,200"])
def test_thousands_separators_are_refused(values):
    with pytest.raises(jh.InputError, match="thousands separators"):
        _factor(f"capacity={values}")


@pytest.mark.parametrize("values", ["50,100,200", "800,900", "0,100", "900,600,300", "1.0,205.0,500.0", "800,1000"])
def test_ordinary_lists_are_kept(values):
    assert _factor(f"capacity={values}")[1] == list(map(float, values.split(",")))
