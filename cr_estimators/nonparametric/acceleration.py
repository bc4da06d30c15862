"""Acceleration from quantiles, and the pooling of stress levels that it allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..copulas import Copula
from ..numerics import Array, quiet
from .product_limit import RiskTable, Steps

_FRACTIONS = np.linspace(0.05, 0.95, 19)


@dataclass(frozen=True)
class Exits:
    """How rows left one cause's risk set. ``codes`` are the causes seen then, counted from 1."""

    durations: Array
    codes: Array
    counts: Array
    removals: Array
    entry: Array | None

    def take(self, rows: Array) -> Exits:
        """Select rows."""
        entry = None if self.entry is None else self.entry[rows]
        return Exits(self.durations[rows], self.codes[rows], self.counts[rows], self.removals[rows], entry)

    def table(self, failures: Array, factors: Array | float = 1.0) -> RiskTable:
        """Tabulate the rows with their times multiplied by the factors."""
        entry = None if self.entry is None else self.entry * factors
        return RiskTable.of(self.durations * factors, failures, self.counts * (1 + self.removals), entry)


@quiet
def level_curve(exits: Exits, k: int, n_causes: int, copula: Copula | None) -> tuple[Steps, Array]:
    """Return cause k's curve at one level, and the failures by row that give it as a product limit.

    With a copula the curve is copula-graphic. Pooling those failures then averages the levels' net
    hazards by their risk sets, which pooling the raw failures would not do.
    """
    failures = (exits.codes[:, None] == np.arange(1, n_causes + 1)) * exits.counts[:, None]
    table = exits.table(failures)
    if copula is None:
        return table.product_limit(k), failures[:, k]
    curve = table.copula_graphic([k], copula)
    hazard = np.nan_to_num(1 - curve.values / curve.before(curve.times))
    each = np.where(table.failures[k] > 0, hazard * table.at_risk / table.failures[k], 0.0)
    return curve, failures[:, k] * each[np.searchsorted(table.times, exits.durations)]


@quiet
def log_quantiles(curves: Sequence[Steps], quantile: float | None) -> Array:
    """Return each level's mean log quantile, over the fractions that all reach; NaN if it has none."""
    reach = np.array([1 - curve.values[-1] for curve in curves])
    common = reach[reach > 0].min(initial=1.0)
    fractions = common * _FRACTIONS if quantile is None else np.array([quantile])
    logs = np.log([curve.first_below(1 - fractions) for curve in curves])
    # A failure at time 0 has no log; the fractions that it covers are passed over at every level.
    logs = logs[:, ~np.isneginf(logs).any(axis=0)]
    means = logs.sum(axis=1) / logs.shape[1]
    return np.where(np.isfinite(means), means, np.nan)


def regress(matrix: Array, values: Array) -> Array | None:
    """Return least-squares coefficients from the rows that have a value; None if those are too few."""
    usable = ~np.isnan(values)
    if usable.sum() < matrix.shape[1]:
        return None
    scale = np.abs(matrix).max(axis=0) + 1e-300
    coefficients, _, rank, _ = np.linalg.lstsq(matrix[usable] / scale, values[usable], rcond=1e-12)
    return coefficients / scale if rank == matrix.shape[1] else None
