"""Two states against one, and the convergence of the chains, against calculations that share none of their code."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import jaxhydro as jh
from jaxhydro.models.hsm.evidence import log_bayes_factor
from jaxhydro.models.hsm.posterior import HsmPriors
from jaxhydro.report import regimes
from jaxhydro.samplers.diagnostics import convergence, nested_limit, nested_r_hat


def log_marginal(values, mean, sd, kappa, freedom):
    """Under the conjugate prior, one state's years are jointly Student's t."""
    values = values[np.isfinite(values)]
    shape = sd**2 * (np.eye(len(values)) + 1 / kappa)
    return stats.multivariate_t(np.full(len(values), mean), shape, freedom).logpdf(values) if len(values) else 0.0


@pytest.mark.parametrize("guides", ["near", "astray"])
def test_the_bayes_factor_is_the_sum_over_every_path(guides):
    values, gaussian = np.array([14.0, 12.5, 13.5, 9, 8, np.nan, 9.5, 8.5, 12]), (10, 1.5, 0.5, 4)
    nodes, weights = np.polynomial.legendre.leggauss(40)
    leave = np.array(np.meshgrid(*2 * [(nodes + 1) / 2]))
    prior, terms = np.outer(weights, weights) / 4 * stats.beta(2, 3).pdf(leave).prod(0), []
    for path in map(np.array, itertools.product((0, 1), repeat=len(values))):
        moves = np.where((path[1:] == path[:-1])[:, None, None], 1 - leave[path[:-1]], leave[path[:-1]]).prod(0)
        chance = (prior * moves * leave[1 - path[0]] / leave.sum(0)).sum()
        terms.append(np.log(chance) + sum(log_marginal(values[path == state], *gaussian) for state in (0, 1)))
    exact = special.logsumexp(terms) - log_marginal(values, *gaussian)

    priors = HsmPriors(mean=10, sd=1.5, kappa=0.5, freedom=4, switches=2, stays=3)
    draws = np.array([[[9, 13] if guides == "near" else [0, 10], [1, 1], [0.3, 0.3]]])
    found, error = log_bayes_factor(np.r_[np.nan, values, np.nan], draws, priors, 0)
    assert abs(found - exact) < 4 * error
    assert (error < 0.025) == (guides == "near")  # poor guides show in the error


def by_particles(values, count=50_000):
    """The log Bayes factor under the default priors, from a particle filter over paths with no parameters in it."""
    y, rng, rows = stats.zscore(values, ddof=1), np.random.default_rng(0), np.arange(count)
    years, total, squares, switches, stays = tallies = np.zeros((5, count, 2))
    log_evidence, state, first = 0.0, None, None
    for value in y:
        kappa, freedom = 0.05 + years, 2 + years
        scale = np.sqrt((2 + squares - total**2 / kappa) / freedom * (1 + 1 / kappa))
        weight = stats.t.pdf(value, freedom, total / kappa, scale)
        if state is None:
            weight /= 2
        else:
            stay = ((1 + stays) / (2 + stays + switches))[rows, state, None]
            weight *= np.where(state[:, None] == [0, 1], stay, 1 - stay)
        log_evidence += np.log(weight.sum() / count)
        parent, new = np.divmod(np.searchsorted(weight.cumsum() / weight.sum(), (rows + rng.random(count)) / count), 2)
        years, total, squares, switches, stays = tallies = tallies[:, parent]
        tallies[:3, rows, new] += np.array([[1], [value], [value**2]])
        if state is not None:
            tallies[3 + (state[parent] == new), rows, state[parent]] += 1
        state, first = new, new if first is None else first[parent]
    leave = rng.beta(1 + switches, 1 + stays)
    stationary = 2 * (leave[rows, 1 - first] / leave.sum(1)).mean()
    return log_evidence + np.log(stationary) - log_marginal(y, 0, 1, 0.05, 2)


@pytest.mark.slow
@pytest.mark.parametrize(("city", "least", "most"), [("sydney", 20, 40), ("melbourne", 0.5, 1)])
def test_sydney_has_two_states_and_melbourne_does_not(city, least, most, request):
    record = request.getfixturevalue(city)
    factor = jh.fit(record, "hsm").regimes()["bayes_factor"].item()
    # The filter's own sd is about 0.03, and ours 0.02.
    assert np.log(factor) == pytest.approx(by_particles(record["rain"].values[:, 0].astype(float)), abs=0.15)
    assert least < factor < most


def test_the_verdict_needs_two_states_as_well_as_persistence(states):
    table = states.regimes()
    assert (table["bayes_factor"][["clear", "gappy"]] > 1e6).all() and table.loc["plain", "bayes_factor"] < 1
    assert "two states over one (by a Bayes factor of 3 or more) at 2 of 3 sites" in regimes.verdict(states)
    assert not regimes.findings(table.assign(p_persistent=1.0), any_month=False).loc["plain"].any()


@pytest.mark.validation
def test_regimes_in_another_water_year_are_reported_allowing_for_twelve(truth):
    """The state adds rain in July and the next June, so only July years hold it whole."""
    rain = np.random.default_rng(0).gamma(8, 10, (150, 12)) + np.outer(truth, [200, *[0] * 10, 200])
    record = pd.DataFrame({"gauge": rain.ravel()}, pd.date_range("1850-07-01", periods=rain.size, freq="MS"))
    fit = jh.fit(record, "hsm", water_years=True, chains=10, warmup=200, thin=5)
    row, years = fit.regimes().iloc[0], fit.water_years.isel(site=0)
    factors = np.exp(years["log_bayes_factor"].values)
    assert row["bayes_factor"] == pytest.approx(factors[0]) and row["best_bayes_factor"] == pytest.approx(factors.max())
    assert row["bayes_factor_any_month"] == pytest.approx(factors.mean())
    assert row["p_persistent_any_month"] == pytest.approx(np.average(years["p_persistent"], weights=factors))
    assert row["p_persistent"] == pytest.approx(years["p_persistent"].values[0], abs=1e-3)
    assert "allowing for that choice, two persistent states show at gauge" in regimes.verdict(fit)


def test_nested_r_hat_passes_short_chains_that_have_forgotten_their_start_and_no_others():
    rng, memory = np.random.default_rng(0), 0.98

    def chains(warmup):
        left = memory ** (warmup + np.arange(20))
        noise = (
            rng.standard_normal((400, 20)) @ np.linalg.cholesky(memory ** abs(np.subtract.outer(*2 * [range(20)]))).T
        )
        return np.resize([-3, -1, 1, 3], 400)[:, None] * left + np.sqrt(1 - left**2) * noise

    settled = chains(1000)
    assert nested_r_hat(settled, 4) < nested_limit(100) < 1.02 and convergence(settled)[0] > 2
    # The groups' means are the starts times what is left of them.
    left = (memory ** (70 + np.arange(20))).mean()
    assert nested_r_hat(chains(70), 4) == pytest.approx(np.sqrt(1 + 20 / 3 * left**2 / (1 - left**2)), abs=0.07)


def test_chains_that_remember_their_start_are_caught(gauges):
    with pytest.warns(jh.Notice, match="have not converged"):
        fit = jh.fit(gauges.sel(site=["plain"]), "hsm", warmup=1, thin=1, draws=8)
    assert not fit.converged and fit.summary()["r_hat"].max() > 1.1


def test_the_convergence_plot_follows_the_chains_from_their_first_sweep(states):
    axes = jh.plot.convergence(states, site="clear").axes
    sweeps, median = axes[0].lines[4].get_data()
    assert len(axes) == 6 and (sweeps[0], sweeps[-1]) == (1, 2200 + 1000) and (np.diff(sweeps) > 0).all()
    np.testing.assert_allclose(median[-100:], states.posterior["mean"].sel(site="clear", state="dry").median("chain"))
    with pytest.raises(jh.InputError, match="Did you mean 'clear'"):
        jh.plot.convergence(states, site="clean")
