"""Calibration: differential evolution over each model's whole range, and then gradient steps from the best found.

Every catchment runs the same compiled program on the same random numbers, so its fit does not depend on the others.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.common.progress import progress
from jaxhydro.engine.devices import cpu_options, device_kind, spread
from jaxhydro.numerics.fusion import own_pass
from jaxhydro.runoff.inputs import Weather
from jaxhydro.runoff.scores import OBJECTIVES, Moments, root
from jaxhydro.runoff.stores import RunoffModel

CANDIDATES = 128
CHUNK = 256  # days run at once, so that all the candidates' flows stay in a core's cache
POLISH_STEPS = 20
_ISLAND = CANDIDATES // 8
_CROSSOVER = 0.9
_FEWEST_CHUNKS = 128


class Problem(NamedTuple):
    """One catchment, cut into chunks. Those past `chunks` are padding, and are never run."""

    net: Float[ArrayLike, "chunk day"]
    # Whether a day is scored, its flow, and its flow's root, each over the number of scored days.
    targets: Float[ArrayLike, "chunk 3 day"]
    chunks: Int[ArrayLike, ""]
    mean: Float[ArrayLike, ""]  # of observed flow, which is the unit of all flows here
    observed: Float[ArrayLike, "2"]  # the mean of flow squared, and of its root
    objective: Float[ArrayLike, "3"]


def calibrate(
    kind: type[RunoffModel], weather: Weather, flow: Float[np.ndarray, "day site"], objective: str, seed: int
) -> dict[str, Float[np.ndarray, "site"]]:
    """The best parameters for each catchment, scored on the days where `flow` is not NaN."""
    spans = [
        slice(span.start, np.flatnonzero(np.isfinite(each))[-1] + 1)
        for span, each in zip(weather.spans, flow.T, strict=True)
    ]
    # Few sizes, so that few programs are compiled.
    room = max(_FEWEST_CHUNKS, 2 ** math.ceil(math.log2(max(span.stop - span.start for span in spans) / CHUNK)))
    net = weather.rain - weather.evap
    problems = [_problem(net[span, site], flow[span, site], room, objective) for site, span in enumerate(spans)]
    platform, seed_word = device_kind()[0], np.uint32(seed)
    program = _compiled(kind, platform)  # type: ignore[arg-type]
    with progress(f"Fitting {kind.__name__.lower()}", len(problems)) as done, jax.enable_x64(False):
        if platform == "cpu":
            solve = program.lower(problems[0], seed_word).compile()

            def one(problem: Problem) -> np.ndarray:
                point = np.asarray(solve(problem, seed_word))
                done()
                return point

            points = np.array(spread(one, problems))
        else:
            points = np.asarray(program(jax.tree.map(lambda *each: np.stack(each), *problems), seed_word))
        return {
            name: np.asarray(each, float) for name, each in kind.from_unit_cube(jnp.asarray(points.T)).named().items()
        }


@cache
def _compiled(kind: type[RunoffModel], platform: str) -> Any:
    """A CPU's cores each take a catchment at a time, which wastes nothing on the shorter records. A GPU takes all."""
    solve: Callable[..., Array] = partial(best_point, kind)
    options = cpu_options(platform, xla_cpu_prefer_vector_width=512, xla_cpu_enable_fast_min_max=True)
    return jax.jit(solve if platform == "cpu" else jax.vmap(solve, (0, None)), compiler_options=options)


def _problem(net: Float[np.ndarray, "day"], flow: Float[np.ndarray, "day"], room: int, objective: str) -> Problem:
    def chunked(values: np.ndarray) -> np.ndarray:
        return np.pad(np.nan_to_num(values), (0, room * CHUNK - len(values))).reshape(room, CHUNK).astype(np.float32)

    mean, scored = np.nanmean(flow), np.isfinite(flow)
    flow = flow / mean
    targets = np.stack([chunked(each / scored.sum()) for each in (scored, flow, np.sqrt(flow))], axis=1)
    observed = np.array([np.nanmean(flow**2), np.nanmean(np.sqrt(flow))], np.float32)
    weights = np.array(OBJECTIVES[objective], np.float32)
    return Problem(chunked(net), targets, np.int32(math.ceil(len(net) / CHUNK)), np.float32(mean), observed, weights)


def loss(kind: type[RunoffModel], problem: Problem, points: Float[Array, "parameter lane"]) -> Float[Array, "lane"]:
    """1 less the objective, at points of the unit cube."""
    model, nets, targets = kind.from_unit_cube(points), jnp.asarray(problem.net), jnp.asarray(problem.targets)
    dot, running = partial(jnp.matmul, precision="highest"), jnp.asarray(problem.chunks) > 0

    def chunk(index: Array, carry: tuple[Any, Array]) -> tuple[Any, Array]:
        stores, fluxes = model.run(carry[0], jnp.broadcast_to(nets[index][:, None], (CHUNK, points.shape[1])))
        flow, target = own_pass(lambda: fluxes.flow * (1 / jnp.asarray(problem.mean)), running), targets[index]
        sums = dot(target[:2], flow), dot(target[:1], flow**2), dot(target[::2], root(flow))
        return stores, carry[1] + jnp.concatenate(sums)

    first = model.start(points[0]), jnp.zeros((5, points.shape[1]), points.dtype)
    mean, product, square, roots, root_product = lax.fori_loop(0, problem.chunks, chunk, first)[1]
    observed_square, observed_root = jnp.asarray(problem.observed)
    plain = Moments(mean, square, product, 1.0, observed_square)
    each = plain.kge(), Moments(roots, mean, root_product, observed_root, 1.0).kge(), plain.nse()
    return 1 - dot(jnp.asarray(problem.objective), jnp.stack(each))


def best_point(kind: type[RunoffModel], problem: Problem, seed: ArrayLike) -> Float[Array, "parameter"]:
    judge = partial(loss, kind, problem)
    return _polish(judge, _evolve(judge, kind, jax.random.key(seed)))


def _evolve(judge: Callable[[Array], Array], kind: type[RunoffModel], key: Array) -> Float[Array, "parameter"]:
    """Differential evolution, in which each candidate moves toward one of the leaders (Zhang and Sanderson 2009).

    One population would settle on the broadest optimum, which is not always the best. So eight islands start in
    different parts of the range and evolve apart, and only join for the last generations.
    """
    chances = jax.random.uniform(key, (kind.generations, 4 + len(kind.ranges), CANDIDATES), jnp.float32)
    place, scattered = np.arange(CANDIDATES, dtype=np.int32), chances[0, 4:]
    for name, parts, part in zip(kind.niches, (4, 2), np.divmod(place // _ISLAND, 2), strict=True):
        row = list(kind.ranges).index(name)
        scattered = scattered.at[row].set((scattered[row] + part.astype(np.float32)) / parts)
    sizes = np.where(np.arange(kind.generations) < kind.generations_apart, _ISLAND, CANDIDATES).astype(np.int32)

    def generation(carry: tuple[Array, Array], given: Any) -> tuple[tuple[Array, Array], None]:
        (points, losses), (chance, size) = carry, given
        island = place // size * size
        leader = jnp.lexsort((losses, island))[
            island + (chance[0] * jnp.where(size == _ISLAND, 3, 8)).astype(jnp.int32)
        ]
        first, second = island[None] + (chance[1:3] * size).astype(jnp.int32)
        pull = points[:, leader] - points + points[:, first] - points[:, second]
        trial = jnp.where(chance[4:] < _CROSSOVER, points + (0.4 + 0.5 * chance[3:4]) * pull, points)
        trial = jnp.where(trial < 0, points / 2, jnp.where(trial > 1, (points + 1) / 2, trial))
        trial = jnp.where(jnp.isinf(losses)[None], points, trial)  # the first generation judges the starting points
        found = judge(trial)
        better = found <= losses
        return (jnp.where(better[None], trial, points), jnp.where(better, found, losses)), None

    points, losses = lax.scan(generation, (scattered, jnp.full(CANDIDATES, jnp.inf, jnp.float32)), (chances, sizes))[0]
    return points[:, jnp.argmin(losses)]


def _polish(judge: Callable[[Array], Array], start: Float[Array, "parameter"]) -> Float[Array, "parameter"]:
    """Adam with shrinking steps, which kinks in the objective do not upset. It keeps the best point that it visits."""
    adam = optax.adam(optax.exponential_decay(1e-3, POLISH_STEPS, 0.05), b1=0.7)
    directions = jnp.eye(len(start), dtype=start.dtype)

    def step(carry: tuple[Array, Any], _: None) -> tuple[tuple[Array, Any], tuple[Array, Array]]:
        point, state = carry
        # Forward mode, with a lane for each parameter: one pass over the days, and none of them kept.
        losses, slope = jax.jvp(judge, (jnp.broadcast_to(point[:, None], directions.shape),), (directions,))
        change, state = adam.update(jnp.nan_to_num(slope, posinf=0, neginf=0), state)
        return (jnp.clip(point + change, 0, 1), state), (point, losses[0])

    points, losses = lax.scan(step, (start, adam.init(start)), length=POLISH_STEPS)[1]
    return points[jnp.nanargmin(losses)]
