"""The data on which a fit is judged: reading them, predicting for them, and their likelihood."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from ...data.columns import check_indexes
from ...data.covariates import Covariates
from ...data.features import as_features
from ...data.fit_arguments import Reading, read_sample, sort_arguments
from ...data.sample import Sample
from ...data.time_varying.internal_covariates import at_baseline, internal_columns, split_at_changes
from ...exceptions import DataWarning, collecting_notes, warn
from ...inference.maximum import resolved
from ...model.derived_lives import Remaining
from ...nonparametric import scores
from ...nonparametric.censoring_weights import CensoringModel, Weights, censoring_source
from ...nonparametric.product_limit import StepFunction
from ...numerics import Array, quiet
from ...numerics.progress import shows_timer
from ...specification.parametric_model import observations
from ...states.interface import HasState, State
from ...states.parametric_state import ParametricState


class Scored(NamedTuple):
    """Validated outcomes, and their X as it came."""

    sample: Sample
    X: Any


class Scorable(HasState, Protocol):
    """A fitter, as scores and calibration see it."""

    def read_outcomes(self, X: Any, y: Any, weights: Any = None) -> Scored:
        """Validate data that the fitted model is judged on."""


def final_step(model: Any, X: Any) -> tuple[Scorable, Any]:
    """Find the fitter inside pipelines and searches, and pass X through what comes before it."""
    while not hasattr(model, "read_outcomes"):
        if hasattr(model, "best_estimator_"):
            model = model.best_estimator_
        elif hasattr(model, "steps"):
            model, X = model[-1], model[:-1].transform(X) if len(model.steps) > 1 else X
        else:
            raise ValueError(
                f"model: give a fitter from cr_estimators, or a pipeline that ends in one, not {model!r}."
            )
    return model, X


def read_scored(state: State, reading: Reading, X: Any, y: Any, weights: Any = None) -> Scored:
    """Read outcomes as the fit read its own."""
    roles = {} if y is not None or state.outline is None else state.outline.roles
    given, _ = sort_arguments(
        {"durations": X, "y" if state.needs_rows else "events": y, "weights": weights} | roles
    )
    check_indexes({"X": given.get("X")} | given)
    rows = given.pop("X", None)
    return Scored(read_sample(given, reading), rows)


def _rows_of(state: State, sample: Sample, X: Any) -> Covariates:
    rows = state.read(X, under_test=True)
    if X is not None and rows.n_rows != len(sample):
        raise ValueError(f"X: {rows.n_rows} rows, but y has {len(sample)}.")
    return rows


def _internal(state: State, sample: Sample, rows: Covariates) -> list[str]:
    """Name the internal covariates; the fitted data may show what a small fold does not."""
    found = set(internal_columns(rows, sample.ends)) if rows.n_rows == len(sample) else set()
    if state.sample is not None:
        found |= set(internal_columns(state.sample.covariates, state.sample.ends))
    return [name for name in rows.columns if name in found]


def warn_of_baseline_values(names: list[str]) -> None:
    """Say that a score of predicted risks cannot use these columns' later values."""
    warn(
        f"X: {names} were recorded only while each unit lived, so their later values reveal its outcome. "
        "Risks are predicted from the first values, held constant, and even a true model may then look poor. "
        "Judge such models by a score that follows the path: concordance_scorer(), or the log-likelihood.",
        DataWarning,
    )


@quiet
@shows_timer
def held_out_incidence(state: State, sample: Sample, X: Any, times: Array) -> Array:
    """Predict each row's state at some ages from what was known at its entry.

    The shape is (rows, 1 + causes, times), with survival first.
    """
    rows = _rows_of(state, sample, X)
    if internal := _internal(state, sample, rows):
        warn_of_baseline_values(internal)
        rows = at_baseline(rows, internal)
    if sample.entry is None:
        predicted = state.lives(rows, under_test=True).incidence(times[None])
        return np.broadcast_to(predicted, (len(sample), *predicted.shape[1:]))
    lives = state.lives(rows.take(np.arange(len(sample)) % rows.n_rows), under_test=True)
    entry = sample.entry[:, None]
    predicted = Remaining(lives, entry).incidence(np.maximum(times - entry, 0.0))
    if np.isnan(predicted).any():
        raise ValueError(
            "entry: the model gives some units no chance of surviving to their entry, so it has no "
            "prediction for them. If its curve falls to 0 while few are at risk, start at a later age."
        )
    return predicted


def _features(sample: Sample, columns: dict[str, Any]) -> list[Array]:
    """Return what was known of each row at its entry, as numbers."""
    arrays = {name: np.asarray(values) for name, values in columns.items()}
    rows = Covariates({name: a for name, a in arrays.items() if a.shape == (len(sample),)}, len(sample))
    return as_features(at_baseline(rows, internal_columns(rows, sample.ends)).columns.values())


def warn_if_censoring_varies(sample: Sample, columns: dict[str, Any]) -> None:
    """Say that Uno's index, which has one curve of censoring for all units, does not suit these data."""
    if not CensoringModel.learn(sample, _features(sample, columns)).is_pooled:
        warn(
            "X: censoring depends on it (log-rank test, p < 0.005), but the weighted concordance takes "
            "censoring as the same for all units, and is then biased. Use integrated_brier_scorer(), whose "
            "weights allow for it.",
            DataWarning,
        )


def censoring_weights(
    sample: Sample, training: Sample, times: Array, columns: dict[str, Any], state: State | None, X: Any
) -> Weights:
    """Weight scored units for censoring.

    The scored ``columns`` are tried first, as they are the same for every model. Where they show no
    dependence, the weights come from the `censoring_source`, and from the columns that the model uses.
    """
    features = _features(sample, columns)
    if not (censoring := CensoringModel.learn(sample, features)).is_pooled:
        return censoring.weights(sample, features, times)
    training = censoring_source(training, sample)
    if state is None:
        return CensoringModel.learn(training, []).weights(sample, [], times)
    with collecting_notes():  # the prediction has given them
        rows = _rows_of(state, sample, X)
    known, internal = rows if training is sample else training.covariates, _internal(state, sample, rows)
    names = [name for name in rows.columns if name in known.columns and rows.n_rows == len(sample)]
    # Both sets of rows are coded together, so that a category has one number.
    parts = [at_baseline(each, internal).columns for each in (known, rows)]
    both = as_features(np.concatenate([np.asarray(part[name]) for part in parts]) for name in names)
    censoring = CensoringModel.learn(training, [feature[: len(training)] for feature in both])
    return censoring.weights(sample, [feature[len(training) :] for feature in both], times)


@shows_timer
def concordance(
    state: State,
    sample: Sample,
    X: Any,
    risk_of: Callable[[Any], Array],
    causes: list[int] | None = None,
    chance: StepFunction | None = None,
    horizon: float = np.inf,
) -> float:
    """Return the concordance of a risk score. Internal covariates count with their values at each failure."""
    rows = _rows_of(state, sample, X)
    if internal := _internal(state, sample, rows):
        sample, rows = split_at_changes(sample.unpacked(), rows.take(sample.unpacked_rows()), internal)
        X = rows.frame()
    risk = np.broadcast_to(risk_of(X), len(sample))
    return scores.concordance(sample, risk, causes, chance, horizon, state.stratum_codes(rows))


@quiet
def log_likelihood(fitted: ParametricState, sample: Sample, X: Any) -> float:
    """Return the log-likelihood of any data under the model that predicts."""
    spec, x = fitted.specification, fitted.fit.x[None]
    rows = _rows_of(fitted, sample, X)
    model, forms = spec.locals_of(rows, under_test=True)
    likelihood = spec.likelihood_of(observations(spec.as_modelled(sample)), forms, model)
    return float(resolved(likelihood, x).value(x)[0])
