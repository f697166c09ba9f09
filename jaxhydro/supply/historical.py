"""The record's own answer: the storage that the system would have held, and the sequent-peak storage."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax
from jaxtyping import Array, Float

from jaxhydro.common.dates import as_times, calendar_months
from jaxhydro.common.errors import InputError, notify
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import as_record, axis, step
from jaxhydro.records.selection import weighted_sum
from jaxhydro.records.totals import annual, monthly
from jaxhydro.runoff.line import Line, inflows
from jaxhydro.supply.balance import Balance, balance
from jaxhydro.supply.doubts import announce_doubts
from jaxhydro.supply.network.balance import restriction_level
from jaxhydro.supply.network.cases import Shape, demand_pattern, table_of
from jaxhydro.supply.network.feeds import Feeds, Weights, settle, through_lines
from jaxhydro.supply.network.labels import described, in_file_order, reservoir_coords
from jaxhydro.supply.network.operate import full, trace
from jaxhydro.supply.observed_years import sequent_peak
from jaxhydro.supply.risk import as_demand
from jaxhydro.supply.supply import as_case
from jaxhydro.supply.system import System

Sums = Float[np.ndarray, "step year sum 1"]


def historical_storage(record: Any, system: System, demand: float, *, start_month: int | None = None) -> xr.Dataset:
    """Run the system, from full, over the longest unbroken run of whole years in a record.

    Args:
        record: a record, or a fit, whose record is used.
        system: the reservoirs and their rules.
        demand: a volume a year, in the system's unit.
        start_month: the month in which years begin. By default that of the fit or the annual record, and otherwise
            the record's first month.

    Returns:
        `inflow`, `supplied` and closing `storage` at each step. One plain reservoir also has `sequent_peak`, the
        capacity that would have supplied the whole demand. For any other system `storage` is by `reservoir`, and each
        step has its `restriction` level, `cut`, `shortfall`, `outlet_shortfall`, `backup`, `evaporation`, `release`,
        `spill` and `transferred`.

    Example:
        >>> jh.historical_storage(record, system, 550)["storage"].min()
    """
    if not isinstance(system, System):
        raise InputError("Pass a record or a fit, then a jh.System, then a demand.")
    demand, by_month = as_demand(demand), system.rules.step == "month"
    if isinstance(record, Fit):
        start_month = record.record.attrs.get("start_month", 1) if start_month is None else start_month
        record = record.months if by_month and record.months is not None else record.record
    record = as_record(record)
    if step(record) == "year" and by_month:
        raise InputError("The reservoir has a monthly step, so its history needs a monthly or daily record.")
    yearly = _years_of(record, start_month)
    start_month = yearly.attrs["start_month"]
    feeds = settle(system, yearly, start_month)
    if not system.plain:
        announce_doubts(system, feeds.millimetre)
    sums = _longest_unbroken(_weighted(yearly, feeds.sums))
    years = len(sums)
    if by_month:
        months = 12 * sums["year"].values[0] + start_month - 1 + np.arange(12 * years)
        sums = _weighted(monthly(record), feeds.sums).reindex(time=as_times(months))
        if sums.isnull().any():
            raise InputError("A multi-day total spans two months of the record, so their inflows are not known.")
    by_step, dim = sums.values.reshape(years, -1, len(feeds.sums), 1).swapaxes(0, 1), axis(sums)
    with jax.enable_x64(True):
        history = (_of_one if system.plain else _of_several)(by_step, feeds, system, demand, start_month)
    return history.rename(step=dim).assign_coords({dim: sums[dim].values, "demand": demand})


def _years_of(record: xr.Dataset, start_month: int | None) -> xr.Dataset:
    if start_month is None and step(record) == "year":
        start_month = int(record.attrs.get("start_month", 1))
    elif start_month is None:
        start_month = int(calendar_months(record["time"].values[0]) + 1)
    yearly = annual(record, start_month)
    if (stated := yearly.attrs["start_month"]) != start_month:
        raise InputError(
            f"These annual totals start in month {stated}, and cannot be cut again at month {start_month}."
        )
    return yearly


def _weighted(record: xr.Dataset, sums: list[Weights]) -> xr.DataArray:
    return xr.concat([weighted_sum(record, each) for each in sums], "sum").T


def _of_one(sums: Sums, feeds: Feeds, system: System, demand: float, start_month: int) -> xr.Dataset:
    shares = np.tile(demand_pattern(system, start_month), sums.shape[1])
    inflow, closed = jax.device_get(_trace(sums[:, :, 0], feeds.wholes[0].line, as_case(system, demand), shares))
    volume, series = (
        {"units": feeds.volume_unit},
        {"inflow": inflow, "supplied": closed.supplied, "storage": closed.storage},
    )
    fields: dict[str, Any] = {name: ("step", values, volume) for name, values in series.items()}
    return xr.Dataset(fields | {"sequent_peak": ((), sequent_peak(inflow - demand * shares), volume)})


@jax.jit
def _trace(rain: Float[Array, "step year 1"], line: Line, case: Any, shares: Array) -> tuple[Array, Balance]:
    def advance(opening: Array, given: tuple[Array, Array]) -> tuple[Array, Balance]:
        closed = balance(opening, *given, case)
        return closed.storage, closed

    inflow = inflows(rain, line)[..., 0].T.ravel()
    return inflow, lax.scan(advance, case.capacity, (inflow, shares))[1]


def _of_several(sums: Sums, feeds: Feeds, system: System, demand: float, start_month: int) -> xr.Dataset:
    table, tree = table_of(system, demand, start_month, feeds.millimetre, np.float64)
    shape, unit = Shape(feeds.wiring(system), tree), feeds.volume_unit
    series = np.swapaxes(jax.jit(through_lines)(jnp.asarray(sums), *feeds.lines(np.float64)), 0, 1)
    run = trace(
        full(shape, table, 1), series.reshape(-1, *series.shape[2:]), np.tile(table, (len(series), 1)), shape, True
    )
    storage, switches, flows = jax.tree.map(lambda each: np.asarray(each)[..., 0], run[1])
    fields: dict[str, Any] = {name: ("step", each, described(name, unit)) for name, each in flows._asdict().items()}
    level = np.asarray(restriction_level(switches, len(system.rules.restrictions)))
    fields["restriction"] = "step", level, {"long_name": "the deepest restriction that is on; 0 if there is none"}
    fields["storage"] = ("step", "reservoir"), in_file_order(system, storage), {"units": unit}
    return xr.Dataset(fields, reservoir_coords(system, unit))


def _longest_unbroken(totals: xr.DataArray) -> xr.DataArray:
    edges = np.flatnonzero(np.diff(np.concatenate([[0], totals.notnull().values.all(1), [0]])))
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
