"""Immutable dataclasses that JAX can pass through `jit`, `vmap` and `grad`."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import Any, Self, dataclass_transform

import jax

_ALWAYS_STATIC = ("stride", "lanes", "memoryless")  # in case a user's model annotates them


def static(**options: Any) -> Any:
    """Mark a field as part of the compiled program. A new value recompiles."""
    return dataclasses.field(metadata={"static": True}, **options)


@functools.cache
def _names(kind: type) -> tuple[list[str], list[str]]:
    """The traced fields and the static ones. Found on first use: a class that Dask unpickles has none at first."""
    fields = dataclasses.fields(kind)
    fixed = [field.name for field in fields if field.metadata.get("static") or field.name in _ALWAYS_STATIC]
    return [field.name for field in fields if field.name not in fixed], fixed


@dataclass_transform(frozen_default=True, field_specifiers=(static,))
class Pytree:
    """A subclass's annotated names become its fields. It needs no decorator."""

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, eq=False)(cls)
        # Not `register_dataclass`: under it, two classes with like fields have equal tree structures,
        # and `jit` now and then runs the program of one for the other.
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[list[tuple[Any, Any]], Any]:
        traced, fixed = _names(type(self))  # type: ignore[arg-type]
        children = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in traced]
        return children, tuple(getattr(self, name) for name in fixed)

    @classmethod
    def _unflatten(cls, settings: Any, children: Iterable[Any]) -> Self:
        # Not through __init__: JAX rebuilds a tree with placeholders, which a subclass's own checks would refuse.
        node, (traced, fixed) = object.__new__(cls), _names(cls)  # type: ignore[arg-type]
        vars(node).update(zip([*traced, *fixed], [*children, *settings], strict=True))
        return node
