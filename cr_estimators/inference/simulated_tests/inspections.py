"""When units were inspected, as far as interval data show it, and simulated lives seen in the same way."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...model.observations import Observations
from ...numerics import Array, group_rows
from ..rounding import distinct

#: Two inspection times are the same within this relative error.
SAME_TIME = 1e-9


def _inside(times: Array, lower: Array, upper: Array) -> Array:
    """Mark the times that lie strictly inside some interval."""
    begun = np.searchsorted(np.sort(lower * (1 + SAME_TIME)), times, side="left")
    return begun > np.searchsorted(np.sort(upper * (1 - SAME_TIME)), times, side="right")


@dataclass(frozen=True)
class Schedule:
    """Inspections that units share. In a ``watched`` period after one of them, failures are timed exactly."""

    times: Array
    watched: Array

    @classmethod
    def of(cls, data: Observations) -> Schedule | None:
        """Return the schedule that explains all these units, if there is one."""
        assert data.upper is not None
        found = ~np.isnan(data.upper)
        lower, upper = data.durations[found], data.upper[found]
        exact, censored = data.durations[~found & (data.codes > 0)], data.durations[data.codes == 0]
        # An interval that begins at the unit's own entry shows no inspection there.
        shown = lower if data.entry is None else lower[lower > data.entry[found]]
        if _inside(np.concatenate([shown, upper, exact]), lower, upper).any():
            return None
        times = distinct(np.concatenate([[0.0], shown, upper, censored[~_inside(censored, lower, upper)]]))
        watched = np.ones(times.size, dtype=bool)
        if exact.size:
            watched[np.searchsorted(times, upper * (1 - SAME_TIME)) - 1] = False
        return cls(times, watched & bool(exact.size))

    def around(self, lives: Array) -> tuple[Array, Array]:
        """Return the inspections on either side of each life; the upper is NaN where it is seen exactly."""
        period = np.maximum(np.searchsorted(self.times, lives) - 1, 0)
        # After the last inspection that the data show, they go on at the same pace.
        last, gap = self.times[-1], np.diff(self.times)[-1:].sum() or 1.0
        later = last + gap * np.floor(np.maximum(lives - last, 0.0) / gap)
        lower = np.where(lives > last, later, self.times[period])
        upper = np.where(lives > last, later + gap, np.append(self.times[1:], np.inf)[period])
        return lower, np.where(self.watched[period], np.nan, upper)


@dataclass(frozen=True)
class Inspections:
    """The inspections of a sample with one row a unit: shared by groups of units, or else each unit's own."""

    data: Observations
    #: The group of each unit, and each group's schedule. With none, each unit has its own inspections.
    groups: Array
    schedules: tuple[Schedule, ...]

    @classmethod
    def of(cls, data: Observations, strata: Array) -> Inspections:
        """Look for one schedule for all units, and then for one in each stratum."""
        for groups in (np.zeros_like(strata), np.unique(strata, return_inverse=True)[1]):
            found = [Schedule.of(data.rows(np.flatnonzero(groups == g))) for g in range(groups.max() + 1)]
            if all(found):
                return cls(data, groups, tuple(filter(None, found)))
        return cls(data, strata, ())

    @property
    def _found(self) -> Array:
        """Which units were found failed at an inspection."""
        assert self.data.upper is not None
        return ~np.isnan(self.data.upper[0])

    @property
    def _exact(self) -> Array:
        return ~self._found & (self.data.codes[0] > 0)

    @property
    def _only_first_looks(self) -> bool:
        start = 0.0 if self.data.entry is None else self.data.entry[0]
        return bool((self.data.durations[0] <= start)[self._found].all())

    @property
    def once(self) -> bool:
        """Whether each unit was seen just once, as in current-status data."""
        if not self._only_first_looks or self._exact.any():
            return False
        # Units that share a schedule, and outlast its only read-out with failures, were seen at that one too.
        assert self.data.upper is not None
        found, times, upper = self._found, self.data.durations[0], self.data.upper[0]
        return not self.schedules or not any(
            times[rows].max() > upper[rows][found[rows]].max() * (1 + SAME_TIME)
            for rows in group_rows(self.groups)
            if found[rows].any()
        )

    def _own(self, lives: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Keep each unit's known inspections, and draw the unknown ones to be like those of other units."""
        assert self.data.upper is not None
        found, before, after = self._found, self.data.durations[0], self.data.upper[0]
        if self._only_first_looks:
            # Left-censoring: a unit that was not found failed had its first look before its own time.
            looks = np.append(0.0, np.sort(after[found]))
            earlier = np.searchsorted(looks, before, side="right") - 1
            first = np.where(found, after, looks[np.ceil(earlier * rng.random(lives.shape)).astype(int)])
            return np.zeros(lives.shape), np.where(lives <= first, first, np.nan)
        # The gap that covers a given time is a length-biased one, as are the gaps in the data.
        gaps = rng.choice((after - before)[found], lives.shape)
        lower = lives - gaps * rng.random(lives.shape)
        upper = lower + gaps
        known = np.where(found, after, before)
        lower = np.where(lives > known, np.maximum(lower, known), np.where(lives > before, before, lower))
        upper = np.where(lives <= before, np.minimum(upper, before), np.where(lives <= known, known, upper))
        share = self._exact.sum() / (self._exact.sum() + found.sum())
        watched = self._exact | (~found & (rng.random(lives.shape) < share))
        return np.maximum(lower, 0.0), np.where(watched, np.nan, upper)

    def record(
        self, drawn: Observations, units: Array, limits: Array, rng: np.random.Generator
    ) -> Observations:
        """Turn failure times into intervals. Column j is like ``units[j]``, and is last seen at its limit."""
        lives = drawn.durations
        lower, upper = np.zeros(lives.shape), np.full(lives.shape, np.inf)
        if not self.once and not self.schedules:
            lower, upper = self._own(lives, rng)
        elif not self.once:
            for columns in group_rows(self.groups[units]):
                if columns.size:
                    schedule = self.schedules[self.groups[units[columns[0]]]]
                    lower[:, columns], upper[:, columns] = schedule.around(lives[:, columns])
        upper = np.where(drawn.codes > 0, np.minimum(upper, limits), np.nan)
        lower = lower if drawn.entry is None else np.maximum(lower, drawn.entry)
        upper = np.where(upper > lower, upper, np.nan)
        return replace(drawn, durations=np.where(np.isnan(upper), lives, lower), upper=upper)
