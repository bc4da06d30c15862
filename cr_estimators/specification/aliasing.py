"""Columns whose effect the data cannot separate: constant ones, and those that follow from others."""

from __future__ import annotations

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..data.regressors.design import moments
from ..numerics import Array
from .regressions import Regression

# A column follows from the earlier ones if they leave less than this share of its variance.
_UNEXPLAINED = 1e-11


class Alias(NamedTuple):
    """A column that equals a combination of the others in the data: ``(row - mean) @ relation`` is 0."""

    position: int
    relation: Array
    #: Whether it only completes a set that adds up to 1, as one-hot columns and the basis of ``cr()`` do. It
    #: is then the set's reference, and no prediction depends on which column that is.
    is_reference: bool = False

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


def _completes_a_set(alias: Alias, regression: Regression) -> bool:
    """Tell whether the related columns add up to 1, or are one-hot columns that were rescaled."""
    if not alias.others:
        return False
    members = [alias.position, *alias.others]
    factors, matrix = alias.relation[members], regression.rows.matrix[:, members]
    if np.allclose(factors, 1.0) and np.isclose(regression.mean[members].sum(), 1.0):
        return True
    high = matrix == matrix.max(axis=0)
    two_valued = (high | (matrix == matrix.min(axis=0))).all()
    return bool(two_valued and (high.sum(axis=1) == 1).all())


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
        groups = {regression.design.groups[j] for j in (alias.position, *alias.others)}
        if len(groups) == 1 and _completes_a_set(alias, regression):
            continue
        for term in (regression.terms[j] for j in (alias.position, *alias.others)):
            if regression.is_physical(term) or set(regression.columns_of(term)) & set(stresses):
                _refuse(regression.terms, alias)
    return [alias._replace(is_reference=_completes_a_set(alias, regression)) for alias in found]


def rows_that_need(alias: Alias, regression: Regression, matrix: Array) -> Array:
    """Mark the rows of a design matrix that break the relation, and so need the missing effect."""
    gap = (matrix - regression.mean) @ alias.relation
    size = (np.abs(matrix) + np.abs(regression.mean)) @ np.abs(alias.relation)
    return np.abs(gap) > 1e-4 * regression.farthest[alias.position] + 1e-9 * size
