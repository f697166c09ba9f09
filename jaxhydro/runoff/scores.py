"""How well modelled flow matches observed flow. Every score is 1 at best."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

# Each objective's weight on the KGE of flows, the KGE of their square roots, and the NSE of flows.
OBJECTIVES = {"kge-both": (0.5, 0.5, 0.0), "kge": (1.0, 0.0, 0.0), "kge-sqrt": (0.0, 1.0, 0.0), "nse": (0.0, 0.0, 1.0)}
SCORES = ("kge", "kge_sqrt", "nse", "bias")
_TINY = 1e-12  # keeps roots off zero, where their gradient is infinite


class Moments(NamedTuple):
    """Means over the scored days, with flows in units of the observed mean."""

    modelled: Any
    modelled_squared: Any
    product: Any
    observed: Any
    observed_squared: Any

    def kge(self) -> Array:
        """The Kling-Gupta efficiency (Gupta et al. 2009)."""
        sd = jnp.sqrt(jnp.maximum(self.modelled_squared - self.modelled**2, _TINY + 1e-6 * self.modelled**2))
        observed_sd = jnp.sqrt(self.observed_squared - self.observed**2)
        correlation = (self.product - self.modelled * self.observed) / (sd * observed_sd)
        misses = correlation - 1, sd / observed_sd - 1, self.modelled / self.observed - 1
        return 1 - jnp.sqrt(sum(miss**2 for miss in misses) + _TINY)

    def nse(self) -> Array:
        error = self.modelled_squared - 2 * self.product + self.observed_squared
        return 1 - error / (self.observed_squared - self.observed**2)


def root(flow: Array) -> Array:
    return jnp.sqrt(flow + _TINY)


def scores(modelled: Float[np.ndarray, "day"], observed: Float[np.ndarray, "day"]) -> dict[str, float]:
    """The scores over the days with an observation. `bias` is the modelled mean's excess, over the observed mean."""
    seen = np.isfinite(observed) & np.isfinite(modelled)
    if not seen.any() or np.ptp(observed[seen]) == 0:
        return dict.fromkeys(SCORES, np.nan)
    ours, theirs = np.stack([modelled[seen], observed[seen]]) / observed[seen].mean()

    def moments(ours: np.ndarray, theirs: np.ndarray) -> Moments:
        return Moments(*(each.mean() for each in (ours, ours**2, ours * theirs, theirs, theirs**2)))

    plain, roots = moments(ours, theirs), moments(np.sqrt(ours), np.sqrt(theirs))
    return dict(zip(SCORES, map(float, (plain.kge(), roots.kge(), plain.nse(), ours.mean() - 1)), strict=True))
