"""Yield and drought probability over a grid of factors, all on the same random numbers."""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.errors import InputError, caution, cautions, collect_notices, notify, unknown
from jaxhydro.common.files import PathLike
from jaxhydro.common.progress import progress
from jaxhydro.engine.checkpoint import checkpointed
from jaxhydro.engine.runner import Run
from jaxhydro.models.fit import Fit
from jaxhydro.supply.answers import basis
from jaxhydro.supply.checks import check_ensemble
from jaxhydro.supply.doubts import warn_if_beyond_areas
from jaxhydro.supply.factors import CLIMATE, RUNOFF, checked_factors, own_values, points_of
from jaxhydro.supply.risk import as_demands
from jaxhydro.supply.search import RATIO, mean_inflow, solve
from jaxhydro.supply.supply import Supply, warn_if_too_small
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import LakeWeather
from jaxhydro.supply.yields import tightest, warn_if_short, warn_if_unsustainable, yield_search

_WHAT_IFS = {"rainfall": "mean", "evaporation": "evaporation", "variability": "variability"}
_VOLUMES = ("capacity", "intercept", "noise", "dead", "release", "outlet", "most")
Index = tuple[int, ...]


def sweep(
    fit: Fit | Mapping[str, Fit],
    system: System,
    factors: Mapping[str, Any],
    *,
    demands: Any = None,
    years: int = 10_000,
    replicates: int = 1000,
    seed: int = 0,
    uncertainty: str = "posterior",
    checkpoint: PathLike | None = None,
) -> xr.Dataset:
    """The yield at every combination of the factors' values. Each equals `reservoir_yield` with those settings.

    The factors are `capacity`; `trigger` and `cut` (the first restriction, with the others in proportion); `trigger_N`
    and `cut_N` (the Nth alone); `CRITERION_below` and `CRITERION_at_most`; `intercept`, `slope` and `noise`;
    `rainfall`, `evaporation` and `variability` (what-if factors); `uncertainty`; and `model` (members of a mixture). A
    dictionary of fits gives a model axis too. Any other number in the system is `TABLE_key`, such as `Upper_capacity`,
    `Recycling_below` or `transfer_1_most`.

    Args:
        fit, system, years, replicates, seed, uncertainty, checkpoint: as for `reservoir_yield`.
        factors: each factor's values, by name.
        demands: where to give the drought probability too.

    Returns:
        A Dataset with an axis for each factor. It holds `yield`, `error`, `binding`, `feasible`, `criterion_yield` and
        `probability_at_yield`; with `demands`, also `probability`. Where no demand meets the criteria, `feasible` is
        false and the yield is NaN. The attribute `warnings` has a line for each thing that undermines the yields.

    Example:
        >>> factors = {"capacity": [1500, 2031, 2500], "rainfall": [0.9, 1.0]}
        >>> jh.sweep(fit, system, factors, years=2000, replicates=500)["yield"].to_pandas()
    """
    with collect_notices() as notices:
        result = _sweep(fit, system, factors, demands, Run(years, replicates, seed), uncertainty, checkpoint)
    return result.assign_attrs(warnings="\n".join(cautions(notices)))


def _sweep(
    fit: Any, system: System, factors: Any, demands: Any, run: Run, uncertainty: str, checkpoint: PathLike | None
) -> xr.Dataset:
    fits = _candidates(fit)
    if not isinstance(system, System):
        raise InputError("Pass a fit, then a jh.System, then the factors.")
    by_model = {"model": list(fits)} if isinstance(fit, Mapping) and isinstance(factors, Mapping) else None
    grid = checked_factors(system, factors if by_model is None else by_model | dict(factors))
    demands = None if demands is None else as_demands(demands)
    shape = tuple(map(len, grid.values()))

    # Every point is checked here, before any work. Points with one climate and one runoff line share their inflows.
    groups: dict[tuple[Any, ...], dict[tuple[Any, ...], dict[Index, System]]] = defaultdict(lambda: defaultdict(dict))
    for index, (point, changed) in zip(np.ndindex(shape), points_of(system, grid), strict=True):
        climate, line = (tuple((name, point[name]) for name in names if name in point) for names in (CLIMATE, RUNOFF))
        groups[climate, _sources(changed)][line][index] = changed
    supplies = {
        key: _supply(fits, next(iter(next(iter(lines.values())).values())), dict(key[0]), run, uncertainty)
        for key, lines in groups.items()
    }
    systems = [each for points in next(iter(groups.values())).values() for each in points.values()]
    for each in {each.criteria: each for each in systems}.values():
        warn_if_too_small(each, run)
    for each in systems:
        warn_if_beyond_areas(each)

    first = next(iter(supplies.values()))
    result = _blank(grid, system, first, demands)
    result.attrs["basis"] = basis(
        next(iter(fits.values())), system, first, swept=any(each.capacity != system.capacity for each in systems)
    )
    if scenarios := sorted({str(each.scenario) for each in fits.values() if each.scenario}):
        result.attrs["scenario"] = " or ".join(scenarios)
    inputs = [supply.inflows for supply in supplies.values()]
    with (
        checkpointed(checkpoint, inputs, run, system, list(grid.items()), demands),
        progress("Sweep", math.prod(shape)) as advance,
    ):
        for key, lines in groups.items():
            supply = supplies[key].for_many_passes
            for line, points in lines.items():
                label = "Searching" + "".join(f", {name} {value}" for name, value in key[0] + line)
                _fill(result, supply.with_line(dict(line)), points, label)
                advance(len(points))
    _check(fits, supplies, uncertainty)
    if missed := int((~result["feasible"]).sum()):
        notify(f"No demand meets the criteria at {missed} of the sweep's {math.prod(shape)} points.")
    if endless := int(np.isinf(result["yield"]).sum()):
        caution(f"No demand is too large for the criteria at {endless} of the sweep's points, so those have no yield.")
    return result


def _sources(system: System) -> str:
    """All in a system that decides what is generated for it."""
    return repr([(dam.source, isinstance(dam.evaporation, LakeWeather) and dam.evaporation) for dam in system.dams])


def _candidates(fit: Any) -> dict[str, Fit]:
    """The fits that the `model` factor can name. The first is the default."""
    fits = (
        {str(name): each for name, each in fit.items()}
        if isinstance(fit, Mapping)
        else {getattr(fit, "model", ""): fit}
    )
    if not fits or not all(isinstance(each, Fit) for each in fits.values()):
        raise InputError("A sweep needs a fit, or a dictionary of fits by name.")
    return fits | dict(getattr(fit, "fits", {}))


def _ensemble(fits: dict[str, Fit], climate: dict[str, Any], uncertainty: str) -> tuple[str, str]:
    """The name of a point's fit, and its kind of uncertainty."""
    if (name := climate.get("model", next(iter(fits)))) not in fits:
        raise unknown("model", name, fits)
    return name, climate.get("uncertainty", uncertainty)


def _check(fits: dict[str, Fit], supplies: dict[tuple[Any, ...], Supply], uncertainty: str) -> None:
    """Check each ensemble against the record once, whatever scenarios are laid over it."""
    ensembles = {_ensemble(fits, dict(climate), uncertainty): supply for (climate, _), supply in supplies.items()}
    for (name, kind), supply in ensembles.items():
        check_ensemble(fits[name], supply.feeds.wholes, kind, supply.run.seed)
        for doubt in fits[name].cautions():
            caution(doubt)


def _supply(fits: dict[str, Fit], system: System, climate: dict[str, Any], run: Run, uncertainty: str) -> Supply:
    name, uncertainty = _ensemble(fits, climate, uncertainty)
    scenario = {option: climate[factor] for factor, option in _WHAT_IFS.items() if factor in climate}
    supply = Supply.of(fits[name].with_scenario(**scenario) if scenario else fits[name], system, run, uncertainty)
    if "evaporation" in scenario and not supply.feeds.lakes and all(e.variable == "rain" for e in supply.feeds.wholes):
        raise InputError("Evaporation does not affect a line from rain to inflow. To sweep it, use fit.with_runoff.")
    return supply


def _blank(grid: dict[str, list[Any]], system: System, supply: Supply, demands: np.ndarray | None) -> xr.Dataset:
    dims, shape = tuple(grid), tuple(map(len, grid.values()))
    names, volume = [criterion.name for criterion in system.criteria], {"units": supply.catchment.volume_unit}
    own = (
        own_values(system, grid)
        | {name: getattr(supply.catchment, name) for name in RUNOFF}
        | dict.fromkeys(_WHAT_IFS, 1.0)
    )
    about = {name: {"unchanged": own[name]} if name in own else {} for name in grid}
    for name in grid:
        about[name] |= volume if name.endswith(_VOLUMES) and not name.endswith("at_most") else {}
        about[name] |= {"long_name": "what-if factor, not a projection"} if name in _WHAT_IFS else {}
    result = xr.Dataset(
        {
            "yield": (dims, np.full(shape, np.nan), volume),
            "error": (dims, np.full(shape, np.nan), volume),
            "binding": (dims, np.full(shape, max(names, key=len))),
            "feasible": (dims, np.zeros(shape, bool)),
            "criterion_yield": ((*dims, "criterion"), np.full((*shape, len(names)), np.nan), volume),
            "probability_at_yield": ((*dims, "criterion"), np.full((*shape, len(names)), np.nan)),
        },
        {name: (name, values, about[name]) for name, values in grid.items()} | {"criterion": names},
        {key: value for key, value in supply.attrs.items() if key not in {*grid, "scenario"}},
    )
    if demands is None:
        return result
    probability = (*dims, "criterion", "demand"), np.empty((*shape, len(names), len(demands)))
    return result.assign(probability=probability).assign_coords(demand=("demand", demands, volume))


def _fill(result: xr.Dataset, supply: Supply, points: dict[Index, System], label: str) -> None:
    """Work out the points that share one set of inflows."""
    out = {name: each.values for name, each in result.data_vars.items()}
    inflow = mean_inflow(supply, next(iter(points.values())))
    searches = solve(supply, [yield_search(system, inflow) for system in points.values()], label) if inflow > 0 else []
    for index, system in points.items():
        out["binding"][index] = system.criteria[0].name
    for index, search in zip(points, searches, strict=False):
        binding, limits = tightest(search)
        yields = [np.nan if limit.stress == -math.inf else RATIO**limit.stress for limit in limits]
        out["criterion_yield"][index], out["binding"][index] = yields, search.system.criteria[binding].name
        out["yield"][index], out["feasible"][index] = yields[binding], not np.isnan(yields[binding])
        if math.isfinite(yields[binding]):
            out["error"][index] = yields[binding] * limits[binding].relative_error
            out["probability_at_yield"][index] = search.tried[int(limits[binding].stress)][0]
            warn_if_unsustainable(search.system, yields[binding], inflow)
    warn_if_short(
        supply, [(system, out["yield"][at]) for at, system in points.items() if np.isfinite(out["yield"][at])]
    )
    if "probability" in out:
        cases = [(system, demand) for system in points.values() for demand in result["demand"].values]
        probabilities = supply.probabilities(cases, f"{label}, drought risk")[0].reshape(
            len(points), -1, len(result["criterion"])
        )
        for index, probability in zip(points, probabilities, strict=True):
            out["probability"][index] = probability.T


def tidy(result: xr.Dataset) -> dict[str, pd.DataFrame]:
    """A sweep as tables with one observation to a row."""
    parts = {
        "sweep": ["yield", "error", "binding", "feasible"],
        "sweep-criteria": ["criterion_yield", "probability_at_yield"],
        "sweep-probability": ["probability"],
    }
    held = {name: columns for name, columns in parts.items() if columns[0] in result}
    return {name: result[columns].to_dataframe(result[columns[0]].dims).reset_index() for name, columns in held.items()}
