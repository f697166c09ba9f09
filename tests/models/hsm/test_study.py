from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.records.record import as_record
from jaxhydro.study.record import RecordTable
from jaxhydro.study.run import run_study

pytestmark = pytest.mark.slow
CONFIGS = Path(__file__).parents[3] / "configs"


def study(folder, monthly, tables):
    monthly.rename_axis("date").to_csv(folder / "rain.csv")
    (folder / "study.toml").write_text(f'kind = "regimes"\n[record]\nfiles = "rain.csv"\nvariable = "rain"\n{tables}')
    return folder / "study.toml"


@pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
def test_a_study_writes_its_report_tables_and_fits(monthly, tmp_path):
    tables = '[model.options.hsm]\nstart_month = "best"\nchains = 10\nwarmup = 200\nthin = 5\n'
    tables += "[simulation]\nreplicates = 50\n[record_length]\nlengths = [150]\nseparations = [1]\nrecords = 4"
    out = tmp_path / "out"
    outcome = run_study(study(tmp_path, monthly, tables), out, False)[0]
    assert "from July" in outcome.answer
    html = (out / "report.html").read_text()
    for title in ("The annual record", "Water years", "Next year", "Checks against the record", "long enough"):
        assert title in html
    for title in ("Two states against one", "Bayes factor, any month", "nested R-hat"):
        assert title in html
    regimes = pd.read_csv(out / "regimes.csv", index_col="site")
    assert regimes["ssi"].item() == pytest.approx(jh.load(out / "fit-hsm.nc").regimes()["ssi"].item())
    with xr.open_dataset(out / "checks.nc") as checks:
        assert list(checks["model"].values) == ["hsm", "ar1-moments"]


def test_the_record_table_gives_a_model_the_variable_and_the_months_that_were_asked_for(monthly):
    record = as_record(monthly.assign(evap=1.0).rename(columns={"gauge": "rain"}))
    assert list(RecordTable(files=["x"], variable="evap").narrowed(record)) == ["evap"]
    assert list(RecordTable(files=["x"]).narrowed(record)) == ["rain", "evap"]
    # Annual totals would already have lost the years that the model's own tolerance is meant to keep.
    assert "time" in RecordTable(files=["x"]).for_model(record, "year", {"tolerance": 0.1}).dims


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ('[model]\nnames = ["latent"]', "compares annual models"),
        ("[model.options]\nchains = 3", r"as in \[model.options.hsm\]"),
        ("[model.options.ar1-moments]\nskew = true", "Did you mean 'skewed'"),
        ('[record_length]\nsite = "gage"', "Did you mean 'gauge'"),
        ("[record_length]\nlengths = [2]", "record_length.lengths"),
    ],
)
def test_mistakes_are_found_before_any_sampling(monthly, tmp_path, tables, message):
    with pytest.raises(jh.InputError, match=message):
        run_study(study(tmp_path, monthly, tables), tmp_path / "out", False)
    assert not (tmp_path / "out" / "report.html").exists()


@pytest.mark.validation
@pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
def test_the_example_study_finds_the_regimes_that_were_put_in(tmp_path):
    suggested = run_study(CONFIGS / "regimes.toml", tmp_path / "out", False)[0].summary["suggested"]
    assert list(suggested[["Coast", "Range", "Plains"]]) == ["hsm", "hsm", "ar1-moments"]


@pytest.mark.parametrize("model", ["ar1-moments", "hsm"])
def test_one_gauge_feeds_a_reservoir_and_a_catchment_of_several_is_refused(model, gauges, states):
    def system(weights):
        catchment, criteria = (
            {"weights": weights, "intercept": 0.0, "slope": 1.0},
            [{"name": "low", "below": 0.5, "at_most": 0.1}],
        )
        return jh.System(catchment=catchment, reservoir={"capacity": 1000.0}, criteria=criteria)

    fit = states if model == "hsm" else jh.fit(gauges, model)
    risk = jh.drought_risk(fit, system({"clear": 1.0}), [100, 3000], years=200, replicates=20)
    np.testing.assert_allclose(risk["probability"].mean("replicate").squeeze(), [0, 1], atol=0.02)
    with pytest.raises(jh.InputError, match="hmm"):
        jh.drought_risk(fit, system({"clear": 0.5, "plain": 0.5}), [100], years=200, replicates=20)
