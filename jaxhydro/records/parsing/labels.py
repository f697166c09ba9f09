"""What the words in a header mean."""

import functools
import re
import unicodedata
from typing import NamedTuple

from jaxhydro.records.units import is_unit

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
    "evap": r"evap|evaporation|evapotranspiration|pet|eto|et0|epan",
    "flow": r"flows?|streamflow|inflows?|discharge|runoff",
}
# These could as well be the names of sites, so the rest of the header decides.
SYMBOLS = {"p": "rain", "pr": "rain", "pan": "evap", "e": "evap", "et": "evap", "q": "flow"}
_FILLER = r"daily|monthly|annual|yearly|total|amount|depth|mean|observed|obs|values?|data|series|pan|in|at|of"
_KINDS = r"fao_?56|asce|syn|comb|lake|penman|potential|actual|m(lake|pot|act|wet)|morton(_[a-z]+)?"
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")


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
    found = {_variable(word) for word in re.split(r"[\W_]+", text)} - {""}
    return found.pop() if len(found) == 1 else ""


def unit_in(text: str) -> str:
    """The unit that a title states, as in "Rain (inches)", "rain in inches" or "Units: ML/d"."""
    stated = re.findall(r"(?i)\b(?:in|units?\W*) *([a-z][\w/³-]+)", text)
    return next((unit for unit in [*_BRACKETS.findall(text), *stated] if len(unit) > 1 and is_unit(unit)), "")


def parse_label(label: str) -> Label:
    """Take apart a name such as "Dalby", "Rain (mm)", "flow_cfs", "evap_fao56" or "041522 rainfall"."""
    unit = next((inner for inner in _BRACKETS.findall(label) if is_unit(inner)), "")
    name = re.sub(rf"\s*[(\[]{re.escape(unit)}[)\]]", "", label).strip() if unit else label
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


def _variable(word: str) -> str:
    return next((name for name, pattern in _VARIABLES.items() if re.fullmatch(pattern, word.lower())), "")


def _is_filler(word: str) -> bool:
    return bool(_variable(word) or re.fullmatch(_FILLER, word.lower()))
