"""The arguments of ``estimate``, read once for fitters, bootstraps and posteriors, and its tidy answer."""

from __future__ import annotations

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data import labels
from ..data.columns import as_numbers, as_times, check_indexes, one_of, refuse
from ..exceptions import IdentifiabilityWarning, warn
from ..inference.estimands import QUANTITIES
from ..numerics import Array
from ..specification.step_test import STEP
from ..states.interface import Bounded, Question, State

#: The columns of estimate and sensitivity that do not say what a row is for.
RESULT_COLUMNS = ("estimate", "lower", "upper", "tau", "log_likelihood", "AIC")


def significance(alpha: Any) -> float:
    """Check a fitter's ``alpha``."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise ValueError(f"alpha: must lie between 0 and 1, such as 0.05 for 95% bounds, not {alpha!r}.")
    return float(alpha)


def level_name(alpha: float) -> str:
    """Name the level of bounds, as in 95%."""
    return f"{100 * (1 - alpha):g}%"


def check_output(count: float, name: str = "times") -> None:
    """Refuse a result that would not fit in memory."""
    limits.enforce(
        count, limits.OUTPUT, name, "numbers in one result", "Ask for fewer rows or times at once."
    )


def _read_at(quantity: str, at: Any, time_unit: str | None) -> Array:
    argument = QUANTITIES[quantity].argument
    if argument is None:
        if at is not None and quantity == "mean":
            raise ValueError("at: 'mean' takes none. For the mean up to a time, ask for 'restricted_mean'.")
        return np.zeros(1)
    if at is None:
        wanted = "the times" if argument == "time" else "the fraction failed, such as 0.1 for B10"
        raise ValueError(f"at: {quantity!r} needs {wanted}.")
    if argument == "time":
        values = as_times(at, "at", time_unit)
        if quantity == "restricted_mean":
            refuse("at", np.isinf(values), "infinite", "Ask for 'mean' instead.")
    else:
        values = as_numbers(at, "at")
        refuse("at", ~((values > 0) & (values < 1)), "not between 0 and 1", "B10 life is at=0.1.")
    if not values.size:
        raise ValueError("at: it is empty.")
    return values


def ask(state: State, quantity: str, X: Any, at: Any, cause: Any, under_test: bool = False) -> Question:
    """Check the arguments of ``estimate``."""
    reference = None
    if one_of(quantity, "quantity", tuple(QUANTITIES)) == "acceleration_factor":
        (rows, reference), under_test = state.compared(X, at), False
        if reference.n_rows not in (1, rows.n_rows):
            raise ValueError(
                f"at: give one reference stress, or one for each of the {rows.n_rows} rows of X."
            )
        if reference.n_rows > 1:
            check_indexes({"X": X, "at": at})
    else:
        rows = state.read(X, under_test)
    if not rows.n_rows:
        raise ValueError("X: it has no rows.")
    causes = labels.positions(cause, state.causes)
    question = Question(
        quantity, rows, _read_at(quantity, at, state.time_unit), causes, under_test, reference
    )
    check_output(question.size * (4 + len(rows.columns)), "at")
    state.caution(quantity, rows, causes)
    return question


def headings(question: Question) -> pd.DataFrame:
    """Return the columns that say what each row of the answer is for."""
    rows, taken = (
        question.rows.take(np.repeat(np.arange(question.rows.n_rows), question.at.size)),
        ["at", *RESULT_COLUMNS],
    )
    taken += ["step"] * (STEP in rows.columns)
    columns = {f"X_{name}" if name in taken else name: column for name, column in rows.columns.items()}
    if STEP in columns:
        columns["step"] = np.asarray(columns.pop(STEP))
    frame = replace(rows, columns=columns).frame()
    if QUANTITIES[question.quantity].argument is not None:
        frame["at"] = np.tile(question.at, question.rows.n_rows)
    return frame


def tabulate(question: Question, answer: Bounded) -> pd.DataFrame:
    """Label estimates and bounds, and say why any is missing."""
    values = answer.values
    if answer.caveat is not None:
        warn(*answer.caveat)
    undefined = np.isnan(values if answer.caveat is None else values[0]).any()
    if undefined or (question.quantity in ("mean", "life") and np.isinf(values[0]).any()):
        warn(
            f"The {question.quantity} is infinite or undefined for some rows: the fitted tail is too heavy, "
            "or never falls that far. Ask for 'restricted_mean', or for 'life' at a smaller fraction.",
            IdentifiabilityWarning,
        )
    return headings(question).assign(estimate=values[0], lower=values[1], upper=values[2])
