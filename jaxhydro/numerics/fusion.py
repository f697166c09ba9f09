"""Telling XLA where a pass over memory ends on a CPU. Other devices compile the work as it is written.

Each function takes a flag that is true but that the compiler cannot foresee, since XLA does not fuse across a branch.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float


def _behind_a_branch(work: Callable[[], Array], runtime_true: Bool[ArrayLike, ""]) -> Array:
    result = jax.eval_shape(work)
    return lax.cond(runtime_true, work, lambda: jnp.zeros(result.shape, result.dtype))


def own_pass(work: Callable[[], Array], runtime_true: Bool[ArrayLike, ""]) -> Array:
    """Compute an array in full, before whatever uses it."""
    return lax.platform_dependent(cpu=lambda: _behind_a_branch(work, runtime_true), default=work)


def together(
    work: Callable[[], tuple[Array, Array]], runtime_true: Bool[ArrayLike, ""]
) -> tuple[Float[Array, "..."], Float[Array, "..."]]:
    """Compute two float32 arrays in one pass.

    XLA on a CPU writes one array in each pass, and would repeat the work that the two share. A complex array is one.
    """

    def as_one() -> tuple[Array, Array]:
        pair = _behind_a_branch(lambda: lax.complex(*work()), runtime_true)
        return pair.real, pair.imag

    work = jax.jit(work, inline=True)
    return lax.platform_dependent(cpu=as_one, default=work)
