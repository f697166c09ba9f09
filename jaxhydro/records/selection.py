"""Some of a record's series, each named by its variable and site: side by side, or in a weighted sum."""

from collections.abc import Iterable, Mapping

import numpy as np
import xarray as xr
from jaxtyping import Float

from jaxhydro.records.record import axis


def by_series(record: xr.Dataset, series: Iterable[tuple[str, str]]) -> Float[np.ndarray, "time series"]:
    """A record in a model's order, with NaN for any series that it lacks."""
    blank, sites = np.full(record.sizes[axis(record)], np.nan), set(record["site"].values)
    return np.column_stack(
        [record[name].sel(site=site).values if name in record and site in sites else blank for name, site in series]
    ).astype(float)


def weighted_sum(record: xr.Dataset, weights: Mapping[tuple[str, str], float]) -> xr.DataArray:
    """Of a record or an ensemble. It is missing whenever one of its terms is."""
    terms = [record[name].sel(site=site).reset_coords(drop=True) for name, site in weights]
    total = sum(weight * term.values.astype(float) for weight, term in zip(weights.values(), terms, strict=True))
    return xr.DataArray(total, terms[0].coords, terms[0].dims, attrs=terms[0].attrs)
