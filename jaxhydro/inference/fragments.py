"""The library of observed years that an annual model borrows its months from."""

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jaxhydro.common.errors import InputError, listed
from jaxhydro.ensemble.simulator import Simulator
from jaxhydro.models.fragments import Fragments

_LEAST_DONORS = 10
_ENDINGS = 8  # classes of a year's closing month, from dry to wet
_JOIN_WIDTH = 0.7  # in classes: how unlike the month before a donor may be to the one just generated
_CHOICES = 128
_BALANCING_ROUNDS = 200


def by_year(months: xr.Dataset, series: tuple[tuple[str, str], ...], start_month: int) -> tuple[np.ndarray, np.ndarray]:
    """A monthly record's years, and its values as [year, 12, series] with NaN for gaps."""
    index = months["time"].values.astype("datetime64[M]").astype(int) - start_month + 1
    years = np.arange(index[0] // 12, index[-1] // 12 + 1)
    values = np.full((12 * len(years), len(series)), np.nan)
    values[index - 12 * years[0]] = np.column_stack([months[name].sel(site=site).values for name, site in series])
    return years + 1970, values.reshape(len(years), 12, -1)


def fragments(simulator: Simulator, months: xr.Dataset) -> Fragments:
    """An annual simulator's model, with the donors that it takes its months from."""
    series = simulator.series
    years, values = by_year(months, series, simulator.start_month)
    usable = values.sum((1, 2)) > 0  # a year that is dry everywhere has no pattern to lend
    if usable.sum() < _LEAST_DONORS:
        gaps = np.isnan(values.sum(1)).sum(0)
        worst = listed((series[index][1] for index in np.argsort(-gaps) if gaps[index] > gaps.min()), most=3)
        raise InputError(
            f"Months are borrowed from years that are complete at every site. There are {usable.sum()}, and "
            f"{_LEAST_DONORS} are needed.{f' The most gaps are at {worst}.' if worst else ''}"
        )
    means = values[usable].sum(1).mean(0)
    weights = np.divide(1 / len(series), means, out=np.zeros_like(means), where=means > 0)
    regional = values @ weights
    donors = np.flatnonzero(usable)[np.argsort(regional[usable].sum(1), kind="stable")]
    wetness, totals = regional[donors].sum(1), values[donors].sum(1, keepdims=True)
    pattern = regional[donors] / wetness[:, None]
    # A site that was dry all through a donor year takes the region's pattern for that year.
    shares = np.where(totals > 0, values[donors] / np.where(totals > 0, totals, 1), pattern[..., None])

    closing_edges = np.quantile(regional[donors, -1], np.arange(1, _ENDINGS) / _ENDINGS)
    before = np.append(np.nan, regional[:-1, -1])[donors]
    followed = np.where(np.isnan(before), np.nan, (before[:, None] > closing_edges).sum(1))
    # A year is ranked among the model's own years, so that every donor is drawn on equally.
    wetness_edges = np.quantile(simulator.sample() @ weights, np.arange(1, len(donors)) / len(donors))
    numbers = (shares, weights, wetness_edges, pattern[:, -1], closing_edges)
    shares, weights, wetness_edges, closing, closing_edges = (each.astype(np.float32) for each in numbers)
    year = years[donors].astype(np.int32)
    return Fragments(simulator.model, shares, year, weights, wetness_edges, closing, closing_edges, _choices(followed))


def _choices(followed: Float[np.ndarray, "donor"]) -> Int[np.ndarray, "donor ending choice"]:
    """The donors to choose among, given the class of the month that each one really followed (NaN if unknown)."""
    ranks = np.arange(len(followed))
    similar = np.maximum(1 - np.abs(ranks[:, None] - ranks) / np.sqrt(len(ranks)), 0)
    joins = np.exp(-0.5 * ((np.arange(_ENDINGS)[:, None] - followed) / _JOIN_WIDTH) ** 2)
    joins = np.where(np.isnan(joins), 0.2, joins)
    chance = similar[:, None] * joins
    # Left alone, some donors would be chosen more than others, and the monthly means would drift from the record's.
    frequency = np.maximum(np.bincount(followed[~np.isnan(followed)].astype(int), minlength=_ENDINGS), 0.1)
    for _ in range(_BALANCING_ROUNDS):
        chance = chance / np.einsum("red,e->d", chance, frequency)
        chance /= chance.sum(2, keepdims=True)
    levels = (np.arange(_CHOICES) + 0.5) / _CHOICES
    return np.apply_along_axis(np.searchsorted, 2, chance.cumsum(2), levels).astype(np.int32)
