"""Supplies of several reservoirs."""

import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from harness import DATA, Row, measure, peak_mb, seconds

import jaxhydro as jh

sys.path.append(str(Path(__file__).parents[1]))
from pywr_peer import in_pywr

CONFIGS = Path(__file__).parents[2] / "configs"
REAL = DATA / "monthly" / "canberra-flow.csv", DATA.parent / "systems" / "three-dams.toml"
SYNTHETIC = CONFIGS / "data" / "synthetic-inflows.csv", CONFIGS / "reservoirs.toml"
DEMANDS = np.linspace(40_000, 100_000, 32)


def inputs():
    """Three real rivers if they are at hand. Another process fits them, and so adds nothing to this one's memory."""
    warnings.simplefilter("ignore", jh.Notice)
    record, system = REAL if all(each.exists() for each in REAL) else SYNTHETIC
    with tempfile.TemporaryDirectory() as folder:
        words = ["fit", record, "--months", "--out", Path(folder) / "fit.nc"]
        subprocess.run([sys.executable, "-m", "jaxhydro", *words], check=True, capture_output=True)
        return jh.load(Path(folder) / "fit.nc"), jh.System.from_toml(system)


def risk():
    fit, system = inputs()
    what, size = (
        "Drought risk of 3 reservoirs: 1,000 × 1,000 years of months, 32 demands",
        {"years": 1000, "replicates": 1000},
    )
    row = measure(what, lambda: jh.drought_risk(fit, system, DEMANDS, **size), repeats=3, target="500×, toward 2,000×")
    flows = fit.generate(100, 100)["flow"].sel(site=[next(iter(dam.inflow)) for dam in system.dams]).values
    rate, months = flows[..., 0].size / in_pywr(system, 70_000, flows)[1], 12e6 * len(DEMANDS)
    row.baseline, row.against = months / rate, "pywr, scaled up from 100 × 100 years"
    row.note = f"{months / row.warm / 1e6:.0f} against {rate / 1e6:.3f} million system-months a second"
    return [row]


def yields():
    fit, system = inputs()
    cold = seconds(lambda: jh.reservoir_yield(fit, system))
    return [Row("Yield of 3 reservoirs: 1,000 × 10,000 years of months", cold=cold, peak_mb=peak_mb(), target="1.5 GB")]


def copies(system, count):
    """Several such systems side by side, on the same rivers and with one demand."""
    tables = system.model_dump(mode="json", exclude_none=True)
    for kind, keys in (("reservoirs", ("name", "downstream")), ("transfers", ("from", "to"))):
        tables[kind] = [
            table | {key: f"{table[key]} {copy}" for key in keys if key in table}
            for copy in range(count)
            for table in tables[kind]
        ]
    return jh.System(**tables)


def scaling():
    (fit, system), rows = inputs(), []
    for count in (1, 2, 4, 10):
        many, size = copies(system, count), {"years": 1000, "replicates": 256}
        what = f"Drought risk of {3 * count} reservoirs: 256 × 1,000 years, 32 demands"
        rows.append(measure(what, lambda: jh.drought_risk(fit, many, count * DEMANDS, **size), repeats=3))  # noqa: B023
        rows[-1].note = f"{rows[-1].warm / rows[0].warm:.1f} times the time of 3"
    return rows


CASES = {"network": risk, "network-yield": yields, "network-scaling": scaling}
