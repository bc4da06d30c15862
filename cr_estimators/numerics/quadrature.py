"""Many integrals computed at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from . import Array
from .special import softplus

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
# Projections on the Legendre polynomials of degree 0, 6 and 7: the mean, and what the rule barely resolves.
_PROJECTIONS = np.polynomial.legendre.legvander(_NODES, 7)[:, [0, 6, 7]].T * _WEIGHTS * [[0.5], [6.5], [7.5]]
_BLOCK = 1024


def integrate(integrand: Callable[[Array, Array], Array], left: Array, right: Array, outputs: int) -> Array:
    """Integrate positive functions over panels, halving each panel until it is resolved.

    ``integrand(points, panels)`` takes points of shape (nodes, n) in the listed panels and returns
    (outputs, nodes, n). The result has shape (outputs, panels).
    """
    result = np.zeros((outputs, left.size))
    panels = np.flatnonzero(right > left)
    start, width = left[panels], (right - left)[panels]
    for depth in range(25):
        moments = np.empty((outputs, 3, panels.size))
        for first in range(0, panels.size, _BLOCK):
            part = slice(first, first + _BLOCK)
            points = start[part] + width[part] * (_NODES[:, None] + 1) / 2
            moments[:, :, part] = _PROJECTIONS @ integrand(points, panels[part])
        area, residue = moments[:, 0] * width, (np.abs(moments[:, 1]) + np.abs(moments[:, 2])) * width
        if depth == 0:
            negligible = np.zeros(left.size)
            negligible[panels] = 1e-10 * area.sum(axis=0) + 1e-300
        # The rule is exact to degree 15, so its error is about the square of the relative residue.
        rough = (residue > 1e-4 * area + negligible[panels]).any(axis=0) & (depth < 24)
        for output in range(outputs):
            result[output] += np.bincount(panels[~rough], area[output, ~rough], left.size)
        if not rough.any():
            break
        half = width[rough] / 2
        start, width = np.concatenate([start[rough], start[rough] + half]), np.tile(half, 2)
        panels = np.tile(panels[rough], 2)
    return result


def gauss(count: int) -> tuple[Array, Array]:
    """Return the logs of the nodes and weights of the Gauss-Legendre rule on (0, 1)."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    return np.log((nodes + 1) / 2), np.log(weights / 2)


def tanh_sinh(density: int) -> tuple[Array, Array]:
    """Return the logs of the nodes and weights of a rule on (0, 1) that allows a singularity at 0."""
    grid = np.arange(-4 * density, int(2.75 * density) + 1) / density
    spread = np.pi * np.sinh(grid)
    log_nodes = -softplus(-spread)
    return log_nodes, log_nodes - softplus(spread) + np.log(np.pi * np.cosh(grid) / density)
