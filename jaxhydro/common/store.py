"""The one stored format: NetCDF-4 that names what it holds and the version of its layout."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5netcdf
import numpy as np
import xarray as xr

from jaxhydro.common.errors import InputError
from jaxhydro.common.files import PathLike, atomic
from jaxhydro.common.version import __version__

# Formats 2 and 3 added parts to fits that change what they generate. A fit without them generates as it did before.
FORMAT_VERSION = 3
# Seconds, so that any year fits.
TIME_DECODER = xr.coders.CFDatetimeCoder(time_unit="s")


def stamp(kind: str) -> dict[str, Any]:
    """The global attributes of every NetCDF file that jaxhydro writes."""
    return {"jaxhydro_kind": kind, "jaxhydro_format": FORMAT_VERSION, "jaxhydro_version": __version__}


def check_stamp(attrs: Mapping[Any, Any], path: PathLike, kind: str | None = None) -> None:
    """Refuse a file from a later release, or one that does not hold a `kind`."""
    if "jaxhydro_format" in attrs and int(attrs["jaxhydro_format"]) > FORMAT_VERSION:
        raise InputError(
            f"{path} is in format {attrs['jaxhydro_format']}, from jaxhydro {attrs.get('jaxhydro_version')}. "
            f"This is jaxhydro {__version__}, which reads up to format {FORMAT_VERSION}: upgrade it."
        )
    if kind is not None and attrs.get("jaxhydro_kind") != kind:
        holds = f"It holds: {attrs['jaxhydro_kind']}." if "jaxhydro_kind" in attrs else "jaxhydro did not write it."
        raise InputError(f"{path} is not a saved {kind}. {holds}")


def kind_of(path: PathLike) -> str | None:
    """What a file says that it holds, or None if it is not one of ours."""
    try:
        with h5netcdf.File(path, "r") as file:
            return file.attrs.get("jaxhydro_kind")
    except (OSError, ValueError, RuntimeError, KeyError):
        return None


def plain(value: Any) -> Any:
    """NumPy values and paths as JSON can hold them: the `default` of `json.dumps`."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Path):
        return str(value)
    if isinstance(value, range):
        return list(value)
    raise TypeError(f"Cannot store a {type(value).__name__}")


def plain_or_text(value: Any) -> Any:
    """The same for a user's own attributes, where anything else, such as a date, is kept as text."""
    try:
        return str(value) if isinstance(value, np.datetime64) else plain(value)
    except TypeError:
        return str(value)


def storable(attrs: Mapping[Any, Any]) -> dict[str, Any]:
    """NetCDF attributes are text, numbers, or lists of either. Anything else is stored as JSON."""
    return {
        str(key): value if _is_native(value) else json.dumps(value, default=plain_or_text)
        for key, value in attrs.items()
    }


def _is_native(value: Any) -> bool:
    items = (
        list(value) if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim) else [value]
    )
    numbers = all(
        isinstance(each, int | float | np.integer | np.floating) and not isinstance(each, bool) for each in items
    )
    return numbers or (not isinstance(value, np.ndarray) and all(isinstance(each, str) for each in items))


def save(path: PathLike, kind: str, groups: Mapping[str, xr.Dataset], settings: Any = None) -> None:
    """Write Datasets as groups of one file. The group "/" is the one that `xarray.open_dataset` shows."""
    attrs = stamp(kind) | ({} if settings is None else {"jaxhydro_settings": json.dumps(settings, default=plain)})
    groups = {"/": groups.get("/", xr.Dataset()).assign_attrs(attrs)} | {k: v for k, v in groups.items() if k != "/"}
    # HDF5 can crash the process when a write fails, so the file is made in memory.
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        for name, dataset in groups.items():
            _write_group(file, name, dataset)
    with atomic(path) as partial:
        partial.write_bytes(image.getvalue())


def _write_group(file: h5netcdf.File, name: str, dataset: xr.Dataset) -> None:
    """Not by `to_netcdf`, which imports Dask wherever it is installed, and asks any cluster for a lock."""
    # Checksums turn a damaged file into an error instead of wrong parameters.
    numeric = [key for key, each in dataset.variables.items() if each.size > 1 and each.dtype.kind in "fiub"]
    encoding = {key: {"fletcher32": True, "zlib": True, "complevel": 1} for key in numeric}
    dataset = dataset.drop_encoding().compute()  # a shallow copy
    dataset.attrs = storable(dataset.attrs)
    for each in dataset.variables.values():
        each.attrs = storable(each.attrs)
    dataset.dump_to_store(xr.backends.H5NetCDFStore(file, group=name, mode="a", lock=False), encoding=encoding)


def load(path: PathLike, kind: str) -> tuple[dict[str, xr.Dataset], Any]:
    """The groups and settings that `save` wrote, read whole."""
    if not Path(path).is_file():
        raise InputError(f"There is no file {path}.")
    try:
        opened = xr.open_groups(path, engine="h5netcdf", decode_times=TIME_DECODER, decode_timedelta=False)
        try:
            attrs = opened["/"].attrs
            check_stamp(attrs, path, kind)
            groups = {name.strip("/") or "/": _as_saved(dataset) for name, dataset in opened.items()}
        finally:
            for dataset in opened.values():
                dataset.close()
        return groups, json.loads(attrs.get("jaxhydro_settings", "null"))
    except InputError:
        raise
    except (OSError, ValueError, KeyError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} is damaged, or is not a {kind} saved by jaxhydro ({error}).") from error


def _as_saved(dataset: xr.Dataset) -> xr.Dataset:
    return dataset.load().drop_encoding()
