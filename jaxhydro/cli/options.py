"""Options that several commands share."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

Json = Annotated[bool, Option("--json", help="Print JSON instead of a table.")]
Overwrite = Annotated[bool, Option("--overwrite", help="Replace earlier results.")]
Seed = Annotated[int, Option(help="The seed of the random numbers.")]
Years = Annotated[int, Option(help="The length of each replicate.")]
Replicates = Annotated[int, Option(help="How many synthetic histories.")]
Uncertainty = Annotated[str, Option(help="posterior: each replicate draws its own parameters. mode: they are fixed.")]
Step = Annotated[str | None, Option(help="day, month or year, for totals over a longer step than the model's.")]
Report = Annotated[Path | None, Option(help="Also write an HTML report to this file.")]
FitFile = Annotated[Path, Argument(metavar="FIT", help="A fit saved by `jaxhydro fit` or by a study.")]
SystemFile = Annotated[Path, Argument(metavar="SYSTEM", help="The catchment, reservoir and criteria, as TOML.")]
Rainfall = Annotated[float | None, Option(help="A what-if factor on rain or flow: 0.9 is 10% less.")]

Files = Annotated[list[str], Argument(metavar="FILES", help="Station files, tables, zips, folders or addresses.")]
Sites = Annotated[str | None, Option(help="A table of sites with their lat and lon.")]
Variable = Annotated[str | None, Option(help="rain, evap or flow, for a table that does not say.")]
Unit = Annotated[str | None, Option(help="The unit, for a table that does not say.")]
DayFirst = Annotated[bool | None, Option("--dayfirst/--monthfirst", help="How to read 01/02/2003, if unclear.")]
Decimal = Annotated[str | None, Option(help="The decimal mark, '.' or ',', if unclear.")]
Column = Annotated[
    list[str] | None,
    Option(metavar="NAME=WHAT", help="What a column holds, as in RSK=rain or 'Q=flow (m3/s)'. Repeat it for more."),
]
DayStart = Annotated[
    float | None, Option(metavar="HOUR", help="When a day starts, for readings more often than daily.")
]
UtcOffset = Annotated[float | None, Option(metavar="HOURS", help="The site's hours ahead of UTC, for times in UTC.")]
Use = Annotated[list[str] | None, Option(metavar="SITE", help="Use only this site. Repeat it for more.")]
FirstYear = Annotated[int | None, Option(help="Leave out earlier years.")]
LastYear = Annotated[int | None, Option(help="Leave out later years.")]
StartMonth = Annotated[int, Option(help="The month in which a year begins, 1 to 12.")]
Tolerance = Annotated[float, Option(help="The share of a year that may be missing, from 0 to 1.")]

Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run ensembles on this Dask scheduler's workers.")]
Threads = Annotated[int | None, Option(help="Blocks to run at once. By default, one for each core or device.")]
Memory = Annotated[str | None, Option(metavar="SIZE", help="The budget for blocks in flight, such as 2GB.")]
