"""The command that calibrates a runoff model."""

from pathlib import Path
from typing import Annotated, Any

from typer import Option

from jaxhydro.cli import options
from jaxhydro.cli.console import running
from jaxhydro.cli.records import key_and_value, record_table
from jaxhydro.common.errors import with_warnings
from jaxhydro.common.files import require_new

_OPTION = "objective, period, area or weights, as in area=150 or period=[1980,2000]. Repeatable."


def runoff(
    files: options.Files,
    out: Annotated[Path, Option(help="The file to save the runoff model in.")] = Path("runoff.nc"),
    model: Annotated[str, Option(help="gr4j or awbm.")] = "gr4j",
    option: Annotated[list[str] | None, Option(metavar="KEY=VALUE", help=_OPTION)] = None,
    seed: options.Seed = 0,
    sites: options.Sites = None,
    unit: options.Unit = None,
    dayfirst: options.DayFirst = None,
    decimal: options.Decimal = None,
    column: options.Column = None,
    day_start: options.DayStart = None,
    utc_offset: options.UtcOffset = None,
    use: options.Use = None,
    overwrite: options.Overwrite = False,
    json: options.Json = False,
) -> None:
    """Calibrate a daily runoff model to rain, evaporation and flow, and save it."""
    selection = record_table(locals())
    require_new(out, overwrite, inputs=selection.inputs(Path()))
    settings: dict[str, Any] = {key: value for text in option or [] for key, value in key_and_value(text).items()}
    with running(json) as console:
        from jaxhydro.models.options import check_options
        from jaxhydro.runoff.fit import fit_runoff

        settings = {"seed": seed} | settings
        check_options(fit_runoff, settings, model)
        fitted = fit_runoff(selection.load(Path()), model, **settings)
        fitted.save(out)
        words = with_warnings(f"{fitted.headline()}.", fitted.cautions()), f"It is saved in {out}."
        console.show(*words, model=fitted.model, parameters=fitted.summary(), warnings=fitted.cautions(), out=out)
