"""Newton's method for many maximisations at once. Each member converges, or fails, by itself.

It is the line-search method of Nocedal and Wright, *Numerical Optimization*, chapter 3: eigenvalues are
modified where the Hessian is not negative definite, and steps are shortened until they meet Armijo's rule.
Bounds are kept by an active set.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, fields

import numpy as np
from scipy.linalg.lapack import dposv

from ...numerics import Array, quiet

#: Takes points and their members' positions; returns values, gradients and Hessians.
Objective = Callable[[Array, Array], tuple[Array, Array, Array]]

# Armijo's rule: a step must deliver this share of the rise that the gradient predicts for it.
_ARMIJO = 1e-4
# A refused step is shortened by a factor between these.
_LEAST_KEPT, _MOST_KEPT = 0.1, 0.5
# No coordinate moves further in one step than a radius, which grows with success and shrinks with refusal.
_FIRST_RADIUS, _SMALLEST_RADIUS, _LARGEST_RADIUS = 2.0, 0.05, 32.0
# After a step this short the error is about the square of the gain, so the tolerance is relaxed by a factor.
_SHORT_STEP, _RELAXED = 0.01, 300.0
# The rounding error of a log-likelihood, relative and absolute. A smaller rise cannot be seen.
_RELATIVE_NOISE, _ABSOLUTE_NOISE = 2e-15, 1e-13
# A step below this changes no coordinate of a usual size.
_NO_STEP = 1e-14
# A member that can rise no further, or has used all its iterations, has converged if it had less to gain.
_GAIN_WHEN_STALLED, _GAIN_AT_LAST = 1e-5, 1e-7
# Curvature below this is rounding error; it is added to the diagonal so that flat directions can be solved.
_LEAST_CURVATURE = 1e-14
# Upward curvature marks a saddle if it passes both of these: in x, and once the diagonal is scaled to 1.
_SADDLE_IN_X, _SADDLE_SCALED = 1e-4, 1e-7
# From so many members of at most so many coordinates, one elimination of the stack beats LAPACK on each.
_LARGE_STACK, _SMALL_SYSTEM = 24, 24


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
        if self.converged.all():
            return self.value.copy()
        return np.where(self.converged, self.value, -1e300 + 1e280 * np.clip(self.value, -1e19, 1e19))


def without(information: Array, blocked: Array) -> Array:
    """Cut coordinates out of a stack of matrices, leaving 1 on their diagonal."""
    if not _any(blocked):
        return information
    cut = blocked[:, :, None] | blocked[:, None, :]
    return np.where(cut, np.eye(blocked.shape[1]), information)


#: On a few numbers this takes a fifth of the time of ``array.any()``.
_any = np.count_nonzero


def _solve_definite(information: Array, gradient: Array) -> tuple[Array, Array]:
    """Solve a stack of systems, and mark those that are not positive definite, whose answers are void."""
    if len(gradient) < _LARGE_STACK or gradient.shape[1] > _SMALL_SYSTEM:
        step, failed = np.empty(gradient.shape), np.empty(len(gradient), dtype=bool)
        for member in range(len(gradient)):
            _, step[member], failed[member] = dposv(information[member], gradient[member])
        return step, failed
    # Gauss-Jordan elimination, with the batch along the last axis.
    table = np.concatenate([information, gradient[:, :, None]], axis=2).transpose(1, 2, 0).copy()
    definite = np.ones(len(gradient), dtype=bool)
    for i in range(len(table)):
        definite &= table[i, i] > 0
        row = table[i, i + 1 :] / table[i, i]
        table[:, i + 1 :] -= table[:, i, None] * row
        table[i, i + 1 :] = row
    return table[:, -1].T.copy(), ~definite


def _newton_step(gradient: Array, hessian: Array, blocked: Array) -> tuple[Array, Array]:
    """Return Newton's step, and a direction of clearly upward curvature (or 0).

    Where the Hessian is not negative definite its eigenvalues are replaced by minus their sizes, so
    that the step still climbs.
    """
    information = without(-hessian, blocked)
    scale = (np.abs(information.diagonal(0, 1, 2)) + _LEAST_CURVATURE) ** -0.5
    information = np.multiply(information, scale[:, :, None] * scale[:, None, :], order="C")
    information.reshape(len(scale), -1)[:, :: scale.shape[1] + 1] += _LEAST_CURVATURE
    scale[blocked] = 0.0
    scaled, upward = gradient * scale, np.zeros(gradient.shape)
    step, odd = _solve_definite(information, scaled)
    if _any(odd):
        values, vectors = np.linalg.eigh(information[odd])
        along = np.einsum("bij,bi->bj", vectors, scaled[odd]) / np.maximum(np.abs(values), _LEAST_CURVATURE)
        step[odd] = np.einsum("bij,bj->bi", vectors, along)
        direction = vectors[:, :, 0] * scale[odd]
        length = np.linalg.norm(direction, axis=1)
        clear = values[:, 0] < -np.maximum(_SADDLE_IN_X * length**2, _SADDLE_SCALED)
        upward[odd] = np.where(clear[:, None], direction / length[:, None], 0.0)
    return step * scale, upward


def _step_within_bounds(
    x: Array, gradient: Array, hessian: Array, box: Array, held: Array
) -> tuple[Array, Array]:
    """Return `_newton_step`, blocking each coordinate that sits on a bound and would cross it."""
    low, high = x <= box[0], x >= box[1]
    if not _any(low | high):
        return _newton_step(gradient, hessian, held)
    blocked = held | (low & (gradient <= 0)) | (high & (gradient >= 0))
    step, upward = _newton_step(gradient, hessian, blocked)
    for _ in range(x.shape[1]):
        crossing = (low & (step < 0)) | (high & (step > 0))
        again = np.flatnonzero(crossing.any(axis=1))
        if not again.size:
            break
        blocked = blocked | crossing
        step[again], upward[again] = _newton_step(gradient[again], hessian[again], blocked[again])
    return step, upward


def _moved(x: Array, move: Array | float, box: Array, held: Array) -> Array:
    """Move points and clip them to the box. A held coordinate may lie outside it."""
    return np.where(held, x, np.minimum(np.maximum(x + move, box[0]), box[1]))


def _usable(value: Array, gradient: Array, hessian: Array) -> Array:
    return np.isfinite(value + (gradient + hessian.sum(axis=2)).sum(axis=1))


@dataclass
class _Unfinished:
    """The members that are still climbing. Every array has one entry for each."""

    members: Array
    x: Array
    value: Array
    gradient: Array
    hessian: Array
    held: Array
    radius: Array
    #: Newton's step, its largest entry, and the rise that the gradient predicts for the whole of it.
    step: Array
    size: Array
    gain: Array
    #: The share of the step to try next, and whether the last try was refused.
    length: Array
    refused: Array

    def finish(self, done: Array, converged: Array, result: Solution) -> None:
        """Write the members that are ``done`` to the result, and drop them."""
        members, left = self.members[done], ~done
        result.x[members], result.value[members] = self.x[done], self.value[done]
        result.hessian[members], result.converged[members] = self.hessian[done], converged[done]
        vars(self).update({name: array[left] for name, array in vars(self).items()})

    def choose_direction(self, box: Array, tolerance: float, result: Solution) -> None:
        """Find Newton's step, and finish the members to which it promises less than the tolerance."""
        self.step, upward = _step_within_bounds(self.x, self.gradient, self.hessian, box, self.held)
        self.gain, self.size = (self.step * self.gradient).sum(axis=1), np.abs(self.step).max(axis=1)
        if not _any(self.gain <= _RELAXED * tolerance):
            return
        short = self.size < _SHORT_STEP
        level = self.gain <= np.where(short, _RELAXED * tolerance, tolerance)
        if _any(upward):
            # A saddle has no gradient either; it is left along its upward direction.
            saddle = level & upward.any(axis=1)
            self.step[saddle] = 0.5 * upward[saddle]
            self.size, level = np.abs(self.step).max(axis=1), level & ~saddle
        if _any(level):
            # A short last step is taken without another evaluation.
            last = level & short
            self.x = np.where(last[:, None], _moved(self.x, self.step, box, self.held), self.x)
            self.value = self.value + np.where(last, self.gain / 2, 0.0)
            self.finish(level, level, result)

    def choose_length(self, box: Array) -> None:
        """Cut each new step to the radius, and stop it at the first bound in its way."""
        room = np.abs((np.where(self.step > 0, box[1], box[0]) - self.x) / self.step)
        # Slightly past the bound, so that clipping lands on it exactly. `fmin` passes over 0 / 0.
        to_bound = np.fmin.reduce(room, axis=1) * (1 + 1e-12) + 1e-300
        longest = np.fmin(np.minimum(1.0, self.radius / self.size), to_bound)
        self.length = np.where(self.refused, self.length, longest)

    def try_step(self, objective: Objective, box: Array, tolerance: float, result: Solution) -> None:
        """Take the steps that meet Armijo's rule, and shorten the others."""
        trial = _moved(self.x, self.length[:, None] * self.step, box, self.held)
        value, gradient, hessian = objective(trial, self.members)
        rise, expected, taken = value - self.value, self.length * self.gain, self.length * self.size
        noise = _RELATIVE_NOISE * np.abs(self.value) + _ABSOLUTE_NOISE
        refused = ~(_usable(value, gradient, hessian) & (rise >= _ARMIJO * expected - noise))
        self.radius, self.refused = np.minimum(np.maximum(2 * taken, self.radius), _LARGEST_RADIUS), refused
        if not _any(refused):
            self.x, self.value, self.gradient, self.hessian = trial, value, gradient, hessian
            return
        moved = ~refused
        self.x[moved], self.value[moved] = trial[moved], value[moved]
        self.gradient[moved], self.hessian[moved] = gradient[moved], hessian[moved]
        self.radius[refused] = np.maximum(taken[refused] / 2, _SMALLEST_RADIUS)
        # The next try is at the top of the parabola through the two values.
        top = expected / (2 * (expected - rise))
        self.length = self.length * np.minimum(np.fmax(top, _LEAST_KEPT), _MOST_KEPT)
        stalled = refused & ((expected < noise) | (taken < _NO_STEP))
        if _any(stalled):
            self.finish(stalled, self.gain < max(_GAIN_WHEN_STALLED, tolerance), result)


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

    A member has converged when Newton's step promises a rise of less than ``tolerance``.
    """
    held = np.zeros(start.shape, dtype=bool) | (False if held is None else held)
    x = _moved(start, 0.0, box, held)
    value, gradient, hessian = objective(x, np.arange(len(x)))
    usable = _usable(value, gradient, hessian)
    result = Solution(x, np.where(usable, value, -np.inf), hessian, usable & (x.shape[1] == 0), gradient)
    members = (usable & ~result.converged).nonzero()[0]
    at_start, zero = (array[members] for array in (x, value, gradient, hessian, held)), np.zeros(members.size)
    x, value, gradient, hessian, held = at_start
    active = _Unfinished(
        members, x, value, gradient, hessian, held, zero + _FIRST_RADIUS, 0 * x, zero, zero, zero, zero > 0
    )
    for _ in range(iterations):
        if _any(~active.refused):
            active.choose_direction(box, tolerance, result)
        if not active.members.size:
            return result
        active.choose_length(box)
        active.try_step(objective, box, tolerance, result)
    active.finish(active.members >= 0, active.gain < max(_GAIN_AT_LAST, tolerance), result)
    return result
