"""The multiscale model's parameters, and the way from them to the tables that the engine runs on."""

from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Float

from jaxhydro.core.calendar import MONTH_OF_DAY
from jaxhydro.models.daily.model import field, single
from jaxhydro.models.daily.phases import Phases
from jaxhydro.models.multiscale.amounts import Amounts
from jaxhydro.models.multiscale.model import STORM_PHI, Multiscale, look_up_table
from jaxhydro.models.multiscale.space import Correlations, links
from jaxhydro.models.multiscale.time_scales import Scales


class MultiscaleParameters(NamedTuple):
    amounts: Amounts
    scales: Scales
    factors: Float[np.ndarray, "12 driver factor"]  # unit vectors of weights on the storm factors
    correlations: Correlations
    amount_link: float  # the correlation of an amount's score with wetness
    total_link: Float[np.ndarray, "12 gauge"]  # the correlation of a total's driver with wetness
    daily_link: Float[np.ndarray, "12 gauge"]  # the same, for their daily parts

    @property
    def gauges(self) -> int:
        return self.total_link.shape[1]

    def model(self, phases: Phases | None) -> Multiscale:
        amounts, scales, gauges = self.amounts, self.scales, self.gauges
        series, factors = amounts.mean.shape[-1], self.factors.shape[-1]
        # A two-day sum of a standard AR(1) has variance 2 + 2φ.
        storms = self.factors * np.sqrt(scales.storms / (2 + 2 * STORM_PHI))[..., None]
        mixing = np.swapaxes(np.linalg.cholesky(self.correlations.slow), 1, 2)
        tables: list[Any] = single(
            np.moveaxis(storms[None, MONTH_OF_DAY], -1, 0),
            mixing,
            np.sqrt(scales.share),
            np.sqrt(scales.daily_share)[None, MONTH_OF_DAY, :series],
            amounts.threshold[:, MONTH_OF_DAY, :gauges],
            self.blend()[0][:, None, MONTH_OF_DAY],
            amounts.mean_by_day(gauges),
        )
        return Multiscale(
            phases,
            look_up_table(self.table()),
            field(scales.phi[None, :, :series], self.correlations.first[None]),
            field(scales.phi[None, :, series:], self.correlations.second[None]),
            field(np.full((1, 12, factors), STORM_PHI), np.tile(np.eye(factors), (1, 12, 1, 1))),
            *tables,
        )

    def table(self) -> Float[np.ndarray, "phase 12 series score"]:
        """The amount at each score, as a multiple of the mean."""
        evap = ((0, 0), (0, self.amounts.mean.shape[-1] - self.gauges))
        return self.amounts.table(self.amounts.threshold, np.pad(self.blend()[1], evap, constant_values=1))

    def blend(self) -> tuple[Float[np.ndarray, "4 12 gauge"], Float[np.ndarray, "12 gauge"]]:
        """The weights that make an amount's score standard normal, and that score's correlation with wetness."""
        wet, total = self.scales.of(slice(self.gauges)), self.scales.of(slice(-self.gauges, None))
        daily_sd = np.sqrt(total.daily_share)
        lasting = links(self.factors, self.correlations.slow, self.gauges).covariance(wet, total)
        # This is total_link, unless daily_link met its bound.
        between = lasting + np.sqrt(wet.daily_share) * daily_sd * self.daily_link
        on_total = np.sqrt((1 - self.amount_link**2) / (1 - self.total_link**2))
        on_wet = self.amount_link - on_total * self.total_link
        sd = np.sqrt(on_wet**2 + on_total**2 + 2 * on_wet * on_total * between)
        daily = on_total * daily_sd
        weights = np.array([on_wet, daily * self.daily_link, daily * np.sqrt(1 - self.daily_link**2), on_total])
        return weights / sd, (on_wet + on_total * between) / sd
