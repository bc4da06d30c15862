"""The main fitter: dependent causes under any stress."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from ..data.columns import one_of
from ..specification.settings import Settings
from .parametric import ParametricFitter


class CopulaCompetingRiskFitter(ParametricFitter):
    """Competing causes of failure, joined by a copula, under any stress.

    Parameters
    ----------
    marginals : str, Family, lifelines fitter or dict, default "weibull"
        Each cause's life distribution: ``"exponential"``, ``"weibull"``, ``"lognormal"``, ``"loglogistic"``,
        ``"gamma"``, ``"generalized-gamma"``, ``"gompertz"``, ``"birnbaum-saunders"``, ``"spline"``,
        ``"lomax"``, ``"ghl"``, ``"gie"``, ``"glfr"`` or ``"exponential-mixture"``; an object from `families`,
        such as ``Cure("weibull")``; or ``{cause: one}``. GHL, GIE and GLFR are the generalized
        half-logistic, inverted exponential and linear failure rate distributions.
    copula : str or Copula, default "independence"
        Or ``"clayton"``, ``"pareto"``, ``"gumbel"``, ``"frank"``, ``"amh"`` or ``"joe"``.
    tau, theta : float, optional
        Give one to fix the dependence, or neither to estimate it. First failures say little about it.
    acceleration : str, Law or dict, default "linear"
        How X moves the log scale: ``"linear"``, ``"arrhenius"``, ``"power"``, ``"eyring"``,
        ``"reciprocal"`` or ``"levels"``; or ``{column: one}``, in which other columns are linear.
    estimation : {"joint", "two-stage"}, default "joint"
        ``"two-stage"`` fits a scale at each level, then regresses their logs on the stress.
    formula : str or dict, optional
        The right-hand side of a formula, as in lifelines, or ``{cause: one}``. It sees each column after
        that column's law. Formulas are Python code: do not take them from untrusted users.
    fixed : dict, optional
        ``{(cause, parameter[, term]): value}`` for parameters that are known. Without the cause, as in
        ``"shape"`` or ``("scale", "temp")``, a key means every cause.
    penalizer : float, default 0
        A ridge on the standardised covariate effects, relative to the mean log-likelihood.
    censored_label : label or list of labels, default "auto"
        What marks a censored unit; ``"auto"`` is 0, False and plain words such as ``"suspended"``.
    masked_label : label, default ``"*"``
        What marks a failure of unknown cause.
    alpha : float, default 0.05
        Bounds are at the level ``1 - alpha``.
    time_unit : str, optional
        The unit in which Timedelta values are counted, such as ``"hours"``; by default days.
    effects : {"time", "hazard"} or dict, optional
        Whether X rescales each cause's time or multiplies its hazard, or ``{cause: either}``. By default the
        hazard for splines and pieces, and otherwise time.
    ancillary : str, True or dict, optional
        A formula for the shapes, True for the same as ``formula``, or ``{cause: one}`` and
        ``{(cause, parameter): one}``. It acts on the log of a positive shape.
    shared : list, optional
        Parameters that are common to all causes, such as ``["shape"]`` or ``[("scale", "temp")]``.
    robust : bool, default False
        Sandwich errors. Weights are then sampling weights, and each row is one unit. ``cluster`` implies it.

    Attributes
    ----------
    causes_ : list
    params_, standard_errors_ : Series
        Indexed by (cause, parameter, term).
    variance_matrix_, information_matrix_, summary, confidence_intervals_ : DataFrame
    log_likelihood_, AIC_, BIC_, tau_, theta_ : float

    See Also
    --------
    StepStressFitter : For a test in which all units follow the same steps.
    CopulaCoxFitter : Covariates, with no assumed distribution.
    lifelines.WeibullAFTFitter : One cause.

    Examples
    --------
    >>> from cr_estimators.datasets import load_electrodes
    >>> data = load_electrodes()
    >>> model = CopulaCompetingRiskFitter("weibull", "clayton", tau=0.5).fit(data["time"], data["cause"])
    >>> model.estimate("survival", at=300).round(3)
          at  estimate  lower  upper
    0  300.0     0.431  0.311  0.546
    """

    def __init__(
        self,
        marginals: Any = "weibull",
        copula: Any = "independence",
        *,
        tau: float | None = None,
        theta: float | None = None,
        acceleration: Any = "linear",
        estimation: str = "joint",
        formula: Any = None,
        fixed: dict[Any, float] | None = None,
        penalizer: float = 0.0,
        censored_label: Any = "auto",
        masked_label: Any = "*",
        alpha: float = 0.05,
        time_unit: str | None = None,
        effects: Any = None,
        ancillary: Any = None,
        shared: Any = None,
        robust: bool = False,
    ) -> None:
        self.marginals = marginals
        self.copula = copula
        self.tau = tau
        self.theta = theta
        self.acceleration = acceleration
        self.estimation = estimation
        self.formula = formula
        self.fixed = fixed
        self.penalizer = penalizer
        self.censored_label = censored_label
        self.masked_label = masked_label
        self.alpha = alpha
        self.time_unit = time_unit
        self.effects = effects
        self.ancillary = ancillary
        self.shared = shared
        self.robust = robust

    def _model(self, settings: Settings) -> Settings:
        two_stage = one_of(self.estimation, "estimation", ("joint", "two-stage")) == "two-stage"
        return replace(settings, marginals=self.marginals, two_stage=two_stage)
