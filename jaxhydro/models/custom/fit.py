"""`from_jax`: a user's own model, which then generates, exports, is evaluated and feeds a reservoir."""

from typing import Any

import jax
import numpy as np
import pandas as pd
import xarray as xr

from jaxhydro.common.errors import InputError, listed
from jaxhydro.common.fitted import Contents
from jaxhydro.core.calendar import STEPS_PER_YEAR
from jaxhydro.core.model import Model
from jaxhydro.core.named import NamedModel
from jaxhydro.core.noise import stream_for
from jaxhydro.core.user_code import check_model, digest, first_block
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.custom.model import Guarded
from jaxhydro.models.fit import Fit
from jaxhydro.records.negatives import least_values
from jaxhydro.records.record import as_record, step, variables
from jaxhydro.records.totals import annual, monthly


def from_jax(model: Model, *, like: Any) -> Fit:
    """Your own model as a fit. It can do all that a fit can, except be saved.

    Args:
        model: a `jh.Model`. Its series are the record's variables in the order rain, evap, flow, each at every site
            that has it, in the record's order. Its blocks' 1, 12 or 366 steps make it annual, monthly or daily.
        like: a record at that step or a finer one. It gives the sites, the units and the month in which years start,
            and is what the model is checked against.

    Returns:
        A fit, named after the model's class.

    Example:
        >>> class Scatter(jh.Model):
        ...     def advance(self, state, stream, year):
        ...         chance = stream.uniform("rain", year + jnp.arange(self.stride))
        ...         return state, jh.Block((600 + 900 * chance)[None, :, None])
        >>> jh.from_jax(Scatter(), like=record.isel(site=[0])).generate(years=100)
    """
    steps, _, count, _ = check_model(model).values.shape
    record, own_step = as_record(like), {count: name for name, count in STEPS_PER_YEAR.items()}[steps]
    if STEPS_PER_YEAR[step(record)] < steps:
        raise InputError(f"The model generates {own_step}s, and the record in like= has only {step(record)}s.")
    if step(record) != own_step or own_step == "year":
        record = annual(record) if own_step == "year" else monthly(record)
    held = tuple(
        (name, str(site))
        for name in variables(record)
        for site in record["site"].values[np.isfinite(record[name].values).any(0)]
    )
    series = model.series if isinstance(model, NamedModel) else held
    if len(series) != count or not set(series) <= set(held):
        raise InputError(
            f"The model generates {count} series{f' ({_listed(series)})' * (series != held)}, and the record in like= "
            f"has {len(held)}: {_listed(held)}. Choose them from the record, as in record[['rain']].sel(site=[...])."
        )
    record = record[list(dict.fromkeys(name for name, _ in series))]
    return CustomFit(model, record, own_step, series)


def _listed(series: tuple[tuple[str, str], ...]) -> str:
    return listed(f"{name} at {site}" for name, site in series)


class CustomFit(Fit):
    """A user's own model. Any doubt about its parameters is for its `start` to draw, so `uncertainty` is ignored."""

    def __init__(self, model: Model, record: xr.Dataset, own_step: str, series: tuple[tuple[str, str], ...]) -> None:
        super().__init__("custom" if isinstance(model, NamedModel) else type(model).__name__, record, {}, {})
        self.step = own_step
        self._model, self._series = model, series

    def summary(self) -> pd.DataFrame:
        """A row for each of the model's arrays: its shape, and its least, mean and greatest value."""
        rows = {
            jax.tree_util.keystr(path, simple=True, separator="."): (
                str(each.shape),
                each.min(),
                each.mean(),
                each.max(),
            )
            for path, leaf in jax.tree.leaves_with_path(self._model)
            if (each := np.real(np.asarray(leaf))).size
        }
        columns = ["shape", "least", "mean", "greatest"]
        return pd.DataFrame.from_dict(rows, orient="index", columns=columns).rename_axis("parameter")

    def bare_simulator(self, uncertainty: str) -> Simulator:
        observed = np.array([self.record[name].sel(site=site).values for name, site in self._series])
        program = digest(first_block, self._model, stream_for(0, 0, self._model.lanes), np.int32(0))
        model = Guarded(self._model, least_values(observed).astype(np.float32), program)
        start_month = int(self.record.attrs.get("start_month", 1)) if self.step == "year" else 1
        return Simulator(model, self.step, self._series, self.record, start_month)

    def contents(self) -> Contents:
        raise InputError(
            f"A fit of your own model ({self.model}) is code, which a file of fits does not hold. Keep the script that "
            "builds it, or write its ensemble with jh.export."
        )
