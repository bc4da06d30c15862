"""Curves over time, with their bands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, Protocol

import numpy as np
import pandas as pd

from ..data.columns import one_of
from ..data.time_varying.histories import changes_over_time
from ..exceptions import DataWarning, announce, collecting_notes, warn
from ..numerics import Array, formatting
from ..numerics.progress import shows_timer
from ..results.confidence_levels import level_name, significance
from ..results.diagnostics.scoring import final_step
from ..results.questions import ask
from ..results.reports import wording
from ..states import answers
from ..states.interface import HasState, Question, State
from . import at_risk
from .figure import layout, style
from .times import last_observed, plot_times, with_ends

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVES = ("survival", "incidence", "hazard", "cumulative_hazard")
# With fewer points than this in a cycle, the hazard's peaks are drawn where the grid happens to meet them.
_POINTS_OF_A_CYCLE = 4


class Bounds(Protocol):
    """A bootstrap or a posterior."""

    def estimate(self, quantity: str, X: Any, at: Any, cause: Any) -> pd.DataFrame:
        """Estimate a quantity, with bounds."""


def _steps(state: State, average: bool) -> Literal["post"] | None:
    """Say how points are joined. Steps between the few points of a mean curve would lag behind it."""
    return "post" if state.is_stepwise and not (average and state.needs_rows) else None


def _band(fitter: HasState, bounds: Bounds | None, question: Question) -> Array | None:
    """Return the band's edges, shape (2, curves, times), or None where no honest one is at hand."""
    state, size = fitter.state_, question.at.size
    if bounds is not None:
        flags = {"under_test": question.under_test and not state.is_stepwise, "average": question.average}
        causes = [state.causes[k] for k in question.causes]
        X = question.rows.frame() if question.rows.columns else None
        options: dict[str, Any] = {name: True for name in flags if flags[name]}
        options |= {} if question.weights is None else {"weights": question.weights}
        table = bounds.estimate(question.quantity, X, question.at, causes, **options)
        return table[["lower", "upper"]].to_numpy().T.reshape(2, -1, size)
    # The curve itself has given any warning about X.
    with collecting_notes():
        answer = state.estimate(question, significance(fitter.alpha))
    return None if answer.caveat else answer.values[1:].reshape(2, -1, size)


def _curves(
    state: State,
    quantity: str,
    X: Any,
    times: Array,
    cause: Any,
    under_test: bool,
    average: bool,
    weights: Any,
) -> tuple[Question, Array]:
    """Return the question for some curves, and the time at which each ends."""
    question = ask(state, quantity, X, times, cause, under_test, average, weights=weights)
    ends = last_observed(state, question)
    return replace(question, at=with_ends(question.at, ends)), ends


class _Curve(NamedTuple):
    """What is drawn for one row."""

    times: Array
    values: Array
    band: Array | None


def _computed(
    fitter: HasState, question: Question, ends: Array, ci_show: bool, bounds: Bounds | None
) -> dict[int, _Curve]:
    """Compute each row's curve up to its end. Those that end together are computed together."""
    found = {}
    with collecting_notes() as notes:
        for end in np.unique(ends[ends >= question.at[0]]):
            members, times = np.flatnonzero(ends == end), question.at[question.at <= end]
            part = replace(
                question, rows=question.rows if question.average else question.rows.take(members), at=times
            )
            values = answers.values(fitter.state_, part).reshape(-1, times.size)
            band = _band(fitter, bounds, part) if ci_show else None
            for j, row in enumerate(members.tolist()):
                found[row] = _Curve(times, values[j], None if band is None else band[:, j])
    announce(notes)
    return dict(sorted(found.items()))


def _top(ax: Axes) -> float:
    """Return the top of an axis of fractions failed. Where few fail, 1 would flatten the curves."""
    return 1.1 * ax.dataLim.y1 if 0 < ax.dataLim.y1 < 0.6 else 1.02


def _check_options(options: Mapping[str, Any], filled: bool = False) -> None:
    """Refuse, before anything is drawn, the options that matplotlib would not know either."""
    from matplotlib.collections import PolyCollection
    from matplotlib.lines import Line2D

    artist = PolyCollection if filled else Line2D
    known = ("data", "where", "interpolate") if filled else ("scalex", "scaley")
    if unknown := [name for name in options if name not in known and not hasattr(artist, f"set_{name}")]:
        raise ValueError(
            f"{', '.join(unknown)}: not an option of this plot. Choose its times with times=, and change the "
            "axes that it returns, as in ax.set(xscale='log', title='Survival'). For the figure's size, give "
            "your own axes as ax=."
        )


def _warn_of_unresolved_cycles(question: Question) -> None:
    """Warn where the times lie too far apart to follow the hazard through a cycle of stress."""
    cells = [
        cell for column in question.rows.columns.values() if changes_over_time(column) for cell in column
    ]
    period = min((getattr(cell, "period", None) or np.inf for cell in cells), default=np.inf)
    if question.at.size > 1 and np.median(np.diff(question.at)) * _POINTS_OF_A_CYCLE > period:
        warn(
            f"times: the stress repeats every {formatting.number(period)}, too often for this plot's times "
            "to follow, so the peaks that it shows are not the cycle's. Give times= that cover a few cycles "
            "closely, or use plot_cumulative_hazard.",
            DataWarning,
        )


@shows_timer
def plot_curve(
    fitter: HasState,
    quantity: str,
    X: Any,
    times: Any,
    cause: Any,
    *,
    ax: Axes | None = None,
    label: str | None = None,
    ci_show: bool = True,
    bounds: Bounds | None = None,
    under_test: bool = False,
    average: bool = False,
    weights: Any = None,
    at_risk_counts: bool = False,
    show_censors: bool = False,
    censor_styles: Mapping[str, Any] | None = None,
    loc: slice | None = None,
    **options: Any,
) -> Axes:
    """Draw one of the `CURVES` for each row of X, or for their mean."""
    _check_options(options)
    state = fitter.state_
    times = plot_times(state, X, times, under_test, average, quantity == "hazard")
    if loc is not None:
        times = pd.Series(times, times).loc[loc].to_numpy()
    question, ends = _curves(state, quantity, X, times, cause, under_test, average, weights)
    if quantity == "hazard":
        _warn_of_unresolved_cycles(question)
    curves = _computed(fitter, question, ends, ci_show, bounds)
    ax, step = layout.axes(ax, "curves"), None if quantity == "hazard" else _steps(state, average)
    names = style.RowNames([""]) if average else style.row_names(question.rows)
    named = style.cause_name(state, *question.causes) * (cause is not None)
    # Before "alone", a letter is plainly a cause, but a number is not.
    chosen = [state.causes[k] for k in wording.cause_order(state, question.causes)]
    listed = style.literal(formatting.listing(chosen)) if isinstance(chosen[0], str) else named
    acting = f"{listed} alone" if named and quantity != "incidence" else ""
    colour = None
    if named and len(question.causes) == len(ends) == 1 and label is None:
        colour, acting = style.cause_colour(state, question.causes[0]), acting or named
    unnamed = "average" if average else "system" if len(state.causes) > 1 else "estimate"
    for row, curve in curves.items():
        where = names.entries[row]
        if label is None:
            name = style.joined(acting * (not names.title), where)
        else:
            name = style.joined(label, where * (len(ends) > 1))
        look: dict[str, Any] = {"drawstyle": "steps-post" if step else "default"}
        look |= style.next_line(ax, options, colour)
        ax.plot(curve.times, curve.values, label=name or unnamed, **look)
        if curve.band is not None:
            ax.fill_between(
                curve.times, curve.band[0], curve.band[1], step=step, **style.band(look["color"], len(curves))
            )
            layout.page(ax).bands = f" ({level_name(significance(fitter.alpha))} band)"
        if at_risk_counts or show_censors:
            units = at_risk.units_of(state, None if average else question.rows, row)
            layout.page(ax).at_risk += [at_risk.Counted(name, look["color"], units)] * bool(at_risk_counts)
        if show_censors:
            marks = {"color": look["color"]} | dict(censor_styles or {})
            at_risk.mark_censored(ax, units, curve.times, curve.values, bool(step), marks)
    if quantity == "survival":
        # Where few fail, the whole range would show only a flat line.
        lost = 1 - ax.dataLim.y0
        ax.set_ylim((1 - 1.1 * lost, 1 + 0.02 * lost) if 0 < lost < 0.2 else (0, 1.02))
    if quantity == "incidence":
        y = "cumulative incidence" + f" of {named}" * bool(named)
    else:
        y = style.joined(quantity.replace("_", " "), acting * (label is not None or bool(names.title)))
    return at_risk.finish(ax, style.time_label(state), y + layout.page(ax).bands, names.title)


@shows_timer
def plot_incidence(
    fitter: HasState,
    X: Any,
    times: Any,
    *,
    ax: Axes | None = None,
    ci_show: bool = True,
    bounds: Bounds | None = None,
    under_test: bool = False,
    average: bool = False,
    weights: Any = None,
    at_risk_counts: bool = False,
    **options: Any,
) -> Axes:
    """Stack the incidences; the band on each edge is that of the causes below it together."""
    _check_options(options, filled=True)
    state = fitter.state_
    times = plot_times(state, X, times, under_test, average)
    question, ends = _curves(state, "incidence", X, times, None, under_test, average, weights)
    if len(ends) > 1:
        raise ValueError(
            f"X: incidences are stacked for one row at a time, and it has {len(ends)}. For a curve of each "
            "row give cause=, and for their mean average=True."
        )
    order, times, step = wording.cause_order(state), question.at, _steps(state, average)
    stacks = [replace(question, causes=tuple(sorted(order[: j + 1]))) for j in range(len(order))]
    with collecting_notes() as notes:
        edges = [0 * times, *(answers.values(state, stack) for stack in stacks)]
    announce(notes)
    ax, prefix = layout.axes(ax, "curves"), options.pop("label", None)
    for j, (k, stack) in enumerate(zip(order, stacks)):
        colour = style.cause_colour(state, k)
        name = style.joined(prefix, style.cause_name(state, k)) or "failed"
        look: dict[str, Any] = {"facecolor": (colour, 0.45), "edgecolor": (colour, 0.8), "linewidth": 0}
        look |= {"hatch": style.pick(style.HATCHES, j)} | options
        ax.fill_between(times, edges[j], edges[j + 1], label=name, step=step, **look)
        ax.plot(times, edges[j + 1], color=colour, drawstyle="steps-post" if step else "default")
        if ci_show and (band := _band(fitter, bounds, stack)) is not None:
            name = f"{level_name(significance(fitter.alpha))} band of each edge" * (k == order[-1])
            look = {"facecolor": ("0.2", 0.12), "edgecolor": ("0.2", 0.5), "linestyle": ":"}
            ax.fill_between(times, band[0, 0], band[1, 0], step=step, label=name or None, **look)
    ax.set_ylim(0, _top(ax))
    if at_risk_counts:
        units = at_risk.units_of(state, None if average else question.rows, 0)
        layout.page(ax).at_risk.append(at_risk.Counted("", style.SYSTEM, units))
    where = "" if average else style.row_name(question.rows)
    return at_risk.finish(ax, style.time_label(state), "cumulative incidence", where)


def plot_overlay(
    fitters: Any,
    X: Any = None,
    times: Any = None,
    cause: Any = None,
    *,
    quantity: str = "survival",
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Lay the curves of several fits over each other, such as a parametric and a nonparametric one.

    Parameters
    ----------
    fitters : list or dict of fitted fitters
        A dict's keys label the curves. Only the first gets a band. A pipeline that ends in a fitter will do.
    X, times, cause, **options
        As in ``plot_survival_function``. By default all the curves end where the first step curve does or,
        if there is none, where the longest does. With ``average=True`` and a cohort as X, a regression's mean
        curve lies over the cohort's own.
    quantity : {"survival", "incidence", "hazard", "cumulative_hazard"}, default "survival"
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    cr_estimators.CopulaCompetingRiskFitter.plot_survival_function : The curves of one fit.

    Examples
    --------
    >>> from cr_estimators import CopulaCompetingRiskFitter, CopulaGraphicFitter, datasets
    >>> data = datasets.load_electrodes()
    >>> model = CopulaCompetingRiskFitter().fit(data["time"], data["cause"])
    >>> curves = CopulaGraphicFitter(tau=0).fit(data["time"], data["cause"])
    >>> ax = plot_overlay({"Weibull": model, "Kaplan-Meier": curves})
    """
    one_of(quantity, "quantity", CURVES)
    named = fitters.items() if isinstance(fitters, Mapping) else [(None, model) for model in fitters]
    models = [(name, *final_step(model, X)) for name, model in named]
    if not models:
        raise ValueError("fitters: it is empty.")
    flags = options.get("under_test", False), options.get("average", False), quantity == "hazard"
    grids = [plot_times(fitter.state_, rows, times, *flags) for _, fitter, rows in models]
    stepwise = [grid[-1] for (_, fitter, _), grid in zip(models, grids) if fitter.state_.is_stepwise]
    ax, end = layout.axes(ax, "curves"), min(stepwise) if stepwise else max(grid[-1] for grid in grids)
    for position, ((name, fitter, rows), grid) in enumerate(zip(models, grids)):
        if times is None:
            inner = grid[grid < end] if fitter.state_.is_stepwise else np.linspace(0.0, end, grid.size + 1)
            grid = np.unique([0.0, *inner, end])
        look: dict[str, Any] = {"ci_show": position == 0} | options
        look["at_risk_counts"] = look.get("at_risk_counts", False) and position == 0
        label = style.literal(type(fitter).__name__ if name is None else name)
        plot_curve(fitter, quantity, rows, grid, cause, ax=ax, label=label, **look)
    return ax
