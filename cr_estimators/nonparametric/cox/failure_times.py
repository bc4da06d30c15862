"""The failure times at which Cox baselines jump, stratum by stratum, and the rows that meet them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ...numerics import Array


def consecutive(sizes: Sequence[int]) -> list[slice]:
    """Return slices of these sizes, one after another."""
    return [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes))]


class Runs:
    """Consecutive runs of a list, which are accumulated each by itself. ``bounds`` are their edges.

    Runs of about the same length are padded to one table, so that thousands of them need no loop.
    """

    def __init__(self, bounds: Array) -> None:
        self._slices: list[slice] = []
        self._tables: list[tuple[Array, Array, Array]] = []
        if bounds.size <= 16:
            self._slices = [slice(*ends) for ends in zip(bounds[:-1].tolist(), bounds[1:].tolist())]
            return
        sizes = np.diff(bounds)
        starts, sizes = bounds[:-1][sizes > 0], sizes[sizes > 0]
        classes = np.ceil(np.log2(sizes))
        for each in np.unique(classes):
            first, size = starts[classes == each, None], sizes[classes == each, None]
            offsets = np.arange(size.max())
            inside = np.minimum(offsets, size - 1)
            self._tables.append((first + inside, first + size - 1 - inside, offsets < size))

    def accumulate(self, values: Array, function: np.ufunc = np.add, backwards: bool = False) -> Array:
        """Accumulate along the first axis."""
        result, step = np.empty(values.shape), -1 if backwards else 1
        for run in self._slices:
            function.accumulate(values[run][::step], axis=0, out=result[run][::step])
        for forward, backward, real in self._tables:
            positions = backward if backwards else forward
            result[positions[real]] = function.accumulate(values[positions], axis=1)[real]
        return result


@dataclass(frozen=True)
class Grid:
    """The failure times of each stratum in turn, and each cause's failures at them, shape (causes, times).

    A *stage* is a position in this list: the number of its times that have passed. A cause's baseline has a
    *jump* at each time with failures of that cause, and then takes a new *level*. Jumps and levels are listed
    cause by cause. A time is repeated where its ties are split into sub-steps.
    """

    times: Array
    failures: Array
    #: The stage at which each stratum begins, and then the number of times.
    bounds: Array
    #: Each stratum's last observation; NaN if it has no rows, as can happen in a resample.
    last_times: Array

    @cached_property
    def distinct_times(self) -> Array:
        """The failure times of all strata together."""
        return np.unique(self.times)

    @cached_property
    def times_per_stratum(self) -> float:
        """The mean number of distinct failure times in a stratum."""
        distinct = (np.diff(self.times) != 0) | (np.diff(self.strata) != 0)
        return float((1 + distinct.sum()) / self.last_times.size)

    @cached_property
    def last_time(self) -> float:
        """The last observation of all."""
        return float(np.nanmax(self.last_times))

    def stage(self, times: Array, strata: Array | None = None) -> Array:
        """Return the stage at some times. Their strata are needed if there are several."""
        if self.last_times.size == 1:
            return np.searchsorted(self.times, times, side="right")
        assert strata is not None
        distinct = self.distinct_times
        listed, asked = (
            stratum * (distinct.size + 1) + np.searchsorted(distinct, own, side="right")
            for stratum, own in ((self.strata, self.times), (strata, times))
        )
        return np.searchsorted(listed, asked, side="right")

    @cached_property
    def strata(self) -> Array:
        """The stratum of each time."""
        return np.repeat(np.arange(self.last_times.size), np.diff(self.bounds))

    @cached_property
    def jumps(self) -> Array:
        """Mark where each cause jumps."""
        return self.failures > 0

    @cached_property
    def passed(self) -> Array:
        """The number of each cause's jumps by each stage, shape (causes, 1 + times)."""
        passed = np.zeros((len(self.jumps), 1 + self.times.size), dtype=np.intp)
        np.cumsum(self.jumps, axis=1, out=passed[:, 1:])
        return passed

    @cached_property
    def begun(self) -> Array:
        """Mark the stages by which each cause has jumped in the stage's own stratum."""
        return self.passed > self.passed[:, np.append(0, self.bounds[self.strata])]

    @cached_property
    def parts(self) -> list[slice]:
        """Where each cause's jumps lie in the list of all."""
        return consecutive(self.passed[:, -1].tolist())

    @cached_property
    def baselines(self) -> list[Runs]:
        """For each cause, its jumps divided by stratum."""
        return [Runs(edges) for edges in self.passed[:, self.bounds]]

    def log_levels(self, log_jumps: Array) -> Array:
        """Accumulate the jumps of each baseline."""
        each = zip(self.baselines, self.parts)
        return np.concatenate([runs.accumulate(log_jumps[part], np.logaddexp) for runs, part in each])

    def of_stratum(self, stratum: int) -> tuple[Grid, Array]:
        """Return one stratum's own grid, and the positions of its jumps in the list of all."""
        if self.last_times.size == 1:
            return self, np.arange(self.parts[-1].stop)
        first, last = self.bounds[stratum : stratum + 2]
        own = self.times[first:last], self.failures[:, first:last], np.array([0, last - first])
        positions = [part.start + np.arange(n[first], n[last]) for part, n in zip(self.parts, self.passed)]
        return Grid(*own, self.last_times[[stratum]]), np.concatenate(positions)


@dataclass(frozen=True)
class Terms:
    """The exits and late entries, in order of stage. An entry is an exit of a negative number of units."""

    stage: Array
    units: Array
    #: Shape (causes, terms).
    failures: Array
    #: Each cause's design matrix.
    designs: Sequence[Array]
    #: The row of the sample that each term belongs to.
    rows: Array


class Point(NamedTuple):
    """The logs of the baselines' jumps, and the effects."""

    log_jumps: Array
    effects: Array


def at_risk(grid: Grid, terms: Terms) -> Array:
    """Return the units at risk at each time."""
    leaving = np.bincount(terms.stage, terms.units, grid.times.size + 1)[1:]
    return np.maximum(Runs(grid.bounds).accumulate(leaving, backwards=True), grid.failures.sum(axis=0))


def take_rows(designs: Sequence[Array], chosen: Array) -> list[Array]:
    """Select rows of each cause's design matrix. Causes that share a matrix still do."""
    taken = {key: design.take(chosen, axis=0) for key, design in {id(d): d for d in designs}.items()}
    return [taken[id(design)] for design in designs]


def split_ties(grid: Grid, terms: Terms, substeps: Array) -> tuple[Grid, Terms]:
    """Split each time into so many sub-steps. A unit that fails at it fails at each with an equal weight.

    For one cause, with as many sub-steps as tied units, this gives the partial likelihood of Efron (1977).
    """
    reached = np.append(0, np.cumsum(substeps))
    copies = np.where(terms.failures.any(axis=0), substeps[terms.stage - 1], 1)
    source = np.repeat(np.arange(copies.size), copies)
    stage = reached[terms.stage[source]] - (np.cumsum(copies)[source] - 1 - np.arange(source.size))
    order = np.argsort(stage, kind="stable")
    source = source[order]
    failures = np.repeat(grid.failures / substeps, substeps, axis=1)
    return Grid(np.repeat(grid.times, substeps), failures, reached[grid.bounds], grid.last_times), Terms(
        stage[order],
        (terms.units / copies)[source],
        (terms.failures / copies)[:, source],
        take_rows(terms.designs, source),
        terms.rows[source],
    )
