"""Annual maxima from runs too long to keep: each year's wettest day, and the frequency curve."""

from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Float, Int
from scipy.special import stdtrit

from jaxhydro.common.errors import InputError
from jaxhydro.engine import runner
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator, announce
from jaxhydro.models.annual.inputs import site_coords
from jaxhydro.models.tpm.model import TotalAndWettest
from jaxhydro.records.record import unit

# Maxima are counted in classes 0.1% wide, by the leading bits of their float32, so memory does not grow with a run.
_SHIFT, _CLASSES = 13, 2**16
_FIRST = int(np.float32(2.0**-12).view(np.int32)) >> _SHIFT


def _labels(simulator: Simulator, run: Run) -> tuple[dict[str, Any], dict[str, Any], dict[str, str]]:
    coords = {"replicate": np.arange(run.replicates)} | site_coords(simulator.record)
    attrs = simulator.attrs | {"synthetic": "true", "seed": run.seed, "years": run.years}
    return coords, attrs, {"units": unit(simulator.record, "rain")}


def annual_maxima(simulator: Simulator, run: Run) -> xr.Dataset:
    (total, wettest), _, counts = runner.collect(simulator.model, TotalAndWettest(), run, "Generating")
    announce(counts, run.years * run.replicates * len(simulator.series))
    coords, attrs, units = _labels(simulator, run)
    dims = "replicate", "year", "site"
    fields = {"maximum": (dims, wettest, units), "total": (dims, total, units)}
    return xr.Dataset(fields, coords | {"year": xr.Variable("year", np.arange(1, run.years + 1))}, attrs)


def usual_intervals(years: int) -> list[int]:
    """2, 5, 10, 20 and so on, up to the length of a run."""
    return sorted({years, *(n * 10**power for power in range(10) for n in (1, 2, 5) if 1 < n * 10**power < years)})


def _intervals(given: Any, years: int) -> Float[np.ndarray, "interval"]:
    given = usual_intervals(years) if given is None else given
    try:
        intervals = np.unique(np.array(given, float))
    except (ValueError, TypeError):
        intervals = np.array([])
    if not len(intervals) or not ((intervals > 1) & (intervals <= years)).all():
        raise InputError(f"intervals must be numbers above 1, and no longer than a run's {years:,} years: {given!r}.")
    return intervals


def _depths(counts: Int[np.ndarray, "site class"], intervals: np.ndarray) -> Float[np.ndarray, "interval site"]:
    """The depth at each interval, by the median-unbiased plotting position, as `np.quantile` has it."""
    years = counts[0].sum()
    place = np.clip((1 - 1 / intervals) * (years + 1 / 3) - 2 / 3, 0, years - 1)
    ranks = np.stack([np.floor(place), np.ceil(place)])
    classes = np.stack([np.searchsorted(each.cumsum(), ranks, side="right") for each in counts], axis=-1)
    middles = (((classes + _FIRST) << _SHIFT) + (1 << _SHIFT - 1)).astype(np.int32).view(np.float32)
    below, above = np.where(classes > 0, middles, 0).astype(float)
    return below + (above - below) * (place % 1)[:, None]


def frequency_curve(simulator: Simulator, run: Run, intervals: Any) -> xr.Dataset:
    intervals, sites = _intervals(intervals, run.years), len(simulator.series)
    by_run = np.empty((run.replicates, len(intervals), sites))
    pooled = np.zeros((sites, _CLASSES), np.int64)
    running: dict[int, np.ndarray] = {}
    for piece in simulator.pieces(TotalAndWettest(), run, "Annual maxima"):
        for replicate, wettest in zip(piece.replicates, piece.output[1], strict=True):
            if replicate not in running:
                running[replicate] = np.zeros_like(pooled)
            classes = np.clip((wettest.view(np.int32) >> _SHIFT) - _FIRST, 0, _CLASSES - 1)
            np.add.at(running[replicate].ravel(), classes + _CLASSES * np.arange(sites), 1)
            if piece.years.stop == run.years:
                by_run[replicate] = _depths(running[replicate], intervals)
                pooled += running.pop(replicate)

    rain = _depths(pooled, intervals)
    margin = stdtrit(run.replicates - 1, 0.95) * by_run.std(0, ddof=1) / np.sqrt(run.replicates)
    margin = np.maximum(margin, rain * 2.0 ** (_SHIFT - 24))  # runs can agree more closely than a class is wide
    coords, attrs, units = _labels(simulator, run)
    estimates = {"rain": rain, "low": np.maximum(rain - margin, 0), "high": rain + margin}
    estimates |= {"run_low": estimates["low"].copy(), "run_high": estimates["high"].copy()}
    fields: dict[str, Any] = {name: (("interval", "site"), each, units) for name, each in estimates.items()}
    fields["by_replicate"] = ("replicate", "interval", "site"), by_run, units
    coords["interval"] = "interval", intervals, {"units": "years"}
    return xr.Dataset(fields, coords, attrs | {"limits": "the runs' scatter"})


def widened(curve: xr.Dataset, log_limits: Float[np.ndarray, "2 interval site"]) -> xr.Dataset:
    """The curve with the record's sampling error in its limits. `log_limits` are logarithms of ratios to the depths."""
    rain = curve["rain"].values
    below = np.hypot(rain * np.expm1(log_limits[0]), rain - curve["run_low"].values)
    above = np.hypot(rain * np.expm1(log_limits[1]), curve["run_high"].values - rain)
    limits = {"low": np.maximum(rain - below, 0), "high": rain + above}
    curve = curve.assign({name: curve[name].copy(data=each) for name, each in limits.items()})
    return curve.assign_attrs(limits="the record's sampling error and the runs' scatter")
