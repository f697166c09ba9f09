"""The balance of several reservoirs: against a plain loop, pywr and real rivers, and in the engine."""

import json
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from known import KnownFit, months, system
from known_networks import CONFIGS, KnownRivers, flows, plain_network, tables

import jaxhydro as jh
from jaxhydro.engine import plan

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.Notice")]
RECORD = flows(15) - 8  # so that some months are negative
SIZE = {"years": 45, "replicates": 5}


@pytest.fixture(scope="module")
def fit():
    return KnownRivers(start_month=7, doubt=20.0).with_months(flows())


# Twelve reservoirs find their level by halving, and the others by trying each corner.
@pytest.mark.parametrize(
    ("count", "shape"),
    [(4, 0), *(pytest.param(*each, marks=pytest.mark.validation) for each in ((1, 0), (5, 1), (12, 0)))],
)
@settings(max_examples=10)
@given(seed=st.integers(0, 2**32 - 1), demand=st.floats(100, 4000))
def test_random_systems_keep_their_water_and_their_bounds_in_any_order(count, shape, seed, demand):
    described = tables(count, shape, seed)
    found = jh.historical_storage(RECORD, jh.System(**described), demand)
    for name, expected in plain_network(described, demand, RECORD).items():
        np.testing.assert_allclose(found[name], expected, atol=1e-6, err_msg=name)
    gained = (
        found["inflow"] + found["backup"] - found["supplied"] - found["evaporation"] - found["release"] - found["spill"]
    )
    np.testing.assert_allclose(found["capacity"].sum() + gained.cumsum(), found["storage"].sum("reservoir"), atol=1e-6)
    assert ((found["storage"] >= 0) & (found["storage"] <= found["capacity"])).all()
    np.testing.assert_allclose((found["supplied"] + found["cut"] + found["shortfall"]).sum(), 15 * demand)
    shuffled = [described["reservoirs"][at] for at in np.random.default_rng(seed).permutation(count)]
    again = jh.historical_storage(RECORD, jh.System(**described | {"reservoirs": shuffled}), demand)
    xr.testing.assert_identical(again.sel(reservoir=found["reservoir"]), found)


def test_a_system_with_one_way_to_allocate_has_the_storages_that_pywr_gave():
    theirs = json.loads((Path(__file__).parent / "from-pywr.json").read_text())
    record = jh.read(CONFIGS / "data" / "synthetic-inflows.csv")
    ours = jh.historical_storage(record, jh.System(**theirs["system"]), theirs["demand"])
    np.testing.assert_allclose(ours["storage"][::6], theirs["storage"], atol=0.01)


@pytest.mark.parametrize(
    ("demand", "totals", "restricted", "lowest"),
    [
        (70_000, [2_424_275, 25_000, 0, 180_223, 252_000, 1_799_465, 70_400], 35, 62_352),
        (95_000, [3_143_329, 111_000, 2_026, 151_456, 252_000, 1_243_748, 150_173], 114, 17_462),
    ],
)
def test_three_dams_near_canberra_match_the_independent_figures(data, demand, totals, restricted, lowest):
    dams = jh.System.from_toml(data.parent / "systems" / "three-dams.toml")
    found = jh.historical_storage(jh.read(data / "monthly" / "canberra-flow.csv"), dams, demand)
    names = "supplied", "backup", "shortfall", "evaporation", "release", "spill", "transferred"
    np.testing.assert_allclose([found[name].sum() for name in names], totals, atol=0.5)
    total = found["storage"].sum("reservoir")
    assert ((found["restriction"] > 0).sum(), round(total.min().item())) == (restricted, lowest)
    assert str(total.idxmin().values)[:7] == "1983-04"


def looped(fit, described, demand):
    ensemble = fit.generate(**SIZE, start_year=1901)
    runs = [plain_network(described, demand, ensemble.isel(replicate=each)) for each in range(SIZE["replicates"])]
    return {name: np.array([run[name] for run in runs]) for name in runs[0]}


@pytest.mark.parametrize("count", [3, 12])
def test_each_kind_of_criterion_is_counted_as_a_plain_loop_counts_it(fit, count):
    described, demands = tables(count), [1500, 2400]
    found = jh.drought_risk(fit, jh.System(**described), demands, **SIZE)["probability"]
    capacity = np.array([dam["capacity"] for dam in described["reservoirs"]])
    for demand in demands:
        run = looped(fit, described, demand)
        expected = {
            "total": run["storage"].sum(2) < 0.4 * capacity.sum(),
            "first": (run["storage"][..., 0] < 0.3 * capacity[0]).reshape(-1, 45, 12).any(2),
            "deep": run["restriction"] == 2,
            "short": run["shortfall"] > 0,
        }
        for name, events in expected.items():
            assert events.any() or demand == demands[0]
            # Rounding may put a step on the other side of a level.
            np.testing.assert_allclose(
                found.sel(criterion=name, demand=demand) * events.shape[1], events.sum(1), atol=1.01
            )


def test_performance_has_the_water_balance_the_causes_and_the_worst_droughts(fit, monkeypatch):
    described, demand = tables(), 2400
    found, run = jh.performance(fit, jh.System(**described), demand, **SIZE), looped(fit, described, demand)
    for name in set(run) - {"storage", "restriction"}:
        assert found[name] == pytest.approx(12 * run[name].mean(), rel=1e-3), name
    dry = run["shortfall"] > run["outlet_shortfall"] + 1e-9
    failed = (run["shortfall"] > 0) | (run["restriction"] > 0)
    for name, steps in {"dry": dry, "outlet_limited": (run["shortfall"] > 0) & ~dry, "reliability": ~failed}.items():
        assert 0 < found[name] == pytest.approx(steps.mean(), abs=2 / steps.size)
    yearly = run["storage"].sum(2).reshape(5, 45, 12).sum(2)
    pairs = (yearly[:, 1:] + yearly[:, :-1])[:, 6:-4]
    assert found["replicate"].values.tolist() == np.argsort(pairs.min(1))[:3].tolist()
    for drought in found["worst_droughts"]:
        first = 12 * (drought["first_year"].item() - 1)
        np.testing.assert_allclose(drought, run["storage"][drought["replicate"].item(), first : first + 144], atol=0.1)
    monkeypatch.setattr(plan, "_CPU_TASK_VALUES", 1)
    xr.testing.assert_identical(jh.performance(fit, jh.System(**described), demand, **SIZE), found)


@pytest.mark.parametrize("step", ["year", "month"])
def test_one_reservoir_with_no_extras_is_the_plain_balance(step):
    plain, rain = system(step=step), KnownFit(doubt=20.0).with_months(months())
    dam = {"name": "Only", "capacity": 1000, "catchment": plain.catchment}
    same = jh.System(
        supply={"step": step, "restrictions": plain.rules.restrictions}, reservoirs=[dam], criteria=plain.criteria
    )
    first, second = (jh.historical_storage(months(), each, 420) for each in (plain, same))
    np.testing.assert_allclose(second["storage"][:, 0], first["storage"], atol=1e-9)
    first, second = (jh.reservoir_yield(rain, each, years=200, replicates=100) for each in (plain, same))
    np.testing.assert_allclose(second.criteria["yield"], first.criteria["yield"], rtol=1.1e-3)


@pytest.mark.validation
def test_the_yield_the_capacity_and_a_sweep_agree_with_drought_risk(fit):
    size, described = {"years": 100, "replicates": 60}, tables()
    dams = jh.System(**described)

    def meets(each, demand):
        risk = jh.drought_risk(fit, each, demand, **size)
        return (risk["probability"].mean("replicate") <= risk["at_most"]).all("criterion").values.tolist()

    found = jh.reservoir_yield(fit, dams, **size)
    assert meets(dams, [found.value, 1.001 * found.value]) == [True, False]
    for name in (None, "R1"):
        needed = jh.required_capacity(fit, dams, 0.98 * found.value, reservoir=name, **size)
        assert [meets(dams.resized(needed.value / more, name), 0.98 * found.value) for more in (1, 1.001)] == [
            [True],
            [False],
        ]
        assert (name or "all the reservoirs") in needed.headline()
    factors = {"R0.capacity": [900], "R0_inflow_a": [0.5, 1.2], "Sea_capacity": [0, 60], "R0_evaporation_2": [300]}
    swept = jh.sweep(fit, dams, factors, **size)
    first = described["reservoirs"][0]
    first |= {"capacity": 900, "inflow": {"a": 1.2}}
    first["evaporation"][1], described["backups"][0]["capacity"] = 300, 60
    assert swept["yield"][0, 1, 1, 0] == jh.reservoir_yield(fit, jh.System(**described), **size).value
    assert len(np.unique(swept["yield"])) == 4
    with pytest.raises(jh.InputError, match=r"No capacity from .* meets every criterion. The nearest"):
        jh.required_capacity(fit, dams, 100 * found.value, **size)


def test_a_yearly_step_adds_up_twelve_values_and_converts_the_lakes_depth():
    lake = {"capacity": 100, "unit": "GL", "area": [[0, 2.0]], "evaporation": [50] * 12, "release": [0.25] * 12}
    dam = jh.System(
        catchment={"weights": {"a": 1}}, reservoir=lake, criteria=[{"name": "low", "below": 0.1, "at_most": 0.1}]
    )
    found = jh.historical_storage(jh.annual(flows(3)), dam, 1)
    np.testing.assert_allclose(found[["evaporation", "release"]].to_dataarray().T, [[1.2, 3]] * 3)
    np.testing.assert_allclose(found["inflow"], jh.annual(flows(3))["flow"][:, 0] / 1000)


@pytest.mark.validation
def test_generated_weather_gives_both_the_runoff_and_the_lakes_evaporation():
    river = jh.load(Path(__file__).parents[1] / "stored" / "2" / "fit-with-runoff.nc")
    lake = {"area": [[0, 3.0]], "evaporation": {"site": "Midland", "factor": 0.7, "rain_site": "Upland"}}
    dams = [{"name": "High", "capacity": 1e6, "inflow": "Upper", "downstream": "Low"} | lake]
    dams += [{"name": "Low", "capacity": 1e5, "inflow": {"Lower": 0.5}}]
    supply = jh.System(
        supply={"unit": "ML", "step": "month"},
        reservoirs=dams,
        criteria=[{"name": "low", "below": 0.1, "at_most": 0.1}],
    )
    found = jh.performance(river, supply, 1000, years=10, replicates=4)
    made = river.generate(10, 4, step="year").mean(["replicate", "year"])
    net = 0.7 * made["evap"].sel(site="Midland") - made["rain"].sel(site="Upland")
    assert found["evaporation"] == pytest.approx(3 * net.item(), rel=1e-3)
    assert found["inflow"] == pytest.approx(made["flow"].sel(site=["Upper", "Lower"]).values @ [150, 200], rel=1e-3)


def test_a_criterion_inside_dead_storage_and_a_short_area_curve_are_noticed(fit):
    described = tables()
    described["reservoirs"][0] |= {"capacity": 5000, "dead": 2000}
    with pytest.warns(jh.Notice) as caught:
        jh.drought_risk(fit, jh.System(**described), 100, **SIZE)
    said = " ".join(str(each.message) for each in caught)
    assert "'first' is within dead storage" in said
    assert "area curve of R0 ends" in said


@pytest.mark.validation
def test_a_yield_that_rests_on_an_outlet_holding_water_back_is_warned_of(fit):
    dams = [
        {"name": "Wide", "capacity": 600, "inflow": "a"},
        {"name": "Narrow", "capacity": 400, "inflow": "b", "outlet": 30},
    ]
    tight = jh.System(
        supply={"step": "month"}, reservoirs=dams, criteria=[{"name": "low", "below": 0.3, "at_most": 0.01}]
    )
    swept = jh.sweep(fit, tight, {"Narrow_outlet": [36, 10]}, years=100, replicates=60)
    assert np.isinf(swept["yield"][1]) and "those have no yield" in swept.attrs["warnings"]
    assert "supply falls short in" in swept.attrs["warnings"]


def test_the_diagram_shows_names_as_they_are():
    described = tables(5)
    described["backups"][0]["name"] = "$\\oops$"
    figure = jh.plot.system_diagram(jh.System(**described))
    assert figure._repr_png_()
    assert sum(text.get_text().startswith(("R", "\\$")) for text in figure.axes[0].texts) == 6
