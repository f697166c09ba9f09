"""An ensemble that the user hands to `evaluate`, whoever generated it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common import store
from jaxhydro.common.dates import calendar_months
from jaxhydro.common.errors import InputError, listed, notify
from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.records.record import as_record, is_variable, step, unit, variables
from jaxhydro.records.totals import annual, monthly

_OTHER_NAMES = ("realization", "realisation", "member")  # of the replicate axis
_LEAST_YEARS = 10
_USUAL_REPLICATES = 20  # fewer cannot reach a 5% point


def is_ensemble(given: Any) -> bool:
    """A list of DataFrames is one ensemble, with a frame for each replicate."""
    if isinstance(given, list | tuple):
        return len(given) > 0 and all(isinstance(each, pd.DataFrame | pd.Series) for each in given)
    return isinstance(given, xr.Dataset | xr.DataArray | pd.DataFrame | pd.Series | str | os.PathLike)


@dataclass(frozen=True, eq=False)
class Ensemble:
    """Generated values on (replicate, time or year, site)."""

    values: xr.Dataset

    @classmethod
    def of(cls, given: Any, record: xr.Dataset) -> "Ensemble":
        """Values with no name or unit take those of the record."""
        given = _opened(Path(given)) if isinstance(given, str | os.PathLike) else given
        if isinstance(given, xr.Dataset | xr.DataArray):
            given = given.rename({dim: "replicate" for dim in given.dims if dim in _OTHER_NAMES})
        parts = [
            as_record(_named(each, record), replicates=True)
            for each in (given if isinstance(given, list | tuple) else [given])
        ]
        try:
            values = parts[0] if "replicate" in parts[0].dims else xr.concat(parts, "replicate", join="exact")
        except ValueError as error:
            raise InputError("The replicates of an ensemble must all have the same dates and sites.") from error
        for name in set(variables(values)) & set(variables(record)):
            if not unit(values, name) and step(values) == step(record):
                values[name] = values[name].assign_attrs(units=unit(record, name))
        return cls(values)

    @property
    def model(self) -> str:
        return str(self.values.attrs.get("model", "ensemble"))

    @property
    def step(self) -> str:
        return step(self.values)

    @property
    def start_month(self) -> int | None:
        """The month in which its years begin, if that is known."""
        if self.step == "year":
            return self.values.attrs.get("start_month")
        return int(calendar_months(self.values["time"].values[0]) + 1)

    def at(self, wanted: str, start_month: int = 1) -> xr.Dataset:
        """Its totals over a step that is no shorter than its own."""
        if STEPS_PER_YEAR[wanted] > STEPS_PER_YEAR[self.step]:
            raise InputError(f"The ensemble is by {self.step}, so its {wanted}s cannot be graded.")
        if wanted == "day":
            return self.values
        return annual(self.values, start_month) if wanted == "year" else monthly(self.values)


def _opened(path: Path) -> xr.Dataset:
    if not path.is_file():
        raise InputError(f"There is no file {path}. evaluate needs a fit, an ensemble, or an ensemble's NetCDF file.")
    if store.kind_of(path) == "fit":
        raise InputError(f"{path} holds a fit. Open it with jh.load, and evaluate that.")
    try:
        return xr.load_dataset(path, decode_times=store.TIME_DECODER, decode_timedelta=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"{path} is not a NetCDF file of an ensemble. Read it yourself, and pass the values."
        ) from error


def _named(given: Any, record: xr.Dataset) -> Any:
    """`as_record` would take nameless values to be rain."""
    if isinstance(given, xr.Dataset):
        return given
    if any(
        is_variable(str(label).strip().lower())
        for label in (given if isinstance(given, pd.DataFrame) else [given.name])
    ):
        return given
    if len(names := variables(record)) > 1:
        raise InputError(
            f"The record has {listed(names)}, and the ensemble does not say which it holds. "
            f"Give the record one variable, as in record[['{names[0]}']]."
        )
    return given.rename(names[0]) if isinstance(given, xr.DataArray) else as_record(given).rename(rain=names[0])


def usable_length(length: int, available: dict[str, int], per_year: int) -> int:
    """How many of the record's steps every ensemble can match, since extremes depend on the length."""
    name = min(available, key=available.__getitem__, default=None)
    if name is None or available[name] >= length:
        return length
    years = max(available[name], 0) / per_year
    if years < _LEAST_YEARS:
        raise InputError(
            f"The replicates of '{name}' cover {years:.3g} years of the record's {length / per_year:.3g}. "
            f"Grading needs the whole record, or at least {_LEAST_YEARS} years."
        )
    notify(f"The replicates of '{name}' are shorter than the record, so only its first {years:.4g} years are used.")
    return available[name]


def cut_like(
    values: Float[np.ndarray, "replicate time series"],
    record: Float[np.ndarray, "time series"],
    per_year: int,
    name: str,
    most: int | None,
) -> Float[np.ndarray, "replicate time series"]:
    """Stretches as long as the record, from replicates that start in its season. A long one gives several."""
    starts = range(0, values.shape[1] - len(record) + 1, -(-len(record) // per_year) * per_year)
    pieces = np.concatenate([values[:most, start : start + len(record)] for start in starts[:most]])[:most]
    if (np.isnan(pieces) & np.isfinite(record)).any():
        raise InputError(f"The ensemble '{name}' has gaps. Generated values must be complete.")
    if len(pieces) < 2:
        raise InputError(
            f"'{name}' gives one replicate as long as the record, and a band needs several. Generate more."
        )
    if len(pieces) < _USUAL_REPLICATES and most is None:
        notify(f"'{name}' gives only {len(pieces)} replicates as long as the record, so its 90% bands are too narrow.")
    return pieces
