"""The step curves of Cox margins, for many rows at once.

Survival is exp(-H), with H the copula's join of the H_k. Each of its falls goes to the cause that jumps
there; causes that jump together share it as their g(H_k) rise, which under independence is as their hazards
do.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...copulas import Copula
from ...model.lives import Causes
from ...numerics import Array, quiet
from ...numerics.jet import log_sum_exp
from .likelihood import LOG_ZERO, Grid

# Values computed at a time.
_BLOCK = 50_000
# The most stages from which a risk score is computed.
_RANKING_STAGES = 400


class Joined(NamedTuple):
    """Log H, shape (rows, stages), and each acting cause's log g(H_k) with the log of its slope."""

    log_hazard: Array
    parts: Sequence[Array]
    part_slopes: Sequence[Array | float]
    #: The log of the sum of the g(H_k), and the log of the slope of log H in it.
    total: Array
    total_slope: Array | float

    @property
    def hazard(self) -> Array:
        """H, kept finite."""
        return np.exp(np.minimum(self.log_hazard, 600.0))


@dataclass(frozen=True)
class Batch:
    """Rows whose log H_k is one curve, shape (causes, stages), plus each row's shift, shape (causes, rows).

    All the rows with constant covariates make one batch. A row with a history has a curve of its own.
    """

    grid: Grid
    copula: Copula | None
    #: The logs of the curves' jumps, listed as in `Grid`.
    log_jumps: Array
    shifts: Array
    #: Each cause's design matrix behind the shifts and, for a history, behind each of its jumps.
    designs: Sequence[Array]
    paths: Sequence[Array] | None
    #: The positions of these rows among all.
    rows: Array
    log_curves: Array

    @classmethod
    def of(
        cls,
        grid: Grid,
        copula: Copula | None,
        log_jumps: Array,
        effects: Sequence[Array],
        designs: Sequence[Array],
        rows: Array,
        paths: Sequence[Array] | None = None,
    ) -> Batch:
        """Apply each cause's effects to the baselines."""
        if paths is not None:
            log_jumps = log_jumps + np.concatenate([path @ own for path, own in zip(paths, effects)])
        levels, shifts = grid.log_levels(log_jumps), np.stack([x @ own for x, own in zip(designs, effects)])
        curves = np.stack([np.append(-np.inf, levels[part])[n] for part, n in zip(grid.parts, grid.passed)])
        return cls(grid, copula, log_jumps, shifts, designs, paths, rows, curves)

    def take(self, chosen: slice | Array) -> Batch:
        """Select rows."""
        designs = [design[chosen] for design in self.designs]
        return replace(self, shifts=self.shifts[:, chosen], designs=designs, rows=self.rows[chosen])

    def blocks(self, cost: int) -> Iterator[Batch]:
        """Split the rows, each of which needs so many values."""
        step = max(1, _BLOCK // max(cost, 1))
        return (self.take(slice(first, first + step)) for first in range(0, self.rows.size, step))

    def join(self, stages: Array, causes: Causes = None) -> Joined:
        """Join the acting causes at stages of shape (1, T) or (rows, T)."""
        acting = range(len(self.shifts)) if causes is None else causes
        curves = [np.maximum(self.log_curves[k][stages] + self.shifts[k, :, None], LOG_ZERO) for k in acting]
        if len(curves) == 1:
            return Joined(curves[0], curves, [0.0], curves[0], 0.0)
        if self.copula is None:
            total = np.log(sum(np.exp(np.minimum(curve, 600.0)) for curve in curves))
            return Joined(total, curves, [0.0] * len(curves), total, 0.0)
        strength = self.copula.fixed_strength(len(self.shifts))
        parts, slopes = zip(*(self.copula.log_generator(curve, strength) for curve in curves))
        total = log_sum_exp(parts)
        log_hazard, total_slope = self.copula.log_inverse(total, strength)
        return Joined(log_hazard, parts, slopes, total, total_slope)

    def log_hazard_at(self, stages: Array, causes: Causes) -> Array:
        """Return log H, which is -inf until an acting cause has jumped."""
        acting = self.grid.jumps if causes is None else self.grid.jumps[list(causes)]
        return np.where(stages > acting.argmax(axis=1).min(), self.join(stages, causes).log_hazard, -np.inf)

    def until(self, last: int, causes: Causes = None) -> Joined:
        """Join the acting causes at every stage up to this one."""
        return self.join(np.arange(last + 1)[None], causes)

    def ties(self, joined: Joined) -> tuple[Array, Array, Array]:
        """Return the times at which several causes jump, by position, and each cause's share of the step.

        Also returns the log of the sum of their rises in g.
        """
        jumps = self.grid.jumps[:, : joined.total.shape[1] - 1]
        tied = np.flatnonzero(jumps.sum(axis=0) > 1)
        rises = []
        for part, own in zip(joined.parts, jumps[:, tied]):
            after = part[:, tied + 1]
            rises.append(after + np.log(np.maximum(-np.expm1(part[:, tied] - after), 1e-300) * own))
        total = log_sum_exp(rises)
        return tied, np.exp(np.stack(rises) - total), total

    def by_cause(self, joined: Joined, steps: Array) -> Iterator[Array]:
        """Share out a curve's steps, shape (rows, times), and yield each cause's sum by stage."""
        tied, shares, _ = self.ties(joined)
        for jumps, share in zip(self.grid.jumps, shares):
            own = steps * jumps[: steps.shape[1]]
            own[:, tied] *= share
            yield running(own)


def running(steps: Array) -> Array:
    """Accumulate along the last axis, from 0."""
    sums = np.zeros((*steps.shape[:-1], steps.shape[-1] + 1))
    np.cumsum(steps, axis=-1, out=sums[..., 1:])
    return sums


def falls(hazard: Array, survival: Array) -> Array:
    """Return the falls of survival from stage to stage, with their digits kept where they are small."""
    return survival[:, :-1] * -np.expm1(np.minimum(hazard[:, :-1] - hazard[:, 1:], 0.0))


def _pick(values: Array, stages: Array) -> Array:
    return values[:, stages[0]] if len(stages) == 1 else np.take_along_axis(values, stages, 1)


@dataclass(frozen=True)
class CoxLives:
    """The `LifeDistributions` of Cox margins. ``end`` is the last observation."""

    grid: Grid
    end: float
    batches: Sequence[Batch]

    @cached_property
    def size(self) -> int:
        """The number of rows."""
        return sum(batch.rows.size for batch in self.batches)

    @cached_property
    def edges(self) -> Array:
        """When each stage begins."""
        return np.append(0.0, self.grid.times)

    @quiet
    def _map(
        self, read: Callable[[Batch, Array], Array], arguments: Array, cost: int = 0, *shape: int
    ) -> Array:
        result = np.empty((self.size, *shape, arguments.shape[1]))
        for batch in self.batches:
            for block in batch.blocks(cost + arguments.shape[1]):
                result[block.rows] = read(block, arguments if len(arguments) == 1 else arguments[block.rows])
        return result

    def _reach(self, times: Array) -> int:
        return int(self.grid.stage(times.max(initial=0.0)))

    def log_cumulative_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return log H."""
        return self._map(lambda batch, t: batch.log_hazard_at(self.grid.stage(t), causes), times)

    def window(self, times: Array) -> tuple[Array, Array]:
        """Return the window around each time over which the hazard rate is averaged."""
        half, middle = self.end / 4 * min(self.grid.times.size, 10_000) ** -0.2, np.minimum(times, self.end)
        return np.maximum(middle - half, 0.0), np.minimum(middle + half, self.end)

    @quiet
    def log_hazard(self, times: Array, causes: Causes = None) -> Array:
        """Return the log of the rise of H over a window around each time, divided by its length."""
        start, stop = self.window(times)
        before, after = (np.exp(self.log_cumulative_hazard(t, causes)) for t in (start, stop))
        return np.log(np.maximum(after - before, 0.0) / (stop - start))

    def life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the first time at which log H reaches the given values."""
        last = self.grid.times.size

        def bisect(batch: Batch, levels: Array) -> Array:
            low = np.zeros((batch.rows.size, levels.shape[1]), dtype=int)
            high = low + last + 1
            while (active := low < high).any():
                middle = np.minimum((low + high) // 2, last)
                reached = batch.log_hazard_at(middle, causes) >= levels - 1e-12
                low, high = (
                    np.where(active & ~reached, middle + 1, low),
                    np.where(active & reached, middle, high),
                )
            return np.append(self.edges, np.inf)[low]

        return self._map(bisect, log_hazard)

    @quiet
    def log_life(self, log_hazard: Array, causes: Causes = None) -> Array:
        """Return the log of `life`."""
        return np.log(self.life(log_hazard, causes))

    def incidence(self, times: Array) -> Array:
        """Return survival and then each cause's cumulative incidence."""

        def read(batch: Batch, t: Array) -> Array:
            stages, joined = self.grid.stage(t), batch.until(self._reach(t))
            hazard = joined.hazard
            survival = np.exp(-hazard)
            curves = [survival, *batch.by_cause(joined, falls(hazard, survival))]
            return np.minimum(np.stack([_pick(curve, stages) for curve in curves], axis=1), 1.0)

        return self._map(read, times, self._reach(times), 1 + len(self.grid.jumps))

    def cause_specific_hazards(self, times: Array) -> Array:
        """Return each cause's cumulative cause-specific hazard, shape (causes, rows, T)."""
        n_causes = len(self.grid.jumps)
        if all(batch.copula is None for batch in self.batches):
            return np.stack([np.exp(self.log_cumulative_hazard(times, [k])) for k in range(n_causes)])

        def read(batch: Batch, t: Array) -> Array:
            joined = batch.until(self._reach(t))
            curves = batch.by_cause(joined, np.diff(joined.hazard))
            return np.stack([_pick(curve, self.grid.stage(t)) for curve in curves], axis=1)

        return self._map(read, times, self._reach(times), n_causes).transpose(1, 0, 2)

    def time_spent(self, times: Array, causes: Causes = None, failed: bool = False) -> Array:
        """Return the mean time spent working, or else ``failed``, up to each time."""

        def read(batch: Batch, t: Array) -> Array:
            stages, last = self.grid.stage(t), self._reach(t)
            hazard = np.exp(batch.log_hazard_at(np.arange(last + 1)[None], causes))
            heights = -np.expm1(-hazard) if failed else np.exp(-hazard)
            areas = running(heights[:, :-1] * np.diff(self.edges[: last + 1]))
            return _pick(areas, stages) + _pick(heights, stages) * (t - self.edges[stages])

        return self._map(read, times, self._reach(times))

    def mean(self, causes: Causes = None) -> Array:
        """Return the area under the curve, up to the last observation."""
        return self.time_spent(np.array([[self.end]]), causes)

    def remaining(self, causes: Causes = None) -> float:
        """Return the most survival that any row has left at the last observation."""
        return float(np.exp(-np.exp(self.log_cumulative_hazard(np.array([[self.end]]), causes).min())))

    @quiet
    def log_typical_life(self) -> Array:
        """Return the log of `mean`; with very many failure times, from a selection of them."""
        stages = np.unique(np.linspace(0, self.grid.times.size, _RANKING_STAGES).round().astype(int))
        widths = np.diff(self.edges[stages], append=self.end)[:, None]

        def area(batch: Batch, _: Array) -> Array:
            return np.exp(-batch.join(stages[None]).hazard) @ widths

        return np.log(self._map(area, np.zeros((1, 1)), stages.size))
