"""Readings more often than daily, and times in UTC, against pandas' own resampling and time zones."""

import numpy as np
import pandas as pd
import pytest

import jaxhydro as jh

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")


def readings(name="rain (mm)", every="1h", start="2001-03-13", days=5, zone=None):
    times = pd.date_range(start, periods=days * (pd.Timedelta("1D") // pd.Timedelta(every)), freq=every, tz=zone)
    return pd.Series(np.random.default_rng(0).gamma(1, 1, len(times)).round(2), times.rename("time"), name=name)


def same(record, expected):
    found = record.to_dataarray()[0, :, 0].to_series().dropna()
    assert found.index.strftime("%F").tolist() == expected.index.strftime("%F").tolist()
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(("every", "hour"), [("1h", 0), ("1h", 9), ("15min", 7.5), ("6h", 6)])
def test_amounts_add_up_to_whole_days_only(read, every, hour):
    rain = readings(every=every)
    full = len(rain) // 5
    rain = rain.drop(rain.index[2 * full + full // 2])
    expected = rain.shift(freq=-pd.Timedelta(hours=hour)).resample("D").sum(min_count=full).dropna()
    same(read(rain.to_csv(), day_start=hour), expected)


@pytest.mark.parametrize(("name", "factor"), [("flow (m3/s)", 1), ("rain (mm/h)", 24), ("flow (ML)", 48)])
def test_rates_are_averaged_and_volumes_added(read, name, factor):
    values = readings(name, "30min")
    same(read(values[::-1].to_csv()), values.resample("D").mean() * factor)


@pytest.mark.parametrize(
    "spelling", ["%d/%m/%Y %I:%M %p", "%Y%m%d%H", "%Y%m%d%H%M", "%Y-%m-%d,%H:%M", "%Y-%m-%d,%H", "%Y-%m-%d,%H%M"]
)
def test_spellings_of_the_time(read, spelling):
    rain = readings()
    rows = "".join(f"{time:{spelling}},{value}\n" for time, value in rain.items())
    same(
        read(f"date,{'hour,' * (',' in spelling)}rain\n{rows}", day_start=9),
        rain[9:-15].shift(-9, "h").resample("D").sum(),
    )


def test_a_workbook_keeps_its_times(tmp_path):
    readings().to_excel(tmp_path / "a.xlsx")
    same(jh.read(tmp_path / "a.xlsx"), readings().resample("D").sum())


def test_a_file_cut_at_the_ends_of_its_hours(write):
    rain = readings(start="2001-03-13 01:00")
    with pytest.warns(jh.Notice, match="as the end of its interval"):
        same(jh.read(write(rain.to_csv())), rain.resample("D", closed="right").sum())


def test_days_keep_24_hours_when_the_clocks_change(read):
    rain = readings(start="2001-03-23", zone="Europe/Oslo")
    same(read(rain.to_csv()), rain.tz_convert("Etc/GMT-1").resample("D").sum())


def test_hours_in_utc_become_local_days(read):
    rain = readings(zone="UTC")
    same(read(rain.to_csv(), utc_offset=10), rain.tz_convert("Etc/GMT-10").resample("D").sum(min_count=24).dropna())


@pytest.mark.parametrize("every", ["D", "MS"])
def test_local_midnights_written_in_utc_need_the_offset(read, every):
    local = pd.Series(np.arange(200.0), pd.date_range("2001", periods=200, freq=every, tz="Europe/Oslo"), name="flow")
    text = local.tz_convert("UTC").to_csv(index_label="time")
    with pytest.raises(jh.InputError, match=r"23:00 UTC.*utc_offset="):
        read(text)
    same(read(text, utc_offset=1), local)
    assert read(text, utc_offset=0)["time"][0] < pd.Timestamp("2001")


def test_readings_that_make_no_day_are_refused(read):
    with pytest.raises(jh.InputError, match="no day has them all"):
        read(readings().iloc[[1, 2, 3, 30, 31]].to_csv())
    with pytest.raises(jh.InputError, match="two readings on 2001-03-14"):
        read((readings().iloc[[1, 30, 31, 70, 110]] * 0 + 0.2).to_csv())
    with pytest.raises(jh.InputError, match="duplicate time"):
        read(pd.concat([readings(), readings() + 1]).to_csv())
    with pytest.raises(jh.InputError, match="day_start must be"):
        read(readings().to_csv(), day_start=900)
