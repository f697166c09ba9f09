"""Likelihoods of the multi-site Box-Cox models of Frost et al. (2007), with zeros censored and gaps integrated out."""

import math
from functools import reduce
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

from jaxhydro.models.bayesian.zeros_and_gaps import Groups, ScaledRecord, Unknowns
from jaxhydro.numerics.gaussian import invert, log_orthant, product
from jaxhydro.numerics.markov_filter import log_likelihood

_LEAST_LAMBDA = 1e-6
# Below this, rounding could pass for a high likelihood. Samplers reject NaN, and the priors have no mass there.
_LEAST_LOG_SD = -15.0
_SHORT_SUM = 12
_FAR_BELOW = -30.0  # the mean of a padding zero, which is then certain to be below its limit

Scalar = Float[Array, ""]


class Parameters(NamedTuple):
    """One set of parameters, with m and s in units of each site's mean."""

    log_m: Float[Array, "state site"]
    log_s: Float[Array, "state site"]
    lam: Float[Array, "site"]
    dynamics: Float[Array, "n"]  # AR(1): φ by site. Hidden Markov: p_wet_to_dry, p_dry_to_wet
    correlation: Float[Array, "site site"]


def _transform(theta: Parameters, data: ScaledRecord) -> tuple[Float[Array, "site year"], Array, Array]:
    """z, and for each state and site its mean and the log of its marginal sd.

    A zero sits at its limit, -1/λ. A gap sits at 0, though any value would do.
    """
    lam = theta.lam + jnp.where(jnp.abs(theta.lam) < _LEAST_LAMBDA, 2 * _LEAST_LAMBDA, 0)
    # expm1 is slow on a CPU, and only float32, as under NumPyro's defaults, needs it.
    less_one = (lambda x: jnp.exp(x) - 1) if lam.dtype == jnp.float64 else jnp.expm1
    z = (less_one(lam[:, None] * data.log_value) + (data.not_zero - 1)) * (1 / lam)[:, None]
    log_sd = (lam[None] - 1) * theta.log_m + theta.log_s
    return z, less_one(lam[None] * theta.log_m) / lam[None], jnp.where(log_sd < _LEAST_LOG_SD, jnp.nan, log_sd)


def _jacobian(theta: Parameters, data: ScaledRecord) -> Scalar:
    """The terms that depend on no state: Box-Cox's Jacobian, and the normal density's constant."""
    return ((theta.lam - 1) * data.log_total - math.log(2 * math.pi) / 2 * data.positives).sum()


def _below(groups: Groups, mean: Float[Array, "row unknown"], covariance: Float[Array, "row unknown unknown"]) -> Array:
    """For each group, the log probability that its zeros all lie below their limits."""
    owner, member, real = (jnp.asarray(each) for each in (groups.owner, groups.member, groups.real))
    means = jnp.where(real, mean[owner[:, None], member], _FAR_BELOW)
    among = covariance[owner[:, None, None], member[:, :, None], member[:, None]]
    return jax.vmap(log_orthant)(means, _pad(among, real))


def _pad(matrices: Float[Array, "row n n"], real: Array) -> Float[Array, "row n n"]:
    return jnp.where(real[:, :, None] & real[:, None], matrices, jnp.eye(real.shape[1])[None])


def _columns(rows: Float[Array, "row unknown site"], site: Array) -> Float[Array, "row unknown unknown"]:
    """Each row's own columns. As a product, since the gradient of picking single entries is a slow scatter."""
    return product(rows, jax.nn.one_hot(site, rows.shape[2], dtype=rows.dtype).mT)


def ar1_log_likelihood(theta: Parameters, data: ScaledRecord) -> Scalar:
    phi = theta.dynamics
    z, mean, log_sd = _transform(theta, data)
    log_sigma = log_sd[0] + jnp.log(1 - phi**2) / 2
    x = (z - mean[0, :, None]) * jnp.exp(-log_sigma)[:, None]
    shocks = x - phi[:, None] * jnp.pad(x[:, :-1], ((0, 0), (1, 0)))
    stationary = theta.correlation / (1 - phi[:, None] * phi[None])
    (first, later), (log_det_first, log_det) = jax.vmap(invert)(jnp.stack([stationary, theta.correlation]))
    opening = (first * shocks[None, :, 0]).sum(1)
    pull = jnp.where(jnp.arange(x.shape[1])[None] == 0, opening[:, None], product(later, shocks))
    total = -((shocks * pull).sum() + log_det_first + (x.shape[1] - 1) * log_det) / 2
    total += _jacobian(theta, data) - (log_sigma * data.positives).sum()
    return total if data.unknowns is None else total + _ar1_unknowns(data.unknowns, phi, first, later, pull)


def _ar1_unknowns(
    unknowns: Unknowns, phi: Array, first: Array, later: Array, pull: Float[Array, "site year"]
) -> Scalar:
    """What integrating over the unknowns adds. Their precision matrix is block tridiagonal, a block for each row."""
    year, site, real = jnp.asarray(unknowns.year), jnp.asarray(unknowns.site), jnp.asarray(unknowns.real)
    link = jnp.where(unknowns.carried, phi[site], 0)
    slope = jnp.where(real, pull[site, year] - link * pull[site, jnp.minimum(year + 1, pull.shape[1] - 1)], 0)
    now, lag = year[:, :, None], year[:, None] - year[:, :, None]
    left, right, rows = link[:, :, None], link[:, None], later[site]
    within = _columns(rows, site)
    own_year = within.at[0].set(jnp.where(now[0] == 0, _columns(first[site[:1]], site[:1])[0], within[0]))
    diagonal = (lag == 0) * own_year + ((lag == 0) * left * right - (lag == 1) * left - (lag == -1) * right) * within
    follows = (year[:, None] == jnp.roll(now, 1, 0) + 1) & real[:, None]
    coupling = -(follows * jnp.roll(left, 1, 0)) * _columns(jnp.roll(rows, 1, 0), site)
    # Solving for a unit vector at each zero, beside the slope, gives the zeros' conditional mean and covariance.
    units = jnp.asarray(unknowns.zero_number)[..., None] == jnp.asarray(unknowns.zero_numbers)[None, None]
    sides = jnp.concatenate([slope[..., None], units], axis=2)

    def eliminate(before: tuple[Array, Array], row: tuple[Array, Array, Array]) -> tuple[tuple, tuple]:
        (inverse, solved), (block, coupled, side) = before, row
        side -= product(coupled.T, solved)
        inverse, log_det = invert(block - product(coupled.T, product(inverse, coupled)))
        solved = product(inverse, side)
        return (inverse, solved), (side, solved, log_det)

    start = jnp.zeros_like(diagonal[0]), jnp.zeros_like(sides[0])
    sides, solved, log_dets = lax.scan(eliminate, start, (_pad(diagonal, real), coupling, sides))[1]
    moments = jnp.tensordot(sides, solved, ((0, 1), (0, 1)), precision="highest")
    below = sum(_below(groups, -moments[None, 0, 1:], moments[None, 1:, 1:]).sum() for groups in unknowns.groups)
    return (moments[0, 0] - log_dets.sum()) / 2 + below


@jax.custom_vjp
def _quadratic(forms: Float[Array, "state n n"], z: Float[Array, "n year"]) -> Float[Array, "state year"]:
    """zᵀ A z for each year and each symmetric A. Most of the work of a fit is here, so its gradient is written out."""
    return _quadratic_forward(forms, z)[0]


def _quadratic_forward(forms: Array, z: Array) -> tuple[Array, tuple[Array, Array]]:
    pull = product(forms.reshape(-1, len(z)), z).reshape(len(forms), *z.shape)
    terms = pull * z[None]
    # Written as additions, a short sum fuses with its neighbours.
    return (reduce(jnp.add, (terms[:, row] for row in range(len(z)))) if len(z) <= _SHORT_SUM else terms.sum(1)), (
        z,
        pull,
    )


def _quadratic_backward(saved: tuple[Array, Array], weight: Array) -> tuple[Array, Array]:
    z, pull = saved
    weighted = (weight[:, None] * z[None]).reshape(-1, z.shape[1])
    scatter = jnp.tensordot(weighted, z, (1, 1), precision="highest").reshape(-1, len(z), len(z))
    return scatter, 2 * (weight[:1] * pull[0] + weight[1:] * pull[1])


_quadratic.defvjp(_quadratic_forward, _quadratic_backward)


def state_table(theta: Parameters, data: ScaledRecord) -> tuple[Float[Array, "year state"], Scalar]:
    """The log likelihood of each year in each state, and the total of the terms that the states share."""
    z, mean, log_sd = _transform(theta, data)
    precision, log_det = invert(theta.correlation)
    per_sd = jnp.exp(-log_sd)
    # With a row of ones under z, each state's whole quadratic is one matrix, and z need not be copied for each.
    scaled = per_sd[:, :, None] * precision[None] * per_sd[:, None]
    offset = -(scaled * mean[:, None]).sum(2, keepdims=True)
    corner = -(offset * mean[..., None]).sum(1, keepdims=True)
    forms = jnp.block([[scaled, offset], [offset.mT, corner]])
    table = -_quadratic(forms, jnp.pad(z, ((0, 1), (0, 0)), constant_values=1)) / 2
    shared = _jacobian(theta, data) - log_det * jnp.sum(data.seen) / 2
    if data.unknowns is None:
        return ((table - log_sd.sum(1, keepdims=True)) * jnp.asarray(data.seen)[None]).T, shared
    unknowns = data.unknowns
    year, site, real = jnp.asarray(unknowns.year), jnp.asarray(unknowns.site), jnp.asarray(unknowns.real)
    in_year = jax.nn.one_hot(year, z.shape[1], dtype=z.dtype) * real[..., None]
    rows = precision[site]
    covariance, log_dets = jax.vmap(invert)(_pad(_columns(rows, site) * (year[:, None] == year[..., None]), real))
    departures = (jnp.tensordot(in_year, z, (2, 1), precision="highest")[None] - mean[:, None, None]) * per_sd[
        :, None, None
    ]
    slope = (rows[None] * departures).sum(3) * real[None]
    expected = -(covariance[None] * slope[:, :, None]).sum(3)
    table -= jnp.tensordot(slope * expected, in_year, 2, precision="highest") / 2
    table -= product(log_sd, jnp.asarray(data.positive))
    for groups in unknowns.groups:
        below = jax.vmap(_below, (None, 0, None))(groups, expected, covariance)
        table += product(below, in_year[groups.owner, groups.member[:, 0]])  # type: ignore[index]
    return (table * jnp.asarray(data.seen)[None]).T, shared - log_dets.sum() / 2


def hmm_log_likelihood(theta: Parameters, data: ScaledRecord) -> Scalar:
    table, shared = state_table(theta, data)
    return log_likelihood(table, *theta.dynamics) + shared
