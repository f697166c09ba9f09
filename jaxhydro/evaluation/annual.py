"""Predictive checks of annual models: the record against replicates of its own length, with its own gaps."""

from collections.abc import Mapping
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, listed, notify, whole_number
from jaxhydro.common.geo import distances_km
from jaxhydro.common.tables import row_index
from jaxhydro.engine.runner import Run, require_memory
from jaxhydro.evaluation.ensembles import Ensemble, cut_like, usable_length
from jaxhydro.evaluation.states import QUANTILES, state_checks
from jaxhydro.models.fit import Fit
from jaxhydro.records import statistics
from jaxhydro.records.record import unit, variables
from jaxhydro.records.statistics import STATISTICS, annual_totals, by_site
from jaxhydro.records.totals import total_unit

LAGS = 30
LONG_SPAN = 30
SAMPLES = 3
_USUAL_REPLICATES, _FEWEST_REPLICATES, _USUAL_VALUES = 1000, 100, 10**7
# The axes of each curve. Its observed values go under its name, and the replicates' quantiles under NAME_band.
_CURVES = {
    "distribution": ("site", "rank"),
    "autocorrelation": ("site", "lag"),
    "totals30": ("site", "window"),
    "correlation": ("pair",),
}


@dataclass(frozen=True, eq=False, repr=False)
class AnnualChecks:
    """What `evaluate` finds for annual models. `statistics` holds every number."""

    statistics: xr.Dataset

    def summary(self) -> pd.DataFrame:
        """Each statistic of the record against the replicates'.

        Returns:
            A row for each model, site and statistic. It has the `observed` value; the replicates' `mean`, `5%`, `50%`
            and `95%`; the record's `percentile` among them; and whether it is `inside` that band. A statistic that the
            record cannot give, such as `low10` of eight years, has no row.

        Example:
            >>> checks.summary().query("not inside")
        """
        found = self.statistics
        replicated = found["replicated"].transpose("replicate", "model", "site", "statistic").values
        observed = np.broadcast_to(found["observed"].transpose("site", "statistic").values, replicated.shape[1:])
        low, median, high = band(replicated)
        columns = {
            "observed": observed,
            "mean": statistics.mean(np.moveaxis(replicated, 0, -1)),
            "5%": low,
            "50%": median,
            "95%": high,
            "percentile": 100 * ((replicated < observed).mean(0) + (replicated == observed).mean(0) / 2),
            "inside": (low <= observed) & (observed <= high),
        }
        index = row_index({axis: found[axis].values for axis in ("model", "site", "statistic")})
        return pd.DataFrame({name: each.ravel() for name, each in columns.items()}, index).dropna(subset="observed")

    def coverage(self) -> pd.DataFrame:
        """The share of observed values inside the replicates' 90% band.

        Returns:
            A row for each model, and a column for each check.

        Example:
            >>> checks.coverage()
        """
        found = self.statistics
        shares = {"statistics": self.summary()["inside"].groupby("model", sort=False).mean()}
        for name, axes in _CURVES.items():
            if name in found:
                low, _, high = found[f"{name}_band"].transpose("quantile", ...)
                inside = (found[name] >= low.drop_vars("quantile")) & (found[name] <= high.drop_vars("quantile"))
                shares[name] = (inside.sum(axes) / found[name].count()).to_series()
        return pd.DataFrame(shares).loc[found["model"].values].rename_axis("model")

    def headline(self) -> str:
        found = self.statistics
        return (
            f"checks of {listed(found['model'].values)}: {found.sizes['replicate']:,} replicates of "
            f"{found.sizes['year']:,} years at {found.sizes['site']} site{'s' * (found.sizes['site'] != 1)}"
        )

    def __repr__(self) -> str:
        return f"<jaxhydro {self.headline()}>"

    def _repr_html_(self) -> str:
        table = self.coverage().to_html(float_format="{:.0%}".format, na_rep="")
        return f"<div><p><b>{escape(self.headline())}</b>. Share of the record inside the 90% band:</p>{table}</div>"


def check(
    sources: Mapping[str, Fit | Ensemble],
    record: xr.Dataset | None = None,
    replicates: int | None = None,
    seed: int = 0,
    uncertainty: str = "posterior",
) -> AnnualChecks:
    """Check each source against `record`, or against the record that the fits all keep."""
    fits = {name: each for name, each in sources.items() if isinstance(each, Fit)}
    ensembles = {name: each for name, each in sources.items() if isinstance(each, Ensemble)}
    record = _common_record(fits) if record is None and ensembles else record
    totals = _common_record(fits) if record is None else _given_record(fits, ensembles, record)
    given = {name: _values(each.at("year", totals.attrs["start_month"]), totals) for name, each in ensembles.items()}
    length = usable_length(totals.sizes["year"], {name: each.shape[-1] for name, each in given.items()}, 1)
    totals = totals.isel(year=slice(length))
    name, values = variables(totals)[0], by_site(totals)
    most = None if replicates is None else whole_number("replicates", replicates, least=2)
    given = {name: cut_like(each.mT, values.T, 1, name, most).mT for name, each in given.items()}
    if given:  # models side by side share one replicate axis
        replicates = min(map(len, given.values()))
    if replicates is None:
        replicates = int(np.clip(_USUAL_VALUES // values.size, _FEWEST_REPLICATES, _USUAL_REPLICATES))
    run = Run(totals.sizes["year"], whole_number("replicates", replicates, least=2), seed)
    size = 64 * run.replicates * (values.size + len(values) ** 2)
    require_memory(size, f"Checking {run.replicates:,} replicates", "Ask for fewer.")

    curves = {key: curve for key, curve in _curves(values).items() if np.isfinite(curve).any()}
    found = xr.Dataset({key: (_CURVES[key], curve) for key, curve in curves.items()}, _coords(totals))
    found["record"] = (("site", "year"), values)
    found["observed"] = (("statistic", "site"), np.stack(list(statistics.statistics(values).values())))
    found["observed_zero_share"] = ("site", _zero_share(values))
    models = []
    for label in sources:
        if label in fits:
            ensemble = fits[label].simulator(uncertainty, "year").generate(run, f"Checking {fits[label].model}")
            given[label] = _values(ensemble, totals)
        models.append(_replicated(given.pop(label)[: run.replicates], totals, list(curves)))
    found = found.merge(xr.concat(models, pd.Index(np.array(list(sources), str), name="model")))
    found = found.merge(state_checks(fits, totals, run.seed), join="left", compat="override")
    attrs = {"variable": name, "units": unit(totals, name), "start_month": totals.attrs["start_month"]}
    return AnnualChecks(found.transpose(..., "site").assign_attrs(attrs, seed=run.seed, uncertainty=uncertainty))


def _common_record(fits: Mapping[str, Fit]) -> xr.Dataset:
    (first, totals), *others = ((name, _own(fit)) for name, fit in fits.items())
    for name, other in others:
        if not _bare(other).equals(_bare(totals)):
            raise InputError(
                f"'{first}' and '{name}' were fitted to different records or water years. "
                "Evaluate them separately, or pass the one to judge both against as record=."
            )
    return totals


def _bare(totals: xr.Dataset) -> xr.Dataset:
    return totals.reset_coords(drop=True).sortby("site")


def _own(fit: Fit) -> xr.Dataset:
    return annual_totals(fit.record, fit.record.attrs.get("start_month", 1))


def _given_record(fits: Mapping[str, Fit], ensembles: Mapping[str, Ensemble], record: xr.Dataset) -> xr.Dataset:
    """The part of another record that every source has, cut into the sources' own years."""
    # A fit that was built from parameters, with no month stated, suits any water year.
    months = {fit.record.attrs["start_month"] for fit in fits.values() if "start_month" in fit.record.attrs}
    months |= {each.start_month for each in ensembles.values() if each.step == "year" and each.start_month}
    if len(months) > 1:
        raise InputError(f"These fits' years start in months {listed(sorted(months))}. Evaluate them separately.")
    # An ensemble of months or days can be cut anywhere, so its own first month comes last.
    month = int(
        next(
            filter(
                None, [*months, record.attrs.get("start_month"), *(each.start_month for each in ensembles.values()), 1]
            )
        )
    )
    if record.attrs.get("start_month", month) != month:
        raise InputError(
            f"The fit's years start in month {month}, and the record's in month {record.attrs['start_month']}. "
            f"Use jh.annual(record, start_month={month})."
        )
    like = {label: fit.record for label, fit in fits.items()} | {
        label: each.values for label, each in ensembles.items()
    }
    totals = annual_totals(record, month, variables(next(iter(like.values())))[0])
    name = variables(totals)[0]
    for label, made in like.items():
        if name not in made or len({unit(totals, name), total_unit(made, name)} - {""}) > 1:
            own = name if name in made else variables(made)[0]
            raise InputError(
                f"'{label}' generates {own} in '{total_unit(made, own)}', but the record has {name} in "
                f"'{unit(totals, name)}'."
            )
    sites = [site for site in totals["site"].values if all(site in made["site"] for made in like.values())]
    wanted = list(dict.fromkeys(site for made in like.values() for site in made["site"].values))
    if not sites:
        raise InputError(
            f"The record's sites ({listed(totals['site'].values)}) and the fitted sites ({listed(wanted)}) have no "
            "name in common. Give them the same names."
        )
    if len(sites) < len(wanted):
        notify(f"Not checked, since the record or another fit lacks them: {listed(sorted(set(wanted) - set(sites)))}.")
    return totals.sel(site=sites)


def _coords(totals: xr.Dataset) -> dict[Any, Any]:
    coords: dict[Any, Any] = {name: each.variable for name, each in totals.coords.items() if each.ndim == 1}
    coords |= {"statistic": list(STATISTICS), "quantile": list(QUANTILES), "lag": np.arange(1, LAGS + 1)}
    sites = totals["site"].values
    first, second = np.triu_indices(len(sites), 1)
    if len(first):
        coords |= {"first_site": ("pair", sites[first]), "second_site": ("pair", sites[second])}
        if {"lat", "lon"} <= set(totals.coords) and np.isfinite(totals["lat"] + totals["lon"]).all():
            coords["distance_km"] = ("pair", distances_km(totals["lat"].values, totals["lon"].values)[first, second])
    return coords


def _curves(values: Float[np.ndarray, "*replicate site year"]) -> dict[str, np.ndarray]:
    """Sorting leaves the gaps at the end, so a rank means the same in the record and in every replicate."""
    first, second = np.triu_indices(values.shape[-2], 1)
    return {
        "distribution": np.sort(values, -1),
        "autocorrelation": statistics.autocorrelation(values, LAGS),
        "totals30": np.sort(statistics.running_totals(values, LONG_SPAN), -1),
        "correlation": statistics.correlation(values)[..., first, second],
    }


def _zero_share(values: Float[np.ndarray, "*series year"]) -> np.ndarray:
    return statistics.ratio((values == 0).sum(-1), np.isfinite(values).sum(-1))


def _values(ensemble: xr.Dataset, totals: xr.Dataset) -> Float[np.ndarray, "replicate site year"]:
    return by_site(ensemble[variables(totals)].sel(site=totals["site"].values))


def _replicated(values: Float[np.ndarray, "replicate site year"], totals: xr.Dataset, wanted: list[str]) -> xr.Dataset:
    values = np.where(np.isnan(by_site(totals)), np.nan, values)
    curves = _curves(values)
    fields: dict[str, Any] = {f"{key}_band": (("quantile", *_CURVES[key]), band(curves[key])) for key in wanted}
    fields["replicated"] = (("replicate", "statistic", "site"), np.stack([*statistics.statistics(values).values()], 1))
    fields["zero_share"] = ("site", _zero_share(values).mean(0))
    fields["samples"] = (("sample", "site", "year"), values[:SAMPLES].copy())
    return xr.Dataset(fields)


def band(values: Float[np.ndarray, "replicate *shape"]) -> Float[np.ndarray, "3 *shape"]:
    """The 5%, 50% and 95% points."""
    points = np.quantile(values, QUANTILES, axis=0)
    # A replicate that is zero throughout has no skew. Skipping NaN is slow, so it is done only where needed.
    patchy = np.isnan(points[0]) & np.isfinite(values).any(0)
    if patchy.any():
        points[:, patchy] = np.nanquantile(values[:, patchy], QUANTILES, axis=0)
    return points
