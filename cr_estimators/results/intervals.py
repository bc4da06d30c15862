"""Wald and profile bounds of a parametric fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ..data.columns import one_of
from ..inference.profile import profile_bounds
from ..numerics import Array
from ..states.interface import Bounded, Question
from ..states.parametric import Fitted, report_profile
from .levels import Level

_IF_ROBUST = "The profile likelihood", "Use the Wald bounds, or the bootstrap."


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


def parameter_bounds(fitted: Fitted, method: str, level: Level) -> Array:
    """Return the parameters' bounds. One that has no standard error gets its profile bounds in any case."""
    if one_of(method, "method", ("log-wald", "wald", "profile")) != "profile":
        return fitted.parameter_bounds(level.alpha, ranged=method == "log-wald")
    fitted.warn_if_robust(*_IF_ROBUST)
    profile = fitted.profile_intervals(np.arange(fitted.values.size), level.alpha)
    report_profile(profile, fitted.specification.keys, level.wanted)
    return profile.bounds


def quantity_bounds(fitted: Fitted, question: Question, method: str, level: Level) -> Bounded:
    """Answer a question by the delta method or the profile likelihood."""
    if one_of(method, "method", ("wald", "log-wald", "profile")) != "profile":
        return fitted.estimate(question, level.alpha)
    fitted.warn_if_robust(*_IF_ROBUST)
    estimand = fitted.estimand(question)
    profile = profile_bounds(fitted.likelihood, fitted.fit, estimand, question.size, level.alpha)
    report_profile(profile, [f"row {j}" for j in range(question.size)], level.wanted)
    return Bounded(np.vstack([estimand.natural(estimand.working(fitted.fit.x[None])), profile.bounds]))
