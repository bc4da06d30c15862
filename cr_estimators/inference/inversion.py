"""Bounds on a life from those on the cumulative hazard H, and the reverse.

A life is at most t exactly when H(t) has reached its level, so a point of a confidence region that is extreme
for the one is extreme for the other. Often only one of the two is smooth in the parameters:

- a life has corners where the stress or the hazard jumps, and is infinite under a cure;
- H is 0 before a threshold, and so tells nothing of how near that threshold may be.

The smooth one, the *dual*, is then bounded in its place. For a life, starting at the estimate,

    t = life(x);    x = the point of the region at which H(t) is highest (or lowest)

is repeated. Every x is in the region, so t only moves outwards, and it settles in a few rounds.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import ndtri

from ..model.likelihood import Likelihood
from ..numerics import Array, quiet
from .averages import Averaged
from .estimands import Derived, Target
from .maximum import Maximum
from .profile import End, Profile, Profiled, profile_bounds, profile_end
from .quantities import QUANTITIES, Quantity
from .wald import wald_bounds

_LIFE, _HAZARD = QUANTITIES["life"], QUANTITIES["cumulative_hazard"]
# A round's error is about the square of its gain, so a gain this small is the last.
_ROUNDS, _SETTLED = 12, 3e-3
# Ends that are sought in one batch.
_MEMBERS = 2000
# A working value beyond this stands for an infinite one.
_CERTAIN = 1e5
# The range of H in which a life is well defined: just past a threshold, and before survival rounds to 0.
_USABLE_HAZARD = (1e-6, 30.0)
# A time by which H has stopped rising if it ever does, and the share of that H which counts as all of it.
_FOR_EVER, _NEARLY_ALL = 1e200, 1 - 1e-6


def _rows(target: Derived | Averaged) -> Derived:
    return target.rows if isinstance(target, Averaged) else target


@quiet
def needs_inverse(target: Profiled, x: Array) -> Array:
    """Return the outputs that are to be bounded through their duals."""
    if not isinstance(target, Derived | Averaged) or len(_rows(target).terms) > 1:
        return np.zeros(0, dtype=int)
    rows, each = _rows(target), target.size // _rows(target).at.size
    population, at = rows.terms[0][1], np.tile(rows.at, each)
    families = [population.model.families[k] for k in rows.causes]
    marks = np.zeros(target.size, dtype=bool)
    if rows.quantity is _LIFE:
        cornered = population.cornered if isinstance(target, Derived) else population.cornered.any()
        marks = np.repeat(np.resize(cornered, each), rows.at.size) | all(f.may_never_end for f in families)
    elif rows.quantity.argument == "time" and all(family.threshold_parameter for family in families):
        alone = rows.quantity.curve == "incidence" and len(population.model.families) == 1
        follows = (alone or rows.quantity.curve == "survival") and not rows.quantity.area
        # For the others, the point that is extreme for H is only nearly so; it is better than certainty.
        marks = (follows and isinstance(target, Derived)) | (np.abs(target.working(x[None])[0]) > _CERTAIN)
        marks &= (at > 0) & np.isfinite(at)
    return np.flatnonzero(marks)


@dataclass(frozen=True)
class Inverse:
    """Some outputs of a target, called members, each with a point of its own."""

    target: Derived | Averaged
    outputs: Array

    @property
    def is_life(self) -> bool:
        """Whether the target is a life, and its dual H."""
        return _rows(self.target).quantity is _LIFE

    @property
    def direction(self) -> float:
        """1 if the target's working value rises with its dual's, and -1 if it falls."""
        return -1.0 if self.is_life or _rows(self.target).quantity.rises else 1.0

    @property
    def _at(self) -> Array:
        at = _rows(self.target).at
        return at[self.outputs % at.size]

    def _asked(self, quantity: Quantity, at: Array, rough: bool = False) -> tuple[Derived | Averaged, Array]:
        """Return another quantity of the members' rows, each at its own ``at``, and their outputs in it."""
        rows = replace(_rows(self.target), quantity=quantity, at=at, rough=rough)
        outputs = self.outputs // _rows(self.target).at.size * at.size + np.arange(at.size)
        return replace(self.target, rows=rows) if isinstance(self.target, Averaged) else rows, outputs

    def _evaluate(self, quantity: Quantity, at: Array, x: Array) -> Array:
        asked, outputs = self._asked(quantity, at)
        return asked.each(x, outputs)

    def values(self, x: Array) -> Array:
        """Return the members' working values."""
        return self._evaluate(_rows(self.target).quantity, self._at, x)

    def dual(self, x: Array, rough: bool = False) -> tuple[Derived | Averaged, Array]:
        """Return the dual at the place where each member's curve is now, and the members' outputs in it."""
        if not self.is_life:
            hazard = np.clip(np.exp(self._evaluate(_HAZARD, self._at, x)), *_USABLE_HAZARD)
            return self._asked(_LIFE, -np.expm1(-hazard), rough)
        log_times = self.values(x)
        if np.isposinf(log_times).any():
            # A life that never ends is sought where H has all but stopped rising.
            last = np.exp(self._evaluate(_HAZARD, np.full(len(x), _FOR_EVER), x)) * _NEARLY_ALL
            log_times = np.where(
                np.isposinf(log_times), self._evaluate(_LIFE, -np.expm1(-last), x), log_times
            )
        return self._asked(_HAZARD, np.exp(log_times), rough)


def inverse_of(target: Profiled, x: Array, output: int) -> Inverse | None:
    """Return the inverse of one output, if it needs one."""
    if isinstance(target, Derived | Averaged) and output in needs_inverse(target, x):
        return Inverse(target, np.array([output]))
    return None


@quiet
def delta_or_inverted(target: Target, fit: Maximum, box: Array, alpha: float) -> Array:
    """Return `wald_bounds`; for outputs that need their duals, the extremes over Wald's ellipsoid."""
    values, outputs = wald_bounds(target, fit, alpha), needs_inverse(target, fit.x)
    if isinstance(target, Derived | Averaged) and outputs.size and fit.covariance.any():
        working = np.zeros((2, target.size))
        working[:, outputs] = _over_ellipsoid(target, outputs, fit, box, -ndtri(alpha / 2))
        values[1:, outputs] = target.natural(working)[:, outputs]
    return values


@quiet
def profile_or_inverted(
    likelihood: Likelihood, fit: Maximum, target: Profiled, size: int, alpha: float
) -> Profile:
    """Return `profile_bounds`, through the duals of the outputs that need them."""
    known, z = {}, -ndtri(alpha / 2)
    if isinstance(target, Derived | Averaged):
        for output in needs_inverse(target, fit.x).tolist():
            inverse = Inverse(target, np.array([output]))
            known[output] = [inverted_end(likelihood, fit, inverse, side, z) for side in (-1.0, 1.0)]
    return profile_bounds(likelihood, fit, target, size, alpha, known)


def _over_ellipsoid(target: Derived | Averaged, outputs: Array, fit: Maximum, box: Array, z: float) -> Array:
    """Return the least and the greatest working values, shape (2, outputs)."""
    members, sides = np.tile(outputs, 2), np.repeat([-1.0, 1.0], outputs.size)
    ends = np.empty(members.size)
    for part in np.array_split(np.arange(members.size), 1 + members.size // _MEMBERS):
        x = np.tile(fit.x, (part.size, 1))
        ends[part] = Inverse(target, members[part]).values(x)
        for _ in range(_ROUNDS):
            inverse = Inverse(target, members[part])
            dual, own = inverse.dual(x, rough=True)
            gradient = np.nan_to_num(dual.expand(x, own)[1]) * (inverse.direction * sides[part, None])
            step = gradient @ fit.covariance
            step = np.nan_to_num(step / np.sqrt((step * gradient).sum(axis=1, keepdims=True)))
            x = np.clip(fit.x + z * step, box[0], box[1])
            reached = inverse.values(x)
            gain = sides[part] * (reached - ends[part])
            ends[part] = np.where(gain > 0, reached, ends[part])
            part, x = part[gain > _SETTLED], x[gain > _SETTLED]
            if not part.size:
                break
    return ends.reshape(2, -1)


@quiet
def inverted_end(likelihood: Likelihood, fit: Maximum, inverse: Inverse, side: float, z: float) -> End:
    """Do as `profile_end` does, for an inverse with one member."""
    x, limit = fit.x[None], side * np.inf
    end = End(float(inverse.values(x)[0]), None, False, False)
    for _ in range(_ROUNDS):
        if end.value == limit:
            # A life that may be infinite is not bounded by the data; an H of 0 is an answer like any other.
            return End(limit, None, inverse.is_life and end.x is not None, end.doubtful)
        dual, own = inverse.dual(x)
        found = profile_end(likelihood, fit, dual, int(own[0]), inverse.direction * side, z)
        if found.x is None:
            return End(limit, None, True, found.doubtful) if found.open else end
        x = found.x[None]
        reached = float(inverse.values(x)[0])
        gain = side * (reached - end.value)
        if gain > 0:
            end = End(reached, found.x, False, found.doubtful)
        if not gain > _SETTLED:
            return end
    return end._replace(doubtful=True)
