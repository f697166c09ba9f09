"""Numbers as people write them. The decimal mark is settled from the whole table, never cell by cell."""

import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Float

from jaxhydro.records.parsing.cells import Cells, Rows, factorize

MISSING_WORDS = {
    *("", "na", "n/a", "#n/a", "<na>", "n.a.", "nan", "null", "none", "missing", "m", "nd"),
    *("-", "--", "---", "–", "—", ".", "?", "*"),
}
MISSING_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -9999.99, -99999.0)
_TRACE_WORDS = {"t", "tr", "trace"}
_OTHER_MARK = {".": ",", ",": "."}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{other} '’]\d{{3}})+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, other in _OTHER_MARK.items()
}

Values = Float[np.ndarray, "row"]


def to_number(text: str, decimal: str) -> float | None:
    """The number in a cell, or None if it holds none."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").replace("–", "-")
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):
        text = "-" + (text[:-1] if text.endswith("-") else text[1:-1])
    if not _NUMBER[decimal].fullmatch(text):
        return None
    return float(re.sub(f"[{_OTHER_MARK[decimal]} '’]", "", text).replace(",", "."))


def is_number(text: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return to_number(text, ".") is not None or to_number(text, ",") is not None


def is_text(cells: Cells, column: int) -> bool:
    """Whether a column holds words and no number at all."""
    if is_number(cells.cell(0, column)) or is_number(cells.cell(len(cells) - 1, column)):
        return False
    texts = cells.distinct(column)[1]
    return not any(map(is_number, texts)) and any(text.lower() not in MISSING_WORDS for text in texts)


def numbers(cells: Cells, columns: Mapping[int, str], decimal: str | None = None) -> list[Values]:
    """The numbers in some columns, given by place and name, with NaN where a cell is marked as missing."""
    if decimal == "." or (decimal is None and cells.separator != ";"):
        try:
            return [_plain(cells.raw(column)) for column in columns]
        except ValueError:
            pass
    distinct = {column: cells.distinct(column) for column in columns}
    mark = decimal or _decimal_mark(cells, list(distinct.values()))
    parsed = []
    for column, (codes, texts) in distinct.items():
        values = np.empty(len(texts))
        for code, text in enumerate(texts):
            value = _value(text, mark)
            if value is None or np.isinf(value):
                hint = f" The decimal mark in this table is '{mark}'." if value is None and is_number(text) else ""
                raise cells.error(
                    np.argmax(codes == code),
                    f"'{text[:40]}' in column '{columns[column]}' is not a number.{hint} Mend it or leave it blank.",
                )
            values[code] = value
        parsed.append(without_codes(values)[codes])
    return parsed


def _value(text: str, decimal: str) -> float | None:
    if text.lower() in MISSING_WORDS or (text.startswith("-") and to_number(text, ".") in MISSING_CODES):
        return np.nan
    return 0.0 if text.lower() in _TRACE_WORDS else to_number(text, decimal)


def _plain(raw: np.ndarray) -> Values:
    """The usual case, at speed. Raises ValueError if any cell needs a closer look."""
    codes, rows = factorize(raw) if raw.itemsize == 8 else (slice(None), slice(None))
    texts = np.strings.strip(raw[rows], b' "')
    values = np.where((texts == b"") | (texts == b"NA") | (texts == b"null"), b"nan", texts).astype(float)
    if np.isinf(values).any() or b"_" in texts.tobytes() or raw.itemsize > 64:
        raise ValueError("Python takes more for a number than a table should hold, and a long cell may be cut short")
    return without_codes(values)[codes]


def without_codes(values: Values) -> Values:
    """The same array, with NaN in place of -999 and the like."""
    negative = np.flatnonzero(values < 0)
    if len(negative):
        values[negative[np.isin(values[negative].round(2), MISSING_CODES)]] = np.nan
    return values


def _decimal_mark(cells: Cells, columns: Sequence[tuple[Rows, list[str]]]) -> str:
    votes = {".": 0, ",": 0}
    doubtful = None
    for codes, texts in columns:
        for code, text in enumerate(texts):
            point, comma = to_number(text, "."), to_number(text, ",")
            # A missing-value code is often typed with a point whatever the rest of the table uses.
            if (point is None) != (comma is None) and point not in MISSING_CODES:
                votes["," if point is None else "."] += 1
            elif point != comma and comma is not None and doubtful is None:
                doubtful = (int(np.argmax(codes == code)), text)
    if any(votes.values()) or doubtful is None:
        return max(votes, key=lambda mark: votes[mark])
    row, text = doubtful
    if cells.separator == "," or ("." in text and cells.separator != ";"):
        return "."
    raise cells.error(
        row,
        f"'{text}' could be {to_number(text, '.'):g} or {to_number(text, ','):g}, and no other cell settles it. "
        "Give the decimal mark with decimal='.' or decimal=',' (--decimal).",
    )
