"""New values on another scale than the fitted ones, as when a pipeline's scaler is left out."""

from __future__ import annotations

import numpy as np

from ..exceptions import DataWarning, warn
from ..numerics import Array, formatting
from .regressions import Regression

# A fitted column counts as standardised if its mean and variance are this near 0 and 1. Scalers differ in
# the variance's divisor.
_MEAN, _VARIANCE = 1e-6, 0.05
# New values are out of place beyond this many standard deviations, and beyond twice the farthest fitted one.
_DEVIATIONS = 10.0
# The same for a column that was not standardised, where nothing else hints at a mistake.
_REMOTE = 50.0


def _standardised(regression: Regression) -> Array:
    return (np.abs(regression.mean) < _MEAN) & (np.abs(np.diag(regression.covariance) - 1) < _VARIANCE)


def warn_if_unscaled(regression: Regression, matrix: Array) -> None:
    """Warn if most rows of a new design matrix lie far outside a column that was fitted standardised."""
    standard = _standardised(regression)
    if not standard.any() or regression.line is not None:
        return
    far = np.abs(matrix) > np.maximum(_DEVIATIONS, 2 * regression.farthest)
    for j in np.flatnonzero(standard & (2 * far.sum(axis=0) > len(matrix)))[:1]:
        warn(
            f"X: {regression.terms[j]!r} had mean 0 and standard deviation 1 in the fit, but has values such "
            f"as {formatting.number(matrix[far[:, j], j][0])} here. If the model was fitted after a scaler, "
            "scale X in the same way, as with pipeline[:-1].transform(X).",
            DataWarning,
        )


def warn_if_remote(regression: Regression, matrix: Array) -> None:
    """Warn if most rows of a new design matrix lie very far outside any other column of a Cox fit."""
    deviations = np.sqrt(np.diag(regression.covariance))
    far = np.abs(matrix - regression.mean) > np.maximum(_REMOTE * deviations, 2 * regression.farthest)
    checked = (regression.farthest > _MEAN * np.abs(regression.mean)) & ~_standardised(regression)
    for j in np.flatnonzero(checked & (2 * far.sum(axis=0) > len(matrix)))[:1]:
        value, mean = (formatting.number(x) for x in (matrix[far[:, j], j][0], regression.mean[j]))
        warn(
            f"X: {regression.terms[j]!r} has values such as {value}, over {_REMOTE:.0f} standard deviations "
            f"from its mean of {mean} in the fit. The data cannot support these answers or their bounds. "
            "Check the column's unit and coding.",
            DataWarning,
        )
