"""What a fit of weather and a fit of runoff share: how they are kept, saved and shown."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from html import escape
from typing import Any

import pandas as pd
import xarray as xr

from jaxhydro.common import store
from jaxhydro.common.errors import cautions
from jaxhydro.common.files import PathLike

Contents = tuple[dict[str, xr.Dataset], dict[str, Any]]  # a file's groups, and its JSON


class Fitted(ABC):
    """A subclass keeps all that it knows in `parts` (Datasets) and `settings` (JSON), so it needs no code to save."""

    def __init__(
        self, model: str, record: xr.Dataset, parts: Mapping[str, xr.Dataset], settings: Mapping[str, Any]
    ) -> None:
        self.model = model
        self.record = record
        self.notices: tuple[str, ...] = ()
        self.parts = dict(parts)
        self.settings = dict(settings)

    @abstractmethod
    def summary(self) -> pd.DataFrame:
        """The parameters, with convergence diagnostics where the fit was sampled.

        Returns:
            A DataFrame, whose rows and columns depend on the model.

        Example:
            >>> fit.summary()
        """

    @abstractmethod
    def headline(self) -> str:
        """What the fit is, in a few words."""

    def cautions(self) -> tuple[str, ...]:
        """All that a reader must know of this fit before trusting a number from it."""
        return cautions(self.notices)

    def contents(self) -> Contents:
        """What `save` writes."""
        groups = {"record": self.record} | {f"parts/{name}": part for name, part in self.parts.items()}
        about = {"model": self.model, "settings": self.settings, "notices": self.notices, "parts": list(self.parts)}
        return groups, about | {"cautions": cautions(self.notices)}

    def save(self, path: PathLike) -> None:
        """Write the fit and its record to one NetCDF file, which `jh.load` reads.

        Args:
            path: the file. An earlier one is replaced.

        Example:
            >>> fit.save("fit.nc")
        """
        store.save(path, "fit", *self.contents())

    def __repr__(self) -> str:
        return f"<jaxhydro {self.headline()}>"

    def _repr_html_(self) -> str:
        table = self.summary().to_html(max_rows=40, float_format="{:.4g}".format, na_rep="")
        notices = "".join(f"<li>{escape(notice)}</li>" for notice in self.notices)
        return f"<div><p><b>{escape(self.headline())}</b></p><ul>{notices}</ul>{table}</div>"
