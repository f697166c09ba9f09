"""Drought probability against demand."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError
from jaxhydro.common.files import PathLike
from jaxhydro.engine.checkpoint import checkpointed
from jaxhydro.engine.runner import Run
from jaxhydro.models.fit import Fit
from jaxhydro.records.totals import total_unit
from jaxhydro.supply.supply import Supply, warn_if_too_small
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import MOST_VOLUME


def as_demands(given: Any) -> Float[np.ndarray, "demand"]:
    try:
        demands = np.atleast_1d(np.asarray(given, float))
    except (TypeError, ValueError) as error:
        raise InputError(f"Demands must be numbers, not {given!r}.") from error
    if demands.ndim != 1 or not demands.size or not ((demands >= 0) & (demands <= MOST_VOLUME)).all():
        raise InputError(f"Demands must be one or more volumes a year, none negative, missing or over {MOST_VOLUME:g}.")
    return demands


def as_demand(given: Any) -> float:
    demands = as_demands(given)
    if len(demands) != 1 or demands[0] == 0:
        raise InputError("Give one demand, as a volume a year above zero.")
    return float(demands[0])


def criterion_coords(system: System) -> dict[str, Any]:
    events = {} if system.plain else {"event": ("criterion", [criterion.event for criterion in system.criteria])}
    return events | {
        "criterion": [criterion.name for criterion in system.criteria],
        "below": ("criterion", [criterion.below or np.nan for criterion in system.criteria]),
        "at_most": ("criterion", [criterion.at_most for criterion in system.criteria]),
        "per": ("criterion", [system.counted_per(criterion) for criterion in system.criteria]),
    }


def drought_risk(
    fit: Fit,
    system: System,
    demands: Any,
    *,
    years: int = 10_000,
    replicates: int = 1000,
    seed: int = 0,
    uncertainty: str = "posterior",
    checkpoint: PathLike | None = None,
) -> xr.Dataset:
    """The share of steps that go against each criterion, for each demand (a volume a year) and replicate.

    The mean of `probability` over `replicate` is the drought probability. Every demand sees the same inflows, those of
    `fit.generate` with the same seed, and they are never stored. `mean_rain` and `mean_inflow` describe each replicate.

    Args:
        fit, system, years, replicates, seed, uncertainty, checkpoint: as for `reservoir_yield`.
        demands: one or more, in the reservoir's unit.

    Returns:
        A Dataset with `probability` on (criterion, demand, replicate).

    Example:
        >>> jh.drought_risk(fit, system, [400, 500, 600])["probability"].mean("replicate")
    """
    demands, supply = as_demands(demands), Supply.of(fit, system, Run(years, replicates, seed), uncertainty)
    supply = supply.for_one_pass(len(demands))
    warn_if_too_small(system, supply.run)
    with checkpointed(checkpoint, supply.inflows, supply.run, system, demands):
        return risk_curves(supply, system, demands, total_unit(fit.record, supply.catchment.variable), announced=True)


def risk_curves(supply: Supply, system: System, demands: np.ndarray, rain_unit: str, announced: bool) -> xr.Dataset:
    shares = supply.by_replicate([(system, demand) for demand in demands], "Drought risk", announced)
    volume = {"units": supply.catchment.volume_unit}
    about = {"units": rain_unit, "long_name": f"catchment {supply.catchment.variable}"}
    return xr.Dataset(
        {
            "probability": (("criterion", "demand", "replicate"), shares.below.T),
            "mean_rain": ("replicate", shares.mean_rain, about),
            "mean_inflow": ("replicate", shares.mean_inflow, volume),
        },
        criterion_coords(system) | {"demand": ("demand", demands, volume), "replicate": np.arange(len(shares.below))},
        supply.attrs,
    )
