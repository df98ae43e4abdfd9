"""The manual as a site. From the checkout's root: sphinx-build -W -c docs . build/site

The root is the source folder, so that the pages' links work here as they do on GitHub.
"""

import os
import sys
from pathlib import Path

import hepcluster

sys.path.insert(0, str(Path(__file__).with_name("site")))

project = "hepcluster"
author = copyright = "The hepcluster developers"
release = hepcluster.__version__

extensions = ["sphinx.ext.autodoc", "sphinx.ext.napoleon", "myst_nb"]
extensions += ["docstrings", "formulas", "pages", "reference"]  # Ours, in site/.

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build", "src", "tests"]

# What GitHub's Markdown has.
myst_enable_extensions = ["dollarmath", "html_image"]
myst_dmath_allow_space = False
myst_fence_as_directive = ["math"]
myst_heading_anchors = 4
highlight_language = "none"
smartquotes = False  # It would turn the -- of an option into a dash.

default_role = "literal"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
autodoc_inherit_docstrings = False
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"
napoleon_numpy_docstring = False
napoleon_use_ivar = True

# Where tests/test_notebooks.py left the notebooks with their outputs. Without it, they are run.
executed_notebooks = os.environ.get("HEPCLUSTER_EXECUTED_NOTEBOOKS", "")
nb_execution_mode = "off" if executed_notebooks else "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 900

html_theme = "furo"
html_title = "hepcluster"
html_math_renderer = "mathml"
html_static_path = ["site/static"]
html_css_files = ["manual.css"]
html_extra_path = ["site/index.html"]
html_copy_source = False
