"""The manual as a site: sphinx-build -W docs build/site"""

import sys
from pathlib import Path

from jaxhydro import __version__

sys.path.insert(0, str(Path(__file__).parent / "reference"))

project = "jaxhydro"
release = __version__
html_title = f"jaxhydro {release}"
html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["manual.css"]

extensions = ["myst_nb", "sphinx_copybutton", "entries"]  # the last is reference/entries.py
copybutton_exclude = ".linenos, .gp, .go"  # an example is copied without its prompts and output
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # GitHub's anchors, so that one link serves the site and the plain file
nb_execution_mode = "off"  # the notebooks hold their outputs, and the tests run them
