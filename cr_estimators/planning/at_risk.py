"""The expected number at risk under each censoring plan.

On the scale of the system's cumulative hazard h every life is a unit exponential, whatever the model. The
failures then form a pure-death chain, which leaves each state at a rate equal to its number at risk.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, gammaln, xlogy

from ..censoring import AdaptiveProgressive, Plan, ProgressiveHybrid, ProgressiveTypeII, TypeI, TypeII
from ..numerics import Array, quiet

#: No unit is expected to outlive this cumulative hazard.
LAST_HAZARD = 45.0
# The expected jumps in one stretch of the chain, and every count of them that has a chance above 1e-16.
_JUMPS = 48.0
_COUNTS = np.arange(120)
_NEGLIGIBLE = 1e-15


class Risk(NamedTuple):
    """The expected number of units at risk, and the chance that the test is still running."""

    units: Array
    running: Array


def numbers_at_risk(removals: Array) -> Array:
    """Return the number at risk before each failure; schemes lie along the last axis."""
    return np.cumsum(removals[..., ::-1] + 1, axis=-1)[..., ::-1]


def _poisson(means: Array) -> Array:
    return np.exp(xlogy(_COUNTS[:, None], means) - means - gammaln(_COUNTS + 1)[:, None])


class DeathChain:
    """Chains with the given numbers at risk, shape (schemes, states), followed until the hazard ``until``.

    They are solved by uniformisation, which adds only positive terms. It is done in stretches, each at the
    highest rate of the states that are still occupied, so the work does not grow with the units withdrawn.
    """

    def __init__(self, at_risk: Array, until: float = LAST_HAZARD) -> None:
        #: The chance of each state at the `end`.
        self.chances = np.zeros(at_risk.shape)
        self.chances[:, 0] = 1.0
        #: The hazard at which the chains have all ended, or else ``until``.
        self.end = 0.0
        self._stretches: list[tuple[float, float, Array]] = []
        while self.end < until and (occupied := self.chances > _NEGLIGIBLE).any():
            self.chances *= occupied
            states, rate = np.flatnonzero(occupied.any(axis=0)), float(at_risk[occupied].max())
            window, stop = slice(states[0], states[-1] + _COUNTS.size), min(self.end + _JUMPS / rate, until)
            series = self._advance(at_risk[:, window], window, rate, rate * (stop - self.end))
            self._stretches.append((self.end, rate, series))
            self.end = stop

    def _advance(self, at_risk: Array, window: slice, rate: float, jumps: float) -> Array:
        """Move `chances` on by one stretch; return the `Risk` after each count of jumps."""
        chances, leaving = self.chances[:, window].copy(), np.minimum(at_risk / rate, 1.0)
        series, reached = np.empty((2, len(chances), _COUNTS.size)), np.zeros(chances.shape)
        for count, weight in enumerate(_poisson(np.array([jumps]))[:, 0]):
            moved = chances * leaving
            series[0, :, count], series[1, :, count] = rate * moved.sum(axis=1), chances.sum(axis=1)
            reached += weight * chances
            chances -= moved
            chances[:, 1:] += moved[:, :-1]
        self.chances[:, window] = reached
        return series

    def __call__(self, hazards: Array) -> Risk:
        """Return the risk of each scheme at each hazard, shape (schemes, hazards); 0 beyond the `end`."""
        risk = np.zeros((2, len(self.chances), hazards.size))
        starts = [stretch[0] for stretch in self._stretches]
        owners = np.where(hazards <= self.end, np.searchsorted(starts, hazards, side="right") - 1, -1)
        for owner in np.unique(owners[owners >= 0]):
            (start, rate, series), inside = self._stretches[owner], owners == owner
            risk[:, :, inside] = series @ _poisson(rate * (hazards[inside] - start))
        return Risk(*risk)


def time_of(plan: Plan) -> float:
    """Return the time at which a plan stops, or changes its rule; infinite if it has none."""
    return plan.time if isinstance(plan, TypeI | ProgressiveHybrid | AdaptiveProgressive) else np.inf


def stops_on_time(plan: Plan) -> bool:
    """Tell whether a plan never runs beyond its `time_of`."""
    return isinstance(plan, TypeI) or (isinstance(plan, ProgressiveHybrid) and plan.kind == "I")


def removals_of(plan: Plan) -> Sequence[int]:
    """Return the number withdrawn at each planned failure."""
    if isinstance(plan, ProgressiveTypeII):
        return plan.removals
    if isinstance(plan, TypeI | TypeII):
        return [0] * (plan.m - 1) + [plan.n - plan.m]
    raise ValueError(f"plan: the risk set of a {type(plan).__name__} is not known. Use monte_carlo.")


@dataclass
class RiskSet:
    """The `Risk` of one plan, whose time falls at the cumulative hazard ``turn``."""

    plan: Plan
    turn: float

    def __post_init__(self) -> None:
        plan, self.turn = self.plan, min(self.turn, LAST_HAZARD)
        #: The hazard beyond which nothing is at risk.
        self.end = self.turn
        if isinstance(plan, TypeI):
            return
        self._at_risk = numbers_at_risk(np.array(removals_of(plan)))
        whole = isinstance(plan, ProgressiveHybrid) and plan.kind == "II"
        self._chain = DeathChain(self._at_risk[None], LAST_HAZARD if whole else self.turn)
        self.end = self._chain.end
        if whole:
            # Until the time, the last withdrawal is put off and those units go on failing.
            longer = np.append(self._at_risk, np.arange(self._at_risk[-1] - 1, 0, -1))
            self._until_time, self.end = DeathChain(longer[None], self.turn), max(self.end, self.turn)
        elif isinstance(plan, AdaptiveProgressive) and self.end == self.turn:
            self.end = LAST_HAZARD

    def _without_withdrawals(self, gained: Array) -> Risk:
        """Go on from each state at the turn as a Type-II test, in which the failures are binomial."""
        chances, failed = self._chain.chances[0], -np.expm1(-gained)
        states = np.flatnonzero(chances > _NEGLIGIBLE)
        units, spare = self._at_risk[states, None], self.plan.m - 1 - states[:, None]
        working = units * np.exp(-gained) * bdtr(spare, units - 1, failed)
        return Risk(chances[states] @ working, chances[states] @ bdtr(spare, units, failed))

    @quiet
    def __call__(self, hazards: Array) -> Risk:
        """Return the risk at each hazard, as if a plan that `stops_on_time` had not yet stopped."""
        plan, flat = self.plan, hazards.ravel()
        if isinstance(plan, TypeI):
            return Risk(plan.n * np.exp(-hazards), -np.expm1(plan.n * np.log1p(-np.exp(-hazards))))
        if stops_on_time(plan):
            flat = np.minimum(flat, self.turn)
        units, running = (part[0] for part in self._chain(flat))
        late = flat > self.turn
        if isinstance(plan, AdaptiveProgressive):
            units[late], running[late] = self._without_withdrawals(flat[late] - self.turn)
        elif isinstance(plan, ProgressiveHybrid) and plan.kind == "II":
            units[~late] = self._until_time(flat[~late]).units[0]
        return Risk(units.reshape(hazards.shape), running.reshape(hazards.shape))
