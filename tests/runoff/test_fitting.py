"""Calibration, the record that it takes, and what it says of a bad one."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import jaxhydro as jh
from jaxhydro.runoff import calibrate, inputs
from jaxhydro.runoff.fit import RUNOFF_MODELS

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
TRUE = {
    "gr4j": {"x1": 220, "x2": -0.8, "x3": 40, "x4": 2.4},
    "awbm": {"c1": 10, "c2": 60, "c3": 140, "bfi": 0.4, "kb": 0.97, "ks": 0.5},
}


def kge(modelled, observed):
    ratios = np.corrcoef(modelled, observed)[0, 1], modelled.std() / observed.std(), modelled.mean() / observed.mean()
    return 1 - np.linalg.norm(np.subtract(ratios, 1))


def without(record, name, first, last):
    return record.assign({name: record[name].where(~inputs.within(record["time"].values, (first, last))[:, None])})


@pytest.mark.validation
@pytest.mark.parametrize(("model", "objective"), [("gr4j", "kge-both"), ("awbm", "nse"), ("awbm", "kge-sqrt")])
def test_known_parameters_are_recovered_from_the_period_alone(record, model, objective):
    record = record.assign(rain=1.5 * record["rain"]).sel(time=slice("1990"))  # wet enough to fill every store
    flow = jh.from_parameters(model, TRUE[model]).simulate(record)["flow"]
    spoilt = without(record.assign(flow=flow.where(flow["time.year"] < 1988, 0)), "flow", 1980, 1980)
    found = jh.fit_runoff(spoilt, model, objective=objective, period=(1978, 1987)).summary().iloc[0]
    assert found["kge_sqrt"] > 0.999
    # Near a perfect fit, KGE's correlation term is too flat to pin down awbm's smallest store.
    if (model, objective) != ("awbm", "kge-sqrt"):
        assert found[list(TRUE[model])].to_dict() == pytest.approx(TRUE[model], rel=0.05)
    assert found["days"] == 3652 - 366


@pytest.mark.slow
def test_the_summary_scores_what_simulate_gives(fitted, record, tmp_path):
    record = record.sel(time=slice("1990"))
    both = pd.DataFrame({"ours": fitted.simulate(record)["flow"][:, 0], "theirs": record["flow"][:, 0] / 150})
    ours, theirs = both[730:].dropna().to_numpy().T
    expected = {"kge": kge(ours, theirs), "kge_sqrt": kge(ours**0.5, theirs**0.5), "days": len(ours)}
    expected |= {"nse": 1 - ((ours - theirs) ** 2).mean() / theirs.var(), "bias": ours.mean() / theirs.mean() - 1}
    assert fitted.summary().loc["Creek", list(expected)].to_dict() == pytest.approx(expected, abs=1e-5)
    fitted.save(tmp_path / "runoff.nc")
    assert jh.load(tmp_path / "runoff.nc").simulate(record, 3).identical(fitted.simulate(record, 3))


@pytest.mark.validation
def test_a_catchments_fit_does_not_depend_on_the_others_and_a_poor_one_is_flagged(fitted, record, weather):
    record = record.sel(time=slice("1990"))
    late = record.assign(flow=record["flow"].roll(time=150)).sel(time=slice("1978", None))  # as if it were snow
    both = xr.concat([late.assign_coords(site=["Alp"]), record], "site", join="outer")
    found = jh.fit_runoff(both, area={"Alp": 150, "Creek": 150})
    columns = ["x1", "x2", "x3", "x4"]
    assert found.summary().loc["Creek", columns].to_dict() == pytest.approx(
        fitted.summary().loc["Creek", columns].to_dict(), rel=1e-6
    )
    rule = {"name": "security", "below": 0.1, "at_most": 0.05}
    system = jh.System(reservoir={"capacity": 20, "unit": "GL"}, criteria=[rule])
    alp, creek = (weather.with_runoff(found, weights={site: {"Midland": 1}}, error=False) for site in ("Alp", "Creek"))
    assert any("poor fit at 'Alp'" in each for each in jh.reservoir_yield(alp, system, years=48, replicates=2).warnings)
    assert not any("poor fit" in each for each in creek.cautions())


@pytest.mark.validation
def test_the_search_reaches_airgrs_kge_where_optima_are_local(data):
    sites = ["au-405205", "au-704139", "au-601004"]
    found = jh.fit_runoff(jh.read([data / "catchments" / f"{site}.csv" for site in sites]), objective="kge").summary()
    best = pd.read_csv(data.parent / "reference" / "best-kge.csv", index_col="site").filter(like="gr4j").max(axis=1)
    assert (found["kge"] > best[found.index] - 0.01).all()


@pytest.mark.slow
@pytest.mark.parametrize("model", RUNOFF_MODELS)
def test_the_batched_search_lowers_for_cuda_in_float32(model):
    problem = calibrate._problem(np.ones(900), np.arange(900.0), 4, "kge")
    batch = jax.tree.map(lambda each: np.stack([each, each]), problem)
    program = calibrate._compiled(RUNOFF_MODELS[model], "gpu")
    text = jax.export.export(program, platforms=["cuda"])(batch, np.uint32(0)).mlir_module()
    assert "callback" not in text and "xf64" not in text


@pytest.mark.parametrize(
    ("unit", "depth"),
    [("mm/d", 1), ("mm", 1), ("in/d", 25.4), ("ML/d", 1 / 200), ("m3/s", 0.432), ("cfs", 0.432 * 0.3048**3), ("GL", 5)],
)
def test_flow_becomes_a_depth(record, unit, depth):
    ones = record.assign(flow=xr.ones_like(record["flow"]).assign_attrs(units=unit))
    assert inputs.flow_depth(ones, ["Creek"], np.array([200.0]))[0, 0] == pytest.approx(depth)


@pytest.mark.parametrize(
    ("change", "options", "words"),
    [
        (lambda r: r.drop_vars("evap"), {}, "'Creek' has no evap"),
        (lambda r: r.assign(rain=r["rain"] * np.nan), {}, "'Creek' has no rain"),
        (lambda r: r.drop_vars("flow"), {}, "no flow at Creek"),
        (lambda r: without(r, "rain", 1980, 1984), {}, "1,827 days of rain at 'Creek', from 1980-01-01"),
        (lambda r: r, {"area": None}, "Creek is in ML/d, so its depth needs the catchment's area"),
        (lambda r: r, {"area": 1.5}, "flow at 'Creek' exceeds its rain"),
        (lambda r: r, {"area": -3}, "area of 'Creek' must be"),
        (lambda r: r, {"area": {"Creak": 150}}, "Did you mean 'Creek'"),
        (lambda r: r.sel(time=slice("1977")), {}, "overlap at 'Creek' is too short: 366 days"),
        (lambda r: r, {"period": (1900, 1910)}, "overlap at 'Creek' is too short: 0 days"),
        (lambda r: r, {"period": (1990, 1980)}, "ends .* before it starts"),
        (lambda r: r, {"period": 1990}, "a first and a last year"),
        (lambda r: r, {"objective": "log"}, "Unknown objective"),
        (lambda r: r, {"weights": {"Creek": 0.5}}, "add up to 0.5"),
        (lambda r: r.assign(flow=0 * r["flow"]), {}, "'Creek' is 0 on every day"),
        (lambda r: r.rename(evap="evap_pan").assign(evap_lake=r["evap"]), {}, "several kinds of evaporation"),
        (jh.monthly, {}, "needs a daily record"),
    ],
)
def test_a_bad_record_is_refused_with_its_cause(record, change, options, words):
    with pytest.raises(jh.InputError, match=words):
        jh.fit_runoff(change(record), **{"area": 150} | options)


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"x4": 0.1}, "x4 must be"),
        ({"x1": np.nan}, "x1 must be"),
        ({"x5": 1}, "Unknown parameter"),
        ({"x2": "a"}, "x2"),
    ],
)
def test_impossible_parameters_are_refused(parameters, words):
    with pytest.raises(jh.InputError, match=words):
        jh.from_parameters("gr4j", TRUE["gr4j"] | parameters)


def test_a_short_gap_in_rain_is_bridged_and_named(record):
    model = jh.from_parameters("gr4j", TRUE["gr4j"])
    with pytest.warns(jh.Notice, match="10 days of rain at 'Creek', from 1980-03-01"):
        flow = model.simulate(without(record, "rain", "1980-03-01", "1980-03-10"))["flow"]
    assert flow.notnull().all() and flow.attrs["units"] == "mm/d"
    np.testing.assert_allclose(flow[-3000:], model.simulate(record)["flow"][-3000:], rtol=1e-3)


def test_given_parameters_save_and_have_no_error(record, runoff, tmp_path):
    jh.from_parameters("gr4j", TRUE["gr4j"]).save(tmp_path / "given.nc")
    with pytest.raises(jh.InputError, match="no model of its error at Creek"):
        jh.load(tmp_path / "given.nc").simulate(record, replicates=3)
    copied = jh.from_parameters("gr4j", runoff.summary())
    assert copied.simulate(runoff.record)["flow"].equals(runoff.simulate(runoff.record)["flow"])


@given(st.integers(1, 2999), st.integers(0, 30))
def test_a_period_of_years_has_all_their_days(first, more):
    days = np.arange(np.datetime64(f"{first - 1:04}-01-01"), np.datetime64(f"{first + more + 2:04}-01-01"))
    years = days.astype("datetime64[Y]").astype(int) + 1970
    assert (inputs.within(days, (first, first + more)) == ((first <= years) & (years <= first + more))).all()
