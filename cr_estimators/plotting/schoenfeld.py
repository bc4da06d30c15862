"""How an effect in Cox margins changes over time (Grambsch and Therneau 1994, Biometrika 81, 515-526)."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import ndtri

from ..data import labels
from ..numerics import Array, formatting
from ..results.confidence_levels import level_name, significance
from ..results.reports import wording
from ..states.cox_margins.cox_state import CoxState, Schoenfeld
from .figure import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The smooth is a natural cubic spline with at most so many knots, and with so many failures for each.
_KNOTS, _FAILURES_A_KNOT = 4, 3
# With more points than this, a vector file would be huge.
_MOST_VECTOR_POINTS = 5000


def _smooth(x: Array, y: Array, weights: Array, sampled: bool, grid: Array) -> tuple[Array, Array] | None:
    """Regress y on a spline in x; return the curve on a grid and its sandwich error, if x varies enough.

    The weights count units, unless they are ``sampled``.
    """
    count = min(_KNOTS, int((x.size if sampled else weights.sum()) // _FAILURES_A_KNOT))
    knots = np.unique(np.quantile(x, np.linspace(0, 1, count), method="nearest"))
    if knots.size < 2:
        return None
    basis = CubicSpline(knots, np.eye(knots.size), bc_type="natural")
    design, drawn = basis(x), basis(grid)
    inverse = np.linalg.inv((design.T * weights) @ design)
    heights = inverse @ (design.T * weights) @ y
    squares = weights ** (1 + sampled) * (y - design @ heights) ** 2
    covariance = inverse @ ((design.T * squares) @ design) @ inverse
    return drawn @ heights, np.sqrt(np.maximum(np.sum(drawn @ covariance * drawn, axis=1), 0.0))


def _columns(state: CoxState, found: Schoenfeld, term: Any) -> list[int]:
    """Return the columns that a term names: a whole term of the test, or one of its coefficients."""
    names = zip(found.groups, found.terms)
    wanted = str(term)
    return [
        j
        for j, (group, own) in enumerate(names)
        if wanted in (group, own, formatting.term(own, state.inputs))
        or group.startswith((f"C({wanted})", f"C({wanted},"))
    ]


def plot_schoenfeld(
    cox: Any, term: Any, cause: Any = None, *, transform: str = "km", ax: Axes | None = None
) -> Axes:
    """Plot a term's scaled Schoenfeld residuals against time, to check proportional hazards.

    The smooth curve estimates the log hazard ratio at each time. If hazards are proportional, it stays near
    the dashed line, which is the fitted constant. The legend gives the p-value of the term's test.

    Parameters
    ----------
    cox : fitted CopulaCoxFitter
        With independent causes.
    term : str
        A term of ``proportional_hazards_test``, which gets a curve for each of its coefficients, or one
        coefficient's term in ``params_``.
    cause : label or list of labels, optional
        By default, every cause that has the term.
    transform : {"km", "rank", "identity", "log"}, default "km"
        The scale of the time axis, and of the test. ``"km"`` spreads the failures evenly.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    cr_estimators.CopulaCoxFitter.proportional_hazards_test : The test that goes with this plot.

    Examples
    --------
    >>> from cr_estimators import CopulaCoxFitter, datasets
    >>> mice = datasets.load_mice()
    >>> cox = CopulaCoxFitter(censored_label=0).fit(mice["time"], mice["cause"], mice[["stress"]])
    >>> ax = plot_schoenfeld(cox, "stress", cause=2)
    """
    from .figure import ticks

    if not hasattr(type(cox), "state_") or not isinstance(state := cox.state_, CoxState):
        raise ValueError("cox: this plot checks a fitted CopulaCoxFitter.")
    p_values, alpha = cox.proportional_hazards_test(transform)["p_value"], significance(cox.alpha)
    residuals = {
        k: state.schoenfeld(k) for k in wording.cause_order(state, labels.positions(cause, state.causes))
    }
    curves = [(k, j) for k, found in residuals.items() for j in _columns(state, found, term)]
    if not curves:
        known = list(dict.fromkeys(group for found in residuals.values() for group in found.groups))
        raise ValueError(f"term: {term!r} is not among the terms with an effect, {known}.")
    ax, causes = layout.axes(ax, "Schoenfeld"), list(dict.fromkeys(k for k, _ in curves))
    one_each, any_smooth = len(curves) == len(causes), False
    for position, (k, j) in enumerate(curves):
        found, x = residuals[k], state.transformed_times(k, transform, residuals[k].times)
        colour = style.cause_colour(state, k) if one_each else style.pick(style.GROUPS, position)
        column = style.literal(formatting.term(found.terms[j], state.inputs))
        p = formatting.p_value(p_values.loc[(state.causes[k], found.groups[j])])
        name = style.joined(
            style.cause_name(state, k), column * (not one_each), f"p {p if '<' in p else f'= {p}'}"
        )
        look: dict[str, Any] = {"markersize": 3, "markerfacecolor": "none", "alpha": 0.5}
        look |= {"color": colour, "rasterized": x.size > _MOST_VECTOR_POINTS}
        ax.plot(found.times, found.scaled[:, j], style.pick(style.MARKERS, position), label=name, **look)
        ax.hlines(found.effects[j], found.times[0], found.times[-1], colour, "--", linewidth=1)
        shown = np.unique(np.linspace(0, x.size - 1, 200).round().astype(int))
        if smooth := _smooth(x, found.scaled[:, j], found.weights, state.clusters is not None, x[shown]):
            (curve, error), times, any_smooth = smooth, found.times[shown], True
            ax.plot(times, curve, color=colour, linewidth=2)
            reach = -ndtri(alpha / 2) * error
            ax.fill_between(times, curve - reach, curve + reach, **style.band(colour, len(curves)))
    if "fitted constant" not in ax.get_legend_handles_labels()[1]:
        ax.plot([], [], color="0.3", linestyle="--", linewidth=1, label="fitted constant")
        if any_smooth:
            ax.plot([], [], color="0.3", linewidth=2, label=f"smooth, with {level_name(alpha)} band")
    times = np.unique(np.concatenate([residuals[k].times for k in causes]))
    if transform != "identity" and times.size > 1:
        places = np.mean([state.transformed_times(k, transform, times) for k in causes], axis=0)
        ax.set_xscale("function", functions=ticks.straightening(times, places + 1e-9 * np.arange(times.size)))
        ax.set_xlim(*ax.xaxis.get_transform().inverted().transform(np.array([-0.03, 1.03])))
        spread = np.quantile(times, [0.5, 0.1, 0.9, 0.3, 0.7, 0.02, 0.98])
        ticks.place(
            ax.xaxis, ticks.Preferred(float(f"{time:.{digits}g}") for digits in (1, 2, 3) for time in spread)
        )
    scale = {"km": ", Kaplan-Meier scale", "identity": ""}.get(transform, f", {transform} scale")
    subject = column if one_each else style.literal(term)
    return layout.finish(ax, style.time_label(state) + scale, f"log hazard ratio of {subject}", beside=True)
