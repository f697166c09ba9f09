"""The grammar of UDUNITS, which CF files use, for units made of length, time and mass: "kg.m-2.s-1", "m**3 s**-1".

The UDUNITS library itself is compiled, and knows nothing of cumecs or cfs, so `units.py` would still be needed.
"""

import functools
import math
import re
from typing import NamedTuple


class Quantity(NamedTuple):
    """A unit's size in metres, seconds and kilograms, and its powers of each."""

    size: float
    length: int = 0
    time: int = 0
    mass: int = 0

    def times(self, other: "Quantity", power: int = 1) -> "Quantity":
        powers = (own + more * power for own, more in zip(self[1:], other[1:], strict=True))
        return Quantity(self.size * other.size**power, *powers)


YEAR_SECONDS = 31_556_925.9747
_PREFIXES = {
    **dict.fromkeys(("u", "µ", "μ", "micro"), 1e-6),
    **{"m": 1e-3, "c": 1e-2, "d": 0.1, "da": 10, "h": 100, "k": 1e3, "M": 1e6, "G": 1e9, "T": 1e12},
    **{"milli": 1e-3, "centi": 1e-2, "deci": 0.1, "deka": 10, "deca": 10, "hecto": 100, "kilo": 1e3},
    **{"mega": 1e6, "giga": 1e9, "tera": 1e12},
}
_METRIC = {
    "m|(?i:met(er|re)s?)": Quantity(1, 1),
    "[lL]|(?i:lit(er|re)s?)": Quantity(1e-3, 3),
    "g|(?i:grams?)": Quantity(1e-3, mass=1),
}
_OTHERS = {
    "in|inch(es)?|international_inch(es)?": Quantity(0.0254, 1),
    "ft|f(oo|ee)t|international_f(oo|ee)t": Quantity(0.3048, 1),
    "yd|yards?": Quantity(0.9144, 1),
    "acres?": Quantity(43_560 * 0.3048**2, 2),
    "ha|hectares?": Quantity(1e4, 2),
    "acre_f(oo|ee)t": Quantity(43_560 * 0.3048**3, 3),
    "gal|(us_|us_liquid_|liquid_)?gallons?": Quantity(0.003785411784, 3),
    "s|secs?|seconds?": Quantity(1, time=1),
    "min|minutes?": Quantity(60, time=1),
    "h|hr|hours?": Quantity(3600, time=1),
    "d|days?": Quantity(86_400, time=1),
    "weeks?": Quantity(7 * 86_400, time=1),
    "months?|mon?": Quantity(YEAR_SECONDS / 12, time=1),
    "a|y|yr|years?|annum": Quantity(YEAR_SECONDS, time=1),
    "common_years?": Quantity(365 * 86_400, time=1),
    "julian_years?": Quantity(365.25 * 86_400, time=1),
}
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺−", "0123456789-+-")
_FACTOR = re.compile(r"\d+\.?\d*(?:[eE][+-]?\d+)?|\.\d+|[A-Za-zµμ_]+|\(")
_POWER = re.compile(r" ?(?:\^|\*\*) ?[({]?([+-]?\d\d?)(?:(?<=[({]\d)[)}]|(?<=[({].\d)[)}])?|([+-]?\d)(?!\d)")
_JOIN = re.compile(r"(?i) *(/) *| +(per) +| *[.*·×-] *| +|")


@functools.lru_cache(maxsize=1024)
def quantity(text: str) -> Quantity | None:
    """What a unit measures, or None if it is not written in this grammar."""
    if not 0 < len(text) < 80:
        return None
    text = text.strip().translate(_RAISED)
    try:
        found, end = _product(text, 0)
    except (ValueError, ArithmeticError):
        return None
    return found if end == len(text) and 0 < found.size < math.inf else None


def _product(text: str, at: int) -> tuple[Quantity, int]:
    found, sign = Quantity(1), 1
    while True:
        if not (word := _FACTOR.match(text, at)):
            raise ValueError(text)
        factor, at = _product(text, word.end()) if word[0] == "(" else (_named(word[0]), word.end())
        if word[0] == "(":
            if text[at : at + 1] != ")":
                raise ValueError(text)
            at += 1
        power = _POWER.match(text, at)
        found = found.times(factor, sign * (int(power[1] or power[2]) if power else 1))
        at = power.end() if power else at
        if at == len(text) or text[at] == ")":
            return found, at
        join = _JOIN.match(text, at)
        assert join is not None
        sign, at = -1 if join[1] or join[2] else 1, join.end()


def _named(word: str) -> Quantity:
    if word[0] in "0123456789.":
        return Quantity(float(word))
    for spelling, found in _OTHERS.items():
        if re.fullmatch(spelling, word.lower()):
            return found
    for prefix, size in {"": 1.0, **_PREFIXES}.items():
        if (word.lower() if len(prefix) > 2 else word).startswith(prefix):
            for spelling, found in _METRIC.items():
                if re.fullmatch(spelling, word[len(prefix) :]):
                    return found._replace(size=found.size * size)
    raise ValueError(word)
