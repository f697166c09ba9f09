"""The list of commands, and how a run ends."""

import gc
import os
import sys
from typing import Annotated

import typer

from jaxhydro.cli import doctor, outlook, records, runoff, steps, studies, supply
from jaxhydro.common.errors import InputError
from jaxhydro.common.version import __version__

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None)
app.command()(studies.demo)
app.command()(studies.run)
app.command()(records.describe)
app.command()(records.fit)
app.command()(runoff.runoff)
app.command()(steps.generate)
app.command()(steps.evaluate)
app.command("yield")(supply.reservoir_yield)
app.command()(supply.sweep)
app.command()(outlook.outlook)
app.command()(steps.export)
app.command()(doctor.doctor)


def _print_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxhydro {__version__}")
        raise typer.Exit


@app.callback()
def _about(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Show the version.")] = False,
) -> None:
    """Stochastic hydrology, from station files to drought yield. Start with `jaxhydro demo`."""


def command() -> None:
    """The whole life of the process."""
    # Importing and tracing make millions of objects that last, and searching them for cycles takes a tenth of a run.
    gc.set_threshold(100_000, 5, 20)
    try:
        main()
    finally:
        gc.freeze()  # or the interpreter would search them all again as it exits


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # an old Windows code page should not fail on λ or a site's name
            stream.reconfigure(errors="backslashreplace")
    try:
        app(prog_name="jaxhydro")
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(2)
    except MemoryError as error:
        print(
            f"Error: this machine ran out of memory. Ask for fewer years, replicates or sites. {error}", file=sys.stderr
        )
        sys.exit(2)
    except SystemExit as ending:
        if ending.code == 130:
            print("Stopped. Run the same command again to carry on from any checkpoint.", file=sys.stderr, flush=True)
            os._exit(130)  # files are already tidied, and a thread that is compiling cannot be interrupted
        raise
