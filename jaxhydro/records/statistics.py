"""The statistics of annual totals (Srikanthan et al. 2001), for records and replicates alike.

A missing year is NaN. Nothing is joined across it, and a statistic that the data cannot give is NaN.
"""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.records.record import as_record, for_fitting, variables
from jaxhydro.records.totals import annual

Years = Float[np.ndarray, "*series year"]

LOW_SPANS = (2, 3, 5, 7, 10)
STATISTICS = ("mean", "sd", "cv", "skew", "lag1", "max", "min", "range", *(f"low{span}" for span in LOW_SPANS))


def describe(record: Any, *, start_month: int = 1, variable: str | None = None) -> pd.DataFrame:
    """The statistics of each site's annual totals.

    Args:
        record: from `read` or `annual`, or a DataFrame with a column per site.
        start_month: the month in which years start, for a daily or monthly record.
        variable: which to describe. By default rain, if the record has it.

    Returns:
        A DataFrame with a row for each site. It has `years`, `mean`, `sd`, `cv`, `skew` and `lag1`; then, over the
        mean, `max`, `min`, `range` and `low2` to `low10`. `range` is that of the residual mass curve, and `low5` is the
        lowest total of five consecutive years.

    Example:
        >>> jh.describe(months, start_month=7)[["mean", "cv", "lag1"]]
    """
    totals = annual_totals(record, start_month, variable)
    values = by_site(totals)
    table = {"years": np.isfinite(values).sum(-1)} | statistics(values)
    return pd.DataFrame(table, index=pd.Index(totals["site"].values, name="site"))


def annual_totals(record: Any, start_month: int = 1, variable: str | None = None, tolerance: float = 0.0) -> xr.Dataset:
    """One variable's observed annual totals, as a record."""
    record = as_record(record)
    names = variables(record)
    if variable is not None and variable not in names:
        raise unknown("variable", variable, names)
    name = variable or next((name for name in ("rain", "flow") if name in names), names[0])
    totals = for_fitting(annual(record[[name]], start_month, tolerance=tolerance))
    if totals[name].isnull().all():
        raise InputError(f"The record has no complete year of {name}. jh.annual(record, tolerance=...) allows gaps.")
    return totals


def by_site(totals: xr.Dataset) -> Float[np.ndarray, "*replicate site year"]:
    """The values of a record or an ensemble that has one variable, with the years last."""
    return np.ascontiguousarray(totals[variables(totals)[0]].transpose(..., "site", "year").values, float)


def ratio(above: Any, below: Any) -> np.ndarray:
    """A quotient that is NaN, without a warning, unless the divisor is positive."""
    return above / np.where(below > 0, below, np.nan)


def mean(values: Years) -> Float[np.ndarray, "*series"]:
    return ratio(np.nansum(values, -1), np.isfinite(values).sum(-1))


def departures(values: Years) -> Years:
    """Each year's departure from the mean. A missing year has none, and nor has a constant, whatever the rounding."""
    varies = np.fmax.reduce(values, -1) > np.fmin.reduce(values, -1)
    return np.where(np.isfinite(values) & varies[..., None], values - mean(values)[..., None], 0.0)


def residual_mass(values: Years) -> Years:
    """The running sum of departures from the mean, which stays level through a gap."""
    return departures(values).cumsum(-1)


def running_totals(values: Years, span: int) -> Float[np.ndarray, "*series window"]:
    """The total of every `span` consecutive years, NaN where one of them is missing."""
    windows = max(values.shape[-1] - span + 1, 0)
    totals = values[..., :windows].copy()
    for offset in range(1, span):
        totals += values[..., offset : offset + windows]
    return totals


def pairs(values: Years, lag: int = 1) -> np.ndarray:
    """How many pairs of observed years lie `lag` years apart."""
    return np.isfinite(values[..., lag:] + values[..., :-lag]).sum(-1)


def autocorrelation(values: Years, lags: int) -> Float[np.ndarray, "*series lag"]:
    """Σ dₜdₜ₊ₖ / Σ dₜ² at lags 1 to `lags`, over the pairs of years that were both observed."""
    d, seen = departures(values), np.isfinite(values)
    sums = [
        np.where((seen[..., lag:] & seen[..., :-lag]).any(-1), np.vecdot(d[..., lag:], d[..., :-lag]), np.nan)
        for lag in range(1, lags + 1)
    ]
    return ratio(np.stack(sums, -1), np.vecdot(d, d)[..., None])


def statistics(values: Years) -> dict[str, Float[np.ndarray, "*series"]]:
    """Each of `STATISTICS`."""
    n, average, d = np.isfinite(values).sum(-1).astype(float), mean(values), departures(values)
    sd = np.sqrt(ratio(np.vecdot(d, d), n - 1))
    found = {
        "mean": average,
        "sd": sd,
        "cv": ratio(sd, average),
        "skew": ratio(n * np.vecdot(d * d, d), (n - 1) * (n - 2) * sd**3),
        "lag1": autocorrelation(values, 1)[..., 0],
    }
    amounts = {"max": np.fmax.reduce(values, -1), "min": np.fmin.reduce(values, -1), "range": np.ptp(d.cumsum(-1), -1)}
    amounts |= {f"low{span}": np.fmin.reduce(running_totals(values, span), -1, initial=np.nan) for span in LOW_SPANS}
    return found | {name: ratio(amount, average) for name, amount in amounts.items()}


def correlation(values: Float[np.ndarray, "*replicate site year"]) -> Float[np.ndarray, "*replicate site site"]:
    """Pearson's correlation between sites, each pair over the years that both have. It takes four such years."""
    seen, d = np.isfinite(values).astype(float), departures(values)
    shared, sums, squares = (each @ seen.mT for each in (seen, d, d * d))
    spread = shared * squares - sums**2
    spread = np.where((shared > 3) & (spread > 1e-9 * shared * squares), spread, np.nan)
    return np.clip((shared * (d @ d.mT) - sums * sums.mT) / np.sqrt(spread * spread.mT), -1, 1)
