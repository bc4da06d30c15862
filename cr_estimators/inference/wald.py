"""The delta method."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr, ndtri

from ..numerics import Array, quiet
from .estimands import Estimand
from .maximum import Maximum
from .quantities import CONTRAST_SCALES

#: An answer depends on an infinite effect if its working value moves by this much for each unit of it.
MOVES = 1e-3


@quiet
def delta_errors(gradient: Array, covariance: Array) -> Array:
    """Return standard errors, given gradients (..., outputs, P) and covariances (..., P, P)."""
    return np.sqrt(np.maximum(((gradient @ covariance) * gradient).sum(axis=-1), 0.0))


@quiet
def two_sided_p(kind: str, contrasts: Array, errors: Array) -> Array:
    """Return Wald's p-values for differences of 0, or for ratios of 1 on the log scale."""
    scale = CONTRAST_SCALES[kind]
    working = scale.to_line(contrasts)
    return np.where(working == 0, 1.0, 2 * ndtr(-np.abs(working) * scale.slope(working) / errors))


@quiet
def wald_bounds(estimand: Estimand, fit: Maximum, alpha: float) -> Array:
    """Return the estimates and their lower and upper bounds; NaN where there is no standard error."""
    values, gradients = estimand.linearise(fit.x[None])
    errors = np.where(estimand.lost(fit.irregular), np.nan, delta_errors(gradients[0], fit.covariance))
    half = -ndtri(alpha / 2) * errors
    return estimand.natural(np.stack([values[0], values[0] - half, values[0] + half]))
