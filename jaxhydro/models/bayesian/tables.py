"""From a sampler's unconstrained draws to labelled parameters in the data's unit, and on to the simulator's table."""

import math
from typing import Any

import jax
import numpy as np
import xarray as xr
from jaxtyping import Array, Float

from jaxhydro.models.annual.inputs import site_coords
from jaxhydro.models.bayesian.inputs import above_floors
from jaxhydro.models.bayesian.likelihood import Parameters, state_table
from jaxhydro.models.bayesian.model import Draws
from jaxhydro.models.bayesian.posterior import Posterior, Variant, correlation_by_distance
from jaxhydro.models.bayesian.zeros_and_gaps import ScaledRecord, observe
from jaxhydro.numerics.markov_filter import forward, smooth
from jaxhydro.records.record import unit, variables
from jaxhydro.samplers.evidence import relabel
from jaxhydro.samplers.target import call

STATES = ["dry", "wet"]
SWITCHES = ("p_wet_to_dry", "p_dry_to_wet")
_BATCH = 250
_MOST_ENTRIES = 8e6  # in the simulator's correlation matrices, which is what limits its draws at many sites
_LEAST_DRAWS = 100


def _parameters(model: Posterior, points: Array) -> tuple[Parameters, tuple[Array, ...]]:
    def one(point: Array) -> tuple[Parameters, tuple[Array, ...]]:
        theta = model.parameters(point)
        if model.correlation == "free":
            return theta, ()
        return theta._replace(correlation=point[:0]), model.decay(point)

    return jax.vmap(one)(points)


def labelled(model: Posterior, points: Float[np.ndarray, "chain draw slot"], totals: xr.Dataset) -> xr.Dataset:
    """The parameters of each draw, with the wet state the one whose m is higher on average over the sites."""
    lead, scale = points.shape[:2], np.asarray(model.scale)
    points = points.reshape(-1, points.shape[-1])
    regional = np.exp(points[:, model.slots.m]).reshape(len(points), model.states, -1) @ scale
    points = relabel(points, regional[:, 0] > regional[:, -1], model.swap)
    # Batches of one size, so that any number of draws takes one compilation.
    batches = np.resize(points, (math.ceil(len(points) / _BATCH), _BATCH, points.shape[1]))
    theta, decay = jax.tree.map(
        lambda *parts: np.concatenate(parts)[: len(points)].reshape(*lead, *parts[0].shape[1:]),
        *(call(_parameters, model, batch) for batch in batches),
    )
    draw, units = ("chain", "draw"), unit(totals, variables(totals)[0])
    coords = site_coords(totals) | {"chain": np.arange(lead[0]), "draw": np.arange(lead[1])}
    fields: dict[str, Any] = {
        name: ((*draw, "state", "site"), np.exp(logs) * scale, {"units": units} if units else {})
        for name, logs in (("m", theta.log_m), ("s", theta.log_s))
    }
    fields["lambda"] = ((*draw, "site"), theta.lam)
    if model.states == 1:
        fields["phi"] = ((*draw, "site"), theta.dynamics)
    else:
        fields |= {name: (draw, theta.dynamics[..., index]) for index, name in enumerate(SWITCHES)}
        coords["state"] = STATES
    if model.correlation != "free":
        fields["omega"] = (draw, decay[0], {"units": "km"})
        fields |= {"nugget": (draw, decay[1])} if model.correlation == "nugget" else {}
    elif len(scale) > 1:
        fields["correlation"] = ((*draw, "site", "other_site"), np.where(np.eye(len(scale)), 1, theta.correlation))
        coords["other_site"] = totals["site"].values
    table = xr.Dataset(fields, coords)
    return table if model.states == 2 else table.isel(state=0)


def distinct(draws: xr.Dataset, variant: Variant) -> xr.Dataset:
    """Each parameter once: without a pooled one's repeats, the constants, or the correlations' mirror image."""
    table = draws.reset_coords(drop=True)
    for name, pooled, axis in (
        ("lambda", variant.lam == "one", "site"),
        ("phi", variant.one_phi, "site"),
        ("s", variant.one_s, "state"),
    ):
        if pooled:
            table[name] = table[name].isel({axis: 0}, drop=True)
    if np.ptp(draws["lambda"].values) == 0:
        table = table.drop_vars("lambda")
    if "correlation" in table:
        sites, (one, other) = table["site"].values, np.triu_indices(table.sizes["site"], 1)
        pairs = {"pair": [f"{sites[a]}, {sites[b]}" for a, b in zip(one, other, strict=True)]}
        table = table.assign(correlation=(("chain", "draw", "pair"), table["correlation"].values[..., one, other]))
        table = table.assign_coords(pairs)
    return table


def simulation_draws(source: xr.Dataset, km: Float[np.ndarray, "site site"], share: float) -> Draws:
    total, sites = source.sizes["chain"] * source.sizes["draw"], source.sizes["site"]
    count = min(total, max(_LEAST_DRAWS, math.ceil(min(4 * total, _MOST_ENTRIES / sites**2) * share)))
    chosen = np.arange(count) * total // count
    columns = {str(name): each.values.reshape(total, *each.shape[2:])[chosen] for name, each in source.items()}
    correlation = columns.get("correlation", np.ones((count, 1, 1)))
    if "omega" in columns:
        nugget = columns.get("nugget", np.zeros(count))
        correlation = correlation_by_distance(km, columns["omega"][:, None, None], nugget[:, None, None], np)
    m, s = (columns[name].reshape(count, -1, sites) for name in ("m", "s"))
    phi = columns.get("phi", np.zeros((count, sites)))
    return Draws(m, s, columns["lambda"], phi, correlation, *map(columns.get, SWITCHES))


def _smoothed(thetas: Parameters, data: ScaledRecord) -> Array:
    def one(theta: Parameters) -> Array:
        return smooth(forward(state_table(theta, data)[0], *theta.dynamics)[1], *theta.dynamics)

    return jax.lax.map(one, thetas).mean(0)


def p_wet(draws: Draws, totals: xr.Dataset) -> Float[np.ndarray, "year"]:
    """The posterior probability that the region was wet in each year."""
    values = above_floors(totals)
    scale = np.nanmean(values, axis=0)
    switches = np.column_stack([np.asarray(draws.p_wet_to_dry), np.asarray(draws.p_dry_to_wet)])
    thetas = Parameters(np.log(draws.m / scale), np.log(draws.s / scale), draws.lam, switches, draws.correlation)  # type: ignore[arg-type]
    return call(_smoothed, thetas, observe(values / scale, persistent=False)).clip(0, 1)
