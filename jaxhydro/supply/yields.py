"""The largest demand that a system can meet."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxhydro.common.errors import InputError, caution, cautions, collect_notices, notify
from jaxhydro.common.files import PathLike
from jaxhydro.common.progress import progress
from jaxhydro.common.words import percent
from jaxhydro.engine.checkpoint import checkpointed
from jaxhydro.engine.runner import Run
from jaxhydro.models.fit import Fit
from jaxhydro.records.totals import total_unit
from jaxhydro.supply.answers import Answer, Yield, basis
from jaxhydro.supply.checks import check_ensemble
from jaxhydro.supply.network.cases import in_a_year
from jaxhydro.supply.risk import risk_curves
from jaxhydro.supply.search import RATIO, Limit, Search, mean_inflow, pilot_of, solve, stress_of
from jaxhydro.supply.supply import Case, Supply, steps_counted, warn_if_too_small
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Criterion

# A search gives up this many times beyond the scale of the inflow and the capacity.
RANGE = 1000
_SHORT_OVER_STRICTEST = 3  # beyond what chance gives in a small run
_OUTLETS = 'An outlet that holds water back keeps storage high, so add a criterion with on = "shortfall".'
_CURVE_DEMANDS = 64
_NETWORK_CURVE_DEMANDS = 32  # each costs about as much as a round of the search


def yield_search(system: System, inflow: float) -> Search:
    capacity = system.capacity
    least = stress_of(max(min(capacity, inflow) / RANGE, capacity / RANGE**2))
    guesses = [float(max(stress_of(max(0.6 * min(inflow, 2 * capacity), 1e-300)), least))] * len(system.criteria)
    return Search(
        system, lambda stress: (system, RATIO**stress), least, stress_of(RANGE * (inflow + capacity)), guesses
    )


def tightest(search: Search) -> tuple[int, list[Limit]]:
    """The criterion that binds, and every criterion's limit."""
    limits = [search.limit(criterion) for criterion in range(len(search.system.criteria))]
    return int(np.argmin([limit.stress for limit in limits])), limits


def answer_of(search: Search, sign: int, name: str, supply: Supply, words: str, checks: pd.DataFrame) -> Answer:
    """The answer, as yet without its warnings."""
    binding, limits = tightest(search)
    values = np.array([RATIO ** (sign * limit.stress) for limit in limits])
    errors = np.where(np.isfinite(values), values, 0) * [limit.relative_error for limit in limits]
    criteria = search.system.criteria
    columns = {"below": [each.below or np.nan for each in criteria], "at_most": [each.at_most for each in criteria]}
    columns |= {"probability": search.tried[int(limits[binding].stress)][0], name: values, "error": errors}  # type: ignore[dict-item]
    table = pd.DataFrame(columns, pd.Index([each.name for each in criteria], name="criterion"))
    return Answer(
        float(values[binding]),
        criteria[binding].name,
        float(errors[binding]),
        supply.catchment.volume_unit,
        table,
        supply.attrs.get("scenario", ""),
        words,
        checks,
        (),
    )


def cannot_meet(search: Search, criterion: int, what: str, even: str) -> InputError:
    rule, share = search.system.criteria[criterion], search.tried[search.least][0][criterion]
    causes = "runoff line" if search.system.plain else "releases, the evaporation, the outlets"
    return InputError(
        f"No {what} meets the criterion '{rule.name}': even {even}, {rule.event} in "
        f"{100 * share:.3g}% of {search.system.counted_per(rule)}s, and the limit is {100 * rule.at_most:g}%. "
        f"Check the criterion, the {causes} and the units."
    )


def some_inflow(supply: Supply, system: System) -> float:
    if (inflow := mean_inflow(supply, system)) <= 0:
        raise InputError(
            f"No demand meets the criterion '{system.criteria[0].name}' for long, because the catchment gives no "
            f"inflow. Check the runoff line: intercept {supply.catchment.intercept:g} and slope "
            f"{supply.catchment.slope:g}."
        )
    return inflow


def warn_if_unsustainable(system: System, demand: float, inflow: float) -> None:
    if demand > inflow + sum(in_a_year(each.capacity, system) for each in system.backups):
        caution(
            "The demand is above the mean inflow, so it is met only by restrictions, by running dry, or by drawing on "
            "the full reservoir that each replicate starts with. Check that inflow and capacity are in one unit, and "
            "that the answer holds with more years."
        )


def outlets_unjudged(system: System) -> bool:
    """An outlet that holds water back keeps storage high, so it helps to meet every criterion but one on shortfall."""
    return any(dam.outlet is not None for dam in system.dams) and all(
        each.on != "shortfall" for each in system.criteria
    )


def warn_if_short(supply: Supply, cases: list[Case]) -> None:
    if not cases or not outlets_unjudged(cases[0][0]):
        return
    rule = Criterion(name="shortfall", on="shortfall", at_most=0)
    counted = [(system.model_copy(update={"criteria": (rule,)}), demand) for system, demand in cases]
    shares = pilot_of(supply).probabilities(counted)[0][:, 0]
    strictest = np.array([min(each.at_most for each in system.criteria) for system, _ in cases])
    if (shares > _SHORT_OVER_STRICTEST * strictest).any():
        caution(
            f"The criteria are met, but supply falls short in {'up to ' * (len(cases) > 1)}{percent(shares.max(), 2)} "
            f"of {cases[0][0].rules.step}s. {_OUTLETS}"
        )


def reservoir_yield(
    fit: Fit,
    system: System,
    *,
    years: int = 10_000,
    replicates: int = 1000,
    seed: int = 0,
    uncertainty: str = "posterior",
    checkpoint: PathLike | None = None,
) -> Yield:
    """The largest demand, to 0.1%, that meets every criterion.

    Args:
        fit: any fit, from `fit`, `compare` or `load`.
        system: the catchment, the reservoir and the criteria.
        years: the length of each replicate.
        replicates: how many synthetic histories.
        seed: a whole number from 0.
        uncertainty: "posterior" gives each replicate its own draw of the parameters; "mode" fixes them.
        checkpoint: a folder in which to keep finished work, so that a stopped run resumes.

    Returns:
        The yield's `value`, `unit`, Monte Carlo `error` and `binding` criterion, and a table of `criteria`. `warnings`
        holds whatever undermines it, `checks` sets the ensemble against the record, and `basis` says what it assumes.
        `spread` has percentiles of the replicates' own yields, and `risk` the curves around the yield.

    Example:
        >>> found = jh.reservoir_yield(fit, system)
        >>> found.value, found.error, found.binding, found.warnings
    """
    with collect_notices() as notices:
        found = _yield(fit, system, Run(years, replicates, seed), uncertainty, checkpoint)
    return replace(found, warnings=(*fit.cautions(), *cautions(notices)))


def _yield(fit: Fit, system: System, run: Run, uncertainty: str, checkpoint: PathLike | None) -> Yield:
    supply = Supply.of(fit, system, run, uncertainty)
    warn_if_too_small(system, supply.run)
    supply.require_room(_CURVE_DEMANDS, system)
    inputs = "yield", supply.inflows, supply.run, system
    with checkpointed(checkpoint, *inputs), progress(f"Yield of {fit.model} ({uncertainty})"):
        checks = check_ensemble(fit, supply.feeds.wholes, uncertainty, run.seed)
        supply = supply.for_many_passes
        inflow = some_inflow(supply, system)
        [search] = solve(supply, [yield_search(system, inflow)], "Searching")
        binding, limits = tightest(search)
        if limits[binding].stress == -math.inf:
            raise cannot_meet(search, binding, "demand", f"at a demand of {RATIO**search.least:.3g}")
        if limits[binding].stress == math.inf:
            advice = _OUTLETS if outlets_unjudged(system) else "Tighten one of them."
            raise InputError(f"No demand is too large for these criteria, so there is no yield. {advice}")
        answer = answer_of(search, 1, "yield", supply, basis(fit, system, supply), checks)
        warn_if_unsustainable(system, answer.value, inflow)
        warn_if_short(supply, [(system, answer.value)])
        highest = answer.criteria["yield"][np.isfinite(answer.criteria["yield"])].max()
        demands = np.geomspace(
            0.4 * answer.value, 1.7 * highest, _CURVE_DEMANDS if system.plain else _NETWORK_CURVE_DEMANDS
        )
        risk = risk_curves(supply, system, demands, total_unit(fit.record, supply.catchment.variable), announced=False)
    # Counts are whole, so a replicate's limit lies half-way between the most that it may have and one more.
    steps = steps_counted(system) * supply.run.years
    own = _own_yields(
        risk["probability"].values, demands, (np.floor(risk["at_most"].values * steps + 1e-9) + 0.5) / steps
    )
    spread = pd.Series(np.percentile(own, [5, 50, 95]), ["5%", "50%", "95%"], name="yield")
    if spread.iloc[0] <= demands[0] or spread.iloc[-1] >= demands[-1]:
        notify(
            f"The replicates' own yields spread beyond {demands[0]:.4g} to {demands[-1]:.4g}, and are cut off there."
        )
    return Yield(**vars(answer), spread=spread, risk=risk.assign({"yield": ("replicate", own, risk["demand"].attrs)}))


def _own_yields(
    shares: Float[np.ndarray, "criterion demand replicate"],
    demands: np.ndarray,
    at_most: Float[np.ndarray, "criterion"],
) -> Float[np.ndarray, "replicate"]:
    """Each replicate's yield, interpolated between the last demand that it meets and the first that it fails."""
    fails = shares > at_most[:, None, None]
    first = np.maximum(fails.argmax(1), 1)
    below, above = (np.take_along_axis(shares, index[:, None], 1)[:, 0] for index in (first - 1, first))
    part = np.clip((at_most[:, None] - below) / np.maximum(above - below, 1e-300), 0, 1)
    own = demands[first - 1] + part * (demands[first] - demands[first - 1])
    return np.where(fails.any(1), own, demands[-1]).min(0)
