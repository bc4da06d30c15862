"""Formulas are Python code, so one that comes from a file is inspected before it is evaluated."""

from __future__ import annotations

import ast
import keyword
import re
from typing import Any

_FUNCTIONS = frozenset(
    [
        "C",
        "I",
        "Q",
        "Treatment",
        "Sum",
        "Helmert",
        "Diff",
        "Poly",
        "bs",
        "cc",
        "cr",
        "cs",
        "center",
        "scale",
        "standardize",
        "poly",
        "abs",
        "exp",
        "exp2",
        "exp10",
        "expm1",
        "log",
        "log2",
        "log10",
        "log1p",
        "sqrt",
        "square",
        "sin",
        "cos",
        "tanh",
        "minimum",
        "maximum",
        "clip",
        "power",
        "where",
        "floor",
    ]
)
_CONTRASTS = frozenset({"treatment", "sum", "helmert", "diff", "poly", "SAS"})
# A quoted column name may hold anything but what starts a string or a comment, and so could hide code.
_QUOTED = re.compile(r"`[^`'\"\\#\n\r]*`")
_PLAIN = (ast.Expression, ast.Constant, ast.Load, ast.List, ast.Tuple, ast.keyword, ast.BinOp, ast.UnaryOp)
_OPERATORS = (ast.Compare, ast.operator, ast.unaryop, ast.cmpop)


def _is_known(node: ast.AST) -> bool:
    if isinstance(node, ast.Name):
        return node.id in _FUNCTIONS
    if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
        return node.attr in {"np": _FUNCTIONS, "contr": _CONTRASTS}.get(node.value.id, ())
    return False


def _is_safe(node: ast.AST) -> bool:
    if isinstance(node, ast.Call):
        return _is_known(node.func)
    if isinstance(node, ast.Attribute):
        return _is_known(node)
    return (
        not node.id.startswith("__") if isinstance(node, ast.Name) else isinstance(node, _PLAIN + _OPERATORS)
    )


def _tree(code: str) -> ast.AST:
    code = _QUOTED.sub("column", code).strip()
    try:
        return ast.parse(code, mode="eval")
    except SyntaxError:
        # A column may be named like a keyword, as in log(lambda).
        return ast.parse(re.sub(rf"\b({'|'.join(keyword.kwlist)})\b", "column", code), mode="eval")


def check_formula(formula: Any) -> None:
    """Refuse a formula that does more than arithmetic and the usual transforms."""
    for text in formula.values() if isinstance(formula, dict) else [formula]:
        if text is None:
            continue
        from formulaic.errors import FormulaicError
        from formulaic.parser.algos import tokenize

        try:
            pieces = [token.token for token in tokenize(text) if token.kind.value == "python"]
            trees = [_tree(piece) for piece in pieces]
        except (FormulaicError, SyntaxError, TypeError):
            trees = [ast.parse("unreadable()", mode="eval")]
        if not all(_is_safe(node) for tree in trees for node in ast.walk(tree)):
            raise ValueError(
                f"formula: {text!r} uses more than arithmetic and the usual transforms, and loading JSON "
                "runs no code. Compute such columns beforehand, or use pickle."
            )
