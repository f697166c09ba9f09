"""The curves of the prior and posterior figures. They are written out, because scipy.stats takes a second to import."""

import numpy as np
import xarray as xr
from jaxtyping import Float
from scipy import special

from jaxhydro.models.bayesian.correlation_prior import prior_correlations
from jaxhydro.models.bayesian.posterior import BayesianPriors

Curve = Float[np.ndarray, "point"]


def _normal(x: np.ndarray, mean: np.ndarray | float, sd: np.ndarray | float) -> np.ndarray:
    return np.exp(-(((x - mean) / sd) ** 2) / 2) / (sd * np.sqrt(2 * np.pi))


def prior_density(name: str, priors: BayesianPriors, site: int, x: Curve) -> Curve:
    """The marginal prior density of one parameter, at points within its bounds."""
    shape, scale = priors.s_dof / 2, priors.s_dof * priors.s_scale[site] ** 2 / 2  # of the inverse gamma s²
    if name == "m":
        variances = scale / special.gammainccinv(shape, (np.arange(len(x)) + 0.5) / len(x))
        mean, sd = priors.m_mean[site], np.sqrt(variances / priors.m_weight)
        return (_normal(x[:, None], mean, sd) / special.ndtr(mean / sd)).mean(1)
    if name == "s":
        s = np.where(x > 0, x, 1)
        return (x > 0) * 2 / s * np.exp(shape * np.log(scale / s**2) - scale / s**2 - special.gammaln(shape))
    if name == "lambda":
        low, high = priors.lambda_low[site], priors.lambda_high[site]
        return ((x >= low) & (x <= high)) / (high - low if high > low else np.nan)  # a fixed λ has no density
    if name == "phi":
        low, high = special.ndtr((np.array([-1, 1]) - priors.phi_mean) / priors.phi_sd)
        return _normal(x, priors.phi_mean, priors.phi_sd) / (high - low)
    if name == "omega":
        return np.exp(-x / priors.omega_mean) / priors.omega_mean
    if name == "correlation":
        draws = prior_correlations(priors)
        return _normal(x[:, None], draws, draws.std(ddof=1) * len(draws) ** -0.2).mean(1)  # Scott's bandwidth
    a, b = priors.nugget_beta if name == "nugget" else priors.p_beta
    return np.exp(special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b))


def posterior_density(draws: xr.DataArray, x: Curve) -> Curve:
    """A kernel estimate, reflected at the extreme draws so that it does not spill over a parameter's limits."""
    values = draws.values.ravel()
    counts, edges = np.histogram(values, len(x), (x[0], x[-1]))
    centres, (lower, upper) = (edges[1:] + edges[:-1]) / 2, np.quantile(values, [0.25, 0.75])
    width = max(1.3 * min(values.std(), (upper - lower) / 1.34) * len(values) ** -0.2, edges[1] - edges[0])
    images = (centres, 2 * values.min() - centres, 2 * values.max() - centres)
    density = sum(_normal(x[:, None], each, width) for each in images) @ counts / len(values)
    return np.where((x >= values.min() - width / 4) & (x <= values.max() + width / 4), density, 0)
