"""What the Bayesian annual models ask of a record."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, caution, listed, notify, unknown
from jaxhydro.common.geo import distances_km
from jaxhydro.models.bayesian.posterior import CORRELATIONS
from jaxhydro.records.statistics import by_site

LEAST_YEARS = 10
_SHORT_RECORD = 20
_ONE_PLACE_KM = 0.01
_NEARBY_KM = 1.0
_STRAY_DEVIATIONS = 12  # median absolute deviations, which is about 8 standard deviations
_LEAST_CV = 1e-5
# Shares of a site's variance that the other sites leave unexplained.
_COLLINEAR = 1e-7
_ALMOST_COLLINEAR = 2e-3


def values_of(totals: xr.Dataset) -> Float[np.ndarray, "year site"]:
    return by_site(totals).T


def site_distances(totals: xr.Dataset) -> Float[np.ndarray, "site site"]:
    """In km, with NaN for a site that has no coordinates."""
    if "lat" not in totals.coords or "lon" not in totals.coords:
        return np.full((totals.sizes["site"],) * 2, np.nan)
    return distances_km(*(np.broadcast_to(totals[name].values, totals.sizes["site"]) for name in ("lat", "lon")))


def floors(totals: xr.Dataset) -> Float[np.ndarray, "site"]:
    """The least that each site can generate. The transform applies to the flow above it.

    It is 0, unless the site has a negative year. It then lies as far below the lowest year as that does below the
    lower quartile, which follows the record's own lower tail.
    """
    values = values_of(totals)
    lowest, quartile = np.nanquantile(values, [0, 0.25], axis=0)
    return np.where(lowest < 0, lowest - np.maximum(quartile - lowest, np.nanstd(values, axis=0) / 10), 0.0)


def above_floors(totals: xr.Dataset) -> Float[np.ndarray, "year site"]:
    """The values that the models are fitted to."""
    return values_of(totals) - floors(totals)


def check_series(totals: xr.Dataset) -> None:
    """Refuse a site that no model of the ten can learn from, and mention one that they will fit poorly."""
    values, sites = values_of(totals), totals["site"].values
    years = np.isfinite(values).sum(0)
    if (few := years < LEAST_YEARS).any():
        counts = listed(f"'{site}' has {count}" for site, count in zip(sites[few], years[few], strict=True))
        raise InputError(
            f"Too few complete years: {counts}, and each site needs at least {LEAST_YEARS}. "
            "Leave such a site out, or give it a longer record."
        )
    values = above_floors(totals)
    zeros = (values == 0).sum(0)
    if (flat := np.nanstd(values, axis=0) <= _LEAST_CV * np.abs(np.nanmean(values_of(totals), axis=0))).any():
        raise InputError(
            f"The series is constant at {listed(sites[flat])}, so it has no variability to fit. Leave it out."
        )
    if (bare := np.array([len(np.unique(each[each > 0])) < 3 for each in values.T])).any():
        raise InputError(
            f"There are fewer than 3 different values above zero at {listed(sites[bare])}. Leave such a site out."
        )
    if (dry := 2 * zeros > years).any():
        caution(
            f"More than half the years are zero at {listed(sites[dry])}. These models keep the median above zero, "
            "so they will generate too few zero years there."
        )
    logs = np.log(np.where(values > 0, values, np.nan))
    above = logs - np.nanmedian(logs, axis=0)
    # On logarithms, so that the wettest year of a skewed river is not taken for a mistake.
    stray = above > np.maximum(_STRAY_DEVIATIONS * np.nanmedian(np.abs(above), axis=0), 1)
    if stray.any():
        places = listed(f"{sites[site]} ({totals['year'].values[year]})" for year, site in np.argwhere(stray))
        caution(f"A value is far above all the others at {places}. It will rule the priors and the fit: check it.")
    if (short := years < _SHORT_RECORD).any():
        notify(f"There are fewer than {_SHORT_RECORD} years at {listed(sites[short])}, so the priors weigh heavily.")


def choose_correlation(totals: xr.Dataset, asked: Any) -> str:
    """The correlation option to use, once the record is known to suit it."""
    if asked is not None and asked not in CORRELATIONS:
        raise unknown("correlation", asked, CORRELATIONS)
    km, sites = site_distances(totals), totals["site"].values
    if len(sites) == 1:
        return "free"  # which has no parameters at one site
    unplaced = np.isnan(np.diag(km))
    correlation = asked or ("free" if unplaced.all() else "distance")
    if correlation != "free" and unplaced.any():
        raise InputError(
            f"Correlation by distance needs coordinates, and there are none for {listed(sites[unplaced])}. "
            "Give lat and lon in a sites table, or use correlation='free'."
        )
    frame = pd.DataFrame(values_of(totals))
    if twins := _pairs(frame.corr(min_periods=LEAST_YEARS).to_numpy() > 1 - _COLLINEAR, sites):
        raise InputError(f"These sites are copies or multiples of each other: {twins}. Keep one of each pair.")
    if correlation == "distance":
        if together := _pairs(km < _ONE_PLACE_KM, sites):
            raise InputError(
                f"These gauges are at one place: {together}. Correlation by distance would make them identical. "
                "Use correlation='nugget', or keep one of each pair."
            )
        if nearby := _pairs(km < _NEARBY_KM, sites):
            notify(
                f"These gauges are under {_NEARBY_KM:g} km apart: {nearby}. Any difference between them will shorten "
                "the correlation length for all sites. correlation='nugget' allows for it."
            )
    if correlation == "free":
        years = frame.notna().any(axis=1).sum()
        if years < len(sites) + 3:
            raise InputError(
                f"A free correlation matrix for {len(sites)} sites needs at least {len(sites) + 3} years, not {years}. "
                "Use fewer sites, or give coordinates and use correlation='distance'."
            )
        if names := collinear(totals, _COLLINEAR):
            raise InputError(f"These sites are collinear, one being a sum of others: {names}. Leave one of them out.")
        seen = frame.notna().to_numpy(int)
        if apart := _pairs(seen.T @ seen < LEAST_YEARS, sites):
            notify(
                f"These sites share fewer than {LEAST_YEARS} years: {apart}. Their correlation leans on its prior, "
                "so the replicates may have too few or too many droughts in common."
            )
    return correlation


def _pairs(marked: np.ndarray, sites: np.ndarray) -> str:
    return listed(f"'{sites[one]}' and '{sites[other]}'" for one, other in np.argwhere(np.triu(marked, 1)))


def collinear(totals: xr.Dataset, unexplained: float = _ALMOST_COLLINEAR) -> str:
    """The sites that the others predict all but exactly, in the years that all share, as text for a message."""
    values = values_of(totals)
    values = values[np.isfinite(values).all(1)]
    if not 1 < values.shape[1] < len(values) - 2 or not np.ptp(values, axis=0).all():
        return ""
    sizes, directions = np.linalg.eigh(np.corrcoef(values.T))
    left = 1 / (directions**2 / np.maximum(sizes, 1e-14)).sum(1)
    return listed((totals["site"].values[site] for site in np.argsort(left) if left[site] < unexplained), most=12)
