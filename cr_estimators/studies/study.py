"""A simulation study, from its arguments to its table."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from .. import limits
from ..data.columns import one_of
from ..exceptions import (
    ConvergenceError,
    ConvergenceWarning,
    FewFailuresWarning,
    announce,
    collecting_notes,
    warn,
)
from ..fitters.parametric import ParametricFitter
from ..inference.parallel import run_in_chunks
from ..inference.simulated_tests.resampling import CHUNK_ELEMENTS
from ..numerics import Seed, generator
from ..results.confidence_levels import report_too_few, significance
from ..results.experiments import check_resamples, design
from ..specification.coefficients import DEPENDENCE
from ..specification.parametric_model import parameter_index
from .measures import measures
from .runs import BAYES, BOOTSTRAP, LIKELIHOOD, Study, quantity_rows

_OF_THE_STUDY = {"method", "plan", "n_resamples", "random_state"}


def monte_carlo(
    truth: ParametricFitter,
    plan: Any,
    fitter: ParametricFitter | None = None,
    n_runs: int = 1000,
    intervals: Sequence[str] = ("log-wald",),
    random_state: Seed = None,
    n_jobs: int | None = None,
    *,
    X: Any = None,
    quantities: Mapping[str, Mapping[str, Any]] | None = None,
    n_resamples: int = 1000,
    progress: bool | str = "auto",
) -> pd.DataFrame:
    """Simulate a test many times, analyse each, and measure the errors and the coverage.

    Parameters
    ----------
    truth : parametric fitter
        Fitted, or made by ``from_parameters``.
    plan : Plan or dict
        As in ``simulate``.
    fitter : parametric fitter, optional
        The analysis, which may differ from the truth. By default, a clone of ``truth``, with the
        arguments that it has now.
    n_runs : int, default 1000
    intervals : sequence of str, default ("log-wald",)
        Any of ``"wald"``, ``"log-wald"``, ``"profile"``, ``"calibrated"``; the parametric bootstrap's
        ``"percentile"``, ``"t"``, ``"bca"``; and the default posterior's ``"equal-tail"``, ``"hdi"``.
    random_state : int, Generator or None
        One seed gives the same numbers for any ``n_jobs``.
    n_jobs : int, optional
        Workers, as in joblib.
    X : array-like or DataFrame, optional
        As in ``simulate``.
    quantities : dict, optional
        ``{name: arguments of estimate}``, such as ``{"B10": {"quantity": "life", "at": 0.1}}``.
    n_resamples : int, default 1000
        In each run's bootstrap, or calibration.
    progress : bool or "auto", default "auto"

    Returns
    -------
    DataFrame
        Indexed as ``params_``, with a row for each interval ``method``; quantities are under the cause
        ``"quantity"``. It has ``truth``; ``mean``, ``bias``, ``mse``, ``absolute_error``, ``relative_error``,
        ``coverage``, ``length`` and ``interval_score``, each with its Monte Carlo error in ``*_se``; and the
        counts ``n_runs`` (used), ``n_failed`` and ``n_warned``.

    See Also
    --------
    cr_estimators.planning.evaluate : A test's large-sample precision, without simulation.

    Examples
    --------
    >>> import cr_estimators as cr
    >>> values = {("wear", "scale"): 100.0, ("wear", "shape"): 2.0}
    >>> truth = cr.CopulaCompetingRiskFitter("weibull").from_parameters(values)
    >>> study = cr.monte_carlo(truth, cr.TypeII(40, 30), n_runs=20, random_state=0)
    >>> study[["truth", "n_runs"]].round().to_numpy().tolist()
    [[100.0, 20.0], [2.0, 20.0]]
    """
    if not isinstance(truth, ParametricFitter) or not isinstance(fitter, ParametricFitter | None):
        raise ValueError(
            "truth and fitter must be parametric fitters, the truth fitted or made by from_parameters."
        )
    names = [intervals] if isinstance(intervals, str) else list(intervals) or ["log-wald"]
    methods = [
        one_of(str(name).removeprefix("bootstrap-"), "intervals", LIKELIHOOD + BOOTSTRAP + BAYES)
        for name in names
    ]
    analysis, quantities = clone(truth if fitter is None else fitter), quantities or {}
    if given := {name for arguments in quantities.values() for name in arguments} & _OF_THE_STUDY:
        raise ValueError(f"quantities: leave out {sorted(given)}. Choose the methods by intervals=.")
    alpha, total = significance(analysis.alpha), check_resamples(n_runs, "n_runs", 2)
    with collecting_notes() as notes:
        true = {key: row[0] for key, row in quantity_rows(truth, quantities)}
    announce(note for note in notes if note.category is not FewFailuresWarning)
    family = analysis.model_settings().copula
    if family.tau is None and (truth.tau_ == 0 or type(family) is type(truth.copula_)):
        true[DEPENDENCE] = family.theta_from_tau(truth.tau_)
    experiment, stresses = design(truth.state_, plan, X)
    repeats = check_resamples(n_resamples)
    each_run = 1 + repeats * (bool(set(methods) & set(BOOTSTRAP)) + ("calibrated" in methods))
    remedy = "Lower n_runs" + " or n_resamples" * (each_run > 1) + ", or simulate a smaller test."
    units = experiment.cost * total * each_run
    limits.enforce(units, limits.SIMULATED_UNITS, "n_runs", "simulated units", remedy)
    study = Study(truth, analysis, plan, experiment, stresses, methods, quantities, repeats)
    if set(methods) & {*BOOTSTRAP, "calibrated"}:
        report_too_few(study.n_resamples, alpha)
    rng = generator(random_state)
    study = study.with_pilot(rng.spawn(1)[0])
    size = int(np.clip(min(total // 8, CHUNK_ELEMENTS // experiment.cost), 10, 250))
    runs = [run for chunk in run_in_chunks(study, total, size, rng, n_jobs, progress, "run") for run in chunk]
    good, reasons = (
        [run for run in runs if not isinstance(run, str)],
        [run for run in runs if isinstance(run, str)],
    )
    if len(good) < 2:
        raise ConvergenceError(f"{len(reasons)} of {total} runs failed. The first: {reasons[0]}")
    if len(reasons) > 0.01 * total:
        warn(
            f"{len(reasons)} of {total} runs failed, and the measures describe the rest. The first: "
            f"{reasons[0]}",
            ConvergenceWarning,
        )
    keys = list(dict.fromkeys(key for run in good for key, _ in run.results))
    true |= {key: value for key, value in truth.params_.items() if key in good[0].comparable}
    unknown = [key for key in keys if key not in true]
    if unknown:
        warn(
            f"The truth has no {unknown[:4]} under the analysis's family, law and copula, so their errors "
            "and coverage are NaN. Compare quantities= instead.",
            ConvergenceWarning,
        )
    rows, n_warned = [], sum(run.warned for run in good)
    for key in keys:
        for method in methods:
            values = np.array([run.results[key, method] for run in good if (key, method) in run.results])
            counts = {
                "n_runs": len(values),
                "n_failed": total - len(values),
                "n_warned": n_warned,
            }
            rows.append({"method": method} | measures(values, true.get(key, np.nan), alpha) | counts)
    return pd.DataFrame(rows, index=parameter_index([key for key in keys for _ in methods]))
