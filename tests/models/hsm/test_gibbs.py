"""The sampler against references that share none of its code."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hmmlearn.hmm import GaussianHMM
from scipy import stats

import jaxhydro as jh
from jaxhydro.core.noise import stream_for
from jaxhydro.models.hsm import gibbs
from jaxhydro.models.hsm import posterior as hsm_posterior


def test_paths_are_drawn_with_their_enumerated_probabilities_across_a_gap():
    values, lanes = np.array([0.9, np.nan, -0.4, 0.2], np.float32), 100_000
    mean, sd, leave = np.array([-0.5, 0.8]), np.array([0.7, 0.5]), np.array([0.15, 0.4])
    exact = []
    for path in map(np.array, itertools.product((0, 1), repeat=4)):
        moves = np.where(path[1:] == path[:-1], 1 - leave[path[:-1]], leave[path[:-1]])
        exact.append(leave[1 - path[0]] * moves.prod() * np.nanprod(stats.norm.pdf(values, mean[path], sd[path])))
    draw = gibbs.Draw(*(np.tile(each.astype(np.float32)[:, None], lanes) for each in (mean, sd**2, leave)))
    chances = np.random.default_rng(0).random((4, lanes), np.float32)
    paths = np.asarray(jax.jit(gibbs.sample_path)(draw, np.tile(values[:, None], lanes), chances), int)
    counts = np.bincount(np.array([8, 4, 2, 1]) @ paths, minlength=16)
    assert stats.chisquare(counts, lanes * np.array(exact) / sum(exact)).pvalue > 0.001


def test_a_gap_takes_part_in_switches_and_padding_does_not():
    values = np.array([[1], [np.nan], [3], [4], [np.nan], [np.nan]], np.float32)
    found = jax.jit(gibbs.tally)(gibbs.Series(values, np.array([4])), np.float32([[1], [0], [0], [1], [0], [1]]))
    assert [list(each[:, 0]) for each in found[:5]] == [[1, 2], [3, 5], [9, 17], [1, 1], [1, 0]]


@pytest.mark.parametrize("shape", [0.25, 1.0, 70.0])
def test_accepted_gamma_variates_match_scipy(shape):
    rng = np.random.default_rng(0)
    normal, (uniform, boost) = rng.standard_normal(50_000, np.float32), rng.random((2, 50_000), np.float32)
    gamma, accepted = map(np.asarray, jax.jit(gibbs._gamma)(np.full(50_000, shape, np.float32), normal, uniform, boost))
    assert accepted.mean() > 0.945
    assert stats.kstest(gamma[accepted], stats.gamma(shape).cdf).pvalue > 0.001


@pytest.mark.slow
def test_the_exact_sampler_matches_importance_sampling_from_the_prior():
    """On nine values the prior is a good proposal, so the posterior needs no Markov chain."""
    values = np.array([14.0, 12.5, np.nan, 13.5, 9, 8, np.nan, np.nan, 9.5, 8.5, 12, 9])
    priors = {"kappa": 0.5, "freedom": 6, "mean": 10, "sd": 1.5, "switches": 0.5, "stays": 1.5}
    rng, size = np.random.default_rng(0), (2, 500_000)
    sd = 1.5 * np.sqrt(6 / rng.chisquare(6, size))
    mean, leave = 10 + sd / np.sqrt(0.5) * rng.standard_normal(size), rng.beta(0.5, 1.5, size)
    mean, sd, leave = (np.where(mean[0] > mean[1], each[::-1], each) for each in (mean, sd, leave))
    mass = leave[::-1] / leave.sum(0)
    for value in values:
        mass = mass if np.isnan(value) else mass * np.exp(-0.5 * ((value - mean) / sd) ** 2) / sd
        mass = mass * (1 - leave) + (mass * leave)[::-1]
    weights, draws = mass.sum(0) / mass.sum(), np.concatenate([mean, sd, leave[::-1]])
    wanted = draws @ weights
    error = np.sqrt((draws - wanted[:, None]) ** 2 @ weights**2)

    with pytest.warns(jh.Notice, match="Fewer than 30 years"):
        fit = jh.fit(pd.Series(values), "hsm", priors=priors, exact=True, chains=128, warmup=200, draws=250, thin=5)
    found = fit.summary()
    assert (np.abs(found["mean"] - wanted) < 4 * np.hypot(error, found["sd"] / np.sqrt(found["ess"]))).all()


def test_wet_chances_match_hmmlearn(gauges):
    values = gauges["rain"].sel(site=["plain"]).values / 100
    oracle = GaussianHMM(2, init_params="")
    oracle.startprob_, oracle.transmat_ = np.array([0.75, 0.25]), np.array([[0.9, 0.1], [0.3, 0.7]])
    oracle.means_, oracle.covars_ = np.array([[6.5], [8.0]]), np.array([[0.6], [1.1]])
    kept = jnp.array([[6.5, 8.0], [0.6, 1.1], [0.1, 0.3]])[None, :, :, None]
    every_year, last_year = jax.jit(gibbs.wet_chances)(values.astype(np.float32), kept, 1)
    np.testing.assert_allclose(every_year[:, 0], oracle.predict_proba(values)[:, 1], atol=1e-5)
    assert last_year.item() == pytest.approx(oracle.predict_proba(values)[-1, 1], abs=1e-5)


@pytest.mark.parametrize("x64", [False, True])
def test_the_kernels_lower_for_cuda_in_float32_with_no_callback(x64):
    batch = hsm_posterior._Batch(np.random.default_rng(0).random((1, 30)), hsm_posterior.HsmPriors(), False)
    series, prior, guess, dated = batch.block(np.zeros(256, int))
    draw, kept = gibbs.Draw(*np.ones((3, 2, 256), np.float32)), np.ones((gibbs.SLOTS, 3, 2, 256), np.float32)
    arguments = [(draw, series, prior, stream_for(0, 0, 256), guess, np.int32([0, 1, 1])), (dated, kept, np.int32(1))]
    with jax.enable_x64(x64):
        for kernel, given in zip(hsm_posterior.compiled("gpu"), arguments, strict=True):
            exported = jax.export.export(kernel.jitted, platforms=["cuda"])(*given)
            assert "custom_call" not in exported.mlir_module()
            assert {each.dtype for each in exported.out_avals} == {np.dtype("float32")}


def test_draws_depend_on_the_seed_and_not_on_the_threads(gauges):
    def draws(seed, threads):
        with jh.compute(threads=threads), pytest.warns(jh.Notice, match="not converged"):
            fit = jh.fit(gauges, "hsm", seed=seed, chains=30, warmup=1, draws=8, thin=1)
        assert not fit.converged
        return fit.posterior

    assert draws(0, 1).equals(draws(0, 3))
    assert not draws(0, 1).equals(draws(1, 1))
