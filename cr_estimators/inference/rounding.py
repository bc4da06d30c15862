"""Times that were recorded on a grid: finding the grid, and rounding simulated times in the same way."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..model.observations import Observations
from ..numerics import Array

# A time is on a grid within this share of a step, which allows for twelfths printed to three decimals.
_SLACK = 0.02
# The closest two times may be this many steps apart.
_MOST_STEPS = 30
# The chance of finding a grid in continuous times.
_FALSE_ALARM = 1e-7
NEAREST, UP, DOWN = 0.5, 1.0, 0.0


def _common_step(times: Array) -> float | None:
    """Return the largest step that separates these sorted, distinct times, unless chance explains it."""
    gaps = np.diff(times)
    if times.size < 3:
        return None
    for divisor in range(1, _MOST_STEPS + 1):
        positions = np.cumsum(np.round(gaps * divisor / gaps.min()))
        step = (times[-1] - times[0]) / positions[-1]
        # Floating point itself is a grid, which the second term discounts.
        misfit = np.abs((times[1:] - times[0]) / step - positions).max() + 1e-15 * times[-1] / step
        if misfit < _SLACK and _MOST_STEPS * (2 * misfit) ** (times.size - 2) < _FALSE_ALARM:
            return float(step)
    return None


def distinct(times: Array) -> Array:
    """Return the sorted times, without those that differ from another only by floating-point error."""
    times = np.unique(times)
    return times[np.diff(times, prepend=-np.inf) > 1e-12 * times]


def tied(times: Array) -> Array:
    """Make equal the times that differ only by floating-point error."""
    kept = distinct(times)
    return kept[np.searchsorted(kept, times, side="right") - 1]


def detect_step(failures: Array, counts: Array) -> float | None:
    """Return the step of the failure times' grid; None if there is none, or it is too fine to cause a tie."""
    times = distinct(failures)
    if counts.sum() <= times.size:
        return None
    # The first time may stand in for a 0, as half a day often does.
    later = _common_step(times[1:]) if times.size > 6 else None
    return later if later and times[0] < later else _common_step(times)


def _last_rows(data: Observations) -> Array:
    """Mark the rows of each sample that have its latest time."""
    times = np.where(data.counts > 0, data.durations, -1.0)
    return times >= times.max(axis=1, keepdims=True) * (1 - 1e-9)


@dataclass(frozen=True)
class Rounding:
    """Records a time as ``origin`` plus a whole number of steps, and as no less than ``least``.

    A recorded time stands for one step of true times, of which the share ``below`` lies below it.
    """

    step: float
    origin: float
    least: float
    below: float = NEAREST

    @classmethod
    def candidates(cls, step: float, failures: Array) -> list[Rounding]:
        """Return the ways of rounding that could have given these failure times, the likeliest first."""
        first, origin = float(failures.min()), float(failures.max() % step)
        if _SLACK < origin / step < 1 - _SLACK:
            return [cls(step, origin, min(origin, first))]
        if first < (1 - _SLACK) * step:
            return [cls(step, 0.0, first), cls(step, 0.0, first, DOWN)]
        return [cls(step, 0.0, step), cls(step, 0.0, step, UP)]

    def holds(self, times: Array) -> Array:
        """Mark the times that this rounding can give."""
        position = (times - self.origin) / self.step
        return (np.abs(position - np.round(position)) < 2 * _SLACK) | (times == self.least)

    def _rounded(self, times: Array) -> Array:
        steps = np.floor((times - self.origin) / self.step + np.clip(self.below, 1e-9, 1 - 1e-9))
        return np.maximum(self.origin + self.step * steps, self.least)

    def record(self, data: Observations, censored_too: bool) -> Observations:
        """Round the failure times, and if asked the other times."""
        times = self._rounded(data.durations)
        if data.entry is not None:
            after_entry = replace(self, below=DOWN, least=0.0)._rounded(data.entry) + self.step
            times = np.where(data.entry > 0, np.maximum(times, after_entry), times)
        kept = (data.codes == 0) & (self.holds(data.durations) | (not censored_too))
        # A time that is on the grid already must tie exactly with the failures that are rounded to it.
        on_grid = replace(self, below=NEAREST)._rounded(data.durations)
        same = np.abs(on_grid - data.durations) < 2 * _SLACK * self.step
        return replace(data, durations=np.where(kept, np.where(same, on_grid, data.durations), times))

    def can_give(self, data: Observations) -> Array:
        """Mark the samples that it can have given: no time is rounded down to the end of the test."""
        last = _last_rows(data)
        return ~(
            (last & (data.codes > 0)).any(axis=1)
            & (last & (data.codes == 0)).any(axis=1)
            & (self.below == DOWN)
        )

    def censored_late(self, data: Observations) -> Observations:
        """Let each unit that was censored on the grid, before the test's end, survive its whole step.

        Only then do the chances of the outcomes sum to 1 under every way of rounding, so that their
        likelihoods can be compared.
        """
        moved = (data.codes == 0) & self.holds(data.durations) & ~_last_rows(data)
        return replace(data, durations=data.durations + moved * (1 - self.below) * self.step)

    def as_intervals(self, data: Observations) -> Observations:
        """Replace each recorded failure time by the true times that it stands for. It takes no removals."""
        times, failed = data.durations, data.codes > 0
        on_grid = np.where(self.holds(times) & (times < self.origin + self.step / 1.5), self.origin, times)
        lower, upper = on_grid - self.below * self.step, on_grid + (1 - self.below) * self.step
        lower = np.where(times < self.least + _SLACK * self.step, 0.0, np.maximum(lower, 0.0))
        if data.entry is not None:
            lower = np.maximum(lower, data.entry)
        # No failure is seen after the test has stopped.
        end = np.where(data.counts > 0, times, 0.0).max(axis=1, keepdims=True)
        stopped = (_last_rows(data) & ~failed).any(axis=1, keepdims=True)
        upper = np.where(stopped & (lower < end), np.minimum(upper, end), upper)
        return replace(data, durations=np.where(failed, lower, times), upper=np.where(failed, upper, np.nan))
