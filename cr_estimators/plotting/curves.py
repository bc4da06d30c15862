"""Curves over time, with their bands."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, Protocol

import numpy as np
import pandas as pd

from ..data import labels
from ..data.columns import as_times
from ..exceptions import collecting_notes
from ..numerics import Array
from ..results import predictions
from ..results.levels import level_name, significance
from ..results.questions import ask
from ..states.interface import HasState, State
from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Bounds(Protocol):
    """A bootstrap or a posterior."""

    def estimate(self, quantity: str, X: Any, at: Any, cause: Any) -> pd.DataFrame:
        """Estimate a quantity, with bounds."""


def _grid(state: State, X: Any, times: Any, under_test: bool) -> Array:
    """Choose the times: a step curve's own jumps, or an even grid until most have failed."""
    if times is not None:
        return np.sort(as_times(times, "times", state.time_unit))
    return state.plot_times(
        None if X is None and not state.needs_rows else state.read(X, under_test), under_test
    )


def _band(
    fitter: HasState, bounds: Bounds | None, quantity: str, X: Any, times: Array, cause: Any, under_test: bool
) -> Array | None:
    """Return the band's edges, shape (2, rows, times), or None where no honest one is at hand."""
    if bounds is not None:
        options = {"under_test": True} if under_test and not fitter.state_.is_stepwise else {}
        table = bounds.estimate(quantity, X, times, cause, **options)
        return table[["lower", "upper"]].to_numpy().T.reshape(2, -1, times.size)
    # The curve itself has given any warning about X.
    with collecting_notes():
        answer = fitter.state_.estimate(
            ask(fitter.state_, quantity, X, times, cause, under_test), significance(fitter.alpha)
        )
    return None if answer.caveat else answer.values[1:].reshape(2, -1, times.size)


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
    **options: Any,
) -> Axes:
    """Draw survival, hazard or cumulative hazard for each row of X."""
    state = fitter.state_
    ax, times, rows = style.axes(ax), _grid(state, X, times, under_test), state.read(X, under_test)
    values = predictions.curve(state, quantity, X, times, cause, None, under_test).to_numpy().T
    band = _band(fitter, bounds, quantity, X, times, cause, under_test) if ci_show else None
    step = state.is_stepwise and quantity != "hazard"
    chosen = [style.literal(state.causes[k]) for k in labels.positions(cause, state.causes)]
    acting = "" if cause is None else f"{' and '.join(chosen)} alone"
    for row in range(rows.n_rows):
        name = style.literal(rows.describe(row))
        parts = [acting, name] if label is None else [label, name * (len(values) > 1)]
        look: dict[str, Any] = {"drawstyle": "steps-post" if step else "default"} | style.next_line(
            ax, options
        )
        ax.plot(times, values[row], label=", ".join(filter(None, parts)) or "system", **look)
        if band is not None:
            ax.fill_between(
                times,
                band[0, row],
                band[1, row],
                color=look["color"],
                alpha=0.15,
                linewidth=0,
                step="post" if step else None,
            )
    if quantity == "survival":
        ax.set_ylim(0, 1.02)
    return style.finish(ax, style.time_label(state), quantity.replace("_", " "))


def plot_incidence(
    fitter: HasState,
    X: Any,
    times: Any,
    *,
    ax: Axes | None = None,
    ci_show: bool = True,
    bounds: Bounds | None = None,
    under_test: bool = False,
    **options: Any,
) -> Axes:
    """Stack the incidences; the band on each edge is that of the causes below it together."""
    state = fitter.state_
    ax, times = style.axes(ax), _grid(state, X, times, under_test)
    incidence = predictions.incidence(state, X, times, under_test)
    if len(incidence) > 1:
        raise ValueError(f"X: incidences are stacked for one row at a time, and it has {len(incidence)}.")
    tops = np.cumsum(incidence[0, 1:], axis=0)
    step: Literal["post"] | None = "post" if state.is_stepwise else None
    for k, cause in enumerate(map(style.literal, state.causes)):
        colour = style.pick(style.COLOURS, k)
        look: dict[str, Any] = {
            "facecolor": (colour, 0.45),
            "edgecolor": (colour, 0.8),
            "hatch": style.pick(style.HATCHES, k),
            "linewidth": 0,
        }
        ax.fill_between(
            times, tops[k] - incidence[0, k + 1], tops[k], label=f"cause {cause}", step=step, **look | options
        )
        ax.plot(times, tops[k], color=colour, drawstyle="steps-post" if step else "default")
        band = (
            _band(fitter, bounds, "incidence", X, times, state.causes[: k + 1], under_test)
            if ci_show
            else None
        )
        if band is not None:
            name = (
                f"{level_name(significance(fitter.alpha))} band of each edge" if k == len(tops) - 1 else None
            )
            ax.fill_between(
                times,
                band[0, 0],
                band[1, 0],
                facecolor=("0.2", 0.12),
                edgecolor=("0.2", 0.5),
                linestyle=":",
                step=step,
                label=name,
            )
    ax.set_ylim(0, 1.02)
    return style.finish(ax, style.time_label(state), "cumulative incidence")


def plot_overlay(
    fitters: Any,
    X: Any = None,
    times: Any = None,
    cause: Any = None,
    *,
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Lay the survival curves of several fits over each other, such as a parametric and a nonparametric one.

    Parameters
    ----------
    fitters : list or dict of fitted fitters
        A dict's keys label the curves. Only the first gets a band.
    X, times, cause, **options
        As in ``plot_survival_function``.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    named = (
        list(fitters.items())
        if isinstance(fitters, Mapping)
        else [(type(fitter).__name__, fitter) for fitter in fitters]
    )
    ax = style.axes(ax)
    for position, (name, fitter) in enumerate(named):
        look: dict[str, Any] = {"ci_show": position == 0} | options
        plot_curve(fitter, "survival", X, times, cause, ax=ax, label=style.literal(name), **look)
    return ax
