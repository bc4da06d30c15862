"""From a fitted Cox model and any rows to their curves, and to the risk sets behind those."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...data.covariates import Covariates
from ...data.sample import Sample
from ...nonparametric.cox.batches import Baselines, Batch, HistoryBatch, Spells
from ...nonparametric.cox.cox_lives import CoxLives
from ...nonparametric.cox.failure_times import Grid, Point, Runs, take_rows
from ...numerics import Array
from ..segments import changing_columns
from .model import CoxModel, cut_into_spells


@dataclass(frozen=True)
class CoxCurves:
    """A model with its baselines and effects, from which the curves of any rows follow."""

    model: CoxModel
    grid: Grid
    point: Point
    _baselines: dict[int, Baselines] = field(default_factory=dict, init=False)

    def _batch(self, stratum: int, designs: Sequence[Array], rows: Array) -> Batch:
        if stratum not in self._baselines:
            self._baselines[stratum] = Baselines.of_stratum(self.grid, self.point.log_jumps, stratum)
        shifts = self.model.log_ratios(designs, self.point.effects)
        own = vars(self._baselines[stratum])
        return Batch(**own, copula=self.model.copula, rows=rows, designs=designs, shifts=shifts)

    def _with_histories(self, rows: Covariates, codes: Array) -> Iterator[Batch]:
        histories, examples = rows.cells(self.model.used)  # equal rows share one history
        segments, strata = self.model.segments(rows.take(examples)), codes[examples]
        assert segments is not None
        designs = self.model.designs(segments.stresses(0.5), strata[segments.owner], examples[segments.owner])
        source, start, stop = cut_into_spells(segments, self.grid, strata, self.grid.bounds[strata + 1])
        history = segments.owner[source]
        order = np.lexsort([start, history])
        order = order[(stop > start)[order]]
        spells_of = {strata[history[order[own[0]]]]: order[own] for own in _members(strata[history[order]])}
        for own in _members(codes):
            stratum, own = codes[own[0]], own[np.argsort(histories[own], kind="stable")]
            if stratum not in spells_of:  # it has no failures, so covariates do not matter
                yield self._batch(stratum, take_rows(designs, 0 * own), own)
                continue
            chosen, offset = spells_of[stratum], self.grid.bounds[stratum]
            batch = self._batch(stratum, take_rows(designs, source[chosen]), own)
            spells = Spells(history[chosen], start[chosen] - offset, stop[chosen] - offset)
            yield HistoryBatch.over(batch, spells, histories[own])

    def lives(self, rows: Covariates) -> CoxLives:
        """Return the life distributions of the rows."""
        model, grid, codes = self.model, self.grid, self.model.strata.codes(rows)
        if changing_columns(rows, model.used):
            batches = list(self._with_histories(rows, codes))
        else:
            designs = model.designs(rows, codes, np.arange(rows.n_rows))
            batches = [self._batch(codes[own[0]], take_rows(designs, own), own) for own in _members(codes)]
        return CoxLives(batches, len(model.causes), grid.last_time, grid.times_per_stratum)


@dataclass(frozen=True)
class RiskTotals:
    """Each cause's sum of the hazard ratios of the units under observation, at each time of a grid."""

    grid: Grid
    totals: Array

    @classmethod
    def of(cls, model: CoxModel, effects: Array, sample: Sample) -> RiskTotals:
        """Sum at every time when a unit leaves."""
        rows = sample.unpacked()
        all_failed = replace(rows, events=replace(rows.events, codes=np.ones_like(rows.events.codes)))
        grid, terms, *_ = model.risk_data(all_failed, rows.counts)
        risks = terms.units * np.exp(model.log_ratios(terms.designs, effects))
        leaving = np.column_stack([np.bincount(terms.stage, own, grid.times.size + 1)[1:] for own in risks])
        return cls(grid, np.maximum(Runs(grid.bounds).accumulate(leaving, backwards=True).T, 0.0))

    def at(self, times: Array, codes: Array) -> Array:
        """Return the totals at times of shape (rows, T), in the rows' strata: shape (causes, rows, T)."""
        places = self.grid.stage(np.nextafter(times, -1), codes[:, None])
        return self.totals.take(places, axis=1, mode="clip") * (places < self.grid.bounds[codes + 1, None])


def _members(codes: Array) -> list[Array]:
    """Return the positions that have each code that occurs."""
    order = np.argsort(codes, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(codes[order])) + 1) if codes.size else []
