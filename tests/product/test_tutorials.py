"""The tutorials show their figures without being run, install from a named source, and run in an empty folder."""

import base64
import io
import json
import re
import runpy
import subprocess
from pathlib import Path

import pytest
from PIL import Image

ROOT = Path(__file__).parents[2]
TUTORIALS = ROOT / "docs" / "tutorials"
# What each notebook's prose says of its results. If one fails, refresh the outputs and reword the prose.
CLAIMS = {
    "nile": """
assert 0.5 < mixture.table.loc["hmm", "probability"] < 0.7
assert lows["inside"].all() and checks.coverage().loc["ar1", "autocorrelation"] < 0.7
assert (certain.binding, uncertain.binding) == ("restrictions", "security")
assert abs(certain.value - 82) < 1 and abs(uncertain.value - 78.5) < 1
found = cases["yield"].to_pandas()
assert 4 < found.loc["ar1", "mode"] - found.loc["ar1", "posterior"] < 6.5
assert found.loc["hmm", "mode"] < found.loc["hmm", "posterior"]
assert abs(found.loc["ar1 since 1899", "posterior"] - 80.5) < 1
""",
    "supply": """
assert (runoff_checks.summary()["kge"] > 0.9).all() and (runoff_checks.summary()["driest_2_bias"] > 0.3).all()
assert abs(answer.value - 38) < 1.5 and answer.binding == "restrictions" and not answer.warnings
found = stress["yield"].sel(evaporation=1)
assert 0.6 < found.sel(rainfall=0.9, Upper_capacity=60) / answer.value < 0.73
assert 2 < found.sel(rainfall=1, Upper_capacity=90) - answer.value < 4
assert found.sel(rainfall=0.9, Upper_capacity=90) < 32
assert abs(by_december["As usual"][1] - 0.5) < 0.07 and abs(by_december["Saving 10%"][1] - 0.4) < 0.07
""",
    "own-model": """
assert all(abs(theory - generated) < 0.01 for theory, generated in rows.values())
assert abs(log_likelihood(**known, logs=logs) - multivariate_normal(cov=covariance).logpdf(logs - 4.5)) < 0.001
assert checks.coverage().loc["drifting", "autocorrelation"] > 0.8
assert abs(yields["drifting, medians"].value - 76) < 1.5 and abs(yields["drifting"].value - 67) < 2
""",
}
each_tutorial = pytest.mark.parametrize("name", [path.stem for path in sorted(TUTORIALS.glob("*.ipynb"))])


def cells(name, kind):
    notebook = json.loads((TUTORIALS / f"{name}.ipynb").read_text("utf-8"))
    return [cell for cell in notebook["cells"] if cell["cell_type"] == kind]


def check_outputs(code_cells):
    install, *rest = code_cells
    assert install["metadata"]["tags"] == ["install"]
    assert [cell["execution_count"] for cell in rest] == list(range(1, len(rest) + 1))
    figures = 0
    for cell in rest:
        pictures = [each["data"]["image/png"] for each in cell["outputs"] if "image/png" in each.get("data", {})]
        assert len(pictures) == bool(re.search(r"jh\.plot\.|plt\.show", "".join(cell["source"])))
        for picture in pictures:
            assert Image.open(io.BytesIO(base64.b64decode(picture))).convert("L").entropy() > 0.1
            assert cell["metadata"]["mystnb"]["image"]["alt"]
        figures += len(pictures)
        for output in cell["outputs"]:
            assert output["output_type"] != "error"
            text = "".join(output.get("text") or output["data"]["text/plain"])
            assert not re.search(r"(?<!\w)/\w+/|[A-Z]:\\|ipykernel|[\r\x1b]|Warning|\b(nan|NaN|inf|None)\b", text), text
    assert figures >= 4


@each_tutorial
def test_the_stored_outputs_are_whole(name):
    check_outputs(cells(name, "code"))
    stored = (TUTORIALS / f"{name}.ipynb").read_text("utf-8")
    assert len(stored) < 700_000
    assert set(json.loads(stored)["metadata"]) == {"kernelspec", "language_info"}
    assert cells(name, "code")[0]["source"] == cells("nile", "code")[0]["source"]


@each_tutorial
def test_links_lead_somewhere(name):
    for cell in cells(name, "markdown"):
        for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", "".join(cell["source"])):
            headings = re.findall(r"^#+ (.*)", (TUTORIALS / path).read_text("utf-8"), re.MULTILINE)
            assert anchor in {"", *(re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings)}


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Run the install cell in a folder, beside a made-up clone, and get what it asks pip for besides statsmodels."""
    (tmp_path / "jaxhydro" / "jaxhydro").mkdir(parents=True)
    (tmp_path / "jaxhydro" / "docs").mkdir()
    (tmp_path / "jaxhydro" / "pyproject.toml").touch()

    def run(source, folder=".", installed=(), status=0):
        monkeypatch.chdir(tmp_path / folder)
        monkeypatch.setattr("importlib.metadata.distributions", lambda name: installed)
        monkeypatch.setattr("subprocess.run", lambda words, **_: subprocess.CompletedProcess(words, status, "", "why"))
        names = {}
        exec("".join(cells("nile", "code")[0]["source"]).replace('SOURCE = ""', f"SOURCE = {source!r}"), names)
        return names["pip"].args[5:-1]

    return run


def test_the_install_cell_takes_a_clone_or_a_url_and_never_a_bare_name(install, tmp_path):
    clone = str(tmp_path.resolve() / "jaxhydro")
    assert install("", "jaxhydro/docs") == install("jaxhydro") == install(clone, installed=["older"]) == [clone]
    assert install("file:///clone") == install("git+file:///clone") == ["git+file:///clone"]
    assert install("", "jaxhydro/docs", installed=["editable"]) == []
    for source, folder in [("", "."), ("jaxhydro", "jaxhydro/docs")]:
        with pytest.raises(RuntimeError, match="Set SOURCE"):
            install(source, folder)
    with pytest.raises(RuntimeError, match="why"):
        install(clone, status=1)


@pytest.mark.slow
@each_tutorial
def test_it_runs_in_an_empty_folder_and_bears_out_its_prose(name):
    nbformat, _ = pytest.importorskip("nbformat"), pytest.importorskip("nbclient")
    notebook = nbformat.read(TUTORIALS / f"{name}.ipynb", as_version=4)
    notebook.cells.append(nbformat.v4.new_code_cell(CLAIMS[name]))
    runpy.run_path(str(ROOT / "scripts" / "refresh_tutorials.py"))["run"](notebook)
    check_outputs([cell for cell in notebook.cells if cell.cell_type == "code"])
