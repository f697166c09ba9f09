"""Whole numbers from NumPy's dates, and back. NumPy counts from 1970, and these count from January of year 0."""

from typing import Any

import numpy as np
from jaxtyping import Int

_EPOCH = 1970


def calendar_years(times: Any) -> Int[np.ndarray, "..."]:
    return times.astype("datetime64[Y]").astype(np.int64) + _EPOCH


def months_of(times: Any) -> Int[np.ndarray, "..."]:
    """12 × the year + the calendar month."""
    return times.astype("datetime64[M]").astype(np.int64) + 12 * _EPOCH


def calendar_months(times: Any) -> Int[np.ndarray, "..."]:
    """January is 0."""
    return months_of(times) % 12


def as_times(months: Any, unit: str = "s") -> np.ndarray:
    """The start of each month that is counted as in `months_of`."""
    return (np.asarray(months) - 12 * _EPOCH).astype("datetime64[M]").astype(f"datetime64[{unit}]")
