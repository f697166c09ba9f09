import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, stats

from jaxhydro.models.daily import pairwise
from jaxhydro.numerics.correlation import nearest_correlation


def test_moments_agree_with_pandas_on_gaps():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((300, 5)) @ rng.random((5, 5)) + 3
    values[:, 2:][rng.random((300, 3)) < 0.3] = np.nan
    expected = pd.DataFrame(values).corr().to_numpy()
    np.testing.assert_allclose(pairwise.between(values).correlation(), expected, atol=1e-12)
    np.testing.assert_allclose(
        pairwise.between(values[:, :3], values[:, 1:]).correlation(), expected[:3, 1:], atol=1e-12
    )


@given(st.floats(-4, 4), st.floats(-4, 4), st.floats(-0.95, 0.99))
def test_both_above_agrees_with_scipy(h, k, rho):
    expected = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).cdf([-h, -k])
    assert pairwise.both_above(*map(np.array, (h, k, rho))) == pytest.approx(expected, abs=2e-5)


def test_repair_finds_highams_published_matrix():
    repaired = nearest_correlation(np.array([[1.0, 1, 0], [1, 1, 1], [0, 1, 1]]))
    np.testing.assert_allclose(repaired[np.triu_indices(3, 1)], [0.7607, 0.1573, 0.7607], atol=3e-3)


@given(st.integers(1, 12), st.integers(0, 1000), st.booleans())
def test_repair_always_gives_a_correlation_matrix_and_leaves_one_alone(size, seed, weighted):
    rng = np.random.default_rng(seed)
    repaired = nearest_correlation(rng.uniform(-2, 2, (size, size)), rng.uniform(0.01, 1, size) if weighted else None)
    assert (repaired.diagonal() == 1).all()
    assert np.linalg.eigvalsh(repaired)[0] > 0
    np.testing.assert_allclose(nearest_correlation(repaired), repaired, atol=1e-12)


@given(st.lists(st.integers(0, 40), min_size=12, max_size=12))
def test_pooling_takes_the_fewest_neighbours_that_are_enough(counts):
    counts = np.array(counts, float)
    radius = pairwise.reach(counts, 30)
    apart = np.abs((np.arange(12)[:, None] - np.arange(12) + 6) % 12 - 6)
    np.testing.assert_array_equal(pairwise.pooled(counts, radius), (apart <= radius[:, None]) @ counts)
    assert ((pairwise.pooled(counts, radius) >= 30) | (radius == 6)).all()
    assert ((apart < radius[:, None]) @ counts < 30).all()


def test_decay_agrees_with_scipy():
    rng = np.random.default_rng(0)
    km = 400 * rng.random(200)
    seen = -0.3 * np.exp(-km / 220) + 0.03 * rng.standard_normal(200)
    expected = optimize.curve_fit(lambda d, c, a: c * np.exp(-d / a), km, seen, [-0.2, 100])[0]
    np.testing.assert_allclose(pairwise.decay(seen, km), expected, rtol=0.03)
