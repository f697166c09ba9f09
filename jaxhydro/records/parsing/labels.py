"""What the words in a header mean."""

import functools
import re
import unicodedata
from typing import NamedTuple

from jaxhydro.records.units import daily_volume, flow_unit, is_depth, is_unit, resembles_unit

_ROLES = {
    "date": r"(obs|observation|reading|start|end)?dates?(time)?(utc|local)?|dateandtime|timestamp|datum|fecha"
    r"|yyyymm(dd)?|ddmmyyyy|mmddyyyy|yearmonth|monthyear|messdatum(beginn)?|validtime|aaaammjj|"
    r"representativ(tdygn|manad)",
    "time": r"time|period|hour|hr|hh|hhmm|hora|heure|stunde|uhrzeit",
    "year": r"(water|calendar|hydro|hydrological)?(years?|yr)|yyyy|wy|jahr|annee|anno|anos?",
    "month": r"month|mon|mo|mth|mnth|monat|mois|mes(es?)?",
    "day": r"day|dd|dy|dayofmonth|tag|jour|giorno|dia",
    "doy": r"doy|jday|yday|dayofyear|julianday",
    "site": r"(site|station|stn|gauge|gage|location|catchment)(id|no|num|number|code)?"
    r"|bureauofmeteorologystationnumber|stationsid|staid|monitoringlocationid|numposte|codestation|"
    r"postos?|esta(cion|cao)(codigo)?",
    "name": r"(site|station|stn|gauge|gage|location)?name",
    "id": r"id|code|number|no|index|row|unnamed\d+",
    "lat": r"lat(itude)?(dd|deg|degrees|[ns])?|declatva",
    "lon": r"(lon|long|lng|longitude)(dd|deg|degrees|[ew])?|declongva",
    "variable": r"variable|element|param(eter)?(name)?|sensortype|datatype",
    "unit": r"units?(ofmeasure|name|symbol)?|einheit|unite|unidade?",
    "replicate": r"replicate|reali[sz]ation",
    "remark": r"(.*(quality|flag|comment|remark)s?|notes?|qc|qual)(code)?",
}
_VARIABLES = {
    "rain": r"rain|rainfall|precip|precipitation|prcp|prec|ppt|pcp|niederschlag|pluie|pioggia|lluvia"
    r"|pr[eé]cipitations?|precipitaci[oó]n|precipita[cç][aã]o|precipitazion[ei]|chuva|neerslag|nedb[oø]r|nederbörd(smängd)?"
    r"|niederschlagsh(ö|oe)he|padavine|opad|prectot(corr)?",
    "evap": r"evap|evaporation|evapotranspiration|pet|eto|et0|refet|referenceet|epan|etp|verdunstung"
    r"|[eé]vaporation|evaporaci[oó]n|verdamping",
    "flow": r"flows?|streamflow|inflows?|discharge|runoff|qobs|abfluss|durchfluss|d[eé]bit|caudal|vaz[aã]o"
    r"|portata|afvoer|debiet|pretok|vannf[oø]ring|vattenföring|przep[lł]yw",
}
# These could as well be the names of sites, so the rest of the header decides.
SYMBOLS = {"p": "rain", "pr": "rain", "rr": "rain", "pan": "evap", "e": "evap", "et": "evap", "q": "flow"}
_FILLER = (
    r"daily|monthly|annual|yearly|total|amount|depth|mean|observed|obs|values?|data|series|pan|in|at|of|sum|increment"
)
_KINDS = r"fao(_?56)?|asce|syn|comb|lake|penman|potential|actual|m(lake|pot|act|wet)|morton(_[a-z]+)?"
_BRACKETS = re.compile(r"[(\[（]([^()\[\]（）]*)[)\]）]")
_STATED = re.compile(rf"(?i){_BRACKETS.pattern}|\b(?:in|units?\W*) *((?:tenths of (?:a )?|0\.0?1 ?)?[a-z][\w/³-]+)")
_UNIT_KEY = re.compile(r"(?i)^[^:=;,\t|]*(?:unit|einheit|unidad|eenheid)[^:=;,\t|]*[:=;,\t|]+(.*)")
_OTHER_SUBJECT = re.compile(r"(?i)\b(?:elev|elevation|altitude|datum|height|level|stage|capacity|snow|snowfall)\b")


class Label(NamedTuple):
    """A column's name taken apart. Each part is "" if the name does not give it."""

    site: str
    variable: str
    unit: str


UNSAID = Label("", "", "")


@functools.lru_cache(maxsize=4096)
def squash(label: str) -> str:
    """A name in lower case, without brackets, accents, spaces or punctuation."""
    return re.sub(r"[^a-z0-9]", "", unicodedata.normalize("NFKD", _BRACKETS.sub("", label)).lower())


@functools.lru_cache(maxsize=4096)
def role(label: str) -> str | None:
    """What a column is for, if it is not a column of values: "date", "year", "site", "lat" and so on."""
    word = squash(label)
    return next((name for name, pattern in _ROLES.items() if re.fullmatch(pattern, word)), None)


@functools.lru_cache(maxsize=256)
def variable_in(text: str) -> str:
    """The variable that a title or file name speaks of, if it speaks of only one."""
    found = _variables_in(text)
    return found.pop() if len(found) == 1 else ""


@functools.lru_cache(maxsize=64)
def unit_in(text: str, variable: str = "") -> str:
    """The unit that a title gives a variable, or any, as in "Rain (inches)", "rain in inches" or "Units: ML/d"."""
    general = ""
    for line in text.split("\n"):
        start = 0
        for match in _STATED.finditer(line):
            unit = _leading_unit(line[match.start(2) :]) if match[2] else match[1]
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
    return general or _unit_in_passing(text, variable)


def _leading_unit(text: str) -> str:
    """The longest run of words at the start that is a unit, as in "cubic feet per second (mean)"."""
    words = re.split(r"[,;\t|\"(]|\. ", text, maxsplit=1)[0].split()[:5]
    runs = (" ".join(words[:count]).rstrip(".:)") for count in range(len(words), 0, -1))
    return next(filter(is_unit, runs), "")


def _unit_in_passing(text: str, variable: str) -> str:
    """A unit after a key such as "Unit of measure:", or a rate of flow anywhere, which can be nothing else."""
    found = []
    for line in text.split("\n"):
        if (keyed := _UNIT_KEY.match(line[:200])) and not _OTHER_SUBJECT.search(line):
            found.append(_leading_unit(keyed[1].strip(' "[(').rstrip(' ")]')))
        elif variable in ("", "flow"):
            starts = (word.start() for word in re.finditer(r"(?i)\b(m\W{0,2}[3³]|ft|c[fum]|[mg]?l\b|mega|lit)", line))
            units = (_leading_unit(line[start : start + 60]) for start in starts)
            found += [unit for unit in units if flow_unit(unit) and daily_volume(unit)][:1]
    suited = [unit for unit in found if unit and (variable in ("", "flow") or is_depth(unit))]
    return suited[0] if len({flow_unit(unit) or unit for unit in suited}) == 1 else ""


def brackets(label: str) -> list[str]:
    """What a name has in brackets."""
    return _BRACKETS.findall(label)


def split_unit(label: str) -> tuple[str, str]:
    """A name without its unit in brackets, and that unit."""
    inners = brackets(label)
    unit = next((inner for test in (is_unit, resembles_unit) for inner in inners if test(inner)), "")
    return re.sub(rf"\s*[(\[（]{re.escape(unit)}[)\]）]", "", label).strip() if unit else label, unit


@functools.lru_cache(maxsize=4096)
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
    for count in (7, 5, 3, 1):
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


@functools.lru_cache(maxsize=4096)
def _variable(word: str) -> str:
    return next((name for name, pattern in _VARIABLES.items() if re.fullmatch(pattern, word.lower())), "")


def _is_filler(word: str) -> bool:
    return bool(_variable(word) or re.fullmatch(_FILLER, word.lower()))
