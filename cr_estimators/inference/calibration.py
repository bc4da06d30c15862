"""Likelihood bounds whose level is found by simulation.

With the words of `profile`: the profile's bound is the position at which the root reaches the normal
quantile z. With few failures the root is not normal, so z is replaced by the root's own quantile,

    critical(position) = the 1 - alpha / 2 quantile of the root at that position,

in tests that are simulated from the best fit *with that position*. The bound solves

    root(position) = critical(position)

The right side changes slowly, so a few secant steps do. Every step uses the same random numbers. A simulated
test that cannot be fitted is left out, as the data would have been; the level holds among those that can.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..model.likelihood import Likelihood
from ..numerics import Array, quiet
from .fit import Fit
from .inversion import inverse_of, inverted_end
from .life_tests import Reruns
from .profile import End, Profile, Profiled, profile_end, under_spring
from .resampling import GOOD, LACKS_CAUSE, refit

# The spring is this many times as stiff as the profile, so a fit under it stops just short of its anchor.
_STIFF = 30.0
# The search ends when the root is this near its critical value, which is about that value's own noise.
_NEAR = 0.04
_LEAST_ROOT, _MOST_ROOT = 0.05, 8.0


class Hypothesis(NamedTuple):
    """That one output of a target has some working value."""

    target: Profiled
    output: int
    value: float
    #: About the standard error of that output.
    error: float


class Roots(NamedTuple):
    """Each sample's root, positive if the hypothesis is above its estimate, and its best fit under it."""

    root: Array
    x: Array


@quiet
def signed_roots(
    likelihood: Likelihood, fit: Fit, hypothesis: Hypothesis, starts: Array, side: float = 0.0
) -> Roots:
    """Test a hypothesis in every sample, from ``starts`` that obey it. The root is NaN where a fit fails.

    With a ``side``, roots of the other sign are not computed, and are given as 0.
    """
    target, output, value, error = hypothesis
    free = refit(likelihood, fit)
    roots, good = Roots(np.full(len(free.x), np.nan), free.x.copy()), np.flatnonzero(free.status == GOOD)
    if good.size:
        roots.root[good] = 0.0
        signs = np.sign(value - target.expand(free.x[good], np.full(good.size, output))[0])
        good, signs = good[signs != -side], signs[signs != -side]
    starts = np.broadcast_to(starts, free.x.shape)
    if [c.role for c in likelihood.layout.moving] == ["base"] and len(likelihood.model.families) == 1:
        # Where only the scale is free, a test without failures has bounds too. Its likelihood rises to 1.
        empty = np.flatnonzero(free.status == LACKS_CAUSE)
        if empty.size:
            at_value, rise, _ = likelihood.derivatives(starts[empty], empty)
            slope = target.expand(starts[empty], np.full(empty.size, output))[1]
            roots.root[empty] = -np.sign(rise * slope)[:, 0] * np.sqrt(-2 * at_value)
    # A sample that is far more precise than was expected needs a stiffer spring.
    for stiffness in _STIFF / error**2 * np.array([1.0, 1e2, 1e4]):
        if not good.size:
            break
        outputs, anchors, springs = (np.full(good.size, each) for each in (output, value, stiffness))
        held = under_spring(likelihood, target, outputs, anchors, springs, starts[good], good, 1e-5)
        # The spring has the energy stiffness * gap^2 / 2, and the root is straight over that small gap.
        drop = np.maximum(free.value[good] - likelihood.value(held.x, good), 1e-12)
        energy = np.maximum(free.value[good] - held.value - drop, 0.0)
        reached = np.sqrt(2 * drop)
        rest = np.minimum(2 * energy / reached, reached)
        roots.root[good], roots.x[good] = np.where(held.converged, signs * (reached + rest), np.nan), held.x
        short = held.converged & (rest > 0.2 * reached) & (energy > 1e-3)
        good, signs = good[short], signs[short]
    return roots


def _simulated_roots(reruns: Reruns, hypothesis: Hypothesis, x: Array, side: float) -> Array:
    """Return the outward roots of the tests that are simulated at ``x`` and can be fitted."""
    around = replace(reruns.fit, x=x)

    def task(count: int, seed: np.random.SeedSequence) -> Array:
        return side * signed_roots(reruns.draw(x[None], count, seed), around, hypothesis, x, side).root

    roots = np.concatenate(reruns.in_chunks(task))
    return roots[~np.isnan(roots)]


def _gap(roots: Array, z: float, alpha: float) -> float:
    """Return about how far the root must move from z to meet its critical value.

    It is measured in normal scores. With very few failures the roots bunch, and the distance to their
    quantile is small however wrong the level is.
    """
    ordered, shares = np.sort(roots), np.arange(1, roots.size + 1) / (roots.size + 1)
    if ordered[0] < z < ordered[-1] and shares[-1] >= 1 - alpha / 2:
        return float(ndtri(1 - alpha / 2) - ndtri(np.interp(z, ordered, shares)))
    return float(np.interp(1 - alpha / 2, shares, ordered)) - z


class Calibrated(NamedTuple):
    """Calibrated intervals, and for each end the number of simulated tests that were left out."""

    profile: Profile
    n_failed: Array


def _end(reruns: Reruns, target: Profiled, output: int, side: float, alpha: float) -> tuple[End, int]:
    """Return one end of an interval, and the number of tests left out in its last step."""
    likelihood, fit, z, failed = reruns.likelihood, reruns.fit, float(-ndtri(alpha / 2)), 0
    tried: list[tuple[float, float]] = []
    if (inverse := inverse_of(target, fit.x, output)) is None:
        end_at = partial(profile_end, likelihood, fit, target, output, side)
    else:
        end_at = partial(inverted_end, likelihood, fit, inverse, side)
    end = end_at(z)
    for _ in range(5):
        if end.x is None:
            break
        tested, own, value, outwards = target, np.array([output]), end.value, side
        if inverse is not None:
            tested, own = inverse.dual(end.x[None])
            value, outwards = tested.expand(end.x[None], own)[0][0], side * inverse.direction
        error = abs(value - tested.expand(fit.x[None], own)[0][0]) / z
        roots = _simulated_roots(reruns, Hypothesis(tested, int(own[0]), value, error), end.x, outwards)
        failed = reruns.count - roots.size
        if roots.size < min(reruns.count, 2 / alpha - 1) / 2:
            # Under this value hardly any test could be fitted, so there is nothing to calibrate by.
            return end._replace(doubtful=True), failed
        gap = _gap(roots, z, alpha)
        # The critical value follows the root with a slope far below 1, and noise must not say otherwise.
        slope = np.clip((gap - tried[-1][1]) / (z - tried[-1][0]), -2.0, -0.6) if tried else -1.0
        tried.append((z, gap))
        z = float(np.clip(z - gap / slope, _LEAST_ROOT, _MOST_ROOT))
        end = end_at(z)
        if abs(z - tried[-1][0]) < _NEAR * len(tried):
            break
    else:
        end = end._replace(doubtful=True)
    return end, failed


@quiet
def calibrated_bounds(reruns: Reruns, target: Profiled, size: int, alpha: float, wanted: Array) -> Calibrated:
    """Calibrate the ``wanted`` ends, lower and upper, of each interval. The others are its limits."""
    bounds, doubtful = target.limits(np.arange(size)).copy(), np.zeros((2, size), dtype=bool)
    n_failed, is_open = np.zeros((2, size), dtype=int), doubtful.copy()
    for side, output in zip(*np.nonzero(np.broadcast_to(wanted, (2, size)))):
        end, n_failed[side, output] = _end(reruns, target, output, 2.0 * side - 1, alpha)
        bounds[side, output], is_open[side, output], doubtful[side, output] = (
            end.value,
            end.open,
            end.doubtful,
        )
    return Calibrated(Profile.of(target, bounds, is_open, doubtful), n_failed)
