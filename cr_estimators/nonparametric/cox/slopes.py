"""The mean curve of some rows, and its derivatives in the baselines and the effects.

Any quantity is a function of that curve, so its gradient is a weighted sum of the curve's. The rows are
summed first, once, and each quantity then costs one pass over the failure times.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...numerics import Array, quiet
from .likelihood import Expansion, consecutive
from .lives import Batch, CoxLives, falls, running


class _Sums(NamedTuple):
    """A batch's weighted sums of derivatives in one cause's log H_k: plain, then times each column."""

    batch: Batch
    cause: int
    #: Of survival at each stage, in the curve at that stage.
    survival: Array
    #: Of the incidence's rise at each tie, in the curve after and before it.
    after: Array
    before: Array
    #: Of survival and of each rise, in the curve at the age that the rows have reached.
    survival_by_age: Array
    rise_by_age: Array


class MeanCurve:
    """The weighted sum of rows' survival, or of some causes' incidence, from stage ``first`` to ``last``.

    The rows are known to be working at ``first``. Where any causes are ``counted``, all must be ``acting``.
    """

    @quiet
    def __init__(
        self,
        lives: CoxLives,
        weights: Array,
        first: int,
        last: int,
        acting: Sequence[int],
        counted: Sequence[int] = (),
    ) -> None:
        self._grid, self._first, self._last, self._counted = lives.grid, first, last, list(counted)
        jumps = lives.grid.jumps[:, :last]
        alone = jumps.sum(axis=0) == 1
        # The failure times whose whole step is counted, and those whose step is shared.
        self._whole, self._tied = (
            jumps[self._counted].any(axis=0) & alone,
            np.flatnonzero(~alone & bool(counted)),
        )
        self._sums: list[_Sums] = []
        self.survival = np.zeros(last + 1)
        widths = (last + 1, self._tied.size, self._tied.size, last + 1, last)
        for batch in lives.batches:
            own = [
                _Sums(batch, k, *(np.zeros((1 + batch.designs[k].shape[1], n)) for n in widths))
                for k in acting
            ]
            for block in batch.blocks(last + 1):
                self._add(block, weights[block.rows], own)
            self._sums += own

    def _add(self, block: Batch, weights: Array, sums: Sequence[_Sums]) -> None:
        first, tied = self._first, self._tied
        joined = block.until(self._last, [each.cause for each in sums])
        hazard = joined.hazard
        since = np.maximum(hazard - hazard[:, [first]], 0.0) if first else hazard
        alive = np.exp(-since)
        self.survival += weights @ alive
        if self._counted:
            fallen, (_, shares, log_rise) = falls(since, alive), block.ties(joined)
            share, fallen_at_ties = shares[self._counted].sum(axis=0), fallen[:, tied]
        for each, part, part_slope in zip(sums, joined.parts, joined.part_slopes):
            columns, log_slope = (
                np.vstack([weights, block.designs[each.cause].T * weights]),
                part + part_slope,
            )
            hazard_slope = hazard * np.exp(log_slope + joined.total_slope - joined.total)
            fall_slope = alive * hazard_slope
            each.survival[:] -= columns @ fall_slope
            if first:
                each.survival_by_age[:] += (columns * hazard_slope[:, first]) @ alive
            if not self._counted:
                continue
            # A cause's share of a step is its rise in g over that of all.
            pull = (
                fallen_at_ties * ((each.cause in self._counted) - share) * self._grid.jumps[each.cause, tied]
            )
            for total, stages, sign in ((each.after, tied + 1, 1), (each.before, tied, -1)):
                moved = pull * np.exp(np.minimum(log_slope[:, stages] - log_rise, 50.0))
                total += sign * columns @ (moved + share * fall_slope[:, stages])
            if first:
                rises = fallen * self._whole
                rises[:, tied] = fallen_at_ties * share
                each.rise_by_age[:] += (columns * hazard_slope[:, first]) @ rises

    @quiet
    def gradient(self, fit: Expansion, factors: Array) -> Array:
        """Return the gradients of some sums of the curve, in the levels and then the effects.

        ``factors`` has a row for each sum. It multiplies survival at each stage or, if causes are counted,
        the rise of their incidence into that stage.
        """
        grid, size = self._grid, fit.log_levels.size
        by_rise = factors[:, 1:] * bool(self._counted)
        by_survival = np.diff(by_rise * self._whole, prepend=0.0, append=0.0) if self._counted else factors
        by_tie, gradient = by_rise[:, self._tied], np.zeros((len(factors), size + fit.point.effects.size))
        levels, effects = gradient[:, :size], gradient[:, size:]
        for batch, k, survival, after, before, survival_by_age, rise_by_age in self._sums:
            part, columns = grid.parts[k], consecutive([x.shape[1] for x in batch.designs])[k]
            by_age = by_rise @ rise_by_age.T if self._counted else factors @ survival_by_age.T
            effects[:, columns] += (
                by_survival @ survival[1:].T + by_tie @ (after + before)[1:].T + by_age[:, 1:]
            )
            by_curve = by_survival * survival[0]
            by_curve[:, self._tied + 1] += by_tie * after[0]
            by_curve[:, self._tied] += by_tie * before[0]
            by_curve[:, self._first] += by_age[:, 0]
            starts = np.flatnonzero(grid.jumps[k, : self._last]) + 1
            by_level = np.zeros((len(factors), part.stop - part.start))
            by_level[:, : starts.size] = np.add.reduceat(by_curve, starts, axis=1)
            if batch.paths is not None:
                # A history has levels of its own, which meet the baseline's through the jumps.
                log_levels = batch.log_curves[k, 1:][grid.jumps[k]]
                later = running((by_level * np.exp(log_levels[-1] - log_levels))[:, ::-1])[:, :0:-1]
                by_jump = later * np.exp(batch.log_jumps[part] - log_levels[-1])
                effects[:, columns] += by_jump @ batch.paths[k]
                by_level = by_jump @ fit.to_jumps[part, part]
            levels[:, part] += by_level
        return gradient
