"""Every cell ends right, warned of, or refused with a remedy that works."""

import ast
from pathlib import Path

import pytest

from . import simulator
from .registry import CELLS, REFUSED, RIGHT, WARNED
from .selection import SELECTED


@pytest.mark.parametrize("name", SELECTED)
def test_cell(name, record_property):
    verdict = CELLS[name].run()
    assert verdict in (RIGHT, WARNED, REFUSED)
    record_property("verdict", verdict)


def test_the_simulator_imports_nothing_from_the_package():
    nodes = list(ast.walk(ast.parse(Path(simulator.__file__).read_text(encoding="utf-8"))))
    names = {alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names}
    names |= {node.module or "" for node in nodes if isinstance(node, ast.ImportFrom)}
    assert {name.split(".")[0] for name in names} == {"dataclasses", "numpy", "pandas", "scipy"}
