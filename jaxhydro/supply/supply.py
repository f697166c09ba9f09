"""A fit joined to a system: one set of inflows, on which any number of reservoirs and demands can be tried."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhydro.common.errors import InputError, caution
from jaxhydro.common.machine import release_freed_memory
from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.core.model import Consumer, Model
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator, announcing
from jaxhydro.models.fit import Fit
from jaxhydro.runoff.line import LineInflow
from jaxhydro.supply.balance import Cases
from jaxhydro.supply.catchment import Gauged, require_dependence
from jaxhydro.supply.doubts import announce_doubts
from jaxhydro.supply.droughts import GROUP, LARGE_GROUP, DroughtCounter
from jaxhydro.supply.network.cases import Shape, demand_pattern, table_of
from jaxhydro.supply.network.feeds import Feeds, settle
from jaxhydro.supply.network.operate import EventCounter
from jaxhydro.supply.replay import Replay, shareable_zeros
from jaxhydro.supply.system import System

# Room for cases comes in two sizes, so that a run compiles at most two programs.
_FEW_CASES, _MANY_CASES = 64, 512
_MOST_REPLAY_BYTES = 500e6
_LEAST_EVENTS = 30
_MOST_STEPS = 2**31 - 1

Case = tuple[System, float]  # a system and a demand


class Shares(NamedTuple):
    """The share of steps that went against each criterion, and each replicate's climate."""

    below: Float[np.ndarray, "replicate case criterion"]
    mean_rain: Float[np.ndarray, "replicate"]
    mean_inflow: Float[np.ndarray, "replicate"]


def as_case(system: System, demand: float) -> Cases:
    """Of a plain system."""
    capacity, levels = system.capacity, system.rules.restrictions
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


def feeds_for(fit: Fit, system: System, start_month: int) -> Feeds:
    """Check that the fit can feed the system."""
    feeds = settle(system, fit.record, start_month)
    announce_doubts(system, feeds.millimetre)
    for whole in feeds.wholes:
        require_dependence(fit, fit.model, whole)
    if any(each.observed is not None and not each.noise for each in feeds.catchments.values()):
        caution(
            "The runoff line was fitted, and its scatter is left out, which tends to overstate the yield. Give the "
            "catchment noise = true, or use a daily runoff model."
        )
    return feeds


def require_fit_and_system(fit: Any, system: Any) -> None:
    if not isinstance(fit, Fit) or not isinstance(system, System):
        raise InputError("Pass a fit (from jh.fit, jh.compare or jh.load), then a jh.System.")


def attributes(fit: Fit, simulator: Simulator, uncertainty: str, run: Run) -> dict[str, Any]:
    attrs = simulator.attrs | {"uncertainty": uncertainty if fit.has_posterior else "none"}
    return attrs | {"years": run.years, "replicates": run.replicates, "seed": run.seed, "synthetic": "true"}


@dataclass(frozen=True, eq=False)
class Supply:
    totals: Model  # each catchment's weighted sum of the fit's series, before any line
    feeds: Feeds
    plain: bool
    start_month: int
    run: Run
    series: int
    slow: bool
    attrs: dict[str, Any]
    group: int = GROUP

    @classmethod
    def of(cls, fit: Fit, system: System, run: Run, uncertainty: str) -> "Supply":
        """Check that the fit can feed the system. Nothing is simulated yet."""
        require_fit_and_system(fit, system)
        simulator = fit.simulator(uncertainty, system.rules.step)
        if run.years * STEPS_PER_YEAR[simulator.step] > _MOST_STEPS:
            raise InputError(
                f"A replicate can have at most {_MOST_STEPS:,} steps. Use more replicates and fewer years."
            )
        feeds = feeds_for(fit, system, simulator.start_month)
        totals = feeds.summed(simulator.model, simulator.series, feeds.sums[:1] if system.plain else feeds.sums)
        attrs, series = attributes(fit, simulator, uncertainty, run), len(simulator.series)
        return cls(totals, feeds, system.plain, simulator.start_month, run, series, fit.step == "day", attrs)

    @property
    def catchment(self) -> Gauged:
        """All that feeds the system, as one catchment."""
        return self.feeds.wholes[0]

    @cached_property
    def inflows(self) -> Model:
        return LineInflow(self.totals, self.catchment.runoff) if self.plain else self.feeds.inflows(self.totals)

    def with_line(self, changes: dict[str, Any]) -> "Supply":
        """The same totals through another runoff line."""
        catchments = {name: replace(each, **changes) for name, each in self.feeds.catchments.items()}
        return replace(self, feeds=replace(self.feeds, catchments=catchments))

    @cached_property
    def for_many_passes(self) -> "Supply":
        """The same inflows. Days cost far more than their totals take to keep, so those are kept if they are few."""
        years = -(-self.run.years // Replay.stride) * Replay.stride
        steps, _, series, _ = runner.trial(self.totals, Keep(), self.totals.lanes)[2].values.shape
        if not self.slow or 4 * steps * years * series * self.run.replicates > _MOST_REPLAY_BYTES:
            return self
        totals = shareable_zeros(steps, years, series, self.run.replicates)
        for piece in self._announcing(runner.pieces(self.totals, Keep(), self.run, "Generating catchment totals")):
            totals[:, piece.years.start : piece.years.stop, :, piece.replicates] = piece.output[0].transpose(2, 1, 3, 0)
            release_freed_memory()  # compiling a daily model leaves hundreds of MB behind
        return replace(self, totals=Replay(totals), slow=False)

    def smaller(self, years: int, replicates: int) -> "Supply":
        """The first years of the first replicates."""
        run = replace(self.run, years=min(years, self.run.years), replicates=min(replicates, self.run.replicates))
        return replace(self, run=run)

    def pieces(self, consumer: Any, label: str | None, announced: bool) -> Iterator[runner.Piece]:
        """One pass over the inflows. Of several, only one should announce the model's corrections."""
        found = runner.pieces(self.inflows, consumer, self.run, label)
        return self._announcing(found) if announced else found

    def _announcing(self, pieces: Iterator[runner.Piece]) -> Iterator[runner.Piece]:
        return announcing(pieces, self.run.years * self.run.replicates * self.series)

    def table(self, system: System, demand: float) -> tuple[Float[np.ndarray, "step number"], Shape]:
        """A system that is not plain, as its balance takes it."""
        table, tree = table_of(system, demand, self.start_month, self.feeds.millimetre, np.float32)
        return table, Shape(self.feeds.wiring(system), tree)

    def _counter(self, cases: Sequence[Case], room: int) -> Consumer:
        system = cases[0][0]
        groups = np.minimum(np.arange(room), len(cases) - 1).reshape(-1, self.group)
        used, steps = np.int32(-(-len(cases) // self.group)), steps_counted(system).astype(np.int32)

        def grouped(column: Sequence[np.ndarray]) -> np.ndarray:
            return np.moveaxis(np.array(column, np.float32)[groups], 1, -1)

        if not self.plain:
            tables, shapes = zip(*(self.table(*case) for case in cases), strict=True)
            return EventCounter(grouped(tables), used, steps, shapes[0])
        columns = zip(*(as_case(*case) for case in cases), strict=True)
        pattern = demand_pattern(system, self.start_month).astype(np.float32)
        return DroughtCounter(Cases(*map(grouped, columns)), used, pattern, steps)

    def _shares(
        self, cases: Sequence[Case], label: str | None, announced: bool
    ) -> Iterator[tuple[slice, slice, Shares]]:
        """The shares for some replicates and some cases at a time."""
        steps = steps_counted(cases[0][0])
        room = _FEW_CASES if len(cases) <= _FEW_CASES else _MANY_CASES
        for first in range(0, len(cases), room):
            batch = cases[first : first + room]
            for piece in self.pieces(self._counter(batch, room), label, announced and first == 0):
                if piece.tally is not None:
                    below = piece.tally.below.swapaxes(2, 3).reshape(len(piece.replicates), room, -1)[:, : len(batch)]
                    rows = slice(piece.replicates.start, piece.replicates.stop)
                    shares = Shares(below / (steps * self.run.years), *piece.tally.means.T)
                    yield rows, slice(first, first + len(batch)), shares

    def for_one_pass(self, cases: int) -> "Supply":
        """With larger groups if so many cases fill them. A search keeps to the small ones, and so to one program."""
        return replace(self, group=LARGE_GROUP) if self.plain and -cases % LARGE_GROUP < GROUP else self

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
