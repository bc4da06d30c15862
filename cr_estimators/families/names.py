"""The ways to name a family."""

from __future__ import annotations

from typing import Any

from .adapter import LifelinesFamily
from .base import Family
from .builtin import GHL, GIE, GLFR, Exponential, ExponentialMixture, LogLogistic, LogNormal, Lomax, Weibull
from .checks import checked
from .classical import BirnbaumSaunders, Gamma, GeneralizedGamma, Gompertz
from .piecewise import Spline

_NAMED: tuple[type[Family], ...] = (
    Exponential,
    Weibull,
    LogNormal,
    LogLogistic,
    Lomax,
    GHL,
    GIE,
    GLFR,
    ExponentialMixture,
    Gamma,
    GeneralizedGamma,
    Gompertz,
    BirnbaumSaunders,
    Spline,
)
BUILT_IN = {family().name: family for family in _NAMED}


def as_family(margin: Any, as_declared: bool = False) -> Family:
    """Resolve a name, a family or a lifelines fitter. A user's family is tried, unless ``as_declared``."""
    if isinstance(margin, type):
        margin = margin()
    if isinstance(margin, Family):
        return margin if as_declared else checked(margin)
    if hasattr(margin, "_fitted_parameter_names") and hasattr(margin, "_bounds"):
        return LifelinesFamily(margin)
    if isinstance(margin, str) and margin.lower() in BUILT_IN:
        return BUILT_IN[margin.lower()]()
    raise ValueError(
        f"marginals: {margin!r} is not a family. Give one of {', '.join(BUILT_IN)}, a Family object or a "
        "parametric univariate fitter from lifelines. For a three-parameter Weibull distribution, give "
        "families.Threshold('weibull')."
    )
