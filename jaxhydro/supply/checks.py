"""The ensemble that a yield rests on, against the record: the catchment's total, and the correlation between its sites.

A record falls inside the band of replicates from almost any model, since that band holds the sampling error and the
doubt about the parameters too. A bias of a tenth moves a yield by as much all the same. So the mean, the sd and the
correlation are judged by how far their average is from the record's, and only the lows by the band.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxhydro.common.errors import caution, notify
from jaxhydro.common.words import number, percent
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep
from jaxhydro.models.fit import Fit
from jaxhydro.records import statistics
from jaxhydro.records.record import axis, suspect_flag
from jaxhydro.records.totals import annual
from jaxhydro.supply.catchment import Gauged

COLUMNS = ["record", "generated", "5%", "95%", "miss"]
LOW_SPANS = (2, 5, 10)
_LEAST_YEARS = 10
_REPLICATES = {"year": 1000, "month": 1000, "day": 100}
_MOST_VALUES, _FEWEST_REPLICATES = 10**7, 40
_MEAN_LIMIT, _LOW_SD_LIMIT, _HIGH_SD_LIMIT, _CORRELATION_LIMIT = 0.05, 0.1, 0.25, 0.07
# A low misses if no more than this share of replicates reach it, and their average is this far from it.
_RARE, _LOW_LIMIT = 0.01, 0.1


class _Statistic(NamedTuple):
    """The record's value, each replicate's, and how far below or above it their average may lie."""

    record: float
    replicates: Float[np.ndarray, "replicate"]
    below: float
    above: float
    more_is_wetter: bool

    def misses(self) -> bool:
        error = 2 * self.replicates.std() / np.sqrt(len(self.replicates))
        return not -self.below - error <= self.replicates.mean() - self.record <= self.above + error


def check_ensemble(fit: Fit, catchments: Sequence[Gauged], uncertainty: str, seed: int) -> pd.DataFrame:
    """A row for each statistic of the catchment of each variable. The user is cautioned about any that miss."""
    first, *others = (_check(fit, each, uncertainty, seed) for each in catchments)
    named = (
        table.rename(lambda name, of=each: f"{name} of {of.variable}")
        for table, each in zip(others, catchments[1:], strict=True)
    )
    return pd.concat([first, *named]) if others else first


def _check(fit: Fit, catchment: Gauged, uncertainty: str, seed: int) -> pd.DataFrame:
    observed = _observed(fit, catchment)
    years = np.isfinite(observed).all(0).sum()
    if years < _LEAST_YEARS:
        if observed.size:
            notify(
                f"The ensemble was not checked against the record, which has only {years} years that are complete at "
                "every site of the catchment."
            )
        return pd.DataFrame(columns=COLUMNS).rename_axis("statistic")
    found = _statistics(observed, _generated(fit, catchment, uncertainty, seed, observed), catchment)
    rows = {
        name: (each.record, each.replicates.mean(), *np.quantile(each.replicates, [0.05, 0.95]), each.misses())
        for name, each in found.items()
    }
    if missed := {name: each for name, each in found.items() if each.misses()}:
        caution(_in_words(missed, fit, uncertainty))
    return pd.DataFrame.from_dict(rows, orient="index", columns=COLUMNS).rename_axis("statistic")


def _observed(fit: Fit, catchment: Gauged) -> Float[np.ndarray, "site year"]:
    record = fit.record[[catchment.variable]].sel(site=list(catchment.weights))
    if not record.sizes[axis(record)]:
        return np.empty((len(catchment.weights), 0))
    totals = record if "year" in record.dims else annual(record)
    unobserved = totals.coords.get(suspect_flag(catchment.variable))
    return statistics.by_site(totals if unobserved is None else totals.where(~unobserved))


def _generated(
    fit: Fit, catchment: Gauged, uncertainty: str, seed: int, observed: Float[np.ndarray, "site year"]
) -> Float[np.ndarray, "replicate site year"]:
    """The first years of the yield's own replicates, with the record's gaps. A scenario departs from it on purpose."""
    simulator = fit.with_overlays(None, None).simulator(uncertainty, "year")
    columns = [simulator.series.index((catchment.variable, site)) for site in catchment.weights]
    count = np.clip(_MOST_VALUES // observed.size, _FEWEST_REPLICATES, _REPLICATES[fit.step])
    values = np.empty((count, *observed.shape))
    for piece in runner.pieces(
        simulator.model, Keep(), runner.Run(observed.shape[1], count, seed), "Checking the ensemble"
    ):
        rows, years = (slice(each.start, each.stop) for each in (piece.replicates, piece.years))
        values[rows, :, years] = piece.output[0][:, :, 0, columns].mT
    return np.where(np.isnan(observed), np.nan, values)


def _statistics(
    observed: Float[np.ndarray, "site year"], generated: Float[np.ndarray, "replicate site year"], catchment: Gauged
) -> dict[str, _Statistic]:
    weights, sites = np.array(list(catchment.weights.values())), np.concatenate([observed[None], generated])
    totals = weights @ sites  # the record's, then each replicate's
    # Sites with longer records rightly move the model away from the years that all sites share.
    extension = 2 * np.sqrt(1 / np.isfinite(totals[0]).sum() - 1 / np.isfinite(observed).any(0).sum())

    def mean_of(values: np.ndarray) -> _Statistic:
        means = statistics.mean(values)
        limit = _MEAN_LIMIT * np.nanmean(np.abs(values[0])) + extension * np.nanstd(values[0])
        return _Statistic(means[0], means[1:], limit, limit, True)

    found = {"mean": mean_of(totals)}
    line = catchment.line
    if line.intercept:  # which magnifies any error in the mean
        found["mean inflow"] = mean_of(np.maximum(line.intercept + line.slope * totals, line.least))
    sd, *sds = np.nanstd(totals, axis=1, ddof=1)
    slack = extension / np.sqrt(2)
    found["sd"] = _Statistic(sd, np.array(sds), (_LOW_SD_LIMIT + slack) * sd, (_HIGH_SD_LIMIT + slack) * sd, False)
    for span in LOW_SPANS:
        lows = np.fmin.reduce(statistics.running_totals(totals, span), -1, initial=np.nan)
        if np.isfinite(lows[0]):
            least, most = np.quantile(lows[1:], [_RARE, 1 - _RARE]) - lows[1:].mean()
            limit = _LOW_LIMIT * abs(lows[0])
            found[f"lowest {span}-year total"] = _Statistic(
                lows[0], lows[1:], max(most, limit), max(-least, limit), True
            )
    if len(weights) > 1:
        correlations = _mean_correlation(sites, weights * np.nanstd(observed, axis=1))
        if np.isfinite(correlations[0]):
            others = correlations[1:][np.isfinite(correlations[1:])]
            limit = _CORRELATION_LIMIT
            found["correlation between sites"] = _Statistic(correlations[0], others, limit, limit, False)
    return found


def _mean_correlation(
    sites: Float[np.ndarray, "replicate site year"], sizes: Float[np.ndarray, "site"]
) -> Float[np.ndarray, "replicate"]:
    """Each pair counts by what it adds to the variance of the total."""
    first, second = np.triu_indices(len(sizes), 1)
    pairs = statistics.correlation(sites)[:, first, second]
    shares = np.where(np.isfinite(pairs), sizes[first] * sizes[second], 0)
    return statistics.ratio((np.nan_to_num(pairs) * shares).sum(1), shares.sum(1))


def _in_words(missed: dict[str, _Statistic], fit: Fit, uncertainty: str) -> str:
    clauses = []
    for name, each in missed.items():
        generated = float(each.replicates.mean())
        if name.startswith("correlation"):
            clauses.append(f"the {name} is {generated:.2f}, against {each.record:.2f}")
        elif each.record > 0:
            change = (
                f"{percent(abs(generated / each.record - 1), 2)} too {'high' if generated > each.record else 'low'}"
            )
            clauses.append(f"the {name} is {change}")
        else:
            clauses.append(f"the {name} is {number(generated)}, against {number(float(each.record))}")
    which = f"{fit.model} at its mode" if uncertainty == "mode" and fit.has_posterior else fit.model
    weightiest = next(iter(missed.values()))  # the mean comes first, and then the sd
    effect = (
        "too high" if (weightiest.replicates.mean() > weightiest.record) == weightiest.more_is_wetter else "too low"
    )
    return (
        f"The ensemble from {which} does not match the record of the catchment's total: {'; '.join(clauses)}. "
        f"The yield is likely to be {effect}. {fit.remedy()}"
    )
