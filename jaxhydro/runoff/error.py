"""A runoff model's error, as it is simulated: each water year's flow is scaled to a corrected total.

With z(v) = √(v + offset) of the modelled totals,

    z(corrected) = intercept + slope × z(this year) + carry × (z(last year) - its usual value) + an AR(1) error

Rivers remember a dry year for longer than these models' stores do. Without the carry, long droughts are too mild.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import Pytree

# In mm a day. It is added to modelled flow, so that a year with none can still be scaled.
TRICKLE = 1e-9


class Drawn(NamedTuple):
    """Each replicate's own parameters, and the last water year's error in sds and its z."""

    parameters: Float[Array, "5 catchment lane"]
    error: Float[Array, "catchment lane"]
    root: Float[Array, "catchment lane"]


class FlowError(Pytree):
    draws: Float[ArrayLike, "5 catchment draw"]  # intercept, slope, carry, sd and φ
    offset: Float[ArrayLike, "catchment"]
    usual: Float[ArrayLike, "catchment"]
    mixing: Float[ArrayLike, "catchment catchment"]  # turns independent normals into correlated ones
    month: Int[ArrayLike, "catchment"]  # in which the water year starts, with 0 for January
    late: Bool[ArrayLike, "catchment"]  # whether it shares its error with those that start in the next calendar year

    def start(self, stream: Stream, year: int) -> Drawn:
        """A stationary state for the water year that starts in `year`."""
        draws = jnp.asarray(self.draws)
        pick = (stream.uniform("runoff.draw", 0) * draws.shape[-1]).astype(jnp.int32)
        error = self._shocks(stream, year, 1)[0]
        usual = jnp.broadcast_to(jnp.asarray(self.usual)[:, None], error.shape)
        return Drawn(jnp.take(draws, pick, axis=-1, mode="clip"), error, usual)

    def factors(
        self,
        drawn: Drawn,
        stream: Stream,
        year: Int[ArrayLike, ""],
        flow: Float[Array, "year catchment lane"],
        rain: Float[Array, "year catchment lane"],
    ) -> tuple[Drawn, Float[Array, "year catchment lane"]]:
        """What to multiply flow by in the water years that start from `year` on, given their totals."""
        intercept, slope, carry, sd, phi = drawn.parameters

        def persist(error: Array, shock: Array) -> tuple[Array, Array]:
            error = phi * error + jnp.sqrt(1 - phi**2) * shock
            return error, error

        last, errors = lax.scan(persist, drawn.error, self._shocks(stream, year, len(flow)))
        offset = jnp.asarray(self.offset)[None, :, None]
        roots = jnp.broadcast_to(jnp.sqrt(flow + offset), errors.shape)
        before = jnp.concatenate([drawn.root[None], roots[:-1]]) - jnp.asarray(self.usual)[None, :, None]
        z = intercept[None] + slope[None] * roots + carry[None] * before + sd[None] * errors
        # No error can make more water than fell, which matters in a very dry scenario.
        corrected = jnp.clip(jnp.maximum(z, 0) ** 2 - offset, 0, jnp.maximum(rain, flow))
        return Drawn(drawn.parameters, last, roots[-1]), corrected / flow

    def _shocks(self, stream: Stream, year: Int[ArrayLike, ""], years: int) -> Float[Array, "year catchment lane"]:
        mixing = jnp.asarray(self.mixing)
        noise = stream.normal("runoff.error", year + jnp.arange(years + 1)[:, None], jnp.arange(len(mixing))[None])
        shocks = jnp.einsum("ij,yjl->yil", mixing, noise, precision="highest")
        return jnp.where(jnp.asarray(self.late)[None, :, None], shocks[1:], shocks[:-1])
