"""Sphinx settings. Neither building the manual nor reading it needs a network."""

import contextlib
import io
import re
import runpy
import sys
from pathlib import Path

import matplotlib.pyplot as plt
from sphinx import addnodes

sys.path.insert(0, str(Path(__file__).parents[1]))

import nrstats_accessors

project = html_title = "nrstats-accessors"
release = nrstats_accessors.__version__
exclude_patterns = ["_build"]

extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.mathjax",
    "sphinx.ext.napoleon",
    "sphinx-mathjax-offline",
]
myst_enable_extensions = ["colon_fence", "dollarmath"]
myst_heading_anchors = 3

html_theme = "furo"
html_show_copyright = False
html_static_path = ["_static"]
html_css_files = ["tables.css"]

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "groupwise"
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

# What users type, in place of each prefix under which the reference finds its objects.
TYPED_PREFIXES = {
    "Accessor.": ".nr.",
    "nrstats_accessors.": "nr.",
    "nrstats_accessors.models.": "nr.models.",
}


def show_names_as_typed(app, doctree):
    for prefix in doctree.findall(addnodes.desc_addname):
        text = prefix.astext()
        prefix[:] = [addnodes.desc_sig_name(text=TYPED_PREFIXES.get(text, text))]


def draw_gallery(app):
    """Run each script that the gallery links to, in the folder where it seeks their pictures."""
    docs = Path(app.srcdir)
    scripts = re.findall(r"\]\((\S+\.py)\)", (docs / "gallery.md").read_text(encoding="utf-8"))
    (docs / "_gallery").mkdir(exist_ok=True)
    plt.switch_backend("Agg")
    with contextlib.chdir(docs / "_gallery"), contextlib.redirect_stdout(io.StringIO()):
        for script in scripts:
            runpy.run_path(str(docs / script))
            plt.close("all")


def setup(app):
    app.connect("builder-inited", draw_gallery)
    app.connect("doctree-read", show_names_as_typed)
