"""The precision of a given plan."""

from __future__ import annotations

import copy
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, ParamSpec

from ..censoring import Plan
from ..data.covariates import Covariates
from ..exceptions import announce, collecting_notes, warn
from ..numerics import Array, Seed, generator
from ..numerics.progress import progress_bar
from ..results.experiments import read_plans
from .cautions import cautions
from .expected.expectations import Expectations
from .result import PlannedTest
from .truths import Truth, read_truths

_P = ParamSpec("_P")


def keeping_notes(function: Callable[_P, PlannedTest]) -> Callable[_P, PlannedTest]:
    """Issue each of a planner's warnings once, however many plans it tried, and put them on the sheet."""

    @functools.wraps(function)
    def wrapper(*args: _P.args, **kwargs: _P.kwargs) -> PlannedTest:
        with collecting_notes() as notes, progress_bar(None, " plans"):
            result = function(*args, **kwargs)
        announce(notes)
        return replace(result, notes=tuple(dict.fromkeys(note.message for note in notes)))

    return wrapper


def _read_plan(truth: Truth, plan: Any) -> tuple[Covariates, list[Plan]]:
    plans = read_plans(plan)
    if not isinstance(plan, Mapping):
        if truth.columns:
            raise ValueError(
                f"plan: the model depends on {truth.columns}, so give {{stress: plan}}. X is the stress of "
                "the goal, and not of the test."
            )
        return Covariates(), plans
    if not truth.columns:
        raise ValueError("plan: the model has no stress, so give one plan and not a dict.")
    return truth.read([list(key) if isinstance(key, tuple) else [key] for key in plan], "plan"), plans


def assess(
    truths: Sequence[Truth],
    plan: Any,
    random_state: Seed = 0,
    efficiencies: Array | None = None,
    ranges: Mapping[str, tuple[float, float]] | None = None,
) -> PlannedTest:
    """Work out a plan under each truth, and warn of what is wrong with it. A search gives the last two."""
    rng = generator(random_state)
    plan = (
        {key: copy.copy(each) for key, each in plan.items()} if isinstance(plan, Mapping) else copy.copy(plan)
    )
    by_truth = tuple(Expectations.of(truth, *_read_plan(truth, plan), rng) for truth in truths)
    for expected in by_truth:
        for note in cautions(expected):
            warn(*note)
    return PlannedTest(
        plan, by_truth, (), None if efficiencies is None else tuple(efficiencies), ranges or {}
    )


@keeping_notes
def evaluate(truth: Any, plan: Any, *, random_state: Seed = 0, **goal: Any) -> PlannedTest:
    """Predict the precision, the failures and the duration of a test, from its expected information.

    Parameters
    ----------
    truth : parametric fitter, or a list of them
        Fitted, or made by ``from_parameters``. The test is to be analysed with the same model: an assumed
        tau and fixed parameters are known, and the rest are estimated.
    plan : Plan or dict
        One plan, or ``{stress: plan}``. A stress may be a history; with several columns it is a tuple.
    random_state : int, Generator or None, default 0
        Only the chances of no failure are simulated, and only under a plan that counts failures.
    **goal
        The one answer that the test is for, as in ``estimate``: ``quantity="life"``, ``X=None``, ``at=0.1``
        for a life, ``cause=None``, ``under_test=False`` and ``conditional_after=None``.

    Returns
    -------
    PlannedTest

    See Also
    --------
    constant_stress, step_stress, progressive : Search for the best plan.
    cr_estimators.monte_carlo : Checks a plan by simulation.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, TypeII
    >>> truth = CopulaCompetingRiskFitter("exponential").from_parameters({("wear", "scale"): 500.0})
    >>> round(evaluate(truth, TypeII(60, 25), quantity="mean").standard_error, 4)
    0.2
    """
    return assess(read_truths(truth, goal), plan, random_state)
