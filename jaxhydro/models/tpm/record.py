"""What `tpm` takes from a record, gauge by gauge."""

import calendar
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Float, Int

from jaxhydro.common.dates import months_of
from jaxhydro.common.errors import InputError, listed, notify
from jaxhydro.core.calendar import MONTH_DAYS, is_leap
from jaxhydro.records.record import ACCUMULATED, flags, for_fitting, source_flag, step, suspect_flag, variables
from jaxhydro.records.totals import annual

FEWEST_PAIRS = 25  # of consecutive days, in each calendar month
FEWEST_YEARS, SHORT_YEARS = 5, 20
TOLERANCE = 0.1


class GaugeRecord(NamedTuple):
    rain: Float[np.ndarray, "day"]  # with multi-day totals spread, and NaN in gaps
    month: Int[np.ndarray, "day"]
    annual_mean: float
    sd: float  # of annual totals; NaN if there are too few
    totals: Float[np.ndarray, "year"]  # those that F is calibrated to, and NaN in every other year


def rain_only(record: xr.Dataset) -> xr.Dataset:
    """The record's daily rain, with its flags."""
    if step(record) != "day" or "rain" not in record:
        raise InputError(f"'tpm' needs daily rain, and the record has {listed(variables(record))} by {step(record)}.")
    others = [name for name in flags(record) if name not in (ACCUMULATED, suspect_flag("rain"), source_flag("rain"))]
    return record[["rain"]].drop_vars(others)


def recorded_totals(record: xr.Dataset) -> xr.DataArray:
    """Each gauge's complete years; at one with under 20 of them, also those that lack a tenth of their days or less."""
    nearly = annual(record, tolerance=TOLERANCE)["rain"]
    whole = record["rain"].notnull().groupby("time.year").sum().reindex_like(nearly) == 365 + is_leap(nearly["year"])
    return nearly.where(whole | (whole.sum("year") < SHORT_YEARS)).transpose("year", "site")


def recorded_maxima(rain: xr.DataArray) -> Float[np.ndarray, "year"]:
    """One gauge's wettest day in each year whose days were all read on their own."""
    years = single_days(rain).groupby("time.year")
    count = years.count()
    return years.max().values[count.values == 365 + is_leap(count["year"].values)]


def single_days(rain: xr.DataArray) -> xr.DataArray:
    return rain.where(~rain[ACCUMULATED]) if ACCUMULATED in rain.coords else rain


def _annual_mean(rain: np.ndarray, month: np.ndarray, lengths: Float[np.ndarray, "12"]) -> float:
    """The sum of the monthly means. With no gaps that is the mean of the years, and with gaps it wastes no day."""
    read = ~np.isnan(rain)
    return float(lengths @ (np.bincount(month[read], rain[read], 12) / np.bincount(month[read], minlength=12)))


def gauge_records(by_day: xr.Dataset, record: xr.Dataset, needing_sd: Sequence[str]) -> dict[str, GaugeRecord]:
    """Check every gauge before any is fitted. The two records are those of `rain_to_fit`."""
    sites = [str(site) for site in record["site"].values]
    months = months_of(record["time"].values)
    month, years = months % 12, np.unique(months // 12)
    lengths = MONTH_DAYS - (np.arange(12) == 1) * (~is_leap(years)).mean()
    days = for_fitting(by_day)["rain"].values.astype(float).T
    for site, rain in zip(sites, days, strict=True):
        pairs = np.bincount(month[1:], ~np.isnan(rain[1:] + rain[:-1]), 12)
        if pairs.min() < FEWEST_PAIRS:
            raise InputError(
                f"Site '{site}' has {pairs.min():.0f} pairs of consecutive days in "
                f"{calendar.month_name[int(pairs.argmin()) + 1]}, and each month's matrix needs {FEWEST_PAIRS}. "
                "Leave the site out, or give a longer record."
            )
        if not (rain > 0).any():
            raise InputError(f"Site '{site}' has no rain on any day. Leave it out.")

    totals = recorded_totals(record).to_pandas()
    count = totals.count()
    if few := [site for site in needing_sd if count[site] < FEWEST_YEARS]:
        raise InputError(
            f"Calibrating F needs {FEWEST_YEARS} years with at most {TOLERANCE:.0%} of their days missing, and there "
            f"are fewer at {listed(few)}. Give F yourself (1 is no adjustment), or leave each such site out."
        )
    if short := [site for site in needing_sd if count[site] < SHORT_YEARS]:
        notify(f"F rests on the sd of under {SHORT_YEARS} annual totals at {listed(short)}, so it is poorly known.")
    used = totals[list(needing_sd)].reindex(index=years, columns=sites).astype(float)
    return {
        site: GaugeRecord(
            rain, month, _annual_mean(rain, month, lengths), float(totals[site].std()), used[site].to_numpy()
        )
        for site, rain in zip(sites, days, strict=True)
    }
