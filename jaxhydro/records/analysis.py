"""`analyse`: whether an annual record shows trends, persistence or skew (Srikanthan et al. 2001)."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float
from scipy.special import chdtri, ndtri

from jaxhydro.records import statistics
from jaxhydro.records.record import unit, variables
from jaxhydro.records.statistics import Years, ratio

AVERAGE_YEARS = 5
WINDOW_YEARS = 20
LAGS = 20
Z95 = float(ndtri(0.975))


def analyse(record: Any, *, start_month: int = 1, variable: str | None = None) -> xr.Dataset:
    """The series and tests behind the plots of a record.

    Args:
        record: from `read` or `annual`, or a DataFrame with a column per site.
        start_month: the month in which years start, for a daily or monthly record.
        variable: which to describe. By default rain, if the record has it.

    Returns:
        A Dataset. On (year, site) it has `total`, its 5-year `moving_average`, `residual_mass`, and the 20-year
        `moving_mean`, `moving_sd` and `moving_cv`, each with 95% `_limits`. On (lag, site) it has `autocorrelation` and
        `partial_autocorrelation`, each with its standard `_error`. On site it has `skew` and `lag1`, each with its
        `_error` and whether it is `_significant`.

    Example:
        >>> jh.analyse(record)["lag1_significant"]
    """
    totals = statistics.annual_totals(record, start_month, variable)
    values = statistics.by_site(totals)
    found = statistics.statistics(values)
    fields = _moving(values, found) | _correlograms(values) | _tests(values, found)
    coords = {"lag": np.arange(1, LAGS + 1), "limit": ["lower", "upper"]}
    name = variables(totals)[0]
    attrs = {"variable": name, "units": unit(totals, name), "start_month": totals.attrs["start_month"]}
    return xr.Dataset(fields, totals.coords, attrs).assign_coords(coords).transpose(..., "site")


def moving_average(values: Float[np.ndarray, "series year"], least: int = AVERAGE_YEARS) -> np.ndarray:
    """The centred 5-year average, wherever at least `least` of the five were observed."""
    return pd.DataFrame(values.T).rolling(AVERAGE_YEARS, least, center=True).mean().to_numpy().T


def _moving(values: Years, found: dict[str, np.ndarray]) -> dict[str, Any]:
    window = pd.DataFrame(values.T).rolling(WINDOW_YEARS, center=True)
    mean, sd = window.mean().to_numpy().T, window.std().to_numpy().T
    series = {
        "total": values,
        "moving_average": moving_average(values),
        "residual_mass": np.where(np.isnan(values), np.nan, statistics.residual_mass(values)),
        "moving_mean": mean,
        "moving_sd": sd,
        "moving_cv": ratio(sd, mean),
    }
    # Where 95% of windows would lie if the years were independent and Gaussian, with the whole record's mean and sd.
    sides, freedom = np.array([[-Z95], [Z95]]), WINDOW_YEARS - 1
    spread = np.sqrt(chdtri(freedom, np.array([[0.975], [0.025]])) / freedom)
    widening = np.sqrt(1 + 2 * found["cv"] ** 2)  # a window's mean varies too
    limits = {
        "moving_mean_limits": found["mean"] + sides * found["sd"] / np.sqrt(WINDOW_YEARS),
        "moving_sd_limits": found["sd"] * spread,
        "moving_cv_limits": found["cv"] * spread**widening,
    }
    fields: dict[str, Any] = {name: (("site", "year"), each) for name, each in series.items()}
    return fields | {name: (("limit", "site"), np.maximum(each, 0)) for name, each in limits.items()}


def _correlograms(values: Years) -> dict[str, Any]:
    n = np.isfinite(values).sum(-1, keepdims=True)
    acf = statistics.autocorrelation(values, LAGS)
    known = np.nan_to_num(acf)
    earlier = np.cumsum(known**2, -1) - known**2
    fields = {
        "autocorrelation": acf,
        "autocorrelation_error": np.sqrt(ratio(1 + 2 * earlier, n)),  # Bartlett's formula
        "partial_autocorrelation": _partial(known),
        "partial_autocorrelation_error": np.sqrt(ratio(1, n)),
    }
    return {name: (("site", "lag"), np.where(np.isnan(acf), np.nan, each)) for name, each in fields.items()}


def _partial(acf: Float[np.ndarray, "site lag"]) -> Float[np.ndarray, "site lag"]:
    """The Durbin-Levinson recursion."""
    partial, weights = np.empty_like(acf), acf[:, :0]
    for lag in range(acf.shape[1]):
        known = acf[:, :lag]
        last = ratio(acf[:, lag] - np.vecdot(weights, known[:, ::-1]), 1 - np.vecdot(weights, known))
        weights = np.column_stack([weights - last[:, None] * weights[:, ::-1], last])
        partial[:, lag] = last
    return partial


def _tests(values: Years, found: dict[str, np.ndarray]) -> dict[str, Any]:
    """Two-sided tests at 5%, against independent Gaussian years."""
    n, pairs = np.isfinite(values).sum(-1).astype(float), statistics.pairs(values)
    errors = {"skew": np.sqrt(ratio(6 * n * (n - 1), (n - 2) * (n + 1) * (n + 3))), "lag1": ratio(np.sqrt(pairs), n)}
    # Measuring departures from the record's own mean leaves lag1 slightly negative on average.
    expected = {"skew": 0, "lag1": -ratio(pairs, n * (n - 1))}
    fields: dict[str, np.ndarray] = {}
    for name, error in errors.items():
        significant = np.abs(found[name] - expected[name]) > Z95 * error
        fields |= {name: found[name], f"{name}_error": error, f"{name}_significant": significant}
    return {name: ("site", each) for name, each in fields.items()}
