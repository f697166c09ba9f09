"""Run the notebooks in docs/tutorials, and store their outputs in them.

    python scripts/refresh_tutorials.py [nile] [supply] [own-model]

Each runs in an empty folder, with the jaxhydro that is already installed. Afterwards, read its prose against the new
outputs.
"""

import base64
import io
import re
import sys
import tempfile
from pathlib import Path

import nbclient
import nbformat
from PIL import Image

TUTORIALS = Path(__file__).parents[1] / "docs" / "tutorials"
# Python puts the cell's temporary file before a warning, and the line that raised it after.
NOTICE = re.compile(r"^\S.*:\d+: (Notice: .*\n)(?:  .*\n)?", re.MULTILINE)


def run(notebook):
    """Run every cell but the one that installs, and leave outputs that are small and say nothing of this machine."""
    metadata = nbformat.from_dict(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder:
        nbclient.NotebookClient(
            notebook,
            timeout=900,
            skip_cells_with_tag="install",
            record_timing=False,
            coalesce_streams=True,
            resources={"metadata": {"path": folder}},
        ).execute()
    notebook.metadata = metadata
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.output_type == "stream":
                output.text = NOTICE.sub(r"\1", output.text)
            elif "image/png" in output.data:
                output.data["image/png"] = with_palette(output.data["image/png"])
    return notebook


def with_palette(png):
    """The figure in 256 colours, which is a third of the size."""
    picture, smaller = Image.open(io.BytesIO(base64.b64decode(png))).convert("RGB"), io.BytesIO()
    picture.quantize(method=Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(smaller, "png", optimize=True)
    return base64.b64encode(smaller.getvalue()).decode()


if __name__ == "__main__":
    for path in [TUTORIALS / f"{name}.ipynb" for name in sys.argv[1:]] or sorted(TUTORIALS.glob("*.ipynb")):
        nbformat.write(run(nbformat.read(path, as_version=4)), path)
        print(f"{path.name}: {path.stat().st_size // 1000} KB")
