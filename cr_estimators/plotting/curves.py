"""Curves over time, with their bands."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data import labels
from ..data.columns import as_times
from ..fitters.nonparametric import EmpiricalFitter
from ..numerics import Array
from ..results.curve_estimates import pointwise
from . import style


def _grid(fitter: Any, X: Any, times: Any, under_test: bool) -> Array:
    """Choose the times: a step curve's own jumps, or an even grid until most have failed."""
    if times is not None:
        return np.sort(as_times(times, "times", fitter.time_unit_))
    lives = fitter._lives(X, under_test)
    if isinstance(fitter, EmpiricalFitter):
        if X is None:
            return np.asarray(fitter.timeline)
        end = np.exp(lives.log_life(np.log([[7.0]]))).max()
        knots = np.unique(np.concatenate([[0.0], *(curves.knots for curves in lives.curves)]))
        return knots[knots <= end]
    end = np.exp(np.minimum(lives.log_life(np.log([[3.0]])), lives.log_typical_life() + 2)).max()
    if not np.isfinite(end) or (
        X is None and fitter._training is not None and (under_test or not lives.model.change_times)
    ):
        end = fitter.timeline[-1]
    return np.linspace(0.0, end, 201)[1:]


def _band(
    fitter: Any, bounds: Any, quantity: str, X: Any, times: Array, cause: Any, under_test: bool
) -> Array | None:
    """Return the band's edges, shape (2, rows, times), or None where no honest one is at hand."""
    empirical = isinstance(fitter, EmpiricalFitter)
    options = {} if empirical else {"under_test": under_test}
    if bounds is None and empirical:
        if not fitter.state_.has_variance(quantity) or fitter.state_.caveat:
            return None
        edges = pointwise(fitter.state_, fitter._ask(quantity, X, times, cause)[0], None, fitter._level())[1:]
    else:
        edges = (
            (bounds or fitter).estimate(quantity, X, times, cause, **options)[["lower", "upper"]].to_numpy().T
        )
    return edges.reshape(2, -1, times.size)


def _is_step(fitter: Any) -> bool:
    return isinstance(fitter, EmpiricalFitter) and isinstance(getattr(fitter, "margins", ""), str)


def _row_names(fitter: Any, X: Any, under_test: bool) -> list[str]:
    state = fitter.state_
    rows = state.read(X) if isinstance(fitter, EmpiricalFitter) else state.specification.read(X, under_test)
    return [rows.describe(row) for row in range(rows.n_rows)]


def plot_curve(
    fitter: Any,
    quantity: str,
    X: Any,
    times: Any,
    cause: Any,
    *,
    ax: Any = None,
    label: str | None = None,
    ci_show: bool = True,
    bounds: Any = None,
    under_test: bool = False,
    **options: Any,
) -> Any:
    """Draw survival, hazard or cumulative hazard for each row of X."""
    ax, times = style.axes(ax), _grid(fitter, X, times, under_test)
    values = fitter._curve(quantity, X, times, cause, None, under_test).to_numpy().T
    band = _band(fitter, bounds, quantity, X, times, cause, under_test) if ci_show else None
    step = _is_step(fitter) and quantity != "hazard"
    chosen = [fitter.causes_[k] for k in labels.positions(cause, fitter.causes_)]
    acting = "" if cause is None else f"{' and '.join(map(str, chosen))} alone"
    for row, name in enumerate(_row_names(fitter, X, under_test)):
        parts = [acting, name] if label is None else [label, name * (len(values) > 1)]
        look = {"drawstyle": "steps-post" if step else "default"} | style.next_line(ax, options)
        ax.plot(times, values[row], label=", ".join(filter(None, parts)) or "system", **look)
        if band is not None:
            ax.fill_between(
                times,
                *band[:, row],
                color=look["color"],
                alpha=0.15,
                linewidth=0,
                step="post" if step else None,
            )
    if quantity == "survival":
        ax.set_ylim(0, 1.02)
    return style.finish(ax, style.time_label(fitter), quantity.replace("_", " "))


def plot_incidence(
    fitter: Any,
    X: Any,
    times: Any,
    *,
    ax: Any = None,
    ci_show: bool = True,
    bounds: Any = None,
    under_test: bool = False,
    **options: Any,
) -> Any:
    """Stack the incidences; the band on each edge is that of the causes below it together."""
    ax, times = style.axes(ax), _grid(fitter, X, times, under_test)
    incidence = fitter.predict_cumulative_incidence(X, times, under_test=under_test)
    if len(incidence) > 1:
        raise ValueError(f"X: incidences are stacked for one row at a time, and it has {len(incidence)}.")
    tops, step = np.cumsum(incidence[0, 1:], axis=0), "post" if _is_step(fitter) else None
    for k, cause in enumerate(fitter.causes_):
        colour = style.pick(style.COLOURS, k)
        look = {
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
            _band(fitter, bounds, "incidence", X, times, fitter.causes_[: k + 1], under_test)
            if ci_show
            else None
        )
        if band is not None:
            name = f"{100 * (1 - fitter._level()):g}% band of each edge" if k == len(tops) - 1 else None
            ax.fill_between(
                times,
                *band[:, 0],
                facecolor=("0.2", 0.12),
                edgecolor=("0.2", 0.5),
                linestyle=":",
                step=step,
                label=name,
            )
    ax.set_ylim(0, 1.02)
    return style.finish(ax, style.time_label(fitter), "cumulative incidence")


def plot_overlay(
    fitters: Any, X: Any = None, times: Any = None, cause: Any = None, *, ax: Any = None, **options: Any
) -> Any:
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
        else [(fitter._label, fitter) for fitter in fitters]
    )
    for position, (name, fitter) in enumerate(named):
        ax = plot_curve(
            fitter, "survival", X, times, cause, ax=ax, label=name, **{"ci_show": position == 0} | options
        )
    return ax
