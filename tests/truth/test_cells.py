"""Every cell ends right, warned of, or refused with a remedy that works."""

import ast
import os
from pathlib import Path

import pytest

from . import simulator
from .pending import PENDING
from .registry import CELLS, REFUSED, RIGHT, WARNED, is_among
from .selection import SELECTED


@pytest.mark.parametrize("name", SELECTED)
def test_cell(name, record_property, request):
    if is_among(name, PENDING):
        request.applymarker(pytest.mark.xfail(reason="pending"))
        if os.environ.get("CR_TRUTH") != "full":
            pytest.skip("pending")
    verdict = CELLS[name].run()
    assert verdict in (RIGHT, WARNED, REFUSED)
    record_property("verdict", verdict)


def test_the_simulator_imports_nothing_from_the_package():
    nodes = list(ast.walk(ast.parse(Path(simulator.__file__).read_text(encoding="utf-8"))))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name.split(".")[0] for name in names} == {"dataclasses", "numpy", "pandas", "scipy"}
