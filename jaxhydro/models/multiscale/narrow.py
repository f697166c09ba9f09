"""The multiscale model with the replicates last. See `daily/narrow.py` for why, and `model.py` for the formulas."""

from functools import partial
from typing import Self

import jax.numpy as jnp
import numpy as np

from jaxhydro.core.calendar import MONTH_OF_DAY
from jaxhydro.core.noise import Stream
from jaxhydro.core.pytree import static
from jaxhydro.models.daily.model import Field, Years, product
from jaxhydro.models.daily.narrow import DAY_OF_YEAR, Days, Narrow, Score, Year
from jaxhydro.models.multiscale.model import COMPONENTS, FIRST, SECOND, STORM, Multiscale, interpolated, table_place
from jaxhydro.numerics.fusion import own_pass


class NarrowMultiscale(Narrow):
    wide: Multiscale
    factors: int = static()  # of storms. A few series leave the later ones with no weight, and their noise is dear

    @classmethod
    def of(cls, wide: Multiscale) -> Self:
        return cls(wide, int(np.flatnonzero(np.any(wide.storm_weights, axis=(1, 2, 3))).max(initial=-1)) + 1)

    @property
    def fields(self) -> dict[str, tuple[Field, int]]:
        wide = self.wide
        series, gauges = np.shape(wide.mean)[-1], np.shape(wide.threshold)[-1]
        return {FIRST: (wide.first, series), SECOND: (wide.second, gauges), STORM: (wide.storms, self.factors)}

    def days(self, scores: list[list[Score]], stream: Stream, year: Year) -> list[Days]:
        wide, draw, (first, second, factors) = self.wide, self.wide.draw, scores
        storms = [each.days + jnp.concatenate([each.eves[None], each.days[:-1]]) for each in factors]
        slow, weights, blend = self._slow(stream, year), jnp.asarray(wide.storm_weights), jnp.asarray(wide.blend)

        def lasting(driver: int) -> Days:
            return sum((storm * year.pick(weights[k], driver) for k, storm in enumerate(storms)), slow[driver])

        def standard_place(score: Days, series: int) -> Days:
            return table_place(score if draw is None else score * year.drawn(draw.score_factor, series))

        def place(series: int) -> Days:
            driver = year.pick(wide.daily_sd, series) * first[series].days + lasting(series)
            if series >= len(second):
                return standard_place(driver, series)
            parts = driver, first[series].days, second[series].days, lasting(len(first) + series)
            score = sum(year.pick(weight, series) * part for weight, part in zip(blend, parts, strict=True))
            threshold = year.pick(wide.threshold, series)
            threshold = threshold if draw is None else threshold + year.drawn(draw.threshold_shift, series)
            return jnp.where(driver > threshold, standard_place(jnp.asarray(score), series), 0)

        def values(series: int) -> Days:
            found = own_pass(lambda: place(series), stream.runtime_true)
            amounts = interpolated(wide.amounts, lambda starts: year.pick(starts, series), found, stream)
            amounts = amounts if draw is None else draw.amount(amounts, partial(year.drawn, series=series))
            return year.pick(wide.mean, series) * amounts

        return [values(series) for series in range(len(first))]

    def _slow(self, stream: Stream, year: Year) -> list[Days]:
        """For each driver."""
        sd = jnp.asarray(self.wide.slow_sd)
        years, day, weights, knots = Years(year.number[None], jnp.zeros(1, bool), None), DAY_OF_YEAR.ravel(), [], []
        for index, component in enumerate(COMPONENTS.values()):
            knots.append(self.wide.knots(index, stream, years))
            weights.append(component.basis()[None, day].astype(np.float32) * sd[index][MONTH_OF_DAY[day]].T[:, :, None])
        drivers = zip(jnp.dstack(weights), jnp.moveaxis(jnp.concatenate(knots)[:, 0], -1, 0), strict=True)
        return [product(*each).reshape(32, 12, -1) for each in drivers]
