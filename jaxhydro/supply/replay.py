"""Inflows that are kept between the passes of a search."""

import math

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, Float, Int

from jaxhydro.core.model import ANNUAL_STRIDE, Block, Model
from jaxhydro.core.noise import Stream


class Replay(Model):
    """Catchment totals that were generated earlier, for models so slow that a search should not run them twice."""

    rain: Float[Array | np.ndarray, "step year series replicate"]  # years are padded to a multiple of the stride

    stride = ANNUAL_STRIDE
    memoryless = True

    def advance(self, state: None, stream: Stream, year: Int[Array, ""]) -> tuple[None, Block]:
        years = lax.dynamic_slice_in_dim(self.rain, year, self.stride, axis=1)
        return None, Block(jnp.take(years, stream.replicate, axis=3, mode="clip"), {}, {})


def shareable_zeros(*shape: int) -> Float[np.ndarray, "..."]:
    """In float32, and aligned to 64 bytes, so that JAX on a CPU uses the array where it is and makes no copy."""
    spare = np.zeros(math.prod(shape) + 16, np.float32)
    return spare[-spare.ctypes.data % 64 // 4 :][: math.prod(shape)].reshape(shape)
