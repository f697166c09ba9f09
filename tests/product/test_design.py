"""Promises about the package as a whole."""

import ast
import functools
import inspect
import re
import subprocess
import sys
from pathlib import Path

import pytest

import jaxhydro as jh
from jaxhydro.models import options
from jaxhydro.models.bayesian.fit import prepare
from jaxhydro.models.catalogue import fit_class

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


@functools.cache
def imports():
    """Each layer's files, with every module that they import anywhere."""
    return [
        (
            path.relative_to(PACKAGE),
            (f"{node.module}.{name.name}" if isinstance(node, ast.ImportFrom) else name.name).split("."),
        )
        for path in PACKAGE.glob("*/**/*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Import | ast.ImportFrom)
        for name in node.names
    ]


def test_imports_run_one_way():
    own = [(path, module[1]) for path, module in imports() if module[0] == "jaxhydro" and module[1] != path.parts[0]]
    assert len(own) > 100
    assert [(str(path), layer) for path, layer in own if RANK[layer] >= RANK[path.parts[0]]] == []


def test_the_models_folders_import_each_other_one_way():
    edges = {
        (path.parts[1], module[2])
        for path, module in imports()
        if path.parts[0] == "models" and len(path.parts) > 2 and module[:2] == ["jaxhydro", "models"]
    }
    order = [
        "options",
        "fit",
        "annual",
        "daily",
        "moments",
        "hsm",
        "bayesian",
        "latent",
        "multiscale",
        "tpm",
        "custom",
        "river",
    ]
    assert len(edges) > 15
    assert [edge for edge in edges if order.index(edge[1]) > order.index(edge[0])] == []


def test_no_folder_reaches_into_anothers_underscored_members():
    of_python, trees = {"_replace", "_asdict", "_fields", "_make", "_exit"}, {}
    for path in PACKAGE.glob("*/**/*.py"):
        trees.setdefault(path.parent, []).extend(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    strays = []
    for folder, nodes in trees.items():
        own = {node.name for node in nodes if isinstance(node, ast.FunctionDef)} | of_python
        own |= {node.attr for node in nodes if isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store)}
        own |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
        used = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        used |= {name.name for node in nodes if isinstance(node, ast.ImportFrom) for name in node.names}
        strays += [(folder.name, name) for name in used - own if name.startswith("_") and not name.endswith("__")]
    assert strays == []


def test_the_types_and_the_help_of_fit_name_every_option():
    kinds = {"ar1": options.BayesianOptions, "ar1-moments": options.MomentsOptions, "hsm": options.HsmOptions}
    kinds |= {"latent": options.DailyOptions, "multiscale": options.DailyOptions, "tpm": options.TpmOptions}
    described = set(re.findall(r"\w+", " ".join(re.findall(r"^ +([\w, ]+): \(", jh.fit.__doc__, re.MULTILINE))))
    for model, kind in kinds.items():
        parameters = inspect.signature(prepare if model == "ar1" else fit_class(model).estimate).parameters.values()
        taken = {each.name for each in parameters if each.kind is each.KEYWORD_ONLY}
        assert set(kind.__annotations__) == taken
        assert taken <= described & set(inspect.signature(jh.fit).parameters)


@pytest.mark.slow
def test_a_type_checker_knows_what_fit_and_evaluate_return(monkeypatch, tmp_path):
    monkeypatch.chdir(PACKAGE.parent)
    mypy = pytest.importorskip("mypy.api")
    code = """import jaxhydro as jh
jh.fit(None, "ar1", chains=2).posterior
jh.evaluate(jh.fit(None, "ar1")).coverage()
jh.fit(None, "latent").posterior
jh.evaluate(jh.fit(None, "latent")).coverage()
"""
    (tmp_path / "script.py").write_text(code)
    assert re.findall(r"script.py:(\d+): error", mypy.run([str(tmp_path / "script.py")])[0]) == ["4", "5"]


def test_each_library_stays_in_its_own_layers():
    homes = {"matplotlib": {"report"}, "jinja2": {"report"}, "typer": {"cli"}, "arviz": set()}
    homes |= dict.fromkeys(("xarray", "pandas"), set(RANK) - {"numerics", "core"}) | {
        "jax": set(RANK) - {"records", "common"}
    }
    strays = [(str(path), module) for path, module in imports() if path.parts[0] not in homes.get(module[0], RANK)]
    assert strays == []
    # It is for the cache of programs and a pipe to our own process, and never for a file that a user keeps or shares.
    assert {path.as_posix() for path, module in imports() if module[0] == "pickle"} == {
        "engine/programs.py",
        "report/painter.py",
    }
    assert [module for _, module in imports() if module[:2] == ["jax", "_src"]] == []


@pytest.mark.slow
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
