"""What one plan is expected to give under one truth."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...censoring import Plan
from ...data.covariates import Covariates
from ...numerics import Array, quiet
from ...numerics.quadrature import integrate
from ...numerics.roots import LOG_LIMIT
from ..truths import Truth
from .basis import InformationBasis
from .information import UnitInformation, fine_cuts
from .units_at_risk import OnHazardScale, RiskSet, clock_times

#: A plan is refused if its chance of never ending is above this.
NEVER_ENDS = 1e-6
# Below this chance that a test is still running, rounding has taken its digits.
_FEW_LEFT = 1e-11
# The tail of the expected duration is left out below this share, and is infinite at or below this power.
_NO_TAIL, _HEAVY_TAIL = 1e-7, 1.001
# The chances of no failure are simulated from about so many lives, in a number of tests within this range.
_SIMULATED_LIVES, _SIMULATED_TESTS = 100_000, (20, 2000)


class LevelExpectations:
    """The expected information and failures of one plan at one stress."""

    @quiet
    def __init__(self, truth: Truth, row: Covariates, plan: Plan) -> None:
        units = UnitInformation(truth, row)
        self.plan, self._lives, self._stop = plan, units.lives, plan.latest_end
        self._risk = RiskSet(OnHazardScale.of(plan, lambda time: float(self._hazards(np.log([time]))[0])))
        if plan.is_timed:
            edges = units.edges(self._stop)
        else:
            last = max(self._risk.end, 1e-250)
            edges = units.edges(self._stop, 1.01 * last, fine_cuts(plan.n, last), np.log(clock_times(plan)))
        #: The panels' edges in log time.
        self.edges = edges[0]
        self._endless = 0.0
        if np.isinf(self._stop):
            far = np.array([min(edges[0, -1] + 100.0, LOG_LIMIT)])
            self._endless = float(self._risk(np.fmin(self._hazards(far), 1e3)).running[0])
        if self._endless > NEVER_ENDS:
            raise ValueError(
                f"plan: some units never fail under the truth, so with a chance of {self._endless:.2g} the "
                "test does not end. Give it a time limit, as TypeI and ProgressiveHybrid have."
            )
        self._nodes = units.nodes(edges, lambda hazards: self._risk(hazards).units)
        at_risk = self._risk(self._nodes.hazards).units
        #: A matrix R whose R'R is the information.
        self.root = np.linalg.qr(np.concatenate(self._nodes.root(at_risk)), mode="r")
        #: The expected failures of each cause.
        self.failures = self._nodes.failures(at_risk, 1)[0]

    def _hazards(self, log_times: Array) -> Array:
        log_hazards = self._lives.model.system(self._lives.local, log_times.reshape(1, -1))[0]
        return np.exp(log_hazards).reshape(log_times.shape)

    @quiet
    def failures_from(self, starts: Array) -> Array:
        """Return each cause's expected failures from each of some times, the first 0, until the next."""
        nodes = self._nodes
        expected = nodes.masses * self._risk(nodes.hazards).units[:, :, None]
        span = np.searchsorted(self._hazards(np.log(starts[1:])), nodes.hazards) if starts[1:].size else 0
        totals = np.zeros((starts.size, self.failures.size))
        np.add.at(totals, np.broadcast_to(span, nodes.hazards.shape), expected)
        return totals

    def running(self, log_times: Array) -> Array:
        """Return the chance that the test is still running, and will end."""
        chance = self._risk(self._hazards(log_times)).running - self._endless
        if self.plan.earliest_end > 0:
            chance = np.where(log_times < np.log(self.plan.earliest_end), 1.0, chance)
        return np.clip(chance, 0.0, 1.0) * (log_times <= np.log(self._stop))

    def chances_of_none(self, rng: np.random.Generator) -> Array:
        """Return for each cause the chance that it is never seen.

        Under a plan that counts failures this depends on all their times. Those are simulated, on the scale
        of H, and the chance that each has another cause is then exact.
        """
        plan, masses = self._risk.plan, self._nodes.masses.reshape(-1, self.failures.size)
        if plan.is_timed or not masses.any():
            return np.maximum(1 - self.failures / plan.n, 0.0) ** plan.n
        shape = (int(np.clip(_SIMULATED_LIVES // plan.n, *_SIMULATED_TESTS)), plan.n)
        drawn = plan.run_pooled(rng.standard_exponential(shape), np.ones(shape, dtype=np.int16), rng)
        hazards, total = self._nodes.hazards.ravel(), masses.sum(axis=1)
        order = np.flatnonzero(total)[np.argsort(hazards[total > 0])]
        shares = [np.interp(drawn.durations, hazards[order], own[order] / total[order]) for own in masses.T]
        return np.prod(1 - np.array(shares) * (drawn.codes > 0), axis=2).mean(axis=1)


@dataclass(frozen=True)
class Expectations:
    """The levels of a plan, which run side by side."""

    truth: Truth
    rows: Covariates
    levels: Sequence[LevelExpectations]
    #: The chance of no failure, by level and cause.
    chances_of_none: Array

    @classmethod
    def of(
        cls, truth: Truth, rows: Covariates, plans: Sequence[Plan], rng: np.random.Generator
    ) -> Expectations:
        """Work out a plan for each row."""
        levels = [
            LevelExpectations(truth, rows.take(np.array([row])), plan) for row, plan in enumerate(plans)
        ]
        return cls(truth, rows, levels, np.array([level.chances_of_none(rng) for level in levels]))

    @property
    def failures(self) -> Array:
        """The expected failures, by level and cause."""
        return np.array([level.failures for level in self.levels])

    @property
    def root(self) -> Array:
        """A matrix R whose R'R is the information."""
        return np.vstack([level.root for level in self.levels])

    @cached_property
    def basis(self) -> InformationBasis:
        """What the plan identifies."""
        return InformationBasis.of(self.root, self.truth.on_boundary)

    @cached_property
    @quiet
    def duration(self) -> float:
        """The expected time until the last level ends: the integral of the chance that any is running."""

        def running(log_times: Array) -> Array:
            ended = sum(np.log1p(-level.running(log_times)) for level in self.levels)
            return -np.expm1(ended)

        edges = np.unique(np.concatenate([level.edges for level in self.levels]))
        times = np.log(np.concatenate([clock_times(level.plan) for level in self.levels]))
        edges = np.unique([*edges[:: 1 + edges.size // 200], edges[-1], *times])
        # Further out the chances are lost to rounding. What remains there is nothing, or a power of time.
        edges = edges[: max(int((running(edges) > _FEW_LEFT).sum()), 1) + 1]
        areas = integrate(lambda s, _: (running(s) * np.exp(s))[None], edges[:-1], edges[1:], 1)
        total = np.exp(edges[0]) + areas.sum()
        left, later = running(edges[-1] + np.array([1e-9, 1e-3]))
        if left * np.exp(edges[-1]) < _NO_TAIL * total:
            return float(f"{total:.12g}")  # so that a test that surely runs to its time has just that
        power = np.log(left / later) / 1e-3
        return float(total + left * np.exp(edges[-1]) / (power - 1)) if power > _HEAVY_TAIL else np.inf
