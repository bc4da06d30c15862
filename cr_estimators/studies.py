"""Simulation studies: how an analysis behaves when the truth is known."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from .data.columns import one_of
from .exceptions import ConvergenceError, ConvergenceWarning, collecting_notes, warn
from .fitters.parametric import ParametricFitter
from .inference.parallel import run_in_chunks
from .model.layout import Key
from .numerics import Array, Seed, quiet
from .results.bootstrap import report_too_few
from .results.experiments import check_resamples
from .results.levels import significance
from .specification.binding import Specification, parameter_index
from .specification.coefficients import DEPENDENCE
from .stress import Linear

_LIKELIHOOD, _BOOTSTRAP, _BAYES = (
    ("wald", "log-wald", "profile"),
    ("percentile", "t", "bca"),
    ("equal-tail", "hdi"),
)
_OUTCOME = ["duration", "event", "removals", "weights"]


def _quantity_rows(source: Any, quantities: Mapping[str, Any], **options: Any) -> Iterator[tuple[Key, Array]]:
    for name, arguments in quantities.items():
        table = source.estimate(**arguments, **options)
        for position, row in enumerate(table[["estimate", "lower", "upper"]].to_numpy()):
            yield ("quantity", name, position if len(table) > 1 else ""), row


class _Run(NamedTuple):
    """What one run found."""

    #: The estimate and its bounds, by key and method.
    results: dict[Any, Array]
    warned: bool
    #: The parameters that mean what the truth's of the same key do.
    comparable: frozenset[Key]


def _meanings(spec: Specification) -> dict[Key, object]:
    """Describe what each parameter measures. A slope under another law is another thing, whatever its key."""
    meanings: dict[Key, object] = {}
    for design in spec.designs:
        # The exponential is Weibull's family with a shape of 1.
        family = (
            design.family.name.replace("weibull", "exponential")
            if design.family.has_scale
            else repr(design.family)
        )
        for predictor in filter(None, (design.scale, *design.shapes, design.hazard, design.factor)):
            regression = predictor.regression
            kinds = {name: type(law) for name, law in regression.design.laws.items()}
            for key in (*predictor.keys, *predictor.line_keys):
                if predictor is design.factor:
                    meanings[key] = spec.settings.steps.change_times
                elif key[2] in regression.terms[regression.n_base :] or key in predictor.line_keys[1:]:
                    meanings[key] = (
                        predictor in design.shapes and family,
                        [kinds[n] for n in regression.columns_of(key[2])],
                    )
                else:
                    laws = [
                        kind
                        for kind in design.effects.regression.design.laws.values()
                        if type(kind) is not Linear
                    ]
                    sets_level = predictor is design.scale or not design.family.has_scale
                    meanings[key] = (
                        family,
                        sets_level and (design.hazard is None, [type(law) for law in laws]),
                    )
    return meanings


@dataclass(frozen=True)
class _Study:
    truth: ParametricFitter
    fitter: ParametricFitter
    plan: Any
    X: Any
    methods: Sequence[str]
    quantities: Mapping[str, Any]
    n_resamples: int

    def __call__(self, count: int, seed: np.random.SeedSequence) -> list[Any]:
        return [self._run(child) for child in seed.spawn(count)]

    def _run(self, seed: np.random.SeedSequence) -> _Run | str:
        """Simulate and analyse one test, or say why that failed."""
        data_seed, inner_seed = seed.spawn(2)
        results: dict[Any, Array] = {}
        with collecting_notes():
            data = self.truth.simulate(self.plan, self.X, data_seed)
            stresses = data.drop(columns=_OUTCOME)
            try:
                model = clone(self.fitter).fit(
                    *(data[c] for c in _OUTCOME[:2]),
                    stresses if stresses.shape[1] else None,
                    removals=data["removals"],
                    weights=data["weights"],
                )
                if model.causes_ != self.truth.causes_:
                    return "A cause never occurs."
                sources: dict[Any, Any] = {_LIKELIHOOD: model}
                if set(self.methods) & set(_BOOTSTRAP):
                    sources[_BOOTSTRAP] = model.bootstrap(
                        self.n_resamples, self.plan, inner_seed, progress=False
                    )
                if set(self.methods) & set(_BAYES):
                    sources[_BAYES] = model.sample_posterior(random_state=inner_seed)
            except ValueError as error:
                return str(error)
            for method in self.methods:
                source = next(source for group, source in sources.items() if method in group)
                centre = source.point_estimate() if method in _BAYES else model.params_
                values = np.column_stack([centre, source.confidence_intervals(method)])
                rows = [*zip(centre.index, values), *_quantity_rows(source, self.quantities, method=method)]
                results |= {(key, method): row for key, row in rows}
        true, own = _meanings(self.truth.state_.specification), _meanings(model.state_.specification)
        return _Run(
            results, bool(model.state_.notes), frozenset(key for key in own if own[key] == true.get(key))
        )


@quiet
def _measures(runs: Array, truth: float, alpha: float) -> dict[str, float]:
    """Average each measure over the runs, with its Monte Carlo error."""
    estimate, lower, upper = runs.T
    error = estimate - truth
    each = {
        "mean": estimate,
        "bias": error,
        "mse": error**2,
        "absolute_error": np.abs(error),
        "relative_error": np.abs(error / truth),
        "coverage": np.where(np.isnan(truth), np.nan, (lower <= truth) & (truth <= upper)),
        "length": upper - lower,
        "interval_score": upper
        - lower
        + 2 / alpha * (np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)),
    }
    measures = {"truth": truth}
    for name, values in each.items():
        spread = np.sqrt(((values - values.mean()) ** 2).sum() / np.float64(values.size - 1))
        measures |= {
            name: values.mean(),
            f"{name}_se": np.inf if np.isinf(values).any() else spread / np.sqrt(values.size),
        }
    return measures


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
        The analysis, which may differ from the truth. By default, the truth's own model.
    n_runs : int, default 1000
    intervals : sequence of str, default ("log-wald",)
        Any of ``"wald"``, ``"log-wald"``, ``"profile"``; the parametric bootstrap's ``"percentile"``,
        ``"t"``, ``"bca"``; and the default posterior's ``"equal-tail"``, ``"hdi"``.
    random_state : int, Generator or None
        One seed gives the same numbers for any ``n_jobs``.
    n_jobs : int, optional
        Workers, as in joblib.
    X : array-like or DataFrame, optional
        As in ``simulate``.
    quantities : dict, optional
        ``{name: arguments of estimate}``, such as ``{"B10": {"quantity": "life", "at": 0.1}}``.
    n_resamples : int, default 1000
        In each run's bootstrap.
    progress : bool or "auto", default "auto"

    Returns
    -------
    DataFrame
        Indexed as ``params_``, with a row for each interval ``method``; quantities are under the cause
        ``"quantity"``. It has ``truth``; ``mean``, ``bias``, ``mse``, ``absolute_error``, ``relative_error``,
        ``coverage``, ``length`` and ``interval_score``, each with its Monte Carlo error in ``*_se``; and the
        counts ``n_runs`` (used), ``n_failed`` and ``n_warned``.
    """
    if not isinstance(truth, ParametricFitter) or not isinstance(fitter, ParametricFitter | None):
        raise ValueError(
            "truth and fitter must be parametric fitters, the truth fitted or made by from_parameters."
        )
    names = [intervals] if isinstance(intervals, str) else list(intervals) or ["log-wald"]
    methods = [
        one_of(str(name).removeprefix("bootstrap-"), "intervals", _LIKELIHOOD + _BOOTSTRAP + _BAYES)
        for name in names
    ]
    analysis, quantities = clone(truth if fitter is None else fitter), quantities or {}
    alpha, total = significance(analysis.alpha), check_resamples(n_runs, "n_runs", 2)
    true = {key: row[0] for key, row in _quantity_rows(truth, quantities)}
    family = analysis.model_settings().copula
    if family.tau is None and (truth.tau_ == 0 or type(family) is type(truth.copula_)):
        true[DEPENDENCE] = family.theta_from_tau(truth.tau_)
    study = _Study(truth, analysis, plan, X, methods, quantities, check_resamples(n_resamples))
    if set(methods) & set(_BOOTSTRAP):
        report_too_few(study.n_resamples, alpha)
    runs = [
        run
        for chunk in run_in_chunks(study, total, 10, random_state, n_jobs, progress, "run")
        for run in chunk
    ]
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
    rows = []
    for key in keys:
        for method in methods:
            values = np.array([run.results[key, method] for run in good if (key, method) in run.results])
            counts = {
                "n_runs": len(values),
                "n_failed": total - len(values),
                "n_warned": sum(run.warned for run in good),
            }
            rows.append({"method": method} | _measures(values, true.get(key, np.nan), alpha) | counts)
    return pd.DataFrame(rows, index=parameter_index([key for key in keys for _ in methods]))
