"""Multi-day totals, marked and unmarked, spread over their days. The records are synthetic unless they need `data`."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from models.daily.climates import winter_climate
from models.daily.observers import changes, measures, with_weekend_totals
from scipy import stats

import jaxhydro as jh
from jaxhydro.common.errors import collect_notices
from jaxhydro.records.daily_rain import rain_to_fit
from jaxhydro.records.inventory import inventory
from jaxhydro.records.record import as_record
from jaxhydro.records.weekends import gauge_readings

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def complete():
    return as_record(winter_climate(sites=3, years=80)[["rain"]])


def prepared(record, seed=0, unmarked_totals=True):
    with collect_notices() as notices:
        by_day = rain_to_fit(record, seed, unmarked_totals, False)[0]
    return by_day["rain"], " ".join(notices)


def lumped(record, *spans):
    """One total at the first site for each (first row, days)."""
    rain, marked = record["rain"].values.copy(), np.zeros(record["rain"].shape, bool)
    for first, days in spans:
        total = rain[first : first + days, 0].sum()
        rain[first : first + days, 0] = [0] * (days - 1) + [total]
        marked[first : first + days, 0] = total > 0
    return record.assign(rain=record["rain"].copy(data=rain)).assign_coords(accumulated=(("time", "site"), marked))


@pytest.mark.parametrize(
    ("marked", "habit"),
    [(True, {}), (False, {}), (True, {"only_if_earlier": True}), (False, {"days": 2}), (True, {"together": True})],
)
def test_spreading_restores_a_complete_record(complete, marked, habit):
    written = with_weekend_totals(complete, marked, **habit)
    truth = measures(complete["rain"])
    assert changes(truth, measures(written["rain"]))["wet-day share"].mean() < -0.03
    rain, notices = prepared(written)
    assert ("unmarked totals" in notices) != marked
    limits = {"mean": 1e-6, "wet-day share": 0.03, "mean annual maximum": 0.04, "correlation": 0.03}
    for name, change in changes(truth, measures(rain)).items():
        assert np.abs(change).max() < limits[name], name


def test_neighbours_say_which_day_was_wet(complete):
    written = with_weekend_totals(complete, True)
    days = written["accumulated"].values[:, 0]
    truth = complete["rain"].values[days, 0]
    alone, together = (prepared(each)[0].values[days, 0] for each in (written.isel(site=[0]), written))
    gain = np.abs(alone - truth) - np.abs(together - truth)
    assert gain.mean() > 3.3 * stats.sem(gain.reshape(-1, 3).mean(1))


@given(st.lists(st.tuples(st.integers(0, 40), st.integers(2, 31)), min_size=1, max_size=12), st.integers(0, 2**32 - 1))
def test_every_total_keeps_its_depth_and_no_other_day_changes(complete, runs, seed):
    ends = np.cumsum([gap + days for gap, days in runs])
    spans = [(end - days, days) for end, (_, days) in zip(ends, runs, strict=True)]
    written = lumped(complete.isel(time=slice(150, 2500)), *spans)
    rain, marked = prepared(written, seed)[0].values, written["accumulated"].values
    assert (rain >= 0).all()
    np.testing.assert_array_equal(rain[~marked], written["rain"].values[~marked])
    for first, days in spans:
        assert rain[first : first + days, 0].sum() == pytest.approx(written["rain"].values[first + days - 1, 0], 1e-5)


def test_the_seed_decides_the_pattern(complete):
    written = with_weekend_totals(complete.isel(time=slice(4000)), True)
    assert prepared(written, 1)[0].equals(prepared(written, 1)[0])
    assert not prepared(written, 1)[0].equals(prepared(written, 2)[0])


def test_a_gauge_that_was_never_read_at_weekends_still_has_long_totals_spread(complete):
    written = with_weekend_totals(complete.isel(site=[0]), False, share=1)
    first = 7 * 600 + int(np.argmax(written["time"].dt.weekday.values == 1))
    written = lumped(written, (first, 28))
    rain, _ = prepared(written)
    assert np.isfinite(rain).all()
    wet = (rain > 0).groupby("time.weekday").sum().values.ravel()
    assert stats.chisquare(wet).pvalue > 0.001


def test_a_year_long_total_counts_toward_the_mean_alone(complete):
    record = complete.isel(time=slice(3652), site=[0]).copy(deep=True)
    record["rain"][:365] *= 3
    rain, notices = prepared(lumped(record, (0, 365)))
    assert "count toward the means only" in notices and "1 of up to 365 days" in notices
    assert rain[:365].isnull().all()
    assert rain.mean() == pytest.approx(record["rain"].mean().item(), rel=0.005)
    np.testing.assert_array_equal(rain[365:] > 0, record["rain"][365:] > 0)
    assert "too long to spread: 1" in inventory(lumped(record, (0, 365)))["findings"][0]


def test_a_total_that_the_record_cuts_through_is_a_gap(complete):
    written = lumped(complete.isel(site=[0]) + 0.1, (10, 5), (1000, 5)).isel(time=slice(14, 1003))
    assert np.flatnonzero(prepared(written)[0].isnull()).tolist() == [0, 986, 987, 988]


def test_a_habit_is_dated_reported_and_can_be_left_alone(complete):
    record = complete.isel(site=[0])
    during = record["time"].dt.year.isin(range(1930, 1945))
    written = xr.where(during, with_weekend_totals(record, False, share=0.9), record).transpose("time", "site")
    assert "unmarked weekend totals in 1930-1944" in inventory(written)["findings"][0]
    rain, notices = prepared(written)
    assert "000 (1930-1944)" in notices
    np.testing.assert_array_equal(rain[~during], record["rain"][~during])
    rain, notices = prepared(written, unmarked_totals=False)
    assert not notices and (rain == written["rain"]).all()


def test_records_with_no_habit_are_left_alone():
    """300 gauges of 50 years, from deserts to rainforests, with spells and gaps. Chance should flag none."""
    random, days = np.random.default_rng(0), pd.date_range("1951", "2000-12-31")
    wetness = pd.DataFrame(random.standard_normal((len(days), 300)), days).ewm(alpha=0.4).mean()
    rain = (wetness / wetness.std() - np.linspace(-1, 2.3, 300)).clip(lower=0)
    record = as_record(rain.mask(random.random(rain.shape) < 0.02))
    assert not any(gauge.habit.any() for gauge in gauge_readings(record))
    by_day, notices = prepared(record.isel(site=slice(None, None, 5)))
    assert not notices
    np.testing.assert_array_equal(by_day, record["rain"][:, ::5])


def test_dry_days_left_blank_do_not_raise_the_mean(complete):
    record = complete.isel(site=[0])
    late = record["time"].dt.year >= 1973
    written = record.where(~late | (record["rain"] > 0))
    assert written["rain"].mean() > 1.05 * record["rain"].mean()
    rain, notices = prepared(written)
    assert "probably dry days" in notices and "probably dry days" in inventory(written)["findings"][0]
    np.testing.assert_array_equal(rain, record["rain"].where(~late))


def test_real_gauges_that_were_read_daily_show_no_habit(data):
    records = [jh.read(data / "daily" / "trentino" / "rain.csv"), jh.read(data / "catchments" / "[fu][rs]-*.csv")]
    for record in records:
        assert not inventory(record)["findings"].str.contains("unmarked|blanks").any()


def test_the_bureaus_early_years_have_unmarked_totals(data):
    record = jh.read(data / "daily" / "bureau" / "*056002*")
    assert "unmarked weekend totals in 1858-1897" in inventory(record)["findings"][0]
    early = prepared(record)[0].sel(time=slice("1858", "1897"))
    assert stats.chisquare((early > 0).groupby("time.weekday").sum().values.ravel()).pvalue > 0.001
