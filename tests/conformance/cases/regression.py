"""Effects on the hazard, regressions of shapes, shared parameters and robust errors."""

import numpy as np

from cr_estimators import CopulaCompetingRiskFitter as Fitter
from cr_estimators import StepStressFitter

from ..registry import case
from ..tables import entered, inspected, lives, masked, weighted, withdrawn

VOLTS = [10.0, 20.0, 30.0]
SAMPLING_WEIGHTS = dict.fromkeys(
    ("one row a unit", "weights", "removals"), "a robust fit takes a weight as one unit's, and not as a count"
)


def fitter(*args, **kwargs):
    return lambda terms: Fitter(*args, **kwargs)


def in_litters(table):
    return table.assign(cluster=np.arange(len(table)) // 4)


case(
    "hazard effects",
    fitter("lognormal", "clayton", tau=0.3, effects="hazard"),
    entered(masked(lives(theta=1.0, z=float))),
    focus=("ratios_",),
)
case(
    "effects by cause, intervals",
    lambda terms: Fitter("loglogistic", effects={terms.a: "hazard", terms.b: "time"}),
    inspected(lives(z=[0.0, 1.0])),
)
case(
    "ancillary",
    fitter("weibull", "frank", tau=0.3, acceleration="power", ancillary=True),
    withdrawn(masked(lives(volts=VOLTS))),
    focus=("predict_median",),
)
case(
    "shared",
    fitter("weibull", "gumbel", tau=0.2, shared=["shape", ("scale", "volts")]),
    entered(lives(shapes=(2.0, 2.0), volts=VOLTS)),
)
case(
    "steps, hazard effects and a shared shape",
    lambda terms: StepStressFitter(change_times=[0.45 * terms.unit], effects="hazard", shared=["shape"]),
    lives(300, (2.0, 2.0), steps=(0.45,), end=0.7, z=[0.0, 1.0]),
)
case("robust", fitter(robust=True), weighted(lives(z=float)), tags=("robust",), exempt=SAMPLING_WEIGHTS)
case(
    "clusters",
    fitter("weibull", "clayton", tau=0.3),
    in_litters(withdrawn(masked(lives(z=[0.0, 1.0])))),
    tags=("robust",),
    focus=("estimate life",),
)
case(
    "reciprocal law",
    fitter("weibull", "clayton", tau=0.3, acceleration="reciprocal"),
    withdrawn(lives(volts=VOLTS)),
)
