"""The settings of Sphinx, with which `make docs` builds the manual."""

import sys
from pathlib import Path

import irs_torch

sys.path.insert(0, str(Path(__file__).parent / "_sphinx"))

project, author, release = "irs_torch", "The irs_torch developers", irs_torch.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
    "sphinxcontrib.programoutput",
    "mathml",
    "pages",
    "reference",
]
exclude_patterns = ["_sphinx"]

# Formulas are written as a repository's own viewer takes them.
myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
smartquotes_action = "D"  # only dashes: quotes and the ... of shapes stay as one types them

default_role, highlight_language = "literal", "text"
templates_path = ["_sphinx/templates"]
autodoc_typehints = "none"  # the docstrings give shapes and units, which say more
autodoc_member_order = "groupwise"
napoleon_use_ivar, napoleon_attr_annotations = True, False
maximum_signature_line_length = 100
toc_object_entries_show_parents = "hide"

sphinx_gallery_conf = {
    "examples_dirs": "../examples",
    "gallery_dirs": "gallery",
    "ignore_pattern": r"(baseline|figures)\.py$",
    "filename_pattern": r"(?<!sionna_street)(?<!factory)\.py$",  # these two need a ray tracer, or its data
    "within_subsection_order": "gallery.position",
    "image_scrapers": ("gallery.saved_figures",),
    "thumbnail_size": (480, 320),
    "notebook_extensions": set(),  # a notebook would not find the helpers
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
    "min_reported_time": 10**6,
    "show_signature": False,
    "abort_on_example_error": True,
}

html_theme = "furo"
html_title = "irs_torch"
html_static_path = ["_sphinx/static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = html_copy_source = False
html_show_search_summary = False  # a page that is opened as a file may not fetch the others
copybutton_exclude = ".linenos, .gp, .go"
