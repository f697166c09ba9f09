"""Tempered sequential Monte Carlo with Hamiltonian moves, from a broad normal to the posterior.

Several runs go side by side. They share a ladder of temperatures, and never exchange particles, so their agreement
tests convergence as that of chains does, and their spread gives the error of the evidence.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int
from scipy.special import expit, logsumexp

from jaxhydro.numerics.gaussian import product
from jaxhydro.samplers.evidence import Chains, Evidence, parting, relabel
from jaxhydro.samplers.normal import Normal, Points, rescale
from jaxhydro.samplers.side_by_side import Job, finish, on_a_gpu
from jaxhydro.samplers.target import Advance, Point, SamplingError, Target, key, seeds

_CPU_LANES = 25
_KEPT_SHARE = 0.6  # each step in temperature leaves this share of the effective sample
_ACCEPTANCE = 0.7
_TRAJECTORY = 1.6  # about a quarter turn, after which a particle in a round normal has forgotten where it began
_MOST_LEAPS = 20
MOST_STAGES = 400
_WORST_ERROR = 0.7  # of the log evidence. Near 1, a single run carries the mean


class Particles(NamedTuple):
    point: Float[np.ndarray, "*particle slot"]
    log_density: Float[np.ndarray, "*particle"]
    gradient: Float[np.ndarray, "*particle slot"]


class Stage(NamedTuple):
    """The density reference^(1 - p) × posterior^p × logistic(tilt · point) at one power p, and how to move in it."""

    posterior_power: Float[ArrayLike, ""]
    centre: Float[ArrayLike, "slot"]
    precision: Float[ArrayLike, "slot slot"]
    tilt: Float[ArrayLike, "slot"]
    root: Float[ArrayLike, "slot slot"]
    step: Float[ArrayLike, ""]
    leaps: ArrayLike
    moves: ArrayLike
    guide: Any = None  # a cheaper density whose gradient stands in for the posterior's


def move(target: Target, stage: Stage, particles: Particles, seed: Array) -> tuple[Particles, Array]:
    """Move each particle by Hamiltonian Monte Carlo, and count its accepted moves."""
    root = jnp.asarray(stage.root)

    def tempered(at: Particles) -> tuple[Array, Array]:
        pull, lean = product(stage.precision, stage.centre - at.point), (stage.tilt * at.point).sum()
        reference = (pull * (at.point - stage.centre)).sum() / 2
        value = (
            stage.posterior_power * at.log_density + (1 - stage.posterior_power) * reference + jax.nn.log_sigmoid(lean)
        )
        gradient = (
            stage.posterior_power * at.gradient
            + (1 - stage.posterior_power) * pull
            + jax.nn.sigmoid(-lean) * stage.tilt
        )
        return value, product(gradient, root)

    def steered(point: Any) -> Particles:
        """With a guide, the density is left until a move's end. Any force that depends on position alone is valid."""
        if stage.guide is None:
            return Particles(point, *jax.value_and_grad(target.log_density)(point))
        slope: Any = jnp.nan_to_num(jax.grad(stage.guide.log_density)(point), posinf=0, neginf=0)
        return Particles(point, np.zeros(()), slope)

    def one_particle(particle: Particles, own_seed: Array) -> tuple[Particles, Array]:
        def transition(index: Array, state: tuple[Particles, Array]) -> tuple[Particles, Array]:
            old, accepted = state
            noise = jax.random.normal(jax.random.fold_in(key(own_seed), index), (len(root) + 3,))
            # Steps of mixed lengths let a particle out of a narrow place.
            step, threshold, momentum = (
                stage.step * (1 + jnp.tanh(noise[0]) / 2),
                (noise[1:3] ** 2).sum() / 2,
                noise[3:],
            )

            def leap(_: Array, state: tuple) -> tuple:
                at, momentum, _, force = state
                momentum += step / 2 * force
                at = steered(at.point + step * product(root, momentum))
                value, force = tempered(at)
                return at, momentum + step / 2 * force, value, force

            before, force = tempered(old)
            new, final, after, _ = lax.fori_loop(0, stage.leaps, leap, (old, momentum, before, force))
            if stage.guide is not None:
                new = new._replace(log_density=target.log_density(new.point))
                after = tempered(new)[0]
            accept = after - before + (momentum**2 - final**2).sum() / 2 > -threshold
            return jax.tree.map(lambda a, b: jnp.where(accept, a, b), new, old), accepted + accept

        if stage.guide is not None:  # the last stage had another
            particle = particle._replace(gradient=steered(particle.point).gradient)
        return lax.fori_loop(0, stage.moves, transition, (particle, jnp.zeros(())))

    return jax.vmap(one_particle)(particles, seed)


def _move_all(
    target: Target, stages: list[Stage], cloud: Particles, rng: np.random.Generator
) -> tuple[Particles, float]:
    """Move every run, in blocks that fit a core's cache. Each particle has its own key, so blocks change nothing."""
    runs, count = cloud.log_density.shape
    lanes, keys = count if on_a_gpu() else _CPU_LANES, seeds(rng, runs, count)
    blocks = np.resize(np.arange(count), (-(-count // lanes), lanes))

    def block(job: tuple[int, np.ndarray]) -> Job[tuple]:
        moved, accepted = yield move, target, stages[job[0]], Particles(*(each[job] for each in cloud)), keys[job]
        return (*moved, accepted)

    done = finish([block((run, members)) for run in range(runs) for members in blocks])
    *moved, accepted = (
        np.concatenate(parts).reshape(runs, blocks.size, *parts[0].shape[1:])[:, :count]
        for parts in zip(*done, strict=True)
    )
    return Particles(*moved), float(accepted.mean() / stages[0].moves)


def _kept_share(log_weights: np.ndarray) -> float:
    weights = np.exp(log_weights - log_weights.max())
    return weights.mean() ** 2 / (weights**2).mean()


def next_rise(gain: np.ndarray, most: float) -> float:
    """The longest step in temperature that keeps enough of the effective sample, by bisection on its logarithm."""
    gain, low, high = gain[np.isfinite(gain)], 1e-12, most
    if _kept_share(most * gain) >= _KEPT_SHARE:
        return most
    for _ in range(20):
        middle = math.sqrt(low * high)
        low, high = (middle, high) if _kept_share(middle * gain) >= _KEPT_SHARE else (low, middle)
    return low


def survivors(
    log_weights: Float[np.ndarray, "run particle"], rng: np.random.Generator
) -> Int[np.ndarray, "run particle"]:
    """Systematic resampling within each run. Relatives stay adjacent, so the effective sample size sees them."""
    runs, count = log_weights.shape
    edges = np.cumsum(np.exp(log_weights - log_weights.max(1, keepdims=True)), axis=1)
    marks = (np.arange(count) + rng.random((runs, 1))) / count * edges[:, -1:]
    return np.array([np.searchsorted(edges[run], marks[run]) for run in range(runs)])


def _fold(cloud: Particles, swap: np.ndarray, rng: np.random.Generator) -> tuple[Particles, Point]:
    """Gather the particles into one labelling, so far as the two have drawn apart, and return the tilt that does it.

    Both labellings have the same density, so weighting them by logistic(±tilt · point) changes nothing that is free of
    labels. Unlike a hard ordering it puts no wall in the particles' way.
    """
    direction = parting(cloud.point, swap)
    lean = (cloud.point - cloud.point[..., swap]) @ direction
    if not lean.any():
        return cloud, np.zeros(len(swap))
    square, mean = (lean**2).mean(), np.abs(lean).mean()
    for _ in range(20):  # EM for two normals at ±mean
        strength = mean / max(square - mean**2, 1e-3 * square)
        mean = (lean * np.tanh(strength * lean)).mean()
    turned = rng.random(lean.shape) > expit(2 * strength * lean)
    point, gradient = (relabel(each, turned, swap) for each in (cloud.point, cloud.gradient))
    return Particles(point, cloud.log_density, gradient), 2 * strength * (direction - direction[swap])


def _retune(stages: list[Stage], cloud: Particles, posterior_power: float, tilt: Point) -> list[Stage]:
    """Each run learns its coordinates from the other runs, since learning from itself would bias the evidence."""
    pull = (stages[0].centre - cloud.point) @ stages[0].precision
    gradients = (
        posterior_power * cloud.gradient + (1 - posterior_power) * pull + expit(-cloud.point @ tilt)[..., None] * tilt
    )
    tuned = []
    for run, stage in enumerate(stages):
        points, forces = (np.delete(each, run, 0).reshape(-1, len(tilt)) for each in (cloud.point, gradients))
        # A few particles in very steep places must not set the scale for all.
        sizes = np.linalg.norm(forces @ stage.root, axis=1, keepdims=True)
        forces = forces * np.minimum(1, 3 * np.median(sizes) / (sizes + 1e-300))
        root = rescale(np.asarray(stage.root), points - points.mean(0), forces - forces.mean(0))
        tuned.append(stage._replace(posterior_power=np.array(posterior_power), tilt=tilt, root=root))
    return tuned


def sample(
    target: Target,
    reference: Normal,
    rng: np.random.Generator,
    advance: Advance,
    *,
    runs: int,
    particles: int,
    moves: int,
    draws: int,
    guide_near: Callable[[Points], Any] = lambda points: None,
) -> Chains:
    """`draws` from each run. The reference must be unchanged by the target's swap.

    `guide_near` may give a pytree whose `log_density` is like the target's near some points, and much cheaper.
    """
    size, swap = len(reference.centre), target.swap
    precision = np.linalg.inv(reference.root @ reference.root.T)
    # A move of no length from a density of zero is accepted wherever the density is finite, and so evaluates it.
    still = Stage(np.array(1.0), reference.centre, precision, np.zeros(size), reference.root, np.array(0.0), 1, 1)
    point = reference.draw(rng, runs * particles).reshape(runs, particles, size)
    stages = [still._replace(guide=guide_near(point.reshape(-1, size)))] * runs
    cloud, _ = _move_all(target, stages, Particles(point, np.full(point.shape[:2], -np.inf), 0 * point), rng)
    if not np.isfinite(cloud.log_density).any(1).all():
        raise SamplingError("the posterior density cannot be evaluated at any starting point")
    posterior_power, step, least_variance, reported, log_evidence = 0.0, size**-0.25, 0.0, 0.0, np.zeros(runs)

    def mix(cloud: Particles, moves: int) -> Particles:
        nonlocal stages, step
        cloud, tilt = _fold(cloud, swap, rng)
        pace = {"step": np.array(step), "leaps": min(math.ceil(_TRAJECTORY / step), _MOST_LEAPS), "moves": moves}
        stages = [
            stage._replace(guide=guide_near(np.delete(cloud.point, run, 0).reshape(-1, size)), **pace)
            for run, stage in enumerate(_retune(stages, cloud, posterior_power, tilt))
        ]
        cloud, accepted = _move_all(target, stages, cloud, rng)
        step *= math.exp(1.2 * (accepted - _ACCEPTANCE))
        return cloud

    for _ in range(MOST_STAGES):
        gain = cloud.log_density - reference.log_density(cloud.point.reshape(-1, size)).reshape(runs, particles)
        rise = next_rise(gain, 1 - posterior_power)
        posterior_power = 1.0 if rise == 1 - posterior_power else posterior_power + rise
        log_evidence += logsumexp(rise * gain, axis=1) - math.log(particles)
        least_variance += (1 / _kept_share(rise * gain) - 1) / gain.size
        chosen = np.arange(runs)[:, None], survivors(rise * gain, rng)
        cloud = mix(Particles(*(each[chosen] for each in cloud)), moves)
        done = 0.85 * posterior_power ** (1 / 3)  # which rises about evenly from step to step
        advance(done - reported)
        reported = done
        if posterior_power == 1:
            break
    else:
        raise SamplingError(f"tempering had not reached the posterior after {MOST_STAGES} steps")
    clouds = []
    for _ in range(visits := -(-draws // particles)):
        clouds.append(cloud := mix(cloud, (moves + 1) // 2))
        advance(0.15 / visits)
    # A particle's visits stay together, and so do its relatives: what they share then shows as autocorrelation.
    kept = np.arange(draws) * (visits * particles) // draws
    chains = (np.stack(each, 2).reshape(runs, -1, *each[0].shape[2:])[:, kept] for each in zip(*clouds, strict=True))
    log_mean = logsumexp(log_evidence) - math.log(runs)
    # A few runs can agree by luck, so the error is never less than that of perfectly mixed particles.
    error = math.sqrt(max(log_evidence.var(ddof=1) / runs, least_variance))
    return Chains(*chains, evidence=Evidence(float(log_mean), error, error < _WORST_ERROR))  # type: ignore[misc, arg-type]
