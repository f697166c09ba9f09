"""The Gregorian year as 366 fixed steps, and totals over it."""

from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxhydro.core.model import Block, Wrapper, pytree, static
from jaxhydro.core.noise import Stream

STEPS_PER_YEAR: dict[str, int] = {"year": 1, "month": 12, "day": 366}

LEAP_DAY = 59
LEAP_SHARE = 0.2425  # of years
MONTH_DAYS = np.array([31, 29, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_EDGES = np.concatenate([[0], np.cumsum(MONTH_DAYS)])
MONTH_OF_DAY = np.repeat(np.arange(12), MONTH_DAYS)


def is_leap(year: Any) -> Any:
    """Which calendar years have 29 February, for NumPy and JAX arrays alike."""
    return (year % 4 == 0) & ((year % 100 != 0) | (year % 400 == 0))


def monthly_totals(daily: Float[Array, "366 ..."]) -> Float[Array, "12 ..."]:
    """Sum days by calendar month."""
    return jnp.stack([daily[first:end].sum(0) for first, end in pairwise(MONTH_EDGES)])


@pytree
class Totals(Wrapper):
    """A daily or monthly model, summed to a longer step."""

    step: str = static()

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        state, block = self.inner.advance(state, stream, year)
        totals = monthly_totals(block.values) if self.step == "month" else block.values.sum(0, keepdims=True)
        return state, block._replace(values=totals)
