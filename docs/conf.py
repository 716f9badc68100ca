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


def _list_references(
    app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """Footnotes would clash on one page, since each docstring numbers its own from 1."""
    for place, line in enumerate(lines):
        listed = re.sub(r"^\.\. \[(\d)\] ", r"\1. ", line)
        lines[place] = re.sub(r"(\[\d\])_", r"\1", listed)


def _keep_sentence(
    app: Any, what: str, name: str, obj: Any, options: Any, lines: list[str]
) -> None:
    """napoleon would take the words before an attribute's first colon for its type."""
    if what in ("data", "attribute", "property") and lines:
        lines[0] = lines[0].replace(": ", " \N{EM DASH} ")


def setup(app: Any) -> None:
    app.connect("autodoc-process-docstring", _keep_sentence, priority=0)
    app.connect("autodoc-process-docstring", _list_references)
