"""What all kinds of study share: the record, the seed, and the form of their results."""

import glob
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.common.settings import Settings
from jaxhydro.fits.base import Fit
from jaxhydro.fits.catalogue import check_options
from jaxhydro.records.reading import read
from jaxhydro.records.record import as_record, step
from jaxhydro.records.totals import annual
from jaxhydro.report.page import Item, Section

# One name may stand for a list of one.
Names = Annotated[list[str], BeforeValidator(lambda given: [given] if isinstance(given, str) else given)]
Count = Annotated[int, Field(ge=1)]


def beside(folder: Path, name: str) -> Path:
    """A path from a study file, which is relative to that file and may have been typed on Windows."""
    return folder / Path(name.replace("\\", "/")).expanduser()


class RecordTable(Settings):
    """The [record] table."""

    files: Names = Field(min_length=1)
    sites: str | None = None
    variable: str | None = None
    options: dict[str, Any] = Field(default_factory=dict)  # further options of `read`
    use: Names | None = None
    first_year: int | None = None
    last_year: int | None = None
    start_month: int = Field(default=1, ge=1, le=12)
    tolerance: float = Field(default=0.0, ge=0, lt=1)

    def paths(self, folder: Path) -> list[Path]:
        """The record's files and folders, with any wildcards expanded."""
        found = []
        for name in self.files:
            matches = (
                [name] if beside(folder, name).exists() else sorted(glob.glob(name.replace("\\", "/"), root_dir=folder))
            )
            found += [beside(folder, each) for each in matches or [name]]
        return found

    def load(self, folder: Path) -> xr.Dataset:
        """The chosen sites and years, at the files' own step. A year begins in `start_month`."""
        check_options(read, self.options, "reading")
        sites = None if self.sites is None else beside(folder, self.sites)
        record = read(self.paths(folder), **{"sites": sites, "variable": self.variable} | self.options)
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
        return as_record(record.isel({dim: chosen}))

    def annual(self, record: xr.Dataset) -> xr.Dataset:
        return annual(record, self.start_month, tolerance=self.tolerance)


@dataclass(frozen=True)
class Outcome:
    """What a study found. The runner writes it all, and adds the notices and the provenance to the report."""

    lead: Sequence[Item]  # the answer, in words first
    sections: Sequence[Section]
    answer: str  # a sentence or two for the terminal
    summary: pd.DataFrame  # the table that the terminal shows
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)  # each becomes NAME.csv
    results: dict[str, xr.Dataset] = field(default_factory=dict)  # each becomes NAME.nc
    fits: dict[str, Fit] = field(default_factory=dict)  # each becomes NAME.nc


class Study(Settings):
    """The keys of every study file. Each kind adds its own tables, and says how to run."""

    kind: str = "yield"
    title: str = "Study"
    note: str = ""  # shown at the head of the report, such as to say that a record is synthetic
    seed: int = Field(default=0, ge=0, lt=2**32)
    record: RecordTable

    def inputs(self, folder: Path) -> list[Path]:
        """Every file that the study reads, for their checksums. `folder` holds the study file."""
        return self.record.paths(folder) + ([beside(folder, self.record.sites)] if self.record.sites else [])

    def run(self, folder: Path, out: Path) -> Outcome:
        """Do the work, checking all input before the slow part. Large files may be streamed into `out`."""
        raise NotImplementedError
