"""Lifetime distributions, usable alone or as the margins of a fitter.

Examples
--------
>>> from cr_estimators.families import Weibull
>>> round(float(Weibull().survival(100.0, scale=200.0, shape=2.0)), 4)
0.7788
"""

from __future__ import annotations

from typing import Any

from .adapter import LifelinesFamily
from .base import Family, Parameter
from .builtin import GHL, GIE, GLFR, Exponential, ExponentialMixture, LogLogistic, LogNormal, Lomax, Weibull
from .checks import checked

__all__ = [
    "GHL",
    "GIE",
    "GLFR",
    "Exponential",
    "ExponentialMixture",
    "Family",
    "LogLogistic",
    "LogNormal",
    "Lomax",
    "Parameter",
    "Weibull",
]

BUILT_IN: dict[str, type[Family]] = {
    family().name: family
    for family in (Exponential, Weibull, LogNormal, LogLogistic, Lomax, GHL, GIE, GLFR, ExponentialMixture)
}


def as_family(margin: Any) -> Family:
    """Resolve a name, a family or a lifelines fitter."""
    if isinstance(margin, type):
        margin = margin()
    if isinstance(margin, Family):
        return checked(margin)
    if hasattr(margin, "_fitted_parameter_names") and hasattr(margin, "_bounds"):
        return LifelinesFamily(margin)
    if isinstance(margin, str) and margin.lower() in BUILT_IN:
        return BUILT_IN[margin.lower()]()
    raise ValueError(
        f"marginals: {margin!r} is not a family. Give one of {', '.join(BUILT_IN)}, a Family object or a "
        "parametric univariate fitter from lifelines."
    )
