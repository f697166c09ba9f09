"""The manual as a site: sphinx-build -W docs build/site"""

from jaxhydro import __version__

project = "jaxhydro"
release = __version__
html_title = f"jaxhydro {release}"
html_theme = "furo"
html_show_copyright = False

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon", "sphinx_copybutton"]
exclude_patterns = ["**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4  # GitHub's anchors, so that one link serves the site and the plain file
nb_execution_mode = "off"  # the notebooks hold their outputs, and the tests run them
