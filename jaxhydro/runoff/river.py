"""A runoff model around a daily weather model: generated rain and evaporation become flow inside the engine."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.calendar import LEAP_DAY, MONTH_OF_DAY
from jaxhydro.core.model import Block, Rework, Wrapper, next_block
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import Pytree, static
from jaxhydro.numerics.fusion import own_pass
from jaxhydro.runoff.error import TRICKLE, Drawn, FlowError
from jaxhydro.runoff.stores import RunoffModel

WARM_UP_YEARS = 16


class Areal(Pytree):
    """Each catchment's weighted sum of some of a model's series."""

    weights: Float[ArrayLike, "catchment series"]
    columns: tuple[tuple[int, ...], ...] = static()  # those with any weight, which are few

    @classmethod
    def of(cls, weights: Float[np.ndarray, "catchment series"]) -> "Areal":
        return cls(weights.astype(np.float32), tuple(tuple(np.flatnonzero(row).tolist()) for row in weights))

    def __call__(self, values: Float[Array, "366 series lane"]) -> Float[Array, "366 catchment lane"]:
        rows = zip(jnp.asarray(self.weights), self.columns, strict=True)
        return jnp.stack([sum(row[column] * values[:, column] for column in columns) for row, columns in rows], axis=1)


class AverageYear(Rework):
    """A daily model with more series, which are the same in every year."""

    values: Float[ArrayLike, "366 series"]

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        added = jnp.where(block.real[..., None], jnp.asarray(self.values)[:, None], 0)[..., None]
        added = jnp.broadcast_to(added, (*added.shape[:3], stream.lanes))
        return block._replace(values=jnp.concatenate([block.values, added], axis=2))


class Made(NamedTuple):
    """A block of weather, and its flow before any error."""

    weather: Block
    flow: Float[Array, "year 366 catchment lane"]
    # Totals of flow and rain, in the parts of each calendar year before and after the water year turns.
    totals: Float[Array, "year 2 2 catchment lane"] | None


class State(NamedTuple):
    weather: Any
    stores: Any
    ahead: Made | None = None
    drawn: Drawn | None = None
    factor: Float[Array, "catchment lane"] | None = None  # of the water year that is under way


class River(Wrapper):
    """The weather's series, and then each catchment's flow in mm.

    The stores warm up on the weather before year 0. A water year's error needs its whole total, so with an error the
    weather and its flow are kept one block ahead.
    """

    runoff: RunoffModel  # on [catchment, 1]
    rain: Areal
    evap: Areal
    error: FlowError | None

    def start(self, stream: Stream) -> State:
        fresh, lead = self.inner.start(stream), int(self.error is not None)
        blocks = math.ceil(WARM_UP_YEARS / self.stride) + lead
        like = jnp.zeros((len(self.rain.columns), stream.lanes), jnp.float32)
        state = State(fresh, self.runoff.start(like))
        if self.error is not None:
            made = jax.eval_shape(self._make, state, stream, jnp.int32(0))[1]
            nothing = jax.tree.map(lambda each: jnp.ones(each.shape, each.dtype), made)  # no year from 0 depends on it
            state = State(*state[:2], nothing, self.error.start(stream, -blocks * self.stride - 1), like)

        def warm(state: State, year: Array) -> tuple[State, None]:
            return restarted(self.advance(state, stream, year)[0], year + (1 + lead) * self.stride), None

        def restarted(state: State, next_year: Array) -> State:
            """From year 0 the weather is what it would be with no runoff, even if it has a memory."""
            weather = jax.tree.map(lambda new, old: jnp.where(next_year == 0, new, old), fresh, state.weather)
            return state._replace(weather=weather)

        return lax.scan(warm, state, self.stride * jnp.arange(-blocks, 0, dtype=jnp.int32))[0]

    def advance(self, state: State, stream: Stream, year: Int[Array, ""]) -> tuple[State, Block]:
        if self.error is None:
            state, now = self._make(state, stream, year)
            return state, _joined(now.weather, now.flow)
        made, drawn, running = state.ahead, state.drawn, state.factor
        state, ahead = self._make(state, stream, year + self.stride)
        assert made and drawn and running is not None and made.totals is not None and ahead.totals is not None
        totals = made.totals[:, 1] + jnp.concatenate([made.totals[1:, 0], ahead.totals[:1, 0]])
        drawn, factors = self.error.factors(drawn, stream, year, totals[:, 0], totals[:, 1])
        before = jnp.concatenate([running[None], factors[:-1]])
        flow = made.flow * jnp.where(self._turned()[None], factors[:, None], before[:, None])
        return state._replace(ahead=ahead, drawn=drawn, factor=factors[-1]), _joined(made.weather, flow)

    def _turned(self) -> Bool[Array, "366 catchment 1"]:
        """Whether each day is in the water year that starts in its own calendar year."""
        assert self.error is not None
        return jnp.asarray(self.error.month)[None, :, None] <= MONTH_OF_DAY[:, None, None]

    def _make(self, state: State, stream: Stream, year: Int[Array, ""]) -> tuple[State, Made]:
        weather, block = next_block(self.inner, state.weather, stream, year)

        def one_year(stores: Any, index: Array) -> tuple[Any, tuple[Array, Array | None]]:
            values, leap = block.values[:, index], block.real[LEAP_DAY, index]
            rain = self.rain(values)
            stores, flow = through_a_year(self.runoff, stores, rain - self.evap(values), leap, stream)
            if self.error is None:
                return stores, (flow, None)
            flow, turned = flow + TRICKLE * block.real[:, index, None, None], self._turned()
            totals = [[jnp.where(part, each, 0).sum(0) for each in (flow, rain)] for part in (~turned, turned)]
            return stores, (flow, jnp.array(totals))

        stores, made = lax.scan(one_year, state.stores, jnp.arange(self.stride, dtype=jnp.int32))
        return state._replace(weather=weather, stores=stores), Made(block, *made)


def through_a_year(
    model: RunoffModel, stores: Any, net: Float[Array, "366 ..."], leap: Bool[Array, ""], stream: Stream
) -> tuple[Any, Float[Array, "366 ..."]]:
    """In a common year no time passes on 29 February: the days close up, and the spare step at the end is undone."""
    closed_up = jnp.concatenate([net[:LEAP_DAY], net[LEAP_DAY + 1 :], net[-1:]])
    stores, fluxes = model.run(stores, jnp.where(leap, net, closed_up), 365 + leap.astype(jnp.int32))
    flow = own_pass(lambda: fluxes.flow, stream.runtime_true)
    return stores, jnp.where(leap, flow, jnp.concatenate([flow[:LEAP_DAY], 0 * flow[:1], flow[LEAP_DAY:-1]]))


def _joined(weather: Block, flow: Float[Array, "year 366 catchment lane"]) -> Block:
    return weather._replace(values=jnp.concatenate([weather.values, jnp.swapaxes(flow, 0, 1)], axis=2))
