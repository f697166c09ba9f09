"""Months from an annual model, and climate scenarios."""

import numpy as np
import pytest
from known import KnownFit, months
from scipy import stats

import jaxhydro as jh

pytestmark = pytest.mark.slow
RECORD = months(200)
FIT = KnownFit(4, RECORD, m=660.0, s=190.0, lam=0.1, phi=0.1, rho=0.9)
MONTHLY = FIT.with_months(RECORD)
FRAGMENTS = FIT.with_overlays(MONTHLY.months.drop_attrs(deep=False), None)  # as earlier releases stored it
OBSERVED = RECORD["rain"].values[3:-9].reshape(-1, 12, 3)


def by_year(fit, **options):
    return fit.generate(150, 128, **options)["rain"].values.reshape(128, 150, -1, 3)


def test_months_add_to_the_annual_models_own_years():
    np.testing.assert_allclose(by_year(MONTHLY).sum(2), by_year(FIT)[:, :, 0], rtol=1e-5)
    ensemble = MONTHLY.generate(3, 1, start_year=2001)
    assert str(ensemble["time"].values[0])[:7] == "2001-04"
    assert jh.annual(ensemble, 4)["year"].values.tolist() == [2001, 2002, 2003]


def test_months_stored_without_patterns_borrow_one_observed_year_of_a_similar_total():
    generated, donor = by_year(FRAGMENTS), FRAGMENTS.generate(150, 128)["donor_year"].values[:, ::12] - 1950
    shares = OBSERVED / OBSERVED.sum(1, keepdims=True)
    np.testing.assert_allclose(generated / generated.sum(2, keepdims=True), shares[donor], rtol=1e-4)
    assert stats.spearmanr(generated.sum((2, 3)).ravel(), OBSERVED.sum((1, 2))[donor].ravel()).statistic > 0.98


def test_months_go_beyond_the_observed_patterns():
    shares, observed = (each / each.sum(-2, keepdims=True) for each in (by_year(MONTHLY)[0], OBSERVED))
    assert np.abs(shares[:, None] / observed - 1).max((2, 3)).min() > 0.02


def assert_same_seasons(generated, observed):
    """The annual model sets the total, so compare each month's share of it, within the record's standard error."""
    means = generated.mean((0, 1), dtype=float)
    rescaled = means * observed.mean(0).sum(0) / means.sum(0)
    assert (np.abs(rescaled - observed.mean(0)) < observed.std(0) / np.sqrt(len(observed))).all()


def test_monthly_means_match_the_record():
    assert_same_seasons(by_year(MONTHLY), OBSERVED)


@pytest.mark.validation
def test_oroville_keeps_its_seasons(data):
    record = jh.read(data / "monthly" / "oroville-flow.csv", variable="flow")
    fit = jh.fit(jh.annual(record, 10), "ar1-moments").with_months(record)
    generated = fit.generate(150, 128)["flow"].values.reshape(128, 150, 12, 1)
    assert_same_seasons(generated, record["flow"].values.reshape(-1, 12, 1))


def persistence(values):
    """The rank correlation of the region's last month with the next month, and with the next year."""
    region = values.sum(-1)
    closing, following = region[..., :-1, -1].ravel(), region[..., 1:, :].reshape(-1, 12)
    return [stats.spearmanr(closing, each).statistic for each in (following[:, 0], following.sum(1))]


def test_persistence_carries_across_the_join_between_years():
    # The record's own figures have a standard error of about 0.05, and the generated ones of under 0.01.
    assert persistence(OBSERVED)[0] > 0.5
    np.testing.assert_allclose(persistence(by_year(MONTHLY)), persistence(OBSERVED), atol=0.05)


def log_correlations(values):
    """Each month's with the month before, averaged over the sites, and the mean of those between sites."""
    logs = np.log(values.reshape(-1, *values.shape[-3:]))
    pairs = [(logs[:, :-1, -1], logs[:, 1:, 0]), *((logs[:, :, month], logs[:, :, month + 1]) for month in range(11))]
    lags = [stats.pearsonr(first, second, axis=1).statistic.mean() for first, second in pairs]
    return np.array(lags), stats.pearsonr(logs[..., 1:], logs[..., :-1], axis=1).statistic.mean() if logs.shape[
        -1
    ] > 1 else 0


def assert_same_correlations(generated, observed):
    (lags, between), (recorded_lags, recorded_between) = log_correlations(generated), log_correlations(observed)
    assert lags[0] == pytest.approx(recorded_lags[0], abs=0.08)
    assert lags[1:].mean() == pytest.approx(recorded_lags[1:].mean(), abs=0.05)
    assert between == pytest.approx(recorded_between, abs=0.05)


def test_each_site_keeps_its_own_persistence_from_the_first_join_on():
    generated = by_year(MONTHLY)
    assert_same_correlations(generated, OBSERVED)
    # The month before a replicate is drawn too, so its first month is like any other year's.
    assert stats.ks_2samp(generated[:, 0, 0, 0], generated[:, 1:, 0, 0].ravel()).pvalue > 0.001


@pytest.mark.validation
@pytest.mark.parametrize("start_month", [10, 1, 7])
def test_oroville_keeps_its_persistence_in_years_that_start_in_any_season(data, start_month):
    record = jh.read(data / "monthly" / "oroville-flow.csv", variable="flow")
    observed = record["flow"].values[(start_month - 10) % 12 :][: 12 * 114].reshape(-1, 12, 1)
    fit = jh.fit(jh.annual(record, start_month), "ar1").with_months(record)
    generated = fit.generate(150, 128)["flow"].values.reshape(128, 150, 12, 1)
    assert_same_correlations(generated[(generated > 0).all((1, 2, 3))], observed)
    assert jh.evaluate(fit, step="month", replicates=128).coverage()["all"].item() >= 0.85


_TOO_PERSISTENT = pytest.mark.xfail(strict=True, reason="a known miss: the join is 0.75, against the record's 0.66")


@pytest.mark.validation
@pytest.mark.parametrize("start_month", [pytest.param(10, marks=_TOO_PERSISTENT), 1, 7])
def test_oroville_keeps_its_rank_persistence_under_ar1_by_moments(data, start_month):
    record = jh.read(data / "monthly" / "oroville-flow.csv", variable="flow")
    observed = record["flow"].values[(start_month - 10) % 12 :][: 12 * 114].reshape(-1, 12, 1)
    fit = jh.fit(jh.annual(record, start_month), "ar1-moments").with_months(record)
    generated = fit.generate(150, 128)["flow"].values.reshape(128, 150, 12, 1)
    np.testing.assert_allclose(persistence(generated), persistence(observed), atol=0.05)


def test_a_years_months_do_not_depend_on_where_the_run_ends():
    np.testing.assert_array_equal(MONTHLY.generate(20, 128)["rain"], MONTHLY.generate(150, 128)["rain"][:, :240])


def test_a_library_of_fragments_is_built_once_for_each_model_and_record():
    model = FRAGMENTS.simulator().model
    assert FRAGMENTS.with_scenario(mean=0.9).simulator().model.inner is model
    assert FRAGMENTS.with_scenario(variability=1.1).simulator().model.inner is not model


def test_zero_years_neither_lose_water_nor_make_any():
    record = months()
    record["rain"][:240, 0] = 0
    record["rain"][:12] = 0
    fit = KnownFit(1, record, m=100.0, s=150.0, lam=1.0)
    totals = by_year(fit)[:, :, 0]
    assert (totals == 0).any()
    with pytest.warns(jh.Notice, match="last month with the next month"):  # twenty dry years on end are beyond it
        monthly = fit.with_months(record)
    np.testing.assert_allclose(by_year(monthly).sum(2), totals, rtol=1e-5)


@pytest.mark.validation
def test_an_ephemeral_rivers_least_flows_borrow_from_its_least_years():
    fit = KnownFit(4, RECORD, m=100.0, s=150.0, lam=1.0, rho=0.999)
    ensemble = fit.with_months(RECORD).generate(150, 128)
    flowing = ensemble["rain"].values.reshape(128, 150, -1).sum(2) > 0
    assert flowing.mean() < 0.8
    uses = np.bincount(ensemble["donor_year"].values[:, ::12][flowing] - 1950, minlength=len(OBSERVED))
    driest = np.argsort(OBSERVED.sum((1, 2)))[: len(OBSERVED) // 5]
    assert uses[driest].sum() / uses.sum() == pytest.approx(0.2, abs=0.02)


def test_months_that_do_not_suit_the_fit_are_named():
    with pytest.raises(jh.InputError, match="no rain at c"):
        FIT.with_months(RECORD.sel(site=["a", "b"]))
    with pytest.raises(jh.InputError, match="There are 4, and 10 are needed"):
        FIT.with_months(RECORD.isel(time=slice(60)))
    with pytest.warns(jh.Notice, match="do not add up"):
        KnownFit(4).with_months(months(seed=1))


def test_a_scenario_scales_the_same_replicates_and_says_that_it_is_a_what_if():
    drier = FIT.with_scenario(mean=0.9)
    np.testing.assert_allclose(by_year(drier), 0.9 * by_year(FIT), rtol=1e-6)
    assert drier.generate(150).attrs["scenario"] == "what-if, not a projection: mean × 0.9"
    assert "scenario" not in FIT.generate(150).attrs


def test_monthly_factors_run_from_january_whatever_the_water_year():
    factors = np.linspace(0.5, 1.6, 12)
    expected = by_year(MONTHLY) * np.roll(factors, -3)[:, None]
    np.testing.assert_allclose(by_year(MONTHLY.with_scenario(mean=factors)), expected, rtol=1e-5)
    yearly = by_year(MONTHLY.with_scenario(mean=factors), step="year")
    np.testing.assert_allclose(yearly[:, :, 0], expected.sum(2), rtol=1e-5)


def test_variability_scales_the_sd_and_keeps_the_mean():
    base, wider = by_year(FIT), by_year(FIT.with_scenario(variability=1.2))
    assert wider.std() == pytest.approx(1.2 * base.std(), rel=1e-3)
    assert abs(wider.mean() - base.mean()) < 4 * 0.2 * base.std() / np.sqrt(128 * 150)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"mean": [1, 2]}, "12 of them"),
        ({"mean": range(12)}, "with_months"),
        ({"evaporation": 1.1}, "no evaporation"),
        ({"mean": 90}, "0.9 for 10% less"),
    ],
)
def test_a_scenario_that_does_not_suit_the_fit_is_refused(options, words):
    with pytest.raises(jh.InputError, match=words):
        FIT.with_scenario(**options)


def test_months_and_a_scenario_are_saved_with_the_fit(tmp_path):
    with pytest.warns(jh.Notice, match="between sites"):  # which this annual model knows nothing of
        fit = jh.fit(jh.annual(RECORD, 4), "ar1-moments").with_months(RECORD)
    fit = fit.with_scenario(mean=np.linspace(0.8, 1, 12))
    fit.save(tmp_path / "fit.nc")
    assert jh.load(tmp_path / "fit.nc").generate(30, 2).identical(fit.generate(30, 2))
