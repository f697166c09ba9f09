"""A model as users get it from `to_jax`: with names for its series and for its parameters."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float, Int

from jaxhydro.common.errors import InputError, unknown
from jaxhydro.core.model import Block, Model, Wrapper, next_block
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static


class Layout(NamedTuple):
    """Which variable and site each entry of a model's series axis is."""

    series: tuple[tuple[str, str], ...]
    sites: tuple[str, ...]

    def split(self, values: Float[Array, "... series"]) -> dict[str, Float[Array, "... site"]]:
        """Each variable with its sites in the record's order, and NaN where a site lacks it."""
        position, found = {key: index for index, key in enumerate(self.series)}, {}
        for variable in dict.fromkeys(variable for variable, _ in self.series):
            columns = np.array([position.get((variable, site), -1) for site in self.sites])
            if columns[0] >= 0 and (np.diff(columns) == 1).all():
                found[variable] = values[..., columns[0] : columns[-1] + 1]  # a slice costs less than picking
            else:
                present = np.expand_dims(columns >= 0, tuple(range(values.ndim - 1)))
                found[variable] = jnp.where(present, values[..., np.maximum(columns, 0)], jnp.nan)
        return found


class _Tables:
    """A model's whole-number arrays, as part of its structure. They compare by value, as `jit` needs."""

    def __init__(self, arrays: list[np.ndarray | None]) -> None:
        self.arrays = arrays
        parts = (b"-" if each is None else f"{each.dtype}{each.shape}".encode() + each.tobytes() for each in arrays)
        self._digest = hashlib.sha256(b"".join(parts)).hexdigest()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Tables) and other._digest == self._digest

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"tables {self._digest}"


class NamedModel(Model):
    """A fit's model, from `fit.to_jax`. Its leaves are its `parameters`, so `jax.grad` takes it whole.

    Whole-number tables, which have no gradient, are part of its structure instead.
    """

    parameters: dict[str, Array]
    layout: Layout = static()
    names: tuple[str, ...] = static(repr=False)  # of each leaf of the model inside, in order
    structure: Any = static(repr=False)
    tables: _Tables = static(repr=False)

    @classmethod
    def of(cls, model: Model, layout: Layout) -> Self:
        leaves, names = jax.tree.leaves(model), _names(model)
        tables = [None if jnp.issubdtype(jnp.result_type(each), jnp.inexact) else np.asarray(each) for each in leaves]
        real = {
            name: jnp.asarray(each) for name, each, table in zip(names, leaves, tables, strict=True) if table is None
        }
        return cls(real, layout, tuple(names), jax.tree.structure(model), _Tables(tables))

    @property
    def series(self) -> tuple[tuple[str, str], ...]:
        """The variable and site of each entry on a block's series axis.

        Example:
            >>> model.series[0]
            ('rain', 'Gauge A')
        """
        return self.layout.series

    def with_parameters(self, changes: Mapping[str, ArrayLike]) -> Self:
        """This model with some of its `parameters` replaced.

        Args:
            changes: new values by name. Each is broadcast to the shape of the old.

        Returns:
            A new model.

        Example:
            >>> model.with_parameters({"table.phi": model.parameters["table.phi"] + 0.1})
        """
        parameters = dict(self.parameters)
        for name, value in changes.items():
            if name not in parameters:
                raise unknown("parameter", name, parameters)
            old = parameters[name]
            try:
                parameters[name] = jnp.broadcast_to(jnp.asarray(value, old.dtype), old.shape)
            except ValueError as error:
                raise InputError(f"The parameter '{name}' has the shape {old.shape}, not {np.shape(value)}.") from error
        return dataclasses.replace(self, parameters=parameters)

    @property
    def _inner(self) -> Model:
        leaves = zip(self.names, self.tables.arrays, strict=True)
        return jax.tree.unflatten(self.structure, [self.parameters.get(name, table) for name, table in leaves])

    @property
    def stride(self) -> int:
        return self._inner.stride

    @property
    def lanes(self) -> int:
        return self._inner.lanes

    @property
    def memoryless(self) -> bool:
        return self._inner.memoryless

    @property
    def user_code(self) -> bool:
        return self._inner.user_code

    @property
    def opening_month(self) -> int:
        return self._inner.opening_month

    def start(self, stream: Stream) -> Any:
        return self._inner.start(stream)

    def advance(self, state: Any, stream: Stream, year: Int[Array, ""]) -> tuple[Any, Block]:
        return next_block(self._inner, state, stream, year)


def _names(model: Model) -> list[str]:
    """A name for each leaf: the innermost model's go by their own, and a wrapper's have its name in front."""
    paths = [jax.tree_util.keystr(path, simple=True, separator=".") for path, _ in jax.tree.leaves_with_path(model)]
    if not isinstance(model, Wrapper):
        return paths
    inside = _names(model.inner)  # the first field
    prefix = type(model).__name__.lower()
    prefix += "2" * any(name.startswith(f"{prefix}.") for name in inside)
    return inside + [f"{prefix}.{path}" for path in paths[len(inside) :]]
