"""Predicted risks against those that were observed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..numerics import formatting
from ..results.diagnostics.risk_groups import risk_groups
from ..results.diagnostics.scoring import final_step
from ..results.reports import wording
from .figure import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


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
    """Plot, for groups of similar predicted risk, the observed risk against the predicted one.

    Groups near the diagonal are predicted well. Use data that the model has not seen. The observed risk
    allows for censoring, and has 95% bounds. Under delayed entry, both risks count from each unit's entry.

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

    See Also
    --------
    cr_estimators.compare : Ranks models by their Brier score.
    sklearn.calibration.CalibrationDisplay : The same plot for a classifier.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, datasets, make_target
    >>> mice = datasets.load_mice()
    >>> X, y = mice[["stress"]], make_target(mice["time"], mice["cause"])
    >>> model = CopulaCompetingRiskFitter(censored_label=0).fit(X[::2], y[::2])
    >>> ax = plot_calibration(model, X[1::2], y[1::2], at=500)
    """
    groups, state = risk_groups(model, X, y, at, cause, n_groups), final_step(model, X)[0].state_
    predicted, seen, lower, upper = groups.predicted, groups.observed, groups.lower, groups.upper
    ax = layout.axes(ax, "calibration")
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
    named = wording.cause_names(state, map(state.causes.index, groups.causes), "or") * (cause is not None)
    time = formatting.with_unit(formatting.number(groups.time), wording.time_unit(state))
    what = style.literal(f"risk of {named or 'failure'} by {time}")
    return layout.finish(ax, f"predicted {what}", f"observed {what}")
