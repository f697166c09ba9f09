"""Simulation of the multi-site Box-Cox models: the AR(1) family, the hidden Markov family, and any mixture of them.

Both are cases of one recursion: an AR(1) whose mean and spread follow a two-state chain. It runs on
b = (y / scale)^λ = 1 + λz, which is near 1 in any unit, so float32 is enough.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax
from jaxtyping import Array, ArrayLike, Bool, Float, Int

from jaxhydro.core.model import Block, Model
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.numerics.fusion import own_pass
from jaxhydro.numerics.powers import power

# Nearer to zero than this, 1 + λz loses z in float32. The distributions at 0 and 0.001 cannot be told apart.
_LEAST_LAMBDA = 1e-3
_LARGEST = float(np.finfo(np.float32).max)
_TABLE_DRAWS, _MOST_SITES_PADDED = 8192, 12
_SHOCK, _SWITCH, _FIRST = "box_cox.shock", "box_cox.switch", "box_cox.first"


class Draws(NamedTuple):
    """Parameter draws of one model, in the data's own unit. The state axis is (dry, wet), or has length 1."""

    m: Float[np.ndarray, "draw state site"]
    s: Float[np.ndarray, "draw state site"]
    lam: Float[np.ndarray, "draw site"]
    phi: Float[np.ndarray, "draw site"]
    correlation: Float[np.ndarray, "draw site site"]
    p_wet_to_dry: Float[np.ndarray, "draw"] | None = None
    p_dry_to_wet: Float[np.ndarray, "draw"] | None = None


class _Parameters(NamedTuple):
    centre: Float[ArrayLike, "2 site draw"]
    spread: Float[ArrayLike, "2 site draw"]
    power: Float[ArrayLike, "site draw"]
    phi: Float[ArrayLike, "site draw"]
    floor: Float[ArrayLike, "site draw"]  # the departure at which a value is zero
    cap: Float[ArrayLike, "site draw"]
    root: Float[ArrayLike, "site site draw"]  # Cholesky factor of the correlation
    p_wet_after: Float[ArrayLike, "2 draw"]


class _State(NamedTuple):
    own: _Parameters  # the draw axis now runs over lanes
    departure: Float[Array, "site lane"]  # what the next year inherits: φ times this year's departure
    wet: Bool[Array, "lane"]


def _correlate(root: Float[Array, "site site lane"], noise: Float[Array, "year site lane"]) -> Float[Array, "..."]:
    """Each lane has its own matrix, so a sum of columns beats a batched matrix product."""
    return sum(
        (root[None, :, j] * noise[:, None, j] for j in range(1, len(root))), root[None, :, 0] * noise[:, None, 0]
    )


class BoxCox(Model):
    """A table of parameter draws, of which each replicate takes one."""

    table: _Parameters
    inherited_root: Float[Array, "site site draw"]  # a square root of the stationary covariance of φ · departure
    cumulative: Float[np.ndarray, "draw"]
    scale: Float[np.ndarray, "site"]
    origin: Float[np.ndarray, "site"] | None  # added to every value, where the record has negative flows
    limit: Float[np.ndarray, "site"] | None  # if some draws have no cap, the level above which values are counted
    switching: bool = static()

    def start(self, stream: Stream) -> _State:
        draw = stream.pick(self.cumulative)
        own = jax.tree.map(lambda column: column[..., draw], self.table)
        noise = stream.annual_normal(_FIRST, 0, 2, len(self.scale))[:1]
        after_dry, after_wet = own.p_wet_after
        wet = stream.uniform(_SWITCH, -1) * (after_dry + 1 - after_wet) < after_dry
        return _State(own, _correlate(self.inherited_root[..., draw], noise)[0], wet)

    def advance(self, state: _State, stream: Stream, year: Int[Array, ""]) -> tuple[_State, Block]:
        own, wet = jax.tree.map(jnp.asarray, state.own), state.wet
        centre, spread = own.centre[:1], own.spread[:1]
        if self.switching:

            def switch(wet: Array, chance: Array) -> tuple[Array, Array]:
                wet = chance < jnp.where(wet, own.p_wet_after[1], own.p_wet_after[0])
                return wet, wet

            wet, path = lax.scan(switch, wet, stream.uniform(_SWITCH, year + jnp.arange(self.stride)))
            centre = jnp.where(path[:, None], own.centre[1:], centre)
            spread = jnp.where(path[:, None], own.spread[1:], spread)

        def persist(inherited: Array, shock: Array) -> tuple[Array, Array]:
            return own.phi * jnp.maximum(inherited + shock, own.floor), inherited

        shocks = spread * _correlate(own.root, stream.annual_normal(_SHOCK, year, self.stride, len(self.scale)))
        departure, inherited = lax.scan(persist, state.departure, shocks)

        def untransformed() -> Array:
            # Past the end of the transform's range, a value is 0 when λ > 0 and the cap when λ < 0.
            # Infinity would make a gradient NaN.
            beyond = jnp.where(own.power > 0, 0, np.float32(1e30))[None]
            ratio = power(centre + inherited + shocks, own.power[None], beyond)
            return jnp.minimum(self.scale[None, :, None] * ratio, own.cap[None])

        values = own_pass(untransformed, stream.runtime_true)  # or each of its users would work it out again
        counts = {"capped": _count(values >= own.cap[None])}
        if self.limit is not None:
            counts["uncapped"] = _count(values > self.limit[None, :, None])
        values = values if self.origin is None else values + self.origin[None, :, None]
        return _State(own, departure, wet), Block(values[None], {}, counts)


def _count(marked: Bool[Array, "year site lane"]) -> Int[Array, "year lane"]:
    return jnp.asarray(sum(marked[:, site].astype(jnp.int32) for site in range(marked.shape[1])))


def box_cox(
    models: Sequence[Draws],
    probabilities: Sequence[float],
    cap: Float[np.ndarray, "*model site"],
    origin: Float[np.ndarray, "site"] | None = None,
    *,
    cap_all: bool = True,
) -> BoxCox:
    """The simulator for a mixture of models (often of one), given the most that each site may have above `origin`.

    Fits in stored format 1 cap only the draws with λ < 0, and so need `cap_all` false.
    """
    scale = np.median(models[0].m, axis=(0, 1))
    limits = np.broadcast_to(np.minimum(cap, _LARGEST), (len(models), len(scale)))
    tables = [
        _tabulate(draws, scale, np.where((draws.lam < 0) | cap_all, limit, _LARGEST))
        for draws, limit in zip(models, limits, strict=True)
    ]
    weights = np.concatenate([np.full(len(d.m), p / len(d.m)) for d, p in zip(models, probabilities, strict=True)])
    # Small tables are padded to one size, so that the mode, a posterior and a mixture share a compiled program.
    spare = -len(weights) % _TABLE_DRAWS if len(scale) <= _MOST_SITES_PADDED else 0

    def joined(*parts: np.ndarray) -> np.ndarray:
        column = np.zeros((*parts[0].shape[1:], len(weights) + spare), np.float32)
        column[..., : len(weights)] = np.moveaxis(np.concatenate(parts), 0, -1)
        return column

    table, inherited_root = jax.tree.map(joined, *tables)
    cumulative = np.append(np.cumsum(weights) / weights.sum(), np.ones(spare))
    switching = any(draws.p_wet_to_dry is not None for draws in models)
    return BoxCox(
        table,
        inherited_root,
        cumulative.astype(np.float32),
        scale.astype(np.float32),
        origin.astype(np.float32) if origin is not None and origin.any() else None,
        None if cap_all else limits[0].astype(np.float32),
        switching,
    )


def _tabulate(draws: Draws, scale: np.ndarray, cap: np.ndarray) -> tuple[_Parameters, np.ndarray]:
    """The recursion's coefficients, worked out in float64, with the draw axis first."""
    count, _, sites = draws.m.shape
    lam = np.where(draws.lam < 0, -1, 1) * np.maximum(np.abs(draws.lam), _LEAST_LAMBDA)
    centre = np.broadcast_to((draws.m / scale) ** lam[:, None], (count, 2, sites))
    spread = centre * draws.s / draws.m * (lam * np.sqrt(1 - draws.phi**2))[:, None]
    if draws.p_wet_to_dry is None or draws.p_dry_to_wet is None:
        p_wet_after = np.zeros((count, 2))
    else:
        p_wet_after = np.stack([draws.p_dry_to_wet, 1 - draws.p_wet_to_dry], axis=1)
    floor = np.where(lam > 0, -centre[:, 0], -np.inf)
    stationary = draws.correlation / (1 - draws.phi[:, :, None] * draws.phi[:, None, :])
    inherited_root = (draws.phi * spread[:, 0])[:, :, None] * np.linalg.cholesky(stationary)
    root = np.linalg.cholesky(draws.correlation)
    return _Parameters(centre, spread, 1 / lam, draws.phi, floor, cap, root, p_wet_after), inherited_root
