"""The four-stage adaptive Metropolis sampler of Frost et al. (2007, appendix)."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array

from jaxhydro.numerics.gaussian import product
from jaxhydro.samplers.evidence import Chains
from jaxhydro.samplers.normal import Normal
from jaxhydro.samplers.side_by_side import Job, finish
from jaxhydro.samplers.target import Advance, Target, key, seeds

_ITERATIONS = 20  # kept states between updates of the jump distribution
_ACCEPTANCE = 0.234
_STEPS_PER_PARAMETER = 3  # between kept states


def iterations(target: Target, point: Array, log_density: Array, jump: Array, thin: Array, seed: Array) -> tuple:
    """Random-walk Metropolis: every `thin`-th state, its log density, and the jumps accepted so far."""

    def keep(state: tuple, own_seed: Array) -> tuple[tuple, tuple]:
        def step(index: Array, state: tuple) -> tuple:
            point, log_density, accepted = state
            noise = jax.random.normal(jax.random.fold_in(key(own_seed), index), (len(point) + 2,))
            proposal = point + product(jump, noise[2:])
            proposed = target.log_density(proposal)
            # Half the sum of two squared normals is exponential, which is minus the log of a uniform.
            accept = proposed - log_density > -(noise[:2] ** 2).sum() / 2
            return jnp.where(accept, proposal, point), jnp.where(accept, proposed, log_density), accepted + accept

        state = lax.fori_loop(0, thin, step, state)
        return state, state

    return lax.scan(keep, (point, log_density, jnp.zeros(())), seed)[1]


def sample(
    target: Target, start: Normal, rng: np.random.Generator, advance: Advance, *, chains: int, warmup: int, draws: int
) -> Chains:
    """Chains from the mode. `start` holds it and the inverse Hessian, and each warm-up stage keeps `warmup` states."""
    active = np.asarray(target.active)
    count = int(active.sum())
    thin, best_scale = _STEPS_PER_PARAMETER * count, 2.4 / np.sqrt(count)
    curvature = (start.root @ start.root.T)[np.ix_(active, active)]

    def run(stream: np.random.Generator) -> Job[tuple[np.ndarray, np.ndarray]]:
        point, log_density = start.centre, np.array(-np.inf)
        scale, covariance, jump = best_scale, curvature, np.zeros_like(start.root)
        seen, total, squares = 0, np.zeros(count), np.zeros((count, count))
        for stage, length in (("tune", warmup), ("hold", warmup), ("adapt", warmup), ("keep", draws)):
            kept = []
            for done in range(-(-length // _ITERATIONS)):
                if stage in ("adapt", "keep"):
                    # Haario's rule. The curvature stands in for his small multiple of the identity.
                    scatter = squares - np.outer(total, total) / seen
                    scale, covariance = best_scale, (scatter + count * curvature) / (seen + count)
                jump[np.ix_(active, active)] = scale * np.linalg.cholesky(covariance)
                path = yield iterations, target, point, log_density, jump, thin, seeds(stream, _ITERATIONS)
                point, log_density = path[0][-1], path[1][-1, ...]
                if stage == "tune":
                    scale *= np.exp(3 * (path[2][-1] / (thin * _ITERATIONS) - _ACCEPTANCE) / np.sqrt(done + 1))
                else:
                    moved = (path[0] - start.centre)[:, active]
                    seen, total, squares = seen + _ITERATIONS, total + moved.sum(0), squares + moved.T @ moved
                kept.append(path[:2])
                advance(_ITERATIONS / (chains * (3 * warmup + draws)))
        points, log_densities = (np.concatenate(each)[:draws] for each in zip(*kept, strict=True))
        return points, log_densities

    return Chains(*map(np.stack, zip(*finish([run(each) for each in rng.spawn(chains)]), strict=True)))  # type: ignore[arg-type]
