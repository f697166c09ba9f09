"""Keeping finished tasks on disk, so that a run that was stopped carries on where it was."""

import hashlib
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxhydro.common.errors import InputError, Unavailable
from jaxhydro.common.files import PathLike, atomic
from jaxhydro.common.version import __version__

_MANIFEST = "checkpoint.json"
_TASK_SUFFIX = ".task"

folder: ContextVar[Path | None] = ContextVar("checkpoint folder", default=None)
_reserved: ContextVar[Path | None] = ContextVar("reserved folder", default=None)


def fingerprint(inputs: Any) -> str:
    """A digest of a pytree of arrays, numbers and text."""
    leaves, structure = jax.tree.flatten(inputs)
    digest = hashlib.sha256(str(structure).encode())
    for leaf in leaves:
        if isinstance(leaf, np.ndarray | jax.Array) and leaf.dtype != object:
            digest.update(f"{leaf.dtype}{leaf.shape}".encode())
            digest.update(np.ascontiguousarray(leaf).reshape(-1).view(np.uint8).data)  # a large array is not copied
        else:
            digest.update(repr(leaf.tolist() if isinstance(leaf, np.ndarray) else leaf).encode() + b"\0")
    return digest.hexdigest()[:32]


def checkpoint_for(out: Path) -> Path:
    """Where a command keeps its checkpoints: beside its output."""
    return Path(f"{out.resolve()}.checkpoint")


@contextmanager
def reserved(path: PathLike | None, *inputs: Any) -> Iterator[None]:
    """Claim a folder for the checkpoints of one job, and clear it when the job succeeds.

    `inputs` is all that decides the job's result. Inside another job, or with no path, this does nothing.
    """
    if path is None or _reserved.get() is not None:
        yield
        return
    path = Path(path)
    _claim(path, {"jaxhydro": __version__, "jax": jax.__version__, "inputs": fingerprint(inputs)})
    resumed, token = any(path.glob(f"*{_TASK_SUFFIX}")), _reserved.set(path)
    try:
        yield
    except BaseException as error:
        # After a mistake the inputs will change, so what was kept could never be used.
        mistake = isinstance(error, InputError) and not isinstance(error, Unavailable) and not resumed
        if mistake or not any(path.glob(f"*{_TASK_SUFFIX}")):
            _clear(path)
        raise
    finally:
        _reserved.reset(token)
    _clear(path)


@contextmanager
def checkpointed(path: PathLike | None, *inputs: Any) -> Iterator[None]:
    """Keep the tasks of every engine run inside this block, in `path` or in the folder of an enclosing job."""
    with reserved(path, *inputs):
        token = folder.set(_reserved.get())
        try:
            yield
        finally:
            folder.reset(token)


def _claim(path: Path, manifest: dict[str, str]) -> None:
    advice = "Delete it to start again, or choose another folder."
    if (path / _MANIFEST).is_file():
        try:
            found = dict(json.loads((path / _MANIFEST).read_bytes()))
        except (ValueError, TypeError) as error:
            raise InputError(f"The checkpoint in {path} is damaged. {advice}") from error
        for package in ("jaxhydro", "jax"):
            if found.get(package) != manifest[package]:
                versions = f"{package} {found.get(package)}, and this is {manifest[package]}"
                raise InputError(f"The checkpoint in {path} was made by {versions}. {advice}")
        if found != manifest:
            raise InputError(f"The checkpoint in {path} is from a run with different inputs. {advice}")
    elif path.exists() and (not path.is_dir() or any(each.suffix != ".partial" for each in path.iterdir())):
        raise InputError(f"{path} holds something other than a checkpoint. Choose a new or empty folder.")
    else:
        with atomic(path / _MANIFEST) as partial:
            partial.write_text(json.dumps(manifest))


def _clear(path: Path) -> None:
    for each in [*path.glob(f"*{_TASK_SUFFIX}"), *path.glob(".*.partial"), path / _MANIFEST]:
        each.unlink(missing_ok=True)
    with suppress(OSError):  # the user has put something of their own there
        path.rmdir()


class FinishedTasks:
    """The finished tasks of one engine run. Their names carry a digest of the run, so two runs never mix."""

    def __init__(self, path: Path, run: Any) -> None:
        self._path, self._run = path, fingerprint(run)

    def _file(self, replicates: range, years: range) -> Path:
        return self._path / f"{self._run}-{replicates.start}-{replicates.stop}-{years.start}-{years.stop}{_TASK_SUFFIX}"

    def fetch(self, replicates: range, years: range) -> list[np.ndarray] | None:
        """A task's arrays, or None if it must be computed. The archive's checksums catch a damaged file."""
        try:
            with self._file(replicates, years).open("rb") as file, np.load(file) as arrays:
                return [arrays[name] for name in arrays.files]
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            return None

    def put(self, replicates: range, years: range, arrays: list[np.ndarray]) -> None:
        with atomic(self._file(replicates, years)) as partial, partial.open("wb") as file:
            np.savez(file, *arrays)
