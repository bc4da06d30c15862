"""The likelihood of Cox margins under a copula, and its sparse derivatives (Chen 2010).

Cause k has H_k = L_k(t) exp(x b_k), where the baseline L_k jumps at each of its distinct failure times and
is taken after the jump. With g the copula's generator on the scale of H, a row with d_k failures among n
units adds

    sum over k of d_k (log jump_k + x b_k + log g'(H_k) - log g'(H)) - n H

and a late entry adds n H there. But for the log jumps, that is a function of each curve_k = log L_k + x b_k.
So in the *levels*, the values that the baselines take, a row touches one unknown of each cause, and a jump
touches two neighbours: their Hessian is sparse. Each level is measured relative to its present value.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU

from ...copulas import Copula
from ...model.derivatives.chain_rule import Outcomes, dependent_causes
from ...numerics import Array, quiet
from ...numerics.jet import Jet
from .failure_times import Point, at_risk
from .likelihood_interface import BaselineCovariance, CoxLikelihood, Quadratic, factor_positive

#: Stands for the log of a baseline before its first jump.
LOG_ZERO = -600.0
# Terms that are differentiated at a time.
_BLOCK = 16_384
# The relative increases of the jumps' curvature that are tried in turn, until the Hessian is definite.
_DAMPINGS = (0.0, 0.1, 0.5, 2.0, 10.0, 100.0, 1e4, 1e7)


@dataclass(frozen=True)
class JointLikelihood(CoxLikelihood):
    """The likelihood of the baselines and the effects together."""

    copula: Copula

    @cached_property
    def places(self) -> Array:
        """Each level's position in the order in which they end. Eliminating them so causes little fill."""
        grid, ends = self.grid, []
        for jumps in map(np.flatnonzero, grid.jumps):
            ends.append(
                np.minimum(np.append(jumps[1:], grid.times.size), grid.bounds[grid.strata[jumps] + 1])
            )
        return np.argsort(np.argsort(np.concatenate(ends), kind="stable")).astype(np.int32)

    def start(self) -> Point:
        """Return the Nelson-Aalen jumps, without effects."""
        steps = self.grid.failures / at_risk(self.grid, self.terms)
        return Point(np.log(steps[self.grid.jumps]), np.zeros(len(self.ridge)))

    @quiet
    def expand(self, point: Point) -> JointExpansion:
        """Evaluate the likelihood, with each term's derivatives in its curves."""
        terms, log_levels = self.terms, self.grid.log_levels(point.log_jumps)
        value = self.deaths @ point.log_jumps - point.effects @ self.ridge @ point.effects / 2
        curves = np.empty(terms.failures.shape)
        for k, (part, columns) in enumerate(zip(self.grid.parts, self.columns)):
            linear = terms.designs[k] @ point.effects[columns]
            value += terms.failures[k] @ linear
            curves[k] = np.where(self.begun[k], log_levels[part][self.slots[k] - 1] + linear, LOG_ZERO)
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
        return JointExpansion(self, point, log_levels, float(value), slopes, bends, coupling, shares)


class _Information(NamedTuple):
    """The blocks of minus the Hessian: the levels', with its factors; that across; and the effects'."""

    levels: sparse.csc_array
    factor: SuperLU
    cross: Array
    effects: Array


@dataclass(frozen=True)
class JointExpansion:
    """The likelihood at a point. Public members are as in `Expansion`.

    In its curves a term has the gradient ``slopes``, and the Hessian diag(bends) + coupling shares shares'.
    """

    likelihood: JointLikelihood
    point: Point
    log_levels: Array
    value: float
    slopes: Array
    bends: Array
    coupling: Array
    shares: Array

    @cached_property
    def to_jumps(self) -> sparse.csr_array:
        """The matrix that turns relative changes of the levels into those of the jumps."""
        log_jumps, grid = self.point.log_jumps, self.likelihood.grid
        before = -np.exp(self.log_levels[:-1] - log_jumps[1:])
        # A baseline's first jump has no level before it.
        firsts = np.concatenate([part.start + n[grid.bounds] for part, n in zip(grid.parts, grid.passed)])
        before[firsts[(firsts > 0) & (firsts < log_jumps.size)] - 1] = 0.0
        return sparse.diags_array([np.exp(self.log_levels - log_jumps), before], offsets=[0, -1]).tocsr()

    @cached_property
    def _level_slopes(self) -> Array:
        return np.concatenate([self.likelihood.sum_by_level(k, s) for k, s in enumerate(self.slopes)])

    def _gradient(self) -> tuple[Array, Array]:
        """Return the gradient in the levels, and in the effects."""
        likelihood, terms = self.likelihood, self.likelihood.terms
        effects = np.concatenate([(s + d) @ x for s, d, x in zip(self.slopes, terms.failures, terms.designs)])
        levels = self._level_slopes + likelihood.deaths @ self.to_jumps
        return levels, effects - likelihood.ridge @ self.point.effects

    def _jump_curvature(self) -> Array:
        """Return the curvature of each log jump: its failures, or those expected if they are more.

        The two agree at the maximum. Away from it, the larger keeps a nearly independent fit concave.
        """
        expected, grid = [], self.likelihood.grid
        for part, runs in zip(grid.parts, grid.baselines):
            middle = self.log_levels[part].mean()
            per_level = self._level_slopes[part] * np.exp(middle - self.log_levels[part])
            later = runs.accumulate(per_level, backwards=True)
            expected.append(-np.exp(self.point.log_jumps[part] - middle) * later)
        return np.fmax(self.likelihood.deaths, np.nan_to_num(np.concatenate(expected), posinf=0.0))

    def _curvature(self, k: int, other: int) -> Array:
        """Return minus each term's second derivative in two of its curves."""
        joint = -self.coupling * self.shares[k] * self.shares[other]
        return joint - self.bends[k] if k == other else joint

    @quiet
    def _information(self, damping: float) -> _Information | None:
        """Factor minus the Hessian; None if, with this much damping, the levels' part is not positive."""
        likelihood, grid, designs = self.likelihood, self.likelihood.grid, self.likelihood.terms.designs
        size, to_jumps = likelihood.deaths.size, self.to_jumps
        own, before = to_jumps.diagonal(), to_jumps.diagonal(-1)
        of_jumps = self._jump_curvature() * (1 + damping)
        diagonal = of_jumps * own**2 + np.append(of_jumps[1:] * before**2, 0.0) + self._level_slopes
        linked = np.flatnonzero(before)
        entries = [(linked, linked + 1, (of_jumps[1:] * own[1:] * before)[linked])]
        cross, effects = np.zeros((size, len(likelihood.ridge))), likelihood.ridge.copy()
        for k, (part, columns) in enumerate(zip(grid.parts, likelihood.columns)):
            for other in range(k, len(designs)):
                curvature, others = self._curvature(k, other), likelihood.columns[other]
                cross[part, others] = likelihood.by_level(k, curvature) @ designs[other]
                effects[columns, others] += designs[k].T @ (curvature[:, None] * designs[other])
                if other == k:
                    diagonal[part] += likelihood.sum_by_level(k, curvature)
                    continue
                cross[grid.parts[other], columns] = likelihood.by_level(other, curvature) @ designs[k]
                effects[others, columns] = effects[columns, others].T
                both = np.flatnonzero(grid.begun[k] & grid.begun[other])
                pair = [grid.parts[j].start + grid.passed[j, both] - 1 for j in (k, other)]
                entries.append((pair[0], pair[1], np.bincount(likelihood.terms.stage, curvature)[both]))
        first, second, values = (np.concatenate(part) for part in zip(*entries))
        places = likelihood.places
        first, second = places[first], places[second]
        positions = np.concatenate([places, first, second]), np.concatenate([places, second, first])
        levels = sparse.csc_array((np.concatenate([diagonal, values, values]), positions))
        factor = factor_positive(levels)
        if factor is None or not (np.isfinite(cross).all() and np.isfinite(effects).all()):
            return None
        return _Information(levels, factor, cross, effects)

    def _solve(self, factor: SuperLU, right: Array) -> Array:
        """Solve with the levels' own block, which is factored in the order of `JointLikelihood.places`."""
        ordered = np.empty(right.shape, order="F")
        ordered[self.likelihood.places] = right
        return factor.solve(ordered)[self.likelihood.places] if right.size else ordered

    def quadratic(self) -> Quadratic | None:
        """Return the model on which a Newton step is taken."""
        for damping in _DAMPINGS:
            if (information := self._information(damping)) is not None:
                break
        else:
            return None
        by_levels, by_effects = self._gradient()
        response = -self._solve(information.factor, information.cross)
        levels = self._solve(information.factor, by_levels)
        return Quadratic(
            by_effects + by_levels @ response,
            information.effects + information.cross.T @ response,  # the Schur complement
            float(by_levels @ levels),
            bool(damping),
            lambda step: self.to_jumps @ (levels + response @ step),
        )

    def baseline_covariance(self) -> BaselineCovariance:
        """Return the uncertainty of the baselines."""
        information = self._information(0.0)
        assert information is not None  # the search ended on it
        response = self.to_jumps @ -self._solve(information.factor, information.cross)
        to_jumps = self.to_jumps[:, np.argsort(self.likelihood.places)]
        return BaselineCovariance(response, to_jumps, information.levels)

    def _baseline_scores(self, jumps: Array) -> Array:
        """Return each term's derivative along some changes of the log jumps, which are columns."""
        likelihood, grid = self.likelihood, self.likelihood.grid
        result = np.zeros((likelihood.terms.stage.size, jumps.shape[1]))
        for k, (part, runs) in enumerate(zip(grid.parts, grid.baselines)):
            middle = self.log_levels[part].mean()
            levels = runs.accumulate(jumps[part] * np.exp(self.point.log_jumps[part] - middle)[:, None])
            levels *= np.exp(middle - self.log_levels[part])[:, None]
            result += likelihood.by_level(k, self.slopes[k]).T @ levels
            result += likelihood.by_level(k, likelihood.terms.failures[k]).T @ jumps[part]
        return result

    def effect_scores(self, baseline: BaselineCovariance) -> Array:
        """Return each term's score for the effects."""
        terms = self.likelihood.terms
        direct = [(s + d)[:, None] * x for s, d, x in zip(self.slopes, terms.failures, terms.designs)]
        return np.hstack(direct) + self._baseline_scores(baseline.response)

    def baseline_influences(self, baseline: BaselineCovariance, gradients: Array) -> Array:
        """Return each term's influence on some answers, at fixed effects."""
        return self._baseline_scores(baseline.to_jumps @ baseline.solve(gradients))

    def missed_shares(self) -> Array:
        """Return the share of each time's jumps that a tied failure does not meet."""
        grid, jumps = self.likelihood.grid, np.zeros(self.likelihood.grid.failures.shape)
        jumps[grid.jumps] = np.exp(self.point.log_jumps)
        time = (
            np.cumsum((np.diff(grid.times, prepend=-1.0) != 0) | (np.diff(grid.strata, prepend=0) != 0)) - 1
        )
        counts = np.bincount(time)
        left = (np.arange(time.size) - (np.cumsum(counts) - counts)[time]) / counts[time]
        shares = [np.bincount(time, own * left) / np.maximum(np.bincount(time, own), 1e-300) for own in jumps]
        return np.array(shares)[:, time]
