"""The one place where a user's file becomes text."""

import codecs
import re
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxhydro.common.errors import InputError, notify
from jaxhydro.common.files import PathLike, size_text

MOST_BYTES = 500_000_000
_FILTERS = threading.Lock()
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_CONTROL = re.compile("[\x00-\x08\x0e-\x19\x1b-\x1f]")
_FORMULA = re.compile(r"'*(\s*[=+\-@]|[\t\r\n])")
_WINDOWS = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}


class UnrecognisedError(InputError):
    """A file that holds no record at all, as opposed to a record with a mistake in it."""


def read_text(path: PathLike) -> str:
    """A text file in UTF-8, UTF-16 or Windows-1252, with no byte-order mark and with \\n for every line end."""
    return decode(read_bytes(path), str(path))


def read_bytes(path: PathLike, first: int = -1) -> bytes:
    """A file's bytes, or only its `first` few, with a clear error if it is absent or too large."""
    file = Path(path).expanduser()
    try:
        if file.is_dir():
            raise InputError(f"{path} is a folder, and a file is needed here.")
        if file.exists() and not file.is_file():
            raise InputError(f"{path} is not an ordinary file. Save the data to a file first.")
        if first < 0:
            check_bytes(file.stat().st_size, str(path))
        with file.open("rb") as stream:
            return stream.read(first)
    except FileNotFoundError:
        raise InputError(f"{path} does not exist. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from error


def check_bytes(size: int, name: str) -> None:
    """Refuse a file that is too large to be a station record."""
    if size > MOST_BYTES:
        raise InputError(f"{name} is {size_text(size)}, above the limit of {size_text(MOST_BYTES)}. Split it by site.")


def decode(data: bytes, name: str) -> str:
    """The text in `data`, which came from the file called `name`."""
    wide = _wide_encoding(data)
    start = data[:8192].decode(wide or "latin-1", errors="replace")
    if len(_CONTROL.findall(start)) > len(start) / 50:
        raise UnrecognisedError(f"{name} is a binary file, not text that jaxhydro can read. Save it as CSV or xlsx.")
    try:
        text = data.decode(wide or "utf-8")
    except UnicodeDecodeError:
        if wide:
            raise InputError(f"{name} is damaged or cut short: it is not valid {wide.upper()}.") from None
        # Byte by byte, since a UTF-8 file that was edited on Windows may hold both.
        text = data.decode("utf-8", errors="surrogateescape")
        if re.search("[\udc80-\udcff]{3}", text):
            notify(f"{name} was read as Windows-1252. If its names look wrong, save it as UTF-8.")
        text = text.translate(_WINDOWS)
    # Old DOS programs end a file with Ctrl-Z, and fixed-width exports pad with NUL.
    text = text.lstrip("\ufeff").rstrip("\x1a").replace("\x00", " ")
    if not text or text.isspace():
        raise UnrecognisedError(f"{name} is empty.")
    return text.replace("\r\n", "\n").replace("\r", "\n") if "\r" in text else text


def _wide_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return encoding
    # With no mark, UTF-16 shows itself by a zero beside nearly every Latin letter or digit.
    even, odd = data[0:1000:2], data[1:1000:2]
    if odd.count(0) > 0.7 * len(odd) and not even.count(0):
        return "utf-16-le"
    if even.count(0) > 0.7 * len(even) and not odd.count(0):
        return "utf-16-be"
    return None


@contextmanager
def ignoring_warnings(**which: Any) -> Iterator[None]:
    """Silence a library's warnings about a file. The filters belong to the whole process, so threads take turns."""
    with _FILTERS, warnings.catch_warnings():
        warnings.filterwarnings("ignore", **which)
        yield


def guard_cell(text: str) -> str:
    """Text for a CSV cell, with an apostrophe in front if a spreadsheet would otherwise run it as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_cell(text: str) -> str:
    """The text that `guard_cell` was given."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
