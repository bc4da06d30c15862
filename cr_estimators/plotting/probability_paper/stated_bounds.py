"""A table from ``estimate``, as marks on probability paper."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data import labels
from ...data.covariates import Covariates
from ...exceptions import collecting_notes
from ...numerics import Array, formatting
from ...results.reports import wording
from ...states.parametric_state import ParametricState

_DIGITS = 4
_ON_PAPER = {"life": "life", "survival": "survival", "reliability": "survival"}
_METHODS = {"wald": "Wald", "log-wald": "Wald", "bca": "BCa", "profile": "profile likelihood"}
_METHODS |= dict.fromkeys(["equal-tail", "equal-tailed", "hdi", "hpd", "highest-density"], "credible")


class Mark(NamedTuple):
    """One row of the table. The arrays hold its lower bound, its estimate and its upper bound."""

    times: Array
    failed: Array
    #: Which of the three are stated; the open end of a one-sided bound is not.
    stated: Array
    text: str


class StatedBounds(NamedTuple):
    """The marks of a table, and what they are about."""

    marks: list[Mark]
    #: The stress of each mark.
    rows: Covariates
    #: The causes acting, if the table says.
    causes: tuple[int, ...] | None


def _quantity(table: pd.DataFrame) -> str:
    """Tell whether a table holds lives or survival, from its record or else from the range of its numbers."""
    if "quantity" in table.attrs:
        if (quantity := table.attrs["quantity"]) not in _ON_PAPER:
            raise ValueError(
                f"bound: this plot can show 'life' or 'survival', and the table holds {quantity!r}."
            )
        return _ON_PAPER[quantity]
    lives, times = (table[["estimate", "upper"]] > 1).any(axis=None), (table["at"] >= 1).any()
    if lives == times:
        raise ValueError(
            "bound: the table does not say what it estimates. Give it as estimate returned it, or set "
            "bound.attrs['quantity'] to 'life' or 'survival'."
        )
    return "life" if lives else "survival"


def _claim(subject: str, values: Array, stated: Array, write: Any, attrs: dict[Any, Any]) -> str:
    """Put a row into words, with each bound rounded outwards."""
    lower, upper = write(values[0], _DIGITS, "down"), write(values[2], _DIGITS, "up")
    level = formatting.percent(1 - attrs["alpha"]) if "alpha" in attrs else ""
    how = " ".join(filter(None, [level, _METHODS.get(attrs.get("method", ""), attrs.get("method"))]))
    if stated[0] and stated[2]:
        claim, kind = f"{subject}: {lower} to {upper}", "bounds"
    elif stated[0] or stated[2]:
        claim, kind = (
            (f"{subject} ≥ {lower}", "lower bound") if stated[0] else (f"{subject} ≤ {upper}", "upper bound")
        )
    else:
        claim, kind = f"{subject} is not bounded", "bounds"
    return f"{claim}\n({f'{how} {kind}'.strip()}; estimate {write(values[1], _DIGITS)})"


def read_bounds(fitted: ParametricState, table: Any) -> StatedBounds:
    """Check the ``bound`` argument, and place each of its rows."""
    if (
        not isinstance(table, pd.DataFrame)
        or table.empty
        or not {"at", "estimate", "lower", "upper"} <= set(table)
    ):
        raise ValueError(
            "bound: give the table that estimate('life', ...) or estimate('survival', ...) returned."
        )
    if "conditional_after" in table or table.attrs.get("contrast") or table.attrs.get("average"):
        raise ValueError(
            "bound: this plot shows new units at one stress, and not a remaining life, contrast or average."
        )
    spec, quantity, marks = fitted.specification, _quantity(table), []
    columns = {n: table.get(f"X_{n}", table.get(n)) for n in (*spec.settings.steps.columns, *spec.used)}
    if missing := [name for name in spec.used if columns[name] is None]:
        raise ValueError(f"bound: the table lacks the model's columns {missing}. Is it from another model?")
    with collecting_notes():  # estimate has given any warning about them
        given = pd.DataFrame({name: column for name, column in columns.items() if column is not None})
        rows = fitted.read(given if given.shape[1] else None)
    for at, *found in table[["at", "lower", "estimate", "upper"]].to_numpy(dtype=float):
        values = np.array(found)
        stated = (values > 0) & (values < (np.inf if quantity == "life" else 1))
        if quantity == "life":
            text = _claim(formatting.b_life(at), values, stated, formatting.number, table.attrs)
            marks.append(Mark(values, np.full(3, at), stated, text))
        else:
            subject = (
                f"reliability at {formatting.with_unit(formatting.number(at), wording.time_unit(fitted))}"
            )
            text = _claim(subject, values, stated, formatting.percent, table.attrs)
            marks.append(Mark(np.full(3, at), 1 - values, stated, text))
    causes = labels.positions(table.attrs["cause"], fitted.causes) if "cause" in table.attrs else None
    return StatedBounds(marks, rows, causes)
