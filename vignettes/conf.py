"""Sphinx's settings for the manual and the API reference. Build them with ``python3 run.py site``."""

import dataclasses
import runpy
from pathlib import Path

from docutils import nodes
from sphinx.util.osutil import relative_uri

import gkrreg

SURFACE = runpy.run_path(str(Path(__file__).parent / "site" / "surface.py"))

project = "gkrreg"
release = gkrreg.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosectionlabel",
    "sphinx.ext.autosummary",
    "sphinx_copybutton",
]
templates_path = ["site/templates"]
exclude_patterns = ["site"]

# A link that leads nowhere is a warning, and so fails the build.
nitpicky = True

# The pages are plain Markdown: links go to the anchors that a Git host gives to headings.
myst_heading_anchors = 3
smartquotes = False

# In a docstring, `name` links to that function, class or method.
default_role = "py:obj"
# And :ref:`weights:Clusters, and CR2` links to that heading of that page. The changelog repeats its headings.
autosectionlabel_prefix_document = True
suppress_warnings = ["autosectionlabel.changelog"]
# The docstrings give each parameter's type in words, and the class template lists the members.
autodoc_typehints = "none"
numpydoc_show_class_members = False
autosummary_context = {
    "own_members": {
        name: {"Methods": list(SURFACE["methods"](kind)), "Properties": list(SURFACE["properties"](kind))}
        for name, kind in SURFACE["CLASSES"].items()
    }
}

# Code has a copy button, which leaves out prompts (.gp), output (.go) and tracebacks (.gt, .gr).
copybutton_selector = "div:not(.highlight-text) > div.highlight > pre"
copybutton_exclude = ".gp, .go, .gt, .gr"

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


def link_figures(app, document, page):
    """Make each figure a link to its file, which shows it at full size."""
    for image in list(document.findall(nodes.image)):
        _, name = app.env.images[image["uri"]]
        link = nodes.reference(refuri=relative_uri(app.builder.get_target_uri(page), f"_images/{name}"))
        image.replace_self(link)
        link.append(image)


def setup(app):
    app.connect("doctree-resolved", link_figures)
    app.connect("autodoc-process-signature", without_constructor, priority=0)
