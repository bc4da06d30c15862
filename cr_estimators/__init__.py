"""Lifetimes that can end from several causes that may depend on each other."""

from . import copulas, datasets, exceptions, families, metrics, old_pickles, planning, plotting  # noqa: F401
from .censoring import AdaptiveProgressive, ProgressiveHybrid, ProgressiveTypeII, TypeI, TypeII
from .comparison import compare
from .data.expansion import expand_units
from .data.fit_arguments import make_target
from .data.time_varying.histories import Ramp, Steps
from .data.time_varying.start_stop import histories
from .fitters.competing_risks import CopulaCompetingRiskFitter
from .fitters.copula_graphic import CopulaGraphicFitter
from .fitters.cox import CopulaCoxFitter
from .fitters.kernel import ProbitKernelCopula
from .fitters.reliability import NonparametricCopulaReliability
from .fitters.step_stress import StepStressFitter, StepStressMixtureFitter
from .folds import CauseStratifiedKFold
from .likelihood_ratio import likelihood_ratio_test
from .loading import load
from .results.gray_test import gray_test
from .stress import Arrhenius, Eyring, Law
from .studies import monte_carlo

__version__ = "0.3.0"

__all__ = [
    "AdaptiveProgressive",
    "Arrhenius",
    "CauseStratifiedKFold",
    "CopulaCompetingRiskFitter",
    "CopulaCoxFitter",
    "CopulaGraphicFitter",
    "Eyring",
    "Law",
    "NonparametricCopulaReliability",
    "ProbitKernelCopula",
    "ProgressiveHybrid",
    "ProgressiveTypeII",
    "Ramp",
    "StepStressFitter",
    "StepStressMixtureFitter",
    "Steps",
    "TypeI",
    "TypeII",
    "compare",
    "copulas",
    "datasets",
    "exceptions",
    "expand_units",
    "families",
    "gray_test",
    "histories",
    "likelihood_ratio_test",
    "load",
    "make_target",
    "metrics",
    "monte_carlo",
    "planning",
    "plotting",
]
