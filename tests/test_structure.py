"""The package's own rules: imports run downwards and never in a circle, and heavy libraries load late."""

import ast
import functools
import graphlib
import inspect
import subprocess
import sys
from pathlib import Path

import cr_estimators

ROOT = Path(cr_estimators.__file__).parent
FILES = sorted(ROOT.rglob("*.py"))
#: From the bottom up. A module may import from its own floor and those below.
FLOORS = [
    {"exceptions", "numerics", "limits"},
    {"families", "copulas", "stress"},
    {"data", "datasets"},
    {"censoring", "storage"},
    {"model"},
    {"nonparametric"},
    {"inference"},
    {"specification"},
    {"states"},
    {"results"},
    {"plotting"},
    {"fitters"},
    {"metrics", "folds", "comparison", "likelihood_ratio", "studies", "planning", "loading", "old_pickles"},
    {"__init__"},
]
WITHOUT_PANDAS = {"numerics", "families", "copulas", "stress", "model", "nonparametric", "inference"}
#: Underscored names that belong to other libraries: named tuples, the interpreter, and lifelines' fitters.
FOREIGN = {"_asdict", "_replace", "_getframe", "_cumulative_hazard", "_log_hazard", "_bounds"}
FOREIGN |= {"_fitted_parameter_names", "_fitted_parameters_", "_base_fitter"}


@functools.cache
def nodes(path):
    return list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))


def room(path):
    return path.relative_to(ROOT).parts[0].removesuffix(".py")


def own_imports(path):
    """Yield the file behind each import from the package, in type hints and inside functions too."""
    for node in nodes(path):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for alias in node.names:
                places = [base / f"{alias.name}.py", base / alias.name / "__init__.py"]
                yield next(p for p in (*places, base.with_suffix(".py"), base / "__init__.py") if p.exists())


def test_imports_only_run_downwards():
    floor = {name: height for height, names in enumerate(FLOORS) for name in names}
    upwards = [(p.name, q.name) for p in FILES for q in own_imports(p) if floor[room(q)] > floor[room(p)]]
    assert not upwards


def test_no_files_import_each_other_in_a_circle():
    order = list(graphlib.TopologicalSorter({path: set(own_imports(path)) for path in FILES}).static_order())
    assert sorted(order) == FILES


def test_imports_are_relative_and_the_numerical_rooms_do_without_pandas():
    for path in FILES:
        for node in nodes(path):
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
            names += [node.module] if isinstance(node, ast.ImportFrom) and not node.level else []
            barred = {"cr_estimators"} | ({"pandas"} if room(path) in WITHOUT_PANDAS else set())
            assert not barred & {name.split(".")[0] for name in names}, path


def inherited(path):
    """Return the files of the base classes of a file's classes, and of theirs."""
    module = sys.modules.get(".".join(path.relative_to(ROOT.parent).with_suffix("").parts))
    classes = (
        [c for c in vars(module).values() if inspect.isclass(c) and c.__module__ == module.__name__]
        if module
        else []
    )
    bases = {base for c in classes for base in c.__mro__ if base.__module__.startswith("cr_estimators")}
    return {path} | {Path(inspect.getfile(base)) for base in bases}


def test_no_module_reads_the_underscored_members_of_another():
    def defined(path):
        found = {n.name for n in nodes(path) if isinstance(n, ast.FunctionDef)}
        found |= {
            n.attr for n in nodes(path) if isinstance(n, ast.Attribute) and isinstance(n.ctx, ast.Store)
        }
        return found | {n.id for n in nodes(path) if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}

    for path in FILES:
        read = {n.attr for n in nodes(path) if isinstance(n, ast.Attribute)}
        private = {name for name in read if name.startswith("_") and not name.endswith("__")} - FOREIGN
        assert not private.difference(*map(defined, inherited(path))), path
        imported = [a.name for n in nodes(path) if isinstance(n, ast.ImportFrom) and n.level for a in n.names]
        assert not [name for name in imported if name.startswith("_")], path


def test_nothing_changes_the_warning_filters():
    assert not [path.name for path in FILES if "catch_warnings(" in path.read_text(encoding="utf-8")]


def test_importing_and_fitting_load_no_heavy_library_and_print_nothing():
    code = (
        "import sys, cr_estimators as cr; cr.CopulaCompetingRiskFitter().fit([1, 2, 4]).summary;"
        "print(*{'matplotlib', 'emcee', 'arviz', 'lifelines', 'formulaic'} & set(sys.modules), end='')"
    )
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert (run.stdout, run.stderr) == ("", "")
