"""The main fitter: its dependence, the forms of its data, and its regressions."""

import numpy as np
import pandas as pd

from cr_estimators import Arrhenius, Eyring, Law, copulas, exceptions
from cr_estimators import CopulaCompetingRiskFitter as Fitter

from ..registry import Refusal, case
from ..tables import as_removals, entered, inspected, lives, masked, rounded, weighted, withdrawn

VOLTS, KELVIN = [10.0, 20.0, 30.0], [330.0, 360.0, 390.0]


class SquareRoot(Law):
    def transform(self, stress):
        return np.sqrt(stress)


def weibull(*args, **kwargs):
    return lambda terms: Fitter("weibull", *args, **kwargs)


case("independent", weibull(copulas.Independence()), lives())
case("one cause", weibull(), lives(shapes=[1.5]))
case("three causes, partly masked", weibull("gumbel", tau=0.3), masked(lives(shapes=[1, 2, 3]), "a|b"))
case(
    "no maximum",
    weibull(),
    pd.DataFrame({"time": [1.0, 2.0, 3.0], "cause": ["censored", "censored", "a"]}),
    refusals={"*": Refusal("the only failure comes last", "maximum", exceptions.ConvergenceError)},
    tags=("unfittable",),
)

for family in (copulas.Clayton, copulas.Pareto, copulas.Gumbel, copulas.Frank, copulas.AMH, copulas.Joe):
    case(family.__name__, weibull(family(tau=0.25)), lives(theta=0.7))
case("estimated tau", weibull("clayton"), lives(400, (1.2, 4.0), theta=2.0, end=1.6), tags=("free tau",))

case("masks", weibull("clayton", tau=0.3), masked(lives(theta=1.0)))
case("intervals", weibull(), inspected(lives()))
case("intervals, masks and entry", weibull("frank", tau=0.3), entered(inspected(masked(lives()))))
case("intervals and a law", weibull(acceleration="power"), inspected(lives(volts=VOLTS)))
case("entry and a covariate", weibull("clayton", tau=0.3), entered(lives(z=float)))
case("removals, weights and masks", weibull(), weighted(withdrawn(masked(lives(120)))))
case("removals and entry", weibull(), withdrawn(entered(lives())))
case("rounded, with failures at 0", weibull(), rounded(lives()))
case(
    "most units in one row",
    weibull(),
    as_removals(lives(400, (1.0, 4.0), end=0.5)),
    focus=("compare by brier",),
)
case(
    "weights and a covariate",
    weibull(),
    weighted(lives(80, z=float), 3, 8),
    focus=("bootstrap.estimate against*",),
)

case("power law", weibull("clayton", tau=0.3, acceleration="power"), withdrawn(lives(volts=VOLTS)))
case("Eyring law", weibull(acceleration=Eyring("kelvin")), lives(temp=KELVIN))
case("own law", weibull(acceleration=SquareRoot()), lives(volts=VOLTS))
case(
    "two laws",
    lambda terms: Fitter(acceleration={"volts": "power", "temp": Arrhenius("kelvin")}),
    lives(volts=VOLTS, temp=KELVIN),
    tags=("no single law",),
    focus=("predict_median",),
)
case("levels", weibull(acceleration="levels"), masked(lives(volts=VOLTS)), tags=("no single law",))
case("two-stage", weibull(acceleration="power", estimation="two-stage"), lives(volts=VOLTS))
case(
    "formula",
    weibull(formula="volts + temp"),
    lives(volts=VOLTS, temp=KELVIN),
    tags=("no single law",),
    focus=("predict_median",),
)
case("interaction", weibull(formula="z * w"), lives(z=[0.0, 1.0], w=float), tags=("no single law",))
case(
    "categories",
    weibull(),
    lives(maker=["north", "east", "west"]),
    tags=("no single law",),
    exempt=dict.fromkeys(
        ("from_parameters unfitted", "from_parameters by position"),
        "the coding comes from data, so it is refused",
    ),
)
case("fixed", lambda terms: Fitter(fixed={(terms.a, "shape"): 1.5}), lives(volts=VOLTS))
case("penalizer", weibull(penalizer=0.05), weighted(lives(z=float, w=float)), tags=("no single law",))
