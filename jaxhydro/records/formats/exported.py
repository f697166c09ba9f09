"""The text files that `jh.export` writes, whose manifest says which series each column holds."""

import functools
import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.common.store import check_stamp
from jaxhydro.records.parsing.cells import split_cells
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.numbers import numbers
from jaxhydro.records.parsing.timeline import timeline
from jaxhydro.records.record import MONTH
from jaxhydro.records.series import Place, Reading, Series
from jaxhydro.records.text import read_text

MANIFEST = "jaxhydro-export.json"


def read_manifest(folder: Path) -> dict[str, Any] | None:
    """The manifest of the export in a folder, if there is one."""
    path = folder / MANIFEST
    if not os.path.isfile(path):
        return None
    status = path.stat()
    return _parse(path.absolute(), status.st_mtime_ns, status.st_size)


@functools.lru_cache(maxsize=1)
def _parse(path: Path, *stamp: int) -> dict[str, Any]:
    """Cached, as every file of an export asks for it. The `stamp` tells when it has changed."""
    try:
        manifest = json.loads(read_text(path))
        if {"step", "start_month", "units", "sites", "files"} <= set(manifest):
            check_stamp(manifest, path)
            return dict(manifest)
    except (json.JSONDecodeError, TypeError):
        pass
    raise InputError(f"{path} is damaged. Export again, or delete it to read the files as plain tables.")


def read_exported(text: str, file: str, reading: Reading) -> list[Series] | None:
    """The series in an exported file, or None if no manifest beside it lists it."""
    path = Path(file)
    manifest = read_manifest(path.parent)
    if manifest is None or path.name not in manifest["files"]:
        return None
    columns, step = manifest["files"][path.name], manifest["step"]
    if path.suffix == ".sdt":
        dating, cells = ["year", "month", "day"], split_cells(text, " ", file)
    else:
        dating, cells = ["year" if step == "year" else "date"], split_cells(text, ",", file)
        if len(cells) < 2 or cells.widths[0] != len(columns) + 1:
            return None
        cells = cells.take(np.arange(1, len(cells)))
    labels = {len(dating) + at: site or variable for at, (variable, site, _) in enumerate(columns)}
    cells, _, days = timeline(Table([*dating, *map(str, labels)], cells, "", [], []), labels, reading)
    if dating == ["year"]:
        days = (days.astype("datetime64[M]") + (manifest["start_month"] - 1) * MONTH).astype("datetime64[D]")
    found, positions = [], {site: at for at, site in enumerate(manifest["sites"])}
    for (variable, site, replicate), values in zip(columns, numbers(cells, labels, "."), strict=True):
        if variable in manifest["units"]:
            place = Place("", *(np.nan if degrees is None else degrees for degrees in manifest["sites"][site]))
            unit = manifest["units"][variable]
            found.append(
                Series(site, variable, step, days, values, unit, file, "jaxhydro export", cells.lines, place, replicate)
            )
            found[-1].position = positions[site]
    return found
