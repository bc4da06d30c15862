"""The cumulative hazards of rows that share their baselines, joined by the copula.

Survival is exp(-H), with H the copula's join of the H_k. Each of its falls goes to the cause that jumps
there; causes that jump together share it as their g(H_k) rise, which under independence is as their hazards
do.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...copulas import Copula
from ...model.lives import Causes
from ...numerics import Array
from ...numerics.jet import log_sum_exp
from ...numerics.progress import report_progress
from .failure_times import Grid, Runs
from .joint_likelihood import LOG_ZERO

# Values computed at a time, so that they stay in the cache.
_BLOCK = 50_000
# The log of the largest hazard ratio or cumulative hazard, above which sums would overflow.
_LOG_LARGEST = 600.0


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
        return np.exp(np.minimum(self.log_hazard, _LOG_LARGEST))


class Shares(NamedTuple):
    """Each cause's share of each step, shape (causes, rows, steps)."""

    values: Array
    #: The steps in which several causes jump, and the log of their total rise in g there.
    tied: Array
    log_rise: Array


class Spells(NamedTuple):
    """The periods in which covariates are constant, history by history. Each covers stages (start, stop]."""

    history: Array
    start: Array
    stop: Array


@dataclass(frozen=True)
class Baselines:
    """The baselines of one stratum."""

    grid: Grid
    #: The logs of their jumps, and the positions of those among the jumps of all strata.
    log_jumps: Array
    positions: Array
    #: The log of each cause's baseline, shape (causes, stages).
    log_baselines: Array

    @classmethod
    def of_stratum(cls, grid: Grid, log_jumps: Array, stratum: int) -> Baselines:
        """Take them from those of all strata."""
        own, positions = grid.of_stratum(stratum)
        levels = own.log_levels(log_jumps[positions])
        curves = [np.append(-np.inf, levels[part])[n] for part, n in zip(own.parts, own.passed)]
        return cls(own, log_jumps[positions], positions, np.array(curves))


@dataclass(frozen=True)
class Batch(Baselines):
    """Rows of one stratum, with constant covariates. Stages have the shape (1, T) or (rows, T)."""

    copula: Copula | None
    #: The positions of these rows among all.
    rows: Array
    #: Each cause's design matrix, and the log hazard ratios that it gives, shape (causes, rows).
    designs: Sequence[Array]
    shifts: Array

    def take(self, chosen: slice) -> Batch:
        """Select rows."""
        designs = [design[chosen] for design in self.designs]
        return replace(self, shifts=self.shifts[:, chosen], designs=designs, rows=self.rows[chosen])

    def blocks(self, cost: int) -> Iterator[Batch]:
        """Split the rows, each of which needs so many values."""
        step = max(1, _BLOCK // max(cost, 1))
        for first in range(0, self.rows.size, step):
            report_progress()
            yield self if step >= self.rows.size else self.take(slice(first, first + step))

    def acting(self, causes: Causes) -> list[int]:
        """List the causes that act."""
        return list(range(len(self.shifts)) if causes is None else causes)

    def log_net_hazard(self, k: int, stages: Array) -> Array:
        """Return log H_k."""
        return self.log_baselines[k][stages] + self.shifts[k, :, None]

    def net_hazard(self, k: int, stages: Array) -> Array:
        """Return H_k, kept finite."""
        ratios = np.exp(np.minimum(self.shifts[k, :, None], _LOG_LARGEST))
        return np.exp(self.log_baselines[k][stages]) * ratios

    def join(self, stages: Array, causes: Causes = None) -> Joined:
        """Join the acting causes."""
        curves = [np.maximum(self.log_net_hazard(k, stages), LOG_ZERO) for k in self.acting(causes)]
        if len(curves) == 1:
            return Joined(curves[0], curves, [0.0], curves[0], 0.0)
        if self.copula is None:
            total = np.log(sum(np.exp(np.minimum(curve, _LOG_LARGEST)) for curve in curves))
            return Joined(total, curves, [0.0] * len(curves), total, 0.0)
        strength = self.copula.fixed_strength(len(self.shifts))
        parts, slopes = zip(*(self.copula.log_generator(curve, strength) for curve in curves))
        total = log_sum_exp(parts)
        log_hazard, total_slope = self.copula.log_inverse(total, strength)
        return Joined(log_hazard, parts, slopes, total, total_slope)

    def log_hazard(self, stages: Array, causes: Causes = None) -> Array:
        """Return log H, which is -inf until an acting cause has jumped."""
        begun = sum(self.grid.passed[k][stages] for k in self.acting(causes)) > 0
        return np.where(begun, self.join(stages, causes).log_hazard, -np.inf)

    def hazard(self, stages: Array, causes: Causes = None) -> Array:
        """Return H, kept finite."""
        if self.copula is None:
            first, *others = (self.net_hazard(k, stages) for k in self.acting(causes))
            return sum(others, first)
        return np.exp(np.minimum(self.log_hazard(stages, causes), _LOG_LARGEST))

    def shares(self, stages: Array, joined: Joined) -> Shares:
        """Share the steps between stages among the causes."""
        jumped = np.diff(self.grid.passed.take(stages, axis=1)) > 0
        values = np.broadcast_to(jumped, (len(jumped), self.rows.size, jumped.shape[2]))
        tied = np.flatnonzero((jumped.sum(axis=0) > 1).any(axis=0))
        if not tied.size:
            return Shares(values, tied, np.zeros((1, 0)))
        rises = []
        for part, own in zip(joined.parts, jumped[..., tied]):
            before, after = part.take(tied, axis=1), part.take(tied + 1, axis=1)
            rises.append(after + np.log(np.maximum(-np.expm1(before - after), 1e-300) * own))
        largest = np.maximum(np.max(rises, axis=0), -1e300)
        parts, values = np.exp(rises - largest), values.astype(float, order="C")
        total = np.maximum(parts.sum(axis=0), 1.0)
        values[..., tied] = parts / total
        return Shares(values, tied, largest + np.log(total))

    def steps(self, stages: Array) -> tuple[Array, Array]:
        """Return H with all causes acting, and each cause's share of its steps between the stages."""
        if self.copula is not None:
            joined = self.join(stages)
            return joined.hazard * (stages > 0), self.shares(stages, joined).values
        hazards = np.array([self.net_hazard(k, stages) for k in self.acting(None)])
        rises = np.maximum(np.diff(hazards), 0.0)
        return hazards.sum(axis=0), rises / np.maximum(rises.sum(axis=0), 1e-300)


@dataclass(frozen=True)
class HistoryBatch(Batch):
    """Rows of one stratum whose covariates change. Here `designs` and `shifts` are those of the spells."""

    spells: Spells
    #: Each row's history.
    histories: Array
    #: Each spell's place in the order of histories and stages, for searching.
    keys: Array
    #: H_k at the start of each spell, shape (causes, spells).
    reached: Array

    @classmethod
    def over(cls, batch: Batch, spells: Spells, histories: Array) -> HistoryBatch:
        """Accumulate a batch whose designs are those of the spells."""
        baselines, ratios = np.exp(batch.log_baselines), np.exp(np.minimum(batch.shifts, _LOG_LARGEST))
        gains = np.roll(ratios * (baselines[:, spells.stop] - baselines[:, spells.start]), 1, axis=1)
        firsts = np.flatnonzero(spells.start == 0)
        gains[:, firsts] = 0.0
        reached = Runs(np.append(firsts, spells.start.size)).accumulate(gains.T).T
        keys = spells.history * baselines.shape[1] + spells.start
        return cls(**vars(batch), spells=spells, histories=histories, keys=keys, reached=reached)

    def take(self, chosen: slice) -> HistoryBatch:
        """Select rows."""
        return replace(self, histories=self.histories[chosen], rows=self.rows[chosen])

    def spell_at(self, stages: Array) -> Array:
        """Return the spell that holds each row at each stage."""
        wanted = self.histories[:, None] * self.log_baselines.shape[1] + np.maximum(stages, 1)
        return np.searchsorted(self.keys, wanted) - 1

    def net_hazard(self, k: int, stages: Array) -> Array:
        """Return H_k."""
        return self.net_hazard_in(k, stages, self.spell_at(stages))

    def net_hazard_in(self, k: int, stages: Array, spell: Array) -> Array:
        """Return H_k, given the spells that hold the stages."""
        baseline = self.log_baselines[k]
        since = np.exp(baseline[stages]) - np.exp(baseline[self.spells.start[spell]])
        return self.reached[k][spell] + since * np.exp(np.minimum(self.shifts[k][spell], _LOG_LARGEST))

    def log_net_hazard(self, k: int, stages: Array) -> Array:
        """Return log H_k."""
        return np.log(self.net_hazard(k, stages))
