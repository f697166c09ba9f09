"""What every fitted model can do: summarise, generate and save."""

import copy
from abc import abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, Self

import xarray as xr

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.common.files import PathLike
from jaxhydro.common.fitted import Contents, Fitted
from jaxhydro.core.named import NamedModel
from jaxhydro.engine.checkpoint import checkpointed
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator
from jaxhydro.transforms.overlays import Scenario, days_for, months_for, overlaid

if TYPE_CHECKING:
    from jaxhydro.models.river.fit import RiverFit
    from jaxhydro.runoff.fit import RunoffFit

UNCERTAINTIES = ("posterior", "mode")


class Fit(Fitted):
    """A fitted model and the record that it was fitted to. Get one from `fit`, `compare` or `load`."""

    step: str = "year"  # the step that the model is fitted at and generates
    independent_sites: bool = False  # true if the model knows nothing of correlation between sites

    def __init__(
        self, model: str, record: xr.Dataset, parts: Mapping[str, xr.Dataset], settings: Mapping[str, Any]
    ) -> None:
        super().__init__(model, record, parts, settings)
        self.months: xr.Dataset | None = None
        self.days: xr.Dataset | None = None
        self.scenario: Scenario | None = None

    @classmethod
    def estimate(cls, *arguments: Any, **options: Any) -> Self:
        """Fit, given (record, model, seed). A subclass names its options, keyword-only, and `fit` checks them."""
        raise NotImplementedError

    @classmethod
    def from_parameters(cls, *arguments: Any, **options: Any) -> Self:
        """Build, given (model, parameters). The record then has sites and units, and no dates."""
        raise InputError(f"The model '{arguments[0]}' cannot be built from given parameters. Fit it to a record.")

    @abstractmethod
    def bare_simulator(self, uncertainty: str) -> Simulator:
        """The model at its own step, with nothing laid over it. One with fixed parameters ignores `uncertainty`."""

    def in_order(self, uncertainty: str = "posterior") -> Simulator:
        """The same, laid out for a consumer that must take its days in order, as a runoff model must."""
        return self.bare_simulator(uncertainty)

    @property
    def has_posterior(self) -> bool:
        """Whether "posterior" and "mode" differ."""
        return False

    def convergence_warning(self) -> str:
        """Why no number from this fit should be trusted yet; empty if there is no such reason."""
        if getattr(self, "converged", True):
            return ""
        return f"The chains of {self.model} have not converged, so these figures cannot be relied on."

    def remedy(self) -> str:
        """What to try if the ensemble does not match the record."""
        return "Try another model."

    def cautions(self) -> tuple[str, ...]:
        """All that a reader must know of this fit before trusting a number from it."""
        return (*([doubt] if (doubt := self.convergence_warning()) else []), *super().cautions())

    def simulator(self, uncertainty: str = "posterior", step: str | None = None) -> Simulator:
        """The model as the user has set it up, summed to `step` if that is longer than its own."""
        if uncertainty not in UNCERTAINTIES:
            raise unknown("uncertainty", uncertainty, UNCERTAINTIES)
        return self.dressed_simulator(uncertainty, step).noting(model=self.model)

    def dressed_simulator(self, uncertainty: str, step: str | None) -> Simulator:
        return overlaid(self.bare_simulator(uncertainty), self.months, self.scenario, step, self.days)

    def with_overlays(self, months: xr.Dataset | None, scenario: Scenario | None) -> Self:
        dressed = copy.copy(self)
        dressed.months, dressed.scenario = months, scenario
        dressed.days = self.days if months is self.months else None  # days go with the months that they add up to
        return dressed

    def with_months(self, record: Any) -> Self:
        """This annual fit, generating months that keep each site's persistence, from one year into the next too.

        Args:
            record: a monthly or daily record of the same sites, whose years lend their patterns.

        Returns:
            A new fit, whose months add up to this one's years.

        Example:
            >>> annual = jh.fit(jh.annual(inflows, 3), "ar1")
            >>> annual.with_months(inflows).generate(years=80, replicates=50)
        """
        if self.step != "year":
            kind = "daily" if self.step == "day" else "monthly"
            raise InputError(f"'{self.model}' is a {kind} model and has months of its own: ask for step='month'.")
        return self.with_overlays(months_for(self.bare_simulator("posterior"), record), self.scenario)

    def with_days(self, record: Any) -> Self:
        """This annual fit, generating days of flow or rain. It gets its months from the same record.

        Args:
            record: a daily record of the same sites, whose days lend their patterns.

        Returns:
            A new fit, whose days add up to its months, and its months to this one's years. Days are in the record's
            unit, such as m3/s, and `step="month"` or `"year"` gives totals.

        Example:
            >>> flow = catchment[["flow"]]
            >>> jh.fit(jh.annual(flow, 7), "ar1-moments").with_days(flow)  # ready to generate days
        """
        if self.step != "year":
            own = "has days of its own" if self.step == "day" else "is monthly"
            raise InputError(f"with_days is for annual models, and '{self.model}' {own}.")
        days = days_for(self.bare_simulator("posterior"), record)
        dressed = self.with_months(days)
        dressed.days = days
        return dressed.with_overlays(dressed.months, dressed.scenario)  # which hands them to a mixture's models

    def with_runoff(self, runoff: "RunoffFit", *, weights: Any = None, error: bool = True) -> "RiverFit":
        """This daily fit, generating flow too. A scenario acts on the weather, whether it is given before or after.

        Args:
            runoff: from `fit_runoff` or `from_parameters`.
            weights: each gauge's share of a catchment, as {"A": 0.6, "B": 0.4}, or such shares for each catchment
                that is wanted. By default, those that `runoff` was fitted with, or else the site of the same name.
            error: whether to add the runoff model's error. Without it, a yield tends to be too high.

        Returns:
            A new fit, with the same weather and each catchment's `flow` in mm. It has both as `weather` and `runoff`.

        Example:
            >>> river = multiscale.with_runoff(runoff)
            >>> river.with_scenario(mean=0.9, evaporation=1.05)  # ready to generate flow
        """
        from jaxhydro.models.river.fit import RiverFit

        return RiverFit.joining(self, runoff, weights, error)

    def with_scenario(self, *, mean: Any = 1.0, evaporation: Any = 1.0, variability: float | None = None) -> Self:
        """This fit under a what-if, on the same random numbers. A second scenario multiplies the first.

        Args:
            mean: a factor on rain or flow, or twelve from January. 0.9 is 10% less.
            evaporation: the same for evaporation.
            variability: for annual models, a factor on each year's departure from the mean.

        Returns:
            A new fit.

        Example:
            >>> jh.reservoir_yield(fit.with_scenario(mean=0.9), system, years=2000, replicates=500)
        """
        scenario = (self.scenario or Scenario()).times(mean, evaporation, variability)
        if variability is not None and self.step != "year":
            raise InputError("A scenario's variability applies only to annual models.")
        if scenario.by_month and self.step == "year" and self.months is None:
            raise InputError("Factors by month need months. Call with_months(record) first, or give one factor.")
        if set(scenario.evaporation) != {1.0} and not any(str(name).startswith("evap") for name in self.record):
            raise InputError("This fit has no evaporation to scale.")
        return self.with_overlays(self.months, scenario)

    def generate(
        self,
        years: int = 100,
        replicates: int = 1,
        seed: int = 0,
        *,
        uncertainty: str = "posterior",
        step: str | None = None,
        start_year: int = 1,
        checkpoint: PathLike | None = None,
    ) -> xr.Dataset:
        """Synthetic records, like the fitted one with a `replicate` axis in front.

        Args:
            years: the length of each replicate.
            replicates: how many. Replicate k depends on the seed and k alone.
            seed: a whole number from 0.
            uncertainty: "posterior" gives each replicate its own draw of the parameters; "mode" fixes them.
            step: "day", "month" or "year", to get totals over a longer step than the model's.
            start_year: the first year of the time axis.
            checkpoint: a folder in which to keep finished work, so that a stopped run resumes.

        Returns:
            A Dataset with the record's variables, on (replicate, year or time, site).

        Example:
            >>> fit.generate(years=100, replicates=50, seed=0)["rain"].mean("year")
        """
        run, simulator = Run(years, replicates, seed, start_year), self.simulator(uncertainty, step)
        with checkpointed(checkpoint, simulator.model, run):
            return simulator.generate(run)

    def to_jax(self, uncertainty: str = "posterior", *, step: str | None = None) -> NamedModel:
        """The pytree that the engine runs, with any months and scenario, for `jh.simulate`.

        Args:
            uncertainty: "posterior" gives each replicate its own draw of the parameters; "mode" fixes them.
            step: "day", "month" or "year", to get totals over a longer step than the model's.

        Returns:
            A `jh.Model` that also has `parameters` by name, `with_parameters(changes)`, and the names of its `series`.

        Example:
            >>> jh.simulate(fit.to_jax(), years=100, replicates=8, seed=0)["rain"]
        """
        simulator = self.simulator(uncertainty, step)
        return NamedModel.of(simulator.model, simulator.layout)

    def to_numpyro(self) -> Callable[[], dict[str, Any]]:
        """Only the ten Bayesian annual models have a NumPyro form."""
        raise InputError(f"'{self.model}' has no NumPyro form. Only ar1, hmm and their variants have one.")

    def contents(self) -> Contents:
        groups, about = super().contents()
        groups |= {name: each for name, each in {"months": self.months, "days": self.days}.items() if each is not None}
        return groups, about | {"scenario": self.scenario and self.scenario._asdict()}

    def headline(self) -> str:
        sites = f"{self.record.sizes['site']} site{'s' * (self.record.sizes['site'] != 1)}"
        finer = "" if self.months is None else ", with months" if self.days is None else ", with months and days"
        return f"{self.model} fit, {sites}{finer}" + (f" ({self.scenario})" if self.scenario else "")
