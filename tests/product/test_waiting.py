"""What a command keeps between runs, what it says while it works, and how it ends when memory is short."""

import os
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr

import jaxhydro as jh
from jaxhydro.common import progress
from jaxhydro.core.pytree import Pytree, static
from jaxhydro.engine import programs

FIT = Path(__file__).parents[1] / "stored" / "1" / "fit-moments.nc"
TRACES = []


class Power(Pytree):
    base: jax.Array
    exponent: int = static()


def raised(power, shift, times):
    TRACES.append(times)
    return {"value": times * power.base**power.exponent + shift, "nothing": None}


def in_a_new_command(folder, exponent=2, size=3, times=1):
    with programs.kept_in(folder):
        return programs.Program(raised, "times")(Power(jnp.arange(size), exponent), 0.5, times=times)


def test_a_program_is_traced_once_for_each_shape_setting_and_source(tmp_path, monkeypatch):
    TRACES.clear()
    for _ in range(2):
        assert in_a_new_command(tmp_path)["value"].tolist() == [0.5, 1.5, 4.5]
        assert in_a_new_command(tmp_path, exponent=3)["value"].tolist() == [0.5, 1.5, 8.5]
        assert in_a_new_command(tmp_path, times=2)["value"].tolist() == [0.5, 2.5, 8.5]
        assert in_a_new_command(tmp_path, size=1) == {"value": 0.5, "nothing": None}
    assert len(TRACES) == 4
    monkeypatch.setattr(programs, "_source", lambda: b"another release")
    in_a_new_command(tmp_path)
    assert len(TRACES) == 5


def test_a_damaged_program_is_traced_again_and_a_folder_that_cannot_be_written_costs_nothing(tmp_path):
    in_a_new_command(tmp_path)
    [entry] = tmp_path.iterdir()
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-20])
    assert in_a_new_command(tmp_path)["value"][-1] == 4.5
    assert len(entry.read_bytes()) > len(whole) - 20
    assert in_a_new_command(entry / "inside a file")["value"][-1] == 4.5


def jaxhydro(folder, *words, **options):
    settings = {key: value for key, value in os.environ.items() if key != "JAX_COMPILATION_CACHE_DIR"}
    words = [sys.executable, "-m", "jaxhydro", *map(str, words)]
    return subprocess.run(
        words, env=settings | {"XDG_CACHE_HOME": str(folder)}, capture_output=True, text=True, **options
    )


@pytest.mark.slow
def test_a_compilation_that_was_cut_short_heals_and_kept_programs_give_the_librarys_values(tmp_path):
    words = "generate", FIT, "--years", 30, "--replicates", 2, "--out", tmp_path / "out.nc", "--overwrite"
    assert jaxhydro(tmp_path, *words).returncode == 0
    entries = list((tmp_path / "jaxhydro").glob("*span*-cache"))
    for entry in entries:
        entry.write_bytes(entry.read_bytes()[:100])
    again = jaxhydro(tmp_path, *words)
    assert (again.returncode, "cache" in again.stderr) == (0, False)
    assert entries and all(entry.stat().st_size > 100 for entry in entries)
    np.testing.assert_array_equal(jh.read(tmp_path / "out.nc")["rain"], jh.load(FIT).generate(30, 2)["rain"])


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on memory")
def test_a_billion_replicates_under_a_memory_cap_get_one_message(tmp_path):
    capped = (
        f'ulimit -v 7000000; exec "{sys.executable}" -m jaxhydro generate "{FIT}" --replicates 1000000000 --out out.nc'
    )
    done = subprocess.run(["sh", "-c", capped], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, "Traceback" in done.stderr) == (2, False)
    assert "Error:" in done.stderr and "needs about" in done.stderr


def test_a_log_file_gets_a_line_now_and_then_with_the_time_remaining(monkeypatch, capsys):
    monkeypatch.setattr(progress, "_LOG_SECONDS", 0.01)
    monkeypatch.setattr(progress, "_LEAST_SECONDS", 0)
    said = ""
    with jh.show_progress(), progress.progress("Long work", 4) as advance:
        advance()
        for _ in range(3000):
            if "25%" in (said := said + capsys.readouterr().err):
                break
            time.sleep(0.01)
    assert "Long work: 25%, 0:00:0" in said
    assert "left" in said


def test_a_fit_that_would_take_hours_says_so_before_it_starts():
    rng = np.random.default_rng(0)
    places = {"lat": ("site", -36 + 0.02 * np.arange(500)), "lon": ("site", 143 + 6 * rng.random(500))}
    coords = {"year": 1900 + np.arange(40), "site": [f"G{index}" for index in range(500)]} | places
    record = xr.Dataset({"rain": (("year", "site"), rng.gamma(9, 80, (40, 500)), {"units": "mm"})}, coords)
    with warnings.catch_warnings(), pytest.raises(jh.Notice, match=r"500 sites takes roughly \d\d hours"):
        warnings.filterwarnings("error", "Fitting hmm")
        jh.fit(record, "hmm")


@pytest.mark.validation
def test_doctor_times_the_headline_jobs(command):
    status, out, err = command("doctor", "--speed")
    assert status == 0, err
    assert len(re.findall(r"^(?:Drought risk|The same|Daily weather).* \d+(?:\.\d+)?$", out, re.MULTILINE)) == 3
