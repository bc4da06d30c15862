"""Life tests that are simulated by counts of alike units, so that their cost does not grow with the units.

Every count is drawn by inversion. With the same random numbers it then moves steadily with the parameters,
which the search for a calibrated bound needs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model.derived_lives import Remaining
from ...model.likelihood import Likelihood
from ...model.lives import Lives
from ...model.observations import Observations
from ...model.simulation import failures_at, mask_causes
from ...numerics import Array, group_rows, quiet
from .inspections import SAME_TIME, Inspections


class Groups(NamedTuple):
    """Groups of alike units. Each field has an entry for each group."""

    #: A row of the data with the group's covariates.
    row: Array
    entry: Array
    #: The time at which survivors are censored.
    limit: Array
    #: The position of its schedule of inspections.
    schedule: Array
    size: Array

    def take(self, chosen: Array) -> Groups:
        """Select groups."""
        return Groups(*(field[chosen] for field in self))

    def merged(self, cells: Array) -> Groups:
        """Join equal groups; ``cells`` has one number for all the rows with the same covariates."""
        owners = _equal(cells[self.row], self.entry, self.limit, self.schedule)
        examples = np.unique(owners, return_index=True)[1]
        joined = self.take(examples)._replace(size=np.bincount(owners, self.size))
        return joined._replace(row=np.unique(cells, return_index=True)[1][cells[joined.row]])


def _equal(*keys: Array) -> Array:
    """Return a number for each different combination of the keys, in sorted order."""
    order = np.lexsort(keys[::-1])
    numbers = np.zeros(order.size, dtype=int)
    numbers[order[1:]] = np.cumsum(np.any([np.diff(key[order]) != 0 for key in keys], axis=0))
    return numbers


def _binomial(trials: Array, chances: Array, uniforms: Array) -> Array:
    """Invert binomial distributions."""
    from scipy.stats import binom

    trials, chances, uniforms = np.broadcast_arrays(trials, chances, uniforms)
    # Most counts in a reliability test are 0, and those need no search.
    counts, some = np.zeros(trials.shape), uniforms > (1 - chances) ** trials
    counts[some] = binom.ppf(uniforms[some], trials[some], chances[some])
    return counts


def _lives(likelihood: Likelihood, row: int, x: Array) -> Lives:
    forms = [form.take(np.array([row])) for form in likelihood.forms]
    return Lives.at(likelihood.model, likelihood.layout.affines(forms), x, 1)


class _Series(NamedTuple):
    """Alike units on one schedule: its read-outs, and the units whose last read-out each one is."""

    row: int
    entry: float
    times: Array
    sizes: Array


@dataclass(frozen=True)
class ReadOutTest:
    """A test whose failures are all found at read-outs, so that its outcome is a table of counts.

    The table has a column for the survivors at each read-out, and one for each code of failure in each
    interval. It is filled by *moves*, each of which sends a binomial share of one column to another. From the
    last read-out backwards: the units that have failed by then, those of them that had failed by the one
    before, and the codes of the rest.
    """

    likelihood: Likelihood
    series: Sequence[_Series]
    #: The chance of each code of failure, given the cause; shape (causes, codes).
    recorded_as: Array

    @classmethod
    def of(
        cls, likelihood: Likelihood, groups: Groups, inspections: Inspections, masking: Array
    ) -> ReadOutTest | None:
        """Return the test, unless some failures are timed exactly or some read-outs are unknown."""
        once, schedules = inspections.once, inspections.schedules
        if not once and (not schedules or any(schedule.watched.any() for schedule in schedules)):
            return None
        alone = np.ones(groups.size.size, dtype=bool)
        for j, schedule in enumerate(() if once else schedules):
            own = groups.schedule == j
            if (groups.limit[own] > schedule.times[-1] * (1 + SAME_TIME)).any():
                return None
            following = schedule.times[np.searchsorted(schedule.times, groups.limit[own] * (1 - SAME_TIME))]
            alone[own] = following > groups.limit[own] * (1 + SAME_TIME)
        series = []
        # Units that leave between two read-outs are seen then, and the others are not.
        for chosen in group_rows(_equal(groups.row, groups.entry, groups.schedule, groups.limit * alone)):
            row, entry, limits, positions, sizes = groups.take(chosen)
            times = np.zeros(0) if once else schedules[positions[0]].times
            times = times[(times > entry[0] * (1 + SAME_TIME)) & (times < limits.max() * (1 - SAME_TIME))]
            times = np.append(times, limits.max())
            sizes = np.bincount(np.searchsorted(times, limits * (1 - SAME_TIME)), sizes)
            series.append(_Series(row[0], entry[0], times, sizes))
        patterns = likelihood.data.patterns
        masked = patterns[patterns.shape[1] + 1 :].T * masking
        return cls(likelihood, series, np.hstack([np.diag(np.maximum(1 - masked.sum(axis=1), 0.0)), masked]))

    @property
    def cost(self) -> int:
        """The number of moves."""
        codes = self.recorded_as.shape[1]
        return sum(np.count_nonzero(each.sizes) + each.times.size * codes - 1 for each in self.series)

    @quiet
    def _moves(self, x: Array) -> list[tuple[int, int, Array]]:
        """Return each move's source, its target, and a unit's chance of moving at each point."""
        moves, first, codes = [], 0, self.recorded_as.shape[1]
        for row, entry, times, sizes in self.series:
            lives = Remaining(_lives(self.likelihood, row, x), np.full((len(x), 1), entry))
            by_cause = lives.incidence(times[None] - entry)[:, 1:]
            failed = by_cause.sum(axis=1)
            by_code = np.maximum(np.diff(by_cause, prepend=0.0), 0.0).transpose(0, 2, 1) @ self.recorded_as
            shares = by_code / np.cumsum(by_code, axis=2)
            for j in reversed(range(times.size)):
                survivors = first + j * (1 + codes)
                found = survivors + 1
                if sizes[j]:
                    moves.append((survivors, found, failed[:, j]))
                if j:
                    moves.append((found, found - 1 - codes, failed[:, j - 1] / failed[:, j]))
                moves += [(found, found + code, shares[:, j, code]) for code in range(codes - 1, 0, -1)]
            first += times.size * (1 + codes)
        return [
            (source, target, np.clip(np.nan_to_num(chance), 0.0, 1.0)) for source, target, chance in moves
        ]

    @property
    def _start(self) -> Array:
        """The table before any move, in which every unit survives."""
        sizes = np.concatenate([each.sizes for each in self.series])
        return np.outer(sizes, np.arange(1 + self.recorded_as.shape[1]) == 0).reshape(1, -1)

    def as_samples(self, tables: Array) -> tuple[Array, Observations]:
        """Return the row of the data that each row of the samples is like, and the samples."""
        intervals = [
            (each.row, each.entry, start, end)
            for each in self.series
            for start, end in zip([each.entry, *each.times], each.times)
        ]
        used = np.flatnonzero(tables.any(axis=0))
        interval, codes = np.divmod(used[None], 1 + self.recorded_as.shape[1])
        rows, entry, starts, ends = np.transpose(intervals)[:, interval]
        return rows[0].astype(int), Observations(
            self.likelihood.data.patterns,
            np.asarray(np.where(codes > 0, starts, ends)),
            codes.astype(np.int16),
            tables[:, used],
            entry=entry if entry.any() else None,
            upper=np.where(codes > 0, ends, np.nan) if codes.any() else None,
        )

    def tables(self, x: Array, count: int, rng: np.random.Generator) -> Array:
        """Draw tables of counts at ``x``, shape (1, P) or (count, P)."""
        tables = np.repeat(self._start, count, axis=0)
        for source, target, chance in self._moves(x):
            moved = _binomial(tables[:, source], chance, rng.random(count))
            tables[:, source] -= moved
            tables[:, target] += moved
        return tables

    def samples(self, x: Array, count: int, rng: np.random.Generator) -> tuple[Array, Observations]:
        """Draw samples, with the row of the data that each of their rows is like."""
        return self.as_samples(self.tables(x, count, rng))

    def likely_tables(self, x: Array, negligible: float, most: int) -> tuple[Array, Array] | None:
        """List the tables whose chance at ``x`` is not negligible, with those chances; None if too many."""
        from scipy.stats import binom

        tables, chances = self._start, np.ones(1)
        for source, target, chance in self._moves(x[None]):
            trials = tables[:, source]
            tail = np.minimum(negligible / chances, 0.5)
            low, high = (_binomial(trials, chance, level) for level in (tail, 1 - tail))
            widths = (high - low + 1).astype(int)
            if widths.sum() > most:
                return None
            parents = np.repeat(np.arange(widths.size), widths)
            moved = np.arange(parents.size) + (low - np.cumsum(widths) + widths)[parents]
            tables, chances = tables[parents], chances[parents] * binom.pmf(moved, trials[parents], chance)
            tables[:, source] -= moved
            tables[:, target] += moved
        return tables, chances


@dataclass(frozen=True)
class MostlySurvivors:
    """A test with exact times, in which lives are drawn only for the units that fail."""

    likelihood: Likelihood
    groups: Groups
    masking: Array
    #: About the number of rows in a sample.
    cost: int

    @quiet
    def _alike(self, groups: Groups, x: Array, count: int, rng: np.random.Generator) -> list[Array]:
        """Draw the durations, codes and weights of groups that differ only in their limits."""
        lives, entry = _lives(self.likelihood, groups.row[0], x), groups.entry[0]
        hazards = np.exp(lives.log_cumulative_hazard(np.append(entry, groups.limit)[None]))
        hazards = np.broadcast_to(hazards, (count, hazards.shape[1]))
        chances = -np.expm1(np.minimum(hazards[:, :1] - hazards[:, 1:], 0.0))
        failures = _binomial(groups.size, chances, rng.random(chances.shape)).astype(int)
        totals = failures.sum(axis=1)
        filled = np.arange(totals.max()) < totals[:, None]
        uniforms = rng.random(filled.shape[::-1]).T[filled]
        owners = np.repeat(np.arange(count), totals)
        reached = hazards[owners, 0] - np.log1p(-uniforms * np.repeat(chances.ravel(), failures.ravel()))
        times, codes = np.full(filled.shape, groups.limit[0]), np.zeros(filled.shape, dtype=np.int16)
        if owners.size:
            drawn = failures_at(lives.take(owners), reached[:, None], rng)
            times[filled], codes[filled] = (part[:, 0] for part in drawn)
        return [
            np.hstack([np.broadcast_to(groups.limit, failures.shape), times]),
            np.hstack([np.zeros(failures.shape, dtype=np.int16), codes]),
            np.hstack([groups.size - failures, filled]),
        ]

    def samples(self, x: Array, count: int, rng: np.random.Generator) -> tuple[Array, Observations]:
        """Draw samples, with the row of the data that each of their rows is like."""
        alike = [self.groups.take(own) for own in group_rows(_equal(self.groups.row, self.groups.entry))]
        parts = [self._alike(groups, x, count, own) for groups, own in zip(alike, rng.spawn(len(alike)))]
        durations, codes, weights = (np.hstack(arrays) for arrays in zip(*parts))
        widths, patterns = [part[0].shape[1] for part in parts], self.likelihood.data.patterns
        data = Observations(patterns, durations, mask_causes(codes, patterns, self.masking, rng), weights)
        if self.groups.entry.any():
            data = replace(data, entry=np.repeat([groups.entry[0] for groups in alike], widths)[None])
        return np.repeat([groups.row[0] for groups in alike], widths), data
