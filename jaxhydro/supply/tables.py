"""The tables of a system file, each checked on its own."""

import math
import os
from collections.abc import Mapping
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

import numpy as np
import pandas as pd
import pydantic
from jaxtyping import Float
from pydantic import AfterValidator, Field, field_validator, model_validator

from jaxhydro.common.settings import Settings, checked

MOST_VOLUME = 1e24  # leaves a search room within float32
_MOST_DEPTH = 20_000  # mm
Level = Annotated[float, Field(gt=0, le=1)]  # a share of capacity
NotNegative = Annotated[float, Field(ge=0)]
Name = Annotated[str, Field(min_length=1)]


def _by_month(given: Any, least: float, most: float, what: str) -> float | tuple[float, ...]:
    try:
        values = np.asarray(given, float)
    except (TypeError, ValueError):
        values = np.array(math.nan)
    if values.shape not in ((), (12,)):
        raise ValueError(f"it must be one number, or 12 from January to December, not {values.size}")
    if isinstance(given, bool) or not ((values >= least) & (values <= most)).all():
        raise ValueError(f"it must be {what}, not {given!r}")
    return tuple(values.tolist()) if values.ndim else values.item()


def _monthly(least: float, most: float, what: str) -> AfterValidator:
    return AfterValidator(partial(_by_month, least=least, most=most, what=what))


# One number, or twelve from January.
Trigger = Annotated[Any, _monthly(math.ulp(0), 1, "a share of capacity, greater than 0 and at most 1")]
Limit = Annotated[Any, _monthly(0, MOST_VOLUME, "a volume that is not negative")]


def twelve(value: float | tuple[float, ...]) -> Float[np.ndarray, "12"]:
    return np.broadcast_to(np.asarray(value, float), 12)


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


class Switch(Settings):
    """A rule that turns on under `below`, and stays on until total storage reaches `lifted`."""

    below: Trigger
    lifted: Trigger | None = None

    @property
    def until(self) -> Any:
        return self.below if self.lifted is None else self.lifted

    @model_validator(mode="after")
    def _lifted_above(self) -> Self:
        on, off = twelve(self.below), twelve(self.until)
        for month in np.flatnonzero(off < on)[:1]:
            raise ValueError(f"lifted ({off[month]:g}) is under below ({on[month]:g}). It must be at least as high")
        return self


class Restriction(Switch):
    cut: float = Field(ge=0, le=1)


class Backup(Switch):
    """A source that does not depend on the weather, such as desalination."""

    name: Name
    capacity: Limit
    below: Trigger = 1.0


# `from` cannot be written as a field in Python.
_Ends: Any = pydantic.create_model("_Ends", __base__=Settings, __module__=__name__, **{"from": (Name, ...)})  # type: ignore[call-overload]


class Transfer(_Ends):
    to: Name
    most: Limit
    below: Trigger = 1.0  # of the receiver's own capacity

    @property
    def giver(self) -> str:
        return getattr(self, "from")


class Rules(Settings):
    """How the supply as a whole is run."""

    restrictions: tuple[Restriction, ...] = ()
    unit: str | None = None  # of volume. Inflow in another known unit is converted to it
    step: Literal["year", "month"] = "year"
    demand_pattern: tuple[NotNegative, ...] | None = None  # January to December, in any scale

    @field_validator("restrictions")
    @classmethod
    def _highest_first(cls, levels: tuple[Restriction, ...]) -> tuple[Restriction, ...]:
        levels = tuple(sorted(levels, key=lambda level: -twelve(level.below).mean()))
        for upper, lower in pairwise(levels):
            if (twelve(upper.below) == twelve(lower.below)).all():
                raise ValueError(f"two restrictions start below {twelve(upper.below)[0]:g}")
        return levels

    @model_validator(mode="after")
    def _pattern_fits_step(self) -> Self:
        if self.demand_pattern is not None:
            if self.step != "month":
                raise ValueError('a demand_pattern needs step = "month"')
            if len(self.demand_pattern) != 12 or not any(self.demand_pattern):
                raise ValueError("demand_pattern needs 12 values, January to December, and not all zero")
        return self


class LakeWeather(Settings):
    """Net evaporation from the fit's own weather: `factor` × evaporation − rain."""

    site: Name
    factor: float = Field(default=1.0, gt=0, le=2)  # from the record's evaporation, such as a pan's, to open water's
    variable: Name = "evap"
    rain_site: Name | None = None


class Works(Settings):
    """What any reservoir can have."""

    capacity: float = Field(gt=0, le=MOST_VOLUME)
    dead: NotNegative | None = None
    area: tuple[tuple[NotNegative, NotNegative], ...] | None = Field(default=None, min_length=1)  # (storage, km²)
    evaporation: Any = None  # net depths in mm, or a LakeWeather
    release: Limit | None = None
    outlet: Limit | None = None

    @field_validator("area")
    @classmethod
    def _rising(cls, curve: Any) -> Any:
        for (storage, area), (higher, wider) in pairwise(curve or ()):
            if higher <= storage:
                raise ValueError(
                    f"each point is [storage, km²] and storage must rise, but {higher:g} follows {storage:g}"
                )
            if wider < area:
                raise ValueError(f"the area curve falls from {area:g} to {wider:g} km² as storage rises")
        return curve

    @field_validator("evaporation")
    @classmethod
    def _depths_or_weather(cls, given: Any) -> Any:
        if isinstance(given, Mapping):
            return checked(LakeWeather, given, "its table")
        if given is None or isinstance(given, LakeWeather):
            return given
        return _by_month(given, -_MOST_DEPTH, _MOST_DEPTH, 'twelve depths in mm, or { site = "NAME" }')

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if (self.dead or 0) >= self.capacity:
            raise ValueError(f"dead storage ({self.dead:g}) must be less than the capacity ({self.capacity:g})")
        if self.evaporation is not None and self.area is None:
            raise ValueError("evaporation needs an area curve, such as area = [[0, 0.0], [70000, 3.2]]")
        return self


class Reservoir(Rules, Works):
    """The one reservoir of a simple system."""


class Dam(Works):
    """One of several reservoirs."""

    name: Name
    inflow: dict[str, NotNegative] | None = None  # each flow site's share
    catchment: Catchment | None = None  # in place of `inflow`: a line from rain
    downstream: Name | None = None

    @field_validator("inflow", mode="before")
    @classmethod
    def _one_site(cls, given: Any) -> Any:
        return {given: 1.0} if isinstance(given, str) else given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.inflow is not None and self.catchment is not None:
            raise ValueError("give inflow (flow sites) or a catchment (a line from rain), not both")
        return self

    @property
    def source(self) -> Catchment | None:
        """None for a reservoir that only other reservoirs fill."""
        if self.inflow and any(self.inflow.values()):
            return Catchment(weights=self.inflow, variable="flow")
        return self.catchment


class Criterion(Settings):
    """Something that may happen in at most a share of years or months."""

    name: Name
    on: Literal["storage", "restriction", "shortfall"] = "storage"
    below: Level | None = None
    reservoir: Name | None = None  # whose storage; otherwise the total
    level: int | None = Field(default=None, ge=1)  # this restriction or a deeper one; otherwise any
    at_most: float = Field(ge=0, lt=1)
    per: Literal["year", "month"] | None = None  # the system's step, unless given

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        if self.on == "storage" and self.below is None:
            raise ValueError("the key 'below' is missing")
        for key, kind in (("below", "storage"), ("reservoir", "storage"), ("level", "restriction")):
            if getattr(self, key) is not None and self.on != kind:
                raise ValueError(f'{key} belongs to a criterion with on = "{kind}"')
        return self

    @property
    def event(self) -> str:
        """What it counts, as a clause."""
        if self.on == "storage":
            return f"{self.reservoir or 'storage'} ends below {100 * (self.below or 0):g}%"
        if self.on == "shortfall":
            return "supply falls short"
        return "supply is restricted" + (f" to level {self.level} or deeper" if (self.level or 1) > 1 else "")
