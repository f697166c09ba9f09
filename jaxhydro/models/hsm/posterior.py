"""Many series' Gibbs chains as one job: cut into blocks of lanes, and spread over the cores or devices."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Annotated, Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Bool, Float, Int
from pydantic import Field

from jaxhydro.common.errors import InputError, whole_number
from jaxhydro.common.progress import progress
from jaxhydro.common.settings import Settings
from jaxhydro.core.noise import stream_for
from jaxhydro.engine.devices import cpu_options, device_kind, spread
from jaxhydro.engine.plan import GPU_LANES
from jaxhydro.engine.programs import Program
from jaxhydro.engine.runner import require_memory
from jaxhydro.models.hsm import gibbs
from jaxhydro.models.hsm.tables import persistence
from jaxhydro.records import statistics
from jaxhydro.records.analysis import moving_average
from jaxhydro.samplers.diagnostics import LEAST_DRAWS

CPU_LANES = 64  # a sweep's arrays stay in a core's cache, and the default 100 chains fill two cores
_WIDE_LANES = 256  # a quarter faster, once a job has blocks enough for every core
_YEARS_STEP = 16  # records are padded to a multiple of this, so that similar lengths share a program
_TRACE_DRAWS = 50
_GUIDES = 240  # draws that every series keeps, to guide the estimate of its evidence
# The first path of each group of chains, by the years that it calls wet. The first is the paper's.
STARTS = ("by the 5-year average", "above the median", "in the wettest tenth", "in all but the driest tenth")
_BYTES_PER_LANE_YEAR = 64

Weight = Annotated[float, Field(ge=1e-4, le=1e6)]
Shape = Annotated[float, Field(ge=0.25, le=1e6)]


class HsmPriors(Settings):
    """σ² ~ scaled-inverse-χ²(freedom, sd²), μ | σ ~ N(mean, σ²/kappa), and each probability ~ Beta(switches, stays)."""

    kappa: Weight = 0.05
    freedom: Annotated[float, Field(ge=0.5, le=1e6)] = 2.0
    mean: float | None = None  # by default, the record's own
    sd: Annotated[float, Field(gt=0)] | None = None
    switches: Shape = 1.0
    stays: Shape = 1.0


@dataclass(frozen=True)
class Sampling:
    chains: int = 100
    warmup: int = 3500
    draws: int = 100
    thin: int = 10
    exact: bool = False

    def __post_init__(self) -> None:
        for name, least in {"chains": 1, "warmup": 1, "draws": LEAST_DRAWS, "thin": 1}.items():
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        whole_number("warmup + draws × thin", self.sweeps)

    @property
    def sweeps(self) -> int:
        return self.warmup + self.draws * self.thin

    @property
    def starts(self) -> int:
        """The number of different starts. Nested R-hat needs two chains or more from each."""
        return len(STARTS) if self.chains >= 2 * len(STARTS) else 1

    @property
    def traced(self) -> Int[np.ndarray, "step"]:
        """The sweeps of the warm-up after which the chains are recorded: the first, and then evenly to its end."""
        count = min(_TRACE_DRAWS, self.warmup - 1)
        return np.r_[1, self.warmup - (self.warmup - 1) // max(count, 1) * np.arange(count)[::-1]]


class GibbsDraws(NamedTuple):
    """Parameters end in the axes (mean, sd, probability of leaving) and (dry, wet), and are in the data's unit."""

    means: Float[np.ndarray, "series 3 2"]
    p_wet: Float[np.ndarray, "series chain year"]
    p_persistent: Float[np.ndarray, "series"]
    guides: Float[np.ndarray, "series chain few 3 2"]
    draws: Float[np.ndarray, "kept chain draw 3 2"]
    ends_wet: Float[np.ndarray, "kept chain draw"]  # P(wet) in the last year
    trace: Float[np.ndarray, "kept chain step 3 2"]


@cache
def compiled(platform: str) -> tuple[Callable[..., Any], Callable[..., Any]]:
    options = cpu_options(platform, xla_cpu_prefer_vector_width=512)
    return Program(gibbs.advance, compiler_options=options), Program(gibbs.wet_chances)


class _Batch:
    """The standardised series, from which any block of lanes can be cut."""

    def __init__(self, values: Float[np.ndarray, "series year"], priors: HsmPriors, exact: bool) -> None:
        count, self.years = values.shape
        self.centre, self.scale = statistics.mean(values), np.nanstd(values, axis=1, ddof=1)
        padding = -self.years % _YEARS_STEP
        standard = ((values - self.centre[:, None]) / self.scale[:, None]).astype(np.float32)
        # In front, padding changes no probability, and the last row stays the last year.
        self.dated = np.pad(standard, [(0, 0), (padding, 0)], constant_values=np.nan)
        # Years before a series starts or after it ends would only slow its chains.
        seen = np.isfinite(self.dated)
        first, rows = seen.argmax(1), self.dated.shape[1]
        self.length = (rows - seen[:, ::-1].argmax(1) - first).astype(np.int32)
        used = math.ceil(self.length.max() / _YEARS_STEP) * _YEARS_STEP
        self.values = np.take_along_axis(self.dated, (first[:, None] + np.arange(used)) % rows, 1)
        cuts = np.nanquantile(self.values, [0.5, 0.9, 0.1], axis=1, keepdims=True)
        # A missing year starts in the state before it. Calling them all dry can trap a chain in a false alternation.
        latest = np.maximum.accumulate(np.isfinite(self.values) * np.arange(used), 1)
        filled = np.take_along_axis(self.values, latest, 1)
        self.guesses = np.array([moving_average(self.values, least=1) > 0, *(filled > cuts)], np.float32)
        mean = np.zeros(count) if priors.mean is None else (priors.mean - self.centre) / self.scale
        sd = np.ones(count) if priors.sd is None else priors.sd / self.scale
        if np.abs(mean).max() > 1e3 or sd.max() > 1e3 or sd.min() < 1e-3:
            raise InputError(
                "The prior's mean or sd is out by over a thousand times the record's sd. "
                "Give them in the record's unit, or as logarithms with log=True."
            )
        shared = priors.kappa, priors.freedom, priors.switches, priors.stays
        self.prior = gibbs.Prior._make([*(np.float32(each) for each in (mean, sd**2, *shared)), np.bool(exact)])

    def block(
        self, series: np.ndarray, start: np.ndarray | int = 0
    ) -> tuple[gibbs.Series, gibbs.Prior, np.ndarray, np.ndarray]:
        rows = self.values[series], self.guesses[start, series], self.dated[series]
        values, guess, dated = (np.ascontiguousarray(each.T) for each in rows)
        prior = jax.tree.map(lambda each: each[series] if each.ndim else each, self.prior)
        return jax.device_put((gibbs.Series(values, self.length[series]), prior, guess, dated))

    def in_unit(self, kept: Float[np.ndarray, "slot 3 2 lane"], series: np.ndarray) -> np.ndarray:
        """Draws as [lane, slot, 3, 2]."""
        mean, variance, leave = kept.swapaxes(0, 1)
        scale = self.scale[series]
        return np.moveaxis(np.stack([self.centre[series] + scale * mean, scale * np.sqrt(variance), leave], 1), -1, 0)


def _lanes(total: int, years: int) -> int:
    platform, memory = device_kind()
    if platform == "cpu":
        return CPU_LANES if total < 32 * _WIDE_LANES else _WIDE_LANES
    room = max(int(memory / (_BYTES_PER_LANE_YEAR * years + 32 * gibbs.SLOTS)), CPU_LANES)
    return min(
        GPU_LANES, 1 << room.bit_length() - 1, 1 << (math.ceil(total / jax.local_device_count()) - 1).bit_length()
    )


def run_chains(
    values: Float[np.ndarray, "series year"],
    keep: Bool[np.ndarray, "series"],
    priors: HsmPriors,
    sampling: Sampling,
    seed: int,
    label: str,
) -> GibbsDraws:
    """Sample every series, and keep the draws of those marked. Each series must vary; NaN is a missing year."""
    chains, total, traced = sampling.chains, len(values) * sampling.chains, len(sampling.traced)
    size = keep.sum() * chains * (sampling.draws + traced) * 28 * 3 + total * values.shape[1] * 4
    require_memory(size, f"{total:,} chains of {sampling.draws:,} draws", "Ask for fewer chains, draws or sites.")
    batch, lanes = _Batch(values, priors, sampling.exact), _lanes(total, values.shape[1])
    advance, wet_chances = compiled(device_kind()[0])
    means, p_wet = np.zeros((total, 3, 2)), np.zeros((total, batch.years), np.float32)
    few = min(math.ceil(_GUIDES / chains), sampling.draws)
    persistent, guides = np.zeros(total), np.empty((total, few, 3, 2), np.float32)
    guiding = np.arange(1, few + 1) * sampling.draws // few - 1
    shapes = (sampling.draws, 3, 2), (sampling.draws,), (traced, 3, 2)
    draws, ends_wet, trace = (np.empty((keep.sum() * chains, *shape), np.float32) for shape in shapes)
    row_of_series = np.cumsum(keep) - 1

    def run_block(first_lane: int) -> None:
        lane = np.arange(first_lane, min(first_lane + lanes, total))
        own = np.pad(lane // chains, (0, lanes - len(lane)), "edge")
        kept_lanes = np.flatnonzero(keep[lane // chains])
        rows = row_of_series[own[kept_lanes]] * chains + lane[kept_lanes] % chains
        series, prior, guess, dated = batch.block(own, (first_lane + np.arange(lanes)) % chains % sampling.starts)
        draw, stream = gibbs.Draw(*np.full((3, 2, lanes), 0.5, np.float32)), stream_for(seed, first_lane, lanes)
        done = 0

        def run(every: int, count: int) -> tuple[jax.Array, np.ndarray]:
            nonlocal draw, done
            draw, kept = advance(draw, series, prior, stream, guess, np.array([done, every, count], np.int32))
            draw, found = jax.device_get(draw), batch.in_unit(np.asarray(kept)[:count], own)
            done += every * count
            report(every * count * len(lane))
            return kept, found[: len(lane)]

        steps = np.diff(sampling.traced, prepend=0)
        stages = [run(int(each[0]), len(each))[1] for each in np.split(steps, [1, 2]) if len(each)]
        trace[rows] = np.concatenate(stages, 1)[kept_lanes]
        for start in range(0, sampling.draws, gibbs.SLOTS):
            count = min(gibbs.SLOTS, sampling.draws - start)
            kept, found = run(sampling.thin, count)
            every_year, last_year = jax.device_get(wet_chances(dated, kept, np.int32(count)))
            means[lane] += found.sum(1) / sampling.draws
            persistent[lane] += (persistence(found) > 0).sum(1) / sampling.draws
            here = np.flatnonzero((start <= guiding) & (guiding < start + count))
            guides[np.ix_(lane, here)] = found[:, guiding[here] - start]
            p_wet[lane] += every_year[-batch.years :, : len(lane)].T / sampling.draws
            draws[rows, start : start + count] = found[kept_lanes]
            ends_wet[rows, start : start + count] = last_year[:count, kept_lanes].T

    with progress(label, total * sampling.sweeps) as report:
        spread(run_block, range(0, total, lanes))
    by_lane = means, p_wet, persistent, guides, draws, ends_wet, trace
    found = GibbsDraws(*(each.reshape(len(each) // chains, chains, *each.shape[1:]) for each in by_lane))
    return found._replace(means=found.means.mean(1), p_persistent=found.p_persistent.mean(1).clip(0, 1))
