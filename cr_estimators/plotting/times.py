"""The times over which curves are drawn. By default a curve goes no further than the data."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..data.columns import as_times
from ..data.covariates import Covariates
from ..data.time_varying.histories import changes_over_time
from ..exceptions import collecting_notes
from ..numerics import Array, quiet
from ..states.interface import Question, State
from ..states.parametric_state import ParametricState
from ..stress import Levels, Linear
from .plotting_positions import own_lives

# A mean curve costs its rows times its times, so it gets few.
_TIMES_OF_A_MEAN = 31
# The band of a step curve's hazard rate costs a pass over the data for each time.
_TIMES_OF_A_HAZARD = 401


def _numbers(column: Any) -> Array:
    """Return the numbers that a column holds, in its histories too."""
    if isinstance(column, pd.Categorical):
        return np.zeros(0)
    if changes_over_time(column):
        column = [
            v for cell in set(column) for v in getattr(cell, "values", [cell]) if not isinstance(v, str)
        ]
    return np.asarray(column, dtype=float)


def _is_extrapolated(fitted: ParametricState, rows: Covariates, under_test: bool) -> bool:
    """Tell whether an acceleration law carries the test over to a stress at which it did not run."""
    spec = fitted.specification
    if spec.settings.steps.change_times:
        return not under_test
    for name in {name for design in spec.designs for name in design.scale.regression.design.laws}:
        tested, asked = _numbers(fitted.data.covariates.columns[name]), _numbers(rows.columns[name])
        if tested.size and asked.size and (asked.min() < tested.min() or asked.max() > tested.max()):
            return True
    return False


@quiet
def _end_of_data(fitted: ParametricState, rows: Covariates | None, under_test: bool) -> float:
    """Return the last observation or, at an untested stress, the oldest unit's equivalent age there."""
    sample, last = fitted.sample, fitted.data_outline.last_time
    if sample is None:
        # Without the rows, the tested range is unknown. A physical law is there to be extrapolated.
        physical = any(not isinstance(law, Linear | Levels) for law in fitted.specification.laws.values())
        return np.inf if physical or fitted.specification.settings.steps.change_times else last
    if rows is None and not fitted.specification.settings.steps.change_times:
        return last
    rows = fitted.read(None, under_test) if rows is None else rows
    if not _is_extrapolated(fitted, rows, under_test):
        return last
    reached = np.nanmax(own_lives(fitted, sample).log_cumulative_hazard(sample.ends[:, None]))
    ages = fitted.lives(rows, under_test).life(np.array([[reached]]))
    return float(ages.max()) if np.isfinite(ages).all() and ages.max() > 0 else last


def plot_times(
    state: State, X: Any, times: Any, under_test: bool, average: bool = False, hazard: bool = False
) -> Array:
    """Choose the times: a step curve's own jumps, or an even grid until most have failed or the data end."""
    if times is not None:
        return np.sort(as_times(times, "times", state.time_unit))
    with collecting_notes():  # the curves themselves give any warning about X
        rows = None if X is None and not state.needs_rows else state.read(X, under_test)
        mean = average and state.needs_rows
        grid = state.timeline() if mean and state.outline is not None else state.plot_times(rows, under_test)
        if isinstance(state, ParametricState) and state.outline is not None and not mean:
            grid = grid * min(1.0, _end_of_data(state, rows, under_test) / grid[-1])
    if not (mean or (hazard and grid.size > _TIMES_OF_A_HAZARD)):
        return grid
    shares = np.linspace(0, 1, _TIMES_OF_A_MEAN if mean else _TIMES_OF_A_HAZARD // 2)
    return np.union1d(shares * grid[-1], np.quantile(grid, shares, method="lower"))


def last_observed(state: State, question: Question) -> Array:
    """Return the time at which each curve ends; it is infinite for a parametric one."""
    with collecting_notes():
        ends = state.follow_up(question.rows, question.causes)
    return ends.min(keepdims=True) if question.average else ends


def with_ends(times: Array, ends: Array) -> Array:
    """Add to the times each curve's end, if they run past it, and drop those that no curve reaches."""
    if (ends < times[0]).all():
        raise ValueError("times: all of them lie after the last observation, where this curve is unknown.")
    inner = ends[(ends >= times[0]) & (ends < times[-1])]
    return np.union1d(times[times <= ends.max()], inner) if inner.size else times
