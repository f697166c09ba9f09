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
    if len(cells) and cells[0] == cells[-1] and (words == words[0]).all():
        return np.zeros(len(cells), np.int64), np.zeros(1, np.int64)
    codes, kinds = pd.factorize(words[:, 0], size_hint=1024)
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
        start, end = self._cell_span(row, column)
        return tidy(self.data[start:end].decode())

    def row(self, row: int) -> list[str]:
        """The text of each cell in a row."""
        return [self.cell(row, column) for column in range(self.widths[row])]

    def raw(self, column: int) -> Shaped[np.ndarray, "row"]:
        """A column as untidied byte strings, padded to whole 8-byte words."""
        starts, lengths = self._column_spans(column)
        longest = int(lengths.max(initial=1))
        if longest > _WIDEST:
            spans = zip(starts.tolist(), (starts + lengths).tolist(), strict=True)
            return np.array([self.data[start:end].strip() for start, end in spans], f"S{_WIDEST}")
        # A window at every byte of the file, so that a single gather fetches each cell whole, with what follows it.
        size = (longest + 7) // 8 * 8
        cells = np.ndarray(len(self.data) - size + 1, f"S{size}", self.data, strides=(1,))[starts]
        words = cells.view("<u8").reshape(len(cells), size // 8)
        for word in range(int(lengths.min(initial=longest)) // 8, size // 8):
            words[:, word] &= _KEEP.take(lengths - 8 * word if word else lengths, mode="clip")
        return cells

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

    def _cell_span(self, row: int, column: int) -> tuple[int, int]:
        return self.starts[self.first[row] + column], self.ends[self.first[row] + column]

    def _column_spans(self, column: int) -> tuple[Rows, Rows]:
        """Where each cell of a column starts, and its length."""
        index = self.first + column
        starts = self.starts.take(index, mode="clip")
        lengths = self.ends.take(index, mode="clip") - starts
        if column:
            lengths[self.widths <= column] = 0
        return starts, lengths


class _AlignedCells(Cells):
    """Here `first` is the byte at which each row begins, and `starts` and `ends` are the columns' places in a row."""

    def _cell_span(self, row: int, column: int) -> tuple[int, int]:
        return self.first[row] + self.starts[column], self.first[row] + self.ends[column]

    def _column_spans(self, column: int) -> tuple[Rows, Rows]:
        start, end = (self.starts[column], self.ends[column]) if column < len(self.starts) else (0, 0)
        return self.first + start, np.full(len(self), end - start)


def split_cells(text: str, separator: str, file: str, first_line: int = 1) -> Cells:
    """Split text at `separator`, or at runs of blanks if it is a space. Empty lines are left out."""
    data = b"".join([b"\n", text.encode(), b"\n", bytes(_WIDEST + 8)])
    chars = np.frombuffer(data, np.uint8, len(data) - _WIDEST - 8)
    newline = chars == _NEWLINE
    quoted = _quoted(data, chars, separator) if '"' in text else None
    if separator == " ":
        ink = chars > _SPACE if quoted is None else (chars > _SPACE) | quoted
        if quoted is None and (aligned := _aligned(data, ink, file, first_line)):
            return aligned
        edges = np.flatnonzero(ink[1:] != ink[:-1])
        edges += 1
        starts, ends = edges[0::2].copy(), edges[1::2].copy()
        bounds = np.searchsorted(edges, np.flatnonzero(newline if quoted is None else newline & ~quoted), "right") // 2
        filled = bounds[1:] > bounds[:-1]
    else:
        breaks = newline | (chars == ord(separator))
        edges = np.flatnonzero(breaks if quoted is None else breaks & ~quoted)
        starts, ends = edges[:-1] + 1, edges[1:]
        bounds = np.flatnonzero(newline.take(edges))
        filled = np.diff(edges.take(bounds) - bounds) > 0
    first, widths = bounds[:-1], np.diff(bounds)
    rows = np.flatnonzero(filled)
    kept = slice(len(rows)) if len(rows) == 0 or rows[-1] == len(rows) - 1 else rows
    lines = rows if quoted is None else np.searchsorted(np.flatnonzero(newline), starts[first[kept]]) - 1
    return Cells(file, separator, data, starts, ends, first[kept], widths[kept], lines + first_line)


def _aligned(data: bytes, ink: Bool[np.ndarray, "byte"], file: str, first_line: int) -> Cells | None:
    """The cells of a table whose columns are right-aligned on lines of one length, as SILO's are. Otherwise None."""
    length = data.index(b"\n", 1)
    rows = (len(ink) - 1) // length
    if length < 2 or ink[1 + rows * length :].any() or data[length : rows * length + 1 : length] != b"\n" * rows:
        return None
    after = ink[: rows * length] > ink[1 : rows * length + 1]
    ends = np.flatnonzero(after[:length])
    breaks = np.count_nonzero(np.frombuffer(data, np.uint8, rows * length, 1) == _NEWLINE)
    if len(ends) == 0 or breaks != rows or (after[length:] != after[:-length]).any():
        return None
    starts = np.append(0, ends[:-1] + 1)
    first = 1 + length * np.arange(rows)
    return _AlignedCells(file, " ", data, starts, ends, first, np.full(rows, len(ends)), first_line + np.arange(rows))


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
