"""One step of the water balance, in pure JAX. Drought risk, performance and the historical trace all take it."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float


class Cases(NamedTuple):
    """Reservoirs with their demands, in units of volume. Levels run from the highest trigger down."""

    capacity: Float[ArrayLike, "... case"]
    trigger: Float[ArrayLike, "... level case"]
    draft: Float[ArrayLike, "... level+1 case"]  # a year's demand with no restriction, then at each level
    threshold: Float[ArrayLike, "... criterion case"]


class Balance(NamedTuple):
    """What a caller does not use costs nothing, since the compiler drops it."""

    storage: Float[Array, "..."]  # at the close
    supplied: Float[Array, "..."]
    shortfall: Float[Array, "..."]  # of the whole demand, through a restriction or an empty reservoir


def balance(storage: Float[Array, "..."], inflow: Float[Array, "..."], share: ArrayLike, cases: Any) -> Balance:
    """From the opening storage, in a step that has this share of a year's demand."""
    allowed = cases.draft[0]
    for trigger, restricted in zip(cases.trigger, cases.draft[1:], strict=True):
        allowed = jnp.where(storage < trigger, restricted, allowed)
    draft = allowed * share
    unbounded = storage + inflow - draft
    # jnp.clip spends several instructions on NaN, which cannot arise here.
    closing = jnp.where(unbounded > cases.capacity, cases.capacity, jnp.where(unbounded > 0, unbounded, 0))
    lacking = jnp.clip(-unbounded, 0, draft)
    return Balance(closing, draft - lacking, (cases.draft[0] - allowed) * share + lacking)
