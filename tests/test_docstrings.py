"""Every public name is on the page of names, and has a docstring with an example."""

import inspect

import pytest
from manual import ROOT

import cr_estimators
from cr_estimators.results.bootstrap import Bootstrap
from cr_estimators.results.posterior import Posterior

MODULES = [
    cr_estimators,
    *filter(inspect.ismodule, (getattr(cr_estimators, n) for n in cr_estimators.__all__)),
]
NAMES = {name: getattr(module, name) for module in MODULES for name in module.__all__}
DOCUMENTED = {name: each for name, each in NAMES.items() if not inspect.ismodule(each)}
DOCUMENTED |= {"Bootstrap": Bootstrap, "Posterior": Posterior}


def test_the_page_of_names_lists_every_public_name():
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    assert not [name for name in NAMES if f"`{name}`" not in page]


def public_methods(owner):
    """Return the methods that the package defines and the page of names lists."""
    page = (ROOT / "docs/api.md").read_text(encoding="utf-8")
    members = inspect.getmembers(owner, inspect.isroutine) if inspect.isclass(owner) else []
    ours = [
        (name, each) for name, each in members if "cr_estimators" in (getattr(each, "__module__", "") or "")
    ]
    return [each for name, each in ours if f"`{name}`" in page]


def missing_sections(documented):
    text = inspect.getdoc(documented) or ""
    wanted = ["See Also", "Examples"]
    if inspect.isroutine(documented) and set(inspect.signature(documented).parameters) - {"self"}:
        wanted.append("Parameters")
    return [section for section in wanted if f"{section}\n---" not in text]


@pytest.mark.parametrize("name", DOCUMENTED)
def test_a_public_name_and_its_methods_have_full_docstrings(name):
    each = [DOCUMENTED[name], *public_methods(DOCUMENTED[name])]
    assert not {
        f"{one.__module__} {one.__qualname__}": gaps for one in each if (gaps := missing_sections(one))
    }
