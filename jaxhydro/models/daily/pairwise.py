"""Correlations from records with gaps: sums pair by pair, pooling of sparse months, and repair of the matrix."""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import Bool, Float, Int
from scipy import special

from jaxhydro.common.errors import listed, notify
from jaxhydro.core.calendar import MONTH_EDGES
from jaxhydro.models.daily.record import DailyRecord, month_sums
from jaxhydro.numerics.correlation import nearest_correlation

MONTHS = ("Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec")
_RANGES_KM = np.geomspace(1e5, 1, 232)


def ratio(top: np.ndarray, bottom: np.ndarray, otherwise: float | np.ndarray = 0.0) -> np.ndarray:
    """A quotient, or `otherwise` where there is nothing to divide by."""
    return np.where(bottom > 0, top / np.where(bottom > 0, bottom, 1), otherwise)


def outer(each: Float[np.ndarray, "... n"]) -> Float[np.ndarray, "... n n"]:
    """The product for every pair."""
    return each[..., :, None] * each[..., None, :]


def solve(rising: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: float, steps: int = 12) -> np.ndarray:
    """Where each element of a rising function is zero, or the nearer bound: bisection, and then one secant step."""
    upper = np.full_like(low, high)
    at_low, at_upper = rising(low), rising(upper)
    for _ in range(steps):
        middle = (low + upper) / 2
        value = rising(middle)
        past = value > 0
        low, at_low = np.where(past, low, middle), np.where(past, at_low, value)
        upper, at_upper = np.where(past, middle, upper), np.where(past, value, at_upper)
    return low + (upper - low) * np.clip(ratio(-at_low, at_upper - at_low), 0, 1)


def density(score: np.ndarray) -> np.ndarray:
    return np.exp(-(score**2) / 2) / np.sqrt(2 * np.pi)


def both_above(h: np.ndarray, k: np.ndarray, rho: np.ndarray) -> np.ndarray:
    """The probability that two standard normals with correlation rho pass h and k (Owen 1956)."""
    h, k = (np.where(np.abs(each) < 1e-9, 1e-9, each) for each in (h, k))
    root = np.sqrt(1 - rho**2)
    wedges = special.owens_t(h, (k / h - rho) / root) + special.owens_t(k, (h / k - rho) / root)
    return (special.ndtr(-h) + special.ndtr(-k)) / 2 - wedges - 0.5 * (h * k < 0)


def reach(count: Float[np.ndarray, "12 ..."], least: float) -> Int[np.ndarray, "12 ..."]:
    """How many months on each side must join each month for it to have `least` cases. Six is the whole year."""
    radius, total = np.zeros(count.shape, int), count
    for step in range(1, 7):
        radius += total < least
        total = total + np.roll(count, step, 0) + np.roll(count, -step, 0)
    return radius


def pooled(sums: Float[np.ndarray, "12 ..."], radius: Int[np.ndarray, "12 ..."]) -> Float[np.ndarray, "12 ..."]:
    """Each month's sums, together with those of its neighbours within `radius`."""
    total = sums
    for step in range(1, radius.max(initial=0) + 1):
        total = total + (radius >= step) * (np.roll(sums, step, 0) + (step < 6) * np.roll(sums, -step, 0))
    return total


def announce_pooling(what: str, sparse: Bool[np.ndarray, "12 series"], labels: np.ndarray) -> None:
    cases = [
        f"{label} ({' '.join(np.array(MONTHS)[months])})"
        for label, months in zip(labels, sparse.T, strict=True)
        if months.any()
    ]
    if cases:
        notify(f"Months with {what} were pooled with their neighbours: {listed(cases)}.")


class PairSums(NamedTuple):
    """Sums over the cases in which both x and y are known."""

    count: np.ndarray  # type: ignore[assignment]
    x: np.ndarray
    y: np.ndarray
    xx: np.ndarray
    yy: np.ndarray
    xy: np.ndarray

    def pooled(self, radius: np.ndarray) -> "PairSums":
        return PairSums(*(pooled(sums, radius) for sums in self))

    def all_year(self) -> "PairSums":
        return PairSums(*(sums.sum(0) for sums in self))

    def covariance(self) -> np.ndarray:
        return ratio(self.xy - ratio(self.x * self.y, self.count), self.count)

    def correlation(self) -> np.ndarray:
        """Zero where either has no spread."""
        of_x, of_y = self.xx - ratio(self.x**2, self.count), self.yy - ratio(self.y**2, self.count)
        spread = np.where((of_x > 1e-9 * self.xx) & (of_y > 1e-9 * self.yy), of_x * of_y, 0)
        return np.clip(ratio(self.covariance() * self.count, np.sqrt(spread)), -1, 1)


def between(cases: Float[np.ndarray, "... series"], others: Float[np.ndarray, "... series"] | None = None) -> PairSums:
    """The moments of every series with every other, or with every one of `others`."""

    def parts(each: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        each = each.reshape(-1, each.shape[-1])
        known = np.isfinite(each)
        return known.astype(float), np.where(known, each, 0).astype(float)

    def over_known(values: np.ndarray, known: np.ndarray) -> np.ndarray:
        """Sum each series over the cases that each other has. Series with the same gaps share the work."""
        _, first, which = np.unique([each.tobytes() for each in np.packbits(known.T > 0, axis=1)], True, True)
        return (values.T @ known[:, first])[:, which]

    has_x, x = parts(cases)
    has_y, y = (has_x, x) if others is None else parts(others)
    count, of_x, of_xx = np.split(over_known(np.hstack([has_x, x, x**2]), has_y), 3)
    of_y, of_yy = (of_x, of_xx) if others is None else np.split(over_known(np.hstack([y, y**2]), has_x), 2)
    return PairSums(count, of_x, of_y.T, of_xx, of_yy.T, x.T @ y)


def between_by_month(values: Float[np.ndarray, "year 366 series"], others: np.ndarray | None = None) -> PairSums:
    """The same for the days of each month, as [month, series, series]."""
    days = [np.s_[:, first:end] for first, end in pairwise(MONTH_EDGES)]
    months = [between(values[month], None if others is None else others[month]) for month in days]
    return PairSums(*(np.stack(sums) for sums in zip(*months, strict=True)))


def from_day_to_day(daily: DailyRecord, values: Float[np.ndarray, "year 366 series"]) -> PairSums:
    """The moments of each series and its value the day before, as [month, series]."""
    before = daily.yesterday(values)
    known = np.isfinite(values + before)
    x, y = np.where(known, values, 0), np.where(known, before, 0)
    return PairSums(*map(month_sums, (known, x, y, x * x, y * y, x * y)))


def decay(correlation: Float[np.ndarray, "pair"], km: Float[np.ndarray, "pair"]) -> tuple[float, float]:
    """C and α in C exp(-km / α), by least squares with C from -1 to 1."""
    curves = np.exp(-km[None] / _RANGES_KM[:, None])
    cross, square = curves @ correlation, (curves**2).sum(1)
    scale = np.clip(ratio(cross, square + 1e-30), -1, 1)
    best = np.argmin(np.round(scale**2 * square - 2 * scale * cross, 12))
    return float(scale[best]), float(_RANGES_KM[best])


def filled(
    correlation: Float[np.ndarray, "n n"],
    trust: Float[np.ndarray, "n n"],
    km: Float[np.ndarray, "n n"],
    kind: np.ndarray,
) -> Float[np.ndarray, "n n"]:
    """Blend each correlation whose `trust` is below 1 with what other pairs of the same kinds give at its distance."""
    result, others = correlation.copy(), ~np.eye(len(km), dtype=bool)
    for first in np.unique(kind):
        for second in np.unique(kind):
            block = (kind[:, None] == first) & (kind == second) & others
            if (trust[block] < 1).any():
                sound = block & (trust > 0) & (trust >= trust[block].max() / 2)
                scale, length = decay(correlation[sound], km[sound])
                result[block] += ((1 - trust) * (scale * np.exp(-km / length) - correlation))[block]
    return result


def announce_filling(missing: Bool[np.ndarray, "n n"], labels: np.ndarray) -> None:
    pairs = [f"{labels[i]} with {labels[j]}" for i, j in zip(*np.nonzero(np.triu(missing, 1)), strict=True)]
    if pairs:
        notify(
            f"Too few days in common to correlate {listed(pairs, most=3)}. Each such pair takes the correlation of "
            "other pairs at its distance, or zero if there are none."
        )


def innovation_gain(phi: Float[np.ndarray, "... n"]) -> Float[np.ndarray, "... n n"]:
    """The correlation of two AR(1) series' innovations, over the correlation of the series themselves."""
    return (1 - outer(phi)) / outer(np.sqrt(1 - phi**2))


def repaired_innovations(
    correlation: Float[np.ndarray, "12 n n"], phi: Float[np.ndarray, "12 n"]
) -> Float[np.ndarray, "12 n n"]:
    """The innovations' correlations that come nearest to giving `correlation` between the series."""
    return np.stack([nearest_correlation(month) for month in correlation * innovation_gain(phi)])


def repair_size(wanted: Float[np.ndarray, "... n n"], got: Float[np.ndarray, "... n n"]) -> Float[np.ndarray, "... 2"]:
    """The mean and the largest absolute change over all pairs."""
    change = np.abs(got - wanted) * ~np.eye(wanted.shape[-1], dtype=bool)
    pairs = max(wanted.shape[-1] * (wanted.shape[-1] - 1), 1)
    return np.stack([change.sum((-2, -1)) / pairs, change.max((-2, -1))], axis=-1)
