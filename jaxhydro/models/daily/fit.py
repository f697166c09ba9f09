"""What the fits of the multi-site daily models share: their options, their regime, and their way to the engine."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int
from threadpoolctl import threadpool_limits

from jaxhydro.common.errors import InputError, caution, listed, notify, whole_number
from jaxhydro.common.progress import progress
from jaxhydro.common.tables import row_index
from jaxhydro.core.calendar import LEAP_DAY, LEAP_SHARE, MONTH_EDGES
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.daily.bootstrap import Bootstrap
from jaxhydro.models.daily.drawn import Drawn
from jaxhydro.models.daily.evaporation_timing import announce_lead
from jaxhydro.models.daily.long_run_mean import compare_means
from jaxhydro.models.daily.model import Daily
from jaxhydro.models.daily.narrow import MOST_SERIES, Narrow
from jaxhydro.models.daily.phases import PHASES, Phases, alternating
from jaxhydro.models.daily.record import DailyRecord, daily_record, fitting_record, require_enough
from jaxhydro.models.daily.regimes import choose_regime
from jaxhydro.models.fit import Fit

REPAIR_MEASURES = ("mean_change", "largest_change")
_NOTABLE_REPAIR = 0.005
_FEW_DRAWS, _MOST_DRAWS = 50, 5000
_FEW_YEARS = 10
_PHASE_LABEL = {
    "long_name": "climate phase",
    "flag_values": np.array([-1, 1], np.int8),
    "flag_meanings": " ".join(PHASES),
}


class DailyFit(Fit):
    """A multi-site model of daily rain, and of evaporation where the record has it."""

    step = "day"

    @classmethod
    def estimate(
        cls,
        record: xr.Dataset,
        model: str,
        seed: int,
        *,
        period: Any = None,
        regime: str | None = None,
        phases: Any = None,
        dwell: tuple[float, float] | None = None,
        smoothing: float | None = None,
        unmarked_totals: bool = True,
        observed_only: bool = False,
        draws: int | None = None,
    ) -> Self:
        """Daily rain and evaporation at many sites. "latent" takes the same options as "multiscale".

        Returns:
            A daily fit.

        Example:
            >>> jh.fit(days, "latent", regime="paleo", period={"evap": (1975, 2012)}).summary()
        """
        draws = _checked_draws(draws)
        chosen = choose_regime(regime, phases, dwell, smoothing)
        record, kept = fitting_record(record, model, period, seed, unmarked_totals, observed_only)
        daily, phase, process, parts = daily_record(record), None, None, {}
        require_enough(daily)
        announce_lead(daily)
        if chosen:
            daily, phase = _in_phases(daily, chosen.phases)
            process = alternating(chosen.mean, chosen.sd)
            parts["regime"] = xr.Dataset(
                {
                    "positive": ("year", (chosen.phases == "positive").to_numpy(bool)),
                    "dwell_mean": ("phase", chosen.mean),
                    "dwell_sd": ("phase", chosen.sd),
                },
                {"year": chosen.phases.index.to_numpy(int), "phase": list(PHASES)},
            )
        # On matrices this small, BLAS threads wait for each other: many times slower on a busy machine.
        with progress(f"Fitting {model}"), threadpool_limits(1, "blas"):
            parameters = cls._calibrate(daily, phase, process, seed)
        variable, site = np.array(daily.series).T
        parts["parameters"] = parameters.assign_coords(
            phase=list(PHASES) if chosen else ["all"],
            month=np.arange(1, 13),
            gauge=site[: daily.gauges],
            series=daily.labels,
            series_variable=("series", variable),
            series_site=("series", site),
            measure=list(REPAIR_MEASURES),
        )
        settings = {"regime": chosen.name if chosen else "none", "unmarked_totals": bool(unmarked_totals)}
        fitted = cls(model, kept, parts, settings)
        fitted._announce_repairs()
        fitted._compare_means()
        if draws:
            with progress(f"Drawing the parameters of {model}"), threadpool_limits(1, "blas"):
                fitted._add_draws(Bootstrap.of(daily, phase, draws, seed))
        return fitted

    @classmethod
    @abstractmethod
    def _calibrate(
        cls, daily: DailyRecord, phase: Int[np.ndarray, "year"] | None, phases: Phases | None, seed: int
    ) -> xr.Dataset:
        """The parameters, on any of phase, month, gauge and series, with `repair` on (..., measure)."""

    @abstractmethod
    def _draw(self, bootstrap: Bootstrap) -> tuple[xr.Dataset, Float[np.ndarray, "draw phase 12 series"]]:
        """The draws, on draw and the parameters' own dimensions, and their factors on each month's mean total."""

    @abstractmethod
    def _changes(self) -> Any:
        """The stored draws, as the engine's model takes them."""

    @abstractmethod
    def _build(self, phases: Phases | None) -> Daily:
        """The model that the engine runs."""

    @abstractmethod
    def _narrow(self) -> Narrow:
        """The same model with the replicates last."""

    @abstractmethod
    def _mean_by_day(self) -> Float[np.ndarray, "phase 366 series"]:
        """The mean that the model generates on each day of the year."""

    def _announce_repairs(self) -> None:
        repairs = self.repairs
        mean, largest = repairs["mean_change"].mean(), repairs["largest_change"]
        if largest.max() > _NOTABLE_REPAIR:
            where = f" ({largest.idxmax()})" if repairs.index.name == "matrix" else ""
            notify(
                f"The correlations were repaired to make them positive definite, by {mean:.3f} on average and "
                f"{largest.max():.2f} at most{where}. Each site's own distribution is unchanged."
            )

    @cached_property
    def _monthly_totals(self) -> Float[np.ndarray, "phase 12 series"]:
        days = np.where(np.arange(366) == LEAP_DAY, LEAP_SHARE, 1)[:, None]
        return np.add.reduceat(self._mean_by_day() * days, MONTH_EDGES[:-1], axis=1)

    def _over_phases(self, values: Float[np.ndarray, "... phase 12 series"]) -> Float[np.ndarray, "... 12 series"]:
        return np.average(values, -3, None if self.dwell is None else self.dwell["mean"].to_numpy())

    def _add_draws(self, bootstrap: Bootstrap) -> None:
        years = np.min([np.isfinite(part.daily.values).sum((0, 1)) for part in bootstrap.parts], axis=0) / 365
        if (short := years < _FEW_YEARS).any():
            where = "record" if self.dwell is None else "a phase"
            caution(
                f"Under {_FEW_YEARS} years of {where} say little of their own error, so the draws may understate it "
                f"for: {listed(bootstrap.daily.labels[short])}."
            )
        draws, factors = self._draw(bootstrap)
        totals = self._monthly_totals * factors
        draws["monthly_total"] = ("draw", "phase", "month", "series"), totals
        draws["annual_total"] = ("draw", "series"), self._over_phases(totals).sum(1)
        labels = {name: each for name, each in self.parts["parameters"].coords.items() if {*each.dims} <= {*draws.dims}}
        self.parts["draws"] = draws.astype(np.float32).assign_coords(labels)

    def _compare_means(self) -> None:
        advice = "Check the record with `jaxhydro describe`."
        if self.dwell is not None:
            advice = "The regime generates the phases in other shares than the record has them."
        self.parts["means"] = compare_means(self.record, self._series, self._over_phases(self._monthly_totals), advice)

    @property
    def parameters(self) -> xr.Dataset:
        """Every fitted parameter, the correlation matrices included.

        Example:
            >>> list(daily.parameters)
        """
        return self.parts["parameters"].drop_vars(["repair", "measure"]).copy(deep=True)

    @property
    def draws(self) -> xr.Dataset | None:
        """The draws of the parameters, and the mean `monthly_total` and `annual_total` of each. None without any.

        Example:
            >>> jh.fit(days, "latent", draws=50).draws["annual_total"].std("draw")
        """
        return self.parts["draws"].copy(deep=True) if self.has_posterior else None

    @property
    def has_posterior(self) -> bool:
        return "draws" in self.parts

    @property
    def regime(self) -> str:
        """One of "none", "instrumental", "paleo" and "own".

        Example:
            >>> daily.regime
        """
        return self.settings["regime"]

    @property
    def phases(self) -> pd.Series | None:
        """The phase, "negative" or "positive", of each year in the regime's table. None without a regime.

        Example:
            >>> daily.phases.loc[1990:2000]
        """
        if "regime" not in self.parts:
            return None
        return (
            self.parts["regime"]["positive"]
            .to_series()
            .map(dict(zip((False, True), PHASES, strict=True)))
            .rename("phase")
        )

    @property
    def dwell(self) -> pd.DataFrame | None:
        """The mean and sd of each phase's length, in years. None without a regime.

        Example:
            >>> daily.dwell["mean"]
        """
        if "regime" not in self.parts:
            return None
        return self.parts["regime"][["dwell_mean", "dwell_sd"]].to_dataframe().set_axis(["mean", "sd"], axis=1)

    @property
    def repairs(self) -> pd.DataFrame:
        """How far each correlation matrix was moved to make it positive definite: the mean and the largest change.

        Example:
            >>> daily.repairs["largest_change"].max()
        """
        repair = self.parts["parameters"]["repair"]
        rows = repair.isel(measure=0).to_series().index
        return pd.DataFrame(repair.values.reshape(-1, 2), rows, list(REPAIR_MEASURES))

    @cached_property
    def _series(self) -> tuple[tuple[str, str], ...]:
        own = self.parts["parameters"]
        return tuple(zip(map(str, own["series_variable"].values), map(str, own["series_site"].values), strict=True))

    @cached_property
    def generator(self) -> Daily:
        dwell = self.dwell
        return self._build(None if dwell is None else alternating(dwell["mean"].to_numpy(), dwell["sd"].to_numpy()))

    @cached_property
    def _all_changes(self) -> Any:
        return self._changes()

    def _simulator(self, model: Daily | Narrow, uncertainty: str) -> Simulator:
        attrs = {"regime": self.regime} | ({"uncertainty": uncertainty} if self.has_posterior else {})
        chosen = Drawn(model, self._all_changes) if self.has_posterior and uncertainty == "posterior" else model
        return Simulator(chosen, "day", self._series, self.record, attrs=attrs, label_attrs={"phase": _PHASE_LABEL})

    def bare_simulator(self, uncertainty: str) -> Simulator:
        return self._simulator(self.generator, uncertainty)

    def in_order(self, uncertainty: str = "posterior") -> Simulator:
        return self._simulator(self._narrow() if len(self._series) <= MOST_SERIES else self.generator, uncertainty)

    def by_month_table(self, columns: dict[str, np.ndarray]) -> pd.DataFrame:
        """Arrays on (phase, month, series), as a row for each series, phase and month.

        With draws, the month's mean total follows, and the 5% and 95% points of the draws'.
        """
        if self.has_posterior:
            low, high = np.percentile(self.parts["draws"]["monthly_total"].values, [5, 95], axis=0)
            columns = columns | {"total": self._monthly_totals, "total_5%": low, "total_95%": high}
        phases = [str(phase) for phase in self.parts["parameters"]["phase"].values]
        rows = [(*series, phase, month) for series in self._series for phase in phases for month in range(1, 13)]
        shape = (len(phases), 12, len(self._series))
        flat = {name: np.broadcast_to(each, shape).transpose(2, 0, 1).ravel() for name, each in columns.items()}
        levels = dict(zip(("variable", "site", "phase", "month"), map(list, zip(*rows, strict=True)), strict=True))
        table = pd.DataFrame(flat, row_index(levels, rows))
        return table if len(phases) > 1 else table.droplevel("phase")

    def headline(self) -> str:
        draws = f", {self.parts['draws'].sizes['draw']:,} draws" if self.has_posterior else ""
        return super().headline() + ("" if self.regime == "none" else f", {self.regime} regime") + draws


def _checked_draws(draws: Any) -> int:
    count = 0 if draws is None else whole_number("draws", draws, 0, _MOST_DRAWS)
    if count == 1:
        raise InputError("One draw has no spread. Give draws=200, or draws=0 for fixed parameters.")
    if 0 < count < _FEW_DRAWS:
        notify(f"{count} draws give a rough picture of the doubt about the parameters. 200 is usual.")
    return count


def _in_phases(daily: DailyRecord, by_year: pd.Series) -> tuple[DailyRecord, Int[np.ndarray, "year"]]:
    """The years whose phase is known, and that phase as 0 or 1."""
    phase = by_year.reindex(daily.years)
    known, table = phase.notna().to_numpy(), f"{by_year.index[0]} to {by_year.index[-1]}"
    if not known.any():
        raise InputError(
            f"The phases cover {table}, and the record {daily.years[0]} to {daily.years[-1]}. "
            "Give phases= for the record's years, or use regime='none'."
        )
    if not known.all():
        outside = daily.years[~known]
        runs = np.split(outside, np.flatnonzero(np.diff(outside) > 1) + 1)
        spans = ", ".join(f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs)
        notify(f"Left out of the fit, since their phase is not known (the phases cover {table}): {spans}.")
        daily = daily.only(known)
        require_enough(daily)
    return daily, (phase[known] == "positive").to_numpy(int)
