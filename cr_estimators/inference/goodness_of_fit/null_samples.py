"""The samples against which a fit is tested, and their statistics."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...model.likelihood import Likelihood
from ...model.observations import Observations
from ...numerics import Array
from ..maximum import Maximum
from ..rounding import Rounding
from ..simulated_tests.life_tests import Inspected, LifeTest, Rounded
from ..simulated_tests.resampling import CHUNK_ELEMENTS, GOOD, refit
from .interval_samples import packed, side_by_side, spread_over_intervals, with_rows
from .statistics import STATISTICS, statistics


class RoundedFits(NamedTuple):
    """For each sample: the likeliest way of rounding (-1 if none could be fitted), and the fit under it."""

    choice: Array
    x: Array
    statistics: Array


@dataclass(frozen=True)
class FitStatistics:
    """Fits samples as the data were fitted, and measures them against the model that predicts."""

    #: The likelihood that is maximised, and one with the forms that predict, on the data's rows.
    fitted: Likelihood
    predicting: Likelihood
    fit: Maximum
    #: The same number for rows with the same covariates.
    cells: Array
    #: Failures at time 0 came before this time; None if there are none.
    first_time: float | None
    #: Among how many times a failure in an interval is shared.
    pieces: int
    #: Whether the samples' refits are linearized, which needs those times to be staggered.
    linearized: bool = False

    def statistics(self, rows: Array, data: Observations, x: Array) -> Array:
        """Return each sample's statistics at its own point. Intervals must have been `packed`."""
        if self.first_time is not None:
            exact = True if data.upper is None else np.isnan(data.upper)
            at_zero = (data.durations == 0) & (data.codes > 0) & exact
            data = replace(data, durations=np.where(at_zero, self.first_time / 2, data.durations))
        return statistics(
            spread_over_intervals(with_rows(self.predicting, rows, data), x, self.pieces, self.linearized), x
        )

    def pack(self, rows: Array, data: Observations) -> tuple[Array, Observations]:
        """Apply `packed` to samples whose rows are like these ``rows`` of the data."""
        source, data = packed(data, self.cells[rows])
        return rows[source], data

    def likelihood(self, rows: Array, data: Observations) -> Likelihood:
        """Return what a fit to these samples would maximise."""
        if self.first_time is not None and data.upper is None and self.fitted.data.upper is not None:
            at_zero = (data.durations == 0) & (data.codes > 0)
            rows, data = self.pack(rows, replace(data, upper=np.where(at_zero, self.first_time, np.nan)))
        return with_rows(self.fitted, rows, data)

    def of_rounded(self, roundings: Sequence[Rounding], rows: Array, data: Observations) -> RoundedFits:
        """Fit each sample's recorded times as intervals, under the likeliest of some ways of rounding.

        Taken as exact, the times would miss the model by the rounding itself, which hides any other misfit.
        """
        if data.removals is not None:
            withdrawn = replace(
                data, codes=0 * data.codes, weights=data.counts * data.removals, removals=None
            )
            rows, data = (
                np.tile(rows, 2),
                side_by_side(replace(data, weights=data.counts, removals=None), withdrawn),
            )
        count, shape = data.shape[0], (len(self.fitted.model.families) + 1, len(STATISTICS))
        best = RoundedFits(np.full(count, -1), np.tile(self.fit.x, (count, 1)), np.zeros((count, *shape)))
        highest = np.full(count, -np.inf)
        for choice, rounding in enumerate(roundings):
            source, intervals = self.pack(rows, rounding.as_intervals(data))
            found = refit(with_rows(self.fitted, source, intervals), self.fit)
            possible = (found.status == GOOD) & rounding.can_give(data)
            value = with_rows(self.fitted, source, rounding.censored_late(intervals)).value(found.x)
            better = np.flatnonzero(possible & (value > highest + 1e-6))
            if better.size:
                best.choice[better], best.x[better], highest[better] = (
                    choice,
                    found.x[better],
                    value[better],
                )
                best.statistics[better] = self.statistics(source, intervals.samples(better), found.x[better])
        return best


@dataclass(frozen=True)
class GoodnessTask:
    """Simulates a chunk of samples at the point ``x``, refits each and computes its statistics."""

    judge: FitStatistics
    test: LifeTest
    x: Array
    #: The ways in which the data may have been rounded, if they were.
    roundings: Sequence[Rounding] = ()

    @property
    def chunk(self) -> int:
        """How many samples one call should handle."""
        cost = self.test.cost * (4 if isinstance(self.test, Rounded | Inspected) else 1)
        return max(1, min(1000, CHUNK_ELEMENTS // cost))

    def __call__(self, count: int, seed: np.random.SeedSequence) -> Array:
        """Return the statistics of the samples that could be fitted."""
        judge = self.judge
        rows, data = self.test.rows, self.test.draw(self.x[None], count, np.random.default_rng(seed))
        if self.roundings:
            fits = judge.of_rounded(self.roundings, rows, data)
            return fits.statistics[fits.choice >= 0]
        if isinstance(self.test, Inspected):
            rows, data = judge.pack(rows, data)
        refits = refit(judge.likelihood(rows, data), judge.fit)
        good = np.flatnonzero(refits.status == GOOD)
        if not good.size:
            return np.zeros((0, len(judge.fitted.model.families) + 1, len(STATISTICS)))
        return judge.statistics(rows, data.samples(good), refits.x[good])
