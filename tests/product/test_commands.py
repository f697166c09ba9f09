"""The command line and study files, as a user meets them."""

import hashlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known import months

import jaxhydro as jh
from jaxhydro.cli import doctor

SYSTEM = """
[catchment]
weights = { a = 1.0 }
intercept = -500
slope = 1.5
[reservoir]
capacity = 1000
unit = "GL"
restrictions = [{ below = 0.5, cut = 0.1 }]
[[criteria]]
name = "security"
below = 0.05
at_most = 0.01
"""
STUDY = f"""
title = "Dam <b>one</b>"
[record]
files = "rain.csv"
variable = "rain"
use = "a"
[model]
names = "ar1-moments"
[simulation]
years = 200
replicates = 50
{SYSTEM}
"""
SMALL = "--years", 200, "--replicates", 50


@pytest.fixture(autouse=True)
def files(workspace):
    months()["rain"].to_pandas().round(1).to_csv("rain.csv", index_label="date")
    (workspace / "system.toml").write_text(SYSTEM)
    (workspace / "study.toml").write_text(STUDY)


@pytest.fixture
def answer(command):
    def run(*words):
        code, out, err = command(*words, "--json")
        assert code == 0, err
        return json.loads(out, parse_constant=pytest.fail)

    return run


def test_a_saved_fit_opens_without_the_samplers_libraries():
    code = "import sys, jaxhydro as jh; jh.load(sys.argv[1]); sys.exit(bool({'numpyro', 'optax'} & set(sys.modules)))"
    stored = Path(__file__).parents[1] / "stored" / "2" / "fit-mixture.nc"
    assert subprocess.run([sys.executable, "-c", code, stored]).returncode == 0


def test_help_loads_no_numerical_library():
    code = "import sys, jaxhydro.cli.app; sys.exit(bool({'jax', 'numpy', 'pandas'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.slow
def test_the_single_steps_agree_with_the_library(answer, command, workspace):
    described = answer("describe", "rain.csv", "--start-month", 7)
    assert described["statistics"][0]["mean"] == pytest.approx(
        jh.describe(jh.read("rain.csv"), start_month=7)["mean"]["a"]
    )
    assert described["series"][0] | {"start": "1950-01", "complete": 1.0} == described["series"][0]

    assert answer("fit", "rain.csv", "--model", "ar1-moments", "--use", "a")["model"] == "ar1-moments"
    fit, system = jh.load("fit.nc"), jh.System.from_toml("system.toml")
    best = jh.reservoir_yield(fit, system, years=200, replicates=50)
    assert answer("yield", "fit.nc", "system.toml", *SMALL)["yield"] == best.value
    assert repr(best) in command("yield", "fit.nc", "system.toml", *SMALL)[1]
    needed = jh.required_capacity(fit, system, 300, years=200, replicates=50)
    assert answer("yield", "fit.nc", "system.toml", *SMALL, "--demand", 300)["capacity"] == needed.value

    swept = answer("sweep", "fit.nc", "system.toml", *SMALL, "--vary", "capacity=500:1500:3", "--vary", "cut=0.1,0.2")
    assert swept["table"][2]["yield"] == best.value == xr.load_dataset("jaxhydro-sweep/sweep.nc")["yield"][1, 0]
    assert pd.read_csv("jaxhydro-sweep/sweep.csv")["yield"][2] == pytest.approx(best.value)

    answer("generate", "fit.nc", *SMALL, "--seed", 2)
    np.testing.assert_array_equal(xr.load_dataset("ensemble.nc")["rain"], fit.generate(200, 50, 2)["rain"])
    assert answer("export", "ensemble.nc", "--out", "text")["files"] >= 50
    assert answer("export", "fit.nc", "--out", "wide", "--format", "csv-by-site")["files"] >= 1
    assert {row["statistic"] for row in answer("evaluate", "fit.nc", "--replicates", 50)["table"]} >= {"mean", "low10"}
    assert not list(workspace.glob("*.checkpoint"))


def test_a_study_writes_its_report_results_and_provenance_and_replaces_them_only_when_asked(answer, command, workspace):
    found = answer("run", "study.toml", "--out", "out")
    report = (workspace / "out" / "report.html").read_text(encoding="utf-8")
    assert report.index("This system can promise") < report.index("<table")
    assert "Dam &lt;b&gt;one" in report
    assert 'src="http' not in report
    resolved = json.loads((workspace / "out" / "study.json").read_text(encoding="utf-8"))
    assert resolved["sha256"] == {"rain.csv": hashlib.sha256((workspace / "rain.csv").read_bytes()).hexdigest()}
    assert (resolved["seed"], resolved["versions"]["jaxhydro"]) == (0, jh.__version__)
    again = jh.reservoir_yield(jh.load("out/fit.nc"), jh.System.from_toml("system.toml"), years=200, replicates=50)
    assert found["table"][0]["yield"] == again.value

    assert command("run", "study.toml", "--out", "out")[0] == 2
    (workspace / "out" / "mine.txt").write_text("keep")
    (workspace / "study.toml").write_text(f"{STUDY}\n[sweep]\ncapacity = [900]")
    answer("run", "study.toml", "--out", "out", "--overwrite")
    left = {each.name for each in (workspace / "out").iterdir()}
    assert {"mine.txt", "sweep.csv"} <= left
    assert "yield.csv" not in left


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        (
            "replicates = 50",
            "replicats = 50",
            "study.toml, in simulation: Unknown key 'replicats'. Did you mean 'replicates'?",
        ),
        ("title", 'kind = "yeild"\ntitle', "Did you mean 'yield'?"),
        ("{ a = 1.0 }", "{ z = 1.0 }", "Unknown site 'z'"),
        ('"rain.csv"', '"rian.csv"', "rian.csv"),
        ("ar1-moments", "ar1-momnets", "Did you mean 'ar1-moments'?"),
        ('names = "ar1-moments"', 'names = "ar1"\noptions = { chain = 2 }', "Did you mean 'chains'?"),
        ('use = "a"', 'use = "a"\nlast_year = 1952', "years"),
        ("intercept = -500", "intercept = -5000", "No demand meets the criterion 'security'"),
        ("title", 'system = "system.toml"\ntitle', "either system"),
        ("at_most = 0.01", "at_most = 0.01\n[sweep]\ncapacity = [0]", "impossible at capacity = 0"),
    ],
)
def test_a_mistake_exits_2_with_one_message_and_writes_nothing(command, workspace, old, new, words):
    (workspace / "study.toml").write_text(STUDY.replace(old, new))
    before = set(workspace.iterdir())
    code, out, err = command("run", "study.toml", "--out", "out")
    assert (code, out, err.count("Error: ")) == (2, "", 1)
    assert words in err
    assert set(workspace.iterdir()) == before


@pytest.mark.parametrize(("value", "words"), [(-3.0, "negative"), (50.0, "constant")])
def test_an_impossible_record_names_its_site(command, value, words):
    table = pd.read_csv("rain.csv")
    table.assign(b=value).to_csv("rain.csv", index=False)
    code, _, err = command("fit", "rain.csv")
    assert code == 2
    assert words in err
    assert "'b'" in err or " b" in err.split("Error:")[1]


def test_doctor_passes_and_warns_of_a_gpu_that_jax_cannot_use(answer, monkeypatch):
    monkeypatch.setattr(doctor, "nvidia_gpu_present", lambda: True)
    found = answer("doctor")
    assert found["ok"]
    assert len(found["checks"]) == 5
    assert ("no CUDA support" in "".join(found["notices"])) == (found["devices"][0]["platform"] == "cpu")


def test_doctor_names_a_dependency_that_is_too_old(monkeypatch):
    monkeypatch.setattr("importlib.metadata.requires", lambda _: ["numpy>=999", "scipy>=1", "absent; extra == 'cuda'"])
    assert doctor.outdated() == [f"numpy>=999 (this is {np.__version__})"]


def test_doctor_fails_when_the_arithmetic_is_wrong(command, monkeypatch):
    monkeypatch.setattr("jaxhydro.core.noise.threefry", lambda key, counter: (counter[0] + key[0], counter[1] + key[1]))
    monkeypatch.setattr("jaxhydro.engine.runner.collect", lambda *given: collected(given[2]))

    def collected(run):
        return type("Ensemble", (), {"output": (np.ones((run.replicates, run.years, 1, 1)),)})

    code, out, _ = command("doctor")
    assert code == 1
    assert "FAILED" in out


def test_describe_still_says_what_it_read_when_no_year_is_complete(answer):
    pd.read_csv("rain.csv")[:5].to_csv("short.csv", index=False)
    found = answer("describe", "short.csv", "--report", "short.html")
    assert (found["series"][0]["end"], found["statistics"]) == ("1950-05", [])


@pytest.mark.slow
def test_overwriting_never_costs_a_run_its_own_inputs(answer, command, workspace):
    answer("run", "study.toml", "--out", "out")
    answer("sweep", "out/fit.nc", "system.toml", *SMALL, "--vary", "capacity=900", "--out", "out", "--overwrite")
    before = {name: (workspace / name).read_bytes() for name in ("out/fit.nc", "rain.csv")}
    for words in (
        ("generate", "out/fit.nc", "--out"),
        ("fit", "rain.csv", "--out"),
        ("describe", "rain.csv", "--report"),
    ):
        code, _, err = command(*words, words[1], "--overwrite")
        assert (code, "is an input" in err) == (2, True)
    assert {name: (workspace / name).read_bytes() for name in before} == before


@pytest.mark.slow
def test_a_study_labels_its_scenario_and_survives_a_demand_that_no_capacity_meets(answer, workspace):
    study = STUDY.replace("years = 200", "years = 5000")
    (workspace / "study.toml").write_text(f"demand = 1e5\n{study}\n[scenario]\nmean = 0.9")
    found = answer("run", "study.toml", "--out", "out")
    assert "what-if" in found["answer"]
    assert "what-if" in pd.read_csv("out/yield.csv")["scenario"][0]
    assert "There is no required capacity" in "".join(found["notices"])


@pytest.mark.slow
def test_the_report_gives_the_runoff_line_of_the_years_that_the_model_chose(answer, workspace):
    (2 * months()["rain"].sel(site="a").to_series().shift(6)).rename("flow").to_csv("q.csv", index_label="date")
    study = STUDY.replace("intercept = -500\nslope = 1.5", 'inflow = "q.csv"')
    (workspace / "study.toml").write_text(study.replace("[simulation]", "options = { start_month = 7 }\n[simulation]"))
    answer("run", "study.toml", "--out", "out")
    rain = jh.annual(jh.read("rain.csv"), 7)["rain"].sel(site="a").to_series()
    flow = jh.annual(jh.read("q.csv"), 7)["flow"].isel(site=0).to_series()
    slope = np.polyfit(rain[flow.index], flow, 1)[0]
    assert f"inflow is {slope:.4g} × catchment rain" in (workspace / "out" / "report.html").read_text("utf-8")


def test_the_named_variable_is_the_one_described_and_fitted(answer):
    record = months().isel(site=[0])
    record.assign(evap=(record["rain"] + 100).assign_attrs(units="mm")).to_netcdf("both.nc", engine="h5netcdf")
    mean = jh.annual(record)["rain"].mean().item() + 1200
    assert answer("describe", "both.nc", "--variable", "evap")["statistics"][0]["mean"] == pytest.approx(mean)
    answer("fit", "both.nc", "--variable", "evap", "--model", "ar1-moments")
    assert jh.load("fit.nc").record["evap"].mean() == pytest.approx(mean)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("fit", "rain.csv", "--model", "tpm", "--months"), "Leave out --months"),
        (("fit", "configs/data/synthetic-warragamba.csv", "--months"), "this one is annual"),
        (("sweep", "fit.nc", "system.toml", "--vary", "capacity=1:3:1"), "not a step size"),
    ],
)
def test_options_that_cannot_work_are_refused_before_any_fit(command, monkeypatch, words, message):
    monkeypatch.setattr("jaxhydro.models.catalogue.fit_or_compare", pytest.fail)
    code, _, err = command(*words)
    assert code == 2 and message in err
