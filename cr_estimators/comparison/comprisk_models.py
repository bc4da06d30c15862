"""The forest and the Fine-Gray models of the comprisk package, read as hazardous's models are.

The package is never imported: its estimators are known by their module.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..numerics import Array


def is_comprisk(model: Any) -> bool:
    """Tell whether an estimator's class is comprisk's, or inherits from one that is."""
    return any(kind.__module__.partition(".")[0] == "comprisk" for kind in type(model).__mro__)


def is_forest(model: Any) -> bool:
    """Tell whether it is the forest, which predicts every cause."""
    return hasattr(model, "predict_cif") and is_comprisk(model)


def is_of_one_cause(model: Any) -> bool:
    """Tell whether it is a Fine-Gray model, which predicts only its ``cause``."""
    return is_comprisk(model) and not is_forest(model)


def causes(model: Any) -> tuple[int, ...] | None:
    """Return the causes that a fitted forest has seen; None for any other model."""
    return tuple(range(1, model.n_causes_ + 1)) if is_forest(model) else None


def target(y: pd.DataFrame) -> Array:
    """Turn a table of ``event`` and ``duration`` into the target that comprisk takes."""
    return np.asarray(y.rename(columns={"duration": "time"}).to_records(index=False))


def incidence(model: Any, X: Any, times: Array, labels: Sequence[Any], wanted: list[int]) -> Array:
    """Predict in the shape (rows, 1 + causes, times). A Fine-Gray model leaves all but its cause at 0."""
    if is_forest(model):
        risks = model.predict_cif(X, times)
        return np.concatenate([1 - risks.sum(axis=1, keepdims=True), risks], axis=1)
    if [labels[k] for k in wanted] != [model.cause]:
        raise ValueError(
            f"cause: this {type(model).__name__} predicts only cause {model.cause}. Give the scorer "
            f"cause={model.cause}."
        )
    risk = model.predict_cumulative_incidence(X, times)
    predicted = np.zeros((len(risk), 1 + len(labels), times.size))
    predicted[:, 1 + wanted[0]] = risk
    return predicted
