"""Wald bounds from standard errors on an answer's own scale, made on a scale that keeps them in range."""

from __future__ import annotations

import numpy as np
from scipy.special import expit, logit

from ..numerics import Array, quiet
from .interface import Question


def _scale(question: Question) -> str:
    if question.reference is not None:
        return "plain" if question.contrast == "difference" else "log"
    return {"survival": "log-log", "incidence": "logit", "restricted_mean": "logit"}.get(
        question.quantity, "log"
    )


def _top(question: Question, size: int) -> Array | float:
    return np.resize(question.at, size) if question.quantity == "restricted_mean" else 1.0


@quiet
def working_slope(question: Question, values: Array) -> Array:
    """Return how fast the answers move with their working values."""
    scale = _scale(question)
    if scale == "log-log":
        return -values * np.log(values)
    if scale == "logit":
        return values * (1 - values / _top(question, values.size))
    return values if scale == "log" else np.ones(values.size)


@quiet
def delta_bounds(question: Question, values: Array, errors: Array, z: float) -> Array:
    """Return the bounds, shape (2, answers). An answer at the end of its range, as at time 0, is certain."""
    scale, slope, top = _scale(question), working_slope(question, values), _top(question, values.size)
    moves = z * errors / slope * np.array([[-1.0], [1.0]])
    if scale == "log-log":
        bounds = values ** np.exp(-moves)
    elif scale == "logit":
        bounds = top * expit(logit(values / top) + moves)
    else:
        bounds = values * np.exp(moves) if scale == "log" else values + moves
    return np.where(slope > 0, bounds, values)


@quiet
def contrast_factors(question: Question, first: Array, second: Array) -> tuple[Array, Array]:
    """Return the derivatives of a contrast in its two sides."""
    if question.contrast == "difference":
        return np.ones(first.shape), -np.ones(second.shape)
    return 1 / second, -first / second**2
