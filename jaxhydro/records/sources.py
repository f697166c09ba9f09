"""From what the user names (files, folders, patterns, archives) to the files inside."""

import glob
import gzip
import io
import os
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from jaxhydro.common.errors import InputError
from jaxhydro.common.files import size_text
from jaxhydro.records.text import MOST_BYTES, check_bytes, read_bytes
from jaxhydro.records.web import download, is_address, public_name

MOST_FILES = 200_000
MOST_EXPANDED = 2_000_000_000
MOST_RATIO = 200
_ALWAYS_SMALL = 20_000_000
_DATA = (".csv", ".tsv", ".met", ".p51", ".dly", ".rdb", ".sdt", ".xlsx", ".xls", ".nc", ".zip", ".gz")
_NEVER_DATA = (".md", ".pdf", ".png", ".jpg", ".html", ".doc", ".docx", ".toml", ".json", ".py", ".ipynb", ".r", ".ini")


class Source(NamedTuple):
    """A file to read. One that merely lay in a folder, and has no name that promises data, is `optional`."""

    name: str
    optional: bool = False
    address: str = ""
    """Where to download it from. This may hold a key, so messages use the name."""


def source_at(name: str) -> Source:
    """The file at a path or a web address."""
    return Source(public_name(name), address=name) if is_address(name) else Source(os.path.expanduser(name))


def stem(file: str) -> str:
    """A file's name without its folder or extensions, or the name of a workbook's sheet."""
    if sheet := re.search(r", sheet '(.*)'$", file):
        return sheet[1]
    return Path(file.removesuffix(".gz")).stem


def find_files(source: Any) -> list[Source]:
    """The files that a path, a folder, a pattern such as *.csv, or a list of them stands for."""
    named = [source] if isinstance(source, str | os.PathLike) else source
    if isinstance(named, Iterator | set):
        named = sorted(named, key=str)
    if not isinstance(named, list | tuple) or not all(isinstance(path, str | os.PathLike) for path in named):
        table = ' Write it with to_csv, and read that file, as in jh.read(path, variable="flow", unit="GL").'
        hint = table if hasattr(source, "to_csv") else ""
        raise InputError(f"jh.read takes a file, a folder or a list of them, not {type(source).__name__}.{hint}")
    if not named or "" in named:
        raise InputError("No file was named. Give a file, a folder or a list of them.")
    found: dict[str, Source] = {}
    for name in map(os.fspath, named):
        if is_address(name):
            found[name] = source_at(name)
            continue
        name = os.path.expanduser(name)
        for path in [name] if os.path.exists(name) else sorted(glob.glob(name)) or [name]:
            for file in _walk(path) if os.path.isdir(path) else [Source(path), *_note_beside(path)]:
                found.setdefault(os.path.abspath(file.name), file)
    return list(found.values())


def _walk(folder: str) -> list[Source]:
    found: list[Source] = []
    for parent, folders, names in os.walk(folder):
        folders[:] = sorted(name for name in folders if not name.startswith((".", "__")))
        found += filter(None, (_listed(os.path.join(parent, name)) for name in sorted(names)))
        if len(found) > MOST_FILES:
            raise InputError(f"{folder} holds more than the limit of {MOST_FILES:,} files. Name a folder inside it.")
    if not found:
        raise InputError(f"The folder {folder} holds no data files.")
    return found


def _listed(path: str) -> Source | None:
    name = os.path.basename(path).lower()
    if name.startswith((".", "~$", "readme", "licen", "metadaten_")) or name.endswith(_NEVER_DATA):
        return None
    # ERA5 comes as a zip with a file for each kind of variable.
    return Source(path, optional=not name.endswith(_DATA) or name.startswith("data_stream-"))


def _note_beside(path: str) -> list[Source]:
    """The Bureau puts a station's coordinates in a note next to its data."""
    note = re.sub(r"(IDCJAC\d{4}_\w+)_Data\d*\.csv$", r"\1_Note.txt", path)
    return [Source(note, optional=True)] if note != path and os.path.isfile(note) else []


def is_netcdf(start: bytes) -> bool:
    """Whether a file that begins with these bytes is NetCDF."""
    return start.startswith((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"))


def unpack(source: Source) -> Iterator[tuple[Source, bytes | None]]:
    """A file's bytes, or those of each file in it if it is an archive. NetCDF stays on disk, and comes as None."""
    if not source.address and is_netcdf(read_bytes(source.name, 4)):
        yield source, None
        return
    total = 0
    whole = download(source.address) if source.address else read_bytes(source.name)
    for member, data in _expand(source, whole, depth=0):
        total += len(data)
        _check_expansion(source.name, total, total)
        yield member, data


def _expand(source: Source, data: bytes, depth: int) -> Iterator[tuple[Source, bytes]]:
    name = source.name
    if not data.startswith((b"PK\x03\x04", b"PK\x05\x06", b"\x1f\x8b")):
        yield source, data
        return
    if depth > 2:
        raise InputError(f"{name} is an archive nested too deeply in others. Unpack it first.")
    try:
        if data.startswith(b"\x1f\x8b"):
            most = min(max(MOST_RATIO * len(data), _ALWAYS_SMALL), MOST_BYTES)
            expanded = gzip.GzipFile(fileobj=io.BytesIO(data)).read(most + 1)
            if len(expanded) > most:
                raise InputError(
                    f"{name} expands to more than the limit of {size_text(most)} for its size. Unpack it first."
                )
            yield from _expand(source, expanded, depth + 1)
            return
        archive = zipfile.ZipFile(io.BytesIO(data))
        members = sorted(archive.infolist(), key=lambda member: member.filename)
        _check_expansion(name, sum(member.file_size for member in members), len(data))
        if "xl/workbook.xml" in archive.namelist():
            yield source, data
            return
        if {"[Content_Types].xml", "mimetype"} & set(archive.namelist()):
            raise InputError(f"{name} is an office document that jaxhydro cannot read. Save it as xlsx or CSV.")
        files = [
            (member, _listed(f"{name}/{PurePosixPath(member.filename)}")) for member in members if not member.is_dir()
        ]
        if not any(file for _, file in files) or len(files) > MOST_FILES:
            raise InputError(f"{name} must hold from 1 to {MOST_FILES:,} data files.")
        for member, file in files:
            if file:
                check_bytes(member.file_size, file.name)
                with archive.open(member) as stream:
                    # Reading no more than was declared keeps the check above honest.
                    yield from _expand(file, stream.read(member.file_size), depth + 1)
    except (zipfile.BadZipFile, zlib.error, OSError, EOFError, RuntimeError) as error:
        raise InputError(
            f"{name} is a damaged or locked archive ({error}). Download it again, or unpack it first."
        ) from error


def _check_expansion(name: str, expanded: int, packed: int) -> None:
    if expanded > MOST_EXPANDED or expanded > max(MOST_RATIO * packed, _ALWAYS_SMALL):
        raise InputError(
            f"{name} would expand to {size_text(expanded)}. The limit is {MOST_RATIO} times an archive's size, and "
            f"{size_text(MOST_EXPANDED)}. If you trust it, unpack it first."
        )
