"""Records and fits that the tests of several models share."""

import warnings

import numpy as np
import pandas as pd
import pytest
from models.daily.climates import LatentTruth, winter_climate

import jaxhydro as jh


@pytest.fixture(scope="session")
def cities(data):
    return jh.read(data / "monthly" / "sydney-melbourne-rain.csv", variable="rain")


@pytest.fixture(scope="session")
def melbourne(cities):
    return jh.annual(cities, 7).sel(year=slice(1855, 1999), site=["Melbourne"])


@pytest.fixture(scope="session")
def sydney(cities):
    return jh.annual(cities, 6).sel(year=slice(1859, 1995), site=["Sydney"])


@pytest.fixture(scope="session")
def truth():
    """150 years of a persistent hidden state."""
    rng, wet = np.random.default_rng(1), [False]
    for _ in range(149):
        wet.append(rng.random() < (0.8 if wet[-1] else 0.12))
    return np.array(wet)


@pytest.fixture(scope="session")
def gauges(truth):
    """One site with clear regimes, one with the same and gaps, and one with independent years."""
    rng = np.random.default_rng(2)
    clear, gappy = np.where(truth, rng.normal(1500, 150, (2, 150)), rng.normal(900, 120, (2, 150)))
    gappy[[*range(12), *range(60, 66), 100, 149]] = np.nan
    frame = pd.DataFrame({"clear": clear, "gappy": gappy, "plain": rng.normal(700, 100, 150)}, range(1851, 2001))
    record = jh.annual(frame).assign_coords(lat=("site", [-30, -31, -33.0]), lon=("site", [150, 152, 149.0]))
    record["rain"].attrs["units"] = "mm"
    return record


@pytest.fixture(scope="session")
def states(gauges):
    return jh.fit(gauges, "hsm", chains=42, warmup=2200)


@pytest.fixture(scope="session")
def monthly(truth):
    """Independent months, plus a state that adds rain in July and the next June. Only July years hold both."""
    rng = np.random.default_rng(3)
    rain = rng.gamma(8, 10, 12 * 150) + np.outer(rng.permutation(truth), [200, *[0] * 10, 200]).ravel()
    return pd.DataFrame({"gauge": rain}, pd.date_range("1850-07-01", periods=len(rain), freq="MS"))


@pytest.fixture(scope="session")
def quiet_fit():
    def fit(*arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jh.Notice)
            warnings.simplefilter("error", RuntimeWarning)
            return jh.fit(*arguments, **options)

    return fit


@pytest.fixture(scope="session")
def latent_truth():
    return LatentTruth()


@pytest.fixture(scope="session")
def winter():
    return winter_climate(sites=3, years=80)


@pytest.fixture(scope="session")
def fits(winter, quiet_fit):
    return {model: quiet_fit(winter, model) for model in ("latent", "multiscale")}


@pytest.fixture(scope="session")
def long_runs(fits):
    return {model: fit.generate(1024, seed=1).isel(replicate=0) for model, fit in fits.items()}


@pytest.fixture(params=["latent", "multiscale"])
def model(request):
    return request.param
