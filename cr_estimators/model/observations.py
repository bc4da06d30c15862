"""The outcomes of many samples that share their rows, cut into blocks that fit the cache."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..numerics import Array, quiet
from ..numerics.quadrature import gauss, tanh_sinh
from .row_terms import IntervalRows, PointRows

#: Array elements handled at a time, in a batch of short samples.
BLOCK = 12288
# A long sample is cut into larger blocks, as autograd's overhead outweighs the gain from the cache.
_ROWS = 32768
# Time 0 is placed this far, in logs, below the scale of the data.
_ZERO = 200.0
_BY_ROW = ("durations", "codes", "weights", "removals", "entry", "upper")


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
        return {name: array for name in _BY_ROW if (array := getattr(self, name)) is not None}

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

    @property
    def ends(self) -> Array:
        """Each row's last time: the upper end of an interval, else the duration."""
        return self.durations if self.upper is None else np.fmax(self.durations, self.upper)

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
        self, log_changes: Callable[[Array, float], Array], typical: float, density: int
    ) -> Iterator[tuple[slice | Array, PointRows | IntervalRows]]:
        """Yield the likelihood's terms in blocks, each with the rows that it covers.

        ``log_changes(rows, until)`` gives the logs of the times at which those rows' hazards may jump.
        """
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
                yield from self._interval_blocks(first + np.flatnonzero(inside), log_changes, density)

    def _interval_blocks(
        self, rows: Array, log_changes: Callable[[Array, float], Array], density: int
    ) -> Iterator[tuple[Array, IntervalRows]]:
        """Group the intervals by the rule that shares them among the causes, if they need one."""
        assert self.upper is not None
        any_cause = np.take(self.patterns.all(axis=1), self.codes[0, rows])
        from_zero = self.durations[0, rows] == 0
        for kind, nodes in (
            (any_cause, 1),
            (~any_cause & ~from_zero, density),
            (~any_cause & from_zero, 7 * density),
        ):
            chosen = rows[kind]
            if not chosen.size:
                continue
            cuts = np.zeros((chosen.size, 0))
            if nodes > 1:
                cuts = self.rows(chosen)._cuts(log_changes(chosen, self.upper[:, chosen].max()))
            size = max(1, BLOCK // (nodes + density * cuts.shape[1]))
            for start in range(0, chosen.size, size):
                part = slice(start, start + size)
                yield chosen[part], self.rows(chosen[part])._intervals(cuts[part], density)

    @quiet
    def _cuts(self, log_changes: Array) -> Array:
        """Keep the changes inside each interval, padded with its upper end; shape (rows, cuts)."""
        assert self.upper is not None
        lower, upper = np.log(self.durations.min(axis=0))[:, None], np.log(self.upper.max(axis=0))[:, None]
        cuts = np.sort(np.where(log_changes > lower, np.minimum(log_changes, upper), upper), axis=1)
        return cuts[:, (cuts < upper).any(axis=0)]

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
    def _intervals(self, cuts: Array, density: int) -> IntervalRows:
        assert self.upper is not None
        lower, upper, started = np.log(self.durations), np.log(self.upper), self.durations > 0
        rule = None
        if not self.patterns[self.codes].all():
            # A piece between each two cuts, as the hazard jumps at them; an empty piece has weight 0.
            edges = np.concatenate([lower[None], np.clip(cuts.T[:, None], lower, upper), upper[None]])[
                :, None
            ]
            left, right = edges[:-1], edges[1:]
            log_nodes, log_weights = (part[:, None, None] for part in gauss(density))
            nodes = list(left + (right - left) * np.exp(log_nodes))
            weights = list(log_weights + np.log(right - left))
            if not started.all():
                # From time 0 the rule runs over time itself, and not over log time.
                log_nodes, log_weights = (part[:, None, None] for part in tanh_sinh(density))
                nodes[0], weights[0] = right[0] + log_nodes, log_weights - log_nodes + 0 * right[0]
            rule = np.concatenate(nodes), np.concatenate(weights)
        lower = np.where(started, lower, upper)
        return IntervalRows(
            lower, upper, started.astype(float), self.counts, self._log_mask(self.codes), rule
        )
