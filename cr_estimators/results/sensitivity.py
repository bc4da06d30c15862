"""How an answer changes with the assumed dependence."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..copulas import Clayton, Copula, Independence, as_copula
from ..data.columns import as_numbers
from ..exceptions import ConvergenceWarning, warn
from ..inference.fit import Fit, invert, on_bound, unbounded
from ..inference.wald import wald_bounds
from ..model.search import trace
from ..numerics import Array
from ..specification.binding import Specification
from ..states.parametric import Fitted
from .questions import ask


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
    return spec, [Fit(*part, modes=solution.x[:0], starts=solution.x[:0]) for part in parts]


def sensitivity(
    fitted: Fitted, question: dict[str, Any], taus: Any, copula: Any, alpha: float
) -> pd.DataFrame:
    """Answer the question, given as the arguments of ``estimate``, under each tau."""
    family, taus = family_and_taus(fitted.specification.settings.copula, copula, taus, len(fitted.causes))
    grid, slots = np.unique(taus, return_inverse=True)
    spec, fits = profile_over_tau(fitted, family, grid)
    asked, derived = ask(spec, **question, time_unit=fitted.data.time_unit)
    tables = []
    for i in slots:
        value = fits[i].log_likelihood
        bounds = wald_bounds(derived, fits[i], alpha)
        table = asked.answer(bounds * np.nan, explained=True) if np.isnan(value) else asked.answer(bounds)
        heading = {"tau": grid[i], "log_likelihood": value, "AIC": 2 * (spec.layout.size - 1 - value)}
        tables.append(pd.concat([pd.DataFrame(heading, index=table.index), table], axis=1))
    return pd.concat(tables, ignore_index=True)
