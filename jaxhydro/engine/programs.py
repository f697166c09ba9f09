"""Traced programs, kept on disk between commands.

JAX's own cache spares a compilation, but is looked up only after tracing and lowering, which take longer than most
commands' work. So commands also keep what those give, by the shapes of the arguments and the package's source.
"""

import hashlib
import io
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxhydro.common.errors import InputError
from jaxhydro.common.files import atomic

_PACKAGE = Path(__file__).parents[1]
_DIGEST_BYTES = 32
_folder: ContextVar[Path | None] = ContextVar("folder of programs", default=None)


@contextmanager
def kept_in(folder: Path | None) -> Iterator[None]:
    token = _folder.set(folder)
    try:
        yield
    finally:
        _folder.reset(token)


@cache
def _source() -> bytes:
    """All that a trace depends on, apart from its arguments."""
    digest = hashlib.sha256(repr((sys.version, jax.__version__, np.__version__)).encode())
    for path in sorted(_PACKAGE.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.digest()


def _kept(folder: Path, key: Any, make: Callable[[], Any]) -> Any:
    """What `make` gave the last time. A missing or damaged entry is made again, and a full disk costs only time."""
    name = io.BytesIO()
    pickler = pickle.Pickler(name)
    pickler.fast = True  # so that equal keys give equal bytes, whichever of their parts are one object
    pickler.dump(key)
    path = folder / hashlib.sha256(_source() + name.getvalue()).hexdigest()
    with suppress(OSError):
        held = path.read_bytes()
        if hashlib.sha256(held[_DIGEST_BYTES:]).digest() == held[:_DIGEST_BYTES]:
            return pickle.loads(held[_DIGEST_BYTES:])
    held = pickle.dumps(made := make())
    with suppress(OSError, InputError), atomic(path) as partial_file:
        partial_file.write_bytes(hashlib.sha256(held).digest() + held)
    return made


class Program:
    """`jax.jit` of one of the package's own functions. Keyword arguments are static, and must be named here."""

    def __init__(self, function: Callable[..., Any], *static: str, **options: Any) -> None:
        self.jitted = jax.jit(function, static_argnames=static, **options)
        self._function, self._options = function, options
        self._loaded: dict[Any, Any] = {}
        self._locks: dict[Any, threading.Lock] = {}

    def __call__(self, *arguments: Any, **static: Any) -> Any:
        if (folder := _folder.get()) is None:
            return self.jitted(*arguments, **static)
        leaves, tree = jax.tree.flatten(arguments)
        program, result = self._once(self._load, folder, tree, leaves, static)
        return jax.tree.unflatten(result, program(*leaves))

    def eval_shape(self, *arguments: Any) -> Any:
        if (folder := _folder.get()) is None:
            return self.jitted.eval_shape(*arguments)
        leaves, tree = jax.tree.flatten(arguments)
        return self._once(self._shapes, folder, tree, leaves, {})

    def _once(self, make: Callable[..., Any], folder: Path, tree: Any, leaves: list[Any], static: Any) -> Any:
        types = tuple(map(_type, leaves))
        key = make.__name__, tree, types, tuple(static.items()), jax.config.jax_enable_x64  # type: ignore[attr-defined]
        if key not in self._loaded:
            with self._locks.setdefault(key, threading.Lock()):  # or each thread would trace it
                if key not in self._loaded:
                    name = self._function.__module__, self._function.__qualname__, jax.default_backend()
                    shapes = [jax.ShapeDtypeStruct(shape, dtype, weak_type=weak) for shape, dtype, weak in types]
                    self._loaded[key] = make(partial(_kept, folder, (name, key)), tree, shapes, static)
        return self._loaded[key]

    def _shapes(self, kept: Callable[..., Any], tree: Any, shapes: list[Any], static: Any) -> Any:
        def traced() -> Any:
            leaves, result = jax.tree.flatten(self.jitted.eval_shape(*jax.tree.unflatten(tree, shapes)))
            return list(map(_type, leaves)), result

        types, result = kept(traced)
        return jax.tree.unflatten(
            result, [jax.ShapeDtypeStruct(size, dtype, weak_type=weak) for size, dtype, weak in types]
        )

    def _load(self, kept: Callable[..., Any], tree: Any, shapes: list[Any], static: Any) -> Any:
        def traced() -> Any:
            structures = []

            def flat(*leaves: Any) -> list[Any]:
                leaves, structure = jax.tree.flatten(self._function(*jax.tree.unflatten(tree, leaves), **static))  # type: ignore[assignment]
                structures.append(structure)
                return list(leaves)

            return jax.export.export(jax.jit(flat))(*shapes).serialize(), structures[0]

        # Read back even when it is new, so that the first command and later ones share one compilation.
        module, result = kept(traced)
        exported = jax.export.deserialize(module)

        def call(*leaves: Any) -> Any:
            return exported.call(*leaves)

        call.__name__ = self._function.__name__  # which names its entry in JAX's cache
        return jax.jit(call, **self._options), result


def _type(leaf: Any) -> tuple[tuple[int, ...], np.dtype, bool]:
    dtype = jax.dtypes.canonicalize_dtype(leaf.dtype if hasattr(leaf, "dtype") else type(leaf))
    return np.shape(leaf), dtype, getattr(leaf, "weak_type", type(leaf) in (int, float))
