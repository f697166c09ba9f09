"""What the daily runoff models share. Days are on the first axis, and the rest match the parameters' shape."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.core.pytree import Pytree


class Fluxes(NamedTuple):
    """Where each day's water went, in mm. What a caller does not use is never computed."""

    flow: Float[Array, "day ..."]
    drying: Float[Array, "day ..."]  # evaporation from the stores, beyond what the day's own rain met
    exchange: Float[Array, "day ..."]  # gained from outside the catchment


class Range(NamedTuple):
    """The values that a parameter may take, and those that calibration searches."""

    least: float
    most: float
    low: float
    high: float


class RunoffModel(Pytree):
    """A pytree of parameters, all of one shape: catchments, candidates, replicates or any mix of them.

    Example:
        >>> model = jh.from_parameters("gr4j", {"x1": 350, "x2": -0.5, "x3": 90, "x4": 1.7}).to_jax()
        >>> jax.grad(lambda model: model(rain, evap).sum())(model).x1
    """

    ranges: ClassVar[dict[str, Range]]
    # The global search: its length, and the two parameters along which its optima lie apart.
    generations: ClassVar[int]
    generations_apart: ClassVar[int]
    niches: ClassVar[tuple[str, str]]

    @classmethod
    def from_unit_cube(cls, point: Float[Array, "parameter ..."]) -> Self:
        """The searched ranges, stretched so that a step matters about equally everywhere."""
        raise NotImplementedError

    @classmethod
    def of(cls, parameters: Mapping[str, Any], fixed: bool = False) -> Self:
        """The model for known parameters. If they are `fixed`, it need leave no room for them to change."""
        return cls(**parameters)

    def named(self) -> dict[str, Any]:
        """The parameters. Of several sets that give the same flow, the conventional one."""
        return {name: getattr(self, name) for name in self.ranges}

    def start(self, like: Float[Array, "..."]) -> Any:
        """The stores before the first day, for days of this shape and type."""
        raise NotImplementedError

    def run(
        self, stores: Any, net: Float[Array, "day ..."], days: Int[ArrayLike, ""] | None = None
    ) -> tuple[Any, Fluxes]:
        """Take rain less evaporation. The new stores are those after `days` days, or else after them all."""
        raise NotImplementedError

    def held(self, stores: Any) -> Float[Array, "..."]:
        """All the water in the catchment, in mm."""
        raise NotImplementedError

    def __call__(self, rain: Float[ArrayLike, "day ..."], evap: Float[ArrayLike, "day ..."]) -> Float[Array, "day ..."]:
        """Flow in mm a day, from rain and potential evaporation in mm a day, with no warm-up."""
        net = jnp.asarray(rain) - jnp.asarray(evap)
        parameters = [getattr(self, name) for name in self.ranges]
        shape = jnp.broadcast_shapes(net.shape[1:], *map(jnp.shape, parameters))
        net = jnp.expand_dims(net, range(1, len(shape) + 2 - net.ndim)).astype(jnp.result_type(net, *parameters, float))
        net = jnp.broadcast_to(net, (len(net), *shape))
        return self.run(self.start(net[0]), net)[1].flow


def spread_over(like: Float[Array, "..."], *parameters: ArrayLike) -> list[Float[Array, "..."]]:
    """Each parameter in the shape and type of a store."""
    return [jnp.broadcast_to(jnp.asarray(each, like.dtype), like.shape) for each in parameters]


def mornings(
    step: Callable[[Array, Array], Array],
    level: Float[Array, "..."],
    inputs: Float[Array, "day ..."],
    days: Int[ArrayLike, ""] | None,
) -> tuple[Float[Array, "..."], Float[Array, "day ..."]]:
    """A store's level after `days` days, and at the start of each day.

    Only the level is carried from day to day. Every flux follows from it afterwards, for all days at once.
    """
    last, levels = lax.scan(lambda level, today: (step(level, today), level), level, inputs)
    if days is not None:
        last = jnp.where(jnp.asarray(days) < len(levels), lax.dynamic_index_in_dim(levels, days, keepdims=False), last)
    return last, levels


def between(low: float, high: float, share: Float[Array, "..."]) -> Float[Array, "..."]:
    return low + (high - low) * share
