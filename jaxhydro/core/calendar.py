"""The Gregorian year as 366 fixed steps, and totals over it."""

from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxhydro.common.dates import calendar_months

STEPS_PER_YEAR: dict[str, int] = {"year": 1, "month": 12, "day": 366}

LEAP_DAY = 59
LEAP_SHARE = 0.2425  # of years
MONTH_DAYS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_EDGES = np.concatenate([[0], np.cumsum(MONTH_DAYS)])
MONTH_OF_DAY = np.repeat(np.arange(12), MONTH_DAYS)


def is_leap(year: Any) -> Any:
    """Which calendar years have 29 February, for NumPy and JAX arrays alike."""
    return (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))


def day_steps(times: np.ndarray) -> Int[np.ndarray, "day"]:
    """Each date's place among the 366 steps of its year."""
    days = times.astype("datetime64[D]")
    return MONTH_EDGES[calendar_months(days)] + (days - days.astype("datetime64[M]")).astype(int)


def monthly_totals(daily: Float[Array, "366 ..."]) -> Float[Array, "12 ..."]:
    """Sum days by calendar month."""
    return jnp.stack([daily[first:end].sum(0) for first, end in pairwise(MONTH_EDGES)])


def real_steps(steps: int, years: Any, opening_month: int = 1) -> Any:
    """On [step, year], for NumPy and JAX alike: all but 29 February in a common year."""
    leap_day = (LEAP_DAY - MONTH_EDGES[opening_month - 1]) % 366
    return is_leap(years + (opening_month > 2))[None] | ((np.arange(steps) != leap_day) | (steps != 366))[:, None]
