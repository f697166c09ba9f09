"""NetCDF: jaxhydro's own records and exports, CF station series, and small grids."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np
import xarray as xr

from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.store import TIME_DECODER, check_stamp
from jaxhydro.records.parsing.labels import parse_label, role, variable_in
from jaxhydro.records.parsing.numbers import without_codes
from jaxhydro.records.record import (
    ACCUMULATED,
    DAY,
    MOST_VALUES,
    Step,
    first_months,
    infer_step,
    is_variable,
    known_sources,
    source_flag,
    suspect_flag,
    to_days,
)
from jaxhydro.records.series import Place, Reading, Series
from jaxhydro.records.sources import stem
from jaxhydro.records.text import ignoring_warnings, read_bytes

MOST_CELLS = 10_000
# What NetCDF puts where nothing was written, which xarray masks only if the file declares it.
_DEFAULT_FILL = 9.969209968386869e36
_SHORT_NAMES = {"tp": "rain", "rr": "rain", "evspsbl": "evap", "dis": "flow", "qobs": "flow"}
_STANDARD_NAMES = {"water_volume_transport_in_river_channel": "flow"}


@contextmanager
def open_netcdf(file: str, data: bytes | None = None) -> Iterator[xr.Dataset]:
    """Open a file lazily, with its dates in seconds so that any year fits."""
    start = read_bytes(file, 4) if data is None else data[:4]
    try:
        with ignoring_warnings(category=xr.SerializationWarning):
            dataset = xr.open_dataset(
                file if data is None else io.BytesIO(data),
                engine="scipy" if start.startswith(b"CDF") else "h5netcdf",
                decode_times=TIME_DECODER,
                decode_timedelta=False,
                cache=False,
            )
    except (OSError, ValueError, TypeError, KeyError, IndexError, OverflowError) as error:
        raise InputError(
            f"{file} is damaged, or is not NetCDF that jaxhydro can read: {str(error).splitlines()[0]}"
        ) from error
    with dataset:
        check_stamp(dataset.attrs, file)
        yield dataset


def read_netcdf(file: str, data: bytes | None, reading: Reading) -> list[Series]:
    """The series in a NetCDF file."""
    with open_netcdf(file, data) as dataset:
        dim = _time_dimension(dataset, file)
        names = _variables(dataset, dim, file, reading)
        size = sum(dataset[name].size for name in names)
        if size > MOST_VALUES:
            raise InputError(
                f"{file} holds {size:,} values, above the limit of {MOST_VALUES:,}. Open it with xarray and "
                "select part of it, or convert it with jh.export."
            )
        if size == 0:
            raise InputError(f"{file} is empty.")
        step, days = _times(dataset, dim, file)
        try:
            return [
                one
                for name, variable in names.items()
                for one in _series(dataset, name, variable, dim, step, days, file, reading)
            ]
        except OSError as error:
            raise InputError(f"{file} is damaged: {error}") from error


def _time_dimension(dataset: xr.Dataset, file: str) -> str:
    for dim, index in dataset.indexes.items():
        if (
            index.dtype.kind == "M"
            or isinstance(index, xr.CFTimeIndex)
            or (role(str(dim)) == "year" and index.dtype.kind in "iuf")
        ):
            return str(dim)
    raise InputError(f"{file} has no axis of dates or years, so it is not a record. If it is a saved fit, use jh.load.")


def _variables(dataset: xr.Dataset, dim: str, file: str, reading: Reading) -> dict[str, str]:
    """Which variable of the record each of the file's stands for."""
    timed = [str(name) for name, array in dataset.data_vars.items() if dim in array.dims and array.dtype.kind in "iuf"]
    found = {name: name for name in timed if is_variable(name)}
    for name in timed:
        label, standard = parse_label(name), str(dataset[name].attrs.get("standard_name", ""))
        variable = "" if label.site else label.variable
        variable = variable or _SHORT_NAMES.get(name.lower()) or _STANDARD_NAMES.get(standard) or variable_in(standard)
        if variable and name not in found:
            if variable in found.values():
                reading.doubt(file, f"'{name}' was left out, as another variable was read as {variable}")
            else:
                found[name] = variable
    if not found and len(timed) == 1 and reading.variable:
        return {timed[0]: reading.variable}
    if not found:
        hint = (
            "Say what it holds with variable= (--variable)" if len(timed) == 1 else "Rename one to rain, evap or flow"
        )
        raise InputError(
            f"{file} has no variable of rain, evaporation or flow. It has: {listed(dataset.data_vars)}. {hint}."
        )
    return found


def _times(dataset: xr.Dataset, dim: str, file: str) -> tuple[Step, np.ndarray]:
    labels = dataset[dim].values
    if dataset[dim].isnull().any():
        raise InputError(f"{file} has a blank on its '{dim}' axis. Drop that row.")
    if labels.dtype.kind in "iuf":
        start_month = dataset.attrs.get("start_month", dataset[dim].attrs.get("start_month", 1))
        months = (labels.astype(np.int64) - 1970) * 12 + int(start_month) - 1
        return "year", months.astype("datetime64[M]").astype("datetime64[D]")
    days = to_days(labels)
    step = infer_step(days)
    # A month or a year may be dated at its middle or its end, and only its bounds say when it began.
    bounds = dataset.variables.get(dataset[dim].attrs.get("bounds", dataset[dim].encoding.get("bounds")))
    if step != "day" and bounds is not None and bounds.shape == (len(days), 2) and bounds.dtype.kind in "MO":
        # The nearest first of a month, as a gauge's month may open at 9 am the day before.
        return step, (to_days(bounds.values[:, 0]) + 14 * DAY).astype("datetime64[M]").astype("datetime64[D]")
    return step, first_months(days).astype("datetime64[D]") if step == "year" else days


def _series(
    dataset: xr.Dataset, name: str, variable: str, dim: str, step: Step, days: np.ndarray, file: str, reading: Reading
) -> Iterator[Series]:
    array = dataset[name].load()
    places = [str(other) for other in array.dims if other not in (dim, "replicate")]
    if within := [other for other in places if role(other) in ("month", "day", "doy", "time")]:
        raise InputError(f"{file}: '{name}' is on both {dim} and {within[0]}. Stack them into one axis of dates.")
    count = int(np.prod([array.sizes[other] for other in places]))
    if len(places) > 1 and count > MOST_CELLS:
        raise InputError(
            f"{file} is a grid of {count:,} cells, above the limit of {MOST_CELLS:,}. Cut out the cells you need."
        )
    shape = {other: array.sizes[other] for other in places}

    def per_site(source: xr.DataArray) -> np.ndarray:
        return source.variable.set_dims(shape).transpose(*places).values.ravel()

    def flag(label: str, decode: Callable[[np.ndarray], np.ndarray] = lambda marks: marks == 1) -> list:
        if label not in dataset.variables:
            return [None] * count
        marks = dataset[label].variable.set_dims({**shape, dim: len(days)}).transpose(*places, dim)
        return list(decode(marks.values.reshape(count, -1)))

    details = {}
    for label, other in dataset.variables.items():
        purpose = "site" if other.attrs.get("cf_role") == "timeseries_id" else role(str(label))
        if purpose and set(other.dims) <= set(places) and (purpose not in details or "cf_role" in other.attrs):
            details[purpose] = per_site(dataset[label])
    lat, lon = (details.get(axis, np.full(count, np.nan)).astype(float) for axis in ("lat", "lon"))
    labels = next((details[purpose] for purpose in ("site", "id", "name") if purpose in details), None)
    if labels is None and len(places) == 1 and places[0] in dataset.coords:
        labels = dataset[places[0]].values
    if labels is not None:
        sites = [label.decode(errors="replace").strip() if isinstance(label, bytes) else str(label) for label in labels]
    elif count > 1 and np.isfinite(lat + lon).all():
        sites = [f"{north:g}_{east:g}" for north, east in zip(lat, lon, strict=True)]
    else:
        sites = [stem(file) + (f"_{at + 1}" if count > 1 else "") for at in range(count)]
    if len(set(sites)) < count:
        raise InputError(
            f"{file}: '{name}' is on ({listed(array.dims)}), which does not give each series its own site."
        )
    replicates = array["replicate"].values.tolist() if "replicate" in array.dims else [None]
    values = array.transpose(..., *places, dim).values.reshape(len(replicates), count, len(days))
    accumulated, suspect = flag(ACCUMULATED if variable == "rain" else ""), flag(suspect_flag(variable))
    source = flag(source_flag(variable), known_sources)
    unit = str(array.attrs.get("units", "")) or reading.unit_for(variable)
    for replicate, block in zip(replicates, values, strict=True):
        for at, site in enumerate(sites):
            place = Place("", lat[at], lon[at])
            yield Series(
                site,
                variable,
                step,
                days,
                _without_fill(block[at]),
                unit,
                file,
                "NetCDF",
                None,
                place,
                replicate,
                accumulated[at],
                suspect[at],
                source[at],
            )


def _without_fill(values: np.ndarray) -> np.ndarray:
    if (values < 0).any() or (values >= _DEFAULT_FILL).any():
        return without_codes(np.where(values == _DEFAULT_FILL, np.nan, values.astype(float)))
    return values
