"""Checks of months and of daily flow, and of ensembles from other generators."""

import re
from itertools import groupby

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known import KnownFit
from streams import river

import jaxhydro as jh
from jaxhydro.report.fitted import check_sections
from jaxhydro.report.page import Report

RECORD = river(20)
RECORD["flow"][2000:2010, 0] = np.nan
OTHERS = xr.concat([river(21, seed) for seed in range(1, 41)], "replicate")  # the generator that made the record
MONTHS = jh.monthly(OTHERS)


@pytest.fixture(scope="module")
def monthly():
    return jh.evaluate(MONTHS, record=RECORD)


def observed(checks):
    return checks.summary()["observed"].loc["ensemble", "flow"].xs("a", level="site").to_dict()


def test_the_monthly_statistics_are_those_of_pandas(monthly):
    flows, found = jh.monthly(RECORD)["flow"].to_pandas(), observed(monthly)
    own, month = flows["a"], flows.index.month
    logs = np.log(flows + 0.01 * flows.groupby(month).transform("mean"))
    deficit = own.groupby(month).transform("median") - own
    droughts = [list(run) for dry, run in groupby(deficit, lambda each: each > 0) if dry]
    expected = {
        ("mean", "Jun"): own[month == 6].mean(),
        ("sd", "Jun"): own[month == 6].std(),
        ("join", "Jan"): logs["a"][month == 1].corr(logs["a"].shift()),
        ("lag1", "Jul"): logs["a"][month == 7].corr(logs["a"].shift()),
        ("between sites", "Jun"): logs[month == 6].corr()["a"].iloc[1:].mean(),
        ("pair of sites", "c"): np.mean([rows["a"].corr(rows["c"]) for _, rows in logs.groupby(month)]),
        ("drought length", "mean"): np.mean([len(run) for run in droughts]),
        ("drought length", "greatest"): max(map(len, droughts)),
        ("drought depth", "mean"): np.mean([sum(run) for run in droughts]),
        ("drought depth", "greatest"): max(map(sum, droughts)),
    } | {("lowest total", f"{span} months"): own.rolling(span).sum().min() for span in (3, 6, 18, 36)}
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_the_daily_statistics_are_those_of_pandas():
    found = observed(jh.evaluate(OTHERS.isel(replicate=slice(2)), record=RECORD, replicates=2))
    own = RECORD["flow"].sel(site="a").to_series()
    own = own[own.index.strftime("%m-%d") != "02-29"]
    years = [days for _, days in own.groupby(own.index.year) if days.notna().all()]
    change = np.log(own + 0.01 * own.mean()).diff().abs()
    expected = {
        ("flow duration", "95%"): own.quantile(0.05),
        ("7-day low", "1 in 10"): np.quantile([days.rolling(7).mean().min() for days in years], 0.1),
        ("annual maximum", "mean"): np.mean([days.max() for days in years]),
        ("daily change", "between months"): change[(own.index.day == 1) & (own.index.month > 1)].mean(),
        ("daily change", "between years"): change[own.index.day_of_year == 1].mean(),
    }
    assert {key: found[key] for key in expected} == pytest.approx(expected)


def test_the_true_generator_passes_and_one_with_shuffled_months_fails(monthly):
    # Forty replicates' band holds 86% on average. Sites and months share their weather, so the share varies widely.
    assert monthly.coverage()["all"].item() > 0.7
    values = MONTHS["flow"].values.reshape(40, 21, 12, 3)
    shuffled = MONTHS["flow"].copy(data=np.random.default_rng(0).permuted(values, axis=1).reshape(40, -1, 3))
    checks = jh.evaluate(shuffled, record=RECORD)
    assert checks.coverage()["between sites"].item() == 0
    lag1 = checks.summary().xs("lag1", level="statistic")["mean"]
    assert abs(lag1.mean()) < 4 / np.sqrt(19 * 40 * len(lag1))


def test_an_ensemble_may_be_frames_a_file_or_one_long_run_from_any_month(monthly, tmp_path):
    frames = [each.to_pandas() for each in MONTHS["flow"]]
    MONTHS.to_netcdf(tmp_path / "theirs.nc")
    end_to_end = np.concatenate([np.ones((3, 3)), *MONTHS["flow"].values[:, :240]])
    long = pd.DataFrame(
        end_to_end, pd.date_range("1200-10-01", periods=len(end_to_end), freq="MS", unit="s"), list("abc")
    )
    table = jh.evaluate({"frames": frames, "file": tmp_path / "theirs.nc", "long": long}, record=RECORD).summary()
    for name in ("frames", "file", "long"):
        pd.testing.assert_frame_equal(table.loc[name], monthly.summary().loc["ensemble"])


def test_an_ensembles_years_get_the_annual_checks():
    checks = jh.evaluate(MONTHS, record=jh.annual(RECORD, 7), step="year")
    expected = jh.annual(MONTHS, 7)["flow"].sel(site="b").isel(year=slice(19)).std("year", ddof=1).mean()
    assert checks.summary().loc[("ensemble", "b", "sd"), "mean"] == pytest.approx(float(expected))


def test_a_short_ensemble_is_graded_on_as_much_of_the_record():
    with pytest.warns(jh.Notice, match="only its first 12 years"):
        found = observed(jh.evaluate(MONTHS.isel(time=slice(144)), record=RECORD))
    assert found["mean", "Jan"] == pytest.approx(float(jh.monthly(RECORD)["flow"][:144:12, 0].mean()))


@pytest.mark.parametrize(
    ("ensemble", "options", "words"),
    [
        (MONTHS, {"record": None}, "as record="),
        (MONTHS, {"step": "day"}, "by month, so its days"),
        (MONTHS, {"step": "week"}, "Unknown step"),
        (MONTHS, {"uncertainty": "none"}, "Unknown uncertainty"),
        (MONTHS, {"record": jh.annual(RECORD)}, "cannot grade months"),
        (MONTHS.isel(time=slice(60)), {}, "cover 5 years"),
        (MONTHS.isel(replicate=0), {}, "one replicate"),
        (MONTHS.where(MONTHS["time"].dt.year != 1970), {}, "has gaps"),
        (MONTHS.assign_coords(site=list("xyz")), {}, "no series in common"),
        (MONTHS["flow"].assign_attrs(units="GL"), {}, "in GL, and the record has it in m3"),
        (KnownFit(), {"step": "month"}, "with_months"),
    ],
)
def test_what_cannot_be_graded_is_named(ensemble, options, words):
    with pytest.raises(jh.InputError, match=words):
        jh.evaluate(ensemble, **{"record": RECORD} | options)


def test_evaluate_can_fix_the_parameters():
    fit = KnownFit(doubt=100.0, phi=0.0)
    fixed, drawn = (
        jh.evaluate(fit, replicates=256, uncertainty=each).statistics["replicated"].sel(statistic="mean").std().item()
        for each in ("mode", "posterior")
    )
    assert fixed == pytest.approx(180 / np.sqrt(60), rel=0.15)  # 256 replicates give an sd to 4.4%
    assert drawn > 3 * fixed


@pytest.mark.slow
def test_the_report_has_figures_and_keeps_a_name_as_text():
    for step in ("month", "day"):
        checks = jh.evaluate({"<b>$x$": OTHERS}, record=RECORD, step=step)
        page = Report("Checks", [], check_sections(checks)).html()
        assert page.count("data:image/png") == 3
        assert "<b>$" not in page
        assert not re.search(r"\b(nan|NaN|inf|None)\b", re.sub(r'src="[^"]*"', "", page))


@pytest.mark.validation
def test_the_commands_fit_generate_and_grade_days(workspace, command):
    record = "configs/data/synthetic-catchment.csv"
    jh.read(record)[["flow"]].to_netcdf("flow.nc")
    assert command("fit", "flow.nc", "--model", "ar1-moments", "--start-month", 10, "--days")[0] == 0
    assert command("generate", "fit.nc", "--step", "day", "--years", 40, "--replicates", 20)[0] == 0
    made = xr.load_dataset("ensemble.nc", decode_times=xr.coders.CFDatetimeCoder(time_unit="s"))
    np.testing.assert_array_equal(made["flow"], jh.load("fit.nc").generate(40, 20)["flow"])
    code, out, _ = command("evaluate", "ensemble.nc", "--record", "flow.nc", "--step", "month")
    assert code == 0
    assert "drought depth" in out
    assert "record" in command("evaluate", "ensemble.nc")[2]
