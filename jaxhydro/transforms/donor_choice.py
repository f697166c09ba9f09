"""The chance that a generated year borrows from each donor, set so that persistence carries across the join.

A year's candidates are the donors of about its own wetness. Their chances are tilted exponentially, which departs
least from that plain choice, until every donor is used equally and two of the record's correlations are kept: that of
a year's closing month with the next month, and with the next year. Years form a Markov chain on a few classes, so the
tilts are solved for with no simulation.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int, Integer

ENDINGS = 12  # classes of a year's first or last month, from dry to wet
OUTLOOKS = 6  # classes of a year's wetness
_CHOICES = 128
_ROUNDS = 300
_STEEPEST = 8.0  # beyond this a tilt gains little, and leaves one donor to choose from
_RAREST = 1e-6


class Years(NamedTuple):
    """The classes that a year falls in, for each rank of its wetness and each donor that it might borrow from."""

    opening: Int[np.ndarray, "rank donor"]
    closing: Int[np.ndarray, "rank donor"]
    followed_by: Float[np.ndarray, "outlook outlook"]  # the annual model's chance of each class after each


def correlation(table: Float[np.ndarray, "row column"]) -> float:
    """The correlation of two classes, from their joint frequencies. It is 0 if either never varies."""
    share = table / max(table.sum(), 1e-300)
    rows, columns = share.sum(1), share.sum(0)
    down, across = (np.cumsum(each) - each / 2 - 0.5 for each in (rows, columns))  # mid-ranks, which allow for ties
    spread = np.sqrt((rows @ down**2) * (columns @ across**2))
    return float(down @ share @ across / spread) if spread > 1e-9 and table.any() else 0.0


def _scores(classes: int) -> Float[np.ndarray, "class"]:
    return ((np.arange(classes) + 0.5) / classes - 0.5) * np.sqrt(12)


def donor_choices(
    years: Years, wanted: Float[np.ndarray, "2"] | None
) -> Integer[np.ndarray, "rank ending outlook choice"]:
    """Equally likely donors.

    `wanted` is the closing month's correlation with the next month and with the next year, if the record shows them.
    """
    donors = len(years.opening)
    ranks, reach = np.arange(donors), int(np.sqrt(donors - 0.5))
    offsets = np.arange(-reach, reach + 1)
    unclipped = ranks[:, None] + offsets
    candidates = np.clip(unclipped, 0, donors - 1)
    similar = (1 - np.abs(offsets) / np.sqrt(donors)) * (candidates == unclipped)
    opening, closing = (np.take_along_axis(each, candidates, 1) for each in (years.opening, years.closing))
    opens, closes = np.eye(ENDINGS)[opening], np.eye(ENDINGS)[closing]
    joins = _scores(ENDINGS)[:, None] * _scores(ENDINGS)[opening][:, None]  # [rank, ending, candidate]
    leads = _scores(OUTLOOKS)[:, None] * _scores(ENDINGS)[closing][:, None]  # [rank, outlook, candidate]
    own_class = ranks * OUTLOOKS // donors

    favour, tilts = np.ones(donors), np.zeros(2)
    handover = np.ones((OUTLOOKS, ENDINGS))  # how often a year of each class comes after each ending
    for _ in range(_ROUNDS):
        by_ending = np.exp(tilts[0] * joins) * (similar * favour[candidates])[:, None]
        by_outlook = np.exp(tilts[1] * leads)
        endings = (handover / handover.sum(1, keepdims=True))[own_class]
        frequency = endings[:, :, None] * years.followed_by[own_class, None]
        scaled = frequency / (by_ending @ by_outlook.swapaxes(1, 2))
        after_ending = by_ending * (scaled @ by_outlook)
        before_outlook = by_outlook * (scaled.swapaxes(1, 2) @ by_ending)
        handover = (before_outlook @ closes).sum(0) + _RAREST
        found = np.array([correlation((after_ending @ opens).sum(0)), correlation(handover)])
        favour /= np.maximum(np.bincount(candidates.ravel(), after_ending.sum(1).ravel()), _RAREST)
        favour /= favour.max()
        favour = np.maximum(favour, 1e-100)
        if wanted is not None:
            tilts = np.clip(tilts + wanted - found, -_STEEPEST, _STEEPEST)

    levels = (np.arange(_CHOICES) + 0.5) / _CHOICES
    choices = np.empty((donors, ENDINGS, OUTLOOKS, _CHOICES), np.min_scalar_type(donors))
    for rank in ranks:
        cumulative = (by_ending[rank, :, None] * by_outlook[rank]).cumsum(-1)[:, :, None]
        choices[rank] = candidates[rank, (cumulative < levels[:, None] * cumulative[..., -1:]).sum(-1)]
    return choices
