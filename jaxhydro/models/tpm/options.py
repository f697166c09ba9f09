"""Checking what a user gives `tpm`: its states, A and F by gauge, or a whole set of parameters."""

import numbers
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from jaxhydro.common.errors import InputError, listed, unknown, whole_number
from jaxhydro.models.tpm.calibrate import FACTORS, SHAPES
from jaxhydro.models.tpm.gauge import MONTHS, Gauge
from jaxhydro.models.tpm.log_boughton import SCALES

LIMITS = (0.9, 2.9, 6.9, 14.9, 30.9)  # mm
DEFAULT_STATES = 6
DEFAULT_SHAPE = 10.0
_MOST_STATES = 12
_PMP_INTERVAL = 1_000_000
_RANGES = {
    "A": SHAPES,
    "F": FACTORS,
    "design_rain": (1e-3, 1e6),
    "design_interval": (2, 1e9),
    "annual_mean": (1e-3, 1e9),
}
_NEEDED = ("transition", "mean", "scale")
_OPTIONAL = ("limits", "states", "A", "F", "annual_mean")

T = TypeVar("T")
Designs = dict[str, list[tuple[float, float]]]  # (depth, interval) pairs by site


def _number(name: str, value: Any, where: str = "") -> float:
    least, most = _RANGES[name]
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not least <= float(value) <= most:
        raise InputError(f"{name}{where} must be a number from {least:g} to {most:,.0f}, not {value!r}.")
    return float(value)


def by_site(name: str, given: Any, sites: Sequence[str]) -> dict[str, float]:
    """One number for every gauge, or a dictionary for some of them."""
    return _for_sites(name, given, sites, partial(_number, name))


def _for_sites(name: str, given: Any, sites: Sequence[str], read: Callable[[Any, str], T]) -> dict[str, T]:
    if not isinstance(given, Mapping | pd.Series):
        return {} if given is None else dict.fromkeys(sites, read(given, ""))
    for site in dict(given):
        if str(site) not in sites:
            raise unknown(f"site in {name}:", site, sites)
    return {str(site): read(value, f" at '{site}'") for site, value in given.items()}


def design_rainfalls(rain: Any, interval: Any, sites: Sequence[str], shapes: Mapping[str, float]) -> Designs:
    """Each gauge's design rainfalls with their intervals, the rarest last."""
    depths, intervals = _lists("design_rain", rain, sites), _lists("design_interval", interval, sites)
    if intervals and not depths:
        raise InputError("design_interval is the recurrence interval of a design rainfall. Give design_rain too.")
    if lacking := [site for site in depths if site not in intervals]:
        raise InputError(
            f"The design rainfall at {listed(lacking)} needs its design_interval in years, such as {_PMP_INTERVAL:,} "
            "for a probable maximum precipitation."
        )
    if both := [site for site in depths if site in shapes]:
        raise InputError(f"A design rainfall sets A, and {listed(both)} has both. Leave out one of them.")
    designs = {}
    for site, own in depths.items():
        if len(own) != len(intervals[site]):
            raise InputError(
                f"Each design rainfall needs one interval, and at '{site}' design_rain has {len(own)} and "
                f"design_interval {len(intervals[site])}. To give each gauge its own, use a dictionary by site."
            )
        designs[site] = sorted(zip(own, intervals[site], strict=True), key=lambda pair: pair[1])
        if (np.diff(designs[site], axis=0) <= 0).any():
            raise InputError(f"The design rainfalls at '{site}' must rise with their intervals, with none repeated.")
    return designs


def _lists(name: str, given: Any, sites: Sequence[str]) -> dict[str, list[float]]:
    """As `by_site`, where a gauge may have several numbers."""

    def several(values: Any, where: str) -> list[float]:
        values = values.tolist() if isinstance(values, pd.Series | pd.Index | np.ndarray) else values
        listing = isinstance(values, list | tuple)
        return [_number(name, value, where) for value in (values if listing and len(values) else [values])]

    return _for_sites(name, given, sites, several)


def _array(name: str, given: Any) -> np.ndarray:
    try:
        values = np.array(given, float)
    except (ValueError, TypeError) as error:
        raise InputError(f"{name} must hold numbers only, in rows of equal length.") from error
    if not (np.isfinite(values) & (values >= 0)).all():
        raise InputError(f"{name} must hold finite numbers, none of them negative.")
    return values


def state_layout(limits: Any, states: Any) -> tuple[Float[np.ndarray, "state"], Int[np.ndarray, "12"]]:
    """The rain that each state lies above, and each month's number of states."""
    bounds = _array("limits", LIMITS if limits is None else limits)
    if bounds.ndim != 1 or len(bounds) > _MOST_STATES - 2 or (np.diff(bounds, prepend=0) <= 0).any():
        raise InputError(
            f"limits must be up to {_MOST_STATES - 2} rising depths above zero, such as [0.9, 2.9, 6.9, 14.9], "
            f"not {limits!r}."
        )
    most = len(bounds) + 2
    if states is None:
        states = DEFAULT_STATES if limits is None else most
    by_month = list(states) if np.iterable(states) and not isinstance(states, str | Mapping) else [states] * 12
    if len(by_month) != 12:
        raise InputError(f"states must be one number, or twelve from January, not {len(by_month)}.")
    counts = np.array([whole_number(f"states, with {len(bounds)} limits,", each, 2, most) for each in by_month])
    return np.concatenate([[0, 0], bounds])[: counts.max()], counts


def given_gauges(parameters: Any) -> dict[str, Gauge]:
    """The gauges in a fit's `parameters`, in one dictionary of parameters, or in such a dictionary for each site."""
    if isinstance(parameters, xr.Dataset):
        if missing := [name for name in (*_NEEDED, "above", "site") if name not in parameters.variables]:
            raise InputError(f"The parameters lack {listed(missing)}. Start from a fit's `parameters`.")
        stored = parameters if "site" in parameters.dims else parameters.expand_dims("site")
        names, limits = [name for name in (*_NEEDED, *_OPTIONAL) if name in stored], stored["above"].values[2:]
        parameters = {
            site: {name: stored[name].isel(site=index).values.tolist() for name in names} | {"limits": limits}
            for index, site in enumerate(stored["site"].values)
        }
    if not isinstance(parameters, Mapping) or not parameters:
        raise InputError(f"Give tpm's parameters as a dictionary with {listed(_NEEDED)}, or one such for each site.")
    if not all(isinstance(each, Mapping) for each in parameters.values()):
        parameters = {"site": parameters}
    gauges = {}
    for site, given in parameters.items():
        try:
            gauges[str(site)] = _given_gauge(given)
        except InputError as error:
            raise InputError(f"At site '{site}': {error}") from None
    if len({tuple(gauge.above) for gauge in gauges.values()}) > 1:
        raise InputError("The sites of one fit must share their state limits. Build a fit for each.")
    return gauges


def _monthly(name: str, given: Any, shape: tuple[int, ...]) -> np.ndarray:
    values = _array(name, given)
    if values.shape not in (shape, (12, *shape)):
        raise InputError(f"{name} must have the shape {shape}, or {(12, *shape)} by month, not {values.shape}.")
    return np.broadcast_to(values, (12, *shape)).copy()


def _given_gauge(given: Mapping[str, Any]) -> Gauge:
    for name in given:
        if name not in (*_NEEDED, *_OPTIONAL):
            raise unknown("parameter", name, (*_NEEDED, *_OPTIONAL))
    if missing := [name for name in _NEEDED if name not in given]:
        raise InputError(f"the parameters lack {listed(missing)}.")
    size = np.atleast_1d(_array("transition", given["transition"])).shape[-1]
    above, _ = state_layout(given.get("limits"), size)
    states = state_layout(above[2:], given.get("states"))[1]
    transition = _monthly("transition", given["transition"], (size, size))
    mean, scale = _monthly("mean", given["mean"], (size,)), _monthly("scale", given["scale"], ())

    state, top = np.arange(size), states[:, None] - 1
    transition = np.take_along_axis(transition, np.minimum(state, top)[:, :, None], axis=1) * (state <= top)[:, None]
    # A published matrix is rounded.
    if (wrong := np.abs(transition.sum(2) - 1) > 0.005).any():
        month, row = np.argwhere(wrong)[0]
        total = transition[month, row].sum()
        raise InputError(f"row {row + 1} of the transition matrix for month {month + 1} adds to {total:.3f}, not 1.")
    upper = np.where(state < top, np.append(above[1:], np.inf), np.inf)
    if (wrong := (state <= top) & ((mean > upper) | ((mean <= above) & (state > 0)))).any():
        month, row = np.argwhere(wrong)[0]
        raise InputError(f"the mean of state {row + 1} in month {month + 1} lies outside that state's limits.")
    if not ((scale >= SCALES[0]) & (scale <= SCALES[1])).all():
        raise InputError(
            f"scale is the spread of the top state's natural log rain, and must be from {SCALES[0]:g} to {SCALES[1]:g}."
        )
    shape, factor = _number("A", given.get("A", DEFAULT_SHAPE)), _number("F", given.get("F", 1))
    gauge = Gauge(above, states, transition / transition.sum(2, keepdims=True), mean * (state <= top), scale, 0, shape)
    if (wrong := np.abs(gauge.top.mean / mean[MONTHS, states - 1] - 1) > 1e-3).any():
        raise InputError(f"the top state's mean in month {wrong.argmax() + 1} is too near its limit for that scale.")
    own_mean = float((gauge.days * gauge.mean).sum())
    annual_mean = _number("annual_mean", given["annual_mean"]) if "annual_mean" in given else own_mean
    return replace(gauge, annual_mean=annual_mean, factor=factor)
