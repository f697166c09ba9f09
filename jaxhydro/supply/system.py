"""A water supply system: its catchment, its reservoir, and the criteria that its yield must meet."""

import os
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import pydantic
from pydantic import Field, field_validator, model_validator

from jaxhydro.common.files import PathLike, beside
from jaxhydro.common.settings import Settings, checked, explained, parse_toml
from jaxhydro.records.text import read_text

MOST_VOLUME = 1e24  # leaves a search room within float32
Level = Annotated[float, Field(gt=0, le=1)]  # a share of capacity
NotNegative = Annotated[float, Field(ge=0)]
_FILE_KEYS = ("outline", "inflow")


class Catchment(Settings):
    """How the sites' values become inflow."""

    weights: dict[str, NotNegative] | None = None
    outline: str | None = None  # a GeoJSON file, for Thiessen weights
    variable: str | None = None
    intercept: float | None = Field(default=None, ge=-MOST_VOLUME, le=MOST_VOLUME)
    slope: float | None = Field(default=None, gt=0, le=MOST_VOLUME)
    inflow: str | None = None  # a record of observed inflow, to fit the line to
    inflow_site: str | None = None
    noise: Any = False  # the sd of inflow about the line, or true for that of the fitted line's residuals

    @field_validator("*", mode="before")
    @classmethod
    def _plain(cls, given: Any) -> Any:
        """What a script is likely to hold: a Path, a NumPy number, or weights as a Series."""
        if isinstance(given, os.PathLike):
            return os.fspath(given)
        if isinstance(given, pd.Series):
            return given.to_dict()
        return given.item() if isinstance(given, np.generic) else given

    @model_validator(mode="after")
    def _one_way_for_each(self) -> Self:
        if self.weights is not None and self.outline is not None:
            raise ValueError("give weights or an outline, not both")
        if self.weights is not None and not any(self.weights.values()):
            raise ValueError("at least one weight must be above zero")
        if self.inflow is not None and (self.slope is not None or self.intercept is not None):
            raise ValueError("give the runoff line (slope and intercept) or an inflow record to fit it to, not both")
        if not isinstance(self.noise, int | float) or not 0 <= self.noise <= MOST_VOLUME:
            raise ValueError(f"noise must be true, false or a standard deviation, not {self.noise!r}")
        if self.inflow is None and (self.noise is True or self.inflow_site is not None):
            raise ValueError("noise = true and inflow_site need an inflow record. Without one, give noise as a number")
        return self


class Restriction(Settings):
    below: Level
    cut: float = Field(ge=0, le=1)


class Reservoir(Settings):
    capacity: float = Field(gt=0, le=MOST_VOLUME)
    restrictions: tuple[Restriction, ...] = ()
    unit: str | None = None  # of volume. Inflow in another known unit is converted to it
    step: Literal["year", "month"] = "year"
    demand_pattern: tuple[NotNegative, ...] | None = None  # January to December, in any scale

    @field_validator("restrictions")
    @classmethod
    def _highest_first(cls, levels: tuple[Restriction, ...]) -> tuple[Restriction, ...]:
        levels = tuple(sorted(levels, key=lambda level: -level.below))
        for upper, lower in pairwise(levels):
            if upper.below == lower.below:
                raise ValueError(f"two restrictions start below {upper.below:g}")
        return levels

    @model_validator(mode="after")
    def _pattern_fits_step(self) -> Self:
        if self.demand_pattern is not None:
            if self.step != "month":
                raise ValueError('a demand_pattern needs step = "month"')
            if len(self.demand_pattern) != 12 or not any(self.demand_pattern):
                raise ValueError("demand_pattern needs 12 values, January to December, and not all zero")
        return self


class Criterion(Settings):
    """Storage may end below a share of capacity in at most a share of years or months."""

    name: str = Field(min_length=1)
    below: Level
    at_most: float = Field(ge=0, lt=1)
    per: Literal["year", "month"] | None = None  # the reservoir's step, unless given


class System(Settings):
    """A catchment, a reservoir and criteria. Read one with `System.from_toml`, or pass the same tables as keywords."""

    catchment: Catchment = Catchment()
    reservoir: Reservoir
    criteria: tuple[Criterion, ...]

    def __init__(self, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except pydantic.ValidationError as error:
            raise explained(error, "The system") from None

    # Without this, pydantic would call __init__ when it checks a file, and the message would lose the file's name.
    __init__.__pydantic_base_init__ = True  # type: ignore[attr-defined]

    @model_validator(mode="after")
    def _criteria_fit_reservoir(self) -> Self:
        if not self.criteria:
            raise ValueError("at least one criterion is needed")
        names = [criterion.name for criterion in self.criteria]
        for criterion in self.criteria:
            if names.count(criterion.name) > 1:
                raise ValueError(f"two criteria are called '{criterion.name}'")
            if criterion.per == "month" and self.reservoir.step != "month":
                raise ValueError(f"the criterion '{criterion.name}' counts months, which needs step = \"month\"")
        return self

    @classmethod
    def from_toml(cls, path: PathLike) -> "System":
        """Read a system file. Paths in it are relative to it."""
        return checked(cls, parse_toml(read_text(path), path), path).rooted(Path(path).parent)

    def rooted(self, folder: Path) -> "System":
        given = {key: getattr(self.catchment, key) for key in _FILE_KEYS}
        paths = {key: str(beside(folder, name).absolute()) for key, name in given.items() if name is not None}
        return self.model_copy(update={"catchment": self.catchment.model_copy(update=paths)})

    def files(self) -> list[Path]:
        return [Path(name) for key in _FILE_KEYS if (name := getattr(self.catchment, key)) is not None]

    def counted_per(self, criterion: Criterion) -> str:
        return criterion.per or self.reservoir.step
