"""The variance of anything that is estimated from Cox margins, by the information or by the sandwich."""

from __future__ import annotations

import numpy as np

from ..nonparametric.cox.likelihood import CoxLikelihood
from ..nonparametric.cox.search import Maximum
from ..numerics import Array
from .sandwich import Clusters


class CoxVariation:
    """The likelihood around its maximum. Gradients are rows, in the levels and then the effects."""

    def __init__(
        self, likelihood: CoxLikelihood, best: Maximum, clusters: Clusters | None, n_rows: int
    ) -> None:
        self.expansion, self._best, self._clusters, self._n_rows = (
            likelihood.expand(best.point),
            best,
            clusters,
            n_rows,
        )
        information = self.expansion.information()
        assert information is not None  # the search ended on it
        self._information = information

    def _scores(self, levels: Array, effects: Array) -> Array:
        """Return each row's derivative along some directions."""
        totals = np.zeros((self._n_rows, levels.shape[1]))
        np.add.at(totals, self.expansion.likelihood.terms.rows, self.expansion.scores(levels, effects))
        return totals

    def _influences(self, scores: Array) -> Array:
        assert self._clusters is not None
        return self._clusters.totals(scores) / np.sqrt(self._clusters.copies)[:, None]

    def effect_scores(self) -> Array:
        """Return each row's score for the effects, with the baselines following them."""
        return self._scores(self._information.response, np.eye(len(self._best.covariance)))

    def sandwich(self) -> Array:
        """Return the robust covariance of the effects."""
        if not self._best.covariance.size:
            return self._best.covariance
        influences = self._influences(self.effect_scores()) @ self._best.covariance
        return influences.T @ influences

    def _split(self, gradients: Array) -> tuple[Array, Array]:
        """Return the gradients in the levels, and in the effects with the levels following them."""
        levels, effects = np.split(gradients, [self.expansion.log_levels.size], axis=1)
        return levels, effects + levels @ self._information.response

    def errors(self, gradients: Array) -> Array:
        """Return the standard errors."""
        levels, effects = self._split(gradients)
        by_levels, by_effects = self._information.solve_levels(levels.T), self._best.covariance @ effects.T
        if self._clusters is None:
            variances = (levels.T * by_levels).sum(axis=0) + (effects.T * by_effects).sum(axis=0)
            return np.sqrt(np.maximum(variances, 0.0))
        scores = self._scores(by_levels + self._information.response @ by_effects, by_effects)
        return np.linalg.norm(self._influences(scores), axis=0)

    def along_flat(self, gradients: Array) -> Array:
        """Return how fast each answer moves with the effects that are infinite."""
        return np.linalg.norm(self._split(gradients)[1] @ self._best.flat, axis=1)
