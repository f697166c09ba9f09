"""How a supply behaves at one demand: reliability, resilience, vulnerability and the length of restrictions."""

from typing import Any

import jax
import numpy as np
import xarray as xr

from jaxhydro.common.errors import notify
from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.core.model import Consumer
from jaxhydro.engine.runner import Run
from jaxhydro.models.fit import Fit
from jaxhydro.supply.balance import Cases
from jaxhydro.supply.monitors import Account, Monitor, NetworkMonitor, Sums
from jaxhydro.supply.network.cases import demand_pattern
from jaxhydro.supply.network.labels import described, in_file_order, reservoir_coords
from jaxhydro.supply.network.worst_droughts import Drought, WorstDroughts
from jaxhydro.supply.risk import as_demand
from jaxhydro.supply.supply import Supply, as_case
from jaxhydro.supply.system import System


def performance(
    fit: Fit,
    system: System,
    demand: float,
    *,
    years: int = 10_000,
    replicates: int = 1000,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> xr.Dataset:
    """Hashimoto's measures at one demand, over the whole ensemble. A step fails if it supplies less than its demand.

    `reliability` is the share of steps that do not fail, and `volumetric_reliability` the share of demand supplied.
    `resilience` is the chance that a failed step is followed by a full one. `vulnerability` is the mean, over spells of
    failure, of the largest shortfall as a share of demand. `restrictions` counts spells of restriction by `length`.

    Args:
        fit, system, years, replicates, seed, uncertainty: as for `reservoir_yield`.
        demand: a volume a year, in the reservoir's unit.

    Returns:
        A Dataset of those five. A system that is more than one plain reservoir adds its water balance, as the mean
        year's `inflow`, `supplied`, `evaporation` and so on; the shares of steps that fall short when `dry` and when
        `outlet_limited`; and the storages through its `worst_droughts`.

    Example:
        >>> jh.performance(fit, system, 550, years=2000, replicates=500)["reliability"]
    """
    demand, supply = as_demand(demand), Supply.of(fit, system, Run(years, replicates, seed), uncertainty)
    spells, worst = np.zeros(2, np.int64), WorstDroughts(supply.run.years)
    totals: Any = None
    for piece in supply.pieces(_monitor(supply, system, demand), "Performance", announced=True):
        ended, storage = piece.output
        lengths = np.bincount(ended[ended > 0], minlength=len(spells))
        spells = lengths + np.pad(spells, (0, len(lengths) - len(spells)))
        if storage is not None:
            worst.add(piece, storage)
        if piece.tally is not None:
            more = jax.tree.map(lambda each: each.sum(dtype=np.float64), (piece.tally.sums, piece.tally.account))
            totals = more if totals is None else jax.tree.map(np.add, totals, more)
    measures = _measures(totals[0], spells, supply, system, demand)
    return measures if system.plain else measures.merge(_account(totals[1], worst.found, supply, system))


def _monitor(supply: Supply, system: System, demand: float) -> Consumer:
    if not system.plain:
        return NetworkMonitor(*supply.table(system, demand))
    case = Cases(*(np.asarray(each, np.float32) for each in as_case(system, demand)))
    return Monitor(case, demand_pattern(system, supply.start_month).astype(np.float32))


def _measures(sums: Sums, spells: np.ndarray, supply: Supply, system: System, demand: float) -> xr.Dataset:
    failures, onsets, recoveries, worsts, unsupplied = map(float, sums)
    # A failure in a replicate's last step has no next step, so it says nothing of recovery.
    followed = failures - (onsets - recoveries)
    if not failures:
        notify(f"A demand of {demand:g} was always met in full, so resilience is given as 1 and vulnerability as 0.")
    all_years = supply.run.years * supply.run.replicates
    return xr.Dataset(
        {
            "reliability": 1 - failures / (all_years * STEPS_PER_YEAR[system.rules.step]),
            "volumetric_reliability": 1 - unsupplied / all_years,
            "resilience": recoveries / followed if followed else float(not failures),
            "vulnerability": worsts / onsets if onsets else 0.0,
            "restrictions": ("length", spells[1:]),
        },
        {"length": ("length", np.arange(1, len(spells)), {"step": system.rules.step}), "demand": demand},
        supply.attrs,
    )


def _account(account: Account, droughts: list[Drought], supply: Supply, system: System) -> xr.Dataset:
    years, unit = supply.run.years * supply.run.replicates, supply.feeds.volume_unit
    steps = STEPS_PER_YEAR[system.rules.step]
    fields: dict[str, Any] = {
        name: ((), total / years, described(name, f"{unit} a year".strip()))
        for name, total in account.flows._asdict().items()
    }
    fields |= {name: getattr(account, name) / (years * steps) for name in ("dry", "outlet_limited")}
    storage = in_file_order(system, np.array([each.storage for each in droughts]))
    storage = storage.reshape(len(droughts), -1, len(system.dams))
    fields["worst_droughts"] = ("drought", "elapsed", "reservoir"), storage, {"units": unit}
    coords = {
        "replicate": ("drought", [each.replicate for each in droughts]),
        "first_year": ("drought", [each.first_year + supply.run.start_year for each in droughts]),
        "elapsed": (
            "elapsed",
            np.arange(1, storage.shape[1] + 1) / steps,
            {"long_name": "years from first_year's start"},
        ),
    }
    return xr.Dataset(fields, coords | reservoir_coords(system, unit))
