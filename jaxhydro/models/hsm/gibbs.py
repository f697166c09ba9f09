"""Gibbs sweeps for the single-site hidden state Markov model (Thyer and Kuczera 2000), in pure JAX.

Every chain of every series is a lane on the last axis. Series are standardised, so float32 is enough in any unit.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.noise import Stream, unit_interval
from jaxhydro.numerics.fusion import together
from jaxhydro.numerics.markov_filter import forward, smooth

SLOTS = 100  # the draws that one call can return
LEAST_CHANCE = 1e-6  # a probability stays this far inside (0, 1), so that the filter never divides by zero
_MOST_LOG_RATIO = 40.0  # one year cannot say more than this for a state, so that an outlier cannot overflow
_MOST_VARIANCE = 1e12  # an empty state draws from its prior, whose tail can pass the range of float32
_PATH, _NORMAL, _UNIFORM = "gibbs.path", "gibbs.normal", "gibbs.uniform"


class Prior(NamedTuple):
    """The same for both states, in standardised units."""

    mean: Float[ArrayLike, "lane"]
    variance: Float[ArrayLike, "lane"]
    kappa: Float[ArrayLike, ""]
    freedom: Float[ArrayLike, ""]
    switches: Float[ArrayLike, ""]  # the two shapes of each probability's Beta prior
    stays: Float[ArrayLike, ""]
    exact: Bool[ArrayLike, ""]  # whether the first year's state counts as evidence about the probabilities


class Series(NamedTuple):
    """Each lane's record from its first observed year, in an even number of rows. NaN is a gap, or padding."""

    values: Float[ArrayLike, "year lane"]
    length: Int[ArrayLike, "lane"]


class Draw(NamedTuple):
    """The parameters. The first axis is the state: dry, then wet."""

    mean: Float[Array, "2 lane"]
    variance: Float[Array, "2 lane"]
    leave: Float[Array, "2 lane"]  # P(dry to wet), P(wet to dry)


class Tally(NamedTuple):
    """All that the parameters' conditionals need to know of a path of states."""

    years: Float[Array, "2 lane"]
    total: Float[Array, "2 lane"]
    squares: Float[Array, "2 lane"]
    switches: Float[Array, "2 lane"]
    stays: Float[Array, "2 lane"]
    starts_wet: Bool[Array, "lane"]


def sample_path(draw: Draw, values: Float[Array, "year lane"], chances: Float[Array, "year lane"]) -> Array:
    """Which years are wet (as 1.0), drawn in one block: filter forward, then sample backward."""
    to_wet, to_dry = draw.leave
    half_precision, offset = 0.5 / draw.variance, 0.5 * jnp.log(draw.variance[0] / draw.variance[1])
    dry, wet = ((values - draw.mean[k, None]) ** 2 * half_precision[k, None] for k in range(2))
    gain = jnp.clip(offset[None] + dry - wet, -_MOST_LOG_RATIO, _MOST_LOG_RATIO)
    evidence = jnp.exp(jnp.where(jnp.isnan(values), 0, gain))

    def filter_year(odds: Array, evidence: Array) -> tuple[Array, Array]:
        odds = evidence * (to_wet + odds * (1 - to_dry)) / (1 - to_wet + odds * to_dry)
        return odds, odds

    odds = lax.scan(filter_year, to_wet / to_dry, evidence)[1]

    def sample_year(later: Array, year: tuple[Array, Array]) -> tuple[Array, Array]:
        odds, chance = year
        if_wet = odds * (later * (1 - to_dry) + (1 - later) * to_dry)
        if_dry = later * to_wet + (1 - later) * (1 - to_wet)
        wet = (chance * (if_wet + if_dry) < if_wet).astype(jnp.float32)
        return wet, wet

    # Nothing follows the last year, and a later state of one half favours neither side.
    return lax.scan(sample_year, jnp.full_like(to_wet, 0.5), (odds, chances), reverse=True)[1]


def tally(series: Series, wet: Float[Array, "year lane"]) -> Tally:
    """A gap has a state, and so takes part in switches, but has no value. Padding has neither."""
    values, length = jnp.asarray(series.values), jnp.asarray(series.length)
    seen, known = (~jnp.isnan(values)).astype(jnp.float32), jnp.where(jnp.isnan(values), 0, values)

    def by_state(each: Array) -> Array:
        if_wet = (each * wet).sum(0)
        return jnp.stack([each.sum(0) - if_wet, if_wet])

    linked = jnp.arange(1, len(wet))[:, None] < length[None]
    before, after = jnp.where(linked, wet[:-1], 0), jnp.where(linked, wet[1:], 0)
    stays_wet = (before * after).sum(0)
    switches = jnp.stack([after.sum(0), before.sum(0)]) - stays_wet[None]
    stays_dry = (length - 1).astype(jnp.float32) - stays_wet - switches[0] - switches[1]
    stays = jnp.stack([stays_dry, stays_wet])
    return Tally(by_state(seen), by_state(known), by_state(known**2), switches, stays, wet[0] > 0)


def _gamma(shape: Array, normal: Array, uniform: Array, boost: Array) -> tuple[Array, Array]:
    """One try of Marsaglia and Tsang's method: a gamma variate, and whether it is accepted (95% or more are)."""
    d = jnp.where(shape < 1, shape + 1, shape) - 1 / 3
    cube = jnp.maximum(1 + normal * lax.rsqrt(9 * d), 0) ** 3
    accepted = jnp.log(uniform) < normal**2 / 2 + d * (1 - cube + jnp.log(cube))
    return d * cube * jnp.where(shape < 1, jnp.exp(jnp.log(boost) / shape), 1), accepted


def sample_parameters(old: Draw, path: Tally, prior: Prior, stream: Stream, sweep: Int[ArrayLike, ""]) -> Draw:
    """The probabilities, variances and means, given the path.

    A rejected gamma variate is not tried again: its parameter keeps its value for this sweep. The chance of that
    depends on the path alone, so the posterior is unchanged, and no lane waits for another.
    """
    normal = jnp.concatenate(stream.normal_pair(_NORMAL, sweep, jnp.arange(4)))
    uniform = _uniforms(stream, _UNIFORM, sweep, 14)
    shapes = [prior.switches + path.switches, prior.stays + path.stays, (prior.freedom + path.years) / 2]
    gamma, accepted = _gamma(jnp.concatenate(shapes), normal[:6], uniform[:6], uniform[6:12])

    beta = jnp.clip(gamma[:2] / (gamma[:2] + gamma[2:4]), LEAST_CHANCE, 1 - LEAST_CHANCE)
    proposed = jnp.where(accepted[:2] & accepted[2:4], beta, old.leave)

    def chance_of_start(leave: Array) -> Array:
        return jnp.where(path.starts_wet, leave[0], leave[1]) / (leave[0] + leave[1])

    # The first state is stationary, which the paper's Beta leaves out. A Metropolis step can put it back.
    moves = jnp.where(prior.exact, uniform[12], 0) * chance_of_start(old.leave) < chance_of_start(proposed)
    leave = jnp.where(moves[None], proposed, old.leave)

    prior_mean, prior_variance = jnp.asarray(prior.mean)[None], jnp.asarray(prior.variance)[None]
    weight, average = prior.kappa + path.years, path.total / jnp.maximum(path.years, 1)
    scatter = jnp.maximum(path.squares - path.total * average, 0)
    scatter += prior.freedom * prior_variance + prior.kappa * path.years / weight * (average - prior_mean) ** 2
    variance = jnp.where(accepted[4:], jnp.minimum(scatter / (2 * gamma[4:]), _MOST_VARIANCE), old.variance)
    mean = (prior.kappa * prior_mean + path.years * average) / weight + jnp.sqrt(variance / weight) * normal[6:]

    # The states have the same prior, so naming the higher mean wet leaves the posterior as it is.
    swapped = (mean[0] > mean[1])[None]
    return Draw(*(jnp.where(swapped, each[::-1], each) for each in (mean, variance, leave)))


def _uniforms(stream: Stream, purpose: str, sweep: Int[ArrayLike, ""], count: int) -> Float[Array, "count lane"]:
    def pair() -> tuple[Array, Array]:
        a, b = stream.words(purpose, sweep, jnp.arange(count // 2))
        return unit_interval(a), unit_interval(b)

    return jnp.concatenate(together(pair, jnp.asarray(sweep) >= 0))


def advance(
    draw: Draw, series: Series, prior: Prior, stream: Stream, guess: Float[Array, "year lane"], plan: Int[Array, "3"]
) -> tuple[Draw, Float[Array, "slot 3 2 lane"]]:
    """Given `plan` = (first, every, count), run from sweep `first` and keep `count` draws, `every` sweeps apart.

    Sweep 0 takes `guess` for its path. The plan is data, so that runs of any length share one program.
    """
    first, every, count = plan
    values = jnp.asarray(series.values)

    def sweep(index: Array, draw: Draw) -> Draw:
        wet = lax.cond(
            index == 0, lambda: guess, lambda: sample_path(draw, values, _uniforms(stream, _PATH, index, len(values)))
        )
        return sample_parameters(draw, tally(series, wet), prior, stream, index)

    def keep(slot: Array, carry: tuple[Draw, Array]) -> tuple[Draw, Array]:
        draw, kept = carry
        draw = lax.fori_loop(first + slot * every, first + (slot + 1) * every, sweep, draw)
        return draw, kept.at[slot].set(jnp.stack(draw))

    return lax.fori_loop(jnp.int32(0), count, keep, (draw, jnp.zeros((SLOTS, 3, *draw.mean.shape), jnp.float32)))


def wet_chances(
    values: Float[Array, "year lane"], kept: Float[Array, "slot 3 2 lane"], count: Int[Array, ""]
) -> tuple[Float[Array, "year lane"], Float[Array, "slot lane"]]:
    """P(wet) in each year summed over the first `count` draws, and P(wet) in the last year under each draw.

    Averaging each draw's exact probabilities is less noisy than counting the sampled states.
    """

    def add(slot: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        mean, variance, (to_wet, to_dry) = kept[slot]
        table = -0.5 * ((values[:, None] - mean[None]) ** 2 / variance[None] + jnp.log(variance)[None])
        filtered = forward(jnp.where(jnp.isnan(table), 0, table), to_dry, to_wet)[1]
        return sums[0] + smooth(filtered, to_dry, to_wet), sums[1].at[slot].set(filtered[-1])

    return lax.fori_loop(jnp.int32(0), count, add, (jnp.zeros_like(values), jnp.zeros_like(kept[:, 0, 0])))
