"""What the annual models share when they carry on from the end of a record, as an outlook does."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Array, Float, Int

from jaxhydro.core.model import Block, Wrapper
from jaxhydro.core.noise import Stream

History = Float[np.ndarray, "year site"]  # up to the year before year 0, with NaN where nothing was observed


class Resumed(Wrapper):
    """A model that starts from what a record says, and not from a stationary state. A subclass supplies `start`."""

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        return self.inner.advance(state, stream, year)


class Conditioned(NamedTuple):
    model: Resumed
    persistent: bool  # whether the last observed value matters
    p_wet: Sequence[float]  # in year 0: the region's, each site's, or none


def last_seen(history: History) -> tuple[Float[np.ndarray, "site"], Float[np.ndarray, "site"]]:
    """Each site's last value, and how many years have passed unobserved since. Infinitely many, if it has none."""
    seen = np.isfinite(history[::-1])
    since = seen.argmax(0)
    return np.nan_to_num(history[::-1][since, np.arange(len(since))]), np.where(seen.any(0), since, np.inf)


def wet_next(gains: Float[np.ndarray, "year ..."], to_wet: np.ndarray, stays_wet: np.ndarray) -> tuple[Any, Any]:
    """The chance that the last year was wet, and that the next will be, from each year's log odds in favour of wet."""
    ahead = filtered = to_wet / np.maximum(to_wet + 1 - stays_wet, 1e-12)
    for odds in np.exp(np.clip(gains, -50, 50)):
        filtered = ahead * odds / (ahead * odds + 1 - ahead)
        ahead = filtered * stays_wet + (1 - filtered) * to_wet
    return filtered, ahead
