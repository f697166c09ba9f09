"""Commands that run a whole study."""

import tempfile
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from jaxhydro.cli import options
from jaxhydro.cli.console import Console, running
from jaxhydro.common.errors import with_warnings
from jaxhydro.report.painter import second_process


def _study(console: Console, path: Path, out: Path, overwrite: bool, keep_inputs: bool = False) -> None:
    from jaxhydro.study.run import REPORT, run_study

    outcome, note = run_study(path, out, overwrite, keep_inputs)
    words = with_warnings(outcome.answer, outcome.warnings), *([note] if note else []), f"The report is {out / REPORT}."
    console.show(
        *words, answer=outcome.answer, warnings=outcome.warnings, note=note, table=outcome.summary, report=out / REPORT
    )


def run(
    study: Annotated[Path, Argument(metavar="STUDY", help="A study file (TOML).")],
    out: Annotated[Path | None, Option(help="The folder for results. By default, jaxhydro-STUDY.")] = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    json: options.Json = False,
) -> None:
    """Run a study file, and write its report, results and tables."""
    with second_process(), running(json, client=scheduler, threads=threads, memory=memory) as console:
        _study(console, study, out or Path(f"jaxhydro-{study.stem}"), overwrite)


def demo(
    daily: Annotated[bool, Option("--daily", help="Generate and grade daily series instead.")] = False,
    out: Annotated[Path | None, Option(help="The folder for results. By default, jaxhydro-demo.")] = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Run a yield study on a synthetic record. It needs no files."""
    with second_process(), running(json) as console, tempfile.TemporaryDirectory() as folder:
        from jaxhydro.study import demo_daily, demo_yield

        study = (demo_daily if daily else demo_yield).write_inputs(Path(folder))
        _study(console, study, out or Path("jaxhydro-demo" + "-daily" * daily), overwrite, keep_inputs=True)
