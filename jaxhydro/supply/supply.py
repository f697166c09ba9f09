"""A fit joined to a system: one set of inflows, on which any number of reservoirs and demands can be tried."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhydro.common.errors import InputError, caution, listed
from jaxhydro.common.machine import release_freed_memory
from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.core.model import Model
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import announcing
from jaxhydro.models.fit import Fit
from jaxhydro.runoff.line import RAIN, CatchmentRain, LineInflow
from jaxhydro.supply.balance import Cases
from jaxhydro.supply.catchment import Gauged, gauge, require_dependence
from jaxhydro.supply.droughts import GROUP, DroughtCounter
from jaxhydro.supply.replay import Replay, shareable_zeros
from jaxhydro.supply.system import System

# Room for cases comes in two sizes, so that a run compiles at most two programs.
_FEW_CASES, _MANY_CASES = 64, 512
_MOST_REPLAY_BYTES = 500e6
_LEAST_EVENTS = 30
_MOST_STEPS = 2**31 - 1

Case = tuple[System, float]  # a system and a demand


class Shares(NamedTuple):
    """The share of steps that ended below each criterion's level, and each replicate's climate."""

    below: Float[np.ndarray, "replicate case criterion"]
    mean_rain: Float[np.ndarray, "replicate"]
    mean_inflow: Float[np.ndarray, "replicate"]


def demand_pattern(system: System, start_month: int) -> Float[np.ndarray, "step"]:
    """Each step's share of a year's demand, from the first month of the year."""
    pattern = np.array(system.reservoir.demand_pattern or [1.0] * STEPS_PER_YEAR[system.reservoir.step])
    return np.roll(pattern / pattern.sum(), 1 - start_month)


def as_case(system: System, demand: float) -> Cases:
    capacity, levels = system.reservoir.capacity, system.reservoir.restrictions
    return Cases(
        np.array(capacity),
        capacity * np.array([level.below for level in levels]),
        demand * (1 - np.array([0, *(level.cut for level in levels)])),
        capacity * np.array([criterion.below for criterion in system.criteria]),
    )


def steps_counted(system: System) -> np.ndarray:
    """How many steps of a year each criterion counts."""
    return np.array([STEPS_PER_YEAR[system.counted_per(criterion)] for criterion in system.criteria])


def warn_if_too_small(system: System, run: Run) -> None:
    """A probability is known to about 1/√(events seen), and worse when they come in spells."""
    for criterion, steps in zip(system.criteria, steps_counted(system), strict=True):
        events, per = criterion.at_most * steps * run.years * run.replicates, system.counted_per(criterion)
        if criterion.at_most == 0:
            caution(f"'{criterion.name}' allows no failure at all, so a larger run will always find a lower yield.")
        elif events < _LEAST_EVENTS:
            caution(
                f"This run is too small to judge '{criterion.name}': at its limit, only about {events:.2g} {per}s in "
                "the whole ensemble would fail. Make years × replicates at least "
                f"{_LEAST_EVENTS / criterion.at_most / steps:,.0f}."
            )


@dataclass(frozen=True, eq=False)
class Supply:
    rain: Model  # one series: the catchment's
    catchment: Gauged
    start_month: int
    run: Run
    series: int
    slow: bool
    attrs: dict[str, Any]

    @classmethod
    def of(cls, fit: Fit, system: System, run: Run, uncertainty: str, catchment: Gauged | None = None) -> "Supply":
        """Check that the fit can feed the system. Nothing is simulated yet."""
        if not isinstance(fit, Fit) or not isinstance(system, System):
            raise InputError("Pass a fit (from jh.fit, jh.compare or jh.load), then a jh.System.")
        cuts = [level.cut for level in system.reservoir.restrictions]
        if cuts != sorted(cuts):
            caution("A deeper restriction has a smaller cut. Cuts do not add up: only the deepest level's applies.")
        simulator = fit.simulator(uncertainty, system.reservoir.step)
        if run.years * STEPS_PER_YEAR[simulator.step] > _MOST_STEPS:
            raise InputError(
                f"A replicate can have at most {_MOST_STEPS:,} steps. Use more replicates and fewer years."
            )
        catchment = catchment or gauge(system, fit.record, simulator.start_month)
        require_dependence(fit, fit.model, catchment)
        if catchment.observed is not None and not catchment.noise:
            caution(
                "The runoff line was fitted, and its scatter is left out, which tends to overstate the yield. Give the "
                "catchment noise = true, or use a daily runoff model."
            )
        wanted = [(catchment.variable, site) for site in catchment.weights]
        if lacking := [site for variable, site in wanted if (variable, site) not in simulator.series]:
            raise InputError(f"The fit generates no {catchment.variable} at {listed(lacking)}. Give that no weight.")
        weights = np.array(list(catchment.weights.values()), np.float32)
        rain = CatchmentRain(simulator.model, weights, tuple(map(simulator.series.index, wanted)))
        attrs = simulator.attrs | {"uncertainty": uncertainty if fit.has_posterior else "none"}
        attrs |= {"years": run.years, "replicates": run.replicates, "seed": run.seed, "synthetic": "true"}
        return cls(rain, catchment, simulator.start_month, run, len(simulator.series), fit.step == "day", attrs)

    @cached_property
    def for_many_passes(self) -> "Supply":
        """The same inflows. Days cost far more than their totals take to keep, so those are kept if they are few."""
        years = -(-self.run.years // Replay.stride) * Replay.stride
        steps = len(runner.trial(self.rain, Keep(), self.rain.lanes)[2].values)
        if not self.slow or 4 * steps * years * self.run.replicates > _MOST_REPLAY_BYTES:
            return self
        rain = shareable_zeros(steps, years, self.run.replicates)
        for piece in self.pieces(Keep(), "Generating catchment totals", announced=True):
            rain[:, piece.years.start : piece.years.stop, piece.replicates] = piece.output[0][..., RAIN].T
            release_freed_memory()  # compiling a daily model leaves hundreds of MB behind
        return replace(self, rain=Replay(rain), slow=False)

    def smaller(self, years: int, replicates: int) -> "Supply":
        """The first years of the first replicates."""
        run = replace(self.run, years=min(years, self.run.years), replicates=min(replicates, self.run.replicates))
        return replace(self, run=run)

    def pieces(self, consumer: Any, label: str | None, announced: bool) -> Iterator[runner.Piece]:
        """One pass over the inflows. Of several, only one should announce the model's corrections."""
        found = runner.pieces(LineInflow(self.rain, self.catchment.runoff), consumer, self.run, label)
        return announcing(found, self.run.years * self.run.replicates * self.series) if announced else found

    def _shares(
        self, cases: Sequence[Case], label: str | None, announced: bool
    ) -> Iterator[tuple[slice, slice, Shares]]:
        """The shares for some replicates and some cases at a time."""
        system = cases[0][0]
        steps = steps_counted(system)
        pattern = demand_pattern(system, self.start_month).astype(np.float32)
        room = _FEW_CASES if len(cases) <= _FEW_CASES else _MANY_CASES
        for first in range(0, len(cases), room):
            batch = [as_case(*case) for case in cases[first : first + room]]
            columns = (np.array(column, np.float32) for column in zip(*batch, strict=True))
            groups = np.minimum(np.arange(room), len(batch) - 1).reshape(-1, GROUP)
            table = Cases(*(np.moveaxis(column[groups], 1, -1) for column in columns))
            used = np.int32(-(-len(batch) // GROUP))
            counter = DroughtCounter(table, used, pattern, steps.astype(np.int32))
            for piece in self.pieces(counter, label, announced and first == 0):
                if piece.tally is not None:
                    below = piece.tally.below.swapaxes(2, 3).reshape(len(piece.replicates), room, -1)[:, : len(batch)]
                    rows = slice(piece.replicates.start, piece.replicates.stop)
                    shares = Shares(below / (steps * self.run.years), *piece.tally.means.T)
                    yield rows, slice(first, first + len(batch)), shares

    def require_room(self, demands: int, system: System) -> None:
        what = f"Keeping the drought probability of {self.run.replicates:,} replicates at {demands:,} demands"
        runner.require_memory(
            8.0 * self.run.replicates * demands * len(system.criteria), what, "jh.sweep keeps only means."
        )

    def by_replicate(self, cases: Sequence[Case], label: str | None = None, announced: bool = False) -> Shares:
        self.require_room(len(cases), cases[0][0])
        shape = self.run.replicates, len(cases), len(cases[0][0].criteria)
        whole = Shares(np.empty(shape), np.empty(shape[0]), np.empty(shape[0]))
        for rows, columns, part in self._shares(cases, label, announced):
            whole.below[rows, columns], whole.mean_rain[rows], whole.mean_inflow[rows] = part
        return whole

    def probabilities(
        self, cases: Sequence[Case], label: str | None = None, announced: bool = False
    ) -> tuple[Float[np.ndarray, "case criterion"], Float[np.ndarray, "case criterion"]]:
        """The mean share over replicates, and its standard error. Memory does not grow with the replicates."""
        steps, count = steps_counted(cases[0][0]) * self.run.years, self.run.replicates
        events, squares = np.zeros((2, len(cases), len(steps)))
        for _, columns, part in self._shares(cases, label, announced):
            # Whole numbers add up exactly, so a search takes the same path however the replicates were grouped.
            events[columns] += np.rint(part.below * steps).sum(0)
            squares[columns] += (part.below**2).sum(0)
        mean = events / (steps * float(count))
        if count == 1:  # no spread to go by, so take the steps as independent
            return mean, np.sqrt(mean * (1 - mean) / steps)
        return mean, np.sqrt(np.maximum(squares / count - mean**2, 0) / (count - 1))
