"""The package's own rules: imports run downwards, and heavy libraries load late."""

import ast
import inspect
import subprocess
import sys
from pathlib import Path

import cr_estimators

ROOT = Path(cr_estimators.__file__).parent
#: From the bottom up. A module may import from its own floor and those below.
FLOORS = [
    {"exceptions", "numerics", "limits"},
    {"families", "copulas", "stress"},
    {"data", "datasets"},
    {"censoring", "storage"},
    {"model"},
    {"nonparametric"},
    {"inference"},
    {"specification", "states", "results", "fitters", "plotting"},
    {"metrics", "folds", "comparison", "studies", "loading", "old_pickles"},
    {"__init__"},
]
WITHOUT_PANDAS = {"numerics", "families", "copulas", "stress", "model", "nonparametric", "inference"}


def imports(path):
    """Yield each import's top-level name, and whether it is the package's own."""
    package = path.relative_to(ROOT).parent.parts
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from ((alias.name.split(".")[0], False) for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.split(".")[0], False
        elif isinstance(node, ast.ImportFrom):
            base = [
                *package[: len(package) - node.level + 1],
                *(node.module.split(".") if node.module else []),
            ]
            yield from (([*base, alias.name][0], True) for alias in node.names)


def test_imports_only_run_downwards():
    floor = {name: height for height, names in enumerate(FLOORS) for name in names}
    for path in ROOT.rglob("*.py"):
        own = path.relative_to(ROOT).parts[0].removesuffix(".py")
        for name, inside in imports(path):
            assert not inside or floor[name] <= floor[own], f"{path} imports {name}"
            assert name != "cr_estimators", f"{path} should import relatively"
            assert name != "pandas" or own not in WITHOUT_PANDAS, f"{path} imports pandas"


def test_importing_and_fitting_load_no_heavy_library_and_print_nothing():
    code = (
        "import sys, cr_estimators as cr; cr.CopulaCompetingRiskFitter().fit([1, 2, 4]).summary;"
        "print(*{'matplotlib', 'emcee', 'arviz', 'lifelines', 'formulaic'} & set(sys.modules), end='')"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("", "")


def test_the_reference_page_lists_every_public_name_and_each_has_a_docstring():
    page = (Path(__file__).parents[1] / "docs/api.md").read_text(encoding="utf-8")
    modules = [
        cr_estimators,
        *filter(inspect.ismodule, (getattr(cr_estimators, name) for name in cr_estimators.__all__)),
    ]
    for module in modules:
        for name in module.__all__:
            assert name in page, name
            assert getattr(module, name).__doc__, name
