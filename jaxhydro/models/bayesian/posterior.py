"""The posterior density of the ten Bayesian annual models, on an unconstrained vector.

The five models of a family share one compiled program, because pooling and priors are data. The vector has a slot for
every parameter of the family's richest model. A slot that a model does not use is *idle*: it has a standard normal
density of its own, which changes neither the posterior nor the evidence.
"""

import math
from types import ModuleType
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jax.scipy.special import erf, ndtr, ndtri
from jaxtyping import Array, ArrayLike, Bool, Float, Int
from scipy import special

from jaxhydro.core.pytree import Pytree, static
from jaxhydro.models.bayesian.likelihood import Parameters, Scalar, ar1_log_likelihood, hmm_log_likelihood
from jaxhydro.models.bayesian.zeros_and_gaps import ScaledRecord, observe
from jaxhydro.numerics.gaussian import far_tail, invert, product

CORRELATIONS = ("distance", "nugget", "free")
_LOG_ROOT_TAU = math.log(2 * math.pi) / 2

Vector = Float[Array, "slot"]


class Variant(NamedTuple):
    states: int
    lam: str = "site"  # "site", "one", or "none" for λ = 1
    one_phi: bool = False
    one_s: bool = False  # the states share s
    one_m: bool = False  # and m too: no model does, but it is where the search for two states starts


VARIANTS = {
    "ar1": Variant(1),
    "ar1-nobc": Variant(1, "none"),
    "ar1-onephi": Variant(1, one_phi=True),
    "ar1-onebc": Variant(1, "one"),
    "ar1-onebcphi": Variant(1, "one", one_phi=True),
    "hmm": Variant(2),
    "hmm-nobc": Variant(2, "none"),
    "hmm-mean": Variant(2, one_s=True),
    "hmm-onebc": Variant(2, "one"),
    "hmm-meanonebc": Variant(2, "one", one_s=True),
}


class BayesianPriors(NamedTuple):
    """The priors' constants, with m and s in the data's own unit."""

    m_mean: Float[np.ndarray, "site"]
    m_weight: float
    m_joint: bool  # whether the sites' m are correlated beforehand as their years are
    s_scale: Float[np.ndarray, "site"]
    s_dof: float
    lambda_low: Float[np.ndarray, "site"]
    lambda_high: Float[np.ndarray, "site"]
    phi_mean: float
    phi_sd: float
    omega_mean: float
    p_beta: tuple[float, float]
    nugget_beta: tuple[float, float]
    lkj: float
    # Free correlation is that of A C Aᵀ, with C from LKJ. A is the first of these, with a random share of the second.
    centre_root: Float[np.ndarray, "site site"]
    leading_root: Float[np.ndarray, "site site"]


class Slots(NamedTuple):
    """Where each kind of parameter sits in the vector."""

    m: slice
    s: slice
    lam: slice
    dynamics: slice
    spatial: slice

    @property
    def partials(self) -> slice:
        """Of free correlation. The one slot after them is the strength of the leading pattern."""
        return slice(self.spatial.start, max(self.spatial.stop - 1, self.spatial.start))


def slots(states: int, sites: int, correlation: str) -> Slots:
    spatial = {"distance": 1, "nugget": 2, "free": sites * (sites - 1) // 2 + (sites > 1)}[correlation]
    ends = np.cumsum([0, states * sites, states * sites, sites, sites if states == 1 else 2, spatial]).tolist()
    return Slots(*map(slice, ends[:-1], ends[1:]))


def correlation_by_distance(km: Any, omega: Any, nugget: Any, xp: ModuleType = jnp) -> Any:
    """In JAX or NumPy (`xp`). The nugget is the share of each site's variance that no other site shares."""
    return xp.where(np.eye(len(km), dtype=bool), 1, (1 - nugget) * xp.exp(-km / omega))


def free_correlation(
    partials: Float[Array, "pair"], strength: Scalar, priors: BayesianPriors
) -> Float[Array, "site site"]:
    """From the logits of an LKJ matrix's partial correlations."""
    return about_the_centre(_root_by_partials(partials / 2, len(priors.centre_root)), strength, priors)


def about_the_centre(
    lkj_root: Float[Array, "site site"], strength: ArrayLike, priors: BayesianPriors
) -> Float[Array, "site site"]:
    """A matrix from LKJ, given by its Cholesky factor, turned to lie about the prior's centre.

    The variance of the centre's leading pattern is multiplied by a lognormal of mean 1, from the standard normal
    `strength`, so that the record alone sets its size.
    """
    root = product(priors.centre_root + jnp.expm1((strength - 0.5) / 2) * jnp.asarray(priors.leading_root), lkj_root)
    root *= lax.rsqrt((root**2).sum(1, keepdims=True))
    return product(root, root.T)


def partial_shapes(lkj: float, sites: int) -> Float[np.ndarray, "pair"]:
    """Under LKJ, each partial correlation has a symmetric beta distribution of this shape."""
    return lkj + (sites - 2 - np.tril_indices(sites, -1)[1]) / 2


def _root_by_partials(slot: Vector, sites: int) -> Float[Array, "site site"]:
    """tanh of the slots gives canonical partial correlations, any set of which makes a valid Cholesky factor."""
    partial = jnp.tanh(jnp.zeros((sites, sites)).at[np.tril_indices(sites, -1)].set(slot))
    log_rest = product(jnp.log1p(-(partial**2)), jnp.triu(jnp.ones((sites, sites)), 1))
    return (partial + jnp.eye(sites)) * jnp.exp(log_rest / 2)


def copula(
    standard: Float[Array, "state site"], cut: Float[Array, "state site"], correlation: Float[Array, "site site"]
) -> Float[Array, "state"]:
    """The log density of the Gaussian copula that joins the sites' priors on m, each a standard normal above `cut`.

    Without it, sites that move together would each narrow what is really one mean, and a state that holds few years
    would be wet at one site and dry at its neighbour.
    """
    far = far_tail(standard.dtype) / 1.4
    near, kept = jnp.clip(standard, -far, far), ndtr(-cut)
    above, below = ndtr(-near) / kept, (ndtr(near) - ndtr(cut)) / kept
    score = jnp.where(above < below, -1, 1) * ndtri(
        jnp.clip(jnp.where(above < below, above, below), special.ndtr(-far - 0.3), 0.5)
    )
    precision, log_det = invert(correlation)
    return ((score * (score - product(score, precision))).sum(1) - log_det) / 2


class Posterior(Pytree):
    """One model, its priors and its record."""

    data: ScaledRecord
    priors: BayesianPriors  # with m and s in units of each site's mean
    scale: Float[ArrayLike, "site"]
    km: Float[ArrayLike, "site site"]
    source: Int[ArrayLike, "slot"]  # the slot that each parameter reads
    active: Bool[ArrayLike, "slot"]
    # Every bounded parameter is an affine map of a logistic. These are the powers of that logistic and its complement
    # in the density of the slot, which cover the uniform, beta and LKJ priors with their Jacobians.
    powers: Float[ArrayLike, "2 slot"]
    constant: Float[ArrayLike, ""]  # all that normalises the priors, and the Jacobian of the unit
    states: int = static()
    correlation: str = static()
    m_joint: bool = static()

    @property
    def slots(self) -> Slots:
        return slots(self.states, np.shape(self.scale)[0], self.correlation)

    def decay(self, point: Vector) -> tuple[Scalar, Scalar]:
        """ω in km and the nugget, where correlation is by distance."""
        nugget = jax.nn.sigmoid(point[-1]) if self.correlation == "nugget" else jnp.zeros(())
        return jnp.exp(point[self.slots.spatial.start]), nugget

    def parameters(self, point: Vector) -> Parameters:
        at, priors, read = self.slots, self.priors, point[self.source]
        share = jax.nn.sigmoid(read)
        if self.correlation == "free":
            correlation = free_correlation(read[at.partials], read[-1], priors)
        else:
            correlation = correlation_by_distance(self.km, *self.decay(point))
        return Parameters(
            read[at.m].reshape(self.states, -1),
            read[at.s].reshape(self.states, -1),
            priors.lambda_low + (priors.lambda_high - priors.lambda_low) * share[at.lam],
            2 * share[at.dynamics] - 1 if self.states == 1 else share[at.dynamics],
            correlation,
        )

    def log_likelihood(self, theta: Parameters) -> Scalar:
        """Of the record divided by `scale`."""
        return (ar1_log_likelihood if self.states == 1 else hmm_log_likelihood)(theta, self.data)

    def log_density(self, point: Vector, jacobian: ArrayLike = 1.0) -> Scalar:
        """log(likelihood × prior), whose integral over the vector is the evidence.

        With `jacobian` 0 it is instead, up to a constant, the density of the parameters in their own terms.
        """
        theta = self.parameters(point)
        return self.log_likelihood(theta) + self.log_prior(point, theta, jacobian)

    def log_prior(self, point: Vector, theta: Parameters, jacobian: ArrayLike = 1.0) -> Scalar:
        at, priors = self.slots, self.priors
        mean, per_s = priors.m_mean[None], jnp.exp(-theta.log_s)
        per_sd = jnp.sqrt(priors.m_weight) * per_s
        above_zero = 1 + erf(mean * per_sd / math.sqrt(2))
        of_m = -(((jnp.exp(theta.log_m) - mean) * per_sd) ** 2) / 2 - theta.log_s - jnp.log(above_zero)
        of_s = -(priors.s_dof + 1 - jacobian) * theta.log_s - priors.s_dof / 2 * (priors.s_scale[None] * per_s) ** 2
        of_phi = -(((theta.dynamics - priors.phi_mean) / priors.phi_sd) ** 2) / 2
        terms = [(of_m + jacobian * theta.log_m).ravel(), of_s.ravel(), jnp.zeros_like(theta.lam)]
        terms += [of_phi if self.states == 1 else jnp.zeros(2), jnp.zeros_like(point[at.spatial])]
        if self.correlation != "free":
            log_omega = point[at.spatial.start]
            terms[-1] = terms[-1].at[0].set(jacobian * log_omega - jnp.exp(log_omega) / priors.omega_mean)
        elif len(terms[-1]):
            terms[-1] = terms[-1].at[-1].set(-(point[-1] ** 2) / 2 - _LOG_ROOT_TAU)
        up, down = jnp.asarray(self.powers) - (1 - jacobian) * self._jacobian_powers()[None]
        bounded = up * point - (up + down) * jax.nn.softplus(point)
        prior = jnp.where(self.active, jnp.concatenate(terms) + bounded, -(point**2) / 2 - _LOG_ROOT_TAU)
        total = prior.sum() + self.constant
        if self.m_joint:
            # Where the states share m, as in the search for a start, its prior counts once.
            once = jnp.asarray(self.active)[at.m].reshape(self.states, -1)[:, 0]
            joined = copula((jnp.exp(theta.log_m) - mean) * per_sd, -mean * per_sd, theta.correlation)
            total += jnp.where(once, joined, 0).sum()
        return total

    def _jacobian_powers(self) -> Float[np.ndarray, "slot"]:
        """The part of `powers` that is owed to the change of variable."""
        at, sites = self.slots, np.shape(self.scale)[0]
        powers = np.zeros(at.spatial.stop)
        powers[at.lam.start :] = 1
        if self.correlation == "free":
            powers[at.spatial] = 0
            powers[at.partials] = (sites - np.tril_indices(sites, -1)[1]) / 2
        else:
            powers[at.spatial.start] = 0
        return powers

    @property
    def swap(self) -> Int[np.ndarray, "slot"]:
        """The order of the slots that exchanges the states' labels and leaves the density as it is."""
        order = np.arange(self.slots.spatial.stop)
        if self.states == 2:
            for part in (self.slots.m, self.slots.s, self.slots.dynamics):
                if np.all(np.asarray(self.active)[part]):
                    order[part] = np.roll(order[part], len(order[part]) // 2)
        return order


def posterior(
    variant: Variant,
    values: Float[np.ndarray, "year site"],
    priors: BayesianPriors,
    correlation: str,
    km: Float[np.ndarray, "site site"],
) -> Posterior:
    """Set a model up for a record in its own unit, with NaN for a gap."""
    sites, scale = values.shape[1], np.nanmean(values, axis=0)
    at = slots(variant.states, sites, correlation)
    own = np.arange(at.spatial.stop)
    source = own.copy()
    for part, shared, length in (
        (at.m, variant.one_m, sites),
        (at.s, variant.one_s, sites),
        (at.lam, variant.lam != "site", 1),
        (at.dynamics, variant.one_phi, 1),
    ):
        if shared:
            source[part] = np.resize(own[part][:length], len(own[part]))
    active = source == own
    if variant.lam == "none":
        active[at.lam] = False
        priors = priors._replace(lambda_low=np.ones(sites), lambda_high=np.ones(sites))
    if correlation == "free" and sites > 1:
        active[-1] = priors.leading_root.any()
    priors = priors._replace(m_mean=priors.m_mean / scale, s_scale=priors.s_scale / scale)
    powers, constants = _normalise(priors, at, variant.states, correlation)
    data = observe(values / scale, persistent=variant.states == 1)
    constant = constants[active].sum() - np.log(scale) @ data.positives
    joint, priors = priors.m_joint, jax.tree.map(lambda each: np.asarray(each, float), priors)
    return Posterior(data, priors, scale, km, source, active, powers, constant, variant.states, correlation, joint)


def _normalise(priors: BayesianPriors, at: Slots, states: int, correlation: str) -> tuple[np.ndarray, np.ndarray]:
    """For each slot, the two powers of its logistic, and the constant that makes its prior integrate to 1."""
    sites, half = len(priors.m_mean), priors.s_dof / 2
    powers, constants = np.zeros((at.spatial.stop, 2)), np.zeros(at.spatial.stop)
    powers[at.lam], powers[at.dynamics] = 1, 1 if states == 1 else priors.p_beta
    if correlation == "free":
        powers[at.partials] = partial_shapes(priors.lkj, sites)[:, None]
    elif correlation == "nugget":
        powers[-1] = priors.nugget_beta
    bounded = powers[:, 0] > 0
    constants[bounded] = -special.betaln(*powers[bounded].T)
    constants[at.m] = math.log(2) + math.log(priors.m_weight) / 2 - _LOG_ROOT_TAU
    constants[at.s] = np.tile(math.log(2) + half * np.log(half * priors.s_scale**2) - math.lgamma(half), states)
    if states == 1:
        inside = np.diff(special.ndtr((np.array([-1, 1]) - priors.phi_mean) / priors.phi_sd))[0]
        constants[at.dynamics] = math.log(2 / (priors.phi_sd * inside)) - _LOG_ROOT_TAU
    if correlation != "free":
        constants[at.spatial.start] = -math.log(priors.omega_mean)
    return np.ascontiguousarray(powers.T), constants


def first_guess(model: Posterior) -> Float[np.ndarray, "slot"]:
    """A point from the record's moments, with the states alike, from which to climb."""
    at, values = model.slots, np.where(model.data.positive, np.exp(model.data.log_value), np.nan)
    values = np.where(model.data.not_zero, values, 0)
    point = np.zeros(at.spatial.stop)
    point[at.m] = np.tile(np.asarray(model.data.log_total) / model.data.positives, model.states)
    point[at.s] = point[at.m] + np.tile(np.log(np.nanstd(values, axis=1)), model.states)
    low, high = model.priors.lambda_low, model.priors.lambda_high
    point[at.lam] = special.logit(np.clip((0.4 - low) / np.maximum(high - low, 1e-9), 0.1, 0.9))
    if model.correlation != "free":
        point[at.spatial.start] = np.log(model.priors.omega_mean / 2)
    elif len(values) > 1:
        departures = np.nan_to_num(np.sqrt(values) - np.nanmean(np.sqrt(values), axis=1, keepdims=True))
        departures = np.linalg.solve(model.priors.centre_root, departures / departures.std(1, keepdims=True))
        root = np.linalg.cholesky(np.corrcoef(departures) + 1e-4 * np.eye(len(values)))
        rest = np.sqrt(np.cumsum(root[:, ::-1] ** 2, axis=1)[:, ::-1])
        lower = np.tril_indices(len(values), -1)
        point[at.partials] = 2 * np.arctanh(root[lower] / rest[lower])
    return np.where(model.active, point, 0)
