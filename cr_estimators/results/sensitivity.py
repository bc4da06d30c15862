"""How an answer changes with the assumed dependence."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..copulas import Clayton, Copula, Independence, as_copula
from ..data import labels
from ..data.columns import as_numbers
from ..data.sample import Sample
from ..exceptions import ConvergenceWarning, announce, collecting_notes, warn
from ..inference.maximum import Maximum, invert, on_bound, unbounded
from ..model.solver.global_search import profile_dependence
from ..numerics import Array
from ..numerics.progress import shows_timer
from ..specification.parametric_model import Specification
from ..specification.settings import COPULA
from ..states.interface import Question, State
from ..states.parametric_state import ParametricState
from .cautions import warn_of_shrinkage, warn_of_small_groups
from .confidence_levels import ConfidenceLevel
from .estimates import described, table_at
from .intervals import parameter_table
from .questions import ask, headings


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


@shows_timer
def profile_over_tau(
    fitted: ParametricState, family: Copula, taus: Array
) -> tuple[Specification, list[Maximum]]:
    """Refit at each of some rising values of tau, in one batch; a failed fit's log-likelihood is NaN."""
    spec = Specification.for_sample(replace(fitted.specification.settings, copula=family), fitted.data)
    likelihood = spec.likelihood(fitted.data, fitted.fit.density)
    solution = profile_dependence(likelihood, np.array([family.strength_from_tau(tau) for tau in taus]))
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
        Maximum(*part, modes=solution.x[:0], starts=solution.x[:0], density=fitted.fit.density)
        for part in parts
    ]


def _assumed(spec: Specification, fit: Maximum, tau: float, sample: Sample) -> ParametricState:
    """Restate a fit at one tau as that of a model which assumes it, so that a profile holds it too."""
    settings = replace(spec.settings, copula=type(spec.settings.copula)(tau=tau))
    square = {name: getattr(fit, name)[:-1, :-1] for name in ("covariance", "information")}
    margins = replace(fit, x=fit.x[:-1], irregular=fit.irregular[:-1], **square)
    margins = replace(margins, modes=fit.modes[:, :-1], starts=fit.starts[:, :-1])
    return ParametricState.around(Specification.for_sample(settings, sample), margins, sample)


def ask_or_key(
    state: State, quantity: Any, X: Any, at: Any, cause: Any, **options: Any
) -> Question | pd.MultiIndex:
    """Read the arguments of ``sensitivity``: a question, or the parameters that a key names."""
    if isinstance(quantity, str):
        return ask(state, quantity, X, at, cause, **options)
    index, key = (
        state.parameters().index,
        tuple(quantity) if isinstance(quantity, tuple | list) else (quantity,),
    )
    named = [
        len(key) in (2, 3) and all(labels.key(a) == labels.key(b) for a, b in zip(key, own)) for own in index
    ]
    named = [hit and own[0] != COPULA for hit, own in zip(named, index)]
    if not any(named):
        raise ValueError(
            f"quantity: {quantity!r} is not a quantity, nor one of the margins' parameters {list(index)}."
        )
    if any(value is not None and value is not False for value in (X, at, cause, *options.values())):
        raise ValueError("quantity: a parameter depends on no X, at or cause, so leave those out.")
    return index[named]


def _answer(state: State | None, asked: Question | pd.MultiIndex, level: ConfidenceLevel) -> pd.DataFrame:
    if state is not None:
        warn_of_shrinkage(state)
    if isinstance(asked, Question):
        if state is not None:
            warn_of_small_groups(state, asked)
            return table_at(asked, state.estimate(asked, level.alpha), level)
        return headings(asked).assign(estimate=np.nan, lower=np.nan, upper=np.nan)
    values = np.full((3, len(asked)), np.nan)
    if state is not None:
        estimates, bounds = state.parameters(), state.parameter_bounds(level.alpha)
        if isinstance(state, ParametricState):
            bounds = parameter_table(state, bounds, level).to_numpy().T
        else:
            bounds = level.applied(bounds, np.array([[-np.inf], [np.inf]]))
        values = np.vstack([estimates, bounds])[:, [list(estimates.index).index(k) for k in asked]]
    return asked.to_frame(index=False).assign(estimate=values[0], lower=values[1], upper=values[2])


@shows_timer
def by_tau(
    states: Sequence[State | None],
    leading: pd.DataFrame,
    question: Question | pd.MultiIndex,
    level: ConfidenceLevel,
) -> pd.DataFrame:
    """Answer a question in each state, after its row of ``leading``; None stands for a failed fit."""
    with collecting_notes() as notes:
        tables = [_answer(state, question, level) for state in states]
    announce(notes)
    leading = leading.iloc[np.repeat(np.arange(len(leading)), len(tables[0]))].reset_index(drop=True)
    table = pd.concat([leading, pd.concat(tables, ignore_index=True)], axis=1)
    fitted = next((state for state in states if state is not None), None)
    if fitted is None or not isinstance(question, Question):
        return table
    return described(table, fitted, question, "wald", level)


def sensitivity(
    fitted: ParametricState,
    question: Question | pd.MultiIndex,
    taus: Any,
    copula: Any,
    level: ConfidenceLevel,
) -> pd.DataFrame:
    """Refit a parametric model under each tau, and answer the question."""
    family, taus = family_and_taus(fitted.specification.settings.copula, copula, taus, len(fitted.causes))
    grid, slots = np.unique(taus, return_inverse=True)
    spec, fits = profile_over_tau(fitted, family, grid)
    values = np.array([fit.log_likelihood for fit in fits])[slots]
    states = [
        None if np.isnan(fits[i].log_likelihood) else _assumed(spec, fits[i], grid[i], fitted.data)
        for i in slots
    ]
    leading = pd.DataFrame(
        {"tau": taus, "log_likelihood": values, "AIC": 2 * (spec.layout.size - 1 - values)}
    )
    return by_tau(states, leading, question, level)
