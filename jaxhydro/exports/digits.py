"""Rows of dates and numbers as text, a whole array at a time. Formatting value by value is a hundred times slower."""

import functools

import numpy as np
from jaxtyping import Float, Int, Shaped, UInt8

from jaxhydro.common.errors import InputError

Chars = UInt8[np.ndarray, "*cell char"]
"""ASCII, in which a zero byte stands for nothing."""

_ZERO, _NEWLINE = b"0\n"
# Six digits, a point and a separator fill one 8-byte word.
_WORD_DIGITS = 6


def date_stamps(days: Shaped[np.ndarray, "row"], between: bytes, after: bytes) -> Chars:
    """Zero-padded year, month and day for dates from 0001 to 9999."""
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
    scaled = np.multiply(values, 10.0**decimals, dtype=np.float64, order="C")
    np.rint(scaled, out=scaled)
    if decimals < _WORD_DIGITS and scaled.min() >= 0 and scaled.max() < 10**_WORD_DIGITS and stamps[0, 0]:
        return _from_table(stamps, scaled.astype(np.intp), decimals)
    chars = _spell(scaled, decimals, b",", missing)
    chars[:, -1, -1] = _NEWLINE
    lines = np.concatenate([stamps, chars.reshape(len(stamps), -1)], axis=1)
    return np.frombuffer(lines.tobytes().translate(None, b"\0"), np.uint8)


def _spell(scaled: np.ndarray, decimals: int, after: bytes, missing: bytes) -> Chars:
    """Whole numbers of 10^-decimals, digit by digit."""
    absent = np.isnan(scaled)
    size = np.abs(np.where(absent, 0, scaled))
    if size.max() >= 2.0**63:
        raise InputError(
            f"A value is too large to write with {decimals} decimals. Ask for fewer with decimals= (--decimals)."
        )
    number = size.astype(np.uint32 if size.max() < 2**32 else np.uint64)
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


def _from_table(stamps: Chars, numbers: Int[np.ndarray, "row column"], decimals: int) -> np.ndarray:
    """Store a whole word for each cell, in order, so that the next cell overwrites the unused end of the last."""
    rows, width = stamps.shape
    last, sizes = _table(decimals, b"\n")
    lengths = sizes.take(numbers)
    lengths[:, 0] += width
    ends = np.zeros(numbers.size + 1, np.intp)
    np.cumsum(lengths, out=ends[1:], dtype=np.intp)
    text = np.empty(ends[-1] + 8, np.uint8)

    def store(places: np.ndarray, items: np.ndarray) -> None:
        np.ndarray(len(text) - items.itemsize + 1, f"V{items.itemsize}", text, strides=(1,))[places] = items.view(
            f"V{items.itemsize}"
        )

    leading = np.ascontiguousarray(stamps).view(f"V{width}")[:, 0]
    if numbers.shape[1] == 1:
        lines = np.empty(rows, [("stamp", f"V{width}"), ("value", "<u8")])
        lines["stamp"], lines["value"] = leading, last.take(numbers[:, 0])
        store(ends[:-1], lines)
    else:
        words = _table(decimals, b",")[0].take(numbers)
        words[:, -1] = last.take(numbers[:, -1])
        starts = ends[:-1].reshape(numbers.shape).copy()
        starts[:, 0] += width
        store(starts.ravel(), words.ravel())
        store(starts[:, 0] - width, leading)
    return text[:-8]
