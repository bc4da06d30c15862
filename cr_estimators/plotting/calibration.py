"""Predicted risks against those that were observed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit, ndtri

from ..data import labels
from ..data.columns import as_times, whole_number
from ..data.sample import Sample
from ..exceptions import DataWarning, warn
from ..nonparametric.product_limit import RiskTable
from ..numerics import Array, group_rows, quiet
from ..results import predictions
from ..results.scoring import final_step
from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def _groups(risks: Array, units: Array, count: int) -> list[Array]:
    """Cut the rows into groups of about equally many units, by their risks; equal risks stay together."""
    cuts = np.quantile(risks, np.arange(1, count) / count, method="inverted_cdf", weights=units)
    return [rows for rows in group_rows(np.searchsorted(np.unique(cuts), risks)) if rows.size]


@quiet
def _observed(sample: Sample, shares: Array, time: float, causes: list[int]) -> Array:
    """Return the Aalen-Johansen incidence of the causes, with its 95% bounds."""
    table = RiskTable.of(
        sample.durations, shares[sample.events.codes] * sample.counts[:, None], sample.units, sample.entry
    )
    risk = min(sum(float(table.incidence(k)(np.array(time))) for k in causes), 1.0)
    error = np.sqrt(table.incidence_variance(causes)(np.array(time))) / (risk * (1 - risk))
    ends = expit(logit(risk) + ndtri([0.025, 0.975]) * error) if 0 < risk < 1 else [risk, risk]
    return np.array([risk, *ends])


def plot_calibration(
    model: Any,
    X: Any,
    y: Any,
    at: Any,
    cause: Any = None,
    *,
    n_groups: int | None = None,
    label: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot, for groups of like predicted risk, the observed risk against the predicted one.

    The observed risk is Aalen-Johansen's, with its 95% bounds. Use data that the model has not seen.

    Parameters
    ----------
    model : fitted fitter, or a pipeline or search that ends in one
    X, y
        As in ``fit``.
    at : float
        The time by which risks are taken.
    cause : label or list of labels, optional
        By default, failure from any cause.
    n_groups : int, optional
        By default, from 3 to 10, with some fifteen failures in each.
    label : str, optional
        For the legend.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitter, X = final_step(model, X)
    state, (sample, X) = fitter.state_, fitter.read_outcomes(X, y)
    if sample.upper is not None:
        raise ValueError("upper: this plot needs exact failure times, and these data have intervals.")
    time, causes = as_times(at, "at", state.time_unit), list(labels.positions(cause, state.causes))
    if time.size != 1:
        raise ValueError("at: give one time. For several, draw each on the same ax.")
    risks = predictions.incidence(state, X, time, under_test=True)[:, 1:, 0][:, causes].sum(axis=1)
    if X is not None and risks.size != len(sample):
        raise ValueError(f"X: {risks.size} rows, but y has {len(sample)}.")
    risks, patterns = np.broadcast_to(risks, len(sample)), sample.events.patterns
    # A masked failure is shared among its causes in proportion to how often each is seen alone.
    shares = patterns * (sample.totals()[1 : patterns.shape[1] + 1] + 1e-9)
    shares /= np.maximum(shares.sum(axis=1, keepdims=True), 1e-300)
    failures = shares[sample.events.codes][:, causes].sum(axis=1) @ (
        sample.counts * (sample.durations <= time[0])
    )
    count = int(np.clip(failures // 15, 3, 10)) if n_groups is None else whole_number(n_groups, "n_groups")
    groups = _groups(risks, sample.units, count)
    predicted = np.array([np.average(risks[rows], weights=sample.units[rows]) for rows in groups])
    seen, lower, upper = np.array(
        [_observed(sample.take(rows), shares, time[0], causes) for rows in groups]
    ).T
    last = [rows[sample.durations[rows] == sample.durations[rows].max()] for rows in groups]
    if short := sum(sample.durations[r[0]] < time[0] and not sample.events.codes[r].all() for r in last):
        text = (
            f"at: {short} of the {len(groups)} groups are not followed until {time[0]:g}, so their observed "
            "risk is too low."
        )
        warn(f"{text} Take an earlier time.", DataWarning)

    if sample.cluster is not None or (sample.counts % 1).any():
        text = "y: the bars take the units as independent and the weights as counts, which these are not"
        warn(f"{text}. Judge by the points alone.", DataWarning)

    ax = style.axes(ax)
    position, reach = len(ax.containers), min(1.0, 1.05 * max(upper.max(), predicted.max(), 1e-3))
    if not position:
        ax.axline((0, 0), slope=1, label="perfect calibration", **style.GUIDE)
    colour, marker = style.pick(style.GROUPS, position), style.pick(style.MARKERS, position)
    errors = np.maximum([seen - lower, upper - seen], 0.0)
    ax.errorbar(
        predicted,
        seen,
        errors,
        color=colour,
        marker=marker,
        markersize=4,
        linewidth=1,
        label=label or "groups, with 95% bounds",
    )
    reach = max(reach, ax.get_xlim()[1]) if position else reach
    ax.set(xlim=(0, reach), ylim=(0, reach))
    named = "failure" if cause is None else " or ".join(style.literal(state.causes[k]) for k in causes)
    what = f"risk of {'cause ' * (cause is not None and named[0].isdigit())}{named} by {time[0]:g}"
    return style.finish(ax, f"predicted {what}", f"observed {what}")
