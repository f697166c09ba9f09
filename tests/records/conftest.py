import warnings

import pytest

import jaxhydro as jh


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv", encoding="utf-8"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode(encoding))
        return path

    return write


@pytest.fixture
def read(write):
    """Read some text as a file, without its notices."""

    def read(content, name="table.csv", **options):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jh.Notice)
            return jh.read(write(content, name), **options)

    return read
