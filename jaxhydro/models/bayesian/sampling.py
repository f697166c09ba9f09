"""Sampling one Bayesian annual model: where to start, how hard to try, and the mode and evidence afterwards."""

from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import logsumexp, polygamma

from jaxhydro.models.bayesian import guide
from jaxhydro.models.bayesian.posterior import Posterior, first_guess
from jaxhydro.samplers import metropolis, nuts, smc
from jaxhydro.samplers.evidence import Chains, Evidence, aligned, from_draws, relabel
from jaxhydro.samplers.mode import climb, heights, laplace, slope
from jaxhydro.samplers.normal import Normal, Points, matrix_power
from jaxhydro.samplers.target import Advance, Point, call

# Each sampler's sizes: for a first try, and for each further one if that has not converged.
EFFORT: dict[str, dict[str, tuple[float, ...]]] = {
    "nuts": {"chains": (4, 4), "draws": (1000, 2000), "warmup": (200, 1000), "acceptance": (0.8, 0.95)},
    "am": {"chains": (4, 4), "draws": (1000, 4000), "warmup": (300, 1000)},
    "smc": {"chains": (4, 4, 4), "draws": (1000, 1000, 1500), "particles": (250, 500, 1500), "moves": (3, 4, 6)},
}
SAMPLERS = tuple(EFFORT)
MANY_SITES = 10
_STARTS = 8
_BEST = 3
_PEAK_DRAWS = 100
_PEAK_MARGIN = 3.0
_LOGISTIC_SD = 2.2
_PRIOR_SHARE = 0.2  # of the prior's variance. With all of it, the modes with two well-filled states appear late
_SMC_HOURS, _UNGUIDED = 0.15, 4  # measured at 78 sites and 99 years, with 3,000 moves at each temperature
_STATE_YEARS = 2  # each state's m and s start as uncertain as if this few years had been seen


class Survey(NamedTuple):
    """What climbing shows of a posterior, before any sampling."""

    near: Normal  # the Laplace approximation at the highest peak
    broad: Normal  # wide enough to cover every mode, and the same under either labelling
    peaks: Points  # highest first


def efforts(sampler: str, given: dict[str, int]) -> Iterator[dict[str, Any]]:
    """The sizes for each try. A user who sets any of them gets one try."""
    given = {name: size for name, size in given.items() if name in EFFORT[sampler]}
    for attempt in range(1 if given else len(EFFORT[sampler]["chains"])):
        yield {name: sizes[attempt] for name, sizes in EFFORT[sampler].items()} | given


def promising(model: Posterior, attempt: int, r_hat: float, problem: str | None) -> bool:
    """Whether another try is worth its time. With many sites, only once, and for chains that fell a little short."""
    return np.size(model.scale) <= MANY_SITES or (attempt == 0 and problem is not None and r_hat < 1.3)


def _guided(model: Posterior) -> bool:
    return np.size(model.scale) > MANY_SITES and guide.suits(model)


def smc_hours(model: Posterior, effort: dict[str, Any]) -> float:
    """Roughly, on one core. A move's cost grows as the square of the sites, and the number of moves as their root."""
    sites, moves = np.size(model.scale), effort["chains"] * effort["particles"] * effort["moves"]
    return _SMC_HOURS * (sites / 78) ** 2.5 * moves / 3000 * (1 if _guided(model) else _UNGUIDED)


def reference(model: Posterior, one_state: Posterior) -> tuple[Normal, Normal]:
    """The Laplace approximation with the states alike, and a much broader normal about it in which they differ."""
    near = laplace(one_state, climb(one_state, [first_guess(one_state)])[0].point)
    active, at = np.asarray(model.active), model.slots
    read = np.asarray(one_state.source)
    centre, covariance = near.centre[read], 2 * (near.root @ near.root.T)[np.ix_(read, read)]
    if model.states == 2:
        dry = np.flatnonzero(model.swap[: at.s.stop] > np.arange(at.s.stop))
        precision = np.linalg.inv(near.root @ near.root.T)[np.ix_(dry, dry)]
        own = max(np.mean(model.data.positives) / _STATE_YEARS, 1) * np.linalg.inv(precision)
        # A state that holds few years keeps the breadth of its prior. Such modes are missed if the start lacks it.
        priors = model.priors
        of_m = np.minimum((priors.s_scale / priors.m_mean) ** 2 / priors.m_weight, 1)
        of_s = np.full(len(of_m), min(polygamma(1, priors.s_dof / 2) / 4, 1))
        own += _PRIOR_SHARE * np.diag(np.concatenate([of_m, of_s])[: len(dry)])
        for state in (dry, model.swap[dry]):
            covariance[np.ix_(state, state)] += own
        centre[at.dynamics], covariance[at.dynamics], covariance[:, at.dynamics] = 0, 0, 0
        covariance[at.dynamics, at.dynamics] = _LOGISTIC_SD**2 * np.eye(2)
    covariance = np.where(np.outer(active, active), covariance, np.eye(len(active)))
    return near, Normal(np.where(active, centre, 0), matrix_power(covariance, 0.5))


def _feasible(model: Posterior, centre: Point, offset: Point) -> Point:
    """The point at an offset from the centre, drawn in until the density there is not absurdly low."""
    floor = call(slope, model, centre, 1.0)[0] - 5 * len(centre)
    for _ in range(20):
        height, gradient = call(slope, model, centre + offset, 1.0)
        if height > floor and np.isfinite(gradient).all():
            break
        offset = offset / 2
    return centre + offset


def survey(model: Posterior, one_state: Posterior, rng: np.random.Generator) -> Survey:
    """`one_state` is the same model with its states tied together, or itself if it has one."""
    near, broad = reference(model, one_state)
    if model.states == 1:
        return Survey(near, broad, near.centre[None])
    # From far out a climb ends where one state holds a few odd years, and from close in where both hold many.
    starts = broad.centre + (broad.draw(rng, _STARTS) - broad.centre) * np.geomspace(0.15, 0.8, _STARTS)[:, None]
    found = climb(model, starts, root=broad.root)
    peaks = np.array([peak.point for peak in found])[-np.diff([peak.height for peak in found], prepend=np.inf) > 0.01]
    peaks = relabel(peaks, aligned(peaks, model.swap), model.swap)
    return Survey(laplace(model, peaks[0]), broad, peaks)


def run(
    model: Posterior, found: Survey, sampler: str, effort: dict[str, Any], rng: np.random.Generator, advance: Advance
) -> Chains:
    """Draws from the model, with their evidence."""
    sizes = dict(effort)
    count = sizes.pop("chains")
    if sampler == "smc":
        if _guided(model):
            sizes["guide_near"] = partial(guide.guide_near, model)
        return smc.sample(model, found.broad, rng, advance, runs=count, **sizes)
    if sampler == "am":
        start = laplace(model, found.peaks[0], autodiff=True)
        chains = metropolis.sample(model, start, rng, advance, chains=count, **sizes)
    else:
        # Chains start on different peaks where there are several, so that R-hat can tell.
        peaks = found.peaks[np.arange(count) * len(found.peaks) // count]
        offsets = 1.5 * (found.near.draw(rng, count) - found.near.centre)
        starts = np.array([_feasible(model, peak, offset) for peak, offset in zip(peaks, offsets, strict=True)])
        chains = nuts.sample(model, starts, found.near.root, rng, advance, **sizes)
    return chains._replace(evidence=from_draws(model, chains, rng))


def missed_peak(model: Posterior, found: Survey, evidence: Evidence, rng: np.random.Generator) -> bool:
    """Whether the highest peak alone holds far more than the whole evidence, as when all runs pass a mode by.

    R-hat cannot see that. Importance sampling seldom overstates a mass, so this check seldom cries wolf.
    """
    points = found.near.draw(rng, _PEAK_DRAWS)
    mass = logsumexp(heights(model, points) - found.near.log_density(points)) - np.log(_PEAK_DRAWS)
    return bool(mass > evidence.log + 3 * evidence.error + _PEAK_MARGIN)


def highest(model: Posterior, found: Survey, chains: Chains) -> Float[np.ndarray, "slot"]:
    """The mode in the parameters' own terms, climbing from the highest peaks and from the chains' best draws."""
    starts = found.peaks[:_BEST]
    if model.states == 2:
        best = chains.points[np.arange(len(chains.points)), chains.log_density.argmax(1)][:_BEST]
        starts = np.concatenate([starts, best])
    return climb(model, starts, 0.0, found.near.root)[0].point
