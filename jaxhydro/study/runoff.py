"""A study's [runoff] table: a daily runoff model between the weather and the reservoir."""

from typing import Any

import xarray as xr

from jaxhydro.common.errors import InputError
from jaxhydro.common.settings import Settings
from jaxhydro.records.record import variables
from jaxhydro.runoff.fit import RunoffFit, fit_runoff


class RunoffTable(Settings):
    """The options of `fit_runoff`, and whether to include the model's error."""

    model: str = "gr4j"
    objective: str = "kge-both"
    period: Any = None
    area: Any = None
    weights: Any = None
    error: bool = True

    def fit(self, record: xr.Dataset, seed: int) -> RunoffFit:
        return fit_runoff(record, seed=seed, **self.model_dump(exclude={"error"}))


def weather_of(record: xr.Dataset) -> xr.Dataset:
    """Rain and evaporation, at the sites that have any. A site with flow alone is a catchment, not a gauge."""
    names = [name for name in variables(record) if name != "flow"]
    if "rain" not in names:
        raise InputError("A runoff model needs daily rain and evaporation, and the record has no rain.")
    return record[names].isel(site=record[names].to_array().notnull().any(("variable", "time")).values)
