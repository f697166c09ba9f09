"""Is a record long enough to show its regimes? Refit many synthetic ones (Thyer and Kuczera 2000, Table 3)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxhydro.common.errors import InputError, whole_number
from jaxhydro.common.tables import row_index
from jaxhydro.engine.kernel import Keep
from jaxhydro.engine.runner import Run, collect
from jaxhydro.models.hsm.model import hidden_state
from jaxhydro.models.hsm.posterior import HsmPriors, Sampling, run_chains
from jaxhydro.models.hsm.tables import PERSISTENT_FROM, overall_sd, persistence

LEAST_LENGTH = 10
_FAR_FROM_ZERO = 50.0


def positive_numbers(name: str, given: Any, below: float = np.inf) -> Float[np.ndarray, "value"]:
    """An option that takes one number or several."""
    try:
        values = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError):
        values = np.array([np.nan])
    if values.ndim > 1 or not len(values) or not ((values > 0) & (values < below)).all():
        limit = f" and below {below:g}" if np.isfinite(below) else ""
        raise InputError(f"{name} must be one or more numbers above 0{limit}, not {given!r}.")
    return np.unique(values)


def experiment(
    truth: Float[np.ndarray, "3 2"],
    lengths: Sequence[int],
    separations: Sequence[float],
    records: int,
    priors: HsmPriors,
    exact: bool,
    seed: int,
) -> pd.DataFrame:
    """A row for each separation, length and probability. A shorter record is the start of a longer one."""
    years = [whole_number("Each length", each, LEAST_LENGTH, 100_000) for each in positive_numbers("lengths", lengths)]
    factors = positive_numbers("separations", separations, 1000)
    run = Run(max(years), whole_number("records", records, least=2), seed)
    cases = np.repeat(truth[None], len(factors), 0)
    cases[:, 0, 1] = truth[0, 0] + factors * (truth[0, 1] - truth[0, 0])
    # Generate well above zero and shift back: the refit needs the states as they are, on their Gaussian scale.
    lift = _FAR_FROM_ZERO * max(overall_sd(truth), truth[1].max()) - truth[0, 0]
    lifted = cases + np.array([[lift], [0], [0]])
    model = hidden_state(lifted[:, None], False, np.full(len(cases), np.inf))
    made = collect(model, Keep(), run).output[0][:, :, 0].transpose(2, 0, 1).astype(float) - lift
    series = np.where(np.arange(run.years) < np.array(years)[:, None, None], made[:, None], np.nan)

    # Few chains, thinned: the scatter between records is far larger than the error that this leaves.
    sampling = Sampling(chains=4, warmup=500, draws=100, thin=10, exact=exact)
    flat = series.reshape(-1, run.years)
    chains = run_chains(flat, np.ones(len(flat), bool), priors, sampling, run.seed, "Refitting synthetic records")
    draws = chains.draws.reshape(len(factors) * len(years), run.replicates, -1, 3, 2).astype(float)

    leave, true = draws[..., 2, ::-1], truth[2, ::-1]
    low, high = np.quantile(leave, [0.05, 0.95], axis=2)
    shown = ((persistence(draws) > 0).mean(2) >= PERSISTENT_FROM).mean(1)
    columns = {
        "true": true,
        "mean": leave.mean((1, 2)),
        "sd": leave.std(2, ddof=1).mean(1),
        "rmse": np.sqrt(((leave.mean(2) - true) ** 2).mean(1)),
        "covered": ((low <= true) & (true <= high)).mean(1),
        "persistence_shown": shown[:, None],
    }
    axes = {"separation": factors, "years": years, "parameter": ["p_wet_to_dry", "p_dry_to_wet"]}
    index = row_index(axes)
    return pd.DataFrame({name: np.broadcast_to(each, (len(draws), 2)).ravel() for name, each in columns.items()}, index)
