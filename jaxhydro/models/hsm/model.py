"""Simulation of the hidden state Markov model, each site with its own wet and dry states (Thyer and Kuczera 2000)."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.model import Block, Model
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.models.annual.limits import CAP_OVER_HIGHEST

_SHOCK, _SWITCH = "hsm.shock", "hsm.switch"


class _State(NamedTuple):
    own: Float[Array, "3 2 site lane"]
    wet: Bool[Array, "site lane"]


class HiddenState(Model):
    """A table of parameter draws, of which each replicate takes one."""

    table: Float[ArrayLike, "3 2 site draw"]  # (mean, sd, probability of leaving) by (dry, wet)
    cumulative: Float[Array, "draw"]
    cap: Float[Array, "site"]
    least: Float[np.ndarray, "site"]  # 0, or -inf where flows can be negative
    log: bool = static()

    def start(self, stream: Stream) -> _State:
        own = jnp.asarray(self.table)[..., stream.pick(self.cumulative)]
        to_wet, to_dry = own[2]
        return _State(own, stream.uniform(_SWITCH, -1, jnp.arange(len(self.cap))) * (to_wet + to_dry) < to_wet)

    def advance(self, state: _State, stream: Stream, year: Int[Array, ""]) -> tuple[_State, Block]:
        mean, sd, (to_wet, to_dry) = state.own

        def switch(wet: Array, chance: Array) -> tuple[Array, Array]:
            wet = wet ^ (chance < jnp.where(wet, to_dry, to_wet))
            return wet, wet

        years, sites = year + jnp.arange(self.stride), jnp.arange(len(self.cap))
        wet, path = lax.scan(switch, state.wet, stream.uniform(_SWITCH, years[:, None], sites[None]))
        noise = stream.annual_normal(_SHOCK, year, self.stride, len(self.cap))
        values = jnp.where(path, mean[1:] + sd[1:] * noise, mean[:1] + sd[:1] * noise)
        if self.log:
            # A state that held few years has a wide prior for its posterior, whose exponential can be astronomical.
            cap = self.cap[None, :, None]
            name, corrected, values = "capped", jnp.exp(values) > cap, jnp.minimum(jnp.exp(values), cap)
        else:
            least = self.least[None, :, None]
            name, corrected, values = "negative", values < least, jnp.maximum(values, least)
        return _State(state.own, wet), Block(values[None], {}, {name: corrected.sum(1, dtype=jnp.int32)})


def hidden_state(
    draws: Float[np.ndarray, "site draw 3 2"],
    log: bool,
    highest: Float[np.ndarray, "site"],
    least: Float[np.ndarray, "site"] | float = 0.0,
) -> HiddenState:
    """The simulator, given each site's highest observation (infinite if there is no record)."""
    count = draws.shape[1]
    cumulative = (np.arange(1, count + 1) / count).astype(np.float32)
    cap = np.minimum(CAP_OVER_HIGHEST * highest, np.finfo(np.float32).max).astype(np.float32)
    return HiddenState(
        draws.transpose(2, 3, 0, 1).astype(np.float32, order="C"),
        cumulative,
        cap,
        np.full(len(cap), least, np.float32),
        log,
    )
