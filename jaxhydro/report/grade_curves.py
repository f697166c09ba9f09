"""One graded statistic of one series, ready to draw."""

from dataclasses import dataclass

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy.special import ndtri

_PERCENTS = np.array([1, 10, 50, 90, 99])


@dataclass(frozen=True)
class Curve:
    statistic: str
    unit: str
    observed: Float[np.ndarray, "rank"]
    bands: Float[np.ndarray, "fit 3 rank"]  # low, median and high; NaN for a fit that lacks the series
    grades: list[str]

    @property
    def by_month(self) -> bool:
        return self.statistic.startswith("monthly")

    @property
    def x(self) -> Float[np.ndarray, "rank"]:
        """The month, or the normal score of Blom's plotting position."""
        rank = np.arange(1, len(self.observed) + 1)
        return rank if self.by_month else ndtri((rank - 3 / 8) / (len(rank) + 1 / 4))

    @property
    def ticks(self) -> tuple[np.ndarray, list[str]]:
        if self.by_month:
            return self.x, list("JFMAMJJASOND")
        return ndtri(_PERCENTS / 100), [f"{percent}%" for percent in _PERCENTS]


def curves(statistics: xr.Dataset, variable: str, site: str) -> dict[str, Curve]:
    """Every statistic that was graded for a series."""
    own = statistics.sel(variable=variable, site=site)
    observed, grades = own["observed"].values, own["grade"].values
    bands = np.stack([own[name].values for name in ("low", "median", "high")], axis=2)
    found = {}
    for index, name in enumerate(map(str, own["statistic"].values)):
        if (known := np.isfinite(observed[index])).any():
            unit = "" if "share" in name else "days" if "spell" in name else str(own["units"].item())
            parts = observed[index, known], bands[:, index][..., known], grades[:, index].tolist()
            found[name] = Curve(name, unit, *parts)
    return found
