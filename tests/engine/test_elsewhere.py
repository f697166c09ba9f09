"""Other devices, other machines, and runs that are killed: all give the answer of an undisturbed local run."""

import os
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import jax
import numpy as np
import pytest
import xarray as xr
from known import KnownFit, system

import jaxhydro as jh
from jaxhydro.engine.cluster import ClusterPool
from jaxhydro.engine.runner import Run

FIT = KnownFit(doubt=20.0)
TESTS = Path(__file__).parents[1]
DAILY = TESTS.parent / "configs" / "data" / "synthetic-daily.csv"
slow = pytest.mark.slow


@pytest.fixture(scope="module")
def daily_file(tmp_path_factory):
    path = tmp_path_factory.mktemp("daily") / "fit.nc"
    jh.fit(jh.read(DAILY, sites=DAILY.with_stem("synthetic-daily-sites")), "latent", regime="paleo").save(path)
    return path


def work(daily_file):
    swept = jh.sweep(FIT, system(), {"capacity": [800, 1200]}, years=300, replicates=600)["yield"].values
    daily = jh.load(daily_file).generate(70, 2)["rain"].values
    risk = jh.drought_risk(FIT, system(), [400], years=30, replicates=9000)["probability"].values  # enough to bundle
    driest = jh.scan(FIT, lambda low, values: jax.numpy.minimum(low, values["rain"].sum()), np.inf, 90, 600)

    class Own(jh.Model):  # a worker cannot import it, so it must travel whole
        mean: float

        def advance(self, state, stream, year):
            return state, jh.Block(self.mean + stream.normal("rain", year + np.arange(20))[None, :, None])

    own = jh.from_jax(Own(700.0), like=FIT.record.isel(site=[0])).generate(30, 300)["rain"].values
    return {
        "driest": driest,
        "own": own,
        "risk": risk,
        "annual": FIT.generate(90, 600)["rain"].values,
        "daily": daily,
        "swept": swept,
    }


@pytest.mark.validation
@slow
def test_four_devices_share_the_work_and_agree_with_one(daily_file, tmp_path):
    code = f"""
import jax, numpy as np, jaxhydro as jh, test_elsewhere
from jaxhydro.engine.devices import spread
used = spread(lambda _: str(jax.numpy.zeros(1).device), range(8))
with jh.compute(memory="1MB"):
    np.savez({str(tmp_path / "found.npz")!r}, used=used, **test_elsewhere.work({str(daily_file)!r}))
"""
    settings = {"XLA_FLAGS": "--xla_force_host_platform_device_count=4", "JAX_PLATFORMS": "cpu"}
    settings["PYTHONPATH"] = os.pathsep.join(map(str, (TESTS, TESTS / "engine")))
    subprocess.run([sys.executable, "-c", code], env=os.environ | settings, check=True)
    found = dict(np.load(tmp_path / "found.npz"))
    assert len(set(found.pop("used"))) == 4
    np.testing.assert_equal(found, work(daily_file))


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        yield client


def tasks_done(client):
    return list(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


@slow
def test_a_dask_cluster_agrees_with_this_machine(client, daily_file):
    with jh.compute(client=client.scheduler.address, memory="2MB"):
        found = work(daily_file)
    np.testing.assert_equal(found, work(daily_file))
    assert min(tasks_done(client)) > 2


@pytest.mark.validation
@slow
def test_killing_a_dask_worker_changes_nothing(client):
    simulator, found = FIT.simulator(), []
    victim = next(iter(client.run(os.getpid).values()))
    with jh.compute(client=client, memory="2MB"):
        for number, piece in enumerate(simulator.datasets(Run(1500, 600))):
            if number == 5:
                os.kill(victim, signal.SIGKILL)
            found.append(piece)
    assert len(found) > 20
    np.testing.assert_array_equal(xr.combine_by_coords(found)["rain"], FIT.generate(1500, 600)["rain"])


@slow
def test_files_are_written_and_read_while_a_dask_client_is_open(client, tmp_path):
    fit = jh.fit(FIT.record, "ar1-moments")
    fit.save(tmp_path / "fit.nc")
    with jh.compute(client=client):
        jh.export(jh.load(tmp_path / "fit.nc"), tmp_path / "ensemble.nc", years=30, replicates=2)
    np.testing.assert_array_equal(jh.read(tmp_path / "ensemble.nc")["rain"], fit.generate(30, 2)["rain"])


@pytest.mark.validation
@slow
def test_a_task_that_the_cluster_drops_is_a_clear_error(client):
    pending = ClusterPool(client).submit(lambda job, task: time.sleep(2), None, None)
    pending.shipment.future.cancel()
    with pytest.raises(jh.InputError, match="could not finish a task"):
        pending.result()


@slow
def test_an_unreachable_scheduler_is_a_clear_error(command):
    pytest.importorskip("distributed")
    with socket.socket() as closed:  # ours, and not listening
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        code, _, err = command("yield", "fit.nc", "system.toml", "--scheduler", address)
    assert code == 2
    assert f"Cannot reach a Dask scheduler at {address}" in err


@pytest.mark.validation
@slow
@pytest.mark.parametrize(("blow", "exit_code"), [(signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)])
def test_a_killed_command_resumes_to_the_same_result(daily_file, tmp_path, blow, exit_code):
    words = [sys.executable, "-m", "jaxhydro", "generate", daily_file, "--years", "9000", "--replicates", "6"]
    words += ["--step", "year", "--out", tmp_path / "out.nc"]
    kept = tmp_path / "out.nc.checkpoint"
    # A shell's background job ignores Ctrl-C, and would hand that on.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(words) as process:
        signal.signal(signal.SIGINT, inherited)
        while process.poll() is None and not any(kept.glob("*.task")):
            time.sleep(0.005)
        process.send_signal(blow)
    assert process.returncode == exit_code
    assert any(kept.glob("*.task"))
    assert not (tmp_path / "out.nc").exists()
    other = subprocess.run([*words, "--seed", "1"], capture_output=True, text=True)
    assert (other.returncode, "different inputs" in other.stderr) == (2, True)
    subprocess.run(words, check=True)
    assert [each.name for each in tmp_path.iterdir()] == ["out.nc"]
    expected = jh.load(daily_file).generate(9000, 6, step="year")
    np.testing.assert_array_equal(xr.load_dataset(tmp_path / "out.nc")["rain"], expected["rain"])
