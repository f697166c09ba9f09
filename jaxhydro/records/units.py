"""Units as people spell them: depths become millimetres, flows keep their unit, and rates add up to volumes."""

import re

_DEPTHS = {
    r"mm|millimet(re|er)s?|kg/m2": 1.0,
    r"cm|centimet(re|er)s?": 10.0,
    r"m|met(re|er)s?": 1000.0,
    r"in|ins|inch|inches": 25.4,
    r"(0\.1|1/10|tenths?(of)?a?)(mm|millimet(re|er)s?)": 0.1,
    r"points|(0\.01|1/100|hundredths?(of)?(an)?)(in|inch|inches)": 0.254,
}
_FLOWS = {
    r"cfs|cusecs?|(ft3|cubicfeet)/s": "ft3/s",
    r"cms|cumecs?|m3s|(m3|cubicmet(re|er)s?)/s": "m3/s",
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


def _plain(text: str) -> str:
    text = re.sub(r"[\s^*_]", "", text.lower().replace("³", "3").replace("²", "2")).replace("per", "/")
    text = re.sub(r"(?<=.)(m-2)", "/m2", text)
    text = re.sub(r"(/(s|sec|second)|s-1)$", "/s", text)
    return re.sub(r"(/(d|day)|(d|day)-1)$", "/d", text)


def millimetres(unit: str) -> float | None:
    """The millimetres in one `unit` of depth per time step, or None if it is not such a unit."""
    text = re.sub(r"/(month|mo|year|yr|a)$", "", _plain(unit))
    return next((size for spelling, size in _DEPTHS.items() if re.fullmatch(spelling, text)), None)


def daily_millimetres(unit: str) -> float | None:
    """The millimetres that a rate of one `unit` gives in a day, or None if it is not a depth per day or second."""
    text = _plain(unit)
    size = millimetres(text[:-2]) if text.endswith(("/d", "/s")) else None
    return size and size * (86_400 if text.endswith("/s") else 1)


def flow_unit(unit: str) -> str | None:
    """The standard spelling of a unit of flow or volume, or None if it is not one."""
    text = re.sub(r"/(month|mo|year|yr|a)$", "", _plain(unit))
    return next((name for spelling, name in _FLOWS.items() if re.fullmatch(spelling, text)), None)


def daily_volume(unit: str) -> tuple[str, float] | None:
    """For a rate, the unit of its totals and the amount that a rate of one gives in a day. None for an amount."""
    name = flow_unit(unit) or _plain(unit)
    if name in _DAILY_VOLUMES:
        return _DAILY_VOLUMES[name]
    if name.endswith(("/d", "/s")):
        return name[:-2], 86_400.0 if name.endswith("/s") else 1.0
    return None


def cubic_metres(unit: str) -> float | None:
    """The cubic metres in one `unit` of volume, or None if it is not such a unit."""
    text = flow_unit(unit) or re.sub(r"/(month|mo|year|yr|a)$", "", _plain(unit))
    return next((size for spelling, size in _CUBIC_METRES.items() if re.fullmatch(spelling, text)), None)


def is_unit(text: str) -> bool:
    """Whether this is a unit of depth, volume or flow that jaxhydro knows."""
    return is_depth(text) or bool(flow_unit(text))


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
