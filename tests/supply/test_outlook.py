"""Outlooks: their start against closed forms and hmmlearn, their balance against a plain loop, and their bands."""

import json
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hmmlearn.hmm import GaussianHMM
from known import SITES, draws
from known_networks import KnownRivers, flows, plain_network, tables
from scipy import stats

import jaxhydro as jh
from jaxhydro.models.bayesian.model import box_cox
from jaxhydro.models.bayesian.resumed import conditioned

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.Notice")]
RULE = [{"name": "low", "below": 0.1, "at_most": 0.1}]
STORED = Path(__file__).parents[1] / "stored"
N = 4096


def lake(site="a", step="year", **catchment):
    return jh.System(
        catchment={"weights": {site: 1}} | catchment, reservoir={"capacity": 1e6, "step": step}, criteria=RULE
    )


def years(values, sites=("a",)):
    coords = {"year": 2000 + np.arange(len(values)), "site": list(sites)}
    return xr.Dataset({"flow": (("year", "site"), np.reshape(values, (len(values), -1)).astype(float))}, coords)


def inflow(fit, record, **options):
    return jh.outlook(fit, lake(), 1, 5e5, 24, record=record, replicates=N, **options)["inflow"].values


def assert_normal(values, mean, sd):
    assert stats.kstest(values, "norm", (mean, sd)).pvalue > 0.001


def test_ar1_by_moments_starts_from_the_last_year_that_was_seen():
    table = pd.DataFrame({"mean": 1000, "sd": 100, "skew": 0, "lag1": -0.7}, ["a"])
    fit, record = jh.from_parameters("ar1-moments", table, variable="flow"), years([1000, 800, 1200])
    for start, last, lag in ((None, 2, 1), ("2002-01", -2, 1), ("2004-01", 2, 2)):
        assert_normal(
            inflow(fit, record, start=start)[:, 0], 1000 + 100 * last * (-0.7) ** lag, 100 * (1 - 0.49**lag) ** 0.5
        )
    assert_normal(inflow(fit, None)[:, 0], 1000, 100)


def test_box_cox_ar1_starts_from_each_sites_last_year():
    fit = KnownRivers(lam=0.5, phi=0.8, s=100.0)
    for values, lag in (([[700] * 3, [500, 900, 900]], 1), ([[500] * 3, [np.nan, 900, 900]], 2)):
        roots = np.sqrt(inflow(fit, years(values, SITES).assign_coords(year=[2020, 2021]))[:, 0])
        assert_normal(roots, 700**0.5 + 0.8**lag * (500**0.5 - 700**0.5), 50 / 700**0.5 * (1 - 0.64**lag) ** 0.5)


def wet_next_year(values, means, covariances):
    chain = GaussianHMM(2, "full")
    chain.startprob_, chain.transmat_ = np.array([2, 1]) / 3, np.array([[0.9, 0.1], [0.2, 0.8]])
    chain.means_, chain.covars_ = means, covariances
    return chain.predict_proba(values)[-1] @ chain.transmat_[:, 1]


def test_the_chance_of_a_wet_regime_is_that_of_hmmlearn():
    values = np.array([[650, 700, 620], [800, 790, 900], [820, 760, 850.0]])
    own = draws(lam=1.0, phi=0.0, count=1)
    means, sds = np.array([[600.0] * 3, [900.0] * 3]), np.array([[100.0] * 3, [150.0] * 3])
    own = own._replace(m=means[None], s=sds[None], p_wet_to_dry=np.array([0.2]), p_dry_to_wet=np.array([0.1]))
    model, covariances = box_cox([own], [1.0], np.full(3, 1e4)), own.correlation * sds[:, :1, None] ** 2
    found = conditioned(model, values)
    assert found.p_wet[0] == pytest.approx(wet_next_year(values, means, covariances), abs=1e-4)
    first = jh.simulate(jax.device_put(found.model), years=1, replicates=N)
    first = np.asarray(next(iter(first.values())))[:, 0, 0]
    assert abs(first.mean() - 600 - 300 * found.p_wet[0]) < 4 * first.std() / N**0.5
    gapped = conditioned(model, values * [1, np.nan, 1]).p_wet[0]
    assert gapped == pytest.approx(wet_next_year(values[:, ::2], means[:, ::2], covariances[:, ::2, ::2]), abs=1e-4)


def test_hsm_starts_from_its_own_chance_of_a_wet_regime():
    table = {"mean_wet": 900, "mean_dry": 600, "sd_wet": 150, "sd_dry": 100, "p_wet_to_dry": 0.2, "p_dry_to_wet": 0.1}
    fit, values = (
        jh.from_parameters("hsm", pd.DataFrame(table, ["a"]), variable="flow"),
        np.array([[650], [800], [820.0]]),
    )
    wet = wet_next_year(values, np.array([[600], [900]]), np.array([[[100**2]], [[150**2]]]))
    ahead = jh.outlook(fit, lake(), 1, 5e5, 12, record=years(values), replicates=N)
    assert abs(ahead["inflow"].mean() - 600 - 300 * wet) < 4 * ahead["inflow"].std() / N**0.5
    assert f"first year is {wet:.0%}" in ahead.attrs["conditioned_on"]


@pytest.fixture(scope="module")
def monthly():
    return KnownRivers(start_month=7, phi=0.6).with_months(flows())


@pytest.fixture(scope="module")
def one_river():
    described = tables(3)
    for dam in described["reservoirs"]:
        dam["inflow"] = {"a": 2.0} if dam["name"] == "R0" else {}
    return described


def test_the_balance_runs_from_the_given_month_storages_and_rules(monthly, one_river):
    storage = {dam["name"]: 0.68 * dam["capacity"] for dam in one_river["reservoirs"]}
    system, options = jh.System(**one_river), {"start": "October", "replicates": 30, "in_force": [1, "Wells"]}
    ahead = jh.outlook(monthly, system, 2500, storage, 20, **options)
    assert (ahead.attrs["start"], ahead.sizes["time"]) == ("October 2010", 20)
    runs = [
        plain_network(one_river, 2500, (each / 2).expand_dims(site=1, axis=1).to_dataset(name="flow"), storage, {0, 3})
        for each in ahead["inflow"]
    ]
    run = {name: np.array([each[name] for each in runs]) for name in runs[0]}
    np.testing.assert_allclose(ahead["storage"], run["storage"], atol=0.01)
    np.testing.assert_allclose(ahead["p_restriction"].sel(level=2), (run["restriction"] == 2).mean(0))
    assert 0 < ahead["p_dry_by"][-1] == (run["shortfall"] > run["outlet_shortfall"] + 1e-9).any(1).mean()
    np.testing.assert_allclose(ahead["bands"].sel(quantile=0.5), np.median(run["storage"].sum(2), axis=0), atol=0.03)
    assert len(jh.plot.fan_chart(ahead).axes) == 2


@pytest.mark.validation
def test_bands_from_many_starting_points_hold_their_share(monthly):
    dam, ranks = lake(step="month"), []
    truths = monthly.generate(12, 150, seed=99, start_year=1990, uncertainty="mode")
    for index in range(150):
        truth, at = truths.isel(replicate=index, drop=True), 96 + index % 12
        options = {"start": str(truth["time"].values[at])[:7], "replicates": 128, "seed": index, "uncertainty": "mode"}
        ahead = jh.outlook(monthly, dam, 1, 0, 18, record=truth, **options)
        ranks.append((ahead["inflow"].cumsum("time").values < truth["flow"][at : at + 18, 0].values.cumsum()).mean(0))
    for month in (0, 5, 17):
        assert stats.binomtest(int((np.abs(np.array(ranks)[:, month] - 0.5) <= 0.45).sum()), 150, 0.9).pvalue > 0.003
    # The bands must also have moved with the record, or they would be calibrated only by being wide.
    dry, wet = (
        jh.outlook(monthly, dam, 1, 0, 3, record=flows() * each, replicates=128)["inflow"].mean() for each in (0.7, 1.3)
    )
    assert dry < 0.85 * wet


@pytest.mark.validation
def test_runoff_stores_start_where_the_observed_weather_left_them():
    river = jh.load(STORED / "2" / "fit-with-runoff.nc").without_error()
    record = river.weather.record.sel(time=slice(None, "2004-04-30"))
    rivers = jh.System(
        reservoirs=[{"name": "Dam", "capacity": 1e6, "inflow": "Lower"}],
        supply={"unit": "ML", "step": "month"},
        criteria=RULE,
    )
    ahead = jh.outlook(river.with_scenario(mean=0, evaporation=0), rivers, 1, 0, 3, record=record, replicates=4)
    calm = record.reindex(time=pd.date_range(record["time"].values[0], "2004-07-31"), fill_value=0)
    weather = calm[["rain", "evap"]].sel(site=["Midland"]).reset_coords(drop=True).assign_coords(site=["Lower"])
    expected = jh.monthly(river.runoff.simulate(weather))["flow"][-3:, 0] * 400
    np.testing.assert_allclose(ahead["inflow"], np.tile(expected, (4, 1)), rtol=1e-3)
    assert "observed weather up to 2004-04-30" in ahead.attrs["conditioned_on"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"storage": {"R0": 1e9, "R1": 0, "R2": 0}}, "The storage of R0, 1e.09, is above its capacity"),
        ({"storage": {"R0": 1, "R1": 0}}, "storage gives no volume for R2"),
        ({"storage": {"R0": 1, "R1": 0, "R9": 0}}, "Unknown reservoir in storage: 'R9'"),
        ({"storage": {"R0": np.nan, "R1": 0, "R2": 0}}, "must be a volume that is not negative"),
        ({"storage": 5}, "a volume for each of R0, R1, R2"),
        ({"start": 13}, "start must be a month"),
        ({"in_force": [3]}, "Unknown restriction level or backup in force: '3'"),
        ({"record": flows() * np.nan}, "no values"),
        ({"months": 0}, "months must be from 1"),
        ({"record": flows().assign_coords(site=list("xyz"))}, "The fit needs flow at a"),
        (
            {"record": flows().assign(flow=lambda each: each["flow"].assign_attrs(units="GL"))},
            "is in GL, and the fit's in ML",
        ),
    ],
)
def test_a_mistake_is_named(monthly, one_river, change, words):
    with pytest.raises(jh.InputError, match=words):
        jh.outlook(monthly, jh.System(**one_river), 100, **{"storage": dict.fromkeys(["R0", "R1", "R2"], 50)} | change)


def test_recent_months_join_the_fits_record_and_a_gap_at_one_site_costs_only_that_site(monthly):
    both = lake(step="month", weights={"a": 1, "b": 1})
    recent = flows(61, seed=1).sel(time=slice("2010-01", "2010-11")) * 0.5
    whole, gapped = (
        jh.outlook(monthly, both, 1, 0, 1, record=each, replicates=512)
        for each in (recent, recent.where(recent["site"] != "b"))
    )
    assert whole.attrs["start"] == "December 2010"
    assert "year from July 2009" in whole.attrs["conditioned_on"] and "gaps" not in whole.attrs["warnings"]
    parched = jh.outlook(monthly, both, 1, 0, 1, record=recent * 0.01, replicates=512)
    assert "may be too wet" in parched.attrs["warnings"]
    assert "gaps at b since July 2010" in gapped.attrs["warnings"] and "came nearest" in gapped.attrs["conditioned_on"]
    usual = jh.outlook(monthly, both, 1, 0, 1, start="2030-12", replicates=512)
    for each in (whole, gapped):
        assert stats.mannwhitneyu(each["inflow"][:, 0], usual["inflow"][:, 0], alternative="less").pvalue < 1e-4


def test_a_yearly_step_must_start_with_the_models_year():
    with pytest.raises(jh.InputError, match="must start in July"):
        jh.outlook(KnownRivers(start_month=7), lake(), 1, 0, start=3)


@pytest.mark.validation
def test_the_command_gives_the_same_outlook_and_a_report(command, tmp_path):
    (tmp_path / "dam.toml").write_text(
        "[catchment]\nweights = { Coast = 1 }\nslope = 1\nintercept = -400\n[reservoir]\ncapacity = 900\n"
        'step = "month"\nrestrictions = [{ below = 0.5, cut = 0.1 }]\n'
        '[[criteria]]\nname = "low"\nbelow = 0.1\nat_most = 0.1\n'
    )
    words = "outlook", STORED / "1" / "fit-overlaid.nc", tmp_path / "dam.toml", "--demand", 600, "--replicates", 200
    status, out, _ = command(*words, "--storage", 500, "--json", "--report", tmp_path / "ahead.html")
    expected = jh.outlook(jh.load(words[1]), jh.System.from_toml(words[2]), 600, 500, replicates=200)
    assert status == 0
    assert [row["Restriction 1"] for row in json.loads(out)["table"]] == expected["p_restriction_by"][
        :, 0
    ].values.tolist()
    assert "under a scenario" in (tmp_path / "ahead.html").read_text("utf-8")
    status, _, err = command(*words, "--storage", "Reservoir=1,500")
    assert (status, "no thousands separator" in err) == (2, True)
