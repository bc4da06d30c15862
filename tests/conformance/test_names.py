"""Every public name is in some cell."""

import ast
import inspect
from collections import Counter

import pytest
from sklearn.base import BaseEstimator

import cr_estimators as cr

from .invariances import INVARIANCES
from .registry import CASES, OPERATIONS
from .selection import AT_LEAST, CELLS, EVERY_CELL, KINDS, MODULES, TRIPLES
from .subject import Subject

#: Seams between the package's own modules.
INTERNAL = {"state_", "to_document", "restore_document", "read_outcomes", "model_settings"}
#: What the invariances go through, and so every operation.
UNDER_INVARIANCES = {"fit", "save", "load", "make_target", "from_parameters"}


def members(thing):
    public = {name for name in dir(thing) if not name.startswith("_") and not name.endswith("_request")}
    return public - set(dir(BaseEstimator)) - INTERNAL


def asked(kind):
    cells = [(case, operation) for case, operation in EVERY_CELL if "unfittable" not in case.all_tags]
    return {operation.member for case, operation in cells if case.kind is kind}


def test_every_name_of_every_public_module_is_used_by_a_case_or_an_operation():
    nodes = [node for module in MODULES for node in ast.walk(ast.parse(inspect.getsource(module)))]
    used = {node.id for node in nodes if isinstance(node, ast.Name)}
    used |= {node.attr for node in nodes if isinstance(node, ast.Attribute)}
    modules = {name: getattr(cr, name) for name in cr.__all__ if inspect.ismodule(getattr(cr, name))}
    public = {name for module in (cr, *modules.values()) for name in module.__all__} - set(modules)
    # Every cell listens for the warnings.
    assert not {name for name in public - used - UNDER_INVARIANCES if not name.endswith("Warning")}


def test_every_fitter_has_a_case():
    public = [getattr(cr, name) for name in cr.__all__]
    assert {each for each in public if hasattr(each, "predict_survival_function")} == set(KINDS)


@pytest.mark.parametrize("kind", KINDS)
def test_every_member_of_a_fitter_is_in_some_cell(kind):
    assert not members(kind) - UNDER_INVARIANCES - {member.split(".")[0] for member in asked(kind)}


@pytest.mark.filterwarnings("ignore::cr_estimators.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("name", "method", "result"),
    [
        ("one cause", "bootstrap", "bootstrap"),
        ("one cause", "sample_posterior", "posterior"),
        ("graphic", "bootstrap", "bootstrap"),
    ],
)
def test_every_member_of_a_result_is_in_some_cell(name, method, result):
    found = members(getattr(Subject(CASES[name]), result))
    assert not {f"{method}.{member}" for member in found} - asked(CASES[name].kind)


def test_every_case_operation_and_invariance_is_selected_several_times():
    counts = Counter(part for cell in (*CELLS, *TRIPLES) for part in cell)
    parts = (*CASES.values(), *OPERATIONS.values(), *INVARIANCES)
    assert not [part.name for part in parts if counts[part] < AT_LEAST]
