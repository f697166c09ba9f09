"""What the multi-site daily models share: a block of years, and correlated AR(1) normals over its days.

A block needs nothing from the block before. Its years, and the one before them, run side by side from zero. The
recursion is linear, so adding what is left of each year's last day to the next year makes one unbroken process.
Arrays are [day, year, lane, series] here, which puts the series next to each other for the matrix product.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.calendar import LEAP_DAY, MONTH_DAYS, MONTH_EDGES, MONTH_OF_DAY, is_leap, real_steps
from jaxhydro.core.model import Block, Model
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import Pytree
from jaxhydro.models.daily.phases import Phases
from jaxhydro.numerics.fusion import own_pass

STRIDE = 16
# A year forgets its first day to within 10^-8 at this persistence.
MOST_PHI = 0.95
_BAND = 48
_MONTH_OF_DAY = MONTH_OF_DAY.astype(np.int32)  # the same index whether or not JAX is in 64-bit mode
_FORGOTTEN = 1e-12  # less is taken as zero, since subnormal numbers are slow on some processors


class Years(NamedTuple):
    """The years of a block, with the year before them in front."""

    number: Int[Array, "year"]
    leap: Bool[Array, "year"]
    positive: Bool[Array, "year lane"] | None

    def own(self) -> "Years":
        """Without the year in front."""
        return Years(self.number[1:], self.leap[1:], None if self.positive is None else self.positive[1:])

    def pick(self, table: Float[ArrayLike, "phase ... series"]) -> Float[Array, "... year lane series"]:
        """Each year's own row of a table that has one row for all years, or one for each phase."""
        table = jnp.asarray(table)[..., None, None, :]
        if self.positive is None or len(table) == 1:
            return table[0]
        return jnp.where(jnp.expand_dims(self.positive, (*range(table.ndim - 4), -1)), table[1], table[0])

    def drawn(self, table: Float[ArrayLike, "phase month series lane"]) -> Float[Array, "month year lane series"]:
        """The same for a table in which each lane has its own values."""
        table = jnp.swapaxes(jnp.asarray(table), -1, -2)[:, :, None]
        if self.positive is None or len(table) == 1:
            return table[0]
        return jnp.where(self.positive[None, :, :, None], table[1], table[0])

    def drawn_by_day(self, table: Float[ArrayLike, "phase month series lane"], stream: Stream) -> Array:
        """On [day, year, lane, series], from a table that has twelve months or one entry for them all."""
        if np.shape(table)[1] == 1:
            return self.drawn(table)
        return self.drawn(own_pass(lambda: jnp.asarray(table)[:, _MONTH_OF_DAY], stream.runtime_true))


def product(a: Float[ArrayLike, "..."], b: Float[ArrayLike, "..."]) -> Float[Array, "..."]:
    """Contract the last axis of `a` with the first of `b`, at full precision."""
    return jnp.tensordot(a, b, 1, precision="highest")


def mixed(noise: Float[Array, "... n"], upper: Float[Array, "n n"]) -> Float[Array, "... n"]:
    """The product with an upper triangular matrix. A large one goes in bands, which skips a third of the work."""
    size, rows = len(upper), noise.reshape(-1, len(upper))
    edges = [0, *range(size % _BAND + _BAND, size, _BAND), size]
    bands = [product(rows[:, :end], upper[:end, first:end]) for first, end in pairwise(edges)]
    return jnp.concatenate(bands, axis=1).reshape(noise.shape)


class Field(Pytree):
    """Standard normals, one for each series, that are AR(1) from day to day and correlated with each other."""

    phi: Float[ArrayLike, "phase 12 series"]
    mixing: Float[ArrayLike, "phase 12 series series"]  # turns independent normals into innovations
    memory: Float[ArrayLike, "phase 366 series"]  # what is left on each day of the previous 31 December
    phi_change: Float[ArrayLike, "phase 12 series lane"] | None = None  # in each lane's draw of the parameters

    def drawn(self) -> tuple[Float[Array, "phase 12 series lane"], Float[Array, "phase 12 series lane"]]:
        """Each lane's φ, and the factor on its innovations that keeps it standard."""
        assert self.phi_change is not None
        fitted = jnp.asarray(self.phi)[..., None]
        phi = fitted + self.phi_change
        return phi, jnp.sqrt((1 - phi**2) / (1 - fitted**2))

    def draw(self, stream: Stream, purpose: str, years: Years) -> Float[Array, "366 year lane series"]:
        """The block's own years."""
        return self._run(stream, purpose, years)[1]

    def two_day_sums(self, stream: Stream, purpose: str, years: Years) -> Float[Array, "366 year lane series"]:
        """Each day plus the day before. In a common year, step 59 repeats 28 February."""
        eve, days = self._run(stream, purpose, years)
        return days + jnp.concatenate([eve, days[:-1]])

    def _run(self, stream: Stream, purpose: str, years: Years) -> tuple[Array, Array]:
        """The day before each of the block's own years, and their days."""
        return _days(self, stream, years, purpose)

    def _recur(self, stream: Stream, purpose: str, years: Years, fixed_loops: bool) -> tuple[Array, Array]:
        phis, mixing = jnp.asarray(self.phi), jnp.asarray(self.mixing)
        # Inside the loops, years and lanes make one axis: XLA would copy arrays to move a lane axis of length 1.
        shape = (len(years.number), stream.lanes, phis.shape[-1])
        rows, series = shape[0] * shape[1], shape[2]
        leap = jnp.repeat(years.leap, stream.lanes)[:, None]
        own = None if self.phi_change is None else [years.drawn(each) for each in self.drawn()]
        slots = jnp.arange(16 * series, dtype=jnp.int32).reshape(16, 1, series)

        def month(index: Array, loop: tuple[Array, Array]) -> tuple[Array, Array]:
            first, length = jnp.asarray(MONTH_EDGES, jnp.int32)[index], jnp.asarray(MONTH_DAYS, jnp.int32)[index]
            halves = stream.normal_pair(purpose, years.number[None, :, None], slots + index * slots.size)
            noise = jnp.concatenate([jnp.swapaxes(half, 2, 3).reshape(-1, series) for half in halves])
            shocks = [mixed(noise, matrix).reshape(32, rows, series) for matrix in mixing[:, index]]
            phi = years.pick(phis[:, index]) if own is None else own[0][index]
            phi = jnp.broadcast_to(phi, shape).reshape(rows, series)
            gain = None if own is None else jnp.broadcast_to(own[1][index], shape).reshape(rows, series)

            def day(offset: Array, loop: tuple[Array, Array]) -> tuple[Array, Array]:
                before, days = loop
                shock = shocks[0][offset]
                if years.positive is not None and len(shocks) == 2:
                    shock = jnp.where(years.positive.reshape(rows, 1), shocks[1][offset], shock)
                shock = shock if gain is None else gain * shock
                passes = leap | (first + offset != LEAP_DAY)
                # A fixed loop runs on into the next month, which then writes over those days.
                today = jnp.where(passes & (offset < length) if fixed_loops else passes, phi * before + shock, before)
                return today, lax.dynamic_update_index_in_dim(days, today, first + offset, 0)

            return _loop(31, day, loop) if fixed_loops else lax.fori_loop(jnp.int32(0), length, day, loop)

        days = jnp.zeros((366, rows, series), jnp.float32)
        last, days = _loop(12, month, (days[0], days))
        last, days = last.reshape(shape), days.reshape(366, *shape)
        eve = last[None, :-1]
        if self.phi_change is None:
            return eve, days[:, 1:] + years.own().pick(self.memory) * eve
        memory = own_pass(lambda: _memory(self.drawn()[0]), stream.runtime_true)
        return eve, days[:, 1:] + years.own().drawn(memory) * eve


def _memory(phi: Float[Array, "phase 12 series lane"]) -> Float[Array, "phase 366 series lane"]:
    """As `field` works it out."""

    def day(left: Array, month: Array) -> tuple[Array, Array]:
        left = left * phi[:, month]
        left = jnp.where(jnp.abs(left) < _FORGOTTEN, 0, left)
        return left, left

    return jnp.swapaxes(lax.scan(day, jnp.ones_like(phi[:, 0]), jnp.asarray(_MONTH_OF_DAY))[1], 0, 1)


def _loop(count: int, body: Callable[[Array, Any], Any], start: Any) -> Any:
    return lax.scan(lambda carry, index: (body(index, carry), None), start, jnp.arange(count, dtype=jnp.int32))[0]


@partial(jax.custom_jvp, nondiff_argnums=(3,))
def _days(field: Field, stream: Stream, years: Years, purpose: str) -> tuple[Array, Array]:
    return field._recur(stream, purpose, years, fixed_loops=stream.wide)


@_days.defjvp
def _days_jvp(purpose: str, primals: tuple[Field, Stream, Years], tangents: tuple[Any, ...]) -> Any:
    """A loop whose length is data is the faster on a CPU, but has no reverse derivative."""
    field, stream, years = primals
    return jax.jvp(lambda field: field._recur(stream, purpose, years, fixed_loops=True), (field,), tangents[:1])


def field(phi: Float[np.ndarray, "phase 12 series"], innovations: Float[np.ndarray, "phase 12 series series"]) -> Field:
    """The field with these innovation correlations. Their variances are 1 - φ², so each series stays standard."""
    mixing = np.swapaxes(np.linalg.cholesky(innovations), -1, -2) * np.sqrt(1 - phi**2)[..., None, :]
    memory = np.cumprod(phi[:, MONTH_OF_DAY], axis=1)
    memory[np.abs(memory) < _FORGOTTEN] = 0
    return Field(*single(phi, mixing, memory))


def single(*arrays: np.ndarray) -> list[np.ndarray]:
    """The arrays in the precision that simulation uses."""
    return [np.ascontiguousarray(array, np.float32) for array in arrays]


class Daily(Model):
    """The engine's side of a daily model. A subclass supplies `days` and `under`."""

    phases: Phases | None

    stride = STRIDE
    lanes = 1
    memoryless = True

    def days(self, stream: Stream, years: Years) -> Float[Array, "366 year lane series"]:
        """The values of the block's own years."""
        raise NotImplementedError

    def under(self, draw: Any) -> Self:
        """The model with each lane's own changes to its parameters."""
        raise NotImplementedError

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        number = year + jnp.arange(-1, self.stride, dtype=jnp.int32)
        positive = None if self.phases is None else self.phases.positive(stream, number)
        years = Years(number, is_leap(stream.start_year + number), positive)
        real = real_steps(366, stream.start_year + number[1:])
        values = jnp.where(real[:, :, None, None], self.days(stream, years), 0)
        labels = {} if positive is None else {"phase": 2 * positive[1:].astype(jnp.int8) - 1}
        return state, Block(jnp.swapaxes(values, 2, 3), labels, {})
