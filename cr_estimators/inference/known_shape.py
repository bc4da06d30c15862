"""Models in which only the scale is free, and their chi-square bounds.

On the scale of the total cumulative hazard that the units have met, failures are a Poisson process of rate 1.
So the total at the r-th failure is half a chi-square variable with 2r degrees of freedom, for any family. For
a Weibull shape k that total is the sum of (t / scale)^k, which gives the familiar formulas. A test that the
clock stops has passed failure r and not reached failure r + 1, so its lower bound on life takes 2r + 2.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.special import gammaincinv

from ..model.likelihood import Likelihood
from ..model.parameter_map import Key
from ..numerics import Array, quiet
from ..numerics.roots import solve_rising


def free_besides_scale(likelihood: Likelihood) -> list[Key]:
    """Return the estimated parameters other than one scale."""
    moving = likelihood.layout.moving
    scales = [c for c in moving if c.role == "base" or c.key[1:] == ("scale", "")]
    return [c.key for c in moving if not scales or c is not scales[0]]


def only_scale_is_free(likelihood: Likelihood) -> bool:
    """Tell whether there is one cause, and its scale is the one estimated parameter."""
    single = len(likelihood.model.families) == 1 and likelihood.layout.size == 1
    return single and not free_besides_scale(likelihood)


@quiet
def point_with_total_hazard(likelihood: Likelihood, hazard: float, until: Array | None = None) -> Array:
    """Return the point at which the units together meet so much cumulative hazard.

    Each row counts up to its duration, or else to its time in ``until``.
    """
    data = likelihood.data
    times = data.durations if until is None else until
    # Without failures, the log-likelihood is minus the total cumulative hazard.
    survived = replace(likelihood, data=replace(data, durations=times, codes=0 * data.codes, upper=None))
    # The parameter may be a rate, so the direction of longer lives is found by trial.
    longer = np.sign(np.diff(survived.value(np.array([[0.0], [1.0]])))[0])

    def equation(points: Array, members: Array) -> tuple[Array, Array]:
        value, gradient, _ = survived.derivatives(longer * points[:, None])
        return np.log(hazard) - np.log(-value), -longer * gradient[:, 0] / value

    return longer * solve_rising(equation, np.zeros(1))


def chi_square_points(likelihood: Likelihood, alpha: float, ended_at_failure: bool) -> Array:
    """Return the points with the shortest and the longest life in the interval, shape (2, 1).

    There must be a failure. One inside an interval counts at whichever end makes each bound the wider.
    """
    data = likelihood.data
    failures = float((data.counts * (data.codes > 0)).sum())
    most = gammaincinv(failures + (not ended_at_failure), 1 - alpha / 2)
    latest = None if data.upper is None else np.fmax(data.durations, data.upper)
    return np.stack(
        [
            point_with_total_hazard(likelihood, most),
            point_with_total_hazard(likelihood, gammaincinv(failures, alpha / 2), latest),
        ]
    )
