"""What the table reader needs to be told about an agency's format."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

from jaxhydro.records.parsing.layout import Table


@dataclass(frozen=True)
class Description:
    """Columns are named as `squash` spells them, and their meanings are written as in `columns=`."""

    name: str = ""
    header: str = ""
    """Columns that together tell the format from any other table."""
    columns: Mapping[str, str] = field(default_factory=dict)
    """The values. Of two for one variable, the first is read. With no variable, the notes or the rows give it."""
    roles: Mapping[str, str] = field(default_factory=dict)
    kinds: Mapping[str, str] = field(default_factory=dict)
    """What a long table's rows hold, by a pattern for their cells in the columns `kind_by`, joined with spaces."""
    kind_by: str = ""
    rivals_by: str = ""
    """The column that tells apart two series of one variable at one site."""
    notes: str = ""
    """A pattern that the notes must have, if anyone's table might have that header."""
    site: str = ""
    """Where the site's name is if no column has it: keys of the notes, between bars, for `fact`."""
    site_in_name: str = ""
    """A pattern whose first group finds the site in the file's name."""
    place: str = ""
    """A pattern with the groups `lat` and `lon`, for notes that do not give them by key."""
    failed: tuple[str, str] | None = None
    """A column of quality codes, and a pattern for those that make a daily value missing."""
    trace: float | None = None
    """The number that stands for a trace of rain."""
    stamped: str = ""
    """Whether a time of day marks the "start" or the "end" of its reading."""
    era5: bool = False
    opening: re.Pattern[str] | None = None
    """For a format whose header is absent or will not split: how its text begins."""
    table: Callable[[str, str], Table] | None = None
    """With `opening`, what finds the table, given the text and the file's name."""


PLAIN = Description()
