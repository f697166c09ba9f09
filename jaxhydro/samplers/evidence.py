"""What every sampler returns, and the evidence from its draws, after Gelfand and Dey (1994)."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from scipy.special import gammaincinv, log_expit, logsumexp

from jaxhydro.samplers.diagnostics import effective_sample_size
from jaxhydro.samplers.mode import heights
from jaxhydro.samplers.normal import Normal, Points, matrix_power, rescale
from jaxhydro.samplers.target import SamplingError, Target

_FOLDS = 8
_CORE = 0.9
_LEAST_EFFECTIVE_DRAWS = 100
_BRIDGE_STEPS = 50
_WORST_BRIDGE_ERROR = 0.5


class Evidence(NamedTuple):
    log: float
    error: float
    reliable: bool


class Chains(NamedTuple):
    points: Float[np.ndarray, "chain draw slot"]
    log_density: Float[np.ndarray, "chain draw"]
    gradients: Float[np.ndarray, "chain draw slot"] | None = None
    divergences: int = 0
    evidence: Evidence | None = None


def aligned(points: np.ndarray, swap: np.ndarray) -> np.ndarray:
    """Which draws to relabel so that all lie on one side of the plane that best parts the two labellings."""
    return (points - points[..., swap]) @ parting(points, swap) < 0


def parting(points: np.ndarray, swap: np.ndarray) -> np.ndarray:
    """The direction in which the states differ most consistently. A relabelling turns it round."""
    differences = (points - points[..., swap]).reshape(-1, len(swap))
    size = np.sqrt((differences**2).mean(0)) + 1e-300
    return (
        np.linalg.eigh((differences / size).T @ (differences / size))[1][:, -1] * (swap != np.arange(len(swap))) / size
    )


def relabel(values: np.ndarray, which: np.ndarray, swap: np.ndarray) -> np.ndarray:
    return np.where(which[..., None], values[..., swap], values)


def _in_use(target: Target, points: np.ndarray, log_density: np.ndarray) -> tuple[Points, np.ndarray]:
    """The draws in a row, and their log densities, without the idle slots."""
    active = np.asarray(target.active)
    idle = (points[..., ~active] ** 2 + math.log(2 * math.pi)).sum(-1) / 2
    return points[..., active].reshape(log_density.size, -1), (log_density + idle).ravel()


def _folds(target: Target, chains: Chains) -> Iterator[tuple[Normal, np.ndarray, Points, np.ndarray]]:
    """Each stretch of the draws, with a normal matched to all the others and the swap among the slots in use.

    A normal matched to the draws that it meets would bias the evidence by about (parameters)² / (2 × draws).
    """
    active = np.asarray(target.active)
    swap = (np.cumsum(active) - 1)[target.swap[active]]
    points, log_density = _in_use(target, chains.points, chains.log_density)
    turned = aligned(points, swap)
    points, gradients = relabel(points, turned, swap), chains.gradients
    if gradients is not None:
        gradients = relabel(gradients[..., active].reshape(points.shape), turned, swap)
    for own in np.arange(len(points)) * _FOLDS // len(points) == np.arange(_FOLDS)[:, None]:
        yield _match(points[~own], None if gradients is None else gradients[~own]), swap, points[own], log_density[own]


def _log_either(normal: Normal, swap: np.ndarray, points: Points, core: float = 1.0) -> np.ndarray:
    """The log density of a normal cut to its central `core`, and averaged over both labellings.

    The average pays the ln 2 that draws from one labelling owe, and stays right where the labellings overlap.
    """
    both = np.concatenate([points, points[:, swap]])
    inside = (normal.whiten(both) ** 2).sum(1) < 2 * gammaincinv(len(swap) / 2, core)
    return np.logaddexp(*np.where(inside, normal.log_density(both), -np.inf).reshape(2, -1)) - math.log(2 * core)


def _mean(log_terms: np.ndarray, chains: int) -> tuple[float, float]:
    """The log of a mean over autocorrelated draws, and its standard error."""
    log_mean = logsumexp(log_terms) - math.log(len(log_terms))
    terms = np.exp(log_terms - log_mean).reshape(chains, -1)
    return float(log_mean), float(terms.std() / math.sqrt(np.clip(effective_sample_size(terms), 1, terms.size)))


def gelfand_dey(target: Target, chains: Chains) -> Evidence:
    """1 / evidence is the posterior mean of g / (likelihood × prior), for g a normal cut to its core."""
    folds = _folds(target, chains)
    log_ratio = np.concatenate([_log_either(g, swap, points, _CORE) - density for g, swap, points, density in folds])
    if np.isneginf(log_ratio).all():
        return Evidence(math.inf, math.inf, False)
    log_mean, error = _mean(log_ratio, len(chains.points))
    # When a handful of draws carry the mean, the standard error is too small as well.
    effective = math.exp(2 * logsumexp(log_ratio) - logsumexp(2 * log_ratio))
    return Evidence(-log_mean, error, effective >= _LEAST_EFFECTIVE_DRAWS)


def bridge(target: Target, chains: Chains, rng: np.random.Generator) -> Evidence:
    """Meng and Wong's (1996) bridge between the same normal and the posterior, using draws from both.

    With hundreds of parameters the two overlap too little for Gelfand and Dey's estimate, but enough for this.
    """
    of_posterior, of_normal = [], []
    for normal, swap, points, log_density in _folds(target, chains):
        of_posterior.append(log_density - _log_either(normal, swap, points))
        fresh = np.zeros((len(points), len(target.swap)))
        fresh[:, np.asarray(target.active)] = normal.draw(rng, len(points))
        points, log_density = _in_use(target, fresh, heights(target, fresh))
        of_normal.append(log_density - _log_either(normal, swap, points))
    inner, outer = np.concatenate(of_posterior), np.concatenate(of_normal)
    estimate = float(np.median(inner))
    for _ in range(_BRIDGE_STEPS):
        up, down = log_expit(outer - estimate), log_expit(estimate - inner)
        estimate += float(logsumexp(up) - logsumexp(down))
    if not math.isfinite(estimate):
        raise SamplingError("the posterior density cannot be evaluated near its draws")
    error = math.hypot(_mean(up, 1)[1], _mean(down, len(chains.points))[1])
    return Evidence(estimate, error, error < _WORST_BRIDGE_ERROR)


def from_draws(target: Target, chains: Chains, rng: np.random.Generator) -> Evidence:
    """Gelfand and Dey's estimate where it can be trusted, and otherwise the bridge."""
    # With hidden states the normal covers valleys between modes that no draw visits. Gelfand and Dey's estimate is
    # then too high, and neither its error nor its weights need show it. The bridge looks into those valleys.
    if (target.swap == np.arange(len(target.swap))).all() and (found := gelfand_dey(target, chains)).reliable:
        return found
    return bridge(target, chains, rng)


def _match(points: np.ndarray, gradients: np.ndarray | None) -> Normal:
    """The draws' mean and covariance. Gradients, which have mean zero, take most of the noise out of both."""
    centre = points.mean(0)
    covariance = np.atleast_2d(np.cov(points.T))
    if gradients is None:
        return Normal(centre, matrix_power(covariance, 0.5))
    root = np.diag(np.sqrt(np.diag(covariance)) + 1e-9)
    for _ in range(3):  # each pass forgets more of the first guess
        root = rescale(root, points - centre, gradients - gradients.mean(0))
    return Normal(centre + root @ (gradients.mean(0) @ root), root)
