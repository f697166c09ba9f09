"""The columns of a table that the user, or the description of its format, names."""

from dataclasses import replace

from jaxhydro.common.errors import listed
from jaxhydro.records.choices import ROLES, NotChosenError, chosen, chosen_values, meaning, names_values
from jaxhydro.records.formats.description import PLAIN, Description
from jaxhydro.records.formats.rows import kind_columns
from jaxhydro.records.parsing.labels import UNSAID, Label, parse_label, split_unit, variable_in
from jaxhydro.records.parsing.layout import Table
from jaxhydro.records.parsing.notes import fact
from jaxhydro.records.parsing.quantities import is_abbreviation, other_kind
from jaxhydro.records.series import Reading
from jaxhydro.records.sources import stem
from jaxhydro.records.text import UnrecognisedError
from jaxhydro.records.units import flow_unit, is_depth, is_unit


def with_roles(table: Table, reading: Reading, form: Description) -> Table:
    """The table with the roles that the description and the user give its columns."""
    given: dict[int, str | None] = {at: form.roles[word] for at, word in enumerate(table.words) if word in form.roles}
    own = {at: word.lower() if word.lower() in ROLES else None for at, word in chosen(table.header, reading).items()}
    given = {at: kind for at, kind in given.items() if kind not in own.values()} | own
    return replace(table, given=given) if given else table


def named_columns(table: Table, site_column: int | None, reading: Reading, form: Description) -> dict[int, Label]:
    """The columns of values, if the user or the format's description names them."""
    file, known = table.cells.file, {at: meaning(word) for at, word in (table.meanings or {}).items()}
    for name, word in form.columns.items():
        label = meaning(word) if word else UNSAID
        if (at := table.column(name)) is not None:
            known[at] = label._replace(unit=split_unit(table.header[at])[1] or label.unit)
    if own := chosen_values(table.header, reading):
        return _chosen_labels(table, own, known, site_column is not None or form is not PLAIN)
    if names_values(reading) and not kind_columns(table, form):
        raise NotChosenError(file, table.header, reading)
    if not known and (form.columns or table.meanings is not None):
        raise UnrecognisedError(
            f"{file} is {form.name} data with no rain, evaporation or flow. It has: {listed(table.header, 20)}."
        )
    if any(not label.variable for label in known.values()) and not kind_columns(table, form):
        subject = fact(table.preamble, "parametertype name", "parameter type name", "parameter", "parameter name")
        if subject and not variable_in(subject):
            raise UnrecognisedError(f"{file} holds {subject}, which is not rain, evaporation or flow.")
        known = {at: label._replace(variable=variable_in(subject)) for at, label in known.items()}
    best: dict[tuple[str, str], int] = {}
    for at, label in known.items():
        # Evaporation from a lake may be given as a volume, which no record holds.
        if label.variable in ("flow", "") or not label.unit or is_depth(label.unit):
            other = best.setdefault(label[:2], at)
            if other != at and form.columns and _count(table, at) > _count(table, other):
                best[label[:2]] = at
    labels = {at: known[at] for at in best.values()}
    # A record has one unit of flow, and Source gives the same flows as rates and as volumes.
    unit = next((flow_unit(label.unit) for label in labels.values() if label.variable == "flow"), None)
    return {at: label for at, label in labels.items() if label.variable != "flow" or flow_unit(label.unit) == unit}


def _count(table: Table, column: int) -> int:
    return int((~table.cells.matches(column, r"|-9{2,}([.,]\d*)?")).sum())


def _chosen_labels(table: Table, own: dict[int, Label], known: dict[int, Label], one_site: bool) -> dict[int, Label]:
    """Fill in the site and unit that the user left unsaid. A name is a site's only among other sites."""
    kinds = [label.variable for label in own.values()]
    others = [name for name, kind in zip(table.header, table.roles, strict=True) if kind is None]
    wide = not one_site and len(set(kinds)) == 1 and not any(other_kind(name) == "quantity" for name in others)
    wide = wide and not any(parse_label(name).variable and not parse_label(name).site for name in others)
    wide = wide and sum(map(is_abbreviation, others)) <= max(len(others) / 2, 1)
    labels = {}
    for at, (site, variable, unit) in own.items():
        head, name = known.get(at) or parse_label(table.header[at]), split_unit(table.header[at])[0]
        if not site and kinds.count(variable) > 1:
            site = head.site or name or f"{stem(table.cells.file)}_{at + 1}"
        elif not site and (
            wide
            or (at in known and not other_kind(name))
            or (head.variable and len(kinds) > 1 and not one_site and not other_kind(name))
        ):
            site = head.site
        below = (row[at].strip("()[]") for row in table.below if at < len(row))
        labels[at] = Label(site, variable, unit or head.unit or next(filter(is_unit, below), ""))
    return labels
