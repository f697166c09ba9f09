"""Where an outlook starts: the month, the record that was known by then, the storages, and the rules in force."""

import calendar
import numbers
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, listed, notify, unknown
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.fit import Fit
from jaxhydro.records.record import as_record, axis, step, unit, variables
from jaxhydro.records.totals import total_unit
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import twelve

# Months are counted from January of year 0.
_EPOCH = 12 * 1970
_MONTH_NUMBERS = {
    name.lower(): n for names in (calendar.month_name, calendar.month_abbr) for n, name in enumerate(names) if n
}


def month_name(month: int) -> str:
    return f"{calendar.month_name[month % 12 + 1]} {month // 12}"


def as_times(months: Any) -> np.ndarray:
    return (np.asarray(months) - _EPOCH).astype("datetime64[M]").astype("datetime64[s]")


def record_for(fit: Fit, given: Any, simulator: Simulator) -> xr.Dataset:
    """The fit's own record at its finest step, or a later one that the user brings."""
    if given is None:
        own = getattr(fit, "weather", fit).record
        if fit.months is None or (own.sizes.get("year") and _end(fit.months, 1) < _end(own, simulator.start_month)):
            return own
        return fit.months
    record = as_record(given)
    shared = [name for name, site in simulator.series if name in record and site in record["site"]]
    if not shared:
        wanted = listed(f"{name} at {site}" for name, site in simulator.series)
        raise InputError(
            f"The record holds {listed(variables(record))} at {listed(record['site'].values)}. The fit needs {wanted}."
        )
    if fit.step == "day" and step(record) != "day":
        raise InputError(f"'{fit.model}' is a daily model, so its outlook needs a daily record.")
    if (
        step(record) == "year"
        and (month := record.attrs.get("start_month", simulator.start_month)) != simulator.start_month
    ):
        raise InputError(
            f"The record's years start in month {month}, and the model's in month {simulator.start_month}."
        )
    for name in set(shared):
        stated, fitted = total_unit(record, name), total_unit(fit.record, name)
        if stated and fitted and stated != fitted:
            raise InputError(f"The record's {name} is in {unit(record, name)}, and the fit's in {fitted}. Convert it.")
    return record


def _end(record: xr.Dataset, start_month: int) -> int:
    """The first month that the record does not cover whole."""
    held = record[variables(record)].to_dataarray().notnull().any(["variable", "site"])
    last = record[axis(record)].values[held.values][-1]
    if step(record) == "year":
        return 12 * (int(last) + 1) + start_month - 1
    after = last.astype("datetime64[D]") + 1 if step(record) == "day" else last.astype("datetime64[M]") + 1
    return int(after.astype("datetime64[M]").astype(int)) + _EPOCH


def first_month(start: Any, record: xr.Dataset, start_month: int, yearly: bool) -> int:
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


def known_before(record: xr.Dataset, month: int, start_month: int) -> xr.Dataset:
    if step(record) == "year":
        return record.isel(year=12 * (record["year"].values + 1) + start_month - 1 <= month)
    return record.isel(time=record["time"].values < as_times(month))


def opening_storage(system: System, given: Any) -> Float[np.ndarray, "reservoir"]:
    """Upstream first."""
    names = [dam.name for dam in system.dams]
    if isinstance(given, xr.DataArray):
        given = given.to_series() if given.ndim else given.item()
    if isinstance(given, pd.Series):
        given = given.to_dict()
    if not isinstance(given, Mapping):
        if len(names) > 1:
            raise InputError(f"storage needs a volume for each of {listed(names)}, as in {{'{names[0]}': 1000, ...}}.")
        given = {names[0]: given}
    for name in given:
        if name not in names:
            raise unknown("reservoir in storage:", name, names)
    if lacking := [name for name in names if name not in given]:
        raise InputError(f"storage gives no volume for {listed(lacking)}.")
    for dam in system.dams:
        value = given[dam.name]
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
            raise InputError(f"The storage of {dam.name} must be a volume that is not negative, not {value!r}.")
        if float(value) > dam.capacity * (1 + 1e-6):  # a storage from an earlier result may have been rounded up
            raise InputError(f"The storage of {dam.name}, {float(value):g}, is above its capacity of {dam.capacity:g}.")
    storage = np.array([min(float(given[dam.name]), dam.capacity) for dam in system.upstream_first])
    if 0 < storage.max() <= 1 and system.capacity > 100:
        notify(
            "The storages were taken as volumes, so the system starts all but empty. They are not shares of capacity."
        )
    return storage


def switches_on(system: System, in_force: Any, stored: float, month: int) -> int:
    """The bits of the rules that are on already. Those whose trigger has been passed turn on by themselves."""
    levels, backups = range(1, len(system.rules.restrictions) + 1), [each.name for each in system.backups]
    rules, names = (*system.rules.restrictions, *system.backups), [*map(str, levels), *backups]
    if in_force is None:
        for name, rule in zip([*(f"restriction {level}" for level in levels), *backups], rules, strict=True):
            if twelve(rule.below)[month % 12] <= stored / system.capacity < twelve(rule.until)[month % 12]:
                notify(
                    f"Storage is between the on and off levels of {name}, which was taken to be off. If it is on, name "
                    "it in in_force."
                )
        return 0
    chosen = [
        str(each)
        for each in (in_force if isinstance(in_force, Iterable) and not isinstance(in_force, str) else [in_force])
    ]
    for name in chosen:
        if name not in names:
            raise unknown("restriction level or backup in force:", name, names)
    bits = {names.index(name) for name in chosen}
    bits |= {upper for bit in bits if bit < len(levels) for upper in range(bit)}  # a level brings those above it
    return sum(1 << bit for bit in bits)
