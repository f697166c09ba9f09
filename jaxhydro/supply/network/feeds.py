"""What a fit gives a system: each reservoir's inflow, and the net evaporation from its lake."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
import numpy as np
import xarray as xr
from jax import lax
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.common.errors import InputError, listed, unknown
from jaxhydro.core.model import Block, Model, Rework
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.records.record import unit, variables
from jaxhydro.records.units import cubic_metres, daily_millimetres, millimetres
from jaxhydro.runoff.line import INFLOW, Line, inflows
from jaxhydro.supply.catchment import Gauged, gauge
from jaxhydro.supply.network.balance import Wiring
from jaxhydro.supply.network.cases import wiring_of
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import Dam, LakeWeather

Series = tuple[str, str]  # a variable and a site
Weights = dict[Series, float]


class WeightedSums(Rework):
    """Several weighted sums of a model's series."""

    weights: tuple[Float[ArrayLike, "term"], ...]
    columns: tuple[tuple[int, ...], ...] = static()

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        sums = [
            sum(jnp.asarray(weights)[term] * block.values[:, :, column] for term, column in enumerate(columns))
            for weights, columns in zip(self.weights, self.columns, strict=True)
        ]
        return Block(jnp.stack(sums, axis=2), {}, block.counts)


class Inflows(Rework):
    """The series that `through_lines` gives. All the lines share one scatter, as neighbours' errors tend to."""

    lines: tuple[Line | None, ...]
    slopes: Float[ArrayLike, "catchment"]

    def rework(self, block: Block, stream: Stream, year: Int[Array, ""]) -> Block:
        years = year + jnp.arange(block.values.shape[1])
        noisy = sum((jnp.asarray(line.noise) for line in self.lines if line), jnp.float32(0)) > 0
        scatter = lax.cond(noisy, lambda: stream.normal("line.scatter", years), lambda: 0 * block.values[0, :, 0])
        return block._replace(values=through_lines(block.values, self.lines, self.slopes, scatter))


def through_lines(
    sums: Float[Array, "step year sum lane"],
    lines: Sequence[Line | None],
    slopes: Float[ArrayLike, "catchment"],
    scatter: Float[ArrayLike, "year lane"] = 0.0,
) -> Float[Array, "step year series lane"]:
    """The whole catchment's rain or flow, the whole inflow, each reservoir's own, and then the lakes' net evaporation.

    A catchment with no line passes its flow on as it is, times its slope.
    """
    own = [
        jnp.asarray(slopes)[at] * sums[:, :, 1 + at]
        if line is None
        else inflows(sums[:, :, 1 + at], line, line.noise * scatter)
        for at, line in enumerate(lines)
    ]
    lakes = [sums[:, :, at] for at in range(1 + len(lines), sums.shape[2])]
    return jnp.stack([sums[:, :, 0], sum(own[1:], own[0]), *own, *lakes], axis=2)


@dataclass(frozen=True, eq=False)
class Feeds:
    """A system settled against a record, by reservoir."""

    catchments: dict[str, Gauged]
    lakes: dict[str, Weights]  # give net evaporation in mm

    @property
    def volume_unit(self) -> str:
        return next(iter(self.catchments.values())).volume_unit

    @property
    def millimetre(self) -> float:
        """The volume of 1 mm on 1 km²."""
        return 1000 / (cubic_metres(self.volume_unit) or np.nan)

    @property
    def wholes(self) -> list[Gauged]:
        """For each variable that feeds any reservoir, all such catchments as one."""
        found = []
        for variable in dict.fromkeys(each.variable for each in self.catchments.values()):
            parts = [each for each in self.catchments.values() if each.variable == variable]
            slope = (max if variable == "flow" else sum)(each.slope * each.conversion for each in parts)
            weights: Counter[str] = Counter()
            for each in parts:
                weights.update({site: weight * each.line.slope / slope for site, weight in each.weights.items()})  # type: ignore[misc]
            added: dict[str, Any] = {key: sum(getattr(each, key) for each in parts) for key in ("intercept", "noise")}
            together = replace(parts[0], weights=dict(weights), slope=slope, conversion=1.0, observed=None, **added)
            found.append(together if len(parts) > 1 else parts[0])
        return found

    @property
    def sums(self) -> list[Weights]:
        """What `through_lines` takes."""
        catchments = self.wholes[0], *self.catchments.values()
        own = [{(each.variable, site): weight for site, weight in each.weights.items()} for each in catchments]
        return [*own, *self.lakes.values()]

    def lines(self, dtype: type) -> tuple[tuple[Line | None, ...], Float[np.ndarray, "catchment"]]:
        catchments = self.catchments.values()
        lines = tuple(
            None
            if each.variable == "flow" and not (each.intercept or each.noise)
            else Line(*np.array(each.line, dtype))
            for each in catchments
        )
        return lines, np.array([each.line.slope for each in catchments], dtype)

    def summed(self, model: Model, series: Sequence[Series], sums: Sequence[Weights]) -> Model:
        if lacking := {f"{key[0]} at {key[1]}": None for each in sums for key in each if key not in series}:
            raise InputError(f"The fit generates no {listed(lacking)}. Give that no weight, or name another site.")
        weights = tuple(np.array(list(each.values()), np.float32) for each in sums)
        return WeightedSums(model, weights, tuple(tuple(map(series.index, each)) for each in sums))

    def inflows(self, summed: Model) -> Model:
        return Inflows(summed, *self.lines(np.float32))

    def wiring(self, system: System) -> Wiring:
        return wiring_of(system, list(self.catchments), list(self.lakes), INFLOW + 1)


def settle(system: System, record: xr.Dataset, start_month: int) -> Feeds:
    """Check every reservoir's sources against an annual record."""
    catchments, lakes = {}, {}
    for dam in system.upstream_first:
        try:
            if dam.source is not None:
                catchments[dam.name] = _catchment(system, dam, record, start_month)
            if isinstance(dam.evaporation, LakeWeather):
                lakes[dam.name] = _lake_weather(dam.evaporation, record)
        except InputError as error:
            if system.reservoir is not None:
                raise
            raise InputError(f"In reservoirs[{system.reservoirs.index(dam) + 1}], '{dam.name}': {error}") from None
    feeds = Feeds(catchments, lakes)
    if len(units := {each.volume_unit for each in catchments.values()}) > 1:
        raise InputError(
            f"The inflows are in unlike units ({listed(sorted(units))}). Give [supply] a unit, such as ML."
        )
    if len(catchments) > 1 and millimetres(feeds.volume_unit):
        raise InputError("Depths over different catchments cannot be added. Give [supply] a unit, such as ML.")
    if np.isnan(feeds.millimetre) and any(dam.evaporation is not None for dam in system.dams):
        raise InputError(
            "Evaporation is a depth on an area, so the system needs a unit of volume that jaxhydro knows, such as "
            f'unit = "ML"{f", not {feeds.volume_unit!r}" * bool(feeds.volume_unit)}.'
        )
    return feeds


def _catchment(system: System, dam: Dam, record: xr.Dataset, start_month: int) -> Gauged:
    if dam.inflow and "flow" not in record:
        raise InputError(
            f"inflow names sites of flow, and the record holds {listed(variables(record))}. If it is flow, read it "
            "with variable='flow'. For a line from rain, give catchment = { weights = ..., slope = ... }."
        )
    for site in dam.inflow or ():
        if site not in record["site"]:
            raise unknown("inflow site", site, record["site"].values)
    return gauge(system.alone(dam), record, start_month)


def _lake_weather(lake: LakeWeather, record: xr.Dataset) -> Weights:
    weights = {}
    for variable, site, factor in ((lake.variable, lake.site, lake.factor), ("rain", lake.rain_site or lake.site, -1)):
        if variable not in record:
            raise InputError(
                f"evaporation needs {variable} at {site}, and there is only {listed(variables(record))}. Use a daily "
                "fit of rain and evaporation, or give twelve depths."
            )
        if site not in record["site"]:
            raise unknown("evaporation site", site, record["site"].values)
        stated = unit(record, variable)
        if (size := (millimetres(stated) or daily_millimetres(stated)) if stated else 1.0) is None:
            raise InputError(f"evaporation needs {variable} as a depth, not in {stated}.")
        weights[variable, site] = factor * size
    return weights
