"""`diagnose`: the figures behind the daily model of Leonard, Westra and Bennett (section 2.2), for any daily fit."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.errors import InputError, listed, notify, silenced, whole_number
from jaxhydro.common.progress import progress
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator
from jaxhydro.evaluation.daily import _shared_record
from jaxhydro.evaluation.daily_structure import CHECKS, LAGS, QUANTILES, evaporation_checks, latent_view
from jaxhydro.models.daily.days import generated_days
from jaxhydro.models.daily.record import LEAST_DAYS, LEAST_WET_DAYS, DailyRecord, daily_record, fitting_record
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import as_record, unit, variables

RECORD = "record"
_VIEW_YEARS = 200  # of replicates behind the costlier estimates
_AXES = {
    "phi": ("month", "series"),
    "correlation": ("month", "series", "other_series"),
    "evap_mean": ("month", "evap_series"),
    "evap_sd": ("half", "month", "evap_series"),
    "mean_harmonic": ("day", "evap_series"),
    "sd_harmonic": ("half", "day", "evap_series"),
    "residual_quantile": ("quantile", "evap_series"),
    "residual_autocorrelation": ("lag", "evap_series"),
}


class Diagnostics:
    """How daily series depend on their past and on each other. `statistics` holds every number, by `source`."""

    def __init__(self, statistics: xr.Dataset) -> None:
        self.statistics = statistics

    def summary(self) -> pd.DataFrame:
        """Evaporation's correlations with rain and with itself, against the replicates'.

        Returns:
            A row for each fit and check. It has the `record`'s correlation, the replicates' `mean`, `5%` and `95%`, and
            whether the record is `inside`.

        Example:
            >>> diagnostics.summary()["inside"]
        """
        replicated = self.statistics["replicated_check"].to_series().dropna().groupby(["fit", "check"], sort=False)
        table = pd.DataFrame({"mean": replicated.mean(), "5%": replicated.quantile(0.05)})
        table["95%"] = replicated.quantile(0.95)
        observed = self.statistics["observed_check"].to_series()
        table.insert(0, RECORD, observed.reindex(table.index.get_level_values("check")).to_numpy())
        return table.assign(inside=table[RECORD].between(table["5%"], table["95%"]))

    def __repr__(self) -> str:
        table = self.summary()
        words = table.to_string(float_format="{:.2f}".format) if len(table) else "No evaporation: see `statistics`."
        return f"<jaxhydro diagnostics of {listed(self.statistics['fit'].values)}>\n{words}"


def diagnose(
    fit: Fit | Sequence[Fit] | Mapping[str, Fit], *, record: Any = None, replicates: int = 40, seed: int = 0
) -> Diagnostics:
    """Look inside a daily model: persistence by site, evaporation's residuals, and correlation against distance.

    The record, and replicates that have its length and gaps, are measured in the same way.

    Args:
        fit: a daily fit, or several in a list or by name.
        record: in place of the one that the fit keeps, such as years that were held back from it.
        replicates: how many lie behind the bands of `summary()`.
        seed: a whole number from 0.

    Returns:
        Diagnostics. `summary()` checks the correlation of evaporation with rain and with itself, `statistics` holds
        every number, and four functions in `jh.plot` draw them.

    Example:
        >>> jh.diagnose(daily, replicates=4).statistics["phi"]
    """
    fits = _daily_fits(fit)
    record = _shared_record(fits) if record is None else as_record(record)
    if "time" in record.dims and not record.sizes["time"]:
        raise InputError("This fit was built from parameters and keeps no record. Pass one as record=.")
    run = Run(1, whole_number("replicates", replicates, least=2), seed)
    simulators = {name: each.simulator(step="day") for name, each in fits.items()}
    unmarked = any(each.settings.get("unmarked_totals") for each in fits.values())
    with silenced():  # spreading totals and pooling months would repeat what the fit has said
        daily = daily_record(fitting_record(record, "diagnose", None, run.seed, unmarked, False)[0])
    daily = _in_common(daily, record, simulators)
    with silenced(), progress("Diagnosing", len(fits) * run.replicates) as advance:
        views, checks = [_labelled(daily)], np.empty((len(fits), run.replicates, len(CHECKS)))
        for index, simulator in enumerate(simulators.values()):
            own, few = _only(daily, [key in simulator.series for key in daily.series]), []
            for number, its_seed in enumerate(np.random.SeedSequence(run.seed).generate_state(run.replicates)):
                viewed = number * len(own.years) < _VIEW_YEARS
                if viewed or own.evap.size:
                    made = _replicate(simulator, own, int(its_seed))
                    few += [_labelled(made)] if viewed else []
                checks[index, number] = evaporation_checks(made)
                advance()
            # The scatter of φ between sites is partly chance, which an average would hide.
            view = xr.concat(few, "replicate").mean("replicate").assign(phi=few[0]["phi"])
            views.append(view.reindex_like(views[0]))
    found = xr.concat(views, pd.Index(np.array([RECORD, *fits]), name="source"), data_vars="all")
    found["observed_check"] = "check", evaporation_checks(daily)
    found["replicated_check"] = ("fit", "replicate", "check"), checks
    kinds, sites = np.array(daily.series).T
    coords = {"fit": list(fits), "check": list(CHECKS), "series_variable": ("series", kinds)}
    coords |= {"series_site": ("series", sites), "units": ("series", [unit(record, kind) for kind in kinds])}
    if daily.located:
        coords["distance_km"] = ("series", "other_series"), daily.km
    return Diagnostics(found.assign_coords(coords).assign_attrs(replicates=run.replicates, seed=run.seed))


def _daily_fits(given: Any) -> dict[str, Fit]:
    """The fits by name. Those in a list take their models' names."""
    several = given if isinstance(given, list | tuple) else [given]
    named = given.items() if isinstance(given, Mapping) else [(getattr(each, "model", ""), each) for each in several]
    fits = {str(name): each for name, each in named}
    if not fits or not all(isinstance(each, Fit) for each in fits.values()):
        raise InputError("diagnose needs a daily fit, or a list or dictionary of them.")
    if annual := [name for name, each in fits.items() if each.step != "day"]:
        raise InputError(f"diagnose is for daily models, and not for {listed(annual)}. Use evaluate.")
    if len(fits) < len(named) or RECORD in fits:
        raise InputError(f"Each fit needs a name of its own, other than '{RECORD}'. Give them in a dictionary.")
    return fits


def _only(daily: DailyRecord, wanted: list[bool]) -> DailyRecord:
    keep = np.flatnonzero(wanted)
    series, unread = tuple(daily.series[at] for at in keep), daily.unread[..., keep[keep < daily.gauges]]
    return replace(daily, values=daily.values[..., keep], series=series, km=daily.km[np.ix_(keep, keep)], unread=unread)


def _in_common(daily: DailyRecord, record: xr.Dataset, simulators: dict[str, Simulator]) -> DailyRecord:
    """The series that every fit has. A fit with rain alone does not cost the others their evaporation."""
    for name, simulator in simulators.items():
        for variable in set(simulator.variables).intersection(variables(record)):
            if len({unit(simulator.record, variable), unit(record, variable)} - {""}) > 1:
                raise InputError(f"'{name}' and the record have {variable} in different units. Convert one.")
    made, short = [set(each.series) for each in simulators.values()], daily.shortfalls()
    with_evap = [each for each in made if any(variable.startswith("evap") for variable, _ in each)]
    shared = set.intersection(*made) | {key for key in set.intersection(*with_evap or made) if key[0] != "rain"}
    usable = [key in shared and at not in short for at, key in enumerate(daily.series)]
    if not any(usable[: daily.gauges]):
        raise InputError(
            f"No rain gauge is in {listed(simulators)} and has {LEAST_DAYS} days, {LEAST_WET_DAYS} of them wet, in the "
            "record. Check the sites' names, or give a longer record."
        )
    if not all(usable):
        notify(
            f"Not diagnosed, as a fit lacks them or the record is too short: {listed(daily.labels[~np.array(usable)])}."
        )
    return _only(daily, usable)


def _replicate(simulator: Simulator, daily: DailyRecord, seed: int) -> DailyRecord:
    """Generated years with the record's dates and gaps."""
    columns = [simulator.series.index(key) for key in daily.series]
    pieces = generated_days(simulator.model, Run(len(daily.years), 1, seed, int(daily.years[0])))
    values = np.concatenate([each[..., columns] for each in pieces])
    return replace(daily, values=np.where(np.isnan(daily.values), np.nan, values))


def _labelled(daily: DailyRecord) -> xr.Dataset:
    axes: dict[str, Any] = {"month": np.arange(1, 13), "day": np.arange(1, 367), "half": ["above", "below"]}
    axes |= {"series": daily.labels, "other_series": daily.labels, "evap_series": daily.labels[daily.gauges :]}
    axes |= {"lag": LAGS, "quantile": QUANTILES}
    found = latent_view(daily)
    blank = {name: np.full([len(axes[dim]) for dim in dims], np.nan) for name, dims in _AXES.items()}
    return xr.Dataset({name: (_AXES[name], each.astype(np.float32)) for name, each in (blank | found).items()}, axes)
