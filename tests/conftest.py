import gc
import os
import shutil
from pathlib import Path

import jax
import matplotlib
import pytest
from hypothesis import settings

from jaxhydro.cli.app import main
from jaxhydro.engine.devices import make_room

ROOT = Path(__file__).parent.parent

matplotlib.use("agg")
gc.set_threshold(100_000, 5, 20)  # as commands do: tracing makes millions of objects that last
jax.config.update("jax_numpy_rank_promotion", "raise")
# Compilation is most of the suite's time, and test processes can share it.
CACHE = os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", str(ROOT / ".pytest_cache" / "jax"))
jax.config.update("jax_compilation_cache_dir", CACHE)
jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def room_for_programs():
    """Many tests compile with plain `jax.jit`, where the engine's own guard never looks."""
    make_room()


@pytest.fixture(scope="session")
def data():
    """The folder of real records, which may not be redistributed with the project."""
    folder = Path(os.environ.get("JAXHYDRO_TEST_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real records at {folder}: set JAXHYDRO_TEST_DATA")
    return folder


@pytest.fixture
def workspace(tmp_path, monkeypatch):
    """A scratch folder, as the working directory, that holds a copy of configs/."""
    shutil.copytree(ROOT / "configs", tmp_path / "configs")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command line in this process, and get its exit code, stdout and stderr."""

    def run(*words):
        capsys.readouterr()
        monkeypatch.setattr("sys.argv", ["jaxhydro", *map(str, words)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code, *capsys.readouterr()

    return run
