"""Nearly every record here has rain and evaporation at three sites, so that the tests share compiled programs."""

import warnings

import pytest
from daily.climates import LatentTruth, winter_climate

import jaxhydro as jh


@pytest.fixture(scope="session")
def quiet_fit():
    def fit(*arguments, **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jh.Notice)
            warnings.simplefilter("error", RuntimeWarning)
            return jh.fit(*arguments, **options)

    return fit


@pytest.fixture(scope="session")
def truth():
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
