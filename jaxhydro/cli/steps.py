"""Commands that generate from a saved fit, or check it."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from jaxhydro.cli import options
from jaxhydro.cli.console import Console, running
from jaxhydro.common.errors import InputError, notify
from jaxhydro.common.files import require_new, size_text

StartYear = Annotated[
    int | None, Option(help="The first year of the dates. By default 1, or 0 for 10,000 years of text.")
]


def load_fit(path: Path, rainfall: float | None = None) -> Any:
    from jaxhydro.models.catalogue import load_generator

    fit = load_generator(path)
    if doubt := fit.convergence_warning():
        notify(f"{path}: {doubt}")
    return fit if rainfall is None else fit.with_scenario(mean=rainfall)


def _write(console: Console, source: Any, out: Path, **settings: Any) -> None:
    from jaxhydro.engine.checkpoint import checkpoint_for
    from jaxhydro.exports.export import export

    export(source, out, checkpoint=None if isinstance(source, Path) else checkpoint_for(out), **settings)
    sizes = [each.stat().st_size for each in (out.rglob("*") if out.is_dir() else [out]) if each.is_file()]
    held = f"{len(sizes):,} file{'s' * (len(sizes) != 1)}, {size_text(sum(sizes))}"
    console.show(f"The synthetic ensemble is in {out} ({held}).", out=out, files=len(sizes), bytes=sum(sizes))


def generate(
    fit: options.FitFile,
    out: Annotated[Path, Option(help="The NetCDF file to write.")] = Path("ensemble.nc"),
    years: options.Years = 100,
    replicates: options.Replicates = 1,
    seed: options.Seed = 0,
    uncertainty: options.Uncertainty = "posterior",
    step: options.Step = None,
    start_year: StartYear = None,
    rainfall: options.Rainfall = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    json: options.Json = False,
) -> None:
    """Generate synthetic histories from a fit, straight to NetCDF."""
    require_new(out, overwrite, inputs=[fit])
    size = {"years": years, "replicates": replicates, "seed": seed, "start_year": start_year}
    with running(json, client=scheduler, threads=threads, memory=memory) as console:
        source = load_fit(fit, rainfall)
        _write(console, source, out, format="netcdf", uncertainty=uncertainty, step=step, overwrite=overwrite, **size)


def export(
    source: Annotated[Path, Argument(metavar="SOURCE", help="A saved fit, or an ensemble from `jaxhydro generate`.")],
    out: Annotated[Path, Option(help="A file for NetCDF, and a folder for the other formats.")],
    format: Annotated[str | None, Option(help="netcdf, csv, csv-by-site, csv-by-replicate or sdt.")] = None,
    years: Annotated[int | None, Option(help="For a fit: the length of each replicate.")] = None,
    replicates: Annotated[int | None, Option(help="For a fit: how many synthetic histories.")] = None,
    seed: Annotated[int | None, Option(help="For a fit: the seed of the random numbers.")] = None,
    uncertainty: Annotated[str | None, Option(help="For a fit: posterior or mode.")] = None,
    step: options.Step = None,
    start_year: StartYear = None,
    split_years: Annotated[int | None, Option(help="Cut a long run into replicates of this many years.")] = None,
    decimals: Annotated[int | None, Option(help="Decimal places in text files.")] = None,
    rainfall: options.Rainfall = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    threads: options.Threads = None,
    memory: options.Memory = None,
    json: options.Json = False,
) -> None:
    """Write an ensemble for a river model, as NetCDF, CSV or .sdt."""
    size = {"years": years, "replicates": replicates, "seed": seed, "uncertainty": uncertainty, "step": step}
    require_new(out, overwrite, inputs=[source])
    layout = {"format": format, "start_year": start_year, "split_years": split_years, "decimals": decimals}
    with running(json, client=scheduler, threads=threads, memory=memory) as console:
        from jaxhydro.common.store import kind_of

        given = load_fit(source, rainfall) if kind_of(source) == "fit" or rainfall is not None else source
        _write(console, given, out, overwrite=overwrite, **size, **layout)


def evaluate(
    fits: Annotated[list[Path], Argument(metavar="FIT", help="Saved fits or NetCDF ensembles, to set side by side.")],
    replicates: Annotated[int | None, Option(help="How many record-length replicates to compare.")] = None,
    seed: options.Seed = 0,
    step: Annotated[str | None, Option(help="year, month or day: the step whose statistics are checked.")] = None,
    record: Annotated[
        list[str] | None,
        Option(metavar="FILE", help="The record to check against, which an ensemble needs. Repeatable."),
    ] = None,
    variable: options.Variable = None,
    unit: options.Unit = None,
    uncertainty: options.Uncertainty = "posterior",
    report: options.Report = None,
    overwrite: options.Overwrite = False,
    scheduler: options.Scheduler = None,
    json: options.Json = False,
) -> None:
    """Check a fit or an ensemble against a record, by year, month or day."""
    if report:
        require_new(report, overwrite, inputs=[*fits, *map(Path, record or [])])
    with running(json, client=scheduler) as console:
        from jaxhydro.common.store import kind_of
        from jaxhydro.evaluation.evaluate import evaluate
        from jaxhydro.models.catalogue import load
        from jaxhydro.records.reading import read
        from jaxhydro.runoff.fit import RunoffFit

        if not record and (variable or unit):
            raise InputError("--variable and --unit say how to read --record, and there is none.")
        against = read(record, variable=variable, unit=unit) if record else None
        settings: Any = {
            "step": step,
            "record": against,
            "replicates": replicates,
            "seed": seed,
            "uncertainty": uncertainty,
        }
        kinds = [kind_of(path) for path in fits]
        # With nothing to grade an ensemble against, a stray file is opened as a fit, whose error says what it is.
        gradable = record or "fit" in kinds or "ensemble" in kinds
        saved = [path for path, kind in zip(fits, kinds, strict=True) if kind == "fit" or not gradable]
        if len(fits) == len(saved) == 1 and isinstance(alone := load(fits[0]), RunoffFit):
            checks = evaluate(alone, **settings)
            if report:
                from jaxhydro.report import runoff
                from jaxhydro.report.page import Report

                Report("The runoff model against the record", [], runoff.sections(alone, checks)).save(report)
            console.show("Flow from observed weather, against observed flow.", table=checks.summary())
            return
        loaded = [load_fit(path) if path in saved else path for path in fits]
        stems = dict(zip((path.stem for path in fits), loaded, strict=True))
        found = evaluate(stems if len(stems) == len(fits) > 1 else loaded, **settings)
        if report:
            from jaxhydro.report.fitted import check_sections, record_in_words, warnings_about
            from jaxhydro.report.page import Report

            own = [each for each in loaded if not isinstance(each, Path)]
            lead = [item for fit in own for item in (record_in_words(fit), *warnings_about(fit))]
            Report("The model against the record", lead, check_sections(found)).save(report)
        console.show("Replicates as long as the record, against the record.", table=found.summary())
