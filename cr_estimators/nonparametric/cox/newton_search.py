"""Newton's method for Cox margins, stepping in the effects and the logs of the baselines' jumps."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from ...exceptions import ConvergenceError
from ...numerics import Array, quiet
from .failure_times import Point
from .likelihood_interface import CoxLikelihood, Expansion

_MOST_STEPS = 300
# The gain, in failures of the usual weight, that is left when the search stops.
_TOLERANCE = 1e-10
# No step changes a log jump by more than this, so that a trial point does not overflow.
_LONGEST_STEP = 20.0
# Armijo's rule: a step must bring this share of the rise that the gradient promises.
_SUFFICIENT_RISE = 1e-4
# The relative rounding error of the likelihood, by which a step may fall short.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Maximum:
    """Where a search ended. Effects are those of whitened columns."""

    point: Point
    #: With the penalty taken off.
    value: float
    #: The inverse of the effects' information, but for the flat directions.
    covariance: Array
    #: As columns, the directions in which the likelihood has levelled off without turning down.
    flat: Array


def _no_maximum() -> ConvergenceError:
    return ConvergenceError(
        "No maximum of the Cox likelihood was found. If a cause has few failures for its terms, set a "
        "penalizer; if the assumed dependence is strong, lower tau."
    )


def _line_search(
    likelihood: CoxLikelihood, here: Expansion, jumps: Array, effects: Array, gain: float
) -> Expansion:
    """Take the step, or a half of it, and so on, until the likelihood rises."""
    length = _LONGEST_STEP / max(np.abs(jumps).max(), _LONGEST_STEP)
    for _ in range(40):
        point = Point(here.point.log_jumps + length * jumps, here.point.effects + length * effects)
        there = likelihood.expand(point)
        if (
            here.value + _SUFFICIENT_RISE * length * gain - _ROUNDING * abs(here.value)
            <= there.value
            < np.inf
        ):
            return there
        length /= 2
    raise _no_maximum()


@quiet
def maximise(likelihood: CoxLikelihood, start: Point | None = None, free: Array | None = None) -> Maximum:
    """Find the maximum. The effects move only along the orthonormal columns of ``free``, if it is given."""
    here = likelihood.expand(likelihood.start() if start is None else start)
    free = np.eye(len(likelihood.ridge)) if free is None else free
    total = likelihood.deaths.sum()
    weight = total / np.count_nonzero(likelihood.terms.failures)
    for _ in range(_MOST_STEPS):
        if (quadratic := here.quadratic()) is None:
            break
        values, vectors = np.linalg.eigh(free.T @ quadratic.information @ free)
        vectors = free @ vectors
        # With every eigenvalue made positive, a step always climbs.
        effects = vectors @ (quadratic.gradient @ vectors / np.maximum(np.abs(values), 1e-14 * total))
        gain = quadratic.baseline_gain + quadratic.gradient @ effects
        if gain < _TOLERANCE * weight and not quadratic.damped:
            # An infinite effect of a single row stops with about the tolerance times the rows as information.
            least = weight * max(1e-6, 30 * _TOLERANCE * likelihood.terms.stage.size)
            if (values < -least).any():
                break
            firm = values > least
            covariance = (vectors[:, firm] / values[firm]) @ vectors[:, firm].T
            return Maximum(here.point, here.value, covariance, vectors[:, ~firm])
        jumps = quadratic.follow(effects)
        del quadratic
        here = _line_search(likelihood, here, jumps, effects, gain)
    raise _no_maximum()


def profile_bound(likelihood: CoxLikelihood, best: Maximum, combination: Array, z: float) -> float:
    """Return the value of ``combination @ effects`` at which the signed root of the likelihood ratio is z.

    It is infinite if the likelihood does not fall so far.
    """
    size = np.linalg.norm(combination)
    direction, free = np.sign(z) * combination / size, null_space(combination[None])
    # The other effects follow as the covariance says or, if this one is infinite, along the flat directions.
    along_flat = best.flat @ (direction @ best.flat)
    infinite = direction @ along_flat > 1e-6
    path = along_flat if infinite else best.covariance @ direction
    path = path / (direction @ path)
    solved = {0.0: best}

    def excess(distance: float) -> float:
        if distance not in solved:
            nearest = min(solved, key=lambda known: abs(known - distance))
            log_jumps, effects = solved[nearest].point
            solved[distance] = maximise(
                likelihood, Point(log_jumps, effects + (distance - nearest) * path), free
            )
        return np.sqrt(2 * max(best.value - solved[distance].value, 0.0)) - abs(z)

    centre = direction @ best.point.effects
    if infinite and direction @ best.flat @ (best.point.effects @ best.flat) > 0:
        return float(np.sign(z) * np.inf)
    step = (
        max(abs(centre) / 8, 1e-3) if infinite else abs(z) * np.sqrt(direction @ best.covariance @ direction)
    )
    for count in range(1, 30):
        if excess(count * step) > 0:
            distance = brentq(excess, (count - 1) * step, count * step, xtol=1e-6 * step)
            return float(np.sign(z) * (centre + distance) * size)
    return float(np.sign(z) * np.inf)
