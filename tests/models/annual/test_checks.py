import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxhydro as jh
from jaxhydro.report import annual_checks, record_analysis, regimes, state_checks
from jaxhydro.report.page import Report

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")


@pytest.fixture(scope="module")
def moments(gauges):
    return jh.fit(gauges, "ar1-moments")


@pytest.fixture(scope="module")
def checks(states, moments):
    return jh.evaluate([states, moments], replicates=400, seed=5)


def test_replicates_get_the_gaps_of_the_record_before_their_statistics(checks, moments, gauges):
    made = moments.generate(150, 400, seed=5, start_year=1851).where(gauges.notnull())
    found = checks.statistics.sel(model="ar1-moments")
    wanted = jh.describe(made.isel(replicate=7)).drop(columns="years")
    np.testing.assert_allclose(found["replicated"].isel(replicate=7).T, wanted, rtol=1e-5)
    lowest = made["rain"].min("year").quantile([0.05, 0.5, 0.95], "replicate")
    np.testing.assert_allclose(found["distribution_band"].isel(rank=0), lowest, rtol=1e-5)
    totals = made["rain"].rolling(year=30).sum().min("year").median("replicate")
    np.testing.assert_allclose(found["totals30_band"].isel(window=0).sel(quantile=0.5), totals, rtol=1e-4)
    np.testing.assert_allclose(checks.statistics["observed"].T, jh.describe(gauges).drop(columns="years"))


def test_the_checks_tell_a_right_model_from_a_wrong_one(checks):
    summary = checks.summary()
    assert summary.notna().all(axis=None)
    assert summary.loc["hsm", "inside"].mean() >= 0.9
    found = checks.statistics.sel(site="clear")  # two humps, which no gamma has
    low, _, high = found["distribution_band"].transpose("quantile", ...)
    held = ((low <= found["distribution"]) & (found["distribution"] <= high)).mean("rank").to_series()
    assert held["ar1-moments"] < 0.7 and held["hsm"] > 0.9
    pair = checks.statistics.isel(pair=0)  # two sites that share a state, under models that know nothing of it
    assert (pair["correlation"] > pair["correlation_band"].max()).item()
    assert pair["distance_km"] == pytest.approx(221.6, abs=0.5)


@pytest.mark.validation
def test_the_band_holds_nine_in_ten_when_the_model_is_the_truth():
    given = pd.DataFrame({"mean": 900.0, "sd": 200.0, "skew": [0.8] * 20, "lag1": 0.3})
    truth = jh.from_parameters("ar1-moments", given)
    records = truth.generate(60, 6, seed=1).where(np.random.default_rng(0).random((6, 60, 20)) > 0.05)
    found = [jh.evaluate(truth, record=records.isel(replicate=k, drop=True), replicates=300) for k in range(6)]
    percentiles = pd.concat(each.summary()["percentile"] for each in found)
    for name in ("sd", "lag1", "low5"):
        assert stats.kstest(percentiles.xs(name, level="statistic") / 100, "uniform").pvalue > 0.001
    assert np.mean([each.coverage()["autocorrelation"] for each in found]) == pytest.approx(0.9, abs=0.03)


def test_states_are_shown_only_for_the_years_that_they_were_fitted_to(states, checks, gauges):
    np.testing.assert_array_equal(checks.statistics["p_wet"].sel(state_model="hsm"), states.p_wet)
    assert "p_wet" not in jh.evaluate(states, record=gauges * 1.1, replicates=10).statistics
    part = jh.evaluate(states, record=gauges.sel(site=["plain", "clear"], year=slice(1990, 1997)), replicates=10)
    assert part.statistics["p_wet"].shape == (1, 8, 2) and "totals30" not in part.statistics
    assert "low10" not in part.summary().index.get_level_values("statistic")


def test_records_that_cannot_be_compared_are_refused(moments, gauges, monthly):
    inches = gauges.assign(rain=gauges["rain"].assign_attrs(units="in"))
    mistakes = {
        "different records": lambda: jh.evaluate([moments, jh.fit(gauges * 2, "ar1-moments")]),
        "no name in common": lambda: jh.evaluate(moments, record=monthly),
        "start in month 1": lambda: jh.evaluate(moments, record=gauges.assign_attrs(start_month=7)),
        "in 'mm', but the record has rain in 'in'": lambda: jh.evaluate(moments, record=inches),
        "replicates must be from 2": lambda: jh.evaluate(moments, replicates=1),
        "Did you mean 'plain'": lambda: record_analysis.annual_series(gauges, sites="plains"),
        "needs the model 'hsm'": lambda: regimes.state_history(moments),
        "needs the checks of an hsm or hmm": lambda: state_checks.wet_years(jh.evaluate(moments, replicates=10)),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(jh.InputError, match=message):
            mistake()


@pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning", "ignore::jaxhydro.Notice")
@pytest.mark.slow
def test_a_short_gappy_record_with_awkward_names_makes_a_report():
    frame = pd.DataFrame(
        {"<b>$x^$": [3, 0, np.nan, 9, 0, 1, 4] * 2, "_b": [2, 5, 1, np.nan, 7, 3, 0] * 2}, range(2000, 2014)
    )
    checks = jh.evaluate({"$m<i>": jh.fit(frame, "ar1-moments")}, replicates=50)
    html = Report("Test", (), record_analysis.sections(frame) + annual_checks.sections(checks)).html()
    assert "&lt;b&gt;$x^$" in html and "<i>" not in html + checks._repr_html_()
    assert ">nan" not in html and "Years of zero" in html


@pytest.mark.validation
def test_a_multi_site_hmm_gets_its_state_checks_alone_and_in_a_mixture(gauges, truth):
    record = gauges.sel(site=["clear", "gappy"])
    mixture = jh.compare(record, ["ar1-nobc", "hmm-nobc"])
    checks = jh.evaluate({"hmm": mixture.fits["hmm-nobc"], "mix": mixture}, replicates=200)
    assert list(checks.statistics["state_model"].values) == ["hmm", "hmm-nobc in mix"]
    found = checks.statistics.sel(state_model="hmm")
    assert ((found["p_wet_regional"] > 0.5) == truth).mean() > 0.97
    wet = record["rain"].to_pandas()[found["p_wet_regional"].values > 0.5]
    assert found["state_correlation"].sel(state="wet").item() == pytest.approx(wet.corr().iloc[0, 1])

    outline = state_checks.state_ellipses(checks).axes[0].lines[0].get_xydata()
    m, s = (found[name].sel(state="dry").values for name in ("mode_m", "mode_s"))
    rho = found["mode_correlation"].item()
    standard = (outline - m) / s
    distance = np.einsum("ti,ij,tj->t", standard, np.linalg.inv([[1, rho], [rho, 1]]), standard)
    np.testing.assert_allclose(distance, stats.chi2.ppf(0.95, 2), rtol=1e-6)
    assert len(annual_checks.sections(checks)[1].items) == 3
