"""Picking the worst droughts out of an ensemble's storages, as they stream past."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhydro.engine.runner import Piece

_YEARS, _LEAD = 12, 7  # a drought is shown in a window of years, with this many before its lowest
_KEPT = 3


class Drought(NamedTuple):
    storage_over_two_years: float
    replicate: int
    first_year: int
    storage: Float[np.ndarray, "year step reservoir"]


class WorstDroughts:
    """Each replicate's two years of least total storage, and of those the lowest few."""

    def __init__(self, years: int) -> None:
        self.length = min(years, _YEARS)
        self.found: list[Drought] = []
        self._tails: dict[range, np.ndarray] = {}  # the years that a later window may start in

    def add(self, piece: Piece, storage: Float[np.ndarray, "replicate year step reservoir"]) -> None:
        storage = np.concatenate([self._tails.pop(piece.replicates, storage[:, :0]), storage], axis=1)
        if piece.tally is None:
            self._tails[piece.replicates] = storage[:, max(storage.shape[1] - self.length + 1, 0) :].copy()
        if (windows := storage.shape[1] - self.length + 1) < 1:
            return
        yearly, lead = storage.sum((2, 3), dtype=np.float64), min(_LEAD, self.length - 1)
        scores = yearly[:, lead:][:, :windows] + yearly[:, max(lead - 1, 0) :][:, :windows]
        for row in np.argsort(scores.min(1), kind="stable")[:_KEPT]:
            at = int(scores[row].argmin())
            first, window = piece.years.stop - storage.shape[1] + at, storage[row, at : at + self.length].copy()
            self.found.append(Drought(scores[row, at], piece.replicates[row], first, window))
        worst_of_each: dict[int, Drought] = {}
        for drought in sorted(self.found, key=lambda each: each[:3]):
            worst_of_each.setdefault(drought.replicate, drought)
        self.found = list(worst_of_each.values())[:_KEPT]
