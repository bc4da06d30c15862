"""Residuals of any fit, from each row's cumulative cause-specific hazards."""

from __future__ import annotations

import numpy as np
import pandas as pd

from ...data.columns import one_of, refuse
from ...numerics import quiet
from ...numerics.progress import shows_timer
from ...states.interface import State


@shows_timer
def residuals(state: State, kind: str, index: pd.Index | None) -> pd.DataFrame:
    """Return the residuals of the fitted rows, under their labels in the user's ``index``."""
    table, positions = _by_position(state, kind), state.data.positions
    rows = table.index if positions is None else pd.Index(positions)
    return table.set_axis(rows if index is None else index[rows])


@quiet
def _by_position(state: State, kind: str) -> pd.DataFrame:
    sample = state.data
    one_of(kind, "kind", ("martingale", "cox-snell", "deviance", "score"))
    if sample.upper is not None:
        refuse(
            "upper",
            ~np.isnan(sample.upper),
            "an interval",
            "Residuals need exact times; use goodness_of_fit().",
        )
    if kind == "score":
        return state.scores()
    entry = np.zeros(len(sample)) if sample.entry is None else sample.entry
    times = np.column_stack([entry, sample.durations, sample.durations * (1 - 1e-4)])
    at_entry, at_exit, just_before = state.cause_specific_hazards(times).T
    # A unit that is there from the start also meets a step at time 0.
    expected = at_exit - np.where(entry[:, None] > 0, at_entry, 0.0)
    # A masked failure is shared among its causes by their hazards.
    allowed = sample.events.patterns[sample.events.codes]
    rates = allowed * (np.maximum(at_exit - just_before, 0.0) + 1e-300)
    observed = np.nan_to_num(rates / rates.sum(axis=1, keepdims=True))
    values = expected if kind == "cox-snell" else observed - expected
    if kind == "deviance":
        # A failure at time 0 has met no hazard, and gets the least that any failure has.
        least = expected[(observed > 0) & (expected > 0)].min(initial=1.0)
        surprise = np.where(observed > 0, observed * np.log(observed / np.maximum(expected, least)), 0.0)
        values = np.sign(values) * np.sqrt(2 * np.maximum(surprise - values, 0.0))
    return pd.DataFrame(values, columns=pd.Index(state.causes, dtype=object, name="cause"))
