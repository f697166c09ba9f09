"""The highest point of a density by L-BFGS, and the curvature there."""

from collections.abc import Iterable
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, ArrayLike, Float
from scipy.optimize import LbfgsInvHessProduct

from jaxhydro.samplers.normal import Normal, Points, matrix_power
from jaxhydro.samplers.side_by_side import Job, finish, once
from jaxhydro.samplers.target import Point, SamplingError, Square, Target, call

_MEMORY = 15
_STEPS = 100
_ROUNDS = 8
_TOLERANCE = 1e-7
_NUDGE = 1e-6
# A unit is a factor of e, or of e in the odds, so no step and no standard deviation needs to be longer than this.
_WIDEST = 2.0


class Peak(NamedTuple):
    point: Point
    height: float
    settled: bool


def slope(target: Target, point: Array, jacobian: ArrayLike) -> tuple[Array, Array]:
    return jax.value_and_grad(target.log_density)(point, jacobian)


def _slopes(target: Target, points: Points, jacobian: float) -> list[tuple[np.ndarray, Point]]:
    return finish([once(slope, target, point, jacobian) for point in points], threads=False)


def heights(target: Target, points: Points) -> Float[np.ndarray, "draw"]:
    """The log density at each point, by the program that is already compiled, and -inf where it has none."""
    found = np.array([height for height, _ in _slopes(target, points, 1.0)])
    return np.where(np.isnan(found), -np.inf, found)


def _uphill(gradient: Point, memory: list[tuple[Point, Point]]) -> Point:
    """L-BFGS's direction, from the last steps and the fall in the gradient over each."""
    if not memory:
        return gradient / max(float(np.linalg.norm(gradient)), 1)
    steps, falls = map(np.array, zip(*memory, strict=True))
    # SciPy starts from the identity. Rescaling the steps starts it from the latest curvature instead.
    scale = steps[-1] @ falls[-1] / (falls[-1] @ falls[-1])
    return scale * LbfgsInvHessProduct(steps / scale, falls).matvec(gradient)


def _autodiff_hessian(target: Target, point: Array) -> Array:
    return jax.lax.map(
        lambda unit: jax.grad(lambda at: jax.grad(target.log_density)(at) @ unit)(point), jax.numpy.eye(len(point))
    )


def _ascend(target: Target, point: Point, root: Square, jacobian: float) -> Job[Peak]:
    """L-BFGS in the coordinates that `root` gives. The line search runs here, so the density is compiled only once."""
    height, gradient = yield slope, target, point, jacobian
    memory: list[tuple[Point, Point]] = []
    for _ in range(_STEPS):
        with np.errstate(all="ignore"):
            uphill = _uphill(gradient @ root, memory)
            if not gradient @ root @ uphill > 0:  # the memory spans a place where the density curves upwards
                uphill, memory = _uphill(gradient @ root, []), []
        step = root @ uphill
        for length in _WIDEST / max(np.abs(step).max(), _WIDEST) * 0.3 ** np.arange(15):
            new_height, new_gradient = yield slope, target, point + length * step, jacobian
            if new_height >= height + 1e-4 * length * gradient @ step and np.isfinite(new_gradient).all():
                break
        else:
            return Peak(point, float(height), True)
        gain = new_height - height
        memory = [*memory, (length * uphill, (gradient - new_gradient) @ root)][-_MEMORY:]
        point, height, gradient = point + length * step, new_height, new_gradient
        if gain < _TOLERANCE:
            return Peak(point, float(height), True)
    return Peak(point, float(height), False)


def laplace(target: Target, point: Point, jacobian: float = 1.0, *, autodiff: bool = False) -> Normal:
    """The normal with the density's curvature at a point. Differences of gradients spare a compilation."""
    if autodiff:
        hessian = call(_autodiff_hessian, target, point)
    else:
        nudges = _NUDGE * np.eye(len(point) + 1, len(point))  # the last is none
        *nudged, here = (gradient for _, gradient in _slopes(target, point + nudges, jacobian))
        hessian = (np.array(nudged) - here) / _NUDGE
    if not np.isfinite(hessian).all():
        raise SamplingError("the posterior density cannot be evaluated near its highest point")
    return Normal(point, matrix_power(hessian, -0.5, least=_WIDEST**-2))


def climb(target: Target, starts: Iterable[Point], jacobian: float = 1.0, root: Square | None = None) -> list[Peak]:
    """Where an ascent from each start ends, highest first. The highest is followed until it settles."""
    ascents = [_ascend(target, start, np.eye(len(start)) if root is None else root, jacobian) for start in starts]
    peaks = finish(ascents, threads=False)
    peaks = sorted((peak for peak in peaks if np.isfinite(peak.height)), key=lambda peak: -peak.height)
    if not peaks:
        raise SamplingError("the posterior density cannot be evaluated at any starting point")
    for _ in range(_ROUNDS):
        if peaks[0].settled:
            break
        ascent = _ascend(target, peaks[0].point, laplace(target, peaks[0].point, jacobian).root, jacobian)
        [peaks[0]] = finish([ascent], threads=False)
    return peaks
