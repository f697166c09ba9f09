"""From the unit of a flow record to that of the reservoir."""

import math
from collections.abc import Sequence

from jaxhydro.common.errors import InputError, caution, notify
from jaxhydro.records.units import cubic_metres, daily_volume, flow_unit, is_unit, millimetres

_DAYS_A_YEAR = 365.25
_PLAIN_FACTOR = 10  # beyond this, a slope or weight near the conversion cannot be meant as a share of the river


def conversion(stated: str, wanted: str, slope: float = 1.0, weights: Sequence[float] = (1.0,)) -> float:
    """The factor that takes annual flows in the unit `stated` to the unit `wanted`. It is 1 unless both are given.

    A catchment whose own slope or weights do the converting is not converted twice.
    """
    if not stated or not wanted or (flow_unit(stated) or stated) == (flow_unit(wanted) or wanted):
        return 1.0
    scaled = slope != 1 or set(weights) != {1.0}
    source, target = _cubic_metres_a_year(stated), cubic_metres(wanted)
    if source is None or target is None:
        if millimetres(stated) and scaled:  # a depth times an area
            return 1.0
        if is_unit(stated) and (target is not None or is_unit(wanted)) and not scaled:
            hint = " For a depth, the slope is the catchment's area: 1 mm on 1 km² is 1 ML." * bool(millimetres(stated))
            raise InputError(
                f"The inflow is in {stated} and the reservoir in {wanted}, and they are not both units of volume. Give "
                f"the reservoir's volumes in the inflow's unit, or a slope that converts it.{hint}"
            )
        caution(
            f"The inflow is in {stated} and the reservoir in {wanted}, and jaxhydro cannot convert between them. "
            "Unless they are the same, or the catchment's slope converts them, the yield is wrong."
        )
        return 1.0
    factor = source / target
    if math.isclose(factor, 1):
        return 1.0
    if scaled and _already_converts(factor, slope, weights):
        caution(
            f"The inflow is in {stated} and the reservoir in {wanted}. The catchment's slope and weights are taken to "
            f"include the factor of {factor:.6g} between them. If they do not, the yield is wrong."
        )
        return 1.0
    notify(f"The inflow is in {stated}, and was multiplied by {factor:.6g} to give the reservoir's {wanted}.")
    return factor


def _cubic_metres_a_year(unit: str) -> float | None:
    """An annual record may hold each year's mean rate."""
    volume, each_day = daily_volume(unit) or (unit, None)
    size = cubic_metres(volume)
    return size if size is None or each_day is None else size * each_day * _DAYS_A_YEAR


def _already_converts(factor: float, slope: float, weights: Sequence[float]) -> bool:
    misses = [abs(math.log(slope * weight / factor)) for weight in weights]
    if abs(math.log(factor)) > math.log(_PLAIN_FACTOR):
        return min(misses) < math.log(3) and all(abs(math.log(slope * weight)) > math.log(3) for weight in weights)
    # Between like units, any slope could be a conversion, and a weight only if it is that very factor.
    return slope != 1 or max(misses) < 0.01
