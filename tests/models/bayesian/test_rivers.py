"""New fits keep a river's mean and spread, and the correlation between neighbours."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

import jaxhydro as jh
from jaxhydro.models.bayesian.adjustment import Adjustment, adjusted, extended_means
from jaxhydro.models.bayesian.correlation_prior import free_centre
from jaxhydro.models.bayesian.model import Draws
from jaxhydro.models.bayesian.regional_persistence import posterior_of_phi

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
SCRIPT = runpy.run_path(str(Path(__file__).parents[3] / "scripts/river_validation.py"))
as_flow, gaussian_sites = SCRIPT["as_flow"], SCRIPT["gaussian_sites"]
QUICK = {"chains": 2, "draws": 400}
SKEWED = as_flow(100 * np.exp(np.random.default_rng(0).standard_normal((40, 1))))


def assert_kept(row):
    assert row["converged"]
    assert row["mean"] == pytest.approx(1, abs=0.05)
    assert row["sd"] == pytest.approx(1, abs=0.25)
    assert row["10th percentile inside"]
    assert row["highest"] <= 10 * (1 + 1e-6)
    # Two binomial errors of a 30-year record, or one year in it.
    assert abs(row["zero generated"] - row["zero"]) < max(2 * np.sqrt(row["zero"] * (1 - row["zero"]) / 30), 1 / 30)


@pytest.mark.slow
def test_a_skewed_river_keeps_its_mean_when_saved_and_at_the_mode(tmp_path):
    jh.fit(SKEWED, "ar1", **QUICK).save(tmp_path / "fit.nc")
    fit, observed = jh.load(tmp_path / "fit.nc"), SKEWED["flow"].values
    for uncertainty in ("posterior", "mode"):
        flows = fit.generate(40, 4000, seed=5, uncertainty=uncertainty)["flow"].values.astype(float)
        assert flows.mean() == pytest.approx(observed.mean(), abs=5 * flows.mean(1).std() / np.sqrt(4000))
        assert flows.std() == pytest.approx(observed.std(ddof=1), rel=0.25)
        assert flows.max() <= 10.00001 * observed.max()


@pytest.mark.validation
def test_a_users_own_priors_are_not_overruled():
    fit = jh.fit(SKEWED, "ar1", priors={"m_mean": 30.0, "m_weight": 400.0, "lambda_range": (-0.5, 0)}, **QUICK)
    assert (fit.adjustment[["factor", "power"]].to_array() == 1).all()
    assert fit.posterior["lambda"].max() <= 0
    assert fit.generate(40, 500)["flow"].median() < 0.6 * SKEWED["flow"].median()


@pytest.mark.slow
def test_negative_years_are_fitted_and_generated():
    record = as_flow(np.random.default_rng(1).normal(100, 120, (40, 1)))
    observed, flows = record["flow"].values, jh.fit(record, "ar1", **QUICK).generate(40, 4000)["flow"].values
    share = np.mean(observed < 0)
    assert np.mean(flows < 0) == pytest.approx(share, abs=2 * np.sqrt(share * (1 - share) / 40))
    assert flows.mean() == pytest.approx(observed.mean(), abs=5 * flows.mean(1).std() / np.sqrt(4000))
    assert flows.min() < observed.min()


@given(st.floats(0.5, 2), st.floats(0.5, 2), st.floats(0.2, 1), st.floats(-1.5, 3))
def test_adjusted_draws_give_the_power_of_each_quantile(factor, power, lam, score):
    def quantile(draws):
        m, s, lam = draws.m.item(), draws.s.item(), draws.lam.item()
        return special.inv_boxcox(special.boxcox(m, lam) + m ** (lam - 1) * s * score, lam)

    one = np.ones((1, 1, 1))
    draws = Draws(80 * one, 40 * one, lam * one[0], 0 * one[0], one)
    changed = adjusted(draws, Adjustment(np.array([factor]), np.array([power]), np.array([np.inf])), np.array([100.0]))
    assert quantile(changed) == pytest.approx(factor * 100 * (quantile(draws) / 100) ** power)


def test_a_short_record_takes_its_mean_from_a_longer_neighbour():
    long = np.random.default_rng(0).gamma(4, 25, 60)
    values = np.column_stack([long, np.where(long > np.median(long), 3 + 2 * long, np.nan)])
    np.testing.assert_allclose(extended_means(values), [long.mean(), 3 + 2 * long.mean()])


@given(st.integers(2, 12), st.integers(1, 2), st.floats(0, 0.95), st.integers(0, 10**6))
def test_the_prior_is_centred_on_the_records_regional_variance(sites, groups, correlation, seed):
    values = gaussian_sites(sites, 30, correlation, groups, seed)[0]["flow"].values
    centre, sds = free_centre(values, None, None), values.std(0)
    matrix = centre.centre_root @ centre.centre_root.T
    assert sds @ matrix @ sds == pytest.approx(sds @ np.corrcoef(np.sqrt(values).T) @ sds, rel=1e-3)
    assert np.linalg.eigvalsh(matrix).min() > 0
    assert centre.lkj >= 1


@pytest.mark.validation
@pytest.mark.parametrize(
    ("model", "case"),
    [
        ("ar1", (8, 20, 0.6)),
        ("ar1", (8, 20, 0.9)),
        ("hmm", (8, 20, 0.9)),
        ("ar1", (15, 60, 0)),
        ("ar1", (15, 60, 0.58)),
    ],
)
def test_free_correlation_keeps_neighbours_together(model, case):
    row = SCRIPT["correlation_row"](*gaussian_sites(*case), model)
    assert row["generated"] == pytest.approx(row["record"], abs=0.07)
    assert row["total's sd"] == pytest.approx(1, abs=0.1)


def test_the_posterior_of_a_totals_persistence_matches_scipy():
    series = np.random.default_rng(0).normal(5, 1, 14)
    series[[3, 8, 9]] = np.nan
    years, seen = np.flatnonzero(np.isfinite(series)), series[np.isfinite(series)]
    priors = SimpleNamespace(m_weight=1.0, s_dof=6.0, phi_mean=0.1, phi_sd=0.5)

    def height(phi):
        # With the mean integrated out the years are normal, and with the variance too they are Student's t.
        shape = seen.var(ddof=1) * (phi ** np.abs(years[:, None] - years) + 1)
        return stats.multivariate_t.pdf(seen, np.full(len(seen), seen.mean()), shape, 6) * stats.norm.pdf(phi, 0.1, 0.5)

    expected = np.array([height(phi) for phi in np.linspace(-0.995, 0.995, 797)])
    np.testing.assert_allclose(posterior_of_phi(series, priors), expected / expected.sum(), rtol=1e-6)


@pytest.mark.validation
def test_many_sites_are_no_surer_of_their_totals_persistence_than_the_total_is():
    record = gaussian_sites(8, 20, 0.9)[0]
    total = as_flow(record["flow"].sum("site").values[:, None])
    sites, one = (SCRIPT["of_total"](jh.fit(each, "ar1"))["lag1 sd"] for each in (record, total))
    assert sites == pytest.approx(one, rel=0.15)  # the posterior alone gives under half


@pytest.mark.validation
def test_unrelated_groups_each_keep_their_own_correlation():
    row = SCRIPT["correlation_row"](*gaussian_sites(15, 60, 0.6, groups=2), "ar1")
    assert row["generated"] == pytest.approx(row["record"], abs=0.07)
    assert row["generated across"] == pytest.approx(row["record across"], abs=0.07)


@pytest.mark.validation
def test_a_plain_lkj_prior_that_the_user_sets_still_holds():
    fit = jh.fit(gaussian_sites(8, 20, 0.6)[0], "ar1", priors={"lkj": 5000}, **QUICK)
    assert abs(fit.posterior["correlation"].mean(("chain", "draw")) - np.eye(8)).max() < 0.02
    assert jh.plot.posteriors(fit).axes


@pytest.mark.validation
@pytest.mark.parametrize("model", ["ar1", "hmm"])
def test_a_synthetic_ephemeral_river_keeps_its_mean_and_zero_years(model):
    assert_kept(SCRIPT["margin_row"](SCRIPT["ephemeral_rivers"](1)["synthetic gamma 1"], model))


@pytest.mark.validation
@pytest.mark.parametrize("site", ["au-410734", "au-601004", "au-612008"])
def test_the_most_skewed_real_rivers_keep_their_means(data, site):
    record = SCRIPT["water_years"](jh.read(data / f"catchments/{site}.csv")[["flow"]])
    assert_kept(SCRIPT["margin_row"](record, "ar1"))
