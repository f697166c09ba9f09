"""Values that were not observed at the gauge, by SILO's source codes: their share, and leaving them out."""

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.common.errors import InputError, listed, notify
from jaxhydro.records.record import ValueSource, source_flag

# From this share of a gauge's days, interpolation moves its wet-day share by about 5%.
_MATTERS = 0.1
# A gap this short between readings is mostly a weekend's or a holiday's rain, so it is wetter than other days.
_SHORT_GAP = 7
_FEWEST_YEARS = 10


def sources(record: xr.Dataset, variable: str) -> Int[np.ndarray, "time site"]:
    """The `ValueSource` of each value, which is UNSTATED in a gap."""
    values, flag = record[variable].values, source_flag(variable)
    if flag not in record.coords:
        return np.zeros(values.shape, np.int8)
    return np.where(
        np.isnan(values), np.int8(ValueSource.UNSTATED), record[flag].transpose(*record[variable].dims).values
    )


def without_interpolated(record: xr.Dataset) -> xr.Dataset:
    """The record with interpolated rain set to NaN, except in short gaps, whose loss would lower the mean."""
    source, sites, rain = sources(record, "rain"), record["site"].values, record["rain"].values
    left_out = np.column_stack([_in_long_runs(each) for each in (source == ValueSource.INTERPOLATED).T])
    if (lost := left_out.any(0) & (left_out | np.isnan(rain)).all(0)).any():
        raise InputError(
            f"All the rain at {listed(sites[lost])} is interpolated, so observed_only leaves nothing to fit. Leave out "
            "each such site, or that option."
        )
    if left_out.any():
        shares = left_out.sum(0) / np.maximum((~np.isnan(rain)).sum(0), 1)
        cases = listed(f"{share:.1%} of days at {site}" for site, share in zip(sites, shares, strict=True) if share)
        notify(f"Interpolated rain was left out of the fit, except in gaps of up to {_SHORT_GAP} days: {cases}.")
    if (unstated := ~source.any(0)).any():
        notify(f"observed_only changes nothing at {listed(sites[unstated])}, where the rain has no source codes.")
    return record.assign(rain=record["rain"].copy(data=np.where(left_out, np.nan, rain)))


def _in_long_runs(days: Bool[np.ndarray, "day"]) -> Bool[np.ndarray, "day"]:
    run = np.cumsum(np.diff(days, prepend=False))
    return days & (np.bincount(run)[run] > _SHORT_GAP)


def announce_interpolated(record: xr.Dataset) -> None:
    """Name the gauges whose daily statistics are partly those of the interpolation."""
    source, rain, cases = sources(record, "rain"), record["rain"].values, []
    shares = (source == ValueSource.INTERPOLATED).sum(0) / np.maximum((~np.isnan(rain)).sum(0), 1)
    for site in np.flatnonzero(shares >= _MATTERS):
        contrast = _contrast(rain[:, site], source[:, site], record["time"].dt.year.values)
        cases.append(f"{record['site'].values[site]} ({shares[site]:.0%}{contrast})")
    if cases:
        notify(
            f"Much of the rain was interpolated from other gauges, at {listed(cases)}. Interpolation adds days of "
            "light rain and lowers the maxima, and the fit copies that. Give observed_only=True to leave it out."
        )


def _contrast(rain: Float[np.ndarray, "day"], source: Int[np.ndarray, "day"], year: Int[np.ndarray, "day"]) -> str:
    """The mean annual maximum in years that are nine tenths one source or the other, if there are enough of both."""
    days = pd.DataFrame(
        {"rain": rain, "own": source == ValueSource.OBSERVED, "other": source == ValueSource.INTERPOLATED}
    )
    years = days.groupby(year).agg({"rain": "max", "own": "sum", "other": "sum"})
    own, other = (years["rain"][years[kind] > 0.9 * 365] for kind in ("own", "other"))
    if min(len(own), len(other)) < _FEWEST_YEARS:
        return ""
    return f"; mean annual maximum {other.mean():.3g} in those years and {own.mean():.3g} in observed ones"
