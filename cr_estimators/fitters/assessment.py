"""Assessing a fit: its goodness, and its sensitivity to the assumed dependence."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..copulas import Clayton, Copula, Independence, as_copula
from ..data.columns import as_numbers, whole_number
from ..exceptions import ConvergenceWarning, warn
from ..inference.fit import Fit, invert, on_bound, unbounded
from ..inference.goodness import STATISTICS, GoodnessTask, statistics
from ..inference.parallel import run_in_chunks
from ..inference.wald import wald_bounds
from ..model.search import trace
from ..numerics import Array, Seed
from . import experiments
from .bootstrap import report_failures
from .fitted import Fitted
from .questions import ask
from .specification import Specification


def goodness_of_fit(
    fitted: Fitted, n_resamples: int, plan: Any, random_state: Seed, n_jobs: int | None, progress: bool | str
) -> pd.DataFrame:
    """Test the system and each cause, with p-values from refitted simulations."""
    if fitted.data.upper is not None:
        raise ValueError(
            "upper: the tests need exact failure times, and these data have intervals. Compare models by AIC."
        )
    observed = statistics(fitted.likelihood, fitted.fit.x[None])[0]
    likelihood, scheme = (
        experiments.as_observed(fitted) if plan is None else experiments.planned(fitted, plan)
    )
    task, total = GoodnessTask(likelihood, fitted.fit, scheme), whole_number(n_resamples, "n_resamples")
    simulated = np.concatenate(
        run_in_chunks(task, total, task.chunk, random_state, n_jobs, progress, "sample")
    )
    failed = total - len(simulated)
    report_failures(failed, total, "a cause is lacking, or there is no maximum", "simulated samples")
    p_values = (1 + (simulated >= observed).sum(axis=0)) / (1 + len(simulated))
    causes = ["system", *fitted.specification.causes]
    codes = np.indices((len(causes), len(STATISTICS))).reshape(2, -1)
    index = pd.MultiIndex([pd.Index(causes, dtype=object), STATISTICS], codes, names=["cause", "test"])
    return pd.DataFrame(
        {"statistic": observed.ravel(), "p_value": p_values.ravel(), "n_failed": failed}, index=index
    )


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
