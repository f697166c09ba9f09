"""What the lines above a table say of it: facts by key, the meaning of each column, and the code for a gap."""

import re

from jaxhydro.records.parsing.labels import squash
from jaxhydro.records.parsing.numbers import to_number

_GAP = re.compile(
    r"(?im)(?:missing(?: data)?(?: values?)?(?: code| are indicated by| is)?|no[ _]?data(?:[ _]value)?|fill[ _]?value)"
    r"[ \t\"]*[:=,;(]?[ \t\"]*(-\d+(?:\.\d+)?|9{3,}(?:\.\d+)?)(?!\d)"
)


def fact(notes: str, *keys: str) -> str:
    """The value of the first of these keys, from lines such as "# Station: Oakey" or "station,id,99001"."""
    lines = notes.replace('"', "")
    for key in keys:
        spelt = r"[\W_]*?".join(key.split())
        if match := re.search(rf"(?im)^[# \t]*{spelt}\.?(?: ?\(.*?\))? *[:=;,\t|] *([^;\t|\n]*)", lines):
            return match[1].strip(" ,")
    return ""


def legend(notes: str, names: list[str]) -> dict[str, str]:
    """What lines such as "RD = rain in 0.1 mm" say that some columns hold, by the squashed name."""
    wanted = set(map(squash, names))
    lines = re.findall(r"(?m)^[#! \t]*(?:\d+-\d+ +)?(\w{1,12})[ \t]*(?:[:=]| - )[ \t]*(\S.*)", notes)
    return {squash(name): words for name, words in lines if squash(name) in wanted}


def gap_codes(notes: str) -> list[float]:
    """The numbers that the notes declare to mean a gap."""
    return [code for text in _GAP.findall(notes) if (code := to_number(text, ".")) is not None]
