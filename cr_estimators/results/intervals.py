"""Wald and profile bounds of a parametric fit."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.columns import one_of
from ..exceptions import ConvergenceWarning, IdentifiabilityWarning, warn
from ..inference.estimands import Parameters
from ..inference.profile import Profile, ProfiledParameters, profile_bounds
from ..inference.wald import wald_bounds
from ..numerics import Array
from ..states.interface import Bounded, Question
from ..states.parametric import Fitted

_METHODS = ("log-wald", "wald", "profile")
_IF_ROBUST = "The profile likelihood", "Use the Wald bounds, or the bootstrap."


def _report(profile: Profile, names: Sequence[str], open_ends: bool = True) -> None:
    """Warn of profile intervals that have an open end, or an end that could not be trusted."""
    unbounded = "is open: the data do not bound it, so the end of its range is given"
    for marks, text, category in (
        (profile.open & open_ends, unbounded, IdentifiabilityWarning),
        (profile.doubtful, "is approximate: a constrained fit did not converge", ConvergenceWarning),
    ):
        ends = [f"the {('lower', 'upper')[side]} end for {names[j]}" for side, j in zip(*np.nonzero(marks))]
        if ends:
            warn(f"Profile likelihood: {', '.join(ends[:6])}{', ...' * (len(ends) > 6)} {text}.", category)


def _profiled(fitted: Fitted, chosen: Array, alpha: float, open_ends: bool) -> Array:
    """Return the profile bounds of the chosen reported parameters, shape (2, chosen)."""
    layout = fitted.specification.layout
    bounds, moves = np.tile(fitted.values[chosen], (2, 1)), layout.estimated[chosen]
    if moves.any():
        target = ProfiledParameters(layout, layout.shown[chosen][moves], fitted.fit.x)
        profile = profile_bounds(fitted.likelihood, fitted.fit, target, int(moves.sum()), alpha)
        bounds[:, moves] = profile.bounds
        _report(profile, [str(fitted.specification.keys[j]) for j in chosen[moves]], open_ends)
    return bounds


def unbounded_if_aliased(fitted: Fitted, bounds: Array) -> Array:
    """Give the effects of which the data say nothing the whole line as their interval."""
    aliased = [c.aliased for c in fitted.specification.layout.reported]
    return np.where(aliased, [[-np.inf], [np.inf]], bounds)


def parameter_bounds(fitted: Fitted, method: str, alpha: float) -> Array:
    """Return the parameters' bounds. One that has no standard error gets its profile bounds in any case."""
    if one_of(method, "method", _METHODS) == "profile":
        fitted.warn_if_robust(*_IF_ROBUST)
        return unbounded_if_aliased(fitted, _profiled(fitted, np.arange(fitted.values.size), alpha, True))
    estimand = Parameters(fitted.specification.layout, ranged=method == "log-wald")
    bounds, lost = (
        wald_bounds(estimand, fitted.fit, alpha)[1:],
        np.flatnonzero(estimand.lost(fitted.fit.irregular)),
    )
    if lost.size:
        if alpha not in fitted.boundary_bounds:
            fitted.boundary_bounds[alpha] = _profiled(fitted, lost, alpha, open_ends=False)
        bounds[:, lost] = fitted.boundary_bounds[alpha]
    return unbounded_if_aliased(fitted, bounds)


def interval_table(index: pd.Index, bounds: Array) -> pd.DataFrame:
    """Label the bounds of parameters."""
    return pd.DataFrame({"lower": bounds[0], "upper": bounds[1]}, index=index.copy())


def quantity_bounds(fitted: Fitted, question: Question, method: str, alpha: float) -> Bounded:
    """Answer a question by the delta method or the profile likelihood."""
    if one_of(method, "method", ("wald", "log-wald", "profile")) != "profile":
        return fitted.estimate(question, alpha)
    fitted.warn_if_robust(*_IF_ROBUST)
    estimand = fitted.estimand(question)
    profile = profile_bounds(fitted.likelihood, fitted.fit, estimand, question.size, alpha)
    _report(profile, [f"row {j}" for j in range(question.size)])
    return Bounded(np.vstack([estimand.natural(estimand.working(fitted.fit.x[None])), profile.bounds]))
