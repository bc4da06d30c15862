"""Columns whose effect the data cannot separate: constant ones, and those that follow from others."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..data.design import moments
from ..numerics import Array
from .regressions import Regression

# A column follows from the earlier ones if they leave less than this share of its variance.
_UNEXPLAINED = 1e-11


class Alias(NamedTuple):
    """A column that equals a combination of the others in the data: ``(row - mean) @ relation`` is 0."""

    position: int
    relation: Array

    @property
    def others(self) -> list[int]:
        """The columns from which it follows; none if it is constant."""
        return [int(j) for j in np.flatnonzero(self.relation) if j != self.position]


def _aliases(mean: Array, covariance: Array, estimated: Array, constant_only: bool) -> list[Alias]:
    """Go through the estimated columns in order; an earlier one is kept, and a later one gives way."""
    spread, unit = np.sqrt(np.diag(covariance)), np.eye(mean.size)
    constant = spread <= 1e-14 * np.abs(mean)
    found = [Alias(int(j), unit[j]) for j in np.flatnonzero(estimated & constant)]
    rest = np.flatnonzero(estimated & ~constant)
    if constant_only or rest.size < 2:
        return found
    # Gaussian elimination of the correlations; each row of `relations` is a column less its regression.
    left = covariance[np.ix_(rest, rest)] / np.outer(spread[rest], spread[rest])
    if np.linalg.eigvalsh(left)[0] >= _UNEXPLAINED:
        return found
    relations = np.eye(rest.size)
    for i, j in enumerate(rest):
        if left[i, i] < _UNEXPLAINED:
            relation = np.zeros(mean.size)
            relation[rest] = (
                np.where(np.abs(relations[i]) > 1e-7, relations[i], 0.0) * spread[j] / spread[rest]
            )
            found.append(Alias(int(j), relation))
            continue
        slopes = left[i + 1 :, i, None] / left[i, i]
        relations[i + 1 :] -= slopes * relations[i]
        left[i + 1 :] -= slopes * left[i]
    return sorted(found, key=lambda alias: alias.position)


def _refuse(terms: list[object], alias: Alias) -> None:
    if alias.others:
        involved = [terms[j] for j in (*alias.others, alias.position)]
        raise ValueError(
            f"X: the columns {involved} are collinear, so their effects cannot be told apart. Drop one of "
            "them, or fix its coefficient."
        )
    raise ValueError(
        f"X: column {terms[alias.position]!r} is constant: there is one stress level, and an acceleration "
        "law needs at least two. Drop the column to describe life at that level, or fix its coefficient."
    )


def find_aliases(
    regression: Regression, estimated: Array, stresses: Collection[str], penalised: bool
) -> list[Alias]:
    """Return the columns that get no effect. One of a stress under a law is an error instead.

    A penalty settles collinear columns by itself. ``stresses`` are the columns that a step test sets.
    """
    if regression.line is not None:
        terms, matrix = regression.design.terms, regression.line.matrix
        for alias in _aliases(*moments(matrix, np.ones(len(matrix))), np.arange(len(terms)) > 0, False):
            _refuse(terms, alias)
        return []
    position = np.arange(estimated.size)
    wanted = (estimated | (position < regression.n_base)) & (position > 0)
    found = _aliases(regression.mean, regression.covariance, wanted, penalised)
    for alias in found:
        for term in (regression.terms[j] for j in (alias.position, *alias.others)):
            if regression.is_physical(term) or set(regression.columns_of(term)) & set(stresses):
                _refuse(regression.terms, alias)
    return found


def rows_that_need(alias: Alias, regression: Regression, matrix: Array) -> Array:
    """Mark the rows of a design matrix that break the relation, and so need the missing effect."""
    gap = (matrix - regression.mean) @ alias.relation
    size = (np.abs(matrix) + np.abs(regression.mean)) @ np.abs(alias.relation)
    return np.abs(gap) > 1e-4 * regression.farthest[alias.position] + 1e-9 * size
