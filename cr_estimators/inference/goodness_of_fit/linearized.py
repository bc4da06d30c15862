"""The null distribution of the test of fit, with each refit replaced by one step of Fisher scoring.

Every unit is simulated a few dozen times, and the residuals and score of each outcome are computed once. A
resample picks one outcome for each unit. Its refit would move the parameters by

    step = information^-1 (sum of its scores)

and so move a residual r, on average, by D(r) step. Since the product-limit curve of the residuals is
centred under every parameter value, D(r) is that curve's covariance with the score, and needs no derivative.
The statistics are then those of the moved residuals, so few failures in a tail keep their Poisson law.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...data.covariates import Covariates
from ...model.observations import Observations
from ...numerics import Array, quiet
from .interval_samples import pieces_needed, spread_over_intervals, spread_rows, with_rows
from .null_samples import GoodnessTask
from .statistics import ResidualCurve, distances, residuals

# The outcomes that are simulated in all, and the fewest and most for each unit.
_OUTCOMES, _FEWEST, _MOST = 30_000, 10, 100
# Residuals are merged into this many bins times the root of the units, which is the scale of their noise.
_BINS = 32
# Numbers that are held at once, for a chunk of resamples.
_CHUNK = 2**16


def _at_risk(changes: Array) -> Array:
    return np.cumsum(changes[..., ::-1], axis=-1)[..., ::-1]


@dataclass(frozen=True)
class _Binned:
    """The residuals of the system or of one cause. Matrices have a row an outcome, and a column a bin."""

    residuals: Array
    failures: sparse.csr_array
    #: 1 in the last bin at which an outcome is at risk, and -1 in the last before its entry.
    changes: sparse.csr_array

    @classmethod
    def of(
        cls, exits: Array, failures: Array, entries: Array | None, units: Array, outcomes: Array, count: int
    ) -> _Binned:
        """Bin rows, each of which is a part of one of the ``outcomes``."""
        order = np.argsort(exits)
        measure = np.cumsum((units / units.sum() + failures / max(failures.sum(), 1.0))[order])
        # The bins are finest at both ends, where the statistics give a single unit most weight.
        levels = measure[-1] * np.sin(np.linspace(0, np.pi / 2, count)[:-1]) ** 2
        edges = np.unique(exits[order][np.searchsorted(measure, levels)])
        bins = np.searchsorted(edges, exits, side="right") - 1
        middles = np.bincount(bins, units * exits) / np.bincount(bins, units)
        copies = np.bincount(outcomes, units)

        def table(values: Array, columns: Array) -> sparse.csr_array:
            kept = np.flatnonzero((values > 0) & (columns >= 0))
            shares = values[kept] / copies[outcomes[kept]]
            return sparse.csr_array((shares, (outcomes[kept], columns[kept])), (copies.size, edges.size))

        changes = table(units, bins)
        if entries is not None:
            changes = changes - table(units, np.minimum(np.searchsorted(middles, entries), bins) - 1)
        return cls(middles, table(failures, bins), changes)

    @quiet
    def slopes(self, copies: Array, scores: Array) -> Array:
        """Return D, shape (parameters, bins): the change in the Nelson-Aalen curve along each score."""
        at_risk, weighted = _at_risk(copies @ self.changes), scores.T * copies
        expected = _at_risk(weighted @ self.changes) * (copies @ self.failures) / at_risk
        return np.cumsum(
            np.where(at_risk > 1e-9, (weighted @ self.failures - expected) / at_risk, 0.0), axis=1
        )

    @quiet
    def curve(self, picks: sparse.csr_array, moves: Array) -> ResidualCurve:
        """Return the product-limit curve of each resample, whose residuals are moved."""
        failures, at_risk = (picks @ self.failures).toarray(), _at_risk((picks @ self.changes).toarray())
        steps = np.where(failures > 0, np.clip(1 - failures / at_risk, 0.0, 1.0), 1.0)
        moved = np.maximum.accumulate(np.maximum(self.residuals + moves, 0.0), axis=1)
        return ResidualCurve(moved, np.cumprod(steps, axis=1), at_risk)


def _distinct(data: Observations, rows: Array, cells: Array) -> tuple[Array, Observations, Array]:
    """Merge samples of single units into one. Returns its rows' sources, it, and each outcome's row in it."""
    columns = {
        name: np.broadcast_to(column, data.shape).ravel()
        for name in ("durations", "codes", "entry", "upper")
        if (column := getattr(data, name)) is not None
    }
    rows = np.tile(rows, data.shape[0])
    keys = {name: np.nan_to_num(column, nan=-1.0) for name, column in columns.items()}
    outcomes, examples = Covariates(keys | {"cell": cells[rows]}, rows.size).cells()
    merged = {name: column[None, examples] for name, column in columns.items()}
    copies = np.bincount(outcomes)[None].astype(float)
    return rows[examples], replace(data, weights=copies, **merged), outcomes.reshape(data.shape)


@dataclass(frozen=True)
class LinearizedTask:
    """Draws a chunk of resamples from the simulated outcomes, and computes their statistics."""

    #: The outcomes that each unit may have, shape (samples, units).
    outcomes: Array
    #: Which causes each outcome shows alone.
    shown: Array
    #: What each outcome adds to the step.
    steps: Array
    #: The system's and each cause's residuals, and their slopes.
    curves: list[tuple[_Binned, Array]]

    @classmethod
    def like(cls, task: GoodnessTask, rng: np.random.Generator) -> LinearizedTask:
        """Simulate as the task would, which must have one row for each unit."""
        judge, x, n = task.judge, task.x[None], task.test.cost
        count = int(np.clip(_OUTCOMES // n, _FEWEST, _MOST))
        drawn = task.test.draw(x, count, rng)
        drawn = task.roundings[0].as_intervals(drawn) if task.roundings else drawn
        rows, data, outcomes = _distinct(drawn, task.test.rows, judge.cells)
        likelihood, copies = with_rows(judge.fitted, rows, data), data.counts[0]

        # A parameter on a bound stays there.
        scores = np.nan_to_num(likelihood.scores(x)[0])[:, ~judge.fit.irregular] / copies[:, None]
        scores /= np.sqrt(copies @ scores**2) + 1e-300
        steps = scores @ np.linalg.pinv((scores.T * copies) @ scores / count, 1e-10, hermitian=True)

        pieces = pieces_needed(copies[data.codes[0] > 0].max(initial=0) / count, n)
        parts, sources = (
            spread_over_intervals(likelihood, x, pieces, staggered=True),
            spread_rows(data, pieces),
        )
        curves = []
        for exits, failures, entries in residuals(parts, x):
            columns = exits[0], failures[0], None if entries is None else entries[0], parts.data.counts[0]
            binned = _Binned.of(*columns, sources, int(_BINS * np.sqrt(n)))
            curves.append((binned, binned.slopes(copies, scores)))
        shown = data.codes[0, :, None] == np.arange(1, len(curves))
        return cls(outcomes, shown.astype(float), steps, curves)

    @property
    def chunk(self) -> int:
        """How many resamples one call should handle."""
        return max(1, _CHUNK // max(self.outcomes.shape[1], self.curves[0][0].residuals.size))

    def __call__(self, count: int, seed: np.random.SeedSequence) -> Array:
        """Return the statistics of the resamples that show every cause."""
        choices, n = self.outcomes.shape
        chosen = self.outcomes[np.random.default_rng(seed).integers(choices, size=(count, n)), np.arange(n)]
        picks = sparse.csr_array(
            (np.ones(chosen.size), chosen.ravel(), n * np.arange(count + 1)), (count, len(self.steps))
        )
        picks.sum_duplicates()
        steps, sizes = picks @ self.steps, np.full(count, n)
        found = [distances(binned.curve(picks, steps @ slopes), sizes) for binned, slopes in self.curves]
        return np.stack(found, axis=1)[(picks @ self.shown).all(axis=1)]
