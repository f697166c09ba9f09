"""`tpm`: Boughton's (1999) daily rain model for flood and drought studies, calibrated automatically."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, listed, notify, whole_number
from jaxhydro.common.files import PathLike
from jaxhydro.common.progress import progress
from jaxhydro.engine.checkpoint import checkpointed
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.daily.long_run_mean import compare_means
from jaxhydro.models.fit import Fit
from jaxhydro.models.tpm import doubts, sampling_error
from jaxhydro.models.tpm import maxima as tpm_maxima
from jaxhydro.models.tpm.calibrate import FixedYears, shape_for, shape_for_several
from jaxhydro.models.tpm.gauge import MONTHS, Gauge, as_model, estimate
from jaxhydro.models.tpm.model import Tpm
from jaxhydro.models.tpm.options import DEFAULT_SHAPE, Designs, by_site, design_rainfalls, given_gauges, state_layout
from jaxhydro.models.tpm.record import gauge_records, rain_only
from jaxhydro.records.daily_rain import rain_to_fit
from jaxhydro.records.record import unit

# Fixed years for calibration: enough to pin the sd of annual totals to 0.4%, and a design rainfall to about 0.1%.
_YEARS_FOR_F, _YEARS_FOR_A = 40_000, 100_000
_YEARS_FOR_MEDIAN = 1000
RARE_YEARS = 100  # about as far as a long record can check
_STORED = {
    "states": ("states", ("month",)),
    "transition": ("transition", ("month", "state", "next_state")),
    "mean": ("mean", ("month", "state")),
    "scale": ("scale", ("month",)),
    "annual_mean": ("annual_mean", ()),
    "A": ("shape", ()),
    "F": ("factor", ()),
}


class TpmFit(Fit):
    """Daily rain as a chain of states with a matrix for each month. Each gauge is independent of the others."""

    step = "day"
    independent_sites = True

    @classmethod
    def estimate(
        cls,
        record: xr.Dataset,
        model: str,
        seed: int,
        *,
        limits: Any = None,
        states: Any = None,
        A: Any = None,
        F: Any = None,
        design_rain: Any = None,
        design_interval: Any = None,
        unmarked_totals: bool = True,
        observed_only: bool = False,
    ) -> Self:
        """Daily rain at each gauge alone, as a chain of states with a fitted tail, for floods.

        `A`, `F` and the design rainfalls may be given by site, as dictionaries.

        Returns:
            A tpm fit.

        Example:
            >>> jh.fit(days.sel(site=["Upland"]), "tpm", A=8, F=1).summary()
        """
        record = rain_only(record)
        sites, units = [str(site) for site in record["site"].values], unit(record, "rain")
        if limits is None and units not in ("", "mm"):
            raise InputError(
                f"The rain is in {units}, and the usual state limits are in mm. Convert it, or give limits."
            )
        above, most = state_layout(limits, states)
        shapes, factors = by_site("A", A, sites), by_site("F", F, sites)
        designs = design_rainfalls(design_rain, design_interval, sites, shapes)
        by_day, record = rain_to_fit(record, seed, unmarked_totals, observed_only)
        observed = gauge_records(by_day, record, [site for site in sites if site not in factors])

        gauges, means, medians, sd_errors, misses, reached = {}, [], {}, {}, [], {}
        with progress("Fitting tpm", len(sites)) as advance:
            for site, own in observed.items():
                gauge = estimate(own.rain, own.month, above, most, own.annual_mean, shapes.get(site, DEFAULT_SHAPE))
                gauge = replace(gauge, factor=factors.get(site, 1.0))
                # Each gauge is calibrated alone, on the same random numbers.
                fixed = FixedYears.generate(gauge, _YEARS_FOR_A if site in designs else _YEARS_FOR_F, seed)
                if len(designs.get(site, [])) > 1:
                    shape, reached[site] = shape_for_several(fixed, designs[site], factors.get(site), own.sd)
                    gauge = gauge.with_shape(shape)
                elif site in designs:
                    shape = shape_for(fixed, *designs[site][0], factors.get(site), own.sd, site, units or "mm")
                    gauge = gauge.with_shape(shape)
                years = fixed.at(gauge.shape)
                gauges[site] = gauge if site in factors else replace(gauge, factor=years.factor_for(own.sd))
                totals = years.totals(gauges[site].factor)
                means.append(years.monthly_means(gauges[site].factor))
                medians[site] = fixed.first(_YEARS_FOR_MEDIAN).at(gauge.shape).depth(2, gauges[site].factor)
                if site not in factors:
                    sd_errors[site] = years.sd_error(gauges[site].factor)
                    misses += [site] * bool(abs(totals.std() - own.sd) > 0.01 * own.sd)
                advance()
        doubts.about_designs(designs, observed, reached)
        series = [("rain", site) for site in sites]
        compared = compare_means(record, series, np.transpose(means), "Check the record, A and F.", most=0.02)
        doubts.about_maxima(medians, by_day)
        doubts.about_factors(sd_errors)
        if misses:
            notify(f"No F gives the record's sd of annual totals at {listed(misses)}. The nearest is used.")
        doubts.about_top_states(gauges, most)
        fitted = cls._of(model, record, gauges, {"design": designs, "unmarked_totals": bool(unmarked_totals)})
        fitted.parts["means"] = compared
        fitted.parts["years"] = sampling_error.yearly_counts(gauges, observed)
        return fitted

    @classmethod
    def from_parameters(cls, model: str, parameters: Any) -> Self:
        """A chain of daily states with given parameters.

        Args:
            parameters: `transition`, each state's `mean` rain in mm, and the top state's `scale`, either once or for
                each of twelve months. `limits`, `states`, `A`, `F` and `annual_mean` are optional. A dictionary of such
                dictionaries gives several sites. `tpm.parameters` will do too.

        Returns:
            A tpm fit with no record.

        Example:
            >>> jh.from_parameters("tpm", tpm.parameters.assign(F=("site", [1.0]))).summary()
        """
        gauges = given_gauges(parameters)
        units = parameters["above"].attrs.get("units", "mm") if isinstance(parameters, xr.Dataset) else "mm"
        rain = ("time", "site"), np.empty((0, len(gauges))), {"units": units}
        record = xr.Dataset(
            {"rain": rain}, {"time": np.array([], "datetime64[s]"), "site": np.array(list(gauges), str)}
        )
        return cls._of(model, record, gauges, {"design": {}})

    @classmethod
    def _of(cls, model: str, record: xr.Dataset, gauges: Mapping[str, Gauge], settings: dict[str, Any]) -> Self:
        if len(gauges) > 1:
            notify(
                "tpm generates each gauge independently of the others, so their rain must not be averaged or summed."
            )
        if slow := [site for site, gauge in gauges.items() if gauge.unjoined > 1e-3]:
            notify(f"States last so long at {listed(slow)} that a spell is sometimes broken at New Year.")
        fields = {
            name: (("site", *dims), [getattr(gauge, field) for gauge in gauges.values()])
            for name, (field, dims) in _STORED.items()
        }
        fields["location"] = ("site", "month"), [gauge.top.location for gauge in gauges.values()]
        above = next(iter(gauges.values())).above
        state = np.arange(1, len(above) + 1)
        coords = {"site": record["site"].values, "month": MONTHS + 1, "state": state, "next_state": state}
        return cls(model, record, {"parameters": xr.Dataset(fields, coords | {"above": ("state", above)})}, settings)

    @property
    def parameters(self) -> xr.Dataset:
        """The matrices, each state's mean rain, the top state's location and scale, A and F. State 1 is dry.

        Example:
            >>> tpm.parameters["transition"].sel(site="Upland", month=1)
        """
        own = self.parts["parameters"].copy(deep=True)
        for name in ("above", "mean", "annual_mean"):
            own[name].attrs["units"] = unit(self.record, "rain")
        return own

    @cached_property
    def gauges(self) -> dict[str, Gauge]:
        own = self.parts["parameters"]
        return {
            str(site): Gauge(own["above"].values, **{key: own[name].values[at] for name, (key, _) in _STORED.items()})
            for at, site in enumerate(own["site"].values)
        }

    @cached_property
    def _model(self) -> Tpm:
        return as_model(list(self.gauges.values()))

    @property
    def design_rainfalls(self) -> Designs:
        """The design rainfalls with their intervals, the rarest last, at each gauge where A was calibrated."""
        # Earlier releases stored one bare pair.
        stored = {site: np.reshape(pairs, (-1, 2)).tolist() for site, pairs in self.settings["design"].items()}
        return {site: [(rain, interval) for rain, interval in pairs] for site, pairs in stored.items()}

    def calibration_warning(self, interval: float) -> str:
        """What must be said beside a depth this rare, if A was not calibrated; otherwise empty."""
        sites = [site for site in self.gauges if site not in self.design_rainfalls]
        if interval <= RARE_YEARS or not sites:
            return ""
        return (
            f"A was not calibrated to a design rainfall at {listed(sites)}. The record cannot tell A, and depths rarer "
            f"than 1 in {RARE_YEARS} years rest on it, the rarest by a factor of two or more. Any 90% limits "
            "leave out the doubt in A. Give design_rain and design_interval."
        )

    def _noting_shape(self, maxima: xr.Dataset, interval: float) -> xr.Dataset:
        if not (doubt := self.calibration_warning(interval)):
            return maxima
        notify(doubt)
        return maxima.assign_attrs(notice=doubt)

    def bare_simulator(self, uncertainty: str) -> Simulator:
        series = tuple(("rain", site) for site in self.gauges)
        return Simulator(self._model, "day", series, self.record, attrs={"independent_sites": "true"})

    def summary(self) -> pd.DataFrame:
        """The calibration in a table.

        Returns:
            A row for each gauge, with A, F, the mean that F works about, and the fewest and most states in a month.

        Example:
            >>> tpm.summary()[["A", "F"]]
        """
        own = self.parts["parameters"]
        table = own[["A", "F", "annual_mean"]].to_dataframe()
        return table.assign(fewest_states=own["states"].min("month"), most_states=own["states"].max("month"))

    def annual_maxima(
        self, years: int = 1_000_000, replicates: int = 1, seed: int = 0, *, checkpoint: PathLike | None = None
    ) -> xr.Dataset:
        """Each year's wettest day and total, for the days that `fit.generate` gives, without keeping them.

        Args:
            years, replicates, seed, checkpoint: as in `fit.generate`.

        Returns:
            A Dataset of `maximum` and `total`, on (replicate, year, site). Unless A was calibrated to a design
            rainfall, a run of over 100 years gives a notice, and keeps it in `notice`.

        Example:
            >>> tpm.annual_maxima(years=20_000)["maximum"].max()
        """
        run, simulator = Run(years, replicates, seed), self.simulator()
        with checkpointed(checkpoint, simulator.model, run, "annual maxima"):
            return self._noting_shape(tpm_maxima.annual_maxima(simulator, run), run.years * run.replicates)

    def frequency_curve(
        self,
        years: int = 1_000_000,
        replicates: int = 10,
        seed: int = 0,
        *,
        intervals: Any = None,
        checkpoint: PathLike | None = None,
    ) -> xr.Dataset:
        """The daily `rain` that a year passes with a chance of 1 in `interval`, from all the replicates pooled.

        Args:
            years, replicates, seed, checkpoint: as in `fit.generate`. Memory does not grow with `years`.
            intervals: in years. By default 2, 5, 10, 20 and so on, up to `years`.

        Returns:
            A Dataset on (interval, site). `low` and `high` are 90% limits, for the record's sampling error and the
            randomness of the runs together. They take the model's form, and A or the design rainfalls, as right.
            `run_low` and `run_high` are for the runs alone, from the scatter of `by_replicate`. A fit from given
            parameters or from an earlier release has only that kind, and the attribute `limits` says which it is.
            Unless A was calibrated, an interval of over 100 years gives a notice, which is kept in `notice`.

        Example:
            >>> curve = tpm.frequency_curve(years=20_000, replicates=4)
            >>> curve.sel(interval=100)[["rain", "low", "high"]]
        """
        run, simulator = Run(years, whole_number("replicates", replicates, least=2), seed), self.simulator()
        with checkpointed(checkpoint, simulator.model, run, "annual maxima"):
            curve = tpm_maxima.frequency_curve(simulator, run, intervals)
        if "years" in self.parts:
            curve = tpm_maxima.widened(curve, self._record_limits(curve["interval"].values))
        elif self.record.sizes["time"]:
            notify("An earlier release made this fit, so its limits leave out the record's sampling error. Refit it.")
        return self._noting_shape(curve, curve["interval"].values.max())

    def _record_limits(self, intervals: Float[np.ndarray, "interval"]) -> Float[np.ndarray, "2 interval site"]:
        limits = []
        with progress("Resampling the record", len(self.gauges)) as advance:
            for at, (site, gauge) in enumerate(self.gauges.items()):
                designed = [interval for _, interval in self.design_rainfalls.get(site, [])]
                limits.append(sampling_error.log_limits(gauge, self.parts["years"].isel(site=at), designed, intervals))
                advance()
        return np.stack(limits, -1)
