"""Quantities read off nonparametric curves, with bounds from Greenwood's and Aalen's variances."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.special import expit, ndtri

from ..inference.estimands import QUANTITIES
from ..nonparametric.product_limit import Steps
from ..numerics import Array, quiet
from .questions import Question


@quiet
def working_values(state: Any, question: Question, reference: Any) -> Array:
    """Evaluate a question on the working scale of its quantity."""
    working = QUANTITIES[question.quantity].working
    values = working(state.lives(question.rows), question.at[None], question.causes)
    if reference is not None:
        values = working(state.lives(reference), question.at[None], question.causes) - values
    return np.asarray(values).ravel()


@quiet
def natural(question: Question, working: Array) -> Array:
    """Leave the working scale."""
    return QUANTITIES[question.quantity].natural(working, np.tile(question.at, question.rows.n_rows))


@quiet
def pointwise(state: Any, question: Question, reference: Any, alpha: float) -> Array:
    """Return estimates with bounds from the variance formulas; the bounds are NaN where there is none."""
    centre, z = working_values(state, question, reference), -ndtri(alpha / 2)
    if not state.has_variance(question.quantity):
        return np.vstack([natural(question, centre), np.full((2, centre.size), np.nan)])
    causes, parts = list(question.causes), []
    for i, values in enumerate(centre.reshape(question.rows.n_rows, -1)):
        row = question.rows.take(np.array([i]))
        curves = state.lives(row).curves[0]
        if question.quantity == "life":
            # The times at which the edges of the band for survival reach the level.
            log_hazard, error = (
                np.log(-np.log(curves.survival(curves.knots, causes))),
                state.error(curves.knots, causes, row),
            )
            bands = [
                np.minimum.accumulate(np.exp(-np.exp(log_hazard + sign * z * error))) for sign in (1, -1)
            ]
            parts.append(np.log([Steps(curves.knots, band).first_below(1 - question.at) for band in bands]))
            continue
        if question.quantity == "incidence":
            error = np.sqrt(curves.table.incidence_variance(causes)(question.at)) / (
                expit(values) * expit(-values)
            )
        else:
            error = state.error(question.at, causes, row)
        parts.append(values + np.where(np.isfinite(values), z * error, 0.0) * [[-1], [1]])
    return natural(question, np.vstack([centre, np.hstack(parts)]))
