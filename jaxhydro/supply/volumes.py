"""From the unit of a flow record to that of the reservoir."""

import math
from collections.abc import Mapping, Sequence

from jaxhydro.common.errors import InputError, caution, listed, notify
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
            hint = " For a depth, the slope follows from the area: 1 mm on 1 km² is 1 ML." * bool(millimetres(stated))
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


def from_depth(
    shares: Mapping[str, float], areas: Sequence[float], wanted: str, slope: float | None
) -> tuple[dict[str, float], float, str]:
    """Weights and a factor that take a runoff model's mm at some catchments to the reservoir's unit, and that unit.

    Each catchment counts by its area, unless the system's own slope, or a weight above 1, already stands for it.
    """
    sites, size, known = listed(shares), cubic_metres(wanted), not any(map(math.isnan, areas))
    # 1 mm on 1 km² is 1,000 m³.
    volumes = [share * area * 1000 / (size or 1000) for share, area in zip(shares.values(), areas, strict=True)]
    if slope is not None or max(shares.values()) > 1:
        given = (slope or 1) * sum(shares.values())
        words = f"The system's slope and weights turn 1 mm of flow at {sites} into {given:,.6g} {wanted}".strip()
        if known and size and not math.isclose(given, sum(areas) * 1000 / size, rel_tol=0.05):
            caution(
                f"{words}, though the area gives {sum(areas) * 1000 / size:,.6g}. To use the area, leave out the slope "
                "and give weights of at most 1."
            )
        elif not known:
            notify(f"{words}. 1 mm on 1 km² is 1 ML.")
        return dict(shares), 1.0, wanted
    if wanted and size is None and millimetres(wanted) != 1:
        raise InputError(
            f"The flow at {sites} cannot be converted to '{wanted}'. Give the reservoir a unit such as ML."
        )
    if size and not known:
        raise InputError(
            f"The flow at {sites} is a depth and the reservoir is in {wanted}, so each catchment needs its area. Give "
            "fit_runoff or from_parameters area= in km²."
        )
    if not wanted:
        notify(f"The reservoir has no unit, so its volumes are taken to be mm over {sites}. Give it one, such as ML.")
    if not known:
        return dict(shares), 1.0, "mm"
    # The weighted sum stays a depth: over the area that feeds the reservoir, or for a reservoir in mm, over it all.
    whole = sum(volumes) if size else sum(areas)
    weights = {site: float(volume / whole) for site, volume in zip(shares, volumes, strict=True)}
    return (weights, float(whole), wanted) if size else (weights, 1.0, "mm")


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
