"""From columns to the matrix that drives a cause's log time scale. The coding is kept for prediction."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ... import limits
from ...exceptions import DataWarning, warn
from ...numerics import Array, quiet
from ...stress import Arrhenius, Law, Levels, Linear, as_law
from .. import labels
from ..columns import refuse
from ..covariates import Covariates
from ..spreadsheets import find_column
from .formula_text import INTERCEPT, formula_columns, select, term_label
from .formulas import Formula, mixes_rows

__all__ = ["INTERCEPT", "Design", "assign_laws", "formula_columns", "moments", "warn_of_several_temperatures"]


def _column_meant(key: Any, names: Sequence[str]) -> str:
    """Find the column that a key of ``acceleration`` means; a position also finds our name for it."""
    found = find_column(str(key), names)
    if found is None and not isinstance(key, str):
        found = find_column(f"x{key}", names)
    return str(key) if found is None else str(found)


def assign_laws(acceleration: Any, covariates: Covariates, formula: str | None = None) -> dict[str, Law]:
    """Give each used column its law. Categories that no law turns into numbers stay linear, and are coded."""
    names = list(covariates.columns)
    used = names if formula is None else select(formula_columns(formula), names)
    if isinstance(acceleration, dict):
        stated = {_column_meant(key, names): law for key, law in acceleration.items()}
        unknown = [name for name in stated if name not in covariates.columns]
        if unknown:
            raise ValueError(f"acceleration: {unknown} are not among the columns used, {used}.")
        return {name: as_law(stated.get(name, "linear")) for name in used}
    law = as_law(acceleration)
    wrapped = re.findall(r"\bC\(\s*`?([^,)`]+)", formula or "")

    def applies(name: str) -> bool:
        column = covariates.columns[name]
        words = isinstance(column, pd.Categorical) and any(isinstance(c, str) for c in column.categories)
        return isinstance(law, Levels) or not (words or name in wrapped)

    laws = {name: law if applies(name) else Linear() for name in used}
    if used and type(law) is not Linear and law not in laws.values():
        raise ValueError(f"acceleration: {law!r} needs a numeric column, but {used} hold categories.")
    return laws


def warn_of_several_temperatures(acceleration: Any, laws: dict[str, Law]) -> None:
    """Warn if one law of temperature, given for no column in particular, falls on several."""
    heated = [name for name, law in laws.items() if isinstance(law, Arrhenius)]
    if len(heated) > 1 and not isinstance(acceleration, dict):
        law = laws[heated[0]]
        warn(
            f"acceleration: the one law {law!r} reads each of the columns {heated} as a temperature. Give a "
            f"dict with a law for each stress, as in {{temperature column: {law!r}, voltage column: "
            "'power'}; columns that it leaves out are linear.",
            DataWarning,
        )


class Design:
    """The columns of one cause's log time scale.

    Attributes
    ----------
    terms : list
        A label for each column of the matrix.
    groups : list of str
        For each of those, the column of X or the formula's term that it belongs to.
    n_base : int
        How many leading terms play the intercept's part: 1, or the number of levels.
    absent : tuple
        Pairs of a column and a declared category that the fitted rows lack.
    """

    absent: tuple[tuple[str, Any], ...] = ()
    _mixes_rows = False
    #: Whether the formula asks for no intercept. The matrix has one in any case.
    removes_intercept = False

    def __init__(
        self, laws: dict[str, Law], categories: dict[str, list[Any]], formula: str | None = None
    ) -> None:
        self.laws, self.categories, self.formula = laws, categories, formula
        self._formula: Formula | None = None
        self._leading = next((n for n, law in laws.items() if isinstance(law, Levels) and not formula), None)
        self.terms: list[Any] = (
            list(categories[self._leading]) if self._leading else [INTERCEPT if laws else ""]
        )
        self.n_base = len(self.terms)
        self.groups = [self._leading or INTERCEPT] * self.n_base
        for name in laws:
            if name != self._leading:
                coded = [f"{name}[T.{c}]" for c in categories.get(name, [])[1:]]
                self.terms += coded if name in categories else [term_label(name)]
                self.groups += [term_label(name)] * (len(self.terms) - len(self.groups))

    @classmethod
    def learn(cls, covariates: Covariates, laws: dict[str, Law], formula: str | None = None) -> Design:
        """Learn the categories, and any state that a formula has, from the data."""
        categories = {}
        for name, law in laws.items():
            column = covariates.columns[name]
            if isinstance(column, pd.Categorical) and type(law) in (Linear, Levels):
                categories[name] = list(column.categories)
            elif isinstance(law, Levels):
                categories[name] = [labels.tidy(level) for level in np.unique(column)]
            if name in categories:
                remedy = (
                    "Drop the column if it is an identifier, merge its rare values, or use it as a number."
                )
                what = f"distinct levels in column {name!r}"
                limits.enforce(len(categories[name]), limits.CATEGORIES, "X", what, remedy)
            physical = any(type(other) not in (Linear, Levels) for other in laws.values())
            if physical and len(categories.get(name, ())) == 1 and not isinstance(law, Levels):
                raise ValueError(f"X: column {name!r} is constant, so its effect has no estimate. Drop it.")
        design = cls(laws, categories, formula)
        design.absent = tuple(pair for pair in covariates.absent if type(laws.get(pair[0])) is Linear)
        if formula is not None:
            design._bind_formula(formula, covariates)
        limits.enforce(len(design.terms), limits.TERMS, "X", "terms", "Use fewer columns or categories.")
        return design

    def _bind_formula(self, formula: str, rows: Covariates, coding: dict[str, Any] | None = None) -> None:
        columns = self._transformed(rows, check=False)[0]
        self._formula = bound = Formula(formula, columns)
        terms, whole = bound.learn(columns, rows.n_rows, coding)
        self.terms = list(terms) if len(terms) > 1 else [""]
        self.groups, self.removes_intercept = bound.groups, not bound.has_intercept

        def code(chosen: Array) -> Array:
            return bound.matrix({n: c[chosen] for n, c in columns.items()}, chosen.size)

        if coding is None:
            self._mixes_rows = mixes_rows(formula, whole, code)

    def dump(self) -> dict[str, Any]:
        """Return the coding as plain values, among which is no row."""
        stored = {name: getattr(self, name) for name in ("laws", "categories", "formula", "absent")}
        coding = None if self._formula is None else self._formula.coding
        return stored | {"coding": coding, "mixes_rows": self._mixes_rows}

    @classmethod
    def restore(cls, stored: dict[str, Any], row: Covariates) -> Design:
        """Invert `dump`. ``row`` is any row that the design can code."""
        design = cls(stored["laws"], stored["categories"], stored["formula"])
        design.absent, design._mixes_rows = stored["absent"], stored["mixes_rows"]
        if design.formula is not None:
            design._bind_formula(design.formula, row, stored["coding"])
        return design

    def _warn_of_formula(self, check: bool) -> None:
        if check and self._mixes_rows:
            warn(
                f"formula: {self.formula!r} codes a row by way of the other rows, so a prediction depends on "
                "what is predicted with it. Use center(x) or scale(x), which remember the fit, or compute "
                "the column beforehand.",
                DataWarning,
            )

    @property
    def natural(self) -> bool:
        """Whether the base terms are scales, and not the log scale's intercept."""
        return self.terms[0] != INTERCEPT

    def matrix(self, covariates: Covariates, check: bool = True) -> tuple[Array, Array | float]:
        """Return the matrix and the offset for these rows; a constant design has a single row."""
        self._warn_of_formula(check)
        if not self.laws:
            return np.ones((1, 1)), 0.0
        columns, offset = self._transformed(covariates, check)
        if self._formula is not None:
            matrix = self._formula.matrix(columns, covariates.n_rows)
            finite = np.asarray(np.isfinite(matrix).all(axis=1))
            refuse("formula", ~finite, "not finite", "Check its logs and ratios.")
            return matrix, offset
        parts: list[Any] = [1.0]
        if self._leading:
            parts = [columns[self._leading].codes == level for level in range(self.n_base)]
        for name, column in columns.items():
            if name != self._leading:
                coded = name in self.categories
                parts += [column.codes == c for c in range(1, len(column.categories))] if coded else [column]
        matrix = np.empty((covariates.n_rows, len(parts)), order="F")
        for j, part in enumerate(parts):
            matrix[:, j] = part
        return matrix, offset

    @quiet
    def _transformed(self, covariates: Covariates, check: bool) -> tuple[dict[str, Any], Array | float]:
        columns: dict[str, Any] = {}
        offset: Array | float = 0.0
        for name, law in self.laws.items():
            values = covariates.columns[name]
            if name in self.categories:
                columns[name] = self._recode(values, name)
                continue
            if isinstance(values, pd.Categorical):
                words = np.array([isinstance(c, str) for c in values.categories])[values.codes]
                refuse(f"X[{name!r}]", words, "not numeric", "This column is a stress, so it takes numbers.")
                values = np.asarray(values, dtype=float)
            columns[name] = law.transform(values)
            if columns[name] is not values:
                remedy = f"The {type(law).__name__} law needs a stress {law.domain_in_words}."
                refuse(f"X[{name!r}]", ~np.isfinite(columns[name]), "out of range", remedy)
            if check:
                law.warn_of_odd_values(values, name)
            offset = offset + law.offset(values)
        return columns, offset

    def _recode(self, values: Any, name: str) -> pd.Categorical:
        """Code a column by the fit's categories; a declared one that the fit lacked becomes the first."""
        categories = self.categories[name]
        codes, distinct = pd.factorize(values)
        absent = {labels.key(category) for column, category in self.absent if column == name}
        known = dict.fromkeys(absent, 0) | {labels.key(c): code for code, c in enumerate(categories)}
        mapped = np.array([known.get(labels.key(value), -1) for value in distinct], dtype=int)[codes]
        if (mapped < 0).any():
            advice = (
                "only an acceleration law can extrapolate to other levels"
                if isinstance(self.laws[name], Levels)
                else "to allow others, declare them in a categorical column before the fit"
            )
            fault = f"an unseen level, such as {labels.tidy(values[mapped < 0][0])!r}"
            refuse(f"X[{name!r}]", mapped < 0, fault, f"The fit knows {list(categories)}; {advice}.")
        if needed := [labels.tidy(value) for value in distinct if labels.key(value) in absent]:
            warn(
                f"X[{name!r}]: no fitted row had the categories {needed}, so their effect is unknown. They "
                f"get the answer of the reference level, {categories[0]!r}.",
                DataWarning,
            )
        return pd.Categorical.from_codes(mapped, pd.Index(categories, dtype=object))


def moments(matrix: Array, weights: Array) -> tuple[Array, Array]:
    """Return the weighted means of the columns and their covariance, reading the rows in blocks."""
    weights = weights[: len(matrix)]
    blocks = [slice(first, first + 32768) for first in range(0, len(matrix), 32768)]
    total, origin = weights.sum(), matrix[0]
    mean = origin + sum(np.ascontiguousarray(weights[b]) @ (matrix[b] - origin) for b in blocks) / total
    covariance = np.zeros((mean.size, mean.size))
    for block in blocks:
        centred = matrix[block] - mean
        covariance += (centred.T * weights[block]) @ centred
    return mean, covariance / total
