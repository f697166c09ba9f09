import jax
import numpy as np
import pandas as pd
import pytest
from evaluation import plain
from hypothesis import given
from hypothesis import strategies as st
from models.daily.observers import with_weekend_totals
from scipy import stats

import jaxhydro as jh
from jaxhydro.engine.devices import compute
from jaxhydro.evaluation.daily import EVAPORATION, RAIN
from jaxhydro.evaluation.daily_samples import all_site_weights
from jaxhydro.evaluation.day_counts import CountDays, count_days
from jaxhydro.evaluation.grades import ALL_SITES
from jaxhydro.evaluation.traffic_lights import Comparison, bootstrap_ranks, overall

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")]
REPLICATES = 21
counted = jax.jit(count_days)


@pytest.fixture(scope="module")
def whole():
    return plain.toy_record()


@pytest.fixture(scope="module")
def broken(whole):
    """Gaps, multi-day totals inside a month, across New Year and on 1908's Mondays, and late evaporation."""
    record = whole.copy(deep=True)
    record["rain"].loc["1895-03-04":"1895-05-09", "a"] = np.nan
    record["rain"].loc["1919-12-31", "c"] = np.nan
    record.coords["accumulated"] = record["rain"].variable < 0
    for first, last in (("1901-06-03", "1901-06-05"), ("1917-12-31", "1918-01-02")):
        record["accumulated"].loc[first:last, "a"] = True
        record["rain"].loc[first:last, "a"] = [0, 0, 90]
    for sunday, monday in (("1908-03-08", "1908-03-09"), ("1908-05-10", "1908-05-11"), ("1908-08-09", "1908-08-10")):
        record["accumulated"].loc[sunday:monday, "a"] = True
        record["rain"].loc[sunday:monday, "a"] = [0, 12]
    record.coords["suspect_evap"] = (record["time"].dt.year < 1900).broadcast_like(record["evap"]).variable
    return record


@pytest.fixture(scope="module")
def ensemble():
    return plain.toy(scale=5.15).generate(30, REPLICATES, seed=3, start_year=1891)


def graded(record):
    return jh.evaluate(plain.toy(record, scale=5.15), replicates=REPLICATES, seed=3)


def days(array):
    return pd.Series(array.values.astype(float), pd.DatetimeIndex(array["time"].values))


@pytest.mark.parametrize(
    ("variable", "site"),
    [
        ("rain", "a"),
        ("evap", "c"),
        *(pytest.param("rain", site, marks=pytest.mark.validation) for site in plain.SITES[1:]),
    ],
)
def test_grades_match_a_plain_grader(broken, ensemble, variable, site):
    record = days(broken[variable].sel(site=site))
    record[broken["suspect_evap"].sel(site=site).values & (variable == "evap")] = np.nan
    totals = record.copy()
    unread = np.zeros(len(record), bool)
    if (variable, site) == ("rain", "a"):
        unread = broken["accumulated"].sel(site=site).values | (
            (record.index.year == 1908) & np.isin(record.index.day_of_week, [6, 0])
        )
        record[unread] = np.nan
        totals["1917-12-31":"1918-01-02"] = np.nan
    observed, errors = plain.statistics(record, totals, unread)
    replicates = [days(each) for each in ensemble[variable].sel(site=site)]
    generated = [
        plain.statistics(each.where(record.notna()), each.where(totals.notna()), unread)[0] for each in replicates
    ]
    ours = graded(broken).statistics.sel(fit="toy", variable=variable, site=site)
    names = list(observed if variable == "rain" else EVAPORATION)
    assert set(ours["statistic"].values[ours["grade"] != ""]) == set(names)
    for name in names:
        grade, low, high = plain.grade(observed[name], [each[name] for each in generated], errors.get(name))
        found = ours.sel(statistic=name).dropna("rank")
        np.testing.assert_allclose(found["observed"], observed[name], rtol=2e-5)
        np.testing.assert_allclose([found["low"], found["high"]], [low, high], rtol=2e-5)
        assert found["grade"].item() == grade, name


def test_the_all_site_average_and_correlations_match_pandas(whole, ensemble):
    def measures(rain):
        frame = pd.DataFrame(rain.values.astype(float), pd.DatetimeIndex(rain["time"].values))
        annual = frame.groupby(frame.index.year).sum()
        tables = frame > 0, frame, annual, (frame > 0).groupby(frame.index.year).mean()
        return [annual.mean(axis=1).std(), *(each.corr().values[np.triu_indices(3, 1)].mean() for each in tables)]

    grades = graded(whole)
    table = grades.between_sites().loc["toy"]
    np.testing.assert_allclose(table["record"], measures(whole["rain"]), rtol=1e-4)
    np.testing.assert_allclose(table["generated"], np.mean([measures(each) for each in ensemble["rain"]], 0), atol=2e-3)
    observed = plain.statistics(days(whole["rain"].mean("site")))[0]
    generated = [plain.statistics(days(each))[0] for each in ensemble["rain"].mean("site")]
    for name in ("1-year totals", "5-year totals", "1-day maxima"):
        grade, low, _ = plain.grade(observed[name], [each[name] for each in generated])
        found = grades.statistics.sel(fit="toy", variable="rain", site=ALL_SITES, statistic=f"all-site {name}")
        np.testing.assert_allclose(found["low"].dropna("rank"), low, rtol=1e-5)
        assert found["grade"].item() == grade
    np.testing.assert_array_equal(grades.statistics["wettest_day"][0, :3], ensemble["rain"].max(["replicate", "time"]))
    np.testing.assert_array_equal(grades.statistics["observed_wettest_day"][:3], whole["rain"].max("time"))


def test_weekend_totals_do_not_make_the_record_look_dry(whole):
    """Totals are marked only when it rained, so a record without just those days would have too few wet ones."""
    name = {"fit": "toy", "variable": "rain", "site": "a", "statistic": "annual wet-day share"}
    shares = graded(with_weekend_totals(whole, marked=True)).statistics.sel(name)["observed"].dropna("rank")
    shares = shares.values.astype(float)
    assert len(shares) == 30
    assert shares.mean() == pytest.approx(stats.norm.sf(0.6), abs=3.3 * stats.sem(shares))


def test_a_multi_day_total_is_not_the_wettest_day(broken):
    assert graded(broken).statistics["observed_wettest_day"].sel(site="a") < 90


def test_an_absent_wet_site_is_not_a_drought():
    usual = np.array([100.0, 200, 900, np.nan])
    usable = np.array([[1, 1, 1, 1], [1, 1, 0, 1], [1, 0, 0, 1]], bool)
    np.testing.assert_allclose(all_site_weights(usable, usual)[:, :3] @ usual[:3], [400, 400, 0])


@pytest.mark.filterwarnings("error::pandas.errors.PerformanceWarning")
def test_a_wrong_model_is_poor_beside_the_right_one(whole):
    grades = jh.evaluate({"right": plain.toy(whole), "wrong": plain.toy(whole, scale=9)})
    summary = grades.summary()
    assert grades.statistics.attrs["replicates"] * 30 >= 10_000 == grades.statistics["wettest_day"].attrs["years"]
    assert list(summary.loc["right", "rain"].index[:12]) == list(RAIN)
    assert list(grades.grades.loc["wrong", "rain"].index) == [*plain.SITES, ALL_SITES]
    assert list(summary.loc["right"].loc["evap"].index) == list(EVAPORATION)
    assert summary["poor"]["wrong", "rain", "1-year totals"] == 100
    assert summary["poor"]["right", "rain", "1-year totals"] == 0
    assert grades.grades["1-day maxima"]["wrong", "rain", "a"] == "Poor"
    assert summary.notna().all().all()


def test_threads_and_memory_change_nothing(broken):
    with compute(threads=1, memory="1MB"):
        cramped = graded(broken)
    pd.testing.assert_frame_equal(cramped.grades, graded(broken).grades)
    np.testing.assert_allclose(cramped.statistics["low"], graded(broken).statistics["low"], rtol=1e-6)


def test_ragged_ends_are_gaps_and_short_series_are_left_blank(whole):
    record = whole.sel(time=slice("1891-03-05", "1920-11-01")).copy(deep=True)
    record["rain"].loc[:"1912", "c"] = np.nan
    with pytest.warns(jh.Notice, match="left blank for rain at c"):
        grades = graded(record)
    assert grades.statistics["years"].sel(variable="rain", site=["a", "c"]).values.tolist() == [28, 7]
    assert grades.summary()["sites"]["toy", "rain", "10-year totals"] == 2
    assert grades.grades["10-year totals"]["toy", "rain", "c"] == ""


def test_a_site_with_no_rain_gives_no_nan(whole):
    record = whole.copy(deep=True)
    record["rain"].loc[:, "a"] = 0
    grades = graded(record)
    assert grades.summary().notna().all().all() and grades.between_sites().notna().all().all()


def test_held_out_years_at_one_site(whole):
    with pytest.warns(jh.Notice, match="Not graded for 'toy'"):
        grades = jh.evaluate(plain.toy(whole), record=whole[["rain"]].sel(site=["c"]), replicates=REPLICATES)
    assert list(grades.grades.index) == [("toy", "rain", "c")]
    assert grades.between_sites().empty


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda record: record.assign_coords(site=["x", "y", "z"]), "no series in common"),
        (lambda record: record.isel(time=slice(900)), "too short"),
        (lambda record: jh.annual(record), "daily record"),
        (lambda record: record.assign(rain=record["rain"].assign_attrs(units="in")), "has rain in mm"),
    ],
)
def test_an_unsuitable_record_is_refused(whole, change, words):
    with pytest.raises(jh.InputError, match=words):
        jh.evaluate(plain.toy(whole), record=change(whole))


@given(st.lists(st.integers(1, 400), min_size=1, max_size=40), st.booleans(), st.booleans())
def test_spells_and_maxima_of_any_pattern(lengths, leap, wet_first):
    wet = np.resize(np.repeat(np.arange(len(lengths)) % 2 != wet_first, lengths), 365 + leap)
    rain = (wet * (400 - np.abs(np.arange(len(wet)) - lengths[0] % 70))).astype(np.float32)
    counts = counted((rain if leap else np.insert(rain, 59, 0))[:, None, None, None], np.array([leap]))
    spells = [plain.runs(rain, True), plain.runs(rain, False)]
    assert counts.longest.ravel().tolist() == [max(each) for each in spells]
    assert counts.spells.ravel().tolist() == [np.count_nonzero(each) for each in spells]
    assert counts.maxima.ravel().tolist() == [np.convolve(rain, np.ones(n), "valid").max() for n in (1, 2, 3)]
    assert counts.wet_days.sum() == wet.sum() and counts.totals.sum() == rain.sum()


def test_the_bootstrap_band_is_the_limit_of_resampling():
    resamples = np.sort(np.random.default_rng(0).integers(0, 40, (100_000, 40)), axis=1)
    for ranks, level in zip(bootstrap_ranks(40), (0.05, 0.95), strict=True):
        assert ((resamples < ranks).mean(0) < level + 0.003).all()
        assert ((resamples <= ranks).mean(0) > level - 0.003).all()


@pytest.mark.parametrize(
    ("size", "outside", "grade"), [(100, 9, "Good"), (100, 10, "Poor"), (12, 1, "Good"), (12, 2, "Poor")]
)
def test_exactly_ninety_percent_is_not_enough(size, outside, grade):
    observed, zero = 5.0 * (np.arange(size) < outside), np.zeros(size)
    assert Comparison(observed, observed, observed, zero, zero, zero).grade == grade
    assert Comparison(observed, zero, observed, zero, zero, zero).grade == grade.replace("Poor", "Fair")


@pytest.mark.parametrize(
    ("counts", "grade"),
    [
        ((85, 10, 5), "Good"),
        ((5, 85, 10), "Fair"),
        ((10, 5, 85), "Poor"),
        ((50, 50, 0), "Fair–Good"),
        ((20, 35, 45), "Fair–Poor"),
        ((45, 10, 45), "Variable"),
        ((4, 3, 3), "Variable"),
    ],
)
def test_pooling_over_sites(counts, grade):
    assert overall(np.repeat(["Good", "Fair", "Poor"], counts)) == grade


def test_the_consumer_lowers_for_cuda():
    from jaxhydro.core.noise import stream_for

    model, stream = plain.toy().simulator().model, stream_for(0, 0, 8)

    def step(consumer, year):
        return consumer.take(None, model.advance(None, stream, year)[1], stream, year, np.ones(2, bool))

    exported = jax.export.export(
        jax.jit(lambda w, y: jax.tree.leaves(step(CountDays(w, w[None] > np.zeros((366, 1, 1))), y))),
        platforms=["cuda"],
    )
    assert "callback" not in exported(np.ones((4, 5), np.float32), np.int32(0)).mlir_module()
