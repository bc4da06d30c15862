"""The models that a test is planned for, each with the quantity that the test is to estimate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from ..data.covariates import Covariates
from ..exceptions import BoundaryWarning, DataWarning, warn
from ..fitters.parametric import ParametricFitter
from ..inference.estimands import Target
from ..inference.maximum import on_bound
from ..inference.quantities import LOG_LOG
from ..numerics import Array, quiet
from ..results.confidence_levels import significance
from ..results.questions import ask
from ..states.fit_warnings import short_name
from ..states.interface import Question
from ..states.parametric_state import ParametricState

_GOAL = {
    "quantity": "life",
    "X": None,
    "at": None,
    "cause": None,
    "under_test": False,
    "conditional_after": None,
}
# On the working scale, a bound this far from the estimate is the end of its range.
_FARTHEST = 700.0


@dataclass(frozen=True)
class Goal:
    """One answer of ``estimate``: its value and gradient on the working scale, where Wald bounds are set."""

    question: Question
    estimand: Target
    working: float
    gradient: Array
    alpha: float

    def _natural(self, shift: float = 0.0) -> float:
        return float(self.estimand.natural(np.array([self.working + shift]))[0])

    @property
    def value(self) -> float:
        """The quantity itself."""
        return self._natural()

    @property
    def is_logged(self) -> bool:
        """Whether it is a time, whose standard error is that of its log."""
        quantity = self.question.definition
        return quantity.area or quantity.argument == "fraction"

    @property
    def is_near_one(self) -> bool:
        """Whether it is a survival, whose precision is that of the chance of failure."""
        return self.question.definition.scale is LOG_LOG

    def standard_error(self, error: float) -> float:
        """Carry a standard error from the working scale to the reported one."""
        if np.isinf(error):
            return error
        slope = float(self.estimand.slope(np.array([self.working]))[0])
        return error * slope / (self.value if self.is_logged else 1.0)

    def _factor(self, shift: float) -> float:
        """Return an upper bound over the estimate. A survival is near 1, so its complement is taken."""
        if self.is_near_one:
            failed = -np.expm1(-np.exp(np.minimum(np.array([shift, 0.0]) - self.working, _FARTHEST)))
            return float(failed[0] / failed[1])
        return self._natural(shift) / self.value

    def precision_factor(self, error: float) -> float:
        """Return the upper bound over the estimate, given the standard error on the working scale."""
        return self._factor(-ndtri(self.alpha / 2) * error)

    def error_for(self, factor: float) -> float:
        """Invert `precision_factor`; infinite if even the end of the range is within the factor."""
        if self._factor(_FARTHEST) <= factor:
            return np.inf
        shift = brentq(lambda s: min(self._factor(s), 2 * factor) - factor, 0.0, _FARTHEST)
        return float(shift / -ndtri(self.alpha / 2))


@dataclass(frozen=True)
class Truth:
    """A model that is taken as true, and that the test's data will be fitted with."""

    fitted: ParametricState
    goal: Goal | None
    #: The coordinates that rest on a bound, and so are taken as known.
    on_boundary: Array
    #: What a message about it begins with; empty if it is the only one.
    prefix: str

    @property
    def columns(self) -> list[str]:
        """The stresses that a plan sets, in the order of a key of ``{stress: plan}``."""
        spec = self.fitted.specification
        return [name for name in spec.inputs if name in spec.used]

    @property
    def has_own_steps(self) -> bool:
        """Whether it is a step-stress fitter, whose steps are part of the model."""
        return bool(self.fitted.specification.settings.steps.change_times)

    def read(self, stresses: Any, argument: str) -> Covariates:
        """Read and check stresses at which units are to be tested."""
        spec = self.fitted.specification
        with speaking_of(argument):
            rows = spec.read(stresses, under_test=True)
            spec.population(rows, under_test=True)
        return rows


@contextmanager
def speaking_of(argument: str) -> Iterator[None]:
    """Let an error about X name the argument that was read as X."""
    try:
        yield
    except ValueError as error:
        if not str(error).startswith("X"):
            raise
        raise ValueError(argument + str(error)[1:]) from None


@quiet
def _read_goal(fitted: ParametricState, alpha: float, given: Mapping[str, Any]) -> Goal:
    arguments: dict[str, Any] = _GOAL | dict(given)
    if arguments["quantity"] == "life" and arguments["at"] is None:
        arguments["at"] = 0.1
    question = ask(fitted, **arguments)
    if question.size != 1:
        raise ValueError(
            f"X, at: they ask for {question.size} answers, and a test is planned for one. Give one row of X "
            "and one value of at."
        )
    estimand = fitted.estimand(question)
    working, gradient = estimand.linearise(fitted.fit.x[None])
    goal = Goal(question, estimand, float(working[0, 0]), gradient[0, 0], alpha)
    if not (np.isfinite(working).all() and np.isfinite(gradient).all() and 0 < goal.value < np.inf):
        raise ValueError(
            f"quantity: this {question.quantity} is {goal.value:g} under the truth, so it has no standard "
            "error. Plan for another quantity, or another value of at."
        )
    return goal


def _read_truth(model: Any, goal: Mapping[str, Any], needs_goal: bool, prefix: str) -> Truth:
    if not isinstance(model, ParametricFitter):
        raise ValueError(
            "truth: give a parametric fitter, fitted or made by from_parameters, or a list of them, not "
            f"{type(model).__name__}."
        )
    fitted = model.state_
    settings, layout = fitted.specification.settings, fitted.specification.layout
    fitted.require_failures(
        "truth: it was fitted to no failures. State planning values with from_parameters."
    )
    fitted.specification.require_joint("truth")
    on_boundary = on_bound(layout, fitted.fit.x)
    if on_boundary.all():
        raise ValueError("truth: it has no free parameter for a test to estimate. Take some out of fixed.")
    if on_boundary.any():
        names = ", ".join(short_name(c.key) for c, rests in zip(layout.moving, on_boundary) if rests)
        remedy = "To allow for estimating it, give from_parameters a value inside its range."
        if on_boundary[layout.having("dependence")].any():
            remedy = "To allow for doubt about tau, plan for a list of truths with several."
        warn(f"{prefix}The plan takes as known what rests on a bound: {names}. {remedy}", BoundaryWarning)
    if settings.penalizer:
        warn(f"{prefix}The precision is that of a fit without the truth's penalizer.", DataWarning)
    if fitted.specification.placed_knots:
        warn(
            f"{prefix}The precision is that of a fit with the truth's knots, and a new fit would place its "
            "own. To keep them, plan and fit with truth.from_parameters({}).",
            DataWarning,
        )
    asked = _read_goal(fitted, significance(model.alpha), goal) if needs_goal or goal else None
    if asked is not None and not asked.gradient[~on_boundary].any():
        raise ValueError("quantity: it depends on no free parameter, so no test is needed to learn it.")
    return Truth(fitted, asked, on_boundary, prefix)


def read_truths(truth: Any, goal: Mapping[str, Any], needs_goal: bool = True) -> list[Truth]:
    """Check one model or several, and the goal under each."""
    if unknown := [name for name in goal if name not in _GOAL]:
        raise TypeError(f"{unknown[0]}: there is no such argument. The goal is given by {', '.join(_GOAL)}.")
    models: Sequence[Any] = truth if isinstance(truth, list | tuple) else [truth]
    if not models:
        raise ValueError("truth: the list is empty.")
    truths = [
        _read_truth(model, goal, needs_goal, f"Under truth {j}: " if len(models) > 1 else "")
        for j, model in enumerate(models)
    ]
    for j, other in enumerate(truths):
        if other.columns != truths[0].columns:
            raise ValueError(
                f"truth: the first depends on {truths[0].columns}, but truth {j} on {other.columns}. One "
                "plan needs the same stresses, in the same order."
            )
    return truths
