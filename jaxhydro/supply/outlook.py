"""From today's storage, the chance of restrictions and of running dry over the coming months."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.dates import as_times
from jaxhydro.common.errors import caution, cautions, collect_notices, listed, whole_number
from jaxhydro.common.words import percent
from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.core.model import Model
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import announcing
from jaxhydro.models.fit import Fit
from jaxhydro.models.resuming import resumed
from jaxhydro.records.selection import by_series
from jaxhydro.runoff.line import RAIN
from jaxhydro.supply import starting_point
from jaxhydro.supply.network.balance import State, restriction_level
from jaxhydro.supply.network.cases import Shape, table_of
from jaxhydro.supply.network.feeds import Weights
from jaxhydro.supply.network.labels import in_file_order, reservoir_coords
from jaxhydro.supply.network.operate import Trace, trace
from jaxhydro.supply.recent_record import known_at_the_start, month_name
from jaxhydro.supply.risk import as_demand
from jaxhydro.supply.supply import attributes, feeds_for, require_fit_and_system
from jaxhydro.supply.system import System

QUANTILES = (0.05, 0.25, 0.5, 0.75, 0.95)
_CANDIDATES = 25  # for each replicate that is kept, when the year so far is matched
_RARE = 0.25 / _CANDIDATES
_MOST_MONTHS = 1200

Series = Float[np.ndarray, "replicate time series"]


def outlook(
    fit: Fit,
    system: System,
    demand: float,
    storage: Any,
    months: int = 36,
    *,
    start: Any = None,
    in_force: Any = None,
    record: Any = None,
    replicates: int = 2000,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> xr.Dataset:
    """The coming months, from given storages and from what the end of the record says of the model's state.

    Args:
        fit, system, replicates, seed, uncertainty: as for `reservoir_yield`.
        demand: a volume a year, in the system's unit.
        storage: each reservoir's volume at the start, by name. One reservoir needs no name.
        months: how far to look. A yearly step rounds it up to whole years.
        start: the first month, as "2027-03", or as 3 for the first March after the record. By default, the month after
            the record ends. Any of the record from then on is ignored.
        in_force: the restriction level and the backups that are on already, such as [1, "Recycling"]. It matters only
            when storage is between a rule's on and off levels.
        record: more recent values, which are laid over the fit's own record. The parameters are not fitted again.

    Returns:
        A Dataset by `time`. `p_restriction` is the chance of each `level` or a deeper one, `p_backup` that of each
        backup being on, `p_shortfall` that of any shortfall, and `p_dry` that of a shortfall for lack of water. Each
        has a twin ending in `_by`, for its having happened by then. `bands` has quantiles of total closing storage,
        and `storage` and `inflow` every replicate. The attributes `conditioned_on` and `warnings` are in words.

    Example:
        >>> today = {"Highland": 31_000, "Gorge": 7_000, "Plains": 40_000}
        >>> ahead = jh.outlook(seasonal, network, 66_000, today, in_force=[])
        >>> ahead["p_restriction_by"].isel(time=-1)
    """
    require_fit_and_system(fit, system)
    demand, steps = as_demand(demand), STEPS_PER_YEAR[system.rules.step]
    length = -(-whole_number("months", months, 1, _MOST_MONTHS) * steps // 12)
    with collect_notices() as notices:
        opening = starting_point.opening_storage(system, storage)
        plain = fit.simulator(uncertainty, system.rules.step)
        start_month, feeds = plain.start_month, feeds_for(fit, system, plain.start_month)
        record, month = known_at_the_start(fit, record, start, plain)
        switches, of_rules = starting_point.switches_on(system, in_force, opening.sum(), month)
        year, passed = divmod(month - start_month + 1, 12)
        simulator, words, earlier = resumed(
            fit, record, year, np.datetime64(as_times(month).item()), uncertainty, system.rules.step
        )
        year, passed = year - earlier, passed + 12 * earlier
        run = Run(-(-(passed + length) // steps), replicates, seed, year)
        so_far, index = _year_so_far(record, feeds.sums[0], month, passed * (fit.step != "day"))
        so_far[: 11 * earlier] = np.nan  # a whole year's total is matched already
        model = feeds.inflows(feeds.summed(simulator.model, simulator.series, [index, *feeds.sums[1:]]))
        series = _generate(model, run, so_far, len(simulator.series))[:, passed : passed + length]
    kept = f"Replicates are the 1 in {_CANDIDATES} whose"
    if np.isfinite(so_far).any():
        since = f"months since {month_name(month - passed)} came nearest to those observed, in total and in the last"
        words.append(f"{kept} {f'{month_name(month - 1)} came nearest to that observed' if earlier else since}.")
    elif fit.step != "day" and steps > 1:
        words.append("The record lacks the months just before the start, so they are not conditioned on.")
    table, tree = table_of(system, demand, start_month, feeds.millimetre, np.float32)
    lanes = jnp.ones(run.replicates, jnp.int32)
    opened = State(tuple(lanes * each for each in opening.astype(np.float32)), lanes * switches)
    rows, shape = table[(passed + np.arange(length)) % steps], Shape(feeds.wiring(system), tree)
    found = jax.device_get(trace(opened, series.transpose(1, 2, 0), rows, shape, True)[1])
    attrs = attributes(fit, simulator, uncertainty, run) | {"start": month_name(month), "step": system.rules.step}
    attrs |= {
        "conditioned_on": " ".join([*words, *of_rules]),
        "warnings": "\n".join([*fit.cautions(), *cautions(notices)]),
    }
    del attrs["years"]
    coords = {"time": as_times(month + np.arange(length) * 12 // steps), "demand": demand}
    triggers = np.array([each.below for each in shape.numbers(rows.T).restrictions]).reshape(-1, length).T
    result = _labelled(found, system, opening, feeds.volume_unit)
    result["trigger"] = ("time", "level"), triggers, result["storage"].attrs
    return result.assign_coords(coords).assign_attrs(attrs)


def _year_so_far(
    record: xr.Dataset, weights: Weights, month: int, passed: int
) -> tuple[Float[np.ndarray, "month"], Weights]:
    """The catchment's observed months in the year that is under way, and the weights of the sites that have them."""
    if not passed or not record.sizes.get("time"):
        return np.empty(0), weights
    values = by_series(record.reindex(time=as_times(np.arange(month - passed, month))), weights)
    fullest = (counts := np.isfinite(values).sum(0)) == counts.max()
    if not fullest.all():
        lacking = listed(site for (_, site), used in zip(weights, fullest, strict=True) if not used)
        caution(
            f"The record has gaps at {lacking} since {month_name(month - passed)}, so the other sites stand for "
            "the year so far."
        )
    index = {key: weight * used for (key, weight), used in zip(weights.items(), fullest, strict=True)}
    return values[:, fullest] @ np.array(list(index.values()))[fullest], index


def _generate(model: Model, run: Run, so_far: Float[np.ndarray, "month"], series: int) -> Series:
    """The replicates. Where months have been observed, they are the nearest neighbours of those, among many more."""
    seen = np.flatnonzero(np.isfinite(so_far))
    count = run.replicates * (_CANDIDATES if len(seen) else 1)
    steps, _, width, _ = runner.trial(model, Keep(), model.lanes)[2].values.shape
    size = 4.0 * run.years * steps * (count * width + run.replicates * 4 * (width + 12))
    runner.require_memory(size, f"An outlook of {run.replicates:,} replicates", "Ask for fewer.")
    values = np.empty((count, run.years, steps, width), np.float32)
    pieces = runner.pieces(model, Keep(), Run(run.years, count, run.seed, run.start_year), "Outlook")
    for piece in announcing(pieces, count * run.years * series):
        values[piece.replicates.start : piece.replicates.stop, piece.years.start : piece.years.stop] = piece.output[0]
    values = values.reshape(count, -1, width)
    if not len(seen):
        return values
    months = np.vstack([so_far[seen], values[:, seen, RAIN]])
    if (share := (months.sum(1)[1:] <= months.sum(1)[0]).mean()) < _RARE:
        caution(
            f"The latest months are drier than all but {percent(share, 2)} of the model's, so few replicates are like "
            "them, and the outlook may be too wet."
        )
    # By rank, so that a few floods do not set the scale.
    ranks = [
        (each[:, None] > np.quantile(each, np.linspace(0, 1, 501))[None]).sum(1)
        for each in (months.sum(1), months[:, -1])
    ]
    distance = sum((each[1:] - each[0]) ** 2 for each in ranks)
    return values[np.sort(np.argsort(distance, kind="stable")[: run.replicates])]


def _labelled(found: Trace, system: System, opening: Float[np.ndarray, "reservoir"], unit: str) -> xr.Dataset:
    storage = in_file_order(system, np.moveaxis(np.asarray(found.storage), -1, 0))
    levels = len(system.rules.restrictions)
    level = np.asarray(restriction_level(found.switches, levels))
    bits, shortfall = levels + np.arange(len(system.backups)), np.asarray(found.flows.shortfall)
    happened = {
        "restriction": (["level"], level[..., None] > np.arange(levels)),
        "backup": (["backup"], np.asarray(found.switches)[..., None] >> bits & 1),
        "shortfall": ([], shortfall > 0),
        "dry": ([], shortfall > found.flows.outlet_shortfall),
    }
    fields: dict[str, Any] = {}
    for name, (dims, each) in happened.items():
        fields[f"p_{name}"] = ("time", *dims), each.mean(1)
        fields[f"p_{name}_by"] = ("time", *dims), np.logical_or.accumulate(each).mean(1)
    volume = {"units": unit}
    fields["bands"] = ("quantile", "time"), np.quantile(storage.sum(2), QUANTILES, axis=0), volume
    fields["storage"] = ("replicate", "time", "reservoir"), storage, volume
    fields["inflow"] = ("replicate", "time"), found.flows.inflow.T, volume
    fields["opening"] = "reservoir", in_file_order(system, opening), volume
    coords = {"level": np.arange(1, levels + 1), "backup": np.array([each.name for each in system.backups], str)}
    coords |= {"quantile": np.array(QUANTILES), "replicate": np.arange(len(storage))}
    return xr.Dataset(fields, coords | reservoir_coords(system, unit))
