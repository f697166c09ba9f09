"""The likelihoods and priors against SciPy, hmmlearn and enumeration."""

import jax
import numpy as np
import pytest
from hmmlearn.hmm import GaussianHMM
from hypothesis import given
from hypothesis import strategies as st
from models.bayesian import oracles
from scipy import stats

from jaxhydro.models.bayesian.guide import guide_near
from jaxhydro.models.bayesian.likelihood import Parameters, ar1_log_likelihood, hmm_log_likelihood
from jaxhydro.models.bayesian.posterior import VARIANTS, first_guess
from jaxhydro.models.bayesian.zeros_and_gaps import observe
from jaxhydro.numerics.gaussian import invert, log_orthant
from jaxhydro.numerics.markov_filter import forward, log_likelihood, smooth
from jaxhydro.samplers.mode import slope
from jaxhydro.samplers.target import call

M = np.array([[0.8, 1.0, 0.7, 0.9], [1.3, 1.2, 1.1, 1.5]])
S = np.array([[0.5, 0.7, 0.6, 0.5], [0.7, 0.6, 0.9, 0.8]])
LAMBDA, PHI, SWITCH = np.array([0.6, 0.9, 0.4, 1.2]), np.array([0.6, -0.4, 0.3, 0.8]), np.array([0.3, 0.15])
RHO = np.exp(-oracles.KM[:4, :4] / 200)


def record(kind):
    values = np.random.default_rng(1).gamma(4, 0.25, (12, 4))
    if "gaps" in kind:  # a late start, an early end, an empty year and single gaps: several rows of unknowns
        values[:7, 0] = values[8:, 1] = values[4] = values[[0, 2, 9], 3] = values[[2, 3], 2] = np.nan
    if "zeros" in kind:  # in the first and last years, at three sites at once, and in consecutive years
        values[0, 1] = values[7, :3] = values[8, 2] = values[11, [0, 3]] = 0
    return values


def filter_and_smooth(table, p_wet_to_dry, p_dry_to_wet):
    total, filtered = forward(table, p_wet_to_dry, p_dry_to_wet)
    return total, smooth(filtered, p_wet_to_dry, p_dry_to_wet)


@given(st.integers(0, 10**6), st.floats(0.001, 0.999), st.floats(0.001, 0.999), st.sampled_from([0.1, 3.0, 2000.0]))
def test_filter_matches_enumeration(seed, p_wet_to_dry, p_dry_to_wet, size):
    table = size * np.random.default_rng(seed).standard_normal((9, 2))
    total, p_wet = call(filter_and_smooth, table, p_wet_to_dry, p_dry_to_wet)
    expected = oracles.enumerate_paths(table, p_wet_to_dry, p_dry_to_wet)
    np.testing.assert_allclose(total, expected[0], rtol=1e-10, atol=1e-10)
    np.testing.assert_allclose(p_wet, expected[1], atol=1e-9)


def filter_slopes(*given):
    return jax.grad(log_likelihood, (0, 1, 2))(*given)


@given(st.integers(0, 10**6), st.floats(0.01, 0.99), st.floats(0.01, 0.99), st.sampled_from([0.1, 3.0, 2000.0]))
def test_the_filters_written_derivative_matches_enumeration(seed, to_dry, to_wet, size):
    table = size * np.random.default_rng(seed).standard_normal((9, 2))
    by_table, *by_switches = call(filter_slopes, table, to_dry, to_wet)
    p_wet = oracles.enumerate_paths(table, to_dry, to_wet)[1]
    np.testing.assert_allclose(by_table, np.column_stack([1 - p_wet, p_wet]), atol=1e-9)
    nudges = 1e-6 * np.array([[[-1, 0], [1, 0]], [[0, -1], [0, 1]]])
    totals = [[oracles.enumerate_paths(table, to_dry + a, to_wet + b)[0] for a, b in pair] for pair in nudges]
    np.testing.assert_allclose(by_switches, np.diff(totals)[:, 0] / 2e-6, rtol=1e-5, atol=1e-5)


def exact_and_guided(target, guide, point):
    return jax.grad(target.log_density)(point), jax.grad(guide.log_density)(point)


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "correlation"), [("complete", "distance"), ("gaps", "nugget")])
def test_the_guide_has_the_exact_gradient_at_its_centre(kind, correlation):
    target = oracles.target("hmm", record(kind), correlation)
    point = first_guess(target) + 0.2 * np.random.default_rng(0).standard_normal(len(target.active))
    exact, guided = call(exact_and_guided, target, guide_near(target, point[None]), point)
    spatial = np.arange(len(point)) >= target.slots.spatial.start + 1  # the nugget turns the patterns a little too
    np.testing.assert_allclose(guided[~spatial], exact[~spatial], rtol=2e-3, atol=2e-3)
    np.testing.assert_allclose(guided[spatial], exact[spatial], rtol=0.3)


def test_hidden_markov_likelihood_matches_hmmlearn():
    values = np.random.default_rng(2).gamma(4, 0.25, (500, 4))
    other = GaussianHMM(2, covariance_type="full")
    other.startprob_, other.transmat_ = SWITCH / SWITCH.sum(), np.array([[0.85, 0.15], [0.3, 0.7]])
    other.means_, other.covars_ = M, RHO * S[:, :, None] * S[:, None]
    theta = Parameters(np.log(M), np.log(S), np.ones(4), SWITCH, RHO)
    assert call(hmm_log_likelihood, theta, observe(values, False)) == pytest.approx(other.score(values), abs=1e-8)


# With several zeros both sides integrate numerically.
CASES = [("complete", 1e-9), ("gaps and zeros", 2e-3)]
CASES += [pytest.param(*case, marks=pytest.mark.slow) for case in (("gaps", 1e-9), ("zeros", 2e-3))]


@pytest.mark.parametrize(("kind", "tolerance"), CASES)
def test_ar1_likelihood_matches_scipy(kind, tolerance):
    values = record(kind)
    found = call(ar1_log_likelihood, Parameters(np.log(M[:1]), np.log(S[:1]), LAMBDA, PHI, RHO), observe(values, True))
    assert found == pytest.approx(oracles.ar1(values, M[0], S[0], LAMBDA, PHI, RHO), abs=tolerance)


@pytest.mark.parametrize(("kind", "tolerance"), CASES)
def test_hidden_markov_likelihood_matches_scipy(kind, tolerance):
    values = record(kind)
    found = call(hmm_log_likelihood, Parameters(np.log(M), np.log(S), LAMBDA, SWITCH, RHO), observe(values, False))
    expected = oracles.enumerate_paths(oracles.emissions(values, M, S, LAMBDA, RHO), *SWITCH)[0]
    assert found == pytest.approx(expected, abs=tolerance)


@pytest.mark.parametrize("lam", [0.0, 1e-9, -1e-6, -2e-6, -1.5])
def test_likelihood_passes_smoothly_through_the_logarithm(lam):
    values, lams = record("complete"), np.full(4, lam)
    found = call(ar1_log_likelihood, Parameters(np.log(M[:1]), np.log(S[:1]), lams, PHI, RHO), observe(values, True))
    assert found == pytest.approx(oracles.ar1(values, M[0], S[0], lams, PHI, RHO), abs=1e-3)


def test_a_state_too_narrow_for_float64_is_rejected():
    theta = Parameters(np.log(M * [[1e-9], [1]]), np.log(S), np.full(4, 2.0), SWITCH, RHO)
    assert np.isnan(call(hmm_log_likelihood, theta, observe(record("gaps and zeros"), False)))


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ar1", "hmm"])
def test_gradient_with_zeros_and_gaps_matches_differences(model):
    target = oracles.target(model, record("gaps and zeros"), "nugget")
    point = first_guess(target) + 0.2 * np.random.default_rng(0).standard_normal(len(target.active))
    heights = [[call(slope, target, point + h, 1.0)[0] for h in (-step, step)] for step in 1e-5 * np.eye(len(point))]
    np.testing.assert_allclose(call(slope, target, point, 1.0)[1], np.diff(heights)[:, 0] / 2e-5, rtol=1e-3, atol=5e-3)


@pytest.mark.parametrize("size", [1, 7, 37])
def test_inverse_matches_numpy(size):
    factor = np.random.default_rng(size).standard_normal((size, size + 1))
    inverse, log_det = call(invert, factor @ factor.T)
    np.testing.assert_allclose(inverse, np.linalg.inv(factor @ factor.T), rtol=1e-7, atol=1e-9)
    assert log_det == pytest.approx(np.linalg.slogdet(factor @ factor.T)[1])


@pytest.mark.slow
@pytest.mark.parametrize(("size", "tolerance"), [(2, 1e-4), (3, 1e-3), (6, 1e-2)])
def test_orthant_of_equal_halves_is_one_over_n_plus_one(size, tolerance):
    assert call(log_orthant, np.zeros(size), (1 + np.eye(size)) / 2) == pytest.approx(-np.log(size + 1), abs=tolerance)


def test_orthant_stays_finite_far_in_the_tail():
    assert call(log_orthant, np.array([60.0, 50.0]), np.eye(2)) == pytest.approx(
        stats.norm.logcdf([-60, -50]).sum(), abs=0.01
    )


PRIORS = {"m_mean": {"A": 90.0}, "m_weight": 0.3, "s_scale": 120.0, "s_dof": 5, "lambda_range": (-1, 1.5)}
PRIORS |= {"phi_mean": 0.2, "phi_sd": 0.7, "omega_mean": 300, "p_beta": (2, 3), "nugget_beta": (1.5, 4), "lkj": 2.5}


def pieces(target, point):
    """The parameters as one vector in the data's unit, its Jacobian, and the log density with and without that."""

    def natural(point):
        theta = target.parameters(point)
        free = [*theta.correlation[np.tril_indices(3, -1)], point[-1]]  # a plain LKJ prior leaves the last slot idle
        spatial = free if target.correlation == "free" else target.decay(point)
        sized = [(jax.numpy.exp(each) * target.scale[None]).ravel() for each in (theta.log_m, theta.log_s)]
        return jax.numpy.concatenate([*sized, theta.lam, theta.dynamics, jax.numpy.array(spatial)])

    return (
        natural(point),
        jax.jacfwd(natural)(point),
        jax.vmap(target.log_density, (None, 0))(point, np.array([1.0, 0])),
    )


@pytest.mark.parametrize("model", VARIANTS)
def test_density_is_the_likelihood_times_normalised_priors(model):
    values, variant = oracles.synthetic()[:8], VARIANTS[model]
    target = oracles.target(model, values, "nugget" if variant.states == 1 else "free", **PRIORS)
    at, active, gaps = target.slots, target.active, []
    for seed in range(2):
        point = first_guess(target) + 0.3 * np.random.default_rng(seed).standard_normal(len(active))
        natural, jacobian, (density, without_jacobian) = call(pieces, target, point)
        m, s, lam, dynamics = (
            natural[at.m].reshape(-1, 3),
            natural[at.s].reshape(-1, 3),
            natural[at.lam],
            natural[at.dynamics],
        )
        mean, sd = np.array([90, *values.mean(0)[1:]]), s / np.sqrt(0.3)
        prior = stats.truncnorm.logpdf(m, -mean / sd, np.inf, mean, sd).sum()
        own_s = s[:1] if variant.one_s else s
        prior += (stats.invgamma.logpdf(own_s**2, 2.5, scale=2.5 * 120**2) + np.log(2 * own_s)).sum()
        prior -= {"site": 3, "one": 1, "none": 0}[variant.lam] * np.log(2.5)
        assert len(set(lam)) == (3 if variant.lam == "site" else 1)
        assert (lam == 1).all() == (variant.lam == "none")
        if variant.states == 1:
            omega, nugget = natural[at.spatial]
            correlation = (1 - nugget) * np.exp(-oracles.KM[:3, :3] / omega) + nugget * np.eye(3)
            prior += stats.truncnorm.logpdf(np.unique(dynamics), -1.2 / 0.7, 0.8 / 0.7, 0.2, 0.7).sum()
            prior += stats.expon.logpdf(omega, scale=300) + stats.beta.logpdf(nugget, 1.5, 4)
            likelihood = oracles.ar1(values, m[0], s[0], lam, dynamics, correlation)
            assert len(set(dynamics)) == (1 if variant.one_phi else 3)
        else:
            a, b, c = natural[at.partials]
            correlation = np.array([[1, a, b], [a, 1, c], [b, c, 1]])
            # The LKJ constant for three sites: Lewandowski, Kurowicka and Joe (2009), equation 16.
            volume = np.prod(
                [2 ** (2 * shape - 1) * np.exp(oracles.special.betaln(shape, shape)) for shape in (3, 3, 2.5)]
            )
            prior += 1.5 * np.linalg.slogdet(correlation)[1] - np.log(volume) + stats.beta.logpdf(dynamics, 2, 3).sum()
            likelihood = oracles.enumerate_paths(oracles.emissions(values, m, s, lam, correlation), *dynamics)[0]
        rest = likelihood + prior + stats.norm.logpdf(point[~active]).sum()
        assert density == pytest.approx(rest + np.linalg.slogdet(jacobian[np.ix_(active, active)])[1], abs=1e-8)
        gaps.append(without_jacobian - rest)
        assert call(pieces, target, point[target.swap])[2][0] == pytest.approx(density, abs=1e-8)
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("model", ["ar1", "hmm"])
def test_the_default_prior_joins_the_sites_means_by_a_gaussian_copula(model):
    values = record("complete")[:, :3] ** 2  # variable enough that the cut at m = 0 matters
    joint, apart = (oracles.target(model, values, "free", **priors) for priors in ({}, {"m_weight": 1.0}))
    point = first_guess(joint) + 0.3 * np.random.default_rng(0).standard_normal(len(joint.active))
    theta = call(type(joint).parameters, joint, point)
    mean, s = joint.priors.m_mean, np.exp(theta.log_s)
    scores = stats.norm.ppf(stats.truncnorm.cdf(np.exp(theta.log_m), -mean / s, np.inf, mean, s))
    copula = stats.multivariate_normal(cov=theta.correlation).logpdf(scores).sum() - stats.norm.logpdf(scores).sum()
    assert call(slope, joint, point, 1.0)[0] - call(slope, apart, point, 1.0)[0] == pytest.approx(copula, abs=1e-8)
