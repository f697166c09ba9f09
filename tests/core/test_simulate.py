"""`to_jax` and `simulate`: the values of `generate`, under jit, vmap and grad."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxhydro as jh

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::jaxhydro.Notice")]
STORED = Path(__file__).parents[1] / "stored" / "2"
NAMES = ["ar1", "moments", "mixture", "latent"]
NAMES += [
    pytest.param(name, marks=pytest.mark.validation)
    for name in ("hmm", "hsm", "river", "overlaid", "multiscale", "tpm")
]


def load(name):
    return jh.load(STORED / f"fit-{name}.nc")


def assert_same(found, expected):
    assert set(found) == set(expected)
    for name, values in found.items():
        assert values.shape == expected[name].shape
        # Another program rounds differently, which now and then tips a day between wet and dry.
        assert np.isclose(values, expected[name].values, rtol=1e-4, atol=1e-3, equal_nan=True).mean() > 0.9999


@pytest.mark.parametrize("name", NAMES)
def test_every_model_gives_the_values_of_generate_under_jit_vmap_and_grad(name):
    fit = load(name)

    def run(model, seed):
        return jh.simulate(model, years=23, replicates=3, seed=seed, start_year=1998)

    def spread(model, seed):
        found = run(model, seed)
        return sum(jnp.nan_to_num(each).std() for each in found.values()), found

    both = jax.jit(jax.vmap(jax.grad(spread, has_aux=True), (None, 0)))
    slopes, found = both(fit.to_jax(), jnp.array([4, 5]))
    for index, seed in enumerate((4, 5)):
        assert_same({key: each[index] for key, each in found.items()}, fit.generate(23, 3, seed, start_year=1998))
    assert all(np.isfinite(each).all() for each in slopes.parameters.values())
    assert any(each.any() for each in slopes.parameters.values())


def test_the_mode_totals_and_a_scenario_carry_over():
    fit = load("ar1").with_scenario(mean=0.9)
    assert_same(jh.simulate(fit.to_jax("mode"), 23, 130, 1), fit.generate(23, 130, 1, uncertainty="mode"))


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("ar1", ["scale", "table.phi", "table.spread", "table.power"]),
        ("moments", ["mean", "sd", "lag1"]),
        pytest.param("latent", ["centre", "above", "power", "field.phi", "field.mixing"], marks=pytest.mark.validation),
    ],
)
def test_gradients_agree_with_finite_differences(name, keys):
    model = load(name).to_jax()

    def statistic(factors):
        changed = model.with_parameters({key: model.parameters[key] * factors[at] for at, key in enumerate(keys)})
        rain = jh.simulate(changed, years=40, replicates=4)["rain"]
        rain = rain - 0.5 * model_mean
        return jnp.mean(rain**2) + jnp.mean(rain[:, 1:] * rain[:, :-1])

    model_mean = jh.simulate(model, years=40, replicates=4)["rain"].mean()
    ones, nudge, value = np.ones(len(keys), np.float32), 0.01, jax.jit(statistic)
    differences = [(value(ones + step) - value(ones - step)) / (2 * nudge) for step in nudge * np.diag(ones)]
    # A float32 value is good to about a millionth, and its difference to that over the nudge.
    np.testing.assert_allclose(jax.jit(jax.grad(statistic))(ones), differences, 0.01, 1e-6 * value(ones) / nudge)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: jh.simulate(fit), r"pass fit\.to_jax\(\)"),
        (lambda fit: jax.jit(jh.simulate)(fit.to_jax(), 10), "years.*static_argnames"),
        (lambda fit: jh.simulate(fit.to_jax(), seed=jax.random.key(0)), "seed must be one whole number"),
        (lambda fit: fit.to_jax().with_parameters({"meen": 1}), "Did you mean 'mean'"),
        (lambda fit: fit.to_jax().with_parameters({"mean": np.ones(9)}), r"has the shape \(2, 1\)"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(jh.InputError, match=message):
        call(load("moments"))
