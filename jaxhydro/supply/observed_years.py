"""The yield over the observed years, from observed and from modelled inflow, to show what the runoff step adds."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError
from jaxhydro.models.fit import Fit
from jaxhydro.models.river.fit import RiverFit
from jaxhydro.records.record import step
from jaxhydro.records.totals import monthly
from jaxhydro.runoff.inputs import WARM_UP_DAYS
from jaxhydro.runoff.line import inflows
from jaxhydro.supply.catchment import Gauged, average, observed_inflow
from jaxhydro.supply.network.cases import demand_pattern
from jaxhydro.supply.system import System
from jaxhydro.transforms.donors import by_year

OBSERVED, MODELLED, WITH_ERROR = "Observed inflow", "Modelled inflow", "Modelled, with its error"
_REPLICATES = 300
_LEAST_YEARS, _LEAST_DAYS = 5, 355
_HALVINGS = 30

Inflows = Float[np.ndarray, "replicate year step"]


class ObservedYears(NamedTuple):
    table: pd.DataFrame  # by source of inflow: the yield, its change from the observed, and the error's 5% and 95%
    years: int
    step: str


def steady_yield(
    inflow: Inflows, capacity: float, pattern: Float[np.ndarray, "step"]
) -> Float[np.ndarray, "replicate"]:
    """The largest demand that is met in full throughout, with no restriction, from a full reservoir."""
    shares, inflow = np.tile(pattern, inflow.shape[1]), inflow.reshape(len(inflow), -1)
    low, high = np.zeros(len(inflow)), np.full(len(inflow), (capacity + np.abs(inflow).sum(1).max()) / shares.sum())
    for _ in range(_HALVINGS):
        demand = (low + high) / 2
        met = sequent_peak(inflow - demand[:, None] * shares) <= capacity
        low, high = np.where(met, demand, low), np.where(met, high, demand)
    return low


def sequent_peak(surplus: Float[np.ndarray, "*replicate time"]) -> Float[np.ndarray, "*replicate"]:
    """The deepest drawdown from full, given each step's inflow less its demand."""
    mass = np.cumsum(np.insert(surplus, 0, 0, axis=-1), axis=-1)
    return (np.maximum.accumulate(mass, axis=-1) - mass).max(-1)


def over_observed_years(
    fit: Fit, record: xr.Dataset, system: System, catchment: Gauged, seed: int
) -> ObservedYears | None:
    """None unless inflow is both modelled and observed. The years without gaps are joined end to end."""
    start_month = int(fit.record.attrs.get("start_month", 1))
    if catchment.observed is not None:
        sources = _of_the_line(record, system, catchment, start_month, seed)
    elif isinstance(fit, RiverFit) and catchment.variable == "flow" and "flow" in fit.runoff.record:
        sources = _of_a_runoff_model(fit, catchment, system.rules.step == "month", seed)
    else:
        return None
    _, years, steps = sources[OBSERVED].shape
    if years < _LEAST_YEARS:
        raise InputError(f"That takes {_LEAST_YEARS} years in which inflow is both observed and modelled, not {years}.")
    pattern = demand_pattern(system, start_month) if steps > 1 else np.ones(1)
    found = {name: steady_yield(each, system.capacity, pattern) for name, each in sources.items()}
    table = pd.DataFrame({"yield": {name: np.median(each) for name, each in found.items()}}).rename_axis("inflow")
    table["change"] = table["yield"] / (table["yield"][OBSERVED] or np.nan) - 1
    if WITH_ERROR in found:
        table.loc[WITH_ERROR, ["5%", "95%"]] = np.percentile(found[WITH_ERROR], [5, 95])
    return ObservedYears(table, years, "month" if steps > 1 else "year")


def _through(catchment: Gauged, values: Inflows, scatter: Float[np.ndarray, "replicate year"] | float = 0.0) -> Inflows:
    with jax.enable_x64(True):
        return np.asarray(inflows(jnp.asarray(values.T, float), catchment.line, np.transpose(scatter))).T


def _of_the_line(
    record: xr.Dataset, system: System, catchment: Gauged, start_month: int, seed: int
) -> dict[str, Inflows]:
    assert catchment.observed is not None
    rain, inflow = (catchment.observed[name].values[None, :, None] for name in ("rain", "inflow"))
    flows = observed_inflow(system)
    if system.rules.step == "month" and "year" not in (step(record), step(flows)):
        pair = xr.Dataset({"rain": average(monthly(record), catchment.variable, catchment.weights)})
        pair["inflow"] = flows["flow"].isel(site=0, drop=True)
        years, values = by_year(pair.expand_dims(site=["all"]), (("rain", "all"), ("inflow", "all")), start_month)
        whole = np.isfinite(values).all((1, 2)) & np.isin(years, catchment.observed["year"].values)
        rain, inflow = np.moveaxis(values[whole], -1, 0)[:, None]
    sources = {OBSERVED: inflow, MODELLED: _through(catchment, rain)}
    if catchment.noise:
        scatter = catchment.noise * np.random.default_rng(seed).standard_normal((_REPLICATES, rain.shape[1]))
        sources[WITH_ERROR] = _through(catchment, rain.repeat(_REPLICATES, 0), scatter)
    return sources


def _of_a_runoff_model(river: RiverFit, catchment: Gauged, by_month: bool, seed: int) -> dict[str, Inflows]:
    runoff, sites = river.runoff, list(catchment.weights)
    record = runoff.record.sel(site=sites)
    flows = {OBSERVED: record, MODELLED: runoff.simulate(record)}
    if river.settings["error"] and not runoff.without_error(sites):
        flows[WITH_ERROR] = runoff.simulate(record, _REPLICATES, seed)
    days = {name: np.atleast_2d(average(each, "flow", catchment.weights).values) for name, each in flows.items()}
    # Every source is summed over the same days.
    modelled = np.isfinite(days[MODELLED][0])
    used = np.isfinite(days[OBSERVED][0]) & modelled & (modelled.cumsum() > WARM_UP_DAYS)
    month = record["time"].values.astype("datetime64[M]").astype(int)
    month -= month[0] // 12 * 12
    size = 12 * (month[-1] // 12 + 1)
    whole = np.bincount(month, used, size).reshape(-1, 12).sum(1) >= _LEAST_DAYS
    sources = {}
    for name, values in days.items():
        months = np.array([np.bincount(month[used], each[used], size).reshape(-1, 12)[whole] for each in values])
        sources[name] = _through(catchment, months if by_month else months.sum(2, keepdims=True))
    return sources
