"""The Box-Cox models, carried on from the end of a record. Each parameter draw reads the record in its own way."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, Float

from jaxhydro.core.noise import Stream
from jaxhydro.models.annual.resumed import Conditioned, History, Resumed, last_seen, wet_next
from jaxhydro.models.bayesian.model import BoxCox


class _ResumedBoxCox(Resumed):
    inner: BoxCox
    departure: Float[ArrayLike, "site draw"]  # what year 0 inherits from the last observed year
    unknown: Float[ArrayLike, "site draw"]  # the share of the stationary sd that the years since then add
    p_wet: Float[ArrayLike, "draw"]

    def start(self, stream: Stream) -> Any:
        state, draw = self.inner.start(stream), stream.pick(self.inner.cumulative)
        known, unknown, p_wet = (jnp.asarray(each)[..., draw] for each in (self.departure, self.unknown, self.p_wet))
        return state._replace(departure=known + unknown * state.departure, wet=stream.uniform("resumed.wet", 0) < p_wet)


def conditioned(model: BoxCox, history: History) -> Conditioned:
    weights = np.diff(model.cumulative, prepend=0)
    used = np.flatnonzero(np.asarray(model.table.power)[0])  # the rest of the table is padding
    own = jax.tree.map(lambda column: np.asarray(column, float)[..., used], model.table)
    history = history - (0 if model.origin is None else model.origin)

    def transformed(values: Float[np.ndarray, "site"]) -> Float[np.ndarray, "site draw"]:
        # Under a negative λ, zero would be infinitely far away.
        return np.maximum((values / model.scale)[:, None], np.where(own.power > 0, 0, 1e-2)) ** (1 / own.power)

    last, since = last_seen(history)
    left = np.abs(own.phi) ** since[:, None] * np.sign(own.phi) ** np.nan_to_num(since[:, None], posinf=0)
    departure = left * own.phi * np.maximum(transformed(last) - own.centre[0], own.floor)
    p_wet = ahead = np.zeros(len(used))
    if model.switching:
        p_wet, ahead = wet_next(_gains(own, [transformed(year) for year in history]), *own.p_wet_after)

    def padded(values: np.ndarray) -> np.ndarray:
        table = np.zeros((*values.shape[:-1], len(weights)), np.float32)
        table[..., used] = values
        return table

    resumed = _ResumedBoxCox(model, padded(departure), padded(np.sqrt(1 - left**2)), padded(p_wet))
    regimes = weights[used] * own.p_wet_after.any(0)  # in a mixture, only some draws have any
    return Conditioned(resumed, bool(departure.any()), [ahead @ regimes / regimes.sum()] if regimes.any() else [])


def _gains(own: Any, years: list[Float[np.ndarray, "site draw"]]) -> Float[np.ndarray, "year draw"]:
    """Each year's log likelihood if wet, less that if dry, from the sites that were observed."""
    root = np.moveaxis(own.root, -1, 0)
    gains, seen, inverse = np.zeros((len(years), len(root))), np.empty(0, bool), root
    for gain, values in zip(gains, years, strict=True):
        if not np.array_equal(seen, seen := np.isfinite(values[:, 0])):
            inverse = np.linalg.inv(root[:, seen] @ root[:, seen].mT)
        scores = (values[seen] - own.centre[:, seen]) / own.spread[:, seen]
        dry, wet = -np.einsum("sid,dij,sjd->sd", scores, inverse, scores) / 2 - np.log(np.abs(own.spread[:, seen])).sum(
            1
        )
        gain[:] = wet - dry
    return gains
