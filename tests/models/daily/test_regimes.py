import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import jaxhydro as jh
from jaxhydro.core.noise import stream_for
from jaxhydro.models.daily.phases import alternating
from jaxhydro.models.daily.regimes import choose_regime, ipo_phases

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")

_positive = jax.jit(lambda phases, stream, first: phases.positive(stream, first + np.arange(200, dtype=np.int32)))


def simulated(mean, sd, years=20_000, lanes=8):
    phases, stream = alternating(np.array(mean, float), np.array(sd, float)), stream_for(0, 0, lanes)
    return np.concatenate([_positive(phases, stream, np.int32(first)) for first in range(0, years, 200)])


def own(phases, dwell=(15, 10), smoothing=None):
    return choose_regime(None, phases, dwell, smoothing).phases


@pytest.mark.parametrize(("regime", "mean", "sd", "longest"), [("instrumental", 17, 8, 53), ("paleo", 15, 10, 66)])
def test_phases_last_a_gamma_time(regime, mean, sd, longest):
    chosen = choose_regime(regime, None, None, None)
    runs = [np.diff(np.flatnonzero(np.diff(lane))) for lane in simulated(chosen.mean, chosen.sd).T]
    lengths = np.concatenate(runs)
    assert lengths.mean() == pytest.approx(mean, rel=0.015)
    assert lengths.std() == pytest.approx(sd, rel=0.04)
    quantiles = [0.1, 0.5, 0.9]
    expected = stats.gamma((mean / sd) ** 2, scale=sd**2 / mean).ppf(quantiles)
    np.testing.assert_allclose(np.quantile(lengths, quantiles), expected, atol=1)
    in_ten_thousand = [half.max() for lane in runs for half in np.array_split(lane, 2)]
    assert np.mean(in_ten_thousand) == pytest.approx(longest, rel=0.12)


def test_the_first_year_is_like_any_other():
    positive = simulated([30, 10], [10, 5], years=200, lanes=1024)
    np.testing.assert_allclose(positive.mean(1)[[0, 5, 20, 199]], 0.25, atol=0.05)
    assert (positive[1:6] != positive[:5]).mean() == pytest.approx(1 / 20, abs=0.012)


def test_the_ipo_table():
    phases = ipo_phases()
    assert list(phases.index) == list(range(1877, 2019))
    assert list(phases.index[phases != phases.shift()]) == [1877, 1889, 1896, 1908, 1912, 1943, 1978, 1998]
    assert phases[1877] == "positive"


@pytest.mark.validation
def test_each_phase_has_its_own_climate_and_the_variance_counts_once(winter, quiet_fit, model):
    factor = np.where(ipo_phases()[winter["time"].dt.year.values] == "positive", 0.75, 1.25)
    record = winter.assign(rain=winter["rain"] * factor[:, None])
    fit = quiet_fit(record, model, regime="instrumental")
    run = fit.generate(4096, step="year").isel(replicate=0)
    assert set(np.unique(run["phase"])) == {-1, 1}
    assert run["phase"].attrs["flag_meanings"] == "negative positive"
    totals = jh.annual(record)["rain"].mean("site").to_series()
    generated = run["rain"].mean("site").to_series()
    expected = totals.groupby(fit.phases).mean().to_numpy()
    np.testing.assert_allclose(generated.groupby(run["phase"].values).mean(), expected, rtol=0.02)
    if model == "multiscale":
        # Most of this variance lies between the phases: counted twice, the sd would be 30% too high.
        assert generated.std() == pytest.approx(totals.std(), rel=0.06)


def test_years_outside_the_table_are_left_out_with_a_notice(winter, quiet_fit):
    phases = {"positive": [(1911, 1940)], "negative": [(1941, 1970)]}
    fit = quiet_fit(winter, "latent", phases=phases, dwell=(20, 5))
    assert any("1901-1910, 1971-1980" in notice for notice in fit.notices)
    alone = quiet_fit(winter, "latent", period=(1911, 1940))
    np.testing.assert_allclose(fit.parameters["mu"].sel(phase="positive"), alone.parameters["mu"][0])
    assert fit.regime == "own"
    assert fit.dwell.to_numpy().tolist() == [[20, 5], [20, 5]]


def test_a_series_that_misses_a_phase_uses_all_its_years(winter, quiet_fit, tmp_path):
    fit = quiet_fit(winter, "latent", regime="paleo", period={"evap": (1950, 1970)})
    assert any("positive phase" in notice and "evap at 000" in notice for notice in fit.notices)
    np.testing.assert_allclose(*fit.parameters["evap_mean"], atol=1e-6)
    fit.save(tmp_path / "fit.nc")
    assert jh.load(tmp_path / "fit.nc").phases.to_dict() == ipo_phases().to_dict()


def test_phases_in_every_form(tmp_path):
    expected = ipo_phases()
    sign = expected.map({"negative": -1, "positive": 1})
    sign.to_csv(tmp_path / "sign.csv")
    expected.to_csv(tmp_path / "words.csv")
    monthly = pd.Series(np.repeat(sign.to_numpy(), 12), pd.date_range("1877", periods=12 * len(sign), freq="MS"))
    monthly.to_csv(tmp_path / "dated.csv")
    paths = [tmp_path / name for name in ("sign.csv", "words.csv", "dated.csv")]
    for given in (expected, sign, sign > 0, sign.to_dict(), sign.to_frame(), sign.to_xarray(), monthly, *paths):
        assert own(given).to_dict() == expected.to_dict()


def test_a_psl_files_own_missing_value_is_a_gap(tmp_path):
    rows = {2000: [-0.5] * 12, 2001: [0.5] * 3 + [-9.9] * 9, 2002: [-9.9] * 12}
    lines = [f"{year} " + " ".join(f"{value:.2f}" for value in values) for year, values in rows.items()]
    (tmp_path / "pdo.data").write_text("\n".join(["2000 2002", *lines, " -9.9", "An index"]))
    assert own(tmp_path / "pdo.data", smoothing=0).to_dict() == {2000: "negative", 2001: "positive"}


def test_an_index_is_smoothed_and_gives_its_own_dwell():
    year = np.arange(1800, 2000)
    slow = np.sin(2 * np.pi * (year + 0.5) / 40)
    index = pd.Series(slow + 0.8 * np.sin(2 * np.pi * year / 4), year)
    assert ((own(index) == "positive") == (slow > 0))[3:-3].all()
    assert ((own(index, smoothing=0) == "positive") == (index > 0)).all()
    np.testing.assert_allclose(choose_regime(None, index[3:-3], None, None).mean, 20, atol=1)


def test_the_tripole_index_file_gives_nearly_the_published_phases(data):
    phases = own(data / "monthly" / "ipo-tpi.txt")
    assert (phases.index[0], phases.index[-1]) == (1854, 2021)
    assert (phases.loc[1926:2012] == ipo_phases().loc[1926:2012]).mean() > 0.9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"regime": "palaeo"}, "Did you mean 'paleo'"),
        ({"regime": ipo_phases()}, "as phases="),
        ({"regime": "own"}, "needs phases"),
        ({"regime": "none", "dwell": (15, 10)}, "uses no phases"),
        ({"regime": "paleo", "dwell": (15, 10)}, "sets how long"),
        ({"regime": "paleo", "smoothing": 11}, "applies to a climate index"),
        ({"dwell": (0, 1)}, "mean and sd"),
        ({"dwell": 15}, "mean and sd"),
        ({"phases": 3}, "years by phase"),
        ({"phases": {"wet": [(1900, 1950)]}}, "Unknown phase 'wet'"),
        ({"phases": {"positive": (1900, 1950)}}, "a first and a last year"),
        ({"phases": {"positive": [(1900, 1950)]}}, "no negative year"),
        ({"phases": {"positive": [(1900, 1950)], "negative": [(1950, 1990)]}}, "1950 is listed in both"),
        ({"phases": {"positive": [(1900, 1950)], "negative": [(1951, 1990)]}}, "Give dwell"),
        ({"phases": {"positive": [(1800, 1810)], "negative": [(1811, 1820)]}, "dwell": (9, 3)}, "cover 1800 to 1820"),
        ({"phases": pd.Series(["x", "1"], [1950, 1951])}, "holds 'x'"),
        ({"phases": pd.Series([0.5, -1], ["a", "b"])}, "labelled by year"),
        ({"phases": pd.Series([np.nan, np.nan], [1950, 1951])}, "no negative year"),
        ({"phases": pd.Series([0.5, -1], [1950, 1951]), "smoothing": 1}, "smoothing must be"),
        ({"phases": "no-such-index.txt"}, "does not exist"),
        ({"regime": "paleo", "period": (1950, 1970)}, "too little data in the positive phase"),
    ],
)
def test_mistakes_are_named(winter, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(winter, "latent", **options)
