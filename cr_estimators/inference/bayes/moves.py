"""Moves for emcee. Importing this module imports emcee."""

from __future__ import annotations

from typing import Any

import numpy as np
from emcee import State
from emcee.moves import DEMove, Move, RedBlueMove, StretchMove

from ...numerics import Array
from .proposals import Proposal


class OneAtATime(Move):
    """Metropolis with a normal proposal for each parameter in turn; each walker is a chain of its own."""

    def __init__(self, size: int) -> None:
        self.steps, self._rates, self._sweeps = np.full(size, 0.3), np.zeros(size), 0

    def propose(self, model: Any, state: State) -> tuple[State, Array]:
        """Sweep once over the parameters."""
        points, heights = state.coords.copy(), state.log_prob.copy()
        moved = np.zeros(len(points), dtype=bool)
        for i, step in enumerate(self.steps):
            trial = points.copy()
            trial[:, i] += step * model.random.randn(len(points))
            new = model.compute_log_prob_fn(trial)[0]
            accepted = np.log(model.random.rand(len(points))) < new - heights
            points[accepted], heights[accepted] = trial[accepted], new[accepted]
            self._rates[i], moved = accepted.mean(), moved | accepted
        return State(points, log_prob=heights), moved

    def tune(self, state: State, accepted: Array) -> None:
        """Steer each step towards the acceptance rate of 0.44 that is best in one dimension."""
        self._sweeps += 1
        self.steps *= np.exp(3 * (self._rates - 0.44) / np.sqrt(self._sweeps))


class FromTheOthers(RedBlueMove):
    """An independent draw from a Student t law fitted to the other half of the ensemble."""

    _FREEDOM = 5

    def get_proposal(self, s: Array, c: list[Array], random: np.random.RandomState) -> tuple[Array, Array]:
        """Return proposals and the log ratios of their densities."""
        others, size = np.concatenate(c), s.shape[1]
        mean = others.mean(axis=0)
        covariance = np.atleast_2d(np.cov(others.T))
        root = np.linalg.cholesky(covariance + np.diag(1e-9 * np.diag(covariance) + 1e-200))
        new = random.randn(*s.shape) / np.sqrt(random.chisquare(self._FREEDOM, (len(s), 1)) / self._FREEDOM)
        old = np.linalg.solve(root, (s - mean).T).T
        distances = [np.log1p((part**2).sum(axis=1) / self._FREEDOM) for part in (new, old)]
        return mean + new @ root.T, (self._FREEDOM + size) / 2 * (distances[0] - distances[1])


class FromLaw(Move):
    """An independent draw from a fixed law, for every walker at once."""

    def __init__(self, law: Proposal) -> None:
        self.law = law

    def propose(self, model: Any, state: State) -> tuple[State, Array]:
        """Accept each draw by the ratio of its importance weight to that of the walker's own point."""
        count = len(state.coords)
        trial = self.law.draw(count, model.random)
        heights = model.compute_log_prob_fn(trial)[0]
        proposed = self.law.log_density(np.vstack([trial, state.coords]))
        gain = (heights - proposed[:count]) - (state.log_prob - proposed[count:])
        accepted = np.log(model.random.rand(count)) < gain
        points = np.where(accepted[:, None], trial, state.coords)
        return State(points, log_prob=np.where(accepted, heights, state.log_prob)), accepted


def ensemble_moves(law: Proposal | None = None) -> list[tuple[Any, float]]:
    """Mix jumps across the whole posterior with steps that follow its ridges and enter its narrow parts.

    The jumps come from a ``law`` that resembles the posterior, once one has been learnt.
    """
    jumps = (FromTheOthers(), 0.4) if law is None else (FromLaw(law), 1.8)
    return [jumps, (DEMove(), 0.3), (DEMove(gamma0=0.15), 0.1), (StretchMove(), 0.2)]
