"""All that can be shown about GPUs without one: the kernels lower for CUDA, and a GPU's plan gives the same series."""

import re
from pathlib import Path

import jax
import jax.extend
import numpy as np
import pytest
from known import TABLES, KnownFit, months, system
from known_networks import KnownRivers, flows, network

import jaxhydro as jh
from jaxhydro.engine import kernel, plan, runner

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.Notice")]
STORED = Path(__file__).parents[1] / "stored" / "1"
FITS = [
    *sorted(path.stem for path in STORED.glob("fit-*.nc")),
    "../2/fit-with-runoff",
    "../3/fit-days",
    "../3/fit-latent",
]


def loops(jaxpr):
    for equation in jaxpr.eqns:
        if equation.primitive.name in ("scan", "while"):
            yield equation.primitive
        for inner in jax.extend.core.jaxprs_in_params(equation.params):
            yield from loops(inner)


@pytest.fixture
def lowered(monkeypatch):
    """Lowers for CUDA whatever the engine is asked to run, and lists the models and consumers that it saw."""
    seen, make_plan = set(), runner.make_plan

    def spy(model, consumer, years, replicates, platform, memory):
        wide = make_plan(model, consumer, 10_000, 1000, "gpu", 4e9)
        arguments = wide.model, consumer, plan.stream_for(0, 0, wide.lanes, wide=True)
        if (structure := jax.tree.structure(arguments)) not in seen:
            seen.update([structure, type(consumer).__name__])
            begin, span = (each.jitted for each in kernel.compiled("gpu"))
            rest = jax.eval_shape(begin, *arguments), np.int32(0), np.int32(1)
            # Only the loop over a task's blocks has a length that is data.
            assert [each.name for each in loops(span.trace(*arguments, *rest, slots=wide.slots).jaxpr)].count(
                "while"
            ) == 1
            for exported in (
                jax.export.export(begin, platforms=["cuda"])(*arguments),
                jax.export.export(span, platforms=["cuda"])(*arguments, *rest, slots=wide.slots),
            ):
                assert not re.search(r"callback|infeed|outfeed|[<x]f64\b", exported.mlir_module())
        return make_plan(model, consumer, years, replicates, platform, memory)

    monkeypatch.setattr(runner, "make_plan", spy)
    return seen


@pytest.mark.parametrize("name", FITS)
def test_every_model_and_its_checks_lower_for_cuda_in_float32(name, lowered):
    fit = jh.load(STORED / f"{name}.nc")
    fit.generate(3)
    fit.with_scenario(mean=0.9).generate(3, step="year")
    jh.evaluate(fit, replicates=77)
    if hasattr(fit, "annual_maxima"):
        fit.annual_maxima(years=100)
    assert "Keep" in lowered


def test_the_reservoir_and_overlays_lower_for_cuda_in_float32(lowered):
    fit = KnownFit().with_months(months()).with_scenario(mean=0.9, variability=1.1)
    for step in ("year", "month"):
        supply = system(TABLES["catchment"] | {"noise": 10}, step=step)
        jh.drought_risk(fit, supply, [300], years=20, replicates=2)
        jh.performance(fit, supply, 300, years=20, replicates=2)
    rivers = KnownRivers().with_months(flows())
    jh.drought_risk(rivers, network(count=12), [300], years=20, replicates=2)
    jh.performance(rivers, network(), 300, years=20, replicates=2)
    assert {"DroughtCounter", "Monitor", "EventCounter", "NetworkMonitor"} <= lowered


def test_a_gpu_gets_wide_work_within_its_budget():
    annual, daily = (jh.load(STORED / f"fit-{name}.nc").simulator().model for name in ("ar1", "latent"))
    assert plan.make_plan(annual, kernel.Keep(), 10_000, 100_000, "cpu", 4e9).lanes == 128
    assert plan.make_plan(annual, kernel.Keep(), 10_000, 100_000, "gpu", 4e9).lanes == 32_768
    assert plan.make_plan(annual, kernel.Keep(), 10_000, 100_000, "gpu", 4e6).lanes < 4096
    assert plan.make_plan(daily, kernel.Keep(), 10_000, 1, "gpu", 4e9).model.stride >= 4096


@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=[pytest.mark.validation] * (name not in ("fit-mixture", "fit-latent"))) for name in FITS],
)
def test_a_gpus_wide_blocks_give_the_same_replicates(name, monkeypatch):
    fit = jh.load(STORED / f"{name}.nc")
    size = (600, 3) if fit.step == "day" else (50, 700)
    expected = fit.generate(*size)
    make_plan = runner.make_plan
    monkeypatch.setattr(runner, "make_plan", lambda *given: make_plan(*given[:4], "gpu", 1e9))
    found = fit.generate(*size)
    for variable in expected:
        # Wider blocks round differently, which now and then tips a day between wet and dry.
        assert np.isclose(found[variable], expected[variable], rtol=1e-3, atol=1e-3, equal_nan=True).mean() > 0.9999


def test_a_gpu_runs_all_demands_at_once_and_keeps_its_state_and_counts_as_a_cpu_does(monkeypatch):
    jobs = [(KnownFit(), system(), 500), (KnownRivers().with_months(flows()), network(), 2400)]

    def risks():
        return [jh.drought_risk(*job[:2], job[2] * np.linspace(0.5, 1, 20), years=60, replicates=300) for job in jobs]

    expected, make_plan, work, carried = risks(), runner.make_plan, runner._work, []
    monkeypatch.setattr(plan, "_GPU_TASK_VALUES", 1)
    monkeypatch.setattr(runner, "make_plan", lambda *given: make_plan(*given[:4], "gpu", 1e9))
    monkeypatch.setattr(runner, "_work", lambda job, task: carried.append((job.lanes, task.carry)) or work(job, task))
    for found, on_a_cpu in zip(risks(), expected, strict=True):
        assert (found["probability"] == on_a_cpu["probability"]).mean() > 0.99 and found["probability"].any()
    assert {lanes for lanes, _ in carried} == {512}
    arrays = jax.tree.leaves([carry for _, carry in carried])
    assert arrays and all(isinstance(each, jax.Array) for each in arrays)


@pytest.mark.parametrize("name", ["hmm", "overlaid", "hsm"])
def test_one_long_replicate_has_a_narrow_block_and_the_same_bits(name):
    fit = jh.load(sorted(STORED.parent.glob(f"*/fit-{name}.nc"))[-1])
    assert plan.make_plan(fit.simulator().model, kernel.Keep(), 5000, 1, "cpu", 4e9).lanes == 8
    np.testing.assert_array_equal(fit.generate(5000)["rain"], fit.generate(5000, 33)["rain"][:1])
