"""A user's own step function inside the engine, against generating the ensemble and looping over it in NumPy."""

import numpy as np
from harness import measure
from supply import inputs

import jaxhydro as jh

YEARS, REPLICATES = 10_000, 1000


def bucket(xp, soil, spilled, rain):
    soil = soil + rain
    soil = soil - xp.minimum(soil, 0.6 * soil + 200)
    spill = xp.maximum(soil - 400, 0)
    return soil - spill, spilled + spill


def scan():
    import jax.numpy as jnp

    fit, _ = inputs()
    empty = np.zeros(fit.record.sizes["site"], np.float32)

    def fused():
        return jh.scan(
            fit, lambda state, values: bucket(jnp, *state, values["rain"]), (empty, empty), YEARS, REPLICATES
        )

    def looped():
        state = empty, empty
        for rain in np.swapaxes(fit.generate(YEARS, REPLICATES)["rain"].values, 0, 1):
            state = bucket(np, *state, rain)
        return state

    row = measure("A soil bucket by `jh.scan`: 1,000 × 10,000 years, 5 sites", fused, looped, target="2×")
    np.testing.assert_allclose(fused()[1], looped()[1], rtol=1e-3)
    return [row]


CASES = {"scan": scan}
