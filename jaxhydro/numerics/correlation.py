"""Repair of a correlation matrix that is not positive definite."""

import numpy as np
from jaxtyping import Float

_LEAST_EIGENVALUE = 1e-6


def nearest_correlation(
    target: Float[np.ndarray, "n n"], weight: Float[np.ndarray, "n"] | None = None, rounds: int = 30
) -> Float[np.ndarray, "n n"]:
    """The positive definite correlation matrix nearest to `target`, where a pair counts by the product of its weights.

    This is the dual form of Higham's (2002) alternating projections, with Nesterov's momentum.
    """
    weight = np.ones(len(target)) if weight is None else weight
    target = np.where(np.eye(len(target), dtype=bool), 1, (target + target.T) / 2)
    if np.linalg.eigvalsh(target)[0] >= _LEAST_EIGENVALUE:
        return target
    wanted = target * np.outer(weight, weight)
    shift = ahead = np.zeros(len(target))
    for done in range(rounds):
        values, vectors = np.linalg.eigh(wanted + np.diag(ahead))
        nearest = (vectors * np.maximum(values, 0)) @ vectors.T
        excess = np.diag(nearest) - weight**2
        if np.abs(excess / weight**2).max() < 3e-3:
            break
        ahead, shift = ahead - excess + done / (done + 3) * (ahead - excess - shift), ahead - excess
    # A series left with too little variance makes it up on its own, and one with too much is scaled down.
    sd = np.sqrt(np.maximum(np.diag(nearest), weight**2))
    nearest = nearest / np.outer(sd, sd) * (1 - 2 * _LEAST_EIGENVALUE)
    np.fill_diagonal(nearest, 1)
    return nearest
