"""From the gradient of a product-limit curve to its variance.

Where rows count independent units, the fractions at each failure time are binomial, which gives Greenwood's
formula. Under sampling weights or clusters the variance is the sum of squares of each cluster's influence:
the derivative of the curve in that cluster's weight. This is the infinitesimal jackknife, as in R's survfit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ..numerics import Array, quiet
from .gradients import Gradient
from .product_limit import RiskTable

# Rows times grid times that are held at once.
_CHUNK = 2_000_000


@quiet
def fraction_variances(table: RiskTable, causes: Sequence[int], aalen: bool) -> Array:
    """Return the variances of the hazards and of the shares, which are uncorrelated; shape (2, times).

    Aalen's variance of an incidence divides by one unit fewer than are at risk.
    """
    failed, shares = table.failures.sum(axis=0), table.shares(causes)
    variances = np.stack(
        [table.hazards * (1 - table.hazards) / table.at_risk, shares * (1 - shares) / failed]
    )
    if aalen:
        variances *= np.where(failed > 1, table.at_risk / (table.at_risk - 1), 1.0)
        variances[0] = np.where(failed > 1, variances[0], failed / table.at_risk**2)
    return variances


def binomial_variance(gradient: Gradient, variances: Array) -> Array:
    """Return the variance of a curve at each time of its gradient's grid."""
    reach = np.searchsorted(gradient.onsets, np.arange(len(gradient.outer)), side="right")
    products = np.einsum("cj,cjr,cjs->jrs", variances, gradient.inner, gradient.inner)
    sums = np.concatenate([np.zeros((1, *products.shape[1:])), np.cumsum(products, axis=0)])[reach]
    return np.maximum(np.einsum("tr,trs,ts->t", gradient.outer, sums, gradient.outer), 0.0).astype(float)


@dataclass(frozen=True)
class RiskRows:
    """The rows behind a risk table that holds only its failure times."""

    table: RiskTable
    #: How many of the table's times came before each row entered, and before it left or as it did.
    entered: Array
    left: Array
    #: The part of each row that failed of each cause, shape (rows, causes).
    failed: Array
    weights: Array
    clusters: Array

    @classmethod
    def of(
        cls,
        table: RiskTable,
        durations: Array,
        entry: Array | None,
        failed: Array,
        weights: Array,
        clusters: Array,
    ) -> RiskRows:
        """Place rows among the table's times."""
        left = np.searchsorted(table.times, durations, side="right")
        entered = (
            0 * left if entry is None else np.searchsorted(table.times, entry, side="right") * (entry > 0)
        )
        return cls(table, entered, left, failed, weights, clusters)

    def martingale_parts(self, slopes: Array, causes: Sequence[int]) -> tuple[Array, Array]:
        """Return what each row's failure adds to a curve, and what a unit at risk has taken by each time.

        ``slopes`` has shape (2, times, columns), and the results (rows, columns) and (1 + times, columns).
        """
        table, start = self.table, np.zeros((1, slopes.shape[2]))
        per_unit = slopes[0] / table.at_risk[:, None]
        per_failure = slopes[1] / table.failures.sum(axis=0)[:, None]
        by_any = np.vstack([start, per_unit - per_failure * table.shares(causes)[:, None]])[self.left]
        by_own = np.vstack([start, per_failure])[self.left]
        added = (
            by_any * self.failed.sum(axis=1)[:, None] + by_own * self.failed[:, causes].sum(axis=1)[:, None]
        )
        return added, np.vstack([start, np.cumsum(per_unit * table.hazards[:, None], axis=0)])

    def influence(self, gradient: Gradient, causes: Sequence[int], n_clusters: int) -> Array:
        """Return each cluster's influence on a curve, shape (grid, clusters)."""
        size, found = self.clusters.size, []
        members = sparse.csr_array((self.weights, (self.clusters, np.arange(size))), (n_clusters, size))
        times = np.arange(len(gradient.outer))
        for some in np.array_split(times, min(times.size, 1 + times.size * size // _CHUNK)):
            added, taken = self.martingale_parts(gradient.at(some).dense(), causes)
            found.append(members @ (added - taken[self.left] + taken[self.entered]))
        return np.hstack(found).T


def _running_sums(values: Array, clusters: Array) -> Array:
    """Accumulate within each run of equal clusters, by doubling, so that no cluster's sum meets another's."""
    sums, shift = values.copy(), 1
    while (same := clusters[shift:] == clusters[:-shift]).any():
        sums[shift:] += np.where(same[:, None], sums[:-shift], 0.0)
        shift *= 2
    return sums


def robust_variance(parts: Sequence[tuple[RiskRows, Gradient, Sequence[int]]]) -> Array:
    """Return the sum of squares of the clusters' influences at each time, for a curve of several tables.

    A cluster's influence at time t is ``factors[t] @ state``. Its state holds its weight at risk and what its
    rows have added so far, so it changes only as they enter and leave. The sum over the clusters of
    ``outer(state, state)`` is therefore a running sum over those changes.
    """
    factors, changes, moments, clusters = [], [], [], []
    for rows, gradient, causes in parts:
        added, taken = rows.martingale_parts(gradient.inner, causes)
        reach = np.searchsorted(gradient.onsets, np.arange(len(gradient.outer)), side="right")
        factors.append(np.column_stack([gradient.outer, -(gradient.outer * taken[reach]).sum(axis=1)]))
        entering = np.column_stack([taken[rows.entered], np.ones(len(added))])
        leaving = np.column_stack([added - taken[rows.left], -np.ones(len(added))])
        changes.append(np.vstack([entering, leaving]) * np.tile(rows.weights, 2)[:, None])
        moments.append(np.append(0, gradient.onsets)[np.append(rows.entered, rows.left)])
        clusters.append(np.tile(rows.clusters, 2))
    factor, moment, cluster = np.hstack(factors), np.concatenate(moments), np.concatenate(clusters)
    by_cluster = np.lexsort((moment, cluster))
    cluster, moment = cluster[by_cluster], moment[by_cluster]
    new = _running_sums(block_diag(*changes)[by_cluster], cluster)
    old = np.roll(new, 1, axis=0) * (np.diff(cluster, prepend=-1) == 0)[:, None]
    by_time = np.argsort(moment, kind="stable")
    new, old = new[by_time].T.copy(), old[by_time].T.copy()
    last = np.searchsorted(moment[by_time], np.arange(len(factor)), side="right")
    variance = np.zeros(len(factor), dtype=new.dtype)
    for r, s in combinations_with_replacement(range(len(new)), 2):
        sums = np.append(0.0, np.cumsum(new[r] * new[s] - old[r] * old[s]))[last]
        variance += (1 if r == s else 2) * factor[:, r] * factor[:, s] * sums
    return np.maximum(variance, 0.0).astype(float)
