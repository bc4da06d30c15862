"""The arguments of ``estimate``, read once for fitters, bootstraps and posteriors, and its tidy answer."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from .. import limits
from ..data import labels
from ..data.columns import as_numbers, as_times, check_indexes, one_of, refuse
from ..data.covariates import Covariates
from ..exceptions import DataWarning, IdentifiabilityWarning, warn
from ..inference.quantities import ALIASES, QUANTITIES
from ..numerics import Array, formatting
from ..specification.step_test import STEP
from ..states.interface import Bounded, Question, State

#: The columns of estimate and sensitivity that do not say what a row is for.
RESULT_COLUMNS = ("estimate", "lower", "upper", "tau", "log_likelihood", "AIC")


def check_output(count: float, name: str = "times") -> None:
    """Refuse a result that would not fit in memory."""
    limits.enforce(
        count, limits.OUTPUT, name, "numbers in one result", "Ask for fewer rows or times at once."
    )


def _read_at(quantity: str, at: Any, time_unit: str | None) -> Array:
    argument = QUANTITIES[quantity].argument
    if argument is None:
        if at is not None and QUANTITIES[quantity].area:
            raise ValueError(
                f"at: {quantity!r} takes none. For the mean up to a time, ask for 'restricted_mean'."
            )
        return np.zeros(1)
    if at is None:
        wanted = "the times" if argument == "time" else "the fraction failed, such as 0.1 for B10"
        raise ValueError(f"at: {quantity!r} needs {wanted}.")
    if argument == "time":
        values = as_times(at, "at", time_unit)
        if QUANTITIES[quantity].area:
            refuse("at", np.isinf(values), "infinite", "Give a finite time, or ask for 'mean' instead.")
    else:
        values = as_numbers(at, "at")
        refuse("at", ~((values > 0) & (values < 1)), "not between 0 and 1", "B10 life is at=0.1.")
    if not values.size:
        raise ValueError("at: it is empty.")
    return values


def with_ages(
    state: State, rows: Covariates, conditional_after: Any, X: Any
) -> tuple[Covariates, Array | None]:
    """Return the rows and the age of each. One row is repeated for each of several ages."""
    if conditional_after is None:
        return rows, None
    ages = as_times(conditional_after, "conditional_after", state.time_unit)
    if rows.n_rows == 1 and ages.size > 1:
        return rows.take(np.zeros(ages.size, dtype=int)), ages
    if ages.size not in (1, rows.n_rows):
        raise ValueError(f"conditional_after: give one age, or one for each of the {rows.n_rows} rows of X.")
    if ages.size > 1:
        check_indexes({"X": X, "conditional_after": conditional_after})
    return rows, np.resize(ages, rows.n_rows)


def warn_if_before_entry(state: State, rows: Covariates, ages: Array | None) -> None:
    """Warn of a curve that starts at an age at which no unit had entered yet."""
    first = state.first_entry(rows)
    if (early := first > (0.0 if ages is None else ages)).any():
        age = formatting.number(first[early].max(), rounding="up")
        warn(
            f"entry: no unit was observed before the first entry, at {age}, so failures before then are left "
            f"out, and this answer holds only for units that still work then. Give conditional_after={age} "
            "or more, or fit a parametric model.",
            IdentifiabilityWarning,
        )


def _paired(
    rows: Covariates, reference: Covariates, given: dict[str, Any], average: bool, ages: Array | None
) -> Covariates:
    """Check the reference of a comparison, and give it a row for each of several ages."""
    name, by_row = list(given)[1], not average or (ages is not None and np.ptp(ages) > 0)
    if not reference.n_rows or (by_row and reference.n_rows not in (1, rows.n_rows)):
        raise ValueError(
            f"{name}: give one reference stress, or one for each of the {rows.n_rows} rows of X."
        )
    if by_row and reference.n_rows > 1:
        check_indexes(given)
    return (
        reference.take(np.zeros(rows.n_rows, dtype=int))
        if by_row and ages is not None and reference.n_rows == 1
        else reference
    )


def _read_weights(weights: Any, X: Any, rows: Covariates, average: bool) -> Array | None:
    """Check the weights of an average."""
    if weights is None:
        return None
    if not average:
        raise ValueError("weights: they weigh the rows of X in an average, so give average=True as well.")
    if isinstance(weights, str):
        raise ValueError(f"weights: give the values and not a column's name, as in weights=X[{weights!r}].")
    values = as_numbers(weights, "weights")
    if values.size != rows.n_rows:
        raise ValueError(f"weights: give one for each of the {rows.n_rows} rows of X, not {values.size}.")
    bad = ~((values >= 0) & np.isfinite(values))
    refuse("weights", bad, "negative or not finite", "Each says how many units its row stands for.")
    if not values.any():
        raise ValueError("weights: all are 0, so there is nothing to average.")
    check_indexes({"X": X, "weights": weights})
    return values / values.max()


def _warn_of_missing_weights(state: State, rows: Covariates) -> None:
    """Warn of a plain average after a fit whose rows had unequal weights."""
    if state.outline is None or not state.outline.has_unequal_weights or rows.cells()[1].size == 1:
        return
    warn(
        "weights: the fit was weighted, but this average counts each row of X once. If X holds the fitted "
        "rows, give their weights as weights=. To count each row once on purpose, give "
        "weights=np.ones(len(X)).",
        DataWarning,
    )


def ask(
    state: State,
    quantity: str,
    X: Any,
    at: Any,
    cause: Any,
    under_test: bool = False,
    average: bool = False,
    conditional_after: Any = None,
    contrast: tuple[Any, str] | None = None,
    *,
    weights: Any = None,
    details: bool = False,
) -> Question:
    """Check the arguments of ``estimate``, or with a reference and a kind, those of ``contrast``."""
    reference, kind, given = None, None, {"X": X}
    quantity = ALIASES.get(one_of(quantity, "quantity", (*QUANTITIES, *ALIASES)), quantity)
    if quantity == "acceleration_factor":
        if average or contrast or conditional_after is not None:
            raise ValueError(
                "quantity: 'acceleration_factor' is itself a ratio of new units' median lives. For other "
                "ratios use contrast('life', X, reference, at=0.5, kind='ratio')."
            )
        (rows, reference), under_test, given["at"] = state.compared(X, at), False, at
    else:
        rows = state.read(X, under_test)
    if not rows.n_rows:
        raise ValueError("X: it has no rows.")
    if contrast is not None:
        given["reference"], kind = contrast[0], one_of(contrast[1], "kind", ("difference", "ratio"))
        reference = state.read(contrast[0], under_test)
        if not (rows.columns and reference.columns):
            raise ValueError("X: this model depends on no column, so there is nothing to contrast.")
    rows, ages = with_ages(state, rows, conditional_after, X)
    if reference is not None:
        reference = _paired(rows, reference, given, average, ages)
    weights = _read_weights(weights, X, rows, average)
    if weights is not None and reference is not None and reference.n_rows not in (1, rows.n_rows):
        raise ValueError(
            f"reference: the weights apply to it too, so give one row, or one for each of the {rows.n_rows} "
            "rows of X."
        )
    if average and weights is None and rows.columns:
        _warn_of_missing_weights(state, rows)
    values, causes = _read_at(quantity, at, state.time_unit), labels.positions(cause, state.causes)
    by_row = not average or QUANTITIES[quantity].fraction is not None
    check_output((rows.n_rows if by_row else 1) * values.size * (4 + len(rows.columns)), "at")
    state.caution(quantity, rows, causes)
    if QUANTITIES[quantity].curve != "hazard":
        warn_if_before_entry(state, rows, ages)
    return Question(
        quantity,
        rows,
        values,
        causes,
        under_test,
        reference,
        kind,
        bool(average),
        ages,
        weights,
        bool(details),
    )


def headings(question: Question) -> pd.DataFrame:
    """Return the columns that say what each row of the answer is for."""
    rows = Covariates() if question.average else question.rows
    taken = [
        "at",
        *RESULT_COLUMNS,
        *["standard_error", "p_value"] * question.details,
        *["step"] * (STEP in rows.columns),
        *["conditional_after"] * (question.ages is not None),
    ]
    columns = {f"X_{name}" if name in taken else name: column for name, column in rows.columns.items()}
    if STEP in columns:
        columns["step"] = np.asarray(columns.pop(STEP))
    if question.ages is not None and not question.average:
        columns["conditional_after"] = question.ages
    frame = replace(rows, columns=columns).take(np.repeat(np.arange(rows.n_rows), question.at.size)).frame()
    if question.definition.argument is not None:
        frame["at"] = np.tile(question.at, rows.n_rows)
    return frame


def tabulate(question: Question, answer: Bounded) -> pd.DataFrame:
    """Label estimates and bounds, and say why any is missing."""
    values = answer.values
    if answer.caveat is not None:
        warn(*answer.caveat)
    undefined = np.isnan(values if answer.caveat is None else values[0]).any()
    if undefined and question.ages is not None:
        warn(
            "Some answers are NaN: hardly any unit survives to the age that they assume.",
            IdentifiabilityWarning,
        )
    elif undefined and question.contrast is not None:
        warn(
            f"Some {question.contrast}s are undefined, as both values are 0 or both infinite.",
            IdentifiabilityWarning,
        )
    elif undefined or (
        question.quantity in ("mean", "life") and np.isinf(values[0]).any() and not answer.exact
    ):
        warn(
            f"The {question.quantity} is infinite or undefined for some rows: the fitted tail is too heavy, "
            "or never falls that far. Ask for 'restricted_mean', or for 'life' at a smaller fraction.",
            IdentifiabilityWarning,
        )
    table = headings(question).assign(estimate=values[0], lower=values[1], upper=values[2])
    if question.details:
        table["standard_error"] = answer.errors
        if question.contrast is not None:
            table["p_value"] = answer.p_values
    if answer.n_failed is not None:
        table.attrs["n_failed"] = answer.n_failed
    return table
