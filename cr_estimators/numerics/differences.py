"""Derivatives by central differences, for functions that contain a root or an integral."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from . import Array, Number
from .jet import Jet, expansion, raw

_STEP = 1e-4


def _step(value: Array, lower: float, upper: float) -> Array:
    """Return a step that stays within the bounds."""
    is_rate = np.isfinite(lower) and np.isinf(upper)
    step = _STEP * np.maximum(value - lower, 0.01) if is_rate else _STEP
    return np.where(value + step > upper, -step, step)


def differentiate(
    function: Callable[[list[Array]], Array],
    point: Sequence[Array],
    moving: Sequence[int],
    *,
    curvature: bool,
    bounds: Sequence[tuple[float, float]] | None = None,
) -> Jet:
    """Differentiate with respect to the ``moving`` arguments, in one call along a new first axis.

    An argument within a step of its bound is differenced on the inner side only. One that is bounded
    below alone is a rate of any size, and takes a relative step.
    """
    pairs = list(itertools.combinations(moving, 2)) if curvature else []
    count = 1 + 2 * len(moving) + len(pairs)
    stencil = [np.repeat(argument[None], count, axis=0) for argument in point]
    steps = {}
    for position, i in enumerate(moving):
        lower, upper = (-np.inf, np.inf) if bounds is None else bounds[i]
        near = _step(point[i], lower, upper)
        far = np.where((point[i] - near < lower) | (point[i] - near > upper), 2 * near, -near)
        stencil[i][1 + 2 * position] += near
        stencil[i][2 + 2 * position] += far
        steps[i] = near, far
    for row, pair in enumerate(pairs, start=1 + 2 * len(moving)):
        for i in pair:
            stencil[i][row] += steps[i][0]
    values = function(stencil)
    rises = values - values[0]
    gradient: dict[int, Any] = {}
    hessian: dict[tuple[int, int], Any] = {}
    for position, i in enumerate(moving):
        near, far = steps[i]
        first, second = rises[1 + 2 * position] / near, rises[2 + 2 * position] / far
        hessian[i, i] = 2 * (first - second) / (near - far)
        gradient[i] = first - hessian[i, i] * near / 2
    for row, (i, j) in enumerate(pairs, start=1 + 2 * len(moving)):
        alone = rises[1 + 2 * moving.index(i)] + rises[1 + 2 * moving.index(j)]
        hessian[i, j] = (rises[row] - alone) / (steps[i][0] * steps[j][0])
    return Jet(values[0], gradient, hessian)


def forward_gradient(
    function: Callable[[list[Array]], Array],
    point: Sequence[Array],
    moving: Sequence[int],
    bounds: Sequence[tuple[float, float]],
) -> Jet:
    """Do as `differentiate` does without curvature, at half the cost and to about five digits."""
    stencil = [np.repeat(argument[None], 1 + len(moving), axis=0) for argument in point]
    steps = [_step(point[i], *bounds[i]) / 30 for i in moving]
    for row, (i, step) in enumerate(zip(moving, steps), start=1):
        stencil[i][row] += step
    values = function(stencil)
    return Jet(
        values[0], {i: (moved - values[0]) / step for i, moved, step in zip(moving, values[1:], steps)}, {}
    )


def through_differences(function: Callable[[list[Array]], Array], arguments: Sequence[Number]) -> Jet:
    """Apply a plain function to arguments of which some are jets."""
    point = [np.asarray(raw(argument), dtype=float) for argument in arguments]
    dimensions = max(part.ndim for part in point)
    point = [part.reshape((1,) * (dimensions - part.ndim) + part.shape) for part in point]
    moves = {i: a - a.value for i, a in enumerate(arguments) if isinstance(a, Jet)}
    return expansion(differentiate(function, point, list(moves), curvature=True), moves)
