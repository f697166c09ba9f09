"""The library of observed years behind `Fragments`, which fits stored without patterns generate their months by."""

from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.common.dates import months_of
from jaxhydro.common.errors import InputError, listed
from jaxhydro.engine.checkpoint import fingerprint
from jaxhydro.engine.simulator import Simulator
from jaxhydro.records.selection import by_series
from jaxhydro.transforms.donor_choice import ENDINGS, OUTLOOKS, Years, correlation, donor_choices
from jaxhydro.transforms.fragments import Fragments
from jaxhydro.transforms.totals import annual_sample

_LEAST_DONORS = 10
_LEAST_JOINS = 8


@dataclass(frozen=True)
class _Request:
    """Two requests with the same digest get the same library."""

    digest: str
    simulator: Simulator = field(compare=False)
    years: Int[np.ndarray, "year"] = field(compare=False)
    values: Float[np.ndarray, "year 12 series"] = field(compare=False)


def by_year(months: xr.Dataset, series: tuple[tuple[str, str], ...], start_month: int) -> tuple[np.ndarray, np.ndarray]:
    """A monthly record's years, and its values as [year, 12, series] with NaN for gaps."""
    index = months_of(months["time"].values) - start_month + 1
    years = np.arange(index[0] // 12, index[-1] // 12 + 1)
    values = np.full((12 * len(years), len(series)), np.nan)
    values[index - 12 * years[0]] = by_series(months, series)
    return years, values.reshape(len(years), 12, -1)


def lending_years(
    values: Float[np.ndarray, "year 12 series"], series: tuple[tuple[str, str], ...]
) -> Bool[np.ndarray, "year"]:
    """The years that are complete at every site. One that is dry everywhere has no pattern to lend."""
    usable = np.maximum(values, 0).sum((1, 2)) > 0
    if usable.sum() < _LEAST_DONORS:
        gaps = np.isnan(values.sum(1)).sum(0)
        worst = listed((series[index][1] for index in np.argsort(-gaps) if gaps[index] > gaps.min()), most=3)
        raise InputError(
            f"Months are borrowed from years that are complete at every site. There are {usable.sum()}, and "
            f"{_LEAST_DONORS} are needed.{f' The most gaps are at {worst}.' if worst else ''}"
        )
    return usable


def library(simulator: Simulator, months: xr.Dataset) -> Fragments:
    """An annual simulator's model, with the donors that it takes its months from."""
    years, values = by_year(months, simulator.series, simulator.start_month)
    return _library(_Request(fingerprint((simulator.model, years, values)), simulator, years, values))


@lru_cache(maxsize=4)
def _library(request: _Request) -> Fragments:
    simulator, series, values = request.simulator, request.simulator.series, np.maximum(request.values, 0)
    losses = request.values - values
    usable = lending_years(values, series)
    means = values[usable].sum(1).mean(0)
    weights = np.divide(1 / len(series), means, out=np.zeros_like(means), where=means > 0)
    regional = values @ weights
    donors = np.flatnonzero(usable)[np.argsort((regional + losses @ weights)[usable].sum(1), kind="stable")]
    wetness, totals = regional[donors].sum(1), values[donors].sum(1, keepdims=True)
    pattern = regional[donors] / wetness[:, None]
    # A site that was dry all through a donor year takes the region's pattern for that year.
    shares = np.where(totals > 0, values[donors] / np.where(totals > 0, totals, 1), pattern[..., None])

    # A year is ranked among the model's own years, so that every donor is drawn on equally.
    generated = annual_sample(simulator) @ weights
    generated = generated[generated > 0] if generated.any() else generated  # a zero year needs no pattern
    wetness_edges = _edges(generated, len(donors))
    outlook = np.searchsorted(wetness_edges, generated) * OUTLOOKS // len(donors)
    followed_by = _counts(outlook[:-1], outlook[1:], OUTLOOKS, OUTLOOKS) + 1e-3  # years that tie leave a class empty
    typical = np.quantile(generated, (np.arange(len(donors)) + 0.5) / len(donors))
    opening, closing = (typical[:, None] * pattern[:, month] for month in (0, -1))
    opening_edges, closing_edges = (_edges(np.diagonal(each), ENDINGS) for each in (opening, closing))
    years = Years(
        np.searchsorted(opening_edges, opening),
        np.searchsorted(closing_edges, closing),
        followed_by / followed_by.sum(1, keepdims=True),
    )
    choices = donor_choices(years, _persistence(regional))

    numbers = (shares, weights, wetness_edges, pattern[:, -1], closing_edges)
    shares, weights, wetness_edges, closing, closing_edges = (each.astype(np.float32) for each in numbers)
    year = request.years[donors].astype(np.int32)
    lost = losses[donors].astype(np.float32) if losses[donors].any() else None
    return Fragments(simulator.model, shares, lost, year, weights, wetness_edges, closing, closing_edges, choices)


def _edges(values: Float[np.ndarray, "value"], classes: int) -> Float[np.ndarray, "classes-1"]:
    return np.quantile(values, np.arange(1, classes) / classes)


def _counts(
    first: Int[np.ndarray, "pair"], second: Int[np.ndarray, "pair"], *shape: int
) -> Float[np.ndarray, "class class"]:
    counts = np.zeros(shape or (first.max() + 1, second.max() + 1))
    np.add.at(counts, (first, second), 1)
    return counts


def _persistence(regional: Float[np.ndarray, "year 12"]) -> Float[np.ndarray, "2"] | None:
    """The rank correlation of a year's last month with the next month and the next year, if both years are donors."""
    closing, opening, total = regional[:-1, -1], regional[1:, 0], regional[1:].sum(1)
    known = (regional[:-1].sum(1) > 0) & (total > 0)
    if known.sum() < _LEAST_JOINS:
        return None
    ranks = [np.unique(each[known], return_inverse=True)[1] for each in (closing, opening, total)]
    return np.array([correlation(_counts(ranks[0], other)) for other in ranks[1:]])
