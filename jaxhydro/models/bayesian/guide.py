"""A quick likeness of a hidden Markov posterior with many sites, whose gradient steers the sampler's moves.

A move is accepted or refused on the exact density, so a poor likeness costs time and never accuracy. The saving is
that all particles share one set of spatial patterns, where the exact density inverts a matrix for each.
"""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import ArrayLike, Float, Int
from scipy import linalg, special

from jaxhydro.core.pytree import Pytree
from jaxhydro.models.bayesian.likelihood import Scalar
from jaxhydro.models.bayesian.posterior import Posterior, Vector, correlation_by_distance
from jaxhydro.numerics.gaussian import product
from jaxhydro.numerics.markov_filter import log_likelihood
from jaxhydro.samplers.normal import Points

_LEAST_LAMBDA = 0.01  # nearer to 0, float32 loses the slope in λ
_NUDGE = 1e-4


class Guide(Pytree):
    """In float32. Near `centre`, a change of ω or the nugget is taken only to rescale each pattern's variance."""

    target: Posterior
    centre: Float[ArrayLike, "spatial"]
    patterns: Float[ArrayLike, "site pattern"]  # which turn a year's scores into independent standard normals
    rates: Float[ArrayLike, "spatial pattern"]  # of each pattern's log variance
    gap_year: Int[ArrayLike, "gap"]
    gap_site: Int[ArrayLike, "gap"]
    gap_weights: Float[ArrayLike, "gap site"]  # a missing score's regression on that year's others
    gap_rates: Float[ArrayLike, "spatial year"]  # of the log variance that a year's gaps leave unexplained

    def log_density(self, point: Vector) -> Scalar:
        """Up to a constant."""
        point, data = point.astype(jnp.float32), self.target.data
        theta, shift = self.target.parameters(point), point[self.target.slots.spatial] - self.centre
        log_variance = product(shift, self.rates)
        lam = theta.lam + lax.stop_gradient(
            jnp.where(jnp.abs(theta.lam) < _LEAST_LAMBDA, jnp.copysign(_LEAST_LAMBDA, theta.lam) - theta.lam, 0)
        )
        log_sd = (lam[None] - 1) * theta.log_m + theta.log_s
        powered, middle = jnp.exp(lam[None] * data.log_value.T), jnp.exp(lam[None] * theta.log_m)
        scores = (powered[None] - middle[:, None]) * (jnp.exp(-log_sd) / lam[None])[:, None] * data.positive.T[None]
        if np.size(self.gap_year):
            # A gap's likeliest score is where the density is flat in it, so no gradient need pass through.
            likeliest = jnp.einsum("kgs,gs->kg", lax.stop_gradient(scores)[:, self.gap_year], self.gap_weights)
            scores += jnp.zeros_like(scores).at[:, self.gap_year, self.gap_site].set(likeliest, unique_indices=True)
        squares = product(product(scores, self.patterns) ** 2, jnp.exp(-log_variance))
        table = -squares / 2 - product(log_sd, data.positive)
        total = log_likelihood(table.T, *theta.dynamics) + ((lam - 1) * data.log_total).sum()
        total += ((product(shift, self.gap_rates) - log_variance.sum()) * data.seen).sum() / 2
        return total + self.target.log_prior(point, theta)


def suits(target: Posterior) -> bool:
    """Zeros and free correlation have no such likeness."""
    return target.states == 2 and target.correlation != "free" and bool(np.all(target.data.not_zero))


def guide_near(target: Posterior, points: Points) -> Guide:
    """The likeness that is best about some particles' mean ω and nugget."""
    centre = points[:, target.slots.spatial].mean(0)

    def correlation(at: np.ndarray) -> np.ndarray:
        return correlation_by_distance(target.km, np.exp(at[0]), special.expit(at[1]) if len(at) > 1 else 0, np)

    here = correlation(centre)
    slopes = np.array([correlation(centre + nudge) - here for nudge in _NUDGE * np.eye(len(centre))]) / _NUDGE
    patterns = linalg.eigh(slopes[0], here)[1]
    precision, rates = patterns @ patterns.T, (slopes @ patterns * patterns).sum(1)
    missing = (np.asarray(target.data.positive) == 0).T & (np.asarray(target.data.seen) > 0)[:, None]
    weights, gap_rates = [np.zeros((0, len(here)))], np.zeros((len(centre), len(missing)))
    for year in np.flatnonzero(missing.any(1)):
        gaps = missing[year]
        covariance = np.linalg.inv(precision[np.ix_(gaps, gaps)])
        weights.append(-covariance @ precision[gaps] * ~gaps)
        gap_rates[:, year] = rates @ (covariance @ patterns[gaps] * patterns[gaps]).sum(0)
    guide = Guide(target, centre, patterns, rates, *np.nonzero(missing), np.concatenate(weights), gap_rates)
    return jax.tree.map(lambda each: each.astype(np.float32) if each.dtype == np.float64 else each, guide)
