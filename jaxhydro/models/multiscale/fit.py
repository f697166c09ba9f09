"""`multiscale`: the daily multi-site model that varies from day to day, week to week and year to year."""

from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int
from scipy import special

from jaxhydro.core.calendar import MONTH_OF_DAY
from jaxhydro.models.daily.bootstrap import Bootstrap
from jaxhydro.models.daily.fit import DailyFit
from jaxhydro.models.daily.phases import Phases
from jaxhydro.models.daily.record import DailyRecord
from jaxhydro.models.multiscale.amounts import ALWAYS, PROBABILITIES, Amounts
from jaxhydro.models.multiscale.calibrate import calibrate
from jaxhydro.models.multiscale.draws import Draws, draw
from jaxhydro.models.multiscale.model import COMPONENTS, Multiscale, MultiscaleDraw
from jaxhydro.models.multiscale.narrow import NarrowMultiscale
from jaxhydro.models.multiscale.parameters import MultiscaleParameters
from jaxhydro.models.multiscale.space import Correlations
from jaxhydro.models.multiscale.time_scales import Scales

_MATRICES = ("daily wetness and evaporation", "daily amounts", "weeks", "seasons and decades")
_DRAWN = (("phase", "month", "gauge"), ("phase", "month", "series"), ("component", "driver"), ("gauge",), ("gauge",))


class MultiscaleFit(DailyFit):
    """Wet days, rain totals and evaporation each have their own variability and correlations at four time scales."""

    @classmethod
    def _calibrate(
        cls, daily: DailyRecord, phase: Int[np.ndarray, "year"] | None, phases: Phases | None, seed: int
    ) -> xr.Dataset:
        amounts, scales, factors, correlations, amount_link, wetness, daily_link = calibrate(daily, phase, phases, seed)
        gauges = [site for _, site in daily.series[: daily.gauges]]
        drivers = [*(f"wet days at {site}" for site in gauges), *np.roll(daily.labels, -daily.gauges)]
        return xr.Dataset(
            {
                "wet_share": (("phase", "month", "gauge"), special.ndtr(-amounts.threshold[..., : daily.gauges])),
                "mean_amount": (("phase", "month", "series"), amounts.mean),
                "amount_quantile": (("month", "series", "probability"), amounts.quantile),
                "tail_scale": (("month", "series"), amounts.tail_scale),
                "tail_shape": ("series", amounts.tail_shape),
                "phi": (("month", "driver"), scales.phi),
                "storm_share": (("month", "driver"), scales.storms),
                "storm_weight": (("month", "driver", "factor"), factors),
                "share": (("component", "month", "driver"), scales.share),
                "amount_link": amount_link,
                "total_link": (("month", "gauge"), wetness),
                "daily_link": (("month", "gauge"), daily_link),
                "innovation_correlation": (("month", "series", "other_series"), correlations.first),
                "amount_innovation_correlation": (("month", "gauge", "other_gauge"), correlations.second),
                "slow_correlation": (("component", "driver", "other_driver"), correlations.slow),
                "repair": (("matrix", "measure"), correlations.repair),
            },
            {
                "probability": PROBABILITIES,
                "component": list(COMPONENTS),
                "matrix": list(_MATRICES),
                "driver": np.array(drivers),
                "other_driver": np.array(drivers),
                "other_series": daily.labels,
                "other_gauge": gauges,
            },
        )

    def _unpacked(self) -> MultiscaleParameters:
        own = self.parts["parameters"]

        def arrays(*names: str) -> list[np.ndarray]:
            return [own[name].values for name in names]

        threshold = np.full(own["mean_amount"].shape, ALWAYS)
        threshold[..., : own.sizes["gauge"]] = -special.ndtri(own["wet_share"].values)
        return MultiscaleParameters(
            Amounts(threshold, *arrays("mean_amount", "amount_quantile", "tail_scale", "tail_shape")),
            Scales(*arrays("phi", "storm_share", "share")),
            own["storm_weight"].values,
            Correlations(
                *arrays("innovation_correlation", "amount_innovation_correlation", "slow_correlation", "repair")
            ),
            float(own["amount_link"]),
            *arrays("total_link", "daily_link"),
        )

    def _draw(self, bootstrap: Bootstrap) -> tuple[xr.Dataset, Float[np.ndarray, "draw phase 12 series"]]:
        found = zip(Draws._fields, _DRAWN, draw(self._unpacked(), bootstrap), strict=True)
        return xr.Dataset({name: (("draw", *dims), each) for name, dims, each in found}), bootstrap.levels.total

    def _changes(self) -> MultiscaleDraw:
        return Draws(*(self.parts["draws"][name].values for name in Draws._fields)).tables(self._unpacked())

    def _narrow(self) -> NarrowMultiscale:
        return NarrowMultiscale.of(cast(Multiscale, self.generator))

    def _mean_by_day(self) -> Float[np.ndarray, "phase 366 series"]:
        own = self._unpacked()
        return special.ndtr(-own.amounts.threshold)[:, MONTH_OF_DAY] * own.amounts.mean_by_day(own.gauges)

    def _build(self, phases: Phases | None) -> Multiscale:
        return self._unpacked().model(phases)

    def summary(self) -> pd.DataFrame:
        """The parameters by month.

        Returns:
            A row for each series, phase and month. `mean` is that of wet days. Five columns give each time scale's
            share in the variance of the driver of totals, or of evaporation.

        Example:
            >>> multiscale.summary().loc["rain"]
        """
        own = self._unpacked()
        amounts, scales, gauges = own.amounts, own.scales, own.gauges
        shares = np.array([scales.daily_share, scales.storms, *scales.share])[..., gauges:]
        columns = {
            "wet_share": special.ndtr(-amounts.threshold),
            "mean": amounts.mean,
            "tail_shape": amounts.tail_shape,
        }
        return self.by_month_table(
            columns | dict(zip(("daily", "storms", *COMPONENTS), np.roll(shares, gauges, -1), strict=True))
        )
