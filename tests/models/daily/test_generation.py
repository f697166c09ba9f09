"""What both models promise of the days that they generate."""

import jax
import numpy as np
import pytest
import xarray as xr
from models.daily.climates import month_of
from scipy import stats

import jaxhydro as jh
from jaxhydro.core.calendar import LEAP_DAY, MONTH_OF_DAY, is_leap
from jaxhydro.core.noise import stream_for
from jaxhydro.models.daily.model import Years, field
from jaxhydro.models.daily.pairwise import innovation_gain, repaired_innovations


def one_block(model, stream, year=16):
    return model.advance(model.start(stream), stream, jax.numpy.int32(year))[1]


def test_output_is_labelled_finite_and_never_negative(long_runs, model):
    run = long_runs[model]
    assert run.sizes == {"time": 1024 * 365 + 248, "site": 3}
    for name in ("rain", "evap"):
        assert run[name].dtype == np.float32
        assert run[name].attrs["units"] == "mm"
        assert np.isfinite(run[name]).all()
        assert run[name].min() >= 0
    assert "phase" not in run.coords


def test_a_replicate_does_not_depend_on_the_size_of_the_run(fits, long_runs, model):
    other = fits[model].generate(1030, 2, seed=1).isel(time=slice(long_runs[model].sizes["time"]))
    xr.testing.assert_equal(other.isel(replicate=0), long_runs[model])
    assert not other["rain"][0].equals(other["rain"][1])


def test_save_and_load(fits, long_runs, model, tmp_path):
    fits[model].save(tmp_path / "fit.nc")
    loaded = jh.load(tmp_path / "fit.nc")
    xr.testing.assert_identical(loaded.generate(1024, seed=1).isel(replicate=0), long_runs[model])
    assert loaded.summary().equals(fits[model].summary())
    assert loaded.summary().notna().all(axis=None)
    assert loaded.repairs.equals(fits[model].repairs)


def test_monthly_means_are_the_records(winter, long_runs, model):
    def by_month(record, name):
        month = month_of(record["time"].values)
        return np.array([record[name].values[month == each].mean(dtype=float) for each in range(12)])

    # Over 1,024 years a month's mean rain has a standard error of 1.5% in winter and 5% in summer.
    error = by_month(long_runs[model], "rain") / by_month(winter, "rain") - 1
    assert np.abs(error[4:9]).max() < 0.06
    assert np.abs(error).max() < 0.2
    # One harmonic cannot follow this climate's evaporation from month to month.
    tolerance = {"latent": 0.2, "multiscale": 0.015}[model]
    np.testing.assert_allclose(by_month(long_runs[model], "evap"), by_month(winter, "evap"), rtol=tolerance)


def test_year_9999_has_the_seasons_of_year_1(fits, model):
    """Counting 365.25 days to a year would have moved them by 75 days."""
    simulator = fits[model].simulator()
    stream, advance = stream_for(0, 0, 1), jax.jit(one_block)
    wave = np.exp(2j * np.pi * np.arange(366) / 366)

    def peak_day(year):
        evap = np.asarray(advance(simulator.model, stream, year).values)[:, :, 3:, 0].mean((1, 2))
        return np.angle(evap @ wave) * 366 / (2 * np.pi)

    assert peak_day(9984) == pytest.approx(peak_day(0), abs=3)


def test_no_seam_at_the_end_of_a_month_a_year_or_a_block(long_runs, model):
    days, evap = long_runs[model]["time"].values.astype("datetime64[D]")[1:], long_runs[model]["evap"].values
    change = np.abs(np.diff(np.log(np.maximum(evap, 0.1)), axis=0)).mean(1)
    day, year = (days - days.astype("datetime64[Y]")).astype(int), days.astype("datetime64[Y]").astype(int) + 1970
    usual = change[(day > 360) | ((day > 0) & (day < 5))]
    for seam in (day == 0, (day == 0) & (year % 16 == 1)):
        assert change[seam].mean() == pytest.approx(usual.mean(), abs=3 * usual.std() / np.sqrt(seam.sum()))
    usual = change[(day > 54) & (day < 65)]
    assert change[(day == 59) & ~is_leap(year)].mean() == pytest.approx(usual.mean(), rel=0.1)


class TestField:
    phi = np.stack([np.full((12, 3), 0.95), np.linspace([0.9, 0.2, -0.3], [0.5, 0.9, 0.4], 12)])
    # No three variables can have these correlations.
    wanted = np.tile([[1, 0.9, -0.8], [0.9, 1, 0.9], [-0.8, 0.9, 1]], (12, 1, 1))

    @pytest.fixture(scope="class")
    @classmethod
    def drawn(cls):
        innovations = np.stack([repaired_innovations(cls.wanted, phi) for phi in cls.phi])
        normals, stream = field(cls.phi, innovations), stream_for(0, 0, 8)

        @jax.jit
        def block(first):
            number = first + np.arange(-1, 16, dtype=np.int32)
            positive = (number[:, None] // 3 + np.arange(8)[None]) % 2 == 1
            return normals.draw(stream, "latent.field", Years(number, is_leap(number), positive))

        scores = np.concatenate([block(np.int32(first)) for first in range(0, 320, 16)], axis=1).swapaxes(0, 1)
        phase = (np.arange(320)[:, None] // 3 + np.arange(8)) % 2
        real = is_leap(np.arange(320))[:, None] | (np.arange(366) != LEAP_DAY)
        year, day = np.nonzero(real)
        return scores[real].astype(float), phase[year], MONTH_OF_DAY[day], innovations

    def test_a_repair_leaves_each_series_standard_normal(self, drawn):
        scores, *_, innovations = drawn
        assert np.abs(innovations[0] - self.wanted * innovation_gain(self.phi[0])).max() > 0.3
        for series in range(3):
            assert stats.kstest(scores[::150, :, series].ravel(), "norm").pvalue > 0.001

    def test_the_recursion_holds_on_every_day(self, drawn):
        """Innovations worked out from the days are white and standard, over year ends and changes of phase too."""
        scores, phase, month, innovations = drawn
        phi = self.phi[phase[1:], month[1:, None]]
        shocks = (scores[1:] - phi * scores[:-1]) / np.sqrt(1 - phi**2)
        assert np.abs(shocks).max() < 6
        new_year = shocks[np.diff(month) < 0]
        np.testing.assert_allclose(new_year.std((0, 1)), 1, atol=0.06)
        july = shocks[(phase[1:] == 1) & (month[1:, None] == 6)]
        np.testing.assert_allclose(np.cov(july.T), innovations[1, 6], atol=0.03)


def test_a_wide_field_has_its_correlations():
    size = 101
    correlation = 0.9 ** np.abs(np.arange(size)[:, None] - np.arange(size))
    number = np.arange(-1, 16, dtype=np.int32)
    normals = field(np.zeros((1, 12, size)), np.tile(correlation, (1, 12, 1, 1)))
    scores = jax.jit(lambda: normals.draw(stream_for(0, 0, 1), "latent.field", Years(number, number < 99, None)))()
    np.testing.assert_allclose(np.cov(np.reshape(scores, (-1, size)).T), correlation, atol=0.08)


def test_the_kernel_lowers_for_cuda_and_stays_in_float32(fits, model):
    with jax.enable_x64(True):
        exported = jax.export.export(jax.jit(lambda *each: one_block(*each).values), platforms=["cuda"])
        lowered = exported(fits[model].simulator().model, stream_for(0, 0, 4))
    assert lowered.out_avals[0].shape == (366, 16, 6, 4)
    assert lowered.out_avals[0].dtype == np.float32
    assert "xf64>" not in lowered.mlir_module()


@pytest.mark.slow
def test_lanes_are_replicates(winter, quiet_fit, model):
    simulator = quiet_fit(winter, model, regime="paleo").simulator()
    wide = jax.jit(one_block)(simulator.model, stream_for(5, 0, 3))
    alone = jax.jit(one_block)(simulator.model, stream_for(5, 2, 1))
    np.testing.assert_array_equal(wide.labels["phase"][:, 2:], alone.labels["phase"])
    np.testing.assert_allclose(wide.values[..., 2:], alone.values, atol=2e-3)
    assert (np.asarray(wide.values)[LEAP_DAY].any((1, 2)) == is_leap(np.arange(17, 33))).all()
