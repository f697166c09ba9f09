"""Commands that start from station files."""

import tomllib
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxhydro.cli import options
from jaxhydro.cli.console import running
from jaxhydro.common.errors import InputError, notify
from jaxhydro.common.files import require_new


def record_table(arguments: dict[str, Any]) -> Any:
    """A command's reading options are the keys of a study's [record] table."""
    from jaxhydro.common.settings import checked
    from jaxhydro.study.record import RecordTable

    if pairs := [text.rpartition("=") for text in arguments.get("column") or []]:
        if wrong := [word for name, _, word in pairs if not name]:
            raise InputError(f"--column needs NAME=WHAT, such as RSK=rain, not '{wrong[0]}'.")
        arguments = arguments | {"columns": {name: word for name, _, word in pairs}}
    return checked(
        RecordTable, {key: arguments[key] for key in RecordTable.model_fields if key in arguments}, "The command"
    )


def describe(
    files: options.Files,
    sites: options.Sites = None,
    start_month: options.StartMonth = 1,
    variable: options.Variable = None,
    unit: options.Unit = None,
    dayfirst: options.DayFirst = None,
    decimal: options.Decimal = None,
    column: options.Column = None,
    day_start: options.DayStart = None,
    utc_offset: options.UtcOffset = None,
    use: options.Use = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    tolerance: options.Tolerance = 0.0,
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Show each site's period, completeness, sources and annual statistics."""
    selection = record_table(locals())
    with running(json, computes=False) as console:
        from jaxhydro.records import statistics
        from jaxhydro.records.inventory import SHARES, inventory

        if report:
            require_new(report, overwrite, inputs=selection.inputs(Path()))
        record = selection.load(Path())
        held, annual = inventory(record), selection.annual(selection.narrowed(record))
        if not json:
            held = held.loc[:, (held.notna() & (held != "")).any()].round(dict.fromkeys(SHARES, 3))
        try:
            table = statistics.describe(annual)
        except InputError as error:  # a short or broken record is when its inventory matters most
            notify(f"There are no annual statistics. {error}")
            table = held.iloc[:0]
        if report:
            from jaxhydro.report import record_analysis
            from jaxhydro.report.page import Report, Table

            Report("The record", [Table(held)], record_analysis.sections(annual) if len(table) else []).save(report)
        then = f", then statistics of the years that start in month {annual.attrs['start_month']}" * bool(len(table))
        console.show(f"What was read{then}.", series=held, statistics=table)


def key_and_value(text: str) -> dict[str, Any]:
    """KEY=VALUE as in a study file, except that a plain word needs no quotes."""
    key, equals, value = text.partition("=")
    if not equals:
        raise InputError(f"--option needs KEY=VALUE, such as regime=paleo, not '{text}'.")
    try:
        return {key.strip(): tomllib.loads(f"value = {value}")["value"]}
    except tomllib.TOMLDecodeError:
        return {key.strip(): value.strip()}


def fit(
    files: options.Files,
    out: Annotated[Path, Option(help="The file to save the fit in.")] = Path("fit.nc"),
    model: Annotated[list[str] | None, Option(help="ar1 by default. Repeat it, or say all, to compare models.")] = None,
    option: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help="An option of the model. Repeatable.")] = None,
    months: Annotated[bool, Option("--months", help="Let an annual model generate months too.")] = False,
    days: Annotated[bool, Option("--days", help="Let an annual model generate months and days too.")] = False,
    runoff: Annotated[
        Path | None, Option(help="A model from `jaxhydro runoff`, to let a daily model give flow.")
    ] = None,
    seed: options.Seed = 0,
    sites: options.Sites = None,
    start_month: options.StartMonth = 1,
    variable: options.Variable = None,
    unit: options.Unit = None,
    dayfirst: options.DayFirst = None,
    decimal: options.Decimal = None,
    column: options.Column = None,
    day_start: options.DayStart = None,
    utc_offset: options.UtcOffset = None,
    use: options.Use = None,
    first_year: options.FirstYear = None,
    last_year: options.LastYear = None,
    tolerance: options.Tolerance = 0.0,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Fit a model to a record, or compare several, and save the fit."""
    selection = record_table(locals())
    require_new(out, overwrite, inputs=[*selection.inputs(Path()), *([runoff] if runoff else [])])
    settings = {key: value for text in option or [] for key, value in key_and_value(text).items()}
    names = [name.strip() for each in model or ["ar1"] for name in each.split(",")]
    with running(json) as console:
        from jaxhydro.models.catalogue import fit_class, fit_or_compare, load, model_names
        from jaxhydro.records.record import step as step_of
        from jaxhydro.records.totals import monthly
        from jaxhydro.runoff.fit import RunoffFit
        from jaxhydro.study.runoff import weather_of

        step = fit_class(model_names(names)[0]).step
        if months and step != "year":
            raise InputError(f"'{names[0]}' is a daily model and has months of its own. Leave out --months.")
        if days and step != "year":
            raise InputError(f"'{names[0]}' is a daily model and has days of its own. Leave out --days.")
        if runoff and step != "day":
            raise InputError(f"A runoff model needs daily weather, and '{names[0]}' is annual. Use --model multiscale.")
        if not isinstance(joined := runoff and load(runoff), RunoffFit | None):
            raise InputError(f"{runoff} holds no runoff model. Make one with `jaxhydro runoff`.")
        record = weather_of(selection.load(Path())) if joined else selection.load(Path())
        if days and step_of(record) != "day":
            raise InputError(f"--days needs a daily record, and this one is by {step_of(record)}.")
        if months:
            monthly(record)  # an annual record is refused now, and not after the fit
        record = selection.narrowed(record) if step == "year" else record
        fitted: Any = fit_or_compare(selection.for_model(record, step, settings), names, seed, settings)
        fitted = fitted.with_runoff(joined) if joined else fitted
        (fitted.with_days(record) if days else fitted.with_months(record) if months else fitted).save(out)
        found = {"models": fitted.table} if hasattr(fitted, "table") else {}
        found |= {name: getattr(fitted, name) for name in ("converged", "log_evidence") if hasattr(fitted, name)}
        words = f"{fitted.headline()}.", f"The fit is saved in {out}."
        console.show(*words, model=fitted.model, **found, parameters=fitted.summary(), out=out)
