"""Every fitter, with a population that its model holds."""

from dataclasses import replace

import cr_estimators as cr

from .registry import Excuse, Refusal, fitter
from .simulator import ExponentialMixture, Population

STEP = (0.5, 1.6)
WEIGHT = 0.3
MIXTURES = {"a": ExponentialMixture(9.0, 0.3, WEIGHT), "b": ExponentialMixture(5.0, 0.2, WEIGHT)}


def copula(trial):
    return {"copula": "clayton", "tau": trial.tau} if trial.tau else {"copula": "independence"}


def resampled(trial):
    return replace(trial, source=lambda model: model.bootstrap(50, random_state=0))


#: Where a curve has no variance formula.
USE_THE_BOOTSTRAP = Refusal("bootstrap", resampled)

fitter("parametric", lambda trial: cr.CopulaCompetingRiskFitter(**copula(trial)), parametric=True)
fitter(
    "step stress",
    lambda trial: cr.StepStressFitter(change_times=STEP[0], **copula(trial)),
    population=Population(step=STEP),
    parametric=True,
)
fitter(
    "mixture",
    lambda trial: cr.StepStressMixtureFitter(STEP[0], WEIGHT, **copula(trial)),
    population=Population(MIXTURES, step=STEP),
    parametric=True,
)
fitter("Cox", lambda trial: cr.CopulaCoxFitter(**copula(trial)))
fitter(
    "copula-graphic",
    lambda trial: cr.CopulaGraphicFitter("clayton", tau=trial.tau, by=list(trial.study.columns) or None),
    refusals=(USE_THE_BOOTSTRAP,),
)
fitter(
    "reliability",
    lambda trial: cr.NonparametricCopulaReliability(
        "clayton", "copula-graphic", tau=trial.tau, acceleration="linear"
    ),
    excuses=(Excuse("uncertainty of the acceleration|acceleration.* as known", bounds_only=True),),
    refusals=(USE_THE_BOOTSTRAP,),
)
