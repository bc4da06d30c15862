"""Curves over time, with their bands."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import pandas as pd

from ..data.columns import as_times, one_of
from ..exceptions import collecting_notes
from ..numerics import Array
from ..results import predictions
from ..results.levels import level_name, significance
from ..results.questions import ask
from ..results.scoring import final_step
from ..states import answers
from ..states.interface import HasState, Question, State
from . import at_risk, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CURVES = ("survival", "incidence", "hazard", "cumulative_hazard")


class Bounds(Protocol):
    """A bootstrap or a posterior."""

    def estimate(self, quantity: str, X: Any, at: Any, cause: Any) -> pd.DataFrame:
        """Estimate a quantity, with bounds."""


def _grid(state: State, X: Any, times: Any, under_test: bool, average: bool = False) -> Array:
    """Choose the times: a step curve's own jumps, or an even grid until most have failed."""
    if times is not None:
        return np.sort(as_times(times, "times", state.time_unit))
    with collecting_notes():
        rows = None if X is None and not state.needs_rows else state.read(X, under_test)
        grid = (
            state.timeline() if average and state.sample is not None else state.plot_times(rows, under_test)
        )
    if not (average and state.needs_rows):
        return grid
    # A mean curve costs its rows times its times, so it gets a few: some even, some among its jumps.
    return np.union1d(
        np.linspace(0.0, grid[-1], 31), np.quantile(grid, np.linspace(0, 1, 31), method="lower")
    )


def _steps(state: State, average: bool) -> Literal["post"] | None:
    """Say how points are joined. Steps between the few points of a mean curve would lag behind it."""
    return "post" if state.is_stepwise and not (average and state.needs_rows) else None


def _band(fitter: HasState, bounds: Bounds | None, question: Question, X: Any) -> Array | None:
    """Return the band's edges, shape (2, rows, times), or None where no honest one is at hand."""
    state, size = fitter.state_, question.at.size
    if bounds is not None:
        flags = {"under_test": question.under_test and not state.is_stepwise, "average": question.average}
        causes = [state.causes[k] for k in question.causes]
        table = bounds.estimate(
            question.quantity, X, question.at, causes, **{n: True for n in flags if flags[n]}
        )
        return table[["lower", "upper"]].to_numpy().T.reshape(2, -1, size)
    # The curve itself has given any warning about X.
    with collecting_notes():
        answer = state.estimate(question, significance(fitter.alpha))
    return None if answer.caveat else answer.values[1:].reshape(2, -1, size)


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
    at_risk_counts: bool = False,
    show_censors: bool = False,
    censor_styles: Mapping[str, Any] | None = None,
    loc: slice | None = None,
    **options: Any,
) -> Axes:
    """Draw one of the `CURVES` for each row of X, or for their mean."""
    state = fitter.state_
    ax, times = style.axes(ax), _grid(state, X, times, under_test, average)
    if loc is not None:
        times = pd.Series(times, times).loc[loc].to_numpy()
    question = ask(state, quantity, X, times, cause, under_test, average)
    values = answers.values(state, question).reshape(-1, times.size)
    band = _band(fitter, bounds, question, X) if ci_show else None
    step = None if quantity == "hazard" else _steps(state, average)
    chosen = " and ".join(style.literal(state.causes[k]) for k in question.causes)
    named = cause is not None and len(state.causes) > 1
    acting = f"{chosen} alone" if named and quantity != "incidence" else ""
    own = question.causes[0] if named and len(question.causes) == len(values) == 1 and label is None else None
    if own is not None and not acting:
        acting = style.cause_name(state, own)
    drawn = []
    for row, curve in enumerate(values):
        where = "" if average else style.literal(question.rows.describe(row))
        name = (
            style.joined(acting, where) if label is None else style.joined(label, where * (len(values) > 1))
        )
        look: dict[str, Any] = {"drawstyle": "steps-post" if step else "default"} | style.next_line(
            ax, options, own
        )
        ax.plot(times, curve, label=name or ("average" if average else "system"), **look)
        if band is not None:
            ax.fill_between(times, band[0, row], band[1, row], color=look["color"], step=step, **style.BAND)
        if at_risk_counts or show_censors:
            drawn.append((name, at_risk.units_of(state, None if average else question.rows, row)))
        if show_censors:
            marks = {"color": look["color"]} | dict(censor_styles or {})
            at_risk.mark_censored(ax, drawn[-1][1], times, curve, bool(step), marks)
    if quantity == "survival":
        # Where few fail, the whole range would show only a flat line.
        lost = 1 - ax.dataLim.y0
        ax.set_ylim((1 - 1.1 * lost, 1 + 0.02 * lost) if 0 < lost < 0.2 else (0, 1.02))
    names = " and ".join(style.cause_name(state, k) for k in question.causes)
    name = f"cumulative incidence{f' of {names}' * named}" if quantity == "incidence" else quantity
    name += f", {names} alone" if named and label is not None and quantity != "incidence" else ""
    style.finish(ax, style.time_label(state), name.replace("cumulative_", "cumulative "))
    if at_risk_counts:
        at_risk.add_counts(ax, drawn)
    return ax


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
    at_risk_counts: bool = False,
    **options: Any,
) -> Axes:
    """Stack the incidences; the band on each edge is that of the causes below it together."""
    state = fitter.state_
    ax, times = style.axes(ax), _grid(state, X, times, under_test, average)
    incidence = predictions.incidence(state, X, times, under_test)
    if len(incidence) > 1 and not average:
        raise ValueError(
            f"X: incidences are stacked for one row at a time, and it has {len(incidence)}. For a curve of "
            "each row give cause=, and for their mean average=True."
        )
    with collecting_notes():
        question = ask(state, "incidence", X, times, None, under_test, average)
    edges = np.vstack([0 * times, np.cumsum(incidence[:, 1:].mean(axis=0), axis=0)])
    step = _steps(state, average)
    prefix = options.pop("label", None)
    for k in range(len(state.causes)):
        colour, name = style.cause_colour(k), style.joined(prefix, style.cause_name(state, k)) or "failed"
        look: dict[str, Any] = {"facecolor": (colour, 0.45), "edgecolor": (colour, 0.8), "linewidth": 0}
        look |= {"hatch": style.pick(style.HATCHES, k)} | options
        ax.fill_between(times, edges[k], edges[k + 1], label=name, step=step, **look)
        ax.plot(times, edges[k + 1], color=colour, drawstyle="steps-post" if step else "default")
        below = replace(question, causes=tuple(range(k + 1)))
        if ci_show and (band := _band(fitter, bounds, below, X)) is not None:
            name = f"{level_name(significance(fitter.alpha))} band of each edge" * (
                k == len(state.causes) - 1
            )
            look = {"facecolor": ("0.2", 0.12), "edgecolor": ("0.2", 0.5), "linestyle": ":"}
            ax.fill_between(times, band[0, 0], band[1, 0], step=step, label=name or None, **look)
    ax.set_ylim(0, 1.02)
    style.finish(ax, style.time_label(state), "cumulative incidence")
    if at_risk_counts:
        at_risk.add_counts(ax, [("", at_risk.units_of(state, None if average else question.rows, 0))])
    return ax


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
    """
    one_of(quantity, "quantity", CURVES)
    named = fitters.items() if isinstance(fitters, Mapping) else [(None, model) for model in fitters]
    models = [(name, *final_step(model, X)) for name, model in named]
    if not models:
        raise ValueError("fitters: it is empty.")
    flags = options.get("under_test", False), options.get("average", False)
    grids = [_grid(fitter.state_, rows, times, *flags) for _, fitter, rows in models]
    stepwise = [grid[-1] for (_, fitter, _), grid in zip(models, grids) if fitter.state_.is_stepwise]
    ax, end = style.axes(ax), min(stepwise) if stepwise else max(grid[-1] for grid in grids)
    for position, ((name, fitter, rows), grid) in enumerate(zip(models, grids)):
        if times is None:
            inner = grid[grid < end] if fitter.state_.is_stepwise else np.linspace(0.0, end, grid.size + 1)
            grid = np.unique([0.0, *inner, end])
        look: dict[str, Any] = {"ci_show": position == 0} | options
        look["at_risk_counts"] = look.get("at_risk_counts", False) and position == 0
        label = style.literal(type(fitter).__name__ if name is None else name)
        plot_curve(fitter, quantity, rows, grid, cause, ax=ax, label=label, **look)
    return ax
