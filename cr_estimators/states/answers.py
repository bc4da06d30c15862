"""The answer to any question, without bounds, from any state's lives."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..data.covariates import Covariates
from ..exceptions import collecting_notes
from ..inference.averages import mean_of_blocks, row_blocks
from ..inference.quantities import log_hazard_at
from ..model.derived_lives import Mixed, Remaining
from ..model.lives import LifeDistributions
from ..numerics import Array, quiet
from .interface import Question, State


def distinct_rows(
    rows: Covariates, ages: Array | None, weights: Array | None = None
) -> tuple[Covariates, Array | None, Array]:
    """Return the different rows of a population, their ages, and the share that each has."""
    if rows.n_rows == 1:
        return rows, ages, np.ones(1)
    keyed = rows if ages is None else replace(rows, columns=rows.columns | {"\0age": ages})
    kinds, examples = keyed.cells()
    totals = np.bincount(kinds, weights)
    examples, totals = examples[totals > 0], totals[totals > 0]
    return rows.take(examples), None if ages is None else ages[examples], totals / totals.sum()


def members(question: Question) -> tuple[Covariates, Array | None, Array | None]:
    """Return the rows that a question is about, their ages and, for an average, their shares."""
    if question.average:
        return distinct_rows(question.rows, question.ages, question.weights)
    return question.rows, question.ages, None


def _lives(state: State, rows: Covariates, ages: Array | None, under_test: bool) -> LifeDistributions:
    lives = state.lives(rows, under_test)
    return lives if ages is None else Remaining(lives, ages[:, None])


@quiet
def values(state: State, question: Question) -> Array:
    """Answer a question; ``at`` varies fastest."""
    if question.reference is not None:
        first, second = (values(state, side).reshape(-1, question.at.size) for side in question.sides)
        return (first - second if question.contrast == "difference" else first / second).ravel()
    (rows, ages, shares), quantity, at = members(question), question.definition, question.at
    lives = _lives(state, rows, ages, question.under_test)
    if (
        shares is not None
        and quantity.fraction is None
        and len(blocks := row_blocks(shares.size, at.size)) > 1
    ):

        def part(block: Array) -> tuple[float, Mixed]:
            with collecting_notes():  # those about X have just been given
                own = _lives(
                    state, rows.take(block), None if ages is None else ages[block], question.under_test
                )
            return shares[block].sum(), Mixed(own, shares[block] / shares[block].sum())

        return mean_of_blocks(quantity, map(part, blocks), at, question.causes).ravel()
    if shares is not None:
        lives = Mixed(lives, shares, state.is_stepwise)
    if quantity.fraction is None:
        found = quantity.natural(quantity.working(lives, at[None], question.causes), at)
    else:
        found = lives.life(log_hazard_at(quantity.fraction(at))[None], question.causes)
    return np.broadcast_to(found, (lives.size, at.size)).ravel()


def whole_range(question: Question) -> Array:
    """Return the least and the greatest value that each answer could have, shape (2, answers)."""
    ends = question.definition.range(np.resize(question.at, question.size))
    if question.contrast == "difference":
        return ends - ends[::-1]
    return np.tile([[0.0], [np.inf]], question.size) if question.contrast == "ratio" else ends
