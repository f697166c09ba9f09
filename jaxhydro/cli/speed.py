"""`jaxhydro doctor --speed`: the same jobs on this machine's CPU and on its GPU, each in a process of its own."""

import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from jaxhydro.common.errors import Unavailable
from jaxhydro.common.progress import progress


def compared() -> Any:
    """A table of warm seconds. It has a second device only if JAX finds one."""
    import pandas as pd

    with tempfile.TemporaryDirectory() as folder:
        found = [_in_a_process(folder, "the CPU", {"JAX_PLATFORMS": "cpu"}), _in_a_process(folder, "any GPU", {})]
    table = pd.DataFrame({f"seconds on {each['device']}": each["seconds"] for each in found if each}).rename_axis("job")
    return table.assign(**{"times faster": table.iloc[:, 0] / table.iloc[:, 1]}) if table.shape[1] > 1 else table


def _in_a_process(folder: str, where: str, settings: dict[str, str]) -> Any:
    with progress(f"Timing {where}"):
        done = subprocess.run(
            [sys.executable, "-m", __name__, folder], env=os.environ | settings, capture_output=True, text=True
        )
    if done.returncode:
        raise Unavailable(f"The timing on {where} failed: {done.stderr.strip().rpartition(chr(10))[2]}")
    return json.loads(done.stdout.splitlines()[-1])


def _timings(folder: Path) -> dict[str, Any] | None:
    """The first process fits, on the CPU, so that both devices run the same parameters."""
    import jax
    import numpy as np

    from jaxhydro.models.catalogue import fit, load
    from jaxhydro.study import demo_daily, demo_yield
    from jaxhydro.study.run import load_study
    from jaxhydro.supply.risk import drought_risk

    device, studies = jax.local_devices()[0], {"ar1": demo_yield, "multiscale": demo_daily}
    if (folder / "ar1.nc").exists() and device.platform == "cpu":
        return None
    fits: dict[str, Any] = {}
    for model, demo in studies.items():
        (home := folder / model).mkdir(exist_ok=True)
        study: Any = load_study(demo.write_inputs(home))
        if not (path := folder / f"{model}.nc").exists():
            fit(study.record.load(home), model).save(path)
        fits[model] = load(path), study
    annual, system = fits["ar1"][0], fits["ar1"][1].load_system(folder)
    jobs = {
        "Drought risk: 1,000 × 10,000 years, 32 demands": lambda: drought_risk(
            annual, system, np.linspace(300, 800, 32)
        ),
        "The same for 30,000 × 1,000 years": lambda: drought_risk(
            annual, system, np.linspace(300, 800, 32), years=1000, replicates=30_000
        ),
        "Daily weather: 32 × 500 years, as totals": lambda: fits["multiscale"][0].generate(500, 32, step="year"),
    }
    seconds = {}
    for name, job in jobs.items():
        job()
        start = time.perf_counter()
        job()
        seconds[name] = time.perf_counter() - start
    return {"device": device.device_kind, "seconds": seconds}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(json.dumps(_timings(Path(sys.argv[1]))))
