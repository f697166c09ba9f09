"""A catchment's weather, as a weighted mean of gauges."""

import math
import numbers
from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from jaxhydro.common.errors import InputError, listed, unknown

Weights = dict[str, dict[str, float]]  # each catchment's weight on each gauge
_ROUNDING = 0.011


def checked_weights(given: Any, catchments: Collection[str], gauges: Collection[str]) -> Weights:
    """A user's weights, by catchment. A single catchment need not be named. With no `catchments`, any name will do."""
    given = _mapping(given)
    if not any(isinstance(each, Mapping | pd.Series) for each in given.values()):
        if len(catchments) > 1:
            raise InputError(
                f"There are several catchments ({listed(catchments)}), so give each its own weights, as in "
                f"{{'{next(iter(catchments))}': {{'gauge A': 0.6, 'gauge B': 0.4}}}}."
            )
        given = {next(iter(catchments), "catchment"): given}
    weights = {}
    for catchment, shares in given.items():
        if catchments and catchment not in catchments:
            raise unknown("catchment in weights:", catchment, catchments)
        for gauge, share in (shares := _mapping(shares)).items():
            if gauge not in gauges:
                raise unknown(f"gauge in the weights of '{catchment}':", gauge, gauges)
            if isinstance(share, bool) or not isinstance(share, numbers.Real) or not 0 <= float(share) < math.inf:
                raise InputError(f"The weight of '{gauge}' in '{catchment}' must be 0 or more, not {share!r}.")
        if abs((total := sum(shares.values())) - 1) > _ROUNDING:
            raise InputError(f"The weights of '{catchment}' are shares of its area, and add up to {total:g}, not 1.")
        weights[catchment] = {gauge: float(share / total) for gauge, share in shares.items() if share > 0}
    return weights


def _mapping(given: Any) -> dict[str, Any]:
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(
            f"weights must give each gauge's share, as in {{'gauge A': 0.6, 'gauge B': 0.4}}, not {given!r}."
        )
    return {str(name): each for name, each in given.items()}


def among(shares: Mapping[str, float], gauges: Collection[str]) -> dict[str, float]:
    """The weights of those gauges that measure something, scaled up to stand for the rest."""
    kept = {gauge: share for gauge, share in shares.items() if gauge in gauges}
    return {gauge: share / sum(kept.values()) for gauge, share in kept.items()}
