"""`columns=`: the user's word on what each column holds."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from jaxhydro.common.errors import InputError, listed
from jaxhydro.records.parsing.labels import Label, brackets, parse_label, split_unit, squash
from jaxhydro.records.record import is_variable
from jaxhydro.records.series import Reading, Series
from jaxhydro.records.text import UnrecognisedError

ROLES = ("site", "date", "year", "month", "day", "doy", "time")


def checked_columns(columns: Any) -> dict[str, str]:
    """The option, with text for every key."""
    if columns is None:
        return {}
    if not isinstance(columns, Mapping) or not columns:
        raise InputError(f"columns must say what some columns hold, as in {{'RSK': 'rain'}}, not {columns!r}.")
    for name, word in columns.items():
        if not isinstance(word, str) or not (word.strip().lower() in ROLES or meaning(word).variable):
            raise InputError(
                f"columns cannot call '{name}' {word!r}. Say rain, evap, evap_<kind> or flow, with any site and unit "
                f"as in 'Oakey rain (in)', or one of {listed(ROLES)}."
            )
    return {str(name).strip(): word.strip() for name, word in columns.items()}


def meaning(word: str) -> Label:
    """Take apart a choice such as "rain", "flow (m3/s)" or "Oakey rain (in)"."""
    name = re.sub(r"\s*[(\[].*[)\]]$", "", word.strip())
    if is_variable(name) and " " not in name:
        return Label("", name, "".join(brackets(word)[-1:]))
    return parse_label(word)


def chosen(names: Sequence[str], reading: Reading, *, numbered: bool = True) -> dict[int, str]:
    """The user's word for each of these names. Case and a unit may be left off, and a column with no name of its
    own goes by its number, from 1.
    """
    found: dict[int, str] = {}
    for key, word in reading.columns.items():
        places = (
            [at for at, name in enumerate(names) if name == key]
            or [at for at, name in enumerate(names) if key.lower() in (name.lower(), split_unit(name)[0].lower())]
            or [at for at, name in enumerate(names) if squash(key) == squash(name) != ""]
        )
        if not places and numbered and re.fullmatch(r"[1-9]\d{0,2}", key) and int(key) <= len(names):
            name = names[int(key) - 1]
            places = [int(key) - 1] if not name or name in ROLES or names.count(name) > 1 else []
        found |= dict.fromkeys(places, word)
        reading.matched.update([key] if places else [])
    return dict(sorted(found.items()))


def chosen_values(names: Sequence[str], reading: Reading, *, numbered: bool = True) -> dict[int, Label]:
    """Those of the `chosen` that hold values."""
    return {
        at: meaning(word) for at, word in chosen(names, reading, numbered=numbered).items() if word.lower() not in ROLES
    }


def only_chosen(found: list[Series], reading: Reading) -> list[Series]:
    """For a format whose meanings are fixed, those of its series that the user names."""
    if not names_values(reading):
        return found
    names = [series.column for series in found]
    own = chosen_values(names, reading, numbered=False)
    if not own:
        raise NotChosenError(found[0].file, list(dict.fromkeys(names)), reading)
    for at, label in own.items():
        found[at].variable, found[at].unit = label.variable, label.unit or found[at].unit
    return [found[at] for at in own]


def names_values(reading: Reading) -> bool:
    """Whether the user has named the values to read, so that all others are left out."""
    return any(word.lower() not in ROLES for word in reading.columns.values())


class NotChosenError(UnrecognisedError):
    """A file that has none of the user's columns."""

    def __init__(self, file: str, names: Sequence[str], reading: Reading) -> None:
        super().__init__(
            f"{file} has none of the values that columns= (--column) names ({listed(reading.columns)}). "
            f"It has: {listed((name or at + 1 for at, name in enumerate(names)), 30)}."
        )


def how_to_choose(name: str = "NAME") -> str:
    """The sentence that ends a refusal."""
    return f"To say which columns to read, pass columns={{{name!r}: 'rain'}} or the like (--column '{name}=rain')."


def say_taken(file: str, taken: Mapping[str, str], left_out: Sequence[str], reading: Reading) -> None:
    """A notice of what was taken from a file, if anything was not. `taken` gives each column's variable and unit."""
    if left_out and not names_values(reading):
        took = listed((f"'{name}' as {what}" for name, what in taken.items()), 4)
        left = listed(f"'{name}'" for name in left_out)
        reading.doubt(file, f"Took {took}, and left out {left} (columns= or --column chooses others)")
