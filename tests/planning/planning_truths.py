"""Models to plan for."""

from cr_estimators import Arrhenius
from cr_estimators import CopulaCompetingRiskFitter as Fitter

USE = {"X": [130]}
RANGE = {"celsius": (130, 220)}


def motors(tau=0.4, energy=0.8, **options):
    """Two dependent causes, of which heat speeds the shorts more."""
    return Fitter(
        "weibull", "clayton", tau=tau, acceleration=Arrhenius("celsius"), **options
    ).from_parameters(
        {
            ("wear", "scale", "Intercept"): -6.5,
            ("wear", "scale", "celsius"): 0.5,
            ("wear", "shape"): 3.0,
            ("short", "scale", "Intercept"): -14.2 - (energy - 0.8) * 23.5,
            ("short", "scale", "celsius"): energy,
            ("short", "shape"): 1.5,
        }
    )


def pair(copula="clayton", tau=0.4):
    values = {("a", "scale"): 10.0, ("a", "shape"): 0.9, ("b", "scale"): 8.0, ("b", "shape"): 2.5}
    return Fitter("weibull", copula, tau=tau).from_parameters(values)


def single(family="weibull", options=None, **values):
    return Fitter(family, **(options or {})).from_parameters({("a", k): v for k, v in values.items()})


def sloped(slope=-2.0, shape=2.0, **options):
    values = {("a", "scale", "Intercept"): 3.0, ("a", "scale", "x"): slope, ("a", "shape"): shape}
    return Fitter(**options).from_parameters(values)
