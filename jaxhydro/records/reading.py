"""Read station files into one record."""

import io
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.records.record import as_record
from jaxhydro.records.text import read_text


def read(source: Any, *, sites: Any = None, variable: str | None = None) -> xr.Dataset:
    """Read a file, a folder or a list of files."""
    paths = [Path(path) for path in (source if isinstance(source, list | tuple) else [source])]
    files = [file for path in paths for file in (sorted(path.iterdir()) if path.is_dir() else [path])]
    parts = [_silo(file) if file.suffix in (".met", ".p51") else _table(file, variable or "rain") for file in files]
    record = xr.concat(parts, "site", join="outer") if len(parts) > 1 else parts[0]
    if sites is not None:
        table = pd.read_csv(sites, dtype={"site": str}).set_index("site").loc[record["site"].values]
        record = record.assign_coords(lat=("site", table["lat"].to_numpy()), lon=("site", table["lon"].to_numpy()))
    if "evap" in record and "time" in record.dims and files[0].suffix in (".met", ".p51"):
        evap = record["evap"]
        record.coords["suspect_evap"] = (
            evap.notnull() & ((evap.time.dt.year < 1970) | (evap.shift(time=-1).isnull() & (evap == 0)))
        ).variable
    for name in record.data_vars:
        record[name].attrs["units"] = "" if name == "flow" else "mm"
    return as_record(record)


def _table(file: Path, variable: str) -> xr.Dataset:
    return as_record(pd.read_csv(io.StringIO(read_text(file)), index_col=0)).rename(rain=variable)


def _silo(file: Path) -> xr.Dataset:
    text = read_text(file)
    body = text[re.search(r"(?m)^ *(year +day|date +jday)", text).start() :]
    met = file.suffix == ".met"
    table = pd.read_csv(
        io.StringIO(body), sep=r"\s+", skiprows=[1] if met else [], comment="!", low_memory=False
    ).rename(columns={"pan": "evap"})
    if met:
        table.index = (table["year"].to_numpy() - 1970).astype("M8[Y]") + (table["day"].to_numpy() - 1).astype("m8[D]")
        lat, lon = (float(re.search(rf"{key} *= *(\S+)", text)[1]) for key in ("latitude", "longitude"))
    else:
        table.index = pd.to_datetime(table["date"].astype(str))
        lat, lon = map(float, text[:80].split()[:2])
    record = as_record(table[["rain", "evap"]])
    return record.assign_coords(site=[file.name[:6]], lat=("site", np.array([lat])), lon=("site", np.array([lon])))
