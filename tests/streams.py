"""A synthetic daily river at three sites, and an annual fit to it that needs no sampling."""

from dataclasses import replace

import numpy as np
import xarray as xr
from known import SITES, KnownFit
from scipy.signal import lfilter

import jaxhydro as jh


def river(years=40, seed=0):
    """Shared storms, through a quick store and a slow one, in m3/s from January 1960."""
    random = np.random.default_rng(seed)
    time = np.arange("1960", str(1960 + years), dtype="datetime64[D]")
    season = 1 + 0.6 * np.cos(2 * np.pi * np.arange(len(time)) / 365.25)
    storms = (random.random(len(time)) < 0.1 * season) * random.gamma(0.7, 20, len(time))
    rain = storms[:, None] * random.gamma(4, 1 / 4, (len(time), len(SITES)))
    flow = sum(lfilter([1 - kept], [1, -kept], rain, axis=0) for kept in (0.7, 0.98)) + 0.05
    return xr.Dataset({"flow": (("time", "site"), flow, {"units": "m3/s"})}, {"time": time, "site": SITES})


class RiverYears(KnownFit):
    """With the record's own mean, sd and correlation."""

    def __init__(self, record, start_month):
        totals = jh.annual(record, start_month)["flow"].to_pandas()
        mean, sd, rho = totals.values.mean(), totals.std().mean(), totals.corr().values[0, 1:].mean()
        super().__init__(start_month, record, m=mean, s=sd, phi=0.1, rho=rho)

    def bare_simulator(self, uncertainty):
        as_rain = KnownFit(self.record.attrs["start_month"], self.record.rename(flow="rain"), **self.settings)
        series = tuple(("flow", site) for site in SITES)
        return replace(as_rain.bare_simulator(uncertainty), series=series, record=self.record)
