"""What is left of the exponential series after its first terms, smooth through 0."""

from __future__ import annotations

import numpy as np
from numpy.polynomial import polynomial
from scipy.special import factorial

from . import Array, Number
from .jet import is_traced, lift, raw

# Below this size the closed forms cancel, and the series take over.
_SMALL = 0.05
_REMAINDER = 1 / factorial(np.arange(10) + 2)
_LOG_MEAN = np.array([0, 1 / 2, 1 / 24, 0, -1 / 2880, 0, 1 / 181440, 0, -1 / 9676800])


def _with_series(z: Number, small: Array, closed_forms: list[Array], series: Array) -> Number:
    """Put the series in place of a value, and of any derivatives, where z is small."""
    parts, near = [np.array(part) for part in closed_forms], np.asarray(raw(z))[small]
    for part in parts if near.size else ():
        part[small] = polynomial.polyval(near, series)
        series = series[1:] * np.arange(1, series.size)
    return lift(z, *parts) if is_traced(z) else parts[0]


def remainder(z: Number) -> Number:
    """Return (exp(z) - 1 - z) / z^2."""
    small = np.abs(raw(z)) < _SMALL
    at = np.where(small, 1.0, raw(z))
    mean = np.expm1(at) / at
    parts = [(mean - 1) / at]
    if is_traced(z):
        parts.append((mean - 2 * parts[0]) / at)
        parts.append(parts[1] + (parts[0] - 3 * parts[1]) / at)
    return _with_series(z, small, parts, _REMAINDER)


def log_mean_exp(z: Number) -> Number:
    """Return log((exp(z) - 1) / z), the log of the mean of exp between 0 and z."""
    small = np.abs(raw(z)) < _SMALL
    at = np.where(small, 1.0, raw(z))
    size = np.abs(at)
    rise = -np.expm1(-size)
    parts = [np.maximum(at, 0.0) + np.log(rise / size)]
    if is_traced(z):
        decay = np.exp(-size)
        parts += [np.where(at > 0, 1.0, -decay) / rise - 1 / at, size**-2.0 - decay / rise**2]
    return _with_series(z, small, parts, _LOG_MEAN)
