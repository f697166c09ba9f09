"""Logarithms and powers in float32, for the simulation kernels, where they take much of the time.

These skip the cases that cannot arise there (NaN, infinity, negative and subnormal numbers), and so need fewer
instructions than `jnp.log` and `jnp.exp`. Each is good to 3 parts in 10 million.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Float
from numpy.polynomial import Chebyshev, Polynomial

LN2 = math.log(2)
_MANTISSA_BITS = 23
_ROOT_HALF = np.float32(0.5**0.5).view(np.int32)


def _interpolant(function: Callable[[np.ndarray], np.ndarray], degree: int, *ends: float) -> list[float]:
    return list(map(float, Chebyshev.interpolate(function, degree, ends).convert(kind=Polynomial).coef))


# The polynomials are exact at 1 and at 0, so a logarithm near zero keeps its relative precision.
_LOG = _interpolant(lambda f: np.log1p(f) / f / LN2, 8, 0.5**0.5 - 1, 2**0.5 - 1)
_EXP = [1.0, *_interpolant(lambda f: np.expm1(f * LN2) / f, 5, -0.5, 0.5)]


@jax.custom_jvp
def log2(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """For x above 0. At 0 it gives -127."""
    bits = lax.bitcast_convert_type(x, jnp.int32)
    exponent = (bits - _ROOT_HALF) >> _MANTISSA_BITS
    rest = lax.bitcast_convert_type(bits - (exponent << _MANTISSA_BITS), jnp.float32)  # from √½ to √2
    return exponent.astype(jnp.float32) + (rest - 1) * _polynomial(rest - 1, _LOG)


@jax.custom_jvp
def exp2(x: Float[Array, "..."]) -> Float[Array, "..."]:
    """2 to the power x, which is first kept from -125 to 127."""
    x = jnp.minimum(jnp.maximum(x, -125), 127)
    whole = jnp.floor(x + 0.5)
    series = _polynomial(x - whole, _EXP)
    bits = lax.bitcast_convert_type(series, jnp.int32) + (whole.astype(jnp.int32) << _MANTISSA_BITS)
    return lax.bitcast_convert_type(bits, jnp.float32)


# A cast between floats and their bits has no derivative, so without these rules every gradient would be zero.
@log2.defjvp
def _log2_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (change,) = primals, tangents
    return log2(x), change * jnp.where(x > 0, 1 / (LN2 * jnp.where(x > 0, x, 1)), 0)


@exp2.defjvp
def _exp2_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,), (change,) = primals, tangents
    value = exp2(x)
    return value, change * jnp.where((x > -125) & (x < 127), LN2 * value, 0)


def power(base: Float[Array, "..."], exponent: Float[ArrayLike, "..."], at_zero: ArrayLike = 0.0) -> Array:
    """`base` to the `exponent`, or `at_zero` where the base is zero or less."""
    return jnp.where(base > 0, exp2(log2(base) * exponent), at_zero)


def _polynomial(x: Array, coefficients: Sequence[Any]) -> Array:
    """By Estrin's scheme, whose steps do not wait on each other as Horner's do."""
    pairs = [low + high * x for low, high in zip(coefficients[::2], coefficients[1::2], strict=False)]
    terms = [*pairs, *coefficients[2 * len(pairs) :]]
    return terms[0] if len(terms) == 1 else _polynomial(x * x, terms)
