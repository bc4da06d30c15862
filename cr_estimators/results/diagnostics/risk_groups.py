"""Calibration: units are grouped by their predicted risk, and each group's observed risk is estimated."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit, logit, ndtri

from ...data import labels
from ...data.columns import as_times, whole_number
from ...data.covariates import split_columns
from ...data.sample import Sample
from ...exceptions import DataWarning, warn
from ...nonparametric import scores
from ...nonparametric.product_limit import RiskTable
from ...numerics import Array, group_rows
from .scoring import censoring_weights, final_step, held_out_incidence

_ALPHA = 0.05
_FAILURES_A_GROUP = 15


class RiskGroups(NamedTuple):
    """Each group's mean predicted risk, and its observed risk with 95% bounds."""

    predicted: Array
    observed: Array
    lower: Array
    upper: Array
    time: float
    #: The labels of the causes whose risk it is.
    causes: list[Any]


def _by_risk(risks: Array, units: Array, count: int) -> list[Array]:
    """Cut the rows into groups of about equally many units; equal risks stay together."""
    cuts = np.quantile(risks, np.arange(1, count) / count, method="inverted_cdf", weights=units)
    return [rows for rows in group_rows(np.searchsorted(np.unique(cuts), risks)) if rows.size]


def _with_bounds(risk: float, variance: float, size: float) -> list[float]:
    """Add logit-Wald bounds, or Clopper and Pearson's where none or all of ``size`` units failed."""
    if 1e-12 < risk < 1 - 1e-12:
        spread = ndtri([_ALPHA / 2, 1 - _ALPHA / 2]) * np.sqrt(variance) / (risk * (1 - risk))
        return [risk, *expit(logit(risk) + spread)]
    edge = (_ALPHA / 2) ** (1 / max(size, 1.0))
    return [0.0, 0.0, 1 - edge] if risk < 0.5 else [1.0, edge, 1.0]


def _aalen_johansen(group: Sample, shares: Array, time: Array, causes: list[int], size: float) -> list[float]:
    table = RiskTable.of(group.durations, shares[group.events.codes] * group.counts[:, None], group.counts)
    risk = sum(table.incidence(k)(time)[0] for k in causes)
    return _with_bounds(risk, table.incidence_variance(causes)(time)[0], size)


def _weighted_share(failed: Array, inverse: Array, counts: Array, size: float) -> list[float]:
    """Return the share that failed, with each unit weighted for censoring."""
    total = max(float(counts @ inverse), 1e-300)
    risk = counts @ (inverse * failed) / total
    return _with_bounds(risk, counts @ (inverse * (failed - risk)) ** 2 / total**2, size)


def risk_groups(model: Any, X: Any, y: Any, at: Any, cause: Any, n_groups: int | None) -> RiskGroups:
    """Set predicted risks by a time against observed ones. Under delayed entry both count from entry."""
    fitter, rows = final_step(model, X)
    state, (sample, rows) = fitter.state_, fitter.read_outcomes(rows, y)
    if sample.upper is not None:
        raise ValueError("upper: this plot needs exact failure times, and these data have intervals.")
    time, causes = as_times(at, "at", state.time_unit), list(labels.positions(cause, state.causes))
    if time.size != 1:
        raise ValueError("at: give one time. For several, draw each on the same ax.")
    risks = held_out_incidence(state, sample, rows, time)[:, 1:, 0][:, causes].sum(axis=1)
    columns = {} if X is None or y is None else split_columns(X)[0]
    weights = censoring_weights(sample, sample, time, columns, state, rows)
    units, risks = sample.unpacked(), risks[sample.unpacked_rows()]
    alike = weights.pooled and sample.entry is None
    kept = np.flatnonzero((weights.eligible[:, 0] | alike) & (units.counts > 0))
    if not kept.size:
        raise ValueError(
            f"at: no unit was under observation at {time[0]:g}. Take a time inside the follow-up."
        )
    failed, inverse, counts = scores.failed_by(units, time, causes)[:, 0], weights.inverse[:, 0], units.counts
    if not failed[kept].any():
        age = "" if sample.entry is None else " With delayed entry it is an age, not a time since entry."
        warn(f"at: no unit had failed by {time[0]:g}, so there is nothing to judge.{age}", DataWarning)
    if n_groups is None:
        n_groups = int(np.clip(failed[kept] @ counts[kept] // _FAILURES_A_GROUP, 3, 10))
    groups = [kept[g] for g in _by_risk(risks[kept], counts[kept], whole_number(n_groups, "n_groups"))]
    known, shares = counts * (inverse > 0), scores.cause_shares(sample)
    observed = [
        _aalen_johansen(units.take(g), shares, time, causes, known[g].sum())
        if alike
        else _weighted_share(failed[g], inverse[g], counts[g], known[g].sum())
        for g in groups
    ]
    last = [g[units.durations[g] == units.durations[g].max()] for g in groups]
    if short := sum(units.durations[g[0]] < time[0] and not units.events.codes[g].all() for g in last):
        warn(
            f"at: {short} of the {len(groups)} groups are not followed until {time[0]:g}, so their observed "
            "risk is not known. Take an earlier time.",
            DataWarning,
        )
    if sample.cluster is not None or (sample.counts % 1).any():
        text = "y: the bars take the units as independent and the weights as counts, which these are not"
        warn(f"{text}. Judge by the points alone.", DataWarning)
    predicted = np.array([np.average(risks[g], weights=counts[g]) for g in groups])
    seen, lower, upper = np.array(observed).T
    return RiskGroups(predicted, seen, lower, upper, float(time[0]), [state.causes[k] for k in causes])
