"""NetCDF: jaxhydro's own records and exports, CF station series, and small grids."""

import io
import itertools
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np
import xarray as xr

from jaxhydro.common.dates import as_times
from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.store import TIME_DECODER, check_stamp
from jaxhydro.records.choices import NotChosenError, chosen_values, how_to_choose, names_values, say_taken
from jaxhydro.records.formats import era5
from jaxhydro.records.parsing.clock import HOUR, shifted
from jaxhydro.records.parsing.labels import Label, parse_label, role, squash, variable_in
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
from jaxhydro.records.text import UnrecognisedError, ignoring_warnings, read_bytes

MOST_CELLS = 10_000
# What NetCDF puts where nothing was written, which xarray masks only if the file declares it.
_DEFAULT_FILL = 9.969209968386869e36
_SHORT_NAMES = {"tp": "rain", "rr": "rain", "evspsbl": "evap", "evspsblpot": "evap", "dis": "flow", "qobs": "flow"}
_PARTS = re.compile(r"convective|large_scale|stratiform|snow|solid|anomaly|number_of|standard_error|status_flag")
_STANDARD_NAMES = {"water_volume_transport_in_river_channel": "flow"}
_FLAGS = (ACCUMULATED, suspect_flag(""), source_flag(""))


class _Times(NamedTuple):
    step: Step
    days: np.ndarray
    seconds: np.ndarray | None = None
    stamped: str = ""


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
        if from_era5 := era5.is_era5(dataset):
            dataset = era5.tidied(dataset)
        dim = _time_dimension(dataset, file)
        timed = [str(name) for name, array in dataset.items() if dim in array.dims and array.dtype.kind in "iuf"]
        timed = [name for name in timed if name != _bounds_name(dataset, dim)]
        names = _variables(dataset, timed, era5.NAMES if from_era5 else {}, file, reading)
        size = sum(dataset[name].size for name in names)
        if size > MOST_VALUES:
            raise InputError(
                f"{file} holds {size:,} values, above the limit of {MOST_VALUES:,}. Open it with xarray and "
                "select part of it, or convert it with jh.export."
            )
        if size == 0:
            raise InputError(f"{file} is empty.")
        times = _times(dataset, dim, from_era5, file, reading)
        try:
            found = [
                one for name, label in names.items() for one in _series(dataset, name, label, dim, times, file, reading)
            ]
        except OSError as error:
            raise InputError(f"{file} is damaged: {error}") from error
        placeless = {name for name in names if dataset[name].dims == (dim,)}
    left_out = tuple(name for name in timed if name not in names and not name.startswith(_FLAGS))
    for series in found:
        series.left_out = left_out
        if from_era5:
            era5.as_amounts(series, reading)
            # A cell's years come as several files, which must be one site.
            if series.site == stem(file) and np.isfinite(series.place.lat + series.place.lon):
                series.site = f"{series.place.lat:g}_{series.place.lon:g}"
    say_taken(file, {name: label.variable for name, label in names.items()}, left_out, reading)
    # A model may give its one catchment's flow a name, and its rain none.
    if len(named := {series.site for series in found if series.column not in placeless}) == 1:
        for series in found:
            series.site = min(named)
    return found


def _time_dimension(dataset: xr.Dataset, file: str) -> str:
    for dim, index in dataset.indexes.items():
        if (
            index.dtype.kind == "M"
            or isinstance(index, xr.CFTimeIndex)
            or (role(str(dim)) == "year" and index.dtype.kind in "iuf")
        ):
            return str(dim)
    raise InputError(f"{file} has no axis of dates or years, so it is not a record. If it is a saved fit, use jh.load.")


def _variables(
    dataset: xr.Dataset, timed: list[str], known: Mapping[str, str], file: str, reading: Reading
) -> dict[str, Label]:
    """Which variable of the record each of the file's stands for. A plain name comes before a standard name."""
    if names_values(reading):
        if own := chosen_values(timed, reading, numbered=False):
            return {timed[at]: label for at, label in own.items()}
        raise NotChosenError(file, timed, reading)
    found = {name: name for name in timed if is_variable(name)}

    def by_name(name: str) -> str:
        label = parse_label(name)
        return known.get(name) or ("" if label.site else label.variable) or _SHORT_NAMES.get(squash(name), "")

    def by_standard_name(name: str) -> str:
        standard = str(dataset[name].attrs.get("standard_name", ""))
        return "" if _PARTS.search(standard) else _STANDARD_NAMES.get(standard) or variable_in(standard)

    for method, name in itertools.product((by_name, by_standard_name), timed):
        if name not in found and (variable := method(name)) and variable not in found.values():
            found[name] = variable
    if not found and len(timed) == 1 and reading.variable:
        found = {timed[0]: reading.variable}
    if not found:
        raise UnrecognisedError(
            f"{file} has no variable of rain, evaporation or flow. It has: {listed(dataset.data_vars)}. "
            + how_to_choose()
        )
    return {name: Label("", variable, "") for name, variable in found.items()}


def _bounds_name(dataset: xr.Dataset, dim: str) -> str:
    return str(dataset[dim].attrs.get("bounds", dataset[dim].encoding.get("bounds", "")))


def _times(dataset: xr.Dataset, dim: str, utc: bool, file: str, reading: Reading) -> _Times:
    labels = dataset[dim].values
    if dataset[dim].isnull().any():
        raise InputError(f"{file} has a blank on its '{dim}' axis. Drop that row.")
    if labels.dtype.kind in "iuf":
        start_month = dataset.attrs.get("start_month", dataset[dim].attrs.get("start_month", 1))
        months = 12 * labels.astype(np.int64) + int(start_month) - 1
        return _Times("year", as_times(months, "D"))
    days = to_days(labels)
    step = infer_step(days)
    # A period may be dated at its middle or its end, and only its bounds say when it began.
    bounds = dataset.variables.get(_bounds_name(dataset, dim))
    bounded = bounds is not None and bounds.shape == (len(days), 2) and bounds.dtype.kind in "MO"
    starts = bounds.values[:, 0] if bounds is not None and bounded else labels
    if step != "day" and bounded:
        # The nearest first of a month, as a gauge's month may open at 9 am the day before.
        return _Times(step, (to_days(starts) + 14 * DAY).astype("datetime64[M]").astype("datetime64[D]"))
    if step != "day":
        return _Times(step, first_months(days).astype("datetime64[D]") if step == "year" else days)
    days, seconds = to_days(starts), _seconds(starts)
    if (days[1:] != days[:-1]).all():
        # The date on which most of the day lies.
        return _Times(step, days + (bounded & (seconds > 12 * HOUR)).astype("timedelta64[D]"))
    return _Times(step, *shifted(days, seconds, utc, file, reading), "start" if bounded else "")


def _seconds(times: np.ndarray) -> np.ndarray:
    if times.dtype.kind == "M":
        return (times - times.astype("datetime64[D]")).astype("timedelta64[s]").astype(np.int64)
    return np.array([time.hour * HOUR + time.minute * 60 + time.second for time in times])


def _series(
    dataset: xr.Dataset, name: str, meaning: Label, dim: str, times: _Times, file: str, reading: Reading
) -> Iterator[Series]:
    array, variable, (step, days, seconds, stamped) = _valid(dataset[name].load()), meaning.variable, times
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
        # ERA5's `number` is its ensemble member.
        if (
            purpose
            and other.attrs.get("standard_name") != "realization"
            and set(other.dims) <= set(places)
            and (purpose not in details or "cf_role" in other.attrs)
        ):
            details[purpose] = per_site(dataset[label])
    lat, lon = (details.get(axis, np.full(count, np.nan)).astype(float) for axis in ("lat", "lon"))
    labels = next((details[purpose] for purpose in ("site", "id", "name") if purpose in details), None)
    if labels is not None and count > 1 and len(set(labels.tolist())) == 1:
        labels = None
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
    unit = meaning.unit or str(array.attrs.get("units", "")) or reading.unit_for(variable)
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
                seconds=seconds,
                stamped=stamped,
                column=name,
            )


def _valid(array: xr.DataArray) -> xr.DataArray:
    """NaN outside the valid range, which xarray does not apply. For packed values it is in packed units."""
    limits = [array.attrs.get("valid_min", -np.inf), array.attrs.get("valid_max", np.inf)]
    limits = np.ravel(array.attrs.get("valid_range", limits)).tolist()
    if len(limits) != 2 or any(isinstance(limit, str) for limit in limits) or np.isinf(limits).all():
        return array
    scale, offset = array.encoding.get("scale_factor", 1), array.encoding.get("add_offset", 0)
    if _is_packed(array):
        limits = sorted(limit * scale + offset for limit in limits)
    margin = 1e-6 * np.abs(limits)
    return array.where((array >= limits[0] - margin[0]) & (array <= limits[1] + margin[1]))


def _is_packed(array: xr.DataArray) -> bool:
    given = (array.attrs[key] for key in ("valid_range", "valid_min", "valid_max") if key in array.attrs)
    return all(np.asarray(limit).dtype.kind in "iu" for limit in given)


def _without_fill(values: np.ndarray) -> np.ndarray:
    if (values < 0).any() or (values >= _DEFAULT_FILL).any():
        return without_codes(np.where(values == _DEFAULT_FILL, np.nan, values.astype(float)))
    return values
