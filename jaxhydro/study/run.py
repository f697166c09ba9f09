"""Running a study file, and writing all that it finds to one folder."""

import hashlib
import importlib
import json
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from jaxhydro.common import store
from jaxhydro.common.errors import InputError, collect_notices, unknown
from jaxhydro.common.files import atomic, remove, require_new
from jaxhydro.common.settings import checked, parse_toml
from jaxhydro.common.version import versions
from jaxhydro.engine.checkpoint import checkpoint_for, reserved
from jaxhydro.exports.tables import write_table
from jaxhydro.records.text import read_text
from jaxhydro.report.page import Callout, Folded, Item, Report, Section, Table
from jaxhydro.study.base import Outcome, Study

_KINDS = {
    "yield": "yields.YieldStudy",
    "sweep": "sweep.SweepStudy",
    "regimes": "regimes.RegimesStudy",
    "daily": "daily.DailyStudy",
    "flood": "flood.FloodStudy",
}
REPORT, RESOLVED = "report.html", "study.json"


def load_study(path: Path) -> Study:
    tables = parse_toml(read_text(path), path)
    kind = str(tables.get("kind", "sweep" if "sweep" in tables else "yield")).strip().lower()
    if kind not in _KINDS:
        raise unknown(f"kind of study in {path}:", kind, _KINDS)
    module, name = _KINDS[kind].split(".")
    return checked(getattr(importlib.import_module(f"jaxhydro.study.{module}"), name), tables | {"kind": kind}, path)


def checksums(paths: Sequence[Path], folder: Path) -> dict[str, str]:
    """The SHA-256 of each file, by its path from `folder`. A missing file is left for its reader to report."""
    sums = {}
    for file in _files(paths):
        with file.open("rb") as opened:
            name = os.path.relpath(file, folder) if file.absolute().anchor == folder.absolute().anchor else file
            sums[Path(name).as_posix()] = hashlib.file_digest(opened, "sha256").hexdigest()
    return sums


def run_study(path: Path, out: Path, overwrite: bool, keep_inputs: bool = False) -> tuple[Outcome, str]:
    """Run a study into the folder `out`. Returns what it found, and the study's note."""
    study, folder = load_study(path), path.parent
    require_new(out, overwrite, folder=True)
    inputs = study.inputs(folder)
    resolved = {"study": study.model_dump(mode="json"), "seed": study.seed, "sha256": checksums(inputs, folder)}
    with results_folder(out, resolved, [path, *inputs]) as partial, collect_notices() as notices:
        outcome = study.run(folder, partial)
        write_outcome(outcome, partial, study.title, study.note, notices, resolved)
        if keep_inputs:  # they are the user's to edit, so they are not listed as results
            (partial / "inputs").mkdir()
            for each in (path, *inputs):
                (partial / "inputs" / each.name).write_bytes(each.read_bytes())
    return outcome, study.note


@contextmanager
def results_folder(out: Path, resolved: dict[str, Any], inputs: Sequence[Path]) -> Iterator[Path]:
    """A folder to write in, which becomes `out` only when all is written. A stopped run resumes from its checkpoint."""
    earlier, needed = _outputs_in(out), {each.resolve() for each in _files(inputs)}
    with reserved(checkpoint_for(out), json.dumps(resolved)), atomic(out) as partial:
        partial.mkdir()
        yield partial
        written = _names_in(partial)
        for name in written:
            if (out / name).resolve() in needed:
                raise InputError(f"{out / name} is an input of this run, and would be replaced. Choose another --out.")
    for name in earlier - written:
        if (out / name).resolve() not in needed:
            remove(out / name)


def _files(paths: Sequence[Path]) -> list[Path]:
    return [each for path in paths for each in (sorted(path.rglob("*")) if path.is_dir() else [path]) if each.is_file()]


def _names_in(folder: Path) -> set[str]:
    return {each.relative_to(folder).as_posix() for each in _files([folder])}


def _outputs_in(out: Path) -> set[str]:
    """The results that an earlier study wrote there, so that none is mistaken for part of a new one."""
    try:
        return set(json.loads((out / RESOLVED).read_bytes())["outputs"]) & _names_in(out)
    except (OSError, ValueError, KeyError, TypeError):
        return set()


def write_outcome(
    outcome: Outcome, out: Path, title: str, note: str, notices: Sequence[str], resolved: dict[str, Any]
) -> None:
    """Write the report, the results, the tables and the resolved study."""
    for name, fit in outcome.fits.items():
        fit.save(out / f"{name}.nc")
    for name, dataset in outcome.results.items():
        store.save(out / f"{name}.nc", "result", {"/": dataset})
    for name, table in outcome.tables.items():
        write_table(table, out / f"{name}.csv")
    outputs = _names_in(out) | {REPORT, RESOLVED}
    resolved = (
        store.stamp("study") | resolved | {"versions": versions(), "notices": list(notices), "outputs": sorted(outputs)}
    )
    (out / RESOLVED).write_text(json.dumps(resolved, indent=2, ensure_ascii=False), encoding="utf-8")

    warnings = [Callout(each, "warning") for each in outcome.warnings]
    lead: list[Item] = [*outcome.lead[:1], *warnings, *([Callout(note)] if note else []), *outcome.lead[1:]]
    sections = list(outcome.sections)
    if notices := [each for each in notices if each not in outcome.warnings]:
        count = "is one notice" if len(notices) == 1 else f"are {len(notices)} notices"
        lead.append(f"There {count} about this run, in the section called Notices.")
        sections.append(Section("Notices", [Callout(notice) for notice in notices]))
    Report(title, lead, [*sections, _provenance(resolved)]).save(out / REPORT)


def _provenance(resolved: dict[str, Any]) -> Section:
    used = ", ".join(f"{name} {number}" for name, number in resolved["versions"].items())
    sums = pd.Series(resolved["sha256"], name="SHA-256").rename_axis("input").to_frame()
    words = f"The seed was {resolved['seed']}. {RESOLVED}, beside this report, holds every setting. Versions: {used}."
    return Section("Reproducing this study", [words, Folded("Checksums of the inputs", [Table(sums)])])
