import warnings
from pathlib import Path

import pytest

import jaxhydro as jh

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="session")
def record():
    """The synthetic catchment, of 150 km², with its flow in ML/d."""
    return jh.read(ROOT / "configs" / "data" / "synthetic-catchment.csv").assign_coords(site=["Creek"])


@pytest.fixture(scope="session")
def runoff():
    """gr4j at the catchments Upper (150 km²) and Lower (400 km²), whose weather is that of the stored daily fits."""
    return jh.load(ROOT / "tests" / "stored" / "2" / "runoff.nc")


@pytest.fixture(scope="session")
def weather():
    """Rain at Upland and Midland, and evaporation at Midland."""
    return jh.load(ROOT / "tests" / "stored" / "2" / "fit-latent.nc")


@pytest.fixture(scope="session")
def fitted(record):
    with warnings.catch_warnings():
        warnings.simplefilter("error", jh.Notice)
        return jh.fit_runoff(record.sel(time=slice("1990")), area=150)
