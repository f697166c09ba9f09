"""What a record holds: each series' origin, period, completeness and findings."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.records.blank_dry_days import too_wet_months
from jaxhydro.records.interpolation import sources
from jaxhydro.records.multi_day import marked_totals
from jaxhydro.records.record import ValueSource, as_record, step, suspect_flag, unit, variables, when
from jaxhydro.records.spreading import LONGEST
from jaxhydro.records.weekends import SUNDAY, Readings, gauge_readings

ORIGINS = "origins"
SHARES = {"observed": ValueSource.OBSERVED, "spread": ValueSource.SPREAD, "interpolated": ValueSource.INTERPOLATED}
# These hold a gauge's own readings and nothing else, so they need no source codes.
_GAUGE_FORMATS = ("BoM", "GHCN", "NOAA")


class Origin(NamedTuple):
    """What reading learnt about one series. These are kept in the record's `encoding`, by site and variable."""

    name: str = ""
    format: str = ""
    findings: tuple[str, ...] = ()
    column: str = ""
    left_out: str = ""


def inventory(record: Any) -> pd.DataFrame:
    """A row for each site and variable. `complete` is the share of `start` to `end` that has a value.

    `observed`, `spread` and `interpolated` are shares of those values, and NaN where the file does not say.
    """
    origins = getattr(record, "encoding", {}).get(ORIGINS, {})
    record = as_record(record, replicates=True)
    if "replicate" in record.dims:
        record = record.isel(replicate=0)
    arrays = {name: record[name].values for name in variables(record)}
    source = {name: sources(record, name) for name in arrays}
    daily = gauge_readings(record) if "rain" in record and step(record) == "day" else []
    rows = []
    for column, site in enumerate(record["site"].values.tolist()):
        lat, lon = (float(record[axis].values[column]) if axis in record.coords else np.nan for axis in ("lat", "lon"))
        for name, array in arrays.items():
            present = np.flatnonzero(~np.isnan(array[:, column]))
            if len(present) == 0:
                continue
            origin, length = origins.get((site, name), Origin()), present[-1] - present[0] + 1
            findings, own = [*origin.findings, *flag_findings(record, name, column)], source[name][present, column]
            if origin.format.startswith(_GAUGE_FORMATS):
                own = np.where(own == ValueSource.UNSTATED, ValueSource.OBSERVED, own)
            if name == "rain" and daily:
                findings += _total_findings(daily[column])
                own = np.where(daily[column].marked[present] & own.any(), ValueSource.SPREAD, own)
            if name == "rain" and origin.format.startswith("SILO") and not own.any():
                findings.append("no source codes, so any of it may be interpolated")
            elif name == "rain" and own.all() and not (own == ValueSource.OBSERVED).any():
                findings.append("no day was observed at the gauge")
            rows.append(
                {
                    "site": site,
                    "name": origin.name,
                    "lat": lat,
                    "lon": lon,
                    "variable": name,
                    "unit": unit(record, name),
                    "format": origin.format,
                    "column": origin.column if origin.column != site else "",
                    "step": step(record),
                    "start": when(record, present[0]),
                    "end": when(record, present[-1]),
                    "missing": int(length - len(present)),
                    "complete": len(present) / length,
                    **{word: (own == kind).mean() if own.any() else np.nan for word, kind in SHARES.items()},
                    "findings": "; ".join(findings),
                    "left_out": origin.left_out,
                }
            )
    return pd.DataFrame(rows)


def _total_findings(gauge: Readings) -> list[str]:
    found, totals = [], marked_totals(gauge.rain, gauge.marked)
    if gauge.marked.any():
        found.append(f"multi-day totals: {np.sum(gauge.rain[totals.last] > 0):,}, over {gauge.marked.sum():,} days")
    if long := np.sum(totals.length > LONGEST):
        found.append(f"totals of over {LONGEST} days, too long to spread: {long:,}")
    if gauge.habit.any():
        often = 1 - gauge.skipped(SUNDAY, (gauge.habit > 0)[gauge.weeks.year], gauge.rain)
        found.append(f"unmarked weekend totals in {gauge.habit_in_words()}, with {often:.0%} of the usual wet Sundays")
    if (doubtful := too_wet_months(gauge.rain, gauge.marked, gauge.weeks.days)).any():
        months = len(np.unique(gauge.weeks.days[doubtful].astype("datetime64[M]")))
        found.append(f"months whose blanks are probably dry days: {months:,}")
    return found


def flag_findings(record: xr.Dataset, variable: str, column: int) -> list[str]:
    """In words, what the record's flags say about one site's variable."""
    found, values = [], record[variable].values[:, column]
    if suspect_flag(variable) in record.coords:
        marked = record[suspect_flag(variable)].values[:, column]
        rows = np.flatnonzero(marked)
        if step(record) == "day" and len(rows) and values[rows[-1]] == 0:
            found.append(f"false final zero on {when(record, rows[-1])}, left out of fitting")
            rows = rows[:-1]
        if len(rows):
            found.insert(
                0, f"repeated average from {when(record, rows[0])} to {when(record, rows[-1])}, left out of fitting"
            )
    return found
