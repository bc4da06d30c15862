"""From columns to the matrix that drives a cause's log time scale. The coding is kept for prediction."""

from __future__ import annotations

import re
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..numerics import Array, quiet
from ..stress import Law, Levels, Linear, as_law
from . import labels
from .columns import refuse
from .covariates import Covariates

INTERCEPT = "Intercept"


def formula_columns(formula: str) -> set[str]:
    """Return every name that a formula mentions; some of them are columns."""
    if not isinstance(formula, str):
        raise ValueError(f"formula: give text such as 'temperature + C(batch)', not {formula!r}.")
    quoted = re.findall(r"`([^`]*)`|Q\(['\"]([^'\"]*)['\"]\)", formula)
    words = re.findall(r"[^\W\d][\w.]*", formula)
    return {*words, *(word.split(".")[0] for word in words), *(a or b for a, b in quoted)}


def assign_laws(acceleration: Any, covariates: Covariates, formula: str | None = None) -> dict[str, Law]:
    """Give each used column its law. Categories that no law turns into numbers stay linear, and are coded."""
    used = [n for n in covariates.columns if formula is None or n in formula_columns(formula)]
    if isinstance(acceleration, dict):
        stated = {
            str(n) if covariates.named or isinstance(n, str) else f"x{n}": v for n, v in acceleration.items()
        }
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


class Design:
    """The columns of one cause's log time scale.

    Attributes
    ----------
    terms : list
        A label for each column of the matrix.
    n_base : int
        How many leading terms play the intercept's part: 1, or the number of levels.
    """

    def __init__(
        self, laws: dict[str, Law], categories: dict[str, list[Any]], formula: str | None = None
    ) -> None:
        self.laws, self.categories, self.formula = laws, categories, formula
        self._spec: Any = None
        self._leading = next((n for n, law in laws.items() if isinstance(law, Levels) and not formula), None)
        self.terms: list[Any] = (
            list(categories[self._leading]) if self._leading else [INTERCEPT if laws else ""]
        )
        self.n_base = len(self.terms)
        for name in laws:
            if name != self._leading:
                self.terms += (
                    [f"{name}[T.{c}]" for c in categories[name][1:]] if name in categories else [name]
                )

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
            if len(categories.get(name, ())) > 200:
                raise ValueError(
                    f"X: column {name!r} has {len(categories[name])} distinct levels, too many for a free "
                    "effect each. Drop it if it is an identifier, or give it a law."
                )
            if len(categories.get(name, "..")) == 1 and not isinstance(law, Levels):
                raise ValueError(f"X: column {name!r} is constant, so its effect has no estimate. Drop it.")
        design = cls(laws, categories, formula)
        if formula is not None:
            matrix = design._evaluate(design._transformed(covariates, check=False)[0], covariates.n_rows)
            design._spec = matrix.model_spec
            design.terms = list(matrix.columns) if matrix.shape[1] > 1 else [""]
        return design

    @property
    def natural(self) -> bool:
        """Whether the base terms are scales, and not the log scale's intercept."""
        return self.terms[0] != INTERCEPT

    def matrix(self, covariates: Covariates, check: bool = True) -> tuple[Array, Array | float]:
        """Return the matrix and the offset for these rows; a constant design has a single row."""
        if not self.laws:
            return np.ones((1, 1)), 0.0
        columns, offset = self._transformed(covariates, check)
        if self.formula is not None:
            matrix = self._evaluate(columns, covariates.n_rows).to_numpy(dtype=float)
            refuse("formula", ~np.isfinite(matrix).all(axis=1), "not finite", "Check its logs and ratios.")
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
                columns[name] = _recode(values, self.categories[name], name)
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

    def _evaluate(self, columns: dict[str, Any], n_rows: int) -> Any:
        import formulaic
        from formulaic.errors import DataMismatchWarning, FormulaicError

        frame = pd.DataFrame(columns, index=pd.RangeIndex(n_rows))
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            try:
                if self._spec is not None:
                    return self._spec.get_model_matrix(frame)
                if "~" in str(self.formula):
                    raise FormulaicError("give its right-hand side only, without '~'")
                return formulaic.model_matrix(f"{self.formula} + 1", frame, context={}, na_action="ignore")
            except (FormulaicError, DataMismatchWarning, SyntaxError) as error:
                raise ValueError(
                    f"formula: {self.formula!r} fails on the columns {list(columns)}: {error}"
                ) from None


def _recode(values: Any, categories: Sequence[Any], name: str) -> pd.Categorical:
    codes, distinct = pd.factorize(values)
    known = {labels.key(category): code for code, category in enumerate(categories)}
    mapped = np.array([known.get(labels.key(value), -1) for value in distinct])[codes]
    if (mapped < 0).any():
        remedy = (
            f"The fit knows {list(categories)}; only an acceleration law can extrapolate to other levels."
        )
        refuse(
            f"X[{name!r}]",
            mapped < 0,
            f"an unseen level, such as {labels.tidy(values[mapped < 0][0])!r}",
            remedy,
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


def check_rank(terms: Sequence[Any], mean: Array, covariance: Array, n_base: int, penalised: bool) -> None:
    """Refuse columns whose effects the data cannot separate; the first base term is left out."""
    spread = np.sqrt(np.diag(covariance))
    for j in range(n_base, len(terms)):
        if spread[j] <= 1e-14 * abs(mean[j]):
            raise ValueError(
                f"X: column {terms[j]!r} is constant: there is one stress level, and an acceleration law "
                "needs at least two. Drop the column to describe life at that level, or fix its "
                "coefficient."
            )
    if penalised or len(terms) < 3:
        return
    values, vectors = np.linalg.eigh(covariance[1:, 1:] / np.outer(spread[1:], spread[1:]))
    if values[0] < 1e-11:
        involved = [terms[j + 1] for j in np.flatnonzero(np.abs(vectors[:, 0]) > 1e-4).tolist()]
        raise ValueError(
            f"X: the columns {involved} are collinear, so their effects cannot be told apart. Drop one of "
            "them, or set a penalizer."
        )
