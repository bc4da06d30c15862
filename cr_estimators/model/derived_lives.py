"""Lives that are made from other lives: those left to survivors, and that of a mixed population."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import logsumexp

from ..numerics import Array, quiet
from ..numerics.roots import LOG_LIMIT
from .lives import Causes, LifeDistributions

# Where fewer survive than this, a difference of integrals from time 0 has lost its digits.
_FEWEST = 1e-9
# The relative error of a sum of a few thousand steps.
_ROUNDING = 1e-12
# A population's life is solved to this error in log time; a step within ten times that has been reached.
_SOLVED, _ON_STEP = 1e-12, 1e-11
# Values of step curves that cost little more to read than one does.
_CUTS = 1000


@dataclass(frozen=True)
class Remaining:
    """The lives left to units that still work at some ages, shape (units, 1). Times count from there."""

    lives: LifeDistributions
    ages: Array

    @property
    def size(self) -> int:
        """The number of units."""
        return self.lives.size

    def _reached(self, causes: Causes) -> Array:
        return np.exp(self.lives.log_cumulative_hazard(self.ages, causes))

    def _among_survivors(self, values: Array, causes: Causes) -> Array:
        alive = np.exp(-self._reached(causes))
        return np.where(alive > _FEWEST, np.maximum(values, 0.0) / alive, np.nan)

    @quiet
    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return log(H(age + t) - H(age))."""
        before = self.lives.log_cumulative_hazard(self.ages, causes)
        after = self.lives.log_cumulative_hazard(self.ages + times, causes)
        return np.where(
            np.isneginf(before), after, after + np.log(-np.expm1(np.minimum(before - after, 0.0)))
        )

    def log_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return the log of the hazard rate."""
        return self.lives.log_hazard(self.ages + times, causes)

    @quiet
    def life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the time until H has grown by the given values."""
        reached = self.lives.log_cumulative_hazard(self.ages, causes)
        left = np.maximum(self.lives.life(np.logaddexp(reached, log_hazard), causes) - self.ages, 0.0)
        return np.where(np.isposinf(reached), np.nan, left)

    @quiet
    def log_life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the log of `life`."""
        return np.log(self.life(log_hazard, causes))

    def log_typical_life(self) -> Array:
        """Return the log of the median remaining life."""
        return self.log_life(np.log(np.log([[2.0]])))

    @quiet
    def incidence(self, times: Array) -> Array:
        """Return survival and the incidences. Their total is known exactly, and is shared as they grow."""
        ends = np.broadcast_arrays(self.ages, self.ages + times)
        states = self.lives.incidence(np.hstack([ends[0][:, :1], ends[1]]))[:, 1:]
        grown = np.maximum(states[:, :, 1:] - states[:, :, :1], 0.0)
        hazard = np.exp(np.broadcast_to(self.log_cumulative_hazard(times), grown[:, 0].shape))[:, None]
        shares = np.where(hazard > 0, grown / grown.sum(axis=1, keepdims=True), 0.0)
        if grown.shape[1] == 1:
            shares = np.ones(grown.shape)
        else:
            shares = np.where(np.exp(-self._reached(None))[:, :, None] > _FEWEST, shares, np.nan)
        return np.concatenate([np.exp(-hazard), -np.expm1(-hazard) * shares], axis=1)

    @quiet
    def time_spent(self, times: Array, causes: Causes = None, failed: bool = False) -> Array:
        """Return the mean time spent working, or else ``failed``, up to each time."""
        spent = self.lives.time_spent(self.ages + times, causes) - self.lives.time_spent(self.ages, causes)
        working = np.minimum(self._among_survivors(spent, causes), times)
        return times - working if failed else working

    @quiet
    def time_lost(self, times: Array) -> Array:
        """Return the area under each cause's incidence up to each time."""
        ages, ends = np.broadcast_arrays(self.ages, self.ages + times)
        lost = self.lives.time_lost(np.hstack([ages[:, :1], ends]))
        earlier = lost[:, :, :1] + self.lives.incidence(self.ages)[:, 1:] * times[:, None]
        grown = lost[:, :, 1:] - earlier
        # What is left of a difference of equal areas is rounding.
        grown = np.where(grown > _ROUNDING * earlier, grown, 0.0).transpose(1, 0, 2)
        return self._among_survivors(grown, None).transpose(1, 0, 2)

    @quiet
    def mean(self, causes: Causes = None) -> Array:
        """Return the mean remaining life."""
        return self._among_survivors(
            self.lives.mean(causes) - self.lives.time_spent(self.ages, causes), causes
        )


@dataclass(frozen=True)
class Mixed:
    """The `LifeDistributions` of populations, each made of consecutive units in the given shares."""

    lives: LifeDistributions
    shares: Array
    #: Whether the curves are step functions.
    stepwise: bool = False

    @property
    def size(self) -> int:
        """The number of populations."""
        return self.lives.size // self.shares.size

    def _each(self, arguments: Array) -> Array:
        return arguments if len(arguments) == 1 else np.repeat(arguments, self.shares.size, axis=0)

    def _grouped(self, values: Array) -> Array:
        """Give the units' values the shape (populations, ..., units)."""
        values = np.broadcast_to(values, (self.lives.size, *values.shape[1:]))
        return np.moveaxis(values.reshape(self.size, self.shares.size, *values.shape[1:]), 1, -1)

    def _hazards(self, times: Array, causes: Causes) -> Array:
        return np.exp(self._grouped(self.lives.log_cumulative_hazard(self._each(times), causes)))

    @quiet
    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return log H of the mean survival."""
        hazards = self._hazards(times, causes)
        failed = -np.expm1(-hazards) @ self.shares
        return np.log(
            np.where(failed < 0.5, -np.log1p(-failed), -logsumexp(-hazards, axis=-1, b=self.shares))
        )

    @quiet
    def log_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return the log of the survivors' mean hazard."""
        hazards, rates = (
            self._hazards(times, causes),
            self._grouped(self.lives.log_hazard(self._each(times), causes)),
        )
        return logsumexp(rates - hazards, axis=-1, b=self.shares) - logsumexp(
            -hazards, axis=-1, b=self.shares
        )

    @quiet
    def log_life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Solve for the time, which lies between the units' own."""
        own = self._grouped(self.lives.log_life(self._each(log_hazard), causes))
        low, high = (np.clip(end, -LOG_LIMIT, LOG_LIMIT) for end in (own.min(axis=-1), own.max(axis=-1)))
        # Slightly lower, so that a step that lands on the level counts as reaching it.
        goal = log_hazard - _ON_STEP * self.stepwise
        never = np.isinf(own.max(axis=-1)) & ~(self.log_cumulative_hazard(np.exp(high), causes) >= goal)
        low = np.where(never, high, low)
        if self.stepwise:
            found = self._first_step(low, high, goal, causes)
        else:
            start = np.clip(np.clip(own, -LOG_LIMIT, LOG_LIMIT) @ self.shares, low, high)
            found = self._root(low, high, start, goal, causes)
        return np.where(np.isneginf(log_hazard), -np.inf, np.where(never, np.inf, found))

    def _first_step(self, low: Array, high: Array, goal: Array, causes: Causes) -> Array:
        """Narrow brackets of log times by bisection or, where the units are few, by many cuts at once."""
        count = max(1, _CUTS // (low.size * self.shares.size))
        while (high - low > _SOLVED).any():
            cuts = np.linspace(low, high, count + 2, axis=-1)
            values = self.log_cumulative_hazard(np.exp(cuts[..., 1:-1]).reshape(self.size, -1), causes)
            below = (values.reshape(*low.shape, count) < goal[..., None]).sum(axis=-1, keepdims=True)
            low, high = (np.take_along_axis(cuts, below + side, -1)[..., 0] for side in (0, 1))
        return high

    def _root(self, low: Array, high: Array, point: Array, goal: Array, causes: Causes) -> Array:
        """Use Newton's method inside brackets of log times, and bisection where it fails."""
        for attempt in range(80):
            value = self.log_cumulative_hazard(np.exp(point), causes)
            low, high = np.where(value < goal, point, low), np.where(value < goal, high, point)
            step = np.full(point.shape, np.inf)
            if attempt < 20:
                step = (goal - value) * np.exp(value - self.log_hazard(np.exp(point), causes) - point)
            if not (np.minimum(np.abs(step), high - low) > _SOLVED).any():
                break
            point = np.where((point + step >= low) & (point + step <= high), point + step, (low + high) / 2)
        return point

    @quiet
    def life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the time itself; on step functions, the latest of the units' steps that it has reached."""
        times = np.exp(self.log_life(log_hazard, causes))
        if not self.stepwise:
            return times
        reached = self.lives.log_cumulative_hazard(self._each(times * (1 + _ON_STEP)), causes)
        return np.where(
            np.isfinite(times), self._grouped(self.lives.life(reached, causes)).max(axis=-1), times
        )

    def log_typical_life(self) -> Array:
        """Return the log of the median life."""
        return self.log_life(np.log(np.log([[2.0]])))

    def incidence(self, times: Array) -> Array:
        """Return the mean survival and incidences."""
        return self._grouped(self.lives.incidence(self._each(times))) @ self.shares

    def time_spent(self, times: Array, causes: Causes = None, failed: bool = False) -> Array:
        """Return the mean time spent working, or else ``failed``, up to each time."""
        return self._grouped(self.lives.time_spent(self._each(times), causes, failed)) @ self.shares

    def time_lost(self, times: Array) -> Array:
        """Return the area under each cause's mean incidence up to each time."""
        return self._grouped(self.lives.time_lost(self._each(times))) @ self.shares

    def mean(self, causes: Causes = None) -> Array:
        """Return the mean life."""
        return self._grouped(self.lives.mean(causes)) @ self.shares
