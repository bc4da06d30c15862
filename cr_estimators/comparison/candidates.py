"""What can be compared: our fitters, other libraries' models, and pipelines or searches of either."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Protocol, runtime_checkable

import numpy as np
import pandas as pd
from sklearn.base import clone

from ..data.covariates import Covariates, split_columns
from ..data.fit_arguments import Reading, make_target, read_sample, sort_arguments
from ..data.sample import Sample
from ..data.spreadsheets import take_rows
from ..fitters.base import Fitter
from ..numerics import Array
from ..results.diagnostics.scoring import held_out_incidence
from . import comprisk_models

_ROW = "row"


@runtime_checkable
class PredictsIncidence(Protocol):
    """A model with hazardous's interface, whose causes are the whole numbers from 1."""

    def predict_cumulative_incidence(self, X: Any, times: Any) -> Array:
        """Return survival and each cause's incidence, shape (rows, 1 + causes, times)."""


def is_model(estimator: Any) -> bool:
    """Tell whether an estimator predicts incidences itself."""
    return isinstance(estimator, PredictsIncidence) or comprisk_models.is_forest(estimator)


def last_step(estimator: Any) -> Any:
    """Return the model at the end of any pipelines and searches, as it is before a fit."""
    while not is_model(estimator):
        inner = (
            estimator.steps[-1][1] if hasattr(estimator, "steps") else getattr(estimator, "estimator", None)
        )
        if inner is None:
            break
        estimator = inner
    return estimator


def unwrap(estimator: Any, X: Any = None) -> tuple[PredictsIncidence, Any]:
    """Find the fitted model inside pipelines and searches, and pass X through what comes before it."""
    while not is_model(estimator):
        if hasattr(estimator, "best_estimator_"):
            estimator = estimator.best_estimator_
        elif hasattr(estimator, "steps"):
            X = estimator[:-1].transform(X) if len(estimator.steps) > 1 and X is not None else X
            estimator = estimator[-1]
        else:
            raise ValueError(
                "These scorers need a fitter from cr_estimators, a model from comprisk, one with hazardous's "
                f"predict_cumulative_incidence, or a pipeline that ends in one, not {estimator!r}."
            )
    return estimator, X


def incidence(model: PredictsIncidence, X: Any, times: Array, outcomes: Sample, causes: list[int]) -> Array:
    """Predict for each row of the outcomes, shape (rows, 1 + causes, times). Only ``causes`` will be read."""
    if isinstance(model, Fitter):
        return held_out_incidence(model.state_, outcomes, X, times)
    if outcomes.entry is not None:
        raise ValueError("entry: another library's model cannot be scored under delayed entry.")
    shape = (len(outcomes), 1 + len(outcomes.causes), times.size)
    if comprisk_models.is_comprisk(model):
        predicted = comprisk_models.incidence(model, X, times, outcomes.causes, causes)
    else:
        predicted = np.asarray(model.predict_cumulative_incidence(X, times=times), dtype=float)
    name = f"{type(model).__name__}.predict_cumulative_incidence"
    if predicted.shape != shape:
        raise ValueError(
            f"{name} returned the shape {predicted.shape}, not (rows, 1 + causes, times) = {shape}."
        )
    if not np.isfinite(predicted).all():
        raise ValueError(f"{name} returned values that are not finite.")
    return predicted


def foreign_outcomes(model: PredictsIncidence, y: Any, weights: Any = None) -> tuple[Sample, Sample | None]:
    """Read the outcomes that score another library's model, and its training data if it keeps them."""
    if y is None:
        raise ValueError(f"y: it is needed to score a {type(model).__name__}.")
    ids = getattr(model, "event_ids_", None)
    causes = comprisk_models.causes(model) if ids is None else tuple(np.asarray(ids)[1:].tolist())

    def read(**given: Any) -> Sample:
        return read_sample(sort_arguments(given)[0], Reading("auto", "*", None, None, causes))

    training = getattr(getattr(model, "weighted_targets_", None), "y_train", None)
    return read(y=y, sample_weight=weights), None if training is None else read(y=training)


@dataclass(frozen=True)
class Wrapped:
    """A candidate that takes ``fit(X, y)`` and must see X as it came, such as one that fills in its gaps.

    The only covariate of ``outcomes`` is each row's position in X.
    """

    estimator: Any
    X: Any
    outcomes: Sample

    @classmethod
    def read(cls, estimator: Any, arguments: dict[str, Any], like: Fitter | None) -> Wrapped:
        """Split the arguments of ``fit``. Labels are read as by its own fitter, or else by ``like``."""
        model = last_step(estimator)
        reader = model if isinstance(model, Fitter) else like
        labels = (
            ("auto", "*", None)
            if reader is None
            else (reader.censored_label, reader.masked_label, reader.time_unit)
        )
        given = sort_arguments(arguments)[0]
        X = given.pop("X", None)
        sample = read_sample(given, Reading(labels[0], labels[1], labels[2], None))
        if X is None:
            raise ValueError("X: pipelines and other libraries' models need it.")
        X = pd.DataFrame(X) if isinstance(X, dict | pd.Series) else X
        X = X if hasattr(X, "shape") else np.asarray(X)
        if X.shape[0] != len(sample):
            raise ValueError(f"X: {X.shape[0]} rows, but durations has {len(sample)}.")
        sample = replace(sample, covariates=Covariates({_ROW: np.arange(len(sample))}, len(sample)))
        return cls(estimator, X, sample.without_empty_rows())

    def _rows(self, sample: Sample) -> Any:
        rows = take_rows(self.X, sample.covariates.columns[_ROW])
        return rows.reset_index(drop=True) if isinstance(rows, pd.DataFrame) else rows

    def columns(self) -> dict[str, Array]:
        """Return the columns of X, for the rows of the outcomes."""
        return {
            name: np.asarray(values) for name, values in split_columns(self._rows(self.outcomes))[0].items()
        }

    def fit(self, sample: Sample, cause: int | None = None) -> Any:
        """Fit a copy to some of the outcomes; a model of one cause's incidence, to that ``cause``."""
        model = clone(self.estimator, safe=False)
        if cause is not None:
            last_step(model).set_params(cause=cause + 1)
        if isinstance(last_step(model), Fitter):
            # Every step that reads labels gets the standard ones, so that no fold is read otherwise.
            marks = {"censored_label": "censored", "masked_label": "*", "time_unit": sample.time_unit}
            names = {name: name.rpartition("__")[2] for name in model.get_params()}
            model.set_params(**{name: marks[own] for name, own in names.items() if own in marks})
            labels = np.array(
                [sample.events.label(c) for c in range(len(sample.events.patterns))], dtype=object
            )
            y = make_target(
                sample.durations, labels[sample.events.codes], cluster=sample.cluster, **sample.optional()
            )
            return model.fit(self._rows(sample), y)
        sample = sample.unpacked()
        if (sample.counts % 1).any() or (sample.events.codes > len(sample.causes)).any():
            raise ValueError("Another library's model takes neither masked causes nor fractional weights.")
        if sample.entry is not None or sample.upper is not None:
            raise ValueError("Another library's model takes neither entry nor upper.")
        units = sample.take(np.repeat(np.arange(len(sample)), sample.counts.astype(int)))
        y = pd.DataFrame({"event": units.events.codes.astype(int), "duration": units.durations})
        model.fit(
            self._rows(units),
            comprisk_models.target(y) if comprisk_models.is_comprisk(last_step(model)) else y,
        )
        return model

    def held_out(self, training: Sample, test: Sample, times: Array) -> Array:
        """Fit to some of the outcomes, and predict for others."""
        causes, model = list(range(len(test.causes))), last_step(self.estimator)
        if not isinstance(model, Fitter):  # it was given the causes as 1, 2, ...
            test = replace(test, events=replace(test.events, causes=tuple(k + 1 for k in causes)))
        if comprisk_models.is_of_one_cause(model):
            fits = [unwrap(self.fit(training, k), self._rows(test)) for k in causes]
            return np.sum([incidence(*fits[k], times, test, [k]) for k in causes], axis=0)
        return incidence(*unwrap(self.fit(training), self._rows(test)), times, test, causes)
