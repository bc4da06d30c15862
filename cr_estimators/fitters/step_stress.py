"""Fitters for tests in which the stress is raised at set times."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import DEFAULT_TIME_UNIT, as_numbers, one_of, refuse
from ..data.covariates import Covariates, match_covariates, read_covariates
from ..exceptions import NotAvailableError
from ..results.reports.step_factors import step_factors
from ..specification.settings import Settings
from ..specification.step_test import StepTest
from .parametric import ParametricFitter


def _change_times(values: Any, name: str, time_unit: str | None) -> tuple[float, ...]:
    if values is None or not np.size(values):
        raise ValueError(
            f"{name}: say when the stress changed. For constant stress use CopulaCompetingRiskFitter."
        )
    times = as_numbers(values, name, time_unit or DEFAULT_TIME_UNIT)
    refuse(
        name,
        ~(np.isfinite(times) & (times > 0)),
        "not a positive time",
        "The first step starts at 0 by itself.",
    )
    refuse(
        name, np.diff(times, prepend=0.0) <= 0, "out of order", "Change times must be strictly increasing."
    )
    return tuple(times.tolist())


class StepStressFitter(ParametricFitter):
    """Competing causes in a step-stress test, under cumulative exposure.

    Predictions are for life at the use condition, or under the test's own profile with
    ``under_test=True``.

    Parameters
    ----------
    marginals : str, Family, lifelines fitter or dict, default "weibull"
        As in `CopulaCompetingRiskFitter`.
    change_times : float or sequence of float
        When the stress changed, in rising order. A failure at a change time belongs to the earlier step.
    stresses : sequence, dict or DataFrame, optional
        The stress of every step, the first included; a flat sequence is the column ``"stress"``. With
        none, the first step is the use condition and each later step has a free factor.
    acceleration : str, Law or dict, default "linear"
        The law that ties the factors to ``stresses``; without them, the law of X.
    factor : {"per-cause", "common"}, default "per-cause"
        Whether stress speeds up all causes alike.
    copula, tau, theta, formula, fixed, penalizer, censored_label, masked_label, alpha, time_unit
        As in `CopulaCompetingRiskFitter`.
    effects, ancillary, shared, robust
        As in `CopulaCompetingRiskFitter`. A free factor always acts on time.
    use_stress : float, sequence or dict, optional
        Where to predict when X gives no stress; by default, at the first step's.

    Attributes
    ----------
    acceleration_factor_ : float or Series
        How much faster than at the use condition life runs in the later step: a float if common, else
        by cause. With several later steps it is also indexed by step, counted from 1.

    See Also
    --------
    CopulaCompetingRiskFitter : Takes a different `Steps` or `Ramp` for each unit.
    StepStressMixtureFitter : Mixtures of two exponentials.

    Examples
    --------
    >>> from cr_estimators.datasets import load_solar_lighting
    >>> data = load_solar_lighting()
    >>> model = StepStressFitter("exponential", change_times=5, factor="common")
    >>> round(model.fit(data["time"], data["cause"]).acceleration_factor_, 2)
    15.5
    """

    def __init__(
        self,
        marginals: Any = "weibull",
        change_times: Any = None,
        stresses: Any = None,
        acceleration: Any = "linear",
        factor: str = "per-cause",
        copula: Any = "independence",
        *,
        tau: float | None = None,
        theta: float | None = None,
        use_stress: Any = None,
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
        self.change_times = change_times
        self.stresses = stresses
        self.acceleration = acceleration
        self.factor = factor
        self.copula = copula
        self.tau = tau
        self.theta = theta
        self.use_stress = use_stress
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
        times = _change_times(self.change_times, "change_times", self.time_unit)
        common = one_of(self.factor, "factor", ("per-cause", "common")) == "common"
        stresses, use = None, None
        if self.stresses is not None:
            stresses = read_covariates(self.stresses, len(times) + 1)
            if stresses.n_rows != len(times) + 1:
                raise ValueError(
                    f"stresses: {len(times)} change times make {len(times) + 1} steps, but it has "
                    f"{stresses.n_rows}."
                )
            if not stresses.named:
                names = (
                    ["stress"]
                    if len(stresses.columns) == 1
                    else [f"stress_{j}" for j in range(len(stresses.columns))]
                )
                stresses = Covariates(dict(zip(names, stresses.columns.values())), stresses.n_rows)
        if self.use_stress is not None:
            if stresses is None:
                raise ValueError(
                    "use_stress: it needs stresses, as free factors say nothing of an untested stress."
                )
            use = match_covariates(self.use_stress, list(stresses.columns), list(stresses.columns), True)
            if use.n_rows != 1:
                raise ValueError("use_stress: give one stress. For several, pass them as X when predicting.")
        return replace(settings, marginals=self.marginals, steps=StepTest(times, stresses, use, common))

    @property
    def acceleration_factor_(self) -> float | pd.Series:
        """How much faster than at the use condition life runs in each later step."""
        return step_factors(self.state_)


class StepStressMixtureFitter(ParametricFitter):
    """Alharthi's model: each cause is a mixture of two exponentials, and one step speeds up all alike.

    Predictions are for life at the use condition, which is the first step, or under the test's own
    profile with ``under_test=True``.

    Parameters
    ----------
    change_time : float
        When the stress was raised.
    weight : float, optional
        The known share of ``rate_1`` in every cause. With none, one weight for all causes is estimated,
        and the components are labelled so that the first cause's ``rate_1`` is its faster.
    copula, tau, theta, acceleration, formula, fixed, penalizer
        As in `CopulaCompetingRiskFitter`.
    censored_label, masked_label, alpha, time_unit, effects, ancillary, shared, robust
        As in `CopulaCompetingRiskFitter`.

    Attributes
    ----------
    acceleration_factor_ : float
        How much faster life runs after the step.
    weight_ : float
        The known or estimated weight.

    See Also
    --------
    StepStressFitter : Any margins, and any number of steps.

    Examples
    --------
    >>> lives = {(1, "rate_1"): 1.5, (1, "rate_2"): 0.8, ("common", "factor"): 2.0}
    >>> model = StepStressMixtureFitter(change_time=0.5, weight=0.4).from_parameters(lives)
    >>> round(float(model.predict_survival_function(times=1.0, under_test=True).iloc[0, 0]), 3)
    0.223
    """

    def __init__(
        self,
        change_time: Any,
        weight: float | None = None,
        copula: Any = "independence",
        tau: float | None = None,
        theta: float | None = None,
        *,
        acceleration: Any = "linear",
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
        self.change_time = change_time
        self.weight = weight
        self.copula = copula
        self.tau = tau
        self.theta = theta
        self.acceleration = acceleration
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
        times = _change_times(self.change_time, "change_time", self.time_unit)
        if len(times) > 1:
            raise ValueError(
                "change_time: give one time. For more steps use StepStressFitter('exponential-mixture')."
            )
        if self.weight is not None and not 0 < as_numbers(self.weight, "weight")[0] < 1:
            raise ValueError(
                f"weight: must lie between 0 and 1, not {self.weight}. With one component use "
                "StepStressFitter."
            )
        return replace(
            settings,
            marginals="exponential-mixture",
            steps=StepTest(times, common=True),
            shared=(*settings.shared, ("weight",)),
            known_shapes={} if self.weight is None else {"weight": float(self.weight)},
        )

    @property
    def acceleration_factor_(self) -> float:
        """How much faster life runs after the step."""
        return float(step_factors(self.state_))

    @property
    def weight_(self) -> float:
        """The share of ``rate_1`` in every cause."""
        known = self.state_.specification.settings.known_shapes.get("weight")
        if known is None and ("common", "weight", "") not in self.params_.index:
            raise NotAvailableError("The weight depends on X. Its regression is in params_.")
        return float(self.params_["common", "weight", ""]) if known is None else known
