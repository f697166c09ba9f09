"""Months by the method of fragments: each year borrows the pattern of an observed one.

Fits stored with months and no patterns generate this way, and must keep their ensembles. New fits use `Months`.
"""

from typing import Any

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, Integer

from jaxhydro.core.model import Block, Wrapper
from jaxhydro.core.noise import Stream, unit_interval


class Fragments(Wrapper):
    """All sites borrow the same observed year, the donor. Donors are held in order of regional wetness.

    A year's last months lead into the next year, so the annual model is kept one block ahead.
    """

    shares: Float[ArrayLike, "donor 12 series"]
    # Where the record has negative months, a year borrows those as they were, and `shares` spreads the rest.
    losses: Float[ArrayLike, "donor 12 series"] | None
    year: Int[ArrayLike, "donor"]
    weights: Float[ArrayLike, "series"]  # a year's regional wetness is the weighted sum of its totals
    wetness_edges: Float[ArrayLike, "donor-1"]
    closing: Float[ArrayLike, "donor"]  # the last month's share of the region's year
    closing_edges: Float[ArrayLike, "ending-1"]
    # Equally likely donors, given the rank of this year's wetness, the class of last year's closing month, and the
    # class of next year's wetness.
    choices: Integer[ArrayLike, "donor ending outlook choice"]

    def start(self, stream: Stream) -> tuple[Any, Block, Int[Array, "lane"]]:
        ending = stream.uniform("fragments.donor", -1) * jnp.shape(self.choices)[1]
        return *self.inner.advance(self.inner.start(stream), stream, jnp.int32(0)), ending.astype(jnp.int32)

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        inner, block, ending = state
        inner, ahead = self.inner.advance(inner, stream, year + self.stride)
        choices, weights = jnp.asarray(self.choices), jnp.asarray(self.weights)
        totals = jnp.concatenate([block.values[0], ahead.values[0, :1]])
        wetness = jnp.asarray(sum(weights[series] * totals[:, series] for series in range(len(weights))))
        rank = jnp.searchsorted(self.wetness_edges, wetness, method="scan")  # unrolled, XLA repeats it for each use
        outlook = rank[1:] * choices.shape[2] // len(choices)
        chance = unit_interval(stream.words("fragments.donor", year + jnp.arange(self.stride))[0])
        choice = (chance * choices.shape[3]).astype(jnp.int32)

        _, endings, outlooks, count = choices.shape
        place = (rank[:-1] * endings * outlooks + outlook) * count + choice  # in the flat table

        def borrow(ending: Array, given: tuple[Array, Array]) -> tuple[Array, Array]:
            place, wetness = given
            donor = jnp.take(choices.ravel(), place + ending * outlooks * count, mode="clip").astype(jnp.int32)
            last_month = wetness * jnp.take(self.closing, donor, mode="clip")
            return sum((last_month > edge).astype(jnp.int32) for edge in jnp.asarray(self.closing_edges)), donor  # type: ignore[return-value]

        ending, donor = lax.scan(borrow, ending, (place, wetness[:-1]))

        def of_donors(table: ArrayLike) -> Float[Array, "12 year series lane"]:
            return jnp.transpose(jnp.asarray(table)[donor], (2, 0, 3, 1))

        if self.losses is None:
            months = of_donors(self.shares) * block.values
        else:
            losses = of_donors(self.losses)
            months = losses + of_donors(self.shares) * (block.values - losses.sum(0, keepdims=True))
        labels = {**block.labels} | {"donor_year": jnp.asarray(self.year)[donor]}
        return (inner, ahead, ending), Block(months, labels, block.counts)
