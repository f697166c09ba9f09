"""Multi-day totals that a record marks: where each begins and ends."""

from typing import NamedTuple, Self

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.records.record import ACCUMULATED


class Totals(NamedTuple):
    """One gauge's multi-day totals, as rows of its record. The last day holds the rain."""

    first: Int[np.ndarray, "total"]
    last: Int[np.ndarray, "total"]

    @property
    def length(self) -> Int[np.ndarray, "total"]:
        return self.last - self.first + 1

    def only(self, chosen: Bool[np.ndarray, "total"]) -> Self:
        return type(self)(self.first[chosen], self.last[chosen])

    def whole(self, rain: Float[np.ndarray, "day"]) -> Bool[np.ndarray, "total"]:
        """False for what is left of a total after the record was cut through it."""
        return (rain[self.last] > 0) & (self.first < self.last)

    def rows(self) -> Int[np.ndarray, "covered"]:
        """Every day of every total, in order."""
        return np.arange(self.length.sum()) + np.repeat(self.last + 1 - self.length.cumsum(), self.length)


def marked_days(record: xr.Dataset | xr.DataArray) -> Bool[np.ndarray, "day site"]:
    """The days of a daily record that belong to a marked total."""
    if ACCUMULATED in record.coords:
        return record[ACCUMULATED].transpose("time", "site").values
    return np.zeros((record.sizes["time"], record.sizes["site"]), bool)


def marked_totals(rain: Float[np.ndarray, "day"], marked: Bool[np.ndarray, "day"]) -> Totals:
    """A total ends on the day that holds its rain, which tells apart two that run back to back."""
    days = np.flatnonzero(marked)
    ends = (rain[days] != 0) | (np.diff(days, append=-1) != 1)
    return Totals(days[np.roll(ends, 1)], days[ends])
