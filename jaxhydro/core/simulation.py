"""`simulate`: a whole ensemble as one pure JAX function."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int, UInt32

from jaxhydro.common.errors import InputError, whole_number
from jaxhydro.core.calendar import real_steps
from jaxhydro.core.model import Model
from jaxhydro.core.named import Layout, NamedModel
from jaxhydro.core.noise import Stream
from jaxhydro.core.user_code import check_model


def simulate(
    model: Model, years: int = 100, replicates: int = 1, seed: Int[ArrayLike, ""] = 0, *, start_year: int = 1
) -> dict[str, Float[Array, "replicate time site"]]:
    """The values of `fit.generate`, as a pure function that works under `jax.jit`, `jax.vmap` and `jax.grad`.

    It holds the whole ensemble, and gives no notices. For a long run, use `fit.generate` or `jh.scan`.

    Args:
        model: from `fit.to_jax()`, or your own `jh.Model`, whose series are then all taken as rain.
        years: the length of each replicate. It sets a shape, so it must be static under `jit`, as must the next.
        replicates: how many. Replicate k depends on the seed and k alone.
        seed: a whole number from 0. It may be traced.
        start_year: the calendar year of the first, which places the leap days. Static too.

    Returns:
        An array on (replicate, time, site) for each variable, such as "rain".

    Example:
        >>> def spread(model):
        ...     return jh.simulate(model, years=100, replicates=8)["rain"].std()
        >>> jax.jit(jax.grad(spread))(model).parameters
    """
    sizes = {"years": years, "replicates": replicates, "start_year": start_year}
    for name, size in sizes.items():
        if isinstance(size, jax.core.Tracer):
            raise InputError(
                f"{name} sets the shape of the result, so it cannot be traced. Name it in static_argnames."
            )
    sizes = {name: whole_number(name, size, int(name != "start_year"), 10**9) for name, size in sizes.items()}
    if not isinstance(seed, jax.Array):
        seed = np.uint32(whole_number("seed", seed, 0, 2**32 - 1))
    elif seed.shape or not jnp.issubdtype(seed.dtype, jnp.integer):
        raise InputError(f"seed must be one whole number, not an array of {seed.dtype} with the shape {seed.shape}.")
    if isinstance(model, NamedModel):
        layout = model.layout
    else:
        sites = tuple(map(str, range(check_model(model).values.shape[2])))
        layout = Layout(tuple(("rain", site) for site in sites), sites)
    # A user's own model is traced afresh, since it may read a constant that has changed.
    run: Any = _compiled if isinstance(model, NamedModel) and not model.user_code else _simulate
    return run(model, jnp.asarray(seed).astype(jnp.uint32), layout=layout, **sizes)


def _simulate(
    model: Model, seed: UInt32[Array, ""], *, layout: Layout, years: int, replicates: int, start_year: int
) -> dict[str, Array]:
    # On a CPU the block is the engine's own, and so is the arithmetic.
    lanes = model.lanes if jax.default_backend() == "cpu" else replicates
    firsts = jnp.arange(0, years, model.stride, dtype=jnp.int32)

    def group(first: UInt32[Array, ""]) -> Float[Array, "lane time series"]:
        stream = Stream(seed, first + jnp.arange(lanes, dtype=jnp.uint32), jnp.int32(start_year))

        def block(state: Any, year: Array) -> tuple[Any, Array]:
            state, block = model.advance(state, stream, year)
            return state, jnp.transpose(block.values, (1, 0, 3, 2))

        values = lax.scan(block, model.start(stream), firsts)[1]  # [block, year, step, lane, series]
        real = real_steps(values.shape[2], start_year + np.arange(years), model.opening_month).T.ravel()
        values = values.reshape(-1, *values.shape[3:])[: len(real)]
        return jnp.swapaxes(values if real.all() else values[np.flatnonzero(real)], 0, 1)

    values = lax.map(group, np.arange(0, replicates, lanes, dtype=np.uint32))
    return layout.split(values.reshape(-1, *values.shape[2:])[:replicates])


_compiled = partial(jax.jit, static_argnames=("layout", "years", "replicates", "start_year"))(_simulate)
