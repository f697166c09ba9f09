"""Which of a daily fit's series feed each catchment of a runoff model."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import jax.numpy as jnp
import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.dates import calendar_years
from jaxhydro.common.errors import InputError, caution, listed, notify
from jaxhydro.core.calendar import day_steps
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import flags, suspect_flag, unit, variables
from jaxhydro.records.selection import by_series
from jaxhydro.records.units import daily_millimetres, millimetres
from jaxhydro.runoff.fit import ANY_SITE, RunoffFit
from jaxhydro.runoff.gauges import Weights, among, checked_weights
from jaxhydro.runoff.inputs import AREA, CATCHMENTS, LEAST_DAYS, evaporation_name
from jaxhydro.runoff.river import Areal

_MOST_DIFFERENCE = 0.05  # between the weather that a runoff model was fitted on and the weather that it is given


@dataclass(frozen=True, eq=False)
class Catchments:
    weather: Fit
    runoff: RunoffFit
    weights: Weights
    evaporation: str

    @cached_property
    def generated(self) -> tuple[tuple[str, str], ...]:
        return self.weather.bare_simulator("posterior").series

    def shares(self, variable: str, catchment: str) -> dict[str, float]:
        """The gauges that give a catchment one variable. Few measure evaporation, so those that do stand for all."""
        held = [site for name, site in self.generated if name == variable]
        return among(self.weights[catchment], held) or among({catchment: 1.0}, held)

    @cached_property
    def average_years(self) -> dict[str, Float[np.ndarray, "366"]]:
        """Evaporation for each catchment whose record only repeats an average year, which no daily model fits."""
        record, found = self.runoff.record, {}
        for site in self.weights:
            if self.shares(self.evaporation, site) or "evap" not in record:
                continue
            evap = record["evap"].sel(site=site).dropna("time")
            if _repeats(table := _by_day_of_year(evap)) or evap[suspect_flag("evap")].mean() > 0.5:
                found[site] = table.mean().reindex(range(366)).interpolate(limit_direction="both").to_numpy()
        return found

    @property
    def series(self) -> tuple[tuple[str, str], ...]:
        return (*self.generated, *((self.evaporation, site) for site in self.average_years))

    def areal(self) -> tuple[Areal, Areal]:
        """Rain and evaporation, in mm."""
        weights = np.zeros((2, len(self.weights), len(self.series)))
        for variable, table in zip(("rain", self.evaporation), weights, strict=True):
            for catchment, row in zip(self.weights, table, strict=True):
                shares = self.shares(variable, catchment)
                for gauge, share in (shares or {catchment: 1.0}).items():
                    row[self.series.index((variable, gauge))] = share * (self.size(variable) if shares else 1)
        return Areal.of(weights[0]), Areal.of(weights[1])

    def size(self, variable: str) -> float:
        """The millimetres in one of the weather's units."""
        stated = unit(self.weather.record, variable)
        if (size := (millimetres(stated) or daily_millimetres(stated)) if stated else 1.0) is None:
            raise InputError(f"'{self.weather.model}' generates {variable} in {stated}, which is not a depth.")
        return size

    def observed_weather(self) -> xr.Dataset:
        """Each catchment's rain and evaporation in mm, in the record that the weather model was fitted to."""
        record = self.weather.record
        if not record.sizes["time"]:
            raise InputError(f"'{self.weather.model}' was built from parameters, and so has no observed weather.")
        day = day_steps(record["time"].values)
        series = np.column_stack(
            [by_series(record, self.generated), *(each[day] for each in self.average_years.values())]
        )
        fields = {
            name: (("time", "site"), np.asarray(areal(jnp.asarray(series)[..., None]))[..., 0], {"units": "mm"})
            for name, areal in zip(("rain", "evap"), self.areal(), strict=True)
        }
        return xr.Dataset(fields, {"time": record["time"], "site": list(self.weights)})

    def record(self) -> xr.Dataset:
        """The weather's record, with each catchment's observed flow."""
        weather, own, sites = self.weather.record, self.runoff.record, list(self.weights)
        order = list(dict.fromkeys([*map(str, weather["site"].values), *sites]))
        flow = own["flow"].sel(site=sites).reset_coords(drop=True).dropna("time", how="all") if "flow" in own else None
        times = np.concatenate([weather["time"].values, *([] if flow is None else [flow["time"].values])])
        if len(times):
            times = np.arange(times.min(), times.max() + np.timedelta64(1, "D"), np.timedelta64(1, "D"))
        blank: dict[Any, Any] = dict.fromkeys(flags(weather), False)
        blank |= {name: "" for name, each in weather.coords.items() if each.dtype.kind in "UO" and name != "site"}
        record = weather.reindex(time=times, site=order, fill_value=blank)
        nothing = np.full((len(times), len(order)), np.nan)
        if self.evaporation not in record:
            record[self.evaporation] = ("time", "site"), nothing, {"units": "mm"}
        observed = nothing if flow is None else flow.reindex(time=times, site=order).values
        record["flow"] = ("time", "site"), observed, {"units": "mm/d"}
        about = own.isel(site=self.runoff.rows(sites)).assign_coords(site=sites).reindex(site=order)
        for name in ("lat", "lon"):
            if name in record.coords and name in about.coords:
                record.coords[name] = "site", np.where(np.isnan(record[name]), about[name], record[name])
        return record.assign_attrs(
            {CATCHMENTS: json.dumps({site: about[AREA].sel(site=site).item() for site in sites})}
        )


def settle(weather: Fit, runoff: RunoffFit, given: Any) -> Catchments:
    """Pair catchments with gauges, and tell the user of anything doubtful in that."""
    series = weather.bare_simulator("posterior").series
    if "flow" in variables(weather.record):
        raise InputError(f"'{weather.model}' already generates flow.")
    gauges = [site for variable, site in series if variable == "rain"]
    if given is not None:
        weights = checked_weights(given, [] if runoff.sites == [ANY_SITE] else runoff.sites, gauges)
    elif not (weights := runoff.catchments_among(gauges)):
        if len(gauges) != 1 or len(runoff.sites) > 1:
            raise InputError(
                f"'{weather.model}' generates no rain at {listed(runoff.sites)}. Say which of its gauges "
                f"({listed(gauges)}) fall on each catchment, as in weights={{'{runoff.sites[0]}': {{'gauge': 1}}}}."
            )
        weights = {runoff.sites[0]: {gauges[0]: 1.0}}
        notify(f"The weather at '{gauges[0]}' is taken to be that of the catchment '{runoff.sites[0]}'.")
    elif left := [site for site in runoff.sites if site not in (*weights, ANY_SITE)]:
        notify(
            f"No flow is generated at {listed(left)}, where '{weather.model}' has no rain. weights= can give it some."
        )
    evaporation = evaporation_name(variables(weather.record), runoff.settings["evaporation"])
    catchments = Catchments(weather, runoff, weights, evaporation)
    for site, shares in weights.items():
        if weather.independent_sites and len(shares) > 1:
            raise InputError(
                f"'{weather.model}' treats sites as independent, so the gauges of '{site}' would seldom be dry all at "
                "once. Use 'multiscale', or give one gauge all the weight."
            )
        if not catchments.shares(evaporation, site) and site not in catchments.average_years:
            raise InputError(
                f"'{weather.model}' generates no evaporation for '{site}' (at {listed(shares)}), and {runoff.model} "
                "needs it. Fit 'multiscale' to a record that has rain and evap."
            )
        for own, variable in (("rain", "rain"), ("evap", evaporation)):
            _compare(catchments, site, own, variable)
    if catchments.average_years:
        notify(
            f"The evaporation at {listed(catchments.average_years)} is an average year in the record, and so is the "
            "same in every generated year."
        )
    return catchments


def _compare(catchments: Catchments, site: str, own: str, variable: str) -> None:
    """A runoff model's parameters make up for the level of the weather that it was fitted on, and suit no other."""
    record, shares = catchments.runoff.record, catchments.shares(variable, site)
    if own not in record or not shares or not catchments.weather.record.sizes["time"]:
        return
    gauges = catchments.weather.record[variable].sel(site=list(shares))
    given = pd.Series(
        gauges.values @ np.array(list(shares.values())) * catchments.size(variable), gauges["time"].values
    )
    pair = pd.DataFrame({"given": given, "fitted": record[own].sel(site=site).to_series()})
    shared = len(pair.dropna()) >= LEAST_DAYS
    means = (pair.dropna() if shared else pair).mean()
    # Different years differ by chance as well.
    if abs(change := means["given"] / means["fitted"] - 1) > _MOST_DIFFERENCE * (1 if shared else 3):
        caution(
            f"The {variable} at {listed(shares)} is {abs(change):.0%} {'more' if change > 0 else 'less'} than what "
            f"{catchments.runoff.model} was fitted on at '{site}', so the flow will be biased. Fit the runoff model on "
            "the same gauges, with weights=."
        )


def _by_day_of_year(values: xr.DataArray) -> pd.DataFrame:
    """A row for each year, on the calendar of 366 steps."""
    days = values["time"].values
    return pd.Series(values.values, [calendar_years(days), day_steps(days)]).unstack()


def _repeats(years: pd.DataFrame) -> bool:
    return bool(years.std().median() < 0.02 * years.mean().mean())
