"""Plots of a parametric fit's residuals, which pool all the stress levels."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..data import labels
from ..inference.goodness_of_fit.statistics import residual_curve, residuals
from ..numerics import quiet
from ..results.reports import wording
from ..states.interface import HasState
from .figure import layout, style
from .plotting_positions import midpoints, parametric_state

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@quiet
def _residual_plot(fitter: HasState, cause: Any, ax: Axes | None, quantiles: bool) -> Axes:
    fitted, ax = parametric_state(fitter), layout.axes(ax, "qq" if quantiles else "pp")
    if fitted.data.upper is not None:
        raise ValueError("upper: this plot needs exact failure times. For intervals use plot_probability.")
    parts = residuals(fitted.likelihood, fitted.fit.x[None])
    chosen = [-1] if cause is None else wording.cause_order(fitted, labels.positions(cause, fitted.causes))
    reach = 1.0
    for position, k in enumerate(chosen):
        curve = residual_curve(*parts[k + 1], fitted.likelihood.data.units)
        hazards, survival = curve.hazards[0], curve.survival[0]
        steps, observed = midpoints(survival)
        x, y = (-np.log1p(-observed), hazards[steps]) if quantiles else (observed, -np.expm1(-hazards[steps]))
        look: dict[str, Any] = {
            "color": style.SYSTEM if k < 0 else style.cause_colour(fitted, k),
            "markersize": 4,
            "markerfacecolor": "none",
        }
        ax.plot(
            x,
            y,
            style.pick(style.MARKERS, position),
            label="system" if k < 0 and len(fitted.causes) > 1 else style.cause_name(fitted, k) or "failures",
            **look,
        )
        reach = max(reach, x.max(), y.max())
    ax.plot([0, reach], [0, reach], label="perfect fit", **style.GUIDE)
    if quantiles:
        return layout.finish(ax, "unit exponential quantile", "fitted cumulative hazard at failure")
    return layout.finish(ax, "observed fraction failed", "fitted fraction failed")


def plot_pp(fitter: HasState, cause: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot fitted against observed probabilities, pooling all stress levels and allowing for censoring.

    Points near the diagonal support the model.

    Parameters
    ----------
    fitter : fitted parametric fitter
    cause : label or list of labels, optional
        Check these causes' own hazards. By default, the system.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_qq : The same check, on a scale that shows the tail.
    plot_probability : A check of each level by itself.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, datasets
    >>> data = datasets.load_electrodes()
    >>> model = CopulaCompetingRiskFitter().fit(data["time"], data["cause"])
    >>> ax = plot_pp(model, cause=["D", "E"])
    """
    return _residual_plot(fitter, cause, ax, quantiles=False)


def plot_qq(fitter: HasState, cause: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot the Cox-Snell residuals against the quantiles that they have if the model is right.

    Points near the diagonal support the model. Late failures stand out more than in `plot_pp`.

    Parameters
    ----------
    fitter, cause, ax
        As in `plot_pp`.

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_pp : The same check, on the scale of probability.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, datasets
    >>> data = datasets.load_electrodes()
    >>> model = CopulaCompetingRiskFitter().fit(data["time"], data["cause"])
    >>> ax = plot_qq(model)
    """
    return _residual_plot(fitter, cause, ax, quantiles=True)
