"""Cox's partial likelihood, for independent causes. Each cause is fitted by itself.

At a time with failures of weight W, let S be the sum of exp(x b) over the units at risk, and D that over the
units that fail. The time is split into m sub-steps, and in the j-th, from 0, the risk set has the sum
S - (j / m) D. Each sub-step adds -(W / m) log(that sum) to the log-likelihood, and (W / m) / (that sum) to
the baseline. Breslow (1974) takes m = 1, and Efron (1977) the number of tied units.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ...numerics import Array, quiet
from .failure_times import Point
from .likelihood_interface import BaselineCovariance, CoxLikelihood, Quadratic

# Rows of a design matrix that fit the cache.
_BLOCK = 4096


class _Substeps(NamedTuple):
    """Each sub-step's jump, the fraction j / m of the tied units that has left, and its share 1 / m."""

    jump: Array
    left: Array
    share: Array


@dataclass(frozen=True)
class PartialLikelihood(CoxLikelihood):
    """The sum of the causes' partial likelihoods, plus the constant that makes it a `JointLikelihood`'s."""

    #: The number of sub-steps of each jump; None for Breslow's ties.
    substeps: Array | None = None

    @cached_property
    def efron(self) -> list[_Substeps | None]:
        """Each cause's sub-steps; None where no time is split."""
        found: list[_Substeps | None] = []
        for part in self.grid.parts:
            if self.substeps is None or (counts := self.substeps[part]).max() == 1:
                found.append(None)
                continue
            jump = np.repeat(np.arange(counts.size), counts)
            position = np.arange(jump.size) - (np.cumsum(counts) - counts)[jump]
            found.append(_Substeps(jump, position / counts[jump], 1 / counts[jump]))
        return found

    @cached_property
    def units(self) -> Array:
        """For each cause, the terms' units, but 0 for a term that met none of its jumps."""
        return self.terms.units * self.begun

    @cached_property
    def constant(self) -> float:
        """What the joint likelihood has over the partial one, at the best baselines."""
        return float(self.deaths @ (np.log(self.deaths) - 1))

    def start(self) -> Point:
        """Return the point without effects."""
        return Point(np.zeros(self.deaths.size), np.zeros(len(self.ridge)))

    @quiet
    def expand(self, point: Point) -> PartialExpansion:
        """Evaluate at the point's effects. Its baselines are replaced by the best for those effects."""
        causes = [RiskSets(self, k, point.effects[own]) for k, own in enumerate(self.columns)]
        penalty = point.effects @ self.ridge @ point.effects / 2
        value = sum(each.value for each in causes) + self.constant - penalty
        log_jumps = np.log(np.concatenate([each.jumps for each in causes]))
        return PartialExpansion(self, Point(log_jumps, point.effects), float(value), causes)


def _weighted_square(matrix: Array, weights: Array) -> Array:
    """Return ``matrix.T @ diag(weights) @ matrix``."""
    total = matrix[:_BLOCK].T @ (matrix[:_BLOCK] * weights[:_BLOCK, None])
    for first in range(_BLOCK, len(matrix), _BLOCK):
        block = matrix[first : first + _BLOCK]
        total += block.T @ (block * weights[first : first + _BLOCK, None])
    return total


class RiskSets:
    """One cause's sums over the units at risk at each of its jumps, given its effects.

    Attributes
    ----------
    value : float
        The partial log-likelihood.
    jumps : ndarray
        The baseline's jumps.
    """

    def __init__(self, likelihood: PartialLikelihood, k: int, effects: Array) -> None:
        self._likelihood, self._k, self._efron = likelihood, k, likelihood.efron[k]
        self._runs, self._slots = likelihood.grid.baselines[k], likelihood.slots[k]
        self._x, self._failures = likelihood.terms.designs[k], likelihood.terms.failures[k]
        self._deaths = likelihood.deaths[likelihood.grid.parts[k]]
        linear = self._x @ effects
        self._risk = likelihood.units[k] * np.exp(linear)
        self._total = self._runs.accumulate(likelihood.sum_by_level(k, self._risk), backwards=True)
        self.value = self._failures @ linear - self._deaths @ np.log(self._total)
        self.jumps = self._deaths / self._total
        if self._efron is not None:
            self._tied_risk = self._risk * (self._failures > 0)
            tied = likelihood.sum_by_level(k, self._tied_risk) / self._total
            # The share of the risk set's sum that remains at each sub-step.
            self._remaining = 1 - self._efron.left * tied[self._efron.jump]
            self.value -= (self._deaths[self._efron.jump] * self._efron.share) @ np.log(self._remaining)
            self.jumps = self.jumps * self._over_substeps(0, 1)

    def _over_substeps(self, left: int, remaining: int) -> Array:
        """Return each jump's mean of (j / m) ** left / (the share that remains) ** remaining."""
        assert self._efron is not None
        values = self._efron.share * self._efron.left**left / self._remaining**remaining
        return np.bincount(self._efron.jump, values)

    @cached_property
    def _mean(self) -> Array:
        """The risk set's mean of x at each jump, weighted by exp(x b)."""
        sums = self._likelihood.by_level(self._k, self._risk) @ self._x
        return self._runs.accumulate(sums, backwards=True) / self._total[:, None]

    @cached_property
    def _tied_part(self) -> Array:
        """The failing units' part of that mean."""
        return self._likelihood.by_level(self._k, self._tied_risk) @ self._x / self._total[:, None]

    def _mean_over_substeps(self, left: int, remaining: int) -> Array:
        """As `_over_substeps`, with each sub-step's value multiplied by its own mean of x."""
        if self._efron is None:
            return self._mean
        whole, gone = (self._over_substeps(left + more, remaining + 1)[:, None] for more in (0, 1))
        return whole * self._mean - gone * self._tied_part

    def _at_terms(self, by_jump: Array) -> Array:
        """Return the value at each term's last jump."""
        return by_jump.take(self._slots - 1, axis=0)

    def _met(self, whole: Array, missed: Array | None) -> Array:
        """Sum over the jumps that each term met, times its risk. A tied failure ``missed`` a part."""
        met = self._at_terms(self._runs.accumulate(whole)).T * self._risk
        return (met if missed is None else met - self._at_terms(missed).T * self._tied_risk).T

    def expected(self, factors: Array | float = 1.0) -> Array:
        """Return each term's expected failures, with each jump multiplied by a factor."""
        if self._efron is None:
            return self._met(factors * self.jumps, None)
        missed = self._deaths / self._total * self._over_substeps(1, 1)
        return self._met(factors * self.jumps, factors * missed)

    def missed_shares(self) -> Array:
        """Return the share of each jump that falls after a tied failure has left."""
        return (
            0 * self.jumps if self._efron is None else self._over_substeps(1, 1) / self._over_substeps(0, 1)
        )

    def derivatives(self, factors: Array | None = None) -> tuple[Array, Array]:
        """Return the gradient and the information, with each failure time's part multiplied by a factor."""
        if factors is None:
            expected, failures, deaths = self.expected(), self._failures, self._deaths
        else:
            expected, deaths = self.expected(factors), self._deaths * factors
            failures = self._failures * self._at_terms(factors)
        if self._efron is None:
            between = _weighted_square(self._mean, deaths)
        else:
            whole, gone = (deaths[:, None] * self._mean_over_substeps(left, 1) for left in (0, 1))
            between = self._mean.T @ whole - self._tied_part.T @ gone
        return (failures - expected) @ self._x, _weighted_square(self._x, expected) - between

    def response(self) -> Array:
        """Return the derivatives of the log jumps in the effects."""
        if self._efron is None:
            return -self._mean
        return -self._mean_over_substeps(0, 1) / self._over_substeps(0, 1)[:, None]

    def precision(self) -> Array:
        """Return the inverse of each log jump's variance, at fixed effects."""
        if self._efron is None:
            return self._deaths
        return self._deaths * self._over_substeps(0, 1) ** 2 / self._over_substeps(0, 2)

    def schoenfeld(self) -> tuple[Array, Array]:
        """Return the terms that are failures, and their x less the risk set's mean (Schoenfeld 1982)."""
        failed = np.flatnonzero(self._failures)
        return failed, self._x[failed] - self._mean_over_substeps(0, 0)[self._slots[failed] - 1]

    def scores(self, factors: Array | None = None) -> Array:
        """Return each term's part of the gradient of `derivatives` (Lin and Wei 1989)."""
        factors = np.ones(self.jumps.size) if factors is None else factors
        rate = (factors * self._deaths / self._total)[:, None]
        missed = None if self._efron is None else rate * self._mean_over_substeps(1, 1)
        scores = self._met(rate * self._mean_over_substeps(0, 1), missed)
        scores -= self.expected(factors)[:, None] * self._x
        failed, residuals = self.schoenfeld()
        scores[failed] += (self._failures * self._at_terms(factors))[failed, None] * residuals
        return scores

    def influences(self, gradients: Array) -> Array:
        """Return each term's influence on answers with these gradients in the log jumps."""
        own = self._failures[:, None] * self._at_terms(gradients / self._deaths[:, None])
        per_risk = gradients / self._total[:, None]
        if self._efron is None:
            return own - self._met(per_risk, None)
        whole, missed = (self._over_substeps(left, 2) / self._over_substeps(0, 1) for left in (0, 1))
        return own - self._met(per_risk * whole[:, None], per_risk * missed[:, None])


@dataclass(frozen=True)
class PartialExpansion:
    """The partial likelihood at a point. Members are as in `Expansion`."""

    likelihood: PartialLikelihood
    point: Point
    value: float
    causes: list[RiskSets]

    @quiet
    def quadratic(self) -> Quadratic | None:
        """Return the model on which a Newton step is taken."""
        ridge, columns = self.likelihood.ridge, self.likelihood.columns
        gradient, information = -ridge @ self.point.effects, ridge.copy()
        for each, own in zip(self.causes, columns):
            slope, curvature = each.derivatives()
            gradient[own] += slope
            information[own, own] += curvature

        def follow(step: Array) -> Array:
            return np.concatenate([each.response() @ step[own] for each, own in zip(self.causes, columns)])

        return (
            Quadratic(gradient, information, 0.0, False, follow) if np.isfinite(information).all() else None
        )

    def baseline_covariance(self) -> BaselineCovariance:
        """Return the uncertainty of the baselines."""
        likelihood, precision = self.likelihood, np.concatenate([each.precision() for each in self.causes])
        response = np.zeros((precision.size, self.point.effects.size))
        for each, part, own in zip(self.causes, likelihood.grid.parts, likelihood.columns):
            response[part, own] = each.response()
        identity = sparse.eye_array(precision.size, format="csr")
        return BaselineCovariance(response, identity, sparse.diags_array(precision, format="csc"))

    def effect_scores(self, baseline: BaselineCovariance) -> Array:
        """Return each term's score for the effects."""
        return np.hstack([each.scores() for each in self.causes])

    def baseline_influences(self, baseline: BaselineCovariance, gradients: Array) -> Array:
        """Return each term's influence on some answers, at fixed effects."""
        parts = zip(self.causes, self.likelihood.grid.parts)
        return np.sum([each.influences(gradients[part]) for each, part in parts], axis=0)

    def missed_shares(self) -> Array:
        """Return the share of each time's jumps that a tied failure does not meet."""
        shares = np.zeros(self.likelihood.grid.failures.shape)
        shares[self.likelihood.grid.jumps] = np.concatenate([each.missed_shares() for each in self.causes])
        return shares
