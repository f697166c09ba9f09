"""scipy.stats is slow to import, so the few things needed from it are written out. They must agree with it."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from jaxhydro.records.seasonal import ranks
from jaxhydro.report.densities import prior_density


@pytest.mark.parametrize("axis", [0, -3, -1])
def test_ranks_with_ties_and_gaps(axis):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((5, 9, 12, 3)) < 0.2, np.nan, rng.integers(0, 6, (5, 9, 12, 3)))
    np.testing.assert_array_equal(ranks(values, axis), stats.rankdata(values, axis=axis, nan_policy="omit"))


def test_the_priors_that_are_drawn():
    priors = SimpleNamespace(s_dof=6, s_scale=[0.4], m_mean=[0.5], m_weight=2, lambda_low=[0.2], lambda_high=[0.7])
    vars(priors).update(phi_mean=0.1, phi_sd=0.5, omega_mean=3, nugget_beta=(1, 4), p_beta=(2.5, 1))
    x, variance = np.linspace(0, 1, 200), stats.invgamma(3, scale=3 * 0.4**2)
    sd = np.sqrt(variance.ppf((np.arange(200) + 0.5) / 200) / 2)
    expected = {
        "m": stats.truncnorm.pdf(x[:, None], -0.5 / sd, np.inf, 0.5, sd).mean(1),
        "s": 2 * x * variance.pdf(x**2),
        "lambda": stats.uniform.pdf(x, 0.2, 0.5),
        "phi": stats.truncnorm.pdf(x, -2.2, 1.8, 0.1, 0.5),
        "omega": stats.expon.pdf(x, scale=3),
        "nugget": stats.beta.pdf(x, 1, 4),
        "p_wet_to_dry": stats.beta.pdf(x, 2.5, 1),
    }
    for name, density in expected.items():
        np.testing.assert_allclose(prior_density(name, priors, 0, x), density, rtol=1e-9, atol=1e-100, err_msg=name)
