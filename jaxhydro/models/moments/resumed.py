"""AR(1) by moments, carried on from the end of a record."""

import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxhydro.core.noise import Stream
from jaxhydro.models.annual.resumed import Conditioned, History, Resumed, last_seen
from jaxhydro.models.moments.model import MomentsModel


class _ResumedMoments(Resumed):
    known: Float[ArrayLike, "site 1"]  # what is left of the last observed year, in sds
    unknown: Float[ArrayLike, "site 1"]  # the share of the stationary sd that the years since then add

    def start(self, stream: Stream) -> Float[Array, "site lane"]:
        return self.known + self.unknown * self.inner.start(stream)


def conditioned(model: MomentsModel, history: History) -> Conditioned:
    last, since = (each[:, None] for each in last_seen(history))
    left = np.where(np.isfinite(since), np.asarray(model.lag1, float) ** np.nan_to_num(since, posinf=0), 0)
    known, unknown = np.array([left * (last - model.mean) / model.sd, np.sqrt(1 - left**2)], np.float32)
    return Conditioned(_ResumedMoments(model, known, unknown), bool((left * model.lag1).any()), [])
