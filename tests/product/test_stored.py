"""What users saved with an earlier release must open, whole. The files hold synthetic data."""

import json
import shutil
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.common.store import FORMAT_VERSION
from jaxhydro.models import catalogue
from jaxhydro.models.river.fit import RiverFit

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
STORED = Path(__file__).parents[1] / "stored"


def newest(name):
    return max(STORED.glob(f"*/{name}"))


def stored(pattern):
    paths = sorted(STORED.glob(f"*/{pattern}"))
    cases = [(path, json.loads((path.parent / "expected.json").read_text())[path.name]) for path in paths]
    # Each takes a compilation or two, so the quick tests keep to the oldest format, which has the most to lose.
    cases = [pytest.param(*case, marks=[pytest.mark.slow] * (case[0].parent.name != "1")) for case in cases]
    return pytest.mark.parametrize(("path", "expected"), cases, ids=[f"{p.parent.name}/{p.name}" for p in paths])


def assert_totals(ensemble, expected):
    assert set(ensemble) == set(expected)
    for name, totals in expected.items():
        found = ensemble[name].astype(float).sum("year" if "year" in ensemble.dims else "time")
        np.testing.assert_allclose(found, totals, rtol=1e-4)


@stored("fit-*.nc")
def test_a_saved_fit_generates_what_it_did_when_it_was_saved(path, expected, tmp_path):
    fit = jh.load(path)
    assert (fit.model, dict(fit.record.sizes)) == (expected["model"], expected["record"])
    assert_totals(fit.generate(30, 2, seed=1), expected["totals"])
    assert "<table" in fit._repr_html_()
    fit.save(tmp_path / "again.nc")
    assert jh.load(tmp_path / "again.nc").summary().equals(fit.summary())


@stored("runoff.nc")
def test_a_saved_runoff_model_gives_the_flows_that_it_did(path, expected):
    runoff = jh.load(path)
    assert_totals(runoff.simulate(runoff.record, 2, seed=1), expected["totals"])


@stored("ensemble*")
def test_an_exported_ensemble_reads_back(path, expected):
    assert_totals(jh.read(path), expected["totals"])


@stored("result.nc")
def test_a_saved_result_opens_and_plots(path, expected):
    result = xr.load_dataset(path)
    assert result["yield"].values.tolist() == expected["yield"]
    assert jh.plot.yield_curves(result).axes[0].lines[0].get_ydata().tolist() == expected["yield"]


def test_every_kind_of_fit_has_a_fixture():
    assert list(STORED.glob(f"{FORMAT_VERSION}/fit-*.nc"))
    found = {type(jh.load(newest(name))) for name in {path.name for path in STORED.glob("*/fit-*.nc")}}
    assert found == {catalogue.fit_class(name, catalogue._STORED) for name in catalogue._STORED} | {RiverFit}


@pytest.mark.parametrize(("name", "opener"), [("fit-ar1.nc", jh.load), ("ensemble.nc", jh.read)])
def test_a_file_from_a_later_release_is_refused(name, opener, tmp_path):
    path = shutil.copyfile(newest(name), tmp_path / name)
    with h5py.File(path, "r+") as file:
        file.attrs["jaxhydro_format"] = FORMAT_VERSION + 1
    with pytest.raises(jh.InputError, match="upgrade"):
        opener(path)


def test_a_damaged_or_foreign_file_is_named(tmp_path):
    whole = (newest("fit-ar1.nc")).read_bytes()
    with h5py.File(newest("fit-ar1.nc")) as file:
        at = file["parts/posterior/m"].id.get_chunk_info(0).byte_offset + 50
    for contents in (b"", b"year,rain\n", whole[: len(whole) // 2], whole[:at] + b"\xff\0" * 4 + whole[at + 8 :]):
        (tmp_path / "broken.nc").write_bytes(contents)
        with pytest.raises(jh.InputError, match=r"broken\.nc is damaged"):
            jh.load(tmp_path / "broken.nc")
    with pytest.raises(jh.InputError, match=r"not a saved fit\. It holds: ensemble"):
        jh.load(newest("ensemble.nc"))
