"""Sphinx's settings for `make docs`.

The source folder is the repository's root, so that the links of the README and of docs/ mean the
same on the site as they do in the repository.
"""

import sys
from pathlib import Path

import rabs_gym

sys.path.insert(0, str(Path(__file__).parent))

project = "rabs-gym"
copyright = "The rabs-gym contributors"
release = rabs_gym.__version__

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "api_reference",
    "command_reference",
    "navigation",
    "reference_links",
]
root_doc = "README"
include_patterns = ["README.md", "docs", "docs/*.md", "docs/reference", "docs/reference/*"]
templates_path = ["templates"]

myst_heading_anchors = 6
smartquotes = False  # They would turn the two hyphens of a flag into a dash.

default_role = "py:obj"  # Backticks in a docstring give code, and a link if it is a public name.
autodoc_inherit_docstrings = False
autodoc_member_order = "groupwise"
autodoc_preserve_defaults = True
autosummary_generate = False
maximum_signature_line_length = 80
napoleon_attr_annotations = False  # The signature has them.
napoleon_numpy_docstring = False
python_use_unqualified_type_names = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = project
html_additional_pages = {"index": "index.html"}
html_copy_source = False
html_css_files = ["site.css"]
html_js_files = ["site.js"]
html_static_path = ["static"]
