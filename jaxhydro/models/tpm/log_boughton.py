"""The log-Boughton distribution of the top rain state, cut off below at the state's limit."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
from jaxtyping import Float, Int

from jaxhydro.models.daily.pairwise import solve
from jaxhydro.models.tpm.model import MEDIAN_SHIFT

Monthly = Float[np.ndarray, "12"]
# G at the limit stays in this range. Below it a chance would underflow in float32; above it lies a share of 1e-24.
_LOWEST, _HIGHEST = -50.0, 4.0
SCALES = (0.001, 20.0)


def frequency_factor(g: np.ndarray | float, shape: float) -> np.ndarray:
    """K = A + C / (G - A), with C = A (A + 0.3665), on the near side of the pole at G = A."""
    return -(g + MEDIAN_SHIFT) / np.maximum(1 - g / shape, 1e-12)


def _reduced_variate(k: np.ndarray, shape: float) -> np.ndarray:
    """G, given K. K never reaches A, so from there on G is as good as minus infinity."""
    return shape - shape * (shape + MEDIAN_SHIFT) / np.maximum(shape - k, 1e-12)


@dataclass(frozen=True, eq=False)
class LogBoughton:
    """Log rain = location + scale · K, given that rain is above `limit`, for each calendar month."""

    limit: Monthly
    location: Monthly
    scale: Monthly
    shape: float

    quadrature: ClassVar = np.polynomial.legendre.leggauss(160)

    @staticmethod
    def locations(limit: Monthly, mean: Monthly, scale: Monthly, shape: float) -> tuple[Monthly, Monthly]:
        """The range that holds the location with this mean."""
        with np.errstate(divide="ignore"):
            low = np.maximum(np.log(mean) - scale * shape, np.log(limit) - scale * frequency_factor(_LOWEST, shape))
        return low, np.log(3 * mean)

    @staticmethod
    def widest(shape: float) -> float:
        """The greatest scale. A small A is asked for to lighten the tail, which an ever wider scale would undo."""
        return float(np.clip(2 * shape, 5, SCALES[1]))

    @classmethod
    def with_mean(cls, limit: Monthly, mean: Monthly, scale: Monthly, shape: float) -> Self:
        """Solve for the location by bisection. The mean rises with it."""
        low, high = cls.locations(limit, mean, scale, shape)
        for _ in range(40):
            middle = (low + high) / 2
            short = cls(limit, middle, scale, shape).mean < mean
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        return cls(limit, (low + high) / 2, scale, shape)

    @classmethod
    def with_moments(cls, limit: Monthly, mean: Monthly, sd: Monthly, shape: float) -> Self:
        """Solve for the scale too. The sd rises with it, and where none gives this sd, the nearest is taken."""

        def excess(log_scale: Monthly) -> Monthly:
            trial = cls.with_mean(limit, mean, np.exp(log_scale), shape)
            # Too wide a scale cannot keep the mean, which comes first.
            return np.where(np.abs(trial.mean / mean - 1) < 1e-6, trial.sd / sd - 1, 1e9)

        log_scale = solve(excess, np.full(12, np.log(SCALES[0])), np.log(cls.widest(shape)))
        return cls.with_mean(limit, mean, np.clip(np.exp(log_scale), *SCALES), shape)

    @cached_property
    def _g_at_limit(self) -> Monthly:
        # With a limit of zero this is the pole itself, beyond which K would start again from infinity.
        with np.errstate(divide="ignore"):
            return np.minimum(_reduced_variate((np.log(self.limit) - self.location) / self.scale, self.shape), _HIGHEST)

    @cached_property
    def reach(self) -> Monthly:
        """The share of the uncut distribution that lies above the limit."""
        return -np.expm1(-np.exp(self._g_at_limit))

    @property
    def mean(self) -> Monthly:
        return self._moment(1)

    @property
    def sd(self) -> Monthly:
        return np.sqrt(np.maximum(self._moment(2) - self.mean**2, 0))

    def _moment(self, power: int) -> Monthly:
        # Over G = G(limit) - s², which crowds the nodes where the pole can be near.
        nodes, weights = self.quadrature
        s = 5 * (nodes[:, None] + 1)
        g = self._g_at_limit - s**2
        log_rain = self.location + self.scale * frequency_factor(g, self.shape)
        return weights @ (10 * s * np.exp(np.minimum(power * log_rain + g - np.exp(g), 300))) / self.reach

    def rain(self, chance: np.ndarray, month: Int[np.ndarray, "..."]) -> np.ndarray:
        """The rain that a top-state day exceeds with this chance."""
        g = np.log(-np.log1p(-np.clip(self.reach[month] * chance, 1e-300, 1 - 1e-16)))
        return np.exp(self.location[month] + self.scale[month] * frequency_factor(g, self.shape))

    def chance(self, rain: np.ndarray, month: Int[np.ndarray, "..."]) -> np.ndarray:
        """The chance that a top-state day exceeds this rain."""
        k = (np.log(np.maximum(rain, 1e-300)) - self.location[month]) / self.scale[month]
        g = np.clip(_reduced_variate(k, self.shape), -700, _HIGHEST)
        return np.minimum(-np.expm1(-np.exp(g)) / self.reach[month], 1)
