"""What a curve's data add to its plot: the censored units, and the numbers at risk."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..data.covariates import Covariates
from ..data.sample import Sample
from ..numerics import Array, formatting
from ..states.interface import State
from .figure import layout

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Counted(NamedTuple):
    """A curve whose numbers at risk are shown."""

    name: str
    colour: Any
    units: Sample

    def at_risk(self, time: float) -> str:
        """Write the number of its units that were under observation at a time."""
        units = self.units
        entered = True if units.entry is None else (units.entry < time) | (units.entry == 0)
        return formatting.number(round(float(units.counts @ ((units.ends >= time) & entered)), 1))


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


def finish(ax: Axes, x: str, y: str, legend_title: str = "") -> Axes:
    """Finish a plot of curves, with the numbers at risk under each tick for those that asked for them."""
    from .figure import ticks

    curves: list[Counted] = layout.page(ax).at_risk
    if not curves:
        return layout.finish(ax, x, y, legend_title=legend_title)
    texts = layout.page(ax).at_risk_texts
    while texts:
        texts.pop().remove()
    width, height = layout.room(ax)
    size, own = layout.points("small"), layout.page(ax).own_size is not None
    # A long name stands above its counts, since beside them it would squeeze the axes.
    spare = width * (0.2 if own or len(curves) <= 3 else 0.08)
    above = layout.CHARACTER * size * max(len(curve.name) for curve in curves) > spare
    lines = len(curves) * (1 + above) + any(curve.name for curve in curves)
    if not own:
        size = float(np.clip(0.4 * height / (1.35 * lines), 4.0, size))
    step, digits = 1.35 * size, max(len(formatting.number(round(c.units.counts.sum(), 1))) for c in curves)

    def write(text: str, line: int, time: float | None = None, **look: Any) -> None:
        beside = time is None and not above
        look |= layout.below(ax, "axes fraction" if time is None else "data")
        look["ha"] = "right" if beside else "left" if time is None else "center"
        offset = -size * (0.8 + 0.32 * digits) * beside, -4 - step * line
        texts.append(ax.annotate(text, (time or 0, 0), offset, fontsize=size, **look))

    if first := int(any(curve.name for curve in curves)):
        write("at risk", 0, fontstyle="italic")
    options: dict[str, Any] = {"legend_title": legend_title, "table_height": 4 + step * lines}
    layout.finish(ax, x, y, **options)
    # The counts stand under the ticks, so these may no longer move. They leave room for the names to come.
    ticks.place(ax.xaxis, ticks.Even(characters=max(digits + 2, 6)))
    times = [time for time in ax.get_xticks() if time >= 0]
    ax.set_xticks(times)
    most = int(0.6 * width / (layout.CHARACTER * size))
    for position, curve in enumerate(curves):
        line = first + position * (1 + above)
        name = (
            curve.name
            if len(curve.name) <= most
            else f"{curve.name[: most // 2]}...{curve.name[-most // 2 :]}"
        )
        write(name or "at risk", line, color=curve.colour, gid="at risk")
        for time in times:
            write(curve.at_risk(time), line + above, time, color=curve.colour)
    return layout.finish(ax, x, y, **options)
