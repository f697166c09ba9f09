"""Drought risk, yield, sweeps, scaling and the demo."""

import compileall
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from harness import Row, measure, peak_mb, seconds

import jaxhydro as jh

CONFIGS = Path(__file__).parents[2] / "configs"
FIRST_RELEASE = "f0eac49"
DEMANDS = np.linspace(300, 800, 32)


def saved_fit(folder):
    """Fit `ar1` to the demo's five gauges in another process, so that sampling adds nothing to this one's memory."""
    path, data = Path(folder) / "fit.nc", CONFIGS / "data"
    files = [data / "synthetic-warragamba.csv", "--sites", data / "synthetic-warragamba-sites.csv"]
    subprocess.run([sys.executable, "-m", "jaxhydro", "fit", *files, "--out", path], check=True, capture_output=True)
    return path


def inputs(path=None):
    warnings.simplefilter("ignore", jh.Notice)
    with tempfile.TemporaryDirectory() as folder:
        return jh.load(path or saved_fit(folder)), jh.System.from_toml(CONFIGS / "reservoir.toml")


def numpy_risk(replicates=1000, years=10_000, sites=5):
    """The same job in plain NumPy: one loop over years, with replicates and demands as array axes."""
    random = np.random.default_rng(0)
    lam, phi = random.normal(0.4, 0.1, (replicates, sites)), random.normal(0.1, 0.05, (replicates, sites))
    roots = np.linalg.cholesky(np.full((sites, sites), 0.75) + np.diag([0.25] * sites))
    roots = (0.27 * lam * np.sqrt(1 - phi**2))[:, :, None] * roots
    power, to_inflow = 1 / lam, np.full(sites, 3 * 900 / sites)
    drafts = [DEMANDS * (1 - cut) for cut in (0, 0.07, 0.2, 0.5)]
    departure, storage = np.zeros((replicates, sites)), np.full((replicates, len(DEMANDS)), 2031.0)
    below = np.zeros((2, *storage.shape), np.int32)
    for _ in range(years):
        departure *= phi
        departure += np.einsum("rij,rj->ri", roots, random.standard_normal(departure.shape))
        inflow = np.maximum(np.maximum(departure + 1, 1e-30) ** power @ to_inflow - 1700, 0)
        draft = drafts[0]
        for trigger, restricted in zip((1117, 812, 508), drafts[1:], strict=True):
            draft = np.where(storage < trigger, restricted, draft)
        storage += inflow[:, None]
        storage -= draft
        np.clip(storage, 0, 2031, out=storage)
        below[0] += storage < 1117
        below[1] += storage < 102
    return below / years


def risk():
    fit, system = inputs()
    what = "Drought risk: 1,000 × 10,000 years, 5 sites, 32 demands"
    row = measure(what, lambda: jh.drought_risk(fit, system, DEMANDS), numpy_risk, target="toward 30×; 1.5 GB")
    row.note = f"compilation {row.cold - row.warm:.1f} s"
    return [row]


def one_replicate():
    fit, _ = inputs()
    one, many = (partial(fit.generate, years=100_000, replicates=count) for count in (1, 128))
    row = measure("One replicate of 100,000 years at 5 sites", one, many, target="quicker than 128")
    row.against = "128 replicates"
    return [row]


def sweep():
    fit, system = inputs()
    factors = {"capacity": np.linspace(1500, 3300, 10), "trigger": np.linspace(0.4, 0.85, 10)}
    one = measure("Yield to 0.1%: 1,000 × 10,000 years", lambda: jh.reservoir_yield(fit, system), repeats=3)

    def separately():
        from jaxhydro.supply.factors import points_of

        for _, changed in points_of(system, factors):
            jh.reservoir_yield(fit, changed)

    target = "2×, toward 10×; 2 GB"
    row = measure(
        "Sweep of capacity and trigger, 10 × 10", lambda: jh.sweep(fit, system, factors), repeats=3, target=target
    )
    row.baseline, row.against = seconds(separately), "100 yields"
    return [one, row]


def scaling():
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = saved_fit(folder)
        for replicates, years in ((1000, 10_000), (10_000, 10_000), (1000, 100_000), (100_000, 10_000)):
            command = [sys.executable, __file__, path, str(replicates), str(years)]
            warm, peak = json.loads(subprocess.run(command, check=True, capture_output=True).stdout)
            rows.append(Row(f"Drought risk: {replicates:,} × {years:,} years", warm, peak_mb=peak))
            size = replicates * years / 1e7
            rows[
                -1
            ].note = (
                f"{size:g}× the first: {warm / rows[0].warm:.1f}× the time, {peak / rows[0].peak_mb:.2f}× the memory"
            )
    rows[-1].target = "linear time; 1.25× the memory"
    return rows


def cluster():
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        return [Row("Two Dask workers", note="skipped: install the dask extra")]
    if not hasattr(os, "sched_setaffinity") or len(cores := sorted(os.sched_getaffinity(0))) < 2:
        return [Row("Two Dask workers", note="skipped: needs two cores that workers can be pinned to")]
    fit, system = inputs()
    times = []
    for count in (1, 2):
        settings = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
        with LocalCluster(n_workers=count, **settings) as local, Client(local) as client, jh.compute(client=client):
            for pid, core in zip(client.run(os.getpid).values(), cores, strict=False):
                for thread in os.listdir(f"/proc/{pid}/task"):
                    os.sched_setaffinity(int(thread), {core})
            jh.drought_risk(fit, system, DEMANDS)
            times.append(seconds(lambda: jh.drought_risk(fit, system, DEMANDS, replicates=20_000), 3))
    return [
        Row(
            "Two one-core Dask workers: 20,000 × 10,000 years",
            times[1],
            baseline=times[0],
            against="one",
            target="1.6×",
        )
    ]


def demo():
    """Whole commands, beside the first release's. It needs the git history."""
    with tempfile.TemporaryDirectory() as scratch:
        folder, root = Path(scratch), Path(__file__).parents[2]
        source = subprocess.run(
            ["git", "archive", FIRST_RELEASE, "jaxhydro"], cwd=root, capture_output=True, check=True
        )
        with tarfile.open(fileobj=io.BytesIO(source.stdout)) as archive:
            archive.extractall(folder / "first", filter="data")
        shutil.copytree(root / "jaxhydro", folder / "now" / "jaxhydro")
        compileall.compile_dir(folder, quiet=1)

        def command(release, *words):
            """`python -m` finds the package in the folder that it is run from."""
            home = folder / release
            settings = {
                "env": os.environ | {"XDG_CACHE_HOME": str(home / "cache")},
                "cwd": home,
                "capture_output": True,
            }
            return seconds(lambda: subprocess.run([sys.executable, "-m", "jaxhydro", *words], check=True, **settings))

        def row(name, target, *words):
            ours, first = (command(release, *words) for release in ("now", "first"))
            return Row(
                name, ours, baseline=first, against=FIRST_RELEASE, target=target, note=f"{ours / first:.2f} of its time"
            )

        again = "yield", "jaxhydro-demo/fit.nc", str(CONFIGS / "reservoir.toml")
        rows = [
            row("`jaxhydro demo`, cold", "0.75", "demo"),
            row("The same, with the cache", "0.55", "demo", "--overwrite"),
        ]
        row("The first yield", "", *again)
        return [*rows, row("A second `jaxhydro yield`", "0.75", *again), row("`jaxhydro --help`", "", "--help")]


CASES = {
    "risk": risk,
    "one-replicate": one_replicate,
    "sweep": sweep,
    "scaling": scaling,
    "cluster": cluster,
    "demo": demo,
}

if __name__ == "__main__":  # one size of the scaling case, in a process of its own
    fit, system = inputs(sys.argv[1])
    size = {"replicates": int(sys.argv[2]), "years": int(sys.argv[3])}
    jh.drought_risk(fit, system, DEMANDS)
    print(json.dumps([seconds(lambda: jh.drought_risk(fit, system, DEMANDS, **size)), peak_mb()]))
