"""Intervals from resamples: percentile, bootstrap-t and BCa."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Array, quiet
from .estimands import Estimand
from .maximum import Maximum
from .simulated_tests.resampling import Refits
from .wald import delta_errors

METHODS = ("t", "percentile", "bca")


@quiet
def quantiles(values: Array, levels: Array) -> Array:
    """Return each column's quantiles at its own levels, shape (2, columns), passing over NaN.

    The level p falls on the order statistic p (n + 1), at which a pivot's interval is exact.
    """
    ordered, count = np.sort(values, axis=0), (~np.isnan(values)).sum(axis=0)
    position = np.clip(np.nan_to_num(levels) * (count + 1) - 1, 0, np.maximum(count - 1, 0))
    below, above = (np.take_along_axis(ordered, f(position).astype(int), 0) for f in (np.floor, np.ceil))
    between = below + (above - below) * (position % 1)
    return np.where(np.isfinite(between), between, np.where(levels < 0.5, below, above))


@quiet
def standard_deviations(draws: Array) -> Array:
    """Return each column's standard deviation, passing over NaN; infinite if any draw is."""
    known = ~np.isnan(draws)
    count = known.sum(axis=0)
    deviations = draws - draws.sum(axis=0, where=known) / count
    squares = (deviations**2).sum(axis=0, where=known)
    return np.where(np.isinf(draws).any(axis=0), np.inf, np.sqrt(squares / (count - 1)))


def tails(draws: Array, null: Array | float) -> Array:
    """Return the levels at which each column's lower and upper `quantiles` reach a value."""
    count = (~np.isnan(draws)).sum(axis=0)
    return (1 + np.stack([(draws <= null).sum(axis=0), (draws >= null).sum(axis=0)])) / (count + 1)


def two_sided(levels: Array) -> Array:
    """Turn the two one-sided p-values into the two-sided one."""
    return np.minimum(2 * levels.min(axis=0), 1.0)


class Resampled(NamedTuple):
    """What resamples say of some outputs."""

    #: The estimates and their bounds, shape (3, outputs).
    values: Array
    errors: Array
    #: The least alpha at which the interval leaves out a working value of 0.
    p_values: Array
    #: Marks the outputs that fell back on percentiles.
    by_percentiles: Array


@quiet
def bootstrap_bounds(
    estimand: Estimand, fit: Maximum, refits: Refits, method: str, alpha: float, inner: bool
) -> Resampled:
    """Bound an estimand by one of the `METHODS` (Efron and Tibshirani, 1993, chapters 12 to 14).

    An output falls back on percentiles where the method needs a standard error and the fit, or a tail's
    worth of resamples, has none.
    """
    centre, gradient = (part[0] for part in estimand.linearise(fit.x[None]))
    levels = np.tile([[alpha / 2], [1 - alpha / 2]], centre.size)
    errors = np.empty((len(refits.x), centre.size))
    if method == "t":
        values = np.empty(errors.shape)
        step = max(1, 2**20 // max(gradient.size, 1))
        for first in range(0, len(values), step):
            part = slice(first, first + step)
            values[part], gradients = estimand.linearise(refits.x[part])
            errors[part] = delta_errors(gradients, refits.covariance[part])
    else:
        values = estimand.working(refits.x)
    bounds, constant = quantiles(values, levels), (values == centre).all(axis=0)
    plain = tails(values, 0.0)
    usable = np.isfinite(centre) & ~estimand.lost(fit.irregular) & ~constant
    if method == "t":
        pivots = np.where(estimand.lost(refits.irregular), np.nan, (values - centre) / errors)
        covariance = np.atleast_2d(np.cov(refits.x.T)) if inner else fit.covariance
        refined = centre - quantiles(pivots, levels)[::-1] * delta_errors(gradient, covariance)
        beyond = tails(pivots, centre / delta_errors(gradient, covariance))
        usable &= (~np.isfinite(pivots)).mean(axis=0) <= alpha / 2
    elif method == "bca":
        bias = ndtri((values < centre).mean(axis=0) + (values == centre).mean(axis=0) / 2)
        # Efron's acceleration is a sixth of the skewness of the score in the least favourable direction.
        scores = np.nan_to_num(refits.scores) @ (fit.covariance @ gradient.T)
        scores -= scores.mean(axis=0)
        acceleration = (scores**3).mean(axis=0) / (scores**2).mean(axis=0) ** 1.5 / 6
        shifted = bias + ndtri(levels)
        refined = quantiles(values, ndtr(bias + shifted / np.maximum(1 - acceleration * shifted, 1e-9)))
        reached = ndtri(np.clip(plain / plain.sum(axis=0), 1e-300, 1.0)[0]) - bias
        beyond = ndtr((reached / np.maximum(1 + acceleration * reached, 1e-9) - bias) * [[1.0], [-1.0]])
        # Past the last resample every level gives the same bound, so the correction has nothing to move.
        beyond = np.where(plain.max(axis=0) == 1, np.minimum(beyond, plain), beyond)
        usable &= np.isfinite(bias + acceleration)
    else:
        refined, beyond, usable = bounds, plain, ~constant
    bounds = np.sort(estimand.natural(np.where(usable, refined, bounds)), axis=0)
    return Resampled(
        np.vstack([estimand.natural(centre), bounds]),
        standard_deviations(estimand.natural(values)),
        two_sided(np.where(usable, beyond, plain)),
        ~usable & ~constant,
    )
