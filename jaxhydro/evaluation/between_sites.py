"""Whether sites are wet and dry together: correlations between them, and the spread of their average."""

import math
from dataclasses import replace

import numpy as np
from jaxtyping import Bool, Float

from jaxhydro.ensemble import engine
from jaxhydro.ensemble.engine import Run
from jaxhydro.ensemble.kernel import Keep
from jaxhydro.ensemble.simulator import Simulator
from jaxhydro.evaluation.daily_samples import TOTAL, WET_SHARE, Observed, Sample
from jaxhydro.models.calendar import is_leap

ALL_SITE_SD = "sd of all-site annual rain"
DAILY = ("daily occurrence", "daily amounts")
ANNUAL = {"annual totals": TOTAL, "annual wet-day share": WET_SHARE}
FEWEST_YEARS = 10
# Daily correlations cost the square of the number of sites, and this many years fix their mean to about 0.002.
_DAILY_YEARS = 400


def correlation(
    values: Float[np.ndarray, "time series"], usable: Bool[np.ndarray, "time series"], fewest: int
) -> Float[np.ndarray, "series series"]:
    """Pearson's correlation of each pair over the times that both have; NaN with fewer than `fewest`, or no spread."""
    seen, known = usable.astype(float), np.where(usable, values, 0).astype(float)
    return _from_sums(seen.T @ seen, known.T @ seen, (known**2).T @ seen, known.T @ known, fewest)


def _from_sums(
    count: np.ndarray, sums: np.ndarray, squares: np.ndarray, products: np.ndarray, fewest: int
) -> np.ndarray:
    spread = count * squares - sums**2
    spread = np.where((count >= fewest) & (spread > 1e-9 * count * squares), spread, np.nan)
    return (count * products - sums * sums.T) / np.sqrt(spread * spread.T)


def observed_daily(observed: Observed) -> dict[str, np.ndarray]:
    """The record's daily correlations between its rain series."""
    rain = observed.days[..., observed.rain].reshape(-1, observed.rain.sum())
    read = ~np.isnan(rain)
    return {name: correlation(values, read, 365) for name, values in zip(DAILY, (rain > 0, rain), strict=True)}


def generated_daily(simulator: Simulator, observed: Observed, run: Run) -> dict[str, np.ndarray]:
    """The same, from the first few replicates."""
    own = [simulator.series.index(key) for key in observed.series if key[0] == "rain"]
    run = replace(run, replicates=min(run.replicates, math.ceil(_DAILY_YEARS / run.years)))
    sums, products = np.zeros((2, len(own))), np.zeros((2, len(own), len(own)))
    for piece in engine.pieces(simulator.model, Keep(), run):
        for replicate in piece.output[0]:
            rain = replicate[..., own].reshape(-1, len(own))
            for index, values in enumerate(((rain > 0).astype(np.float32), rain)):
                sums[index] += values.sum(0, dtype=float)
                products[index] += values.T @ values
    # The zero that stands for 29 February in a common year adds to no sum, so only the count must leave it out.
    days = np.array(float(run.replicates * (365 + is_leap(observed.years)).sum()))
    return {
        name: _from_sums(days, sums[index][:, None], np.diag(products[index])[:, None], products[index], 365)
        for index, name in enumerate(DAILY)
    }


def annual_correlations(sample: Sample, columns: list[int], observed: Observed) -> dict[str, np.ndarray]:
    """Each replicate's correlations between rain series, on [replicate, series, series], over the record's years."""
    rain = observed.rain[columns]
    usable = {TOTAL: observed.whole_years, WET_SHARE: observed.daily_years}
    return {
        name: np.array(
            [correlation(each[:, rain], usable[key][:, observed.rain], FEWEST_YEARS) for each in sample.yearly[key]],
            np.float32,
        )
        for name, key in ANNUAL.items()
    }


def all_site_totals(sample: Sample, columns: list[int], observed: Observed) -> Float[np.ndarray, "replicate year"]:
    """The annual rain of the all-site average, with NaN in the years that the record cannot give it."""
    weights = observed.total_weights[:, columns]
    return np.where(weights.any(1), np.einsum("rys,ys->ry", sample.yearly[TOTAL], weights), np.nan)
