"""What the search and the variances need of a Cox likelihood.

There are two: `PartialLikelihood` for independent causes, whose baselines have a closed form, and
`JointLikelihood` under a copula, where the baselines are searched for with the effects.
"""

from __future__ import annotations

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...numerics import Array
from .failure_times import Grid, Point, Terms, consecutive


def factor_positive(matrix: sparse.csc_array) -> SuperLU | None:
    """Factor a symmetric matrix in its own order, without pivoting; None unless it is positive definite."""
    if not np.isfinite(matrix.data).all():
        return None
    try:
        factor = splu(matrix, "NATURAL", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    return factor if (factor.U.diagonal() > 0).all() else None


@dataclass(frozen=True)
class BaselineCovariance:
    """The uncertainty of the log jumps. It holds nothing about single rows.

    With the effects held fixed, their covariance is ``to_jumps @ inverse(information) @ to_jumps.T``.
    """

    #: How the best log jumps move with the effects, shape (jumps, effects).
    response: Array
    to_jumps: sparse.csr_array
    information: sparse.csc_array

    @cached_property
    def _factor(self) -> SuperLU:
        factor = factor_positive(self.information)
        assert factor is not None  # the search ended on it
        return factor

    @cached_property
    def _from_jumps(self) -> sparse.csc_array:
        return self.to_jumps.T

    def solve(self, gradients: Array) -> Array:
        """Return ``inverse(information) @ to_jumps.T @ gradients``, for gradients that are columns."""
        return self._factor.solve(self._from_jumps @ gradients)


class Quadratic(NamedTuple):
    """The likelihood to second order in the effects, with the baselines at their best."""

    gradient: Array
    information: Array
    #: Twice the rise that moving the baselines alone would bring.
    baseline_gain: float
    #: Whether the baselines' curvature had to be increased, which it never is at a maximum.
    damped: bool
    #: Gives the step in the log jumps that goes with a step in the effects.
    follow: Callable[[Array], Array]


class Expansion(Protocol):
    """A likelihood at a point."""

    @property
    def value(self) -> float:
        """The penalised log-likelihood."""

    @property
    def point(self) -> Point:
        """Where it is taken."""

    def quadratic(self) -> Quadratic | None:
        """Return the model on which a Newton step is taken; None if the derivatives are not finite."""

    def baseline_covariance(self) -> BaselineCovariance:
        """Return the uncertainty of the baselines, at a maximum."""

    def effect_scores(self, baseline: BaselineCovariance) -> Array:
        """Return each term's score for the effects, with the baselines following them."""

    def baseline_influences(self, baseline: BaselineCovariance, gradients: Array) -> Array:
        """Return each term's influence, at fixed effects, on some answers.

        Their gradients in the log jumps are the columns of ``gradients``.
        """

    def missed_shares(self) -> Array:
        """Return the share of each time's jumps that a tied failure does not meet, shape (causes, times)."""


@dataclass(frozen=True)
class CoxLikelihood:
    """A log-likelihood, less half of ``effects @ ridge @ effects``."""

    grid: Grid
    terms: Terms
    ridge: Array

    def start(self) -> Point:
        """Return the point at which a search begins."""
        raise NotImplementedError

    def expand(self, point: Point) -> Expansion:
        """Evaluate the likelihood."""
        raise NotImplementedError

    @cached_property
    def columns(self) -> list[slice]:
        """Where each cause's effects lie in the list of all."""
        return consecutive([design.shape[1] for design in self.terms.designs])

    @cached_property
    def deaths(self) -> Array:
        """The failures at each jump."""
        return self.grid.failures[self.grid.jumps]

    @cached_property
    def slots(self) -> Array:
        """For each cause and term, the number of jumps that have passed."""
        return self.grid.passed.take(self.terms.stage, axis=1)

    @cached_property
    def begun(self) -> Array:
        """For each cause, mark the terms that have met a jump of their own stratum."""
        return self.grid.begun.take(self.terms.stage, axis=1)

    @cached_property
    def _members(self) -> list[sparse.csr_array]:
        """For each cause, a matrix that marks the terms that touch each level."""
        matrices = []
        for end in (np.cumsum(np.bincount(slots), dtype=np.int32) for slots in self.slots):
            parts = np.ones(end[-1] - end[0]), np.arange(end[0], end[-1], dtype=np.int32), end - end[0]
            matrices.append(sparse.csr_array(parts, shape=(end.size - 1, end[-1])))
        return matrices

    def by_level(self, k: int, values: Array) -> sparse.csr_array:
        """Return the matrix that sums over the terms of each level of cause k, weighted by ``values``."""
        matrix = copy.copy(self._members[k])  # building one takes longer than using it, in a small fit
        matrix.data = np.ascontiguousarray(values[values.size - matrix.data.size :], dtype=float)
        return matrix

    def sum_by_level(self, k: int, values: Array) -> Array:
        """Sum over the terms of each level of cause k."""
        return np.bincount(self.slots[k], values)[1:]
