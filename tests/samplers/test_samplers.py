"""The samplers and evidence estimators on densities whose answers are known."""

import math

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from models.bayesian import oracles
from scipy.signal import lfilter

from jaxhydro.core.pytree import Pytree
from jaxhydro.samplers import metropolis, mode, nuts, population, side_by_side, smc
from jaxhydro.samplers.diagnostics import convergence
from jaxhydro.samplers.evidence import Chains, bridge, from_draws, gelfand_dey
from jaxhydro.samplers.normal import Normal, rescale

LOG_MASS = 3.0


class TwoLabels(Pytree):
    """Unit normals at a centre and at its relabelling, with a known total mass. The last slot is idle."""

    centre: np.ndarray
    active = np.array([True, True, True, False])
    swap = np.array([1, 0, 2, 3])

    def log_density(self, point, jacobian=1.0):
        either = (-((each - self.centre) ** 2).sum() / 2 for each in (point, point[self.swap]))
        return jnp.logaddexp(*either) + LOG_MASS - math.log(2) - 2 * math.log(2 * math.pi)


def quiet(share):
    pass


@pytest.mark.parametrize("apart", [0.0, 1.0, 12.0])
def test_evidence_pays_ln_2_only_as_far_as_the_labellings_are_apart(apart):
    target = TwoLabels(np.array([0, apart, 1, 0]))
    points = target.centre + np.random.default_rng(0).standard_normal((4, 1000, 4))
    either = (-((each - target.centre) ** 2).sum(-1) / 2 for each in (points, points[..., target.swap]))
    chains = Chains(points, np.logaddexp(*either) + LOG_MASS - math.log(8 * math.pi**2))
    for found in (gelfand_dey(target, chains), bridge(target, chains, np.random.default_rng(1))):
        assert found.reliable
        assert found.error < 0.02
        assert found.log == pytest.approx(LOG_MASS, abs=4 * found.error)


class Valley(TwoLabels):
    """The same, with the third slot uniform on the two stretches from 2 to 3 either side of zero."""

    def log_density(self, point, jacobian=1.0):
        others = TwoLabels.log_density(self, point.at[2].set(0)) + math.log(2 * math.pi) / 2
        return jnp.where(abs(abs(point[2]) - 2.5) <= 0.5, others - math.log(2), -jnp.inf)


def test_the_evidence_of_two_states_is_not_inflated_by_a_valley_between_modes():
    target, rng = Valley(np.array([0, 12.0, 0, 0])), np.random.default_rng(0)
    points = target.centre + rng.standard_normal((4, 500, 4))
    points[..., 2] = rng.choice([-1, 1], (4, 500)) * rng.uniform(2, 3, (4, 500))
    chains = Chains(points, mode.heights(target, points.reshape(-1, 4)).reshape(4, 500))
    misled, found = gelfand_dey(target, chains), from_draws(target, chains, rng)
    assert misled.reliable and misled.log > LOG_MASS + 1
    assert found.log == pytest.approx(LOG_MASS, abs=4 * found.error)


class Skewed(Pytree):
    """The logarithms of many independent gamma variables, with a total mass of 1."""

    active = np.ones(150, bool)
    swap = np.arange(150)

    def log_density(self, point, jacobian=1.0):
        return (3 * point - jnp.exp(point) - math.lgamma(3)).sum()


@pytest.mark.slow
def test_the_bridge_takes_over_when_gelfand_dey_rests_on_few_draws():
    gammas = np.random.default_rng(0).gamma(3, size=(4, 1000, 150))
    chains = Chains(np.log(gammas), (3 * np.log(gammas) - gammas - math.lgamma(3)).sum(-1), 3 - gammas)
    assert not gelfand_dey(Skewed(), chains).reliable
    found = from_draws(Skewed(), chains, np.random.default_rng(1))
    assert found.reliable
    assert found.log == pytest.approx(0, abs=4 * found.error)


@pytest.mark.parametrize("apart", [1.0, 12.0])
def test_a_population_finds_the_moments_without_gradients(apart):
    target, broad = TwoLabels(np.array([0, apart, 1, 0])), Normal(np.zeros(4), 8 * np.eye(4))
    runs = np.array(
        [population.sample(target, broad, rng, particles=400, moves=6) for rng in np.random.default_rng(0).spawn(10)]
    )
    for draws, expected in ((runs[..., :2].sum(-1), apart), (np.diff(runs[..., :2])[..., 0] ** 2, apart**2 + 2)):
        assert draws.mean() == pytest.approx(expected, abs=4 * draws.mean(1).std(ddof=1) / np.sqrt(len(runs)))


@pytest.mark.parametrize(("apart", "misled"), [(1.0, False), (12.0, False), (1.0, True)])
def test_smc_finds_the_mass_and_moments_even_under_a_wrong_guide(apart, misled):
    target, broad = TwoLabels(np.array([0, apart, 1, 0])), Normal(np.zeros(4), 8 * np.eye(4))
    guide = TwoLabels(target.centre + 0.5) if misled else None
    sizes = {"runs": 4, "particles": 260, "moves": 3, "draws": 500}
    found = smc.sample(target, broad, np.random.default_rng(0), quiet, guide_near=lambda points: guide, **sizes)
    assert found.points.shape == (4, 500, 4)
    assert found.evidence.log == pytest.approx(LOG_MASS, abs=4 * found.evidence.error)
    assert found.evidence.error < 0.2
    total, square = found.points[..., :2].sum(-1), np.diff(found.points[..., :2])[..., 0] ** 2
    for draws, expected in ((total, apart), (square, apart**2 + 2)):
        assert draws.mean() == pytest.approx(expected, abs=4 * draws.std() / np.sqrt(convergence(draws)[1]))


def test_gradients_give_a_normals_covariance_from_few_draws():
    rng = np.random.default_rng(0)
    root = np.eye(20) + np.tril(rng.standard_normal((20, 20))) / 10
    points = Normal(np.zeros(20), root).draw(rng, 60)
    found = np.eye(20)
    for _ in range(6):
        found = rescale(found, points, -points @ np.linalg.inv(root @ root.T))
    np.testing.assert_allclose(found @ found.T, root @ root.T, atol=1e-3)


@pytest.mark.slow  # ArviZ is slow to import, and comes with the dev extra
@pytest.mark.parametrize("shift", [0.0, 0.7])
def test_diagnostics_match_arviz(shift):
    arviz = pytest.importorskip("arviz")
    draws = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_t(4, (4, 2000))) + shift * np.arange(4)[:, None]
    r_hat, ess = convergence(draws)
    assert r_hat == pytest.approx(float(arviz.rhat(draws)), abs=1e-3)
    assert ess == pytest.approx(float(arviz.ess(draws)), rel=0.05)


def kernels(size):
    point, square, seed = np.zeros(size), np.eye(size), np.zeros((3, 2), np.uint32)
    stage = smc.Stage(0.5, point, square, point, square, 0.1, 2, 2)
    return {
        "mode": (mode.slope, point, 1.0),
        "nuts": (nuts.iterations, nuts.State(point, 0.0, point, 0.0, False), square, np.zeros(2), 0.8, seed),
        "am": (metropolis.iterations, point, 0.0, square, 5, seed),
        "smc": (smc.move, stage, smc.Particles(np.zeros((3, size)), np.zeros(3), np.zeros((3, size))), seed),
    }


@pytest.mark.parametrize(
    ("kernel", "model", "correlation"),
    [("mode", "ar1", "nugget"), ("nuts", "ar1", "distance"), ("am", "hmm", "free"), ("smc", "hmm", "distance")],
)
def test_kernel_lowers_for_cuda_with_no_callbacks(kernel, model, correlation):
    values = oracles.synthetic()
    if kernel in ("mode", "am"):
        values[3, 0], values[4, :2] = np.nan, 0
    target = oracles.target(model, values, correlation)
    function, *arguments = kernels(len(target.active))[kernel]
    leaves, tree = jax.tree.flatten((target, *arguments))
    with jax.enable_x64(True):
        flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*jax.tree.unflatten(tree, leaves))))
        text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "stablehlo.while" in text
    assert "custom_call" not in text  # which is what a callback, or a library that only a CPU has, would be


@pytest.mark.slow
def test_on_a_gpu_chains_runs_and_starts_are_one_vectorised_program_with_the_same_draws(monkeypatch):
    class Bowl(Pytree):
        scale: jax.Array
        active, swap = np.ones(3, bool), np.arange(3)

        def log_density(self, point, jacobian=1.0):
            return -((point / self.scale) ** 2).sum() / 2 - point[0] ** 4

    target, starts, near = (
        Bowl(np.array([1.0, 2.0, 0.5])),
        np.arange(12.0).reshape(4, 3) / 9,
        Normal(np.zeros(3), np.eye(3)),
    )

    def everything():
        given = np.random.default_rng(0), lambda share: None
        return [
            [peak.point for peak in mode.climb(target, starts)],
            mode.laplace(target, starts[1]).root,
            nuts.sample(target, starts, np.eye(3), *given, warmup=20, draws=10).points,
            metropolis.sample(target, near, *given, chains=4, warmup=20, draws=20).points,
            smc.sample(target, near, *given, runs=4, particles=50, moves=1, draws=50).points,
        ]

    expected, shapes, call = everything(), {}, side_by_side.call

    def spy(kernel, shared, *own):
        shapes[kernel.__qualname__] = {len(each) for each in jax.tree.leaves(own)}
        return call(kernel, shared, *own)

    monkeypatch.setattr(side_by_side, "call", spy)
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    for found, on_a_cpu in zip(everything(), expected, strict=True):
        np.testing.assert_allclose(found, on_a_cpu, atol=1e-5)
    for kernel in ("mode.slope", "nuts.iterations", "metropolis.iterations", "smc.move"):
        assert shapes[f"vectorised jaxhydro.samplers.{kernel}"] == {4}
