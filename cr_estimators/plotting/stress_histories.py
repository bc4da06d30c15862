"""The stress that each unit had, and when it failed."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.time_varying.histories import History
from ..numerics import Array, formatting, group_rows
from ..results.reports import wording
from ..specification.segments import changing_columns
from ..specification.step_test import STEP
from ..states.interface import HasState
from ..states.parametric_state import ParametricState
from .figure import layout, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more corners than this a cycle is a blur, and is drawn as its range.
_MOST_CORNERS = 2000


def _stress(cell: Any, times: Array, places: dict[Any, int]) -> Array:
    """Return a cell's heights at some times; labels have their ``places`` on the axis."""
    values = cell(times) if isinstance(cell, History) else np.full(times.size, cell)
    return np.array([places[value] for value in values] if places else values, dtype=float)


def _corners(cell: Any, end: float) -> Array | None:
    """Return times on both sides of every change up to the end; None if there are too many."""
    if not isinstance(cell, History):
        return np.array([0.0, end])
    starts, cycles = cell.pieces.starts, np.ceil(end / cell.period) if cell.period else 1
    if cycles > 1 and cycles * starts.size > _MOST_CORNERS:
        return None
    changes = (starts + (cell.period or 0.0) * np.arange(cycles)[:, None]).ravel()
    return np.unique(np.clip(np.concatenate([changes * (1 - 1e-9), changes * (1 + 1e-9), [end]]), 0.0, end))


def plot_histories(fitter: HasState, stress: Any = None, *, ax: Axes | None = None) -> Axes:
    """Plot each stress history for as long as it ran, and mark where units failed and survived.

    A failure in an interval is marked at the inspection that found it.

    Parameters
    ----------
    fitter : fitted fitter
        With `Steps` or `Ramp` in X, or a step-stress fitter.
    stress : str, optional
        The column; by default the first that changes.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes

    See Also
    --------
    plot_probability : The same units at their equivalent ages under one stress.

    Examples
    --------
    >>> from cr_estimators import StepStressFitter, datasets
    >>> data = datasets.load_solar_lighting()
    >>> model = StepStressFitter("exponential", change_times=[5]).fit(data["time"], data["cause"])
    >>> ax = plot_histories(model)
    """
    state = fitter.state_
    sample = state.data.unpacked()
    rows = (
        state.specification.settings.steps.in_test(sample.covariates)
        if isinstance(state, ParametricState)
        else sample.covariates
    )
    changing = list(changing_columns(rows))
    if not changing:
        raise ValueError("fitter: no stress changes over time in its data. Use plot_life_stress.")
    name = changing[0] if stress is None else str(stress)
    if name not in changing:
        raise ValueError(f"stress: the columns that change over time are {changing}, and not {stress!r}.")
    ax, column, (cells, examples) = layout.axes(ax, "histories"), rows.columns[name], rows.cells([name])
    seen = [value for cell in column[examples] for value in getattr(cell, "values", [cell])]
    words = any(isinstance(value, str) for value in seen)
    places = {value: place for place, value in enumerate(dict.fromkeys(seen))} if words else {}
    heights, faint = np.zeros(len(sample)), float(np.clip(10 / examples.size, 0.1, 1.0))
    for members in group_rows(cells):
        cell, end = column[members[0]], sample.ends[members].max()
        heights[members] = _stress(cell, sample.ends[members], places)
        if (times := _corners(cell, end)) is None:
            span = [places.get(value, value) for value in cell.values]
            ax.fill_between([0, end], min(span), max(span), color="0.5", alpha=0.2 * faint, linewidth=0)
        else:
            ax.plot(times, _stress(cell, times, places), color="0.5", linewidth=1, alpha=faint)
    codes, count = sample.events.codes, len(state.causes)
    kinds = [
        (
            codes == k + 1,
            style.cause_name(state, k) or "failures",
            style.cause_colour(state, k),
            style.pick("osDPh", position),
        )
        for position, k in enumerate(wording.cause_order(state))
    ]
    for chosen, label, colour, marker in [
        *kinds,
        (codes > count, "masked failures", "0.3", "x"),
        (codes == 0, "survivors", "0.3", ">"),
    ]:
        if chosen.any():
            look: dict[str, Any] = {"color": colour, "markerfacecolor": "none", "markersize": 5}
            ax.plot(
                sample.ends[chosen],
                heights[chosen],
                marker,
                label=f"{label} ({formatting.number(sample.counts[chosen].sum())})",
                **look,
            )
    if places or name == STEP:
        ticks = places or {value: value for value in seen}
        ax.set_yticks(list(ticks.values()), [style.literal(formatting.label(value)) for value in ticks])
    return layout.finish(
        ax, style.time_label(state), "step" if name == STEP else style.literal(name), beside=True
    )
