"""A formula's matrix, by way of formulaic. No formula is evaluated anywhere else."""

from __future__ import annotations

import ast
import copy
import re
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...exceptions import DataWarning, warn
from ...numerics import Array
from .. import labels
from ..columns import refuse
from .formula_guard import check_before_evaluating
from .formula_text import INTERCEPT, Rewritten

_WIDTH = re.compile(r"\b(?:df|degree)\s*=\s*(\d+)|\b(?:bs|cc|cr|cs|poly)\([^,()]*,\s*(\d+)")
_TERMINAL_COLOUR = re.compile(r"\x1b\[[\d;]*m")
_FEWER_TERMS = "Use fewer interactions, categories or degrees of freedom."
_BACKTICKS = "A heading with spaces, brackets or signs goes in backticks, as in '`Stroke (mm)` + load'."
#: What to write instead of R's idioms.
_INSTEAD_OF_R = {
    r"\b(as\.)?factor\(": "For categories write C(x).",
    r"\b(ns|rcs|pspline)\(": "For a natural spline write cr(x, df=4).",
    r"\bcluster\(": "Give the clusters to fit, as cluster or cluster_col.",
    r"\boffset\(": "Offsets are not supported in a formula.",
    r"\bI\([^)]*\^": "Write a power as I(x**2).",
    r"[<>=]\s*[^()<>=]+(&|\||\band\b|\bor\b)|[&|][^()]+[<>=]|\)\s*(and|or)\b": (
        "Bracket each comparison, and join them with & or |, as in I((x > 1) & (z == 0))."
    ),
    r"(?<![.\w])(sqrt|log1p|floor|sin|cos)\(": "Take such functions from NumPy, as in np.sqrt(x).",
    r"\brelevel\(": "To choose the reference, write C(x, contr.treatment('a')).",
    r"\bifelse\(": "For an indicator write I(x > 1).",
    r"(?<![.\w])cut\(": "Make the ranges a column of the data first, with pandas.cut.",
    r"\bfrailty\(": "Frailties are not supported. For robust errors, give fit cluster or cluster_col.",
    r"\btt\(": "For a term that changes with time, split the rows and use histories.",
    r"~": "The times and causes are arguments of fit.",
}


@cache
def _transforms() -> dict[str, Any]:
    """Return formulaic's transforms, with B-splines that extrapolate."""
    from formulaic.transforms import TRANSFORMS, stateful_transform

    @stateful_transform
    def bs(x: Any, *args: Any, _state: Any = None, **options: Any) -> Any:
        return TRANSFORMS["bs"](x, *args, _state=_state, **{"extrapolation": "extend"} | options)

    return {**TRANSFORMS, "bs": bs, "abs": np.abs}


def _categories(values: Any) -> list[Any] | None:
    """Return the distinct values of a factor that is coded as categories; else None."""
    kind = getattr(getattr(values, "__formulaic_metadata__", None), "kind", None)
    values = getattr(values, "__wrapped__", values)
    if isinstance(values, dict) or np.ndim(values) != 1:
        return None
    coded = getattr(kind, "value", None) == "categorical" or np.asarray(values).dtype.kind in "OU"
    return list(pd.unique(np.asarray(values))) if coded else None


class Formula:
    """A formula bound to the names of its columns. `learn` fixes its categories, knots and centres.

    Attributes
    ----------
    has_intercept : bool
        Whether the formula asks for an intercept. The matrix has one in any case.
    """

    def __init__(self, text: str, columns: Collection[str]) -> None:
        from formulaic import Formula as Parsed
        from formulaic import SimpleFormula
        from formulaic.errors import FormulaicError
        from formulaic.parser.algos import tokenize

        self.text, self._columns = text, list(columns)
        self._rewritten = Rewritten.of(text, columns, _transforms())
        check_before_evaluating(text, self._rewritten)
        code = self._rewritten.text
        with self._named_errors():
            operators = "".join(t.token for t in tokenize(code) if t.kind and t.kind.value == "operator")
            if "~" in operators:
                raise FormulaicError("give its right-hand side only, without '~'")
            terms = None if "|" in operators else Parsed(f"{code} + 1")
            if not isinstance(terms, SimpleFormula):
                raise FormulaicError(
                    "'|' is not supported. Join terms with '+', or write an interaction with '*'"
                )
            self.has_intercept = any(str(term) == "1" for term in Parsed(code))
        self._terms: Any = terms
        self._factors = list(dict.fromkeys(factor for term in terms for factor in term.factors))
        self._spec: Any = None

    @contextmanager
    def _named_errors(self) -> Iterator[None]:
        from formulaic.errors import FormulaicError

        try:
            with np.errstate(all="ignore"):
                yield
        except (FormulaicError, SyntaxError, TypeError, LookupError, AttributeError) as error:
            # After a blank line formulaic repeats the formula, marked up for a terminal.
            reason = _TERMINAL_COLOUR.sub("", str(error).partition("\n\n")[0]).rstrip(".")
            advice = " ".join(say for idiom, say in _INSTEAD_OF_R.items() if re.search(idiom, self.text))
            advice = advice or _BACKTICKS + " The durations and events cannot be terms." * (
                "NameError" in reason
            )
            raise ValueError(
                f"formula: {self.text!r} fails on the columns {self._columns}: "
                f"{self._rewritten.as_written(reason)}. {advice}"
            ) from None

    def _scope(self, columns: dict[str, Any], n_rows: int) -> tuple[pd.DataFrame, dict[str, Any]]:
        """Return the columns under their names in the rewritten text, and all else that it may name."""
        identifiers = self._rewritten.identifiers
        frame = pd.DataFrame({identifiers[n]: c for n, c in columns.items()}, index=pd.RangeIndex(n_rows))
        return frame, _transforms() | self._rewritten.literals | {"Q": lambda name: frame[identifiers[name]]}

    @staticmethod
    def _values(factor: Any, frame: pd.DataFrame, context: dict[str, Any], state: Any) -> Any:
        """Evaluate one factor without coding it; None if that fails, which formulaic will then report."""
        from formulaic.utils.stateful_transforms import stateful_eval

        if factor.eval_method.value != "python":
            return frame.get(factor.expr)
        try:
            return stateful_eval(factor.expr, context | dict(frame.items()), {}, state, None)
        except Exception:
            return None

    def _check_size(self, frame: pd.DataFrame, context: dict[str, Any]) -> None:
        """Count the matrix's columns before it is built."""
        for stated in _WIDTH.findall(self.text):
            limits.enforce(int("".join(stated)), limits.TERMS, "formula", "terms", _FEWER_TERMS)
        widths = {}
        for factor in self._factors:
            values, name = self._values(factor, frame, context, {}), self._rewritten.as_written(factor.expr)
            if (categories := _categories(values)) is None:
                widths[factor] = len(values) if isinstance(values, dict) else np.prod(np.shape(values)[1:])
                continue
            advice = "Drop it if it is an identifier, or use it as a number."
            limits.enforce(len(categories), limits.CATEGORIES, "formula", f"categories in {name}", advice)
            if hidden := [c for c in categories if isinstance(c, str) and c.startswith("__")]:
                # formulaic takes these for notes of its own, and would leave them out.
                raise ValueError(f"formula: the categories {hidden} of {name} begin with '__'. Rename them.")
            widths[factor] = max(len(categories) - 1, 1)
        count = sum(np.prod([float(widths[factor]) for factor in term.factors]) for term in self._terms)
        limits.enforce(float(count), limits.TERMS, "formula", "terms", _FEWER_TERMS)

    def _warn_of_idle_powers(self) -> None:
        """Warn of ``x**2``, which crosses x with itself and so is x."""
        from formulaic.parser.algos import tokenize

        for base, operator in pairwise(tokenize(self._rewritten.text)):
            if operator.token in ("**", "^") and base.kind and base.kind.value in ("name", "python"):
                name = self._rewritten.as_written(base.token)
                warn(
                    f"formula: {operator.token!r} crosses terms, so after {name} it has no effect. For a "
                    f"power, write I({name}**2).",
                    DataWarning,
                )

    def _check_spellings(self, frame: pd.DataFrame) -> None:
        """Find text that means a value of a column, but does not equal the value as it was read."""
        code = (factor.expr for factor in self._factors if factor.eval_method.value == "python")
        for node in (node for piece in code for node in ast.walk(ast.parse(piece))):
            is_coding = isinstance(node, ast.Call) and getattr(node.func, "id", None) == "C"
            if not (is_coding or isinstance(node, ast.Compare)):
                continue
            names = [part.id for part in ast.iter_child_nodes(node) if isinstance(part, ast.Name)]
            column = next((name for name in names if name in frame), None)
            texts = [
                self._rewritten.literals.get(part.id) if isinstance(part, ast.Name) else part.value
                for part in ast.walk(node)
                if isinstance(part, ast.Name | ast.Constant)
            ]
            for text in (text for text in texts if column and isinstance(text, str)):
                known = {labels.key(value): labels.tidy(value) for value in frame[column].unique()}
                if (read := known.get(labels.key(text), text)) != text:
                    message = self._rewritten.as_written(
                        f"formula: {text!r} matches no row, because in the column {column} that value is "
                        f"read as {read!r}. Write {read!r} in its place."
                    )
                    if is_coding:
                        raise ValueError(message)
                    warn(message, DataWarning)

    def learn(
        self, columns: dict[str, Any], n_rows: int, coding: dict[str, Any] | None = None
    ) -> tuple[list[str], Array]:
        """Learn the coding from these rows, or take an earlier `coding`; return the terms and the matrix."""
        from formulaic import ModelSpec
        from formulaic.parser.types import Factor

        frame, context = self._scope(columns, n_rows)
        known: dict[str, Any] = {}
        if coding is not None:
            known["transform_state"] = copy.deepcopy(coding["transforms"])
            known["encoder_state"] = {
                factor: (Factor.Kind.CATEGORICAL, {"categories": categories})
                for factor, categories in coding["categories"].items()
            }
        with self._named_errors():
            self._check_size(frame, context)
            if coding is None:
                self._warn_of_idle_powers()
                self._check_spellings(frame)
            spec = ModelSpec(formula=self._terms, na_action="ignore", **known)
            matrix: Any = spec.get_model_matrix(frame, context=context)
            values = matrix.to_numpy(dtype=float)
        self._spec = matrix.model_spec
        terms = self._rewritten.labels(matrix.columns, (factor.expr for factor in self._factors))
        return terms, values

    @property
    def groups(self) -> list[str]:
        """For each column of the matrix, the term of the formula that it belongs to."""
        terms = [
            ":".join(f.expr for f in term.factors)
            for term, own in self._spec.term_indices.items()
            for _ in own
        ]
        named = self._rewritten.labels(terms, (factor.expr for factor in self._factors))
        return [INTERCEPT, *named[1:]]

    @property
    def coding(self) -> dict[str, Any]:
        """What `learn` took from the rows, as plain values."""
        states = {factor: state for factor, (_, state) in self._spec.encoder_state.items()}
        categories = {f: list(state["categories"]) for f, state in states.items() if "categories" in state}
        return {"transforms": self._spec.transform_state, "categories": categories}

    def matrix(self, columns: dict[str, Any], n_rows: int) -> Array:
        """Code rows as the fit did."""
        frame, context = self._scope(columns, n_rows)
        categories = self.coding["categories"]
        with self._named_errors():
            for factor in self._factors:
                if factor.expr not in categories or factor.eval_method.value != "python":
                    continue
                values = self._values(factor, frame, context, copy.deepcopy(self._spec.transform_state))
                if values is not None:
                    known = categories[factor.expr]
                    refuse(
                        f"formula: {self._rewritten.as_written(factor.expr)}",
                        ~pd.Series(np.asarray(values)).isin(known).to_numpy(),
                        "an unseen level",
                        f"The fit knows {list(map(labels.tidy, known))}.",
                    )
            return np.asarray(self._spec.get_model_matrix(frame, context=context).to_numpy(dtype=float))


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
