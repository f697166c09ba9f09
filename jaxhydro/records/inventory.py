"""What a record holds: each series' origin, period, completeness and findings."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.records.record import ACCUMULATED, as_record, step, suspect_flag, unit, variables, when

ORIGINS = "origins"


class Origin(NamedTuple):
    """What reading learnt about one series. These are kept in the record's `encoding`, by site and variable."""

    name: str = ""
    format: str = ""
    findings: tuple[str, ...] = ()


def inventory(record: Any) -> pd.DataFrame:
    """A row for each site and variable. `complete` is the share of `start` to `end` that has a value."""
    origins = getattr(record, "encoding", {}).get(ORIGINS, {})
    record = as_record(record, replicates=True)
    if "replicate" in record.dims:
        record = record.isel(replicate=0)
    arrays = {name: record[name].values for name in variables(record)}
    rows = []
    for column, site in enumerate(record["site"].values.tolist()):
        lat, lon = (float(record[axis].values[column]) if axis in record.coords else np.nan for axis in ("lat", "lon"))
        for name, array in arrays.items():
            present = np.flatnonzero(~np.isnan(array[:, column]))
            if len(present) == 0:
                continue
            origin, length = origins.get((site, name), Origin()), present[-1] - present[0] + 1
            rows.append(
                {
                    "site": site,
                    "name": origin.name,
                    "lat": lat,
                    "lon": lon,
                    "variable": name,
                    "unit": unit(record, name),
                    "format": origin.format,
                    "step": step(record),
                    "start": when(record, present[0]),
                    "end": when(record, present[-1]),
                    "missing": int(length - len(present)),
                    "complete": len(present) / length,
                    "findings": "; ".join([*origin.findings, *flag_findings(record, name, column)]),
                }
            )
    return pd.DataFrame(rows)


def flag_findings(record: xr.Dataset, variable: str, column: int) -> list[str]:
    """In words, what the record's flags say about one site's variable."""
    found, values = [], record[variable].values[:, column]
    if variable == "rain" and ACCUMULATED in record.coords and (marked := record[ACCUMULATED].values[:, column]).any():
        found.append(f"multi-day totals: {np.sum(values[marked] > 0):,}, over {marked.sum():,} days")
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
