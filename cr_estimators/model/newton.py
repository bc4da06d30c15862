"""Newton's method for many maximisations at once. Each member converges, or fails, by itself."""

from __future__ import annotations

import contextlib
from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np

from ..numerics import Array, quiet

#: Takes points and their members' positions; returns values, gradients and Hessians.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]


@dataclass
class Solution:
    """Where each member ended."""

    x: Array
    value: Array
    hessian: Array
    converged: Array
    #: The gradient at the starting point.
    first_gradient: Array

    def take(self, members: Array | list[int]) -> Solution:
        """Select members."""
        return Solution(*(getattr(self, f.name)[members] for f in fields(self)))

    def put(self, members: Array, other: Solution) -> None:
        """Replace some members, but remember where they first started."""
        for name in ("x", "value", "hessian", "converged"):
            getattr(self, name)[members] = getattr(other, name)

    @property
    def score(self) -> Array:
        """The value, with every maximum ranked above every failure."""
        return np.where(self.converged, self.value, -1e300 + 1e280 * np.clip(self.value, -1e19, 1e19))


def without(information: Array, blocked: Array) -> Array:
    """Cut coordinates out of a stack of matrices, leaving 1 on their diagonal."""
    if not blocked.any():
        return information
    cut = blocked[:, :, None] | blocked[:, None, :]
    return np.where(cut, np.eye(blocked.shape[1]), information)


def _eliminate(information: Array, pull: Array) -> tuple[Array, Array]:
    """Solve a stack of systems, and mark those that are positive definite; the others' answers are void."""
    if len(pull) < 16 or pull.shape[1] > 24:
        with contextlib.suppress(np.linalg.LinAlgError):
            np.linalg.cholesky(information)
            return np.linalg.solve(information, pull[:, :, None])[:, :, 0], np.ones(len(pull), dtype=bool)
        return pull.copy(), np.zeros(len(pull), dtype=bool)
    # LAPACK fails a whole stack for one member, so a large stack is eliminated here, batch axis last.
    table = np.ascontiguousarray(np.concatenate([information, pull[:, :, None]], axis=2).transpose(1, 2, 0))
    definite = np.ones(len(pull), dtype=bool)
    for i in range(len(table)):
        definite &= table[i, i] > 0
        row = table[i, i + 1 :] / table[i, i]
        table[:, i + 1 :] -= table[:, i, None] * row
        table[i, i + 1 :] = row
    return table[:, -1].T.copy(), definite


def _ascent(gradient: Array, hessian: Array, blocked: Array) -> tuple[Array, Array]:
    """Return Newton's step, and a direction of clearly upward curvature (or 0).

    Where the Hessian is not negative definite its eigenvalues are replaced by minus their sizes, so
    that the step still climbs.
    """
    information, free = without(-hessian, blocked), ~blocked
    scale = 1 / np.sqrt(np.abs(information.diagonal(axis1=1, axis2=2)) + 1e-14)
    information = information * scale[:, :, None] * scale[:, None, :] + 1e-14 * np.eye(gradient.shape[1])
    pull, upward = gradient * scale * free, np.zeros(gradient.shape)
    step, definite = _eliminate(information, pull)
    if not definite.all():
        odd = ~definite
        values, vectors = np.linalg.eigh(information[odd])
        along = np.einsum("bij,bi->bj", vectors, pull[odd]) / np.maximum(np.abs(values), 1e-14)
        step[odd] = np.einsum("bij,bj->bi", vectors, along)
        direction = vectors[:, :, 0] * scale[odd]
        length = np.linalg.norm(direction, axis=1)
        clear = values[:, 0] < -np.maximum(1e-4 * length**2, 1e-7)
        upward[odd] = direction * (clear / length)[:, None] * free[odd]
    return step * scale * free, upward


def _direction(x: Array, gradient: Array, hessian: Array, box: Array, held: Array) -> tuple[Array, Array]:
    """Find the step, blocking each coordinate that sits on a bound and would cross it."""
    low, high = x <= box[0], x >= box[1]
    if not (low | high).any():
        return _ascent(gradient, hessian, held)
    blocked = held | (low & (gradient <= 0)) | (high & (gradient >= 0))
    step, upward = _ascent(gradient, hessian, blocked)
    for _ in range(x.shape[1]):
        crossing = (low & (step < 0)) | (high & (step > 0))
        again = np.flatnonzero(crossing.any(axis=1))
        if not again.size:
            break
        blocked = blocked | crossing
        step[again], upward[again] = _ascent(gradient[again], hessian[again], blocked[again])
    return step, upward


def _inside(x: Array, box: Array) -> Array:
    """Clip points to the box; on a few numbers `np.clip` takes several times as long."""
    return np.minimum(np.maximum(x, box[0]), box[1])


def _usable(value: Array, gradient: Array, hessian: Array) -> Array:
    return np.isfinite(value + gradient.sum(axis=1) + hessian.sum(axis=(1, 2)))


@quiet
def maximise(
    objective: Objective,
    start: Array,
    box: Array,
    held: Array | None = None,
    tolerance: float = 1e-10,
    iterations: int = 300,
) -> Solution:
    """Climb from each row of ``start`` to a maximum inside ``box``, leaving ``held`` coordinates alone.

    A member has converged when Newton's step promises less than ``tolerance``; that last step is taken
    without another evaluation. Steps are cut to a radius that grows with success, stop at the first
    bound in their way, and are shortened until the value rises.
    """
    held = np.broadcast_to(np.zeros(start.shape[1], dtype=bool) if held is None else held, start.shape)
    x = np.where(held, start, _inside(start, box))
    value, gradient, hessian = objective(x, np.arange(len(x)))
    usable = _usable(value, gradient, hessian)
    result = Solution(
        x, np.where(usable, value, -np.inf), hessian, usable & (x.shape[1] == 0), gradient.copy()
    )
    value, active = result.value, usable & ~result.converged
    step, gain = np.zeros(x.shape), np.zeros(len(x))
    length, radius = np.ones(len(x)), np.full(len(x), 2.0)
    moved = np.flatnonzero(active)
    for _ in range(iterations):
        if moved.size:
            here = x[moved]
            proposal, upward = _direction(here, gradient[moved], hessian[moved], box, held[moved])
            promise = np.einsum("bi,bi->b", proposal, gradient[moved])
            # After a short step the error is about the square of what was promised.
            size = np.abs(proposal).max(axis=1)
            flat = promise <= np.where(size < 0.01, 300 * tolerance, tolerance)
            if flat.any():
                # A saddle has no gradient either; it is left along its upward direction.
                saddle = flat & upward.any(axis=1)
                proposal[saddle] = 0.5 * upward[saddle]
                size = np.abs(proposal).max(axis=1)
                last = flat & (size < 0.01)
                x[moved[last]] = np.where(
                    held[moved[last]], here[last], _inside(here[last] + proposal[last], box)
                )
                value[moved[last]] += promise[last] / 2
                result.converged[moved], active[moved] = flat & ~saddle, ~flat | saddle
            room = np.where(proposal != 0, (np.where(proposal > 0, box[1], box[0]) - here) / proposal, np.inf)
            step[moved], gain[moved] = proposal, promise
            # Slightly past the bound, so that clipping lands on it exactly.
            length[moved] = np.minimum(
                np.minimum(1.0, radius[moved] / size), room.min(axis=1) * (1 + 1e-12) + 1e-300
            )
        members = np.flatnonzero(active)
        if not members.size:
            break
        here, move = x[members], length[members, None] * step[members]
        trial = np.where(held[members], here, _inside(here + move, box))
        new = objective(trial, members)
        rise, expected = new[0] - value[members], length[members] * gain[members]
        noise = 2e-15 * np.abs(value[members]) + 1e-13
        accepted = _usable(*new) & (rise >= 1e-4 * expected - noise)
        moved, refused = members[accepted], members[~accepted]
        taken = np.abs(move).max(axis=1)
        x[moved], value[moved], gradient[moved], hessian[moved] = (part[accepted] for part in (trial, *new))
        radius[members] = np.where(
            accepted, np.minimum(np.maximum(2 * taken, radius[members]), 32.0), np.maximum(taken / 2, 0.05)
        )
        if not refused.size:
            continue
        # The top of the parabola through the two values, within safe limits.
        shrink = np.clip(np.nan_to_num(expected / (2 * (expected - rise)), nan=0.1), 0.1, 0.5)
        length[refused] *= shrink[~accepted]
        # Once rounding error hides any further rise, a member is done if little was left to gain.
        stuck = members[~accepted & ((expected < noise) | (taken < 1e-14))]
        active[stuck], result.converged[stuck] = False, gain[stuck] < max(1e-5, tolerance)
    else:
        result.converged[active] = gain[active] < max(1e-7, tolerance)
    return result
