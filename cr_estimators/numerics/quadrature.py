"""Many integrals computed at once."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from . import Array
from .special import softplus

#: A panel that has been halved this often is as narrow as is useful.
MOST_HALVINGS = 24
# The rule is exact to degree 15, so its relative error is about the square of this relative `residue`.
_RESOLVED = 1e-4
# A part that is below this share of its original panel needs no relative accuracy of its own.
_NEGLIGIBLE = 1e-10
# Panels evaluated at a time, so that the integrand's arrays fit the cache.
_BLOCK = 1024


@functools.cache
def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss-Legendre rule on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    nodes, weights = (nodes + 1) / 2, weights / 2
    nodes.flags.writeable = weights.flags.writeable = False
    return nodes, weights


_NODES, _WEIGHTS = gauss_legendre(8)
# What each node's term adds to the coefficients of the Legendre polynomials of degree 6 and 7.
_HIGHEST_TERMS = np.polynomial.legendre.legvander(2 * _NODES - 1, 7)[:, 6:].T * [[13.0], [15.0]]


class Panels(NamedTuple):
    """Intervals that are integrated by the 8-point Gauss-Legendre rule, and halved where that is too few."""

    #: The integral to which each belongs.
    owners: Array
    left: Array
    width: Array

    @property
    def points(self) -> Array:
        """The nodes, shape (nodes, panels)."""
        return self.left + self.width * _NODES[:, None]

    @property
    def weights(self) -> Array:
        """The weights, shape (nodes, panels)."""
        return self.width * _WEIGHTS[:, None]

    def halved(self, chosen: Array) -> Panels:
        """Return both halves of the chosen panels."""
        left, half = self.left[chosen], self.width[chosen] / 2
        return Panels(np.tile(self.owners[chosen], 2), np.append(left, left + half), np.tile(half, 2))


def residue(terms: Array) -> Array:
    """Return the size of what the rule barely resolves, given weights times values, shape (..., nodes, n)."""
    return np.abs(_HIGHEST_TERMS @ terms).sum(axis=-2)


def integrate(integrand: Callable[[Array, Array], Array], left: Array, right: Array, outputs: int) -> Array:
    """Integrate positive functions over intervals, halving each until it is resolved.

    ``integrand(points, intervals)`` takes points of shape (nodes, n) in the listed intervals and returns
    (outputs, nodes, n). The result has shape (outputs, intervals).
    """
    result, negligible = np.zeros((outputs, left.size)), np.zeros(left.size)
    filled = np.flatnonzero(right > left)
    panels = Panels(filled, left[filled], (right - left)[filled])
    for depth in range(MOST_HALVINGS + 1):
        owners = panels.owners
        area, error = np.empty((2, outputs, owners.size))
        for first in range(0, owners.size, _BLOCK):
            part = slice(first, first + _BLOCK)
            block = Panels(*(array[part] for array in panels))
            terms = integrand(block.points, block.owners) * block.weights
            area[:, part], error[:, part] = terms.sum(axis=-2), residue(terms)
        if depth == 0:
            negligible[owners] = _NEGLIGIBLE * area.sum(axis=0) + 1e-300
        rough = (error > _RESOLVED * area + negligible[owners]).any(axis=0) & (depth < MOST_HALVINGS)
        for output in range(outputs):
            result[output] += np.bincount(owners[~rough], area[output, ~rough], left.size)
        if not rough.any():
            break
        panels = panels.halved(np.asarray(rough))
    return result


def gauss(count: int) -> tuple[Array, Array]:
    """Return the logs of the nodes and weights of `gauss_legendre`."""
    nodes, weights = gauss_legendre(count)
    return np.log(nodes), np.log(weights)


def tanh_sinh(density: int) -> tuple[Array, Array]:
    """Return the logs of the nodes and weights of a rule on (0, 1) that allows a singularity at 0.

    It is the double exponential rule of Takahasi and Mori (1974).
    """
    grid = np.arange(-4 * density, int(2.75 * density) + 1) / density
    log_odds = np.pi * np.sinh(grid)
    log_nodes = -softplus(-log_odds)
    return log_nodes, log_nodes - softplus(log_odds) + np.log(np.pi * np.cosh(grid) / density)
