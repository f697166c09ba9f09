"""The rain that a daily model is fitted to: one value for each day, whatever the observer wrote down."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.common.dates import calendar_months
from jaxhydro.common.errors import InputError, listed, notify
from jaxhydro.records.blank_dry_days import too_wet_months
from jaxhydro.records.interpolation import announce_interpolated, without_interpolated
from jaxhydro.records.multi_day import marked_days, marked_totals
from jaxhydro.records.record import ACCUMULATED
from jaxhydro.records.spreading import LONGEST, spread
from jaxhydro.records.weekends import Readings, gauge_readings

# The coordinate that marks the days which are no fair sample of single days' readings.
UNREAD = "unread"


def rain_to_fit(
    record: xr.Dataset, seed: int, unmarked_totals: Any, observed_only: Any
) -> tuple[xr.Dataset, xr.Dataset]:
    """The record with its multi-day totals spread, and the record as written, which the fit keeps and is graded on."""
    for name, value in (("unmarked_totals", unmarked_totals), ("observed_only", observed_only)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be true or false, not {value!r}.")
    if observed_only:
        record = without_interpolated(record)
    else:
        announce_interpolated(record)
    if unmarked_totals:
        record = _without_blank_dry_days(record)
    found, sites = gauge_readings(record, unmarked_totals), record["site"].values.tolist()
    rain, month = spread(found, seed), calendar_months(record["time"].values)
    _announce(dict(zip(sites, found, strict=True)), rain)
    unspread = {}
    for site, gauge, days in zip(sites, found, rain, strict=True):
        totals = marked_totals(gauge.rain, gauge.marked)
        totals = totals.only(totals.whole(gauge.rain) & np.isnan(days[totals.last]))
        if len(totals.last):
            before = np.nansum(days)
            days *= _mean_factors(days, month, totals.rows(), totals.length, gauge.rain[totals.last])[month]
            change = np.nansum(days) / before - 1 if before else 0.0
            unspread[site] = f"{len(totals.last):,} of up to {totals.length.max()} days, {change:+.1%}"
    if unspread:
        notify(
            f"Totals of over {LONGEST} days, or with too few daily readings to copy, are not spread and count toward "
            "the means only. Their number, and what they change each gauge's daily amounts by: "
            f"{listed(f'{site} ({words})' for site, words in unspread.items())}."
        )
    by_day = record.assign(rain=record["rain"].copy(data=rain.T.astype(record["rain"].dtype)))
    unread = np.column_stack([~gauge.read_daily & ~np.isnan(gauge.rain) for gauge in found])
    return by_day.drop_vars(ACCUMULATED, errors="ignore").assign_coords({UNREAD: (("time", "site"), unread)}), record


def _without_blank_dry_days(record: xr.Dataset) -> xr.Dataset:
    rain, days = record["rain"].values, record["time"].values
    doubtful = np.column_stack(
        [too_wet_months(*each, days) for each in zip(rain.T, marked_days(record).T, strict=True)]
    )
    if not doubtful.any():
        return record
    counts = zip(record["site"].values, doubtful.sum(0), strict=True)
    notify(
        "Months with blanks are far wetter than the others, so their blanks are probably dry days or parts of unmarked "
        f"totals. They were left out of the fit, at {listed(f'{site} ({n:,} days)' for site, n in counts if n)}. Give "
        "unmarked_totals=False to keep them."
    )
    return record.assign(rain=record["rain"].copy(data=np.where(doubtful, np.nan, rain)))


def _mean_factors(
    rain: Float[np.ndarray, "day"],
    month: Int[np.ndarray, "day"],
    covered: Int[np.ndarray, "covered"],
    lengths: Int[np.ndarray, "total"],
    depths: Float[np.ndarray, "total"],
) -> Float[np.ndarray, "12"]:
    """What each month's known days must be multiplied by to have the mean that they and some long totals have together.

    A total is shared among its months in proportion to their usual rain.
    """
    known: Bool[np.ndarray, "day"] = ~np.isnan(rain)
    sums, days = np.bincount(month[known], rain[known], 12), np.bincount(month[known], minlength=12)
    usual = sums / np.maximum(days, 1)
    weights, total = usual[month[covered]] + 1e-12, np.repeat(np.arange(len(depths)), lengths)
    shared = np.bincount(month[covered], weights * (depths / np.bincount(total, weights))[total], 12)
    together = (sums + shared) / np.maximum(days + np.bincount(month[covered], minlength=12), 1)
    return np.divide(together, usual, out=np.ones(12), where=usual > 0)


def _announce(found: dict[str, Readings], spread_rain: Sequence[np.ndarray] | np.ndarray) -> None:
    marked, unmarked = [], []
    for (site, gauge), rain in zip(found.items(), spread_rain, strict=True):
        if (done := gauge.marked & (gauge.rain > 0) & ~np.isnan(rain)).any():
            marked.append(
                f"{site} ({done.sum():,}, with {gauge.rain[done].sum() / np.nansum(gauge.rain):.1%} of its rain)"
            )
        if gauge.habit.any():
            unmarked.append(f"{site} ({gauge.habit_in_words()})")
    if marked:
        notify(f"Multi-day totals were spread over their days for the fit, at {listed(marked)}.")
    if unmarked:
        notify(
            f"Far too few Sundays are wet at {listed(unmarked)}, so some Monday readings are unmarked totals. They "
            "were spread for the fit. Give unmarked_totals=False to take them as written."
        )
