"""What a curve's data add to its plot: the censored units, and the numbers at risk."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..data.covariates import Covariates
from ..data.sample import Sample
from ..numerics import Array
from ..states.interface import State
from . import scales

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def units_of(state: State, rows: Covariates | None, row: int) -> Sample:
    """Return the fitted units that have a row's covariates; with no rows, all of them."""
    sample = state.data.unpacked()
    own, same = sample.covariates.columns, np.ones(len(sample), dtype=bool)
    for name, column in {} if rows is None else rows.columns.items():
        if name in own:
            same &= np.asarray(own[name]) == column[row]
    if not same.any():
        raise ValueError(
            "at_risk_counts and show_censors show the units of each curve, and none has the covariates of "
            f"row {row} of X. Leave them out, or give average=True for the whole cohort."
        )
    return sample.take(np.flatnonzero(same))


def mark_censored(
    ax: Axes, units: Sample, times: Array, curve: Array, stepwise: bool, look: dict[str, Any]
) -> None:
    """Mark the curve at each time at which a unit was censored."""
    from matplotlib.cbook import normalize_kwargs
    from matplotlib.lines import Line2D

    marks = np.unique(units.durations[units.events.codes == 0])
    marks = marks[(marks >= times[0]) & (marks <= times[-1])]
    heights = (
        curve[np.searchsorted(times, marks, side="right") - 1] if stepwise else np.interp(marks, times, curve)
    )
    usual: dict[str, Any] = {"marker": "+", "markersize": 6, "linestyle": "None"}
    ax.plot(marks, heights, **usual | normalize_kwargs(look, Line2D))


def add_counts(ax: Axes, curves: Sequence[tuple[str, Sample]]) -> None:
    """Write, under each tick of the time axis, how many of each curve's units were at risk then."""
    low, high = ax.get_xlim()
    ticks = np.array([tick for tick in ax.get_xticks() if low <= tick <= high])
    look: dict[str, Any] = {
        "textcoords": "offset points",
        "fontsize": "small",
        "va": "top",
        "annotation_clip": False,
    }
    for name, units in curves:
        line = sum(text.get_gid() == "at risk" for text in ax.texts)
        drop, entry = -38 - 12 * line, np.zeros(len(units)) if units.entry is None else units.entry
        left: dict[str, Any] = look | {"xycoords": "axes fraction", "ha": "right"}
        if name and not line:
            ax.annotate("at risk", (0, 0), (-14, drop + 12), fontstyle="italic", **left)
        ax.annotate(name or "at risk", (0, 0), (-14, drop), gid="at risk", **left)
        for tick in ticks:
            count = units.counts @ ((units.ends >= tick) & ((entry < tick) | (entry == 0)))
            text = scales.plain(round(count, 1))
            ax.annotate(text, (tick, 0), (0, drop), xycoords=("data", "axes fraction"), ha="center", **look)
    figure = ax.figure.figure
    if figure is not None and figure.get_layout_engine() is None and len(figure.axes) == 1:
        figure.tight_layout()
