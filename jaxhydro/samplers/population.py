"""Tempering without gradients, for a posterior of a few parameters, where compiling them would cost more than it saves.

Particles move by the differences between others (ter Braak 2006), which have the posterior's shape and span its modes.
"""

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxhydro.samplers.normal import Normal, Points, matrix_power
from jaxhydro.samplers.side_by_side import on_a_gpu
from jaxhydro.samplers.smc import MOST_STAGES, next_rise, survivors
from jaxhydro.samplers.target import SamplingError, Target, call

_CPU_LANES = 50
_TAILS = 5  # the degrees of freedom of the independent proposals


def _densities(target: Target, points: Float[Array, "particle slot"]) -> Float[Array, "particle"]:
    return jax.lax.map(target.log_density, points, batch_size=len(points) if on_a_gpu() else _CPU_LANES)


def _by_differences(own: Points, others: Points, rng: np.random.Generator) -> tuple[Points, np.ndarray]:
    one, two = others[rng.integers(len(others), size=(2, len(own)))]
    return own + rng.choice([0.15, 0.3, 0.6, 1], (len(own), 1)) * (one - two), np.zeros(len(own))


def _afresh(own: Points, others: Points, rng: np.random.Generator) -> tuple[Points, np.ndarray]:
    """Draws from a Student's t like the others, and the log of the Hastings ratio."""
    like = Normal(others.mean(0), matrix_power(np.cov(others.T), 0.5))
    stretch = np.sqrt(_TAILS / rng.chisquare(_TAILS, (len(own), 1)))
    new = like.centre + stretch * (like.draw(rng, len(own)) - like.centre)
    before, after = (np.log1p((like.whiten(each) ** 2).sum(1) / _TAILS) for each in (own, new))
    return new, (after - before) * (_TAILS + own.shape[1]) / 2


def sample(target: Target, reference: Normal, rng: np.random.Generator, *, particles: int, moves: int) -> Points:
    """An even number of particles, each moved `moves` times at every temperature and twice as often at the last."""

    def ends(points: Points) -> Float[np.ndarray, "particle 2"]:
        """The reference's log density, and the posterior's gain on it."""
        start, found = reference.log_density(points), call(_densities, target, points)
        return np.column_stack([start, np.where(np.isnan(found), -np.inf, found - start)])

    points, power = reference.draw(rng, particles), 0.0
    halves = np.split(np.arange(particles), 2)  # each moves by the other, so that the moves are reversible
    heights = np.concatenate([ends(points[half]) for half in halves])
    if not np.isfinite(heights[:, 1]).any():
        raise SamplingError("the posterior density cannot be evaluated at any starting point")
    for _ in range(MOST_STAGES):
        rise = next_rise(heights[:, 1], 1 - power)
        power = 1.0 if rise == 1 - power else power + rise
        kept = rng.permutation(survivors(rise * heights[None, :, 1], rng)[0])
        points, heights = points[kept], heights[kept]
        for move in range(2 * moves if power == 1 else moves):
            for own, others in (halves, halves[::-1]):
                new, hastings = (_by_differences if move % 2 else _afresh)(points[own], points[others], rng)
                there = ends(new)
                taken = (there - heights[own]) @ [1, power] + hastings > -rng.exponential(size=len(own))
                points[own[taken]], heights[own[taken]] = new[taken], there[taken]
        if power == 1:
            return points
    raise SamplingError(f"tempering had not reached the posterior after {MOST_STAGES} steps")
