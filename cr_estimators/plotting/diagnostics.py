"""Plots that set a parametric fit against its data."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import expit, logit, ndtr, ndtri

from ..data import labels
from ..data.covariates import Covariates
from ..inference.goodness import residual_curve, residuals
from ..inference.resampling import stress_levels
from ..nonparametric.product_limit import RiskTable
from ..numerics import Array, quiet
from ..results import predictions
from ..results.levels import significance
from ..results.questions import ask, tabulate
from ..specification.segments import changing_columns
from ..states.interface import HasState
from ..states.parametric import Fitted
from ..stress import Levels, Linear
from . import style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPERS: dict[str, tuple[Any, Any]] = {
    "weibull": (lambda p: np.log(-np.log1p(-p)), lambda y: -np.expm1(-np.exp(y))),
    "lognormal": (ndtri, ndtr),
    "loglogistic": (logit, expit),
}
_PERCENTS = np.array([0.01, 0.1, 1, 5, 10, 25, 50, 75, 90, 99, 99.9])


def parametric_state(fitter: HasState) -> Fitted:
    """Return the state of a parametric fit, and refuse any other."""
    if not hasattr(type(fitter), "state_") or not isinstance(fitter.state_, Fitted):
        raise ValueError("fitter: this plot checks a parametric fit.")
    return fitter.state_


def _exact(fitter: HasState) -> Fitted:
    fitted = parametric_state(fitter)
    if fitted.data.upper is not None:
        raise ValueError("upper: this plot needs exact failure times, and these data have intervals.")
    return fitted


def _midpoints(survival: Array) -> tuple[Array, Array]:
    """Return where a falling curve steps, and the fraction failed at the middle of each step."""
    before = np.append(1.0, survival[:-1])
    steps = survival < before
    return steps, 1 - (before + survival)[steps] / 2


def _levels(fitted: Fitted) -> Iterator[tuple[Covariates, Array]]:
    """Yield each tested level, and its rows."""
    sample = fitted.data
    used = replace(
        sample.covariates,
        columns={name: sample.covariates.columns[name] for name in fitted.specification.used},
    )
    cells, examples = used.cells()
    if examples.size > 12 and np.unique(stress_levels(sample, used.columns)).size < examples.size:
        raise ValueError(
            f"X: {examples.size} distinct rows are too many to plot by level. Use plot_pp or plot_qq."
        )
    for cell, example in enumerate(examples):
        yield used.take(np.array([example])), np.flatnonzero(cells == cell)


@quiet
def plot_probability(fitter: HasState, cause: Any = None, *, ax: Axes | None = None) -> Axes:
    """Draw a probability plot of each cause's net life at each stress level.

    The points are copula-graphic estimates under the fit's own copula, and the lines are the fitted
    margins. The paper is lognormal or log-logistic if the margins are, and otherwise Weibull. A masked
    failure is shared equally among its causes.

    Parameters
    ----------
    fitter : fitted parametric fitter
    cause : label or list of labels, optional
        By default, every cause.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted, ax = _exact(fitter), style.axes(ax)
    causes = labels.positions(cause, fitted.causes)
    names = {fitted.specification.model.families[k].name for k in causes}
    paper = names.pop() if len(names) == 1 and names <= set(_PAPERS) else "weibull"
    heights = []
    for position, (level, rows) in enumerate(_levels(fitted)):
        sample = fitted.data.take(rows)
        shares = sample.events.patterns / np.maximum(sample.events.patterns.sum(axis=1, keepdims=True), 1)
        table = RiskTable.of(
            sample.durations, shares[sample.events.codes] * sample.counts[:, None], sample.units, sample.entry
        )
        X = level.frame() if level.columns else None
        for k in causes:
            steps, failed = _midpoints(table.copula_graphic([k], fitted.copula).values)
            times, failed = table.times[steps][table.times[steps] > 0], failed[table.times[steps] > 0]
            if not times.size:
                continue
            colour = style.pick(style.COLOURS, position if level.columns else k)
            name = style.literal(", ".join(filter(None, [f"cause {fitted.causes[k]}", level.describe(0)])))
            marker = style.pick(style.MARKERS, k + position * len(fitted.causes))
            ax.plot(times, failed, marker, color=colour, markersize=4, markerfacecolor="none", label=name)
            grid = np.geomspace(times[0] / 1.2, times[-1] * 1.2, 100)
            curve = (
                1 - predictions.curve(fitted, "survival", X, grid, fitted.causes[k], None, True).iloc[:, 0]
            )
            ax.plot(
                grid,
                curve.clip(1e-9, 1 - 1e-9),
                color=colour,
                linestyle=style.pick(style.LINES, k),
                linewidth=1.2,
            )
            heights += [failed.min(), failed.max()]
    forward, back = _PAPERS[paper]
    ax.set_xscale("log")
    ax.set_yscale("function", functions=(lambda p: forward(np.clip(p, 1e-12, 1 - 1e-12)), back))
    ax.set_yticks(_PERCENTS / 100, [f"{percent:g}" for percent in _PERCENTS])
    ax.set_ylim(min(heights) / 2, 1 - (1 - max(heights)) / 2)
    ax.grid(alpha=0.25)
    return style.finish(ax, style.time_label(fitted), f"percent failed ({paper} scale)")


@quiet
def plot_life_stress(
    fitter: HasState,
    use_stress: float | None = None,
    at: Any = (0.1, 0.5),
    cause: Any = None,
    *,
    ax: Axes | None = None,
) -> Axes:
    """Plot life against stress, with the failures and the extrapolation to the use level.

    Parameters
    ----------
    fitter : fitted parametric fitter
        With one numeric stress, under a law.
    use_stress : float, optional
    at : float or sequence of float, default (0.1, 0.5)
        The fractions failed whose lives are drawn; the first gets a band.
    cause : label or list of labels, optional
        By default, the system.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fitted, ax = parametric_state(fitter), style.axes(ax)
    spec, sample, laws = fitted.specification, fitted.data, fitted.specification.laws
    if (
        len(laws) != 1
        or any(p.regression.design.categories for design in spec.designs for p in design.regressions)
        or isinstance(next(iter(laws.values())), Levels)
    ):
        raise ValueError("fitter: this plot needs a fit with one numeric stress, under an acceleration law.")
    ((name, law),) = laws.items()
    rows = spec.settings.steps.in_test(sample.covariates)
    steady, tested = not changing_columns(rows), rows.columns[name]
    if name in changing_columns(rows):
        tested = np.concatenate([getattr(cell, "values", [cell]) for cell in set(tested)])
        tested = tested[np.isfinite(law.transform(tested))]
    tested = np.asarray(tested, dtype=float)
    ends = np.append(tested, [] if use_stress is None else use_stress)
    grid = np.linspace(ends.min(), ends.max(), 60)
    for position, fraction in enumerate(np.atleast_1d(at)):
        question = ask(fitted, "life", {name: grid}, fraction, cause)
        life = tabulate(question, fitted.estimate(question, significance(fitter.alpha)))
        look: dict[str, Any] = {
            "color": style.pick(style.COLOURS, position),
            "linestyle": style.pick(style.LINES, position),
        }
        ax.plot(grid, life["estimate"], label=f"B{100 * fraction:g} life", **look)
        if position == 0:
            ax.fill_between(grid, life["lower"], life["upper"], color=look["color"], alpha=0.15, linewidth=0)
    for k in labels.positions(cause, spec.causes) if steady else ():
        seen = (sample.events.codes == k + 1) & (sample.durations > 0)
        look = {
            "color": style.pick(style.COLOURS, k + 2),
            "markerfacecolor": "none",
            "label": f"failures of cause {style.literal(spec.causes[k])}",
        }
        ax.plot(tested[seen], sample.durations[seen], style.pick(style.MARKERS, k), markersize=4, **look)
    if use_stress is not None:
        ax.axvline(use_stress, label="use stress", **style.GUIDE)
    ax.set_yscale("log")
    return style.finish(
        ax,
        style.literal(name if isinstance(law, Linear) else f"{name} ({type(law).__name__} law)"),
        style.time_label(fitted, "life"),
    )


@quiet
def _residual_plot(fitter: HasState, cause: Any, ax: Axes | None, quantiles: bool) -> Axes:
    fitted, ax = _exact(fitter), style.axes(ax)
    parts = residuals(fitted.likelihood, fitted.fit.x[None])
    chosen = [-1] if cause is None else labels.positions(cause, fitted.causes)
    reach = 1.0
    for position, k in enumerate(chosen):
        curve = residual_curve(*parts[k + 1], fitted.likelihood.data.units)
        hazards, survival = curve.hazards[0], curve.survival[0]
        steps, observed = _midpoints(survival)
        x, y = (-np.log1p(-observed), hazards[steps]) if quantiles else (observed, -np.expm1(-hazards[steps]))
        look: dict[str, Any] = {
            "color": style.pick(style.COLOURS, position),
            "markersize": 4,
            "markerfacecolor": "none",
        }
        ax.plot(
            x,
            y,
            style.pick(style.MARKERS, position),
            label="system" if k < 0 else f"cause {style.literal(fitted.causes[k])}",
            **look,
        )
        reach = max(reach, x.max(), y.max())
    ax.plot([0, reach], [0, reach], label="perfect fit", **style.GUIDE)
    if quantiles:
        return style.finish(ax, "unit exponential quantile", "fitted cumulative hazard at failure")
    return style.finish(ax, "observed fraction failed", "fitted fraction failed")


def plot_pp(fitter: HasState, cause: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot fitted against observed probabilities, pooling all stress levels and allowing for censoring.

    Parameters
    ----------
    fitter : fitted parametric fitter
    cause : label or list of labels, optional
        Check these causes' own hazards. By default, the system.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    return _residual_plot(fitter, cause, ax, quantiles=False)


def plot_qq(fitter: HasState, cause: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot the Cox-Snell residuals against their quantiles. Arguments and result are as in `plot_pp`."""
    return _residual_plot(fitter, cause, ax, quantiles=True)
