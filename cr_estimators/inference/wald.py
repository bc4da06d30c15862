"""The delta method."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtri

from ..numerics import Array, quiet
from .estimands import Estimand
from .fit import Fit


@quiet
def spread(gradient: Array, covariance: Array) -> Array:
    """Return standard errors, given gradients (..., outputs, P) and covariances (..., P, P)."""
    return np.sqrt(np.maximum(((gradient @ covariance) * gradient).sum(axis=-1), 0.0))


@quiet
def wald_bounds(estimand: Estimand, fit: Fit, alpha: float) -> Array:
    """Return the estimates and their lower and upper bounds; NaN where there is no standard error."""
    values, gradients = estimand.linearise(fit.x[None])
    errors = np.where(estimand.lost(fit.irregular), np.nan, spread(gradients[0], fit.covariance))
    half = -ndtri(alpha / 2) * errors
    return estimand.natural(np.stack([values[0], values[0] - half, values[0] + half]))
