"""What the words in a header mean."""

import functools
import re
import unicodedata
from typing import NamedTuple

from jaxhydro.records.units import is_unit, resembles_unit

_ROLES = {
    "date": r"(obs|observation|reading|start|end)?dates?(time)?(utc|local)?|dateandtime|timestamp|datum|fecha"
    r"|yyyymm(dd)?|ddmmyyyy|mmddyyyy|yearmonth|monthyear",
    "time": r"time|period|hour",
    "year": r"(water|calendar|hydro|hydrological)?(years?|yr)|yyyy|wy|jahr|annee|anno|ano",
    "month": r"month|mon|mo|mth|monat|mois|mese?",
    "day": r"day|dd|dy|dayofmonth|tag|jour|giorno|dia",
    "doy": r"doy|jday|yday|dayofyear|julianday",
    "site": r"(site|station|stn|gauge|gage|location|catchment)(id|no|num|number|code)?"
    r"|bureauofmeteorologystationnumber",
    "name": r"(site|station|stn|gauge|gage|location)?name",
    "id": r"id|code|number|no|index|row|unnamed\d+",
    "lat": r"lat(itude)?(dd|deg|degrees|[ns])?|declatva",
    "lon": r"(lon|long|lng|longitude)(dd|deg|degrees|[ew])?|declongva",
    "variable": r"variable|element|parameter",
    "unit": r"units?",
    "replicate": r"replicate|reali[sz]ation",
    "remark": r"(.*(quality|flag|comment|remark)s?|notes?|qc|qual)(code)?",
}
_VARIABLES = {
    "rain": r"rain|rainfall|precip|precipitation|prcp|prec|ppt|pcp|niederschlag|pluie|pioggia|lluvia",
    "evap": r"evap|evaporation|evapotranspiration|pet|eto|et0|refet|referenceet|epan",
    "flow": r"flows?|streamflow|inflows?|discharge|runoff",
}
# These could as well be the names of sites, so the rest of the header decides.
SYMBOLS = {"p": "rain", "pr": "rain", "pan": "evap", "e": "evap", "et": "evap", "q": "flow"}
_FILLER = r"daily|monthly|annual|yearly|total|amount|depth|mean|observed|obs|values?|data|series|pan|in|at|of"
_KINDS = r"fao_?56|asce|syn|comb|lake|penman|potential|actual|m(lake|pot|act|wet)|morton(_[a-z]+)?"
_BRACKETS = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]")
_STATED = re.compile(rf"(?i){_BRACKETS.pattern}|\b(?:in|units?\W*) *((?:tenths of (?:a )?|0\.0?1 ?)?[a-z][\w/³-]+)")
_OTHER_SUBJECT = re.compile(r"(?i)\b(?:elev|elevation|altitude|datum|height|level|stage|capacity|snow|snowfall)\b")


class Label(NamedTuple):
    """A column's name taken apart. Each part is "" if the name does not give it."""

    site: str
    variable: str
    unit: str


@functools.lru_cache(maxsize=4096)
def squash(label: str) -> str:
    """A name in lower case, without brackets, accents, spaces or punctuation."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", _BRACKETS.sub("", label)).lower())


@functools.lru_cache(maxsize=4096)
def role(label: str) -> str | None:
    """What a column is for, if it is not a column of values: "date", "year", "site", "lat" and so on."""
    word = squash(label)
    return next((name for name, pattern in _ROLES.items() if re.fullmatch(pattern, word)), None)


def variable_in(text: str) -> str:
    """The variable that a title or file name speaks of, if it speaks of only one."""
    found = _variables_in(text)
    return found.pop() if len(found) == 1 else ""


def unit_in(text: str, variable: str = "") -> str:
    """The unit that a title gives a variable, or any, as in "Rain (inches)", "rain in inches" or "Units: ML/d"."""
    general = ""
    for line in text.split("\n"):
        start = 0
        for match in _STATED.finditer(line):
            unit = match[1] or match[2] or ""
            if len(unit) < 2 or not is_unit(unit):
                continue
            # The words since the last unit say what this one measures, which may be the gauge's height.
            *others, subject = _OTHER_SUBJECT.split(line[start : match.start()])
            start, named = match.end(), _variables_in(subject)
            if named and (not variable or variable.split("_")[0] in named):
                return unit
            # Rain and evaporation share a unit unless the title gives each its own.
            if not general and ("flow" not in {*named, variable} if named else not others):
                general = unit
    return general


def split_unit(label: str) -> tuple[str, str]:
    """A name without its unit in brackets, and that unit."""
    inners = _BRACKETS.findall(label)
    unit = next((inner for test in (is_unit, resembles_unit) for inner in inners if test(inner)), "")
    return re.sub(rf"\s*[(\[（]{re.escape(unit)}[)\]）]", "", label).strip() if unit else label, unit


def parse_label(label: str) -> Label:
    """Take apart a name such as "Dalby", "Rain (mm)", "flow_cfs", "evap_fao56" or "041522 rainfall"."""
    name, unit = split_unit(label)
    symbol, *rest = re.split(r"[\s_]+", name, maxsplit=1)
    if symbol.lower() in SYMBOLS and rest and not unit and is_unit(rest[0]):
        name, unit = symbol, rest[0]
    if name.lower() in SYMBOLS and (unit or len(name) > 1):
        return Label("", SYMBOLS[name.lower()], unit)
    # Words alternate with what separates them, so that a site's name can be put back as it was written.
    parts = re.split(r"([\s_.,:()\[\]]+)", name)
    variable = variable_in(name)
    while len(parts) > 1 and not parts[-1]:
        parts = parts[:-2]
    for count in (5, 3, 1):
        suffix = "".join(parts[-count:])
        if (
            not unit
            and len(parts) >= count
            and is_unit(suffix)
            and (variable or len(parts) == count or len(suffix) > 1)
        ):
            if variable or (len(parts) == count and len(suffix) > 1):
                unit, parts = suffix, parts[:-count]
            elif len(parts) > count and suffix.lower() not in ("in", "cm", "points"):
                return Label(name, "", suffix)
    words = [at for at in range(0, len(parts), 2) if parts[at] and not _is_filler(parts[at])]
    if not words:
        return Label("", variable, unit)
    if not variable:
        return Label(name, "", unit)
    site = "".join(parts[words[0] : words[-1] + 1])
    kind = re.sub(r"\W+", "_", site.lower())
    return (
        Label("", f"evap_{kind}", unit)
        if variable == "evap" and re.fullmatch(_KINDS, kind)
        else Label(site, variable, unit)
    )


def _variables_in(text: str) -> set[str]:
    return {_variable(word) for word in re.split(r"[\W_]+", text)} - {""}


def _variable(word: str) -> str:
    return next((name for name, pattern in _VARIABLES.items() if re.fullmatch(pattern, word.lower())), "")


def _is_filler(word: str) -> bool:
    return bool(_variable(word) or re.fullmatch(_FILLER, word.lower()))
