"""Compiling and calling the samplers' kernels: in float64, from any thread, with NumPy arrays in and out."""

import functools
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, Protocol

import jax
import numpy as np
import threadpoolctl
from jaxtyping import Array, ArrayLike, Bool, Float, Int, UInt32

from jaxhydro.engine.devices import cpu_options
from jaxhydro.engine.programs import Program

Point = Float[np.ndarray, "slot"]
Square = Float[np.ndarray, "slot slot"]
Advance = Callable[[float], None]  # reports the share of a job that was just done


class Target(Protocol):
    """What a sampler asks of a model: a pytree with a log density on an unconstrained vector."""

    @property
    def active(self) -> Bool[ArrayLike, "slot"]:
        """The slots in use. The others are independent standard normals."""

    @property
    def swap(self) -> Int[np.ndarray, "slot"]:
        """An exchange of slots that leaves the density as it is. It may exchange none."""

    def log_density(self, point: Float[Array, "slot"], jacobian: ArrayLike = 1.0) -> Float[Array, ""]: ...


class SamplingError(ArithmeticError):
    """A sampler could not go on. The message is a clause that says why."""


@functools.cache
def _compiled(kernel: Callable[..., Any]) -> Callable[..., Any]:
    # XLA's older code generator, with fewer passes, compiles these many small operations in a third of the time, and
    # they run no slower.
    platform = jax.default_backend()
    older, fewer = cpu_options(platform, xla_cpu_use_fusion_emitters=False), cpu_options(platform, xla_backend_optimization_level=1)
    return Program(kernel, compiler_options=(older or {}) | (fewer or {}))


def call(kernel: Callable[..., Any], *arguments: Any) -> Any:
    """Run a kernel, which is compiled once for each set of shapes."""
    with jax.enable_x64(True):
        return jax.tree.map(np.asarray, _compiled(kernel)(*arguments))


def one_blas_thread() -> AbstractContextManager:
    """NumPy's matrices here are small. Its threads would spin on the samplers' cores, and change the last digits."""
    return threadpoolctl.threadpool_limits(1, user_api="blas")


def seeds(rng: np.random.Generator, *shape: int) -> UInt32[np.ndarray, "*shape 2"]:
    """Random keys as plain data. Making them with JAX would compile a program for each shape."""
    return rng.integers(2**32, size=(*shape, 2), dtype=np.uint32)


def key(seed: UInt32[Array, "2"]) -> Array:
    return jax.random.wrap_key_data(seed, impl="threefry2x32")
