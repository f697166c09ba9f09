import pytest

from jaxhydro.samplers.target import one_blas_thread


@pytest.fixture(autouse=True, scope="module")
def _one_blas_thread():
    """The oracles' matrices are small too, and idle BLAS threads take most of a busy machine."""
    with one_blas_thread():
        yield
