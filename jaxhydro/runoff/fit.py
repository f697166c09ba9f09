"""`fit_runoff`, and the fitted runoff model that users hold."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.errors import InputError, caution, collect_notices, listed, notify, unknown, whole_number
from jaxhydro.common.fitted import Fitted
from jaxhydro.engine.runner import require_memory
from jaxhydro.records.record import suspect_flag, variables
from jaxhydro.runoff import inputs
from jaxhydro.runoff.awbm import AWBM
from jaxhydro.runoff.error_posterior import LEAST_YEARS, PARAMETERS, fit_error, flow_error
from jaxhydro.runoff.gauges import Weights, checked_weights
from jaxhydro.runoff.gr4j import GR4J
from jaxhydro.runoff.hindcast import modelled_flow, with_error
from jaxhydro.runoff.inputs import AREA
from jaxhydro.runoff.scores import OBJECTIVES, SCORES, scores
from jaxhydro.runoff.stores import RunoffModel

RUNOFF_MODELS: dict[str, type[RunoffModel]] = {"gr4j": GR4J, "awbm": AWBM}
ANY_SITE = "(any site)"  # the label of given parameters that name no site
POOR_KGE, POOR_BIAS = 0.5, 0.25


class RunoffFit(Fitted):
    """A daily runoff model for some catchments. Get one from `jh.fit_runoff`, `jh.from_parameters` or `jh.load`.

    `record` holds each catchment's rain, evaporation and flow in mm, and `notices` what was said of the fit.
    """

    @classmethod
    def from_parameters(cls, model: str, parameters: Any, *, area: Any = None) -> "RunoffFit":
        """A runoff model with given parameters, and so with no model of its error.

        Args:
            parameters: `x1` to `x4` for "gr4j", or `c1`, `c2`, `c3`, `bfi`, `kb` and `ks` for "awbm". One set serves
                any site. A table has a row for each site, as `runoff.summary` gives.
            area: km², as a number or by site.

        Returns:
            A runoff model.

        Example:
            >>> given = {"x1": 350, "x2": -0.5, "x3": 90, "x4": 1.7}
            >>> jh.from_parameters("gr4j", given, area=150).simulate(catchment)["flow"]
        """
        table = _given_parameters(model, parameters)
        sites = table["site"].values.tolist()
        record = xr.Dataset(coords={"site": sites, AREA: ("site", inputs.areas(area, sites))})
        return cls(model, record, {"parameters": table}, {"evaporation": "evap", "weights": {}})

    @property
    def sites(self) -> list[str]:
        return [str(site) for site in self.parts["parameters"]["site"].values]

    def summary(self) -> pd.DataFrame:
        """A row for each catchment.

        Returns:
            The parameters; `kge`, `kge_sqrt`, `nse` and `bias` (0.02 is 2% too much flow) over the `days` that were
            scored; and the error model's `start_month`, `years`, `error_slope`, `error_carry`, `error_sd` and
            `error_phi`.

        Example:
            >>> runoff.summary()[["kge", "bias"]]
        """
        table = self.parts["parameters"].to_dataframe()
        if (error := self.parts.get("error")) is None:
            return table
        mode = error["mode"].where(error["years"] >= LEAST_YEARS)
        table = table.assign(start_month=error["start_month"].values, years=error["years"].values)
        return table.assign(**{f"error_{name}": mode.sel(parameter=name).values for name in PARAMETERS[1:]})

    def to_jax(self) -> RunoffModel:
        """The model as a pytree of parameters, for `jit`, `vmap` and `grad`.

        Returns:
            A function from rain and evaporation on (day, site) to flow, all in mm a day. One set of given parameters
            takes weather of any shape, with days first.

        Example:
            >>> rain, evap = catchment["rain"].values, catchment["evap"].values
            >>> jax.jit(jax.grad(lambda model: model(rain, evap).mean()))(runoff.to_jax()).x1
        """
        return RUNOFF_MODELS[self.model].of(self._parameters(0 if self.sites == [ANY_SITE] else slice(None)))

    def model_at(self, sites: Sequence[str]) -> RunoffModel:
        """The quickest model for some catchments' parameters as they stand."""
        return RUNOFF_MODELS[self.model].of(self._parameters(self.rows(sites)), fixed=True)

    def _parameters(self, rows: Any) -> dict[str, np.ndarray]:
        table = self.parts["parameters"]
        return {name: table[name].values[rows].astype(np.float32) for name in RUNOFF_MODELS[self.model].ranges}

    def rows(self, sites: Sequence[str]) -> list[int]:
        """Where some catchments stand in `summary`."""
        if self.sites == [ANY_SITE]:
            return [0] * len(sites)
        if strangers := [site for site in sites if site not in self.sites]:
            raise unknown("catchment", strangers[0], self.sites)
        return [self.sites.index(site) for site in sites]

    def catchments_among(self, gauges: Sequence[str]) -> Weights:
        """The catchments whose weather some sites can give: by the weights that were fitted with, or else by name."""
        if self.sites == [ANY_SITE]:
            return {gauge: {gauge: 1.0} for gauge in gauges}
        found = {}
        for site in self.sites:
            shares = self.settings["weights"].get(site)
            if shares and set(shares) <= set(gauges):
                found[site] = shares
            elif site in gauges:
                found[site] = {site: 1.0}
        return found

    def at_catchments(self, record: Any) -> xr.Dataset:
        """The rain and evaporation in mm of each catchment that a record covers."""
        record = inputs.daily(record)
        held = [str(site) for site in record["site"].values]
        if not (weights := self.catchments_among(held)):
            raise InputError(
                f"The runoff model is for {listed(self.sites)}, and the record has {listed(held)}. Give the record's "
                "sites the catchments' names, as in record.assign_coords(site=[...])."
            )
        if inputs.WEIGHTED in record.attrs:
            weights = {site: {site: 1.0} for site in weights}
        evaporation = inputs.evaporation_name(variables(record), self.settings["evaporation"])
        return inputs.catchment_record(record, weights, evaporation)

    def simulate(self, record: Any, replicates: int | None = None, seed: int = 0) -> xr.Dataset:
        """Flow from a record's weather. The stores start on each site's first day, so distrust its first two years.

        Args:
            record: daily rain and evaporation, at some or all of the catchments.
            replicates: how many series to make with the model's error. By default there is one, with no error.
            seed: a whole number from 0. Replicate k depends on the seed and k alone.

        Returns:
            A Dataset with `flow` in mm/d, on (time, site) or (replicate, time, site).

        Example:
            >>> flows = runoff.simulate(catchment, replicates=300)["flow"]
            >>> flows.sum("time").quantile([0.05, 0.95], "replicate")
        """
        record, seed = self.at_catchments(record), whole_number("seed", seed, 0, 2**32 - 1)
        weather = inputs.unbroken(record)
        flow = modelled_flow(self.model_at(weather.sites), weather)
        coords = {name: each.variable for name, each in record.coords.items() if each.ndim == 1}
        if replicates is None:
            return xr.Dataset({"flow": (("time", "site"), flow, {"units": "mm/d"})}, coords, {"model": self.model})
        replicates = whole_number("replicates", replicates)
        if lacking := self.without_error(weather.sites):
            raise InputError(f"{self.why_no_error(lacking)} Leave out replicates=.")
        require_memory(4.0 * replicates * (flow.size + 2 * len(flow)), f"{replicates:,} replicates", "Ask for fewer.")
        flows = with_error(flow_error(self.parts["error"], self.rows(weather.sites)), weather, flow, replicates, seed)
        fields = {"flow": (("replicate", "time", "site"), flows, {"units": "mm/d"})}
        attrs = {"model": self.model, "synthetic": "true", "seed": seed}
        return xr.Dataset(fields, coords | {"replicate": np.arange(replicates)}, attrs)

    def without_error(self, sites: Sequence[str]) -> list[str]:
        """Those of some catchments that have no model of their error."""
        years = self.parts["error"]["years"].values[self.rows(sites)] if "error" in self.parts else [0] * len(sites)
        return [site for site, count in zip(sites, years, strict=True) if count < LEAST_YEARS]

    def why_no_error(self, sites: Sequence[str]) -> str:
        reason = (
            f"that needs {LEAST_YEARS} water years of flow" if "error" in self.parts else "its parameters were given"
        )
        return f"{self.model} has no model of its error at {listed(sites)}, since {reason}."

    def doubts(self, sites: Sequence[str]) -> list[str]:
        """The cautions about some catchments. Each names its own."""
        return [each for each in self.cautions() if any(f"'{site}'" in each for site in sites)]

    def poor_fits(self, sites: Sequence[str]) -> list[str]:
        """A sentence for each of some catchments that the model does not describe."""
        if "kge" not in (table := self.parts["parameters"]):
            return []
        return [
            f"{self.model} is a poor fit at '{site}': its KGE is {kge:.2f} and its mean flow is out by {bias:+.0%}, "
            f"where a usable fit has {POOR_KGE} or more and is within {POOR_BIAS:.0%}. Do not rely on a yield from it. "
            "Snow, a dam upstream or unrepresentative rain can be the cause."
            for site, kge, bias in zip(self.sites, table["kge"].values, table["bias"].values, strict=True)
            if site in sites and not (kge >= POOR_KGE and abs(bias) <= POOR_BIAS)
        ]

    def headline(self) -> str:
        return f"{self.model} runoff model, {len(self.sites)} catchment{'s' * (len(self.sites) != 1)}"


def fit_runoff(
    record: Any,
    model: str = "gr4j",
    *,
    objective: str = "kge-both",
    period: Any = None,
    area: Any = None,
    weights: Any = None,
    seed: int = 0,
) -> RunoffFit:
    """Calibrate a daily runoff model, and a model of its error, at every site that has flow.

    Args:
        record: daily rain, potential evaporation and flow. Flow may have gaps. The first 730 days warm up the stores.
        model: "gr4j" or "awbm".
        objective: "kge" on flows, "kge-sqrt" on their square roots, "kge-both" for the mean of the two, or "nse".
        period: the first and last year, or date, whose flow is used. Earlier weather still warms up the stores.
        area: km², as a number or by site. Flow as a rate needs it, and so does a reservoir in a unit of volume.
        weights: each gauge's share of a catchment, as {"A": 0.6, "B": 0.4}, or such shares for each catchment.
            Without them a site's flow comes from its own weather.
        seed: a whole number from 0, for the search and the error's posterior draws.

    Returns:
        The fit, with `summary`, `simulate` and `save`. Pass it to a daily fit's `with_runoff`.

    Example:
        >>> jh.fit_runoff(catchment, "gr4j", area=150, objective="kge-both").summary()
    """
    if not isinstance(model, str) or model not in RUNOFF_MODELS:
        raise unknown("runoff model", model, RUNOFF_MODELS)
    if not isinstance(objective, str) or objective not in OBJECTIVES:
        raise unknown("objective", objective, OBJECTIVES)
    record, seed = inputs.daily(record), whole_number("seed", seed, 0, 2**32 - 1)
    with collect_notices() as notices:
        gauges = [str(site) for site in record["site"].values]
        gauged = inputs.sites_with(record, "flow")
        if not gauged:
            raise InputError(f"There is no flow at {listed(gauges)}. A runoff model is fitted to rain, evap and flow.")
        shares = {} if weights is None else checked_weights(weights, gauged, gauges)
        if idle := [
            site for site in gauges if site not in gauged and not any(site in each for each in shares.values())
        ]:
            notify(f"Left out of the runoff fit, since there is no flow: {listed(idle)}.")
        evaporation = inputs.evaporation_name(variables(record))
        own = inputs.catchment_record(record, {site: shares.get(site, {site: 1.0}) for site in gauged}, evaporation)
        own.coords[AREA] = "site", inputs.areas(area, gauged, record)
        own["flow"] = ("time", "site"), inputs.flow_depth(record, gauged, own[AREA].values), {"units": "mm/d"}
        weather = inputs.unbroken(own)
        if len(repeated := own["site"].values[own[suspect_flag("evap")].sum("time").values > 365]):
            notify(f"The evaporation at {listed(repeated)} is in part an average year. {model} uses it as it stands.")
        used = inputs.within(weather.days, period)
        parts = calibrated(model, weather, np.where(used[:, None], own["flow"].values, np.nan), objective, seed)
        settings = {"objective": objective, "seed": seed, "evaporation": evaporation, "weights": shares}
        settings["period"] = [str(day) for day in weather.days[used][[0, -1]]]
        fitted = RunoffFit(model, own, parts, settings)
        for doubt in fitted.poor_fits(gauged):
            caution(doubt)
        if lacking := fitted.without_error(gauged):
            notify(fitted.why_no_error(lacking))
    fitted.notices = tuple(notices)
    return fitted


def calibrated(
    model: str, weather: inputs.Weather, flow: np.ndarray, objective: str, seed: int
) -> dict[str, xr.Dataset]:
    """The parts of a fit to the flow that is not NaN."""
    from jaxhydro.runoff.calibrate import calibrate  # optax is slow to import

    kind, flow = RUNOFF_MODELS[model], np.where(weather.trusted, flow, np.nan)
    inputs.require_fittable(weather, flow)
    parameters = calibrate(kind, weather, flow, objective, seed)
    modelled = modelled_flow(
        kind.of({name: each.astype(np.float32) for name, each in parameters.items()}, fixed=True), weather
    )
    found = pd.DataFrame(map(scores, modelled.T, flow.T), columns=list(SCORES)).assign(days=np.isfinite(flow).sum(0))
    fields = {name: ("site", np.asarray(each)) for name, each in [*parameters.items(), *found.items()]}
    return {
        "parameters": xr.Dataset(fields, {"site": weather.sites}),
        "error": fit_error(weather.days, modelled, flow, seed),
    }


def _given_parameters(model: str, given: Any) -> xr.Dataset:
    ranges = RUNOFF_MODELS[model].ranges
    if isinstance(given, pd.DataFrame):
        if not given.index.is_unique:
            raise InputError(f"The parameters have two rows for '{given.index[given.index.duplicated()][0]}'.")
        given = given.loc[:, [str(name).lower() in ranges for name in given]].to_dict("index")
    if not isinstance(given, Mapping | pd.Series) or not len(given):
        raise InputError(
            f"{model} needs a dictionary of {listed(ranges)}, or a table of them with a row for each site."
        )
    by_site = dict(given) if all(isinstance(each, Mapping) for _, each in given.items()) else {ANY_SITE: given}
    rows = []
    for site, values in by_site.items():
        row, where = {str(name).lower(): each for name, each in values.items()}, f" at '{site}'" * (site != ANY_SITE)
        if strangers := [name for name in row if name not in ranges]:
            raise unknown(f"parameter of {model}:", strangers[0], ranges)
        for name, span in ranges.items():
            if name not in row:
                raise InputError(f"{model} needs {listed(ranges)}, and {name} is missing{where}.")
            value = row[name]
            if (
                isinstance(value, bool)
                or not isinstance(value, numbers.Real)
                or not span.least <= float(value) <= span.most
            ):
                raise InputError(f"{name}{where} must be a number from {span.least:g} to {span.most:g}, not {value!r}.")
        rows.append(row)
    fields = {name: ("site", np.array([row[name] for row in rows], float)) for name in ranges}
    return xr.Dataset(fields, {"site": [str(site) for site in by_site]})
