"""`to_numpyro`: the same density as the fit's own, under NumPyro's own tools."""

from pathlib import Path

import jax
import numpy as np
import numpyro
import pytest
from models.bayesian import oracles
from numpyro import handlers, infer
from numpyro.diagnostics import effective_sample_size
from numpyro.infer.util import log_density

import jaxhydro as jh
from jaxhydro.models.bayesian.numpyro_model import numpyro_model
from jaxhydro.models.bayesian.posterior import VARIANTS, first_guess
from jaxhydro.samplers.mode import slope
from jaxhydro.samplers.target import call

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
STORED = Path(__file__).parents[2] / "stored"


@pytest.fixture(autouse=True)
def _as_users_have_it():
    """NumPyro's own distributions rely on broadcasting."""
    with jax.numpy_rank_promotion("allow"):
        yield


def joint_density(target, variant, point):
    """NumPyro's, at the parameters that a point of the fit's own vector stands for."""
    theta, one = target.parameters(point), variant.states == 1
    m, s = (jax.numpy.exp(each) * target.scale[None] for each in (theta.log_m, theta.log_s))
    values = {"m": m[0], "s": s[0], "m_unsorted": m, "s_unsorted": s[0] if variant.one_s else s}
    values = {name: each for name, each in values.items() if one != name.endswith("unsorted")}
    values |= {"lambda_pooled": theta.lam[0]} if variant.lam == "one" else {"lambda": theta.lam}
    values |= {"phi_pooled": theta.dynamics[0]} if variant.one_phi else {"phi": theta.dynamics}
    values |= {
        "p_leave_unsorted": theta.dynamics[::-1],
        **dict(zip(("omega", "nugget"), target.decay(point), strict=True)),
    }
    return log_density(numpyro_model(target, variant), (), {}, values)[0]


@pytest.mark.parametrize(
    "model", [each if each == "ar1" else pytest.param(each, marks=pytest.mark.slow) for each in VARIANTS]
)
def test_the_joint_density_is_the_fits_own(model):
    target, rng, gaps = oracles.target(model, oracles.synthetic()[:8], "nugget"), np.random.default_rng(0), []
    for _ in range(2):
        point = np.where(target.active, first_guess(target) + 0.3 * rng.standard_normal(len(target.active)), 0)
        with jax.enable_x64(True):
            found = jax.jit(lambda point: joint_density(target, VARIANTS[model], point))(point).item()
        gaps.append(found - call(slope, target, point, 0.0)[0])  # which is the density up to a constant
    assert gaps[0] == pytest.approx(gaps[1], abs=1e-7)


@pytest.mark.validation
@pytest.mark.parametrize("name", ["1/fit-ar1", "2/fit-hmm", "2/fit-river"])
def test_the_sites_have_the_names_and_shapes_of_the_posterior(name):
    fit = jh.load(STORED / f"{name}.nc")
    sites = handlers.trace(handlers.seed(fit.to_numpyro(), 0)).get_trace()
    assert {key: sites[key]["value"].shape for key in fit.posterior} == {
        k: v.shape[2:] for k, v in fit.posterior.items()
    }


@pytest.mark.validation
@pytest.mark.parametrize("kind", ["rain", "flow"])
def test_numpyros_own_nuts_agrees_with_the_posterior(kind):
    record = oracles.as_annual(oracles.synthetic())
    if kind == "flow":  # in cubic metres, with free correlation, gaps and zero years
        values = 1e6 * np.maximum(oracles.synthetic() - 420, 0)
        values[:4, 0] = np.nan
        record = oracles.as_annual(values[:, :2], placed=False).rename(rain="flow")
    fit = jh.fit(record, "ar1")
    mcmc = infer.MCMC(
        infer.NUTS(fit.to_numpyro()),
        num_warmup=300,
        num_samples=500,
        num_chains=4,
        chain_method="vectorized",
        progress_bar=False,
    )
    mcmc.run(jax.random.key(0))
    for name, ours in fit.posterior.items():
        theirs, ours = np.asarray(mcmc.get_samples(group_by_chain=True)[name], float), ours.values
        if name == "correlation":
            theirs, ours = theirs[..., 0, 1], ours[..., 0, 1]
        error = ours.std((0, 1)) * np.sqrt(1 / effective_sample_size(theirs) + 1 / effective_sample_size(ours))
        assert (abs(theirs.mean((0, 1)) - ours.mean((0, 1))) < 4 * error).all(), name
        np.testing.assert_allclose(theirs.std((0, 1)), ours.std((0, 1)), rtol=0.15)


@pytest.mark.validation
def test_it_can_be_conditioned_extended_and_run_under_svi():
    fit = jh.load(STORED / "2/fit-ar1.nc")
    model, usual = (
        handlers.condition(fit.to_numpyro(), {"phi": np.zeros(2)}),
        fit.posterior["m"].mean(("chain", "draw")),
    )

    def extended():
        numpyro.sample("tree rings", numpyro.distributions.Normal(model()["m"][0], 1.0), obs=0.95 * usual[0].item())

    guide = infer.autoguide.AutoNormal(extended, init_scale=0.01)
    result = infer.SVI(extended, guide, numpyro.optim.Adam(0.02), infer.Trace_ELBO()).run(
        jax.random.key(0), 2000, progress_bar=False
    )
    assert guide.median(result.params)["m"][0].item() == pytest.approx(0.95 * usual[0].item(), rel=0.01)


@pytest.mark.parametrize(("name", "message"), [("mixture", r"\.best\.to_numpyro"), ("moments", "has no NumPyro form")])
def test_other_fits_say_what_to_do(name, message):
    with pytest.raises(jh.InputError, match=message):
        jh.load(STORED / f"2/fit-{name}.nc").to_numpyro()
