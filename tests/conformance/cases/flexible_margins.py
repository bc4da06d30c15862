"""The gamma, Gompertz, Birnbaum-Saunders, spline and piecewise families, and cures and thresholds."""

import numpy as np

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import StepStressFitter, families

from ..registry import case
from ..tables import columns, entered, inspected, latent, lives, masked, stopped
from .margins import beside_weibull


def altered(change, end, n=300, **kinds):
    """Return first failures, after a change to the latent lives of cause "a"."""
    X = columns(n, **kinds)
    drawn = latent(X, (2.0, 2.5), 0.0, 0) * [1.0, 2.0]
    drawn[:, 0] = change(drawn[:, 0])
    return stopped(X, drawn.min(axis=1), np.array(["a", "b"])[drawn.argmin(axis=1)], end)


def spline(terms, link="hazard", knots=(0.02, 0.25, 0.55, 1.1)):
    """The knots are given, so that the parameters mean the same in every simulated sample."""
    return families.Spline(knots=np.array(knots) * terms.unit, link=link)


def cured(times):
    return np.where(np.arange(times.size) % 5 < 2, np.inf, 0.6 * times)


case("Gamma", beside_weibull(families.Gamma, "clayton", tau=0.3), lives(120, z=[0.0, 1.0]))
case("GeneralizedGamma", beside_weibull(families.GeneralizedGamma), entered(lives(end=1.5)))
case("Gompertz", beside_weibull(families.Gompertz, "frank", tau=0.3), masked(lives(z=[0.0, 1.0])))
case("BirnbaumSaunders", beside_weibull(families.BirnbaumSaunders), inspected(lives()))
case(
    "Spline",
    lambda terms: Fitter({terms.a: spline(terms), terms.b: "weibull"}, "clayton", tau=0.3),
    lives(z=[0.0, 1.0]),
)
case(
    "Spline on the odds, with a step",
    lambda terms: StepStressFitter(
        marginals=spline(terms, "odds", [0.05, 0.6, 1.5]), change_times=0.5 * terms.unit
    ),
    lives(steps=(0.5,)),
)
case(
    "PiecewiseExponential",
    lambda terms: Fitter(families.PiecewiseExponential(np.array([0.3, 0.6]) * terms.unit), "gumbel", tau=0.2),
    lives(z=[0.0, 1.0]),
)
case(
    "Cure",
    beside_weibull(lambda: families.Cure("weibull"), "clayton", tau=0.2),
    altered(cured, 2.5, z=[0.0, 1.0]),
)
case("Threshold", beside_weibull(lambda: families.Threshold("weibull")), altered(lambda t: 0.3 + t, 2.5))
