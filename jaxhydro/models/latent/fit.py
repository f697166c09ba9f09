"""`latent`: the daily multi-site model of Leonard, Westra and Bennett."""

from typing import cast

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Float, Int

from jaxhydro.core.calendar import MONTH_EDGES, MONTH_OF_DAY
from jaxhydro.models.daily.bootstrap import Bootstrap
from jaxhydro.models.daily.fit import DailyFit
from jaxhydro.models.daily.model import field, single
from jaxhydro.models.daily.phases import Phases
from jaxhydro.models.daily.record import DailyRecord
from jaxhydro.models.latent.calibrate import calibrate, mean_value
from jaxhydro.models.latent.draws import Margins, draw
from jaxhydro.models.latent.model import HARMONIC, HARMONIC_TERMS, Latent, LatentDraw, NarrowLatent, split_normal_shift

_RAIN = dict.fromkeys(("mu", "sigma", "beta"), ("month", "gauge")) | {
    "phi_rain": ("month",),
    "correlation": ("month", "series", "other_series"),
    "innovation_correlation": ("month", "series", "other_series"),
    "repair": ("month", "measure"),
}
_EVAP: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("evap_mean", "evap_sd_above", "evap_sd_below"), ("term", "evap_series")),
    **dict.fromkeys(("phi_evap", "rain_evap_scale", "rain_evap_range"), ("month",)),
}


class LatentFit(DailyFit):
    """One censored normal variable decides both whether it rains and how much."""

    @classmethod
    def _calibrate(
        cls, daily: DailyRecord, phase: Int[np.ndarray, "year"] | None, phases: Phases | None, seed: int
    ) -> xr.Dataset:
        sets = [calibrate(part) for part in daily.by_phase(phase)]
        layout, coords = dict(_RAIN), {"other_series": daily.labels}
        if daily.evap.size:
            layout |= _EVAP
            coords |= {"term": np.array(HARMONIC_TERMS), "evap_series": daily.labels[daily.gauges :]}
        arrays = {name: (("phase", *dims), [getattr(each, name) for each in sets]) for name, dims in layout.items()}
        return xr.Dataset(arrays, coords)

    def _by_day(self) -> Margins:
        """Rain and evaporation in one form, on [phase, day, series]."""
        own = self.parts["parameters"]
        mu, sigma, beta = (own[name].values[:, MONTH_OF_DAY] for name in ("mu", "sigma", "beta"))
        blocks = [(mu, sigma, sigma, beta, own["phi_rain"].values[:, MONTH_OF_DAY, None] * np.ones_like(mu))]
        if "evap_mean" in own:
            mean, above, below = (HARMONIC @ own[f"evap_{name}"].values for name in ("mean", "sd_above", "sd_below"))
            ones = np.ones_like(mean)
            phi = own["phi_evap"].values[:, MONTH_OF_DAY, None] * ones
            blocks.append((mean - split_normal_shift(above, below), above, below, ones, phi))
        return Margins(*(np.concatenate(parts, axis=-1) for parts in zip(*blocks, strict=True)))

    def _draw(self, bootstrap: Bootstrap) -> tuple[xr.Dataset, Float[np.ndarray, "draw phase 12 series"]]:
        found, totals = draw(self._by_day(), bootstrap)
        dims = "draw", "phase", "month", "series"
        return xr.Dataset({name: (dims, each) for name, each in found._asdict().items()}), totals

    def _changes(self) -> LatentDraw:
        drawn = Margins(*(self.parts["draws"][name].values for name in Margins._fields))
        return drawn.changes_from(self._by_day().by_month())

    def _narrow(self) -> NarrowLatent:
        return NarrowLatent(cast(Latent, self.generator))

    def _mean_by_day(self) -> Float[np.ndarray, "phase 366 series"]:
        *margins, _ = self._by_day()
        return mean_value(*margins)

    def _build(self, phases: Phases | None) -> Latent:
        *margins, phi = self._by_day()
        centre, above, below, power = single(*margins)
        innovations = self.parts["parameters"]["innovation_correlation"].values
        return Latent(phases, field(phi[:, MONTH_EDGES[:-1]], innovations), centre, above, below, power)

    def summary(self) -> pd.DataFrame:
        """The parameters by month. A value is max(mu + sigma z, 0) ^ beta, where z is AR(1) with phi.

        Returns:
            A row for each series, phase and month. `sigma_below` replaces `sigma` where z < 0. Evaporation's harmonics
            are averaged over each month.

        Example:
            >>> latent.summary().loc["rain"].head(12)
        """
        return self.by_month_table(self._by_day().by_month()._asdict())
