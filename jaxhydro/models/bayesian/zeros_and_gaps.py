"""Where an annual record has zeros and gaps, laid out as index tables for the likelihoods.

In both, the transformed value is unknown. A gap's may be anything, and a zero's is at most -1/λ. Given the rest of the
record these unknowns are jointly normal, so they integrate out in closed form, times the probability that the zeros
lie below their limits.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from jaxtyping import ArrayLike, Bool, Float, Int

_ONE_BLOCK = 16
_LEAST_BLOCK = 8
# Lone zeros need no integration and a few need little, so a group is padded only to the size of others like it.
_GROUP_SIZES = (0, 1, 3, 12, np.inf)

Mask = Bool[np.ndarray, "year site"]


class Groups(NamedTuple):
    """Sets of zeros that depend on each other, padded to one length."""

    member: Int[ArrayLike, "group zero"]
    real: Bool[ArrayLike, "group zero"]
    owner: Int[ArrayLike, "group"]  # the row of unknowns that each belongs to


class Unknowns(NamedTuple):
    """Unknowns in rows of one length. A row holds those of a few whole years, in order."""

    year: Int[ArrayLike, "row unknown"]
    site: Int[ArrayLike, "row unknown"]
    real: Bool[ArrayLike, "row unknown"]
    carried: Bool[ArrayLike, "row unknown"]  # a gap that the next year depends on
    zero_number: Int[ArrayLike, "row unknown"]  # counts the zeros from 1, and is 0 elsewhere
    zero_numbers: Int[ArrayLike, "zero"]
    groups: tuple[Groups, ...]


class ScaledRecord(NamedTuple):
    """An annual record, each site divided by its mean."""

    log_value: Float[ArrayLike, "site year"]  # 0 in an unknown
    positive: Float[ArrayLike, "site year"]
    not_zero: Float[ArrayLike, "site year"]
    seen: Float[ArrayLike, "year"]  # 0 for a year with no value at any site
    positives: Float[ArrayLike, "site"]
    log_total: Float[ArrayLike, "site"]
    unknowns: Unknowns | None


def observe(values: Float[np.ndarray, "year site"], persistent: bool) -> ScaledRecord:
    """Prepare a record for the AR(1) likelihood (`persistent`) or the hidden Markov one."""
    missing, zero = np.isnan(values), values == 0
    positive = ~missing & ~zero
    log_value = np.log(np.where(positive, values, 1.0))
    unknowns = _runs(missing, zero) if persistent else _years(missing, zero)
    tables = (np.ascontiguousarray(table.T, float) for table in (log_value, positive, ~zero, ~missing.all(1)))
    return ScaledRecord(*tables, positive.sum(0).astype(float), log_value.sum(0), unknowns)  # type: ignore[call-arg, arg-type]


def _pack(unknowns: Mask, least_width: int) -> list[list[tuple[int, int]]]:
    width = max(unknowns.sum(1).max(), least_width)
    rows: list[list[tuple[int, int]]] = []
    for year in np.flatnonzero(unknowns.any(1)):
        found = [(int(year), int(site)) for site in np.flatnonzero(unknowns[year])]
        if not rows or len(rows[-1]) + len(found) > width:
            rows.append([])
        rows[-1] += found
    return rows


def _years(missing: Mask, zero: Mask) -> Unknowns | None:
    """Given the states, years are independent. One with nothing observed says nothing, and needs no unknowns."""
    rows = _pack((missing | zero) & ~missing.all(1, keepdims=True), 1)
    groups: dict[tuple[int, int], list[int]] = {}
    for index, row in enumerate(rows):
        for place, (year, site) in enumerate(row):
            if zero[year, site]:
                groups.setdefault((index, year), []).append(place)
    return _table(rows, [(index, places) for (index, _), places in groups.items()], missing, zero)


def _runs(missing: Mask, zero: Mask) -> Unknowns | None:
    """Only adjacent years interact, and so only adjacent rows: the cost is linear in the length of a gap."""
    unknowns = missing | zero
    rows = _pack(unknowns, unknowns.sum() if unknowns.sum() <= _ONE_BLOCK else _LEAST_BLOCK)
    # A zero hands -1/λ to the next year whatever lay beneath it, so only gaps tie zeros of different years together.
    spell = np.concatenate([[0], np.cumsum(~missing.any(1))[:-1]])[np.nonzero(zero)[0]]
    return _table(rows, [(0, list(np.flatnonzero(spell == each))) for each in np.unique(spell)], missing, zero)


def _padded(rows: list[list]) -> tuple[np.ndarray, np.ndarray]:
    width = max(map(len, rows))
    real = np.arange(width) < np.array([len(row) for row in rows])[:, None]
    return np.array([row + row[:1] * (width - len(row)) for row in rows]), real


def _table(rows: list[list], groups: list[tuple[int, list]], missing: Mask, zero: Mask) -> Unknowns | None:
    if not rows:
        return None
    places, real = _padded(rows)
    year, site = places[..., 0], places[..., 1]
    censored = real & zero[year, site]
    by_size = [[group for group in groups if low < len(group[1]) <= high] for low, high in pairwise(_GROUP_SIZES)]
    return Unknowns(
        year,
        site,
        real,
        carried=real & missing[year, site] & (year < len(missing) - 1),
        zero_number=np.cumsum(censored).reshape(censored.shape) * censored,
        zero_numbers=np.arange(censored.sum()) + 1,
        groups=tuple(
            Groups(*_padded([members for _, members in alike]), np.array([owner for owner, _ in alike]))
            for alike in by_size
            if alike
        ),
    )
