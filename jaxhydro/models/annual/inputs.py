"""What the two site-by-site annual models share: checks on their records, and tables of given parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, caution, listed, notify, unknown, whole_number
from jaxhydro.core.model import Model
from jaxhydro.engine.simulator import Simulator
from jaxhydro.records.record import is_variable, variables
from jaxhydro.records.statistics import by_site, departures

SHORT_YEARS = 30
_PLACE = ("lat", "lon")
_LARGEST = 1e30  # leaves float32 room for the tails


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool):
        raise InputError(f"{name} must be True or False, not {value!r}.")
    return bool(value)


def require_variation(totals: xr.Dataset, least: int) -> None:
    """Refuse sites that no annual model can be fitted to."""
    values, sites, month = by_site(totals), totals["site"].values, totals.attrs["start_month"]
    years = f"years{f' that start in month {month}' * (month != 1)}"
    if (few := np.isfinite(values).sum(1) < least).any():
        raise InputError(
            f"This model needs at least {least} complete {years}, and there are fewer at {listed(sites[few])}. "
            "Leave those sites out, or allow gaps with jh.annual(record, tolerance=...)."
        )
    if (flat := np.nanstd(values, 1) <= 1e-9 * np.abs(np.nanmean(values, 1))).any():
        raise InputError(f"All {years} have the same total at {listed(sites[flat])}. Leave those sites out.")


def note_doubts(totals: xr.Dataset, values: Float[np.ndarray, "site year"], if_short: str) -> None:
    """Tell the user of short records, and of single years that would rule a fit."""
    sites, years = totals["site"].values, totals["year"].values
    if (short := np.isfinite(values).sum(1) < SHORT_YEARS).any():
        notify(f"Fewer than {SHORT_YEARS} years at {listed(sites[short])}: {if_short}.")
    squares = departures(values) ** 2
    if (ruled := ~short & (squares.max(1) > squares.sum(1) / 2)).any():
        places = [f"{site} ({year})" for site, year in zip(sites[ruled], years[squares[ruled].argmax(1)], strict=True)]
        caution(f"One year holds over half of the variance at {listed(places)}, and rules the fit. Check its value.")


def simulator(model: Model, record: xr.Dataset) -> Simulator:
    series = tuple((variables(record)[0], str(site)) for site in record["site"].values)
    return Simulator(model, "year", series, record, int(record.attrs.get("start_month", 1)))


def given_table(parameters: Any, needed: Sequence[str]) -> pd.DataFrame:
    """Parameters as a row for each site. A DataFrame may have further columns, as that from `describe` does."""
    if isinstance(parameters, pd.Series):
        parameters = parameters.to_frame("site" if parameters.name is None else parameters.name).T
    elif isinstance(parameters, Mapping):
        for key in parameters:
            if key not in (*needed, *_PLACE, "site"):
                raise unknown("parameter", key, (*needed, *_PLACE, "site"))
        single = all(np.isscalar(value) or value is None for value in parameters.values())
        try:
            parameters = pd.DataFrame(dict(parameters), index=pd.Index(["site"]) if single else None)
        except (ValueError, TypeError) as error:
            raise InputError("Give each parameter one number, or one number for each site.") from error
    if not isinstance(parameters, pd.DataFrame) or parameters.empty:
        raise InputError(f"Give the parameters ({listed(needed)}) as a dictionary, or a DataFrame with a row per site.")
    table = parameters.set_index("site") if "site" in parameters else parameters
    table = table.set_axis(pd.Index([str(site) for site in table.index], name="site"))
    for what, labels in (("site", table.index), ("parameter", table.columns)):
        if labels.has_duplicates:
            raise InputError(f"The {what} '{labels[labels.duplicated()][0]}' is given twice.")
    if missing := [name for name in needed if name not in table]:
        raise InputError(f"The parameters lack {listed(missing)}. This model needs: {listed(needed)}.")
    numbers = table[[*needed, *(name for name in _PLACE if name in table)]]
    numbers = numbers.apply(pd.to_numeric, errors="coerce").astype(float)
    for name in needed:
        require(table, name, numbers[name].abs() < _LARGEST, "a finite number")
    return numbers


def require(table: pd.DataFrame, name: str, holds: pd.Series, wanted: str) -> None:
    """Name the first site whose parameter breaks a rule."""
    if not holds.all():
        site = table.index[~holds.to_numpy()][0]
        raise InputError(f"{name} must be {wanted}, but is {table.loc[site, name]} at site '{site}'.")


def dateless_record(table: pd.DataFrame, variable: str, unit: str | None, start_month: int | None) -> xr.Dataset:
    """The record of a fit that was built from parameters: sites and a unit, but no years."""
    if not is_variable(variable):
        raise unknown("variable", variable, ("rain", "evap", "flow"))
    units = ("" if variable == "flow" else "mm") if unit is None else str(unit)
    coords: dict[str, Any] = {"year": np.arange(0), "site": np.array(table.index, str)}
    coords |= {name: ("site", table[name].to_numpy()) for name in _PLACE if name in table}
    attrs = {} if start_month is None else {"start_month": whole_number("start_month", start_month, 1, 12)}
    return xr.Dataset({variable: (("year", "site"), np.empty((0, len(table))), {"units": units})}, coords, attrs)


def site_coords(record: xr.Dataset) -> dict[Any, Any]:
    return {name: coord.variable for name, coord in record.coords.items() if coord.dims == ("site",)}
