"""The posterior of a runoff model's error, from the water years in which flow was observed.

Given φ the regression is conjugate, so φ is drawn from a fine grid and the rest exactly. No chain has to converge.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from jaxtyping import Bool, Float, Int

from jaxhydro.runoff.error import FlowError
from jaxhydro.runoff.water_years import driest_month, filled_totals, paired_totals

PARAMETERS = ("intercept", "slope", "carry", "sd", "phi")
LEAST_YEARS = 5
DRAWS = 1000
_NONE = (0.0, 1.0, 0.0, 0.0, 0.0)
_PHI, _PHI_SD = np.linspace(-0.98, 0.98, 197), 0.5
_PRIOR_YEARS = 5  # what the belief in a slope of 1 and a carry of 0 is worth
_OFFSET = 0.01  # of the mean annual flow
_LEAST_EIGENVALUE = 0.01


class _Regression(NamedTuple):
    """The posterior at each φ of the grid."""

    chance: Float[np.ndarray, "phi"]
    coefficients: Float[np.ndarray, "phi 3"]
    spread: Float[np.ndarray, "phi 3 3"]  # the Cholesky factor of their covariance, for an sd of 1
    squares: Float[np.ndarray, "phi"]
    shocks: pd.Series  # by year, at the likeliest φ

    def draws(self, normals: Float[np.ndarray, "draw 3"], random: np.random.Generator) -> Float[np.ndarray, "5 draw"]:
        at = random.choice(len(_PHI), len(normals), p=self.chance)
        sd = np.sqrt(self.squares[at] / random.chisquare(len(self.shocks) - 1, len(normals)))
        coefficients = self.coefficients[at] + sd[:, None] * (self.spread[at] @ normals[..., None])[..., 0]
        return np.array([*coefficients.T, sd, _PHI[at]])

    def centre(self) -> Float[np.ndarray, "5"]:
        at = self.chance.argmax()
        return np.array([*self.coefficients[at], np.sqrt(self.squares[at] / (len(self.shocks) - 1)), _PHI[at]])


def _regression(roots: pd.DataFrame) -> _Regression:
    """From z of each year's `observed` and `modelled` totals, and the departure of the `last` modelled from its mean.

    Priors: φ ~ N(0, 0.5²), flat in the intercept and in log sd, and normal in the slope and the carry.
    """
    x, last, y = roots[["modelled", "last", "observed"]].to_numpy().T
    columns = np.column_stack([np.ones_like(x), x, last, y - x])
    memory = np.pad(_PHI[:, None] ** np.diff(roots.index), [(0, 0), (1, 0)])  # a gap weakens it
    scale = np.sqrt(1 - memory**2)
    white = (columns - memory[..., None] * np.roll(columns, 1, axis=0)) / scale[..., None]
    cross = white.mT @ white
    cross[:, [1, 2], [1, 2]] += _PRIOR_YEARS * max(x.var(), y.var(), 1e-6 * y.mean() ** 2)
    covariance = np.linalg.inv(cross[:, :3, :3])
    shift = (covariance @ cross[:, :3, 3:])[..., 0]
    squares = np.maximum(cross[:, 3, 3] - (shift * cross[:, :3, 3]).sum(1), 1e-30)
    log_chance = np.linalg.slogdet(covariance)[1] - (len(x) - 1) * np.log(squares) - (_PHI / _PHI_SD) ** 2
    log_chance = log_chance / 2 - np.log(scale).sum(1)
    chance, best = np.exp(log_chance - log_chance.max()), log_chance.argmax()
    shocks = pd.Series(white[best] @ np.append(-shift[best], 1), roots.index)
    return _Regression(chance / chance.sum(), shift + _NONE[:3], np.linalg.cholesky(covariance), squares, shocks)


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
    fitted, usual = {}, np.sqrt(offsets)
    for site, paired in enumerate(totals):
        if len(paired) >= LEAST_YEARS:
            roots = (paired + offsets[site]) ** 0.5
            usual[site] = roots["modelled"].mean()
            every = (filled_totals(days, months[site], modelled[:, site]) + offsets[site]) ** 0.5
            fitted[site] = _regression(roots.assign(last=every.loc[roots.index - 1].to_numpy() - usual[site]))
    shocks = {site: each.shocks.set_axis(each.shocks.index + int(late[site])) for site, each in fitted.items()}
    correlation = _correlation(pd.DataFrame(shocks, columns=range(len(months)), dtype=float))

    random = np.random.default_rng(seed)
    # Neighbours that erred together in the record leave the same doubt about their coefficients.
    normals = random.standard_normal((DRAWS, 3, len(months))) @ np.linalg.cholesky(correlation).T
    centre = np.tile(np.array(_NONE)[:, None], len(months))
    draws = np.repeat(centre[..., None], DRAWS, axis=-1)
    for site, each in fitted.items():
        centre[:, site], draws[:, site] = each.centre(), each.draws(normals[..., site], random)
    fields = {
        "draws": (("parameter", "site", "draw"), draws.astype(np.float32)),
        "mode": (("parameter", "site"), centre.astype(np.float32)),
        "correlation": (("site", "other"), correlation),
        "offset": ("site", offsets),
        "usual": ("site", usual),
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
    offset, usual = (own[name].values.astype(np.float32) for name in ("offset", "usual"))
    return FlowError(draws, offset, usual, mixing, month, own["late"].values.astype(bool))
