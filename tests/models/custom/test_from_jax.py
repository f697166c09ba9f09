"""Models written outside the package, with public names only."""

from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import xarray as xr
from known import months
from scipy import stats

import jaxhydro as jh

pytestmark = pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
STORED = Path(__file__).parents[2] / "stored" / "2"
RECORD = months().sel(site=["a"])


class Normal(jh.Model):
    mean: float
    sd: float

    def advance(self, state, stream, year):
        noise = stream.normal("rain", year + jnp.arange(self.stride))
        return state, jh.Block((self.mean + self.sd * noise)[None, :, None])


def test_a_users_model_generates_exports_is_evaluated_and_gives_the_yield_of_a_closed_form(tmp_path):
    totals = jh.annual(RECORD, 7)
    mean, sd = totals["rain"].mean().item(), totals["rain"].std().item()
    fit = jh.from_jax(Normal(mean, sd), like=totals)
    ensemble = fit.generate(30, 5, seed=2)
    np.testing.assert_allclose(jh.simulate(Normal(mean, sd), 30, 5, 2)["rain"], ensemble["rain"], rtol=1e-6)
    jh.export(fit, tmp_path / "ensemble.nc", years=30, replicates=5, seed=2)
    np.testing.assert_array_equal(jh.read(tmp_path / "ensemble.nc")["rain"], ensemble["rain"])
    assert jh.evaluate(fit, replicates=100).summary().loc[("Normal", "a", "mean"), "inside"]
    # With next to no room, the reservoir is empty whenever the year's inflow is below the demand.
    rule = {"name": "dry", "below": 0.5, "at_most": 0.1}
    dam = jh.System(catchment={"slope": 1}, reservoir={"capacity": 0.01}, criteria=[rule])
    found = jh.reservoir_yield(fit, dam, years=400, replicates=300)
    assert found.value == pytest.approx(stats.norm.ppf(0.1, mean, sd), abs=4 * found.error + 0.001 * found.value)
    assert "start in July" in found.basis
    assert "<table" in fit._repr_html_()
    with pytest.raises(jh.InputError, match="is code"):
        fit.save(tmp_path / "fit.nc")


class Steady(jh.Model):
    """One a step, from a model with a state."""

    steps = 366
    stride = 3

    def start(self, stream):
        return jnp.ones(stream.lanes)

    def advance(self, state, stream, year):
        return state, jh.Block(jnp.broadcast_to(state, (self.steps, self.stride, 1, stream.lanes)))


def test_daily_and_monthly_models_keep_the_calendar():
    days = jh.load(STORED / "fit-tpm.nc").record
    totals = jh.from_jax(Steady(), like=days).generate(5, start_year=1896, step="year")["rain"]
    assert totals.values.ravel().tolist() == [366, 365, 365, 365, 365]
    monthly = jh.from_jax(type("Monthly", (Steady,), {"steps": 12})(), like=RECORD)
    assert jh.scan(monthly, lambda total, values: total + values["rain"][0], 0, 5, 2).tolist() == [60, 60]
    assert jh.evaluate(monthly, replicates=10).statistics.sizes["year"] == 60


def test_a_fits_model_comes_back_with_changed_parameters():
    fit = jh.load(STORED / "fit-moments.nc")
    model = fit.to_jax()
    wetter = jh.from_jax(model.with_parameters({"mean": model.parameters["mean"] + 100}), like=fit.record)
    xr.testing.assert_allclose(wetter.generate(30, 3)["rain"], fit.generate(30, 3)["rain"] + 100, rtol=1e-5)


def test_an_edit_to_a_models_code_takes_effect():
    scale = [1.0]

    class Edited(Normal):
        def advance(self, state, stream, year):
            return state, jh.Block(scale[0] * super().advance(state, stream, year)[1].values)

    fit = jh.from_jax(Edited(700.0, 0.0), like=RECORD)
    assert (fit.generate(3)["rain"] == 700).all()
    scale[0] = 2.0
    assert (fit.generate(3)["rain"] == 1400).all()


def faulty(advance, **attributes):
    return type("Faulty", (jh.Model,), {"advance": advance, **attributes})()


def ones(stream, series=1):
    return jh.Block(jnp.ones((1, 20, series, stream.lanes)))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Normal, "Expected a model, not Normal"),
        (faulty(lambda _, state, stream, year: ones(stream)), "must return a pair"),
        (faulty(lambda _, state, stream, year: (state, jh.Block(jnp.ones((20, stream.lanes))))), "wrong shape"),
        (faulty(lambda _, state, stream, year: (year, ones(stream))), "must return a state like"),
        (faulty(lambda _, state, stream, year: (state, ones(stream, int(year)))), "cannot be traced"),
        (faulty(lambda _, state, stream, year: (state, ones(stream, 2))), "generates 2 series.*has 1: rain at a"),
        (faulty(lambda _, state, stream, year: (state, jh.Block(stream.normal(0, year)))), "is a name"),
        (
            faulty(lambda _, s, stream, year: (s + 1, ones(stream)), memoryless=True, start=lambda *_: jnp.zeros(())),
            "memoryless, but its advance changes the state",
        ),
        (Steady(), "generates days, and the record in like= has only months"),
    ],
)
def test_a_faulty_model_gets_one_message(model, message):
    with pytest.raises(jh.InputError, match=message):
        jh.from_jax(model, like=RECORD)


def test_values_that_are_negative_or_not_finite_do_not_pass_in_silence():
    with pytest.warns(jh.Notice, match="were negative"):
        assert jh.from_jax(Normal(0.0, 1.0), like=RECORD).generate(30)["rain"].min() == 0
    with pytest.raises(jh.InputError, match="NaN or infinite"):
        jh.from_jax(Normal(np.nan, 1.0), like=RECORD).generate(30)


def test_a_users_model_has_a_gradient():
    slopes = jax.grad(lambda model: jh.simulate(model, 30, 5)["rain"].mean())(Normal(700.0, 100.0))
    assert slopes.mean == pytest.approx(1)
