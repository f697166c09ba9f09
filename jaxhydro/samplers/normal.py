"""Normal approximations to a posterior, which give the samplers coordinates in which it is nearly round."""

import math
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhydro.samplers.target import Point, Square

Points = Float[np.ndarray, "draw slot"]


class Normal(NamedTuple):
    centre: Point
    root: Square  # the covariance is root @ root.T

    def draw(self, rng: np.random.Generator, count: int) -> Points:
        return self.centre + rng.standard_normal((count, self.root.shape[1])) @ self.root.T

    def whiten(self, points: Points) -> Points:
        return np.linalg.solve(self.root, (points - self.centre).T).T

    def log_density(self, points: Points) -> Float[np.ndarray, "draw"]:
        squares = (self.whiten(points) ** 2).sum(1)
        return -(squares + len(self.centre) * math.log(2 * math.pi)) / 2 - np.linalg.slogdet(self.root)[1]


def matrix_power(matrix: Square, power: float, least: float = 1e-12) -> Square:
    """Of a symmetric matrix, with its eigenvalues made positive and at least `least`."""
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return (vectors * np.maximum(np.abs(values), least) ** power) @ vectors.T


def rescale(root: Square, points: Points, gradients: Points) -> Square:
    """Improve a covariance's root, given draws and the log density's gradient at each, both about their means.

    The result is the geometric mean of the draws' covariance and the inverse of the gradients' (Seyboldt et al.'s
    Fisher divergence). For a normal density the sampling noise of the two cancels, so few draws are needed; and where
    there are several modes, it is swollen much less than the covariance is. The old root counts as a few draws.
    """
    prior = (2 + len(root) / 20) * np.eye(len(root))
    positions, forces = np.linalg.solve(root, points.T), gradients @ root
    wide, stiff = positions @ positions.T + prior, forces.T @ forces + prior
    half = np.linalg.cholesky(stiff)
    return root @ np.linalg.solve(half.T, matrix_power(half.T @ wide @ half, 0.25))
