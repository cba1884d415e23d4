"""Sphinx's settings for the manual and the API reference. Build them with ``python3 run.py site``."""

import dataclasses
import runpy
from pathlib import Path

import gkrreg

SURFACE = runpy.run_path(str(Path(__file__).parent / "site" / "surface.py"))

project = "gkrreg"
release = gkrreg.__version__

extensions = ["myst_parser", "numpydoc", "sphinx.ext.autodoc", "sphinx.ext.autosummary"]
templates_path = ["site/templates"]
exclude_patterns = ["site"]

# A link that leads nowhere is a warning, and so fails the build.
nitpicky = True

# The pages are plain Markdown: links go to the anchors that a Git host gives to headings.
myst_heading_anchors = 3
smartquotes = False

# In a docstring, `name` links to that function, class or method.
default_role = "py:obj"
# The docstrings give each parameter's type in words, and the class template lists the members.
autodoc_typehints = "none"
numpydoc_show_class_members = False
autosummary_context = {
    "own_members": {
        name: {"Methods": list(SURFACE["methods"](kind)), "Properties": list(SURFACE["properties"](kind))}
        for name, kind in SURFACE["CLASSES"].items()
    }
}

html_theme = "pydata_sphinx_theme"
html_title = f"gkrreg {release}"
html_static_path = ["site/static"]
html_css_files = ["gkrreg.css"]
html_show_copyright = False
html_show_sourcelink = False
html_copy_source = False
html_sidebars = {"index": [], "changelog": [], "contributing": []}
html_theme_options = {"show_toc_level": 2}


def without_constructor(app, what, name, member, options, signature, returned):
    """Only the package makes results, so the reference does not show how they are constructed."""
    if what == "class" and dataclasses.is_dataclass(member):
        return "", None
    return None


def setup(app):
    app.connect("autodoc-process-signature", without_constructor, priority=0)
