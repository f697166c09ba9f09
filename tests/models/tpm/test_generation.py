import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from models.tpm import boggy
from scipy import integrate, stats

import jaxhydro as jh
from jaxhydro.core.noise import stream_for
from jaxhydro.engine.devices import compute
from jaxhydro.engine.kernel import SideBySide
from jaxhydro.models.tpm.log_boughton import LogBoughton
from jaxhydro.models.tpm.model import amount_chance

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")
YEARS = 3000


@pytest.fixture(scope="module")
def fit():
    return boggy.build()


@pytest.fixture(scope="module")
def rain(fit):
    return boggy.record_of(fit, YEARS)["rain"].isel(site=0)


def top_state(fit):
    own = fit.parameters.isel(site=0, month=0)
    return own["location"].item(), own["scale"].item(), own["A"].item()


def assert_follows(matrix, before, after):
    counts = np.zeros((6, 6))
    np.add.at(counts, (before, after), 1)
    expected = counts.sum(1, keepdims=True) * matrix
    assert stats.chi2.sf(((counts - expected) ** 2 / expected).sum(), 30) > 1e-3


def test_the_january_matrix_is_recovered_from_its_own_simulation(rain):
    refit = jh.fit(rain.to_dataset(), "tpm", F=1).parameters.isel(site=0)
    state = np.searchsorted(boggy.LIMITS, rain.values)
    visits = np.bincount(state) * 31 / 365.25
    error = np.sqrt(boggy.TABLE_3 * (1 - boggy.TABLE_3) / visits[:, None])
    assert (np.abs(refit["transition"].sel(month=1).values - boggy.TABLE_3) < 4 * error).all()
    np.testing.assert_allclose(refit["mean"].mean("month"), boggy.MEANS, rtol=0.01)
    assert_follows(boggy.TABLE_3, state[:-1], state[1:])


@pytest.mark.parametrize("day", ["01-01", "03-01"])
def test_the_chain_runs_on_through_new_year_and_the_leap_day(rain, day):
    state = np.searchsorted(boggy.LIMITS, rain.values)
    dates = np.array([f"{year}-{day}" for year in range(1902, 1901 + YEARS)], "datetime64[s]")
    at = np.searchsorted(rain["time"].values, dates)
    assert_follows(boggy.TABLE_3, state[at - 1], state[at])


def test_amounts_follow_their_distributions_whatever_came_before(fit, rain):
    values = rain.values.astype(float)
    for low, high, mean in zip(boggy.LIMITS, boggy.LIMITS[1:], boggy.MEANS[1:], strict=False):
        rates = np.linspace(0.01, 5, 5000)
        rate = np.interp(-(mean - low) / (high - low), -(1 / rates - 1 / np.expm1(rates)), rates)
        inside = values[(values > low) & (values <= high)]
        assert stats.kstest(inside, stats.truncexpon(rate, low, (high - low) / rate).cdf).pvalue > 1e-3
    heavy = values > 14.9
    chance = boggy.exceedance(values[heavy], *top_state(fit)) / boggy.exceedance(14.9, *top_state(fit))
    assert stats.kstest(chance, "uniform").pvalue > 1e-3
    assert abs(np.corrcoef(chance[1:], chance[:-1])[0, 1]) < 4 / np.sqrt(len(chance))


@pytest.mark.parametrize("a", [0.5, 12, 40])
def test_the_top_state_matches_the_closed_form_far_beyond_ten_million_years(a):
    fit = boggy.build(A=a)
    # Random words that give chances from a half down to one day in 10^14.
    leading, fine = np.r_[2 ** np.arange(16), np.zeros(31)], np.r_[np.zeros(16), 2.0 ** np.arange(1, 32)]
    words = [each.astype(np.uint32)[None, None, :, None] for each in (0 * fine, leading, fine)]
    states = np.full((366, 1, len(fine), 1), 5, np.int32)
    rain = jax.jit(lambda model: model.rain(states, lambda: amount_chance(*words), True))(fit._model)[0].ravel()
    chance = (leading + (fine + 1) / 2**32) / 2**16
    assert chance.min() < 2e-14
    np.testing.assert_allclose(rain, boggy.quantile(chance, *top_state(fit)), rtol=2e-5)


def test_long_runs_reach_the_closed_form_of_the_annual_maximum():
    # Every day is in the top state, so 200,000 years hold as many such days as six million years at Boggy Creek.
    fit = boggy.build(transition=np.tile(np.eye(6)[5], (6, 1)))
    maxima = fit.annual_maxima(200_000, seed=1)["maximum"].values.ravel().astype(float)
    daily = boggy.exceedance(maxima, *top_state(fit)) / boggy.exceedance(14.9, *top_state(fit))
    annual = np.sort(-np.expm1(365.2425 * np.log1p(-daily)))
    assert stats.kstest(annual, "uniform").pvalue > 1e-3
    for rank in (1, 3, 10, 100, 1000):
        assert 5e-4 < stats.beta.cdf(annual[rank - 1], rank, len(annual) + 1 - rank) < 1 - 5e-4
    # A 24-bit uniform would put the hundred greatest on two dozen values.
    assert len(np.unique(np.sort(maxima)[-100:])) == 100


@given(st.floats(0.1, 100), st.floats(0.05, 1.0), st.floats(1.0, 1.8), st.sampled_from([0.0, 0.9, 14.9]))
def test_the_location_keeps_the_mean_for_any_shape(a, scale, excess, limit):
    mean = max(limit, 2) * np.exp(scale * excess)
    top = LogBoughton.with_mean(*(np.full(12, each) for each in (limit, mean, scale)), a)

    def weighted(log_chance):
        return top.rain(np.exp(log_chance), 0) * np.exp(log_chance)

    found = integrate.quad(weighted, -120, 0, points=[-30, -5, -1, -0.1, -0.01], limit=200)[0]
    assert found == pytest.approx(mean, rel=2e-4)
    assert (
        limit
        <= top.rain(1 - 1e-9, 0) * (1 + 1e-9)
        < top.rain(1e-12, 0) * (1 + 2e-9)
        < np.exp(top.location[0] + scale * a)
    )


@pytest.mark.parametrize("a", [0.1, 1, 2.5])
def test_a_small_shape_never_crosses_the_pole(a):
    fit = boggy.build(A=a, states=2, transition=np.tile([0.5, 0.5, 0, 0, 0, 0], (6, 1)), mean=[0, 5, 0, 0, 0, 0])
    fit = jh.from_parameters("tpm", fit.parameters)
    location, scale, _ = top_state(fit)
    rain = fit.generate(YEARS)["rain"].values
    assert rain.min() == 0 and rain.max() < np.exp(location + scale * a)
    assert (rain > 0).mean() == pytest.approx(0.5, abs=0.002)
    assert rain.mean(dtype=float) == pytest.approx(2.5, rel=0.005)


def test_the_adjustment_is_the_papers_and_never_goes_below_zero(fit):
    plain = fit.annual_maxima(YEARS)
    with pytest.warns(jh.Notice, match="below zero"):
        wide = boggy.build(F=4, annual_mean=600).annual_maxima(YEARS)
    wanted = np.maximum(600 + 4 * (plain["total"] - 600), 0.01 * plain["total"])
    np.testing.assert_allclose(wide["total"], wanted, rtol=1e-5, atol=2e-3)
    np.testing.assert_allclose(wide["maximum"], plain["maximum"] * wanted / plain["total"], rtol=1e-5, atol=2e-3)
    assert wide["total"].min() > 0


@pytest.mark.parametrize("factor", [0.5, 3])
def test_a_year_with_no_rain_stays_dry(factor):
    fit = boggy.build(transition=np.tile([0.998, 0.001, 0, 0, 0, 0.001], (6, 1)), F=factor)
    totals = fit.annual_maxima(YEARS)["total"].values
    assert (totals >= 0).all()
    assert (totals == 0).mean() == pytest.approx(0.998**365.25, abs=0.035)


def test_maxima_and_totals_are_those_of_the_days(fit):
    rain = fit.generate(YEARS, 2, seed=4)["rain"]
    starts = np.unique(rain["time"].values.astype("datetime64[Y]"), return_index=True)[1]
    annual = fit.annual_maxima(YEARS, 2, seed=4)
    np.testing.assert_array_equal(annual["maximum"], np.maximum.reduceat(rain.values, starts, 1))
    np.testing.assert_allclose(annual["total"], np.add.reduceat(rain.values, starts, 1), rtol=1e-5)


@pytest.mark.slow
def test_a_scenario_scales_the_maxima(fit):
    drier = fit.with_scenario(mean=0.5).annual_maxima(YEARS)
    np.testing.assert_allclose(drier["maximum"], fit.annual_maxima(YEARS)["maximum"] / 2, rtol=1e-6)


def test_the_frequency_curve_is_the_quantiles_of_those_maxima(fit):
    maxima = fit.annual_maxima(YEARS, 6, seed=4)["maximum"].values[..., 0]
    curve = fit.frequency_curve(YEARS, 6, seed=4).isel(site=0)
    levels = 1 - 1 / curve["interval"].values
    by_run = np.quantile(maxima, levels, axis=1, method="median_unbiased")
    np.testing.assert_allclose(curve["rain"], np.quantile(maxima, levels, method="median_unbiased"), rtol=5e-4)
    np.testing.assert_allclose(curve["by_replicate"].T, by_run, rtol=5e-4)
    margin = stats.t.ppf(0.95, 5) * stats.sem(by_run, axis=1)
    np.testing.assert_allclose(curve["high"] - curve["rain"], margin, rtol=0.01, atol=0.04)
    for options in ({"replicates": 1}, {"intervals": [YEARS + 1]}, {"intervals": "many"}, {"intervals": [1]}):
        with pytest.raises(jh.InputError, match=next(iter(options))):
            fit.frequency_curve(YEARS, **options)


def test_a_replicate_does_not_depend_on_the_size_of_the_run(fit):
    long = fit.annual_maxima(YEARS, 3, seed=2)
    with compute(threads=1, memory="20kB"):
        short = fit.annual_maxima(700, 2, seed=2)
    xr.testing.assert_equal(short, long.isel(replicate=slice(2), year=slice(700)))


@pytest.mark.slow
def test_wide_blocks_agree_stay_float32_and_lower_for_cuda():
    with pytest.warns(jh.Notice, match="independently"):
        pair = jh.from_parameters("tpm", {"a": boggy.PARAMETERS, "b": boggy.PARAMETERS})
    stride = pair._model.stride

    def wide(model, stream):
        return SideBySide(model, 2).advance(None, stream, jnp.int32(0))[1].values

    with jax.enable_x64(True):
        values = np.asarray(jax.jit(wide)(pair._model, stream_for(5, 0, 3)))
    assert values.dtype == np.float32
    np.testing.assert_allclose(values.max(0).transpose(2, 0, 1), pair.annual_maxima(2 * stride, 3, 5)["maximum"], 1e-5)
    wet = np.moveaxis(values > 0, 2, 0).reshape(2, -1)
    assert abs(np.corrcoef(wet)[0, 1]) < 5 / np.sqrt(wet.shape[1])
    exported = jax.export.export(jax.jit(wide), platforms=["cuda"])(pair._model, stream_for(5, 0, 3))
    assert "callback" not in exported.mlir_module()


def test_a_chain_too_sticky_for_the_spin_up_says_so():
    with pytest.warns(jh.Notice, match="broken at New Year"):
        jh.from_parameters("tpm", {"transition": [[0.99, 0.01], [0.02, 0.98]], "mean": [0, 5], "scale": 0.5})


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"transition": boggy.TABLE_3 * 0.9}, "row 1 .* adds to 0.900"),
        ({"transition": boggy.TABLE_3[:5]}, "transition must have the shape"),
        ({"transition": -boggy.TABLE_3}, "none of them negative"),
        ({"transition": 3}, "states"),
        ({"mean": [0, 1, 1.8, 4.6, 10.3, 28]}, "state 2 in month 1"),
        ({"mean": [0, 0.3, 1.8, 4.6, 10.3, 14.91], "A": 100}, "too near its limit"),
        ({"scale": 0}, "scale"),
        ({"A": 0}, "A must be"),
        ({"F": "big"}, "F must be"),
        ({"shape": 3}, "Unknown parameter"),
    ],
)
def test_wrong_parameters_are_named(changes, words):
    with pytest.raises(jh.InputError, match=words):
        boggy.build(**changes)
