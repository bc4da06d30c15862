"""A robust covariance that is kept without the rows whose influences it sums.

Its coordinates are the jumps of step curves, and any effects. With few of them the whole matrix is kept, and
the errors are exact. With many, neighbouring jumps are merged into blocks. A gradient is then split into a
part that is even across each block, whose robust variance is kept, and a small remainder, whose jumps are
taken as independent.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from ... import limits
from ...numerics import Array

# Up to this many coordinates, each is a block of its own.
_EXACT = 800
# A block adds about this share to its curve's variance so far.
_GROWTH = 0.02
# A larger matrix would make a file of more than about 100 MB.
_MOST_BLOCKS = 3000
# Directions with less variance than this share of the largest are rounding.
_NEGLIGIBLE = 1e-13


def _blocks(variances: Array, curves: Array) -> Array:
    """Return the block of each coordinate, given what it adds to the variance of its curve."""
    if curves.size <= _EXACT:
        return np.arange(curves.size)
    starts = np.flatnonzero(np.diff(curves)) + 1
    so_far = np.concatenate([np.cumsum(own) for own in np.split(variances, starts)])
    steps = np.floor(np.log(np.maximum(so_far, np.finfo(float).tiny)) / _GROWTH)
    return np.append(0, np.cumsum((np.diff(steps) != 0) | (np.diff(curves) != 0)))


class StoredSandwich(NamedTuple):
    """The sum of squares of the clusters' influences. Its fields are plain arrays, so ``tuple`` dumps it."""

    #: Each coordinate's block.
    blocks: Array
    #: How a cumulative hazard's gradient varies across the coordinates of a block.
    directions: Array
    #: About the variance of each coordinate.
    variances: Array
    #: ``factor.T @ factor`` is the covariance of the blocks.
    factor: Array

    @classmethod
    def of(
        cls,
        curves: Array,
        directions: Array,
        variances: Array,
        influences: Callable[[sparse.csr_array], Iterable[Array]],
    ) -> StoredSandwich:
        """Sum the influences.

        ``curves`` numbers each coordinate's curve, whose coordinates are together and in order of time; an
        effect is a curve by itself. ``influences`` takes gradients as the columns of a matrix, and yields
        arrays of shape (some of the clusters, gradients).
        """
        blocks = _blocks(variances * directions**2, curves)
        size, remedy = int(blocks[-1]) + 1, "Save it with its data, or fit fewer groups or strata."
        limits.enforce(size, _MOST_BLOCKS, "data", "steps with robust errors", remedy)
        basis = sparse.csr_array((directions, (np.arange(blocks.size), blocks)))
        covariance = np.zeros((size, size))
        for part in influences(basis):
            covariance += part.T @ part
        spread = np.sqrt(np.diag(covariance)) + np.finfo(float).tiny ** 0.25
        values, vectors = np.linalg.eigh(covariance / np.outer(spread, spread))
        kept = values > _NEGLIGIBLE * values[-1]
        root = (vectors[:, kept] * np.sqrt(values[kept])).T
        # The triangular form has half as many digits to write.
        return cls(
            blocks, directions, variances, np.linalg.qr(root, mode="r") * spread if kept.any() else root
        )

    @property
    def size(self) -> int:
        """The length of what `whitened` returns."""
        return len(self.factor) + self.blocks.size

    def whitened(self, gradients: Array) -> Array:
        """Turn gradients, which are rows, into rows whose lengths are the standard errors."""
        weights = np.maximum(self.variances, np.finfo(float).tiny ** 0.25) * self.directions
        weights = weights / np.bincount(self.blocks, weights * self.directions)[self.blocks]
        even = np.add.reduceat(gradients * weights, np.flatnonzero(np.diff(self.blocks, prepend=-1)), axis=1)
        remainder = gradients - even[:, self.blocks] * self.directions
        return np.hstack([even @ self.factor.T, remainder * np.sqrt(self.variances)])
