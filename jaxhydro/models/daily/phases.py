"""Two climate phases that alternate, each lasting a gamma-distributed number of years.

Any year's phase must be known without running through the years before it. So time is cut into epochs of 256 phases,
whose lengths are scaled to fill the epoch exactly, which changes their variance by about one part in 256.
Each replicate starts at a random point of an epoch, so its first year is like any other.
"""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float, Int
from scipy import special

from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import Pytree

PHASES = ("negative", "positive")
_CYCLES = 128
_SCORES = np.linspace(-7, 7, 281)
_LENGTH, _OFFSET = "phases.length", "phases.offset"


class Phases(Pytree):
    lengths: Float[ArrayLike, "2 score"]  # each phase's length in years, at the normal scores in _SCORES
    epoch: Int[ArrayLike, ""]

    def positive(self, stream: Stream, years: Int[Array, "year"]) -> Bool[Array, "year lane"]:
        """Whether the middle of each of a few consecutive years lies in the positive phase."""
        epoch = jnp.asarray(self.epoch)
        first = years[0] // epoch
        # With its offset, a replicate is somewhere in these three epochs.
        epochs = first + jnp.arange(3, dtype=jnp.int32)
        scores = stream.normal_pair(_LENGTH, epochs[:, None], jnp.arange(_CYCLES)[None, :])
        grid, table = _SCORES.astype(np.float32), jnp.asarray(self.lengths)
        lengths = jnp.stack([jnp.interp(scores[phase], grid, table[phase]) for phase in range(2)], axis=2)
        ends = jnp.cumsum(lengths.reshape(3, 2 * _CYCLES, stream.lanes), axis=1)
        ends = (ends / ends[:, -1:] + jnp.arange(3, dtype=jnp.float32)[:, None, None]) * epoch
        offset = jnp.floor(stream.uniform(_OFFSET, 0) * epoch)
        middle = (years - first * epoch).astype(jnp.float32)[:, None] + offset[None] + 0.5
        return (ends.reshape(-1, 1, stream.lanes) < middle[None]).sum(0) % 2 == 1


def alternating(mean: Float[np.ndarray, "2"], sd: Float[np.ndarray, "2"]) -> Phases:
    """Phases whose lengths have these means and sds, in years and in the order of PHASES."""
    shape, scale = (mean / sd) ** 2, sd**2 / mean
    lengths = scale[:, None] * special.gammainccinv(shape[:, None], special.ndtr(-_SCORES)[None])
    return Phases(lengths.astype(np.float32), np.int32(round(_CYCLES * mean.sum())))
