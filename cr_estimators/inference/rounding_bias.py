"""How far a parametric fit is moved by reading rounded failure times as exact.

With g the gradient, at the fit, of the likelihood in which each such failure is an interval, and V the
covariance, one Newton step moves the estimates by V g. No linear function of them moves by more of its own
standard errors than sqrt(g' V g). The gradient of the fitted likelihood is 0, so g is the change in the
failures' own terms, and that is measured on a few hundred of them.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..model.likelihood import Likelihood
from ..model.observations import Observations
from ..numerics import Array
from .maximum import Maximum
from .rounding import detect_step

# The shares of an interval that lie below the recorded time: rounded to the nearest step, and rounded up.
_BELOW = np.array([[0.5], [1.0]])
# The bias that counts under each, in standard errors. Rounding up always moves the estimates more, but may
# not be what was done.
_NOTICEABLE = np.array([1.0, 2.0])
# Half a step is about 1.75 c sqrt(n) standard errors of the mean of n lives, of which two tie with chance c.
# Below this value of c sqrt(n) the likelihood is not asked.
_WORTH_ASKING = 0.25
# The failures in which ties are counted, and those on which the gradient is measured.
_COUNTED, _MEASURED = 2000, 300
# Times on no regular grid are taken for inspections if they are this few, and hold so many failures each.
_MOST_INSPECTIONS, _FEWEST_EACH = 20, 3


class RoundingBias(NamedTuple):
    """A bias that matters."""

    #: The step of the grid; None for inspections at irregular times.
    step: float | None
    standard_errors: float


def _chance_of_a_tie(times: Array, counts: Array) -> float:
    """Return the chance that two different units failed at the same time."""
    order = times.argsort()
    ordered = times[order]
    rises = ordered[1:] > ordered[:-1]
    if rises.all() and counts.max() <= 1:
        return 0.0
    starts = np.concatenate([[0], rises.nonzero()[0] + 1])
    groups, total = np.add.reduceat(counts[order], starts), counts.sum()
    return float(groups @ (groups - 1) / (total * (total - 1))) if total > 1 else 0.0


def _steps(times: Array, counts: Array) -> tuple[float | None, Array | None]:
    """Return the regular step, if there is one, and the step below each time; None if they are on no grid."""
    if (step := detect_step(times, counts)) is not None:
        return step, np.full(times.size, step)
    inspections, position = np.unique(times, return_inverse=True)
    if inspections.size > min(_MOST_INSPECTIONS, counts.sum() / _FEWEST_EACH):
        return None, None
    return None, np.diff(inspections, prepend=0.0)[position]


def _representatives(times: Array, codes: Array, weights: Array) -> tuple[Array, Array]:
    """Choose failures evenly by cause and time, with weights by which they stand for all."""
    if times.size <= _MEASURED:
        return np.arange(times.size), weights
    order = np.lexsort([times, codes])
    reached = np.cumsum(weights[order])
    each = reached[-1] / _MEASURED
    return order[np.searchsorted(reached, (np.arange(_MEASURED) + 0.5) * each)], np.full(_MEASURED, each)


def _change_of_gradient(likelihood: Likelihood, x: Array, rows: Array, steps: Array, weights: Array) -> Array:
    """Return what reading these rows as intervals adds to the gradient, for each way of rounding."""
    data = likelihood.data
    times, codes = data.durations[:, rows], data.codes[:, rows]
    exact = Observations(data.patterns, times, codes, weights[None])
    # The first time of a grid also holds whatever failed before it.
    lower = np.where(times > 1.01 * steps, times - _BELOW * steps, 0.0)
    if data.entry is not None:
        lower = np.maximum(lower, data.entry[:, rows])
    rounded = replace(exact, durations=lower, upper=times + (1 - _BELOW) * steps)
    few = replace(likelihood, forms=[form.take(rows) for form in likelihood.forms], ridge=0.0, density=2)
    gradients = replace(few, data=rounded).derivatives(np.stack([x, x]))[1]
    return gradients - replace(few, data=exact).derivatives(x[None])[1]


def rounding_bias(likelihood: Likelihood, fit: Maximum, robust: bool) -> RoundingBias | None:
    """Return the bias from rounded failure times, if it is large beside the standard errors.

    In a ``robust`` fit each row is one unit, whatever its weight.
    """
    data = likelihood.data
    failed = data.codes[0] > 0
    rows = np.flatnonzero(failed if data.upper is None else failed & np.isnan(data.upper[0]))
    weights = np.ones(rows.size) if data.weights is None else data.weights[0, rows]
    counts = np.ones(rows.size) if robust or (data.weights is not None and (weights % 1).any()) else weights
    some = slice(None, None, 1 + rows.size // _COUNTED)
    if not rows.size or not fit.x.size:
        return None
    if _chance_of_a_tie(data.durations[0, rows[some]], counts[some]) * np.sqrt(counts.sum()) < _WORTH_ASKING:
        return None
    times = data.durations[0, rows]
    step, steps = _steps(times, counts)
    if steps is None:
        return None
    chosen, stand_for = _representatives(times, data.codes[0, rows], weights)
    change = _change_of_gradient(likelihood, fit.x, rows[chosen], steps[chosen], stand_for)
    change = np.where(fit.irregular, 0.0, change)
    squares = np.einsum("ri,ij,rj->r", change, fit.covariance, change) * counts.sum() / weights.sum()
    sizes = np.sqrt(np.maximum(squares, 0.0))
    return RoundingBias(step, float(np.nanmax(sizes))) if (sizes > _NOTICEABLE).any() else None
