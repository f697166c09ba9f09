import base64
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from evaluation import plain

import jaxhydro as jh
from jaxhydro.report import daily_grades, daily_phases
from jaxhydro.report.grade_curves import Curve
from jaxhydro.report.grade_sheet import sheet
from jaxhydro.report.page import Report
from jaxhydro.study import demo_daily
from jaxhydro.study.run import run_study

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")
CONFIGS = Path(__file__).parents[2] / "configs"
RECORD = f"[record]\nfiles = '{CONFIGS / 'data' / demo_daily.RECORD}'\n"


@pytest.fixture(scope="module")
def record():
    return plain.toy_record()


def words_of(html):
    return re.sub(r'src="data:[^"]*"', "", html)


def test_the_report_sets_fits_side_by_side_and_keeps_names_as_text(record):
    grades = jh.evaluate({"<i>right": plain.toy(record), "wrong": plain.toy(record, 9)}, replicates=21)
    html = Report("Grades", [daily_grades.verdict(grades)], daily_grades.sections(grades)).html()
    text = words_of(html)
    assert "<i>" not in text and "<b>$" not in text and "&lt;b&gt;$x$" in text
    assert not re.search(r"\bnan\b", text, re.IGNORECASE)
    sheets = [base64.b64decode(each).decode() for each in re.findall(r'svg\+xml;base64,([^"]*)', html)]
    assert len(sheets) == len(plain.SERIES) and not any("nan" in each for each in sheets)
    shown = [each.text for each in ElementTree.fromstring(sheets[0]).iter() if each.text in ("Good", "Fair", "Poor")]
    expected = grades.grades.xs(("rain", "a"), level=["variable", "site"]).T.to_numpy().ravel()
    assert shown == [grade for grade in expected if grade]
    lights = daily_grades.traffic_lights(grades)
    assert lights["wrong"]["rain", "1-year totals"] == "Poor"
    table = daily_grades.wettest_day_table(grades)
    np.testing.assert_allclose(table["wrong, ratio"] / table["<i>right, ratio"], 9 / 5, rtol=1e-5)

    figure = daily_grades.graded_statistic(grades, "monthly totals, sd", variable="evap")
    assert len(figure.axes) == 2
    with pytest.raises(jh.InputError, match="Unknown statistic"):
        daily_grades.graded_statistic(grades, "1-day maxima", variable="evap")


def test_evaporation_alone_has_no_tail_and_no_all_site_average(record):
    grades = jh.evaluate(plain.toy(record), record=record[["evap"]], replicates=21)
    assert [section.title for section in daily_grades.sections(grades)] == ["Grades", "Each site and statistic"]


def test_a_sheet_is_small_and_puts_each_dot_where_it_belongs():
    observed = np.sort(np.random.default_rng(0).gamma(9, 70, 129))
    curve = Curve("1-year totals", "mm", observed, observed * np.array([[[0.9], [1], [1.1]]]), ["Good"])
    svg = sheet([curve] * 16, ["latent"])
    assert len(svg) < 45_000  # two hundred series stay near 10 MB
    dots = next(each for each in ElementTree.fromstring(svg).iter() if each.get("stroke-linecap"))
    x, y = np.array(re.findall(r"m(-?\d+) (-?\d+)", dots.get("d")), int).cumsum(0).T
    assert np.corrcoef(y, observed)[0, 1] < -0.9999 and np.corrcoef(x, curve.x)[0, 1] > 0.9999


def test_the_phase_table_matches_pandas(record):
    totals = record["rain"].sel(site="c").groupby("time.year").sum().to_series()
    positive = totals.index.isin([*range(1896, 1908), *range(1912, 1943)])
    row = daily_phases.phase_table(record).loc["rain", "c"]
    assert row["positive years"] == positive.sum()
    assert row["positive / negative"] == pytest.approx(totals[positive].mean() / totals[~positive].mean())
    assert len(daily_phases.sections(record)[0].items) == 5
    assert daily_phases.sections(plain.toy_record(start_year=3001)) == []


def test_unobserved_evaporation_is_left_out_of_the_phases(record):
    flagged = record.assign_coords(suspect_evap=record["evap"].notnull().variable)
    assert set(daily_phases.phase_table(flagged).index.get_level_values("variable")) == {"rain"}


def test_the_committed_record_is_the_demos(tmp_path):
    demo_daily.write_record(tmp_path)
    committed = CONFIGS / "data" / demo_daily.RECORD
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / demo_daily.RECORD), pd.read_csv(committed), atol=0.11)
    assert committed.stat().st_size < 500_000


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ("[model]\nnames = 'ar1'", "needs daily models"),
        ("[model]\nregimes = ['paleo', 'palaeo']", "Unknown regime 'palaeo'"),
        ("[model]\nnames = 'tpm'\nregimes = 'paleo'", "Unknown option for tpm"),
        ("[model]\nregimes = 'paleo'\noptions = { regime = 'none' }", "given twice"),
        ("[model]\noptions = { perod = [1970, 1980] }", "Did you mean 'period'"),
        ("[simulation]\nfit = 'latent'", "Unknown fit"),
        ("[simulation]\nformat = 'csv'\nyears = 10_001", "split_years"),
        ("[grading]\nfirst_year = 2050", "the record covers 1968 to 2012"),
        ("start_month = 4", "calendar years"),
    ],
)
def test_a_mistake_in_a_study_is_found_before_any_fitting(tmp_path, monkeypatch, tables, words):
    monkeypatch.delattr("jaxhydro.study.daily.fit")
    (tmp_path / "study.toml").write_text(f"kind = 'daily'\n{RECORD}{tables}")
    with pytest.raises(jh.InputError, match=words):
        run_study(tmp_path / "study.toml", tmp_path / "out", False)
    assert not (tmp_path / "out").exists()


@pytest.mark.validation
def test_a_study_of_unlike_models_on_held_out_years(tmp_path):
    study = """
        use = ["Midland", "Lowland"]
        [model]
        names = ["latent", "tpm"]
        regimes = ["none", "paleo"]
        options = { period = [1968, 1990], F = 1.2 }
        [grading]
        first_year = 1991
        replicates = 77
        [simulation]
        fit = "latent-paleo"
        years = 40
        format = "csv"
        split_years = 20
        start_year = 2001
    """
    (tmp_path / "study.toml").write_text(f"kind = 'daily'\n{RECORD}{study}")
    outcome, _ = run_study(tmp_path / "study.toml", tmp_path / "out", False)
    assert list(outcome.fits) == ["fit-latent-none", "fit-latent-paleo", "fit-tpm"]
    assert outcome.summary["tpm"]["evap", "1-year totals"] == "–"
    with xr.open_dataset(tmp_path / "out" / "grades.nc") as grades:
        assert (grades.attrs["first_year"], grades.attrs["last_year"]) == (1991, 2012)
    written = jh.read(tmp_path / "out" / "ensemble")
    assert written.sizes["replicate"] == 2 and set(written.data_vars) == {"rain", "evap"}
    assert not re.search(r"\bnan\b", words_of((tmp_path / "out" / "report.html").read_text()), re.IGNORECASE)


@pytest.mark.validation
def test_the_demo_needs_no_files_and_says_that_it_is_synthetic(tmp_path):
    outcome, _ = run_study(demo_daily.write_inputs(tmp_path), tmp_path / "out", False)
    text = words_of((tmp_path / "out" / "report.html").read_text())
    assert "The record is synthetic" in text and "The record by climate phase" in text
    assert "Persistence and correlation" in text and "with itself, 30 days apart" in text
    assert outcome.summary["multiscale"]["rain", "monthly totals, mean"] == "Good"
    assert (tmp_path / "out" / "ensemble.nc").stat().st_size < 20e6
