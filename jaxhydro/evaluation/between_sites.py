"""Whether sites are wet and dry together: correlations between them, and the spread of their average."""

import math
from dataclasses import replace
from functools import reduce

import numpy as np
from jaxtyping import Float

from jaxhydro.core.calendar import is_leap
from jaxhydro.engine.runner import Run
from jaxhydro.engine.simulator import Simulator
from jaxhydro.evaluation.daily_samples import TOTAL, WET_SHARE, ObservedDays, Sample
from jaxhydro.models.daily.days import generated_days
from jaxhydro.models.daily.pairwise import PairSums, between

ALL_SITE_SD = "sd of all-site annual rain"
DAILY = ("daily occurrence", "daily amounts")
ANNUAL = {"annual totals": TOTAL, "annual wet-day share": WET_SHARE}
FEWEST_YEARS = 10
# Daily correlations cost the square of the number of sites, and this many years fix their mean to about 0.002.
_DAILY_YEARS = 400


def _where_known(moments: PairSums, fewest: int) -> Float[np.ndarray, "series series"]:
    return np.where(moments.count >= fewest, moments.correlation(), np.nan)


def observed_daily(observed: ObservedDays) -> dict[str, np.ndarray]:
    """The record's daily correlations between its rain series."""
    years = np.moveaxis(observed.rain_days, 1, 0)  # one at a time, to spare memory
    sums = reduce(np.add, (np.array([between(np.sign(rain)), between(rain)]) for rain in years))
    return {name: _where_known(PairSums(*each), 365) for name, each in zip(DAILY, sums, strict=True)}


def generated_daily(simulator: Simulator, observed: ObservedDays, run: Run) -> dict[str, np.ndarray]:
    """The same, from the first few replicates."""
    own = [simulator.series.index(key) for key in observed.series if key[0] == "rain"]
    run = replace(run, replicates=min(run.replicates, math.ceil(_DAILY_YEARS / run.years)))
    sums, products = np.zeros((2, len(own))), np.zeros((2, len(own), len(own)))
    for years in generated_days(simulator.model, run):
        rain = years[..., own].reshape(-1, len(own))
        for index, values in enumerate((np.sign(rain), rain)):
            sums[index] += values.sum(0, dtype=float)
            products[index] += values.T @ values
    # The zero that stands for 29 February in a common year adds to no sum, so only the count must leave it out.
    days = np.array(float(run.replicates * (365 + is_leap(observed.years)).sum()))
    return {
        name: PairSums(days, x[:, None], x[None], np.diag(xy)[:, None], np.diag(xy)[None], xy).correlation()
        for name, x, xy in zip(DAILY, sums, products, strict=True)
    }


def annual_correlations(sample: Sample, columns: list[int], observed: ObservedDays) -> dict[str, np.ndarray]:
    """The correlations between rain series over the record's years, averaged over the replicates."""
    found = {}
    for name, key in ANNUAL.items():
        usable = (observed.whole_years if key == TOTAL else observed.daily_years)[:, observed.rain]
        replicates = (np.where(usable, each[:, observed.rain[columns]], np.nan) for each in sample.yearly[key])
        found[name] = reduce(np.add, (_where_known(between(each), FEWEST_YEARS) for each in replicates))
    return {name: total / len(sample.highest_average) for name, total in found.items()}


def all_site_totals(sample: Sample, columns: list[int], observed: ObservedDays) -> Float[np.ndarray, "replicate year"]:
    """The annual rain of the all-site average, with NaN in the years that the record cannot give it."""
    weights = observed.total_weights[:, columns]
    return np.where(weights.any(1), np.einsum("rys,ys->ry", sample.yearly[TOTAL], weights), np.nan)
