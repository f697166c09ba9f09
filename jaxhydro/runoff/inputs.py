"""A daily record as a runoff model needs it: unbroken weather for each catchment, and flow as a depth."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float

from jaxhydro.common.dates import calendar_months
from jaxhydro.common.errors import InputError, caution, listed, notify, unknown
from jaxhydro.records.record import DAY, as_record, step, suspect_flag, unit, variables
from jaxhydro.records.units import cubic_metres, daily_millimetres, daily_volume, millimetres
from jaxhydro.runoff.gauges import Weights, among

AREA = "area_km2"
CATCHMENTS = "catchment_areas"  # an attribute of the record of a fit with runoff: JSON, in km² or NaN
WEIGHTED = "catchment_weather"  # an attribute of a record whose gauges have already been weighted
WARM_UP_DAYS = 730
LEAST_DAYS = 730
_MOST_FILLED = 0.05
_LEAST_RUNOFF_SHARE = 0.001


@dataclass(frozen=True, eq=False)
class Weather:
    """Each catchment's weather from its first day to its last, with NaN before and after."""

    sites: list[str]
    days: np.ndarray
    rain: Float[np.ndarray, "day site"]
    evap: Float[np.ndarray, "day site"]
    filled: Bool[np.ndarray, "day site"]  # the days on which a gap was filled

    def only(self, sites: list[int]) -> "Weather":
        names = [self.sites[site] for site in sites]
        return Weather(names, self.days, self.rain[:, sites], self.evap[:, sites], self.filled[:, sites])

    @property
    def spans(self) -> list[slice]:
        return [_span(column) for column in np.isfinite(self.rain).T]

    @property
    def trusted(self) -> Bool[np.ndarray, "day site"]:
        """The days with observed weather, after the warm-up."""
        return (np.isfinite(self.rain).cumsum(0) > WARM_UP_DAYS) & np.isfinite(self.rain) & ~self.filled


def daily(record: Any) -> xr.Dataset:
    record = as_record(record)
    if step(record) != "day":
        raise InputError(f"A runoff model needs a daily record, and this one has a value for each {step(record)}.")
    return record


def sites_with(record: xr.Dataset, variable: str) -> list[str]:
    if variable not in record:
        return []
    return [str(site) for site in record["site"].values[record[variable].notnull().any("time").values]]


def evaporation_name(names: Sequence[str], preferred: str = "evap") -> str:
    """Which of some variables stands for potential evaporation."""
    kinds = [name for name in names if name.startswith("evap")]
    if preferred in kinds or len(kinds) < 2:
        return preferred if preferred in kinds or not kinds else kinds[0]
    raise InputError(
        f"There are several kinds of evaporation ({listed(kinds)}). Keep only the one for the runoff model, as in "
        f"record.drop_vars('{kinds[-1]}')."
    )


def catchment_record(record: xr.Dataset, weights: Weights, evaporation: str) -> xr.Dataset:
    """Rain and evaporation in mm at each catchment. A day is missing if any of its gauges misses it."""
    fields, stand_in = {}, np.zeros((record.sizes["time"], len(weights)), bool)
    for name, variable in (("rain", "rain"), ("evap", evaporation)):
        held, columns = sites_with(record, variable), []
        for index, (catchment, shares) in enumerate(weights.items()):
            if name == "evap":
                shares = among(shares, held) or ({catchment: 1.0} if catchment in held else shares)
            if lacking := [gauge for gauge in shares if gauge not in held]:
                where = f"'{catchment}'" + ("" if lacking == [catchment] else f" (at {listed(lacking)})")
                raise InputError(
                    f"Site {where} has no {variable}. A runoff model needs daily rain and potential evaporation: add "
                    "them, give weights= for other gauges, or leave the site out."
                )
            gauges = record[variable].sel(site=list(shares))
            columns.append(gauges.values.astype(float) @ np.array(list(shares.values())))
            if name == "evap" and suspect_flag(variable) in gauges.coords:
                stand_in[:, index] = gauges[suspect_flag(variable)].values.any(1)
        stated = unit(record, variable)
        size = (millimetres(stated) or daily_millimetres(stated)) if stated else 1.0
        if size is None:
            raise InputError(f"The {variable} at {listed(weights)} is in {stated}, which is not a depth such as mm.")
        fields[name] = (("time", "site"), size * np.column_stack(columns), {"units": "mm"})
    coords = {name: each.variable for name, each in record.coords.items() if each.dims == ("time",)}
    about = xr.Dataset(coords={name: each.variable for name, each in record.coords.items() if each.dims == ("site",)})
    found = xr.Dataset(fields, coords, {WEIGHTED: "true"}).assign_coords(about.reindex(site=list(weights)).coords)
    return found.assign_coords({suspect_flag("evap"): (("time", "site"), stand_in)})


def unbroken(record: xr.Dataset, announce: bool = True) -> Weather:
    """The weather of a `catchment_record`. A short gap gets the mean of its calendar month."""
    sites, days = [str(site) for site in record["site"].values], record["time"].values.astype("datetime64[D]")
    month = calendar_months(days)
    values = np.stack([record["rain"].values, record["evap"].values]).astype(float)
    kept, filled, gaps = np.full_like(values, np.nan), np.zeros(values.shape[1:], bool), []
    for index, site in enumerate(sites):
        both = np.isfinite(values[:, :, index]).all(0)
        if not both.any():
            raise InputError(f"Site '{site}' has no day with both rain and evaporation.")
        span = _span(both)
        for name, series, into in zip(("rain", "evap"), values[:, span, index], kept[:, span, index], strict=True):
            missing = np.isnan(series)
            into[:] = series
            if missing.any():
                what = f"{missing.sum():,} days of {name} at '{site}', from {days[span][missing][0]}"
                if missing.mean() > _MOST_FILLED:
                    raise InputError(
                        f"Missing: {what}. That is {missing.mean():.0%} of its record, and a runoff model can bridge "
                        f"{_MOST_FILLED:.0%}. Fill them from a neighbour, or cut the record to an unbroken part."
                    )
                usual = pd.Series(series).groupby(month[span]).transform("mean").fillna(np.nanmean(series))
                into[missing] = usual[missing]
                filled[span, index] |= missing
                gaps.append(what)
    if gaps and announce:
        notify(
            f"Missing weather was filled with the mean of its calendar month, and no fit is scored on those days: "
            f"{listed(gaps)}."
        )
    return Weather(sites, days, kept[0], kept[1], filled)


def _span(present: Bool[np.ndarray, "day"]) -> slice:
    return slice(int(present.argmax()), len(present) - int(present[::-1].argmax()))


def areas(given: Any, sites: Sequence[str], record: xr.Dataset | None = None) -> Float[np.ndarray, "site"]:
    """Each catchment's area in km², or NaN. The record's own coordinate serves where none is given."""
    found: dict[str, Any] = {}
    if record is not None and AREA in record.coords:
        found = dict(zip(record["site"].values, np.broadcast_to(record[AREA], record.sizes["site"]), strict=True))
    given = given.to_series() if isinstance(given, xr.DataArray) and given.ndim else given
    if isinstance(given, Mapping | pd.Series):
        named = {str(site): area for site, area in given.items()}
        if not set(named) & set(sites):
            raise unknown("site in area:", next(iter(named), ""), sites)
        found |= named
    elif given is not None:
        if len(sites) > 1:
            raise InputError(f"Give each catchment its own area in km², as in area={{'{sites[0]}': 148, ...}}.")
        found[sites[0]] = given
    for site in sites:
        area = found.setdefault(site, math.nan)
        if isinstance(area, bool) or not isinstance(area, numbers.Real) or area <= 0 or math.isinf(area):
            raise InputError(f"The area of '{site}' must be a number of km² above 0, not {area!r}.")
    return np.array([found[site] for site in sites], float)


def flow_depth(record: xr.Dataset, sites: Sequence[str], area: Float[np.ndarray, "site"]) -> np.ndarray:
    """Flow in mm a day, on (time, site)."""
    if "flow" not in record:
        raise InputError(
            f"The record of {listed(sites)} has no flow, only {listed(variables(record))}. Read the flow with it."
        )
    flow, stated = record["flow"].sel(site=list(sites)).values.astype(float), unit(record, "flow")
    if (negative := (flow < 0).any(0)).any():
        raise InputError(
            f"The flow at {listed(np.array(sites)[negative])} is negative on some days, which no runoff model can "
            "give. Set those days to zero or to NaN."
        )
    if not stated:
        notify(f"The flow at {listed(sites)} has no unit, and is taken to be in mm a day.")
    if size := (millimetres(stated) or daily_millimetres(stated)) if stated else 1.0:
        return flow * size
    volume, each_day = daily_volume(stated) or (stated, 1.0)
    if (size := cubic_metres(volume)) is None:
        raise InputError(f"The flow at {listed(sites)} is in {stated}. Give it in a unit such as mm/d, ML/d or m3/s.")
    if np.isnan(area).any():
        lacking = np.array(sites)[np.isnan(area)]
        raise InputError(
            f"The flow at {listed(lacking)} is in {stated}, so its depth needs the catchment's area in km², as in "
            f"area={{'{lacking[0]}': 148}}."
        )
    return flow * (each_day * size / 1000 / area)  # 1 mm on 1 km² is 1,000 m³


def within(days: np.ndarray, period: Any) -> Bool[np.ndarray, "day"]:
    """The days from the start of a first year, month or date to the end of a last."""
    if period is None:
        return np.ones(len(days), bool)
    try:
        if isinstance(period, str):
            raise TypeError
        first, last = (np.datetime64(str(each).zfill(4).split(" ")[0].split("T")[0]) for each in period)
        first, end = first.astype("datetime64[D]"), (last + np.timedelta64(1, np.datetime_data(last.dtype)[0]))  # type: ignore[call-overload]
    except (TypeError, ValueError):
        raise InputError(
            f"period must be a first and a last year or date, such as (1970, 1996) or ('1970-07-01', '1997-06-30'), "
            f"not {period!r}."
        ) from None
    if first >= (end := end.astype("datetime64[D]")):
        raise InputError(f"The period ends ({end - DAY}) before it starts ({first}).")
    return (first <= days) & (days < end)


def require_fittable(weather: Weather, flow: Float[np.ndarray, "day site"]) -> None:
    """Check the flow that will be scored, which is NaN on all other days."""
    for site, rain, observed in zip(weather.sites, weather.rain.T, flow.T, strict=True):
        scored = np.isfinite(observed)
        if scored.sum() < LEAST_DAYS:
            raise InputError(
                f"The overlap at '{site}' is too short: {scored.sum():,} days have rain, evaporation and flow, within "
                f"the period and after the {WARM_UP_DAYS} days that warm up the stores. A fit needs {LEAST_DAYS}. Give "
                "a longer record or period, or leave the site out."
            )
        if np.ptp(observed[scored]) == 0:
            raise InputError(
                f"The flow at '{site}' is {observed[scored][0]:g} on every day, so there is nothing to fit."
            )
        runoff, rainfall = 365.25 * observed[scored].mean(), 365.25 * rain[scored].mean()
        depths = f"{runoff:,.4g} mm a year of flow, from {rainfall:,.0f} mm of rain"
        if runoff > rainfall:
            raise InputError(
                f"The flow at '{site}' exceeds its rain: {depths}. Check the flow's unit, and the area in km²."
            )
        if runoff < _LEAST_RUNOFF_SHARE * rainfall:
            caution(f"'{site}' has only {depths}. Check the flow's unit and the catchment's area in km².")
