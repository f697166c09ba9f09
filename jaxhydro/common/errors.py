"""How jaxhydro tells a user about a mistake or a doubt."""

import difflib
import inspect
import numbers
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any


class InputError(ValueError):
    """A mistake that the user can mend. It is a `ValueError`, whose message names the cause and what to change.

    Example:
        >>> try:
        ...     jh.annual(months, start_month=13)
        ... except jh.InputError as error:
        ...     print(error)
    """


class Unavailable(InputError):
    """A disk or a cluster let the run down. The same run can be tried again."""


class Notice(UserWarning):
    """Something the user should know about a result that is still usable.

    It is the category of jaxhydro's warnings. A fit also keeps their text, in `notices`.

    Example:
        >>> import warnings
        >>> with warnings.catch_warnings():
        ...     warnings.simplefilter("ignore", jh.Notice)
        ...     jh.fit(record.isel(year=slice(20)), "ar1-moments")
    """


class Caution(str):
    """The text of a notice that undermines an answer, and so must stand beside it."""


_listeners: ContextVar[tuple[list[str], ...]] = ContextVar("notice listeners", default=())
_silent: ContextVar[bool] = ContextVar("silent", default=False)


@contextmanager
def collect_notices() -> Iterator[list[str]]:
    """Gather the notices given inside this block, so that a fit or a report can keep them."""
    notices: list[str] = []
    token = _listeners.set((*_listeners.get(), notices))
    try:
        yield notices
    finally:
        _listeners.reset(token)


@contextmanager
def silenced() -> Iterator[None]:
    """Drop the notices of a side calculation that departs from the user's own settings on purpose."""
    token = _silent.set(True)
    try:
        yield
    finally:
        _silent.reset(token)


def with_warnings(answer: str, doubts: Iterable[str]) -> str:
    """An answer, and under it whatever undermines it."""
    return "\nWarning: ".join([answer, *doubts])


def notify(message: str) -> None:
    """Warn the user. The command line prints notices to stderr, and reports list them."""
    if _silent.get():
        return
    for notices in _listeners.get():
        if message not in notices:
            notices.append(message)
    # Point at the user's own line, not at one inside the package.
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("jaxhydro."):
        level, frame = level + 1, frame.f_back
    warnings.warn(str(message), Notice, stacklevel=level)


def caution(message: str) -> None:
    """Warn the user of something that undermines an answer."""
    notify(Caution(message))


def cautions(notices: Iterable[str]) -> tuple[str, ...]:
    """Those of some notices that undermine an answer, each once."""
    return tuple(dict.fromkeys(notice for notice in notices if isinstance(notice, Caution)))


def unknown(what: str, given: object, known: Iterable[object]) -> InputError:
    """The error for a name that is not one of `known`, with the nearest spelling if there is one."""
    names = {str(name).lower(): str(name) for name in known}
    near = difflib.get_close_matches(str(given).lower(), names, n=1)
    hint = f" Did you mean '{names[near[0]]}'?" if near else ""
    choices = f" Choose from: {listed(names.values(), most=20)}." if names else ""
    return InputError(f"Unknown {what} '{given}'.{hint}{choices}")


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names for a message, cut short when there are many."""
    texts = [str(name) for name in names]
    return ", ".join(texts[:most]) + (f" and {len(texts) - most} more" if len(texts) > most else "")


def whole_number(name: str, value: Any, least: int = 1, most: int = 2**31 - 1) -> int:
    """Check a count or a seed. 1e6 is accepted, since that is how people write a million years."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value).is_integer():
        raise InputError(f"{name} must be a whole number, not {value!r}.")
    count = int(value)  # type: ignore[call-overload]
    if not least <= count <= most:
        raise InputError(f"{name} must be from {least:,} to {most:,}, not {count:,}.")
    return count
