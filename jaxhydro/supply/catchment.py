"""Settling a catchment against a record: which variable, what weights, and what runoff line."""

import json
from dataclasses import dataclass

import numpy as np
import xarray as xr

from jaxhydro.common.errors import InputError, caution, listed, notify, unknown
from jaxhydro.models.fit import Fit
from jaxhydro.records.reading import read
from jaxhydro.records.record import step, unit, variables
from jaxhydro.records.selection import weighted_sum
from jaxhydro.records.totals import annual, monthly
from jaxhydro.runoff.inputs import CATCHMENTS
from jaxhydro.runoff.line import Line
from jaxhydro.supply.system import System
from jaxhydro.supply.thiessen import thiessen_weights
from jaxhydro.supply.volumes import conversion, from_depth

_LEAST_YEARS_FOR_A_LINE = 5


@dataclass(frozen=True)
class Gauged:
    """A catchment with every number known."""

    variable: str
    weights: dict[str, float]  # only those above zero
    intercept: float
    slope: float
    noise: float
    volume_unit: str
    observed: xr.Dataset | None = None  # the annual `rain` and `inflow` that a fitted line came from
    conversion: float = 1.0  # from a flow record's unit to the reservoir's, on top of the slope
    negative: bool = False  # whether a year's inflow can be below zero, as it is in the record

    @property
    def line(self) -> Line:
        return Line(self.intercept, self.slope * self.conversion, self.noise, -np.inf if self.negative else 0.0)

    @property
    def runoff(self) -> Line:
        """The line as the engine takes it."""
        return Line(*np.array(self.line, np.float32))


def average(record: xr.Dataset, variable: str, weights: dict[str, float]) -> xr.DataArray:
    """One variable over a catchment's sites."""
    return weighted_sum(record, {(variable, site): weight for site, weight in weights.items()})


def gauge(system: System, record: xr.Dataset, start_month: int) -> Gauged:
    """Check the catchment against a record, and work out whatever it leaves to be worked out."""
    catchment, held = system.catchment, variables(record)
    areas = json.loads(record.attrs.get(CATCHMENTS, "{}"))  # only a fit with runoff has any
    variable = catchment.variable or _default_variable(system, held, bool(areas))
    if variable not in held:
        raise unknown("catchment variable", variable, held)
    weights = _weights(system, record, variable, list(areas))
    if catchment.inflow is not None:
        return _fit_line(system, annual(record, start_month), variable, weights)
    if catchment.slope is None and variable != "flow":
        raise InputError(
            f"The catchment needs a runoff line to turn {variable} into inflow: give slope and intercept, or an inflow "
            "record to fit them to. If the record is itself inflow, read it with variable='flow'."
        )
    slope, intercept = catchment.slope or 1.0, catchment.intercept or 0.0
    if variable != "flow":
        return Gauged(variable, weights, intercept, slope, float(catchment.noise), system.rules.unit or "")
    stated, wanted = unit(record, variable), system.rules.unit or ""
    if areas:
        weights, factor, label = from_depth(weights, [areas[site] for site in weights], wanted, catchment.slope)
        return Gauged(variable, weights, intercept, slope, float(catchment.noise), label, None, factor)
    factor = conversion(stated, wanted, slope, list(weights.values()))
    label, negative = (
        wanted or (stated if slope == 1 else ""),
        bool((record[variable].sel(site=list(weights)) < 0).any()),
    )
    return Gauged(variable, weights, intercept, slope, float(catchment.noise), label, None, factor, negative)


def require_dependence(fit: Fit | type[Fit], model: str, catchment: Gauged) -> None:
    if fit.independent_sites and len(catchment.weights) > 1:
        raise InputError(
            f"'{model}' treats sites as independent, so a catchment of {listed(catchment.weights)} would seldom be dry "
            "all at once, and its yield would be too high. Use a multi-site model ('ar1', 'hmm' or 'multiscale'), or "
            "give one site all the weight."
        )


def _default_variable(system: System, held: list[str], with_runoff: bool) -> str:
    """A fit with runoff has rain and flow. Its flow is the inflow, unless the system brings a line from rain."""
    catchment = system.catchment
    if not with_runoff:
        return next((name for name in ("rain", "flow") if name in held), "rain")
    if catchment.inflow is not None or catchment.intercept is not None:
        notify("The system has a line from rain to inflow, so the fit's runoff model is not used.")
        return "rain"
    if catchment.slope is not None:
        raise InputError('The fit generates rain and flow. Say which the slope multiplies, as in variable = "flow".')
    return "flow"


def _weights(system: System, record: xr.Dataset, variable: str, rivers: list[str]) -> dict[str, float]:
    catchment, sites = system.catchment, [str(site) for site in record["site"].values]
    if variable == "flow" and rivers:
        sites = rivers
        if catchment.outline is not None or set(catchment.weights or ()) - set(sites):
            raise InputError(
                f"This fit generates the flow of {listed(sites)}, so the system's weights are shares of those rivers. "
                "The weights of rain gauges belong in with_runoff or fit_runoff. For a line from rain, give "
                'variable = "rain".'
            )
    if catchment.outline is not None:
        has = record[variable].notnull().any([dim for dim in record[variable].dims if dim != "site"])
        gauges = record.isel(site=has.values) if has.any() else record
        if "lat" not in gauges.coords or "lon" not in gauges.coords or np.isnan(gauges["lat"] + gauges["lon"]).any():
            raise InputError("Thiessen weights need every site's lat and lon. Read the record with a sites table.")
        shares = thiessen_weights(catchment.outline, gauges["lat"].values, gauges["lon"].values)
        return {str(site): float(share) for site, share in zip(gauges["site"].values, shares, strict=True) if share > 0}
    if catchment.weights is None:
        if len(sites) > 1:
            raise InputError(f"The catchment needs weights, or an outline, for the sites {listed(sites)}.")
        return {sites[0]: 1.0}
    for site in catchment.weights:
        if site not in sites:
            raise InputError(
                f"The catchment has a weight for a site that the record lacks. {unknown('site', site, sites)}"
            )
    total = sum(catchment.weights.values())
    if variable != "flow" and abs(total - 1) > 0.011:
        caution(f"The catchment's weights add up to {total:g}, not 1. They are used as they are.")
    return {site: weight for site, weight in catchment.weights.items() if weight > 0}


def observed_inflow(system: System) -> xr.Dataset:
    """The record that a line is fitted to: one site's flow at the file's own step, in the reservoir's unit."""
    path, site = str(system.catchment.inflow), system.catchment.inflow_site
    flows = read(path, variable="flow")
    if "flow" not in flows:
        raise InputError(
            f"The catchment's inflow must be a record of flow, and {path} holds {listed(variables(flows))}."
        )
    sites = [str(name) for name in flows["site"].values]
    if site is None and len(sites) > 1:
        raise InputError(f"{path} holds several sites ({listed(sites)}). Name the catchment's inflow_site.")
    if site is not None and site not in sites:
        raise unknown("inflow_site", site, sites)
    flows = flows[["flow"]].sel(site=[site or sites[0]])
    flows = monthly(flows) if step(flows) != "year" else flows  # which makes a rate a volume
    stated = unit(flows, "flow")
    converted = flows["flow"] * conversion(stated, system.rules.unit or "")
    return flows.assign(flow=converted.assign_attrs(units=system.rules.unit or stated))


def _fit_line(system: System, record: xr.Dataset, variable: str, weights: dict[str, float]) -> Gauged:
    """Least squares of observed inflow on catchment rain, over the years that have both."""
    path, flows, start_month = system.catchment.inflow, observed_inflow(system), record.attrs["start_month"]
    if step(flows) == "year" and (stated := flows.attrs.get("start_month", start_month)) != start_month:
        raise InputError(
            f"The years in {path} start in month {stated}, and the model's in month {start_month}, so a runoff line "
            "cannot pair them. Give monthly or daily inflows, or start both in the same month."
        )
    pair = xr.align(average(record, variable, weights), annual(flows, start_month)["flow"].isel(site=0, drop=True))
    observed = xr.Dataset({"rain": pair[0], "inflow": pair[1]}).dropna("year")
    rain, inflow = observed["rain"].values, observed["inflow"].values
    if len(rain) < _LEAST_YEARS_FOR_A_LINE:
        raise InputError(
            f"{path} shares {len(rain)} complete years with the record. A runoff line needs {_LEAST_YEARS_FOR_A_LINE}."
        )
    slope, intercept = np.polyfit(rain, inflow, 1)
    if not slope > 0 or np.ptp(inflow) == 0:
        raise InputError(f"The inflow in {path} does not rise with {variable}. Check its years and the weights.")
    scatter = float(np.sqrt(((inflow - intercept - slope * rain) ** 2).sum() / (len(rain) - 2)))
    noise = scatter if system.catchment.noise is True else float(system.catchment.noise)
    label, negative = unit(flows, "flow"), bool((inflow < 0).any())
    return Gauged(variable, weights, float(intercept), float(slope), noise, label, observed, negative=negative)
