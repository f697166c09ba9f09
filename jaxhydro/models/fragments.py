"""Months from any annual model, by the method of fragments: each year borrows the pattern of an observed one."""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.models.base import Block, Wrapper, pytree
from jaxhydro.models.noise import Purpose, Stream, unit_interval


@pytree
class Fragments(Wrapper):
    """All sites borrow the same observed year, the donor. Donors are held in order of regional wetness."""

    shares: Float[ArrayLike, "donor 12 series"]
    year: Int[ArrayLike, "donor"]
    weights: Float[ArrayLike, "series"]  # a year's regional wetness is the weighted sum of its totals
    wetness_edges: Float[ArrayLike, "donor-1"]
    closing: Float[ArrayLike, "donor"]  # the last month's share of the region's year
    closing_edges: Float[ArrayLike, "ending-1"]
    # Equally likely donors, given the rank of this year's wetness and the class of last year's closing month.
    choices: Int[ArrayLike, "donor ending choice"]

    @property
    def memoryless(self) -> bool:
        return False

    def start(self, stream: Stream) -> tuple[Any, Int[Array, "lane"]]:
        ending = stream.uniform(Purpose.FRAGMENT, -1) * jnp.shape(self.choices)[1]
        return self.inner.start(stream), ending.astype(jnp.int32)

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        inner, block = self.inner.advance(state[0], stream, year)
        totals, choices, weights = block.values[0], jnp.asarray(self.choices), jnp.asarray(self.weights)
        wetness = jnp.asarray(sum(weights[series] * totals[:, series] for series in range(len(weights))))
        rank = jnp.searchsorted(self.wetness_edges, wetness, method="scan_unrolled")
        chance = unit_interval(stream.words(Purpose.FRAGMENT, year + jnp.arange(self.stride))[0])

        def borrow(ending: Array, given: tuple[Array, Array, Array]) -> tuple[Array, Array]:
            rank, wetness, choice = given
            donor = choices[rank, ending, choice]
            last_month = wetness * jnp.asarray(self.closing)[donor]
            return sum((last_month > edge).astype(jnp.int32) for edge in jnp.asarray(self.closing_edges)), donor  # type: ignore[return-value]

        ending, donor = lax.scan(borrow, state[1], (rank, wetness, (chance * choices.shape[2]).astype(jnp.int32)))
        months = jnp.transpose(jnp.asarray(self.shares)[donor], (2, 0, 3, 1)) * totals[None]
        labels = block.labels | {"donor_year": jnp.asarray(self.year)[donor]}
        return (inner, ending), Block(months, labels, block.counts)
