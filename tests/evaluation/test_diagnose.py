"""The diagnostics of daily models, on a record from known parameters."""

import numpy as np
import pandas as pd
import pytest
from models.daily.climates import LatentTruth

import jaxhydro as jh
from jaxhydro.report import daily_diagnostics

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice", "error::RuntimeWarning")


@pytest.fixture(scope="module")
def known():
    return LatentTruth()


@pytest.fixture(scope="module")
def record(known):
    record = known.record.isel(time=slice(0, 21_915)).copy(deep=True)
    record["evap"][:1000, 0] = np.nan
    return record


@pytest.fixture(scope="module")
def fit(record):
    return jh.fit(record, "latent")


@pytest.fixture(scope="module")
def found(fit):
    return jh.diagnose(fit, replicates=8)


@pytest.mark.parametrize("source", ["record", "latent"])
def test_known_persistence_correlation_and_residuals_are_found(known, found, source):
    """Tolerances are about four standard errors of 60 years."""
    own = found.statistics.sel(source=source)
    rain = own["series_variable"].values == "rain"
    assert own["phi"][:, rain].mean() == pytest.approx(known.phi_rain.mean(), abs=0.12)
    np.testing.assert_allclose(own["phi"][:, ~rain].mean("series"), known.phi_evap, atol=0.08)
    apart = ~np.eye(len(rain), dtype=bool)
    np.testing.assert_allclose(own["correlation"].mean("month").values[apart], known.correlation[apart], atol=0.09)
    np.testing.assert_allclose(own["residual_quantile"].sel(quantile=0.95), 1.645, atol=0.08)
    assert abs(own["residual_autocorrelation"].sel(lag=30)).max() < 0.04


def test_the_checks_of_evaporation_agree_with_pandas(record, found):
    rain, evap = (record[name].to_pandas().dropna(axis=1, how="all") for name in ("rain", "evap"))
    rain, evap = (each - each.groupby(each.index.strftime("%m%d")).transform("mean") for each in (rain, evap))
    wanted = {
        "with rain, same day": evap.corrwith(rain).mean(),
        "with rain, the day before's": evap.corrwith(rain.shift(1)).mean(),
        "with rain, the day after's": evap.corrwith(rain.shift(-1)).mean(),
        "with rain, by month": evap.resample("MS").mean().corrwith(rain.resample("MS").mean()).mean(),
        "with itself, 1 day apart": evap.corrwith(evap.shift(1)).mean(),
        "between series, by day": evap.corr().to_numpy()[np.triu_indices(evap.shape[1], 1)].mean(),
    }
    table = found.summary().loc["latent"]
    np.testing.assert_allclose(table["record"][list(wanted)], list(wanted.values()), atol=0.005)
    assert (abs(table["mean"] - table["record"])[list(wanted)] < 0.06).all()


@pytest.mark.validation
def test_a_slow_drift_that_the_model_lacks_is_caught_and_drawn(record, fit):
    drift = np.random.default_rng(0).normal(0, 0.4, 60)[
        record["time"].dt.year.values - record["time"].dt.year.values[0]
    ]
    drifting = record.assign(evap=record["evap"].copy(data=np.maximum(record["evap"].values + drift[:, None], 0)))
    found = jh.diagnose({"<one>": fit, "tpm": jh.fit(record, "tpm")}, record=drifting, replicates=8)
    row = found.summary().loc["<one>", "with itself, 30 days apart"]
    assert not row["inside"] and row["record"] > row["95%"] + 0.03
    assert list(found.summary().index.unique("fit")) == ["<one>"]
    assert abs(found.statistics["correlation"].sel(source="tpm").mean()) < 0.15
    assert len(daily_diagnostics.section(found).items) == 7
    km, drawn = jh.plot.correlation_by_distance(found, month=7).axes[0].lines[0].get_data()
    pair = found.statistics.sel(source="record", month=7).isel(series=0, other_series=1)
    assert (km[0], drawn[0]) == (pair["distance_km"], pair["correlation"])


def test_one_gauge_without_evaporation_has_phi_alone_and_mistakes_are_named(record, fit):
    alone = jh.diagnose(fit, record=record[["rain"]].isel(site=[0]), replicates=2)
    assert alone.summary().empty and "No evaporation" in repr(alone) and len(jh.plot.phi_by_site(alone).axes) == 1
    mistakes = {
        "needs evaporation": lambda: jh.plot.evaporation_residuals(alone),
        "two or more series": lambda: jh.plot.correlation_matrices(alone),
        "the result of diagnose": lambda: jh.plot.phi_by_site(fit),
        "is for daily models": lambda: jh.diagnose(jh.fit(pd.Series(np.arange(40.0) % 7 + 1), "ar1-moments")),
        "a name of its own": lambda: jh.diagnose([fit, fit]),
        "needs a daily fit": lambda: jh.diagnose(record),
        "give a longer record": lambda: jh.diagnose(fit, record=record.isel(time=slice(1000, 1300))),
    }
    for message, mistake in mistakes.items():
        with pytest.raises(jh.InputError, match=message):
            mistake()
