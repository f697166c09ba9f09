import jax
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxhydro.numerics.powers import exp2, log2, power

PRECISION = 3e-7


def test_log2_against_numpy_at_every_float_near_one_and_over_the_whole_range():
    near_one = np.arange(*np.float32([0.5, 2]).view(np.int32), dtype=np.int32).view(np.float32)
    for x in (near_one, np.geomspace(1.2e-38, 3e38, 100_001).astype(np.float32)):
        found, exact = np.asarray(jax.jit(log2)(x)), np.log2(x.astype(float))
        assert (np.abs(found - exact) <= PRECISION * np.abs(exact)).all()


def test_exp2_against_numpy():
    x = np.linspace(-125, 127, 2_000_001).astype(np.float32)
    np.testing.assert_allclose(jax.jit(exp2)(x), np.exp2(x.astype(float)), rtol=PRECISION)
    np.testing.assert_array_equal(exp2(np.float32([-np.inf, -1e9, 0, 1e9])), np.exp2([-125.0, -125, 0, 127]))


@given(st.floats(2.0**-20, 2.0**20, width=32), st.floats(-5, 5, width=32))
def test_powers_against_numpy(base, exponent):
    # The product of the exponent and the logarithm is rounded, so the error grows with it.
    tolerance = PRECISION * (1 + abs(exponent * np.log2(base)))
    np.testing.assert_allclose(power(np.float32([base]), np.float32(exponent)), base**exponent, rtol=tolerance)


def test_a_base_of_zero_or_less_gives_the_value_asked_for():
    np.testing.assert_array_equal(power(np.float32([-3, -0.0, 0, 1]), 1.5), [0, 0, 0, 1])
    np.testing.assert_array_equal(power(np.float32([-3, 0, 1]), -2.0, np.inf), [np.inf, np.inf, 1])


def test_slopes_are_those_of_the_exact_functions():
    assert jax.grad(power)(2.0, 1.5) == pytest.approx(1.5 * 2**0.5, rel=1e-6)
    assert jax.grad(power, 1)(2.0, 1.5) == pytest.approx(2**1.5 * np.log(2), rel=1e-6)
    assert [jax.grad(power, (0, 1))(base, 0.5) for base in (0.0, -3.0)] == [(0, 0), (0, 0)]
