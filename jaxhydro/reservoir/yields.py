"""The largest demand that a reservoir can meet, and the smallest reservoir that meets a demand."""

import math
from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, notify
from jaxhydro.common.files import PathLike
from jaxhydro.common.progress import progress
from jaxhydro.common.words import quantity
from jaxhydro.ensemble.checkpoint import checkpointed
from jaxhydro.ensemble.engine import Run
from jaxhydro.fits.base import Fit
from jaxhydro.records.record import unit
from jaxhydro.reservoir.risk import as_demand, risk_curves
from jaxhydro.reservoir.search import RATIO, Limit, Search, mean_inflow, solve, stress_of
from jaxhydro.reservoir.supply import Case, Supply, steps_counted, warn_if_too_small
from jaxhydro.reservoir.system import System

# A search gives up this many times beyond the scale of the inflow and the capacity.
_RANGE = 1000
_CURVE_DEMANDS = 64


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A demand or a capacity that just meets every criterion."""

    value: float
    binding: str  # the criterion that sets it
    error: float  # its Monte Carlo standard error
    unit: str
    criteria: pd.DataFrame  # each criterion's own answer and error, and its drought probability at `value`
    scenario: str  # the fit's what-if, if it has one

    def _words(self) -> str:
        return f"Capacity {quantity(self.value, self.unit, 4)}"

    def __repr__(self) -> str:
        error = f"Monte Carlo error {self.error:.2g}" if math.isfinite(self.error) else "too few droughts for an error"
        return f"{self._words()} ({error}), set by {self.binding}" + (self.scenario and f" ({self.scenario})")

    def _repr_html_(self) -> str:
        return f"<div><p><b>{escape(repr(self))}</b></p>{self.criteria.to_html(float_format='{:.4g}'.format)}</div>"


@dataclass(frozen=True, eq=False, repr=False)
class Yield(Answer):
    spread: pd.Series  # percentiles of the replicates' own yields, each with its own draw of the parameters
    risk: xr.Dataset  # as from `drought_risk`, on demands around the yield, with each replicate's own `yield`

    def _words(self) -> str:
        return f"Yield {quantity(self.value, self.unit, 4)} a year"


def yield_search(system: System, inflow: float) -> Search:
    capacity = system.reservoir.capacity
    least = stress_of(max(min(capacity, inflow) / _RANGE, capacity / _RANGE**2))
    guesses = [float(max(stress_of(max(0.6 * min(inflow, 2 * capacity), 1e-300)), least))] * len(system.criteria)
    return Search(
        system, lambda stress: (system, RATIO**stress), least, stress_of(_RANGE * (inflow + capacity)), guesses
    )


def tightest(search: Search) -> tuple[int, list[Limit]]:
    """The criterion that binds, and every criterion's limit."""
    limits = [search.limit(criterion) for criterion in range(len(search.system.criteria))]
    return int(np.argmin([limit.stress for limit in limits])), limits


def _answer(search: Search, sign: int, name: str, supply: Supply) -> Answer:
    binding, limits = tightest(search)
    values = np.array([RATIO ** (sign * limit.stress) for limit in limits])
    errors = np.where(np.isfinite(values), values, 0) * [limit.relative_error for limit in limits]
    criteria = search.system.criteria
    columns = {"below": [each.below for each in criteria], "at_most": [each.at_most for each in criteria]}
    columns |= {"probability": search.tried[int(limits[binding].stress)][0], name: values, "error": errors}  # type: ignore[dict-item]
    table = pd.DataFrame(columns, pd.Index([each.name for each in criteria], name="criterion"))
    return Answer(
        float(values[binding]),
        criteria[binding].name,
        float(errors[binding]),
        supply.catchment.volume_unit,
        table,
        supply.attrs.get("scenario", ""),
    )


def _cannot_meet(search: Search, criterion: int, what: str, even: str) -> InputError:
    rule, share = search.system.criteria[criterion], search.tried[search.least][0][criterion]
    return InputError(
        f"No {what} meets the criterion '{rule.name}': even {even}, storage ends below {100 * rule.below:g}% in "
        f"{100 * share:.3g}% of {search.system._per(rule)}s, and the limit is {100 * rule.at_most:g}%. "
        "Check the criterion, the runoff line and the units."
    )


def _some_inflow(supply: Supply, system: System) -> float:
    if (inflow := mean_inflow(supply, system)) == 0:
        raise InputError(
            f"No demand meets the criterion '{system.criteria[0].name}' for long, because the catchment gives no "
            f"inflow. Check the runoff line: intercept {supply.catchment.intercept:g} and slope "
            f"{supply.catchment.slope:g}."
        )
    return inflow


def warn_if_unsustainable(demand: float, inflow: float) -> None:
    if demand > inflow:
        notify(
            "The demand is above the mean inflow, so it is met only by restrictions, by running dry, or by drawing on "
            "the full reservoir that each replicate starts with. Check that the answer holds with more years."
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
    """The largest demand, to 0.1%, that meets every criterion. The options are those of `drought_risk`.

    The result has `value`, `binding`, `error` (Monte Carlo), `unit`, a table of `criteria`, the `spread` over parameter
    draws, and the `risk` curves around the yield.
    """
    supply = Supply.of(fit, system, Run(years, replicates, seed), uncertainty)
    warn_if_too_small(system, supply.run)
    supply.require_room(_CURVE_DEMANDS, system)
    inputs = "yield", supply.rain, supply.catchment.runoff, supply.run, system
    with checkpointed(checkpoint, *inputs), progress(f"Yield of {fit.model} ({uncertainty})"):
        supply = supply.for_many_passes
        inflow = _some_inflow(supply, system)
        [search] = solve(supply, [yield_search(system, inflow)], "Searching")
        binding, limits = tightest(search)
        if limits[binding].stress == -math.inf:
            raise _cannot_meet(search, binding, "demand", f"at a demand of {RATIO**search.least:.3g}")
        if limits[binding].stress == math.inf:
            raise InputError("No demand is too large for these criteria, so there is no yield. Tighten one of them.")
        answer = _answer(search, 1, "yield", supply)
        warn_if_unsustainable(answer.value, inflow)
        highest = answer.criteria["yield"][np.isfinite(answer.criteria["yield"])].max()
        demands = np.geomspace(0.4 * answer.value, 1.7 * highest, _CURVE_DEMANDS)
        risk = risk_curves(supply, system, demands, unit(fit.record, supply.catchment.variable), announced=False)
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


def required_capacity(
    fit: Fit,
    system: System,
    demand: float,
    *,
    years: int = 10_000,
    replicates: int = 1000,
    seed: int = 0,
    uncertainty: str = "posterior",
    checkpoint: PathLike | None = None,
) -> Answer:
    """The smallest capacity, to 0.1%, that meets every criterion at this demand. Levels stay shares of capacity.

    The result has `value`, `binding`, `error`, `unit` and a table of `criteria`.
    """
    demand, supply = as_demand(demand), Supply.of(fit, system, Run(years, replicates, seed), uncertainty)
    warn_if_too_small(system, supply.run)

    def resized(stress: int) -> Case:
        reservoir = system.reservoir.model_copy(update={"capacity": RATIO**-stress})
        return system.model_copy(update={"reservoir": reservoir}), demand

    guesses = [-float(stress_of(3 * demand))] * len(system.criteria)
    search = Search(system, resized, -stress_of(demand * _RANGE), -stress_of(demand / _RANGE), guesses)
    inputs = "capacity", supply.rain, supply.catchment.runoff, supply.run, system, demand
    with checkpointed(checkpoint, *inputs), progress("Required capacity"):
        supply = supply.for_many_passes
        inflow = _some_inflow(supply, system)
        [search] = solve(supply, [search], "Searching")
    binding, limits = tightest(search)
    if limits[binding].stress == -math.inf:
        raise _cannot_meet(search, binding, "capacity", f"with room for {_RANGE} years of demand")
    warn_if_unsustainable(demand, inflow)
    if limits[binding].stress == math.inf:
        raise InputError(f"A demand of {demand:g} meets the criteria with next to no storage. Check its unit.")
    return _answer(search, -1, "capacity", supply)
