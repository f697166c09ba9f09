import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from models.tpm import boggy
from scipy import integrate, stats

import jaxhydro as jh
from jaxhydro.evaluation.tpm_checks import GaugeChecks, spell_lengths
from jaxhydro.models.tpm.calibrate import FixedYears
from jaxhydro.report import flood

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")]


@pytest.fixture(scope="module")
def record():
    return boggy.record_of(boggy.build(F=1.4), 60).astype(float).round(1)


@pytest.fixture(scope="module")
def fit(record):
    return jh.fit(record, "tpm")


@pytest.fixture(scope="module")
def darling_downs(data):
    return jh.read(data / "daily" / "darling-downs")[["rain"]].sel(time=slice("1910", "2004"))


def changed(record, values):
    return record.assign(rain=record["rain"].copy(data=np.asarray(values, float).reshape(record["rain"].shape)))


def valid(fit):
    """Two thousand years of days, checked."""
    rain = fit.generate(2000)["rain"]
    assert np.isfinite(rain).all() and rain.min() >= 0
    assert all(np.isfinite(each).all() for each in fit.parameters.values())
    np.testing.assert_allclose(fit.parameters["transition"].sum("next_state"), 1)
    return rain


def assert_met(fit, depth, interval, years, seed):
    """The count of years over the depth is binomial. Calibration adds an error of about 1% of that count."""
    count = (fit.annual_maxima(years, seed=seed)["maximum"] > depth).sum().item()
    expected = years / interval
    assert abs(count - expected) < 3.3 * np.sqrt(expected + (0.01 * expected) ** 2)


def test_the_estimates_match_pandas(record, fit):
    rain = record["rain"].to_series().droplevel("site")
    state = pd.cut(rain, [-1, *boggy.LIMITS, np.inf], labels=False)
    own = fit.parameters.isel(site=0)
    for month in (1, 3):
        days = rain.index.month == month
        table = pd.crosstab(state.shift()[days], state[days], normalize="index")
        np.testing.assert_allclose(own["transition"].sel(month=month), table)
        np.testing.assert_allclose(own["mean"].sel(month=month), rain[days].groupby(state[days]).mean())
        top = [own[name].sel(month=month).item() for name in ("location", "scale")]
        mean, square = (
            integrate.quad(lambda p, k, top: boggy.quantile(p, *top, 10) ** k, 0, 1, (k, top))[0] for k in (1, 2)
        )
        heavy = rain[days & (state == 5)]
        assert [mean, np.sqrt(square - mean**2)] == pytest.approx([heavy.mean(), heavy.std()], rel=1e-3)
    assert own["annual_mean"] == pytest.approx(rain.groupby(rain.index.year).sum().mean(), rel=1e-4)


def test_float32_readings_on_a_limit_stay_below_it(record, fit):
    single = jh.fit(record.astype(np.float32), "tpm", F=1)
    xr.testing.assert_equal(single.parameters["transition"], fit.parameters["transition"])


def test_f_gives_the_records_sd_on_a_fresh_seed(record, fit):
    recorded, generated = jh.annual(record)["rain"], fit.annual_maxima(50_000, seed=8)["total"]
    assert generated.std().item() == pytest.approx(recorded.std(ddof=1).item(), rel=0.02)
    assert generated.mean().item() == pytest.approx(recorded.mean().item(), rel=0.005)


def test_a_design_rainfall_is_met_by_a_fresh_seed_and_a_known_a_is_recovered(record):
    truth = jh.fit(record, "tpm", A=14)
    depth = truth.frequency_curve(150_000, 2, seed=11, intervals=500)["rain"].item()
    found = jh.fit(record, "tpm", design_rain=depth, design_interval=500)
    # 600 exceedances fix the depth to 0.7%, and so A to 1.3%.
    assert found.summary()["A"].item() == pytest.approx(14, rel=0.045)
    assert found.summary()["F"].item() == pytest.approx(truth.summary()["F"].item(), rel=0.02)
    assert_met(found, depth, 500, 200_000, seed=12)


@pytest.mark.validation
@pytest.mark.parametrize(
    ("factor", "wet"),
    [(2.5, 1), *(pytest.param(*case, marks=pytest.mark.validation) for case in [(0.7, 1), (1.5, 0.05)])],
)
def test_the_conditional_estimator_agrees_with_counting(factor, wet):
    matrix = boggy.TABLE_3 * [1, 1, 1, 1, 1, wet]
    fit = boggy.build(F=factor, transition=matrix / matrix.sum(1, keepdims=True))
    years = FixedYears.generate(fit.gauges["site"], 20_000, 0).at(12)
    maxima = fit.annual_maxima(60_000, seed=1)["maximum"].values
    for interval in (2, 20, 500):
        chance = 1 / interval
        error = np.sqrt(chance * (1 - chance) * (1 / 60_000 + 1 / 20_000))
        assert (maxima > years.depth(interval, factor)).mean() == pytest.approx(chance, abs=3.5 * error)


def test_an_unreachable_design_gives_the_range(record):
    with pytest.raises(jh.InputError, match=r"site 'site'.* 20 mm.* reaches \d+ to [\d,]+ mm"):
        jh.fit(record, "tpm", design_rain=20, design_interval=1e6)


@pytest.mark.validation
def test_a_batch_fits_each_gauge_as_it_would_alone(record, fit):
    other = changed(record, record["rain"].values[::-1] * 1.5).assign_coords(site=["<b>"])
    with pytest.warns(jh.Notice, match="independently"):
        both = jh.fit(xr.concat([other, record], "site"), "tpm", A={"<b>": 8}, F={"<b>": 1.1})
    xr.testing.assert_equal(both.parameters.sel(site=["site"]), fit.parameters)
    assert both.summary().loc["<b>", ["A", "F"]].tolist() == [8, 1.1]
    assert "<b>" not in both._repr_html_().split("</p>")[1]

    system = jh.System(
        catchment={"weights": {"<b>": 0.5, "site": 0.5}, "intercept": 0, "slope": 1},
        reservoir={"capacity": 1000},
        criteria=[{"name": "empty", "below": 0.05, "at_most": 0.01}],
    )
    with pytest.raises(jh.InputError, match="tpm"):
        jh.drought_risk(both, system, [100], years=100, replicates=2)


def test_saving_and_rebuilding_change_nothing(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    expected = fit.annual_maxima(2000)
    xr.testing.assert_identical(jh.load(tmp_path / "fit.nc").annual_maxima(2000), expected)
    rebuilt = jh.from_parameters("tpm", fit.parameters)
    rebuilt.save(tmp_path / "rebuilt.nc")
    xr.testing.assert_allclose(jh.load(tmp_path / "rebuilt.nc").annual_maxima(2000), expected)


def test_dry_months_merge_their_states(record):
    rain, month = record["rain"].values[:, 0].copy(), record["time"].dt.month.values
    rain[month == 6] = np.where(rain[month == 6] > 6.9, 0, rain[month == 6])  # no heavy rain
    rain[month == 7] = 0
    rain[month == 8] = 0
    rain[np.flatnonzero(month == 8)[40]] = 3  # one shower in sixty years
    rain[(month == 9) & (rain > 0.9) & (rain <= 2.9)] = 0  # a state that is never seen
    with pytest.warns(jh.Notice, match=r"merged .* site \(Jun Jul Aug\)"):
        fit = jh.fit(changed(record, rain), "tpm", F=1)
    assert fit.parameters["states"].values[0, 4:9].tolist() == [6, 4, 2, 2, 6]
    generated = valid(fit)
    means = generated.groupby("time.month").mean().values.ravel()
    np.testing.assert_allclose(means, pd.Series(rain).groupby(month).mean(), rtol=0.06, atol=0.001)
    assert means[6] == 0
    september = generated.values.ravel()[generated["time"].dt.month == 9]
    assert not ((september > 0.91) & (september < 2.89)).any()


def test_a_dry_month_that_holds_the_greatest_storms_is_named(record):
    rain, july = record["rain"].values[:, 0].copy(), np.flatnonzero(record["time"].dt.month == 7)
    rain[july] = 0
    rain[july[:60:2]] = np.r_[np.full(15, 0.1), np.linspace(1, 10, 14), 120]
    with pytest.warns(jh.Notice, match=r"10,000-year day .* \(July\)"):
        jh.fit(changed(record, rain), "tpm", F=1)


def test_one_storm_that_sets_the_far_tail_is_named_and_so_is_an_sd_out_of_reach(record):
    rain = record["rain"].values[:, 0].copy()
    rain[np.flatnonzero(record["time"].dt.month == 5)[7]] = 900
    notices = " ".join(jh.fit(changed(record, rain), "tpm", F=1).notices)
    assert "over twice any other's, at site (May)" in notices
    assert "cannot reach" not in notices
    assert "cannot reach the record's sd at site (Jan Feb" in " ".join(jh.fit(record, "tpm", A=0.5, F=1).notices)


def test_limits_and_states_can_be_set(record):
    seven = jh.fit(record, "tpm", states=[7] * 6 + [3] * 6, F=1)
    assert seven.parameters["above"].values[-1] == 30.9
    assert seven.parameters["states"].values[0, 6:].tolist() == [3] * 6
    assert valid(seven).mean().item() == pytest.approx(record["rain"].mean().item(), rel=0.02)
    own = jh.fit(record, "tpm", limits=[1, 2, 4, 8], F=1).parameters
    assert own["above"].values.tolist() == [0, 0, 1, 2, 4, 8]


def test_gaps_are_not_dry_days_and_a_dry_year_is_kept(record, fit):
    rain = record["rain"].values[:, 0].copy()
    rain[np.random.default_rng(0).random(len(rain)) < 0.05] = np.nan  # no year is complete
    broken = jh.fit(changed(record, rain), "tpm")
    assert valid(broken).mean().item() == pytest.approx(np.nanmean(rain), rel=0.02)
    assert broken.summary()["F"].item() == pytest.approx(fit.summary()["F"].item(), rel=0.1)
    dry = jh.fit(record.where(record["time"].dt.year != 1930, 0), "tpm")
    assert valid(dry).any() and dry.summary()["F"].item() > fit.summary()["F"].item()


def test_multi_day_totals_are_not_single_days(record):
    lumped = record.copy(deep=True)
    lumped.coords["accumulated"] = lumped["rain"].variable < 0
    for year in range(1905, 1925):
        lumped["accumulated"].loc[f"{year}-03-01" : f"{year}-03-03"] = True
        lumped["rain"].loc[f"{year}-03-01" : f"{year}-03-03"] = [[0], [0], [300]]
    with pytest.warns(jh.Notice, match=r"spread over their days for the fit, at site \(20, with"):
        fit = jh.fit(lumped, "tpm", F=1)
    assert not any("annual mean differs" in notice for notice in fit.notices)
    assert valid(fit).mean().item() == pytest.approx(lumped["rain"].mean().item(), rel=0.02)
    as_days = jh.fit(lumped.drop_vars("accumulated"), "tpm", F=1)
    assert fit.parameters["mean"][0, 2, 5] < as_days.parameters["mean"][0, 2, 5]


@pytest.mark.parametrize("shape", [6, 25])
def test_generated_top_state_days_have_the_records_mean_and_sd_under_any_a(record, shape):
    def heavy(rain):
        return rain.values[rain.values > 14.9].astype(float)

    recorded, generated = heavy(record["rain"]), heavy(jh.fit(record, "tpm", A=shape, F=1).generate(4000)["rain"])
    squares = (generated - generated.mean()) ** 2
    assert generated.mean() == pytest.approx(recorded.mean(), abs=3.3 * stats.sem(generated))
    # Each month's sd is a sample's, with n - 1, so the months together hold 12 more squares than the record.
    assert squares.mean() == pytest.approx(recorded.var(ddof=12), abs=3.3 * stats.sem(squares))


def test_rare_depths_say_when_a_was_not_calibrated(fit, record):
    with pytest.warns(jh.Notice, match="A was not calibrated to a design rainfall at site"):
        curve = fit.frequency_curve(2000, 2)
    assert "leave out the doubt in A" in curve.attrs["notice"]
    assert "it was not calibrated" in flood.verdict(fit, curve)
    assert "notice" in fit.annual_maxima(2000).attrs
    assert "notice" not in fit.frequency_curve(2000, 2, intervals=[10, 100]).attrs
    designed = jh.fit(record, "tpm", design_rain=curve["rain"].sel(interval=200).item(), design_interval=200, F=1.4)
    curve = designed.frequency_curve(2000, 2, intervals=[200])
    assert "notice" not in curve.attrs and "calibrated" not in flood.verdict(designed, curve)


def test_an_f_that_moves_the_mean_is_announced(record):
    assert any("annual mean differs" in notice for notice in jh.fit(record, "tpm", F=12).notices)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda record: record * 0, {}, "Site 'site' has no rain"),
        (lambda record: record.where(record["time"].dt.month != 5), {}, "'site' has 0 pairs .* in May"),
        (lambda record: record.isel(time=slice(1100)), {}, "Calibrating F needs 5 years"),
        (lambda record: jh.annual(record), {}, "needs daily rain"),
        (lambda record: record.rename(rain="flow"), {}, "needs daily rain"),
        (lambda record: record.assign(rain=record["rain"].assign_attrs(units="in")), {}, "limits are in mm"),
        (None, {"A": -1}, "A must be"),
        (None, {"F": float("nan")}, "F must be"),
        (None, {"F": {"elsewhere": 1}}, "Unknown site in F"),
        (None, {"design_rain": 500}, "needs its design_interval"),
        (None, {"design_interval": 500}, "Give design_rain"),
        (None, {"design_rain": 500, "design_interval": 1e6, "A": 9}, "has both"),
        (None, {"limits": [3, 2]}, "rising depths"),
        (None, {"states": 8}, "from 2 to 7"),
        (None, {"states": [6, 6]}, "twelve"),
    ],
)
def test_mistakes_are_named(record, change, options, words):
    with pytest.raises(jh.InputError, match=words):
        jh.fit(change(record) if change else record, "tpm", **options)


def check_gauge(record):
    fit = jh.fit(record, "tpm")
    recorded = record["rain"].resample(time="MS").sum().values.reshape(-1, 12)
    months = fit.generate(20_000, seed=1, step="month")["rain"].values.reshape(-1, 12).astype(float)
    np.testing.assert_allclose(months.mean(0), recorded.mean(0), rtol=0.05)
    assert months.sum(1).mean() == pytest.approx(recorded.sum(1).mean(), rel=0.015)
    assert months.sum(1).std() == pytest.approx(recorded.sum(1).std(ddof=1), rel=0.03)
    plain = jh.from_parameters("tpm", fit.parameters.assign(F=1.0 + 0 * fit.parameters["F"]))
    assert plain.annual_maxima(20_000, seed=1)["total"].std() < 0.98 * recorded.sum(1).std(ddof=1)


@pytest.mark.validation
@pytest.mark.parametrize("site", [0, *(pytest.param(site, marks=pytest.mark.validation) for site in range(1, 10))])
def test_darling_downs_means_and_sd(darling_downs, site):
    check_gauge(darling_downs.isel(site=[site]))


@pytest.mark.validation
def test_trentino_gauges_fit_with_their_gaps(data):
    record = jh.read(data / "daily" / "trentino" / "rain.csv").isel(site=slice(0, None, 6))
    valid(jh.fit(record, "tpm"))


@pytest.mark.validation
def test_a_million_year_design_is_met_over_ten_million_years_in_under_a_gigabyte(record, tmp_path):
    jh.fit(record, "tpm", design_rain=700, design_interval=1e6).save(tmp_path / "fit.nc")
    script = (
        "import sys, jaxhydro as jh; from harness import peak_mb; "
        "print((jh.load(sys.argv[1]).annual_maxima(10**7, seed=1)['maximum'] > 700).sum().item(), peak_mb())"
    )
    folder = Path(__file__).parents[3] / "scripts" / "benchmarks"
    done = subprocess.run(
        [sys.executable, "-c", script, tmp_path / "fit.nc"], cwd=folder, capture_output=True, check=True
    )
    count, megabytes = map(float, done.stdout.split())
    assert stats.poisson.ppf(0.001, 10) <= count <= stats.poisson.ppf(0.999, 10)
    assert megabytes < 1000


def test_two_states_in_every_month(record):
    rain = valid(jh.fit(record, "tpm", states=2, A=2))
    assert (rain > 0).mean() == pytest.approx((record["rain"] > 0).mean().item(), rel=0.02)


def test_annual_maxima_unlike_the_records_are_announced(record, fit):
    assert not any("wettest day is unlike" in notice for notice in fit.notices)
    assert any("wettest day is unlike" in notice for notice in jh.fit(record, "tpm", A=0.1).notices)


def test_the_error_of_the_sd_agrees_with_the_scatter_between_seeds(fit):
    runs = [FixedYears.generate(fit.gauges["site"], 2000, seed).at(10) for seed in range(40)]
    sds = np.array([years.totals(1.4).std() for years in runs])
    ratio = sds.std(ddof=1) / sds.mean() / np.mean([years.sd_error(1.4) for years in runs])
    low, high = stats.chi2.interval(0.999, 39)
    assert low < 39 * ratio**2 < high


def test_an_f_that_rests_on_a_few_storms_is_announced(record, fit):
    random, days = np.random.default_rng(1), record.sizes["time"]
    desert = changed(record, ((random.random(days) < 0.02) * random.lognormal(0.7, 1.8, days)).round(1))
    assert any("F rests on a few" in notice for notice in jh.fit(desert, "tpm").notices)
    lighter = jh.fit(desert, "tpm", A=1.5)
    assert not any("F rests on a few" in notice for notice in [*fit.notices, *lighter.notices])
    sd = jh.annual(desert)["rain"].std(ddof=1).item()
    assert lighter.annual_maxima(50_000, seed=1)["total"].std().item() == pytest.approx(sd, rel=0.03)


def test_parameters_keep_their_unit(record):
    inches = record.assign(rain=(record["rain"] / 25.4).assign_attrs(units="in"))
    fit = jh.fit(inches, "tpm", limits=np.array(boggy.LIMITS[1:]) / 25.4)
    assert jh.from_parameters("tpm", fit.parameters).generate(2000)["rain"].attrs["units"] == "in"


def test_spells_are_compared_under_the_same_gaps(record, fit):
    gappy = record.where(record["time"].dt.day % 10 != 0)
    table = GaugeChecks(fit.gauges["site"], gappy, 1).spell_table().loc["dry"]
    error = table["sd"]["record"] / np.sqrt(len(spell_lengths(gappy["rain"].values[:, 0])["dry"]))
    assert abs(table["mean"]["generated"] - table["mean"]["record"]) < 3 * error
