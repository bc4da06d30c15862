"""How an answer changes with the assumed dependence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..copulas import Clayton, Copula, Independence, as_copula
from ..data.columns import as_numbers
from ..exceptions import ConvergenceWarning, announce, collecting_notes, warn
from ..inference.fit import Fit, invert, on_bound, unbounded
from ..model.search import trace
from ..numerics import Array
from ..specification.binding import Specification
from ..states.interface import Question, State
from ..states.parametric import Fitted
from .questions import headings, tabulate


def family_and_taus(own: Copula, copula: Any, taus: Any, n_causes: int) -> tuple[Copula, Array]:
    """Choose the family and the values of tau for a sensitivity analysis."""
    if n_causes == 1:
        raise ValueError("There is one cause, so nothing depends on tau.")
    family = own if copula is None else as_copula(copula)
    family = Clayton() if isinstance(family, Independence) else type(family)()
    if taus is None:
        high = family.tau_range(n_causes)[1]
        return family, np.arange(10) / 10 if high > 0.9 else np.arange(int(high * 20) + 1) / 20
    values = as_numbers(taus, "taus")
    if not values.size:
        raise ValueError("taus: it is empty.")
    for tau in values:
        type(family)(tau=tau).fixed_strength(n_causes)
    return family, values


def profile_over_tau(fitted: Fitted, family: Copula, taus: Array) -> tuple[Specification, list[Fit]]:
    """Refit at each of some rising values of tau, in one batch; a failed fit's log-likelihood is NaN."""
    spec = Specification.for_sample(replace(fitted.specification.settings, copula=family), fitted.data)
    likelihood = spec.likelihood(fitted.data, fitted.fit.density)
    solution = trace(likelihood, np.array([family.strength_from_tau(tau) for tau in taus]))
    values, _, hessians = likelihood.derivatives(solution.x, dependence=False, autograd=True)
    held = on_bound(spec.layout, solution.x) | spec.layout.having("dependence")
    covariances, flat = invert(spec.layout, solution.x, -hessians, held)
    good = solution.converged & ~unbounded(likelihood, flat).any(axis=1)
    if not good.all():
        warn(
            f"The likelihood has no maximum at tau = {taus[~good].tolist()}, so those are NaN.",
            ConvergenceWarning,
        )
    values = np.where(good, values + likelihood.penalty(solution.x), np.nan)
    parts = zip(solution.x, covariances, -hessians, held | flat, values)
    return spec, [
        Fit(*part, modes=solution.x[:0], starts=solution.x[:0], density=fitted.fit.density) for part in parts
    ]


def by_tau(
    states: Sequence[State | None], leading: pd.DataFrame, question: Question, alpha: float
) -> pd.DataFrame:
    """Answer a question in each state, after its row of ``leading``; None stands for a failed fit."""
    missing = headings(question).assign(estimate=np.nan, lower=np.nan, upper=np.nan)
    with collecting_notes() as notes:
        tables = [
            missing if state is None else tabulate(question, state.estimate(question, alpha))
            for state in states
        ]
    announce(notes)
    leading = leading.iloc[np.repeat(np.arange(len(leading)), question.size)].reset_index(drop=True)
    return pd.concat([leading, pd.concat(tables, ignore_index=True)], axis=1)


def sensitivity(fitted: Fitted, question: Question, taus: Any, copula: Any, alpha: float) -> pd.DataFrame:
    """Refit a parametric model under each tau, and answer the question."""
    family, taus = family_and_taus(fitted.specification.settings.copula, copula, taus, len(fitted.causes))
    grid, slots = np.unique(taus, return_inverse=True)
    spec, fits = profile_over_tau(fitted, family, grid)
    values = np.array([fit.log_likelihood for fit in fits])[slots]
    states = [
        None if np.isnan(fits[i].log_likelihood) else Fitted.around(spec, fits[i], fitted.data) for i in slots
    ]
    leading = pd.DataFrame(
        {"tau": taus, "log_likelihood": values, "AIC": 2 * (spec.layout.size - 1 - values)}
    )
    return by_tau(states, leading, question, alpha)
