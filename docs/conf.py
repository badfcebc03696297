"""Settings of the manual's site, which `make docs` builds without the network."""

from importlib.metadata import version as installed_version
from typing import Any

from sphinx.application import Sphinx

project = "pathskel"
author = "The pathskel developers"
copyright = f"{author}, Apache-2.0. Maps © OpenStreetMap contributors, ODbL"
release = installed_version(project)

extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
html_theme = "furo"
html_title = f"pathskel {release}"
html_copy_source = False

myst_heading_anchors = 4

nb_execution_mode = "force"
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 600
nb_merge_streams = True

default_role = "code"  # docstrings mark code with single backticks, as Markdown does
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # NumPy's types fill lines, and the docstrings give shapes and units
napoleon_attr_annotations = False
napoleon_custom_sections = [("Attributes", "params_style")]


def _keep_colons(_app: object, what: str, _name: str, *rest: Any) -> None:
    """Napoleon would take whatever precedes a colon in a property's summary for its type."""
    lines = rest[-1]
    if what in ("property", "attribute") and lines:
        lines[0] = f": {lines[0]}"


def setup(app: Sphinx) -> None:
    app.connect("autodoc-process-docstring", _keep_colons, priority=0)
