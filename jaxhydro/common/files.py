"""Writing files so that a failed or interrupted run leaves nothing that looks complete."""

import errno
import os
import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from jaxhydro.common.errors import InputError

PathLike = str | os.PathLike[str]


def size_text(size: float) -> str:
    """A number of bytes, for a message."""
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 1000:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:,.1f} TB"


def require_new(path: PathLike, overwrite: bool) -> None:
    """Refuse to replace an earlier result unless asked. An empty folder holds no result."""
    path = Path(path)
    if not overwrite and path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} already exists. Choose another name, or pass overwrite=True (--overwrite).")


def require_space(path: PathLike, size: float) -> None:
    """Refuse a write of about `size` bytes that the disk cannot hold."""
    folder = next(parent for parent in Path(path).absolute().parents if parent.exists())
    free = shutil.disk_usage(folder).free
    if size > free:
        raise InputError(f"Writing {path} needs about {size_text(size)}, but its disk has {size_text(free)} free.")


@contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a temporary name to write a file or folder to, and rename it to `path` on success.

    A folder's files are moved into an existing folder one by one, so that the user's other files there survive.
    """
    target = Path(path).resolve()
    home = target if target.is_dir() else target.parent
    partial = home / f".{target.name[:100]}.{uuid.uuid4().hex[:8]}.partial"
    try:
        home.mkdir(parents=True, exist_ok=True)
        yield partial
        _move(partial, target)
    except (OSError, RuntimeError) as error:
        # HDF5 reports a full disk as a RuntimeError with the system's words in it.
        if getattr(error, "errno", None) in (errno.ENOSPC, errno.EDQUOT) or os.strerror(errno.ENOSPC) in str(error):
            raise InputError(f"The disk filled up while writing {path}. Earlier results are unchanged.") from error
        if isinstance(error, OSError):
            raise InputError(f"Cannot write {path}: {error.strerror or error}.") from error
        raise
    finally:
        if partial.is_dir():
            shutil.rmtree(partial, ignore_errors=True)
        elif partial.exists():
            partial.unlink()


def _move(source: Path, target: Path) -> None:
    if source.is_dir() and target.is_dir():
        for child in sorted(source.iterdir()):
            _move(child, target / child.name)
    else:
        source.replace(target)
