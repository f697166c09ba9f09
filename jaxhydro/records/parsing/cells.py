"""A table's cells, found in its bytes without making a Python object of each.

pandas.read_csv is not used because it forgets line numbers, which every error here must give, and because it splits
and converts columns that a record never needs.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from jaxtyping import Bool, Int, Shaped, UInt8

from jaxhydro.common.errors import InputError
from jaxhydro.records.text import unguard_cell

COMMENT_MARKS = ("#", "!", "//", "```")
_NEWLINE, _SPACE, _QUOTE = b'\n "'
_WIDEST = 128
_KEEP = np.array([2 ** (8 * count) - 1 for count in range(9)], dtype="<u8")

Rows = Int[np.ndarray, "row"]


def tidy(cell: str) -> str:
    """A cell without its quotes and stray spaces, in one Unicode spelling."""
    cell = cell.strip()
    if len(cell) > 1 and cell[0] == cell[-1] == '"':
        cell = cell[1:-1].replace('""', '"')
    return " ".join(unicodedata.normalize("NFC", unguard_cell(cell)).replace("\ufeff", "").split())


def factorize(cells: Shaped[np.ndarray, "row"]) -> tuple[Rows, Int[np.ndarray, "kind"]]:
    """Number the distinct cells from `Cells.raw`: each row's number, and a row at which each number occurs."""
    words = cells.view("<u8").reshape(len(cells), cells.itemsize // 8)
    codes, kinds = pd.factorize(words[:, 0])
    for word in words.T[1:]:
        more, added = pd.factorize(word)
        codes, kinds = pd.factorize(codes * len(added) + more)
    rows = np.empty(len(kinds), np.int64)
    rows[codes] = np.arange(len(cells))
    return codes, rows


def groups(codes: Rows) -> list[Rows]:
    """The rows that have each code, in order."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


@dataclass(frozen=True)
class Cells:
    """The rows of a table. A row that is too short has blanks at its end."""

    file: str
    separator: str
    data: bytes
    starts: Int[np.ndarray, "cell"]
    ends: Int[np.ndarray, "cell"]
    first: Rows
    widths: Rows
    lines: Rows

    def __len__(self) -> int:
        return len(self.first)

    def take(self, rows: np.ndarray) -> Self:
        """Some of the rows."""
        return replace(self, first=self.first[rows], widths=self.widths[rows], lines=self.lines[rows])

    def cell(self, row: int, column: int) -> str:
        """One cell's text."""
        if column >= self.widths[row]:
            return ""
        index = self.first[row] + column
        return tidy(self.data[self.starts[index] : self.ends[index]].decode())

    def row(self, row: int) -> list[str]:
        """The text of each cell in a row."""
        return [self.cell(row, column) for column in range(self.widths[row])]

    def raw(self, column: int) -> Shaped[np.ndarray, "row"]:
        """A column as untidied byte strings, padded to whole 8-byte words."""
        index = np.minimum(self.first + column, len(self.starts) - 1)
        starts = self.starts[index]
        lengths = (self.ends[index] - starts) * (self.widths > column)
        longest = int(lengths.max(initial=1))
        if longest > _WIDEST:
            spans = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
            return np.array([self.data[start:end].strip() for start, end in spans], f"S{_WIDEST}")
        # Every 8 bytes of the file as one integer, so that a single gather fetches a short cell whole.
        windows: np.ndarray = np.ndarray(len(self.data) - 7, "<u8", self.data, strides=(1,))
        words = np.empty((len(self), (longest + 7) // 8), "<u8")
        for word in range(words.shape[1]):
            words[:, word] = windows[starts + 8 * word] & _KEEP.take(lengths - 8 * word, mode="clip")
        return words.view(f"S{8 * words.shape[1]}")[:, 0]

    def distinct(self, column: int) -> tuple[Rows, list[str]]:
        """A column as its distinct texts, and each row's place among them. Records repeat a few values endlessly."""
        codes, rows = factorize(self.raw(column))
        merged, texts = pd.factorize(np.array([self.cell(row, column) for row in rows.tolist()], object))
        return merged[codes], list(texts)

    def matches(self, column: int, pattern: str) -> Bool[np.ndarray, "row"]:
        """Which cells of a column match a regular expression."""
        codes, texts = self.distinct(column)
        return np.array([re.fullmatch(pattern, text, re.IGNORECASE) is not None for text in texts], bool)[codes]

    def error(self, row: int | np.integer, problem: str) -> InputError:
        """The error for a mistake in one row."""
        return InputError(f"{self.file}, line {self.lines[row]}: {problem}")


def split_cells(text: str, separator: str, file: str, first_line: int = 1) -> Cells:
    """Split text at `separator`, or at runs of blanks if it is a space. Empty lines are left out."""
    data = b"".join([b"\n", text.encode(), b"\n", bytes(_WIDEST + 8)])
    chars = np.frombuffer(data, np.uint8, len(data) - _WIDEST - 8)
    newline = chars == _NEWLINE
    quoted = _quoted(data, chars, separator) if '"' in text else None
    if separator == " ":
        ink = chars > _SPACE if quoted is None else (chars > _SPACE) | quoted
        edges = np.flatnonzero(ink[1:] != ink[:-1])
        edges += 1
        starts, ends = edges[0::2], edges[1::2]
        bounds = np.searchsorted(edges, np.flatnonzero(newline if quoted is None else newline & ~quoted), "right") // 2
    else:
        breaks = newline | (chars == ord(separator))
        edges = np.flatnonzero(breaks if quoted is None else breaks & ~quoted)
        starts, ends = edges[:-1] + 1, edges[1:]
        bounds = np.flatnonzero(newline[edges])
    rows = np.flatnonzero(bounds[1:] > bounds[:-1])
    first, widths = bounds[rows], np.diff(bounds)[rows]
    lines = rows if quoted is None else np.searchsorted(np.flatnonzero(newline), starts[first]) - 1
    cells = Cells(file, separator, data, starts, ends, first, widths, lines + first_line)
    return cells.take(np.flatnonzero(ends[first + widths - 1] - starts[first] >= widths))


def _quoted(data: bytes, chars: UInt8[np.ndarray, "byte"], separator: str) -> Bool[np.ndarray, "byte"]:
    """Which bytes lie between quotes."""
    marks = chars == _QUOTE
    inside = np.logical_xor.accumulate(marks)
    opening = np.flatnonzero(marks)[::2]
    if not inside[-1] and np.isin(chars[opening - 1], list(f'\n "{separator}'.encode())).all():
        after_breaks = chars[np.flatnonzero(inside & (chars == _NEWLINE)) + 1]
        if not np.isin(after_breaks, list(b"0123456789")).any():
            return inside
    # An inch mark or a ditto must not swallow the rows below it.
    inside[:] = False
    for cell in re.finditer(rf'(?<=[\n{re.escape(separator)}]) ?"(?:[^"\n]|"")*+"'.encode(), data):
        inside[cell.start() : cell.end()] = True
    return inside
