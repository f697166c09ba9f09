"""Made-up supplies of several reservoirs, and a plain loop to check their balance against."""

from pathlib import Path

import numpy as np
from known import SITES, KnownFit, months
from scipy.optimize import brentq

import jaxhydro as jh
from jaxhydro.engine.simulator import Simulator

CONFIGS = Path(__file__).parents[1] / "configs"


def flows(years=60, seed=0):
    record = months(years, seed).rename(rain="flow")
    return record.assign(flow=record["flow"].assign_attrs(units="ML"))


class KnownRivers(KnownFit):
    def __init__(self, start_month=1, **parameters):
        super().__init__(start_month, flows(), **parameters)

    def bare_simulator(self, uncertainty):
        model = KnownFit(**self.settings).bare_simulator(uncertainty).model
        series = tuple(("flow", site) for site in SITES)
        return Simulator(model, "year", series, self.record, self.record.attrs["start_month"])


def tables(count=3, shape=0, seed=0):
    """A random system. Those of one `shape` have the same keys and links, and so share a compiled program."""
    links, random = np.random.default_rng([count, shape]), np.random.default_rng(seed)
    names, scale = [f"R{index}" for index in range(count)], 3 / count
    dams = []
    for index, name in enumerate(names):
        capacity = scale * random.uniform(100, 1500)
        extras = {
            "inflow": {SITES[index % 3]: scale * random.uniform(0.3, 1.5)},
            "dead": capacity * random.uniform(0, 0.2),
            "evaporation": random.uniform(-40, 150, 12).tolist(),
            "release": (scale * random.uniform(0, 15, 12)).tolist(),
            "outlet": scale * random.uniform(10, 120),
            "downstream": str(links.choice(names[index + 1 :])) if index + 1 < count else None,
        }
        area = np.c_[[0, 0.3 * capacity, capacity], np.cumsum(random.uniform(0, 0.05 * scale, 3))].tolist()
        chosen = {key: value for key, value in extras.items() if links.random() < 0.75 or not index}
        dams.append({"name": name, "capacity": capacity, "area": area} | chosen)

    def levels(low, high):
        below = random.uniform(low, high, 12)
        return {"below": below.tolist(), "lifted": (below + random.uniform(0, 0.15)).tolist()}

    pairs = [links.choice(names, 2, replace=False).tolist() for _ in range(2 * (count > 1))]
    restrictions = [
        levels(0.5, 0.7) | {"cut": random.uniform(0, 0.3)},
        levels(0.2, 0.4) | {"cut": random.uniform(0, 0.5)},
    ]
    return {
        "supply": {
            "unit": "ML",
            "step": "month",
            "restrictions": restrictions,
            "demand_pattern": random.uniform(1, 3, 12).tolist(),
        },
        "reservoirs": dams,
        "transfers": [
            {"from": a, "to": b, "below": random.uniform(0.3, 1), "most": random.uniform(0, 40)} for a, b in pairs
        ],
        "backups": [{"name": name, "capacity": random.uniform(0, 30)} | levels(0.2, 0.6) for name in ("Sea", "Wells")],
        "criteria": [
            {"name": "total", "below": 0.4, "at_most": 0.1},
            {"name": "first", "reservoir": "R0", "below": 0.3, "at_most": 0.3, "per": "year"},
            {"name": "deep", "on": "restriction", "level": 2, "at_most": 0.08},
            {"name": "short", "on": "shortfall", "at_most": 0.2},
        ],
    }


def network(**options):
    return jh.System(**tables(**options))


def plain_network(given, demand, record, storage=None, on=()):
    """Each month's results as arrays by name, from the written rules and a root finder."""
    dams = {dam["name"]: dam for dam in given["reservoirs"]}  # listed from upstream down
    storage = storage or {name: dam["capacity"] for name, dam in dams.items()}
    rules, whole = [*given["supply"]["restrictions"], *given["backups"]], sum(dam["capacity"] for dam in dams.values())
    pattern, on, rows = np.array(given["supply"]["demand_pattern"]), set(on), []
    for month, flow in zip(record["time"].dt.month.values - 1, record["flow"].values.astype(float), strict=True):
        opening, share = dict(storage), sum(storage.values()) / whole
        on = {at for at, rule in enumerate(rules) if share < rule["lifted" if at in on else "below"][month]}
        row = dict.fromkeys(["inflow", "evaporation", "release", "spill", "transferred"], 0.0)
        storage = dict(opening)

        def send(dam, volume, kind, storage=storage, row=row):
            storage[dam["name"]] -= volume
            (storage if dam.get("downstream") else row)[dam.get("downstream") or kind] += volume

        for name, dam in dams.items():
            gain = max(sum(w * flow[SITES.index(site)] for site, w in dam.get("inflow", {}).items()), -storage[name])
            depth = dam["evaporation"][month] if "evaporation" in dam else 0
            loss = min(depth * np.interp(opening[name], *np.transpose(dam["area"])), storage[name] + gain)
            storage[name] += gain - loss
            row["inflow"], row["evaporation"] = row["inflow"] + gain, row["evaporation"] + loss
            send(dam, np.clip(storage[name] - dam.get("dead", 0), 0, dam.get("release", [0] * 12)[month]), "release")
        for each in given["transfers"]:
            giver, receiver = dams[each["from"]], dams[each["to"]]
            if opening[each["to"]] < each["below"] * receiver["capacity"]:
                spare, room = storage[each["from"]] - giver.get("dead", 0), receiver["capacity"] - storage[each["to"]]
                moved = max(min(each["most"], spare, room), 0)
                storage[each["from"]] -= moved
                storage[each["to"]] += moved
                row["transferred"] += moved
        need = demand * pattern[month] / pattern.sum() * (1 - max((rules[at].get("cut", 0) for at in on), default=0))
        row["backup"] = min(need, sum(rules[at].get("capacity", 0) for at in on))
        live, size, outlet = np.transpose(
            [
                (storage[n] - d.get("dead", 0), d["capacity"] - d.get("dead", 0), d.get("outlet", np.inf))
                for n, d in dams.items()
            ]
        )

        def draws(level, live=live, size=size, outlet=outlet):
            return np.clip(live - level * size, 0, outlet)

        rest = need - row["backup"]
        level = brentq(lambda x, rest=rest: draws(x).sum() - rest, 0, 1e3, xtol=1e-15) if draws(0).sum() > rest else 0
        row["shortfall"] = max(rest - draws(0).sum(), 0)
        row["outlet_shortfall"] = row["shortfall"] - max(rest - live.clip(0).sum(), 0)
        for (name, dam), draw in zip(dams.items(), draws(level), strict=True):
            storage[name] -= draw
            send(dam, max(storage[name] - dam["capacity"], 0), "spill")
        row |= {"supplied": row["backup"] + draws(level).sum(), "storage": list(storage.values())}
        rows.append(row | {"restriction": max((at + 1 for at in on if "cut" in rules[at]), default=0)})
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}
