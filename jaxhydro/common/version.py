"""The versions behind a result."""

import platform
from importlib import metadata

__version__ = "0.1.0"
_PACKAGES = ("jax", "jaxlib", "numpyro", "optax", "numpy", "scipy", "pandas", "xarray")


def versions() -> dict[str, str]:
    found = {name: metadata.version(name) for name in _PACKAGES}
    return {"jaxhydro": __version__, "python": platform.python_version()} | found
