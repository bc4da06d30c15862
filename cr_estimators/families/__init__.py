"""Lifetime distributions, usable alone or as the margins of a fitter.

Examples
--------
>>> from cr_estimators.families import Weibull
>>> round(float(Weibull().survival(100.0, scale=200.0, shape=2.0)), 4)
0.7788
"""

from __future__ import annotations

from .base import Family, Parameter
from .builtin import GHL, GIE, GLFR, Exponential, ExponentialMixture, LogLogistic, LogNormal, Lomax, Weibull
from .classical import BirnbaumSaunders, Gamma, GeneralizedGamma, Gompertz
from .names import BUILT_IN as BUILT_IN
from .names import as_family as as_family
from .piecewise import PiecewiseExponential, Spline
from .wrappers import Cure, Threshold

__all__ = [
    "GHL",
    "GIE",
    "GLFR",
    "BirnbaumSaunders",
    "Cure",
    "Exponential",
    "ExponentialMixture",
    "Family",
    "Gamma",
    "GeneralizedGamma",
    "Gompertz",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "Parameter",
    "PiecewiseExponential",
    "Spline",
    "Threshold",
    "Weibull",
]
