"""gr4j and awbm against airGR and waterlib, against plain loops, and against the water balance."""

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxhydro.runoff.awbm import AWBM
from jaxhydro.runoff.gr4j import GR4J

RANDOM = np.random.default_rng(0)
RAIN, EVAP = RANDOM.gamma(0.2, 18, 600), RANDOM.uniform(0, 6, 600)
REFERENCES = {
    "gr4j": GR4J(350, -0.5, 90, 1.7),
    "gr4j_stress": GR4J(120, -8, 15, 6.3),
    "awbm_excess": AWBM(7, 70, 150, 0, 0, 0),
}
flow_of = jax.jit(lambda model, rain, evap: model(rain, evap))


@jax.jit
def balance(model, net):
    first = model.start(net[0])
    last, fluxes = model.run(first, net)
    came = jnp.maximum(net, 0).sum() + fluxes.exchange.sum()
    return came - fluxes.flow.sum() - fluxes.drying.sum() - (model.held(last) - model.held(first)), fluxes.flow


@pytest.mark.parametrize("site", ["au-412028", pytest.param("us-03451500", marks=pytest.mark.slow)])
def test_flows_match_airgr_and_waterlib(data, site):
    rain, evap = pd.read_csv(data / "catchments" / f"{site}.csv").to_numpy()[:, 1:3].T.astype(float)
    expected = pd.read_csv(data.parent / "reference" / f"runoff-{site}.csv")
    for name, model in REFERENCES.items():
        with jax.enable_x64(True):
            written = [float(f"{each:.7g}") for each in flow_of(model, rain, evap).tolist()]  # as the references were
        np.testing.assert_allclose(written, expected[name], rtol=0, atol=1.0001e-5)
        single = np.asarray(flow_of(model, rain, evap))
        assert single.dtype == np.float32
        assert single.sum(dtype=float) == pytest.approx(expected[name].sum(), rel=5e-4)


def test_awbm_routes_as_a_plain_loop_does():
    soil, base, surface, expected = np.zeros(3), 0.0, 0.0, []
    for net in RAIN - EVAP:
        soil = np.maximum(soil + net, 0)
        excess = np.maximum(soil - [7, 70, 150], 0) @ [0.134, 0.433, 0.433]
        soil, base, surface = np.minimum(soil, [7, 70, 150]), base + 0.35 * excess, surface + 0.65 * excess
        expected.append(0.05 * base + 0.7 * surface)
        base, surface = 0.95 * base, 0.3 * surface
    np.testing.assert_allclose(flow_of(AWBM(7, 70, 150, 0.35, 0.95, 0.3), RAIN, EVAP), expected, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("kind", [GR4J, AWBM])
@given(point=st.lists(st.floats(0, 1), min_size=6, max_size=6), scale=st.sampled_from([0.0, 0.1, 1.0, 20.0]))
def test_water_is_conserved_everywhere_in_the_searched_range(kind, point, scale):
    with jax.enable_x64(True):
        lost, flow = map(np.asarray, balance(kind.from_unit_cube(jnp.array(point)), scale * RAIN - EVAP))
    assert abs(lost) < 1e-7
    assert flow.min() >= 0


def test_flow_keeps_its_digits_in_a_long_drought():
    model, rain, evap = GR4J(350.0, 0.0, 900.0, 1.7), np.zeros(8000), np.full(8000, 4.0)
    with jax.enable_x64(True):
        exact = np.asarray(flow_of(model, rain, evap))
    np.testing.assert_allclose(flow_of(model, rain, evap), exact, rtol=2e-3)


@pytest.mark.slow
@pytest.mark.parametrize("model", [GR4J(120.0, -30.0, 5.0, 2.3), AWBM(7.0, 70.0, 150.0, 0.35, 0.95, 0.3)])
def test_gradients_match_differences_even_when_a_store_empties(model):
    total = jax.jit(lambda model: (model(RAIN, EVAP) ** 2).sum())
    with jax.enable_x64(True):
        leaves, tree = jax.tree.flatten(model)
        for slope, step in zip(
            jax.tree.leaves(jax.jit(jax.grad(total))(model)), 1e-6 * np.eye(len(leaves)), strict=True
        ):
            up, down = (total(jax.tree.unflatten(tree, (leaves + sign * step).tolist())) for sign in (1, -1))
            assert float(slope) == pytest.approx(float(up - down) / 2e-6, rel=1e-4)


def test_parameters_and_weather_broadcast():
    x1, rain = np.array([[100.0], [400.0]]), RAIN[:, None] * [0.5, 1, 2]
    flows = flow_of(GR4J(x1, -0.5, 90.0, 1.7), rain, EVAP[:, None] * np.ones(3))
    assert flows.shape == (600, 2, 3)
    np.testing.assert_allclose(flows[:, 1, 2], flow_of(GR4J(400.0, -0.5, 90.0, 1.7), 2 * RAIN, EVAP), rtol=1e-4)


def test_a_lag_beyond_the_delay_lines_loses_no_water_in_silence():
    assert np.isnan(flow_of(GR4J(350, -0.5, 90, 12.0), RAIN, EVAP)).all()
    assert np.isfinite(flow_of(GR4J.of({"x1": 350, "x2": -0.5, "x3": 90, "x4": 12.0}), RAIN, EVAP)).all()
