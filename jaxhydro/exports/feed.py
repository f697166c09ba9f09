"""An ensemble as the writers see it: an outline known in advance, and chunks that arrive one at a time."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import xarray as xr
from jaxtyping import Shaped

from jaxhydro.common.dates import calendar_months, calendar_years
from jaxhydro.common.errors import InputError
from jaxhydro.records.record import DAY, MONTH, RESOLUTION, Step, axis, step, variables

if TYPE_CHECKING:
    from jaxhydro.engine.runner import Run
    from jaxhydro.engine.simulator import Simulator

CHUNK_VALUES = 2**23


class Chunk(NamedTuple):
    """Some replicates over some steps. Each replicate's chunks arrive in order of time."""

    replicates: slice
    start: int
    data: xr.Dataset


@dataclass(frozen=True)
class Feed:
    """An ensemble that is never held whole."""

    step: Step
    first: np.datetime64
    """The first day or month. For annual values, the month in which the first year begins."""
    length: int
    replicates: np.ndarray
    sites: list[str]
    series: dict[str, list[int]]
    """For each variable, the places of the sites that have it."""
    chunks: Callable[[], Iterator[Chunk]]

    @property
    def dim(self) -> str:
        return "year" if self.step == "year" else "time"

    def times(self, start: int, stop: int) -> Shaped[np.ndarray, "time"]:
        """The day or month in which each of some steps begins."""
        return self.first + np.arange(start, stop) * {"day": DAY, "month": MONTH, "year": 12 * MONTH}[self.step]

    def year(self, index: int) -> int:
        """The calendar year in which a step begins."""
        return int(calendar_years(self.times(index, index + 1))[0])

    @property
    def start_month(self) -> int:
        return int(calendar_months(self.first) + 1)


def steps_in(first_month: np.datetime64, years: Any, feed_step: Step) -> Any:
    """The steps in a number of years, or in each of several numbers."""
    if feed_step != "day":
        return years * (12 if feed_step == "month" else 1)
    return ((first_month + 12 * years * MONTH).astype("datetime64[D]") - first_month.astype("datetime64[D]")).astype(
        np.int64
    )


def month_of(year: int, month: int) -> np.datetime64:
    """A month of any year."""
    return np.datetime64(12 * (year - 1970) + month - 1, "M")


def labels_of(data: xr.Dataset) -> list[str]:
    """The whole-number coordinates that go with every step of every replicate, such as the climate phase."""
    dims = ("replicate", axis(data))
    return [str(name) for name, coord in data.coords.items() if coord.dims == dims and coord.dtype.kind in "iu"]


def from_simulator(simulator: "Simulator", run: "Run") -> Feed:
    """Generate as the chunks are asked for."""
    own: Any = simulator.step
    month = month_of(run.start_year, simulator.start_month)
    sites = [str(site) for site in simulator.record["site"].values]
    made = set(simulator.series)
    series = {name: [at for at, site in enumerate(sites) if (name, site) in made] for name in simulator.variables}
    first = month.astype("datetime64[D]") if own == "day" else month

    def chunks() -> Iterator[Chunk]:
        for data in simulator.datasets(run, "Generating and writing"):
            begins = data[axis(data)].values[0]
            start = begins - run.start_year if own == "year" else (begins.astype(first.dtype) - first).astype(int)
            numbers = data["replicate"].values
            yield Chunk(slice(int(numbers[0]), int(numbers[-1]) + 1, 1), int(start), data)

    return Feed(own, first, int(steps_in(month, run.years, own)), np.arange(run.replicates), sites, series, chunks)


def from_dataset(ensemble: xr.Dataset, *, across: bool = False, advance: Callable[[float], None] | None = None) -> Feed:
    """Slice an ensemble, in memory or on disk. With `across`, every chunk holds all the replicates."""
    own, dim, names = step(ensemble), axis(ensemble), variables(ensemble)
    begins = ensemble[dim].values[0]
    first = (
        month_of(int(begins), int(ensemble.attrs.get("start_month", 1)))
        if own == "year"
        else begins.astype(RESOLUTION[own])
    )
    count, length, width = ensemble.sizes["replicate"], ensemble.sizes[dim], ensemble.sizes["site"] * len(names)
    lanes = count if across else max(CHUNK_VALUES // (length * width), 1)
    span = max(CHUNK_VALUES // (min(lanes, count) * width), 1)

    def chunks(advance: Callable[[float], None] | None = advance) -> Iterator[Chunk]:
        for replicate in range(0, count, lanes):
            rows = slice(replicate, min(replicate + lanes, count), 1)
            for start in range(0, length, span):
                data = ensemble.isel({"replicate": rows, dim: slice(start, start + span)}).load()
                yield Chunk(rows, start, data)
                if advance:
                    advance(data.sizes["replicate"] * data.sizes[dim] / (count * length))

    found = {name: np.zeros(ensemble.sizes["site"], bool) for name in names}
    for chunk in chunks(None):
        for name in names:
            found[name] |= ~np.isnan(chunk.data[name].values).all(axis=(0, 1))
        if all(present.all() for present in found.values()):
            break
    series = {name: np.flatnonzero(present).tolist() for name, present in found.items()}
    if not any(series.values()):
        raise InputError("There is nothing to export: every value is missing.")
    sites = [str(site) for site in ensemble["site"].values]
    return Feed(own, first, length, ensemble["replicate"].values, sites, series, chunks)
