"""Writing files so that a failed or interrupted run leaves nothing that looks complete."""

import errno
import glob
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import psutil

from jaxhydro.common.errors import InputError, Unavailable

PathLike = str | os.PathLike[str]


def size_text(size: float) -> str:
    """A number of bytes, for a message."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def require_new(path: PathLike, overwrite: bool, folder: bool = False, inputs: Iterable[PathLike] = ()) -> None:
    """Refuse to replace an earlier result unless asked. An empty folder holds no result."""
    path = Path(path)
    if path.is_file() and any(Path(each).is_file() and path.samefile(each) for each in inputs):
        raise InputError(f"{path} is an input of this run, and would be replaced. Choose another name.")
    if folder and path.is_file():
        raise InputError(f"{path} is a file, and the results need a folder.")
    if (
        not overwrite
        and path.exists()
        and (not path.is_dir() or any(each.suffix != ".partial" for each in path.iterdir()))
    ):
        raise InputError(f"{path} already exists. Choose another name, or pass overwrite=True (--overwrite).")


def require_space(path: PathLike, size: float) -> None:
    """Refuse a write of about `size` bytes that the disk cannot hold."""
    folder = next(parent for parent in Path(path).absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if size > free:
        raise Unavailable(f"Writing {path} needs about {size_text(size)}, but its disk has {size_text(free)} free.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name to write a file or folder to, and rename it to `path` on success.

    A folder's files are moved into an existing folder one by one, so that the user's other files there survive.
    """
    target = Path(path).resolve()
    home = target if target.is_dir() else target.parent
    stem = f".{target.name[:100]}."
    partial = home / f"{stem}{os.getpid()}-{uuid.uuid4().hex[:8]}.partial"
    try:
        home.mkdir(parents=True, exist_ok=True)
        for left in home.glob(f"{glob.escape(stem)}*-*.partial"):  # by a run that was killed
            if (owner := left.name[len(stem) :].split("-")[0]).isdigit() and not psutil.pid_exists(int(owner)):
                remove(left)
        yield partial
        _move(partial, target)
    except (OSError, RuntimeError) as error:
        # HDF5 reports a full disk as a RuntimeError with the system's words in it.
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or os.strerror(errno.ENOSPC) in str(error):
            raise Unavailable(f"The disk filled up while writing {path}. Earlier results are unchanged.") from error
        if isinstance(error, OSError):
            raise Unavailable(f"Cannot write {path}: {error.strerror or error}.") from error
        raise
    finally:
        remove(partial)


def remove(path: Path) -> None:
    """Delete a file or a folder, if it is there."""
    with suppress(OSError):
        shutil.rmtree(path) if path.is_dir() else path.unlink()


def _move(source: Path, target: Path) -> None:
    if source.is_dir() and target.is_dir():
        for child in sorted(source.iterdir()):
            _move(child, target / child.name)
    else:
        source.replace(target)


def beside(folder: Path, name: str) -> Path:
    """A path from a study file, which is relative to that file and may have been typed on Windows."""
    return folder / Path(name.replace("\\", "/")).expanduser()
