"""The ``predict_*`` results of any state, in lifelines' and hazardous's shapes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from ..data import labels
from ..data.columns import as_numbers, as_times, refuse
from ..data.covariates import row_labels
from ..exceptions import IdentifiabilityWarning, collecting_notes, warn
from ..model.derived_lives import Remaining
from ..model.lives import Causes, LifeDistributions
from ..numerics import Array, formatting, quiet
from ..numerics.progress import shows_timer
from ..states.interface import State
from .questions import check_output, warn_if_before_entry, with_ages

# The longest time in a second sample often passes that of the first by a little, and then few units are left.
# So a prediction warns only beyond this multiple of the last observation, and with this much survival there.
_WELL_PAST, _STILL_WORKING = 1.1, 0.05


def read_times(state: State, times: Any) -> Array:
    """Read the times of a prediction; by default, the timeline."""
    return state.timeline() if times is None else as_times(times, "times", state.time_unit)


def _may_pass_end(times: Any, conditional_after: Any) -> bool:
    """Tell whether times may pass the follow-up. The default ones end with it, unless an age is added."""
    return times is not None or conditional_after is not None


def _warn_if_past_follow_up(
    lives: LifeDistributions, ends: Array, latest: Array | float, causes: Causes
) -> None:
    """Warn of step curves that are read well past their last observation, while units still survive."""
    past = latest > ends * _WELL_PAST
    if past.any():
        past &= np.exp(-np.exp(lives.log_cumulative_hazard(ends[:, None], causes)[:, 0])) > _STILL_WORKING
    if past.any():
        warn(
            f"times: {past.sum()} of the {past.size} curves are read past their last observation, the "
            f"earliest at {formatting.number(ends[past].min())}. The data say nothing of later times, so the "
            "curves are held level there. Ask about earlier times, or fit a parametric model.",
            IdentifiabilityWarning,
        )


def _lives(
    state: State,
    X: Any,
    conditional_after: Any,
    under_test: bool,
    cumulative: bool = True,
    times: Array | None = None,
    causes: Causes = None,
) -> LifeDistributions:
    """Return the lives of X's rows, and warn if they are to be read where no unit was observed."""
    rows, ages = with_ages(state, state.read(X, under_test), conditional_after, X)
    lives = state.lives(rows, under_test)
    if cumulative:
        warn_if_before_entry(state, rows, ages)
    if state.is_stepwise and times is not None and rows.n_rows:
        latest = times.max(initial=0.0) + (0.0 if ages is None else ages)
        with collecting_notes():  # those about X have just been given
            ends = state.follow_up(rows, causes)
        _warn_if_past_follow_up(lives, ends, latest, causes)
    return lives if ages is None else Remaining(lives, ages[:, None])


def _acting(state: State, quantity: str, X: Any, cause: Any, under_test: bool) -> tuple[int, ...]:
    """Read the causes that act, and let the state warn if the quantity is not what its name says."""
    causes = labels.positions(cause, state.causes)
    if state.is_stepwise and (cause is not None or quantity == "mean"):
        with collecting_notes():  # those about X come with the lives
            rows = state.read(X, under_test)
        state.caution(quantity, rows, causes)
    return causes


def _checked(values: Array) -> Array:
    if np.isnan(values).any():
        warn(
            "Some predictions are NaN: no unit survives to the age that they assume.", IdentifiabilityWarning
        )
    return values


@quiet
@shows_timer
def curve(
    state: State, kind: str, X: Any, times: Any, cause: Any, conditional_after: Any, under_test: bool
) -> pd.DataFrame:
    """Return ``"survival"``, ``"hazard"`` or ``"cumulative_hazard"``, as times by rows of X."""
    causes, may_pass = _acting(state, kind, X, cause, under_test), _may_pass_end(times, conditional_after)
    times = read_times(state, times)
    lives = _lives(
        state, X, conditional_after, under_test, kind != "hazard", times if may_pass else None, causes
    )
    check_output(lives.size * times.size)
    values = np.exp(
        (lives.log_hazard if kind == "hazard" else lives.log_cumulative_hazard)(times[None], causes)
    )
    values = _checked(np.exp(-values) if kind == "survival" else values)
    values = np.array(np.broadcast_to(values, (lives.size, times.size)).T)
    return pd.DataFrame(values, index=pd.Index(times, name="timeline"), columns=row_labels(X, lives.size))


@shows_timer
def incidence(state: State, X: Any, times: Any, under_test: bool, conditional_after: Any = None) -> Array:
    """Return survival and each cause's incidence, shape (rows, 1 + causes, times)."""
    may_pass, times = _may_pass_end(times, conditional_after), read_times(state, times)
    lives = _lives(state, X, conditional_after, under_test, times=times if may_pass else None)
    shape = (lives.size, 1 + len(state.causes), times.size)
    check_output(np.prod(shape, dtype=float))
    return _checked(np.asarray(lives.incidence(times[None]))) if lives.size * times.size else np.zeros(shape)


@quiet
@shows_timer
def percentile(
    state: State, X: Any, p: Any, cause: Any, conditional_after: Any, under_test: bool
) -> pd.Series:
    """Return the time at which each row's survival falls to ``p``."""
    level = as_numbers(p, "p")
    refuse("p", ~((level >= 0) & (level <= 1)), "not between 0 and 1", "B10 life is p=0.9.")
    if level.size != 1:
        raise ValueError("p: give one probability. For several, use estimate('life', at=[...]).")
    lives = _lives(state, X, conditional_after, under_test)
    values = lives.life(np.log(-np.log(level))[None], _acting(state, "life", X, cause, under_test))
    return pd.Series(_checked(values[:, 0]), index=row_labels(X, lives.size), name=float(level[0]))


@shows_timer
def expectation(state: State, X: Any, cause: Any, conditional_after: Any, under_test: bool) -> pd.Series:
    """Return each row's mean life."""
    lives, causes = (
        _lives(state, X, conditional_after, under_test),
        _acting(state, "mean", X, cause, under_test),
    )
    return pd.Series(_checked(lives.mean(causes)[:, 0]), index=row_labels(X, lives.size))


@quiet
@shows_timer
def risk(state: State, X: Any, cause: Any, conditional_after: Any) -> Array:
    """Return minus the log of each row's typical life, or a cause's incidence by the end of the data."""
    lives = _lives(state, X, conditional_after, under_test=False, cumulative=False)
    if cause is not None:
        end = np.array([[np.inf if state.outline is None else state.outline.last_time]])
        return _checked(
            lives.incidence(end)[:, 1:, 0][:, list(labels.positions(cause, state.causes))].sum(axis=1)
        )
    typical = (
        np.log(lives.mean())
        if state.is_stepwise and conditional_after is not None
        else lives.log_typical_life()
    )
    return -np.clip(_checked(typical[:, 0]), -700.0, 700.0)
