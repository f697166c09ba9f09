import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxhydro as jh

GIVEN = {"mean_wet": 1700, "sd_wet": 200, "mean_dry": 1100, "sd_dry": 150, "p_wet_to_dry": 0.4, "p_dry_to_wet": 0.1}
QUICK = {"chains": 16, "warmup": 300, "thin": 20}


def test_the_posterior_has_the_promised_layout(states):
    posterior = states.posterior
    assert posterior["mean"].dims == posterior["sd"].dims == ("chain", "draw", "state", "site")
    assert posterior["p_wet_to_dry"].dims == posterior["p_dry_to_wet"].dims == ("chain", "draw", "site")
    assert list(posterior["state"].values) == ["dry", "wet"]
    assert (posterior["mean"].diff("state") >= 0).all()
    assert states.converged and not states.notices


def test_known_regimes_are_recovered_with_and_without_gaps(states, truth, gauges):
    summary, table = states.summary(), states.regimes()
    for site in ("clear", "gappy"):
        known = {f"mean[dry, {site}]": 900, f"mean[wet, {site}]": 1500, f"sd[wet, {site}]": 150}
        for name, value in (known | {f"p_wet_to_dry[{site}]": 0.2, f"p_dry_to_wet[{site}]": 0.12}).items():
            assert abs(summary.loc[name, "mean"] - value) < 3.5 * summary.loc[name, "sd"]
        seen = gauges["rain"].sel(site=site).notnull().values
        p_wet = states.p_wet.sel(site=site).values
        assert ((p_wet > 0.5) == truth)[seen].mean() > 0.97
        assert table.loc[site, "ssi"] == pytest.approx(np.abs(p_wet[seen] - 0.5).mean(), abs=1e-5)
        assert table.loc[site, "distinct"] and table.loc[site, "p_persistent"] > 0.99
    assert np.isfinite(states.p_wet).all()


def test_missing_years_are_skipped_and_not_joined_across():
    """Ten-year spells with every second year missing would look like five-year spells if the gaps were closed."""
    values = 100 + 50 * (np.arange(160) // 10 % 2) + np.random.default_rng(0).normal(0, 3, 160)
    values[1:-1:2] = np.nan
    table = jh.fit(pd.Series(values), "hsm", priors={"stays": 4}, **QUICK).regimes()
    assert 7 < table["residence_wet"].item() < 11 and 7 < table["residence_dry"].item() < 11


def test_independent_gaussian_years_show_no_persistence():
    frame = pd.DataFrame(np.random.default_rng(0).normal(800, 150, (150, 32)))
    with warnings.catch_warnings(action="ignore", category=jh.Notice):
        table = jh.fit(frame, "hsm", chains=8, warmup=300, thin=20).regimes()
    assert (table["p_persistent"] >= 0.95).sum() <= stats.binom.ppf(0.99, 32, 0.05)
    assert table["ssi"].median() < 0.15 and abs(table["persistence"].median()) < 0.15


@pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")
@pytest.mark.parametrize("log", [False, True])
def test_an_empty_state_a_short_record_or_an_outlier_never_gives_nan(log):
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"outlier": rng.normal(500, 50, 150), "short": np.nan, "two values": 1.0})
    frame.loc[70, "outlier"], frame.loc[5:7, "short"], frame.loc[149, "two values"] = 1e9, [1e-3, 2e-3, 9e-3], 2
    fit = jh.fit(frame, "hsm", log=log, **QUICK)
    assert "half of the variance at outlier (70)" in " ".join(fit.notices)
    tables = [fit.summary(), fit.regimes().astype(float), fit.forecast(), fit.p_wet, fit.differences()["difference"]]
    for each in [*tables, *(fit.generate(40, 200, uncertainty=kind)["rain"] for kind in ("posterior", "mode"))]:
        assert np.isfinite(np.asarray(each)).all()


def test_any_unit_gives_the_same_fit(gauges, states):
    scaled = jh.fit(gauges * 2.0**20, "hsm", chains=42, warmup=2200)
    np.testing.assert_allclose(scaled.posterior["mean"] / 2**20, states.posterior["mean"], rtol=1e-6)


def test_the_log_option_is_the_same_model_on_logarithms(gauges):
    logged, plain = jh.fit(gauges, "hsm", log=True, **QUICK), jh.fit(np.log(gauges), "hsm", **QUICK)
    np.testing.assert_array_equal(logged.posterior["mean"], plain.posterior["mean"])
    np.testing.assert_allclose(logged.forecast()["95%"], np.exp(plain.forecast()["95%"]))
    made, logs = (each.generate(40, 20, uncertainty="mode")["rain"][..., 0] for each in (logged, plain))
    np.testing.assert_allclose(np.log(made), logs, rtol=1e-5)
    assert logged.regimes().loc["clear", "mean_wet"] == pytest.approx(1500, rel=0.04)
    assert logged.differences()["difference"].sel(site="clear", measure="mean").mean() == pytest.approx(0.5, abs=0.04)


def test_the_best_water_year_is_found(monthly):
    fit = jh.fit(monthly, "hsm", start_month="best", chains=10, warmup=200, thin=5)
    years = fit.water_years.isel(site=0)
    assert years["best"] == fit.record.attrs["start_month"] == fit.generate(20).attrs["start_month"] == 7
    assert fit.regimes()["ssi"].item() == years["ssi"].max() > years["ssi"].sel(start_month=1) + 0.1
    np.testing.assert_allclose(
        years["mean"].sel(start_month=7), fit.posterior["mean"].mean(["chain", "draw"])[:, 0], 1e-6
    )
    march = jh.fit(monthly, "hsm", start_month=3, water_years=True, chains=10, warmup=200, thin=5)
    assert march.water_years.equals(fit.water_years)
    assert march.record.equals(jh.annual(monthly, 3)) and march.p_wet["year"].equals(march.record["year"])
    assert march.posterior["p_wet_to_dry"].mean().item() == pytest.approx(
        years["p_wet_to_dry"].sel(start_month=3).item(), 1e-6
    )


@pytest.mark.parametrize("log", [False, True])
def test_given_parameters_generate_their_closed_form_moments_from_the_first_year(log):
    made = jh.from_parameters("hsm", GIVEN, log=log).generate(40, 50_000)["rain"].values[..., 0].astype(float)
    mean, between = 0.2 * 1700 + 0.8 * 1100, 0.2 * 0.8 * 600**2
    for year in (0, 19):
        now, later = made[:, year] - mean, made[:, year + 1] - mean
        for terms, wanted in ((now, 0), (now**2, between + 0.2 * 200**2 + 0.8 * 150**2), (now * later, between * 0.5)):
            assert abs(terms.mean() - wanted) < 4 * stats.sem(terms)


def test_the_tables_of_given_parameters_follow_their_formulas():
    fit = jh.from_parameters("hsm", GIVEN)
    row = fit.regimes().iloc[0]
    assert list(row[["wadsi", "residence_wet", "residence_dry", "persistence"]]) == pytest.approx([2.4, 2.5, 10, 0.5])
    wet, dry = stats.norm(1700, 200), stats.norm(1100, 150)
    wanted = [600, wet.ppf(0.05) - dry.ppf(0.05), wet.ppf(0.95) - dry.ppf(0.95)]
    np.testing.assert_allclose(fit.differences()["difference"].squeeze(), np.array(wanted) / 1400)
    for (_, given), (p_wet, low, high) in fit.forecast(quantiles=[0.1, 0.975]).iterrows():
        assert p_wet == pytest.approx({"wet": 0.6, "dry": 0.1}[given])
        np.testing.assert_allclose(
            p_wet * wet.cdf([low, high]) + (1 - p_wet) * dry.cdf([low, high]), [0.1, 0.975], 1e-5
        )


def test_the_forecast_follows_the_last_year_and_fades_through_a_gap(states, truth):
    p_wet, last = states.forecast()["p_wet"], "wet" if truth[-1] else "dry"
    assert p_wet["clear", "record"] == pytest.approx(p_wet["clear", last], abs=0.02)
    assert p_wet["gappy", "dry"] + 0.03 < p_wet["gappy", "record"] < p_wet["gappy", "wet"] - 0.03


@pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
def test_the_forecast_is_for_the_year_after_the_fitted_one_when_other_water_years_end_later(monthly):
    """The last whole July year is very wet. January years run one label further, which must not count as a gap."""
    rain = monthly.iloc[:-1].copy()
    rain.iloc[[-23, -12]] = 300
    fit = jh.fit(rain, "hsm", start_month=7, water_years=True, chains=10, warmup=200, thin=5)
    assert jh.annual(rain)["year"][-1] == fit.record["year"][-1] + 1
    posterior, p_wet = fit.posterior.mean(["chain", "draw"]), fit.p_wet.values[-1, 0]
    wanted = p_wet * (1 - posterior["p_wet_to_dry"].item()) + (1 - p_wet) * posterior["p_dry_to_wet"].item()
    assert p_wet > 0.9
    assert fit.parts["states"]["ends_wet"].mean() == pytest.approx(p_wet, abs=1e-4)
    assert fit.forecast().loc[("gauge", "record"), "p_wet"] == pytest.approx(wanted, abs=0.005)


def test_each_replicate_keeps_one_posterior_draw(states):
    means = {
        kind: states.generate(2000, 128, uncertainty=kind)["rain"][..., 0].mean("year")
        for kind in ("posterior", "mode")
    }
    assert means["posterior"].std() > 2 * means["mode"].std()


@pytest.mark.validation
def test_longer_records_and_wider_gaps_recover_the_probabilities_better():
    table = jh.from_parameters("hsm", GIVEN).record_length(lengths=[30, 150], separations=[0.25, 1.5], records=24)
    rows = table.xs("p_dry_to_wet", level="parameter")
    best = rows.loc[1.5, 150]
    assert best["true"] == 0.1 and best["mean"] == pytest.approx(0.1, abs=0.03) and best["covered"] > 0.7
    assert best["rmse"] < min(rows.loc[(1.5, 30), "rmse"], rows.loc[(0.25, 150), "rmse"])
    assert best["persistence_shown"] > 0.9 and rows.loc[(0.25, 30), "persistence_shown"] < 0.2


def test_fits_survive_saving(states, tmp_path):
    for fit in (states, jh.from_parameters("hsm", states.regimes())):
        fit.save(tmp_path / "fit.nc")
        loaded = jh.load(tmp_path / "fit.nc")
        for table in ("summary", "regimes"):
            pd.testing.assert_frame_equal(getattr(loaded, table)(), getattr(fit, table)())
        np.testing.assert_array_equal(loaded.generate(30, 3)["rain"], fit.generate(70, 200)["rain"][:3, :30])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"log": True}, "site 'a' has zero in the year from month 1 of 2002"),
        ({"log": "yes"}, "log must be True or False"),
        ({"start_month": "best"}, "needs the monthly or daily record"),
        ({"start_month": "June"}, "start_month"),
        ({"priors": {"kapa": 1}}, "Did you mean 'kappa'"),
        ({"priors": {"freedom": 0}}, "freedom"),
        ({"priors": {"sd": 1e9}}, "in the record's unit"),
        ({"chains": 0}, "chains must be from 1"),
        ({"chains": 10**9}, "of memory"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(pd.DataFrame({"a": [3.0, 1, 0, 7]}, range(2000, 2004)), "hsm", **options)


def test_other_mistakes_are_named(states):
    mistakes = {
        "at least mean_dry": lambda: jh.from_parameters("hsm", GIVEN | {"mean_wet": 5}),
        "p_wet_to_dry must be a probability": lambda: jh.from_parameters("hsm", GIVEN | {"p_wet_to_dry": 55}),
        "quantiles must be": lambda: states.forecast(quantiles=[5, 95]),
        "Say which site": states.record_length,
        "Did you mean 'clear'": lambda: states.record_length(site="clean"),
        "water_years=True": lambda: states.water_years,
    }
    for message, mistake in mistakes.items():
        with pytest.raises(jh.InputError, match=message):
            mistake()
