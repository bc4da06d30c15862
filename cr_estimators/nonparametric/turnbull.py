"""The self-consistent estimator for failures in intervals: Turnbull's, with causes.

All the probability of a cause lies in its *innermost* intervals, those between a lower end and the next
upper end (Hudgens, Satten and Longini 2001), or else beyond the last observation. The masses p maximise

    sum over rows of share log(mass that the row allows) - sum of p

which makes them sum to 1. The gradient is *support* - 1, where a mass's support is the sum of share / allowed
over the rows that allow it. Self-consistency multiplies each mass by its support, and is slow to converge; so
each such step is followed by one of Newton's, on the masses that are not 0 and the most promising others.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu

from ..data.sample import Sample
from ..exceptions import ConvergenceError, IdentifiabilityWarning, warn
from ..model.lives import Causes
from ..numerics import Array, quiet
from .product_limit import RiskTable
from .step_lives import CurveLives

# The maximum is reached when no interval's support exceeds 1 by more than this.
_TOLERANCE = 1e-9
_MOST_STEPS = 500
# Up to this many unknowns, even a dense factor is quicker than conjugate gradients.
_FEW_UNKNOWNS = 400
# Rows that allow at most this many masses leave the information banded.
_SHORT_RUN = 16
# The data may leave a split between causes open; this relative ridge then keeps it as it is.
_RIDGE = 1e-13


class Gaps(NamedTuple):
    """The intervals (start, stop) in which a cause has probability, but the data do not say where."""

    cause: Array
    start: Array
    stop: Array
    mass: Array

    def hold(self, times: Array) -> Array:
        """Mark the times that lie strictly inside one."""
        begun = np.searchsorted(np.sort(self.start), times, side="left")
        return begun > np.searchsorted(np.sort(self.stop), times, side="right")


def _factor(matrix: sparse.sparray) -> SuperLU:
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})


def _solve(runs: sparse.csc_array, curvature: Array, gradient: Array, short: Array) -> Array:
    """Solve Newton's equations, whose matrix is ``runs' diag(curvature) runs``.

    Each exact failure adds an unknown, and long intervals across them fill in the factor. So many unknowns
    are found by conjugate gradients, preconditioned by the ``short`` rows and the others' diagonal.
    """
    information = (runs.T * curvature) @ runs
    information = information + sparse.diags_array(_RIDGE * (information.diagonal() + 1))
    if gradient.size > _FEW_UNKNOWNS:
        banded = (runs.T * (curvature * short)) @ runs
        banded = banded + sparse.diags_array(information.diagonal() - banded.diagonal())
        inverse = LinearOperator(banded.shape, _factor(banded).solve, dtype=float)
        step, unsettled = cg(information, gradient, rtol=1e-8, maxiter=300, M=inverse)
        if not unsettled:
            return step
    return _factor(information).solve(gradient)


@dataclass(frozen=True)
class _Problem:
    """Each row allows runs of consecutive masses: one if it failed; if not, one a cause and the last."""

    shares: Array
    row: Array
    first: Array
    end: Array
    size: int

    def allowed(self, masses: Array) -> Array:
        # Extended precision, as a small mass is the difference of two long sums.
        sums = np.append(0.0, np.cumsum(masses, dtype=np.longdouble))
        return np.bincount(self.row, (sums[self.end] - sums[self.first]).astype(float))

    def value(self, masses: Array) -> float:
        return float(self.shares @ np.log(self.allowed(masses)) - masses.sum())

    def support(self, masses: Array) -> Array:
        ratios = (self.shares / self.allowed(masses))[self.row]
        changes = np.bincount(self.first, ratios, self.size + 1) - np.bincount(
            self.end, ratios, self.size + 1
        )
        return np.cumsum(changes)[:-1]

    def start(self) -> Array:
        """Return equal masses on a few intervals, of which every row allows at least one."""
        chosen, last = [self.size - 1], -1
        single = np.bincount(self.row)[self.row] == 1
        for end, first in np.unique(np.column_stack([self.end, self.first])[single], axis=0).tolist():
            if first > last:
                chosen.append(last := end - 1)
        return np.bincount(chosen, minlength=self.size) / len(chosen)

    def newton(self, masses: Array, chosen: Array) -> Array:
        """Return the maximum of the quadratic approximation, with mass on the chosen intervals only.

        The unknowns are the changes of the running sums, of which a run touches two.
        """
        ends, firsts = np.searchsorted(chosen, self.end), np.searchsorted(chosen, self.first)
        signs = np.repeat([1.0, -1.0], self.row.size)
        places = np.tile(self.row, 2), np.append(ends, firsts)
        runs = sparse.csc_array((signs, places), shape=(self.shares.size, chosen.size + 1))[:, 1:]
        allowed, sums = self.allowed(masses), np.cumsum(masses[chosen])
        curvature = self.shares / allowed**2
        gradient = (curvature * (2 * allowed - runs @ sums)) @ runs
        gradient[-1] -= 1
        short = np.bincount(self.row, ends - firsts) <= _SHORT_RUN
        step = _solve(runs, curvature, gradient, short & (np.bincount(self.row) == 1))
        return np.bincount(chosen, masses[chosen] + np.diff(step, prepend=0.0), self.size)

    def improved(self, masses: Array, support: Array) -> Array:
        """Add the best interval between each two that have mass, and step so that none is negative."""
        between = np.cumsum(masses > 0)
        wanted = np.flatnonzero((masses == 0) & (support > 1 + _TOLERANCE))
        wanted = wanted[np.argsort(-support[wanted], kind="stable")]
        chosen = np.union1d(np.flatnonzero(masses), wanted[np.unique(between[wanted], return_index=True)[1]])
        feasible = masses
        while ((target := self.newton(masses, chosen)) < 0).any():
            # Go towards the target until a mass reaches 0, and leave that one out.
            room = np.where(target < 0, feasible / (feasible - target), np.inf)
            feasible = np.where(room == room.min(), 0.0, feasible + room.min() * (target - feasible))
            chosen = chosen[room[chosen] > room.min()]
        least = self.value(masses) - 1e-14
        steps = (masses + 0.5**halvings * (target - masses) for halvings in range(30))
        return next((step for step in steps if self.value(step) >= least), masses)

    @quiet
    def solve(self) -> Array:
        masses = self.start()
        for _ in range(_MOST_STEPS):
            for _ in range(3):
                masses = masses * np.maximum(self.support(masses), 0.0)
            support = self.support(masses)
            if support.max() < 1 + _TOLERANCE:
                return np.where(masses > 1e-7 * self.shares.min(), masses, 0.0)
            masses = self.improved(masses, support)
        raise ConvergenceError(
            "upper: the self-consistent estimate did not settle. Round the intervals' ends, or use "
            "CopulaCompetingRiskFitter."
        )


def self_consistent(sample: Sample) -> tuple[RiskTable, Gaps]:
    """Estimate from exact, censored and interval rows.

    The table is that of units that fail at the upper end of each innermost interval, in its proportion.
    """
    rows = sample.unpacked()
    times, ranks = np.unique(np.stack([rows.durations, rows.ends]), return_inverse=True)
    # Positions: 2 i for the i-th time itself, and 2 i + 1 for just after it.
    exact = (ranks[0] == ranks[1]) & (rows.events.codes > 0)
    keys = np.stack([rows.events.codes, 2 * ranks[0] + ~exact, 2 * ranks[1]])
    (codes, lower, upper), kinds = np.unique(keys, axis=1, return_inverse=True)
    censored, runs, innermost, size = np.flatnonzero(codes == 0), [], [], 0
    for k in range(len(rows.causes)):
        own = np.flatnonzero(codes == k + 1)
        lowers, stops = np.unique(lower[np.append(own, censored)]), np.unique(upper[own])
        starts = lowers[np.searchsorted(lowers, stops, side="right") - 1]
        kept = starts > np.append(-1, stops[:-1])
        starts, stops = starts[kept], stops[kept]
        ends = np.searchsorted(stops, upper[own], side="right")
        for members, end in ((own, ends), (censored, np.full(censored.size, stops.size))):
            runs.append((members, size + np.searchsorted(starts, lower[members]), size + end))
        innermost.append((np.full(stops.size, k), times[starts // 2], times[stops // 2]))
        size += stops.size
    runs.append((censored, np.full(censored.size, size), np.full(censored.size, size + 1)))
    total = rows.counts.sum()
    row, first, end = (np.concatenate(part) for part in zip(*runs))
    masses = _Problem(np.bincount(kinds.ravel(), rows.counts) / total, row, first, end, size + 1).solve()
    cause, start, stop = (np.concatenate(part) for part in zip(*innermost))
    failures = (np.append(cause, -1)[:, None] == np.arange(len(rows.causes))) * (total * masses)[:, None]
    kept = np.append(masses[:-1] > 0, True)
    table = RiskTable.of(np.append(stop, times[-1])[kept], failures[kept], total * masses[kept])
    open_ended = kept[:-1] & (start < stop)
    return table, Gaps(cause[open_ended], start[open_ended], stop[open_ended], masses[:-1][open_ended])


@dataclass(frozen=True)
class GappedLives(CurveLives):
    """Lives from self-consistent curves, which say when they are read where they are undefined."""

    #: Those of each set of curves.
    gaps: Sequence[Gaps]

    def _check(self, times: Array) -> None:
        for owner, gaps in enumerate(self.gaps):
            asked = times[0] if len(times) == 1 else times[self.owners == owner].ravel()
            if (self.owners == owner).any() and gaps.hold(asked).any():
                warn(
                    "Some times lie inside an interval in which the data do not say when units failed, so "
                    "the curves are undefined there. Those failures are counted at its end; see gaps_.",
                    IdentifiabilityWarning,
                )
                return

    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return log H."""
        self._check(times)
        return super().log_cumulative_hazard(times, causes)

    def incidence(self, times: Array) -> Array:
        """Return survival and then each cause's cumulative incidence."""
        self._check(times)
        return super().incidence(times)
