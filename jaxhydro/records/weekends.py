"""Gauges that were not read at weekends, found from the days of the week (Viney and Bates 2004).

Rain does not know the day of the week. So when Sunday or Monday is wet, Sunday should be among the wet ones as often as
the first of two weekdays is. Where it is far less often, Monday's reading held the weekend's rain with no mark.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int, Shaped

from jaxhydro.common.dates import calendar_years
from jaxhydro.records.multi_day import marked_days, marked_totals

MONDAY, TUESDAY, FRIDAY, SATURDAY, SUNDAY = 0, 1, 4, 5, 6
# The shares of Sundays that an observer may skip. The first is no habit.
_SKIPPED = np.array([0, 0.3, 0.6, 0.9])
# The log likelihood ratio that starts a habit, and that changes one. Chance reaches the first in under one century of
# daily readings in 2,000.
_TO_START, _TO_CHANGE = 14.0, 5.0
_NEARBY_YEARS = 5  # observers differ in the light falls that they note, so a year is compared with its own times
_LONG_WEEKEND = 4
_ROUTINE = 3  # marked totals on one day of the week in a year


@dataclass(frozen=True, eq=False)
class Weeks:
    """The calendar of a daily record."""

    days: Shaped[np.ndarray, "day"]

    @cached_property
    def weekday(self) -> Int[np.ndarray, "day"]:
        return (self.days.astype("datetime64[D]").astype(np.int64) + 3) % 7

    @cached_property
    def midweek(self) -> Bool[np.ndarray, "day"]:
        """The days whose readings hold no weekend rain."""
        return (self.weekday >= TUESDAY) & (self.weekday <= FRIDAY)

    @cached_property
    def year(self) -> Int[np.ndarray, "day"]:
        """Counted from the record's first."""
        years = self.days.astype("datetime64[Y]").astype(np.int64)
        return years - years[0]

    def by_year(self, cases: Bool[np.ndarray, "day"]) -> Int[np.ndarray, "year"]:
        return np.bincount(self.year[cases], minlength=self.year[-1] + 1)


@dataclass(frozen=True, eq=False)
class Readings:
    """One gauge's rain as it was written down, and the years in which its weekends cannot be taken day by day."""

    rain: Float[np.ndarray, "day"]
    marked: Bool[np.ndarray, "day"]
    weeks: Weeks
    habit: Int[np.ndarray, "year"]  # of unmarked totals: 0 for none, and higher for more Sundays skipped

    def spells(self) -> list[Bool[np.ndarray, "day"]]:
        """The days of each run of years with one habit."""
        edges = np.flatnonzero(np.diff(self.habit, prepend=-1, append=-1))
        return [(self.weeks.year >= a) & (self.weeks.year < b) for a, b in pairwise(edges) if self.habit[a]]

    @cached_property
    def suspect_mondays(self) -> Bool[np.ndarray, "day"]:
        """The wet Mondays that follow a dry Sunday during a habit. Some are totals, and no one can say which."""
        alone = np.where(self.marked, np.nan, self.rain)
        monday = (self.weeks.weekday == MONDAY) & (self.habit > 0)[self.weeks.year]
        return monday & (alone > 0) & (shifted(alone, 1) == 0)

    def skipped(self, weekday: int, during: Bool[np.ndarray, "day"], rain: Float[np.ndarray, "day"]) -> float:
        """The share of wet days that one day of the week lacks, or 0 if chance would explain it."""
        known = during & ~np.isnan(rain)
        own, usual = (rain[known & days] > 0 for days in (self.weeks.weekday == weekday, self.weeks.midweek))
        expected = len(own) * usual.sum() / max(len(usual), 1)
        return 1 - own.sum() / expected if expected - own.sum() > 2 * np.sqrt(expected) else 0.0

    @cached_property
    def read_daily(self) -> Bool[np.ndarray, "day"]:
        """The days that are a fair sample of single days' rain.

        A total is marked only if it rained, so leaving out just those days would leave a sample that is too dry. In a
        year when a day of the week often went unread, every such day is left out, wet or dry.
        """
        weeks, totals = self.weeks, marked_totals(self.rain, self.marked)
        brief = totals.only(totals.length <= _LONG_WEEKEND).rows()
        count = np.zeros((len(self.habit), 7), int)
        np.add.at(count, (weeks.year[brief], weeks.weekday[brief]), 1)
        unread = (count >= _ROUTINE)[weeks.year, weeks.weekday] | self.marked
        for during in self.spells():
            saturdays = [SATURDAY] * bool(self.skipped(SATURDAY, during, self.rain))
            unread |= during & np.isin(weeks.weekday, [*saturdays, SUNDAY, MONDAY])
        return ~unread & ~np.isnan(self.rain)

    def habit_in_words(self) -> str:
        """The years with unmarked totals, such as "1871-1899 and 1925"; empty if there are none."""
        start = int(calendar_years(self.weeks.days[0]))
        edges = start + np.flatnonzero(np.diff(self.habit > 0, prepend=False, append=False)).reshape(-1, 2)
        return " and ".join(f"{first}" if end == first + 1 else f"{first}-{end - 1}" for first, end in edges)


def gauge_readings(record: xr.Dataset, unmarked_totals: bool = True) -> list[Readings]:
    """Each site of a daily record. Without `unmarked_totals`, none is found to have a habit."""
    weeks, found = Weeks(record["time"].values.astype("datetime64[D]")), []
    for rain, marked in zip(record["rain"].values.T, marked_days(record).T, strict=True):
        rain, marked = np.ascontiguousarray(rain, float), np.ascontiguousarray(marked)
        habit = _habit(rain, marked, weeks) if unmarked_totals else np.zeros(weeks.year[-1] + 1, int)
        found.append(Readings(rain, marked, weeks, habit))
    return found


def shifted(values: Float[np.ndarray, "day"], days: int) -> Float[np.ndarray, "day"]:
    """The value some days before each day, or after it if `days` is negative."""
    return np.pad(values, abs(days), constant_values=np.nan)[abs(days) - days :][: len(values)]


def _habit(rain: Float[np.ndarray, "day"], marked: Bool[np.ndarray, "day"], weeks: Weeks) -> Int[np.ndarray, "year"]:
    alone = np.where(marked, np.nan, rain)
    either = alone + shifted(alone, -1) > 0
    weekdays = either & weeks.midweek & (weeks.weekday != FRIDAY)
    pairs, wet_first = (_nearby(weeks.by_year(cases)) for cases in (weekdays, weekdays & (alone > 0)))
    usual = ((wet_first + 1) / (pairs + 2))[:, None]

    # A marked total may have had a wet Sunday, and gets the benefit of the doubt.
    sunday = weeks.weekday == SUNDAY
    wet = weeks.by_year(sunday & (marked | (either & (alone > 0))))[:, None]
    dry = weeks.by_year(sunday & either & (alone == 0))[:, None]
    evidence = wet * np.log(1 - _SKIPPED) + dry * np.log((1 - usual * (1 - _SKIPPED)) / (1 - usual))
    habit = _likeliest(evidence)
    return np.where((wet + dry)[:, 0] > 0, habit, _bridged(habit, (wet + dry)[:, 0] > 0))


def _nearby(counts: Int[np.ndarray, "year"]) -> Int[np.ndarray, "year"]:
    return np.convolve(counts, np.ones(2 * _NEARBY_YEARS + 1, int))[_NEARBY_YEARS:-_NEARBY_YEARS]


def _likeliest(evidence: Float[np.ndarray, "year habit"]) -> Int[np.ndarray, "year"]:
    """The habit of each year that best explains the Sundays, when every change has a cost (Viterbi's algorithm)."""
    if np.maximum(evidence.max(1), 0).sum() < _TO_START:
        return np.zeros(len(evidence), int)
    cost = _TO_CHANGE * (1 - np.eye(len(_SKIPPED)))
    cost[0, 1:], cost[:, 0] = _TO_START, 0
    score, came_from = np.where(_SKIPPED > 0, -np.inf, 0), []
    for year in evidence:
        ways = score[:, None] - cost
        came_from.append(ways.argmax(0))
        score = ways.max(0) + year
    path = [int(score.argmax())]
    for step in came_from[:0:-1]:
        path.append(int(step[path[-1]]))
    return np.array(path[::-1])


def _bridged(habit: Int[np.ndarray, "year"], seen: Bool[np.ndarray, "year"]) -> Int[np.ndarray, "year"]:
    """A year with no wet weekend says nothing, and keeps a habit only if the years on both sides of it have one."""
    years = np.flatnonzero(seen)
    inside = np.interp(np.arange(len(habit)), years, habit[years] > 0, 0, 0) == 1 if len(years) else False
    return habit * inside
