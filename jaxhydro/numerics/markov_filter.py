"""The filter and smoother of a two-state hidden Markov chain, on a table of log likelihoods.

The table's axes are (time, state, ...), with states (dry, wet). A missing year is a row of zeros. Any further axes,
such as chains, match those of the two probabilities. The first state comes from the stationary distribution.
"""

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Float

Table = Float[Array, "time 2 *lanes"]
Chance = Float[Array, "*lanes"]
Series = Float[Array, "time *lanes"]


def _filter(table: Table, p_wet_to_dry: Chance, p_dry_to_wet: Chance) -> tuple[Array, ...]:
    """The log likelihood, P(wet) before each time's data, and that data's scaled likelihood if dry, wet or either."""
    gain = table[:, 1] - table[:, 0]
    # Each time is scaled by its likelier state, which takes one exponential and cannot overflow.
    wetter = gain > 0
    lesser = jnp.exp(jnp.where(wetter, -gain, gain))
    dry, wet = jnp.where(wetter, lesser, 1), jnp.where(wetter, 1, lesser)

    def step(ahead: Array, likelihoods: tuple[Array, Array]) -> tuple[Array, Array]:
        if_dry, if_wet = likelihoods
        filtered = ahead * if_wet / (ahead * if_wet + (1 - ahead) * if_dry)
        return p_dry_to_wet + filtered * (1 - p_wet_to_dry - p_dry_to_wet), ahead

    ahead = lax.scan(step, p_dry_to_wet / (p_dry_to_wet + p_wet_to_dry), (dry, wet))[1]
    total = ahead * wet + (1 - ahead) * dry
    return (jnp.log(total) + jnp.where(wetter, table[:, 1], table[:, 0])).sum(0), ahead, dry, wet, total


def forward(table: Table, p_wet_to_dry: Chance, p_dry_to_wet: Chance) -> tuple[Chance, Series]:
    """The log likelihood with the states summed out, and P(wet) at each time given the data up to that time."""
    log_total, ahead, _, wet, total = _filter(table, p_wet_to_dry, p_dry_to_wet)
    return log_total, ahead * wet / total


@jax.custom_jvp
def log_likelihood(table: Table, p_wet_to_dry: Chance, p_dry_to_wet: Chance) -> Chance:
    """The same log likelihood. Its derivative is written out, since autodiff's loops take several times as long."""
    return _filter(table, p_wet_to_dry, p_dry_to_wet)[0]


@log_likelihood.defjvp
def _log_likelihood_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Array, Array]:
    (_, to_dry, to_wet), (by_table, by_to_dry, by_to_wet) = primals, tangents
    log_total, ahead, dry, wet, total = _filter(*primals)
    dry, wet, memory = dry / total, wet / total, 1 - to_dry - to_wet

    def step(later: Array, now: tuple[Array, Array]) -> tuple[Array, Array]:
        return now[0] + now[1] * later, later

    # The slopes in the first time's `ahead`, and in each next time's.
    first, later = lax.scan(step, jnp.zeros_like(ahead[0]), (wet - dry, memory[None] * wet * dry), reverse=True)
    if_dry, if_wet = (1 - ahead) * dry, ahead * wet
    hindsight, opening = later * memory[None] * if_wet * if_dry, first / (to_dry + to_wet) ** 2
    return log_total, (
        (jnp.stack([if_dry - hindsight, if_wet + hindsight], axis=1) * by_table).sum((0, 1))
        - ((later * if_wet).sum(0) + opening * to_wet) * by_to_dry
        + ((later * if_dry).sum(0) + opening * to_dry) * by_to_wet
    )


def smooth(filtered: Series, p_wet_to_dry: Chance, p_dry_to_wet: Chance) -> Series:
    """P(wet) at each time given all the data, from the filter's probabilities."""

    def step(later: Array, now: Array) -> tuple[Array, Array]:
        stays, leaves = now * (1 - p_wet_to_dry), now * p_wet_to_dry
        if_wet = stays / (stays + (1 - now) * p_dry_to_wet)
        if_dry = leaves / (leaves + (1 - now) * (1 - p_dry_to_wet))
        smoothed = later * if_wet + (1 - later) * if_dry
        return smoothed, smoothed

    return jnp.concatenate([lax.scan(step, filtered[-1], filtered[:-1], reverse=True)[1], filtered[-1:]])
