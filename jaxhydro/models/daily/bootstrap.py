"""The Bayesian bootstrap of a daily record's years (Rubin 1981), from which both models draw their parameters.

A draw gives each year a random weight, which is the same at every site and for every statistic. So the errors of two
sites, or of a month's wet share and its mean, go together as the record's own departures do. Nothing is refitted: a
statistic is a ratio of sums over years, and all the draws of a sum are one matrix product.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int
from scipy import special

from jaxhydro.common.errors import silenced
from jaxhydro.core.calendar import MONTH_OF_DAY
from jaxhydro.models.daily.pairwise import pooled, ratio, reach
from jaxhydro.models.daily.record import LEAST_OBSERVED, DailyRecord, anomaly_sums, year_month_sums

# With fewer wet days than this, a month's mean amount errs as its neighbours' does.
_LEAST_AMOUNTS = 5
# Years are taken to be independent until the record says otherwise, and that belief is worth this many of them.
_PRIOR_YEARS = 10
_MOST_PERSISTENCE = 0.8
# Evaporation persists by drifting, so its correlation keeps at least this share of itself with each further year.
_EVAP_FADING = 0.75
_REORDERINGS = 8
_WETTEST = 1 - 1e-4


def year_weights(draws: int, years: int, seed: int) -> Float[np.ndarray, "draw year"]:
    """Exponential weights, arranged so that a few hundred draws have nearly the mean and spread of endless ones.

    Each year takes one weight from each equal slice of the distribution, in an order that leaves years uncorrelated.
    """
    beyond = np.linspace(1, 0, draws + 1)
    slices = 1 + draws * np.diff(special.xlogy(beyond, beyond))  # the mean within each
    weights = np.random.default_rng([seed, *b"draws"]).permuted(np.tile(slices[:, None], years), axis=0)
    for _ in range(_REORDERINGS):
        left, _, right = np.linalg.svd(weights - 1, full_matrices=False)
        weights = slices[(left[:, : draws - 1] @ right[: draws - 1]).argsort(0).argsort(0)]
    return weights


def widening(years: np.ndarray) -> np.ndarray:
    """From the bootstrap's spread of a mean to Student's, which allows for a spread that is itself in doubt."""
    return np.sqrt((years + 1) / np.maximum(years - 3, 1))


class Part(NamedTuple):
    """The years that one phase is fitted to, and their weights."""

    daily: DailyRecord
    weights: Float[np.ndarray, "draw year"]

    def summed(self, by_year: Float[np.ndarray, "year 12 n"], radius: Int[np.ndarray, "12 n"]) -> np.ndarray:
        """On [1 + draw, 12, n]: the record's own sums, pooled within `radius` months, and then each draw's."""
        weights = np.vstack([np.ones(len(by_year)), self.weights])
        sums = np.tensordot(weights, by_year, 1).swapaxes(0, 1)
        return pooled(sums, radius[:, None]).swapaxes(0, 1)

    def change(
        self, top: Float[np.ndarray, "year 12 n"], bottom: Float[np.ndarray, "year 12 n"], least: float
    ) -> Float[np.ndarray, "draw 12 n"]:
        """Each draw's factor on a ratio of sums. A month whose `bottom` is under `least` takes in its neighbours."""
        radius = reach(bottom.sum(0), least)
        found = ratio(self.summed(top, radius), self.summed(bottom, radius))
        return ratio(found[1:], found[:1], 1.0) ** self.widening

    @property
    def widening(self) -> Float[np.ndarray, "series"]:
        return widening(np.isfinite(self.daily.values).any(1).sum(0))


class Levels(NamedTuple):
    """Each draw's factors on the fitted values. Over the draws, each averages 1."""

    wet_share: Float[np.ndarray, "draw phase 12 gauge"]
    total: Float[np.ndarray, "draw phase 12 series"]

    def shares(self, fitted: Float[np.ndarray, "phase 12 gauge"]) -> Float[np.ndarray, "draw phase 12 gauge"]:
        return np.minimum(fitted * self.wet_share, _WETTEST)


class Anomalies(NamedTuple):
    """Departures from the mean for the month and phase, of each gauge's wet days and then of each series' total."""

    monthly: Float[np.ndarray, "year 12 column"]
    annual: Float[np.ndarray, "year column"]


@dataclass(frozen=True, eq=False)
class Bootstrap:
    daily: DailyRecord
    phase: Int[np.ndarray, "year"] | None
    weights: Float[np.ndarray, "draw year"]  # for every year from the first to the last, fitted or not

    @classmethod
    def of(cls, daily: DailyRecord, phase: Int[np.ndarray, "year"] | None, draws: int, seed: int) -> Self:
        return cls(daily, phase, year_weights(draws, int(np.ptp(daily.years)) + 1, seed))

    def _part(self, daily: DailyRecord) -> Part:
        return Part(daily, self.weights[:, daily.years - self.daily.years[0]])

    @cached_property
    def whole(self) -> Part:
        return self._part(self.daily)

    @cached_property
    def parts(self) -> list[Part]:
        with silenced():  # the fit has given these notices
            return [self._part(each) for each in self.daily.by_phase(self.phase)]

    @cached_property
    def anomalies(self) -> Anomalies:
        def columns(daily: DailyRecord) -> Float[np.ndarray, "year 366 column"]:
            return np.concatenate([np.sign(daily.rain), daily.values], axis=-1)

        def usual(values: np.ndarray) -> Float[np.ndarray, "366 column"]:
            means = ratio(year_month_sums(values).sum(0), year_month_sums(np.isfinite(values)).sum(0))
            return means[MONTH_OF_DAY].astype(np.float32)

        means = np.array([usual(columns(part.daily)) for part in self.parts])
        anomaly = columns(self.daily)
        anomaly -= means if self.phase is None else means[self.phase]
        return Anomalies(*anomaly_sums(self.daily, anomaly))

    @cached_property
    def persistence(self) -> Float[np.ndarray, "column"]:
        """The correlation from one year to the next: one for all wet days, and one for each variable's totals."""
        annual = self.anomalies.annual
        scores = ratio(annual, np.sqrt(ratio(np.nansum(annual**2, 0), np.isfinite(annual).sum(0))), np.nan)
        products = scores[1:] * scores[:-1]
        kinds = np.array([""] * self.daily.gauges + [variable for variable, _ in self.daily.series])
        found = np.zeros(len(kinds))
        for kind in np.unique(kinds):
            own = products[:, kinds == kind]
            if years := np.isfinite(own).any(1).sum():
                # A sample's correlation falls short by up to 4 / years. Near zero, the floor below makes up for that.
                found[kinds == kind] = np.nanmean(own) * (years + 4) / (years + _PRIOR_YEARS)
        return np.clip(found, 0, _MOST_PERSISTENCE)

    @cached_property
    def levels(self) -> Levels:
        """The wet share and the mean total of each month.

        Years that are weighted one by one are taken as independent. Where wet years follow wet years the long-run mean
        is less sure than that, so the error that all months share is widened as for an AR(1).
        """
        gauges, found = self.daily.gauges, []
        fading = self.persistence.copy()
        fading[2 * gauges :] = np.maximum(fading[2 * gauges :], _EVAP_FADING)
        extra = np.sqrt(1 + 2 * self.persistence / (1 - fading)) - 1
        for part in self.parts:
            values = part.daily.values
            days, wet, totals = map(year_month_sums, (np.isfinite(values), values > 0, values))
            wet[..., gauges:] = days[..., gauges:]  # evaporation has no dry days to count
            share = part.change(wet, days, LEAST_OBSERVED)
            total = share * part.change(totals, wet, _LEAST_AMOUNTS)
            factors = np.concatenate([share[..., :gauges], total], axis=-1)
            usual = np.hstack([ratio(each.sum(0), days.sum(0)) for each in (wet, totals)])
            usual = np.delete(usual, np.s_[gauges : values.shape[-1]], axis=1)
            all_year = ratio((factors * usual).sum(1, keepdims=True), usual.sum(0), 1.0)
            found.append(balanced(factors * all_year**extra))
        return Levels(*np.split(np.stack(found, axis=1), [gauges], axis=-1))


def balanced(factors: Float[np.ndarray, "draw ..."]) -> Float[np.ndarray, "draw ..."]:
    """Factors that average 1, so that the draws add doubt and no bias."""
    return factors / factors.mean(0)
