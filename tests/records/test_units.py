"""Units in any spelling and any place, and notices for values that no unit would make likely."""

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh
from jaxhydro.common.errors import collect_notices
from jaxhydro.records.record import for_fitting
from jaxhydro.records.units import daily_millimetres, daily_volume, flow_unit, is_unit

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
DAYS = pd.date_range("2001", "2001-12-31", name="date")
RAIN = pd.Series(np.resize([6.0, 0, 0, 3, 0, 1], 365), DAYS, name="rain")


@pytest.mark.parametrize(
    ("size", "spellings"),
    [
        (86_400, ["kg m-2 s-1", "kg.m-2.s-1", "kg/m^2/s", "kg m**-2 s**-1", "kg/(m2 s)", "kg·m⁻²·s⁻¹", "mm sec-1"]),
        (1, ["mm.d-1", "mm d**-1", "millimeters per day", "L m-2 day-1", "1e-3 m/day", "mm/(24 h)"]),
        (24, ["mm/h", "mm hr-1", "0.1 cm/hour"]),
        (304.8, ["ft/day", "feet d^-1"]),
    ],
)
def test_rates_of_depth(size, spellings):
    assert [daily_millimetres(each) for each in spellings] == pytest.approx([size] * len(spellings))


def test_rates_of_flow():
    assert {flow_unit(each) for each in ["m3.s-1", "m**3 s**-1", "m³ s⁻¹", "meter^3/second", "1000 L/s"]} == {"m3/s"}
    assert {flow_unit(each) for each in ["ML.day^-1", "dam3/d", "1e3 m3 d-1"]} == {"ML/d"}
    assert daily_volume("ft3/min") == ("m3", pytest.approx(1440 * 0.3048**3))
    assert not any(map(is_unit, ["dam", "Yard", "T1", "344 m", "kg/s", "m2", "((m", "1/0", "9e99^99"]))


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("# Unit of measure: cubic feet per second\ndate,flow\n{}", "a.csv"),
        ("Discharge, cubic feet per second (mean)\ndate,value\n{}", "a.csv"),
        ("date,flow\n{}Units: cfs\n", "a.csv"),
        ("date,flow\n{}", "flow_cfs.csv"),
        ("date,flow ft3 s-1\n{}", "a.csv"),
    ],
)
def test_a_unit_is_found_wherever_it_is(read, text, name):
    assert read(text.format("2001-01-13,1\n2001-01-14,2\n"), name)["flow"].units == "ft3/s"


def test_a_rate_for_each_year_is_shared_among_the_months(read):
    months = "".join(f"2001-{month:02d},730,365\n" for month in range(1, 13))
    record = read("date,rain (mm/yr),flow (GL a-1)\n" + months)
    assert (record["rain"][1], record["flow"][1], record["flow"].units) == (56, 28, "GL")
    assert read("year,rain (mm month-1)\n2001,50\n")["rain"].item() == 600


def test_a_flow_with_no_unit_is_never_totalled_in_silence():
    with pytest.warns(jh.Notice, match="flow has no unit"):
        jh.annual(RAIN.rename("flow"))


@pytest.mark.parametrize(
    ("values", "words"),
    [
        (RAIN / 1000, 'metres, give unit="m".*it would be 609'),
        (RAIN / 25.4, 'inches, give unit="in"'),
        (RAIN * 40, 'tenths, give unit="0.1 mm"'),
        (RAIN * 4000, "If it is a flow"),
        (RAIN.cumsum(), "running total"),
        (RAIN * 0 + 2, "never changes"),
        (RAIN.mask(DAYS == "2001-05-05", 9999), "9999, taken for a code"),
        (RAIN.mask(DAYS == "2001-05-05", 888), "888, ten times any other"),
    ],
)
def test_an_unlikely_series_gets_its_likely_cause(write, values, words):
    with pytest.warns(jh.Notice, match=words):
        jh.read(write(values.to_csv()))


def test_likely_values_get_no_notice_and_a_real_999_is_kept(write, read):
    with collect_notices() as notices:
        jh.read(write(RAIN.to_csv()))
    assert notices == []
    assert read("year,rain\n2001,999\n2002,640\n")["rain"][0] == 999


def test_an_average_year_is_spoken_of_only_by_a_fit_that_uses_it(write):
    days = pd.date_range("1970", "1985-12-31", name="date")
    frame = pd.DataFrame({"evap (mm)": 3 + np.cos(days.day_of_year / 58), "flow (ML/d)": days.day}, days)
    with collect_notices() as notices:
        record = jh.read(write(frame.to_csv()))
        for_fitting(record[["flow"]])
        assert notices == []
        for_fitting(record)
    assert "repeats one average year from 1970-01-01 to 1975-12-31" in notices[0]
    assert "repeat too" in notices[0] and "SILO" not in notices[0]
