"""The reference has every public name, with its arguments, what it returns, and an example that runs."""

import ast
import doctest
import re
import runpy
import traceback
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import jaxhydro as jh
from jaxhydro.models.options import BAYESIAN, MODELS

DOCS = Path(__file__).parents[2] / "docs"
REFERENCE = runpy.run_path(str(DOCS / "reference" / "entries.py"))
PAGES = "\n".join(path.read_text("utf-8") for path in sorted((DOCS / "reference").glob("*.md")))
LISTED = [
    line.strip() for block in re.findall(r"\.\. entries::\n\n(.*?)```", PAGES, re.S) for line in block.splitlines()
]
ATTRIBUTES = [name for cell in re.findall(r"^\| (`\w+\..*?) \|", PAGES, re.M) for name in re.findall(r"`(.*?)`", cell)]


def test_every_public_name_is_in_the_reference_once():
    names = [name for name in jh.__all__ if name not in ("__version__", "plot")]
    names += [f"plot.{name}" for name in jh.plot.__all__]
    # The Bayesian models share their options, and so do the two multi-site daily ones.
    names += [f"fit {model}" for model in MODELS if model not in (*BAYESIAN[1:], "latent")]
    assert [name for name in names if f"jaxhydro.{name}" not in LISTED] == []
    assert len(set(LISTED)) == len(LISTED)
    assert re.findall(r"\.\. command:: (\w+)", PAGES) == list(REFERENCE["COMMANDS"])


def test_every_method_that_the_manual_calls_on_a_fit_is_in_the_reference():
    manual = "\n".join(path.read_text("utf-8") for path in DOCS.glob("*.md") if path.name != "architecture.md")
    called = re.findall(r"(?<![\w./-])(?:fit|runoff|river|checks|grades)\.(\w+)\(", manual)
    called += re.findall(r"`(\w+)\([^`]*\)`", (DOCS / "api.md").read_text("utf-8"))
    members = {name.rsplit(".")[-1] for name in LISTED}
    assert len(set(called)) > 15
    assert set(called) - members <= {"help"}


def faults(entry):
    sections = dict(re.findall(r"^(Args|Returns|Example):\n((?: +.*\n?)+)", entry.doc, re.M))
    described = re.findall(r"\w+", " ".join(re.findall(r"^    (\**\w[\w, ]*):", sections.get("Args", ""), re.M)))
    if sorted(described) != sorted(each.name for each in entry.parameters):
        yield f"describes {described}"
    if entry.kind == "function" and "Returns" not in sections and not entry.name.endswith(".save"):
        yield "does not say what it returns"
    if entry.name.split(".")[-1] not in sections.get("Example", ""):
        yield "has no example of its use"
    if re.search(r"jaxhydro\.(?!core\b)\w+\.\w", entry.doc) or re.search(r"=[A-Z]\w+\(|<", entry.heading()):
        yield "shows something private"


def test_each_entry_has_its_arguments_what_it_returns_and_an_example():
    assert [(name, fault) for name in LISTED for fault in faults(REFERENCE["entry"](name))] == []


def run(entry, names):
    """Run an example, and check any output that it shows."""
    for step in doctest.DocTestParser().get_examples(entry.doc):
        mode = "eval" if isinstance(ast.parse(step.source).body[0], ast.Expr) else "exec"
        value = eval(compile(step.source, entry.name, mode), names)
        assert not step.want or repr(value) == step.want.strip()
    assert isinstance(value, Figure) or ".plot." not in entry.name


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::jaxhydro.Notice")
def test_every_example_runs(workspace):
    """One test, since making the shared objects takes most of the time."""
    shared, failures = {}, []
    exec(re.search(r"```python\n(.*?)```", (DOCS / "reference" / "index.md").read_text("utf-8"), re.S)[1], shared)
    for name in [*ATTRIBUTES, *(name for name in LISTED if not name.startswith("jaxhydro."))]:
        owner, member = name.split(".")
        assert member in dir(shared[owner]), name
    for name in LISTED:
        try:
            run(REFERENCE["entry"](name), dict(shared))
        except Exception:
            failures.append(f"{name}: {traceback.format_exc(limit=-2)}")
    assert not failures, "\n".join(failures)
