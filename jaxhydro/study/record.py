"""Choosing a record: a study's [record] table, and the same options on the command line."""

import glob
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import xarray as xr
from pydantic import Field

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.common.files import beside
from jaxhydro.common.settings import Names, Settings
from jaxhydro.records.reading import read
from jaxhydro.records.record import step, variables
from jaxhydro.records.totals import annual
from jaxhydro.records.web import is_address

_READING = {"variable", "unit", "dayfirst", "decimal", "columns", "day_start", "utc_offset"}


class RecordTable(Settings):
    """The [record] table."""

    files: Names = Field(min_length=1)
    sites: str | None = None
    variable: str | None = None
    unit: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    columns: dict[str, str] | None = None
    day_start: float | None = None
    utc_offset: float | None = None
    use: Names | None = None
    first_year: int | None = None
    last_year: int | None = None
    start_month: int = Field(default=1, ge=1, le=12)
    tolerance: float = Field(default=0.0, ge=0, lt=1)

    def paths(self, folder: Path) -> list[Path | str]:
        """The record's files and folders, with any wildcards expanded. A web address stays as text."""
        found: list[Path | str] = []
        for name in self.files:
            if is_address(name):
                found.append(name)
                continue
            matches = (
                [name] if beside(folder, name).exists() else sorted(glob.glob(name.replace("\\", "/"), root_dir=folder))
            )
            found += [beside(folder, each) for each in matches or [name]]
        return found

    def inputs(self, folder: Path) -> list[Path]:
        """Those of the record's sources that are on disk."""
        return [path for path in (*self.paths(folder), self._sites(folder)) if isinstance(path, Path)]

    def _sites(self, folder: Path) -> Path | str | None:
        return self.sites if self.sites is None or is_address(self.sites) else beside(folder, self.sites)

    def load(self, folder: Path) -> xr.Dataset:
        """The chosen sites and years, at the files' own step. A year begins in `start_month`."""
        record = read(self.paths(folder), sites=self._sites(folder), **self.model_dump(include=_READING))
        if self.use is not None:
            for site in self.use:
                if site not in record["site"].values:
                    raise unknown("site", site, record["site"].values)
            record = record.sel(site=self.use)
        if step(record) == "year":
            dim, years = "year", record["year"].values
        else:
            months = record["time"].values.astype("datetime64[M]").astype(int)
            dim, years = "time", (months - self.start_month + 1) // 12 + 1970
        first = years[0] if self.first_year is None else self.first_year
        last = years[-1] if self.last_year is None else self.last_year
        if not (chosen := (years >= first) & (years <= last)).any():
            raise InputError(f"No year lies from {first} to {last}: the record runs from {years[0]} to {years[-1]}.")
        return record if chosen.all() else record.isel({dim: chosen})

    def narrowed(self, record: xr.Dataset) -> xr.Dataset:
        """For work on one variable: only `variable`, if the files hold it among others."""
        return record[[self.variable]] if self.variable in variables(record) else record

    def annual(self, record: xr.Dataset) -> xr.Dataset:
        return annual(record, self.start_month, tolerance=self.tolerance)

    def for_model(self, record: xr.Dataset, model_step: str, options: Mapping[str, Any]) -> xr.Dataset:
        """The record as a model should get it. One whose options cut the years needs the months."""
        if model_step == "year" and not {"start_month", "tolerance", "water_years"} & set(options):
            return self.annual(record)
        if self.start_month != 1 or self.tolerance:
            why = (
                "A daily model works in calendar years" if model_step == "day" else "The model's options cut the years"
            )
            raise InputError(f"{why}, so the record's own start_month and tolerance do not apply. Leave them out.")
        return record
