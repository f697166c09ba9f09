"""The manual's examples and the studies all run from a plain clone, and the reports open in a browser."""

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
DOCS = ROOT / "docs"
MANUAL = [page for page in sorted(DOCS.rglob("*.md")) if DOCS / "reference" not in page.parents]
PAGES = [ROOT / "README.md", ROOT / "DEVELOPERS.md", *MANUAL]
STUDIES = [
    path for path in sorted((ROOT / "configs").glob("*.toml")) if "record" in tomllib.loads(path.read_text("utf-8"))
]
by_name = {"ids": lambda path: path.name}
by_path = {"ids": lambda page: page.relative_to(ROOT).as_posix()}
FENCED = re.compile(r"^ *```(\S*)\n(.*?)^ *```", re.DOTALL | re.MULTILINE)
# These also show what a test cannot run: installing, building, and work on a cluster.
NOT_ALL_RUN = {"README.md", "DEVELOPERS.md", "performance.md", "gpus-and-clusters.md"}


def blocks(page):
    return FENCED.findall(page.read_text("utf-8"))


def examples(page):
    return [(kind, code) for kind, code in blocks(page) if kind in ("python", "sh")]


def prose(page):
    return FENCED.sub("", page.read_text("utf-8"))


def links(page):
    return re.findall(r"\]\((?!http)([^)\s]+)\)", prose(page))


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ (.*)", prose(page), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def pictures(page):
    return [page.parent / link for link in links(page) if Path(link).parent.name == "pictures"]


@pytest.mark.parametrize("page", PAGES, **by_path)
def test_links_lead_somewhere(page):
    for link in links(page):
        path, _, anchor = link.partition("#")
        target = page.parent / (path or page.name)
        assert target.exists(), link
        assert not anchor or target.suffix != ".md" or anchor in anchors(target), link


def test_the_index_links_to_every_page_for_those_who_read_plain_files():
    linked = {DOCS / link for link in ["index.md", *links(DOCS / "index.md")]}
    assert {*MANUAL, *DOCS.glob("tutorials/*.ipynb")} - linked == set()


def test_no_example_escapes_being_run():
    kinds = {(page.name, kind) for page in PAGES if page.name not in NOT_ALL_RUN for kind, _ in blocks(page)}
    assert {each for each in kinds if each[1] not in ("python", "sh", "toml", "text")} == {("index.md", "{toctree}")}


def test_every_picture_is_shown_by_a_page_whose_example_draws_it():
    drawn = {picture.resolve() for page in PAGES if examples(page) for picture in pictures(page)}
    assert drawn == {picture.resolve() for picture in DOCS.glob("pictures/*")}


@pytest.mark.slow
@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], **by_path)
def test_the_examples_run(page, workspace, command):
    names = {}
    for kind, code in examples(page):
        if kind == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            for line in code.splitlines():
                program, *words = shlex.split(line, comments=True)
                assert program == "jaxhydro"
                status, _, err = command(*words)
                assert status == 0, err
    for picture in pictures(page):
        assert (workspace / picture.name).exists()
        if os.environ.get("JAXHYDRO_REDRAW"):
            shutil.copyfile(workspace / picture.name, picture)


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
    if study.name == "river.toml":  # at full size it takes a sixth of all the tests' time
        text = study.read_text("utf-8").replace("years = 1000\nreplicates = 256", "years = 200\nreplicates = 128")
        (workspace / "configs" / study.name).write_text(text, "utf-8")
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
