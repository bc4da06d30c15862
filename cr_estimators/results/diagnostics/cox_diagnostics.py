"""The tables that check a Cox fit: Schoenfeld residuals, and the test of proportional hazards."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from ...exceptions import IdentifiabilityWarning, warn
from ...inference.proportional_hazards import score_tests
from ...states.cox_margins.cox_state import CoxState

GLOBAL = "global"


def schoenfeld_table(state: CoxState, index: pd.Index | None) -> pd.DataFrame:
    """Return a row for each failure, in order of time and under its label in the user's ``index``."""
    found = [state.schoenfeld(k) for k in range(len(state.causes))]
    rows, times = (np.concatenate([getattr(each, name) for each in found]) for name in ("rows", "times"))
    values, row, column = np.zeros((rows.size, len(state.model.keys))), 0, 0
    for each in found:
        height, width = each.residuals.shape
        values[row : row + height, column : column + width] = each.residuals
        row, column = row + height, column + width
    order = np.lexsort([rows, times])
    rows = rows[order] if state.data.positions is None else state.data.positions[rows[order]]
    return pd.DataFrame(
        values[order], pd.Index(rows) if index is None else index[rows], state.parameters().index
    )


def proportional_hazards_table(state: CoxState, transform: str) -> pd.DataFrame:
    """Test each term of each cause, and all of a cause's terms together."""
    keys, results = [], []
    for k, (cause, effects) in enumerate(zip(state.causes, state.model.effects)):
        risk_sets, own = state.risk_sets(k), state.grid.jumps[k]
        if not (spans := effects.spans()):
            continue
        g, deaths = state.transformed_times(k, transform, state.grid.times[own]), state.grid.failures[k, own]
        g = g - np.average(g, weights=deaths) if np.ptp(g) else 0 * g
        g = g / (np.sqrt(np.average(g**2, weights=deaths)) or 1.0)
        groups = [*spans.values(), np.eye(effects.whitening.shape[1])]
        results += score_tests(risk_sets, g, groups, state.likelihood.terms.rows, state.clusters)
        keys += [(cause, f"`{term}`" if term == GLOBAL else term) for term in spans] + [(cause, GLOBAL)]
    if not keys:
        raise ValueError("This model has no estimated effects, so there are no hazard ratios to test.")
    statistic, df = map(np.array, zip(*results))
    if untested := [key for key, count in zip(keys, df) if not count]:
        warn(
            f"The data say nothing of how the effects {untested[:8]} change over time, so their tests are "
            "NaN. An infinite effect does this, and so does a cause whose failures are all at one time.",
            IdentifiabilityWarning,
        )
    table = {"statistic": statistic, "df": df, "p_value": chdtrc(df, statistic)}
    return pd.DataFrame(table, pd.MultiIndex.from_tuples(keys, names=["cause", "term"]))
