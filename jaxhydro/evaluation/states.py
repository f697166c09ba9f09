"""Checks of hidden wet and dry states: when they held, and whether sites vary together within each as modelled."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy.special import boxcox

from jaxhydro.models.fit import Fit
from jaxhydro.models.hsm.tables import STATES
from jaxhydro.records import statistics
from jaxhydro.records.record import variables
from jaxhydro.records.statistics import by_site

QUANTILES = (0.05, 0.5, 0.95)
_DRAWS = 1000


def state_checks(fits: Mapping[str, Fit], totals: xr.Dataset, seed: int) -> xr.Dataset:
    """The checks of every fit that has states, along a `state_model` axis. A mixture shows its likeliest such model."""
    found = {}
    for name, fit in fits.items():
        label, member = _with_states(name, fit)
        if member is not None and _fitted_to(member, totals):
            p_wet = member.p_wet.reset_coords(drop=True).sel(site=totals["site"].values, year=totals["year"].values)
            regional = isinstance(p_wet, xr.Dataset)
            found[label] = _regional(member, p_wet, totals, seed) if regional else xr.Dataset({"p_wet": p_wet})
    if not found:
        return xr.Dataset()
    return xr.concat(found.values(), pd.Index(np.array(list(found), str), name="state_model"), data_vars="all")


def _with_states(name: str, fit: Any) -> tuple[str, Any]:
    if fit.model == "mixture":
        ranked = fit.table["probability"].sort_values(ascending=False)
        likeliest = next((model for model in ranked.index[ranked > 0] if model.startswith("hmm")), None)
        return f"{likeliest} in {name}", fit.fits.get(likeliest)
    return name, fit if fit.model.startswith(("hmm", "hsm")) else None


def _fitted_to(fit: Fit, totals: xr.Dataset) -> bool:
    """States are inferred for the fitted years, and say nothing of another record's."""
    name = variables(totals)[0]
    own = fit.record[name].reindex(year=totals["year"].values, site=totals["site"].values)
    covered = totals["year"].isin(fit.record["year"].values).all()
    return bool(covered) and np.array_equal(own.values, totals[name].values, equal_nan=True)


def _regional(fit: Any, p_wet: xr.Dataset, totals: xr.Dataset, seed: int) -> xr.Dataset:
    found = xr.Dataset({"p_wet": p_wet["own"], "p_wet_regional": p_wet["regional"]}, {"state": list(STATES)})
    sites = fit.record.get_index("site").get_indexer(totals["site"].values)
    if len(sites) < 2:
        return found
    first, second = np.triu_indices(len(sites), 1)
    mode, posterior = fit.parameter_draws("mode"), fit.parameter_draws("posterior")
    values, lam = by_site(totals), mode.lam[0, sites]
    # The model's correlation is that of the transformed values.
    transformed = boxcox(values / statistics.mean(values)[:, None], lam[:, None])
    wet = found["p_wet_regional"].values > 0.5
    generator = np.random.default_rng(seed)
    draws = generator.integers(len(posterior.correlation), size=(_DRAWS, 1))
    modelled = posterior.correlation[draws, sites[first], sites[second]]
    observed, bands = [], []
    for years in (~wet, wet):
        within = np.where(years, transformed, np.nan)
        seen = np.isfinite(within).astype(float)
        observed.append(statistics.correlation(within)[first, second])
        bands.append(_sampled_correlation(modelled, (seen @ seen.T)[first, second], generator))
    return found.assign(
        state_correlation=(("state", "pair"), np.stack(observed)),
        state_correlation_band=(("state", "quantile", "pair"), np.stack(bands)),
        mode_m=(("state", "site"), mode.m[0][:, sites]),
        mode_s=(("state", "site"), np.broadcast_to(mode.s, mode.m.shape)[0][:, sites]),
        mode_lambda=("site", lam),
        mode_correlation=("pair", mode.correlation[0, sites[first], sites[second]]),
    )


def _sampled_correlation(
    modelled: Float[np.ndarray, "draw pair"], years: Float[np.ndarray, "pair"], generator: np.random.Generator
) -> Float[np.ndarray, "3 pair"]:
    """Quantiles of the correlation that so many years would show: the posterior, plus Fisher's sampling error."""
    error = generator.standard_normal(modelled.shape) * np.sqrt(statistics.ratio(1, years - 3))
    return np.tanh(np.quantile(np.arctanh(np.clip(modelled, -1 + 1e-9, 1 - 1e-9)) + error, QUANTILES, axis=0))
