"""The posterior of a runoff model's error, from the water years in which flow was observed.

Given φ the regression is conjugate, so φ is drawn from a fine grid and the rest exactly. No chain has to converge.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.runoff.error import FlowError

PARAMETERS = ("intercept", "slope", "sd", "phi")
LEAST_YEARS = 5
LEAST_DAYS = 330  # observed, for a water year to count
DRAWS = 1000
_NONE = (0.0, 1.0, 0.0, 0.0)
_PHI, _PHI_SD = np.linspace(-0.98, 0.98, 197), 0.5
_OFFSET = 0.01  # of the mean annual flow
_LEAST_EIGENVALUE = 0.01


def months_of(days: np.ndarray) -> Int[np.ndarray, "day"]:
    """Months since January of year 0."""
    return days.astype("datetime64[M]").astype(int) + 12 * 1970


def water_years(days: np.ndarray, month: int) -> Int[np.ndarray, "day"]:
    """The calendar year in which each day's water year starts. `month` is 0 for January."""
    return (months_of(days) - month) // 12


def driest_month(days: np.ndarray, flow: Float[np.ndarray, "day"]) -> int:
    return int(pd.Series(flow).groupby(months_of(days) % 12).mean().idxmin())


def paired_totals(
    days: np.ndarray, month: int, modelled: Float[np.ndarray, "day"], observed: Float[np.ndarray, "day"]
) -> pd.DataFrame:
    """`modelled` and `observed` totals over the same days, for each water year that was observed nearly in full."""
    years = (
        pd.DataFrame({"modelled": modelled, "observed": observed}, water_years(days, month)).dropna().groupby(level=0)
    )
    return years.sum()[years.size() >= LEAST_DAYS].rename_axis("year")


class _Regression(NamedTuple):
    """The posterior at each φ of the grid. The coefficients are departures from intercept 0 and slope 1."""

    chance: Float[np.ndarray, "phi"]
    coefficients: Float[np.ndarray, "phi 2"]
    spread: Float[np.ndarray, "phi 2 2"]  # the Cholesky factor of their covariance, for an sd of 1
    squares: Float[np.ndarray, "phi"]
    shocks: pd.Series  # by year, at the likeliest φ

    def draws(self, normals: Float[np.ndarray, "draw 2"], random: np.random.Generator) -> Float[np.ndarray, "4 draw"]:
        at = random.choice(len(_PHI), len(normals), p=self.chance)
        sd = np.sqrt(self.squares[at] / random.chisquare(len(self.shocks) - 1, len(normals)))
        intercept, slope = (self.coefficients[at] + sd[:, None] * (self.spread[at] @ normals[..., None])[..., 0]).T
        return np.array([intercept, 1 + slope, sd, _PHI[at]])

    def centre(self) -> Float[np.ndarray, "4"]:
        at = self.chance.argmax()
        intercept, slope = self.coefficients[at]
        return np.array([intercept, 1 + slope, np.sqrt(self.squares[at] / (len(self.shocks) - 1)), _PHI[at]])


def _regression(totals: pd.DataFrame, offset: float) -> _Regression:
    """Priors: φ ~ N(0, 0.5²), flat in the intercept and in log sd, and a slope of 1 that is worth one year."""
    x, y = np.sqrt(totals[["modelled", "observed"]].to_numpy().T + offset)
    columns = np.column_stack([np.ones_like(x), x, y - x])
    memory = np.pad(_PHI[:, None] ** np.diff(totals.index), [(0, 0), (1, 0)])  # a gap weakens it
    scale = np.sqrt(1 - memory**2)
    white = (columns - memory[..., None] * np.roll(columns, 1, axis=0)) / scale[..., None]
    cross = white.mT @ white
    cross[:, 1, 1] += max(x.var(), y.var(), offset)
    covariance = np.linalg.inv(cross[:, :2, :2])
    coefficients = (covariance @ cross[:, :2, 2:])[..., 0]
    squares = np.maximum(cross[:, 2, 2] - (coefficients * cross[:, :2, 2]).sum(1), 1e-30)
    log_chance = np.linalg.slogdet(covariance)[1] - (len(x) - 1) * np.log(squares) - (_PHI / _PHI_SD) ** 2
    log_chance = log_chance / 2 - np.log(scale).sum(1)
    chance, best = np.exp(log_chance - log_chance.max()), log_chance.argmax()
    shocks = pd.Series(white[best] @ np.append(-coefficients[best], 1), totals.index)
    return _Regression(chance / chance.sum(), coefficients, np.linalg.cholesky(covariance), squares, shocks)


def _late(months: Int[np.ndarray, "site"]) -> Bool[np.ndarray, "site"]:
    """Water years that start in December and in January are nearly the same year, so cut the calendar elsewhere."""
    held = np.unique(months)
    widest = np.diff(held, prepend=held[-1] - 12).argmax()
    return (months >= held[widest]) & (widest > 0)


def _correlation(shocks: pd.DataFrame) -> Float[np.ndarray, "site site"]:
    """Each pair's, over the years that they share, and then made positive definite."""
    pairs = np.array(shocks.corr(min_periods=LEAST_YEARS).fillna(0))
    np.fill_diagonal(pairs, 1)
    values, vectors = np.linalg.eigh(pairs)
    repaired = (vectors * np.maximum(values, _LEAST_EIGENVALUE)) @ vectors.T
    return repaired / np.sqrt(np.outer(*[np.diag(repaired)] * 2))


def fit_error(
    days: np.ndarray, modelled: Float[np.ndarray, "day site"], observed: Float[np.ndarray, "day site"], seed: int
) -> xr.Dataset:
    """Draws for each catchment. One with too few years gets no error."""
    months = np.array([driest_month(days, each) for each in observed.T])
    totals = [paired_totals(days, *each) for each in zip(months, modelled.T, observed.T, strict=True)]
    offsets, late = _OFFSET * 365.25 * np.nanmean(observed, axis=0), _late(months)
    fitted = {site: _regression(each, offsets[site]) for site, each in enumerate(totals) if len(each) >= LEAST_YEARS}
    shocks = {site: each.shocks.set_axis(each.shocks.index + int(late[site])) for site, each in fitted.items()}
    correlation = _correlation(pd.DataFrame(shocks, columns=range(len(months)), dtype=float))

    random = np.random.default_rng(seed)
    # Neighbours that erred together in the record leave the same doubt about their coefficients.
    normals = random.standard_normal((DRAWS, 2, len(months))) @ np.linalg.cholesky(correlation).T
    centre = np.tile(np.array(_NONE)[:, None], len(months))
    draws = np.repeat(centre[..., None], DRAWS, axis=-1)
    for site, each in fitted.items():
        centre[:, site], draws[:, site] = each.centre(), each.draws(normals[..., site], random)
    fields = {
        "draws": (("parameter", "site", "draw"), draws.astype(np.float32)),
        "mode": (("parameter", "site"), centre.astype(np.float32)),
        "correlation": (("site", "other"), correlation),
        "offset": ("site", offsets),
        "start_month": ("site", months + 1),
        "late": ("site", late),
        "years": ("site", [len(each) for each in totals]),
    }
    return xr.Dataset(fields, {"parameter": list(PARAMETERS)})


def flow_error(posterior: xr.Dataset, sites: list[int], uncertainty: str = "posterior") -> FlowError:
    """The error of some catchments, as it is simulated."""
    own = posterior.isel(site=sites, other=sites)
    draws = own["draws"].values if uncertainty == "posterior" else own["mode"].values[..., None]
    mixing = np.linalg.cholesky(own["correlation"].values).astype(np.float32)
    month = own["start_month"].values.astype(np.int32) - 1
    return FlowError(draws, own["offset"].values.astype(np.float32), mixing, month, own["late"].values.astype(bool))
