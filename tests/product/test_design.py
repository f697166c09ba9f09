"""Promises about the package as a whole."""

import ast
import subprocess
import sys
from pathlib import Path

import jaxhydro as jh

PACKAGE = Path(jh.__file__).parent
LAYERS = [
    "common",
    "records",
    "numerics",
    "core",
    "engine",
    "samplers",
    "transforms",
    "runoff",
    "models",
    "evaluation supply exports",
    "report",
    "study",
    "cli",
]
RANK = {name: rank for rank, names in enumerate(LAYERS) for name in names.split()}


def imports():
    """Each layer's files, with every module that they import anywhere."""
    for path in PACKAGE.glob("*/**/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for name in node.names:
                    yield path.relative_to(PACKAGE), (prefix + name.name).split(".")


def test_imports_run_one_way():
    own = [(path, module[1]) for path, module in imports() if module[0] == "jaxhydro" and module[1] != path.parts[0]]
    assert len(own) > 100
    assert [(str(path), layer) for path, layer in own if RANK[layer] >= RANK[path.parts[0]]] == []


def test_each_library_stays_in_its_own_layers():
    homes = {"matplotlib": {"report"}, "jinja2": {"report"}, "typer": {"cli"}, "pickle": set(), "arviz": set()}
    homes |= dict.fromkeys(("xarray", "pandas"), set(RANK) - {"numerics", "core"}) | {
        "jax": set(RANK) - {"records", "common"}
    }
    strays = [(str(path), module) for path, module in imports() if path.parts[0] not in homes.get(module[0], RANK)]
    assert strays == []
    assert [module for _, module in imports() if module[:2] == ["jax", "_src"]] == []


def test_loading_the_whole_interface_changes_no_global_setting():
    code = """
import jax, matplotlib
before = dict(jax.config.values), dict(matplotlib.rcParams.copy())
from jaxhydro import *
assert {name: jax.config.values[name] for name in before[0]} == before[0]
assert dict(matplotlib.rcParams.copy()) == before[1]
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_every_public_name_is_documented():
    page = (PACKAGE.parent / "docs" / "api.md").read_text(encoding="utf-8")
    names = [name for name in jh.__all__ if name != "__version__"]
    assert [name for name in names if not getattr(jh, name).__doc__ or f"jh.{name}" not in page] == []
    assert [name for name in jh.plot.__all__ if f"`{name}" not in page] == []
