"""The likelihood of Cox margins under a copula, and its sparse derivatives.

Cause k has H_k = L_k(t) exp(x b_k), where the baseline L_k jumps at each of its distinct failure times and
is taken after the jump. With g the copula's generator on the scale of H, a row with d_k failures among n
units adds

    sum over k of d_k (log jump_k + x b_k + log g'(H_k) - log g'(H)) - n H

and a late entry adds n H there. But for the log jumps, that is a function of each curve_k = log L_k + x b_k.
So in the *levels*, the values that the baselines take, a row touches one unknown of each cause, and a jump
touches two neighbours: their Hessian is sparse. Each level is measured relative to its present value.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from ...copulas import Copula
from ...model.chain_rule import Outcomes, dependent_causes
from ...numerics import Array, quiet
from ...numerics.jet import Jet

#: Stands for the log of a baseline before its first jump.
LOG_ZERO = -600.0
_BLOCK = 16_384


@dataclass(frozen=True)
class Grid:
    """The distinct failure times, and each cause's failures at them, shape (causes, times).

    A *stage* is the number of these times that have passed. Jumps and levels are listed cause by cause.
    """

    times: Array
    failures: Array

    def stage(self, times: Array) -> Array:
        """Return the stage at some times."""
        return np.searchsorted(self.times, times, side="right")

    @cached_property
    def jumps(self) -> Array:
        """Mark where each cause jumps."""
        return self.failures > 0

    @cached_property
    def passed(self) -> Array:
        """The number of each cause's jumps by each stage, shape (causes, 1 + times)."""
        return np.cumsum(np.pad(self.jumps, ((0, 0), (1, 0))), axis=1)

    @cached_property
    def parts(self) -> list[slice]:
        """Where each cause's jumps lie in the list of all."""
        return consecutive(self.passed[:, -1].tolist())

    @cached_property
    def places(self) -> Array:
        """Each level's position in the order in which they end. Eliminating them so causes little fill."""
        ends = [np.append(np.flatnonzero(own)[1:], own.size) for own in self.jumps]
        return np.argsort(np.argsort(np.concatenate(ends), kind="stable")).astype(np.int32)

    def log_levels(self, log_jumps: Array) -> Array:
        """Accumulate each cause's jumps."""
        return np.concatenate([np.logaddexp.accumulate(log_jumps[part]) for part in self.parts])


def consecutive(sizes: Sequence[int]) -> list[slice]:
    """Return slices of these sizes, one after another."""
    return [slice(int(end) - size, int(end)) for size, end in zip(sizes, np.cumsum(sizes))]


@dataclass(frozen=True)
class Terms:
    """The exits and late entries, in order of stage. An entry is an exit of a negative number of units."""

    stage: Array
    units: Array
    #: Shape (causes, terms).
    failures: Array
    #: Each cause's design matrix.
    designs: Sequence[Array]
    #: The row of the sample that each term belongs to.
    rows: Array


class Point(NamedTuple):
    """The logs of the baselines' jumps, and the effects."""

    log_jumps: Array
    effects: Array


@dataclass(frozen=True)
class CoxLikelihood:
    """The log-likelihood, less half of ``effects @ ridge @ effects``. ``copula`` is None for independence."""

    grid: Grid
    terms: Terms
    copula: Copula | None
    ridge: Array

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
        return self.grid.passed[:, self.terms.stage]

    @cached_property
    def _first_terms(self) -> list[Array]:
        """For each cause, the first term that touches each level, and then the number of terms."""
        return [np.searchsorted(slots, np.arange(1, slots[-1] + 2)) for slots in self.slots]

    def by_level(self, k: int, values: Array) -> sparse.csr_array:
        """Return the matrix that sums over the terms of each level of cause k, weighted by ``values``."""
        first = self._first_terms[k]
        parts = values[first[0] :], np.arange(first[0], values.size), first - first[0]
        return sparse.csr_array(parts, shape=(first.size - 1, values.size))

    def sum_by_level(self, k: int, values: Array) -> Array:
        """Sum over the terms of each level of cause k."""
        return np.bincount(self.slots[k], values)[1:]

    def start(self) -> Point:
        """Return the Nelson-Aalen jumps, without effects."""
        leaving = np.bincount(self.terms.stage, self.terms.units, self.grid.times.size + 1)
        at_risk = np.maximum(np.cumsum(leaving[::-1])[::-1][1:], self.grid.failures.sum(axis=0))
        return Point(np.log((self.grid.failures / at_risk)[self.grid.jumps]), np.zeros(len(self.ridge)))

    @quiet
    def expand(self, point: Point) -> Expansion:
        """Evaluate the likelihood, with each term's derivatives in its curves."""
        terms, log_levels = self.terms, self.grid.log_levels(point.log_jumps)
        value = self.deaths @ point.log_jumps - point.effects @ self.ridge @ point.effects / 2
        curves = np.empty(terms.failures.shape)
        for k, (part, columns) in enumerate(zip(self.grid.parts, self.columns)):
            linear = terms.designs[k] @ point.effects[columns]
            value += terms.failures[k] @ linear
            curves[k] = np.where(self.slots[k] > 0, log_levels[part][self.slots[k] - 1] + linear, LOG_ZERO)
        if self.copula is None:
            slopes = -terms.units * np.exp(curves)
            return Expansion(self, point, log_levels, float(value + slopes.sum()), slopes, slopes)
        slopes, bends, shares = (np.empty(curves.shape) for _ in range(3))
        coupling, strength = np.empty(terms.stage.size), self.copula.fixed_strength(len(curves))
        for first in range(0, terms.stage.size, _BLOCK):
            block = slice(first, first + _BLOCK)
            failures = terms.failures[:, block]
            rows = Outcomes(np.zeros(1), terms.units[block], failures.sum(axis=0), failures, None)
            # In the words of `chain_rule`, a slope is log jump + x b - curve; the first two are added above.
            margins = [(Jet.variable(c, k), Jet(-c, {k: -1.0}, {})) for k, c in enumerate(curves[:, block])]
            found = dependent_causes(rows, margins, self.copula, strength, len(curves))
            value += found.jet.value.sum()
            coupling[block], joined = found.outer_products[0]
            for k in range(len(curves)):
                slopes[k, block], bends[k, block] = found.jet.gradient[k], found.jet.hessian[k, k]
                shares[k, block] = joined[k]
        return Expansion(self, point, log_levels, float(value), slopes, bends, coupling, shares)


@dataclass(frozen=True)
class Expansion:
    """The likelihood at a point.

    In its curves a term has the gradient ``slopes``, and the Hessian diag(bends) + coupling shares shares'.
    """

    likelihood: CoxLikelihood
    point: Point
    log_levels: Array
    value: float
    slopes: Array
    bends: Array
    coupling: Array | None = None
    shares: Array | None = None

    @cached_property
    def to_jumps(self) -> sparse.csr_array:
        """The matrix that turns relative changes of the levels into those of the jumps."""
        log_jumps = self.point.log_jumps
        before = -np.exp(self.log_levels[:-1] - log_jumps[1:])
        before[[part.stop - 1 for part in self.likelihood.grid.parts[:-1]]] = 0.0
        return sparse.diags_array([np.exp(self.log_levels - log_jumps), before], offsets=[0, -1]).tocsr()

    @cached_property
    def _level_slopes(self) -> Array:
        return np.concatenate([self.likelihood.sum_by_level(k, s) for k, s in enumerate(self.slopes)])

    def gradient(self) -> tuple[Array, Array]:
        """Return the gradient in the levels, and in the effects."""
        likelihood, terms = self.likelihood, self.likelihood.terms
        effects = np.concatenate([(s + d) @ x for s, d, x in zip(self.slopes, terms.failures, terms.designs)])
        levels = self._level_slopes + likelihood.deaths @ self.to_jumps
        return levels, effects - likelihood.ridge @ self.point.effects

    def _stiffness(self) -> Array:
        """Return the curvature of each log jump: its failures, or those expected if they are more.

        The two agree at the maximum. Away from it, the larger keeps an independent fit concave.
        """
        expected = []
        for part in self.likelihood.grid.parts:
            middle = self.log_levels[part].mean()
            per_level = self._level_slopes[part] * np.exp(middle - self.log_levels[part])
            expected.append(-np.exp(self.point.log_jumps[part] - middle) * np.cumsum(per_level[::-1])[::-1])
        return np.fmax(self.likelihood.deaths, np.nan_to_num(np.concatenate(expected), posinf=0.0))

    def _curvature(self, k: int, other: int) -> Array:
        """Return minus each term's second derivative in two of its curves."""
        if self.coupling is None or self.shares is None:
            return -self.bends[k]
        joint = -self.coupling * self.shares[k] * self.shares[other]
        return joint - self.bends[k] if k == other else joint

    @quiet
    def information(self, damping: float = 0.0) -> Information | None:
        """Factor minus the Hessian; None if, with this much damping, the levels' part is not positive."""
        likelihood, grid, designs = self.likelihood, self.likelihood.grid, self.likelihood.terms.designs
        size, to_jumps = likelihood.deaths.size, self.to_jumps
        own, before = to_jumps.diagonal(), to_jumps.diagonal(-1)
        stiffness = self._stiffness() * (1 + damping)
        diagonal = stiffness * own**2 + np.append(stiffness[1:] * before**2, 0.0) + self._level_slopes
        linked = np.flatnonzero(before)
        entries = [(linked, linked + 1, (stiffness[1:] * own[1:] * before)[linked])]
        cross, effects = np.zeros((size, len(likelihood.ridge))), likelihood.ridge.copy()
        for k, (part, columns) in enumerate(zip(grid.parts, likelihood.columns)):
            for other in [k] if self.coupling is None else range(k, len(designs)):
                curvature, others = self._curvature(k, other), likelihood.columns[other]
                cross[part, others] = likelihood.by_level(k, curvature) @ designs[other]
                effects[columns, others] += designs[k].T @ (curvature[:, None] * designs[other])
                if other == k:
                    diagonal[part] += likelihood.sum_by_level(k, curvature)
                    continue
                cross[grid.parts[other], columns] = likelihood.by_level(other, curvature) @ designs[k]
                effects[others, columns] = effects[columns, others].T
                both = np.flatnonzero(grid.passed[k] * grid.passed[other])
                pair = [grid.parts[j].start + grid.passed[j, both] - 1 for j in (k, other)]
                entries.append((pair[0], pair[1], np.bincount(likelihood.terms.stage, curvature)[both]))
        factor = _factor(diagonal, entries, grid.places)
        if factor is None or not (np.isfinite(cross).all() and np.isfinite(effects).all()):
            return None
        return Information(factor, grid.places, cross, effects)

    def scores(self, levels: Array, effects: Array) -> Array:
        """Return each term's derivative along some directions, which are the columns of both arguments."""
        likelihood, terms, jumps = self.likelihood, self.likelihood.terms, self.to_jumps @ levels
        result = np.zeros((terms.stage.size, levels.shape[1]))
        for k, (part, columns) in enumerate(zip(likelihood.grid.parts, likelihood.columns)):
            result += likelihood.by_level(k, self.slopes[k]).T @ levels[part]
            result += likelihood.by_level(k, terms.failures[k]).T @ jumps[part]
            result += (self.slopes[k] + terms.failures[k])[:, None] * (terms.designs[k] @ effects[columns])
        return result


def _factor(diagonal: Array, entries: Sequence[tuple[Array, Array, Array]], places: Array) -> SuperLU | None:
    """Factor a symmetric matrix without pivoting, given its entries on one side; None unless positive."""
    first, second, values = (np.concatenate(part) for part in zip(*entries))
    if not (np.isfinite(diagonal).all() and np.isfinite(values).all()):
        return None
    first, second = places[first], places[second]
    positions = np.concatenate([places, first, second]), np.concatenate([places, second, first])
    matrix = sparse.csc_array((np.concatenate([diagonal, values, values]), positions))
    try:
        factor = splu(matrix, "NATURAL", 0.0, relax=1, panel_size=1, options={"SymmetricMode": True})
    except RuntimeError:  # exactly singular
        return None
    return factor if (factor.U.diagonal() > 0).all() else None


class Information:
    """Minus the Hessian, with the levels eliminated.

    Attributes
    ----------
    response : ndarray of shape (levels, effects)
        How the best levels move with the effects.
    profiled : ndarray of shape (effects, effects)
        The Schur complement, which is the information of the effects.
    """

    def __init__(self, factor: SuperLU, places: Array, cross: Array, effects: Array) -> None:
        self._factor, self._places = factor, places
        self.response = -self.solve_levels(cross)
        self.profiled = effects + cross.T @ self.response

    def solve_levels(self, right: Array) -> Array:
        """Solve with the levels' own block."""
        ordered = np.empty(right.shape, order="F")
        ordered[self._places] = right
        return self._factor.solve(ordered)[self._places] if right.size else ordered
