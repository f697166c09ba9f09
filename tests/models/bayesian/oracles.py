"""The Bayesian annual models written the slow, obvious way with SciPy, and small synthetic records."""

import itertools

import numpy as np
import pandas as pd
import xarray as xr
from scipy import linalg, special, stats

from jaxhydro.common.geo import distances_km
from jaxhydro.models.bayesian.posterior import VARIANTS, posterior
from jaxhydro.models.bayesian.priors import PriorSettings, resolve_priors

LAT, LON = np.array([-33.6, -33.9, -34.5, -34.4, -34.8]), np.array([150.3, 151.2, 150.4, 149.8, 149.6])
KM = distances_km(LAT, LON)


def as_annual(values, placed=True):
    sites = values.shape[1]
    coords = {"year": 1900 + np.arange(len(values)), "site": list("ABCDEFGHIJKLMNOP")[:sites]}
    coords |= {"lat": ("site", LAT[:sites]), "lon": ("site", LON[:sites])} if placed else {}
    return xr.Dataset({"rain": (("year", "site"), values, {"units": "mm"})}, coords)


def simulate(rng, years, m, s, lam, correlation, phi=None, p_wet_to_dry=None, p_dry_to_wet=None):
    """One record. m and s are on (state, site)."""
    phi = np.zeros(len(lam)) if phi is None else phi
    mu, sigma = special.boxcox(m, lam), m ** (lam - 1) * s * np.sqrt(1 - phi**2)
    wet = len(m) == 2 and rng.random() < p_dry_to_wet / (p_dry_to_wet + p_wet_to_dry)
    values, departure = np.empty((years, len(lam))), 0
    for year in range(years):
        state = int(wet)
        covariance = correlation * np.outer(sigma[state], sigma[state]) / (1 if year else 1 - np.outer(phi, phi))
        z = mu[state] + phi * departure + np.linalg.cholesky(covariance) @ rng.standard_normal(len(lam))
        z = np.maximum(z, -1 / lam)
        values[year], departure = np.maximum(1 + lam * z, 0) ** (1 / lam), z - mu[state]
        wet = len(m) == 2 and rng.random() < (1 - p_wet_to_dry if wet else p_dry_to_wet)
    return values


def synthetic(seed=0, years=60, states=1):
    """Three gauges. Tests share this shape so that they share compiled programs."""
    m = np.array([[600.0, 800, 500], [850, 1100, 700]])[:states]
    dynamics = {"phi": np.full(3, 0.3)} if states == 1 else {"p_wet_to_dry": 0.25, "p_dry_to_wet": 0.2}
    spread = (0.22 if states == 1 else 0.13) * m
    rng = np.random.default_rng(seed)
    return simulate(rng, years, m, spread, np.full(3, 0.4), np.exp(-KM[:3, :3] / 150), **dynamics)


def target(model, values, correlation="distance", **priors):
    variant, sites = VARIANTS[model], values.shape[1]
    resolved = resolve_priors(PriorSettings(**priors), as_annual(values, placed=False), variant, correlation)
    return posterior(variant, values, resolved, correlation, KM[:sites, :sites])


def censored_normal(y, lam, mean, covariance):
    """The log likelihood of values whose transforms are jointly normal: NaN is unseen, and 0 is anything below -1/λ."""
    seen, zero = y > 0, y == 0
    z, total = special.boxcox(y[seen], lam[seen]), 0.0
    if seen.any():
        total += stats.multivariate_normal.logpdf(z, mean[seen], covariance[np.ix_(seen, seen)])
        total += ((lam[seen] - 1) * np.log(y[seen])).sum()
    if zero.any():
        slope = np.linalg.solve(covariance[np.ix_(seen, seen)], covariance[np.ix_(seen, zero)]).T
        given = mean[zero] + slope @ (z - mean[seen])
        rest = covariance[np.ix_(zero, zero)] - slope @ covariance[np.ix_(seen, zero)]
        normal = stats.multivariate_normal(given, (rest + rest.T) / 2, seed=0, maxpts=200_000, abseps=1e-14)
        total += np.log(normal.cdf(-1 / lam[zero]))
    return total


def ar1(values, m, s, lam, phi, correlation):
    """All years as one normal vector. After a zero the recursion starts from -1/λ, and not from the latent value."""
    years, sites = values.shape
    mu, sigma = special.boxcox(m, lam), m ** (lam - 1) * s * np.sqrt(1 - phi**2)
    shock = correlation * np.outer(sigma, sigma)
    zero = values[:-1] == 0
    recursion = np.linalg.inv(np.eye(values.size) - np.diag((phi * ~zero).ravel(), -sites))
    push = np.zeros((years, sites))
    for year, site in np.argwhere(zero):
        push[year + 1, site] = phi[site] * (-1 / lam[site] - mu[site])
    covariance = recursion @ linalg.block_diag(shock / (1 - np.outer(phi, phi)), *[shock] * (years - 1)) @ recursion.T
    mean = np.tile(mu, years) + recursion @ push.ravel()
    return censored_normal(values.ravel(), np.tile(lam, years), mean, covariance)


def emissions(values, m, s, lam, correlation):
    sigma = m ** (lam - 1) * s
    states = [(special.boxcox(m[k], lam), correlation * np.outer(sigma[k], sigma[k])) for k in range(2)]
    return np.array([[censored_normal(year, lam, *state) for state in states] for year in values])


def enumerate_paths(table, p_wet_to_dry, p_dry_to_wet):
    """The log likelihood and P(wet), by summing over every path of states."""
    paths = np.array(list(itertools.product((0, 1), repeat=len(table))))
    moves = np.array([[1 - p_dry_to_wet, p_dry_to_wet], [p_wet_to_dry, 1 - p_wet_to_dry]])
    first = np.array([p_wet_to_dry, p_dry_to_wet]) / (p_wet_to_dry + p_dry_to_wet)
    logs = np.log(first[paths[:, 0]]) + np.log(moves[paths[:, :-1], paths[:, 1:]]).sum(1)
    logs += table[np.arange(len(table)), paths].sum(1)
    return special.logsumexp(logs), special.softmax(logs) @ paths


def standard_errors(fit, other):
    """How far apart two fits' posterior means are, in their joint Monte Carlo error."""
    a, b = fit.summary(), other.summary()
    return pd.Series((a["mean"] - b["mean"]) / np.sqrt(a["sd"] ** 2 / a["ess"] + b["sd"] ** 2 / b["ess"])).abs()
