"""`jh.export`: stream an ensemble to disk, in a form that a river model can read."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.common.errors import InputError, listed, notify, unknown, whole_number
from jaxhydro.common.files import PathLike, atomic, require_new, require_space
from jaxhydro.common.machine import release_freed_memory
from jaxhydro.common.progress import progress
from jaxhydro.exports.feed import Feed, from_dataset, from_simulator
from jaxhydro.exports.netcdf import check_netcdf, netcdf_size, write_netcdf
from jaxhydro.exports.splitting import split
from jaxhydro.exports.text_files import announce_year_zero, check_text, first_year, text_size, write_text
from jaxhydro.records.formats.exported import MANIFEST, read_manifest
from jaxhydro.records.formats.netcdf import open_netcdf
from jaxhydro.records.record import as_record, axis, flags, variables

FORMATS = ("netcdf", "csv", "csv-by-site", "csv-by-replicate", "sdt")


def export(
    source: Any,
    path: PathLike,
    *,
    format: str | None = None,
    years: int | None = None,
    replicates: int | None = None,
    seed: int | None = None,
    uncertainty: str | None = None,
    step: str | None = None,
    start_year: int | None = None,
    split_years: int | None = None,
    decimals: int | None = None,
    checkpoint: PathLike | None = None,
    overwrite: bool = False,
) -> Path:
    """Write an ensemble to `path` a chunk at a time. It appears only when it is complete.

    Args:
        source: A fit or the file of one, which generates as it writes; an ensemble; or an exported NetCDF file.
        path: A file for NetCDF, and a folder for the other formats.
        format: "netcdf" (the default if `path` ends in .nc); "csv", a file per series (the default otherwise);
            "csv-by-site" or "csv-by-replicate", with a column for each; or "sdt", for eWater Source.
        years, replicates, seed, uncertainty, step, checkpoint: For a fit, as in `fit.generate`.
        start_year: The first year of the dates: unchanged for an ensemble, and 1 for a fit. Text files of
            exactly 10,000 years start in 0, so that they end in 9999.
        split_years: Cut each replicate into shorter ones of this many years, all on the same dates.
        decimals: Decimal places in text files: 3 for rain and evaporation, and 6 for flow.
        overwrite: Replace an earlier export at `path`.

    Returns:
        The path.

    Example:
        >>> jh.export(fit, "ensemble.nc", years=100, replicates=4)
        >>> jh.export("ensemble.nc", "columns", format="csv-by-replicate", split_years=50)
    """
    path = Path(path).expanduser()
    format = _format(format, path)
    split_years = None if split_years is None else whole_number("split_years", split_years)
    start_year = None if start_year is None else whole_number("start_year", start_year, 0, 10**9)
    decimals = None if decimals is None else whole_number("decimals", decimals, 0, 12)
    given = {"years": years, "replicates": replicates, "seed": seed, "uncertainty": uncertainty, "step": step}
    options = {name: value for name, value in (given | {"checkpoint": checkpoint}).items() if value is not None}
    require_new(path, overwrite, inputs=[source] if isinstance(source, str | os.PathLike) else [])

    release_freed_memory()
    with _feed(source, path, start_year, options, format, split_years) as feed:
        if split_years is not None or start_year not in (None, feed.year(0)):
            feed = split(feed, split_years, start_year)
        if format == "netcdf":
            check_netcdf(feed)
        else:
            check_text(feed, format)
            announce_year_zero(feed, format)
        size = 0 if format == "netcdf" else text_size(feed, format, decimals)
        # A checkpoint keeps its own copy of the values, as does the file that is turned to put replicates side by side.
        copies = (format in ("netcdf", "csv-by-replicate")) + (checkpoint is not None)
        require_space(path, size + copies * netcdf_size(feed))
        if format == "netcdf":
            with atomic(path) as partial:
                write_netcdf(feed, partial)
        else:
            _write_folder(feed, path, format, decimals)
    return path


def _format(format: Any, path: Path) -> str:
    suffix = path.suffix.lower()
    if format is None:
        format = "netcdf" if suffix in (".nc", ".nc4") else "csv"
    if format not in FORMATS:
        raise unknown("format", format, FORMATS)
    if format == "netcdf" and path.is_dir():
        raise InputError(f"{path} is a folder, and NetCDF is one file. Name the file, as in {path / 'ensemble.nc'}.")
    if format != "netcdf" and (path.is_file() or suffix in (".csv", ".sdt", ".nc")):
        raise InputError(f"The format '{format}' writes a folder of files, and {path} names a file. Name a folder.")
    return str(format)


@contextmanager
def _feed(
    source: Any, path: Path, start_year: int | None, options: dict[str, Any], format: str, split_years: int | None
) -> Iterator[Feed]:
    with ExitStack() as stack:
        if isinstance(source, str | os.PathLike):
            source = _opened(os.path.expanduser(source), stack)
        elif not hasattr(source, "generate"):
            source = _ensemble(source)
        if isinstance(source, xr.Dataset):
            if options:
                raise InputError(
                    f"Only a fit takes {listed(options)}. This ensemble is already generated: select from it instead."
                )
            yield from_dataset(source, advance=stack.enter_context(progress("Writing")))
            return
        # Converting an ensemble need not wait for JAX to load.
        from jaxhydro.engine.checkpoint import checkpointed
        from jaxhydro.engine.runner import Run

        simulator = source.simulator(options.get("uncertainty", "posterior"), options.get("step"))
        years = options.get("years", 100)
        if start_year is None:
            start_year = first_year(format, simulator.step, split_years or years)
        run = Run(years, options.get("replicates", 1), options.get("seed", 0), start_year)
        # No format takes under two bytes a value. This comes before any array as long as the replicates is made.
        require_space(path, 2.0 * len(simulator.series) * run.replicates * run.years)
        with checkpointed(options.get("checkpoint"), simulator.model, run):
            yield from_simulator(simulator, run)


def _opened(file: str, stack: ExitStack) -> Any:
    dataset = stack.enter_context(open_netcdf(file))
    kind = dataset.attrs.get("jaxhydro_kind")
    if kind == "fit":
        from jaxhydro.models.catalogue import load_generator

        return load_generator(file)
    if kind != "ensemble":
        raise InputError(
            f"{file} is neither a saved fit nor an exported ensemble. To convert a record, pass jh.read(path)."
        )
    # Someone may have selected from it and saved it again, stamp and all.
    arrays = [dataset[name] for name in variables(dataset)]
    dims = ("replicate", axis(dataset), "site")
    laid_out = arrays and all(array.dims == dims and array.dtype.kind == "f" and array.size for array in arrays)
    if laid_out and dims[1] in dataset.indexes and _evenly_spaced(dataset[dims[1]].values):
        return dataset[variables(dataset)]
    return _ensemble(dataset)


def _evenly_spaced(labels: Any) -> bool:
    if labels.dtype.kind != "M":
        return bool(labels.dtype.kind in "iu" and (labels[1:] - labels[:-1] == 1).all())
    # Months must be dated on their first day, or they would pass for days.
    return any(
        bool(((ticks := labels.astype(unit)) == labels).all() and (np.diff(ticks.astype(int)) == 1).all())
        for unit in ("datetime64[D]", "datetime64[M]")
    )


def _ensemble(data: Any) -> xr.Dataset:
    ensemble = as_record(data, replicates=True)
    if marks := flags(ensemble):
        notify(f"The values marked {listed(marks)} are exported, but not the marks. record.to_netcdf keeps both.")
        ensemble = ensemble.drop_vars(marks)
    if "replicate" in ensemble.dims:
        return ensemble
    labels = [
        name
        for name, coord in ensemble.coords.items()
        if coord.dims in (("time",), ("year",)) and name not in coord.dims
    ]
    ensemble = ensemble.expand_dims("replicate")
    return ensemble.assign_coords(
        {name: ensemble[name].variable.set_dims(("replicate", *ensemble[name].dims)) for name in labels}
    )


def _write_folder(feed: Feed, path: Path, format: str, decimals: int | None) -> None:
    try:
        earlier = set((read_manifest(path) or {"files": ()})["files"])
    except InputError:
        earlier = set()
    with atomic(path) as partial:
        partial.mkdir()
        if format == "csv-by-replicate":
            # Replicates are made one after another, and each row needs them all.
            spool = partial / "replicates.nc"
            write_netcdf(feed, spool)
            with open_netcdf(str(spool)) as ensemble, progress("Writing columns") as advance:
                written = write_text(from_dataset(ensemble, across=True, advance=advance), partial, format, decimals)
            spool.unlink()
        else:
            written = write_text(feed, partial, format, decimals)
    # An earlier export's files must not pass for part of this one. The user's own files stay.
    fresh = {name.casefold(): name for name in written}
    for name in (earlier - set(written)) & set(os.listdir(path)):
        # Where letter case does not count, an old name may now be a new file's.
        if not (path / name).samefile(path / fresh.get(name.casefold(), MANIFEST)):
            (path / name).unlink()
