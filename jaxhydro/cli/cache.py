"""What commands keep between runs, since tracing and compiling often take longer than the work."""

import glob
import os
import re
from contextlib import suppress
from pathlib import Path

_SETTING = "JAX_COMPILATION_CACHE_DIR"
_JAX_COMPLAINT = re.compile(r"Error (?:reading|writing) persistent compilation cache entry for '([^']+)'")


def keep_compilations() -> Path | None:
    """Turn on JAX's cache, and give a folder beside it for traced programs."""
    import jax

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    with suppress(OSError, RuntimeError):  # a home that cannot be written to only costs time
        if (folder := _folder()) is not None:
            (folder / "traced").mkdir(parents=True, exist_ok=True)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            return folder / "traced"
    return None


def _folder() -> Path | None:
    """None if the user has turned the cache off, or put it on a server."""
    if (given := os.environ.get(_SETTING)) is None:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxhydro"
    return Path(given) if given and "://" not in given else None


def healed(warning: str) -> bool:
    """Whether this was JAX's complaint of a broken entry, which is now gone.

    JAX never replaces an entry, so one that a full disk cut short would be warned of in every later run.
    """
    if (found := _JAX_COMPLAINT.match(warning)) is None:
        return False
    with suppress(OSError, RuntimeError):
        if (folder := _folder()) is not None:
            # The warning names the program and not the file, so its other entries go too.
            for path in folder.glob(f"{glob.escape(found[1])}*-cache"):
                path.unlink(missing_ok=True)
            return True
    return False
