"""The fit that `with_runoff` gives."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.errors import InputError, caution, collect_notices, notify
from jaxhydro.common.fitted import Contents
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.fit import Fit
from jaxhydro.models.river.catchments import Catchments, settle
from jaxhydro.models.river.weather_check import compared, whole_years
from jaxhydro.runoff.error_posterior import flow_error
from jaxhydro.runoff.fit import RunoffFit
from jaxhydro.runoff.hindcast import modelled_flow
from jaxhydro.runoff.inputs import unbroken
from jaxhydro.runoff.river import AverageYear, River
from jaxhydro.transforms.overlays import Scenario, overlaid
from jaxhydro.transforms.totals import summed


class RiverFit(Fit):
    """Generated weather, and the flow that it gives. `weather` and `runoff` are the two fits that were joined."""

    step = "day"

    def __init__(self, weather: Fit, runoff: RunoffFit, settings: Mapping[str, Any]) -> None:
        self.weather, self.runoff = weather, runoff
        self._catchments = Catchments(weather, runoff, settings["weights"], settings["evaporation"])
        model = f"{weather.model}+{runoff.model}"
        super().__init__(model, self._catchments.record(), weather.parts, {**weather.settings, **settings})
        self.independent_sites = weather.independent_sites

    @classmethod
    def joining(cls, weather: Fit, runoff: RunoffFit, weights: Any, error: bool) -> "RiverFit":
        if not isinstance(runoff, RunoffFit):
            raise InputError("with_runoff needs a runoff model, from jh.fit_runoff or jh.from_parameters('gr4j', ...).")
        if not isinstance(error, bool | np.bool_):
            raise InputError(f"error must be True or False, not {error!r}.")
        if weather.step != "day":
            raise InputError(
                f"{runoff.model} needs daily weather, and '{weather.model}' generates {weather.step}s. "
                "Fit 'multiscale' to daily rain and evaporation."
            )
        scenario = weather.scenario
        weather = weather.weather if isinstance(weather, RiverFit) else weather.with_overlays(None, None)
        with collect_notices() as notices:
            catchments = settle(weather, runoff, weights)
            sites = list(catchments.weights)
            lacking = runoff.without_error(sites)
            if error and lacking:
                caution(f"{runoff.why_no_error(lacking)} A yield that leaves the error out tends to be too high.")
            elif not error:
                notify(f"The error of {runoff.model} is left out, so a yield will tend to be too high.")
            for doubt in runoff.doubts(sites):
                caution(doubt)
        settings = {"weights": catchments.weights, "evaporation": catchments.evaporation}
        river = cls(weather, runoff, settings | {"error": bool(error) and lacking != sites})
        river.notices = (*weather.notices, *notices)
        return river.with_overlays(None, scenario)

    def summary(self) -> pd.DataFrame:
        """The runoff model's parameters and scores. The weather's are in `river.weather.summary()`.

        Returns:
            A row for each catchment, as from `runoff.summary`.

        Example:
            >>> river.summary()["kge"]
        """
        sites = list(self._catchments.weights)
        return self.runoff.summary().iloc[self.runoff.rows(sites)].set_axis(pd.Index(sites, name="site"))

    def weather_check(self, replicates: int = 256, seed: int = 0) -> pd.DataFrame:
        """Put observed and generated weather through the runoff model, without its error, and compare the flows.

        Args:
            replicates: how many, each as long as the record.
            seed: a whole number from 0.

        Returns:
            For each catchment, the mean, the sd and the driest 1, 2 and 5 calendar years, in mm a year: `observed`,
            the replicates' `5%`, `50%` and `95%`, the median's `change`, and whether the record is `inside`.

        Example:
            >>> river.weather_check(replicates=64)["change"].unstack()
        """
        weather = unbroken(self._catchments.observed_weather())
        sites = weather.sites
        observed = whole_years(weather.days, modelled_flow(self.runoff.model_at(sites), weather))
        plain = self.without_error().with_overlays(None, None)
        # At the mode: draws would widen the bands, and so hide a fault in the weather.
        generated = plain.generate(observed.shape[1], replicates, seed, uncertainty="mode", step="year")
        return compared(sites, observed, generated["flow"].sel(site=sites).values.mT)

    def without_error(self) -> "RiverFit":
        """The same weather and scenario, with the runoff model taken as exact."""
        return RiverFit(self.weather, self.runoff, self.settings | {"error": False}).with_overlays(None, self.scenario)

    def without_draws(self) -> "RiverFit":
        """The same error and scenario, with the weather model's parameters taken as certain."""
        weather = copy.copy(self.weather)
        weather.parts = {name: part for name, part in weather.parts.items() if name != "draws"}
        return RiverFit(weather, self.runoff, self.settings).with_overlays(None, self.scenario)

    @property
    def has_posterior(self) -> bool:
        return self.weather.has_posterior or self.settings["error"]

    def convergence_warning(self) -> str:
        return self.weather.convergence_warning()

    def remedy(self) -> str:
        return "Check the runoff model with jh.evaluate(fit.runoff), and the weather with jh.evaluate(fit.weather)."

    def bare_simulator(self, uncertainty: str) -> Simulator:
        return self._flowing(uncertainty, None)

    def dressed_simulator(self, uncertainty: str, step: str | None) -> Simulator:
        simulator = summed(self._flowing(uncertainty, self.scenario), step or "day")
        if simulator.step == "day":
            return simulator
        return replace(simulator, record=self.record.assign(flow=self.record["flow"].assign_attrs(units="mm")))

    def _flowing(self, uncertainty: str, scenario: Scenario | None) -> Simulator:
        catchments, weather = self._catchments, self.weather.in_order(uncertainty)
        if catchments.average_years:
            years = np.column_stack(list(catchments.average_years.values())).astype(np.float32)
            weather = replace(weather, model=AverageYear(weather.model, years), series=catchments.series)
        weather, sites = overlaid(weather, None, scenario, None), list(catchments.weights)
        error = None
        if self.settings["error"]:
            error = flow_error(self.runoff.parts["error"], self.runoff.rows(sites), uncertainty)
        runoff = jax.tree.map(lambda each: each[:, None], self.runoff.model_at(sites))
        model = River(weather.model, runoff, *catchments.areal(), error)
        series = (*weather.series, *(("flow", site) for site in sites))
        about = {"runoff_error": "left out" if error is None else "included"}
        about |= {"weather_draws": "included"} if self.weather.has_posterior and uncertainty == "posterior" else {}
        return replace(weather, model=model, series=series, record=self.record).noting(**about)

    def contents(self) -> Contents:
        groups: dict[str, xr.Dataset] = {}
        about = super().contents()[1]
        for name, each in (("weather", self.weather), ("runoff", self.runoff)):
            own, about[name] = each.contents()
            groups |= {f"{name}/{key}": group for key, group in own.items()}
        return groups, about | {"parts": []}

    def headline(self) -> str:
        return super().headline() + ("" if self.settings["error"] else ", without the runoff model's error")
