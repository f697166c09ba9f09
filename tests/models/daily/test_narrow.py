"""The layout with the replicates last gives the days of the usual one."""

from pathlib import Path

import numpy as np
import pytest

import jaxhydro as jh
from jaxhydro.engine import runner
from jaxhydro.engine.kernel import Keep

STORED = Path(__file__).parents[2] / "stored" / "2"


@pytest.mark.slow
@pytest.mark.parametrize("name", ["latent", "multiscale"])
def test_the_days_and_phases_are_the_same(name):
    fit, run = jh.load(STORED / f"fit-{name}.nc"), runner.Run(20, 3, seed=1, start_year=1895)
    usual, narrow = fit.simulator().model, fit.in_order().model
    assert (usual.lanes, narrow.lanes) == (1, 128)
    (expected, phases), (found, labels) = (runner.collect(each, Keep(), run).output for each in (usual, narrow))
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_equal(labels, phases)
