"""The record's own answer: the storage that the reservoir would have held, and the sequent-peak storage."""

from typing import Any

import jax
import numpy as np
import xarray as xr
from jax import lax
from jaxtyping import Array, Float

from jaxhydro.common.errors import InputError, notify
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import as_record, axis, step
from jaxhydro.records.totals import annual, monthly
from jaxhydro.runoff.line import Line, inflows
from jaxhydro.supply.balance import Balance, balance
from jaxhydro.supply.catchment import average, gauge
from jaxhydro.supply.observed_years import sequent_peak
from jaxhydro.supply.risk import as_demand
from jaxhydro.supply.supply import as_case, demand_pattern
from jaxhydro.supply.system import System


def historical_storage(record: Any, system: System, demand: float, *, start_month: int | None = None) -> xr.Dataset:
    """Run the reservoir, from full, over the longest unbroken run of whole years in a record (or a fit's record).

    Gives `inflow`, `supplied` and closing `storage` at each step. `sequent_peak` is the capacity that would have
    supplied the whole demand with no restriction and no failure. Years begin in `start_month`: by default that of the
    fit or the annual record, and otherwise the record's first month.
    """
    if not isinstance(system, System):
        raise InputError("Pass a record or a fit, then a jh.System, then a demand.")
    demand, by_month = as_demand(demand), system.reservoir.step == "month"
    if isinstance(record, Fit):
        start_month = record.record.attrs.get("start_month", 1) if start_month is None else start_month
        record = record.months if by_month and record.months is not None else record.record
    record = as_record(record)
    if step(record) == "year" and by_month:
        raise InputError("The reservoir has a monthly step, so its history needs a monthly or daily record.")
    if start_month is None and step(record) == "year":
        start_month = int(record.attrs.get("start_month", 1))
    elif start_month is None:
        start_month = int(record["time"].values[0].astype("datetime64[M]").astype(int) % 12 + 1)
    yearly = annual(record, start_month)
    if (stated := yearly.attrs["start_month"]) != start_month:
        raise InputError(
            f"These annual totals start in month {stated}, and cannot be cut again at month {start_month}."
        )
    start_month = stated
    catchment = gauge(system, yearly, start_month)
    rain = _longest_unbroken(average(yearly, catchment.variable, catchment.weights))
    years = len(rain)
    if by_month:
        months = 12 * (rain["year"].values[0] - 1970) + start_month - 1 + np.arange(12 * years)
        rain = average(monthly(record), catchment.variable, catchment.weights)
        rain = rain.reindex(time=months.astype("datetime64[M]").astype("datetime64[s]"))
        if rain.isnull().any():
            raise InputError("A multi-day total spans two months of the record, so their inflows are not known.")
    shares = np.tile(demand_pattern(system, start_month), years)
    with jax.enable_x64(True):
        by_step = rain.values.astype(float).reshape(years, -1).T[..., None]
        inflow, closed = jax.device_get(_trace(by_step, catchment.line, as_case(system, demand), shares))
    peak = sequent_peak(inflow - demand * shares)
    dim, volume = axis(rain), {"units": catchment.volume_unit}
    series = {"inflow": inflow, "supplied": closed.supplied, "storage": closed.storage}
    fields: dict[str, Any] = {name: (dim, values, volume) for name, values in series.items()}
    return xr.Dataset(fields | {"sequent_peak": ((), peak, volume)}, {dim: rain[dim].values, "demand": demand})


@jax.jit
def _trace(rain: Float[Array, "step year 1"], line: Line, case: Any, shares: Array) -> tuple[Array, Balance]:
    def advance(opening: Array, given: tuple[Array, Array]) -> tuple[Array, Balance]:
        closed = balance(opening, *given, case)
        return closed.storage, closed

    inflow = inflows(rain, line)[..., 0].T.ravel()
    return inflow, lax.scan(advance, case.capacity, (inflow, shares))[1]


def _longest_unbroken(totals: xr.DataArray) -> xr.DataArray:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], totals.notnull().values, [0]])))
    if not len(edges):
        raise InputError("The record has no year that is complete at every site of the catchment.")
    first, end = edges.reshape(-1, 2)[np.argmax(edges[1::2] - edges[::2])]
    if len(edges) > 2:
        years = totals["year"].values
        notify(
            f"The record has gaps, so its storage is traced over its longest unbroken run, {years[first]} to "
            f"{years[end - 1]}."
        )
    return totals[first:end]
