"""A law that resembles the posterior, learnt from earlier draws, from which a chain proposes its jumps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...numerics import Array
from ...numerics.jet import log_sum_exp_leading, total

# The tails are heavier than the draws', so that no chain is caught where proposals seldom go.
_FREEDOM = 7
_MOST_COMPONENTS, _MOST_DRAWS, _ROUNDS = 16, 5000, 10
# A component needs this many draws for each entry of its covariance.
_DRAWS_EACH = 5


@dataclass(frozen=True)
class StudentMixture:
    """A mixture of multivariate t laws, which can follow a curved ridge or several modes."""

    weights: Array
    #: Shapes (components, P) and (components, P, P); a root is the Cholesky factor of a scale matrix.
    centres: Array
    roots: Array

    @classmethod
    def fitted(cls, draws: Array, rng: np.random.Generator) -> StudentMixture:
        """Fit to draws of shape (n, P), by a few rounds of EM with each component's mean and covariance."""
        draws = rng.permutation(draws)[:_MOST_DRAWS]
        size = draws.shape[1]
        count = int(np.clip(len(draws) // (_DRAWS_EACH * size**2), 1, _MOST_COMPONENTS))
        overall = np.atleast_2d(np.cov(draws.T))
        overall += np.diag(1e-9 * np.diag(overall) + 1e-200)
        law = cls(np.full(count, 1 / count), draws[:count], np.linalg.cholesky([overall] * count))
        for _ in range(_ROUNDS):
            parts = law._log_parts(draws)
            shares = np.exp(parts - log_sum_exp_leading(parts)) + 1e-12
            totals = shares.sum(axis=1)
            centres = shares @ draws / totals[:, None]
            gaps = draws.T - centres[:, :, None]
            # A few draws' worth of the overall spread keeps a component from closing in on a stuck chain.
            scatter = (gaps * shares[:, None]) @ gaps.transpose(0, 2, 1) + 2 * overall
            law = cls(
                totals / totals.sum(), centres, np.linalg.cholesky(scatter / (totals + 2)[:, None, None])
            )
        return law

    @cached_property
    def _whitening(self) -> Array:
        return np.linalg.inv(self.roots)

    @cached_property
    def _log_heights(self) -> Array:
        return np.log(self.weights) - np.log(self.roots.diagonal(axis1=1, axis2=2)).sum(axis=1)

    def _log_parts(self, points: Array) -> Array:
        """Return the log of each component's part of the density, shape (components, points)."""
        scores = self._whitening @ (points.T - self.centres[:, :, None])
        distances = np.einsum("kpn,kpn->kn", scores, scores)
        return self._log_heights[:, None] - (_FREEDOM + points.shape[1]) / 2 * np.log1p(distances / _FREEDOM)

    def log_density(self, points: Array) -> Array:
        """Return the log density of points of shape (n, P), up to a constant."""
        return log_sum_exp_leading(self._log_parts(points))

    def draw(self, count: int, random: np.random.RandomState) -> Array:
        """Draw points, from the kind of generator that emcee has."""
        chosen = np.searchsorted(np.cumsum(self.weights[:-1]), random.rand(count))
        scores = random.randn(count, self.centres.shape[1], 1)
        scores /= np.sqrt(random.chisquare(_FREEDOM, (count, 1, 1)) / _FREEDOM)
        return self.centres[chosen] + (self.roots[chosen] @ scores)[:, :, 0]


@dataclass(frozen=True)
class Proposal:
    """A mixture for each group of coordinates, independent of the others. Few dimensions are learnt best."""

    groups: Sequence[Array]
    mixtures: Sequence[StudentMixture]

    @classmethod
    def fitted(cls, draws: Array, groups: Sequence[Array], rng: np.random.Generator) -> Proposal:
        """Fit to draws of shape (n, P). Each coordinate is in one of the groups."""
        return cls(groups, [StudentMixture.fitted(draws[:, group], rng) for group in groups])

    def log_density(self, points: Array) -> Array:
        """Return the log density of points of shape (n, P), up to a constant."""
        return total([law.log_density(points[:, group]) for group, law in zip(self.groups, self.mixtures)])

    def draw(self, count: int, random: np.random.RandomState) -> Array:
        """Draw points."""
        points = np.empty((count, sum(map(len, self.groups))))
        for group, law in zip(self.groups, self.mixtures):
            points[:, group] = law.draw(count, random)
        return points
