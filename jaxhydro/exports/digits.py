"""Rows of dates and numbers as text, made a whole array at a time."""

import functools
from collections.abc import Iterator

import numpy as np
from jaxtyping import Float, Int, Shaped, UInt8

from jaxhydro.common.errors import InputError

Chars = UInt8[np.ndarray, "*cell char"]
"""ASCII, in which a zero byte stands for nothing."""

_ZERO, _NEWLINE = b"0\n"
# Six digits, a point and a separator fill one 8-byte word.
_WORD_DIGITS = 6


def date_stamps(days: Shaped[np.ndarray, "row"], between: bytes, after: bytes) -> Chars:
    """Zero-padded year, month and day for dates from 0000 to 9999."""
    months = days.astype("datetime64[M]")
    count = months.astype(np.int64)
    day = (days.astype("datetime64[D]") - months).astype(np.int64) + 1
    number = (count // 12 + 1970) * 10_000 + (count % 12 + 1) * 100 + day
    chars = np.tile(np.frombuffer(between.join([b"yyyy", b"mm", b"dd"]) + after, np.uint8), (len(days), 1))
    for place in (9, 8, 6, 5, 3, 2, 1, 0):
        number, digit = np.divmod(number, 10)
        chars[:, place] = digit + _ZERO
    return chars


def year_stamps(years: Int[np.ndarray, "row"]) -> Chars:
    """Years as plain numbers, each followed by a comma."""
    return _spell(years, 0, b",", b"")


def rows_text(
    stamps: Chars, values: Float[np.ndarray, "row column"], decimals: int, missing: bytes = b""
) -> np.ndarray:
    """A line for each row: its stamp, then its values between commas, rounded and without trailing zeros."""
    scaled = _scaled(values, decimals)
    if not _in_table(stamps, scaled, decimals):
        chars = _spell(scaled, decimals, b",", missing)
        chars[:, -1, -1] = _NEWLINE
        lines = np.concatenate([stamps, chars.reshape(len(stamps), -1)], axis=1)
        return np.frombuffer(lines.tobytes().translate(None, b"\0"), np.uint8)
    numbers, width = scaled.astype(np.intp), stamps.shape[1]
    words, lengths = (table.take(numbers, mode="clip") for table in _table(decimals, b","))
    words[:, -1] = _table(decimals, b"\n")[0].take(numbers[:, -1])
    lengths[:, 0] += width
    starts = _starts(lengths)
    text = np.empty(starts[-1] + 8, np.uint8)
    line_starts = starts[: -1 : numbers.shape[1]].copy()
    starts[: -1 : numbers.shape[1]] += width
    _store(text, starts[:-1], words.ravel())
    _store(text, line_starts, stamps.view(f"V{width}")[:, 0])
    return text[:-8]


def columns_text(
    stamps: Chars, values: Float[np.ndarray, "row column"], decimals: int, missing: bytes = b""
) -> Iterator[np.ndarray]:
    """What `rows_text` gives for each column alone, sharing the work that they have in common."""
    # Packing the columns first lets them be turned round within the cache.
    scaled, width = _scaled(np.ascontiguousarray(values).T, decimals), stamps.shape[1]
    if not _in_table(stamps, scaled, decimals):
        yield from (rows_text(stamps, column[:, None], decimals, missing) for column in values.T)
        return
    words, lengths = _table(decimals, b"\n")
    lines = np.empty(len(stamps), [("stamp", f"V{width}"), ("value", "<u8")])
    lines["stamp"] = stamps.view(f"V{width}")[:, 0]
    for numbers in scaled.astype(np.intp):
        lines["value"] = words.take(numbers, mode="clip")
        starts = _starts(lengths.take(numbers, mode="clip") + width)
        text = np.empty(starts[-1] + 8, np.uint8)
        _store(text, starts[:-1], lines)
        yield text[:-8]


def _scaled(values: np.ndarray, decimals: int) -> np.ndarray:
    scaled = np.multiply(values, 10.0**decimals, dtype=np.float64, order="C")
    return np.rint(scaled, out=scaled)


def _in_table(stamps: Chars, scaled: np.ndarray, decimals: int) -> bool:
    """Whether every number is in `_table`, and the stamps, unlike years, all have one length."""
    return bool(decimals < _WORD_DIGITS and stamps[0, 0] and scaled.min() >= 0 and scaled.max() < 10**_WORD_DIGITS)


def _starts(lengths: np.ndarray) -> Int[np.ndarray, "item"]:
    starts = np.zeros(lengths.size + 1, np.intp)
    np.cumsum(lengths, out=starts[1:], dtype=np.intp)
    return starts


def _store(text: np.ndarray, starts: Int[np.ndarray, "item"], items: np.ndarray) -> None:
    """Store each item whole and in order, so that the next overwrites the unused end of the last."""
    kind = f"V{items.itemsize}"
    np.ndarray(len(text) - items.itemsize + 1, kind, text, strides=(1,))[starts] = items.view(kind)


def _spell(scaled: np.ndarray, decimals: int, after: bytes, missing: bytes) -> Chars:
    """Whole numbers of 10^-decimals, digit by digit."""
    absent = np.isnan(scaled)
    size = np.abs(np.where(absent, 0, scaled))
    if size.max() >= 2.0**63:
        raise InputError(
            f"A value is too large to write with {decimals} decimals. Ask for fewer with decimals= (--decimals)."
        )
    number: np.ndarray = size.astype(np.uint32 if size.max() < 2**32 else np.uint64)
    digits = max(len(str(number.max())), decimals + 1, len(missing))
    # A place for the sign, the digits, the point and what follows. Each place is contiguous while it is filled.
    chars = np.zeros((digits + 3, *scaled.shape), np.uint8)
    chars[0], chars[-1] = (scaled < 0) * ord("-"), ord(after)
    begun = np.zeros(scaled.shape, bool)
    for place in range(digits):
        rest = number // 10
        digit = (number - rest * 10).astype(np.uint8)
        if place < decimals:
            begun |= digit > 0
            chars[-2 - place] = (digit + _ZERO) * begun
        else:
            chars[-3 - place] = (digit + _ZERO) * (True if place == decimals else number > 0)
        number = rest
    chars[-2 - decimals] = begun * np.uint8(ord("."))
    spelt = np.moveaxis(chars, 0, -1)
    spelt[absent, :-1] = np.frombuffer(missing.ljust(digits + 2, b"\0"), np.uint8)
    return spelt


@functools.cache
def _table(decimals: int, after: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The text of every number of up to six digits, left-aligned in a word, and its length."""
    chars = _spell(np.arange(10**_WORD_DIGITS), decimals, after, b"")
    lengths = np.count_nonzero(chars, axis=1).astype(np.uint8)
    words = np.zeros((len(chars), 8), np.uint8)
    words[np.arange(8) < lengths[:, None]] = chars[chars > 0]
    return words.view("<u8")[:, 0], lengths
