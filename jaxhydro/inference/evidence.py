"""What every sampler returns, and the evidence of Gelfand and Dey (1994) from its draws."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float
from numpyro.diagnostics import effective_sample_size
from scipy.special import gammaincinv, logsumexp

from jaxhydro.inference.normal import Normal, matrix_power, rescale
from jaxhydro.inference.programs import Target

_CORE = 0.9  # the share of the normal that is kept
_FOLDS = 8
_LEAST_EFFECTIVE_DRAWS = 20


class Evidence(NamedTuple):
    log: float
    error: float
    reliable: bool


class Chains(NamedTuple):
    points: Float[np.ndarray, "chain draw slot"]
    log_density: Float[np.ndarray, "chain draw"]
    gradients: Float[np.ndarray, "chain draw slot"] | None = None
    divergences: int = 0
    evidence: Evidence | None = None  # from a sampler that gives its own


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


def gelfand_dey(target: Target, chains: Chains) -> Evidence:
    """1 / evidence is the posterior mean of g / (likelihood × prior), for g a normal cut to its core.

    Each draw meets a g that was matched to other draws, since matching it to the same ones biases the estimate by
    about (parameters)² / (2 × draws). With two states g is the average over both labellings, which pays the ln 2 that
    draws from one labelling owe, and stays right where the labellings overlap.
    """
    active = np.asarray(target.active)
    idle = chains.points[..., ~active]
    log_density = (chains.log_density + ((idle**2) + math.log(2 * math.pi)).sum(-1) / 2).ravel()
    swap = (np.cumsum(active) - 1)[target.swap[active]]
    points = chains.points[..., active].reshape(len(log_density), -1)
    turned = aligned(points, swap)
    points = relabel(points, turned, swap)
    gradients = chains.gradients
    if gradients is not None:
        gradients = relabel(gradients[..., active].reshape(points.shape), turned, swap)
    limit = 2 * gammaincinv(len(swap) / 2, _CORE)
    fold = np.arange(len(points)) * _FOLDS // len(points)
    log_ratio = np.empty(len(points))
    for own in fold == np.arange(_FOLDS)[:, None]:
        normal = _match(points[~own], None if gradients is None else gradients[~own])
        both = np.concatenate([points[own], points[own][:, swap]])
        log_g = np.where((normal.whiten(both) ** 2).sum(1) < limit, normal.log_density(both), -np.inf)
        log_ratio[own] = np.logaddexp(*log_g.reshape(2, -1)) - math.log(2 * _CORE) - log_density[own]
    log_mean = logsumexp(log_ratio) - math.log(len(points))
    if not np.isfinite(log_mean):
        return Evidence(math.nan, math.nan, False)
    ratio = np.exp(log_ratio - log_mean).reshape(chains.log_density.shape)
    error = ratio.std() / math.sqrt(min(effective_sample_size(ratio), ratio.size))
    # When a handful of draws carry the mean, the standard error is too small as well.
    return Evidence(-float(log_mean), float(error), bool(ratio.size / (ratio**2).mean() >= _LEAST_EFFECTIVE_DRAWS))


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
