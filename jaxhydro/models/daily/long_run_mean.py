"""The check that every daily fit makes of itself: its long-run mean against the record's."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import listed, notify
from jaxhydro.core.calendar import LEAP_SHARE, MONTH_DAYS

_DAYS = MONTH_DAYS - (1 - LEAP_SHARE) * (np.arange(12) == 1)
# A series that hardly varies has next to no sampling error, and no fit is held to less than this.
_LEAST_ERROR = 0.005


def compare_means(
    record: xr.Dataset,
    series: Sequence[tuple[str, str]],
    generated: Float[np.ndarray, "12 series"],
    advice: str,
    most: float = np.inf,
) -> xr.Dataset:
    """Each series' mean annual total in the record and in the model, and the standard error of the record's.

    `generated` is the model's mean total in each month. The record is as it was written, with its multi-day totals, so
    that nothing done to prepare it can hide a difference. A difference of over one standard error, or over the share
    `most`, gives a notice.
    """
    months, starts = np.unique(record["time"].values.astype("datetime64[M]").astype(int), return_index=True)
    month, year, rows = months % 12, months // 12 - months[0] // 12, []
    for (variable, site), by_month in zip(series, generated.T, strict=True):
        values = record[variable].values[:, record.indexes["site"].get_loc(site)]
        sums, read = (np.add.reduceat(each, starts, dtype=float) for each in (np.fmax(values, 0), ~np.isnan(values)))
        days = np.bincount(month, read, 12)
        usual = np.bincount(month, sums, 12) / np.maximum(days, 1)
        # Each year's part in the error of the mean, so that a year with gaps counts for what it has.
        parts = np.bincount(year, (sums - read * usual[month]) * (_DAYS / np.maximum(days, 1))[month])
        years = len(np.unique(year[read > 0]))
        error = np.sqrt((parts**2).sum() * years / max(years - 1, 1))
        rows.append((usual @ _DAYS, by_month[days > 0].sum(), error))
    means = pd.DataFrame(rows, columns=["record", "model", "standard_error"])
    labels = [f"{variable} at {site}" for variable, site in series]
    difference, error = means["model"] / means["record"] - 1, means["standard_error"] / means["record"]
    if len(off := np.flatnonzero(difference.abs() > error.clip(_LEAST_ERROR, most))):
        cases = listed(f"{difference[at]:+.1%} for {labels[at]} (standard error {error[at]:.1%})" for at in off)
        notify(f"The generated annual mean differs from the record's by {cases}. {advice}")
    return xr.Dataset({name: ("series", column.to_numpy()) for name, column in means.items()}, {"series": labels})
