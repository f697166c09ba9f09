"""Spreading multi-day totals over their days, by borrowing the pattern of days that the gauge did read.

A total takes its pattern from one of the gauge's own runs of the same length that is like it: in depth, in season, in
the rain on the days either side, and in how the neighbouring gauges' rain fell. Gauges are done in turn, and one that
is done is a neighbour to the rest, so sites stay in step even when none was read.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from jaxtyping import Bool, Float, Int
from numpy.lib.stride_tricks import sliding_window_view

from jaxhydro.records.multi_day import Totals, marked_totals
from jaxhydro.records.weekends import MONDAY, SATURDAY, SUNDAY, TUESDAY, Readings, shifted

LONGEST = 31  # days. Beyond a month, a borrowed pattern would be mostly invention.
_DONORS = 200  # the runs nearest in depth, among which the rest of the likeness is judged
_FEWEST_DONORS = 10
_USUAL_RANK = 3.0  # of the chosen run, by likeness
_NEIGHBOURS, _LEAST_CORRELATION, _LEAST_SHARED_DAYS = 6, 0.3, 365
# What a difference in each respect adds to the distance between two runs.
_BY_DEPTH, _BY_SEASON, _BY_EDGE, _BY_NEIGHBOURS = 6.0, 0.5, 8.0, 100.0
_FEWEST_WEEKENDS = 30
_DRAWS = 9
_GOLDEN = (5**0.5 - 1) / 2  # steps of this size cover 0 to 1 most evenly
_CHUNK = 500_000  # bounds the memory, in days of candidate runs

# From candidate patterns, the chance that each would have been written down as this total.
Likelihood = Callable[[Bool[np.ndarray, "total donor length"], Int[np.ndarray, "total"]], np.ndarray]


def spread(gauges: Sequence[Readings], seed: int) -> Float[np.ndarray, "site day"]:
    """Each gauge's rain day by day. Every total keeps its depth, and one that cannot be spread is NaN."""
    rain = np.array([np.where(gauge.marked, np.nan, gauge.rain) for gauge in gauges])
    lumped = [site for site, gauge in enumerate(gauges) if gauge.marked.any() or gauge.habit.any()]
    if not lumped:
        return rain
    correlation = _correlations(np.where([gauge.read_daily for gauge in gauges], rain, np.nan))
    for site in lumped:
        rain[site, _suspects(gauges[site]).rows()] = np.nan
    for site in lumped:
        spreader = _Spreader(gauges[site], rain, site, correlation[site], np.random.default_rng(seed))
        spreader.spread_all()
    return rain


def _suspects(gauge: Readings) -> Totals:
    """The weekends that may be unmarked totals. One starts on Saturday if that is dry too."""
    mondays = np.flatnonzero(gauge.suspect_mondays)
    saturday = shifted(np.where(gauge.marked, np.nan, gauge.rain), 2)[mondays]
    return Totals(mondays - 1 - (saturday == 0), mondays)


def _correlations(rain: Float[np.ndarray, "site day"]) -> Float[np.ndarray, "site site"]:
    """Of the square root of daily rain, pair by pair. Zero for a gauge with itself and for any that is no guide."""
    known = (~np.isnan(rain)).astype(np.float32)
    root = np.sqrt(np.nan_to_num(rain), dtype=np.float32)
    count, sums, squares, products = known @ known.T, root @ known.T, root**2 @ known.T, root @ root.T
    with np.errstate(invalid="ignore", divide="ignore"):
        scatter = squares - sums**2 / count
        correlation = (products - sums * sums.T / count) / np.sqrt(scatter * scatter.T)
    useful = (count >= _LEAST_SHARED_DAYS) & (correlation >= _LEAST_CORRELATION) & ~np.eye(len(rain), dtype=bool)
    return np.where(useful & np.isfinite(correlation), np.minimum(correlation, 0.97), 0)


@dataclass(frozen=True, eq=False)
class _Spreader:
    """Fills in one row of `rain`, in which the days of totals that are not yet spread are NaN."""

    gauge: Readings
    rain: Float[np.ndarray, "site day"]
    site: int
    correlation: Float[np.ndarray, "site"]
    random: np.random.Generator

    def spread_all(self) -> None:
        """Weekends first: a gauge that was never read on Sundays has no long runs to lend until they are done."""
        gauge, suspects = self.gauge, _suspects(self.gauge)
        totals = marked_totals(gauge.rain, gauge.marked)
        totals = totals.only(totals.whole(gauge.rain) & (totals.length <= LONGEST))
        as_marked = self._as_marked(totals)
        self._spread(totals.only(totals.length <= 3), as_marked)
        as_unmarked = self._as_unmarked(suspects)
        self._spread(suspects, as_unmarked)
        left = suspects.rows()[np.isnan(self.rain[self.site, suspects.rows()])]
        self.rain[self.site, left] = gauge.rain[left]
        self._spread(totals.only(totals.length > 3), as_marked)

    def _as_marked(self, totals: Totals) -> Likelihood:
        """Some observers mark every unread weekend, and others only when they know that it rained before Monday.

        The wet Mondays after a dry weekend tell which: as many as after two dry weekdays means that none was marked.
        """
        gauge, weeks = self.gauge, self.gauge.weeks
        ends = np.zeros(len(gauge.rain), bool)
        ends[totals.last] = weeks.weekday[totals.last] == MONDAY
        during = (weeks.by_year(ends) > 0)[weeks.year] & ~np.isnan(gauge.rain)
        alone = np.where(gauge.marked, np.nan, gauge.rain)

        def lacking(cases: Bool[np.ndarray, "day"], weekday: int, usual: Bool[np.ndarray, "day"]) -> float:
            own = during & (weeks.weekday == weekday)
            return 1 - cases[own].mean() / max(cases[during & usual].mean(), 1e-9)

        late = 1.0
        clear = weeks.midweek & (weeks.weekday >= TUESDAY + 2)
        if ends.sum() >= _FEWEST_WEEKENDS and all((during & days).any() for days in (clear, weeks.weekday == SUNDAY)):
            onset = (alone > 0) & (shifted(alone, 1) + shifted(alone, 2) == 0)
            late = lacking(onset, MONDAY, clear) / max(lacking(alone > 0, SUNDAY, weeks.midweek), 0.01)
        chance = np.where(weeks.weekday == MONDAY, np.clip(late, 0.01, 1), 1)
        return lambda wet, last: np.where(wet[..., :-1].any(-1), 1, chance[last, None])

    def _as_unmarked(self, suspects: Totals) -> Likelihood:
        """A wet Monday alone is always written as one. Any other pattern is only if the gauge went unread."""
        gauge, seen = self.gauge, self.rain[self.site].copy()
        seen[suspects.rows()] = gauge.rain[suspects.rows()]
        skipped = np.zeros((2, len(seen), 1))
        for during in gauge.spells():
            skipped[:, during] = [[[gauge.skipped(weekday, during, seen)]] for weekday in (SATURDAY, SUNDAY)]

        def likelihood(wet: Bool[np.ndarray, "total donor length"], last: Int[np.ndarray, "total"]) -> np.ndarray:
            saturday, sunday = skipped[:, last]
            if wet.shape[-1] == 2:  # the gauge was read on Saturday
                return np.where(wet[..., 0], np.maximum(sunday - saturday, 0), np.maximum(1 - saturday, 0.01))
            return np.where(wet[..., 0], saturday, np.where(wet[..., 1], sunday, 1))

        return likelihood

    def _spread(self, totals: Totals, likelihood: Likelihood) -> None:
        for length in np.unique(totals.length).tolist():
            starts, depths = self._donors(length)
            if len(starts) < _FEWEST_DONORS:
                continue
            own = totals.first[totals.length == length]
            for first in np.array_split(own, len(own) * length * _DONORS // _CHUNK + 1):
                self._borrow(first, length, starts, depths, likelihood)

    def _donors(self, length: int) -> tuple[Int[np.ndarray, "run"], Float[np.ndarray, "run"]]:
        """The first day and the depth of each wet run, by depth. Days already spread serve if too few were read."""
        own = self.rain[self.site]
        for days in (np.where(self.gauge.read_daily, own, np.nan), own):
            depths = sliding_window_view(days, length).sum(1)
            starts = self.random.permutation(np.flatnonzero(depths > 0))
            if len(starts) >= _DONORS:
                break
        starts = starts[np.argsort(depths[starts], kind="stable")]
        return starts, depths[starts]

    def _borrow(
        self,
        first: Int[np.ndarray, "total"],
        length: int,
        starts: Int[np.ndarray, "run"],
        depths: Float[np.ndarray, "run"],
        likelihood: Likelihood,
    ) -> None:
        own, days, count = self.rain[self.site], np.arange(length), min(_DONORS, len(starts))
        depth = self.gauge.rain[first + length - 1]
        # Light falls tie, so a total stands anywhere among its equals.
        place = self.random.integers(np.searchsorted(depths, depth), np.searchsorted(depths, depth, "right") + 1)
        near = np.clip(place - count // 2, 0, len(starts) - count)[:, None] + np.arange(count)
        # Column 0 is the total, and the others are the runs that it may borrow from.
        runs, sizes = np.column_stack([first, starts[near]]), np.column_stack([depth, depths[near]])
        distance = self._own_distance(runs, sizes, length) + self._neighbours_distance(runs, sizes, length)

        patterns = own[runs[:, 1:, None] + days]
        rank = np.argsort(np.argsort(distance, axis=1), axis=1)
        odds = (likelihood(patterns > 0, first + length - 1) + 1e-30) * np.exp(-rank / _USUAL_RANK)
        amounts = depth[:, None, None] * (patterns / patterns.sum(-1, keepdims=True))
        own[first[:, None] + days] = self._draw(amounts, odds, first)

    def _draw(
        self,
        amounts: Float[np.ndarray, "total donor length"],
        odds: Float[np.ndarray, "total donor"],
        first: Int[np.ndarray, "total"],
    ) -> Float[np.ndarray, "total length"]:
        """One candidate for each total, drawn so that luck has little say in the gauge's annual maxima.

        Totals of like depth take turns at flat and peaked patterns. Of several such draws, the most typical is kept.
        """
        peak, rows, year = amounts.max(-1), np.arange(len(first)), self.gauge.weeks.year
        order = np.argsort(peak, axis=1, kind="stable")
        chances = np.take_along_axis(odds, order, 1).cumsum(1)
        turn = _GOLDEN * np.argsort(np.argsort(amounts[:, 0].sum(-1), kind="stable"))
        turns = (turn + (self.random.random() + np.arange(_DRAWS)[:, None]) / _DRAWS) % 1
        drawn = order[rows, (chances < turns[..., None] * chances[:, -1:]).sum(-1)]
        known = np.fmax.reduceat(self.rain[self.site], np.searchsorted(year, np.arange(year[-1] + 1)))
        maxima = np.tile(np.nan_to_num(known), (_DRAWS, 1))
        np.maximum.at(maxima, (np.arange(_DRAWS)[:, None], year[first]), peak[rows, drawn])
        return amounts[rows, drawn[np.abs(maxima.sum(1) - maxima.sum(1).mean()).argmin()]]

    def _own_distance(
        self, runs: Int[np.ndarray, "total run"], sizes: Float[np.ndarray, "total run"], length: int
    ) -> Float[np.ndarray, "total donor"]:
        distance = _BY_DEPTH * np.log(sizes[:, 1:] / sizes[:, :1]) ** 2
        distance += _BY_SEASON * (1 - np.cos((runs[:, 1:] - runs[:, :1]) * 2 * np.pi / 365.2425))
        for offset in (1, -length):
            beside = shifted(self.rain[self.site], offset)[runs]
            share = np.sqrt(beside / (beside + sizes))
            distance += _BY_EDGE * np.nan_to_num((share[:, 1:] - share[:, :1]) ** 2, nan=0.2)
        return distance

    def _neighbours_distance(
        self, runs: Int[np.ndarray, "total run"], sizes: Float[np.ndarray, "total run"], length: int
    ) -> Float[np.ndarray, "total donor"] | float:
        """How differently rain was shared among the days, at the best neighbours that have each total's days."""
        if not self.correlation.any():
            return 0.0
        days = runs[..., None] + np.arange(length)
        usable = np.where(np.isnan(self.rain[:, days[:, 0]]).any(-1).T, 0, self.correlation)
        best = np.argsort(-usable, axis=1, kind="stable")[:, :_NEIGHBOURS]
        square = np.take_along_axis(usable, best, 1) ** 2
        signal = square / (1 - square)
        around, weights = np.zeros(days.shape), np.zeros(runs.shape)
        for neighbour, weight in zip(best.T, signal.T, strict=True):
            theirs = self.rain[neighbour[:, None, None], days]
            weight = weight[:, None] * ~np.isnan(theirs.sum(-1))
            around += weight[..., None] * np.fmax(theirs, 0)
            weights += weight
        # Neighbours that had far less rain than the gauge say little about when it fell.
        shares = np.sqrt(around / (around.sum(-1) + 0.1 * sizes * weights + 1e-30)[..., None])
        apart = np.where(weights[:, 1:] > 0, ((shares[:, 1:] - shares[:, :1]) ** 2).sum(-1), 1)
        return _BY_NEIGHBOURS * signal[:, :1] * apart
