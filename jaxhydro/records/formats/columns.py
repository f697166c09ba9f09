"""Which columns of a table are data. Each needs evidence: its name, its unit, a legend, or being one of like sites."""

import re
from collections import Counter

import numpy as np

from jaxhydro.common.errors import InputError, listed
from jaxhydro.records.parsing.cells import factorize
from jaxhydro.records.parsing.dates import whole_numbers
from jaxhydro.records.parsing.labels import SYMBOLS, Label, parse_label, role, split_unit, unit_in, variable_in
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.notes import legend
from jaxhydro.records.parsing.numbers import MISSING_WORDS, is_number, is_text
from jaxhydro.records.parsing.quantities import is_abbreviation, other_kind, other_subject
from jaxhydro.records.parsing.timeline import time_columns
from jaxhydro.records.series import Reading
from jaxhydro.records.sources import stem
from jaxhydro.records.text import UnrecognisedError
from jaxhydro.records.units import flow_unit, is_depth, is_foreign, is_unit

PERIOD = re.compile(r"period(overwhich.*)?|(accumulation|accumulated)days|days(ofaccumulation|accumulated)")
_MODELLED = re.compile(r"(?i)sim|simulated|mod|model|modell?ed|pred|predicted|forecast|calc|calculated")
_FLOW_OF_SORTS = re.compile(r"(?i)outflow|baseflow|release|spill|(?<!storage.)volume")
_SUMMARY = re.compile(r"total|sum|mean|average|avg|median|m(in|ax)(imum)?")
_QUALIFIER = re.compile(
    r"(?i)pot|ref|reference|areal?|catchment|basin|gauged|measured|corrected|avg|average|river|stream|rate|spec(ific)?"
)
_VALUE = re.compile(r"(data|obs|result)?values?|valeur|valore?|wert|waarde|result")


def site_column_of(table: Table) -> int | None:
    """The column that names each row's site, in a long table."""
    cells, dating = table.cells, time_columns(table).values()
    named = table.with_role("site", "name")
    if "site" in table.given.values():
        return named
    others = [at for at, kind in enumerate(table.roles) if at not in dating and kind in (None, "id")]
    if named is not None and others:
        texts = [text for text in cells.distinct(named)[1] if text]
        # A wide table may have a site called Catchment, whose values are nothing like station numbers.
        measured = len(texts) > max(len(cells) / 2, 1) and all(map(is_number, texts))
        return None if measured and not _dates_repeat(table) else named
    # Under any other heading, it shows itself by dates that come more than once.
    for column in others if 1 < len(others) < 8 else []:
        if column in table.given or not _may_name_sites(table.header[column]) or table.words[column] == "measure":
            continue
        worded = table.roles[column] == "id" or is_text(cells, column)
        if worded and (_dates_repeat(table) or (column == 0 and len(cells.distinct(0)[1]) == 1)):
            return column
    return None


def _dates_repeat(table: Table) -> bool:
    dating = {*time_columns(table).values(), *(at for at, kind in enumerate(table.roles) if kind == "time")}
    dates = np.column_stack([factorize(table.cells.raw(at))[0] for at in dating])
    return len(np.unique(dates, axis=0)) < 0.75 * len(dates)


def _may_name_sites(label: str) -> bool:
    return not other_kind(label) or re.search(r"(?i)(id|code|codigo)$", label) is not None


def value_columns(table: Table, site_column: int | None, reading: Reading) -> dict[int, Label]:
    """The columns of rain, evaporation or flow, with the site, variable and unit that the table gives each."""
    cells, header = table.cells, table.header
    columns = _candidates(table, site_column)
    if not columns:
        raise UnrecognisedError(f"{cells.file} has dates but no column of values. Its columns are: {listed(header)}.")
    kinds = {at: _kind(table, at) for at in columns}
    short = [at for at in columns if not kinds[at] and is_abbreviation(header[at])]
    # TX and TN are states among states, and temperatures among other weather.
    lettered = len(short) + sum(header[at].lower() in SYMBOLS for at in columns)
    if "quantity" in kinds.values() or lettered > max(len(columns) / 2, 1):
        kinds |= dict.fromkeys(short, "quantity")
    kinds |= dict.fromkeys(_not_sites(table, [at for at in columns if not kinds[at]]), "code")
    kept = [at for at in columns if not kinds[at]]
    if not kept and reading.variable == "flow":
        kept, kinds = [at for at in columns if _FLOW_OF_SORTS.search(header[at])], {}
    # A column headed "Rain (mm)" holds values, however they are written.
    unsure = [at for at in kept if not (head := parse_label(header[at])).variable or head.site]
    words = {at for at in unsure if is_text(cells, at)}
    # If nothing at all is a number, reading on reports the first cell at fault.
    kept = [at for at in kept if at not in words] if len(words) < len(columns) else kept
    if not kept:
        raise UnrecognisedError(
            f"{cells.file} has no column of rain, evaporation or flow. It has: {listed(header, 20)}."
        )
    return _labels(table, kept, list(kinds.values()).count("quantity"), site_column is not None, reading)


def _candidates(table: Table, site_column: int | None) -> list[int]:
    """The columns that have no other purpose, and are not beside the table."""
    cells, header, dating = table.cells, table.header, time_columns(table)
    taken, located = {*dating.values(), site_column}, {"lat", "lon"} <= set(table.roles)
    columns: list[int] = []
    spacer = False
    for at, (label, kind) in enumerate(zip(header, table.roles, strict=True)):
        # Beside a column of years, WY is a site. So is Long, if there is no Lat.
        coded = (len(label) == 2 and kind == "year" and "year" in dating) or (kind in ("lat", "lon") and not located)
        if at in taken or PERIOD.fullmatch(table.words[at]):
            continue
        if not (coded or kind in (None, "id") or (kind == "site" and site_column is None)):
            continue
        if table.headed and (not label or kind == "id") and len(cells) > 2:
            steps = np.diff(whole_numbers(cells, at)[:50])
            # NO may be Norway.
            meant = kind == "id" and (len(label) > 2 or not label.isupper() or not steps.any())
            if (steps == 1).all() or (meant and not _has_fractions(table, at)):
                continue
        if not label and cells.matches(at, "").all() and (table.headed or columns):
            spacer = bool(columns)
            continue
        if not columns or not _is_beside(table, at, columns[0], spacer):
            columns.append(at)
        elif spacer and is_text(cells, at):
            break
    if {"x", "y"} <= set(table.words) and len(columns) > 2:
        pair = [table.words.index(axis) for axis in "xy"]
        if site_column is not None or all(len(cells.distinct(at)[1]) == 1 for at in pair):
            return [at for at in columns if at not in pair]
    return columns


def _is_beside(table: Table, at: int, first: int, spacer: bool) -> bool:
    """Whether a column holds notes or statistics that someone typed beside the series."""
    if table.header[at] and not spacer:
        return False
    codes, texts = table.cells.distinct(at)
    worded = any(text.lower() not in MISSING_WORDS and not is_number(text) for text in texts)
    sparse = np.array(list(map(bool, texts)))[codes].mean() < 0.5
    if table.header[at]:
        return bool(sparse and worded)
    unnamed = bool(table.header[first]) and not any(table.above[at : at + 1])
    return bool(unnamed or (sparse and (spacer or worded or is_text(table.cells, at - 1))))


def _not_sites(table: Table, columns: list[int]) -> list[int]:
    """Among other columns, their total or mean, and a long number that never changes, as a station's does not."""
    cells, sums = table.cells, [at for at in columns if _SUMMARY.fullmatch(table.words[at])]
    alike = (at for at in columns if re.fullmatch(r"\d{4,}", first := cells.cell(0, at)) and first == cells.cell(1, at))
    fixed = [at for at in alike if len(cells.distinct(at)[1]) == 1] if len(cells) > 2 else []
    fixed = [at for at in fixed if not variable_in(table.header[at]) and len(fixed) < len(columns)]
    return fixed + (sums if len(columns) - len(sums) > 1 else [])


def _has_fractions(table: Table, at: int) -> bool:
    return bool(table.cells.matches(at, r"\d*[.,]\d*[1-9]\d*").any())


def _kind(table: Table, at: int) -> str:
    label = table.header[at]
    units = [row[at].strip("()[]") for row in (table.above, *table.below) if at < len(row)]
    foreign = any(map(is_foreign, units)) and not variable_in(label)
    kind = "quantity" if foreign else other_kind(label)
    if kind == "code" and label.endswith("ID") and not variable_in(label):
        # Boise ID is a site. No identifier has a fraction.
        return "" if _has_fractions(table, at) else kind
    return kind


def _labels(table: Table, columns: list[int], quantities: int, long: bool, reading: Reading) -> dict[int, Label]:
    """The site, variable and unit that the header gives each column of values."""
    labels = _header_labels(table, columns, quantities > 0, reading)
    # A merged cell over several columns is saved as one name and some blanks.
    above = list(table.above)
    for at in range(1, len(above)):
        above[at] = above[at] or above[at - 1]
    for at, (site, variable, unit) in labels.items():
        extra = [row[at].strip("()[]") for row in table.below if at < len(row) and role(row[0]) not in ("lat", "lon")]
        group = parse_label(above[at]) if any(table.above[1:]) else Label("", "", "")
        unit = unit or next(filter(is_unit, extra), "") or group.unit
        variable = variable or next(filter(None, map(variable_in, extra)), "") or ("" if group.site else group.variable)
        if not site and table.header.count(table.header[at]) > 1 and table.headed:
            site = group.site or next((cell for cell in extra if cell and not is_unit(cell)), "")
        labels[at] = Label(site, variable, unit)
    labels = _on_evidence(table, _by_legend(table, labels), quantities, long, reading)
    for place, (at, label) in enumerate(labels.items()):
        if not label.site and not label.variable and len(labels) > 1:
            labels[at] = label._replace(site=table.header[at] or f"{stem(table.cells.file)}_{place + 1}")
    return labels


def _header_labels(table: Table, columns: list[int], mixed: bool, reading: Reading) -> dict[int, Label]:
    """Read the header as a whole: are its names variables, or sites that happen to sound like them?"""
    names = {at: table.header[at] for at in columns}
    labels = {at: parse_label(name) for at, name in names.items()}
    counts = Counter(label.variable for label in labels.values())
    for at, label in labels.items():
        # "pot evap" is not at a place called Pot, unless it must be told from another evaporation.
        if len(labels) > 1 and label.variable and counts[label.variable] == 1 and _QUALIFIER.fullmatch(label.site):
            labels[at] = label._replace(site="")
    named = [at for at, label in labels.items() if label.variable]
    bare = [at for at in named if not labels[at].site and names[at].lower() not in SYMBOLS]
    symbols = [at for at in columns if names[at].lower() in SYMBOLS]
    # Among other quantities, or with no other company, P and Q are rain and flow.
    lettered = bool(symbols) and (mixed or (len(symbols) == len(columns) and not reading.variable))
    if not bare and not lettered and len(named) <= (0 if mixed else len(columns) / 2):
        literal = [at for at, label in labels.items() if label.variable or (not label.site and len(columns) > 1)]
        return labels | {at: _as_site(names[at]) for at in literal}
    kinds = {labels[at].variable for at in named}
    if not bare and not lettered and not mixed and len(kinds) == 1:
        return {at: label._replace(variable=min(kinds)) for at, label in labels.items()}
    for at, name in names.items():
        if name.lower() in SYMBOLS and SYMBOLS[name.lower()] not in kinds:
            labels[at] = Label("", SYMBOLS[name.lower()], "")
        # Beside a plain "rain", "evap_tank" is a kind of evaporation, not a place called Tank.
        elif bare and labels[at].site and re.fullmatch(r"evap_[a-z0-9_]+", name):
            labels[at] = Label("", f"evap_{labels[at].site}", labels[at].unit)
    observed = {label.variable for label in labels.values() if not _MODELLED.fullmatch(label.site)}
    return {
        at: label
        for at, label in labels.items()
        if label.variable and not (_MODELLED.fullmatch(label.site) and label.variable in observed)
    }


def _as_site(label: str) -> Label:
    """A name such as "Rain Creek (in)", taken as a site's whatever its words."""
    name, unit = split_unit(label)
    return Label(name, "", unit) if variable_in(name) else Label(label, "", "")


def _by_legend(table: Table, labels: dict[int, Label]) -> dict[int, Label]:
    """Use lines above the table such as "RD = rain in 0.1 mm". One that describes a site says less than that."""
    notes = legend(table.preamble, table.header) if table.preamble else {}
    described = {at: notes[table.words[at]] for at in labels if table.words[at] in notes}
    found = {at: variable_in(words) for at, words in described.items() if not other_kind(words.partition(" in ")[0])}
    found = {at: variable for at, variable in found.items() if variable and len(table.header[at]) <= 5}
    if not found or len(set(found.values())) < len(found) or any(label.variable for label in labels.values()):
        return labels
    if len(described) < len(labels):
        return labels
    return {at: Label("", name, labels[at].unit or unit_in(described[at], name)) for at, name in found.items()}


def captions(table: Table) -> str:
    """The words that a narrow table repeats on its first and last rows, which may say what its values are."""
    if len(table.header) > 20:
        return ""
    ends = zip(table.cells.row(0), table.cells.row(len(table.cells) - 1), table.roles, strict=False)
    return "\n".join(first for first, last, kind in ends if first == last and kind is None and not is_number(first))


def _on_evidence(
    table: Table, labels: dict[int, Label], quantities: int, long: bool, reading: Reading
) -> dict[int, Label]:
    """Of columns whose names are not variables, those that something else vouches for."""
    file, header = table.cells.file, table.header
    if any(label.variable for label in labels.values()):
        # Evaporation from a lake may be given as a volume, which no record holds.
        volumes = [at for at, (_, name, unit) in labels.items() if name != "flow" and flow_unit(unit)]
        return {at: label for at, label in labels.items() if at not in volumes or is_depth(label.unit)} or labels
    # A level in cm beside a flow is no rain, though a depth in mm may be.
    flows = {at: label for at, label in labels.items() if flow_unit(label.unit) and not is_depth(label.unit)}
    if flows and (quantities or any(is_depth(label.unit) for label in labels.values())):
        labels = flows = flows if len(flows) > 1 else {at: label._replace(site="") for at, label in flows.items()}
    if len(values := [at for at in labels if _VALUE.fullmatch(table.words[at])]) == 1:
        labels = {values[0]: labels[values[0]]}
    names = listed(f"'{header[at] or at + 1}'" for at in labels)
    stated = reading.variable or table.with_role("variable") is not None or variable_in(table.preamble)
    stated = stated or variable_in(stem(file))
    if not stated and not flows and (subject := other_subject(f"{table.preamble}\n{stem(file)}\n{captions(table)}")):
        raise UnrecognisedError(
            f"{file} speaks of {subject.lower()}, and nothing says that {names} is rain, evaporation or flow."
        )
    if len(labels) == 1 and (flows or values or reading.variable):
        return labels
    # Among other quantities, or beside a column of sites, a name that we do not know is no site.
    cryptic = all(len(header[at]) <= 4 for at in labels)
    outnumbered = quantities > max(len(labels) / 2, 1) and not reading.variable
    if (long and len(labels) > 1) or (quantities and (cryptic or outnumbered) and labels != flows):
        raise InputError(
            f"{file}: its columns are different quantities, not sites, and nothing says which of {names} is rain, "
            f"evaporation or flow."
        )
    return labels
