"""Giving the persistence of a region's total the doubt that the total's own record leaves.

With one φ at each site, the model takes the years in which sites differ as evidence on how long their common droughts
last, and so claims to know that about twice as well as the total can show. The rarest droughts come from the most
persistent draws, so this overstates a yield. Each draw's φ is therefore moved, at all sites together, until the
region's φ has the posterior that the total would give as one series.
"""

import numpy as np
from jaxtyping import Float

from jaxhydro.models.bayesian.model import Draws
from jaxhydro.models.bayesian.posterior import BayesianPriors
from jaxhydro.records.statistics import ratio

_SHARES = (np.arange(2000) + 0.5) / 2000
_GRID = np.linspace(-0.995, 0.995, 797)

Values = Float[np.ndarray, "year site"]


def quantile_map(draws: Draws, values: Values, priors: BayesianPriors) -> Float[np.ndarray, "2 quantile"]:
    """The quantiles of the region's φ in these draws, and those that it should have."""
    # The total as a share of its mean, from whichever sites each year has.
    expected = (np.isfinite(values) * np.nanmean(values, axis=0)).sum(1)
    density = posterior_of_phi(np.sqrt(ratio(np.nansum(values, axis=1), expected)), priors)
    wanted = np.interp(_SHARES, density.cumsum() - density / 2, _GRID)
    return np.stack([np.quantile(_regional(draws, values), _SHARES), wanted])


def posterior_of_phi(series: Float[np.ndarray, "year"], priors: BayesianPriors) -> Float[np.ndarray, "phi"]:
    """On the grid, for a stationary Gaussian AR(1) with gaps, with its mean and sd integrated out."""
    years = np.flatnonzero(np.isfinite(series))
    z = series[years] - series[years].mean()
    carried = np.pad(_GRID[:, None] ** np.diff(years), ((0, 0), (1, 0)))
    weights, shocks, of_mean = 1 / (1 - carried**2), z - carried * np.roll(z, 1), 1 - carried
    precision = (weights * of_mean**2).sum(1)
    squares = (weights * shocks**2).sum(1) - (weights * of_mean * shocks).sum(1) ** 2 / (precision + priors.m_weight)
    log = (
        np.log(weights).sum(1) - np.log(precision + priors.m_weight) - ((_GRID - priors.phi_mean) / priors.phi_sd) ** 2
    )
    log -= (len(z) + priors.s_dof) * np.log(squares + priors.s_dof * z.var(ddof=1))
    density = np.exp((log - log.max()) / 2)
    return density / density.sum()


def remapped(draws: Draws, quantiles: Float[np.ndarray, "2 quantile"], values: Values) -> Draws:
    """The draws with their φ moved. A record tells less of the mean and the sd, the more persistent it is."""
    regional = _regional(draws, values)
    shift = np.arctanh(np.interp(regional, *quantiles)) - np.arctanh(regional)
    phi, typical = np.tanh(np.arctanh(draws.phi) + shift[:, None]), np.median(draws.phi, axis=0)

    def doubt_about_mean(phi: np.ndarray) -> np.ndarray:
        return 1 / np.sqrt(2 + (np.isfinite(values).sum(0) - 1) * (1 - phi) / (1 + phi))

    def sd(phi: np.ndarray) -> np.ndarray:
        return np.sqrt((1 + phi**2 - 2 * phi * typical) / (1 - phi**2))

    spread = (sd(phi) / sd(draws.phi))[:, None]
    widening = spread * (doubt_about_mean(phi) / doubt_about_mean(draws.phi))[:, None]
    growth = (draws.m / np.median(draws.m, axis=0)) ** (widening - 1)
    # The sd of the transformed values is what the record fixes, and s is that times m^(1 - λ).
    return draws._replace(m=draws.m * growth, s=draws.s * spread * growth ** (1 - draws.lam[:, None]), phi=phi)


def _regional(draws: Draws, values: Values) -> Float[np.ndarray, "draw"]:
    return np.average(draws.phi, axis=1, weights=np.nanstd(values, axis=0))
