"""Many scalar equations solved at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from . import Array, quiet

#: Logs of times are sought within this distance of 0, where their exponentials are finite.
LOG_LIMIT = 700.0


@quiet
def solve_rising(
    equation: Callable[[Array, Array], tuple[Array, Array]], start: Array, tolerance: float = 1e-12
) -> Array:
    """Find the root of each of many rising functions, by Newton's method inside a bracket.

    ``equation(points, members)`` gives the values and slopes of the listed members. A root beyond
    `LOG_LIMIT` is returned as infinite.
    """
    roots = np.clip(np.array(start, dtype=float), -LOG_LIMIT, LOG_LIMIT)
    members = np.arange(roots.size)
    point = roots.copy()
    low, high = np.full(roots.size, -np.inf), np.full(roots.size, np.inf)
    reach, previous = np.full(roots.size, 8.0), np.full(roots.size, np.inf)
    for _ in range(200):
        if not members.size:
            break
        value, slope = equation(point, members)
        above = ~(value < 0)
        low, high = np.where(above, low, point), np.where(above, point, high)
        step = -value / slope
        close = (np.abs(step) <= tolerance) & (np.abs(value) < 1e-3) | (value == 0)
        # Newton's method crawls along an exponential, so a step must shrink to be trusted.
        trusted = (point + step > low) & (point + step < high) & (np.abs(step) < 0.7 * previous)
        trusted &= np.abs(step) <= reach
        fallback = np.where(np.isfinite(high - low), (high - low) / 2, reach) * np.where(above, -1, 1)
        step = np.where(value == 0, 0.0, np.where(trusted | close, step, fallback))
        reach, previous = np.where(trusted, reach, 2 * reach), np.abs(step)
        point = np.clip(point + step, -LOG_LIMIT, LOG_LIMIT)
        roots[members] = np.where(low >= LOG_LIMIT, np.inf, np.where(high <= -LOG_LIMIT, -np.inf, point))
        going = ~(close | (high - low <= tolerance) | np.isinf(roots[members]))
        if not going.all():
            members, point, low, high, reach, previous = (
                part[going] for part in (members, point, low, high, reach, previous)
            )
    return roots
