"""The smallest capacity that meets a demand."""

import math
from dataclasses import replace

import numpy as np

from jaxhydro.common.errors import InputError, cautions, collect_notices, unknown
from jaxhydro.common.files import PathLike
from jaxhydro.common.progress import progress
from jaxhydro.common.words import quantity
from jaxhydro.engine.checkpoint import checkpointed
from jaxhydro.engine.runner import Run
from jaxhydro.models.fit import Fit
from jaxhydro.supply.answers import Answer, basis
from jaxhydro.supply.checks import check_ensemble
from jaxhydro.supply.doubts import warn_if_beyond_areas
from jaxhydro.supply.risk import as_demand
from jaxhydro.supply.search import RATIO, Search, rounds, solve, stress_of
from jaxhydro.supply.supply import Supply, warn_if_too_small
from jaxhydro.supply.system import System
from jaxhydro.supply.yields import (
    RANGE,
    answer_of,
    cannot_meet,
    some_inflow,
    tightest,
    warn_if_short,
    warn_if_unsustainable,
)

_SURVEY = np.geomspace(0.03, 100, 32)  # live capacities, in years of demand


def required_capacity(
    fit: Fit,
    system: System,
    demand: float,
    *,
    reservoir: str | None = None,
    years: int = 10_000,
    replicates: int = 1000,
    seed: int = 0,
    uncertainty: str = "posterior",
    checkpoint: PathLike | None = None,
) -> Answer:
    """The smallest capacity, to 0.1%, that meets every criterion at this demand. Levels stay shares of capacity.

    Args:
        fit, system, years, replicates, seed, uncertainty, checkpoint: as for `reservoir_yield`.
        demand: a volume a year, in the reservoir's unit.
        reservoir: of several, the one to resize. Otherwise the answer is their total, with each keeping its dead
            storage and its share of the rest.

    Returns:
        The capacity's `value`, `unit`, `error`, `binding`, `criteria`, `warnings`, `checks` and `basis`.

    Example:
        >>> jh.required_capacity(fit, system, 550, years=2000, replicates=500).value
    """
    with collect_notices() as notices:
        run = Run(years, replicates, seed)
        found = _capacity(fit, system, as_demand(demand), reservoir, run, uncertainty, checkpoint)
    return replace(found, warnings=(*fit.cautions(), *cautions(notices)))


def _capacity(
    fit: Fit, system: System, demand: float, name: str | None, run: Run, uncertainty: str, checkpoint: PathLike | None
) -> Answer:
    supply = Supply.of(fit, system, run, uncertainty)
    warn_if_too_small(system, supply.run)
    if not (dams := [dam for dam in system.dams if name in (None, dam.name)]):
        raise unknown("reservoir", name, [dam.name for dam in system.dams])
    dead, guesses = sum(dam.dead or 0 for dam in dams), [-float(stress_of(3 * demand))] * len(system.criteria)
    largest, smallest = RANGE * max(demand, dead), max(demand / RANGE, dead * RATIO**2)
    search = Search(
        system,
        lambda stress: (system.resized(RATIO**-stress, name), demand),
        -stress_of(largest),
        -stress_of(smallest),
        guesses,
    )
    inputs = "capacity", supply.inflows, supply.run, system, demand, name
    with checkpointed(checkpoint, *inputs), progress("Required capacity"):
        checks = check_ensemble(fit, supply.feeds.wholes, uncertainty, run.seed)
        supply = supply.for_many_passes
        inflow = some_inflow(supply, system)
        search = (
            solve(supply, [search], "Searching")[0] if system.plain else _from_a_survey(supply, search, demand, dead)
        )
        binding, limits = tightest(search)
        if math.isfinite(limits[binding].stress):
            warn_if_short(supply, [search.case(int(limits[binding].stress))])
    if limits[binding].stress == -math.inf:
        raise cannot_meet(search, binding, "capacity", f"with room for {RANGE} years of demand")
    warn_if_unsustainable(system, demand, inflow)
    if limits[binding].stress == math.inf:
        least = quantity(RATIO**-search.most, supply.feeds.volume_unit)
        advice = f"in {name} ({least})." if name else f"({least}). Check its unit."
        raise InputError(f"A demand of {demand:g} meets the criteria with next to no storage {advice}")
    words = basis(fit, system, supply, demand=demand)
    if len(system.dams) > 1:
        shared = "all the reservoirs together, each keeping its dead storage and its share of the rest"
        words += f" The capacity is that of {f'{name} alone' if name else shared}."
    answer = answer_of(search, -1, "capacity", supply, words, checks)
    warn_if_beyond_areas(system.resized(answer.value, name))
    return replace(answer, whose=f" of {name or 'all the reservoirs'}" * (len(system.dams) > 1))


def _from_a_survey(supply: Supply, search: Search, demand: float, dead: float) -> Search:
    """Search down from the smallest of a wide range of capacities that meets every criterion.

    With several reservoirs or with evaporation, more is not always better: a lake that seldom fills is often below
    its trigger levels, and loses more.
    """
    stresses = sorted({-stress_of(dead * RATIO**2 + each) for each in demand * _SURVEY}, reverse=True)
    # A tiny reservoir would pass just because its dead storage is above a criterion's level.
    unreachable = [search.case(each)[0].within_dead_storage() for each in stresses]
    if tiny := unreachable.index(unreachable[-1]):
        stresses, search = stresses[tiny:], replace(search, most=stresses[tiny])
    shares, errors = supply.probabilities([search.case(each) for each in stresses], "Surveying", announced=True)
    limits = np.array([each.at_most for each in search.system.criteria])
    passes = np.asarray((shares <= limits).all(1))
    if not passes.any():
        excess = shares / np.maximum(limits, 1e-12)
        best = excess.max(1).argmin()
        rule, share = search.system.criteria[excess[best].argmax()], shares[best, excess[best].argmax()]
        low, high, nearest = (quantity(RATIO ** -stresses[at], supply.feeds.volume_unit) for at in (0, -1, best))
        raise InputError(
            f"No capacity from {low} to {high} meets every criterion. The nearest is {nearest}, where {rule.event} in "
            f"{100 * share:.3g}% of {search.system.counted_per(rule)}s, and '{rule.name}' allows "
            f"{100 * rule.at_most:g}%. Levels are shares of capacity, so a reservoir that seldom fills does not help."
        )
    first = int(passes.argmax())
    tried = {stresses[at]: (shares[at], errors[at]) for at in range(first + 1)}
    search = replace(search, least=stresses[first], tried=tried, guesses=[stresses[first]] * len(limits))
    rounds(supply, [search], "Searching")
    return search
