"""The probit kernel copula, binned so that its time is linear in the number of pairs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import ndtr, ndtri

from ..numerics import Array

_CELLS, _PADDED, _REACH = 96, 128, 4.2
_WIDTH = 2 * _REACH / _CELLS
_NODES = _WIDTH * (np.arange(_CELLS) + 0.5) - _REACH
#: The edges of the cells on the uniform scale; the outer cells run to 0 and 1.
_EDGES = np.concatenate([[0.0], ndtr(_NODES[:-1] + _WIDTH / 2), [1.0]])
_SIZES = np.diff(_EDGES)
_FREQUENCIES = 2 * np.pi * fft.fftfreq(_PADDED, _WIDTH)[:, None], 2 * np.pi * fft.rfftfreq(_PADDED, _WIDTH)


def _split(position: Array, count: int) -> tuple[Array, Array]:
    """Return the node below each fractional position, and the share of the node above."""
    position = np.clip(position, 0, count - 1)
    below = np.minimum(position.astype(int), count - 2)
    return below, position - below


def _on_nodes(u: Array) -> tuple[Array, Array]:
    return _split((np.clip(ndtri(u), -_REACH, _REACH) - _NODES[0]) / _WIDTH, _CELLS)


def _bilinear(table: Array, first: tuple[Array, Array], second: tuple[Array, Array]) -> Array:
    (i, a), (j, b) = first, second
    low, high = (table[row, j] * (1 - b) + table[row, j + 1] * b for row in (i, i + 1))
    return low * (1 - a) + high * a


@dataclass(frozen=True)
class GridCopula:
    """A copula given by its mass in each cell of a grid that is even on the probit scale."""

    mass: Array

    def verify(self) -> None:
        """Raise unless the mass is a copula's on this grid."""
        shaped = np.shape(self.mass) == (_CELLS, _CELLS) and (self.mass > -1e-12).all()
        if not (
            shaped and all(np.allclose(self.mass.sum(axis), _SIZES, rtol=0, atol=1e-8) for axis in (0, 1))
        ):
            raise ValueError("its grid does not hold a copula")

    def dump(self) -> dict[str, Array]:
        """Return it as plain values."""
        return {"mass": self.mass}

    @property
    def _cumulative(self) -> Array:
        return np.pad(self.mass.cumsum(axis=0).cumsum(axis=1), ((1, 0), (1, 0)))

    def cdf(self, u: Array, v: Array) -> Array:
        """Evaluate the copula; its margins are exactly uniform."""
        first, second = (_split(np.interp(w, _EDGES, np.arange(_CELLS + 1)), _CELLS + 1) for w in (u, v))
        value = np.clip(_bilinear(self._cumulative, first, second), 0.0, np.minimum(u, v))
        return np.where(u >= 1, v, np.where(v >= 1, u, value))

    def pdf(self, u: Array, v: Array) -> Array:
        """Evaluate the density."""
        return _bilinear(self.mass / np.outer(_SIZES, _SIZES), _on_nodes(u), _on_nodes(v))

    @property
    def tau(self) -> float:
        """Kendall's tau."""
        corners = self._cumulative
        return float(
            (self.mass * (corners[1:, 1:] + corners[1:, :-1] + corners[:-1, 1:] + corners[:-1, :-1])).sum()
            - 1
        )


def _histograms(uv: Array, censored: Array, weights: Array) -> Array:
    """Bin the pairs linearly, in a table for each pattern of censoring; shape (2, 2, cells, cells)."""
    (i, a), (j, b) = _on_nodes(uv[:, 0]), _on_nodes(uv[:, 1])
    cell = ((2 * censored[:, 0] + censored[:, 1]) * _CELLS + i) * _CELLS + j
    corners = ((0, (1 - a) * (1 - b)), (1, (1 - a) * b), (_CELLS, a * (1 - b)), (_CELLS + 1, a * b))
    counts = np.sum(
        [np.bincount(cell + shift, weights * share, 4 * _CELLS**2) for shift, share in corners], axis=0
    )
    return counts.reshape(2, 2, _CELLS, _CELLS) / weights.sum()


def _below(table: Array, axes: tuple[int, ...], reverse: bool = False) -> Array:
    """Sum up to each node, which is the middle of its cell; or, in reverse, from it."""
    for axis in axes:
        running = np.flip(np.flip(table, axis).cumsum(axis), axis) if reverse else table.cumsum(axis)
        table = running - table / 2
    return table


def _spread(histograms: Array, mass: Array) -> Array:
    """Spread each censored coordinate below its bound, in proportion to the current estimate."""
    mass = mass + 1e-9 * np.outer(_SIZES, _SIZES)
    result = histograms[0, 0].copy()
    for counts, axes in ((histograms[1, 0], (0,)), (histograms[0, 1], (1,)), (histograms[1, 1], (0, 1))):
        result += mass * _below(counts / _below(mass, axes), axes, reverse=True)
    return result


def _smooth(mass: Array, bandwidth: float) -> Array:
    """Convolve with a Gaussian whose covariance is that of the mass times the squared bandwidth."""
    centred = [_NODES - mass.sum(axis=1 - axis) @ _NODES for axis in (0, 1)]
    cross = bandwidth**2 * centred[0] @ mass @ centred[1]
    first, second = (bandwidth**2 * mass.sum(axis=1 - axis) @ centred[axis] ** 2 for axis in (0, 1))
    # A kernel narrower than a cell would ring, so its narrow axis is widened to that.
    values, vectors = np.linalg.eigh([[first, cross], [cross, second]])
    (first, cross), (_, second) = (vectors * np.maximum(values, (0.8 * _WIDTH) ** 2)) @ vectors.T
    s, t = _FREQUENCIES
    kernel = np.exp(-0.5 * (first * s**2 + 2 * cross * s * t + second * t**2))
    smooth = fft.irfft2(fft.rfft2(mass, (_PADDED, _PADDED)) * kernel)[:_CELLS, :_CELLS]
    return np.maximum(smooth, 0.0) + 1e-12 * np.outer(_SIZES, _SIZES)


def _uniform_margins(mass: Array) -> Array:
    """Return the copula of a distribution on the grid: each margin is carried to the uniform."""
    mass = mass / mass.sum()
    moves = []
    for margin in (mass.sum(axis=1), mass.sum(axis=0)):
        starts = np.cumsum(margin) - margin
        moves.append(np.diff(np.clip((_EDGES[:, None] - starts) / margin, 0.0, 1.0), axis=0))
    return moves[0] @ mass @ moves[1].T


def kernel_copula(
    uv: Array, censored: Array, weights: Array, bandwidth: float | None, rounds: int = 30
) -> GridCopula:
    """Estimate a copula from pairs, of which a ``censored`` coordinate lies somewhere below its value.

    Censored mass is spread as under independence, and then, for up to ``rounds`` in all, as under the
    estimate itself until that settles.
    """
    histograms = _histograms(uv, censored, weights)
    bandwidth = max(weights.sum(), 2.0) ** (-1 / 6) if bandwidth is None else bandwidth
    mass = np.outer(_SIZES, _SIZES)
    for _ in range(rounds if censored.any() else 1):
        previous, mass = mass, _uniform_margins(_smooth(_spread(histograms, mass), bandwidth))
        if np.abs(mass - previous).sum() < 2e-3:
            break
    return GridCopula(mass)
