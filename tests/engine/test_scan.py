"""`scan`: a user's step function against a plain loop over `generate`."""

from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest
from known import KnownFit

import jaxhydro as jh
from jaxhydro.core.model import Rework, Wrapper
from jaxhydro.engine import runner

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
STORED = Path(__file__).parents[1] / "stored" / "2"
FIT = KnownFit(doubt=20.0)


def bucket(xp, capacity, demand):
    def step(state, values):
        soil = state["soil"] + values["rain"]
        soil -= xp.minimum(soil, demand * soil / capacity)
        spill = xp.maximum(soil - capacity, 0)
        return {"soil": soil - spill, "spill": state["spill"] + spill.sum(), "steps": state["steps"] + 1}

    return step


def plain_loop(ensemble, step, init):
    states = []
    for rain in ensemble["rain"].values.astype(float):
        state = init
        for each in rain:
            state = step(state, {"rain": each})
        states.append(state)
    return {key: np.array([state[key] for state in states]) for key in init}


@pytest.mark.parametrize(
    ("fit", "size", "settings"),
    [
        (FIT, (45, 300), (900, 400)),
        pytest.param(jh.load(STORED / "fit-latent.nc"), (37, 3), (60, 3), marks=pytest.mark.slow),
    ],
    ids=["annual", "daily"],
)
def test_a_soil_bucket_equals_a_plain_loop_on_any_number_of_threads(fit, size, settings):
    init = {"soil": np.zeros(fit.record.sizes["site"]), "spill": 0, "steps": 0}
    expected, found = plain_loop(fit.generate(*size, 3, start_year=1895), bucket(np, *settings), init), []
    for threads in (1, 2, 4):
        with jh.compute(threads=threads):
            found.append(jh.scan(fit, bucket(jnp, *settings), init, *size, 3, start_year=1895))
        np.testing.assert_equal(found[-1], found[0])
    np.testing.assert_array_equal(found[0]["steps"], expected["steps"])
    for key in ("soil", "spill"):
        np.testing.assert_allclose(found[0][key], expected[key], rtol=2e-4)


class Wettest(jh.Consumer):
    def start(self, lanes):
        return jnp.zeros(lanes)

    def take(self, tally, block, stream, year, wanted):
        counted = block.real & wanted[None]
        return jnp.maximum(tally, jnp.where(counted[:, :, None, None], block.values, 0).max((0, 1, 2))), None


def test_a_consumer_takes_whole_blocks():
    np.testing.assert_allclose(
        jh.scan(FIT, Wettest(), None, 45, 300), FIT.generate(45, 300)["rain"].max(("year", "site"))
    )


def test_nan_in_a_users_state_is_not_lost():
    assert np.isnan(jh.scan(FIT, lambda most, values: jnp.maximum(most, values["rain"][0]), np.nan, 45, 3)).all()


@pytest.mark.parametrize(
    ("step", "init", "message"),
    [
        (
            lambda total, values: total + values["rain"],
            0.0,
            r"wrong shape: state starts as \(\) and comes back as \(3,\)",
        ),
        (lambda total, values: (total, total), 0.0, "must return a state like the one that it was given"),
        (lambda total, values: None, 0.0, "but it returns None"),
        (lambda total, values: total + (1 if values["rain"][0] > 0 else 0), 0.0, r"cannot be traced.*jnp\.where"),
        (lambda total, values: np.maximum(total, values["rain"][0]), 0.0, r"cannot be traced.*Use jax\.numpy"),
        (lambda total, values: total + values["flow"][0], 0.0, r"given rain at 3 sites.*KeyError: 'flow'"),
        (lambda total, values: total, None, "needs an initial state"),
        (lambda total, values: total, "dry", "The initial state cannot be traced"),
        (5, 0.0, "must be a function"),
    ],
)
def test_a_faulty_step_function_gets_one_message(step, init, message):
    with pytest.raises(jh.InputError, match=message):
        jh.scan(FIT, step, init, 10, 2)


def test_a_checkpoint_resumes_the_same_function_and_refuses_an_edited_one(tmp_path, monkeypatch):
    def written(limits):
        names = {"limits": np.array(limits, np.float32)}
        exec("def step(count, values): return count + (values['rain'] < limits).sum()", names)
        return names["step"]

    work, done = runner._work, []

    def stops(job, task):
        done.append(task)
        if len(done) == 2:
            raise KeyboardInterrupt
        return work(job, task)

    size = {"years": 45, "replicates": 300, "checkpoint": tmp_path / "kept"}
    monkeypatch.setattr(runner, "_work", stops)
    with jh.compute(threads=1):
        with pytest.raises(KeyboardInterrupt):
            jh.scan(FIT, written([500, 500, 500]), 0, **size)
        with pytest.raises(jh.InputError, match="different inputs"):
            jh.scan(FIT, written([500, 500, 600]), 0, **size)
        resumed = jh.scan(FIT, written([500, 500, 500]), 0, **size)
    assert sum(task.replicates.start == 0 for task in done) == 1
    np.testing.assert_array_equal(resumed, (FIT.generate(45, 300)["rain"] < 500).sum(("year", "site")))


def test_only_a_wrapper_that_cannot_hold_a_state_is_memoryless():
    daily = jh.load(STORED / "fit-latent.nc").simulator().model

    class Stateful(Rework):
        def advance(self, state, stream, year):
            return self.inner.advance(state, stream, year)

    assert [kind(daily).memoryless for kind in (Rework, Wrapper, Stateful)] == [True, False, False]
