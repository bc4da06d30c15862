"""The ``predict_*`` results of any state, in lifelines' and hazardous's shapes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..data import labels
from ..data.columns import as_numbers, as_times, check_indexes, refuse
from ..data.covariates import row_labels
from ..exceptions import IdentifiabilityWarning, warn
from ..numerics import Array, quiet
from ..states.interface import State
from .questions import check_output


def read_times(state: State, times: Any) -> Array:
    """Read the times of a prediction; by default, the timeline."""
    return state.timeline() if times is None else as_times(times, "times", state.time_unit)


def _ages(state: State, conditional_after: Any, X: Any, n_rows: int) -> Array:
    ages = as_times(
        0.0 if conditional_after is None else conditional_after, "conditional_after", state.time_unit
    )
    if ages.size not in (1, n_rows):
        raise ValueError(f"conditional_after: give one age, or one for each of the {n_rows} rows of X.")
    if ages.size > 1:
        check_indexes({"X": X, "conditional_after": conditional_after})
    return ages[:, None]


def _warn_of_nan(values: Array) -> None:
    if np.isnan(values).any():
        warn(
            "Some predictions are NaN: no unit survives to the age that they assume.", IdentifiabilityWarning
        )


@quiet
def curve(
    state: State, kind: str, X: Any, times: Any, cause: Any, conditional_after: Any, under_test: bool
) -> pd.DataFrame:
    """Return ``"survival"``, ``"hazard"`` or ``"cumulative_hazard"``, as times by rows of X."""
    lives, causes = state.lives(state.read(X, under_test), under_test), labels.positions(cause, state.causes)
    times, ages = read_times(state, times), _ages(state, conditional_after, X, lives.size)
    check_output(lives.size * times.size)
    if kind == "hazard":
        values = np.exp(lives.log_hazard(times + ages, causes))
    else:
        values = np.exp(lives.log_cumulative_hazard(times + ages, causes))
        if ages.any():
            values = np.maximum(values - np.exp(lives.log_cumulative_hazard(ages, causes)), 0.0)
        values = np.exp(-values) if kind == "survival" else values
    _warn_of_nan(values)
    values = np.array(np.broadcast_to(values, (lives.size, times.size)).T)
    return pd.DataFrame(values, index=pd.Index(times, name="timeline"), columns=row_labels(X, lives.size))


def incidence(state: State, X: Any, times: Any, under_test: bool) -> Array:
    """Return survival and each cause's incidence, shape (rows, 1 + causes, times)."""
    lives, times = state.lives(state.read(X, under_test), under_test), read_times(state, times)
    shape = (lives.size, 1 + len(state.causes), times.size)
    check_output(np.prod(shape, dtype=float))
    return np.asarray(lives.incidence(times[None])) if lives.size * times.size else np.zeros(shape)


@quiet
def percentile(
    state: State, X: Any, p: Any, cause: Any, conditional_after: Any, under_test: bool
) -> pd.Series:
    """Return the time at which each row's survival falls to ``p``."""
    level = as_numbers(p, "p")
    refuse("p", ~((level >= 0) & (level <= 1)), "not between 0 and 1", "B10 life is p=0.9.")
    if level.size != 1:
        raise ValueError("p: give one probability. For several, use estimate('life', at=[...]).")
    lives, causes = state.lives(state.read(X, under_test), under_test), labels.positions(cause, state.causes)
    ages = _ages(state, conditional_after, X, lives.size)
    target = np.log(np.exp(lives.log_cumulative_hazard(ages, causes)) - np.log(level))
    values = np.maximum(lives.life(target, causes) - ages, 0.0)
    return pd.Series(values[:, 0], index=row_labels(X, lives.size), name=float(level[0]))


def expectation(state: State, X: Any, cause: Any, under_test: bool) -> pd.Series:
    """Return each row's mean life."""
    rows, causes = state.read(X, under_test), labels.positions(cause, state.causes)
    state.caution("mean", rows, causes)
    return pd.Series(state.lives(rows, under_test).mean(causes)[:, 0], index=row_labels(X, rows.n_rows))


def risk(state: State, X: Any) -> Array:
    """Return minus the log of each row's typical life."""
    return -np.clip(state.lives(state.read(X)).log_typical_life()[:, 0], -700.0, 700.0)
