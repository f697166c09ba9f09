"""A fit whose parameters are given, and plain loops to check the reservoir against."""

import numpy as np
import xarray as xr

import jaxhydro as jh
from jaxhydro.engine.simulator import Simulator
from jaxhydro.models.bayesian.model import Draws, box_cox
from jaxhydro.models.fit import Fit

SITES = ["a", "b", "c"]
TABLES = {
    "catchment": {"weights": {"a": 0.5, "b": 0.3, "c": 0.2}, "intercept": -600.0, "slope": 1.5},
    "reservoir": {"capacity": 1000.0, "restrictions": [{"below": 0.55, "cut": 0.1}, {"below": 0.3, "cut": 0.4}]},
    "criteria": [
        {"name": "robustness", "below": 0.55, "at_most": 0.1},
        {"name": "security", "below": 0.05, "at_most": 0.002},
    ],
}


def system(catchment=None, criteria=None, **reservoir):
    return jh.System(
        catchment=catchment or TABLES["catchment"],
        reservoir=TABLES["reservoir"] | reservoir,
        criteria=criteria or TABLES["criteria"],
    )


def draws(m=700.0, s=180.0, lam=0.4, phi=0.2, rho=0.7, doubt=0.0, count=64):
    shape = count, len(SITES)
    means = m + doubt * np.random.default_rng(0).standard_normal((count, 1, 1)) + np.zeros((count, 1, len(SITES)))
    correlation = np.tile(rho + (1 - rho) * np.eye(len(SITES)), (count, 1, 1))
    return Draws(means, np.full(means.shape, s), np.full(shape, lam), np.full(shape, phi), correlation)


def months(years=60, seed=0):
    """A synthetic monthly record from January 1950, with a wet summer and wet or dry spells of several months."""
    random = np.random.default_rng(seed)
    spell = np.convolve(random.standard_normal(12 * years + 3), np.full(4, 0.5), "valid")
    season = np.tile(50 + 25 * np.cos(2 * np.pi * np.arange(12) / 12), years)
    rain = (season * np.exp(0.5 * spell))[:, None] * random.gamma(12, 1 / 12, (12 * years, len(SITES)))
    time = (np.datetime64("1950-01") + np.arange(12 * years)).astype("datetime64[s]")
    place = {"lat": ("site", [-30.0, -30.0, -31.0]), "lon": ("site", [150.0, 151.0, 150.5])}
    return xr.Dataset({"rain": (("time", "site"), rain, {"units": "mm"})}, {"time": time, "site": SITES} | place)


class KnownFit(Fit):
    """A multi-site Box-Cox AR(1) that needs no sampling."""

    has_posterior = True

    def __init__(self, start_month=1, record=None, **parameters):
        super().__init__("known", jh.annual(months() if record is None else record, start_month), {}, parameters)

    def summary(self):
        return jh.describe(self.record)

    def bare_simulator(self, uncertainty):
        parameters = self.settings | ({"doubt": 0.0} if uncertainty == "mode" else {})
        model = box_cox([draws(**parameters)], [1.0], 10 * self.record["rain"].max("year").values)
        series = tuple(("rain", site) for site in SITES)
        return Simulator(model, "year", series, self.record, self.record.attrs["start_month"])


def plain_inflow(rain, catchment, steps=1):
    """Inflow as [replicate, step], from an ensemble's rain."""
    mean = sum(weight * rain.sel(site=site).values.astype(float) for site, weight in catchment.weights.items())
    by_year = mean.reshape(len(mean), -1, steps)
    total = by_year.sum(2, keepdims=True)
    return (np.maximum(catchment.intercept + catchment.slope * total, 0) * by_year / total).reshape(len(mean), -1)


def plain_reservoir(inflow, reservoir, demands):
    """Closing storage, supply and the cut in force, for one series of inflows and each step's demand."""
    storage, rows = reservoir.capacity, []
    for water, demand in zip(inflow, demands, strict=True):
        levels = [level for level in reservoir.restrictions if storage < level.below * reservoir.capacity]
        cut = min(levels, key=lambda level: level.below).cut if levels else 0
        supply = max(min(demand * (1 - cut), storage + water), 0)
        storage = max(min(storage + water - supply, reservoir.capacity), 0)
        rows.append((storage, supply, cut))
    return np.array(rows).T
