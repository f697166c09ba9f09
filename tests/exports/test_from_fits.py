"""Exports that generate as they write."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from known import KnownFit
from models.tpm import boggy

import jaxhydro as jh
from jaxhydro.engine import runner
from jaxhydro.exports import netcdf

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "ignore::xarray.SerializationWarning")
RUN = {"years": 30, "replicates": 300, "seed": 4}


@pytest.fixture(scope="module")
def fit():
    table = pd.DataFrame({"mean": [600, 900], "sd": 150, "skew": 0.5, "lag1": 0.3}, ["007", "Oakey"])
    return jh.from_parameters("ar1-moments", table, start_month=4)


def test_the_file_holds_what_generate_gives(fit, tmp_path):
    expected = fit.generate(**RUN, start_year=1900)
    fit.save(tmp_path / "fit.nc")
    with xr.open_dataset(jh.export(tmp_path / "fit.nc", tmp_path / "out.nc", **RUN, start_year=1900)) as found:
        xr.testing.assert_equal(found, expected)
        assert (found.attrs["start_month"], found.attrs["seed"], found.attrs["model"]) == (4, 4, "ar1-moments")
    found = jh.read(jh.export(fit, tmp_path / "out", format="csv-by-replicate", **RUN, split_years=10))
    np.testing.assert_allclose(found["rain"], expected["rain"].values.reshape(900, 10, 2), atol=5.01e-4)


def test_an_interrupted_export_leaves_no_file_and_resumes(fit, tmp_path, monkeypatch):
    # A set, since a thread of the interrupted run may report its task after the next run has begun.
    tasks, work = set(), runner._work
    monkeypatch.setattr(runner, "_work", lambda job, task: tasks.add((task.replicates, task.years)) or work(job, task))
    undisturbed = jh.read(jh.export(fit, tmp_path / "whole.nc", **RUN))
    all_tasks = len(tasks)

    def interrupt(data):
        if data["replicate"][0] > 0:
            raise KeyboardInterrupt
        return []

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(netcdf, "labels_of", interrupt)
        jh.export(fit, tmp_path / "out.nc", **RUN, checkpoint=tmp_path / "kept")
    assert sorted(path.name for path in tmp_path.iterdir()) == ["kept", "whole.nc"]
    tasks.clear()
    resumed = jh.read(jh.export(fit, tmp_path / "out.nc", **RUN, checkpoint=tmp_path / "kept"))
    xr.testing.assert_identical(resumed, undisturbed)
    assert len(tasks) == all_tasks - 2 and not (tmp_path / "kept").exists()


def test_what_cannot_be_written_is_refused_before_generating(fit, tmp_path):
    with pytest.raises(jh.InputError, match="needs about"):
        jh.export(fit, tmp_path / "out.nc", years=10**9, replicates=10**6)
    with pytest.raises(jh.InputError, match="csv-by-replicate"):
        jh.export(fit, tmp_path / "out", replicates=10**6)
    with pytest.raises(jh.InputError, match="split_years"):
        jh.export(fit, tmp_path / "out", format="sdt", years=10_001)
    assert not any(tmp_path.iterdir())


@pytest.mark.validation
def test_daily_rain_evaporation_and_phase(data, tmp_path):
    fit = jh.fit(jh.read(sorted((data / "daily" / "darling-downs").glob("*.p51"))), "latent", regime="paleo")
    run = {"years": 40, "replicates": 2, "start_year": 2000}
    expected = fit.generate(**run)
    with xr.open_dataset(jh.export(fit, tmp_path / "out.nc", **run)) as found:
        xr.testing.assert_equal(found, expected)
    found = jh.read(jh.export(fit, tmp_path / "out", format="sdt", **run))
    xr.testing.assert_allclose(found, expected.drop_vars("phase"), atol=5.01e-4)
    totals = jh.read(jh.export(fit, tmp_path / "years", format="csv-by-site", step="year", **run))
    np.testing.assert_allclose(totals["rain"], jh.annual(expected)["rain"], rtol=1e-5)


def test_a_users_own_attributes_never_stop_a_save_or_an_export(tmp_path):
    notes = {
        "made": np.datetime64("2020-01-02"),
        "checked": True,
        "by": None,
        "ragged": [[1], [2, 3]],
        "tags": ["a", "b"],
    }
    record = jh.annual(KnownFit().record).assign_attrs(notes)
    record["rain"].attrs |= notes
    fit = jh.fit(record, "ar1-moments")
    fit.save(tmp_path / "fit.nc")
    assert fit.record.attrs["checked"] is True
    kept = jh.load(tmp_path / "fit.nc").record.attrs
    assert [kept[key] for key in notes] == ['"2020-01-02"', "true", "null", "[[1], [2, 3]]", ["a", "b"]]
    ensemble = fit.generate(12).assign_attrs(notes)
    for name in ("run.nc", "run"):
        jh.export(ensemble, tmp_path / name)
        np.testing.assert_allclose(jh.read(tmp_path / name)["rain"].squeeze(), ensemble["rain"].squeeze(), atol=0.06)


def test_ten_thousand_dated_years_start_in_year_zero_unless_told_otherwise(fit, tmp_path):
    lines = (jh.export(fit, tmp_path / "out", format="sdt", years=10_000) / "rain_007.sdt").read_text().splitlines()
    assert (len(lines), lines[0][:10], lines[-1][:10]) == (10_000, "0000 04 01", "9999 04 01")
    assert jh.read(jh.export(fit, tmp_path / "undated", years=10_000))["year"][0] == 1
    with pytest.raises(jh.InputError, match="set start_year to 0"):
        jh.export(fit, tmp_path / "late", format="sdt", years=10_000, start_year=1)


@pytest.mark.validation
def test_ten_thousand_years_of_days_go_in_one_two_column_file(tmp_path):
    daily = boggy.build()
    table = pd.read_csv(jh.export(daily, tmp_path / "out", years=10_000) / "rain_site.csv")
    assert table.shape == (3_652_425, 2) and list(table["date"].iloc[[0, -1]]) == ["0000-01-01", "9999-12-31"]
    np.testing.assert_allclose(table["site"], daily.generate(10_000, start_year=0)["rain"][0, :, 0], atol=5.1e-4)
