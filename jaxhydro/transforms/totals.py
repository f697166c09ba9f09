"""A model summed to a longer step."""

from dataclasses import replace

import numpy as np
from jaxtyping import Array, Float, Int

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.core.calendar import STEPS_PER_YEAR, monthly_totals
from jaxhydro.core.model import Block, Rework
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.engine.simulator import Simulator


class Totals(Rework):
    """A daily or monthly model, summed to a longer step."""

    step: str = static()

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        totals = monthly_totals(block.values) if self.step == "month" else block.values.sum(0, keepdims=True)
        return block._replace(values=totals)


def summed(simulator: Simulator, step: str) -> Simulator:
    """The same replicates, summed to a longer step."""
    if step not in STEPS_PER_YEAR:
        raise unknown("step", step, STEPS_PER_YEAR)
    if STEPS_PER_YEAR[step] > STEPS_PER_YEAR[simulator.step]:
        advice = (
            "Give it months with fit.with_months(record), or `jaxhydro fit --months`"
            if step == "month"
            else "Give it days of flow or rain with fit.with_days(record), or `jaxhydro fit --days`"
        )
        raise InputError(f"This fit generates {simulator.step}s, not {step}s. {advice}.")
    return simulator if step == simulator.step else replace(simulator, model=Totals(simulator.model, step), step=step)


def annual_replicates(simulator: Simulator) -> Float[np.ndarray, "replicate year series"]:
    """Many annual totals on a fixed seed, for whatever must know the model's own distribution."""
    totals = runner.collect(summed(simulator, "year").model, Keep(), runner.Run(years=160, replicates=512)).output[0]
    return totals[:, :, 0].astype(float)


def annual_sample(simulator: Simulator) -> Float[np.ndarray, "year series"]:
    """The same, end to end."""
    return annual_replicates(simulator).reshape(-1, len(simulator.series))
