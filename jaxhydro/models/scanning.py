"""`scan`: a user's own step function, fused with generation."""

from typing import Any

from jaxhydro.common.errors import InputError
from jaxhydro.common.files import PathLike
from jaxhydro.core.model import Consumer
from jaxhydro.engine import runner
from jaxhydro.engine.checkpoint import checkpointed
from jaxhydro.engine.simulator import announce
from jaxhydro.engine.stepping import Step, guarded, stepper
from jaxhydro.models.fit import Fit


def scan(
    fit: Fit,
    step: Step | Consumer,
    init: Any = None,
    years: int = 10_000,
    replicates: int = 1000,
    seed: int = 0,
    *,
    uncertainty: str = "posterior",
    every: str | None = None,
    start_year: int = 1,
    checkpoint: PathLike | None = None,
) -> Any:
    """Run your own function over every time step of every replicate, inside the engine. No ensemble is kept.

    It uses the threads, devices or Dask cluster that `jh.compute` chooses, and shows in `jh.show_progress`.

    Args:
        fit: any fit. The values are those of `fit.generate` with the same seed.
        step: `step(state, values) -> state`, a pure JAX function for one replicate and one time step. `values` is
            {"rain": Array[site], ...}. Or a `jh.Consumer`, which takes whole blocks and needs no `init`.
        init: the first state: a number or an array, or a tuple or dictionary of them.
        years: the length of each replicate.
        replicates: how many.
        seed: a whole number from 0.
        uncertainty: "posterior" gives each replicate its own draw of the parameters; "mode" fixes them.
        every: "day", "month" or "year", to step through totals over a longer step than the model's.
        start_year: the calendar year of the first, which places the leap days.
        checkpoint: a folder in which to keep finished work, so that a stopped run resumes.

    Returns:
        The last states, as NumPy arrays with the replicate in front.

    Example:
        >>> def driest(low, values):
        ...     return jnp.minimum(low, values["rain"].mean())
        >>> jh.scan(fit, driest, jnp.inf, years=1000, replicates=200).mean()
    """
    if not isinstance(fit, Fit):
        raise InputError("Pass a fit (from jh.fit, jh.load or jh.from_jax), then a step function and its first state.")
    run, simulator = runner.Run(years, replicates, seed, start_year), fit.simulator(uncertainty, every)
    if isinstance(step, Consumer) and init is not None:
        raise InputError("A consumer's own start gives its first tally. Leave init out.")
    consumer = guarded(step, simulator.model) if isinstance(step, Consumer) else stepper(step, init, simulator.layout)
    with checkpointed(checkpoint, simulator.model, consumer, run):
        found = runner.collect(simulator.model, consumer, run, "Scanning")
    announce(found.counts, run.years * run.replicates * len(simulator.series))
    return found.tally
