"""Statistics by calendar month, for records and replicates alike.

A gap is NaN. Nothing is joined across it, and a statistic that the data cannot give is NaN.
"""

import numpy as np
from jaxtyping import Float

from jaxhydro.records import statistics
from jaxhydro.records.statistics import ratio

Months = Float[np.ndarray, "*replicate year 12 series"]
LEAST_PAIRS = 8
OFFSET = 0.01  # of the calendar month's mean


def mean_and_sd(values: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    known = np.isfinite(values)
    count = known.sum(axis)
    mean = ratio(values.sum(axis, where=known), count)
    return mean, np.sqrt(ratio(np.square(values - np.expand_dims(mean, axis)).sum(axis, where=known), count - 1))


def correlation(first: np.ndarray, second: np.ndarray, axis: int) -> np.ndarray:
    """Pearson's, over the pairs that have both values. NaN if there are too few, or if either never varies."""
    both = np.isfinite(first + second)
    count = both.sum(axis, keepdims=True)
    first, second = (np.where(both, each, 0.0) for each in (first, second))
    sizes = [np.square(each).sum(axis) for each in (first, second)]
    first, second = ((each - each.sum(axis, keepdims=True) / np.maximum(count, 1)) * both for each in (first, second))
    spreads = [np.square(each).sum(axis) for each in (first, second)]
    usable = (count.squeeze(axis) >= LEAST_PAIRS) & (spreads[0] > 1e-12 * sizes[0]) & (spreads[1] > 1e-12 * sizes[1])
    return ratio((first * second).sum(axis), np.where(usable, np.sqrt(spreads[0] * spreads[1]), 0)).clip(-1, 1)


def logarithms(values: Months, record: Float[np.ndarray, "year 12 series"]) -> Months:
    """Of each value plus 1% of the record's mean for its month, so that a zero has one. A loss counts as zero."""
    usual = mean_and_sd(np.maximum(record, 0), 0)[0]
    return np.log(np.maximum(values, 0) / np.where(usual > 0, usual, 1) + OFFSET)


def ranks(values: np.ndarray, axis: int = -3) -> np.ndarray:
    """Each value's rank among the years, for its calendar month. Ties share their ranks."""
    lines = np.moveaxis(values, axis, -1)
    order, place = lines.argsort(-1), np.arange(1.0, lines.shape[-1] + 1)  # the gaps come last
    ordered = np.take_along_axis(lines, order, -1)
    opens = np.ones(lines.shape, bool)  # a run of equal values
    opens[..., 1:] = ordered[..., 1:] != ordered[..., :-1]
    first = np.maximum.accumulate(np.where(opens, place, 0), -1)
    last = np.minimum.accumulate(np.where(np.roll(opens, -1, -1), place, np.inf)[..., ::-1], -1)[..., ::-1]
    found = np.empty(lines.shape)
    np.put_along_axis(found, order, (first + last) / 2, -1)
    return np.where(np.isnan(values), np.nan, np.moveaxis(found, -1, axis))


def month_before(values: Months) -> Months:
    """Each month's predecessor, which for the very first is NaN."""
    in_order = values.reshape(*values.shape[:-3], -1, values.shape[-1])
    before = np.roll(in_order, 1, -2)
    before[..., 0, :] = np.nan
    return before.reshape(values.shape)


def between_sites(values: Months) -> Float[np.ndarray, "*replicate 12 series series"]:
    """Each pair's correlation in each calendar month, over the years that both have."""
    return statistics.correlation(np.ascontiguousarray(np.moveaxis(values, -3, -1)))


def with_other_sites(values: Months) -> Float[np.ndarray, "*replicate 12 series"]:
    """Each series' mean correlation with the others. NaN if it is alone."""
    return statistics.mean(np.where(np.eye(values.shape[-1], dtype=bool), np.nan, between_sites(values)))
