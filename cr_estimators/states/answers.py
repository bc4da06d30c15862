"""The answer to any question, without bounds, from any state's lives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.covariates import Covariates
from ..inference.estimands import QUANTITIES
from ..model.derived_lives import Mixed, Remaining
from ..model.lives import LifeDistributions
from ..numerics import Array, quiet
from .interface import Question, State


def distinct_rows(rows: Covariates, ages: Array | None) -> tuple[Covariates, Array | None, Array]:
    """Return the different rows of a population, their ages, and the share that each has."""
    keyed = rows if ages is None else replace(rows, columns=rows.columns | {"\0age": ages})
    kinds, examples = keyed.cells()
    return rows.take(examples), None if ages is None else ages[examples], np.bincount(kinds) / kinds.size


def _lives(state: State, question: Question) -> LifeDistributions:
    rows, ages = question.rows, question.ages
    if question.average:
        rows, ages, shares = distinct_rows(rows, ages)
    lives = state.lives(rows, question.under_test)
    lives = lives if ages is None else Remaining(lives, ages[:, None])
    return Mixed(lives, shares, state.is_stepwise) if question.average else lives


@quiet
def values(state: State, question: Question) -> Array:
    """Answer a question; ``at`` varies fastest."""
    if question.reference is not None:
        first, second = (values(state, side).reshape(-1, question.at.size) for side in question.sides)
        return (first - second if question.contrast == "difference" else first / second).ravel()
    lives, quantity = _lives(state, question), QUANTITIES[question.quantity]
    if question.quantity == "life":
        found = lives.life(np.log(-np.log1p(-question.at))[None], question.causes)
    else:
        found = quantity.natural(quantity.working(lives, question.at[None], question.causes), question.at)
    return np.broadcast_to(found, (lives.size, question.at.size)).ravel()


@quiet
def whole_range(question: Question) -> Array:
    """Return the least and the greatest value that each answer could have, shape (2, answers)."""
    at = np.tile(question.at, question.size // question.at.size)
    ends = np.sort(QUANTITIES[question.quantity].natural(np.tile([[-np.inf], [np.inf]], at.size), at), axis=0)
    if question.contrast is None:
        return ends
    return (
        np.stack([-ends[1], ends[1]])
        if question.contrast == "difference"
        else np.tile([[0.0], [np.inf]], at.size)
    )
