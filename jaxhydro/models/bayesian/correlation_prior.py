"""Where the prior of free correlation is centred, and how closely it keeps to that centre.

A plain LKJ prior expects sites to be unrelated, more firmly the more of them there are. This one is centred on the
pattern of the regional total, and on any other that stands clear of chance, such as that between two separate basins.
"""

from typing import NamedTuple

import jax
import numpy as np
import pandas as pd
from jaxtyping import Array, Float
from scipy import special

from jaxhydro.models.bayesian.inputs import LEAST_YEARS
from jaxhydro.models.bayesian.posterior import BayesianPriors, free_correlation, partial_shapes
from jaxhydro.samplers.target import call

_LEAST_EIGENVALUE = 1e-3
_ALIKE = 0.5  # the correlation expected of sites when none overlap
# However featureless the record, pairs may depart from the centre by this share of their sampling variance.
_LEAST_SCATTER = 0.25

Values = Float[np.ndarray, "year site"]


class Centre(NamedTuple):
    centre_root: Float[np.ndarray, "site site"]  # a square root of the centre
    leading_root: Float[np.ndarray, "site site"]  # the part of it whose strength is a parameter
    lkj: float


def free_centre(values: Values, correlation: float | None, lkj: float | None) -> Centre:
    """The record's centre, or the user's: one `correlation` for all pairs, or with `lkj` alone, a plain LKJ prior."""
    sites, years = values.shape[1], np.isfinite(values).sum(0).mean()
    if sites == 1 or (correlation is None and lkj is not None):
        return Centre(np.eye(sites), np.zeros((sites, sites)), lkj or 1.0)
    if correlation is not None:
        leading = np.full((sites, sites), np.sqrt(1 + (sites - 1) * correlation) / sites)
        return Centre(leading + np.sqrt(1 - correlation) * (np.eye(sites) - 1 / sites), leading, lkj or 1.0)
    record, weights = _correlation(values), np.nanstd(values, axis=0)
    # The regional total is what fills a reservoir, so its pattern is kept whether it stands clear or not.
    loadings = record @ weights / np.sqrt(weights @ record @ weights)
    total = weights / np.linalg.norm(weights)
    others = np.linalg.svd(total[None])[2][1:].T
    sizes, turn = (
        each[..., ::-1] for each in np.linalg.eigh(others.T @ (record - np.outer(loadings, loadings)) @ others)
    )
    level, patterns = _levelled(sizes, years), others @ turn
    # Each correlation of an LKJ matrix has the variance 1 / (2 lkj + sites - 1). Match what chance does not explain.
    rest = (level == level[-1]).sum()
    scatter = (((sizes / level - 1) ** 2).sum() - rest * (rest - 1) / years) / (sites * (sites - 1))
    shape = (1 / max(scatter, _LEAST_SCATTER / years) - sites + 1) / 2
    leading = np.outer(loadings, total)
    return Centre(leading + (patterns * np.sqrt(level)) @ patterns.T, leading, max(float(shape), 1.0))


def prior_correlations(priors: BayesianPriors, count: int = 4000) -> Float[np.ndarray, "draw"]:
    """Draws from the prior of the correlation of a pair of sites, with all pairs taken together."""
    sites, rng = len(priors.m_mean), np.random.default_rng(0)
    one, other = np.tril_indices(sites, -1)
    shape = partial_shapes(priors.lkj, sites)
    slots = special.logit(rng.beta(shape, shape, (max(count // len(one), 100), len(one))))
    matrices = call(_matrices, slots, rng.standard_normal(len(slots)), priors)
    return rng.permutation(matrices[:, one, other].ravel())[:count]


def _matrices(slots: Float[Array, "draw pair"], strengths: Float[Array, "draw"], priors: BayesianPriors) -> Array:
    return jax.vmap(free_correlation, (0, 0, None))(slots, strengths, priors)


def _correlation(values: Values) -> Float[np.ndarray, "site site"]:
    """Pair by pair, on square roots so that one flood does not rule it, and made positive definite."""
    pairs = pd.DataFrame(np.sqrt(values)).corr(min_periods=LEAST_YEARS).to_numpy()
    same = np.eye(len(pairs), dtype=bool)
    known = pairs[~same & np.isfinite(pairs)]
    sizes, patterns = np.linalg.eigh(
        np.where(same, 1, np.nan_to_num(pairs, nan=known.mean() if len(known) else _ALIKE))
    )
    return (patterns * np.maximum(sizes, _LEAST_EIGENVALUE)) @ patterns.T


def _levelled(sizes: Float[np.ndarray, "pattern"], years: float) -> Float[np.ndarray, "pattern"]:
    """Eigenvalues, largest first, with those that chance could give made equal, so that no noise counts twice."""
    # Chance alone gives eigenvalues up to this multiple of their mean (Marchenko and Pastur).
    reach, clear = (1 + np.sqrt(len(sizes) / years)) ** 2, 0
    while clear < len(sizes) // 2 and sizes[clear] > max(reach * sizes[clear:].mean(), 1):
        clear += 1
    return np.where(np.arange(len(sizes)) < clear, sizes, sizes[clear:].mean())
