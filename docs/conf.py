"""Settings of the site: the manual, its figures, and a reference from the docstrings."""

import re
import sys
from pathlib import Path

from docutils import nodes
from sphinx.application import Sphinx

import cr_estimators

project, release = "cr_estimators", cr_estimators.__version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
exclude_patterns = ["site"]
templates_path, html_static_path, html_css_files = ["site/templates"], ["site/static"], ["manual.css"]
html_theme, html_show_copyright = "furo", False
default_role = "py:obj"
myst_heading_anchors = 3
autodoc_typehints = "none"
autosummary_ignore_module_all = False
napoleon_use_param = napoleon_use_rtype = False
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"
add_module_names = False

# Each page already holds what its examples print, which the tests keep true. MyST-NB adds the figures.
sys.path.insert(0, str(Path(__file__).parent / "site"))
nb_custom_formats = {".md": ["notebooks.as_notebook", {}]}
nb_execution_in_temp = True
nb_execution_raise_on_error = True
nb_execution_timeout = 300

SCIKIT_LEARN = "https://scikit-learn.org/stable/modules/generated/{module}.{name}.html"
LIFELINES = "https://lifelines.readthedocs.io/en/latest/"


def address(target: str) -> str | None:
    """Return the page of a name in scikit-learn's or lifelines' reference. No network is needed."""
    module, _, name = target.rpartition(".")
    if module.startswith("sklearn."):
        return SCIKIT_LEARN.format(module=module, name=name)
    if module == "lifelines":
        kind = "regression" if re.search("AFT|Cox|Regression", name) else "univariate"
        return f"{LIFELINES}fitters/{kind}/{name}.html"
    return f"{LIFELINES}{module}.html#{target}" if module.startswith("lifelines.") else None


def link_outside(app: Sphinx, env: object, node: nodes.Element, text: nodes.Element) -> nodes.Element | None:
    """Link a name that this reference lacks to the library that has it."""
    url = address(node["reftarget"])
    return nodes.reference("", "", text, refuri=url) if url else None


def setup(app: Sphinx) -> None:
    """Register the links to other libraries."""
    app.connect("missing-reference", link_outside)
