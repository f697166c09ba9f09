import errno
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from known import KnownFit, system

import jaxhydro as jh
from jaxhydro.engine import runner
from jaxhydro.engine.plan import Plan

FIT = KnownFit(doubt=20.0)


@pytest.fixture(scope="module")
def large():
    return FIT.generate(150, 300, seed=3)


@given(years=st.integers(1, 150), replicates=st.integers(1, 300), threads=st.integers(1, 3), small=st.booleans())
def test_a_replicate_depends_on_the_seed_and_its_number_alone(large, years, replicates, threads, small):
    with jh.compute(threads=threads, memory="100kB" if small else "1GB"):
        found = FIT.generate(years, replicates, seed=3)
    np.testing.assert_array_equal(found["rain"], large["rain"][:replicates, :years])


def test_an_ensemble_is_like_the_record(large):
    assert large["rain"].dims == ("replicate", "year", "site")
    assert large["rain"].attrs["units"] == "mm"
    xr.testing.assert_equal(large["lat"], FIT.record["lat"])
    assert not np.isin(FIT.generate(20, 2, seed=4)["rain"].values, large["rain"].values[:2, :20]).any()


def test_simulation_stays_in_float32_when_the_user_has_turned_on_float64(large):
    jax.config.update("jax_enable_x64", True)
    try:
        found = FIT.generate(150, 3, seed=3)["rain"]
    finally:
        jax.config.update("jax_enable_x64", False)
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, large["rain"][:3], rtol=1e-5)


def test_an_ensemble_too_large_for_memory_is_refused_with_its_size_and_the_alternative():
    with pytest.raises(jh.InputError, match=r"needs about 24.0 TB .*export"):
        FIT.generate(1e6, 1e6)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"years": 0}, "years must be from 1"),
        ({"replicates": 2.5}, "replicates must be a whole number"),
        ({"seed": -1}, "seed must be from 0"),
        ({"uncertainty": "posterier"}, "Did you mean 'posterior'"),
        ({"step": "month"}, "with_months"),
    ],
)
def test_a_bad_request_is_named(options, words):
    with pytest.raises(jh.InputError, match=words):
        FIT.generate(**options)


def test_a_bad_memory_budget_is_named():
    with pytest.raises(jh.InputError, match="such as '500MB'"), jh.compute(memory="plenty"):
        pass


class Tasks:
    """Counts the engine's tasks, and stops a run as Ctrl-C would."""

    def __init__(self, monkeypatch):
        self.done, self.stop_at, self.work, self.stopped = 0, None, runner._work, []
        monkeypatch.setattr(runner, "_work", self)

    def __call__(self, job, task):
        # A stopped run does not wait for its thread, which may take up one more task after the next run has begun.
        if self.done == self.stop_at or job in self.stopped:
            self.stopped.append(job)
            raise KeyboardInterrupt
        self.done += 1
        return self.work(job, task)

    def interrupt(self, work, after):
        self.done, self.stop_at = 0, after
        with pytest.raises(KeyboardInterrupt), jh.compute(threads=1, memory="100kB"):
            work()
        self.done, self.stop_at = 0, None


@pytest.fixture
def tasks(monkeypatch):
    return Tasks(monkeypatch)


def test_a_stopped_generation_resumes_and_redoes_a_damaged_task(large, tasks, tmp_path):
    def work():
        return FIT.generate(150, 300, seed=3, checkpoint=tmp_path / "kept")

    tasks.interrupt(work, after=10)
    damaged = min((tmp_path / "kept").glob("*.task"))
    damaged.write_bytes(damaged.read_bytes()[:500] + b"?" * 8 + damaged.read_bytes()[508:])
    with jh.compute(threads=1, memory="100kB"):
        xr.testing.assert_identical(work(), large)
    assert tasks.done == 3 * 8 - 10 + 1
    assert not list(tmp_path.iterdir())


def test_a_stopped_sweep_resumes(tasks, tmp_path):
    def work(checkpoint=tmp_path / "kept"):
        return jh.sweep(FIT, system(), {"capacity": [800, 1200]}, years=300, replicates=300, checkpoint=checkpoint)

    expected, all_tasks = work(None), tasks.done
    tasks.interrupt(work, after=12)
    xr.testing.assert_identical(work(), expected)
    assert tasks.done == all_tasks - 12


def test_a_checkpoint_from_other_inputs_or_another_version_is_refused_and_kept(tasks, tmp_path):
    tasks.interrupt(lambda: FIT.generate(150, 300, checkpoint=tmp_path), after=3)
    before = sorted(tmp_path.iterdir())
    for fit, seed in ((FIT, 1), (KnownFit(doubt=21.0), 0), (FIT.with_scenario(mean=0.9), 0)):
        with pytest.raises(jh.InputError, match="different inputs"):
            fit.generate(150, 300, seed, checkpoint=tmp_path)
    manifest = tmp_path / "checkpoint.json"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"jaxhydro": "0.0.1"}))
    with pytest.raises(jh.InputError, match=r"made by jaxhydro 0\.0\.1"):
        FIT.generate(150, 300, checkpoint=tmp_path)
    assert sorted(tmp_path.iterdir()) == before


def test_a_folder_of_other_files_is_not_taken_as_a_checkpoint(tmp_path):
    (tmp_path / "notes.task").write_text("mine")
    with pytest.raises(jh.InputError, match="other than a checkpoint"):
        FIT.generate(checkpoint=tmp_path)
    assert (tmp_path / "notes.task").read_text() == "mine"


def test_a_full_disk_is_a_clear_error_that_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    fit = jh.from_parameters("ar1-moments", {"mean": 800, "sd": 200, "skew": 0.5, "lag1": 0.1})
    fit.save(tmp_path / "fit.nc")
    earlier = (tmp_path / "fit.nc").read_bytes()

    def fill_up(path, data):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(type(tmp_path), "write_bytes", fill_up)
    with pytest.raises(jh.InputError, match="disk filled up"):
        fit.save(tmp_path / "fit.nc")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [earlier]


def test_series_in_any_order_land_at_their_own_sites():
    simulator = FIT.simulator()
    plain = simulator.generate(runner.Run(30, 2))["rain"]
    first, second, third = plain["site"].values.tolist()
    mixed = replace(
        simulator,
        series=(("rain", third), ("evap", second), ("rain", first)),
        record=simulator.record.assign(evap=simulator.record["rain"]),
    ).generate(runner.Run(30, 2))
    gap = np.full((2, 30), np.nan)
    np.testing.assert_array_equal(mixed["rain"], np.dstack([plain[..., 2], gap, plain[..., 0]]))
    np.testing.assert_array_equal(mixed["evap"], np.dstack([gap, plain[..., 1], gap]))


@given(years=st.integers(1, 20_000), replicates=st.integers(1, 9), workers=st.integers(1, 8))
def test_evened_tasks_fit_their_buffers_and_keep_to_whole_blocks(years, replicates, workers):
    plan = Plan(SimpleNamespace(stride=16), 1, False, 256, 16, False, None).evened(years, replicates, workers)
    assert plan.task_years in range(16, 257, 16)
    assert sum(len(span) for _, span in plan.chains(years, replicates)) == years * replicates


def test_a_short_run_is_shared_evenly():
    plan = Plan(SimpleNamespace(stride=16), 1, False, 256, 16, False, None).evened(640, 1, 2)
    assert [len(span) for _, span in plan.chains(640, 1)] == [160] * 4


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="only Linux limits a process's mappings")
def test_compiled_programs_are_forgotten_before_their_mappings_crash_the_process():
    script = """
import time
import jaxhydro as jh
from jaxhydro.common.machine import share_of_mappings
from jaxhydro.engine import devices

fit = jh.load("tests/stored/1/fit-ar1.nc")
first = fit.generate(5, 2)
devices.spread(abs, [1])
before = share_of_mappings()
devices._CROWDED = before / 2
time.sleep(1.1)
devices.spread(abs, [1])
assert share_of_mappings() < 0.95 * before
assert fit.generate(5, 2).equals(first)
"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])
