"""The Australian Water Balance Model (Boughton 2004)."""

import math
from collections.abc import Iterable
from typing import Any, ClassVar, NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.runoff.stores import Fluxes, Range, RunoffModel, between, mornings, spread_over

AREAS = (0.134, 0.433, 0.433)


class Stores(NamedTuple):
    soil: Float[Array, "3 ..."]
    routing: Float[Array, "2 ..."]  # baseflow, and surface runoff


class AWBM(RunoffModel):
    c1: Float[ArrayLike, "..."]  # the soil stores' capacities, mm
    c2: Float[ArrayLike, "..."]
    c3: Float[ArrayLike, "..."]
    bfi: Float[ArrayLike, "..."]  # the share of excess that becomes baseflow
    kb: Float[ArrayLike, "..."]  # the share that the baseflow store keeps each day
    ks: Float[ArrayLike, "..."]  # the same for the surface store

    ranges: ClassVar = {
        **dict.fromkeys(("c1", "c2", "c3"), Range(0.0, 1e5, 0.0, 3000.0)),
        "bfi": Range(0.0, 1.0, 0.0, 1.0),
        "kb": Range(0.0, 1.0, 0.0, 0.999),
        "ks": Range(0.0, 1.0, 0.0, 0.99),
    }
    generations, generations_apart, niches = 140, 40, ("c1", "bfi")

    @classmethod
    def from_unit_cube(cls, point: Float[Array, "6 ..."]) -> Self:
        capacities = 5 * jnp.sinh(math.asinh(cls.ranges["c1"].high / 5) * point[:3])
        kb, ks = (
            -jnp.expm1(between(0, math.log(1 - cls.ranges[name].high), share))
            for name, share in (("kb", point[4]), ("ks", point[5]))
        )
        return cls(capacities[0], capacities[1], capacities[2], point[3], kb, ks)

    def named(self) -> dict[str, Any]:
        return {
            "c1": self.c1,
            "c2": jnp.minimum(self.c2, self.c3),
            "c3": jnp.maximum(self.c2, self.c3),
            "bfi": jnp.where(jnp.less(self.kb, self.ks), 1 - jnp.asarray(self.bfi), self.bfi),
            "kb": jnp.maximum(self.kb, self.ks),
            "ks": jnp.minimum(self.kb, self.ks),
        }

    def start(self, like: Float[Array, "..."]) -> Stores:
        return Stores(jnp.zeros((3, *like.shape), like.dtype), jnp.zeros((2, *like.shape), like.dtype))

    def run(
        self, stores: Stores, net: Float[Array, "day ..."], days: Int[ArrayLike, ""] | None = None
    ) -> tuple[Stores, Fluxes]:
        c1, c2, c3, bfi, kb, ks = spread_over(stores.soil[0], self.c1, self.c2, self.c3, self.bfi, self.kb, self.ks)
        capacity, share, kept = jnp.stack([c1, c2, c3]), jnp.stack([bfi, 1 - bfi]), jnp.stack([kb, ks])

        soil, level = mornings(lambda level, net: jnp.clip(level + net[None], 0, capacity), stores.soil, net, days)
        excess = _over_the_catchment(jnp.maximum(level[:, each] - capacity[None, each] + net, 0) for each in range(3))
        drying = _over_the_catchment(jnp.clip(-net, 0, level[:, each]) for each in range(3))

        routing, held = mornings(
            lambda held, excess: kept * (held + share * excess[None]), stores.routing, excess, days
        )
        base, surface = ((1 - kept[None, each]) * (held[:, each] + share[None, each] * excess) for each in range(2))
        return Stores(soil, routing), Fluxes(base + surface, drying, jnp.zeros_like(base))

    def held(self, stores: Stores) -> Float[Array, "..."]:
        return _over_the_catchment(stores.soil) + stores.routing.sum(0)


def _over_the_catchment(depths: Iterable[Array]) -> Array:
    return jnp.asarray(sum(area * depth for area, depth in zip(AREAS, depths, strict=True)))
