"""A model together with the names of what it makes: the way from plain arrays back to a labelled Dataset."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import xarray as xr
from jaxtyping import Bool, Float

from jaxhydro.common.errors import InputError, notify
from jaxhydro.core.calendar import STEPS_PER_YEAR, real_steps
from jaxhydro.core.model import NOT_FINITE, Consumer, Model
from jaxhydro.core.named import Layout
from jaxhydro.core.noise import Stream, stream_for
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.engine.runner import Piece, Run
from jaxhydro.records.record import starting_in

_TURNED_VALUES = 2**16
_CORRECTIONS = {
    "capped": "were capped at their site's limit, which is at most ten times its highest observation",
    "uncapped": "were over ten times their site's highest observation, and this older fit does not cap them: refit it",
    "negative": "were negative and were set to zero",
}


def announce(counts: Mapping[str, int], among: int) -> None:
    """Tell the user of the values that a model had to correct."""
    if counts.get(NOT_FINITE):
        raise InputError(
            f"The model generated {counts[NOT_FINITE]:,} values that are NaN or infinite. Check its advance."
        )
    for name, count in counts.items():
        if count:
            notify(f"{count:,} of {among:,} generated values {_CORRECTIONS.get(name, f'were {name}')}.")


def announcing(pieces: Iterable[Piece], among: int, counts: Counter[str] | None = None) -> Iterator[Piece]:
    """The same pieces, with their corrections added up in `counts` and announced after the last."""
    counts = Counter() if counts is None else counts
    for piece in pieces:
        counts.update(piece.counts)
        yield piece
    announce(counts, among)


@dataclass(frozen=True, eq=False)
class Simulator:
    model: Model
    step: str  # "year", "month" or "day"
    series: tuple[tuple[str, str], ...]  # the variable and site of each entry on the model's series axis
    record: xr.Dataset  # gives the order of the sites, their coordinates and the units
    start_month: int = 1  # the month in which each of the model's years begins
    attrs: dict[str, Any] = field(default_factory=dict)
    label_attrs: dict[str, dict[str, Any]] = field(default_factory=dict)  # what each of a block's labels means
    # Coordinates on `replicate`, such as the model that each one picked from a mixture.
    replicate_coords: Callable[[Stream], dict[str, np.ndarray]] | None = None

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(variable for variable, _ in self.series))

    @property
    def layout(self) -> Layout:
        return Layout(self.series, tuple(map(str, self.record["site"].values)))

    def noting(self, **attrs: Any) -> "Simulator":
        return replace(self, attrs=self.attrs | attrs)

    def size(self, run: Run) -> int:
        """The bytes that the whole ensemble takes as a Dataset."""
        per_step = 4 * len(self.variables) * self.record.sizes["site"] * run.replicates + 8
        return per_step * STEPS_PER_YEAR[self.step] * run.years

    def axis(self, start_year: int, years: range) -> tuple[str, np.ndarray]:
        """The name and values of the time axis for some years of a run."""
        if self.step == "year":
            return "year", start_year + np.arange(years.start, years.stop)
        edges = 12 * (start_year - 1970 + np.array([years.start, years.stop])) + self.start_month - 1
        unit = "datetime64[D]" if self.step == "day" else "datetime64[M]"
        first, end = edges.astype("datetime64[M]").astype(unit)
        return "time", np.arange(first, end).astype("datetime64[s]")

    def datasets(self, run: Run, label: str | None = "Generating") -> Iterator[xr.Dataset]:
        """The ensemble in pieces, each some replicates by some whole years. Each replicate's years come in order."""
        for piece in self.pieces(Keep(), run, label):
            yield self._labelled([piece], run, piece.replicates, piece.years)

    def generate(self, run: Run, label: str | None = "Generating") -> xr.Dataset:
        """The whole ensemble, in memory."""
        what = f"An ensemble of {run.replicates:,} replicates of {run.years:,} years"
        instead = "Stream it to disk with jaxhydro.export (or `jaxhydro export`), which holds little at a time."
        runner.require_memory(2 * self.size(run), what, instead)  # with room for labels, and to work on it
        counts: Counter[str] = Counter()
        whole = self._labelled(self.pieces(Keep(), run, label, counts), run, range(run.replicates), range(run.years))
        return whole.assign_attrs(counts)

    def pieces(
        self, consumer: Consumer, run: Run, label: str | None, counts: Counter[str] | None = None
    ) -> Iterator[Piece]:
        """Run the model into a consumer, and announce its corrections at the end."""
        among = run.years * run.replicates * len(self.series)
        return announcing(runner.pieces(self.model, consumer, run, label), among, counts)

    def _labelled(self, pieces: Iterable[Piece], run: Run, replicates: range, years: range) -> xr.Dataset:
        """Some replicates and years, from the pieces that cover them. Each is put in place while the next is made."""
        calendar_years = run.start_year + np.arange(years.start, years.stop)
        real = real_steps(STEPS_PER_YEAR[self.step], calendar_years, self.start_month).T
        edges = np.append(0, real.sum(1).cumsum())
        shape = len(replicates), edges[-1], self.record.sizes["site"]
        arrays = {variable: np.empty(shape, np.float32) for variable in self.variables}
        labels: dict[str, np.ndarray] = {}
        for piece in pieces:
            values, yearly = piece.output
            rows = slice(piece.replicates.start - replicates.start, piece.replicates.stop - replicates.start)
            first, end = piece.years.start - years.start, piece.years.stop - years.start
            steps, kept = slice(edges[first], edges[end]), real[first:end]
            values = values.reshape(len(values), kept.size, -1)
            for variable, array in arrays.items():
                self._copy_by_site(values, variable, kept.ravel(), array[rows, steps])
            for name, each in yearly.items():
                if name not in labels:
                    labels[name] = np.empty(shape[:2], each.dtype)
                labels[name][rows, steps] = np.repeat(each, kept.shape[1] if kept.all() else kept.sum(1), axis=1)
        return self._dataset(arrays, labels, run, replicates, years)

    def _copy_by_site(
        self,
        values: Float[np.ndarray, "replicate step series"],
        variable: str,
        real: Bool[np.ndarray, "step"],
        into: Float[np.ndarray, "replicate time site"],
    ) -> None:
        """Copy one variable's columns in the record's order of sites, with NaN where a site lacks it."""
        position = {key: index for index, key in enumerate(self.series)}
        columns = np.array([position.get((variable, str(site)), -1) for site in self.record["site"].values])
        # Replicates come last in memory and go first. A few steps at a time, that turn stays in the cache.
        span = max(_TURNED_VALUES // values[:, 0].size, 1) if len(values) > 1 else len(real)
        spans = [slice(at, at + span) for at in range(0, len(real), span)]
        parts: Any = list(zip(spans, spans, strict=True)) if real.all() else [(slice(None), np.flatnonzero(real))]
        # Neighbouring columns are copied together, which is faster than picking each one.
        joined = np.where(columns[:-1] < 0, columns[1:] < 0, np.diff(columns) == 1)
        for first, end in pairwise([0, *np.flatnonzero(~joined) + 1, len(columns)]):
            source = slice(columns[first], columns[end - 1] + 1)
            for steps, rows in parts:
                into[:, steps, first:end] = np.nan if columns[first] < 0 else values[:, rows, source]

    def _dataset(
        self, arrays: dict[str, np.ndarray], labels: dict[str, np.ndarray], run: Run, replicates: range, years: range
    ) -> xr.Dataset:
        dim, times = self.axis(run.start_year, years)
        coords: dict[Any, Any] = {"replicate": np.arange(replicates.start, replicates.stop), dim: times}
        coords |= {name: coord.variable for name, coord in self.record.coords.items() if coord.dims == ("site",)}
        for name, each in labels.items():
            coords[name] = (("replicate", dim), each, self.label_attrs.get(name, {}))
        if self.replicate_coords:
            own = self.replicate_coords(stream_for(run.seed, replicates.start, len(replicates)))
            coords |= {name: ("replicate", each) for name, each in own.items()}
        fields = {}
        for variable, array in arrays.items():
            units = {key: text for key, text in self.record[variable].attrs.items() if key == "units"}
            fields[variable] = (("replicate", dim, "site"), array, units)
        attrs = self.attrs | {"synthetic": "true", "seed": run.seed}
        attrs |= {} if self.step == "day" else {"start_month": self.start_month}
        ensemble = xr.Dataset(fields, coords, attrs)
        return starting_in(ensemble, self.start_month) if self.step == "year" else ensemble
