"""Covariances of daily values in closed form, from the correlations of the normals behind them.

A day's value is a function of two independent standard normals: wetness w, and what the amount has of its own, v.
With c[j, k] its coefficients on the orthonormal Hermite polynomials, the covariance of two values is the sum of
c[j, k] c'[j, k] ρ_w^j ρ_v^k (Mehler's formula). So variances are matched without simulation.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from jaxtyping import Float
from scipy import special

from jaxhydro.models.daily.pairwise import density
from jaxhydro.models.multiscale.model import SCORES

FIRST_DEGREE, SECOND_DEGREE = 16, 5
_W, _W_WEIGHT = np.polynomial.legendre.leggauss(64)
_V, _V_WEIGHT = np.polynomial.hermite_e.hermegauss(16)
_V_WEIGHT = _V_WEIGHT / _V_WEIGHT.sum()


def polynomials(x: np.ndarray, degree: int) -> Float[np.ndarray, "... degree"]:
    """The orthonormal Hermite polynomials from degree 0."""
    return np.polynomial.hermite_e.hermevander(x, degree) / np.sqrt(special.factorial(np.arange(degree + 1)))


def power_series(coefficients: Float[np.ndarray, "degree ..."], x: np.ndarray) -> np.ndarray:
    """Horner's rule, in place."""
    total = coefficients[-1] + np.zeros_like(x)
    for coefficient in coefficients[-2::-1]:
        total *= x
        total += coefficient
    return total


@dataclass(frozen=True, eq=False)
class Expansion:
    """For each driver, the daily value that it drives: the wet-day indicator, evaporation, or rain."""

    terms: Float[np.ndarray, "j k 12 driver"]  # of the standardised value, so the constant term is 0
    sd: Float[np.ndarray, "12 driver"]

    def __getitem__(self, drivers: slice) -> "Expansion":
        return Expansion(self.terms[..., drivers], self.sd[:, drivers])

    @cached_property
    def slope(self) -> Float[np.ndarray, "12 driver"]:
        """The value's correlation with its driver, which is the blend of w and v that it follows most closely."""
        return np.maximum(np.hypot(self.terms[1, 0], self.terms[0, 1]), 1e-6)

    @cached_property
    def wetness(self) -> Float[np.ndarray, "12 driver"]:
        """The correlation of a total's driver with w."""
        return np.clip(self.terms[1, 0] / self.slope, 0, 0.98)


def expand(
    table: Float[np.ndarray, "12 series score"],
    threshold: Float[np.ndarray, "12 series"],
    link: Float[np.ndarray, "series"],
    mean: Float[np.ndarray, "12 series"],
    gauges: int,
) -> Expansion:
    """Expand values that are mean * table(link w + sqrt(1 - link²) v) where w passes the threshold, and else 0."""
    start = np.maximum(threshold, -6)[..., None]
    w = start + (8 - start) * (_W + 1) / 2
    weight = _W_WEIGHT * (8 - start) / 2 * density(w)
    score = link[:, None, None] * w[..., None] + np.sqrt(1 - link**2)[:, None, None] * _V
    place = np.clip((score - SCORES[0]) / (SCORES[1] - SCORES[0]), 0, len(SCORES) - 1.001).reshape(*mean.shape, -1)
    low, high = (np.take_along_axis(table, place.astype(int) + step, -1) for step in (0, 1))
    value = (low + (high - low) * (place % 1)).reshape(score.shape)
    on_w = np.swapaxes(polynomials(w, FIRST_DEGREE) * weight[..., None], -1, -2)
    terms = on_w @ value @ (polynomials(_V, SECOND_DEGREE) * _V_WEIGHT[:, None])
    variance = (value**2 @ _V_WEIGHT * weight).sum(-1) - terms[..., 0, 0] ** 2

    wet, share = np.zeros_like(terms[:, :gauges]), special.ndtr(-threshold[:, :gauges])
    edge = threshold[:, :gauges]
    wet[..., 1:, 0] = density(edge)[..., None] * polynomials(edge, FIRST_DEGREE - 1)
    wet[..., 1:, 0] /= np.sqrt(np.arange(1, FIRST_DEGREE + 1))

    def by_driver(wet: np.ndarray, values: np.ndarray) -> np.ndarray:
        return np.concatenate([wet, values[:, gauges:], values[:, :gauges]], axis=1)

    sd = np.sqrt(by_driver(share * (1 - share), np.maximum(variance, 1e-8)))
    terms = by_driver(wet, terms) / sd[..., None, None]
    terms[..., 0, 0] = 0
    scale = by_driver(np.ones_like(share), np.maximum(mean, 1e-9))
    return Expansion(np.ascontiguousarray(terms.transpose(2, 3, 0, 1)), sd * scale)
