"""The gamma, Gompertz, Birnbaum-Saunders, spline and piecewise families, and cures and thresholds."""

import numpy as np

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import families

from ..registry import case
from ..tables import columns, entered, inspected, latent, lives, masked, stopped
from .margins import beside_weibull


def altered(change, end, n=300, **kinds):
    """Return first failures, after a change to the latent lives of cause "a"."""
    X = columns(n, **kinds)
    drawn = latent(X, (2.0, 2.5), 0.0, 0) * [1.0, 2.0]
    drawn[:, 0] = change(drawn[:, 0])
    return stopped(X, drawn.min(axis=1), np.array(["a", "b"])[drawn.argmin(axis=1)], end)


def cured(times):
    return np.where(np.arange(times.size) % 5 < 2, np.inf, 0.6 * times)


def pair(first, second):
    return lambda terms: Fitter({terms.a: first(), terms.b: second()})


def spline_and_pieces(terms):
    # The knots are given, so that the parameters mean the same in every simulated sample.
    spline = families.Spline(knots=np.array([0.02, 0.4, 1.1]) * terms.unit)
    pieces = families.PiecewiseExponential([0.6 * terms.unit])
    return Fitter({terms.a: spline, terms.b: pieces}, "clayton", tau=0.3)


case(
    "GeneralizedGamma and Gompertz",
    pair(families.GeneralizedGamma, families.Gompertz),
    entered(lives(end=1.5)),
)
case("BirnbaumSaunders and Gamma", pair(families.BirnbaumSaunders, families.Gamma), masked(lives(100)))
case("Spline and PiecewiseExponential", spline_and_pieces, lives(z=[0.0, 1.0]))
case("Cure", beside_weibull(lambda: families.Cure("weibull")), inspected(altered(cured, 2.5)))
case(
    "Threshold",
    beside_weibull(lambda: families.Threshold("weibull")),
    altered(lambda t: 0.3 + t, 2.5, z=[0.0, 1.0]),
)
