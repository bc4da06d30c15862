"""Formulas are Python code, so one that comes from a file is inspected before it is evaluated.

A formula that is typed into a program may do anything, as the program may. A JSON file may hold only
arithmetic and the transforms that are listed here. A pickle may also call NumPy's functions and the columns'
methods; since a pickle can run code in other ways, its check catches mistakes and is no defence.
"""

from __future__ import annotations

import ast
import builtins
import keyword
import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal

from .formula_text import PLAIN_TEXT, Rewritten

Medium = Literal["json", "pickle"]

FUNCTIONS = frozenset(
    {"C", "I", "Q", "Treatment", "Sum", "Helmert", "Diff", "Poly", "bs", "cc", "cr", "cs", "poly", "center"}
    | {"scale", "standardize", "abs", "exp", "exp2", "exp10", "expm1", "log", "log2", "log10", "log1p"}
    | {"sqrt", "square", "sin", "cos", "tanh", "minimum", "maximum", "clip", "power", "where", "floor"}
)
_MEMBERS = {"np": FUNCTIONS, "contr": {"treatment", "sum", "helmert", "diff", "poly", "SAS"}}
_SYNTAX = (ast.Expression, ast.Load, ast.List, ast.Tuple, ast.UnaryOp, ast.Compare)
_OPERATORS = (ast.operator, ast.unaryop, ast.cmpop)
_HARMLESS_BUILTINS = frozenset(
    {"abs", "all", "any", "len", "map", "max", "min", "pow", "range", "round", "sorted", "sum", "zip"}
    | {"bool", "dict", "float", "int", "list", "set", "str", "tuple"}
)
_INPUT_OR_OUTPUT = re.compile(r"_.*|to_(?!numpy|list).*|save.*|load.*|tofile|fromfile|dump|memmap|eval|query")
# Python's integers are unbounded, so a larger power of a constant could take hours.
_LARGEST_EXPONENT = 400

_medium: ContextVar[Medium | None] = ContextVar("medium", default=None)


@contextmanager
def reading_from(medium: Medium) -> Iterator[None]:
    """Hold every formula that is evaluated meanwhile, in this thread, to the rules of a medium."""
    token = _medium.set("json" if _medium.get() == "json" else medium)
    try:
        yield
    finally:
        _medium.reset(token)


def _is_transform(node: ast.AST) -> bool:
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return node.attr in _MEMBERS.get(node.value.id, ())
    return isinstance(node, ast.Name) and node.id in FUNCTIONS


def _is_bounded(node: ast.BinOp) -> bool:
    """Tell whether an operation cannot build a huge list or integer."""
    if isinstance(node.op, ast.LShift) or any(
        isinstance(side, ast.List | ast.Tuple) or isinstance(getattr(side, "value", None), str)
        for side in (node.left, node.right)
    ):
        return False
    if not isinstance(node.op, ast.Pow):
        return True
    parts = [*ast.walk(node.left), *ast.walk(node.right)]
    if any(isinstance(part, ast.Name) and part.id not in FUNCTIONS for part in parts):
        return True
    numbers = [part.value for part in ast.walk(node.right) if isinstance(part, ast.Constant)]
    nested = any(isinstance(part, ast.Pow) for part in parts)
    return not nested and all(isinstance(n, int | float) and n <= _LARGEST_EXPONENT for n in numbers)


def _is_arithmetic(node: ast.AST, names: Collection[str] | None) -> bool:
    """Tell whether a node may stand in a JSON file. ``names`` are those that are defined, if known."""
    if isinstance(node, ast.Call):
        return _is_transform(node.func)
    if isinstance(node, ast.Attribute):
        return _is_transform(node)
    if isinstance(node, ast.Name):
        # Any other name is a column or is undefined, unless Python or formulaic would supply it.
        supplied = names is not None and node.id not in names and hasattr(builtins, node.id)
        return node.id in FUNCTIONS or not (supplied or node.id.startswith("__"))
    if isinstance(node, ast.keyword):
        return node.arg is not None and not node.arg.startswith("_")
    if isinstance(node, ast.Constant):
        return not isinstance(node.value, str | bytes) or bool(PLAIN_TEXT.fullmatch(str(node.value)))
    return _is_bounded(node) if isinstance(node, ast.BinOp) else isinstance(node, _SYNTAX + _OPERATORS)


def _stays_in_the_table(node: ast.AST, names: Collection[str] | None) -> bool:
    """Tell whether a node may stand in a pickle."""
    if isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
        return node.func.id in _HARMLESS_BUILTINS or not hasattr(builtins, node.func.id)
    return not (isinstance(node, ast.Attribute) and _INPUT_OR_OUTPUT.fullmatch(node.attr))


def _tree(code: str, columns_are_known: bool) -> ast.AST:
    try:
        return ast.parse(code.strip(), mode="eval")
    except SyntaxError:
        if columns_are_known:
            raise
        # A column may be named like a keyword, as in log(lambda).
        return ast.parse(re.sub(rf"\b({'|'.join(keyword.kwlist)})\b", "column", code).strip(), mode="eval")


def _check(formula: str, rewritten: Rewritten, medium: Medium, names: Collection[str] | None) -> None:
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    is_allowed = _is_arithmetic if medium == "json" else _stays_in_the_table
    try:
        code = [t.token for t in tokenize(rewritten.text) if t.kind and t.kind.value == "python"]
        nodes = [node for piece in code for node in ast.walk(_tree(piece, names is not None))]
        # With any of these left, formulaic could split the text otherwise than it was split here.
        unambiguous = medium == "pickle" or not re.search(r"[`\\#]", rewritten.text)
        allowed = unambiguous and all(is_allowed(node, names) for node in nodes)
    except (FormulaicError, SyntaxError, ValueError, RecursionError):
        allowed = False
    if not allowed:
        raise ValueError(
            f"formula: {formula!r} uses more than arithmetic and the usual transforms, and loading a model "
            "runs no code. Compute such columns beforehand."
        )


def check_before_evaluating(formula: str, rewritten: Rewritten) -> None:
    """Refuse a formula that would run code, if a model is being read."""
    if (medium := _medium.get()) is not None:
        _check(formula, rewritten, medium, rewritten.identifiers.values())


def check_storable(formula: str, medium: Medium) -> None:
    """Refuse a formula that would run code, whatever the columns."""
    _check(formula, Rewritten.of(formula, (), ()), medium, None)
