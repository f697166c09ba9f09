"""Sampling one Bayesian annual model: where to start, how hard to try, and the mode and evidence afterwards."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from jaxtyping import Float
from scipy.special import polygamma

from jaxhydro.inference import metropolis, nuts, smc
from jaxhydro.inference.evidence import Chains, aligned, relabel
from jaxhydro.inference.mode import climb, laplace, slope
from jaxhydro.inference.normal import Normal, Points, matrix_power
from jaxhydro.inference.programs import Advance, Point, call
from jaxhydro.models.annual_posterior import Posterior, first_guess

# Each sampler's sizes: for a first try, and for a second if that has not converged.
EFFORT: dict[str, dict[str, tuple[float, float]]] = {
    "nuts": {"chains": (4, 4), "draws": (1000, 2000), "warmup": (200, 1000), "acceptance": (0.8, 0.95)},
    "am": {"chains": (4, 4), "draws": (1000, 4000), "warmup": (300, 1000)},
    "smc": {"chains": (4, 4), "draws": (1000, 1000), "particles": (250, 1000), "moves": (3, 5)},
}
SAMPLERS = tuple(EFFORT)
MANY_SITES = 10
_STARTS = 8
_LOGISTIC_SD = 2.2
_PRIOR_SHARE = 0.2  # of the prior's variance. With all of it, the modes with two well-filled states appear late
_STATE_YEARS = 2  # each state's m and s start as uncertain as if this few years had been seen


def efforts(sampler: str, given: dict[str, int]) -> Iterator[dict[str, Any]]:
    """The sizes for each try. A user who sets any of them gets one try."""
    given = {name: size for name, size in given.items() if name in EFFORT[sampler]}
    for attempt in range(1 if given else 2):
        yield {name: sizes[attempt] for name, sizes in EFFORT[sampler].items()} | given


def promising(model: Posterior, r_hat: float) -> bool:
    """Whether a second try is worth its time, given the first's worst R-hat."""
    return r_hat < 1.3 or np.size(model.scale) <= MANY_SITES


def _reference(model: Posterior, one_state: Posterior) -> tuple[Normal, Normal]:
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


def run(
    model: Posterior,
    one_state: Posterior,
    sampler: str,
    effort: dict[str, Any],
    rng: np.random.Generator,
    advance: Advance,
) -> Chains:
    """Draws from `model`. `one_state` is the same model with its states tied together, or itself if it has one."""
    near, broad = _reference(model, one_state)
    sizes = dict(effort)
    chains = sizes.pop("chains")
    if sampler == "smc":
        return smc.sample(model, broad, rng, advance, runs=chains, **sizes)
    peaks: Points = np.tile(near.centre, (chains, 1))
    if model.states == 2:
        found = climb(model, broad.draw(rng, max(_STARTS, chains)), root=broad.root)
        # Chains start on different peaks where there are several, so that R-hat can tell.
        peaks = np.array([peak.point for peak in found])[np.arange(chains) * len(found) // chains]
        peaks = relabel(peaks, aligned(peaks, model.swap), model.swap)
    if sampler == "am":
        start = laplace(model, peaks[0], autodiff=True)
        return metropolis.sample(model, start, rng, advance, chains=chains, **sizes)
    near = near if model.states == 1 else laplace(model, peaks[0])
    offsets = 1.5 * (near.draw(rng, chains) - near.centre)
    starts = np.array([_feasible(model, peak, offset) for peak, offset in zip(peaks, offsets, strict=True)])
    return nuts.sample(model, starts, near.root, rng, advance, **sizes)


def highest(model: Posterior, chains: Chains) -> Float[np.ndarray, "slot"]:
    """The mode in the parameters' own terms, climbing from the best draw of each stretch of the chains."""
    points = chains.points.reshape(-1, chains.points.shape[-1])
    parts = np.array_split(np.arange(len(points)), 1 if model.states == 1 else _STARTS)
    starts = points[[part[chains.log_density.ravel()[part].argmax()] for part in parts]]
    best = points[chains.log_density.argmax()]
    return climb(model, starts, 0.0, laplace(model, best).root)[0].point
