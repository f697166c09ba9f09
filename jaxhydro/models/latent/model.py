"""The latent-variable model of daily rain and evaporation (Leonard, Westra and Bennett).

Rain is a censored normal raised to a power, and evaporation is a censored split normal. One formula covers both.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Float

from jaxhydro.core.calendar import LEAP_DAY
from jaxhydro.core.noise import Stream
from jaxhydro.models.daily.model import Daily, Field, Years
from jaxhydro.models.daily.narrow import Days, Narrow, Score, Year
from jaxhydro.numerics.powers import power

# The days since New Year at each of the 366 steps, averaged over leap and common years. Tying the harmonic to the
# date, and not to a count of days, keeps the seasons from drifting.
_DAY = np.arange(366) - 0.75 * (np.arange(366) > LEAP_DAY)
HARMONIC = np.stack([np.ones(366), np.cos(2 * np.pi * _DAY / 365.25), np.sin(2 * np.pi * _DAY / 365.25)], axis=1)
_PURPOSE = "latent.field"
HARMONIC_TERMS = ("constant", "cos", "sin")


def split_normal_shift(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """How far the mean lies above the point where the two halves join."""
    return (above - below) / np.sqrt(2 * np.pi)


class LatentDraw(NamedTuple):
    """Each lane's changes to the fitted parameters."""

    centre_shift: Float[ArrayLike, "phase 12 series lane"]
    sd_factor: Float[ArrayLike, "phase 12 series lane"]
    power_factor: Float[ArrayLike, "phase 12 series lane"]
    phi_shift: Float[ArrayLike, "phase 12 series lane"]


class Latent(Daily):
    field: Field
    centre: Float[ArrayLike, "phase 366 series"]
    above: Float[ArrayLike, "phase 366 series"]
    below: Float[ArrayLike, "phase 366 series"]
    power: Float[ArrayLike, "phase 366 series"]
    draw: LatentDraw | None = None

    def under(self, draw: LatentDraw) -> Self:
        return replace(self, field=replace(self.field, phi_change=draw.phi_shift), draw=draw)

    def days(self, stream: Stream, years: Years) -> Float[Array, "366 year lane series"]:
        score, own = self.field.draw(stream, _PURPOSE, years), years.own()
        return self.values(score, own.pick, partial(own.drawn_by_day, stream=stream))

    def values(self, score: Array, pick: Callable[[ArrayLike], Array], drawn: Callable[[ArrayLike], Array]) -> Array:
        """`pick` lays a table on [phase, day, series] out as `score` is, and `drawn` one of the draw's."""
        centre, exponent = pick(self.centre), pick(self.power)
        sd = jnp.where(score > 0, pick(self.above), pick(self.below))
        if self.draw is not None:
            centre, sd = centre + drawn(self.draw.centre_shift), sd * drawn(self.draw.sd_factor)
            exponent = exponent * drawn(self.draw.power_factor)
        return power(centre + sd * score, exponent)


class NarrowLatent(Narrow):
    wide: Latent

    @property
    def fields(self) -> dict[str, tuple[Field, int]]:
        return {_PURPOSE: (self.wide.field, np.shape(self.wide.centre)[-1])}

    def days(self, scores: list[list[Score]], stream: Stream, year: Year) -> list[Days]:
        return [
            self.wide.values(each.days, partial(year.pick, series=at), partial(year.drawn, series=at))
            for at, each in enumerate(scores[0])
        ]
