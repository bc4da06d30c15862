"""Wald, profile and calibrated bounds of a parametric fit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.columns import one_of
from ..exceptions import ConvergenceWarning, FewFailuresWarning, warn
from ..inference.calibration import calibrated_bounds
from ..inference.inversion import profile_or_inverted
from ..inference.profile import Profile, Profiled
from ..numerics import Array, Seed
from ..states.interface import Bounded, Question
from ..states.no_failures import NoFailures
from ..states.parametric import Fitted, report_profile
from .levels import Level, report_too_few
from .reruns import reruns

_METHODS = ("wald", "log-wald", "profile", "calibrated")
_IF_ROBUST = "Use the Wald bounds, or the bootstrap."
#: With fewer failures of a cause than this, Wald bounds miss far more often than they say.
_FEW = 10


class Simulation(NamedTuple):
    """The arguments of calibrated bounds."""

    plan: Any = None
    n_resamples: Any = 2000
    random_state: Seed = None


class _Bounder:
    """Finds likelihood bounds by one of two methods, and counts the simulated tests that it leaves out."""

    def __init__(self, fitted: Fitted, method: str, level: Level, simulation: Simulation) -> None:
        self.fitted, self.level, self.simulation = fitted, level, simulation
        self.calibrated = one_of(method, "method", _METHODS) == "calibrated"
        self.is_wald, self.n_failed = "wald" in method, 0
        if not self.calibrated and (simulation.plan is not None or simulation.n_resamples != 2000):
            raise ValueError(
                f"plan and n_resamples are for method='calibrated'; {method!r} simulates nothing."
            )
        if not self.is_wald:
            fitted.warn_if_robust("The profile likelihood", _IF_ROBUST)

    def __call__(self, target: Profiled, size: int) -> Profile:
        fitted, level = self.fitted, self.level
        if not self.calibrated:
            return profile_or_inverted(fitted.likelihood, fitted.fit, target, size, level.alpha)
        tests = reruns(fitted, *self.simulation)
        report_too_few(tests.count, level.alpha)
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

    def counted(self, table: pd.DataFrame) -> pd.DataFrame:
        """Note on a table how many simulated tests were left out, at most, at any of its bounds."""
        if self.calibrated:
            table.attrs["n_failed"] = self.n_failed
        return table


def interval_table(index: pd.Index, bounds: Array) -> pd.DataFrame:
    """Label the bounds of parameters."""
    return pd.DataFrame({"lower": bounds[0], "upper": bounds[1]}, index=index.copy())


def parameter_table(fitted: Fitted, bounds: Array, level: Level) -> pd.DataFrame:
    """Label the bounds of a parametric fit's parameters, on the side that was asked for."""
    reported = fitted.specification.layout.reported
    ends = np.array(
        [(c.range.lower, c.range.upper) if c.fixed is None else (c.fixed,) * 2 for c in reported]
    ).T
    return interval_table(
        fitted.specification.index, fitted.unbounded_if_aliased(level.applied(bounds, ends))
    )


def parameter_intervals(fitted: Fitted, method: str, level: Level, simulation: Simulation) -> pd.DataFrame:
    """Return the parameters' intervals. One that has no standard error gets its profile's in any case."""
    bounder = _Bounder(fitted, method, level, simulation)
    if bounder.is_wald or isinstance(fitted, NoFailures):
        return parameter_table(fitted, fitted.parameter_bounds(level.alpha, method == "log-wald"), level)
    profile = fitted.intervals_by(bounder, np.arange(fitted.values.size))
    report_profile(profile, fitted.specification.keys, level.wanted)
    return bounder.counted(parameter_table(fitted, profile.bounds, level))


def _warn_of_few_failures(fitted: Fitted, question: Question) -> None:
    """Warn if a cause whose parameters move the answer has few failures."""
    spec, sample = fitted.specification, fitted.sample
    if sample is None:
        return
    # Sampling weights do not add to what was seen.
    counts = np.bincount(sample.events.codes, sample.counts if fitted.clusters is None else None)[1:]
    masks = sample.events.patterns[1 : counts.size + 1]
    failures = counts @ (masks / masks.sum(axis=1, keepdims=True))
    alone = spec.model.independent and question.quantity != "incidence"
    few = [
        f"cause {spec.causes[k]!r} has only {failures[k]:.3g}"
        for k in (question.causes if alone else spec.model.causes)
        if failures[k] < _FEW and any(k in c.causes for c in spec.layout.moving)
    ]
    if few:
        better = "method='calibrated'" if fitted.clusters is None else "more data"
        warn(
            f"Wald bounds need {_FEW} failures or more of each cause, and {', '.join(few[:3])}. They are "
            f"likely to be too narrow. Use {better}.",
            FewFailuresWarning,
        )


def quantity_bounds(
    fitted: Fitted, question: Question, method: str, level: Level, simulation: Simulation
) -> Bounded:
    """Answer a question by the delta method, or by the profile likelihood as it is or calibrated."""
    bounder = _Bounder(fitted, method, level, simulation)
    if isinstance(fitted, NoFailures):
        return fitted.estimate(question, level.alpha)
    if bounder.is_wald:
        _warn_of_few_failures(fitted, question)
        return fitted.estimate(question, level.alpha)
    estimand = fitted.estimand(question)
    profile = bounder(estimand, question.size)
    report_profile(profile, [f"row {j}" for j in range(question.size)], level.wanted)
    values = np.vstack([estimand.natural(estimand.working(fitted.fit.x[None])), profile.bounds])
    return Bounded(values, n_failed=bounder.n_failed if bounder.calibrated else None)
