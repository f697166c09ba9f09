"""Good, Fair or Poor: the two tests of Leonard, Westra and Bennett, and their rule for pooling sites."""

from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy.special import betaincinv

GRADES = GOOD, FAIR, POOR = "Good", "Fair", "Poor"
FEWEST_VALUES = 5
_NORMAL_95 = 1.64


class Comparison(NamedTuple):
    """One statistic of one series, at each rank or in each month."""

    observed: Float[np.ndarray, "rank"]
    observed_low: Float[np.ndarray, "rank"]
    observed_high: Float[np.ndarray, "rank"]
    low: Float[np.ndarray, "rank"]
    median: Float[np.ndarray, "rank"]
    high: Float[np.ndarray, "rank"]

    @property
    def inside(self) -> float:
        """The share of observed values that lie in the replicates' band."""
        return float(np.mean((self.low <= self.observed) & (self.observed <= self.high)))

    @property
    def overlapping(self) -> float:
        """The share of the replicates' bands that meet the observation's own."""
        return float(np.mean((self.low <= self.observed_high) & (self.observed_low <= self.high)))

    @property
    def grade(self) -> str:
        # Of twelve months, over 90% is eleven.
        return GOOD if self.inside > 0.9 else FAIR if self.overlapping > 0.9 else POOR


def _bands(replicates: Float[np.ndarray, "replicate rank"]) -> Float[np.ndarray, "3 rank"]:
    """The 5%, 50% and 95% points, as `np.percentile` gives them. One sort is several times faster."""
    ordered = np.sort(replicates.T, axis=1).astype(float)
    place = np.array([5, 50, 95]) * (len(replicates) - 1) / 100
    below, above = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return (below + (above - below) * (place % 1)).T


@lru_cache(maxsize=256)
def bootstrap_ranks(count: int) -> Int[np.ndarray, "2 rank"]:
    """Which sorted values bound each rank's 90% bootstrap band, in the limit of endless resamples.

    The k-th smallest of n uniform draws is Beta(k, n + 1 - k), and a resample is n uniform draws of a position.
    """
    rank = np.arange(1, count + 1)
    return np.ceil(count * betaincinv(rank, count + 1 - rank, np.array([[0.05], [0.95]]))).astype(int) - 1


def compare_ranks(observed: Float[np.ndarray, "n"], replicates: Float[np.ndarray, "replicate n"]) -> Comparison:
    """Compare two distributions, rank by rank."""
    ordered = np.sort(observed).astype(float)
    return Comparison(ordered, *ordered[bootstrap_ranks(len(ordered))], *_bands(np.sort(replicates, axis=1)))


def compare_months(
    observed: Float[np.ndarray, "12"], error: Float[np.ndarray, "12"], replicates: Float[np.ndarray, "replicate 12"]
) -> Comparison:
    """Compare twelve monthly values, given the standard errors of the observed ones."""
    return Comparison(observed, observed - _NORMAL_95 * error, observed + _NORMAL_95 * error, *_bands(replicates))


def overall(grades: Iterable[str]) -> str:
    """The grade of most sites, or else a blend named by the rarest. A tie for rarest takes the less flattering."""
    held = Counter(grades)
    commonest, count = held.most_common(1)[0]
    if 2 * count > held.total():
        return commonest
    return {GOOD: "Fair–Poor", FAIR: "Variable", POOR: "Fair–Good"}[min(GRADES, key=held.__getitem__)]
