"""Negative values. A naturalised or back-calculated flow can have them, and a code for a gap looks much the same."""

import re

import numpy as np
from jaxtyping import Float

NEGATIVE_FLOWS = "negative values, which were kept as real flows (-99, -999 and the like are gaps)"
_LEAST_REPEATS = 3


def is_nines(value: float) -> bool:
    """Whether a value is written as codes for a gap usually are: -99, -9.999, -9999.9."""
    return re.fullmatch("9{2,}", f"{-value:.7g}".replace(".", "")) is not None


def gap_code(flows: Float[np.ndarray, "time"]) -> float | None:
    """The negative value in one site's flows that is more likely a code than a flow, if there is one.

    Real losses vary, and are small beside the floods. A code is the only negative value, or lies far below the rest.
    """
    found, counts = np.unique(flows[flows < 0], return_counts=True)
    if len(found) == 0:
        return None
    lowest, count = float(found[0]), counts[0]
    alone, far = len(found) == 1, -lowest > np.abs(flows[flows > lowest]).max(initial=0)
    if is_nines(lowest):
        return lowest if alone or far or count >= _LEAST_REPEATS else None
    return lowest if (alone and count >= _LEAST_REPEATS) or (far and count > 1) else None


def least_values(values: Float[np.ndarray, "series time"]) -> Float[np.ndarray, "series"]:
    """What each series may not go below when it is generated: 0, unless the record itself does."""
    return np.where((values < 0).any(-1), -np.inf, 0.0)


def first_impossible(values: Float[np.ndarray, "time"], variable: str, generated: bool) -> tuple[int, str, str] | None:
    """The first value that one site's series cannot hold: its row, what is wrong with it, and what to do."""
    advice = "Correct it, or mark it as missing with a blank or NA."
    if (bad := np.isinf(values)).any():
        return int(bad.argmax()), f"infinite {variable}", advice
    if variable != "flow":
        return (int(bad.argmax()), f"negative {variable}", advice) if (bad := values < 0).any() else None
    if generated or (code := gap_code(values)) is None:
        return None
    advice = (
        "Negative flows are accepted, but this one looks like a code for a gap. If it is, leave those cells blank. "
        "If it is a real flow, give it with more decimals."
    )
    return int((values == code).argmax()), "negative flow", advice
