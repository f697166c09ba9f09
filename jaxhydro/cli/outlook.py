"""The command that looks ahead from today's storage."""

from typing import Annotated, Any

from typer import Option

from jaxhydro.cli import options
from jaxhydro.cli.console import running
from jaxhydro.cli.steps import load_fit
from jaxhydro.common.errors import InputError, with_warnings
from jaxhydro.common.files import require_new


def _storages(given: list[str]) -> Any:
    """NAME=VOLUME for each reservoir, or one bare volume."""
    storages = {}
    for text in given:
        name, _, volume = (part.strip() for part in text.rpartition("="))
        if name in storages:
            raise InputError(f"--storage gives {name or 'a volume'} twice.")
        try:
            storages[name] = float(volume)
        except ValueError:
            raise InputError(
                f"--storage needs NAME=VOLUME with no thousands separator, such as Upper=30000, not '{text}'."
            ) from None
    return storages[""] if list(storages) == [""] else storages


def outlook(
    fit: options.FitFile,
    system: options.SystemFile,
    demand: Annotated[float, Option(help="A volume a year.")],
    storage: Annotated[list[str], Option(metavar="NAME=VOLUME", help="A reservoir's storage now. Repeat it for each.")],
    months: Annotated[int, Option(help="How far to look.")] = 36,
    start: Annotated[str | None, Option(help="The first month, as 2027-03. By default, that after the record.")] = None,
    in_force: Annotated[
        list[str] | None, Option(help="A restriction level or a backup that is on. Repeatable.")
    ] = None,
    record: Annotated[list[str] | None, Option(metavar="FILE", help="A more recent record than the fit's own.")] = None,
    variable: options.Variable = None,
    report: options.Report = None,
    replicates: options.Replicates = 2000,
    seed: options.Seed = 0,
    uncertainty: options.Uncertainty = "posterior",
    rainfall: options.Rainfall = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Give the chance of restrictions and of running dry, from today's storage."""
    storages = _storages(storage)
    if report:
        require_new(report, overwrite)
    with running(json) as console:
        from jaxhydro.records.reading import read
        from jaxhydro.report import network
        from jaxhydro.report.page import Callout, Report
        from jaxhydro.supply import outlook as outlooks
        from jaxhydro.supply.system import System

        ahead = outlooks.outlook(
            load_fit(fit, rainfall),
            System.from_toml(system),
            demand,
            storages,
            months,
            start=start,
            in_force=in_force,
            record=read(record, variable=variable) if record else None,
            replicates=replicates,
            seed=seed,
            uncertainty=uncertainty,
        )
        answer, doubts = network.outlook_in_words(ahead), ahead.attrs["warnings"].splitlines()
        if report:
            lead = [Callout(answer, "answer"), *(Callout(each, "warning") for each in doubts)]
            Report("Outlook for storage", lead, [network.outlook_section(ahead, with_answer=False)]).save(report)
        table, given = (
            (network.outlook_table if json else network.outlook_summary)(ahead),
            ahead.attrs["conditioned_on"],
        )
        console.show(
            with_warnings(answer, doubts), given, answer=answer, warnings=doubts, conditioned_on=given, table=table
        )
