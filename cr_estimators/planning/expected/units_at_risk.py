"""The expected number at risk under each censoring plan.

On the scale of the system's cumulative hazard h every life is a unit exponential, whatever the model. The
failures then form a pure-death chain, which leaves each state at a rate equal to its number at risk.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr, gammaln, xlogy

from ...censoring import Plan
from ...numerics import Array, quiet

#: No unit is expected to outlive this cumulative hazard.
LAST_HAZARD = 45.0
# The expected jumps in one stretch of the chain, and every count of them that has a chance above 1e-16.
_JUMPS = 48.0
_COUNTS = np.arange(120)
# A state of the chain with a smaller chance is dropped.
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


def clock_times(plan: Plan) -> Array:
    """Return the times at which a plan stops, or changes its rule."""
    times = np.array([plan.earliest_end, plan.latest_end, plan.withdraws_until])
    return times[(times > 0) & (times < np.inf)]


@dataclass
class OnHazardScale(Plan):
    """A plan whose times are values of the cumulative hazard, so that it is run on unit exponentials."""

    plan: Plan
    earliest_end: float = 0.0
    latest_end: float = np.inf
    withdraws_until: float = np.inf

    def __post_init__(self) -> None:
        self.n, self.m = self.plan.n, self.plan.m

    @classmethod
    def of(cls, plan: Plan, hazard_at: Callable[[float], float]) -> OnHazardScale:
        """Convert a plan's times."""
        if not plan.has_standard_rules:
            raise ValueError(
                f"plan: {type(plan).__name__} runs its tests in its own way, so the expected number at "
                "risk is not known. Find its precision with monte_carlo."
            )
        times = (plan.earliest_end, plan.latest_end, plan.withdraws_until)
        return cls(plan, *(min(hazard_at(t), LAST_HAZARD) if 0 < t < np.inf else t for t in times))

    @property
    def scheme(self) -> Array:
        """The plan's own withdrawals."""
        return np.asarray(self.plan.scheme)


class RiskSet:
    """The `Risk` under one plan, as a function of the cumulative hazard."""

    def __init__(self, plan: OnHazardScale) -> None:
        self.plan = plan
        #: The hazard beyond which nothing is at risk.
        self.end = min(plan.latest_end, LAST_HAZARD)
        if plan.is_timed:
            return
        self._at_risk = numbers_at_risk(plan.scheme)
        self._chain = DeathChain(self._at_risk[None], min(self.end, plan.withdraws_until))
        if self._chain.end < plan.withdraws_until:
            self.end = max(self._chain.end, plan.earliest_end)
        if plan.earliest_end > 0:
            # Until the earliest end, the last withdrawal is put off and those units go on failing.
            longer = np.append(self._at_risk, np.arange(self._at_risk[-1] - 1, 0, -1))
            self._running_on = DeathChain(
                longer[None], min(plan.earliest_end, plan.withdraws_until + _NEGLIGIBLE)
            )

    def _without_withdrawals(self, gained: Array) -> Risk:
        """Go on from each state as a Type-II test, in which the failures are binomial."""
        chances, failed = self._chain.chances[0], -np.expm1(-gained)
        states = np.flatnonzero(chances > _NEGLIGIBLE)
        units, spare = self._at_risk[states, None], self.plan.m - 1 - states[:, None]
        working = units * np.exp(-gained) * bdtr(spare, units - 1, failed)
        return Risk(chances[states] @ working, chances[states] @ bdtr(spare, units, failed))

    @quiet
    def __call__(self, hazards: Array) -> Risk:
        """Return the risk at each hazard, as if the clock had not yet stopped the test."""
        plan = self.plan
        if plan.is_timed:
            return Risk(plan.n * np.exp(-hazards), -np.expm1(plan.n * np.log1p(-np.exp(-hazards))))
        flat = np.minimum(hazards.ravel(), plan.latest_end)
        units, running = (part[0] for part in self._chain(flat))
        gained = np.maximum(flat - plan.withdraws_until, 0.0)
        if (late := gained > 0).any():
            units[late], running[late] = self._without_withdrawals(gained[late])
        if plan.earliest_end > 0:
            early = flat <= plan.earliest_end
            last_withdrawal = np.minimum(flat[early], plan.withdraws_until)
            units[early] = self._running_on(last_withdrawal).units[0] * np.exp(-gained[early])
        return Risk(units.reshape(hazards.shape), running.reshape(hazards.shape))
