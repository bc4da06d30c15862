"""The variance of anything that is estimated from Cox margins, by the information or by the sandwich."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ..nonparametric.cox.likelihood_interface import BaselineCovariance, Expansion
from ..nonparametric.cox.newton_search import Maximum
from ..numerics import Array
from .sandwich import Clusters


def sum_by(groups: Array, size: int) -> sparse.csr_array:
    """Return the matrix that sums over the members of each group."""
    return sparse.csr_array(
        (np.ones(groups.size), (groups, np.arange(groups.size))), shape=(size, groups.size)
    )


def cluster_sums(clusters: Clusters, rows: Array) -> sparse.csr_array:
    """Return the matrix that sums terms of these rows by cluster, so that squares add up to a variance."""
    return sparse.diags_array(clusters.copies**-0.5) @ sum_by(clusters.of_row[rows], clusters.copies.size)


class CoxCovariance:
    """The covariance of the log jumps and the effects, by the information. Gradients in them are rows."""

    def __init__(self, best: Maximum, baseline: BaselineCovariance, of_effects: Array) -> None:
        self.best, self.baseline, self.of_effects = best, baseline, of_effects

    def _split(self, gradients: Array) -> tuple[Array, Array]:
        """Return the gradients in the log jumps, and in the effects with the baselines following them."""
        jumps, effects = np.split(gradients, [self.best.point.log_jumps.size], axis=1)
        return jumps, effects + jumps @ self.baseline.response

    def errors(self, gradients: Array) -> Array:
        """Return the standard errors."""
        jumps, effects = self._split(gradients)
        of_baselines = (jumps.T * (self.baseline.to_jumps @ self.baseline.solve(jumps.T))).sum(axis=0)
        return np.sqrt(np.maximum(of_baselines + (effects @ self.of_effects * effects).sum(axis=1), 0.0))

    def along_flat(self, gradients: Array) -> Array:
        """Return how fast each answer moves with the effects that are infinite."""
        return np.linalg.norm(self._split(gradients)[1] @ self.best.flat, axis=1)


class RobustCoxCovariance(CoxCovariance):
    """The same by the sandwich: the sum over clusters of their squared influences (Lin and Wei 1989)."""

    def __init__(self, best: Maximum, expansion: Expansion, sums: sparse.csr_array) -> None:
        self._expansion, self._sums, baseline = expansion, sums, expansion.baseline_covariance()
        self._effect_influences = sums @ expansion.effect_scores(baseline) @ best.covariance
        super().__init__(best, baseline, self._effect_influences.T @ self._effect_influences)

    def errors(self, gradients: Array) -> Array:
        """Return the standard errors."""
        return np.linalg.norm(self.influences(*self._split(gradients)), axis=0)

    @property
    def n_clusters(self) -> int:
        """The number of clusters."""
        return len(self._effect_influences)

    def influences(self, jumps: Array, effects: Array) -> Array:
        """Return each cluster's influence on answers, given their gradients as `_split` returns them."""
        of_baselines = self._sums @ self._expansion.baseline_influences(self.baseline, jumps.T)
        return of_baselines + self._effect_influences @ effects.T
