"""Simulation-based calibration (Talts et al. 2018) of the Bayesian annual models.

    python scripts/calibration_ranks.py [--models ar1 hmm] [--correlation free] [--records 100] [--figure ranks.png]

Draw parameters from the prior, simulate a record from them with NumPy, fit it, and rank the true value among the
posterior draws. If the prior, the likelihood and the sampler are all right, the ranks are uniform. The records have
gaps. The log likelihood is ranked too, since it catches a sampler that ignores the data, which no parameter can.
Exits 1 if any rank histogram fails a chi-squared test at 1% overall.
"""

import argparse
import sys
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special, stats

import jaxhydro as jh
from jaxhydro.common.geo import distances_km
from jaxhydro.models.bayesian.posterior import VARIANTS
from jaxhydro.report.style import BLUE, GREY, panels

LAT, LON = np.array([-33.6, -33.9, -34.5]), np.array([150.3, 151.2, 150.4])
KM, SITES, YEARS = distances_km(LAT, LON), 3, 40
GAPS = ([0, 1, 2, 20], [0, 0, 0, 2])  # years and sites
# Priors that do not depend on the record, as calibration needs, and under which a zero year is very rare.
PRIORS = {"m_mean": 800.0, "m_weight": 1.0, "s_scale": 100.0, "s_dof": 12.0, "lambda_range": (0.0, 1.5)}
PRIORS |= {"phi_sd": 0.5, "omega_mean": 300.0, "correlation_centre": 0.5, "lkj": 2.0}
RANKED, BINS = 99, 10


def free_correlation(rng):
    """A Wishart matrix, scaled to a unit diagonal, is one from LKJ."""
    sizes, patterns = np.linalg.eigh(np.where(np.eye(SITES), 1, PRIORS["correlation_centre"]))
    sizes[-1] *= rng.lognormal(-0.5, 1)
    root = patterns * np.sqrt(sizes) @ patterns.T
    wishart = stats.wishart.rvs(2 * PRIORS["lkj"] + SITES - 1, np.eye(SITES), random_state=rng)
    return unit_diagonal(root @ unit_diagonal(wishart) @ root)


def unit_diagonal(matrix):
    return matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))


def from_prior(rng, variant, free):
    s = PRIORS["s_scale"] * np.sqrt(PRIORS["s_dof"] / rng.chisquare(PRIORS["s_dof"], (variant.states, SITES)))
    s = s[[0, 0]] if variant.one_s else s
    m = stats.truncnorm.rvs(-PRIORS["m_mean"] / s, np.inf, PRIORS["m_mean"], s, random_state=rng).reshape(s.shape)
    lam = np.resize(rng.uniform(*PRIORS["lambda_range"], SITES if variant.lam == "site" else 1), SITES)
    truth = {"lambda": np.ones(SITES) if variant.lam == "none" else lam}
    truth |= {"correlation": free_correlation(rng)} if free else {"omega": rng.exponential(PRIORS["omega_mean"])}
    if variant.states == 1:
        limit = 1 / PRIORS["phi_sd"]
        phi = stats.truncnorm.rvs(-limit, limit, 0, PRIORS["phi_sd"], 1 if variant.one_phi else SITES, random_state=rng)
        return truth | {"m": m[0], "s": s[0], "phi": np.resize(phi, SITES)}
    order = np.argsort(m.mean(1))
    return truth | {"m": m[order], "s": s[order], "p_wet_to_dry": rng.random(), "p_dry_to_wet": rng.random()}


def moments(theta):
    """The mean of z and the covariance of its shocks in each state, and φ."""
    lam, phi = theta["lambda"], theta.get("phi", np.zeros(SITES))
    m, s = np.atleast_2d(theta["m"], theta["s"])
    sigma = m ** (lam - 1) * s * np.sqrt(1 - phi**2)
    correlation = np.exp(-KM / theta["omega"]) if "omega" in theta else theta["correlation"]
    return special.boxcox(m, lam), correlation * sigma[:, :, None] * sigma[:, None], phi


def simulate(rng, theta):
    (mu, covariance, phi), lam = moments(theta), theta["lambda"]
    to_wet, to_dry = theta.get("p_dry_to_wet", 0), theta.get("p_wet_to_dry", 1)
    values, departure, chance = np.empty((YEARS, SITES)), 0, to_wet / (to_wet + to_dry)
    for year in range(YEARS):
        state = int(rng.random() < chance)
        root = np.linalg.cholesky(covariance[state] / (1 if year else 1 - np.outer(phi, phi)))
        z = np.maximum(mu[state] + phi * departure + root @ rng.standard_normal(SITES), -1 / lam)
        values[year], departure = np.maximum(1 + lam * z, 0) ** (1 / lam), z - mu[state]
        chance = 1 - to_dry if state else to_wet
    values[GAPS] = np.nan
    return values


def fit_to_data(theta, values):
    """A log likelihood of the complete years, with the states mixed evenly. Any function of both would serve."""
    (mu, covariance, phi), lam = moments(theta), theta["lambda"]
    shocks = special.boxcox(values, lam)[None] - mu[:, None]
    shocks = shocks[:, 1:] - phi * shocks[:, :-1]
    squares = (shocks @ np.linalg.inv(covariance) * shocks).sum(2) + np.linalg.slogdet(covariance)[1][:, None]
    jacobian = ((lam - 1) * np.log(np.where(values[1:] > 0, values[1:], 1))).sum(1)
    return np.nansum(np.logaddexp.reduce(-squares / 2) + jacobian)


def ranks(model, records, seed=0, **options):
    """A row for each record, with the rank of each true value among 99 posterior draws."""
    variant, rng, rows = VARIANTS[model], np.random.default_rng(seed), []
    options = ({"warmup": 100} if variant.states == 1 else {"particles": 100}) | {"chains": 2, "draws": 200} | options
    coords = {"year": np.arange(YEARS), "site": list("ABC"), "lat": ("site", LAT), "lon": ("site", LON)}
    for index in range(records):
        truth = from_prior(rng, variant, options.get("correlation") == "free")
        values = simulate(rng, truth)
        with warnings.catch_warnings(), np.errstate(invalid="ignore"):
            warnings.simplefilter("ignore", jh.Notice)  # every fit counts: dropping doubtful ones would bias the test
            record = xr.Dataset({"rain": (("year", "site"), values)}, coords)
            posterior = jh.fit(record, model, seed=index, priors=PRIORS, **options).posterior
            total = posterior.sizes["chain"] * posterior.sizes["draw"]
            kept = np.arange(RANKED) * total // RANKED
            draws = {name: posterior[name].values.reshape(total, *np.shape(truth[name]))[kept] for name in truth}
            fits = [fit_to_data({name: each[draw] for name, each in draws.items()}, values) for draw in range(RANKED)]
            row = {"log likelihood": np.sum(np.array(fits) < fit_to_data(truth, values))}
        for name, each in draws.items():
            below = np.atleast_1d((each < truth[name]).sum(0))
            below = below[np.triu_indices(SITES, 1)] if name == "correlation" else below.ravel()
            if np.ptp(each) > 0:
                row |= {f"{name}[{place}]" if len(below) > 1 else name: rank for place, rank in enumerate(below)}
        rows.append(row)
    return pd.DataFrame(rows)


def histograms(table):
    return table.apply(lambda column: np.bincount(column * BINS // (RANKED + 1), minlength=BINS)).T


def p_values(table):
    return histograms(table).apply(lambda counts: stats.chisquare(counts).pvalue, axis=1)


def draw(tables, path):
    counts = pd.concat({model: histograms(table) for model, table in tables.items()})
    figure, grid = panels(len(counts), 6, 1.2, sharex=True, sharey=True)
    for axes, ((model, name), row) in zip(grid, counts.iterrows(), strict=True):
        axes.axhspan(*stats.binom.interval(0.99, row.sum(), 1 / BINS), color=GREY, alpha=0.25, lw=0)
        axes.stairs(row, np.linspace(0, RANKED + 1, BINS + 1), color=BLUE, lw=1.5, baseline=None)
        axes.set_ylim(0, 1.1 * max(counts.max().max(), row.sum() / 5))
        axes.set_title(f"{model}: {name}", fontsize=8)
    figure.supxlabel("Rank of the true value. A uniform bin lies in the grey band 99% of the time.", fontsize=10)
    figure.supylabel("Records", fontsize=10)
    figure.savefig(path, dpi=130)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--models", nargs="+", default=["ar1", "hmm"], choices=list(VARIANTS))
    parser.add_argument("--correlation", default="distance", choices=["distance", "free"])
    parser.add_argument("--records", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--figure", help="where to save the histograms, as a picture")
    given = parser.parse_args()
    tables = {}
    for model in given.models:
        tables[model] = table = ranks(model, given.records, given.seed, correlation=given.correlation)
        print(f"\n{model}: ranks in {given.records} records, by tenths")
        print(histograms(table).assign(p=p_values(table).round(3)).to_string(), flush=True)
    if given.figure:
        draw(tables, given.figure)
    found = pd.concat([p_values(table) for table in tables.values()])
    uniform = found.min() > 0.01 / len(found)
    print(f"\nLeast p of {len(found)}: {found.min():.4f}. The ranks are {'' if uniform else 'NOT '}uniform.")
    return 0 if uniform else 1


if __name__ == "__main__":
    sys.exit(main())
