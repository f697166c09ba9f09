"""The checks of several reservoirs in docs/results/supply.md: against pywr, on Folsom Lake, and of outlooks.

    python scripts/supply_validation.py pywr folsom outlooks

`folsom` needs the real records, in the folder that JAXHYDRO_TEST_DATA names.
"""

import json
import os
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pandas as pd
from pywr_peer import in_pywr

import jaxhydro as jh
from jaxhydro.supply.network.balance import State, Wiring
from jaxhydro.supply.network.cases import Shape, table_of
from jaxhydro.supply.network.operate import trace

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("JAXHYDRO_TEST_DATA", ROOT.parent / "shared" / "data"))
INFLOWS = ROOT / "configs" / "data" / "synthetic-inflows.csv"
FROM_PYWR = ROOT / "tests" / "supply" / "from-pywr.json"


def against_pywr():
    """Only one reservoir has an outlet, so there is one way to meet the demand. The tests keep pywr's answer."""
    tables = jh.System.from_toml(ROOT / "configs" / "reservoirs.toml").model_dump(mode="json", exclude_none=True)
    for dam in tables["reservoirs"]:
        dam |= {"dead": 0, "outlet": 9000 if dam["name"] == "Plains" else 0}
    for rule in (*tables["supply"]["restrictions"], *tables["backups"]):
        rule.pop("lifted")
        rule["below"] += 0.25
    tables["transfers"][0]["most"] = 300
    system, demand, record = jh.System(**tables), 36_000, jh.read(INFLOWS)
    theirs = in_pywr(system, demand, record["flow"].sel(site=["Snowgum", "Wattle", "Ironbark"]).values[None])[0][0]
    ours = jh.historical_storage(record, system, demand)
    used = ", ".join(
        f"{name} {int((ours[name] > 0).sum())}" for name in ("restriction", "backup", "transferred", "shortfall")
    )
    print(f"Largest difference from pywr in {len(theirs)} months: {np.abs(ours['storage'] - theirs).max():.2g} ML.")
    print(f"Months with: {used}.")
    kept = {
        "about": "Every sixth month's storages, from pywr, on synthetic inflows.",
        "system": tables,
        "demand": demand,
    }
    FROM_PYWR.write_text(json.dumps(kept | {"storage": theirs[::6].round(2).tolist()}) + "\n")


def folsom():
    days = pd.read_csv(DATA / "folsom" / "daily.csv", index_col=0, parse_dates=True)
    curve = pd.read_csv(DATA / "folsom" / "area_volume.csv")[["volume_ML", "area_km2"]].values.tolist()
    depths = pd.read_csv(DATA / "folsom" / "evaporation_rate_monthly.csv", index_col=0, parse_dates=True)["evap_mm"]
    lake = {"capacity": curve[-1][0], "area": curve, "evaporation": depths.groupby(depths.index.month).mean().tolist()}

    def system(criterion, **reservoir):
        return jh.System(reservoir={"unit": "ML", "step": "month"} | reservoir, criteria=[{"name": "rule"} | criterion])

    months = (
        days.resample("MS")
        .agg(lambda month: month.sum(skipna=False))
        .assign(storage=days["storage_ML"].resample("MS").last())
    )
    months = months.assign(opening=months["storage"].shift())["1956-10":]
    years = months[["opening", "storage", "inflow_ML", "outflow_ML", "evap_ML"]].values.reshape(-1, 12, 5)
    opening, storage, inflow, outflow, recorded = years.T
    closes = np.abs((inflow - outflow - recorded).sum(0) + opening[0] - storage[-1]) < 0.01 * lake["capacity"]
    print(f"{len(years)} water years, each retraced from its own opening storage. Errors in % of capacity.")
    print(f"In {closes.sum()} the record's own balance closes to 1%. Only the first figure counts the others.")
    for label, works in (("with evaporation", lake), ("without", {})):
        # The recorded outflow holds the spills, so the lake is given room that it never needs.
        one = system({"on": "shortfall", "at_most": 0}, **works | {"capacity": 2 * lake["capacity"]})
        table, tree = table_of(one, 0.0, 10, 1.0, np.float64)
        shape = Shape(Wiring((None,), (), (0,), (None,), (), True), tree)
        with jax.enable_x64(True):
            start = State((opening[0],), np.zeros(len(years), np.int32))
            found = jax.device_get(trace(start, (inflow - outflow)[:, None], table, shape, True)[1])
        whole = 100 * (found.storage[:, 0] - storage) / lake["capacity"]
        error = whole[:, closes]
        print(f"  {label}: rms in all years {np.sqrt((whole**2).mean()):.2f};", end="")
        print(
            f" rms {np.sqrt((error**2).mean()):.2f}, worst {np.abs(error).max():.2f}, mean at the year's end "
            f"{error[-1].mean():+.2f}; evaporation {found.flows.evaporation.sum(0).mean():,.0f} ML a year, against "
            f"{recorded.sum(0).mean():,.0f} recorded"
        )
    flow = days["inflow_ML"].rename_axis("time").to_xarray().assign_attrs(units="ML/d")
    record = jh.monthly(flow.expand_dims(site=["Folsom"], axis=1).to_dataset(name="flow"))
    fit = jh.fit(jh.annual(record, 10), "ar1").with_months(record)
    for at_most in (0.02, 0.001):
        rule, size = {"on": "shortfall", "per": "year", "at_most": at_most}, {"years": 2000, "replicates": 512}
        wet, dry = (
            jh.reservoir_yield(fit, system(rule, **each), **size) for each in (lake, {"capacity": lake["capacity"]})
        )
        print(
            f"Short in {at_most:.1%} of years: {wet.figure}, or {dry.figure} with no evaporation: "
            f"{dry.value / wet.value - 1:+.1%}"
        )


def coverage(fit, system, demand, truths, starts):
    """The share of true total storages inside the 50% and 90% bands, by month ahead."""
    inside, month = [], fit.simulator().start_month
    for truth in (truths.isel(replicate=each, drop=True) for each in range(truths.sizes["replicate"])):
        history = jh.historical_storage(truth, system, demand, start_month=month)
        total = history["storage"].sum("reservoir").values
        for at in starts:
            before, date = history.isel(time=at - 1), str(history["time"].values[at])[:7]
            in_force = [int(before["restriction"])] * bool(before["restriction"])
            in_force += [each.name for each in system.backups] * bool(before["backup"] > 0)
            options = {"start": date, "in_force": in_force, "record": truth, "replicates": 256, "seed": len(inside)}
            ahead = jh.outlook(fit, system, demand, before["storage"], 24, uncertainty="mode", **options)
            # A full system ties with many replicates, so its rank among them is drawn.
            gap = ahead["storage"].sum("reservoir").values - total[at : at + 24]
            rank = (gap < -1).mean(0) + np.random.default_rng(len(inside)).random() * (np.abs(gap) <= 1).mean(0)
            inside.append([np.abs(rank - 0.5) <= half for half in (0.25, 0.45)])
    return np.mean(inside, axis=0), len(inside)


def outlooks():
    record, system = jh.read(INFLOWS), jh.System.from_toml(ROOT / "configs" / "reservoirs.toml")
    for model in ("ar1", "hmm-meanonebc"):
        fit = jh.fit(jh.annual(record, 3), model).with_months(record)
        truths = fit.generate(160, 30, seed=10**6, uncertainty="mode", start_year=1800)
        shares, count = coverage(fit, system, 85_000, truths, range(360, 1860, 61))
        print(f"{model}: {count} outlooks. At 1, 3, 6, 12 and 24 months:")
        for band, share in zip(("50%", "90%"), shares, strict=True):
            print(f"  inside the {band} band: {', '.join(f'{each:.0%}' for each in share[[0, 2, 5, 11, 23]])}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", jh.Notice)
    checks = {"pywr": against_pywr, "folsom": folsom, "outlooks": outlooks}
    for name in sys.argv[1:] or checks:
        checks[name]()
