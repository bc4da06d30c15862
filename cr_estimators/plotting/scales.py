"""Axes for a report: plain numbers, as many as have room."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Literal

import numpy as np

from ..numerics import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Side = Literal["x", "y"]


def plain(value: float) -> str:
    """Write a number without an exponent, unless it would be very long."""
    return f"{value:,.10g}" if 1e-4 <= abs(value) < 1e10 or not value else f"{value:.3g}"


def _with_room(ax: Axes, side: Side, values: Iterable[float], text: Callable[[float], str]) -> list[float]:
    """Keep each value in turn if it is on the axis, and its label is clear of those before it."""
    axis, size = (ax.xaxis, ax.bbox.width) if side == "x" else (ax.yaxis, ax.bbox.height)
    place, font = axis.get_transform().transform, axis.get_major_ticks(1)[0].label1.get_fontproperties()
    em = font.get_size_in_points() * ax.figure.dpi / 72
    start, stop = place(np.array(axis.get_view_interval()))
    # A layout engine may yet take some of the length for the legend.
    size *= 0.7 if side == "x" and ax.figure.get_layout_engine() is not None else 0.95
    kept: dict[float, tuple[float, float]] = {}
    for value in values:
        centre = size * (place(np.array([value]))[0] - start) / (stop - start)
        half = em * (0.32 * len(text(value)) + 0.4 if side == "x" else 0.7)
        if -1e-6 <= centre <= size + 1e-6 and all(abs(centre - c) >= half + h for c, h in kept.values()):
            kept[value] = centre, half
    return sorted(kept)


def set_ticks(ax: Axes, side: Side, values: Iterable[float], text: Callable[[float], str] = plain) -> None:
    """Label as many of the values as have room; the earlier ones go first."""
    from matplotlib.ticker import FixedLocator, FuncFormatter, NullFormatter

    axis = ax.xaxis if side == "x" else ax.yaxis
    axis.set_major_locator(FixedLocator(_with_room(ax, side, values, text)))
    axis.set_major_formatter(FuncFormatter(lambda value, _: text(value)))
    axis.set_minor_formatter(NullFormatter())


def round_values(low: float, high: float) -> list[float]:
    """Return a few round numbers in a range."""
    from matplotlib.ticker import MaxNLocator

    return [float(f"{v:.10g}") for v in MaxNLocator(6).tick_values(low, high) if low <= v <= high]


def set_log_ticks(ax: Axes, side: Side) -> None:
    """Label a log axis at the densest regular pattern that has room."""
    low, high = ax.get_xlim() if side == "x" else ax.get_ylim()
    powers = np.arange(np.floor(np.log10(low)), np.log10(high) + 1)
    patterns = [np.outer(10**powers, steps).ravel() for steps in ((1, 2, 5), (1, 3))]
    patterns += [10 ** powers[powers % stride == 0] for stride in (1, 2, 3, 5, 10, 50)]
    for pattern in [round_values(low, high)] if high < 6 * low else patterns:
        values = [float(f"{v:.10g}") for v in pattern if low <= v <= high]
        if len(_with_room(ax, side, values, plain)) == len(values):
            break
    set_ticks(ax, side, values)


def straightening(
    grid: Array, transformed: Array
) -> tuple[Callable[[Array], Array], Callable[[Array], Array]]:
    """Return a rising scale that follows a monotonic transform on a grid, and its inverse."""
    line = (transformed - transformed[0]) / (transformed[-1] - transformed[0])
    if not (np.diff(line) > 0).all():
        line = (grid - grid[0]) / np.ptp(grid)
    # Beyond the grid, where the transform may not exist, the scale goes on straight.
    far = 1e6 * np.ptp(grid)
    grid, line = np.r_[grid[0] - far, grid, grid[-1] + far], np.r_[-1e6, line, 1 + 1e6]
    return (lambda v: np.interp(v, grid, line)), (lambda v: np.interp(v, line, grid))
