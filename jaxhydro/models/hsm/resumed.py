"""The hidden state model, carried on from the end of a record."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxhydro.core.noise import Stream
from jaxhydro.models.annual.resumed import Conditioned, History, Resumed, wet_next
from jaxhydro.models.hsm.model import HiddenState


class _ResumedHiddenState(Resumed):
    inner: HiddenState
    p_wet: Float[ArrayLike, "site draw"]

    def start(self, stream: Stream) -> Any:
        p_wet = jnp.asarray(self.p_wet)[:, stream.pick(self.inner.cumulative)]
        return self.inner.start(stream)._replace(wet=stream.uniform("resumed.wet", 0, jnp.arange(len(p_wet))) < p_wet)


def conditioned(model: HiddenState, history: History) -> Conditioned:
    mean, sd, (to_wet, to_dry) = np.asarray(model.table, float)
    values = np.log(np.where(history > 0, history, np.nan)) if model.log else history
    densities = (-(((year[:, None] - mean) / sd) ** 2) / 2 - np.log(sd) for year in values)
    filtered, ahead = wet_next(np.nan_to_num([wet - dry for dry, wet in densities]), to_wet, 1 - to_dry)
    return Conditioned(_ResumedHiddenState(model, filtered.astype(np.float32)), False, ahead.mean(1))
