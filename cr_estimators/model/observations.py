"""The outcomes of many samples that share their rows, cut into blocks that fit the cache."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np

from ..numerics import Array, quiet
from ..numerics.quadrature import gauss, tanh_sinh
from .rows import IntervalRows, PointRows
from .structure import Model

#: Array elements handled at a time, in a batch of short samples.
BLOCK = 12288
# A long sample is cut into larger blocks, as autograd's overhead outweighs the gain from the cache.
_ROWS = 32768
# Time 0 is placed this far, in logs, below the scale of the data.
_ZERO = 200.0


@dataclass(frozen=True)
class Observations:
    """Outcomes with shape (samples, rows), or (1, rows) where all samples agree; None says nothing."""

    patterns: Array
    durations: Array
    codes: Array
    weights: Array | None = None
    removals: Array | None = None
    entry: Array | None = None
    upper: Array | None = None

    def _arrays(self) -> dict[str, Array]:
        return {f.name: getattr(self, f.name) for f in fields(self)[1:] if getattr(self, f.name) is not None}

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of samples and of rows."""
        return max(len(array) for array in self._arrays().values()), self.durations.shape[1]

    @property
    def counts(self) -> Array:
        """The weights, spelled out."""
        return np.ones((1, self.shape[1])) if self.weights is None else self.weights

    @property
    def units(self) -> Array:
        """How many units each row stands for."""
        return self.counts if self.removals is None else self.counts * (1 + self.removals)

    def rows(self, rows: Any) -> Observations:
        """Select rows."""
        return replace(self, **{name: array[:, rows] for name, array in self._arrays().items()})

    def samples(self, chosen: Any) -> Observations:
        """Select samples."""
        return replace(self, **{name: a[chosen] for name, a in self._arrays().items() if len(a) > 1})

    def lacks_a_cause(self) -> Array:
        """Mark the samples in which some cause is never seen alone."""
        causes = range(1, self.patterns.shape[1] + 1)
        return ~np.all([((self.codes == code) & (self.counts > 0)).any(axis=1) for code in causes], axis=0)

    def blocks(
        self, model: Model, typical: float, density: int
    ) -> Iterator[tuple[Any, PointRows | IntervalRows]]:
        """Yield the likelihood's terms in blocks, each with the rows that it covers."""
        n_rows = self.shape[1]
        for first in range(0, n_rows, _ROWS):
            span = slice(first, first + _ROWS)
            part = self.rows(span) if n_rows > _ROWS else self
            inside = None if part.upper is None else ~np.isnan(part.upper[0])
            yield span, part._points(typical, inside)
            if part.entry is not None and (late := np.flatnonzero(part.entry.any(axis=0))).size:
                # Delayed entry gives back the hazard before it: a censored row with a negative weight.
                entered = part.rows(late)
                assert entered.entry is not None
                credit = Observations(self.patterns, entered.entry, 0 * entered.codes[:1], -entered.units)
                yield first + late, credit._points(typical, None)
            if inside is not None:
                any_cause = np.take(self.patterns.all(axis=1), part.codes[0])
                from_zero = part.durations[0] == 0
                kinds = (
                    (any_cause, 1),
                    (~any_cause & ~from_zero, density),
                    (~any_cause & from_zero, 7 * density),
                )
                for kind, nodes in kinds:
                    size = BLOCK // nodes
                    chosen = np.flatnonzero(inside & kind)
                    for start in range(0, chosen.size, size):
                        rows = chosen[start : start + size]
                        yield first + rows, part.rows(rows)._intervals(model, density)

    def _log_mask(self, codes: Array) -> Array:
        table = np.where(self.patterns | ~self.patterns.any(axis=1, keepdims=True), 0.0, -np.inf)
        return table.T[:, codes]

    @quiet
    def _points(self, typical: float, inside: Array | None) -> PointRows:
        codes, exposure = self.codes, self.units
        if inside is not None:
            codes, exposure = codes * ~inside, exposure - self.counts * inside
        log_time = np.log(self.durations)
        if not self.durations.all():
            log_time, exposure = np.maximum(log_time, typical - _ZERO), exposure * (self.durations > 0)
        n_causes = self.patterns.shape[1]
        allowed = (codes == np.arange(1, n_causes + 1, dtype=codes.dtype)[:, None, None]) * self.counts
        masked = len(self.patterns) > n_causes + 1 and codes.max() > n_causes
        mask = self._log_mask(codes) if masked else None
        return PointRows(log_time, exposure, (codes > 0) * self.counts, allowed, mask)

    @quiet
    def _intervals(self, model: Model, density: int) -> IntervalRows:
        assert self.upper is not None
        lower, upper, started = np.log(self.durations), np.log(self.upper), self.durations > 0
        rule = None
        if not self.patterns[self.codes].all():
            log_nodes, log_weights = (
                part[:, None, None] for part in (gauss if started.all() else tanh_sinh)(density)
            )
            # A piece for each step, as the hazard jumps between them; an empty piece has weight 0.
            cuts = [lower, *(np.clip(change, lower, upper) for change in model.log_changes), upper]
            nodes, weights = [], []
            for left, right in pairwise(cuts):
                # From time 0 the rule runs over time itself; elsewhere over log time.
                origin = np.isinf(left)
                nodes.append(np.where(origin, right + log_nodes, left + (right - left) * np.exp(log_nodes)))
                weights.append(log_weights + np.where(origin, -log_nodes, np.log(right - left)))
            rule = np.concatenate(nodes), np.concatenate(weights)
        lower = np.where(started, lower, upper)
        return IntervalRows(
            lower, upper, started.astype(float), self.counts, self._log_mask(self.codes), rule
        )
