"""Build the site with: sphinx-build -W docs site"""

import re
from typing import Any

import bwsnooping

project = "bwsnooping"
author = copyright = "The bwsnooping developers"
version = release = bwsnooping.__version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"bwsnooping {release}"
myst_heading_anchors = 3

autodoc_member_order = "bysource"
autodoc_typehints = "none"
default_role = "literal"
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
# A docstring may list a reference that its text does not cite.
suppress_warnings = ["ref.footnote"]


def _own_footnotes(_: Any, __: str, name: str, ___: Any, ____: Any, lines: list[str]) -> None:
    """Each docstring numbers its references from 1, and the reference puts them on one page."""
    lines[:] = [re.sub(r"(?<=\.\. )\[(\d+)\]|\[(\d+)\](?=_)", rf"[#{name}-\1\2]", s) for s in lines]


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _own_footnotes)
