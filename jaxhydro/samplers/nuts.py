"""NumPyro's No-U-Turn sampler, as one short program that serves warm-up and sampling at any length."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float

from jaxhydro.numerics.gaussian import product
from jaxhydro.samplers.evidence import Chains
from jaxhydro.samplers.mode import slope
from jaxhydro.samplers.normal import Points, rescale
from jaxhydro.samplers.side_by_side import Job, finish
from jaxhydro.samplers.target import Advance, Square, Target, key, seeds

_ITERATIONS = 50  # iterations in one call
_DEEPEST = 8
_WINDOWS = (0.2, 0.5, 0.3)  # shares of the warm-up. The coordinates are renewed between them


class State(NamedTuple):
    point: Float[ArrayLike, "slot"]
    log_density: Float[ArrayLike, ""]
    gradient: Float[ArrayLike, "slot"]
    log_step: Float[ArrayLike, ""]
    diverged: ArrayLike


def iterations(target: Target, state: State, root: Array, gains: Array, acceptance: Array, seed: Array) -> State:
    """The state after each iteration. Each has a gain with which it tunes the step; a negative one is skipped."""
    import numpyro  # only when tracing, so that a saved fit opens without it

    hmc, ones = numpyro.infer.hmc_util, jnp.ones(len(root))
    kinetic = hmc.euclidean_kinetic_energy
    momenta = jax.random.normal(key(seed[0]), (len(gains), len(root)))

    def iterate(state: State, given: tuple[Array, Array, Array]) -> tuple[State, State]:
        gain, momentum, own_seed = given

        def energy(move: Array) -> Array:
            return -target.log_density(product(root, move) + state.point)

        leapfrog = hmc.velocity_verlet(energy, kinetic)[1]
        start = hmc.IntegratorState(
            jnp.zeros_like(ones), momentum, *map(jnp.negative, (state.log_density, state.gradient))
        )
        depth: Any = (jnp.where(gain < 0, 0, _DEEPEST), _DEEPEST)
        step = jnp.exp(state.log_step)
        tree = hmc.build_tree(leapfrog, kinetic, start, ones, step, key(own_seed), max_tree_depth=depth)
        miss = tree.sum_accept_probs / jnp.maximum(tree.num_proposals, 1) - acceptance
        state = State(
            state.point + product(root, tree.z_proposal),
            -tree.z_proposal_pe,
            -tree.z_proposal_grad,
            state.log_step + jnp.maximum(gain, 0) * miss,
            tree.diverging,
        )
        return state, state

    return lax.scan(iterate, state, (gains, momenta, seed[1:]))[1]


def sample(
    target: Target,
    starts: Points,
    root: Square,
    rng: np.random.Generator,
    advance: Advance,
    *,
    warmup: int,
    draws: int,
    acceptance: float = 0.8,
) -> Chains:
    """A chain from each start, in coordinates that begin as `root` gives them and are learned from all the chains."""
    streams = rng.spawn(len(starts))
    log_step = np.full(len(starts), -np.log(len(root)) / 4)

    def run(chain: int) -> Job[State]:
        log_density, gradient = yield slope, target, starts[chain], 1.0
        state, paths = State(starts[chain], log_density, gradient @ root, log_step[chain, ...], np.array(False)), []
        for first in range(0, len(gains), _ITERATIONS):
            part = gains[first : first + _ITERATIONS]
            padded = np.pad(part, (0, _ITERATIONS - len(part)), constant_values=-1)
            path = yield iterations, target, state, root, padded, acceptance, seeds(streams[chain], _ITERATIONS + 1)
            state = State(*(each[-1, ...] for each in path))
            paths.append([each[: len(part)] for each in path])
            advance(len(part) / (len(starts) * (warmup + draws)))
        path = State(*map(np.concatenate, zip(*paths, strict=True)))
        return path._replace(gradient=np.linalg.solve(root.T, np.asarray(path.gradient).T).T)

    for window, length in enumerate([*(max(round(share * warmup), 4) for share in _WINDOWS), draws]):
        gains = np.zeros(length) if window == len(_WINDOWS) else (1 + np.arange(length) / 2) ** -0.6
        points, log_density, gradients, log_steps, diverged = map(
            np.stack, zip(*finish([run(chain) for chain in range(len(starts))]), strict=True)
        )
        starts, log_step = points[:, -1], log_steps[:, length // 2 :].mean(1)
        if window < len(_WINDOWS) - 1:
            settled = (each[:, length // 4 :] for each in (points, gradients))
            root = rescale(root, *((each - each.mean(1, keepdims=True)).reshape(-1, len(root)) for each in settled))
    return Chains(points, log_density, gradients, int(diverged.sum()))
