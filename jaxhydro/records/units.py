"""Units as people spell them: depths become millimetres, flows keep their unit, and rates add up to volumes."""

import functools
import math
import re

from jaxhydro.records.udunits import YEAR_SECONDS, quantity

_DEPTHS = {
    r"mm|millimet(re|er)s?|kg/m2": 1.0,
    r"cm|centimet(re|er)s?": 10.0,
    r"m|met(re|er)s?": 1000.0,
    r"in|ins|inch|inches": 25.4,
    r"(0\.1|1/10|tenths?(of)?a?)(mm|millimet(re|er)s?)": 0.1,
    r"points|(0\.01|1/100|hundredths?(of)?(an)?)(in|inch|inches)": 0.254,
}
_FLOWS = {
    r"cfs|cusecs?|(ft3|cubicf(ee|oo)t|cuft)/s": "ft3/s",
    r"cms|cumecs?|m3s|m3sec|(m3|cubicmet(re|er)s?)/s": "m3/s",
    r"(l|lit(re|er)s?)/s": "L/s",
    r"mld|(ml|megalit(re|er)s?)/d": "ML/d",
    r"(gl|gigalit(re|er)s?)/d": "GL/d",
    r"m3/d": "m3/d",
    r"m3/(h|hr|hour)": "m3/h",
    r"mm/d": "mm/d",
    r"(af|ac(re)?-?f(ee|oo)?t)/d": "acre-ft/d",
    r"mgd": "Mgal/d",
    r"af|ac(re)?-?f(ee|oo)?t": "acre-ft",
    r"taf|kaf|(1,?000s?|thousands?)(of)?(af|ac(re)?-?f(ee|oo)?t)": "TAF",
    r"maf": "MAF",
    r"ml|megalit(re|er)s?": "ML",
    r"gl|gigalit(re|er)s?": "GL",
    r"m3|cubicmet(re|er)s?": "m3",
    r"mcm|hm3|mm3|(106|millions?)(of)?(m3|cubicmet(re|er)s?)": "hm3",
}
# The volume that one unit of each rate delivers in a day. An acre-foot is 43,560 cubic feet.
_DAILY_VOLUMES = {
    "ft3/s": ("acre-ft", 86_400 / 43_560),
    "m3/s": ("m3", 86_400.0),
    "m3/h": ("m3", 24.0),
    "L/s": ("m3", 86.4),
}
_ACRE_FOOT = 1233.48183754752
# Spellings of a volume that a reservoir may be given in, beside those of flows.
_CUBIC_METRES = {
    "m3": 1.0,
    "ML": 1e3,
    "GL": 1e6,
    "hm3": 1e6,
    "acre-ft": _ACRE_FOOT,
    "TAF": 1e3 * _ACRE_FOOT,
    "MAF": 1e6 * _ACRE_FOOT,
    r"l|lit(re|er)s?": 1e-3,
    r"kl|kilolit(re|er)s?": 1.0,
    r"dam3|(103|1,?000|thousands?)(of)?(m3|cubicmet(re|er)s?)": 1e3,
    r"mio\.?m3": 1e6,
    r"km3|bcm|tl|cubickilomet(re|er)s?": 1e9,
    r"ft3|cubicf(ee|oo)t": _ACRE_FOOT / 43_560,
    r"mg|mgal|milliongallons": 3785.411784,  # of the United States, as in MGD
}
_SCALED = re.compile(r"(?i)(?:[x×] ?)?(?:[\d.,/^]+|(tenth|hundredth|thousand|million)s?(?: of)?) ?(.*)")


# Units of what is not water, and of wind.
_FOREIGN = re.compile(
    r"(?i)(0\.1 ?)?([°º˚] ?[cfk]?|deg(rees?)?[ _.]?(c|f|k|celsius|fahrenheit)?|oc|celsius|fahrenheit|%"
    r"|percent|pct|[hk]?pa|mbar|mb|[mk]?[wj][ /.]?c?m\W*[2²].*|mj|k?wh(/.*)?|[mµμu]?g/(l|m3|m³|kg)|ppm|ntu|fnu"
    r"|(kg|t|tons?|tonnes?)/(s|d|day)|[µμum]s/cm|m/s|m s-1|ms|perc|km/h|mph|knots?|kts?"
    r"|hours?|hrs?|days|oktas?|masl|m ?ahd|maod|m a\.?s\.?l\.?|mw|gwh"
    r"|(km|mi)\^?[2²]|sq\.? ?(km|mi|miles)|acres|hectares|(?-i:ha))"
)
_PER = re.compile(r"/(month|mon|mo|year|yr|y|a|annum)$")


@functools.lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    text = text.lower().translate(str.maketrans("³²¹⁻", "321-"))
    text = re.sub(r"[\s^*_·]", "", text).replace("per", "/")
    text = re.sub(r"^mm(day|d)$", "mm/d", text)
    text = re.sub(r"(of)?(water(equivalent)?|h2o)", "", text)
    text = re.sub(r"(?<=.)\.?m-2", "/m2", text)
    text = re.sub(r"\.?(month|mon|year|yr|a)-1$", r"/\1", text)
    text = re.sub(r"(/(s|sec|second)|\.?(s|sec|second)-1)$", "/s", text)
    return re.sub(r"(/(d|day)|\.?(d|day)-1)$", "/d", text)


def _measure(unit: str, length: int) -> tuple[float, int] | None:
    """By UDUNITS, the size in SI of a depth (1) or a volume (3), and its power of time. A kilogram is a litre."""
    found = quantity(unit) or quantity(unit.lower())
    if found is None or found.mass not in (0, length == 1) or found.length + 3 * found.mass != length:
        return None
    return found.size / 1000**found.mass, found.time


def stated_period(unit: str) -> str | None:
    """Whether the unit is an amount for each "month" or "year", whose lengths vary."""
    if match := _PER.search(_plain(unit)):
        return "month" if match[1].startswith("mo") else "year"
    return None


@functools.lru_cache(maxsize=4096)
def millimetres(unit: str) -> float | None:
    """The millimetres in one `unit` of depth per time step, or None if it is not such a unit."""
    text = _PER.sub("", _plain(unit))
    if size := next((size for spelling, size in _DEPTHS.items() if re.fullmatch(spelling, text)), None):
        return size
    size, time = _measure(unit, 1) or (0, 1)
    if time == -1 and (period := stated_period(unit)):
        size, time = size * YEAR_SECONDS / (12 if period == "month" else 1), 0
    return float(f"{size * 1000:.12g}") if time == 0 else None


@functools.lru_cache(maxsize=4096)
def daily_millimetres(unit: str) -> float | None:
    """The millimetres that a rate of one `unit` gives in a day, or None if it is not a depth per fixed time."""
    text = _plain(unit)
    if text.endswith(("/d", "/s")) and (size := millimetres(text[:-2])):
        return size * (86_400 if text.endswith("/s") else 1)
    size, time = _measure(unit, 1) or (0, 0)
    return float(f"{size * 86_400_000:.12g}") if time == -1 and not stated_period(unit) else None


@functools.lru_cache(maxsize=4096)
def flow_unit(unit: str) -> str | None:
    """The standard spelling of a unit of flow or volume, or None if it is not one."""
    text = _PER.sub("", _plain(unit))
    if name := next((name for spelling, name in _FLOWS.items() if re.fullmatch(spelling, text)), None):
        return name
    size, time = _measure(unit, 3) or (0, 1)
    if time not in (0, -1):
        return None
    for name in _FLOWS.values():
        known = _measure(name.replace("-", "_").replace("_ft", "_foot"), 3)
        if known and known[1] == time and math.isclose(known[0], size, rel_tol=1e-5):
            return name
    # Any other keeps its own spelling, less the month or year that is its step.
    return re.sub(r"(?i)( ?/ ?| per |[ .*])[a-z]+(\W*-1|⁻¹)?$", "", unit) if stated_period(unit) else unit.strip()


def daily_volume(unit: str) -> tuple[str, float] | None:
    """For a rate, the unit of its totals and the amount that a rate of one gives in a day. None for an amount."""
    name = flow_unit(unit) or _plain(unit)
    if name in _DAILY_VOLUMES:
        return _DAILY_VOLUMES[name]
    if name.endswith(("/d", "/s")):
        return name[:-2], 86_400.0 if name.endswith("/s") else 1.0
    if (volume := _measure(name, 3)) and volume[1] == -1:
        return "m3", volume[0] * 86_400
    return ("mm", depth) if (depth := daily_millimetres(unit)) else None


def cubic_metres(unit: str) -> float | None:
    """The cubic metres in one `unit` of volume, or None if it is not such a unit."""
    for text in (flow_unit(unit) or "", _PER.sub("", _plain(unit))):
        if size := next((size for spelling, size in _CUBIC_METRES.items() if re.fullmatch(spelling, text)), None):
            return size
    size, time = _measure(flow_unit(unit) or unit, 3) or (0, 1)
    return size if time == 0 else None


@functools.lru_cache(maxsize=4096)
def is_unit(text: str) -> bool:
    """Whether this is surely a unit of depth, volume or flow. To UDUNITS, so are "dam", "Yard", "T1" and "344 m"."""
    plain = _PER.sub("", _plain(text))
    if any(re.fullmatch(spelling, plain) for spelling in (*_DEPTHS, *_FLOWS)):
        return True
    compound = re.search(r"(?i)[a-z3³)] ?/ ?[(a-z]| per |[a-z]\W{0,3}[-⁻][12¹²]|(m|ft)\W{0,2}[3³]$", text)
    return compound is not None and (is_depth(text) or bool(flow_unit(text)))


def is_foreign(text: str) -> bool:
    """Whether this is a unit of something else, such as temperature, sediment or wind."""
    # In capitals, these are a state or a province.
    return text not in ("PA", "MB", "MS") and _FOREIGN.fullmatch(text.strip()) is not None


def is_depth(text: str) -> bool:
    """Whether rain or evaporation can be converted from this unit."""
    return bool(millimetres(text) or daily_millimetres(text))


def resembles_unit(text: str) -> bool:
    """Whether this is meant as a unit, known or not, as "mm/h", "100 cfs" and "tenths" are."""
    if is_unit(text) or is_unit(text.partition("/")[0]) or text in ("ft", "feet"):
        return True
    scaled = _SCALED.fullmatch(text.strip())
    # "344 m" is more likely the gauge's height.
    return scaled is not None and (is_unit(scaled[2]) and scaled[2] != "m" if scaled[2] else bool(scaled[1]))
