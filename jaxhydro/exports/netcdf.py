"""An ensemble as one chunked CF NetCDF file, written as its chunks arrive."""

import io
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import h5netcdf
import h5py
import numpy as np
import xarray as xr

from jaxhydro.common.dates import calendar_years
from jaxhydro.common.errors import InputError
from jaxhydro.common.store import stamp, storable
from jaxhydro.common.version import __version__
from jaxhydro.exports.feed import Feed, labels_of

# Beyond this, dates overflow the microseconds that xarray and cftime count in.
LAST_YEAR = 200_000
_CHUNK_STEPS = {"day": 8192, "month": 2048, "year": 512}
_CHUNK_SITES = 16
_CHUNK_VALUES = 2**17
_MEANINGS = {
    "rain": {"long_name": "rain", "standard_name": "lwe_thickness_of_precipitation_amount"},
    "evap": {"long_name": "evaporation"},
    "flow": {"long_name": "flow"},
    "lat": {"standard_name": "latitude", "units": "degrees_north"},
    "lon": {"standard_name": "longitude", "units": "degrees_east"},
    "replicate": {"standard_name": "realization", "units": "1"},
    "site": {"cf_role": "timeseries_id"},
    "year": {"long_name": "calendar year in which the year begins"},
}


def check_netcdf(feed: Feed) -> None:
    """Refuse, before any work is done, dates that xarray could not open."""
    if feed.step != "year" and (last := feed.year(feed.length - 1)) > LAST_YEAR:
        raise InputError(
            f"The dates run to year {last:,}, and NetCDF readers stop near {LAST_YEAR:,}. Cut the run into replicates "
            "with split_years (--split-years), or export annual totals with step='year'."
        )


def netcdf_size(feed: Feed) -> float:
    """About how many bytes the file will take, with room for one label."""
    return 4 * feed.length * (len(feed.replicates) * (len(feed.sites) * len(feed.series) + 1) + 2)


class _ForgivingFile(io.FileIO):
    """A file that keeps a failed write from HDF5, which would crash the interpreter when it came to close the file.

    HDF5 reads back what it wrote, and crashes on garbage too. So what the disk refused is held in memory.
    """

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self.failure: OSError | None = None
        self._refused: list[tuple[int, bytes]] = []

    def write(self, data: Any) -> int:
        rest = whole = memoryview(data).cast("B")
        try:
            while rest and not self.failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.failure = error
        if rest:
            self._refused.append((self.tell(), bytes(rest)))
            self.seek(len(rest), io.SEEK_CUR)
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        wanted, start = memoryview(buffer).cast("B"), self.tell()
        found = super().readinto(wanted)
        wanted[found:] = bytes(len(wanted) - found)
        for at, data in self._refused:
            first, end = max(at, start), min(at + len(data), start + len(wanted))
            if first < end:
                wanted[first - start : end - start] = data[first - at : end - at]
        self.seek(start + len(wanted))
        return len(wanted)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = self.failure or error
            return 0


def write_netcdf(feed: Feed, path: Path) -> None:
    """Write every chunk to a new file."""
    own: dict[str, np.ndarray] = {}

    def put(replicates: slice, start: int, data: xr.Dataset) -> None:
        if not file.dimensions:
            own.update(_define(file, feed, data))
        for name in [*feed.series, *labels_of(data)]:
            file[name][replicates, start : start + data.sizes[feed.dim]] = data[name].values
        for name, values in own.items():
            values[replicates] = data[name].values

    # HDF5 works in its own thread, where Ctrl-C cannot break into a write.
    with _ForgivingFile(path) as stream, ThreadPoolExecutor(1) as hdf5:
        file = hdf5.submit(h5netcdf.File, stream, "w").result()
        try:
            for chunk in feed.chunks():
                hdf5.submit(put, *chunk).result()
                if stream.failure:
                    raise stream.failure
            for name, values in own.items():
                hdf5.submit(_add, file, name, "replicate", np.array(values.tolist())).result()
        finally:
            hdf5.submit(file.close).result()
            # This is the cause of whatever else HDF5 has complained of since.
            if stream.failure:
                raise stream.failure


def _define(file: h5netcdf.File, feed: Feed, data: xr.Dataset) -> dict[str, np.ndarray]:
    """Lay the file out like the first chunk, and return room for what is known of each replicate, such as its model."""
    shape = {"replicate": len(feed.replicates), feed.dim: feed.length, "site": len(feed.sites)}
    file.dimensions = shape
    about = {"title": "Series exported by jaxhydro", "history": f"Written by jaxhydro {__version__}"}
    file.attrs.update(about | storable(data.attrs) | {"Conventions": "CF-1.8"} | stamp("ensemble"))
    _add(file, "replicate", "replicate", feed.replicates)
    times = feed.times(0, feed.length)
    if feed.step == "year":
        _add(file, "year", "year", calendar_years(times))
    else:
        days = times.astype("datetime64[D]")
        origin = days[0] if 1 <= feed.year(0) <= 9999 else np.datetime64("0001-01-01")
        _add(file, "time", "time", (days - origin).astype(np.int32))
        file["time"].attrs.update(
            units=f"days since {origin}", calendar="proleptic_gregorian", standard_name="time", axis="T"
        )
    along = {
        dim: [str(name) for name, coord in data.coords.items() if coord.dims == (dim,)] for dim in ("site", "replicate")
    }
    for name in along["site"]:
        _add(file, name, "site", data[name].values)

    steps, sites = _even(feed.length, _CHUNK_STEPS[feed.step]), _even(len(feed.sites), _CHUNK_SITES)
    chunks = (_even(len(feed.replicates), _CHUNK_VALUES // (steps * sites)), steps, sites)
    for name in labels_of(data):
        label = file.create_variable(name, tuple(shape)[:2], _cf_type(data[name].values), chunks=chunks[:2])
        label.attrs.update(storable(data[name].attrs))
    coordinates = [name for name in [*along["site"], *along["replicate"], *labels_of(data)] if name not in shape]
    for name in feed.series:
        dtype = data[name].dtype
        variable = file.create_variable(name, tuple(shape), dtype, chunks=chunks, fillvalue=dtype.type(np.nan))
        meaning = _MEANINGS.get(name, {"long_name": f"evaporation ({name.removeprefix('evap_')})"})
        variable.attrs.update(meaning | storable(data[name].attrs))
        if coordinates:
            variable.attrs["coordinates"] = " ".join(coordinates)
    return {name: np.empty(len(feed.replicates), object) for name in along["replicate"] if name != "replicate"}


def _even(size: int, most: int) -> int:
    """The chunk length that cuts `size` into the fewest equal parts, since HDF5 stores the last chunk whole."""
    return math.ceil(size / math.ceil(size / max(most, 1)))


def _cf_type(values: np.ndarray) -> np.dtype:
    """CF 1.8 has no 64-bit integers."""
    fits = values.dtype == np.int64 and np.abs(values).max(initial=0) < 2**31
    return np.dtype(np.int32) if fits else values.dtype


def _add(file: h5netcdf.File, name: str, dim: str, values: np.ndarray) -> None:
    if values.dtype.kind in "iuf":
        variable = file.create_variable(name, (dim,), data=values.astype(_cf_type(values)))
    else:
        variable = file.create_variable(name, (dim,), h5py.string_dtype(), data=values.astype(str).astype(object))
    variable.attrs.update(_MEANINGS.get(name, {}))
