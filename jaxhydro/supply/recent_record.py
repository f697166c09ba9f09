"""The record that an outlook starts from, and the month in which it starts, counted as in `months_of`."""

import calendar
import re
from typing import Any

import numpy as np
import xarray as xr

from jaxhydro.common.dates import as_times, months_of
from jaxhydro.common.errors import InputError, caution, listed
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import as_record, axis, step, unit, variables
from jaxhydro.records.totals import monthly, total_unit

_NAMES = calendar.month_name, calendar.month_abbr
_MONTH_NUMBERS = {name.lower(): number for names in _NAMES for number, name in enumerate(names) if number}


def month_name(month: int) -> str:
    year = month // 12
    return f"{calendar.month_name[month % 12 + 1]} {'of year ' * (year < 1000)}{year}"


def known_at_the_start(fit: Fit, given: Any, start: Any, simulator: Simulator) -> tuple[xr.Dataset, int]:
    """All that was observed before the outlook, with the user's own record laid over the fit's, and its first month."""
    own, start_month = _own_record(fit, simulator.start_month), simulator.start_month
    record = own if given is None else _checked(as_record(given), fit, simulator)
    month = _first_month(start, record, start_month, yearly=simulator.step == "year")
    if start is None and step(record) == "day" and (days := int((_held(record) >= as_times(month)).sum())):
        caution(
            f"The outlook starts on 1 {month_name(month)}, so the record's {days} days from then on are not used, and "
            f"the storages must be those of that day. For the next month, give start = {(month + 1) % 12 + 1}."
        )
    record = monthly(record) if step(record) == "day" and fit.step != "day" else record
    if given is not None and own.sizes[axis(own)] and step(own) == step(record):
        record = record.reset_coords(drop=True).combine_first(own.reset_coords(drop=True))
    if step(record) == "year":
        return record.isel(year=12 * (record["year"].values + 1) + start_month - 1 <= month), month
    return record.isel(time=record["time"].values < as_times(month)), month


def _own_record(fit: Fit, start_month: int) -> xr.Dataset:
    """At its finest step, unless that ends sooner."""
    own = getattr(fit, "weather", fit).record
    if fit.months is None or (own.sizes.get("year") and _end(fit.months, 1) < _end(own, start_month)):
        return own
    return fit.months


def _checked(record: xr.Dataset, fit: Fit, simulator: Simulator) -> xr.Dataset:
    series = getattr(fit, "weather", fit).bare_simulator("posterior").series
    shared = [(name, site) for name, site in series if name in record and site in record["site"]]
    lacking = listed(f"{name} at {site}" for name, site in series if (name, site) not in shared)
    if not shared:
        held = f"{listed(variables(record))} at {listed(record['site'].values)}"
        raise InputError(f"The record holds {held}. The fit needs {lacking}.")
    if lacking:
        caution(f"The record that was given has no {lacking}, so only the fit's own is known there.")
    record = record[list(dict.fromkeys(name for name, _ in shared))].sel(site=list(dict.fromkeys(s for _, s in shared)))
    if not len(_held(record)):
        raise InputError("The record has no values at the fit's sites.")
    if fit.step == "day" and step(record) != "day":
        raise InputError(f"'{fit.model}' is a daily model, so its outlook needs a daily record.")
    own = simulator.start_month
    if step(record) == "year" and (month := record.attrs.get("start_month", own)) != own:
        raise InputError(f"The record's years start in month {month}, and the model's in month {own}.")
    for name in variables(record):
        stated, fitted = total_unit(record, name), total_unit(fit.record, name)
        if stated and fitted and stated != fitted:
            raise InputError(f"The record's {name} is in {unit(record, name)}, and the fit's in {fitted}. Convert it.")
    return record


def _held(record: xr.Dataset) -> np.ndarray:
    """The times that have any value."""
    return record[axis(record)].values[record[variables(record)].to_dataarray().notnull().any(["variable", "site"])]


def _end(record: xr.Dataset, start_month: int) -> int:
    """The first month that the record does not cover whole."""
    last = _held(record)[-1]
    if step(record) == "year":
        return 12 * (int(last) + 1) + start_month - 1
    after = last.astype("datetime64[D]") + 1 if step(record) == "day" else last.astype("datetime64[M]") + 1
    return int(months_of(after))


def _first_month(start: Any, record: xr.Dataset, start_month: int, yearly: bool) -> int:
    """A date as it is, and otherwise the first such month after the record."""
    end = _end(record, start_month) if record.sizes[axis(record)] else 12 + start_month - 1
    text = str(start).strip().lower()
    if start is None:
        month = end + (start_month - 1 - end) % 12 * yearly
    elif (number := _MONTH_NUMBERS.get(text, int(text) if text.isdecimal() else 0)) in range(1, 13):
        month = end + (number - 1 - end) % 12
    elif (date := re.match(r"(\d{4})-(0?[1-9]|1[0-2])($|-\d)", text)) is not None:
        month = 12 * int(date[1]) + int(date[2]) - 1
    else:
        raise InputError(f"start must be a month from 1 to 12, or a year and month such as '2027-03', not {start!r}.")
    if yearly and month % 12 != start_month - 1:
        raise InputError(
            f"The system has a yearly step, so its outlook must start in {calendar.month_name[start_month]}, as the "
            'model\'s years do. To start in any month, give it step = "month".'
        )
    return month
