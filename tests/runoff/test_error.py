"""The error's posterior against statsmodels and a known truth, and what it does to flow."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from statsmodels.regression.linear_model import GLS

from jaxhydro.core.noise import stream_for
from jaxhydro.runoff import error_posterior as posterior
from jaxhydro.runoff.error import FlowError
from jaxhydro.runoff.water_years import water_years

TRUE = {"intercept": 1.0, "slope": 0.9, "carry": 0.15, "sd": 1.2, "phi": 0.5}


def roots(random, years):
    x = random.normal(15, 3, years + 1)
    errors = lfilter([1.2 * 0.75**0.5], [1, -0.5], random.standard_normal(years + 30))[30:]
    return pd.DataFrame(
        {"modelled": x[1:], "last": x[:-1] - 15, "observed": 1 + 0.9 * x[1:] + 0.15 * (x[:-1] - 15) + errors}
    )


def test_the_mode_is_generalised_least_squares_across_gaps():
    table = roots(np.random.default_rng(0), 600).sample(400, random_state=0).sort_index()
    *found, sd, phi = posterior._regression(table).centre()
    design = np.column_stack([np.ones(400), table["modelled"], table["last"]])
    theirs = GLS(table["observed"].values, design, phi ** np.abs(np.subtract.outer(*[table.index.values] * 2))).fit()
    assert (np.abs(found - theirs.params) < 0.2 * theirs.bse).all()  # the priors are worth five years in 400
    assert sd == pytest.approx(theirs.scale**0.5, rel=0.01)


def test_90_percent_intervals_hold_the_truth_that_often():
    random, held = np.random.default_rng(1), []
    for _ in range(200):
        draws = posterior._regression(roots(random, 40)).draws(random.standard_normal((400, 3)), random)
        low, high = np.quantile(draws, [0.05, 0.95], axis=1)
        held.append((low < list(TRUE.values())) & (list(TRUE.values()) < high))
    assert np.abs(np.mean(held, 0) - 0.9).max() < 3.5 * (0.09 / 200) ** 0.5


def test_simulated_errors_have_their_sd_persistence_and_correlation():
    draws = np.tile(np.float32(list(TRUE.values()))[:, None, None], (1, 2, 1))
    mixing = np.linalg.cholesky([[1, 0.7], [0.7, 1]]).astype(np.float32)
    error = FlowError(draws, np.zeros(2), np.full(2, 15.0), mixing, np.zeros(2, int), np.array([False, True]))
    stream, flow = stream_for(0, 0, 4000), np.full((3, 2, 1), 400.0)
    factors = jax.jit(lambda stream: error.factors(error.start(stream, -1), stream, 0, flow, 10 * flow)[1])
    z = np.sqrt(400 * np.asarray(factors(stream)))
    limit = 4 / 4000**0.5
    assert z[:, 0].mean(1) == pytest.approx([19, 19.75, 19.75], abs=1.2 * limit)
    assert z.std(2) == pytest.approx(1.2, abs=limit)
    assert np.corrcoef(z[0, 0], z[1, 0])[0, 1] == pytest.approx(0.5, abs=limit)
    assert np.corrcoef(z[2, 0], z[1, 1])[0, 1] == pytest.approx(0.7, abs=limit)  # the second's year starts late


def test_water_years_from_december_and_january_are_paired():
    assert posterior._late(np.array([11, 0, 1])).tolist() == [True, False, False]
    assert not posterior._late(np.array([5, 6, 7])).any()


def test_replicates_scale_whole_water_years_and_depend_on_their_number_alone(runoff):
    plain, many = runoff.simulate(runoff.record)["flow"], runoff.simulate(runoff.record, 200, seed=3)["flow"]
    assert many.dims == ("replicate", "time", "site")
    np.testing.assert_allclose(runoff.simulate(runoff.record, 2, seed=3)["flow"], many[:2], rtol=1e-5)
    year = water_years(plain["time"].values, runoff.summary()["start_month"].iloc[0] - 1)
    ratios = pd.Series((many[0] / plain)[:, 0]).groupby(year)
    assert (ratios.max() - ratios.min()).max() < 1e-4 < ratios.mean().std()
    means, observed = many[:, 730:].mean("time"), runoff.record["flow"][730:].mean("time")
    assert (abs(means.mean("replicate") - observed) < means.std("replicate")).all()
    assert np.corrcoef(means.T)[0, 1] > 0.3  # the fixture's two rivers share their errors
