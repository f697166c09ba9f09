"""A runoff model against observed flow: by day, by water year, in droughts, and in years that it was not fitted to."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.common.errors import InputError, listed, notify, whole_number
from jaxhydro.records.statistics import running_totals
from jaxhydro.runoff import inputs
from jaxhydro.runoff.error_posterior import flow_error
from jaxhydro.runoff.fit import RunoffFit, calibrated
from jaxhydro.runoff.hindcast import modelled_flow, with_error
from jaxhydro.runoff.scores import scores
from jaxhydro.runoff.water_years import driest_month, paired_totals, water_years

SPANS = (1, 2, 5)
EXCEEDED = np.array([0.1, 0.2, 0.5, 1, 2, *range(5, 100, 5), 98, 99, 99.5, 99.8, 99.9])  # percent of days
BAND = ("5%", "50%", "95%")
SOURCES = ("observed", "modelled", *BAND)
LEAST_YEARS_TO_SPLIT = 9
_REPLICATES = 200


class RunoffChecks:
    """A runoff model's flow, from observed weather, against observed flow after the warm-up.

    `statistics` holds every number, in mm. Its axis `source` has the record, the model alone, and the 5%, 50% and 95%
    points of replicates with the model's error. `held_back` is the annual flow from a second fit, which saw none of a
    third of the years, the driest among them.
    """

    def __init__(self, statistics: xr.Dataset) -> None:
        self.statistics = statistics

    def summary(self) -> pd.DataFrame:
        """A row for each catchment.

        Returns:
            `kge`, `kge_sqrt`, `nse` and `bias` of daily flow; the bias of the lowest 1, 2 and 5-year totals; the share
            of years `inside` the error's 90% band; and the like for the years held back. 0.02 is 2% too much flow.

        Example:
            >>> runoff_checks.summary()[["kge", "held_back_kge", "held_back_bias"]]
        """
        found = self.statistics
        table = found["scores"].to_pandas()
        assert isinstance(table, pd.DataFrame)
        for span in SPANS:
            table[f"driest_{span}_bias"] = _bias(found["driest"].sel(span=span)).values
        table["inside"] = _inside(found["annual"]).values
        table["held_back_kge"] = found["held_back_kge"].values
        table["held_back_bias"] = _bias(found["held_back"].sum("year", min_count=1)).values
        return table.assign(held_back_inside=_inside(found["held_back"]).values).rename_axis(columns=None)

    def __repr__(self) -> str:
        table = self.summary().to_string(float_format="{:.2f}".format)
        return f"<jaxhydro checks of {self.statistics.attrs['model']}>\n{table}"

    def _repr_html_(self) -> str:
        return self.summary().to_html(float_format="{:.2f}".format, na_rep="")


def _bias(flows: xr.DataArray) -> xr.DataArray:
    observed = flows.sel(source="observed")
    return flows.sel(source="modelled") / observed.where(observed > 0) - 1


def _inside(annual: xr.DataArray) -> xr.DataArray:
    observed, low, high = (annual.sel(source=name, drop=True) for name in ("observed", "5%", "95%"))
    return ((low <= observed) & (observed <= high)).where(low.notnull()).mean("year")


def check_runoff(runoff: RunoffFit, record: Any, replicates: int | None, seed: int) -> RunoffChecks:
    replicates = _REPLICATES if replicates is None else whole_number("replicates", replicates, least=2)
    seed = whole_number("seed", seed, 0, 2**32 - 1)
    own = _own_record(runoff, record)
    weather = inputs.unbroken(own, announce=record is not None)
    observed = np.where(weather.trusted, own["flow"].values, np.nan)
    months, years = [], []
    for site, flow in zip(weather.sites, observed.T, strict=True):
        months.append(driest_month(weather.days, flow) if np.isfinite(flow).any() else 0)
        years.append(paired_totals(weather.days, months[-1], flow, flow)["observed"])
        if not len(years[-1]):
            raise InputError(f"'{site}' has no whole year of flow after the {inputs.WARM_UP_DAYS} days of warm-up.")
    held = np.column_stack(
        [np.isin(water_years(weather.days, month), _held_back(each)) for month, each in zip(months, years, strict=True)]
    )
    second = _refitted(runoff, weather, observed, held)

    found = []
    for index, site in enumerate(weather.sites):
        alone, flow = weather.only([index]), observed[:, index]
        year = water_years(weather.days, months[index])
        whole = np.isin(year, years[index].index) & np.isfinite(flow)
        flows = _flows(runoff, alone, flow, replicates, seed)
        annual = _annual(flows, year, whole)
        totals = annual.reindex(year=range(year[whole][0], year[whole][-1] + 1)).values
        lows = [np.fmin.reduce(running_totals(totals, span), -1, initial=np.nan) for span in SPANS]
        fields = {
            "daily": (("series", "time"), np.where(np.isfinite(flow), flows[:2], np.nan)),
            "duration": (
                ("source", "exceeded"),
                _banded(np.percentile(flows[:, np.isfinite(flow)], 100 - EXCEEDED, 1).T),
            ),
            "annual": (annual.dims, _banded(annual.values)),
            "driest": (("source", "span"), _banded(np.column_stack(lows))),
        }
        one = xr.Dataset(fields, {"year": annual["year"], "source": list(SOURCES), "series": list(SOURCES[:2])})
        one["scores"] = xr.DataArray(pd.Series(scores(flows[1], flow)).rename_axis("score"))
        one["held_back"], one["held_back_kge"] = one["annual"] * np.nan, np.nan
        if second is not None and site in second.sites:
            flows, unseen = _flows(second, alone, flow, replicates, seed), held[:, index]
            annual = _annual(flows, year, whole & unseen)
            one["held_back"] = xr.DataArray(_banded(annual.values), {"year": annual["year"]}, annual.dims)
            one["held_back_kge"] = scores(flows[1, unseen], flow[unseen])["kge"]
        found.append(one)
    statistics = xr.concat(found, pd.Index(weather.sites, name="site"), join="outer")
    coords = {
        "time": own["time"].values,
        "exceeded": EXCEEDED,
        "span": list(SPANS),
        "start_month": ("site", np.add(months, 1)),
    }
    return RunoffChecks(
        statistics.assign_coords(coords).assign_attrs(model=runoff.model, replicates=replicates, seed=seed)
    )


def _own_record(runoff: RunoffFit, record: Any) -> xr.Dataset:
    if record is None:
        if "flow" not in runoff.record:
            raise InputError(f"'{runoff.model}' was built from parameters and keeps no record. Pass one as record=.")
        return runoff.record
    record = inputs.daily(record)
    own, gauged = runoff.at_catchments(record), inputs.sites_with(record, "flow")
    if not (sites := [str(site) for site in own["site"].values if site in gauged]):
        raise InputError(f"The record has no flow at {listed(own['site'].values)} to check {runoff.model} against.")
    known = runoff.record[inputs.AREA].values[runoff.rows(sites)]
    area = np.where(np.isnan(known), inputs.areas(None, sites, record), known)
    return own.sel(site=sites).assign(flow=(("time", "site"), inputs.flow_depth(record, sites, area)))


def _held_back(totals: pd.Series) -> Int[np.ndarray, "year"]:
    """The driest run of a third of the years that includes the driest year of all."""
    if len(totals) < LEAST_YEARS_TO_SPLIT:
        return np.zeros(0, int)
    count, driest = len(totals) // 3, int(totals.to_numpy().argmin())
    starts = range(max(driest - count + 1, 0), min(driest, len(totals) - count) + 1)
    first = min(starts, key=lambda start: totals.iloc[start : start + count].sum())
    return np.arange(totals.index[first], totals.index[first + count - 1] + 1)


def _refitted(
    runoff: RunoffFit, weather: inputs.Weather, flow: Float[np.ndarray, "day site"], held: Bool[np.ndarray, "day site"]
) -> RunoffFit | None:
    """The same calibration without the years held back, at the catchments that have any."""
    if "objective" not in runoff.settings:
        return None
    if short := np.array(weather.sites)[~held.any(0)].tolist():
        notify(f"No years were held back at {listed(short)}, since that needs {LEAST_YEARS_TO_SPLIT} years of flow.")
    if not (sites := np.flatnonzero(held.any(0)).tolist()):
        return None
    rest, settings = np.where(held, np.nan, flow)[:, sites], runoff.settings
    parts = calibrated(runoff.model, weather.only(sites), rest, settings["objective"], settings["seed"])
    return RunoffFit(runoff.model, runoff.record, parts, settings)


def _flows(
    runoff: RunoffFit, weather: inputs.Weather, observed: Float[np.ndarray, "day"], replicates: int, seed: int
) -> Float[np.ndarray, "series day"]:
    """For one catchment: the record, the model alone, and then any replicates with its error."""
    modelled = modelled_flow(runoff.model_at(weather.sites), weather)
    flows = [observed[None], modelled.T]
    if not runoff.without_error(weather.sites):
        error = flow_error(runoff.parts["error"], runoff.rows(weather.sites))
        flows.append(with_error(error, weather, modelled, replicates, seed)[..., 0])
    return np.concatenate(flows, dtype=np.float32)


def _annual(
    flows: Float[np.ndarray, "series day"], year: Int[np.ndarray, "day"], used: Bool[np.ndarray, "day"]
) -> xr.DataArray:
    """Every series is summed over the same days."""
    years, starts = np.unique(year[used], return_index=True)
    return xr.DataArray(
        np.add.reduceat(flows[:, used], starts, axis=1, dtype=float), {"year": years}, ("source", "year")
    )


def _banded(values: Float[np.ndarray, "series n"]) -> Float[np.ndarray, "source n"]:
    if len(values) == 2:
        return np.pad(values, [(0, len(BAND)), (0, 0)], constant_values=np.nan)
    return np.concatenate([values[:2], np.percentile(values[2:], [5, 50, 95], axis=0)])
