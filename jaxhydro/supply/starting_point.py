"""Where an outlook starts: the storages and the rules in force."""

import numbers
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float

from jaxhydro.common.errors import InputError, caution, listed, unknown
from jaxhydro.supply.system import System
from jaxhydro.supply.tables import twelve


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
    if storage.any() and storage.max() <= min(100, system.capacity / 100):
        caution("The storages are volumes, and not shares or percentages, so the system starts all but empty.")
    return storage


def switches_on(system: System, in_force: Any, stored: float, month: int) -> tuple[int, list[str]]:
    """The bits of the rules that are on already, and words for them. A passed trigger turns on by itself."""
    levels, backups = range(1, len(system.rules.restrictions) + 1), [each.name for each in system.backups]
    rules, names = (*system.rules.restrictions, *system.backups), [*map(str, levels), *backups]
    several = isinstance(in_force, Iterable) and not isinstance(in_force, str)
    chosen = [str(each) for each in (in_force if several else [in_force]) if each not in (None, 0, "0")]
    for name in chosen:
        if name not in names:
            raise unknown("restriction level or backup in force:", name, names)
    bits = {names.index(name) for name in chosen}
    bits |= {upper for bit in bits if bit < len(levels) for upper in range(bit)}  # a level brings those above it
    words = []
    for bit, (name, rule) in enumerate(
        zip([*(f"restriction {each}" for each in levels), *backups], rules, strict=True)
    ):
        if twelve(rule.below)[month % 12] <= stored / system.capacity < twelve(rule.until)[month % 12]:
            between = f"Storage is between the on and off levels of {name}, which"
            words.append(f"{between} starts {'on' if bit in bits else 'off'}.")
            if in_force is None:
                caution(f"{between} was taken to be off. Say what is on with in_force.")
    return sum(1 << bit for bit in bits), words
