"""What all kinds of study share: the record, the seed, and the form of their results."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd
import xarray as xr
from pydantic import Field

from jaxhydro.common.settings import Settings
from jaxhydro.models.fit import Fit
from jaxhydro.report.page import Item, Section
from jaxhydro.study.record import RecordTable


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
    warnings: Sequence[str] = ()  # all that undermines the answer. They stand beside it, in the report and the terminal


class Study(Settings):
    """The keys of every study file. Each kind adds its own tables, and says how to run."""

    kind: str = "yield"
    title: str = "Study"
    note: str = ""  # shown at the head of the report, such as to say that a record is synthetic
    seed: int = Field(default=0, ge=0, lt=2**32)
    record: RecordTable

    def inputs(self, folder: Path) -> list[Path]:
        """Every file that the study reads, for their checksums. `folder` holds the study file."""
        return self.record.inputs(folder)

    def run(self, folder: Path, out: Path) -> Outcome:
        """Do the work, checking all input before the slow part. Large files may be streamed into `out`."""
        raise NotImplementedError
