"""Awkward records: each gives finite days with the right mean, or an error that names the cause."""

import numpy as np
import pytest
from models.daily.climates import month_of

import jaxhydro as jh

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")


def changed(record, name, where, value):
    values = record[name].values.copy()
    values[where] = value
    return record.assign({name: record[name].copy(data=values)})


def in_months(record, *months):
    return np.isin(month_of(record["time"].values) + 1, months)


def no_overlap(record):
    half = record.sizes["time"] // 2
    for name in ("rain", "evap"):
        record = changed(changed(record, name, np.s_[:half, 0], np.nan), name, np.s_[half:, 1], np.nan)
    return record


def scattered_gaps(record):
    return changed(record, "rain", np.random.default_rng(0).random(record["rain"].shape) < 0.3, np.nan)


AWKWARD = {
    "rainless summers": (lambda r: changed(r, "rain", in_months(r, 12, 1, 2), 0), "pooled with their neighbours"),
    "unread winters": (lambda r: changed(r, "rain", (in_months(r, 6, 7), 0), np.nan), "rain at 000 (Jun Jul)"),
    "no overlap": (no_overlap, "rain at 000 with rain at 001"),
    "scattered gaps": (scattered_gaps, ""),
    "twin sites": (lambda r: r.isel(site=[0, 0, 1]).assign_coords(site=r["site"].values), ""),
    "never dry": (lambda r: r.assign(rain=r["rain"] + 0.1), ""),
    "one amount": (lambda r: r.assign(rain=np.sign(r["rain"])), ""),
    "constant evaporation": (lambda r: changed(r, "evap", np.s_[:, 0], 4.0), ""),
    "frozen pans": (lambda r: changed(r, "evap", in_months(r, 6, 7), 0), ""),
    "three ragged years": (lambda r: r.isel(time=slice(200, 1300)), ""),
    "no coordinates": (lambda r: r.drop_vars(["lat", "lon"]), ""),
    "metres": (lambda r: r / 1000, ""),
}


QUICK = ("rainless summers", "no overlap", "three ragged years")


@pytest.mark.validation
@pytest.mark.parametrize(
    "case", [case if case in QUICK else pytest.param(case, marks=pytest.mark.slow) for case in AWKWARD]
)
def test_an_awkward_record_generates(winter, quiet_fit, model, case):
    change, notice = AWKWARD[case]
    record = change(winter.isel(time=slice(30 * 365)))
    fit = quiet_fit(record, model)
    assert notice in " ".join(fit.notices)
    assert np.isfinite(fit.summary()).all(axis=None)
    run = fit.generate(1024).isel(replicate=0)
    for name in ("rain", "evap"):
        assert np.isfinite(run[name]).all()
        np.testing.assert_allclose(run[name][:, 1:].mean("time"), record[name][:, 1:].mean("time"), rtol=0.05)
        assert run[name].max() < 10 * record[name].max()
    if case == "rainless summers":
        assert (run["rain"].values[in_months(run, 12, 1, 2)] > 0).mean() < 2e-5


@pytest.mark.parametrize("model", ["latent", pytest.param("multiscale", marks=pytest.mark.slow)])
def test_one_gauge_alone(winter, quiet_fit, model):
    rain = winter["rain"].isel(site=0).to_series()
    run = quiet_fit(rain, model).generate(1024)
    assert list(run.data_vars) == ["rain"]
    assert run["rain"].values.mean() == pytest.approx(rain.mean(), rel=0.03)


@pytest.mark.validation
@pytest.mark.parametrize("model", ["latent", pytest.param("multiscale", marks=pytest.mark.slow)])
def test_several_evaporation_series_and_places_that_lack_some(winter, quiet_fit, model):
    record = changed(winter.assign(evap_fao56=0.7 * winter["evap"]), "evap_fao56", np.s_[:, 1:], np.nan)
    run = quiet_fit(changed(record, "rain", np.s_[:, 2], np.nan), model).generate(1024).isel(replicate=0)
    assert run["rain"].notnull().all("time").values.tolist() == [True, True, False]
    assert run["evap_fao56"].notnull().all("time").values.tolist() == [True, False, False]
    assert (run["evap_fao56"][:, 0].mean() / run["evap"][:, 0].mean()).item() == pytest.approx(0.7, abs=0.005)
    assert np.corrcoef(run["evap_fao56"][:, 0], run["evap"][:, 0])[0, 1] > 0.99


def test_each_variable_has_its_own_period(winter, quiet_fit):
    early = winter["time"].dt.year.values < 1950
    fit = quiet_fit(changed(winter, "evap", early, 99.0), "latent", period={"rain": (1910, 1970), "evap": (1950, 2020)})
    for name, years, parameter in (("rain", (1910, 1970), "mu"), ("evap", (1950, 1980), "evap_mean")):
        kept = fit.record[name].dropna("time")["time"].dt.year.values
        assert (kept[0], kept[-1]) == years
        expected = quiet_fit(winter, "latent", period=years).parameters[parameter]
        np.testing.assert_allclose(fit.parameters[parameter], expected, rtol=1e-6)


def test_suspect_values_are_not_learnt_and_multi_day_totals_are_spread(winter, quiet_fit):
    marked = np.zeros(winter["rain"].shape, bool)
    marked[100:103] = True
    record = changed(changed(winter, "rain", np.s_[100:103], [[0], [0], [150]]), "evap", marked, 500)
    flags = dict.fromkeys(("accumulated", "suspect_evap"), (("time", "site"), marked))
    fit = quiet_fit(record.assign_coords(flags), "latent")
    gaps = quiet_fit(changed(winter, "evap", marked, np.nan), "latent")
    assert fit.summary().loc["evap"].equals(gaps.summary().loc["evap"])
    np.testing.assert_allclose(fit.parts["means"]["model"][:3], jh.annual(record)["rain"].mean("year"), rtol=1e-3)
    assert (fit.record["rain"][102] == 150).all()
    assert fit.record["accumulated"].sum() == 9


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda r: changed(r, "rain", np.s_[400:, 1], np.nan), {}, "rain at 001 has 400 days"),
        (lambda r: changed(r, "rain", np.s_[:, 2], 0), {}, "rain at 002 has 0 days above zero"),
        (lambda r: changed(r, "evap", (in_months(r, 1, 2, 3, 4), 0), np.nan), {}, "evap at 000 has values in 8"),
        (lambda r: changed(r[["rain"]], "rain", np.s_[:, 1], np.nan), {}, "No data to fit at 001"),
        (lambda r: r[["evap"]], {}, "needs rain"),
        (jh.annual, {}, "needs a daily record"),
        (lambda r: r, {"period": (1700, 1800)}, "no rain from 1700 to 1800"),
        (lambda r: r, {"period": (1950, 1940)}, "before it starts"),
        (lambda r: r, {"period": "1950-1960"}, "a first and a last year"),
        (lambda r: r, {"period": {"evapo": (1950, 1960)}}, "Did you mean 'evap'"),
    ],
)
def test_mistakes_are_named(winter, model, change, options, message):
    with pytest.raises(jh.InputError, match=message):
        jh.fit(change(winter), model, **options)
