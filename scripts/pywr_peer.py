"""Run a monthly system in pywr, which needs pandas 2 and so has an environment of its own.

`in_pywr` makes that environment on first use, unless PYWR_PYTHON names an interpreter that has pywr. It then runs this
file there. pywr allocates by cost, so it has no balanced drawdown, and its rules here have one level and not two.
"""

import itertools
import json
import os
import subprocess
import sys
import time
import venv
from pathlib import Path

import numpy as np


def interpreter():
    if given := os.environ.get("PYWR_PYTHON"):
        return given
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxhydro-pywr"
    python = folder / ("Scripts" if os.name == "nt" else "bin") / "python"
    if not (folder / "ready").exists():
        venv.create(folder, with_pip=True, clear=True)
        subprocess.run([python, "-m", "pip", "install", "-q", "pywr", "pandas<3"], check=True, stdout=sys.stderr)
        (folder / "ready").touch()
    return python


def in_pywr(system, demand, inflows):
    """Closing storages on [replicate, month, reservoir], and the seconds that pywr's run took.

    `inflows` is on those axes too, from a January, in ML.
    """
    job = {"system": system.model_dump(mode="json"), "demand": demand, "inflows": np.asarray(inflows).tolist()}
    done = subprocess.run(
        [interpreter(), __file__], input=json.dumps(job), text=True, stdout=subprocess.PIPE, check=True
    )
    found = json.loads(done.stdout.splitlines()[-1])
    return np.array(found["storage"]), found["seconds"]


def run(system, demand, inflows):
    import pandas as pd
    from pywr import nodes, parameters, recorders
    from pywr.core import Model, Scenario
    from pywr.parameters.control_curves import ControlCurveParameter

    inflows = np.array(inflows, float)
    replicates, months, _ = inflows.shape
    # Each of pywr's days stands for a month, so that flows are volumes a step.
    first = pd.Timestamp("1800-01-01")
    model = Model(start=first, end=first + pd.Timedelta(days=months - 1), timestep=1)
    scenario = Scenario(model, "replicate", size=replicates)

    def monthly(values):
        if np.ndim(values) == 0:
            return parameters.ConstantParameter(model, float(values))
        return parameters.ArrayIndexedParameter(model, np.resize(np.array(values, float), months))

    def product(*terms):
        return parameters.AggregatedParameter(model, terms, agg_func="product")

    def by_level(storage, levels, values):
        return ControlCurveParameter(model, storage, [monthly(each) for each in levels], values=values)

    def join(*path):
        for upper, lower in itertools.pairwise(path):
            upper.connect(lower)

    city, sea, lakes = nodes.Output(model, "city", cost=-100), nodes.Output(model, "sea"), {}
    for dam in system["reservoirs"]:
        full = dam["capacity"]
        # Water is worth more upstream, so that it spills only when it must.
        cost = -2 if dam["downstream"] else -1
        lakes[dam["name"]] = nodes.Storage(model, dam["name"], max_volume=full, initial_volume=full, cost=cost)
    for index, dam in enumerate(system["reservoirs"]):
        name, lake, below = dam["name"], lakes[dam["name"]], lakes.get(dam["downstream"], sea)
        flow = parameters.ArrayIndexedScenarioParameter(model, scenario, np.ascontiguousarray(inflows[:, :, index].T))
        join(nodes.Catchment(model, f"{name} inflow", flow=flow), lake)
        if dam["evaporation"]:
            area = parameters.InterpolatedVolumeParameter(model, lake, *np.array(dam["area"]).T)
            loss, gain = (
                product(area, monthly(np.maximum(sign * np.array(dam["evaporation"]), 0))) for sign in (1, -1)
            )
            join(nodes.Catchment(model, f"{name} rain", flow=gain), lake)
            join(lake, nodes.Output(model, f"{name} evaporation", max_flow=loss, cost=-10_000))
        join(lake, nodes.Link(model, f"{name} release", max_flow=monthly(dam["release"] or 0), cost=-1000), below)
        join(lake, nodes.Link(model, f"{name} spill", cost=0.1), below)
        limit = np.inf if dam["outlet"] is None else dam["outlet"]
        join(lake, nodes.Link(model, f"{name} outlet", max_flow=monthly(limit)), city)
    whole, rules = nodes.AggregatedStorage(model, "all", list(lakes.values())), system["supply"]
    kept = [1, *(1 - each["cut"] for each in rules["restrictions"])]
    pattern = np.array(rules["demand_pattern"]) / sum(rules["demand_pattern"])
    city.max_flow = product(
        monthly(demand * pattern), by_level(whole, [e["below"] for e in rules["restrictions"]], kept)
    )
    for each in system["backups"]:
        limit = by_level(whole, [each["below"]], [0, each["capacity"]])
        join(nodes.Input(model, each["name"], max_flow=limit, cost=-10), city)
    for count, each in enumerate(system["transfers"]):
        limit = by_level(lakes[each["to"]], [each["below"]], [0, each["most"]])
        join(lakes[each["from"]], nodes.Link(model, f"transfer {count}", max_flow=limit, cost=-500), lakes[each["to"]])
    kept = [recorders.NumpyArrayStorageRecorder(model, lake) for lake in lakes.values()]
    model.setup()
    start = time.perf_counter()
    model.run()
    seconds = time.perf_counter() - start
    return {"storage": np.stack([np.asarray(each.data).T for each in kept], axis=-1).tolist(), "seconds": seconds}


if __name__ == "__main__":
    print(json.dumps(run(**json.load(sys.stdin))))
