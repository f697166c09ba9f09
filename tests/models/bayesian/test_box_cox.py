"""The simulator against the closed forms of its own definition."""

import numpy as np
import pytest
from known import draws
from scipy import special, stats

from jaxhydro.engine.kernel import Keep
from jaxhydro.engine.runner import Run, collect
from jaxhydro.models.bayesian.model import box_cox

REPLICATES = 20_000


def simulate(*models, probabilities=(1.0,), highest=1500.0):
    (values, _), _, counts = collect(
        box_cox(models, probabilities, np.full(3, 10 * highest)), Keep(), Run(24, REPLICATES)
    )
    return values[:, :, 0].astype(float), counts


def near(found, expected, sd=1.0):
    return abs(found - expected) < 4 * sd / np.sqrt(REPLICATES)


@pytest.mark.parametrize(("lam", "m"), [(1.0, 700.0), (0.4, 700.0), (0.0, 700.0), (-0.5, 700.0), (0.3, 2e7)])
def test_the_transformed_series_is_a_stationary_ar1_from_its_first_year(lam, m):
    phi = np.array([0.7, 0.2, -0.3])
    values, _ = simulate(draws(m=m, s=m / 7, lam=lam)._replace(phi=np.tile(phi, (64, 1))), highest=2 * m)
    scores = (special.boxcox(values, lam) - special.boxcox(m, lam)) / (m ** (lam - 1) * m / 7)
    together = 0.7 * np.sqrt((1 - phi[0] ** 2) * (1 - phi[2] ** 2)) / (1 - phi[0] * phi[2])
    for year in (0, 19):  # the second pair of years spans two blocks
        assert near(np.corrcoef(scores[:, year, 0], scores[:, year, 2])[0, 1], together)
        for site in range(3):
            assert stats.kstest(scores[:, year, site], "norm").pvalue > 1e-4
            assert near(np.corrcoef(scores[:, year, site], scores[:, year + 1, site])[0, 1], phi[site])


def test_a_zero_year_hands_on_the_threshold():
    values, _ = simulate(draws(m=100, s=150, lam=1, phi=0.6))
    before, after = values[:, 10, 0], values[:, 11, 0]
    expected = stats.norm.cdf(0, 100 + 0.6 * (0 - 100), 150 * 0.8)
    assert values.min() == 0
    assert stats.binomtest((after[before == 0] == 0).sum(), (before == 0).sum(), expected).pvalue > 1e-3


def test_the_wettest_years_are_capped_and_counted_when_lambda_is_negative():
    values, counts = simulate(draws(m=100, s=40, lam=-1, phi=0, rho=0), highest=300)
    assert values.min() > 0
    assert values.max() == 3000
    assert counts["capped"] == (values == 3000).sum()
    assert stats.binomtest(counts["capped"], values.size, stats.norm.cdf((100 / 3000 - 1) / 0.4)).pvalue > 1e-3


def test_a_mixture_keeps_one_model_for_all_of_a_replicate_and_hidden_states_follow_their_chain():
    means = np.broadcast_to(np.array([300.0, 900.0])[:, None], (64, 2, 3))
    hidden = draws(lam=1, phi=0)._replace(
        m=means, s=means / 30, p_wet_to_dry=np.full(64, 0.3), p_dry_to_wet=np.full(64, 0.1)
    )
    values, _ = simulate(draws(m=5000, s=50), hidden, probabilities=(0.2, 0.8))
    other = values > 3000
    assert (other.all((1, 2)) == other.any((1, 2))).all()
    assert near(other.mean(), 0.2, 0.4)
    wet = values[~other[:, 0, 0]] > 600
    assert (wet.all(2) == wet.any(2)).all()
    wet = wet[..., 0]
    for found, share in ((wet[:, 0], 0.25), (~wet[:, 1:][wet[:, :-1]], 0.3), (wet[:, 1:][~wet[:, :-1]], 0.1)):
        assert stats.binomtest(found.sum(), found.size, share).pvalue > 1e-3
