"""Differentiable pieces of the multivariate normal: a precision matrix, and the probability of an orthant."""

import functools
import itertools
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erfc, logsumexp, ndtri
from jaxtyping import Array, ArrayLike, Float

_PANEL = 8
_SOBOL_POINTS = 256
_NEWTON_STEPS = 3

Matrix = Float[Array, "n n"]


def far_tail(dtype: Any) -> float:
    """The standard deviations beyond which Φ is about to underflow, so that its asymptote must take over."""
    return 35.0 if dtype == jnp.float64 else 9.0


def product(left: ArrayLike, right: ArrayLike) -> Array:
    """A matrix product at full precision, which a GPU does not give by default."""
    return jnp.matmul(left, right, precision="highest")


@jax.custom_jvp
def invert(matrix: Matrix) -> tuple[Matrix, Float[Array, ""]]:
    """The inverse and log determinant of a positive definite matrix. The determinant is NaN for any other.

    This is Goodnight's sweep, in plain array operations: for thousands of small matrices on several threads, a call
    to LAPACK for each costs more than the arithmetic.
    """
    size = len(matrix)
    if size <= 3 * _PANEL:
        return _sweep(matrix)
    place = jnp.arange(size + -size % _PANEL)
    padded = jnp.eye(len(place), dtype=matrix.dtype).at[:size, :size].set(matrix)

    def sweep_panel(swept: Array, first: Array) -> tuple[Array, Array]:
        rows = lax.dynamic_slice_in_dim(swept, first, _PANEL)
        inverse, log_det = _sweep(lax.dynamic_slice_in_dim(rows, first, _PANEL, axis=1))
        rows = lax.dynamic_update_slice_in_dim(rows, -jnp.eye(_PANEL, dtype=rows.dtype), first, axis=1)
        inside = (place >= first) & (place < first + _PANEL)
        return jnp.where(inside[:, None] | inside[None], 0, swept) - product(rows.T, product(inverse, rows)), log_det

    swept, log_dets = lax.scan(sweep_panel, padded, place[::_PANEL])
    return -swept[:size, :size], log_dets.sum()


def _sweep(matrix: Matrix) -> tuple[Matrix, Float[Array, ""]]:
    place = jnp.arange(len(matrix))

    def sweep_row(swept: Array, index: Array) -> tuple[Array, Array]:
        here, pivot = place == index, swept[index, index]
        row = jnp.where(here, -1, swept[index])
        return jnp.where(here[:, None] | here[None], 0, swept) - row[:, None] * (row * (1 / pivot))[None], pivot

    swept, pivots = lax.scan(sweep_row, matrix, place)
    return -swept, jnp.log(pivots).sum()


@invert.defjvp
def _invert_jvp(primals: tuple[Matrix], tangents: tuple[Matrix]) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    inverse, log_det = invert(*primals)
    return (inverse, log_det), (-product(product(inverse, tangents[0]), inverse), (inverse * tangents[0]).sum())


@functools.cache
def _cubature(dimensions: int) -> tuple[Float[np.ndarray, "dimension point"], Float[np.ndarray, "point"]]:
    """Fixed points in the unit cube and their log weights, so that the likelihood is smooth and repeatable."""
    if dimensions > 2:
        from scipy.stats import qmc  # slow to import, and seldom needed

        points = qmc.Sobol(dimensions, seed=0).random(_SOBOL_POINTS).T
        return points, np.full(_SOBOL_POINTS, -np.log(_SOBOL_POINTS))
    nodes, weights = np.polynomial.legendre.leggauss(16 if dimensions == 1 else 9)
    # The integrand is steep at both ends of (0, 1). This change of variable flattens it there.
    u = (nodes + 1) / 2
    nodes, weights = u**2 * (3 - 2 * u), 3 * weights * u * (1 - u)
    grid = np.array(list(itertools.product(range(len(u)), repeat=dimensions))).T
    return nodes[grid], np.log(weights[grid]).sum(0)


def _log_below(limit: Array) -> Array:
    """log Φ. JAX's own works out three branches for every value, which is most of the cost of a zero."""
    edge = -far_tail(limit.dtype)
    near, far = jnp.maximum(limit, edge), jnp.minimum(limit, edge)
    return jnp.log(erfc(-near / math.sqrt(2)) / 2 * (edge / far)) - (far**2 - edge**2) / 2


def _cholesky(matrix: Matrix) -> Matrix:
    def eliminate(rest: Array, index: Array) -> tuple[Array, Array]:
        column = jnp.where(jnp.arange(len(rest)) >= index, rest[index], 0) * lax.rsqrt(rest[index, index])
        return rest - column[:, None] * column[None], column

    return lax.scan(eliminate, matrix, jnp.arange(len(matrix)))[1].T


def _tilt(limit: Float[Array, "n"], lower: Matrix) -> Float[Array, "n"]:
    """Botev's (2017) shift of each variable towards where the later ones can meet their limits, by Newton's method.

    Any shift leaves the integral as it is. A good one makes it many times more accurate, above all in the tail.
    """
    eye = jnp.eye(len(limit))
    coupling = product(lower + eye, lower.T + eye) - eye

    def improve(_: int, mean: Array) -> Array:
        at = jnp.clip(limit - product(coupling, mean), -far_tail(limit.dtype), 5)
        truncated = -jnp.exp(-(at**2) / 2 - _log_below(at)) / math.sqrt(2 * math.pi)
        rate = truncated * (truncated - at)
        return mean + product(_sweep(coupling + jnp.diag(1 / rate))[0], (truncated - mean) / rate)

    return product(lax.fori_loop(0, _NEWTON_STEPS, improve, jnp.zeros_like(limit)), lower)


def log_orthant(mean: Float[Array, "n"], covariance: Matrix) -> Float[Array, ""]:
    """log P(every component ≤ 0), by Genz's (1992) separation of variables."""
    if len(mean) == 1:
        return _log_below(-mean[0] * lax.rsqrt(covariance[0, 0]))
    points, log_weights = _cubature(len(mean) - 1)
    root = _cholesky(covariance)
    limit, lower = -mean / jnp.diag(root), jnp.tril(root, -1) / jnp.diag(root)[:, None]

    least = 12.5 - far_tail(mean.dtype) ** 2 / 2

    def condition(limits: Array, given: tuple[Array, ...]) -> tuple[Array, Array]:
        index, column, shift, point = given
        log_chance = _log_below(limits[index] - shift)
        drawn = shift + ndtri(point * jnp.exp(jnp.maximum(log_chance, least)))
        return limits - column[:, None] * drawn[None], log_chance + shift * (shift / 2 - drawn)

    shifts = _tilt(*lax.stop_gradient((limit, lower)))
    # The last variable has no shift, and nothing depends on its draw.
    steps = jnp.arange(len(mean)), lower.T, shifts, jnp.asarray(np.concatenate([points, points[:1]]))
    start = jnp.broadcast_to(limit[:, None], (len(mean), len(log_weights)))
    return logsumexp(lax.scan(condition, start, steps)[1].sum(0) + log_weights)
