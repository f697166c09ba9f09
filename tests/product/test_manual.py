"""The manual's examples, the notebook and the studies all run from a plain clone, and the reports open in a browser."""

import json
import os
import re
import shlex
import shutil
import subprocess
import tomllib
from html import unescape
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
STUDIES = [
    path for path in sorted((ROOT / "configs").glob("*.toml")) if "record" in tomllib.loads(path.read_text("utf-8"))
]
by_name = {"ids": lambda path: path.name}


def examples(page):
    """The Python blocks, and the `sh` blocks that hold only jaxhydro commands."""
    blocks = re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)
    return [(kind, code) for kind, code in blocks if kind == "python" or re.fullmatch(r"(jaxhydro .*\n)+", code)]


@pytest.mark.parametrize("page", PAGES, **by_name)
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
    assert page.name == "README.md" or f"docs/{page.name}" in PAGES[0].read_text("utf-8")


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], **by_name)
def test_the_examples_run(page, workspace, command):
    names = {}
    for kind, code in examples(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            for line in code.splitlines():
                status, _, err = command(*shlex.split(line, comments=True)[1:])
                assert status == 0, err


@pytest.mark.slow
def test_the_notebook_runs(workspace):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    (workspace / "docs").mkdir()
    notebook = nbformat.read(ROOT / "docs" / "tour.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=900, resources={"metadata": {"path": str(workspace / "docs")}}).execute()
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in data for data in shown) >= 4
    assert sum("text/html" in data for data in shown) >= 4


# The frame sets the page's width exactly, which a headless window cannot do below 500 pixels.
PROBE = """<iframe src="report.html" style="border: 0; width: {width}px; height: 900px" onload="
const page = this.contentDocument;
page.querySelectorAll('details').forEach(each => each.open = true);
document.querySelector('pre').textContent = JSON.stringify({{
  overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
  widths: [...page.images].map(each => each.naturalWidth),
  fetched: this.contentWindow.performance.getEntriesByType('resource').map(each => each.name),
  text: page.body.innerText }})"></iframe><pre></pre>"""


def in_browser(folder, width):
    if (browser := shutil.which("chromium") or shutil.which("google-chrome")) is None:
        pytest.skip("no Chromium on the PATH")
    (folder / "probe.html").write_text(PROBE.format(width=width))
    flags = "headless disable-gpu disable-quic no-first-run disable-background-networking disable-component-update"
    flags += " disable-sync allow-file-access-from-files dump-dom"
    flags += " no-sandbox" * (hasattr(os, "geteuid") and os.geteuid() == 0)
    words = [browser, *(f"--{flag}" for flag in flags.split()), f"--user-data-dir={folder / 'profile'}"]
    dom = subprocess.run([*words, (folder / "probe.html").as_uri()], capture_output=True, text=True, timeout=180).stdout
    return json.loads(unescape(re.search(r"<pre>(.*)</pre>", dom, re.DOTALL)[1]))


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES, **by_name)
def test_each_study_runs_and_its_report_is_whole_in_a_wide_and_a_narrow_browser(study, workspace, command):
    status, _, err = command("run", f"configs/{study.name}", "--out", "out")
    assert status == 0, err
    assert "Warning:" not in err
    for width in (1400, 380):
        seen = in_browser(workspace / "out", width)
        assert seen["overflow"] == 0
        assert len(seen["widths"]) >= 3
        assert min(seen["widths"]) > 0
        assert seen["fetched"] == []
        assert "synthetic" in seen["text"]
        assert not re.search(r"\b(nan|NaN|inf|None)\b", seen["text"])
