"""Finding, to 0.1%, how far a system can be stressed before each criterion fails.

Stress is a whole number: the demand, or the inverse of the capacity, is 1.001 to that power. Each round of a search
tries a few stresses in one pass over the inflows. Many searches share the passes, but none affects another's course,
so a point of a sweep gets exactly the answer of a single run.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from jaxhydro.supply.supply import Case, Supply
from jaxhydro.supply.system import System

RATIO = 1.001
# A small run finds the neighbourhood first, which leaves the full run only a few rounds.
_PILOT_YEARS, _PILOT_REPLICATES = 1000, 256
_FIRST_REACH, _PILOT_WIDTH, _REACH_AFTER_PILOT = 250, 60, 25
_SLOPE_REACH = 25


def stress_of(value: float) -> int:
    return round(math.log(value, RATIO))


class Limit(NamedTuple):
    """The highest stress that meets a criterion: -inf if none does, and inf if all do."""

    stress: float
    relative_error: float  # the Monte Carlo standard error of the demand or capacity, over its value


@dataclass
class Search:
    system: System
    case: Callable[[int], Case]
    least: int
    most: int
    guesses: list[float]  # for each criterion
    reach: int = _FIRST_REACH
    width: int = 1  # stop when a stress that passes is this near to one that fails
    tried: dict[int, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)  # probabilities and their errors
    _last_width: dict[int, int] = field(default_factory=dict)

    def _bracket(self, criterion: int) -> tuple[int | None, int | None]:
        """The lowest stress that failed, and before it, the highest below that."""
        at_most = self.system.criteria[criterion].at_most
        fails = min((stress for stress, (p, _) in self.tried.items() if p[criterion] > at_most), default=None)
        return max((stress for stress in self.tried if fails is None or stress < fails), default=None), fails

    def _crossing(self, criterion: int, low: int, high: int) -> float:
        """Where the criterion's limit is reached. Drought probability is close to exponential in the stress."""
        below, above = self.tried[low][0][criterion], self.tried[high][0][criterion]
        at_most = self.system.criteria[criterion].at_most
        if below == 0:
            return (low + high) / 2
        return low + (high - low) * math.log(at_most / below) / math.log(above / below)

    def next_stresses(self) -> list[int]:
        """What to try in the next round; nothing once every criterion is settled."""
        wanted = {stress for criterion in range(len(self.guesses)) for stress in self._probes(criterion)}
        return sorted({min(max(round(stress), self.least), self.most) for stress in wanted} - set(self.tried))

    def _probes(self, criterion: int) -> Sequence[float]:
        guess = self.guesses[criterion]
        if not self.tried:
            return guess - self.reach, guess + self.reach
        low, high = self._bracket(criterion)
        if low is None or high is None:
            edge, outward = (min(self.tried), -1) if low is None else (low, 1)
            return [edge + outward * times * max(abs(edge - guess), self.reach) for times in (1, 3)]
        width = high - low
        if width <= self.width:
            return ()
        stalled = 2 * width > self._last_width.get(criterion, math.inf)
        self._last_width[criterion] = width
        if stalled or self.tried[low][0][criterion] == 0:
            probes = [low + width * quarter / 4 for quarter in (1, 2, 3)]
        else:
            crossing, margin = math.floor(self._crossing(criterion, low, high)), width // 20
            probes = [crossing - margin, crossing + 1 + margin]
        return [min(max(probe, low + 1), high - 1) for probe in probes]

    def estimates(self) -> list[float]:
        """Each criterion's limit as nearly as it is known."""
        brackets = [self._bracket(criterion) for criterion in range(len(self.guesses))]
        return [
            self.least if low is None else self.most if high is None else self._crossing(criterion, low, high)
            for criterion, (low, high) in enumerate(brackets)
        ]

    def limit(self, criterion: int) -> Limit:
        low, high = self._bracket(criterion)
        if low is None or high is None:
            return Limit(-math.inf if low is None else math.inf, 0.0)
        # The delta method: the probability's relative error, over its rate of growth with stress.
        probability = {stress: p[criterion] for stress, (p, _) in self.tried.items() if p[criterion] > 0}
        first = min((stress for stress in probability if stress <= high), key=lambda s: abs(s - low + _SLOPE_REACH))
        last = min((stress for stress in probability if stress >= high), key=lambda s: abs(s - low - _SLOPE_REACH))
        growth = math.log(probability[last] / probability[first]) / max(last - first, 1)
        if growth <= 0:  # too few events to show a slope
            return Limit(low, math.nan)
        return Limit(low, self.tried[high][1][criterion] / probability[high] / growth * math.log(RATIO))


def pilot_of(supply: Supply) -> Supply:
    return supply.smaller(_PILOT_YEARS, _PILOT_REPLICATES)


def solve(supply: Supply, searches: Sequence[Search], label: str) -> list[Search]:
    """Finish the searches, which all run on this supply's inflows."""
    pilot = pilot_of(supply)
    if pilot.run != supply.run:
        rough = [replace(search, width=_PILOT_WIDTH, tried={}, _last_width={}) for search in searches]
        rounds(pilot, rough, None)
        pairs = zip(searches, rough, strict=True)
        searches = [replace(search, guesses=done.estimates(), reach=_REACH_AFTER_PILOT) for search, done in pairs]
    rounds(supply, searches, label)
    return list(searches)


def rounds(supply: Supply, searches: Sequence[Search], label: str | None) -> None:
    number = 0
    while probes := [(search, stress) for search in searches for stress in search.next_stresses()]:
        number += 1
        cases = [search.case(stress) for search, stress in probes]
        found = supply.probabilities(cases, label and f"{label}, round {number}", announced=bool(label) and number == 1)
        for (search, stress), probability, error in zip(probes, *found, strict=True):
            search.tried[stress] = probability, error


def mean_inflow(supply: Supply, system: System) -> float:
    """A year's mean inflow, roughly, which sets the scale of a search."""
    return float(pilot_of(supply).by_replicate([(system, 0.0)]).mean_inflow.mean())
