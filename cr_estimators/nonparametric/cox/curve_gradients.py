"""The gradients of a weighted sum of rows' curves, in the baselines' log jumps and then the effects.

An answer is a sum over nodes (see `lives`) of a factor times survival, or times a step of the incidence. Each
row's derivatives in its own log H_k at the nodes are summed over the rows first, so that a further answer
costs one pass over the nodes.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy import sparse

from ...numerics import Array, quiet
from .batches import Batch, HistoryBatch
from .cox_lives import CoxLives, edges, falls
from .failure_times import consecutive

# The log of the steepest slope of a share, which keeps a step that is lost in rounding finite.
_LOG_STEEPEST = 50.0
# Where the nodes are a selection, an incidence's standard error needs fewer than its value does.
_INCIDENCE_NODES = 128

Curve = Literal["survival", "incidence"]


class _Slopes(NamedTuple):
    """The derivatives, shape (rows, T), of T terms in one cause's log H_k, each at one node."""

    cause: int
    #: The position of each term's node.
    places: Array
    values: Array


def _slopes(
    rows: Batch, nodes: Array, weights: Array, curve: Curve, causes: Sequence[int]
) -> Iterator[_Slopes]:
    """Differentiate survival at each node, or the incidence's step into it, given survival to the first."""
    acting = list(causes) if curve == "survival" else rows.acting(None)
    joined, places = rows.join(nodes[None], acting), np.arange(nodes.size)
    hazard = joined.hazard
    since = np.maximum(hazard - hazard[:, :1], 0.0)
    alive = terms = weights[:, None] * np.exp(-since)
    if curve == "incidence":
        fallen, (shares, tied, log_rise) = weights[:, None] * falls(since), rows.shares(nodes[None], joined)
        share, places = sum((shares[k] for k in causes[1:]), 1.0 * shares[causes[0]]), places[1:]
        terms = fallen * share
    for k, part, part_slope in zip(acting, joined.parts, joined.part_slopes):
        log_slope = part + part_slope
        hazard_slope = hazard * np.exp(log_slope + joined.total_slope - joined.total)
        fall_slope = alive * hazard_slope
        if nodes[0]:
            yield _Slopes(k, 0 * places, terms * hazard_slope[:, :1])
        if curve == "survival":
            yield _Slopes(k, places, -fall_slope)
            continue
        # A cause's share of a step is its rise in g over that of all.
        jumped = rows.grid.passed[k, nodes[tied + 1]] > rows.grid.passed[k, nodes[tied]]
        pull = fallen[:, tied] * ((k in causes) - share[:, tied]) * jumped
        after, before = share * fall_slope[:, 1:], -(share * fall_slope[:, :-1])
        after[:, tied] += pull * np.exp(np.minimum(log_slope[:, tied + 1] - log_rise, _LOG_STEEPEST))
        before[:, tied] -= pull * np.exp(np.minimum(log_slope[:, tied] - log_rise, _LOG_STEEPEST))
        yield _Slopes(k, places, after)
        yield _Slopes(k, places - 1, before)


def _as_slice(stages: Array) -> Array | slice:
    """Return increasing stages as a slice if they are consecutive, which is faster."""
    return slice(stages[0], stages[-1] + 1) if stages[-1] - stages[0] + 1 == stages.size else stages


class _Gradient:
    """One batch's gradients: in each cause's log baseline at each stage, and in its effects."""

    def __init__(self, batch: Batch, nodes: Array, factors: Array) -> None:
        self._batch, self._nodes, self._factors = batch, nodes, factors
        self._by_stage = np.zeros((len(batch.shifts), batch.grid.times.size + 1, len(factors)))
        self.effects = [np.zeros((len(factors), x.shape[1])) for x in batch.designs]
        #: For each set of `_Slopes`: its cause and stages, and the rows' sums, plain and times each column.
        self._sums: dict[int, tuple[int, Array, Array, Array]] = {}

    def add(self, rows: Batch, slopes: Iterator[_Slopes]) -> None:
        """Add a block of rows."""
        for number, (k, places, values) in enumerate(slopes):
            stages = self._nodes[places]
            if isinstance(rows, HistoryBatch):
                plain, by_column = self._through_spells(rows, k, stages, values)
            else:
                plain, by_column = values.sum(axis=0), values.T @ rows.designs[k]
            *_, earlier, earlier_by_column = self._sums.get(number, (0.0, 0.0))
            self._sums[number] = k, stages, earlier + plain, earlier_by_column + by_column

    def _through_spells(
        self, rows: HistoryBatch, k: int, stages: Array, values: Array
    ) -> tuple[Array, Array]:
        """Differentiate H_k, the sum over spells of the hazard ratio times the baseline's rise in it."""
        held = rows.spell_at(stages[None])
        hazard = rows.net_hazard_in(k, stages[None], held)
        by_hazard = np.where(hazard > 0, values / hazard, 0.0)
        # The block's histories are consecutive, so their spells are.
        own = slice(*np.searchsorted(rows.spells.history, [rows.histories.min(), rows.histories.max() + 1]))
        history, start, stop = (column[own] for column in rows.spells)
        order = np.argsort(held.ravel(), kind="stable")
        firsts = np.searchsorted(held.ravel()[order], np.arange(own.start, own.stop + 1))
        entries = by_hazard.ravel()[order], order % stages.size, firsts
        by_spell = sparse.csr_array(entries, shape=(start.size, stages.size))
        ratio, x = np.exp(rows.shifts[k, own])[:, None], rows.designs[k][own]
        within = by_spell @ self._factors.T
        total = np.cumsum(within, axis=0)
        later = total[np.searchsorted(history, history, side="right") - 1] - total
        baseline = np.exp(rows.log_baselines[k])
        for ends, amounts in ((start, -within - later), (stop, later)):
            moved = amounts * ratio * baseline[ends, None]
            np.add.at(self._by_stage[k], ends, moved)
            self.effects[k] += moved.T @ x
        now = by_spell.T @ np.hstack([ratio, ratio * x]) * baseline[stages, None]
        return now[:, 0], now[:, 1:]

    def finish(self) -> Array:
        """Apply the factors to the sums, and return the gradients in the batch's log jumps."""
        batch, by_jump = self._batch, []
        for k, stages, plain, by_column in self._sums.values():
            if stages[0] == stages[-1]:  # all the terms are at the rows' age
                self._by_stage[k, stages[0]] += self._factors @ plain
            else:
                self._by_stage[k][_as_slice(stages)] += (self._factors * plain).T
            self.effects[k] += self._factors @ by_column
        for k, (part, jumps) in enumerate(zip(batch.grid.parts, batch.grid.jumps)):
            # A jump raises the log of every later level by its share of that level.
            levels, top = batch.log_baselines[k], batch.log_baselines[k, -1]
            scaled = self._by_stage[k] * np.where(levels > -np.inf, np.exp(top - levels), 0.0)[:, None]
            later = np.cumsum(scaled[::-1], axis=0)[::-1][1:][jumps]
            by_jump.append(later * np.exp(batch.log_jumps[part] - top)[:, None])
        return np.concatenate(by_jump).T


def _factors(
    lives: CoxLives, batch: Batch, curve: Curve, area: bool, age: float | None, times: Array
) -> tuple[Array, Array]:
    """Return the nodes, from the stage at the age, and each answer's factors for the terms of `_slopes`."""
    first = 0 if age is None else int(batch.grid.stage(np.array(age)))
    reached = np.maximum(batch.grid.stage(times), first)
    nodes = np.union1d(first, reached)
    if curve == "survival" and not area:
        return nodes, 1.0 * (nodes == reached[:, None])
    nodes = lives.nodes(nodes[None]) if area else lives.nodes(nodes[None], _INCIDENCE_NODES)
    nodes = nodes[nodes >= first]
    starts = edges(batch)[nodes]
    if curve == "survival":
        return nodes, np.diff(np.clip(np.append(starts, np.inf), age or 0.0, times[:, None]))
    counted = nodes[1:] <= reached[:, None]
    return nodes, counted * (times[:, None] - starts[1:] if area else 1.0)


@quiet
def add_gradients(
    total: Array,
    lives: CoxLives,
    weights: Array,
    curve: Curve,
    times: Array,
    causes: Sequence[int],
    area: bool = False,
    age: float | None = None,
) -> None:
    """Add to ``total`` the gradients of the rows' weighted curve, or of the ``area`` under it, at some times.

    The rows are known to be working at ``age``. Survival is with the ``causes`` acting; the incidence is
    theirs, with all acting.
    """
    for batch in lives.batches:
        nodes, factors = _factors(lives, batch, curve, area, age, times)
        if nodes.size == 1:
            continue
        gradient = _Gradient(batch, nodes, factors)
        for rows in batch.blocks(nodes.size):
            gradient.add(rows, _slopes(rows, nodes, weights[rows.rows], curve, causes))
        total[:, batch.positions] += gradient.finish()
        columns = consecutive([x.shape[1] for x in batch.designs])
        total[:, total.shape[1] - columns[-1].stop :] += np.hstack(gradient.effects)
