import numpy as np
import pytest
from models.daily.climates import month_of
from scipy import integrate, stats

from jaxhydro.models.latent.calibrate import truncated_correlation


@pytest.fixture(scope="module")
def recovered(latent_truth, quiet_fit):
    return quiet_fit(latent_truth.record, "latent")


def assert_recovers(latent_truth, fit):
    """Each month has 12,000 days and about 3,000 wet ones. The tolerances are about four standard errors."""
    got = fit.parameters.isel(phase=0)
    np.testing.assert_allclose(got["mu"] / got["sigma"], latent_truth.mu / latent_truth.sigma, atol=0.07)
    np.testing.assert_allclose(got["sigma"], latent_truth.sigma, rtol=0.12)
    np.testing.assert_allclose(got["beta"], latent_truth.beta, rtol=0.09)
    np.testing.assert_allclose(got["phi_rain"], latent_truth.phi_rain, atol=0.17)
    assert got["phi_rain"].mean() == pytest.approx(latent_truth.phi_rain.mean(), abs=0.04)
    np.testing.assert_allclose(got["phi_evap"], latent_truth.phi_evap, atol=0.03)
    for name, terms in {
        "mean": latent_truth.evap_mean,
        "sd_above": latent_truth.above,
        "sd_below": latent_truth.below,
    }.items():
        np.testing.assert_allclose(got[f"evap_{name}"], np.tile(terms[:, None], 3), atol=0.04)
    np.testing.assert_allclose(got["correlation"].mean("month"), latent_truth.correlation, atol=0.03)
    assert got["rain_evap_scale"].mean() == pytest.approx(latent_truth.scale, abs=0.02)
    assert got["rain_evap_range"].median() == pytest.approx(latent_truth.range, rel=0.25)


def test_known_parameters_are_recovered(latent_truth, recovered):
    assert_recovers(latent_truth, recovered)


def test_what_is_generated_gives_the_same_parameters_again(latent_truth, recovered, quiet_fit):
    generated = recovered.generate(1024, seed=3).isel(replicate=0, drop=True)
    assert_recovers(latent_truth, quiet_fit(generated, "latent"))


def test_gaps_are_handled_pair_by_pair(latent_truth, quiet_fit):
    # No day has every site, so dropping incomplete days would leave nothing.
    absent = np.arange(latent_truth.record.sizes["time"])[:, None] // 1000 % 3 == np.arange(3)
    got = quiet_fit(latent_truth.record.where(latent_truth.record["rain"].copy(data=~absent)), "latent").parameters
    np.testing.assert_allclose(got["correlation"].mean(["phase", "month"]), latent_truth.correlation, atol=0.06)


def test_step_one_matches_each_months_dry_share_mean_and_sd(winter, fits):
    july = winter["rain"].values[month_of(winter["time"].values) == 6, 0]
    mu, sigma, beta = fits["latent"].summary().loc[("rain", "000", 7), ["mu", "sigma", "beta"]]
    latent = stats.norm(mu, sigma)
    assert latent.cdf(0) == pytest.approx((july == 0).mean(), rel=1e-6)
    for order in (1, 2):
        moment = integrate.quad(lambda x, power=order * beta: x**power * latent.pdf(x), 0, np.inf)[0]
        assert moment == pytest.approx((july**order).mean(), rel=1e-4)


@pytest.mark.parametrize(("h", "k", "rho"), [(0.8, 0.8, 0.5), (-0.5, 1.5, 0.9), (0.0, 0.3, -0.3), (2.5, 2.0, 0.7)])
def test_truncated_correlation_against_quadrature(h, k, rho):
    nodes, weights = np.polynomial.legendre.leggauss(200)
    x, y = np.meshgrid(h + 4 * (nodes + 1), k + 4 * (nodes + 1))
    mass = stats.multivariate_normal([0, 0], [[1, rho], [rho, 1]]).pdf(np.dstack([x, y])) * np.outer(weights, weights)
    covariance = np.cov(x.ravel(), y.ravel(), aweights=mass.ravel())
    expected = covariance[0, 1] / np.sqrt(covariance.diagonal().prod())
    assert truncated_correlation(*map(np.array, (h, k, rho))) == pytest.approx(expected, abs=1e-6)


def test_unequal_halves_do_not_shift_mean_evaporation(latent_truth, recovered):
    # Uncorrected, the mean would be 0.2 mm low.
    generated = recovered.generate(1024, seed=3)["evap"].values.mean(dtype=float)
    assert generated == pytest.approx(latent_truth.record["evap"].values.mean(), abs=0.015)
