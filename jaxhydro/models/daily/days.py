"""A daily model's own days, a little at a time, for statistics that NumPy works out."""

import math
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float

from jaxhydro.core.model import Model
from jaxhydro.engine import runner
from jaxhydro.engine.devices import compute, placement
from jaxhydro.engine.kernel import Keep
from jaxhydro.engine.runner import Run

_MEMORY = 64e6  # bytes for the days in flight


def generated_days(model: Model, run: Run) -> Iterator[Float[np.ndarray, "year 366 series"]]:
    """Some years of one replicate after another. Each replicate's years come in order."""
    where = placement.get()
    pieces = runner.pieces(model, Keep(), run)
    # The engine plans the run as it makes the first piece, so the caller need not run under this budget.
    with compute(client=where.client, threads=where.threads, memory=min(where.memory or math.inf, _MEMORY)):
        first = next(pieces)
    yield from first.output[0]
    for piece in pieces:
        yield from piece.output[0]
