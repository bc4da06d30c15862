"""Formulas: which columns they use, and their matrices, by way of formulaic."""

from __future__ import annotations

import copy
import keyword
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..numerics import Array
from . import labels
from .columns import refuse
from .tables import find_column

_STRING = r"'[^']*'|\"[^\"]*\""
_NAME = r"(?<![\w.])[^\W\d][\w.]*"
_DOT = r"(?<![\w.)\]`'\"])\.(?![\w.])"
_TOKEN = re.compile(rf"{_STRING}|`[^`]*`|{_NAME}|{_DOT}")
_WIDTH = re.compile(r"\b(?:df|degree)\s*=\s*(\d+)|\b(?:bs|cc|cr|cs|poly)\([^,()]*,\s*(\d+)")
_MODULES = ("np", "contr")
# Put before a name that would be mistaken for another, and taken off again in all that users see.
_MARK = "alias0_"


class AllColumns(str):
    """Stands for a formula's ``.`` among the names it uses: every column but those ``left_out``."""

    left_out: frozenset[str] = frozenset()


def _role(token: re.Match[str]) -> str:
    """Say whether a token is the dot, text, a keyword argument, a function or a column."""
    word, rest = token.group(), token.string[token.end() :].lstrip()
    if word == ".":
        return "dot"
    if word[0] in "'\"":
        return "text"
    if rest.startswith("=") and not rest.startswith("=="):
        return "argument"
    module, dot, _ = word.partition(".")
    if rest.startswith("(") and (not dot or module in _MODULES):
        return "function"
    return "column"


def _is_summand(token: re.Match[str], signs: tuple[str, ...]) -> bool:
    """Tell whether a token is a whole term outside any brackets, after one of the signs."""
    before, after = token.string[: token.start()].rstrip(), token.string[token.end() :].lstrip()
    return before[-1:] in signs and after[:1] in ("", "+", "-") and before.count("(") == before.count(")")


def formula_columns(formula: str) -> set[str]:
    """Return the names that a formula may use as columns; an `AllColumns` stands for its dot."""
    if not isinstance(formula, str):
        raise ValueError(f"formula: give text such as 'temperature + C(batch)', not {formula!r}.")
    tokens = list(_TOKEN.finditer(formula))
    dots = [token for token in tokens if _role(token) == "dot"]
    additive = bool(dots) and all(_is_summand(dot, ("", "+")) for dot in dots)
    names, subtracted = set(re.findall(r"Q\(['\"]([^'\"]*)['\"]\)", formula)), set()
    for token in tokens:
        word = token.group()
        if _role(token) != "column":
            continue
        if additive and _is_summand(token, ("-",)):
            subtracted.add(word.strip("`"))
        else:
            # "x.mean" is a column with a dot in its name, or a method of the column x.
            names |= {word[1:-1]} if word[0] == "`" else {word, word.partition(".")[0]}
    if dots:
        everything = AllColumns(formula)
        everything.left_out = frozenset(subtracted - names)
        names.add(everything)
    return names


def select(wanted: Collection[str], names: Collection[str]) -> list[str]:
    """Return those of the columns that are ``wanted``, by name or through a dot."""
    dots = [{find_column(n, names) for n in dot.left_out} for dot in wanted if isinstance(dot, AllColumns)]
    return [name for name in names if name in wanted or any(name not in left_out for left_out in dots)]


def _spelled_out(formula: str, names: Collection[str]) -> str:
    """Expand the dot, and mark the functions and columns whose names would be confused."""

    def column(name: str, written: str) -> str:
        return _MARK + name if keyword.iskeyword(name) and name in names else written

    def rewrite(token: re.Match[str]) -> str:
        word, role = token.group(), _role(token)
        if role == "dot":
            return "(" + (" + ".join(column(name, f"`{name}`") for name in names) or "1") + ")"
        if role == "function" and word.partition(".")[0] in names:
            return _MARK + word
        return column(word.strip("`"), word) if role == "column" else word

    return _TOKEN.sub(rewrite, formula)


@cache
def _functions() -> dict[str, Any]:
    """Return formulaic's transforms, also under their marked names, with B-splines that extrapolate."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    @stateful_transform
    def bs(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS["bs"](x, *args, _state=_state, **{"extrapolation": "extend"} | options)

    functions = {**TRANSFORMS, "bs": bs, "abs": np.abs}
    return functions | {_MARK + name: function for name, function in functions.items()}


def _frame(columns: dict[str, Any], n_rows: int) -> pd.DataFrame:
    marked = {_MARK + name: column for name, column in columns.items() if keyword.iskeyword(name)}
    return pd.DataFrame(columns | marked, index=pd.RangeIndex(n_rows))


@contextmanager
def _named_errors(formula: str, columns: Collection[str]) -> Iterator[None]:
    from formulaic.errors import FormulaicError

    try:
        with np.errstate(all="ignore"):
            yield
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).replace(_MARK, "")
        raise ValueError(f"formula: {formula!r} fails on the columns {list(columns)}: {reason}") from None


def _parse(formula: str, names: Collection[str]) -> tuple[Any, bool]:
    """Return the terms, with an intercept, and whether the formula asked for one."""
    from formulaic import Formula, SimpleFormula
    from formulaic.errors import FormulaicError
    from formulaic.parser.algos import tokenize

    text = _spelled_out(formula, names)
    operators = "".join(t.token for t in tokenize(text) if t.kind and t.kind.value == "operator")
    if "~" in operators:
        raise FormulaicError("give its right-hand side only, without '~'")
    terms = None if "|" in operators else Formula(f"{text} + 1")
    if not isinstance(terms, SimpleFormula):
        raise FormulaicError("'|' is not supported. Join terms with '+', or write an interaction with '*'")
    return terms, any(str(term) == "1" for term in Formula(text))


def _factor_values(factor: Any, frame: pd.DataFrame, state: Any) -> Any:
    """Evaluate one factor without coding it; None if that fails, which formulaic will then report."""
    from formulaic.utils.stateful_transforms import stateful_eval

    if factor.eval_method.value != "python":
        return frame.get(factor.expr)
    try:
        return stateful_eval(factor.expr, _functions() | dict(frame.items()), {}, state, None)
    except Exception:
        return None


def _categories(values: Any) -> list[Any] | None:
    """Return the distinct values of a factor that is coded as categories; else None."""
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict) or np.ndim(values) != 1:
        return None
    coded = getattr(kind, "value", None) == "categorical" or np.asarray(values).dtype.kind in "OU"
    return list(pd.unique(np.asarray(values))) if coded else None


def _check_size(formula: str, terms: Any, frame: pd.DataFrame) -> None:
    """Count the matrix's columns before it is built."""
    remedy = "Use fewer interactions, categories or degrees of freedom."
    for stated in _WIDTH.findall(formula):
        limits.enforce(int("".join(stated)), limits.TERMS, "formula", "terms", remedy)
    widths = {}
    for factor in {factor for term in terms for factor in term.factors}:
        values = _factor_values(factor, frame, {})
        if (categories := _categories(values)) is not None:
            what = f"categories in {factor.expr.replace(_MARK, '')}"
            advice = "Drop it if it is an identifier, or use it as a number."
            limits.enforce(len(categories), limits.CATEGORIES, "formula", what, advice)
            widths[factor] = max(len(categories) - 1, 1)
        else:
            widths[factor] = len(values) if isinstance(values, dict) else np.prod(np.shape(values)[1:])
    count = sum(np.prod([float(widths[factor]) for factor in term.factors]) for term in terms)
    limits.enforce(float(count), limits.TERMS, "formula", "terms", remedy)


def learn_formula(formula: str, columns: dict[str, Any], n_rows: int) -> tuple[Any, list[str], Array, bool]:
    """Return formulaic's record of the coding, the terms, the matrix, and whether an intercept was wanted."""
    frame = _frame(columns, n_rows)
    with _named_errors(formula, columns):
        terms, has_intercept = _parse(formula, columns)
        _check_size(formula, terms, frame)
        matrix = terms.get_model_matrix(frame, context=_functions(), na_action="ignore")
    names = [name.replace(_MARK, "") for name in matrix.columns]
    return matrix.model_spec, names, matrix.to_numpy(dtype=float), has_intercept


def formula_matrix(formula: str, spec: Any, columns: dict[str, Any], n_rows: int) -> Array:
    """Code rows as the fit did."""
    frame = _frame(columns, n_rows)
    with _named_errors(formula, columns):
        for factor in {factor for term in spec.formula for factor in term.factors}:
            known = spec.encoder_state.get(factor.expr, (None, {}))[1].get("categories")
            if known is None or factor.eval_method.value != "python":
                continue
            values = _factor_values(factor, frame, copy.deepcopy(spec.transform_state))
            if values is not None:
                unseen = ~pd.Series(np.asarray(values)).isin(list(known)).to_numpy()
                where = f"formula: {factor.expr.replace(_MARK, '')}"
                refuse(where, unseen, "an unseen level", f"The fit knows {list(map(labels.tidy, known))}.")
        return np.asarray(spec.get_model_matrix(frame, context=_functions()).to_numpy(dtype=float))


def mixes_rows(formula: str, whole: Array, code: Callable[[Array], Array]) -> bool:
    """Tell whether a row is coded differently without the others; ``code`` codes some of the rows."""
    if not re.search(r"[\w`]\s*\(|\{", formula) or len(whole) < 2:
        return False
    size = np.abs(np.nan_to_num(whole, posinf=0, neginf=0)).max(axis=0)
    # The two rows that differ most in the terms, since a statistic of all rows cannot suit both.
    totals = np.nan_to_num(whole / np.where(size > 0, size, 1.0)).sum(axis=1)
    for row in {int(totals.argmin()), int(totals.argmax())}:
        try:
            alone = code(np.array([row]))[0]
        except ValueError:
            return True
        if np.isfinite(whole[row]).all() and not (np.abs(alone - whole[row]) <= 1e-8 * size).all():
            return True
    return False
