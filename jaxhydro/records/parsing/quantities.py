"""Names of columns and titles that are not rain, evaporation or flow: identifiers, codes and other quantities."""

import functools
import re
import unicodedata

from jaxhydro.records.parsing.labels import brackets, parse_label, split_unit, variable_in
from jaxhydro.records.units import is_foreign, is_unit

# No place is called these.
_SURELY = re.compile(
    r"t(max|min|avg|ave|mean|air|dew|obs|2m|as)|(max|min|mean|air|avg)(t|temp)|temp(max|min|avg|mean)?|\w*temperat\w+"
    r"|radn|radiation|srad|humidity|humidite|humedad|(air)?pressure|windspeed|sunshine|dewpoint|swe|snwd|snowfall|snowdepth|dayl"
    r"|conductivity|salinity|turbidity|sediment|concentration|velocity|waterlevel|wasserstand|waterstand|vodostaj"
    r"|anomaly|anomalies|moisture|(rain|rainy|wet)days|duration|probability|percentile|cumulative|accumulation"
)
# These may be part of a place's name, as in Wind River, so they count only alone.
_QUANTITY = re.compile(
    r"height|elev|altitude|capacity|area|wind|direction|snow|solar|vp|vpd|rh|ph|demand|nivel|niveau|hauteur|cota|pegel"
    r"|index|alti|schnee|neige|nieve|dowy|julian|weekday|"
    r"week|season|quarter|minutes?|decimalyear|decyear|easting|northing|soi|nino\d*|ipo|pdo"
)
# These count after a place's name too, as in "Hume storage".
_OF_A_PLACE = re.compile(r"stage|levels?|elevation|storage|volume|release|spill|outflow|baseflow")
_CODE = re.compile(
    r"id|ids|uuid|code|codes|cd|codigo|flags?|qc|qa|qn|qf|quality|qual|qualifiers?|status|symbol|sym|grade|approval"
    r"|attributes|type|method|count|souid|eor|version|percent|pct|validation|indicator"
)
# Beside "rain" or "flow", these make it something else: flow_max, rain days, precipitation source.
_NOT_THE_AMOUNT = re.compile(
    r"max|min|maximum|minimum|peak|highest|lowest|days|hours|hrs|sd|std|stdev|err|error|uncertainty|source|normal"
    r"|cum|cumul|accum|accumulated|ytd|intensity|frac|fraction|ratio|rank|prob|cover|time|date|number|form"
)
_MODIFIER = re.compile(
    r"max|min|mean|avg|average|daily|monthly|total|air|water|gauge|gage|soil|relative|depth|of|on"
    r"|ground|catchment|basin|station|m|ft|cm|km2|c|f|\d+"
)
# Short names for weather, which are also states, initials and towns.
_ABBREVIATIONS = re.compile(
    r"speed|frost|head|cloud|sun|alt|load|"
    r"t|t[gnxmad]|t[mnx]k|[upf][gxnm]|ws|wd|u2|rs|rn|ss|sq|sd|sx|pp|cc|hu|ff|fx|h|w|wl|ec|do"
)
_TITLES = re.compile(
    r"(?i)\b(\w*temperatur\w*|(water|course|river|lake|storage|sea) levels?|groundwater|ga[u]?ge height|storage volume"
    r"|humidity|sunshine|wind ?speed|snow ?depth|snow water|conductivity|turbidity|air frost|wasserstand"
    r"|t(max|min|mean))\b"
)


def _words(label: str) -> list[str]:
    name = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.sub(r"[(\[].*?[)\]]", " ", split_unit(label)[0]))
    words = re.findall(r"[a-z0-9]+", unicodedata.normalize("NFKD", name).encode("ascii", "ignore").decode().lower())
    return words[:-1] if len(words) > 1 and is_unit(words[-1]) else words


@functools.lru_cache(maxsize=4096)
def other_kind(label: str) -> str:
    """Whether a name shows its column to hold a "code" or another "quantity". Otherwise ""."""
    words, named = _words(label), bool(variable_in(label))
    if not words or (len(words) == 1 and len(label) == 2 and label.isupper()):
        return ""
    if _CODE.fullmatch(words[-1]) or re.fullmatch("q[cnf]|flag|quality", words[0]):
        return "code"
    if (
        any(map(_SURELY.fullmatch, words))
        or "snow water" in " ".join(words)
        or (not named and any(map(is_foreign, brackets(label))))
    ):
        return "quantity"
    if named:
        rest = _words(parse_label(label).site)
        wrong = [word for word in rest if _NOT_THE_AMOUNT.fullmatch(word)]
        return "quantity" if (wrong and (rest[-1] in wrong or len(rest) == len(wrong))) or "%" in label else ""
    core = [word for word in words if not _MODIFIER.fullmatch(word)]
    if len(words) > 1 and re.search(r"_\w+$", label) and is_foreign(label.rpartition("_")[2]) and len(words[-1]) > 2:
        return "quantity"
    alone = bool(core) and all(_QUANTITY.fullmatch(word) or is_abbreviation(word) for word in core)
    return (
        "quantity"
        if (alone and any(map(_QUANTITY.fullmatch, core)))
        or (_OF_A_PLACE.fullmatch("".join(core[-1:])) and (len(core) == 1 or core[-1] == words[-1]))
        else ""
    )


def is_abbreviation(label: str) -> bool:
    """Whether a name is a usual short one for weather or water level, as TX is. It might still be a site's."""
    return _ABBREVIATIONS.fullmatch(label.lower()) is not None


def other_subject(title: str) -> str:
    """The other quantity that a title speaks of, if any."""
    match = _TITLES.search(title.replace("_", " "))
    return match[0] if match else ""
