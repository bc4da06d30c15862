"""Wald, profile, calibrated and chi-square bounds of a parametric fit."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import one_of
from ..exceptions import ConvergenceWarning, DataWarning, FewFailuresWarning, warn
from ..inference.inversion import profile_or_inverted
from ..inference.known_shape import chi_square_points, free_besides_scale, only_scale_is_free
from ..inference.profile import Profile, Profiled
from ..inference.simulated_tests.calibrated_bounds import calibrated_bounds
from ..numerics import Array, Seed
from ..numerics.progress import shows_timer
from ..states.interface import Bounded, Question
from ..states.parametric_state import ParametricState, report_profile
from .cautions import warn_of_shrinkage
from .confidence_levels import ConfidenceLevel, report_too_few
from .experiments import DEFAULT_RESAMPLES, check_unused, ended_at_failure
from .simulated_tests import reruns

_WALD = ("wald", "log-wald")
_METHODS = (*_WALD, "profile", "calibrated", "chi-square")
_IF_ROBUST = "Use the Wald bounds, or the bootstrap."
#: With fewer failures of a cause than this, Wald bounds miss far more often than they say.
_FEW = 10


class Simulation(NamedTuple):
    """The arguments of calibrated bounds; chi-square bounds take the plan too."""

    plan: Any = None
    n_resamples: Any = DEFAULT_RESAMPLES
    random_state: Seed = None


def _check_method(fitted: ParametricState, method: str, simulation: Simulation) -> None:
    """Check a method, and that it uses the arguments that were given."""
    if one_of(method, "method", _METHODS) != "calibrated":
        plan = None if method == "chi-square" else simulation.plan
        check_unused(method, "'calibrated'", plan, simulation.n_resamples)
    if method not in _WALD:
        fitted.warn_if_robust(
            "The chi-square bound" if method == "chi-square" else "The profile likelihood", _IF_ROBUST
        )


def _chi_square_points(fitted: ParametricState, level: ConfidenceLevel, plan: Any) -> Array:
    """Return the points at the two ends of the chi-square interval."""
    if len(fitted.causes) > 1:
        raise ValueError(
            f"method: 'chi-square' needs one cause, and there are {len(fitted.causes)}. Give all the "
            "failures that are to count one label, or use method='calibrated'."
        )
    if not only_scale_is_free(fitted.likelihood):
        free = free_besides_scale(fitted.likelihood)
        remedy = f"Give fixed= for {free[:6]}" if free else "Take the scale out of fixed"
        raise ValueError(
            f"method: 'chi-square' needs the scale to be the only estimated parameter. {remedy}, or use "
            "method='calibrated'."
        )
    return chi_square_points(fitted.likelihood, level.alpha, ended_at_failure(fitted, plan))


def _warn_if_found_at_the_end(fitted: ParametricState, plan: Any) -> None:
    """Warn of failures that are given as exact, and all at the moment at which a timed test stopped."""
    sample = fitted.data
    failed = sample.events.codes > 0
    at_end = sample.upper is None and sample.durations[failed].min() == sample.durations.max()
    if at_end and not ended_at_failure(fitted, plan):
        warn(
            "durations: every failure is at the very time at which the test ended, and is read as exact. The "
            "calibrated bound is too optimistic if they happened earlier. If they were found at a final "
            "read-out, give the previous read-out (or 0) as their duration, and the final one as upper. If "
            "the test stopped at a failure, give plan=TypeII(n, m).",
            DataWarning,
        )


class _LikelihoodBounds:
    """Finds profile or calibrated bounds, and counts the simulated tests that the latter leave out."""

    def __init__(
        self, fitted: ParametricState, method: str, level: ConfidenceLevel, simulation: Simulation
    ) -> None:
        self.fitted, self.method, self.level, self.simulation = fitted, method, level, simulation
        #: The most that were left out at any bound; None if nothing is simulated.
        self.n_failed: int | None = 0 if method == "calibrated" else None

    def __call__(self, target: Profiled, size: int) -> Profile:
        fitted, level = self.fitted, self.level
        if self.method == "profile":
            return profile_or_inverted(fitted.likelihood, fitted.fit, target, size, level.alpha)
        tests = reruns(fitted, *self.simulation)
        report_too_few(tests.count, level.alpha)
        _warn_if_found_at_the_end(fitted, self.simulation.plan)
        profile, n_failed = calibrated_bounds(tests, target, size, level.alpha, level.wanted)
        self.n_failed = int(n_failed.max())
        if self.n_failed > tests.count / 2:
            warn(
                f"At one of the bounds, {self.n_failed} of {tests.count} simulated tests lack a cause or a "
                "maximum. The level holds only among tests that can be fitted. Try a simpler model, such as "
                "one with a fixed shape.",
                ConvergenceWarning,
            )
        return profile


def interval_table(index: pd.Index, bounds: Array) -> pd.DataFrame:
    """Label the bounds of parameters."""
    return pd.DataFrame({"lower": bounds[0], "upper": bounds[1]}, index=index.copy())


def parameter_table(fitted: ParametricState, bounds: Array, level: ConfidenceLevel) -> pd.DataFrame:
    """Label the bounds of a parametric fit's parameters, on the side that was asked for."""
    reported = fitted.specification.layout.reported
    ends = np.array(
        [(c.range.lower, c.range.upper) if c.fixed is None else (c.fixed,) * 2 for c in reported]
    ).T
    return interval_table(
        fitted.specification.index, fitted.unbounded_if_aliased(level.applied(bounds, ends))
    )


@shows_timer
def parameter_intervals(
    fitted: ParametricState, method: str, level: ConfidenceLevel, simulation: Simulation
) -> pd.DataFrame:
    """Return the parameters' intervals. One that has no standard error gets its profile's in any case."""
    _check_method(fitted, method, simulation)
    warn_of_shrinkage(fitted)
    if method in _WALD or fitted.has_exact_bounds:
        return parameter_table(fitted, fitted.parameter_bounds(level.alpha, method == "log-wald"), level)
    if method == "chi-square":
        layout = fitted.specification.layout
        ends = layout.natural(_chi_square_points(fitted, level, simulation.plan))[:, layout.shown]
        return parameter_table(fitted, np.sort(ends, axis=0), level)
    bounder = _LikelihoodBounds(fitted, method, level, simulation)
    profile = fitted.intervals_by(bounder, np.arange(fitted.values.size))
    report_profile(profile, fitted.specification.keys, level.wanted)
    table = parameter_table(fitted, profile.bounds, level)
    if bounder.n_failed is not None:
        table.attrs["n_failed"] = bounder.n_failed
    return table


def _is_near_threshold(fitted: ParametricState, question: Question, units: float) -> bool:
    """Whether a threshold is estimated, and few units fail by some age that the question is about."""
    spec, quantity = fitted.specification, question.definition
    estimated = any(
        k in c.causes and c.key[1] == spec.model.families[k].threshold_parameter
        for c in spec.layout.moving
        for k in question.causes
    )
    if not estimated or quantity.argument is None or question.ages is not None:
        return False
    if quantity.fraction is None:
        survival = fitted.estimand(replace(question, quantity="survival", reference=None, contrast=None))
        failed = 1 - survival.natural(survival.working(fitted.fit.x[None]))
    else:
        failed = quantity.fraction(question.at)
    return bool((units * failed < _FEW).any())


def _warn_of_few_failures(fitted: ParametricState, question: Question) -> None:
    """Warn if a cause whose parameters move the answer has few failures, in all or near its threshold."""
    spec, outline = fitted.specification, fitted.outline
    if outline is None:
        return
    robust = outline.robust or fitted.clusters is not None
    failures = fitted.data.failures_seen(robust) if outline.failures_seen is None else outline.failures_seen
    alone = spec.model.independent and question.acting is not None
    few = [
        f"cause {spec.causes[k]!r} has only {failures[k]:.3g}"
        for k in (question.causes if alone else spec.model.causes)
        if failures[k] < _FEW and any(k in c.causes for c in spec.layout.moving)
    ]
    better = "more data" if robust else "method='calibrated'"
    units = failures.sum() if robust or fitted.sample is None else fitted.data.units.sum()
    if few:
        warn(
            f"Wald bounds need {_FEW} failures or more of each cause, and {', '.join(few[:3])}. They are "
            f"likely to be too narrow. Use {better}.",
            FewFailuresWarning,
        )
    elif _is_near_threshold(fitted, question, units):
        warn(
            f"With an estimated threshold, Wald bounds are likely to be too narrow at ages by which under "
            f"{_FEW} of the units fail, as here. Use {better}.",
            FewFailuresWarning,
        )


def quantity_bounds(
    fitted: ParametricState, question: Question, method: str, level: ConfidenceLevel, simulation: Simulation
) -> Bounded:
    """Answer a question, with bounds by any of the methods."""
    _check_method(fitted, method, simulation)
    if fitted.has_exact_bounds:
        return fitted.estimate(question, level.alpha)
    if method in _WALD:
        _warn_of_few_failures(fitted, question)
        return fitted.estimate(question, level.alpha)
    estimand = fitted.estimand(question)
    estimates = estimand.natural(estimand.working(fitted.fit.x[None]))
    if method == "chi-square":
        points = _chi_square_points(fitted, level, simulation.plan)
        if question.contrast is not None:
            raise ValueError("method: 'chi-square' does not bound a contrast. Use 'profile' or 'calibrated'.")
        return Bounded(np.vstack([estimates, np.sort(estimand.natural(estimand.working(points)), axis=0)]))
    bounder = _LikelihoodBounds(fitted, method, level, simulation)
    profile = bounder(estimand, question.size)
    report_profile(profile, [f"row {j}" for j in range(question.size)], level.wanted)
    return Bounded(np.vstack([estimates, profile.bounds]), n_failed=bounder.n_failed)
