"""CSV that is safe to open in a spreadsheet."""

import pandas as pd

from jaxhydro.common.files import PathLike, atomic
from jaxhydro.records.text import guard_cell


def write_table(frame: pd.DataFrame, path: PathLike) -> None:
    """Write a table as CSV in which no text can run as a formula. An index is kept unless it only numbers the rows."""
    numbered = frame.index.names == [None] and pd.api.types.is_integer_dtype(frame.index)
    table = frame.copy() if numbered else frame.reset_index(allow_duplicates=True)
    names = [" ".join(map(str, name)).strip() if isinstance(name, tuple) else name for name in table.columns]
    table.columns = pd.RangeIndex(len(names))
    for column in table:
        if not pd.api.types.is_numeric_dtype(table[column]):
            table[column] = (
                table[column].astype(object).map(lambda cell: guard_cell(cell) if isinstance(cell, str) else cell)
            )
    with atomic(path) as partial:
        table.to_csv(partial, index=False, header=[guard_cell(str(name)) for name in names], lineterminator="\r\n")
