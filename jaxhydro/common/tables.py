"""Row labels for tables that users look things up in."""

from collections.abc import Iterable, Mapping
from itertools import product
from typing import Any

import pandas as pd


def row_index(levels: Mapping[str, Any], keys: Iterable[tuple[Any, ...]] | None = None) -> pd.MultiIndex:
    """Rows for `keys`, or for every combination of the levels.

    The levels keep their own order. pandas would sort them, and then warn at each look-up that the rows are unsorted.
    """
    indexes = [pd.Index(labels).unique() for labels in levels.values()]
    labels = pd.DataFrame(list(product(*levels.values()) if keys is None else keys), columns=list(levels))
    codes = [index.get_indexer(labels[name]) for name, index in zip(levels, indexes, strict=True)]
    return pd.MultiIndex(indexes, codes, names=list(levels))
