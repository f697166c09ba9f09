"""ERA5's own conventions, which its files do not state: signs, monthly means, and totals that run from midnight."""

import numpy as np
import xarray as xr

from jaxhydro.records.parsing.clock import HOUR, WHOLE_DAY
from jaxhydro.records.series import Reading, Series

NAMES = {"tp": "rain", "mtpr": "rain", "avg_tprate": "rain", "e": "evap", "pev": "evap"}


def is_era5(dataset: xr.Dataset) -> bool:
    """Whether a file was converted from ECMWF's GRIB, by its old or its new converter."""
    words = " ".join(str(dataset.attrs.get(key, "")) for key in ("institution", "history", "GRIB_centre")).lower()
    grib = any(key.startswith("GRIB_") for array in dataset.data_vars.values() for key in array.attrs)
    return (grib or any(sign in words for sign in ("ecmf", "ecmwf", "medium-range"))) and bool(
        set(NAMES) & set(dataset)
    )


def tidied(dataset: xr.Dataset) -> xr.Dataset:
    """Older downloads split recent and final values along `expver`, and some date months as 20010101."""
    if "date" in dataset.indexes and dataset["date"].dtype.kind == "i":
        dates = [f"{day // 10_000:04d}-{day // 100 % 100:02d}-{day % 100:02d}" for day in dataset["date"].values]
        dataset = dataset.assign_coords(date=np.array(dates, "datetime64[s]"))
    if dataset.sizes.get("expver") == 2:
        return dataset.isel(expver=0, drop=True).fillna(dataset.isel(expver=1, drop=True)).assign_attrs(dataset.attrs)
    return dataset


def as_amounts(series: Series, reading: Reading) -> None:
    """Make a series of ERA5 say what it means."""
    series.format, series.stamped = "ERA5", "end"
    if series.variable.startswith("evap") and np.nansum(series.values) < 0:
        # ERA5 counts downward fluxes as positive.
        series.values = 0.0 - series.values
    if series.unit not in ("m", "m of water equivalent"):
        return
    if series.step != "day":
        series.unit = "m/d"
        reading.doubt(series.file, "ERA5's monthly means are in metres a day, and were multiplied by each month's days")
    elif series.seconds is None:
        reading.doubt(
            series.file,
            "ERA5 with one value a day was read as each day's total. A daily mean of hours would be 24 times too "
            "small, and ERA5-Land's value at 00:00 belongs to the day before",
        )
    else:
        _by_hour(series, series.seconds, reading)


def _by_hour(series: Series, seconds: np.ndarray, reading: Reading) -> None:
    times = series.days.view(np.int64) * WHOLE_DAY + seconds
    opens = (times - round((reading.utc_offset or 0) * HOUR)) % WHOLE_DAY == HOUR
    follows, changes = np.diff(times, prepend=0) == HOUR, np.diff(series.values, prepend=0)
    if not follows.any():
        series.reject(np.ones(len(times), bool), "single hours, which make no day's total (download all 24)")
        reading.doubt(series.file, "ERA5's values are for single hours, and a day needs all 24")
        return
    within = changes[follows & ~opens & ~np.isnan(changes)]
    resets = -changes[follows & opens & (changes < 0)].sum()
    rise, fall = within[within > 0].sum(), -within[within < 0].sum()
    if fall < 0.1 * rise and resets > 0.3 * rise:
        amounts = np.where(opens, series.values, np.where(follows, changes, np.nan))
        series.values = np.maximum(amounts, 0) if series.variable == "rain" else amounts
        reading.doubt(
            series.file, "The values run up from 00:00 UTC, as ERA5-Land's do, so their differences were used"
        )
